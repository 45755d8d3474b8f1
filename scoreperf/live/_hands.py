"""A take's keys and pedals, moved one after another from any place in it."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from scoreperf.live._messages import Message
from scoreperf.music._bars import TOLERANCE_Q, nearest
from scoreperf.music._marks import Sign
from scoreperf.music._types import Floats, Music, Notes

_JOINED_S = 0.03  # a key or pedal that moves so soon before a cue moves with it
_SHORTEST_S = 0.01
_STILL_RINGING_S = 0.25  # a note with so long to go is struck when a jump lands in it
_DAMPING_S = 0.1
_SOFTEST = 12  # a velocity to which a softer leader takes no note
_RELEASE, _PEDAL, _STRIKE = range(3)  # in their order at one time


class _Move(NamedTuple):
    """`item` indexes the take's notes or its pedals."""

    own_s: float
    kind: int
    item: int


class Hands:
    """Times named `own_s` are the take's, and `time_s` is the session's.

    Args:
        written: [N], the score's note for each of the take's, at the take's tempo.
        cue_q: Rising positions at which the hands may be kept waiting. What is written there
            comes no sooner, and what leads up to there is held.
    """

    def __init__(self, take: Music, written: Notes, cue_q: Floats) -> None:
        notes, pedals = take.notes, take.pedals
        self._take = take
        self._onset_s, self._release_s, pedal_s = _around_cues(take, written, cue_q)
        self._written_s = written.onset_s
        self._keys = np.column_stack([notes.pitch, notes.velocity, notes.track]).tolist()
        self._pedal_moves = np.column_stack([pedals.controller, pedals.value]).tolist()
        self._pedal_s = pedal_s
        kinds = {_RELEASE: self._release_s, _PEDAL: pedal_s, _STRIKE: self._onset_s}
        self._moves = sorted(
            _Move(own_s, kind, item)
            for kind, times_s in kinds.items()
            for item, own_s in enumerate(times_s.tolist())
        )
        self._moves.append(_Move(math.inf, _RELEASE, 0))
        self._strikes_s = [*sorted(self._onset_s.tolist()), math.inf]
        self._next = 0
        self._down: dict[int, int] = {}  # the note of each key
        self._wanted: dict[int, int] = {}  # the depth of each pedal
        self._pressed: dict[int, int] = {}
        self._lifted_until_s = 0.0
        self._n_struck = 0

    @property
    def next_s(self) -> float:
        """The take's time of the next move; infinity after the last."""
        return self._moves[self._next].own_s

    @property
    def next_strike_s(self) -> float:
        return self._strikes_s[self._n_struck]

    @property
    def last_strike_s(self) -> float:
        return self._strikes_s[self._n_struck - 1] if self._n_struck else -math.inf

    @property
    def next_chord_s(self) -> float | None:
        """Where the next move's note is written, if that move is a strike."""
        move = self._moves[self._next]
        return float(self._written_s[move.item]) if move.kind == _STRIKE else None

    @property
    def are_off(self) -> bool:
        return not (self._down or any(self._pressed.values()))

    def move(self, time_s: float, louder: float) -> list[Message]:
        """The next move. `louder` is in steps of velocity."""
        _, kind, item = self._moves[self._next]
        self._next += 1
        if kind == _PEDAL:
            controller, depth = self._pedal_moves[item]
            self._wanted[controller] = depth
        messages = self._pedalled(time_s) if time_s >= self._lifted_until_s else []
        if kind == _STRIKE:
            self._n_struck += 1
            messages += self._struck(item, time_s, louder)
        elif kind == _RELEASE and self._down.get(pitch := self._keys[item][0]) == item:
            messages += self._released([pitch], time_s)
        return messages

    def go_to(self, own_s: float, time_s: float, louder: float) -> list[Message]:
        """Leave what is being played, and take up the notes and pedals that hold at `own_s`."""
        is_ringing = self._release_s > own_s + _STILL_RINGING_S
        is_ahead = self._written_s > own_s - _SHORTEST_S  # of its place, as a bass may be
        ringing = np.flatnonzero((self._onset_s < own_s) & (is_ringing | is_ahead)).tolist()
        stale = [pitch for pitch, note in self._down.items() if note not in ringing]
        messages = self._released(stale, time_s) + self._lifted(time_s)
        for note in ringing:
            if note not in self._down.values():
                messages += self._struck(note, time_s, louder)
        earlier = self._take.pedals[self._pedal_s < own_s]
        for controller in np.unique(self._take.pedals.controller).tolist():
            self._wanted[controller] = int(earlier.value_at(controller, math.inf))
        self._next = bisect_left(self._moves, (own_s,))
        self._n_struck = bisect_left(self._strikes_s, own_s)
        return messages

    def let_go(self, time_s: float) -> list[Message]:
        """The pedals go down again with the next move."""
        return self._released(list(self._down), time_s) + self._lifted(time_s)

    def _struck(self, note: int, time_s: float, louder: float) -> list[Message]:
        pitch, velocity, track = self._keys[note]
        messages = self._released([pitch] if pitch in self._down else [], time_s)
        self._down[pitch] = note
        velocity = min(max(round(velocity + louder), min(velocity, _SOFTEST)), 127)
        return [*messages, Message(time_s, pitch, velocity, track=track)]

    def _released(self, pitches: list[int], time_s: float) -> list[Message]:
        return [Message(time_s, p, 0, track=self._keys[self._down.pop(p)][2]) for p in pitches]

    def _pedalled(self, time_s: float) -> list[Message]:
        moved = [
            (c, depth) for c, depth in self._wanted.items() if depth != self._pressed.get(c, 0)
        ]
        self._pressed.update(moved)
        return [Message(time_s, *move, is_pedal=True) for move in moved]

    def _lifted(self, time_s: float) -> list[Message]:
        messages = [Message(time_s, c, 0, True) for c, depth in self._pressed.items() if depth]
        self._pressed.clear()
        if messages:
            self._lifted_until_s = time_s + _DAMPING_S
        return messages


def _around_cues(take: Music, written: Notes, cue_q: Floats) -> tuple[Floats, Floats, Floats]:
    """The times of the strikes [N], the releases [N] and the pedals' moves [M]."""
    notes = take.notes
    cue_s = take.tempo.seconds(cue_q)

    def cue_at(time_s: Floats) -> tuple[np.ndarray, np.ndarray]:
        position_q = take.tempo.quarters(time_s)
        cue = nearest(cue_q, position_q)
        return cue, np.abs(cue_q[cue] - position_q) < TOLERANCE_Q

    def joined(time_s: Floats) -> Floats:
        following_s = np.append(cue_s, np.inf)[np.searchsorted(cue_s, time_s)]
        return np.where(following_s - time_s < _JOINED_S, following_s, time_s)

    # A chord keeps its spread, and starts on its cue.
    cue, is_on_cue = cue_at(written.onset_s)
    first_s = np.full(len(cue_s), np.inf)
    np.minimum.at(first_s, cue[is_on_cue], notes.onset_s[is_on_cue])
    onset_s = notes.onset_s.copy()
    onset_s[is_on_cue] = (notes.onset_s - first_s[cue] + cue_s[cue])[is_on_cue]

    cue, ends_on_cue = cue_at(written.release_s)
    is_held = ends_on_cue & (written.marks["signs"] & Sign.FERMATA.value > 0)
    release_s = np.where(is_held, np.maximum(cue_s[cue], notes.release_s), joined(notes.release_s))
    return onset_s, np.maximum(release_s, onset_s + _SHORTEST_S), joined(take.pedals.time_s)
