"""How each note stands to the chords beside it, for habits that no other input describes."""

from functools import cache

import numpy as np

from scoreperf.renderer.features._inputs import layouts
from scoreperf.renderer.features._score_features import ScoreFeatures

_REACH = 12  # semitones to either side
_N_KEYS = 128
_SHARPNESS = 8.0  # so that a step of the bass or the top is about as plain as a leap


@cache
def _compared() -> np.ndarray:
    """The chords' inputs that all scores and all versions have."""
    layout = layouts()[1]
    return np.flatnonzero((layout.groups == "plain") & (layout.versions == 1))


def n_neighbour_inputs() -> int:
    return 3 * (2 * _REACH + 1) + 2 * len(_compared())


def neighbour_inputs(features: ScoreFeatures) -> np.ndarray:
    """[N, n_neighbour_inputs()]."""
    parts = intervals(features), _changes(features)[features.notes.chord]
    return np.hstack(parts, dtype=np.float32)


def intervals(features: ScoreFeatures) -> np.ndarray:
    """[N, 75]: which keys near a note's own are struck just before, with and after it."""
    pitch = features.notes.pitch.astype(np.int64)
    # An empty row stands before and after each passage.
    row = (np.arange(features.n_chords) + features.passage + 1)[features.notes.chord]
    is_struck = np.zeros((row[-1] + 2, _N_KEYS + 2 * _REACH), bool)
    is_struck[row, pitch + _REACH] = True
    keys = pitch[:, None] + np.arange(2 * _REACH + 1)
    return np.hstack([is_struck[row[:, None] + step, keys] for step in (-1, 0, 1)])


def _changes(features: ScoreFeatures) -> np.ndarray:
    """[C, D]: which way each input has moved from the chord before, and moves to the next."""
    inputs = features.chords.inputs[:, _compared()].astype(np.float32)
    change = np.tanh(_SHARPNESS * np.diff(inputs, axis=0, prepend=inputs[:1]))
    change[features.starts[:-1]] = 0
    return np.hstack([change, np.roll(change, -1, axis=0)])
