"""A follower's path, cut into the passages between a player's jumps."""

import numpy as np

from scoreperf.alignment._chords import Chords
from scoreperf.alignment._follower import LOST
from scoreperf.alignment._pace import jumps
from scoreperf.music._types import Floats, Ints

_FEWEST_CHORDS = 4  # between two jumps; fewer fit by chance
_LONGEST_DETOUR = 32  # chords


def passages(chords: Chords, path: Ints, time_s: Floats) -> tuple[Ints, Ints]:
    """The path [T] tidied, and for each of its sounds how often the player has jumped by then."""
    path = path.copy()
    for first in _after_jumps(chords, path, time_s).tolist():
        _put_off_jump(chords, path, first)
    for passage in np.split(path, firsts := _after_jumps(chords, path, time_s)):
        if len(firsts) and len(np.unique(passage[passage != LOST])) < _FEWEST_CHORDS:
            passage[:] = LOST
    _drop_detours(np.split(path, _after_jumps(chords, path, time_s)))
    return path, np.searchsorted(_after_jumps(chords, path, time_s), np.arange(len(path)), "right")


def arrivals(path: Ints) -> Ints:
    """The sounds at which the path reaches another chord."""
    found = np.flatnonzero(path != LOST)
    return found[np.diff(path[found], prepend=LOST) != 0]


def _after_jumps(chords: Chords, path: Ints, time_s: Floats) -> Ints:
    sounds = arrivals(path)
    chord = path[sounds]
    gaps = jumps(np.diff(chords.onset_s[chord]), np.diff(time_s[sounds]))
    return sounds[gaps[np.diff(chord)[gaps] != 1] + 1]


def _drop_detours(passages: list[Ints]) -> None:
    """Nobody plays a few chords from far away and then comes back: they are extra notes.

    A trill that is longer than written, say, fits a trill in the recapitulation.
    """
    found = [(each, each[each != LOST]) for each in passages if (each != LOST).any()]
    for (_, before), (passage, own), (_, after) in zip(found, found[1:], found[2:], strict=False):
        n_chords = np.ptp(own) + 1
        n_away = min(abs(own[0] - before[-1]), abs(after[0] - own[-1]))
        if n_chords <= _LONGEST_DETOUR and n_away > abs(after[0] - before[-1]) + 2 * n_chords:
            passage[:] = LOST


def _put_off_jump(chords: Chords, path: Ints, first: int) -> None:
    """Go straight on for as long as the chords are the same there, as in a repeat."""
    found = np.flatnonzero(path != LOST)
    later = found[found >= first]
    straight_on = path[later] - path[first] + path[found[found < first][-1]] + 1
    is_within = (straight_on >= 0) & (straight_on < len(chords))
    is_same = is_within & (chords.kind[straight_on * is_within] == chords.kind[path[later]])
    count = np.append(is_same, False).argmin()
    path[later[:count]] = straight_on[:count]
