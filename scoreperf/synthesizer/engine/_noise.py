"""The noise of all strikes together, from its power in mel bands."""

import numpy as np
from numpy.typing import NDArray

from scoreperf.music._types import Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._bands import LOOP_STEPS, PACKED_RMS, SIDE_LAG_STEPS
from scoreperf.synthesizer.engine import _loops

_STEPS_AT_ONCE = LOOP_STEPS // 16  # which fit the processor's cache, and never cross the seam


def band_noise(loop: NDArray[np.int16], rms: Singles, borders: Ints, first_step: int) -> Singles:
    """[C, T * step]: a `packed_band_loop` under straight envelopes, in C separate noises.

    Args:
        rms: [N, C, Q], some spectra.
        borders: [T + 1], which of them holds at each border of the steps.
        first_step: Where in the piece this lies, so that blocks join.
    """
    n_steps = len(borders) - 1
    step = loop.shape[2]
    n_noises, n_bands = rms.shape[1:]
    # Reading the loop is the cost, so all noises, and all laps of a long block, read it together.
    lags = SIDE_LAG_STEPS * np.arange(n_noises)
    n_read = n_steps + lags[-1]
    n_laps = -(-n_read // LOOP_STEPS)
    lap = min(n_read, LOOP_STEPS)
    ends = np.zeros((n_laps * lap, 2, n_noises), np.int32)
    for noise, lag in enumerate(lags):
        rows = borders * n_noises + noise
        ends[lag : lag + n_steps, :, noise] = np.column_stack([rows[:-1], rows[1:]])
    ends = ends.reshape(n_laps, lap, 2, n_noises).transpose(1, 2, 0, 3)
    ends = np.ascontiguousarray(ends).reshape(lap, 2, -1)
    spectra = np.ascontiguousarray(rms / PACKED_RMS, np.float32).reshape(-1, n_bands)
    noises = np.empty((lap, n_laps * n_noises, step), np.float32)
    first = 0
    while first < lap:
        at = (first_step + first) % LOOP_STEPS
        count = min(_STEPS_AT_ONCE - at % _STEPS_AT_ONCE, lap - first)
        some = slice(first, first + count)
        bands = loop[at : at + count].astype(np.float32)
        _loops.loops.mix_bands(bands, spectra, ends[some], noises[some])
        first += count
    by_noise = noises.reshape(lap, n_laps, n_noises, step).transpose(2, 1, 0, 3)
    return np.stack(
        [
            laps.reshape(-1, step)[lag : lag + n_steps].ravel()
            for laps, lag in zip(by_noise, lags, strict=True)
        ]
    )
