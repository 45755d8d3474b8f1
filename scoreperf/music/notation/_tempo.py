"""From the marks of a timeline to its tempo map."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scoreperf.music._marks import Span
from scoreperf.music._midi_in import DEFAULT_BPM
from scoreperf.music._types import TempoMap
from scoreperf.music.notation._pauses import FERMATA_FACTOR, find_holds, with_breaks, with_holds
from scoreperf.music.notation._sheet import SAME_PLACE_Q, Mark, MarkKind
from scoreperf.music.notation._timeline import Timeline

# The order in which marks at one place take effect.
_CHANGES: tuple[MarkKind, ...] = (
    "recall", "movement", "end-ramp", "a-tempo", "tempo-primo", "modulation", "tempo-hint",
    "tempo-word", "tempo-step", "bpm", "tempo-number", "tempo-ramp",
)  # fmt: skip
_SETTINGS = ("bpm", "tempo-word", "tempo-hint")
_RETURNS = ("a-tempo", "tempo-primo", "tempo-number", "end-ramp", "movement")
_OPENING_Q = 8.0  # a pickup often comes before the first mark
_OPEN_RAMP_Q = 8.0  # how long a rit. lasts if nothing ends it
# How far a ramp looks for its end.
_NEAR_Q = 16.0
_FAR_Q = 32.0
_GRADUAL_Q = 128.0

_RAMP_STEP_Q = 0.5
_NEXT_STEP_Q = 4.0  # how soon the next of the metronome marks comes that spell out a ramp
_SHORTEST_TEMPO_Q = 4.0  # to be counted for "Tempo II"
_SAME_TEMPO_SHARE = 0.03
_BPM_RANGE = (8.0, 1000.0)
_DRIFT_RANGE = (0.5, 2.0)  # of the main tempo, however many words add up


class Tempo(NamedTuple):
    """A timeline's tempo.

    Attributes:
        silences_s: By position, how long before it the notes that end there stop.
        unread: The marks that name a tempo which the music has not had.
    """

    map: TempoMap
    is_given: bool
    spans: list[Span]
    silences_s: dict[float, float]
    unread: list[Mark]


def written_tempo(timeline: Timeline) -> Tempo:
    changes = _changes(timeline)
    holds = find_holds(timeline.of_kind("fermata"))
    conductor = _Conductor(changes, [stop_q for _, stop_q in holds], timeline.end_q)
    start_q, bpm = np.array(sorted(dict(conductor.bpm_from).items())).T
    tempo = with_holds(TempoMap(start_q, 60 / bpm.clip(*_BPM_RANGE)), holds)
    tempo, breaks = with_breaks(tempo, timeline)
    spans = [Span("pause", start, stop, FERMATA_FACTOR) for start, stop in holds]
    spans += [Span("pause", start, stop) for start, stop, _ in breaks]
    return Tempo(
        tempo,
        any(mark.kind in _SETTINGS for mark in changes),
        conductor.spans + conductor.free_spans() + spans,
        {round(stop_q, 4): silence_s for _, stop_q, silence_s in breaks},
        conductor.unread,
    )


def _changes(timeline: Timeline) -> list[Mark]:
    """One of each kind at a place, without the words that a metronome mark says better."""
    marks = [
        mark
        for mark in timeline.of_kind(*_CHANGES)
        if mark.value > 0 or mark.kind in ("recall", *_RETURNS)
    ]
    exact = [mark for mark in marks if mark.kind == "bpm"]
    steady = [mark for mark in marks if mark.kind in ("bpm", "tempo-word")]
    openings_q = {0.0, *(mark.at_q for mark in marks if mark.kind == "movement")}
    stated: dict[float, float] = {}  # what a tempo word has meant before
    kept = {}
    for mark in marks:
        if mark.kind == "tempo-word":
            if near := _within(exact, mark.at_q - 4, mark.at_q + 4):
                nearest = min(near, key=lambda m: abs(m.at_q - mark.at_q))
                stated[mark.value] = nearest.value
                nearest.is_heading = True
                continue
            mark.is_stated = mark.value in stated
            mark.value = stated.get(mark.value, mark.value)
        elif mark.kind == "tempo-hint":
            if mark.at_q not in openings_q or _within(
                steady, mark.at_q - 1, mark.at_q + _OPENING_Q
            ):
                continue
        elif mark.kind == "tempo-step" and mark.times:
            mark.at_q += SAME_PLACE_Q  # "slower 2nd time" follows the tempo that both passes have
        elif mark.kind == "tempo-step" and _within(steady, mark.at_q - 1, mark.at_q + 1):
            continue
        elif mark.kind == "movement":
            stated.clear()
        kept[mark.at_q, _CHANGES.index(mark.kind)] = mark
    return [kept[key] for key in sorted(kept)]


def _within(marks: list[Mark], after_q: float, until_q: float) -> list[Mark]:
    first, stop = (bisect_right(marks, q, key=lambda mark: mark.at_q) for q in (after_q, until_q))
    return marks[first:stop]


class _Guess(NamedTuple):
    """What a tempo rests on where no number gives it: words and the bpm taken for them, or none."""

    bpm: float = 0.0
    text: str = ""


class _State(NamedTuple):
    """In quarter notes a minute: the last tempo set, and that with any meno or più mosso."""

    main: float
    base: float
    guess: _Guess | None = None


def _set_by(mark: Mark) -> _State:
    bpm = float(np.clip(mark.value, *_BPM_RANGE))
    is_exact = mark.kind == "bpm" or mark.is_stated
    return _State(bpm, bpm, None if is_exact else _Guess(bpm, mark.text))


class _Conductor:
    """Follows the changes in order, and notes the tempo from each position on."""

    def __init__(self, changes: list[Mark], hold_ends_q: list[float], end_q: float) -> None:
        self._changes = changes
        self._hold_ends_q = hold_ends_q
        self._end_q = end_q
        self._first = self._opening(0.0) or _State(DEFAULT_BPM, DEFAULT_BPM, _Guess())
        self._state = self._first
        self._history = [(-1.0, self._state)]
        self._ramp: tuple[Mark, _State] | None = None  # that an "a tempo" would undo
        self._steps: set[int] = set()  # the changes that spell out a ramp
        self._returned_q = -1.0
        self._tempi = {1: self._first}  # of this movement, by number
        self.unread: list[Mark] = []
        self.bpm_from = [(0.0, self._first.base)]
        self.spans: list[Span] = []
        for index, mark in enumerate(changes):
            while self.bpm_from[-1][0] > mark.at_q:
                self.bpm_from.pop()
            if mark.kind == "tempo-ramp":
                self._follow_ramp(mark, index)
                continue
            before = self._state
            self._state = self._after(mark, index)
            self._count_tempo(mark, index)
            self._history.append((mark.at_q, self._state))
            if mark.kind == "tempo-step" and mark.length_q:
                self._slide(mark.at_q, mark.at_q + mark.length_q, before.base, self._state.base)
            else:
                self.bpm_from.append((mark.at_q, self._state.base))

    def free_spans(self) -> list[Span]:
        """Where no number gives the main tempo. No span reaches into another movement."""
        movements_q = {m.at_q for m in self._changes if m.kind == "movement" and m.value}
        guesses = {max(at_q, 0.0): state.guess for at_q, state in self._history}
        starts: list[tuple[float, _Guess | None]] = []
        for at_q, guess in guesses.items():
            if not starts or guess != starts[-1][1] or at_q in movements_q:
                starts.append((at_q, guess))
        return [
            Span("free-tempo", start_q, stop_q, guess.bpm, text=guess.text)
            for (start_q, guess), (stop_q, _) in pairwise([*starts, (self._end_q, None)])
            if guess is not None and stop_q > start_q
        ]

    def _opening(self, at_q: float) -> _State | None:
        near = _within(self._changes, at_q - SAME_PLACE_Q, at_q + _OPENING_Q)
        return next((_set_by(mark) for mark in near if mark.kind in _SETTINGS), None)

    def _after(self, mark: Mark, index: int) -> _State:
        main, base, guess = self._state
        ramp = self._ramp
        self._ramp = None
        if mark.kind == "recall":
            return self._state_before(mark.value)
        if mark.kind == "tempo-number":
            return self._numbered(mark, index)
        if mark.kind in ("a-tempo", "end-ramp"):
            self._returned_q = mark.at_q
            return (
                ramp[1] if ramp else _State(main, main if mark.kind == "a-tempo" else base, guess)
            )
        if mark.kind == "tempo-step":
            base = main if mark.at_q == self._returned_q else base
            return _State(main, _near(base * mark.value, main), guess)
        if mark.kind == "movement":
            self._first = self._opening(mark.at_q) or _State(
                main, main, _Guess() if mark.value else guess
            )
            self._tempi = {1: self._first}
        if mark.kind in ("movement", "tempo-primo"):
            return self._first
        if mark.kind == "modulation":
            bpm = float(np.clip(base * mark.value, *_BPM_RANGE))
            return _State(bpm, bpm, guess)
        if index in self._steps:
            self._ramp = ramp
        elif mark.kind == "bpm" and ramp and mark.at_q - ramp[0].at_q <= _NEAR_Q:
            # Metronome marks that spell out a rit. are undone with it.
            self._ramp = ramp if (mark.value - base) * (ramp[0].value - 1) > 0 else None
        return _set_by(mark)

    def _state_before(self, at_q: float) -> _State:
        index = bisect_left(self._history, at_q - SAME_PLACE_Q, key=lambda entry: entry[0])
        return self._history[index - 1][1]

    def _count_tempo(self, mark: Mark, index: int) -> None:
        """A new tempo that lasts gets the next number."""
        if mark.kind not in (*_SETTINGS, "tempo-step", "modulation") or index in self._steps:
            return
        ahead = _within(self._changes, mark.at_q, mark.at_q + _SHORTEST_TEMPO_Q - SAME_PLACE_Q)
        is_brief = mark.kind == "bpm" and any(later.kind == "bpm" for later in ahead)
        next_number = max(self._tempi) + 1
        ratios = (self._state.base / known.base for known in self._tempi.values())
        if (
            next_number <= 3
            and not is_brief
            and all(abs(r - 1) > _SAME_TEMPO_SHARE for r in ratios)
        ):
            self._tempi[next_number] = self._state

    def _numbered(self, mark: Mark, index: int) -> _State:
        """Tempo II is the tempo that is given with it, or else the second that the music had."""
        before = self._changes[index - 1]
        if index and before.at_q == mark.at_q and before.kind in (*_SETTINGS, "tempo-step"):
            self._tempi[int(mark.value)] = self._state
        elif mark.value not in self._tempi:
            self.unread.append(mark)
        return self._tempi.get(int(mark.value), self._state)

    def _written_steps(self, ramp: Mark, index: int) -> list[int]:
        """The metronome marks, by index, with which the file itself makes this ramp."""
        steps: list[int] = []
        at_q = ramp.at_q
        bpm = self._state.base
        reach_q = ramp.length_q + _NEAR_Q
        for later in range(index + 1, len(self._changes)):
            mark = self._changes[later]
            if mark.kind != "bpm" or mark.is_heading or mark.at_q - at_q > reach_q:
                break
            goes_on = (mark.value - bpm) * (ramp.value - 1) > 0
            # Before it sets out, a written ramp may hold or sway for a step.
            if not goes_on and (steps or mark.at_q - at_q > _NEXT_STEP_Q):
                break
            steps.append(later)
            at_q = mark.at_q
            bpm = mark.value
            reach_q = _OPEN_RAMP_Q if goes_on else _NEXT_STEP_Q
        has_moved = (bpm - self._state.base) * (ramp.value - 1) > 0
        return steps if has_moved else []

    def _follow_ramp(self, mark: Mark, index: int) -> None:
        """Metronome marks that spell a ramp out are played in its place."""
        before = self._state_before(mark.at_q)
        previous = self._changes[index - 1]
        is_stepped = index and previous.kind == "bpm" and previous.at_q == mark.at_q > 0
        has_set_out = (self._state.base - before.base) * (mark.value - 1) > 0
        starts_with_step = bool(is_stepped and has_set_out and not previous.is_heading)
        steps = self._written_steps(mark, index)
        if not (steps or starts_with_step):
            self._make_ramp(mark, index)
            return
        undone_to = before if starts_with_step else self._state
        goes_on = index - 1 in self._steps and mark.at_q - previous.at_q <= _NEXT_STEP_Q
        if self._ramp is None or not goes_on:
            self._ramp = mark, undone_to
        self._steps.update(steps)
        if not steps:
            return
        first = self._changes[steps[0]]
        last = self._changes[steps[-1]]
        if first.at_q - mark.at_q > _NEXT_STEP_Q or not (starts_with_step or steps[1:]):
            start = self.bpm_from[-1][1]
            goal = min(first.value, start * mark.value, key=lambda bpm: abs(bpm - start))
            self._slide(mark.at_q, first.at_q, start, goal)
        factor = last.value / undone_to.base
        self.spans.append(Span("tempo-ramp", mark.at_q, last.at_q, factor, text=mark.text))

    def _make_ramp(self, mark: Mark, index: int) -> None:
        following = next(iter(self._changes[index + 1 : index + 2]), Mark(self._end_q, "movement"))
        room_q = following.at_q - mark.at_q
        if following.kind == "tempo-ramp":
            reach_q = _NEAR_Q if (following.value > 1) == (mark.value > 1) else _OPEN_RAMP_Q
        else:
            reach_q = _FAR_Q if following.kind in _RETURNS or mark.value > 1 else _NEAR_Q
        is_held = room_q - mark.length_q <= (_GRADUAL_Q if mark.is_gradual else reach_q)
        length_q = min(mark.length_q or (room_q if is_held else self._open_q(mark)), room_q)
        start = self.bpm_from[-1][1]
        goal = _near(start * mark.value, self._state.base)
        self._slide(mark.at_q, mark.at_q + length_q, start, goal)
        if not is_held:
            self.bpm_from.append((mark.at_q + length_q, self._state.base))
        is_spelled_out = self._ramp and self._ramp[1] != self._state
        if not (is_spelled_out and self._ramp and mark.at_q - self._ramp[0].at_q <= _NEAR_Q):
            self._ramp = mark, self._state
        if length_q > 0:
            span = Span("tempo-ramp", mark.at_q, mark.at_q + length_q, goal / start, text=mark.text)
            self.spans.append(span)

    def _open_q(self, mark: Mark) -> float:
        """A ramp that nothing ends is over with the fermata that it leads to."""
        index = bisect_right(self._hold_ends_q, mark.at_q + SAME_PLACE_Q)
        lengths_q = [stop_q - mark.at_q for stop_q in self._hold_ends_q[index : index + 1]]
        open_q = _NEAR_Q if mark.is_gradual else _OPEN_RAMP_Q
        return next((length_q for length_q in lengths_q if length_q <= _NEAR_Q), open_q)

    def _slide(self, start_q: float, stop_q: float, start: float, goal: float) -> None:
        for step_q in np.arange(0, stop_q - start_q - 1e-6, _RAMP_STEP_Q).tolist():
            share = min((step_q + _RAMP_STEP_Q) / (stop_q - start_q), 1)
            self.bpm_from.append((start_q + step_q, start * (goal / start) ** share))


def _near(bpm: float, main: float) -> float:
    return min(max(bpm, _DRIFT_RANGE[0] * main), _DRIFT_RANGE[1] * main)
