"""The parts of a score that can be selected in one step: hands, tune, bass and voices."""

from functools import lru_cache

import numpy as np

from scoreperf.editor._guesses import with_hands
from scoreperf.editor._score import lengths_q, positions_q
from scoreperf.editor._version import Version
from scoreperf.music import Music
from scoreperf.music._marks import LEFT_HAND
from scoreperf.music._types import Ints

_STEP = 2  # semitones that a bass rises within a figure
_TOGETHER_Q = 0.05


@lru_cache(maxsize=2)
def hands(music: Music) -> Ints:
    """[N], `RIGHT_HAND` or `LEFT_HAND`."""
    return with_hands(music).notes.marks["staff"].astype(np.int64)


def parts(version: Version) -> dict[str, list[int]]:
    """The ids of each part's notes, by the part's name."""
    score, ids = version.written, version.written_take["id"]
    tune = np.append(np.diff(score.notes.onset_s) > 0, True) & (hands(score) != LEFT_HAND)
    found = {"Tune": tune, "Bass": _bass(score, version.bar_at(positions_q(score)))}
    voice = score.notes.marks["voice"]
    for count, number in enumerate(np.unique(voice[voice > 0]), 1):
        is_left = np.mean(hands(score)[voice == number] == LEFT_HAND) > 0.5
        found[f"Voice {count}, {'left' if is_left else 'right'} hand"] = voice == number
    return {name: ids[is_chosen].tolist() for name, is_chosen in found.items()}


def _bass(score: Music, bar: Ints) -> np.ndarray:
    """[N], the lowest line, without the chords and broken chords that follow its notes."""
    onset_q, pitch = positions_q(score), score.notes.pitch
    length_q = np.maximum(lengths_q(score), score.notes.marks["length_q"])
    left = np.flatnonzero(hands(score) == LEFT_HAND)
    chords = np.split(left, np.flatnonzero(np.diff(onset_q[left]) > _TOGETHER_Q) + 1)
    is_bass = np.zeros(len(pitch), bool)
    last, last_size = None, 0
    for chord in chords if len(left) else ():
        note = chord[pitch[chord].argmin()]
        if last is not None and pitch[note] > pitch[last]:
            is_covered = onset_q[note] + _TOGETHER_Q < onset_q[last] + length_q[last]
            is_walking = length_q[note] >= 1 and len(chord) <= last_size
            is_figure = bar[note] == bar[last] and pitch[note] > pitch[last] + _STEP
            if is_covered or (is_figure and not is_walking):
                continue
        is_bass[note], last, last_size = True, note, len(chord)
    return is_bass
