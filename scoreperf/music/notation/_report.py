"""The line that tells what a score holds and the music does not."""

from collections import Counter, defaultdict
from itertools import groupby

from scoreperf.music.notation._sheet import MarkKind, Sheet

_MOST_TEXTS = 12
_MOST_PLACES = 6
_LONGEST_TEXT = 40


def left_out(sheet: Sheet, order: list[int], repeats: bool) -> list[str]:
    """The bars never played, and the directions not understood."""
    played = set(order)
    routed = {index for r in sheet.routes.values() for index in r.order}
    unplayed = [
        index
        for index, bar in enumerate(sheet.bars)
        if bar.notes and index not in played
        if repeats or not (bar.endings or index in routed)  # first endings go with the repeats
    ]
    unread = _found(sheet, "unread")
    visits = Counter(order)
    for index, bar in enumerate(sheet.bars if repeats else ()):
        for mark in bar.marks:
            if mark.text and 0 < visits[index] < min(mark.times, default=0):
                unread[_short(mark.text)].append(index)  # for a pass that never comes
    texts = [f'"{text}" ({_bars(sheet, sorted(set(bars)))})' for text, bars in unread.items()]
    overfull = [index for index, bar in enumerate(sheet.bars) if bar.has("overfull")]
    return [
        *([f"never played: {_bars(sheet, unplayed)}"] if unplayed else []),
        *not_played(sheet),
        *([f"made too long by rests: {_bars(sheet, overfull)}"] if overfull else []),
        *([f"not understood: {_listed(texts, _MOST_TEXTS)}"] if texts else []),
    ]


def not_played(sheet: Sheet) -> list[str]:
    """What stands for notes that it does not spell out, such as chord symbols."""
    kinds = [f"{name} ({_bars(sheet, bars)})" for name, bars in _found(sheet, "unplayed").items()]
    return [f"not played: {', '.join(kinds)}"] if kinds else []


def _found(sheet: Sheet, kind: MarkKind) -> dict[str, list[int]]:
    """The bars of each text that such marks have."""
    found: dict[str, list[int]] = defaultdict(list)
    for index, bar in enumerate(sheet.bars):
        for text in dict.fromkeys(mark.text for mark in bar.marks if mark.kind == kind):
            found[_short(text)].append(index)
    return found


def _short(text: str) -> str:
    text = "".join(c for c in " ".join(text.split()) if c.isprintable()).rstrip(" -_") or "?"
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "..."


def _bars(sheet: Sheet, indices: list[int]) -> str:
    """By their printed numbers, as in "bars 3, 7-9"."""
    places = []
    for _, run in groupby(enumerate(indices), key=lambda pair: pair[1] - pair[0]):
        names = [_short(sheet.bars[index].name or str(index + 1)) for _, index in run]
        places.append("-".join(dict.fromkeys((names[0], names[-1]))))
    return f"{'bar' if len(indices) == 1 else 'bars'} {_listed(places, _MOST_PLACES)}"


def _listed(items: list[str], most: int) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
