"""Bringing a tempo map into the range that DAWs take, with every note at its time in seconds."""

import math
from dataclasses import replace

import numpy as np

from scoreperf.music._bars import TOLERANCE_Q, bar_numbers
from scoreperf.music._types import Floats, Ints, Meter, Music, TempoMap

SLOWEST_QUARTER_S = 60 / 20  # Ableton Live's range
FASTEST_QUARTER_S = 60 / 999
_MOST_DRIFT_Q = 1.0  # of a bar line; past this, the bars are written in other note values
_MOST_BEATS = 255  # of a time signature
_SHORTEST_BEAT = 64
# Each limit in quarters a second, and the side on which a tempo must lie.
_LIMITS = ((1 / SLOWEST_QUARTER_S, 1), (1 / FASTEST_QUARTER_S, -1))


def within_tempo_range(music: Music) -> Music:
    """The same sound and the same bars, at 20 to 999 quarters a minute.

    A pause borrows beats from the notes after it, within its bar if it can. A passage that is out
    of range as a whole is written in other note values, such as 3/2 for 3/4.
    """
    for limit, side in _LIMITS:
        if (side * (1 / music.tempo.quarter_s - limit) < -1e-9).any():
            music = _borrowing(_in_other_values(music, limit, side), limit, side)
    return music


def bars_at_a_limit(music: Music) -> Ints:
    """The bars whose tempo may have been held in range, so that their notes have left the grid."""
    bars_q = music.bar_starts_q()
    position_q = knots_q(music.tempo, bars_q)
    quarter_s = np.diff(music.tempo.seconds(position_q)) / np.diff(position_q)
    held = np.isclose(quarter_s[:, None], [SLOWEST_QUARTER_S, FASTEST_QUARTER_S], rtol=0.02).any(1)
    return np.unique(bar_numbers(bars_q, np.append(position_q[:-1][held], position_q[1:][held])))


def through(position_q: Floats, time_s: Floats, last_quarter_s: float) -> TempoMap:
    """The map that passes through points [M], which rise from 0."""
    return TempoMap(position_q, np.append(np.diff(time_s) / np.diff(position_q), last_quarter_s))


def knots_q(tempo: TempoMap, bars_q: Floats) -> Floats:
    """The bar lines and tempo changes together."""
    position_q = np.union1d(tempo.start_q.round(6), bars_q.round(6))
    return position_q[np.append(True, np.diff(position_q) > 1e-5)]


def _slack_q(tempo: TempoMap, position_q: Floats, limit: float, side: int) -> Floats:
    """How far the map has kept clear of the limit. It is in range wherever this rises."""
    return side * (position_q - limit * tempo.seconds(position_q))


def _rising(slack_q: Floats) -> Floats:
    """The nearest slack that never falls, with the same end if it can be."""
    return np.minimum(np.maximum.accumulate(slack_q), max(slack_q[-1], 0.0))


def _borrowing(music: Music, limit: float, side: int) -> Music:
    tempo = music.tempo
    bars_q = music.bar_starts_q()
    position_q = knots_q(tempo, bars_q)
    lines_q = np.append(_rising(_slack_q(tempo, bars_q, limit, side)), np.inf)
    bar = np.searchsorted(bars_q, position_q + 1e-5, "right")
    slack_q = _slack_q(tempo, position_q, limit, side).clip(lines_q[bar - 1], lines_q[bar])
    time_s = tempo.seconds(position_q)
    moved_q = side * np.maximum.accumulate(slack_q) + limit * time_s
    last_s = float(tempo.quarter_s[-1].clip(FASTEST_QUARTER_S, SLOWEST_QUARTER_S))
    return replace(music, tempo=through(moved_q, time_s, last_s))


def _in_other_values(music: Music, limit: float, side: int) -> Music:
    tempo = music.tempo
    bars_q = music.bar_starts_q()
    slack_q = _slack_q(tempo, bars_q, limit, side)
    drift_q = np.abs(_rising(slack_q) - slack_q)
    excess = (limit * np.diff(tempo.seconds(bars_q)) / np.diff(bars_q)) ** side
    passage = np.cumsum(drift_q < TOLERANCE_Q)[:-1]
    doublings = np.zeros(len(excess), int)
    for number in np.unique(passage[drift_q[1:] > _MOST_DRIFT_Q]):
        if len(beyond := np.flatnonzero((passage == number) & (excess > 1))):
            doublings[beyond[0] : beyond[-1] + 1] = side * math.ceil(np.log2(excess[beyond].max()))
    if not doublings.any():
        return music

    written = [Meter(0.0, 4, 4), *music.meters]
    unscaled = [
        written[i - 1] for i in bar_numbers(np.array([m.start_q for m in written]), bars_q[:-1])
    ]
    scaled = [_doubled(meter, int(n)) for meter, n in zip(unscaled, doublings, strict=True)]
    factor = [_length_q(new) / _length_q(old) for new, old in zip(scaled, unscaled, strict=True)]
    lines_q = np.append(0.0, np.cumsum(np.diff(bars_q) * factor))
    meters = [
        meter._replace(start_q=float(lines_q[bar]))
        for bar, meter in enumerate(scaled)
        if not bar or meter != scaled[bar - 1]
    ]
    position_q = knots_q(tempo, bars_q)
    position_q = position_q[position_q <= bars_q[-1] + 1e-5]
    moved_q = np.interp(position_q, bars_q, lines_q)
    keys = [k._replace(start_q=float(np.interp(k.start_q, bars_q, lines_q))) for k in music.keys]
    moved = through(moved_q, tempo.seconds(position_q), tempo.quarter_s[-1] / factor[-1])
    return replace(music, tempo=moved, meters=tuple(meters), keys=tuple(keys))


def _length_q(meter: Meter) -> float:
    return 4 * meter.numerator / meter.denominator


def _doubled(meter: Meter, n_times: int) -> Meter:
    """A signature whose bars are 2 ** n_times as long, or as near as MIDI can write."""
    beats = meter.numerator
    unit = meter.denominator
    for _ in range(abs(n_times)):
        if n_times < 0:
            unit = min(2 * unit, max(_SHORTEST_BEAT, unit))
        elif unit > 1:
            unit //= 2
        elif 2 * beats <= _MOST_BEATS:
            beats *= 2
    return Meter(meter.start_q, beats, unit)
