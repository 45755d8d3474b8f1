"""How a performance departs from its score: what the networks predict."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scoreperf.music import SUSTAIN, Pedals
from scoreperf.music._types import Floats
from scoreperf.renderer.features._score import Score

TREND_S = 10.0
_SHORTEST_S = 0.01


class Played(NamedTuple):
    """A score's notes [N] as played, NaN where left out, and the sustain pedal at its chords [C].

    Attributes:
        pedal: Depth from 0 to 1, midway to the next chord.
        lifted: 1 if the pedal has been up at any time since the chord before.
    """

    onset_s: Floats
    duration_s: Floats
    velocity: Floats
    pedal: Floats
    lifted: Floats

    @classmethod
    def of(
        cls, score: Score, onset_s: Floats, duration_s: Floats, velocity: Floats, pedals: Pedals
    ) -> Played:
        chord_s, _ = chord_times_s(score, onset_s)
        midway_s = chord_s + np.append(np.diff(chord_s), 0.4) / 2
        pedal = pedals.value_at(SUSTAIN, midway_s) / 127
        sustain = pedals[pedals.controller == SUSTAIN]
        n_lifts = np.searchsorted(sustain.time_s[sustain.value < 56], midway_s)
        lifted = (np.diff(n_lifts, prepend=0) > 0) | (np.append(0, pedal[:-1]) < 0.44)
        return cls(onset_s, duration_s, velocity, pedal, lifted.astype(float))


class Deviations(NamedTuple):
    """NaN where unknown.

    Attributes:
        stretch: [C], log of played over written time until the next chord, less its trend.
        pedal, lifted: [C], as in `Played`.
        asynchrony_s: [N], onset less the chord's mean.
        articulation: [N], log of played over written length, at the played tempo.
        velocity: [N].
    """

    stretch: Floats
    pedal: Floats
    lifted: Floats
    asynchrony_s: Floats
    articulation: Floats
    velocity: Floats

    @classmethod
    def between(cls, score: Score, played: Played) -> Deviations:
        chord_s, count = chord_times_s(score, played.onset_s)
        interval_s = score.interval_s
        stretch = np.log(np.maximum(np.diff(chord_s), _SHORTEST_S) / interval_s[:-1])
        trend = tempo_trend(score.chord_s, chord_s)
        stretch = np.where((count[:-1] > 0) & (count[1:] > 0), stretch - trend[:-1], np.nan)
        written_s = np.append(score.chord_s, score.chord_s[-1] + 60)
        played_s = np.append(chord_s, chord_s[-1] + 60 * np.exp(trend[-1]))
        span_s = (
            np.interp(score.onset_s + score.duration_s, written_s, played_s) - chord_s[score.chord]
        )
        length = np.maximum(played.duration_s, _SHORTEST_S) / np.maximum(span_s, _SHORTEST_S)
        asynchrony_s = np.clip(played.onset_s - chord_s[score.chord], -0.06, 0.06)
        return cls(
            np.append(stretch.clip(-1.2, 1.5), np.nan),
            played.pedal,
            played.lifted,
            np.where(count[score.chord] > 1, asynchrony_s, np.nan),
            np.log(length).clip(-2.5, 1.5),
            played.velocity,
        )

    def window(self, chords: slice, notes: slice) -> Deviations:
        return Deviations(*(part[chords] for part in self[:3]), *(part[notes] for part in self[3:]))


def chord_times_s(score: Score, onset_s: Floats) -> tuple[Floats, Floats]:
    """Each chord's mean played onset [C], interpolated where none was played, and their count."""
    known = np.isfinite(onset_s)
    count = np.bincount(score.chord, known).astype(float)
    total_s = np.bincount(score.chord, np.where(known, onset_s, 0))
    heard = count > 0
    return np.interp(score.chord_s, score.chord_s[heard], total_s[heard] / count[heard]), count


def tempo_trend(written_s: Floats, played_s: Floats, reach_s: float = TREND_S) -> Floats:
    """[C], the median log stretch within `reach_s` of written time."""
    step_s = 0.5
    grid_s = np.arange(written_s[0], written_s[-1], step_s)
    if len(grid_s) < 2:
        return np.zeros(len(written_s))
    steps_s = np.diff(np.interp(grid_s, written_s, played_s))
    reach = round(reach_s / step_s)
    padded = np.pad(np.log(np.maximum(steps_s, _SHORTEST_S) / step_s), reach, "reflect")
    median = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1), axis=1)
    return np.interp(written_s, grid_s[:-1], median)
