"""Rests that would make a bar longer than its time signature."""

from scoreperf.music.notation._sheet import Bar, Mark, full_bar_q

_ROUNDING_Q = 0.1  # tuplets that do not add up


def drop_surplus_rests(bars: list[Bar]) -> None:
    """A rest past a bar's end adds nothing, unless all staves agree on it or notes go as far."""
    meter = None
    for bar in bars:
        meter = bar.meter or meter
        full_q = full_bar_q(meter)
        if not (meter and bar.fills) or bar.is_unmetered or bar.length_q <= full_q + 1e-6:
            continue
        fills = list(bar.fills.values())
        notes_end_q = max(fill.notes_end_q for fill in fills)
        overfull = [fill for fill in fills if fill.end_q > full_q + _ROUNDING_Q]
        is_agreed = len(overfull) == len(fills) > 1
        if notes_end_q > full_q + _ROUNDING_Q:
            # A cadenza, unless a rest before the notes has pushed them out of the bar.
            is_pushed = all(fill.rests_q >= fill.end_q - full_q for fill in overfull)
            is_doubtful = is_pushed and not is_agreed
        else:
            is_doubtful = is_agreed
            bar.length_q = bar.length_q if is_agreed else max(full_q, notes_end_q)
        if is_doubtful:
            bar.marks.append(Mark(0.0, "overfull"))
