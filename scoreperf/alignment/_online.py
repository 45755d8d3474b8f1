"""A player's place after each note, for those who cannot wait for the end of the piece."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scoreperf.alignment._chords import Chords, spacing_costs
from scoreperf.alignment._follower import LOST, Costs, Follower, Prices
from scoreperf.music._marks import Sign
from scoreperf.music._types import Ints, Notes

_PRICES = Prices(rhythm=2.0)
_N_KEPT = 24  # notes, among which a jump is proved
# Beyond the cost of the written pitch. A keyboard may be short, or set to another octave.
_OTHER_OCTAVE = 3.5
_OTHER_OCTAVE_AGAIN = 1.2
_STRUCK_AGAIN = 4.0  # a key that the chord has had already
_SPREAD_SHARE = 0.5  # of the usual cost, for a late key that the chord still lacks
_SLIP = 2  # semitones
_NEAR = range(-2, 5)  # chords from the last sure one, which one note is enough to prove
_N_PROVING = 3  # chords in a row, after a jump
_N_PROVING_AFTER_STOP = 2
# What a jump costs beyond `Prices.jump`, which is for a place that is chosen blindly.
_NEARBY = -9.0
_AFTER_STOP = -5.0
_FARTHER = 1.0  # for e times as many bars
_FORWARDS = 1.5
_WITHIN_BAR = 2.0
_STOP_S = 0.8  # beyond the time that is allowed for the next chord
_MOST_DRAG = 1.5
_STROKE_S = 0.09  # the slowest of a trill that is written out
_FEWEST_STROKES = 6
_WIDEST_TRILL = 4  # semitones, with its turn
_PLAYED_STROKE_S = 0.25
_TRILLING = -0.4  # it is likelier to go on than to end


class Place(NamedTuple):
    """Where a note belongs.

    Attributes:
        is_sure: It has a pitch of that chord, in any octave.
        is_further: It adds to a chord or a trill that has begun.
    """

    chord: int
    is_sure: bool
    is_further: bool


class OnlineFollower:
    """The search of `align`, asked after every note. Its memory does not grow.

    Args:
        is_trill: [C], as from `with_trills_as_chords`.
        bar: [C], the bar of each chord. Players mostly go back a few bars, to the start of one.
        first: The chord at which the player is expected to start.
    """

    def __init__(self, chords: Chords, is_trill: np.ndarray, bar: Ints, first: int = 0) -> None:
        self._search = Follower(chords.onset_s, 1.0, _PRICES, first, _N_KEPT)
        self._trills = np.flatnonzero(is_trill)
        self._length_s = np.diff(chords.onset_s, append=chords.onset_s[-1])
        self._bar = bar.astype(np.float32)
        self._landing = np.where(np.diff(bar, prepend=-1), 0, _WITHIN_BAR).astype(np.float32)
        self._landing += _NEARBY
        self._written = chords.pitch_costs
        self._in_any_octave = np.array([self._written[step::12].min(0) for step in range(12)])
        self._octave_cost = _OTHER_OCTAVE_AGAIN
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
        chord = search.chord
        if chord == LOST and len(self._pitches) == 1:
            chord = self._first_if_near(pitch)
        is_sure = chord != LOST and bool(self._costs(pitch, chord) < 0)
        if not self._believes(chord, is_sure):
            return None
        if self._in_any_octave[pitch % 12, chord] < 0:
            is_as_written = self._written[pitch, chord] < 0
            self._octave_cost = _OTHER_OCTAVE if is_as_written else _OTHER_OCTAVE_AGAIN
        is_further = not is_restart and search.arrival_s[chord] < np.float32(time_s)
        return Place(chord, is_sure, bool(is_further or not silence_s))

    def _costs(self, pitch: int | Ints, chord: int | Ints | slice) -> Costs:
        in_any_octave = self._in_any_octave[pitch % 12, chord] + np.float32(self._octave_cost)
        return np.minimum(self._written[pitch, chord], in_any_octave)

    def _note_costs(self, pitch: int, silence_s: float) -> tuple[Costs, Costs]:
        cost = self._costs(pitch, slice(None))
        new_chord, same_chord = spacing_costs(silence_s)
        is_again = self._search.arrival_s <= self._struck_s[pitch]
        held = cost + np.float32(_SPREAD_SHARE * same_chord)
        held[is_again & (cost < 0)] += _STRUCK_AGAIN
        if silence_s < _PLAYED_STROKE_S:
            held[self._trills] = cost[self._trills] + _TRILLING
        return cost + np.float32(new_chord), held

    def _jump_costs(self, is_restart: bool) -> Costs:
        here = max(self._sure, 0)
        cost = self._landing + _FARTHER * np.log1p(np.abs(self._bar - self._bar[here]))
        cost[here + 1 :] += _FORWARDS
        cost[0] = min(cost[0], _NEARBY + _FARTHER)  # from the top
        return cost + np.float32(_AFTER_STOP * is_restart)

    def _first_if_near(self, pitch: int) -> int:
        """A first note that is a little off is a slip, and any other is somebody trying a key."""
        first = self._sure + 1
        is_near = (self._written[max(pitch - _SLIP, 0) : pitch + _SLIP + 1, first] < 0).any()
        return first if is_near else LOST

    def _believes(self, chord: int, is_sure: bool) -> bool:
        is_near = _NEAR.start <= chord - self._sure < _NEAR.stop + self._n_unsure
        if is_sure and (is_near or self._is_proved()):
            self._has_stopped &= chord == self._sure
            self._sure = chord
            self._n_unsure = 0
            return True
        if chord == LOST or not is_near:
            return False
        self._n_unsure += 1
        return True

    def _is_proved(self) -> bool:
        """Whether the latest notes are right ones, of enough chords in a row."""
        n_needed = _N_PROVING_AFTER_STOP if self._has_stopped else _N_PROVING
        path = self._search.path()[::-1]
        is_right = (path != LOST) & (self._costs(np.array(self._pitches)[::-1], path) < 0)
        back = -np.diff(path, prepend=path[0])
        is_in_row = is_right & (back >= 0) & (back < _NEAR.stop)
        n_in_row = np.append(is_in_row, False).argmin()
        return len(set(path[:n_in_row].tolist())) >= n_needed


def with_trills_as_chords(part: Notes) -> tuple[Chords, np.ndarray]:
    """The part's chords [C], and which of them hold all strokes of a trill or another ornament.

    A player fits in as many strokes as they like. MIDI has no signs, so its trills are told by ear.
    """
    chords = Chords.of(part)
    is_stroke = (part.marks["signs"] & Sign.ORNAMENT.value > 0) & (part.marks["delay_q"] > 0)
    is_added = np.bincount(chords.chord, ~is_stroke) == 0
    top = np.zeros(len(chords), int)
    np.maximum.at(top, chords.chord, part.pitch)
    is_quick = (np.diff(chords.onset_s) < _STROKE_S) & (np.abs(np.diff(top)) <= _WIDEST_TRILL)
    edges = np.flatnonzero(np.diff(is_quick, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2).tolist():
        if last - first >= _FEWEST_STROKES and np.ptp(top[first:last]) <= _WIDEST_TRILL:
            is_added[first + 1 : last] = True
    is_added[0] = False
    chord = np.cumsum(~is_added) - 1
    joined = replace(chords, onset_s=chords.onset_s[~is_added], chord=chord[chords.chord])
    return joined, np.bincount(chord) > 1
