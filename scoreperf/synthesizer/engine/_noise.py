"""The noise of all strikes together, from its power in mel bands."""

import numpy as np

from scoreperf.music._types import Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._bands import LOOP_STEPS, SIDE_LAG_STEPS

_STEPS_AT_ONCE = LOOP_STEPS // 4  # which fit the processor's cache, and never cross the seam


def band_noise(loop: Singles, rms: Singles, borders: Ints, first_step: int) -> Singles:
    """[C, T * step]: the bands of a `band_loop` under straight envelopes, in C separate noises.

    Args:
        rms: [N, C, Q], some spectra.
        borders: [T + 1], which of them holds at each border of the steps.
        first_step: Where in the piece this lies, so that blocks join.
    """
    n_steps = len(borders) - 1
    step = loop.shape[2]
    n_noises, n_bands = rms.shape[1:]
    # Reading the loop is the cost, so the noises read it together, each for a step of its own.
    n_read = n_steps + SIDE_LAG_STEPS * (n_noises - 1)
    ends = np.zeros((n_read, 2, n_noises), np.int64)
    for noise in range(n_noises):
        rows = borders * n_noises + noise
        ends[SIDE_LAG_STEPS * noise :][:n_steps, :, noise] = np.column_stack([rows[:-1], rows[1:]])
    spectra = rms.reshape(-1, n_bands)
    ramp = np.arange(step, dtype=np.float32) / step
    noises = np.empty((n_noises, n_read, step), np.float32)
    first = 0
    while first < n_read:
        at = (first_step + first) % LOOP_STEPS
        count = min(_STEPS_AT_ONCE - at % _STEPS_AT_ONCE, n_read - first)
        amplitudes = spectra.take(ends[first : first + count].reshape(count, -1), 0)
        start, end = np.split((amplitudes @ loop[at : at + count]).swapaxes(0, 1), 2)
        noises[:, first : first + count] = start + (end - start) * ramp
        first += count
    lags = SIDE_LAG_STEPS * np.arange(n_noises)
    return np.stack([noises[n, lag : lag + n_steps].ravel() for n, lag in enumerate(lags)])
