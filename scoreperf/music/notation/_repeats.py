"""The order in which bars are played."""

from scoreperf.music._limits import MAX_NOTES, MAX_PLAYED_BARS, check_limit
from scoreperf.music.notation._sheet import Bar


def playing_order(bars: list[Bar], repeats: bool) -> list[int]:
    """Indices of bars, through repeats, voltas, da capo, dal segno, fine and coda.

    After a jump, and throughout if not `repeats`, a repeated passage is played once, with its last
    ending.
    """
    last_pass, codas = _last_passes(bars), [i for i, bar in enumerate(bars) if bar.has("coda")]
    order: list[int] = []
    taken: set[int] = set()
    index = start = n_notes = 0
    this_pass, jumped_from, chosen = 1, None, range(0)
    for n_steps in range(1, 20 * MAX_PLAYED_BARS + 2):
        check_limit(max(len(order), n_steps / 20), MAX_PLAYED_BARS, "bars after repeats")
        if index >= len(bars):
            break
        bar, repeating = bars[index], repeats and jumped_from is None
        wanted = min(this_pass, last_pass[index]) if repeating else last_pass[index]
        if bar.endings and wanted not in bar.endings and index not in chosen:
            index += 1
            continue
        opens = bar.opens_repeat or (index and bars[index - 1].has("opens-repeat-after"))
        after_volta = index and bars[index - 1].endings and not (bar.endings or index - 1 in chosen)
        if (opens or after_volta) and index != start:
            start, this_pass = index, 1
            # A later ending that opens the next repeat is part of it, on every pass.
            stop = index
            while bar.endings and stop < len(bars) and bars[stop].endings == bar.endings:
                stop += 1
            chosen = range(index, stop) if 1 not in bar.endings else range(0)
        order.append(index)
        n_notes += len(bar.notes)
        check_limit(n_notes, MAX_NOTES, "notes after repeats")
        if bar.plays and repeating and this_pass < max(bar.plays, last_pass[index]):
            index, this_pass = start, this_pass + 1
            continue
        if bar.plays and not (bar.endings and last_pass[index] > max(bar.endings)):
            start, this_pass = index + 1, 1
        if jumped_from is not None:
            if bar.has("fine"):
                break
            coda = next((i for i in codas if i > jumped_from), None)
            # Where only signs are printed, the first coda sign is the one to leave from.
            if coda is not None and (
                bar.has("to-coda") or (index in codas and index < jumped_from)
            ):
                index, start, this_pass, jumped_from = coda, coda, 1, None
                continue
        if (bar.has("da-capo") or bar.has("dal-segno")) and index not in taken:
            taken.add(index)
            segno = next((i for i in range(index, -1, -1) if bars[i].has("segno")), 0)
            jumped_from, index = index, segno if bar.has("dal-segno") else 0
            continue
        if jumped_from is not None and index >= jumped_from:
            start, this_pass, jumped_from = index + 1, 1, None
        index += 1
    return order


def _last_passes(bars: list[Bar]) -> list[int]:
    """For each bar under a volta, the last pass that its run of voltas provides for."""
    last = [0] * len(bars)
    for index in reversed(range(len(bars))):
        if endings := bars[index].endings:
            following = bars[index + 1].endings if index + 1 < len(bars) else frozenset()
            goes_on = following and (following == endings or min(following) > min(endings))
            # A first ending alone still implies a second pass, which leaves it out.
            own = max(endings) + bool(bars[index].plays and 1 in endings)
            last[index] = max(own, last[index + 1] if goes_on else 0)
    return last
