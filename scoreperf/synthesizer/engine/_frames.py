"""Steady lines as samples, through one inverse FFT for each frame border.

A line is six bins of a short kernel, whatever its frequency. The transform of all bins is the sum
of the lines under the kernel's own transform, which is divided out again; a triangle then fades
each border's sound into the next. This is the inverse-FFT synthesis of Rodet and Depalle (1992).
"""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._convolution import fast_size
from scoreperf.synthesizer.engine._records import N_TAPS, TAPS, Complexes, Records, records

_SIZE_OVER_HOP = 2.65  # at least; the kernel's error grows towards the transform's ends
_SHARPNESS = 11.4  # of the kernel; this gives the least error at that size
_SPARE_BINS = N_TAPS // 2  # below 0 Hz and above Nyquist, for lines that reach over them
_N_KERNEL_POINTS = 64  # from which its transform is summed


class Frames:
    """The transform for frames of `hop` samples. Its spectra have `n_bins`."""

    def __init__(self, hop: int) -> None:
        self.hop = hop
        self._size = fast_size(round(_SIZE_OVER_HOP * hop))
        self.n_bins = self._size // 2 + 1 + 2 * _SPARE_BINS
        sample = np.arange(-hop, hop)
        away = N_TAPS * ((np.arange(_N_KERNEL_POINTS) + 0.5) / _N_KERNEL_POINTS - 0.5)
        waves = np.cos(2 * np.pi / self._size * np.outer(sample, away))
        transform = (waves * _kernel(away)).sum(1) * (N_TAPS / _N_KERNEL_POINTS)
        triangle = 1 - np.abs(sample) / hop
        self._window = (self._size / 2 * triangle / transform).astype(np.float32)

    def taps(self, frequency: Floats) -> Records:
        """[...] of TAPS for frequencies [...] from 0 to 0.5 cycles a sample."""
        position = frequency * self._size
        first_bin = np.floor(position) - (_SPARE_BINS - 1)
        weights = _kernel((first_bin - position)[..., None] + np.arange(N_TAPS))
        return records(TAPS, first_bin=first_bin + _SPARE_BINS, weights=weights)

    def samples(self, spectra: Complexes) -> Singles:
        """[2, P, 2 * hop], around each border, from spectra [P, bins, 2], which are used up.

        A line of amplitude a sounds as the real part of a e^(iwn), with n = 0 at the border.
        """
        inside = spectra[:, _SPARE_BINS:-_SPARE_BINS]
        # What reaches over either end comes back mirrored, and the ends count twice.
        inside[:, : _SPARE_BINS + 1] += spectra[:, _SPARE_BINS::-1].conj()
        inside[:, -_SPARE_BINS - 1 :] += spectra[:, : -_SPARE_BINS - 2 : -1].conj()
        hop = self.hop
        around = np.empty((2, len(spectra), 2 * hop), np.float32)
        for side in range(2):
            waves = np.fft.irfft(inside[..., side])
            np.multiply(waves[:, -hop:], self._window[:hop], out=around[side, :, :hop])
            np.multiply(waves[:, :hop], self._window[hop:], out=around[side, :, hop:])
        return around


def _kernel(away: Floats) -> Floats:
    """The exponential of a semicircle (Barnett, Magland and af Klinteberg 2019), by bins."""
    return np.exp(_SHARPNESS * (np.sqrt((1 - (2 * away / N_TAPS) ** 2).clip(min=0)) - 1))
