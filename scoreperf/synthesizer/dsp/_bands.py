"""The loops of noise, one for each mel band, that the pianos' noise is mixed from."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from scoreperf.synthesizer._cache import kept_array
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._scales import mel_fraction
from scoreperf.synthesizer.dsp._torch_random import uniform

LOOP_STEPS = 1536
SIDE_LAG_STEPS = 113  # the side reads the loop so much further on than the middle
PACKED_RMS = 4096  # which leaves room for any peak, and rounds 83 dB below it
_BANDS_AT_ONCE = 4  # which fit the processor's cache


@lru_cache(maxsize=4)
def band_loop(n_bands: int, step: int, sample_rate_hz: int) -> Singles:
    """[LOOP_STEPS, Q, step]: seamless loops of unit RMS, whose power spectra add up flat."""
    return np.concatenate(list(_bands(n_bands, step, sample_rate_hz)), 1)


@lru_cache(maxsize=4)
def packed_band_loop(n_bands: int, step: int, sample_rate_hz: int) -> NDArray[np.int16]:
    """`band_loop` times PACKED_RMS, in half the memory."""
    return kept_array(_packed, n_bands, step, sample_rate_hz)


def _packed(n_bands: int, step: int, sample_rate_hz: int) -> NDArray[np.int16]:
    bands = _bands(n_bands, step, sample_rate_hz)
    return np.concatenate([np.rint(PACKED_RMS * some).astype(np.int16) for some in bands], 1)


def _bands(n_bands: int, step: int, sample_rate_hz: int) -> Iterator[Singles]:
    """The loops [LOOP_STEPS, q, step] of a few bands at a time."""
    n_samples = LOOP_STEPS * step
    frequency_hz = np.fft.rfftfreq(n_samples, 1 / sample_rate_hz)
    place = mel_fraction(frequency_hz, sample_rate_hz / 2) * (n_bands + 1)
    # Each bin lies in two bands, with a phase of its own in each.
    band = np.minimum(place.astype(np.int64) + np.arange(2)[:, None], n_bands + 1)
    power = np.stack([1 - place % 1, place % 1])
    power /= np.bincount(band.ravel(), power.ravel())[band]
    angle = 2 * np.pi * uniform(power.size).reshape(power.shape)
    values = np.sqrt(power / 2) * n_samples * (np.cos(angle) + 1j * np.sin(angle))
    for first in range(0, n_bands, _BANDS_AT_ONCE):
        count = min(_BANDS_AT_ONCE, n_bands - first)
        row = band - (first + 1)  # the outermost bands are left out
        which, bins = np.nonzero((row >= 0) & (row < count))
        spectra = np.zeros((count, len(place)), np.complex64)
        spectra[row[which, bins], bins] = values[which, bins]
        waves = np.fft.irfft(spectra).reshape(count, LOOP_STEPS, step)
        yield np.ascontiguousarray(waves.swapaxes(0, 1), np.float32)
