"""What the discriminators and the anchor share: their inputs, and some algebra."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._inputs import layouts
from scoreperf.renderer.features._neighbours import neighbour_inputs
from scoreperf.renderer.features._score_features import ScoreFeatures

_RIDGE = 1e-3
_LEAST_SPREAD = 0.25
# Inputs that tell of the whole piece would name it, and an excerpt has no fugue or return.
_OF_THE_PIECE = ("piece", "motif", "return", "entry", "fugal", "section", "theme", "progress")
_MIDDLE_KEY = 64
_KEYS_UNIT = 24
_REGISTER_POWERS = np.arange(1, 4)


class ScoreInputs(nn.Module):
    """Those of the renderer's inputs that every score has, standardised over some scores.

    A rare input is then learned as quickly as a common one.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, scores: Sequence[ScoreFeatures]) -> None:
        super().__init__()
        self._columns = [
            np.isin(layout.groups, ("plain", "bars"))
            & ~np.array([any(part in name for part in _OF_THE_PIECE) for name in layout.names])
            for layout in layouts()
        ]
        moments = [(rows.mean(0), rows.square().mean(0)) for rows in map(self._raw, scores)]
        mean, square = (torch.stack(moment).mean(0) for moment in zip(*moments, strict=True))
        self.register_buffer("mean", mean)
        self.register_buffer("spread", (square - mean.square()).clamp(_LEAST_SPREAD**2).sqrt())

    def __len__(self) -> int:
        return len(self.mean)

    def forward(self, score: ScoreFeatures) -> Tensor:
        """[N, len(self)]."""
        return (self._raw(score).to(self.mean) - self.mean) / self.spread

    def _raw(self, score: ScoreFeatures) -> Tensor:
        of_notes, of_chords = self._columns
        parts = (
            score.notes.inputs[:, of_notes],
            score.chords.inputs[:, of_chords][score.notes.chord],
            neighbour_inputs(score),
        )
        return torch.from_numpy(np.hstack(parts)).float()


def registers(pitch: Ints) -> Floats:
    """[M, 3], the parts of a smooth curve over the keys [M]."""
    return ((pitch[:, None] - _MIDDLE_KEY) / _KEYS_UNIT) ** _REGISTER_POWERS


def carrying_notes(features: ScoreFeatures, aspect: str) -> np.ndarray:
    """The note of each of an aspect's values. A step in time has its chord's highest."""
    if aspect == "tempo":
        return features.first_note + features.size - 1
    return np.arange(len(features.notes.chord))


def beyond(values: Tensor, excused: Tensor) -> Tensor:
    """Values [M, K] less all that the columns `excused` [M, J] explain, by least squares."""
    with torch.autocast(values.device.type, enabled=False):
        values, excused = values.float(), excused.float()
        gram = excused.T @ excused + _RIDGE * torch.eye(excused.shape[1], device=values.device)
        return values - excused @ torch.linalg.solve(gram, excused.T @ values)


def only_gradient(values: Tensor) -> Tensor:
    """Zeros, through which the gradient reaches the values."""
    return values - values.detach()
