"""Differentiable means over a page's chords, seconds and passages."""

import numpy as np
import torch
from torch import Tensor

from scoreperf.music._types import Floats
from scoreperf.renderer.features._score_features import ScoreFeatures

_TINY = 1e-6


class Averages:
    """Its results, like the tensors it makes of arrays, have the type and device of `like`.

    Values are those of notes [N] or of chords [C]; where that matters, `weight` [C] tells
    how much each chord counts.
    """

    def __init__(self, features: ScoreFeatures, like: Tensor) -> None:
        self.features, self._like = features, like
        self.chord, self.passage = self.index(features.notes.chord), self.index(features.passage)
        self.size = self.tensor(features.size)
        self._reaches: dict[float, tuple[Tensor, Tensor]] = {}

    def tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(values, np.float64)).to(self._like)

    def index(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(values, np.int64)).to(self._like.device)

    def of_chords(self, values: Tensor) -> Tensor:
        """[N] to each chord's mean [C]."""
        return torch.zeros_like(self.size).index_add(0, self.chord, values) / self.size

    def near(self, values: Tensor, weight: Tensor, reach_s: float) -> Tensor:
        """[C] to the mean [C] within `reach_s` of written time; infinity spans the passage."""
        if np.isinf(reach_s):
            n_passages = len(self.features.starts) - 1
            return group_means(values, weight, self.passage, n_passages)[0][self.passage]
        if reach_s not in self._reaches:
            time_s = self.features.chords.time_s
            low, high = (np.searchsorted(time_s, time_s + s) for s in (-reach_s, reach_s))
            self._reaches[reach_s] = self.index(low), self.index(high)
        first, stop = self._reaches[reach_s]
        sums = torch.stack([values * weight, weight]).double().cumsum(1)
        sums = torch.nn.functional.pad(sums, (1, 0))
        total, count = (sums[:, stop] - sums[:, first]).to(values.dtype)
        return total / (count + _TINY)

    def agreement(
        self, own: Tensor, written: Tensor, reach_s: float, weight: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Within a reach: their covariance, and the variance and detail of what is written."""

        def near(values: Tensor) -> Tensor:
            if len(values) == len(weight):  # of chords, or of notes that are one to a chord
                return self.near(values, weight, reach_s)
            return self.near(self.of_chords(values), weight, reach_s)[self.chord]

        usual = near(written)
        variance = (near(written.square()) - usual.square()).clamp(min=0)
        return near(own * written) - near(own) * usual, variance, written - usual


def as_array(values: Tensor) -> Floats:
    return values.detach().cpu().double().numpy()


def group_means(values: Tensor, weight: Tensor, group: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The weighted mean [count] of the values [M] in each group, and the groups' weights."""
    total, mass = values.new_zeros(2, count).index_add(
        1, group, torch.stack([values * weight, weight])
    )
    return total / (mass + _TINY), mass
