"""Differentiable means over a score's chords, seconds and passages."""

from typing import NamedTuple

import numpy as np

from scoreperf.renderer._arrays import Array, as_index, cast, converted, group_sums, namespace
from scoreperf.renderer.features._score_features import ScoreFeatures

_TINY = 1e-6


class Agreement(NamedTuple):
    """Of a take's values with written ones, within a reach of each.

    Attributes:
        variance: Of the written values.
        detail: Each written value less their mean.
    """

    covariance: Array
    variance: Array
    detail: Array


class Averages:
    """Its results, like the arrays that it converts, have the library, type and device of `like`.

    Values are those of notes [N] or of chords [C]; where that matters, `weight` [C] tells
    how much each chord counts.
    """

    def __init__(self, features: ScoreFeatures, like: Array) -> None:
        self.features = features
        self.xp = namespace(like)
        self._like = like
        self.chord = self.index(features.notes.chord)
        self.passage = self.index(features.passage)
        self.size = self.array(features.size)
        self._reaches: dict[float, tuple[Array, Array]] = {}

    def array(self, values: np.ndarray) -> Array:
        return converted(values, self._like)

    def times_s(self, values: np.ndarray) -> Array:
        """An hour's times need double precision, and passages lie far apart."""
        return converted(values, self._like, self.xp.float64)

    def index(self, values: np.ndarray) -> Array:
        return as_index(values, self._like)

    def of_chords(self, values: Array) -> Array:
        """[N] to each chord's mean [C]."""
        return group_sums(values, self.chord, self.features.n_chords) / self.size

    def near(self, values: Array, weight: Array, reach_s: float) -> Array:
        """[C] to the mean [C] within `reach_s` of written time; infinity spans the passage."""
        xp = self.xp
        if np.isinf(reach_s):
            means, _ = group_means(values, weight, self.passage, self.features.n_passages)
            return means[self.passage]
        if reach_s not in self._reaches:
            time_s = self.features.chords.time_s
            first = np.searchsorted(time_s, time_s - reach_s)
            stop = np.searchsorted(time_s, time_s + reach_s)
            self._reaches[reach_s] = self.index(first), self.index(stop)
        first, stop = self._reaches[reach_s]
        terms = cast(xp.stack([values * weight, weight]), xp.float64)
        sums = xp.cumulative_sum(terms, axis=1, include_initial=True)
        total, count = cast(sums[:, stop] - sums[:, first], values.dtype)
        return total / (count + _TINY)

    def near_notes(self, values: Array, reach_s: float) -> Array:
        """[N] to the mean [N] of the notes within `reach_s`."""
        return self.near(self.of_chords(values), self.size, reach_s)[self.chord]

    def agreement(self, values: Array, written: Array, reach_s: float, weight: Array) -> Agreement:
        def near(rows: Array) -> Array:
            if len(rows) == len(weight):  # of chords, or of notes that are one to a chord
                return self.near(rows, weight, reach_s)
            return self.near(self.of_chords(rows), weight, reach_s)[self.chord]

        usual = near(written)
        variance = (near(written**2) - usual**2).clip(min=0)
        return Agreement(near(values * written) - near(values) * usual, variance, written - usual)


def group_means(values: Array, weight: Array, group: Array, count: int) -> tuple[Array, Array]:
    """The weighted mean [count] of the values [M] in each group, and the groups' weights."""
    mass = group_sums(weight, group, count)
    return group_sums(values * weight, group, count) / (mass + _TINY), mass
