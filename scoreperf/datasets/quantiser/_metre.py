"""Beats and bars for written chords: the steady pulses that the network finds likeliest."""

from typing import NamedTuple

import numpy as np

from scoreperf.music._types import Floats, Ints, Meter, TempoMap

_N_BEFORE = 32  # places, among which the pulse before is sought
_EXACT = 0.07  # of a period; the written tempo drifts, and periods are a twelfth apart
_ON_PART = 0.03  # of a beat
_PART_BARS = 4  # on either side, which must agree on whether beats divide in three


class _Pulse(NamedTuple):
    """The periods [P] that a pulse may have, and its costs in nats.

    Attributes:
        bonus: [P], for each chord that it falls on.
        silent, uneven: For falling on no chord, and for coming out of step.
        change, leap: For each twelfth by which the period changes, and for any change at most.
    """

    periods: Floats
    bonus: Floats
    silent: float
    uneven: float
    change: float
    leap: float


_BEATS_S = 0.25 * 2 ** (np.arange(37) / 12)
# The network takes the halves of a slow beat for beats, so quick ones earn less.
_BEATS = _Pulse(_BEATS_S, 1.5 - 0.3 * np.log2(0.7 / _BEATS_S).clip(0), 1.5, 4.0, 1.0, 10.0)
_BARS = _Pulse(np.array([2.0, 3.0, 4.0]), np.ones(3), 2.0, 4.0, 2.0, 6.0)


class Metre(NamedTuple):
    """The first bar starts `lead_s` before the first chord, and so does the time of `tempo`."""

    tempo: TempoMap
    meters: tuple[Meter, ...]
    lead_s: float


def find_metre(chord_s: Floats, values: Floats, levels: Floats) -> Metre:
    """A piece that is too short for a bar gets no meters.

    Args:
        chord_s: [C], written times from 0.
        values: [C - 1], the steps between them in any unit, without the drift of the tempo.
        levels: [C, LEVELS], the network's logits.
    """
    on_part, on_beat, on_bar = levels.T
    beat_chord, beat = _follow(_BEATS, chord_s, on_beat)
    first, bar = _follow(_BARS, beat.astype(float), on_bar[beat_chord])
    if len(bar) < 2:
        return Metre(TempoMap.constant(), (), 0.0)
    place = np.append(0.0, np.cumsum(values))
    position = _carried(place, place[beat_chord], beat)  # in beats
    first_bar, last_bar = np.floor(_carried(position[[0, -1]], beat[first], bar))
    bar_beat = np.rint(_carried(np.arange(first_bar, last_bar + 2), bar, beat[first]))

    n_beats = np.diff(bar_beat).astype(np.int64)
    is_compound = _is_compound(position, on_part, bar_beat) & (n_beats > 1)
    counts, units = np.where(is_compound, 3, 1) * n_beats, np.where(is_compound, 8, 4)
    bar_q = np.append(0.0, np.cumsum(4 * counts / units))
    changes = (np.diff(counts, prepend=0) != 0) | (np.diff(units, prepend=0) != 0)
    meters = map(Meter, *(column[changes].tolist() for column in (bar_q[:-1], counts, units)))

    chord_q = _carried(position, bar_beat, bar_q)
    quarter_s = np.diff(chord_s) / np.diff(chord_q)
    tempo = TempoMap(np.append(0.0, chord_q[1:-1]), quarter_s)
    return Metre(tempo, tuple(meters), max(chord_q[0] * quarter_s[0], 0.0))


def _follow(pulse: _Pulse, place: Floats, logit: Floats) -> tuple[Ints, Ints]:
    """Which of the rising places [M] lie on the best pulse, and how far it has counted at each.

    A Viterbi search over the last place on the pulse, and the period there.
    """
    periods = pulse.periods
    apart = np.abs(12 * np.log2(periods[:, None] / periods))
    change_cost = np.minimum(pulse.change * apart, pulse.leap) - pulse.bonus
    every = np.arange(len(periods))
    total = np.zeros((len(place), len(periods)))  # on leaving a place with each period
    arrived_with = np.zeros(total.shape, np.int64)
    came_from = np.full(total.shape, -1)
    for index, here in enumerate(place):
        # It may start anywhere, at the cost of its silence until then.
        best = pulse.silent * ((here - place[0]) // periods)
        if index:
            start = max(index - _N_BEFORE, 0)
            n_periods = (here - place[start:index, None]) / periods
            whole = np.maximum(np.rint(n_periods), 1)
            is_uneven = np.abs(n_periods - whole) > _EXACT * whole
            options = total[start:index] + pulse.silent * (whole - 1) + pulse.uneven * is_uneven
            before = options.argmin(0)
            going_on = options[before, every]
            came_from[index] = np.where(going_on < best, start + before, -1)
            best = np.minimum(going_on, best)
        changed = best + change_cost
        arrived_with[index] = changed.argmin(1)
        total[index] = changed[every, arrived_with[index]] - logit[index]
    total += pulse.silent * ((place[-1] - place)[:, None] // periods)

    index, period = divmod(int(total.argmin()), len(periods))
    chosen, lengths = [], []
    while index >= 0:
        period = arrived_with[index, period]
        chosen.append(index)
        lengths.append(periods[period])
        index = came_from[index, period]
    path = np.array(chosen[::-1])
    n_pulses = np.rint(np.diff(place[path]) / lengths[::-1][1:]).clip(1)
    return path, np.append(0, np.cumsum(n_pulses)).astype(np.int64)


def _carried(values: np.ndarray, old: np.ndarray, new: np.ndarray) -> Floats:
    """Interpolated, and beyond either end carried on at the slope there."""
    index = (np.searchsorted(old, values) - 1).clip(0, len(old) - 2)
    return new[index] + (values - old[index]) * (np.diff(new) / np.diff(old))[index]


def _is_compound(position: Floats, on_part: Floats, bar_beat: Floats) -> np.ndarray:
    """For each bar, whether the beats around it divide in three. Chords' places are in beats."""
    off_half = np.abs(position % 1 - 1 / 2)
    on_third, on_half = np.abs(off_half - 1 / 6) < _ON_PART, off_half < _ON_PART
    evidence = np.append(0.0, np.cumsum(on_part * (1.0 * on_third - on_half)))
    by_bar = evidence[np.searchsorted(position, bar_beat)]
    bar = np.arange(len(bar_beat) - 1)
    start, stop = (by_bar.take(bar + bars, mode="clip") for bars in (-_PART_BARS, _PART_BARS + 1))
    return stop > start
