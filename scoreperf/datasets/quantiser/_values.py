"""The search for the written steps that the network finds likeliest together."""

import numpy as np

from scoreperf.datasets.quantiser._inputs import twelfths
from scoreperf.datasets.quantiser._network import MOST_RATIO, STRETCHES
from scoreperf.music._types import Floats, Ints

# Costs are in nats.
_STRETCH_WEIGHT = 0.4  # neighbouring stretches tell much the same, so each counts for less
_DRIFT_COST = 2.0  # for each twelfth by which the tempo moves
_MOST_DRIFT = 2


def note_values(step_s: Floats, ratio_cost: Floats, stretch_cost: Floats) -> Floats:
    """Written lengths [S], up to a factor, of played steps [S].

    The ratios alone would let one mistake change the tempo for good, and the stretches alone
    would leave equal notes unequal. So a Viterbi search weighs both.

    Args:
        ratio_cost, stretch_cost: [S, classes], the network's negative log probabilities.
    """
    if len(step_s) < 2:
        return step_s
    drifts = np.arange(-_MOST_DRIFT, _MOST_DRIFT + 1)
    padded = np.pad(ratio_cost, ((0, 0), (_MOST_DRIFT, _MOST_DRIFT)), "edge")
    drifted = np.lib.stride_tricks.sliding_window_view(padded, len(drifts), 1)
    drifted = drifted + (_DRIFT_COST * np.abs(drifts)).astype(np.float32)
    played = np.rint(twelfths(step_s)).astype(np.int64)
    change = np.diff(played, prepend=played[0])
    stretch = _likeliest_stretches(change, drifted.min(2), _STRETCH_WEIGHT * stretch_cost)
    ratio = (change - np.diff(stretch, prepend=stretch[0])).clip(-MOST_RATIO, MOST_RATIO)
    ratio += drifts[drifted[np.arange(len(ratio)), ratio + MOST_RATIO].argmin(1)]
    return 2 ** (np.cumsum(ratio) / 12)


def _likeliest_stretches(change: Ints, ratio_cost: Floats, stretch_cost: Floats) -> Ints:
    """Their classes [S]; `change` [S] is each played step over the one before, in twelfths."""
    n_states = len(STRETCHES)
    every = np.arange(n_states)
    ratio = change[:, None] + np.arange(1 - n_states, n_states)
    costs = np.take_along_axis(ratio_cost, ratio.clip(-MOST_RATIO, MOST_RATIO) + MOST_RATIO, 1)
    moves = np.lib.stride_tricks.sliding_window_view(costs, n_states, 1)[:, ::-1]  # [S, to, from]
    total = stretch_cost[0]
    came_from = np.zeros((len(change), n_states), np.int64)
    for index in range(1, len(change)):
        options = moves[index] + total
        came_from[index] = best = options.argmin(1)
        total = options[every, best] + stretch_cost[index]
    path = np.full(len(change), total.argmin())
    for index in range(len(path) - 1, 0, -1):
        path[index - 1] = came_from[index, path[index]]
    return path
