"""Fermatas and silences, as stretches of the tempo map."""

import numpy as np

from scoreperf.music._types import Floats, TempoMap
from scoreperf.music.notation._sheet import SAME_PLACE_Q, Mark
from scoreperf.music.notation._timeline import Timeline

FERMATA_FACTOR = 1.8
_BREAK_RANGE_S = (0.3, 1.2)
_BREAK_WINDOW_Q = (1 / 16, 1 / 4)
_SLOWEST_QUARTER_S = 12.0  # MIDI holds no more than 16.7


def find_holds(fermatas: list[Mark]) -> list[tuple[float, float]]:
    """Of the notes that end together under fermatas, the shortest says what is held."""
    starts_q: dict[float, float] = {}
    for mark in fermatas:
        if mark.length_q > 0:
            stop_q = round(mark.at_q + mark.length_q, 6)
            starts_q[stop_q] = max(starts_q.get(stop_q, 0.0), round(mark.at_q, 6))
    return [(starts_q[stop_q], stop_q) for stop_q in sorted(starts_q)]


def _split(tempo: TempoMap, at_q: Floats) -> TempoMap:
    start_q = np.union1d(tempo.start_q, at_q)
    return TempoMap(start_q, tempo.quarter_s[np.searchsorted(tempo.start_q, start_q, "right") - 1])


def with_holds(tempo: TempoMap, holds: list[tuple[float, float]]) -> TempoMap:
    starts_q, stops_q = np.sort(np.array(holds).reshape(-1, 2), axis=0).T
    tempo = _split(tempo, np.append(starts_q, stops_q))
    n_begun, n_ended = (np.searchsorted(q, tempo.start_q, "right") for q in (starts_q, stops_q))
    factor = np.where(n_begun > n_ended, FERMATA_FACTOR, 1.0)
    return TempoMap(tempo.start_q, tempo.quarter_s * factor)


def with_breaks(
    tempo: TempoMap, timeline: Timeline
) -> tuple[TempoMap, list[tuple[float, float, float]]]:
    """Bars keep their length, so a silence is made by slowing the last moment before it.

    Also returns the start, stop and added seconds of each such moment.
    """
    lengths_q: dict[float, float] = {}
    for mark in timeline.of_kind("break"):
        if _BREAK_WINDOW_Q[1] <= mark.at_q < timeline.end_q - SAME_PLACE_Q:
            lengths_q[mark.at_q] = max(lengths_q.get(mark.at_q, 0.0), mark.value)
    stop_q, length_q = np.array(list(lengths_q.items())).reshape(-1, 2).T
    onsets_q = np.unique([0.0, *stop_q, *(note.at_q for note in timeline.notes)])
    last_q = onsets_q[np.searchsorted(onsets_q, stop_q - SAME_PLACE_Q) - 1]
    start_q = (stop_q - (stop_q - last_q).clip(*_BREAK_WINDOW_Q)).round(6)
    tempo = _split(tempo, np.append(start_q, stop_q))
    quarter_s = tempo.quarter_s.copy()
    breaks = []
    for start, stop, length in zip(start_q.tolist(), stop_q.tolist(), length_q, strict=True):
        window = slice(*np.searchsorted(tempo.start_q, (start, stop)))
        wanted_s = np.clip(length * tempo.quarter_s[window.start], *_BREAK_RANGE_S)
        more_s = max(
            min(wanted_s / (stop - start), _SLOWEST_QUARTER_S - quarter_s[window].max()), 0
        )
        quarter_s[window] += more_s
        breaks.append((start, stop, float(more_s * (stop - start))))
    changed = np.diff(quarter_s, prepend=0) != 0
    return TempoMap(tempo.start_q[changed], quarter_s[changed]), breaks
