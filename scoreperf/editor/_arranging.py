"""Removing, moving and repeating whole bars, with their pedal, tempo, edits and directions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.editor._score import NO_SOURCE, Rows, bars_of, lines_q, meter_of, moves_of
from scoreperf.editor._version import (
    FRAME_TEMPO,
    Direction,
    Version,
    by_id,
    new_layout,
    to_frame,
)
from scoreperf.music import Music, Notes
from scoreperf.music import _limits as limits
from scoreperf.music._curve import Curve, chained, rounded
from scoreperf.music._cutting import Move, Stretch, joined, joined_pedal
from scoreperf.music._types import Floats, Ints


class Passage(NamedTuple):
    """Bars [B] by their index in a version, in any order.

    One that is `NO_SOURCE` is empty, and has its length from `lengths_q` [B].
    """

    version: Version
    bars: Ints
    lengths_q: Floats | None = None


def arranged(version: Version, passages: Sequence[Passage]) -> Version:
    """The passages in a row. Where one is repeated, its notes keep their ids in the first."""
    passages = [passage for passage in passages if len(passage.bars)]
    if any(passage.version.score is not version.score for passage in passages):
        raise ScoreperfError("the score has changed since these bars were copied")
    if not 0 < sum(len(passage.bars) for passage in passages) <= limits.MAX_PLAYED_BARS:
        raise ScoreperfError(f"a performance has from 1 to {limits.MAX_PLAYED_BARS:,} bars")
    bars, parts = _parts(version, passages)
    notes, take, directions = _joined_notes(parts, version.next_id)
    if not len(take):
        raise ScoreperfError("a performance needs at least one of the score's notes")

    def tempo(name: str) -> Curve:
        return chained(getattr(part, name).cut(*move) for part, move in parts)

    def pedal(name: str) -> Curve:
        return joined_pedal([(getattr(part, name), move) for part, move in parts])

    return replace(
        version,
        notes=notes,
        tempo=tempo("tempo"),
        pedal=pedal("pedal"),
        take=take,
        take_tempo=tempo("take_tempo"),
        take_pedal=pedal("take_pedal"),
        bars=bars,
        frame=to_frame(joined([Stretch(p.frame, move) for p, move in parts], version.frame)),
        directions=directions,
        layout=new_layout(),
    )


def _parts(version: Version, passages: list[Passage]) -> tuple[Rows, list[tuple[Version, Move]]]:
    """The new bars, and each run of them as a stretch of some version."""
    lengths_q = []
    sources = []
    for source, order, given_q in passages:
        rows = source.all_bars[order]
        lengths_q.append(rows["length_q"] if given_q is None else given_q)
        sources.append(np.where(order == NO_SOURCE, NO_SOURCE, rows["source"]))
    bars = bars_of(np.concatenate(lengths_q), np.concatenate(sources))

    parts = []
    new_q = lines_q(bars)
    for passage in passages:
        old_q = lines_q(passage.version.all_bars)
        if passage is not passages[-1]:
            old_q = np.append(old_q, np.inf)  # so that its last bar is not the ending
        for move, first in moves_of(passage.bars, old_q, new_q):
            is_blank = passage.bars[first] == NO_SOURCE
            parts.append((_blank(version, move.stop_q) if is_blank else passage.version, move))
        new_q = new_q[len(passage.bars) :]
    return bars, parts


def _blank(version: Version, length_q: float) -> Version:
    tempo = Curve.of([0.0], [np.median(version.tempo.value)])
    frame = Music(Notes.of(), tempo=FRAME_TEMPO, meters=(meter_of(length_q),))
    return replace(
        version,
        notes=version.notes[:0],
        take=version.take[:0],
        tempo=tempo,
        take_tempo=tempo,
        pedal=Curve.of(),
        take_pedal=Curve.of(),
        frame=frame,
        directions=(),
    )


def _joined_notes(
    parts: list[tuple[Version, Move]], next_id: int
) -> tuple[Rows, Rows, tuple[Direction, ...]]:
    all_notes = []
    all_takes = []
    directions: list[Direction] = []
    used = np.zeros(0, np.int64)
    next_id = max([next_id, *(part.next_id for part, _ in parts if len(part.take))])
    for part, move in parts:
        if not len(part.take):
            continue
        notes = _moved(part.notes[move.holds(part.written_q())], move)
        take = _moved(part.take[move.holds(part.take["written_q"])], move)
        take["written_q"] = rounded(take["written_q"] + move.shift_q)
        old_ids = np.union1d(notes["id"], take["id"])
        new_ids = np.where(np.isin(old_ids, used), next_id + np.arange(len(old_ids)), old_ids)
        next_id += len(old_ids)
        used = np.append(used, new_ids)
        for rows in (notes, take):
            rows["id"] = new_ids[np.searchsorted(old_ids, rows["id"])]
        for kind, start_q, stop_q, ids in part.directions:
            inside = tuple(new_ids[np.isin(old_ids, ids)].tolist())
            is_cut_off = kind == "breathe" and stop_q > move.stop_q
            if inside and not is_cut_off:
                span_q = np.clip([start_q, stop_q], move.start_q, move.stop_q) + move.shift_q
                start_q, stop_q = rounded(span_q).tolist()
                directions.append(Direction(kind, start_q, stop_q, inside))
        all_notes.append(notes)
        all_takes.append(take)
    first, _ = parts[0]
    return by_id(first.notes[:0], *all_notes), by_id(first.take[:0], *all_takes), tuple(directions)


def _moved(rows: Rows, move: Move) -> Rows:
    rows["length_q"] = rounded(move.clipped(rows["onset_q"], rows["length_q"]))
    rows["onset_q"] = rounded(rows["onset_q"] + move.shift_q).clip(0)
    return rows
