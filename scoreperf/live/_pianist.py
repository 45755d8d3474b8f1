"""A pianist who plays a take from cue to cue, as somebody else gives them."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.live._hands import Hands
from scoreperf.live._messages import Message
from scoreperf.live._timing import Timing
from scoreperf.live._trail import Trail
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._types import Floats, Music
from scoreperf.rehearsal._links import played_notes
from scoreperf.rehearsal._metre import Bars

_LONGEST_HOLD_S = 10.0  # of keys and pedals, while the pianist waits
_CATCHING_UP_S = 0.06
_CHORD_S = 0.04
_HASTE = 0.25  # of their time, for notes that are overdue


class Line(NamedTuple):
    """The take's `own_s` comes at the session's `time_s`, and it goes on at `pace`."""

    own_s: float
    time_s: float
    pace: float

    def at(self, own_s: float) -> float:
        since_s = own_s - self.own_s
        # A slower tempo does not spread the first chord further.
        spread_s = max(min(since_s, 2 * _CHORD_S - since_s), 0.0)
        return self.time_s + self.pace * since_s - max(self.pace - 1, 0.0) * spread_s


class CuedPianist(ABC):
    """What conductor and accompanist share; see `Pianist` for how it is driven.

    Nothing of the take is played beyond the next cue until that cue is given, or until patience
    runs out. The times do not depend on how often `play` is called.

    Args:
        score: What the pianist plays; a soloist's notes are among its unplayed ones.
        take: Its performance.
        cue_q: [K], rising.
    """

    def __init__(self, score: Music, take: Music, cue_q: Floats, start_q: float) -> None:
        self._bars = Bars.of(score)
        end_q = max(self._bars.lines_q[-1], cue_q[-1] + 1)
        knots_q = np.append(cue_q, end_q)
        own_s = take.tempo.seconds(knots_q)
        self._timing = Timing(score.tempo.seconds(knots_q), own_s)
        self._cue_s: list[float] = own_s.tolist()  # with the end as one more
        self._n_cues = len(cue_q)
        self._lines_s: list[float] = take.tempo.seconds(self._bars.lines_q - TOLERANCE_Q).tolist()
        self._take = take
        self._beat_q = self._bars.beat_q
        written = np.zeros(len(take.notes), int)
        written[played_notes(score, take)] = np.arange(len(score.notes))
        self._hands = Hands(take, score.with_tempo(take.tempo).notes[written], cue_q)
        self._trail = Trail(score, take.tempo)

        self._start_s = float(take.tempo.seconds(start_q))
        self._next_cue = int(np.searchsorted(cue_q, start_q - TOLERANCE_Q))
        self._has_begun = False
        self._line = Line(self._start_s, 0.0, 1.0)
        self._haste = self._line  # what is overdue comes no sooner than this
        self._place_s = self._start_s
        self._louder = 0.0
        self._now_s = 0.0
        self._due_s = 0.0  # nothing happens before it
        self._is_waiting = False
        self._messages: list[Message] = []

    def hear(self, message: Message) -> None:
        self._go_on(message.time_s)
        self._answer(message)
        self._due_s = self._now_s

    def play(self, until_s: float) -> list[Message]:
        self._go_on(until_s)
        messages, self._messages = self._messages, []
        return messages

    @property
    def bar(self) -> int:
        return min(max(bisect_right(self._lines_s, self._place_s), 1), len(self._bars))

    @property
    def bpm(self) -> float:
        if self._is_waiting:
            return 0.0
        bar = self.bar - 1
        bar_s = self._timing.pace * (self._lines_s[bar + 1] - self._lines_s[bar])
        n_beats = np.diff(self._bars.lines_q[bar : bar + 2])[0] / self._beat_q[bar]
        return float(60 * n_beats / bar_s)

    @property
    def is_finished(self) -> bool:
        return self._next_cue == self._n_cues and self._hands.next_s == math.inf

    @abstractmethod
    def _answer(self, message: Message) -> None:
        """Act on what the leader has just done."""

    def _patience_s(self, due_s: float) -> float:
        """How long to wait for the next cue, which is expected at `due_s`."""
        return math.inf

    def _go_on(self, until_s: float) -> None:
        while self._due_s < until_s:
            self._now_s = self._due_s
            self._due_s = self._step()
        self._now_s = max(self._now_s, until_s)

    def _step(self) -> float:
        """Do one thing if it is due, and say when to look again."""
        hands = self._hands
        now_s = self._now_s
        cue_s = self._cue_s[self._next_cue] if self._next_cue < self._n_cues else math.inf
        own_s = min(cue_s, hands.next_s) if self._has_begun else self._start_s
        if own_s == math.inf:
            self._messages += hands.let_go(now_s)
            return math.inf
        due_s = max(self._line.at(own_s), self._haste.at(own_s))
        self._is_waiting = False
        if due_s > now_s:
            return due_s
        if own_s >= cue_s:
            return self._wait(due_s)
        if self._has_begun:
            self._move()
        else:
            self._go_to(own_s)
        return now_s

    def _move(self) -> None:
        hands = self._hands
        if (chord_s := hands.next_chord_s) is not None:
            self._trail.mark(chord_s, self._now_s)
            self._place_s = max(self._place_s, chord_s)
        self._messages += hands.move(self._now_s, self._louder)

    def _wait(self, due_s: float) -> float:
        now_s = self._now_s
        cue = self._next_cue
        patience_s = self._patience_s(due_s)
        if due_s + patience_s <= now_s:
            self._go_without(cue)
            return now_s
        self._is_waiting = patience_s == math.inf
        if now_s >= due_s + _LONGEST_HOLD_S:
            self._messages += self._hands.let_go(now_s)
            return due_s + patience_s
        return due_s + min(patience_s, _LONGEST_HOLD_S)

    def _go_without(self, cue: int) -> None:
        """Pass a cue that was not given, and get back into time."""
        self._set_out(cue, self._line.at(self._cue_s[cue]))
        self._haste = Line(self._cue_s[cue], self._now_s, self._line.pace / 2)

    def _meet(self, cue: int, time_s: float) -> None:
        """Go on from a cue that was given at `time_s`, after hurrying through what is overdue."""
        own_s = self._cue_s[cue]
        if not self._has_begun:
            self._go_to(own_s)
        self._set_out(cue, time_s)
        overdue_s = max(own_s - self._hands.next_strike_s, 0.0)
        pace = min(_HASTE * self._line.pace, _CATCHING_UP_S / max(overdue_s, 1e-3))
        self._haste = Line(own_s - overdue_s, self._now_s, pace)
        if not overdue_s:
            self._trail.mark(own_s, time_s)

    def _set_out(self, cue: int, time_s: float) -> None:
        own_s, next_s = self._cue_s[cue : cue + 2]
        self._line = Line(own_s, time_s, self._timing.expected_s(cue, cue + 1) / (next_s - own_s))
        self._next_cue = cue + 1
        self._place_s = own_s
        self._is_waiting = False

    def _go_to(self, own_s: float) -> None:
        self._messages += self._hands.go_to(own_s, self._now_s, self._louder)
        self._trail.jump(own_s, self._now_s)
        self._place_s = own_s
        self._has_begun = True


def bar_start_q(score: Music, bar: int) -> float:
    lines_q = Bars.of(score).lines_q
    if not len(score.notes):
        raise ScoreperfError(f"{score.source}: has no notes")
    if not 1 <= bar < len(lines_q):
        raise ScoreperfError(f"{score.source}: has bars 1 to {len(lines_q) - 1}, not {bar}")
    return float(lines_q[bar - 1])


def pauses_q(score: Music) -> Floats:
    """[P, 2], where each fermata or caesura starts and stops."""
    pauses = [(span.start_q, span.stop_q) for span in score.spans if span.kind == "pause"]
    return np.array(pauses).reshape(-1, 2)


def are_paused(score: Music, cue_q: Floats) -> np.ndarray:
    """For each cue [K], whether a pause lies on the way to it from the one before."""
    start_q, stop_q = pauses_q(score).T
    before_q = np.append(-np.inf, cue_q[:-1])[:, None]
    overlaps = (start_q < cue_q[:, None] - TOLERANCE_Q) & (stop_q > before_q + TOLERANCE_Q)
    return overlaps.any(1)
