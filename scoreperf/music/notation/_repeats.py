"""The order in which bars are played."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from scoreperf.music._limits import MAX_NOTES, MAX_PLAYED_BARS, check_limit
from scoreperf.music.notation._jumps import Jump, find_jumps
from scoreperf.music.notation._sheet import Bar, Route, Sheet

_LONGEST_VOLTA_BARS = 16
_STEPS_A_BAR = 20  # passing over a volta takes steps and plays nothing


@dataclass(eq=False)
class _Passage:
    """Bars that are repeated together, with their endings."""

    start: int
    n_passes: int = 1
    repeats_after_jump: bool = False


def playing_order(sheet: Sheet, repeats: bool) -> list[int]:
    """Indices of bars, through repeats, voltas, jumps and the routes that the score spells out.

    After a jump, and throughout if not `repeats`, a repeated passage is played once, with its last
    ending.
    """
    bars = sheet.bars
    _mend_voltas(bars)
    jumps = find_jumps(bars)
    passages = _passages(bars, {i for j in jumps.values() for i in (j.origin + 1, j.resume)})
    order: list[int] = []
    passes: Counter[_Passage] = Counter()
    visits: Counter[int] = Counter()
    taken: set[int] = set()
    jump: Jump | None = None  # the one being followed
    index = n_notes = n_steps = 0
    while index < len(bars):
        bar = bars[index]
        passage = passages[index]
        n_steps = n_steps + 1
        check_limit(max(len(order), n_steps / _STEPS_A_BAR), MAX_PLAYED_BARS, "bars after repeats")
        if route := sheet.routes.get(index):
            order += route.order if repeats else _without_repeats(route, bars)
            index = route.stop
            continue
        repeating = repeats and (not jump or jump.with_repeats or passage.repeats_after_jump)
        this_pass = passes[passage] + 1 if repeating else passage.n_passes
        if jump and not repeating and jump.leave is not None and passages[jump.leave] is passage:
            this_pass = max(bars[jump.leave].endings, default=this_pass)  # the ending with the Fine
        if bar.endings and this_pass not in bar.endings:
            index += 1
            continue
        order.append(index)
        visits[index] += 1
        n_notes += len(bar.notes)
        check_limit(n_notes, MAX_NOTES, "notes after repeats")
        is_last_time = this_pass >= passage.n_passes or bool(bar.endings)
        if bar.plays and repeating and this_pass < passage.n_passes:
            passes[passage] += 1
            index = passage.start
        elif jump and index == jump.leave and is_last_time:
            index = jump.resume
            jump = None
            passes.clear()
        elif (due := jumps.get(index)) and (
            visits[index] in due.times
            if due.times and repeats
            else is_last_time and index not in taken
        ):
            taken.add(index)
            index = due.target
            jump = due
            passes.clear()
        else:
            jump = None if jump and index >= jump.origin else jump
            index += 1
    check_limit(len(order), MAX_PLAYED_BARS, "bars after repeats")
    check_limit(sum(len(bars[i].notes) for i in order), MAX_NOTES, "notes after repeats")
    return order


def _brackets(bars: list[Bar]) -> list[range]:
    runs = groupby(range(len(bars)), key=lambda index: bars[index].endings)
    indices = (list(run) for endings, run in runs if endings)
    return [range(run[0], run[-1] + 1) for run in indices]


def _mend_voltas(bars: list[Bar]) -> None:
    """Make each bracket cover its ending, and no more."""
    for bracket in _brackets(bars):
        endings = bars[bracket.start].endings
        last = bracket[-1]
        # A later ending that opens the next repeat is part of that, on every pass.
        opening = next((i for i in bracket if bars[i].opens_repeat and 1 not in endings), None)
        if opening is not None:
            for index in range(opening, bracket.stop):
                bars[index].endings = frozenset()
        elif not bars[last].plays:
            _lengthen(bars, last, endings)
    brackets = _brackets(bars)
    for before, bracket in zip([None, *brackets], brackets, strict=False):
        endings = bars[bracket.start].endings
        previous = bars[bracket.start - 1]
        if 1 in endings:
            continue
        if before and before.stop == bracket.start and previous.endings:
            # The repeat sign between two endings goes without saying.
            leads_on = any(bars[i].has("da-capo", "dal-segno", "fine") for i in (*before, *bracket))
            if not leads_on and not any(bars[i].plays for i in before):
                previous.plays = 2
        else:  # there is no first ending for it to replace
            for index in bracket:
                bars[index].endings = frozenset()


def _lengthen(bars: list[Bar], last: int, endings: frozenset[int]) -> None:
    """A bracket is often drawn over only the first bar of an ending that runs to a repeat sign."""
    for index in range(last + 1, min(last + _LONGEST_VOLTA_BARS, len(bars))):
        bar = bars[index]
        if bar.endings or bar.opens_repeat or bar.opens_movement:
            return
        following = bars[index + 1].endings if index + 1 < len(bars) else frozenset()
        has_next = max(endings) + 1 in following
        if has_next or (bar.plays and 1 in endings):
            for covered in bars[last + 1 : index + 1]:
                covered.endings = endings
        if has_next or bar.plays:
            return


def _passages(bars: list[Bar], after_jumps: set[int]) -> list[_Passage]:
    """The passage of each bar. No repeat reaches back over a jump or the start of a coda."""
    passages: list[_Passage] = []
    for index, bar in enumerate(bars):
        before = bars[index - 1]
        goes_on = bar.endings == before.endings or 1 not in bar.endings
        is_ending = index and bar.endings and before.endings and goes_on
        is_new = (
            bar.opens_repeat
            or before.plays
            or before.endings
            or (index in after_jumps and not bar.endings)
        )
        is_fresh = not index or bar.opens_movement or (is_new and not is_ending)
        passage = _Passage(index) if is_fresh else passages[-1]
        passages.append(passage)
        passage.repeats_after_jump |= bar.repeats_after_jump
        if bar.endings:
            # A first ending alone still implies one more pass, which leaves it out.
            implied = bool(bar.plays) and bar.endings == set(range(1, max(bar.endings) + 1))
            passage.n_passes = max(passage.n_passes, max(bar.endings) + implied)
        else:
            passage.n_passes = max(passage.n_passes, bar.plays)
    return passages


def _without_repeats(route: Route, bars: list[Bar]) -> list[int]:
    """Of a passage that the route plays again at once, only the last time; a da capo stays."""
    if route.without_repeats is not None:
        return route.without_repeats
    kept: list[int] = []
    positions: dict[int, int] = {}
    for step, index in enumerate(route.order):
        if kept and index <= kept[-1] and positions.get(index, len(kept)) < len(kept):
            passage = kept[positions[index] :]
            last = bars[kept[-1]]
            is_signed = (last.plays or last.endings) and not last.has("da-capo", "dal-segno")
            is_simple = not any(bars[i].plays for i in passage[:-1])
            if (is_signed and is_simple) or route.order[step : step + len(passage)] == passage:
                del kept[positions[index] :]
        positions[index] = len(kept)
        kept.append(index)
    return kept
