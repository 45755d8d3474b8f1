"""The line that tells what a score holds and the music does not."""

from collections import defaultdict
from itertools import groupby

from scoreperf.music.notation._sheet import Sheet

_MOST_TEXTS, _MOST_PLACES, _LONGEST_TEXT = 12, 6, 40


def left_out(sheet: Sheet, order: list[int], repeats: bool) -> list[str]:
    """The bars never played, and the directions not understood."""
    played, routed = set(order), {index for r in sheet.routes.values() for index in r.order}
    unplayed = [
        index
        for index, bar in enumerate(sheet.bars)
        if bar.notes and index not in played
        if repeats or not (bar.endings or index in routed)  # first endings go with the repeats
    ]
    unread: dict[str, list[int]] = defaultdict(list)
    for index, bar in enumerate(sheet.bars):
        for text in dict.fromkeys(mark.text for mark in bar.marks if mark.kind == "unread"):
            unread[_short(text)].append(index)
    texts = [f'"{text}" ({_bars(sheet, indices)})' for text, indices in unread.items()]
    return [
        *([f"never played: {_bars(sheet, unplayed)}"] if unplayed else []),
        *([f"not understood: {_listed(texts, _MOST_TEXTS)}"] if texts else []),
    ]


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
