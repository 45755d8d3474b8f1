"""A sheet's bars laid end to end as they are played, with their notes and marks."""

from bisect import bisect_right
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

from scoreperf.music._limits import MAX_NOTES, MAX_QUARTERS, check_limit
from scoreperf.music._marks import Sign, Span, SpanKind
from scoreperf.music.notation._repeats import playing_order
from scoreperf.music.notation._sheet import (
    LAST_TIME,
    SAME_PLACE_Q,
    Bar,
    Mark,
    MarkKind,
    Sheet,
    WrittenNote,
    beat_q,
    full_bar_q,
)

_BETWEEN_MOVEMENTS_Q = 2.0
# Written at the very end of a bar, these belong to the next.
_LOOKING_AHEAD = {
    "segno", "bpm", "beats-a-minute", "tempo-word", "tempo-hint", "tempo-step", "modulation",
    "same-beat", "a-tempo", "tempo-primo", "tempo-number", "trio", "swing",
}  # fmt: skip


@dataclass
class Timeline:
    """Positions count from the start of the music.

    Attributes:
        order: The index in the sheet of each bar played.
        starts_q: Where each of them starts, and the last ends.
        marks: In order of position.
    """

    order: list[int]
    bars: list[Bar]
    starts_q: list[float]
    notes: list[WrittenNote]
    marks: list[Mark]

    @property
    def end_q(self) -> float:
        return self.starts_q[-1]

    def bar_at(self, at_q: float) -> Bar:
        index = bisect_right(self.starts_q, at_q + SAME_PLACE_Q) - 1
        return self.bars[min(index, len(self.bars) - 1)]

    def of_kind(self, *kinds: MarkKind) -> list[Mark]:
        return [mark for mark in self.marks if mark.kind in kinds]

    def settings(self, kind: MarkKind, off: float = 0.0) -> list[Mark]:
        """A switch's marks, with one more where a jump back or a new movement changes it."""
        settings = [Mark(0.0, kind, off)]
        for mark in self.of_kind(kind, "recall", "movement"):
            if mark.kind == "recall":
                index = bisect_right(settings, mark.value - SAME_PLACE_Q, key=lambda m: m.at_q)
                mark = replace(settings[max(index - 1, 0)], at_q=mark.at_q)
            elif mark.kind == "movement":
                mark = Mark(mark.at_q, kind, off)
            if settings[-1].at_q == mark.at_q and len(settings) > 1:
                settings.pop()
            if (mark.value, mark.length_q) != (settings[-1].value, settings[-1].length_q):
                settings.append(mark)
        return settings[1:]

    def spans_on(self, kind: MarkKind, name: SpanKind, off: float = 0.0) -> list[Span]:
        """Where a switch is on."""
        settings = [*self.settings(kind, off), Mark(self.end_q, kind, off)]
        return [
            Span(name, mark.at_q, following.at_q, float(mark.value), text=mark.text)
            for mark, following in pairwise(settings)
            if mark.value != off and following.at_q > mark.at_q
        ]

    def sections(self) -> list[Span]:
        starts = zip(pairwise(self.order), pairwise(self.bars), self.starts_q[1:], strict=False)
        return [
            Span("section", at_q, at_q)
            for (last, index), (before, bar), at_q in starts
            if index != last + 1
            or (before.line or before.plays or bar.opens_repeat or bar.opens_movement)
        ]


def settle_bars(bars: list[Bar]) -> list[float]:
    """Give every bar its meter, key and length, and its marks theirs. Returns the bars' starts."""
    meter = (4, 4)
    key = None
    for bar in bars:
        meter = bar.meter = bar.meter or meter
        key = bar.key = bar.key or key
        bar.length_q = bar.length_q or full_bar_q(meter)
    starts_q = list(accumulate((bar.length_q for bar in bars), initial=0.0))
    check_limit(starts_q[-1], MAX_QUARTERS, "quarter notes")
    for index, bar in enumerate(bars):
        for mark in bar.marks:
            mark.at_q = min(mark.at_q, bar.length_q)
            if mark.until:
                last = min(mark.until.bar, len(bars) - 1)
                stop_q = starts_q[last] + min(mark.until.at_q, bars[last].length_q)
                mark.length_q = max(stop_q - starts_q[index] - mark.at_q, SAME_PLACE_Q)
    for bar, following in pairwise(bars):
        # A silence at a barline is not made again when a repeat returns there.
        for mark in [m for m in following.marks if m.kind == "break" and m.at_q <= 0]:
            following.marks.remove(mark)
            bar.marks.append(replace(mark, at_q=bar.length_q))
        is_late = [
            m.kind in _LOOKING_AHEAD and m.at_q > bar.length_q - SAME_PLACE_Q for m in bar.marks
        ]
        if any(is_late) and not bar.has("dal-segno"):
            marks = list(zip(bar.marks, is_late, strict=True))
            following.marks[:0] = [replace(mark, at_q=0.0) for mark, late in marks if late]
            bar.marks = [mark for mark, late in marks if not late]
    return starts_q


def lay_out(sheet: Sheet, repeats: bool) -> Timeline:
    order = playing_order(sheet, repeats)
    bars = [sheet.bars[index] for index in order]
    starts_q = [round(q, 9) for q in accumulate((bar.length_q for bar in bars), initial=0.0)]
    check_limit(starts_q[-1], MAX_QUARTERS, "quarter notes")
    check_limit(sum(len(bar.marks) for bar in bars), 2 * MAX_NOTES, "marks after repeats")
    timeline = Timeline(order, bars, starts_q, [], [])
    visits = _visits_left_out(sheet, order) if not repeats else Counter()
    last_visits = visits + Counter(order)
    first_q: dict[int, float] = {}
    for played, (index, bar, start_q) in enumerate(zip(order, bars, starts_q, strict=False)):
        visits[index] += 1
        this_time = {visits[index], *[LAST_TIME] * (visits[index] == last_visits[index])}
        is_return = index in first_q and order[played - 1] >= index
        if is_return:
            timeline.marks.append(Mark(round(start_q, 6), "recall", first_q[index]))
        if played and bar.opens_movement and not bar.has("trio"):
            is_sure = bar.opens_movement == "surely"
            timeline.marks.append(Mark(round(start_q, 6), "movement", is_sure))
            if is_sure and not is_return:
                timeline.marks.append(Mark(round(start_q, 6), "break", _BETWEEN_MOVEMENTS_Q))
        first_q.setdefault(index, start_q)
        for note in bar.notes:
            if not note.times or this_time & note.times:
                timeline.notes.append(note := note.moved(played, start_q + note.at_q))
                note.tie_start &= not note.tie_times or visits[index] in note.tie_times
                note.pitch += note.shift if this_time & note.shift_times else 0
                if note.signs and Sign.FERMATA in note.signs:
                    timeline.marks.append(Mark(note.at_q, "fermata", length_q=note.length_q))
        timeline.marks += [
            _placed(mark, start_q, bar, bars[max(played - 1, 0)])
            for mark in bar.marks
            if not mark.times or this_time & mark.times
        ]
    timeline.marks.sort(key=lambda mark: (mark.at_q, mark.kind not in ("recall", "movement")))
    _swing(timeline)
    return timeline


def _visits_left_out(sheet: Sheet, order: list[int]) -> Counter[int]:
    """Without repeats a bar is played as on its last pass, like the endings."""
    if not any(any(n.times for n in b.notes) or any(m.times for m in b.marks) for b in sheet.bars):
        return Counter()
    return Counter(playing_order(sheet, True)) - Counter(order)


def _placed(mark: Mark, start_q: float, bar: Bar, before: Bar) -> Mark:
    """At its position in the music, with any tempo counted in quarter notes."""
    mark = replace(mark, at_q=round(start_q + mark.at_q, 6))
    if mark.kind in ("tempo-word", "tempo-hint"):
        # A tempo word speaks of the beat, though players take long beats slower than it says.
        mark.value *= beat_q(bar.meter) ** 0.5
    elif mark.kind == "beats-a-minute":
        mark.kind = "bpm"
        mark.value = mark.value * beat_q(bar.meter)
    elif mark.kind == "same-beat" and not bar.has("modulation"):
        mark.kind = "modulation"
        mark.value = beat_q(bar.meter) / beat_q(before.meter)
    return mark


def _swing(timeline: Timeline) -> None:
    """Delay the middle of each pair, in the voices that do not divide that pair further."""
    settings = timeline.settings("swing", off=0.5)
    if not settings:
        return
    ends = defaultdict(list)
    for note in timeline.notes:
        index = bisect_right(settings, note.at_q + SAME_PLACE_Q, key=lambda mark: mark.at_q) - 1
        bar = timeline.bars[note.bar]
        swing = settings[index]
        if index < 0 or swing.value == 0.5 or beat_q(bar.meter) % (1.5 * swing.length_q) == 0:
            continue
        origin_q = timeline.starts_q[note.bar]
        if not note.bar or timeline.bars[note.bar - 1].length_q < full_bar_q(bar.meter):
            origin_q += min(bar.length_q - full_bar_q(bar.meter), 0)  # a pickup
        for is_start, at_q in ((True, note.at_q), (False, note.at_q + note.length_q)):
            pair, phase = divmod(round((at_q - origin_q) / swing.length_q, 3), 1)
            delay_q = (swing.value - 0.5) * swing.length_q
            if phase:
                ends[note.part, note.voice, note.bar, pair].append((note, is_start, phase, delay_q))
    for group in ends.values():
        if all(phase == 0.5 for _, _, phase, _ in group):
            for note, is_start, _, delay_q in group:
                note.at_q += delay_q * is_start
                note.length_q += -delay_q if is_start else delay_q
