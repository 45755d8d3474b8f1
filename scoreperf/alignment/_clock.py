"""Putting a take on a soloist's clock, with its own timing between their cues."""

import math
from dataclasses import replace

import numpy as np

from scoreperf.alignment._pace import carried_on, paces_around
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._cutting import Move, Stretch, joined
from scoreperf.music._tempo_range import through
from scoreperf.music._types import Floats, Meter, Music, TempoMap

_LONG_REST_S = 4.0
_MOST_DRAG = 1.3  # of the tempo in a long rest; with more time than that, the piano waits
_SHORTEST_S = 1e-3


def clock_s(take: Music, cue_q: Floats, cue_s: Floats, position_q: Floats) -> Floats:
    """When rising positions [P] are reached, given cues [K] that rise in position and time."""
    own_s = take.tempo.seconds(cue_q)
    wanted_s = take.tempo.seconds(position_q)
    time_s = carried_on(wanted_s, own_s, cue_s)
    if time_s[0] < 0:  # the introduction is hurried
        is_early = wanted_s < own_s[0]
        time_s[is_early] = np.interp(wanted_s[is_early], [wanted_s[0], own_s[0]], [0, cue_s[0]])
    return time_s


def with_waits(score: Music, cue_q: Floats, cue_s: Floats) -> tuple[Floats, Floats]:
    """With a cue of the piano's own, on its last chord before a soloist who comes in late."""
    own_s = score.tempo.seconds(cue_q)
    steps = np.diff(own_s), np.diff(cue_s)
    chords_s = score.notes.onset_s
    waits = []
    for index in np.flatnonzero(steps[1] > _LONG_REST_S).tolist():
        pace = max(paces_around(*steps, index))
        last_s = chords_s[chords_s < own_s[index + 1] - 0.05].max(initial=0)
        if steps[1][index] > _MOST_DRAG * pace * steps[0][index] and last_s > own_s[index]:
            waits.append((last_s, cue_s[index] + pace * (last_s - own_s[index])))
    own_s, cue_s = np.array(sorted([*zip(own_s, cue_s, strict=True), *waits])).T
    return score.tempo.quarters(own_s), cue_s


def lead_meter(score: Music, silence_s: float, start_q: float) -> tuple[Meter, int]:
    """The bars that fill the silence before a position: their time signature and their number."""
    second_line_q = score.bar_starts_q()[1] + TOLERANCE_Q  # the first bar may be a pickup
    opening = [meter for meter in score.meters if meter.start_q < second_line_q]
    meter = [Meter(0.0, 4, 4), *opening][-1]._replace(start_q=0.0)
    missing_q = silence_s / score.tempo.quarter_s[0] - start_q
    if silence_s < _SHORTEST_S or (start_q > TOLERANCE_Q and missing_q < start_q):
        return meter, 0
    if n_bars := round(missing_q * meter.denominator / meter.numerator / 4):
        return meter, n_bars
    return Meter(0.0, max(round(4 * missing_q), 1), 16), 1


def after_lead(music: Music, meter: Meter, lead_q: float) -> Music:
    """The music after empty bars."""
    if not lead_q:
        return music
    music = replace(music, meters=music.meters or (Meter(0.0, 4, 4),))
    empty = Music(music.notes[:0], meters=(meter,), keys=music.keys[:1])
    moves = Move(0.0, lead_q, 0.0), Move(0.0, math.inf, lead_q)
    return joined([Stretch(empty, moves[0]), Stretch(music, moves[1])], music)


def without_lead(music: Music, lead_q: float) -> Music:
    """The opposite of `after_lead`. A note that is a little ahead of the first bar stays."""
    all_kept_q = np.full(len(music.notes), lead_q)
    return joined([Stretch(music, Move(lead_q, math.inf, 0.0), all_kept_q)], music)


def rising_through(position_q: Floats, time_s: Floats, quarter_s: float) -> TempoMap:
    """A tempo map from 0 through points [P], less any that would turn it back.

    It goes on as it ends, or with no points at `quarter_s`.
    """
    position_q = np.append(0.0, position_q)
    time_s = np.append(0.0, time_s)
    is_kept = is_rising(position_q, time_s)
    position_q = position_q[is_kept]
    time_s = time_s[is_kept]
    last_s = np.diff(time_s[-2:]) / np.diff(position_q[-2:])
    return through(position_q, time_s, [*last_s, quarter_s][0])


def is_rising(position_q: Floats, time_s: Floats) -> np.ndarray:
    """Which points [P] lie after all before them, in both."""
    is_kept = np.ones(len(time_s), bool)
    for values in (position_q, time_s):
        is_kept[1:] &= values[1:] > np.maximum.accumulate(values)[:-1] + _SHORTEST_S
    return is_kept
