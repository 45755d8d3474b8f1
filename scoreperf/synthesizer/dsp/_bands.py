"""The loops of noise, one for each mel band, that the pianos' noise is mixed from."""

from functools import lru_cache

import numpy as np

from scoreperf.synthesizer._cache import kept_array
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._scales import mel_fraction
from scoreperf.synthesizer.dsp._torch_random import uniform

LOOP_STEPS = 1536
SIDE_LAG_STEPS = 113  # the side reads the loop so much further on than the middle
_BANDS_AT_ONCE = 4  # which fit the processor's cache


@lru_cache(maxsize=4)
def band_loop(n_bands: int, step: int, sample_rate_hz: int) -> Singles:
    """[LOOP_STEPS, Q, step]: seamless loops of unit RMS, whose power spectra add up flat."""
    return kept_array(_new_loop, n_bands, step, sample_rate_hz)


def _new_loop(n_bands: int, step: int, sample_rate_hz: int) -> Singles:
    n_samples = LOOP_STEPS * step
    frequency_hz = np.fft.rfftfreq(n_samples, 1 / sample_rate_hz)
    place = mel_fraction(frequency_hz, sample_rate_hz / 2) * (n_bands + 1)
    # Each bin lies in two bands, with a phase of its own in each.
    band = np.minimum(place.astype(np.int64) + np.arange(2)[:, None], n_bands + 1)
    power = np.stack([1 - place % 1, place % 1])
    power /= np.bincount(band.ravel(), power.ravel())[band]
    angle = 2 * np.pi * uniform(power.size).reshape(power.shape)
    values = np.sqrt(power / 2) * n_samples * (np.cos(angle) + 1j * np.sin(angle))
    loop = np.empty((LOOP_STEPS, n_bands, step), np.float32)
    for first in range(0, n_bands, _BANDS_AT_ONCE):
        some = loop[:, first : first + _BANDS_AT_ONCE].transpose(1, 0, 2)
        row = band - (first + 1)  # the outermost bands are left out
        which, bins = np.nonzero((row >= 0) & (row < len(some)))
        spectra = np.zeros((len(some), len(place)), np.complex64)
        spectra[row[which, bins], bins] = values[which, bins]
        some[:] = np.fft.irfft(spectra).reshape(some.shape)
    return loop
