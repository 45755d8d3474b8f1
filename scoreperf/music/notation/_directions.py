"""From marks to velocities and tempi. All of it is in written order, before repeats."""

from bisect import bisect_right

import numpy as np

from scoreperf.music._midi_in import DEFAULT_BPM
from scoreperf.music._types import Floats, TempoMap
from scoreperf.music.notation._sheet import Mark

_PLAIN_VELOCITY, _HAIRPIN_STEP = 64.0, 16.0
_OPEN_SPAN_Q = 8.0  # how far a word such as cresc. or rit. reaches if nothing ends it
_HELD_RAMP_Q = 16.0  # an "a tempo" within this keeps the new tempo until it comes
_OPENING_Q = 8.0
_FERMATA_FACTOR = 1.8
_BPM_RANGE = (8.0, 1000.0)


def levels_at(marks: list[Mark], at_q: Floats) -> Floats:
    """The written velocity [N] at positions [N], from dynamics and hairpins in order."""
    marks = [mark for mark in marks if mark.kind in ("level", "hairpin")]
    marks.sort(
        key=lambda m: (round(m.at_q, 4), m.kind == "hairpin" and m.value != 0, m.kind == "level")
    )
    level = _PLAIN_VELOCITY
    points = [(-1.0, level)]
    for index, mark in enumerate(marks):
        start_q = max(mark.at_q, points[-1][0])
        if mark.kind == "level":
            points += [(start_q - 2e-5, level), (start_q - 1e-5, mark.value)]
            level = mark.value
        elif mark.value:
            ahead = marks[index + 1 : index + 3]
            is_closed = ahead and (
                not ahead[0].value or ahead[0].at_q < mark.at_q + 4 * _OPEN_SPAN_Q
            )
            stop_q = ahead[0].at_q if is_closed else mark.at_q + _OPEN_SPAN_Q
            goal = next(
                (m.value for m in ahead if m.kind == "level" and m.at_q < stop_q + 2), level
            )
            if (goal - level) * mark.value <= 0:
                goal = float(
                    np.clip(level + mark.value * _HAIRPIN_STEP, min(level, 24), max(level, 116))
                )
            points += [(start_q, level), (stop_q - 3e-5, goal)]
            level = goal
    where_q, levels = np.array(points).T
    return np.interp(at_q, np.maximum.accumulate(where_q), levels)


def written_tempo(marks: list[Mark]) -> tuple[TempoMap, bool]:
    """The tempo map of marks in order, and whether any of them sets a tempo."""
    exact_q = [mark.at_q for mark in marks if mark.kind == "bpm" and mark.value > 0]

    def is_stated(mark: Mark) -> bool:  # a metronome mark nearby says it better
        return bisect_right(exact_q, mark.at_q + 4) > bisect_right(exact_q, mark.at_q - 4)

    steady = [
        m
        for m in marks
        if m.value > 0 and (m.kind == "bpm" or (m.kind == "tempo-word" and not is_stated(m)))
    ]
    # A pickup often comes before the first mark.
    opening = steady[0].value if steady and steady[0].at_q <= _OPENING_Q else DEFAULT_BPM
    relative = [m for m in marks if m.kind in ("tempo-ramp", "a-tempo", "tempo-primo")]
    changes = sorted(relative + steady, key=lambda mark: mark.at_q)
    bpm_from, base = {0.0: opening}, opening
    for mark, following in zip(changes, [*changes[1:], None], strict=False):
        if mark.kind != "tempo-ramp":
            base = {"tempo-primo": opening, "a-tempo": base}.get(mark.kind, mark.value)
            bpm_from[mark.at_q] = base
            continue
        room_q = following.at_q - mark.at_q if following else np.inf
        span_q = min(room_q, _OPEN_SPAN_Q)
        for step_q in np.arange(0, span_q - 1e-6, 0.5).tolist():
            bpm_from[mark.at_q + step_q] = base * mark.value ** min((step_q + 0.5) / span_q, 1)
        if room_q > _HELD_RAMP_Q:
            bpm_from[mark.at_q + span_q] = base
    start_q, bpm = np.array(sorted(bpm_from.items())).T
    tempo = TempoMap(start_q, 60 / bpm.clip(*_BPM_RANGE))
    return _with_fermatas(tempo, [m for m in marks if m.kind == "fermata" and m.value > 0]), bool(
        steady
    )


def _with_fermatas(tempo: TempoMap, fermatas: list[Mark]) -> TempoMap:
    """Of the notes that end together under fermatas, the shortest says what is held."""
    spans: dict[float, float] = {}
    for mark in fermatas:
        stop_q = round(mark.at_q + mark.value, 6)
        spans[stop_q] = max(spans.get(stop_q, 0.0), mark.at_q)
    stops_q, starts_q = np.sort(list(spans)), np.sort(list(spans.values()))
    start_q = np.union1d(tempo.start_q, np.append(starts_q, stops_q))
    held = np.searchsorted(starts_q, start_q, "right") > np.searchsorted(stops_q, start_q, "right")
    quarter_s = tempo.quarter_s[np.searchsorted(tempo.start_q, start_q, "right") - 1]
    return TempoMap(start_q, quarter_s * np.where(held, _FERMATA_FACTOR, 1.0))
