"""Music put together from stretches of other music, with its pedals, tempo and signatures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._curve import Curve, chained, rounded
from scoreperf.music._marks import Span
from scoreperf.music._types import Event, Floats, Ints, Key, Meter, Music, Notes, Pedals, TempoMap

_Signature = TypeVar("_Signature", Meter, Key)
_SHORTEST_Q = 0.02


class Move(NamedTuple):
    """What lies from `start_q` to `stop_q` goes to `to_q`. An ending may stop at infinity."""

    start_q: float
    stop_q: float
    to_q: float

    @property
    def shift_q(self) -> float:
        return self.to_q - self.start_q

    def holds(self, position_q: Floats) -> np.ndarray:
        late_q = position_q + TOLERANCE_Q
        return (late_q >= self.start_q) & (late_q < self.stop_q)

    def clipped(self, onset_q: Floats, length_q: Floats) -> Floats:
        """The lengths [N] of notes that must not ring into whatever now follows."""
        return np.minimum(length_q, np.maximum(self.stop_q - onset_q, _SHORTEST_Q))


class Stretch(NamedTuple):
    """`written_q` [N] places the music's notes, where that is not by their onsets."""

    music: Music
    move: Move
    written_q: Floats | None = None


def runs(bars: Ints) -> Iterator[tuple[int, int]]:
    """The first index and the stop of each run of consecutive bars. A negative bar stands alone."""
    breaks = np.flatnonzero((np.diff(bars) != 1) | (bars[:-1] < 0)) + 1
    return pairwise([0, *breaks.tolist(), len(bars)])


def joined(stretches: Sequence[Stretch], like: Music) -> Music:
    """The stretches, in order and without gaps, with the tracks and opening events of `like`."""
    tempo = chained(Curve.of_tempo(s.music.tempo).cut(*s.move) for s in stretches).as_tempo()
    played = [_moved_notes(s.music.notes, s, tempo, s.written_q) for s in stretches]
    unplayed = [_moved_notes(s.music.unplayed, s, tempo, None) for s in stretches]
    opening = [event for event in like.events if not event.time_s]
    titles = [span for span in like.spans if span.kind == "title"]
    return replace(
        like,
        notes=Notes.join(*played),
        unplayed=Notes.join(*unplayed),
        tempo=tempo,
        pedals=_joined_pedals(stretches, tempo),
        meters=_joined_signatures([(s.music.meters, s.move) for s in stretches]),
        keys=_joined_signatures([(s.music.keys, s.move) for s in stretches]),
        events=(*opening, *(event for s in stretches for event in _moved_events(s, tempo))),
        spans=(*titles, *(span for s in stretches for span in _moved_spans(s))),
    )


def joined_pedal(parts: Sequence[tuple[Curve, Move]]) -> Curve:
    """One pedal's stretches in a row. It comes up where the last one is cut off."""
    cuts = [curve.cut(*move) for curve, move in parts]
    _, last = parts[-1]
    if math.isfinite(last.stop_q):
        cuts.append(Curve.of([last.stop_q + last.shift_q], [0]))
    return chained(cuts)


def _moved_notes(
    notes: Notes, stretch: Stretch, tempo: TempoMap, written_q: Floats | None
) -> Notes:
    move = stretch.move
    quarters = stretch.music.tempo.quarters
    notes = notes[move.holds(rounded(quarters(notes.onset_s)) if written_q is None else written_q)]
    onset_q = quarters(notes.onset_s)
    length_q = move.clipped(onset_q, quarters(notes.release_s) - onset_q)
    onset_q = (onset_q + move.shift_q).clip(0)
    onset_s = tempo.seconds(onset_q)
    return replace(notes, onset_s=onset_s, duration_s=tempo.seconds(onset_q + length_q) - onset_s)


def _joined_pedals(stretches: Sequence[Stretch], tempo: TempoMap) -> Pedals:
    controllers = np.unique(np.concatenate([s.music.pedals.controller for s in stretches]))
    pedals = [Pedals.of()]
    for controller in controllers.tolist():
        curve = joined_pedal([(Curve.of_pedal(s.music, controller), s.move) for s in stretches])
        pedals.append(curve.as_pedal(tempo, controller))
    return Pedals.join(*pedals)


def _joined_signatures(parts: list[tuple[tuple[_Signature, ...], Move]]) -> tuple[_Signature, ...]:
    result: list[_Signature] = []
    for signatures, move in parts:
        n_earlier = sum(s.start_q <= move.start_q + TOLERANCE_Q for s in signatures)
        n_begun = sum(s.start_q < move.stop_q - TOLERANCE_Q for s in signatures)
        for signature in signatures[max(n_earlier - 1, 0) : n_begun]:
            start_q = max(signature.start_q, move.start_q) + move.shift_q
            if not result or signature._replace(start_q=0) != result[-1]._replace(start_q=0):
                result.append(signature._replace(start_q=start_q))
    return tuple(result)


def _moved_events(stretch: Stretch, tempo: TempoMap) -> list[Event]:
    events = [event for event in stretch.music.events if event.time_s]
    position_q = stretch.music.tempo.quarters([event.time_s for event in events])
    time_s = tempo.seconds((position_q + stretch.move.shift_q).clip(0)).tolist()
    inside = np.flatnonzero(stretch.move.holds(position_q))
    return [events[index]._replace(time_s=time_s[index]) for index in inside]


def _moved_spans(stretch: Stretch) -> list[Span]:
    move = stretch.move
    return [
        span._replace(
            start_q=max(span.start_q, move.start_q) + move.shift_q,
            stop_q=min(span.stop_q, move.stop_q) + move.shift_q,
        )
        for span in stretch.music.spans
        if span.kind != "title"
        and span.start_q < move.stop_q
        and (span.stop_q > move.start_q or span.start_q == move.start_q)
    ]
