"""A player's place after each note, for those who cannot wait for the end of the piece."""

from collections import deque
from typing import NamedTuple

import numpy as np

from scoreperf.alignment._chords import Chords, spacing_costs
from scoreperf.alignment._follower import LOST, Costs, Follower, Prices
from scoreperf.music._types import Ints

_PRICES = Prices()
_N_KEPT = 24  # notes, among which a jump is proved
_OTHER_OCTAVE = 1.6  # beyond the cost of the written pitch
_STRUCK_AGAIN = 4.0  # a key that the chord has had already
_SPREAD_SHARE = 0.5  # of the usual cost, for a late key that the chord still lacks
_NEAR = range(-2, 5)  # chords from the last sure one, which one note is enough to prove
_N_PROVING = 3  # chords in a row, after a jump
_N_PROVING_AFTER_STOP = 2
# What a jump costs beyond `Prices.jump`, which is for a place that is chosen blindly.
_NEARBY = -9.0
_AFTER_STOP = -6.0
_FARTHER = 1.0  # for e times as many bars
_FORWARDS = 1.5
_WITHIN_BAR = 2.0
_STOP_S = 0.8  # beyond the time that is allowed for the next chord
_MOST_DRAG = 1.5


class Place(NamedTuple):
    """`is_sure` says that the note has a pitch of that chord, in any octave."""

    chord: int
    is_sure: bool


class OnlineFollower:
    """The search of `align`, asked after every note. Its memory does not grow.

    Args:
        bar: [C], the bar of each chord. Players mostly go back a few bars, to the start of one.
        first: The chord at which the player is expected to start.
    """

    def __init__(self, chords: Chords, bar: Ints, pace: float, first: int = 0) -> None:
        self._search = Follower(chords.onset_s, pace, _PRICES, first, _N_KEPT)
        self._length_s = np.diff(chords.onset_s, append=chords.onset_s[-1])
        self._bar = bar.astype(np.float32)
        self._landing = np.where(np.diff(bar, prepend=-1), 0, _WITHIN_BAR).astype(np.float32)
        self._landing += _NEARBY
        self._costs = _in_any_octave(chords.pitch_costs)
        self._struck_s = np.full(128, -np.inf, np.float32)
        self._pitches: deque[int] = deque(maxlen=_N_KEPT)
        self._last_s = -np.inf
        self._sure = first - 1
        self._n_unsure = 0
        self._has_stopped = True

    def hear(self, time_s: float, pitch: int) -> Place | None:
        """Where this note belongs, or None until more notes have shown that."""
        search = self._search
        silence_s = time_s - self._last_s
        allowed_s = _MOST_DRAG * search.pace * self._length_s[max(self._sure, 0)] + _STOP_S
        is_restart = silence_s > allowed_s
        self._has_stopped |= is_restart
        search.hear(time_s, *self._note_costs(pitch, silence_s), self._jump_costs(is_restart))
        self._struck_s[pitch] = self._last_s = time_s
        self._pitches.append(pitch)
        return self._believed(search.chord, pitch)

    def _note_costs(self, pitch: int, silence_s: float) -> tuple[Costs, Costs]:
        cost = self._costs[pitch]
        new_chord, same_chord = spacing_costs(silence_s)
        is_again = self._search.arrival_s <= self._struck_s[pitch]
        held = cost + np.float32(_SPREAD_SHARE * same_chord)
        held[is_again & (cost < 0)] += _STRUCK_AGAIN
        return cost + np.float32(new_chord), held

    def _jump_costs(self, is_restart: bool) -> Costs:
        here = max(self._sure, 0)
        cost = self._landing + _FARTHER * np.log1p(np.abs(self._bar - self._bar[here]))
        cost[here + 1 :] += _FORWARDS
        cost[0] = min(cost[0], _NEARBY + _FARTHER)  # from the top
        return cost + np.float32(_AFTER_STOP * is_restart)

    def _believed(self, chord: int, pitch: int) -> Place | None:
        is_sure = chord != LOST and bool(self._costs[pitch, chord] < 0)
        is_near = _NEAR.start <= chord - self._sure < _NEAR.stop + self._n_unsure
        if is_sure and (is_near or self._is_proved()):
            self._has_stopped &= chord == self._sure
            self._sure = chord
            self._n_unsure = 0
            return Place(chord, True)
        if chord == LOST or not is_near:
            return None
        self._n_unsure += 1
        return Place(chord, False)

    def _is_proved(self) -> bool:
        """Whether the latest notes are right ones, of enough chords in a row."""
        n_needed = _N_PROVING_AFTER_STOP if self._has_stopped else _N_PROVING
        path = self._search.path()[::-1]
        is_right = (path != LOST) & (self._costs[list(self._pitches)[::-1], path] < 0)
        back = -np.diff(path, prepend=path[0])
        is_in_row = is_right & (back >= 0) & (back < _NEAR.stop)
        n_in_row = np.append(is_in_row, False).argmin()
        return len(set(path[:n_in_row].tolist())) >= n_needed


def _in_any_octave(costs: Costs) -> Costs:
    """[128, C], for a player whose keyboard is short or set to another octave."""
    pitch_class = np.arange(128) % 12
    least = np.array([costs[pitch_class == each].min(0) for each in range(12)])
    return np.minimum(costs, least[pitch_class] + np.float32(_OTHER_OCTAVE))
