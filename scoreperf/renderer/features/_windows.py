"""Sums, means and extremes of chords' values over a reach of written time."""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.renderer.features._score import Score

TIME_RANGE_S = (0.02, 8.0)
_USUAL_TIME_S = 0.25
_SAME_TIME_S = 1e-4  # absorbs rounding, where a reach ends on a chord
_GRID_S = 0.05  # on which `highest` looks

Columns = dict[str, np.ndarray]


def log_time(time_s: Floats) -> Floats:
    return np.log(np.clip(time_s, *TIME_RANGE_S) / _USUAL_TIME_S)


def window_sums(score: Score, values: np.ndarray, before_s: float, after_s: float) -> Floats:
    """Sums [C, ...] of chord values [C, ...] from `before_s` earlier until `after_s` later."""
    total = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    low, high = (
        np.searchsorted(score.chord_s, score.chord_s + s - _SAME_TIME_S)
        for s in (-before_s, after_s)
    )
    return total[high] - total[low]


def around(score: Score, values: np.ndarray, before_s: float, after_s: float) -> Floats:
    """The mean [C] of chord values [C] over a reach; a chord's own where it reaches none."""
    total, count = window_sums(
        score, np.column_stack([values, np.ones(len(values))]), before_s, after_s
    ).T
    return np.where(count > 0, total / np.maximum(count, 1), values)


def highest(score: Score, values: np.ndarray, before_s: float, after_s: float) -> Floats:
    """The largest [C] of chord values [C] over a reach that includes the chord itself."""
    cell = ((score.chord_s - score.chord_s[0]) / _GRID_S).astype(np.int64)
    grid = np.full(cell[-1] + 1, -np.inf)
    np.maximum.at(grid, cell, values)
    before, after = round(before_s / _GRID_S), round(after_s / _GRID_S)
    size = before + after + 1
    maxima = np.pad(grid, (before, after), constant_values=-np.inf)
    covered = 1
    while covered < size:  # each pass doubles the cells that a maximum covers
        step = min(covered, size - covered)
        maxima = np.maximum(maxima[:-step], maxima[step:])
        covered += step
    return maxima[cell]


def nearness(score: Score, events_s: Floats, scale_s: float) -> tuple[Floats, Floats]:
    """[C] each, from 1 down to 0: how soon the next event comes, and how lately one has."""
    padded_s = np.concatenate([[-np.inf], np.sort(events_s), [np.inf]])
    following = np.searchsorted(padded_s, score.chord_s + 1e-3)
    until_s, since_s = padded_s[following] - score.chord_s, score.chord_s - padded_s[following - 1]
    return np.exp(-until_s / scale_s), np.exp(-since_s.clip(0) / scale_s)
