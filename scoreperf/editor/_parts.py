"""The parts of a score that can be selected in one step: tune, bass and voices."""

import numpy as np

from scoreperf.editor._score import lengths_q, positions_q
from scoreperf.editor._version import Version
from scoreperf.music import Music
from scoreperf.music._marks import LEFT_HAND
from scoreperf.music._types import Ints
from scoreperf.renderer.features._hands import find_hands
from scoreperf.renderer.features._melody import find_tune

_STEP = 2  # semitones that a bass rises within a figure
_TOGETHER_Q = 0.05


def parts(version: Version) -> dict[str, list[int]]:
    """The ids of each part's notes, by the part's name."""
    score = version.written
    ids = version.written_take["id"]
    is_left = find_hands(score) == LEFT_HAND
    found = {
        "Tune": find_tune(score),
        "Bass": _bass(score, is_left, version.bar_at(positions_q(score))),
    }
    voice = score.notes.marks["voice"]
    for count, number in enumerate(np.unique(voice[voice > 0]), 1):
        side = "left" if is_left[voice == number].mean() > 0.5 else "right"
        found[f"Voice {count}, {side} hand"] = voice == number
    return {name: ids[is_chosen].tolist() for name, is_chosen in found.items()}


def _bass(score: Music, is_left: np.ndarray, bar: Ints) -> np.ndarray:
    """[N], the lowest line, without the chords and broken chords that follow its notes."""
    onset_q = positions_q(score)
    pitch = score.notes.pitch
    length_q = np.maximum(lengths_q(score), score.notes.marks["length_q"])
    left = np.flatnonzero(is_left)
    chords = np.split(left, np.flatnonzero(np.diff(onset_q[left]) > _TOGETHER_Q) + 1)
    is_bass = np.zeros(len(pitch), bool)
    last = None
    last_size = 0
    for chord in chords if len(left) else ():
        note = chord[pitch[chord].argmin()]
        if last is not None and pitch[note] > pitch[last]:
            is_covered = onset_q[note] + _TOGETHER_Q < onset_q[last] + length_q[last]
            is_walking = length_q[note] >= 1 and len(chord) <= last_size
            is_figure = bar[note] == bar[last] and pitch[note] > pitch[last] + _STEP
            if is_covered or (is_figure and not is_walking):
                continue
        is_bass[note] = True
        last = note
        last_size = len(chord)
    return is_bass
