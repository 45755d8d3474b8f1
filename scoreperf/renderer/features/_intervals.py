"""The plain intervals around each note, for habits that no other input describes."""

import numpy as np

from scoreperf.renderer.features._score_features import ScoreFeatures

_REACH = 12  # semitones to either side
_N_KEYS = 128
_CHORDS_AROUND = (-1, 0, 1)
N_INTERVALS = len(_CHORDS_AROUND) * (2 * _REACH + 1)


def interval_inputs(features: ScoreFeatures) -> np.ndarray:
    """[N, N_INTERVALS]: which keys near a note's own are struck just before, with and after it."""
    pitch = features.notes.pitch.astype(np.int64)
    # An empty row stands before and after each passage.
    row = (np.arange(features.n_chords) + features.passage + 1)[features.notes.chord]
    is_struck = np.zeros((row[-1] + 2, _N_KEYS + 2 * _REACH), bool)
    is_struck[row, pitch + _REACH] = True
    keys = pitch[:, None] + np.arange(2 * _REACH + 1)
    return np.hstack([is_struck[row[:, None] + step, keys] for step in _CHORDS_AROUND])
