"""From dynamics and hairpins to each staff's written level."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from itertools import groupby

import numpy as np

from scoreperf.music._marks import Sign, Span
from scoreperf.music._types import Floats
from scoreperf.music.notation._hands import Hands, Staff
from scoreperf.music.notation._sheet import SAME_PLACE_Q, Mark, MarkKind, WrittenNote
from scoreperf.music.notation._timeline import Timeline

# The order in which marks at one place take effect.
_KINDS: tuple[MarkKind, ...] = ("recall", "movement", "level-step", "level", "hairpin")
_PLAIN_VELOCITY = 64.0
_HAIRPIN_STEP = 16.0
_MOST_DRIFT = 24.0  # from the last dynamic, by hairpins that have no goal
_DRIFT_RANGE = (24.0, 116.0)
_NEAR_Q = 1.0  # dynamics as near as this on two staves are each for their own
_ENTRY_Q = 8.0  # and so is one with which a staff enters, this soon after the other's
_OPEN_HAIRPIN_Q = 8.0  # how long a cresc. lasts if it has no goal
_GOAL_AFTER_LINE_Q = 4.0
_GOAL_AFTER_WORD_Q = 64.0
_GOAL_IF_GRADUAL_Q = 256.0
_JUST_BEFORE_Q = 1e-4


class Dynamics:
    """The levels of all staves. Making it puts sforzando and tenuto signs on the notes."""

    def __init__(self, timeline: Timeline, notes: list[WrittenNote], hands: Hands) -> None:
        self._hands = hands
        self._chords: dict[Staff, dict[float, list[WrittenNote]]] = defaultdict(dict)
        for note in notes:
            if not note.grace:
                self._chords[Staff(note.part, note.staff)].setdefault(
                    round(note.at_q, 6), []
                ).append(note)
        self._onsets_q = {staff: sorted(self._chords[staff]) for staff in hands.staves}
        self._curves: dict[Staff, _Curve] = {}
        self.struck: dict[WrittenNote, float] = {}  # the velocity that a sforzando asks for
        marks = timeline.of_kind(*_KINDS, "sudden", "tenuto")
        self.is_printed = any(mark.kind in ("level", "level-step", "hairpin") for mark in marks)
        by_group = defaultdict(list)
        for mark in marks:
            by_group[None if mark.part is None else hands.group(mark.part)].append(mark)
        marked = [hands.group(m.part) for m in marks if m.kind == "level" and m.part is not None]
        for staff in hands.staves:
            # A part with no dynamics of its own follows the first that has some.
            group = hands.group(staff.part)
            groups = {None, group} if group in marked or not marked else {None, group, marked[0]}
            heard = self._heard_by(staff, [mark for g in groups for mark in by_group[g]])
            self._curves[staff] = _Curve([mark for mark in heard if mark.kind in _KINDS])
            self._sign(staff, [mark for mark in heard if mark.kind not in _KINDS])

    def level(self, staff: Staff, at_q: Floats) -> Floats:
        """The written velocity [N] at positions [N]."""
        where_q, levels = np.array(self._curves[staff].points).T
        return np.interp(at_q, where_q, levels)

    def spans(self) -> list[Span]:
        return [
            Span("hairpin", mark.at_q, stop_q, mark.value, self._hands.hand(staff), mark.text)
            for staff, curve in self._curves.items()
            for mark, stop_q in curve.hairpins
        ]

    def _heard_by(self, staff: Staff, marks: list[Mark]) -> list[Mark]:
        """Its own marks, and those of other staves that it has no answer to."""
        marks.sort(key=lambda mark: (mark.at_q, mark.part or 0))

        def is_on_staff(mark: Mark) -> bool:
            return mark.part is None or (
                mark.part == staff.part and mark.staff in (0, staff.number)
            )

        answers_q: dict[str, list[float]] = defaultdict(list)
        for mark in filter(is_on_staff, marks):
            answers_q[mark.kind.removesuffix("-step")].append(mark.at_q)
        return [
            mark for mark in marks if is_on_staff(mark) or not self._is_answered(mark, answers_q)
        ]

    def _is_answered(self, mark: Mark, answers_q: dict[str, list[float]]) -> bool:
        if mark.kind == "tenuto":
            return True
        if mark.kind == "sudden":
            return any(_any_in(answers_q[k], mark.at_q, mark.at_q) for k in ("sudden", "level"))
        places_q = answers_q[mark.kind.removesuffix("-step")]
        if _any_in(places_q, mark.at_q - _NEAR_Q, mark.at_q + _NEAR_Q):
            return True
        index = bisect_left(places_q, mark.at_q)
        last_q = places_q[max(index - 1, 0) : index]
        if mark.kind == "hairpin" or not last_q or mark.at_q - last_q[0] > _ENTRY_Q:
            return False
        onsets_q = self._onsets_q.get(Staff(mark.part or 0, mark.staff or 1), [last_q[0]])
        return not _any_in(onsets_q, last_q[0], mark.at_q - _NEAR_Q)

    def _sign(self, staff: Staff, marks: list[Mark]) -> None:
        for mark in marks:
            # One that stands beside all notes is for the next, if that is on its own staff.
            is_its_staff = (mark.part, mark.staff or 1) == staff
            reach_q = 0.25 * is_its_staff + SAME_PLACE_Q
            index = bisect_left(self._onsets_q[staff], mark.at_q - SAME_PLACE_Q)
            for at_q in self._onsets_q[staff][index : index + 1]:
                for note in self._chords[staff][at_q] if at_q <= mark.at_q + reach_q else ():
                    note.signs |= Sign.TENUTO if mark.kind == "tenuto" else Sign.SFORZANDO
                    if mark.kind == "sudden":
                        self.struck[note] = mark.value


def _any_in(places_q: list[float], first_q: float, last_q: float) -> bool:
    first = bisect_left(places_q, first_q - SAME_PLACE_Q)
    return first < bisect_right(places_q, last_q + SAME_PLACE_Q)


class _Curve:
    """One staff's level, as points to draw lines through."""

    def __init__(self, marks: list[Mark]) -> None:
        self.points = [(-1.0, _PLAIN_VELOCITY)]
        self.hairpins: list[tuple[Mark, float]] = []  # each with its end
        self._written = _PLAIN_VELOCITY
        marks = sorted(marks, key=lambda mark: (mark.at_q, _KINDS.index(mark.kind)))
        # Hairpins of one direction with nothing between them are one climb.
        runs = [
            list(run)
            for _, run in groupby(marks, key=lambda m: m.value if m.kind == "hairpin" else id(m))
        ]
        for index, run in enumerate(runs):
            if run[0].kind == "hairpin":
                self._climb(run, [later[0] for later in runs[index + 1 : index + 3]])
            else:
                self._set(run[0])

    @property
    def _level(self) -> float:
        return self.points[-1][1]

    def _reach(self, at_q: float, level: float) -> None:
        self.points.append((max(at_q, self.points[-1][0]), level))

    def _value(self, mark: Mark) -> float:
        if mark.kind == "recall":
            index = bisect_right(self.points, (mark.value - 3 * _JUST_BEFORE_Q, 0))
            return self.points[max(index - 1, 0)][1]
        if mark.kind == "level-step":
            return self._bounded(self._level + mark.value)
        if mark.kind == "movement":
            return _PLAIN_VELOCITY if mark.value else self._level
        return mark.value

    def _bounded(self, level: float) -> float:
        return min(max(level, min(self._level, _DRIFT_RANGE[0])), max(self._level, _DRIFT_RANGE[1]))

    def _set(self, mark: Mark) -> None:
        self._written = self._value(mark)
        self._reach(mark.at_q - 2 * _JUST_BEFORE_Q, self._level)
        self._reach(mark.at_q - _JUST_BEFORE_Q, self._written)

    def _climb(self, run: list[Mark], ahead: list[Mark]) -> None:
        direction = run[0].value
        next_q = ahead[0].at_q if ahead else np.inf
        # At a jump back, the goal is the dynamic that the music returns to.
        goals = [m for m in ahead if m.at_q == next_q and m.kind in ("level", "level-step")]
        goal = self._value(goals[-1]) if goals else self._level
        first = len(run)  # of those that lead to the goal
        if (goal - self._level) * direction > 0:
            reached_q = next_q
            for index in reversed(range(len(run))):
                if reached_q - run[index].at_q - run[index].length_q <= _reach_q(run[index]):
                    first = index
                    reached_q = run[index].at_q
        for mark, following in zip(run[:first], [*run[1:], None], strict=False):
            stop_q = mark.at_q + (mark.length_q or _OPEN_HAIRPIN_Q * (1 + mark.is_gradual))
            stop_q = min(stop_q, following.at_q if following else next_q)
            low = self._written - _MOST_DRIFT
            high = self._written + _MOST_DRIFT
            level = min(max(self._level + direction * _HAIRPIN_STEP, low), high)
            if first < len(run):  # leave some of the way for those that follow
                level = self._level + direction * min(_HAIRPIN_STEP, abs(goal - self._level) / 2)
            self._slide([(mark, stop_q)], self._bounded(level))
        stretches: list[tuple[Mark, float]] = []
        for mark in run[first:]:
            is_open = mark.text or not mark.length_q
            stretches.append((mark, next_q if is_open else min(mark.at_q + mark.length_q, next_q)))
        self._slide(stretches, goal)

    def _slide(self, stretches: list[tuple[Mark, float]], goal: float) -> None:
        """Move to the goal at one rate, while any of the hairpins lasts."""
        lasting: list[list[float]] = []
        for mark, stop_q in stretches:
            self.hairpins += [(mark, stop_q)] * (stop_q > mark.at_q)
            if lasting and mark.at_q <= lasting[-1][1]:
                lasting[-1][1] = max(lasting[-1][1], stop_q)
            elif stop_q > mark.at_q:
                lasting.append([mark.at_q, stop_q])
        rate = (goal - self._level) / (sum(stop - start for start, stop in lasting) or 1)
        for start_q, stop_q in lasting:
            self._reach(start_q, self._level)
            self._reach(stop_q - 4 * _JUST_BEFORE_Q, self._level + rate * (stop_q - start_q))


def _reach_q(hairpin: Mark) -> float:
    """How far after its end its goal may stand."""
    if hairpin.is_gradual:
        return _GOAL_IF_GRADUAL_Q
    return _GOAL_AFTER_WORD_Q if hairpin.text or not hairpin.length_q else _GOAL_AFTER_LINE_Q
