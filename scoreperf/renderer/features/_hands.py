"""Which hand plays each note, and the inputs that place a note in its hand."""

import re

import numpy as np

from scoreperf.music._marks import LEFT_HAND, RIGHT_HAND
from scoreperf.music._types import Ints, Music, Notes
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._windows import TIME_RANGE_S, Columns, log_time

_LEFT = re.compile(r"\b(left|l\.?h)\b", re.I)
_RIGHT = re.compile(r"\b(right|r\.?h)\b", re.I)
_SPLIT_RANGE = (51, 69)  # the hands meet within a sixth of middle C
_SPLIT_REACH_S = 1.0


def find_hands(music: Music) -> Ints:
    """[N], RIGHT_HAND or LEFT_HAND: as the file says, and elsewhere by pitch."""
    notes = music.notes
    hand = _by_name(music, stated_hands(notes))
    first = np.searchsorted(notes.onset_s, notes.onset_s - _SPLIT_REACH_S)
    stop = np.searchsorted(notes.onset_s, notes.onset_s + _SPLIT_REACH_S)
    total = np.append(0, np.cumsum(notes.pitch))
    split = ((total[stop] - total[first]) / (stop - first)).clip(*_SPLIT_RANGE)
    return np.where(hand > 0, hand, np.where(notes.pitch < split, LEFT_HAND, RIGHT_HAND))


def stated_hands(notes: Notes) -> Ints:
    """[N], from the staves, or else from two tracks or two channels; 0 if unknown."""
    staff = notes.marks["staff"].astype(np.int64)
    if {RIGHT_HAND, LEFT_HAND} <= set(np.unique(staff).tolist()):
        return staff
    for part in (notes.track, notes.channel):
        if len(parts := np.unique(part)) == 2:
            heights = [notes.pitch[part == number].mean() for number in parts]
            return np.where(part == parts[np.argmax(heights)], RIGHT_HAND, LEFT_HAND)
    return np.zeros(len(notes), np.int64)


def _by_name(music: Music, hand: Ints) -> Ints:
    """A note's own staff comes first, and then a track that is named for a hand."""
    for index, track in enumerate(music.tracks):
        is_left = bool(_LEFT.search(track.name))
        if is_left != bool(_RIGHT.search(track.name)):
            hand[music.notes.track == index] = LEFT_HAND if is_left else RIGHT_HAND
    staff = music.notes.marks["staff"]
    return np.where(staff > 0, staff, hand)


def hand_columns(score: Score, hand: Ints) -> Columns:
    """`hand` [N] is RIGHT_HAND, LEFT_HAND, or 0 where unknown, and then so is every column."""
    names = "hand", "hand_top", "hand_bottom", "hand_size", "hand_next", "hand_leap", "hand_gap"
    columns = np.zeros((len(names), len(hand)))
    for side, sign in ((RIGHT_HAND, 1.0), (LEFT_HAND, -1.0)):
        if not len(played := np.flatnonzero(hand == side)):
            continue
        is_first = np.diff(score.chord[played], prepend=-1) > 0
        group, pitch = np.cumsum(is_first) - 1, score.pitch[played]
        size = np.bincount(group)
        centre = np.bincount(group, pitch) / size
        next_s = np.diff(score.onset_s[played][is_first], append=np.inf)[group].clip(
            max=TIME_RANGE_S[1]
        )
        columns[:, played] = [
            np.full(len(played), sign),
            np.append(is_first[1:], True),
            is_first,
            np.log(size)[group],
            log_time(next_s),
            np.log1p(np.abs(np.diff(centre, append=centre[-1])))[group] - 1.5,
            np.tanh(next_s / (score.duration_s[played] + 0.01) - 1),
        ]
    return dict(zip(names, columns, strict=True))
