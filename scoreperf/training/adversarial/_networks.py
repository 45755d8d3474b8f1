"""What the discriminators and the anchor share: a small reader of scores, and some algebra."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.renderer.features._inputs import layouts
from scoreperf.renderer.features._score_features import ScoreFeatures

_DILATIONS = (1, 3)
_INPUT_SHARE = 0.5  # on the inputs, where they stand beside the states
_RIDGE = 1e-3
# Inputs that tell of the whole piece would name it, and an excerpt has no fugue or return.
_OF_THE_PIECE = ("piece_", "motif", "return", "entry", "fugal")


class ScoreReader(nn.Module):
    """Convolutions over the notes, on those of the renderer's inputs that every score has.

    Attributes:
        n_states: Of each note; the inputs are among them.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self._columns = [
            np.isin(layout.groups, ("plain", "bars"))
            & ~np.array([any(part in name for part in _OF_THE_PIECE) for name in layout.names])
            for layout in layouts()
        ]
        n_inputs = int(sum(map(np.sum, self._columns)))
        self.n_states = n_inputs + width
        self.score_in = nn.Linear(n_inputs, width)
        self.along = nn.ModuleList(nn.Linear(3 * width, width) for _ in _DILATIONS)

    def forward(self, score: ScoreFeatures) -> Tensor:
        """[N, n_states]."""
        of_notes, of_chords = self._columns
        parts = (
            score.notes.inputs[:, of_notes],
            score.chords.inputs[:, of_chords][score.notes.chord],
        )
        inputs = torch.from_numpy(np.hstack(parts)).to(self.score_in.weight)
        states = functional.silu(self.score_in(inputs))
        for step, layer in zip(_DILATIONS, self.along, strict=True):
            around = torch.cat([states.roll(step, 0), states, states.roll(-step, 0)], 1)
            states = states + functional.silu(layer(around))
        return torch.cat([_INPUT_SHARE * inputs, states], 1)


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
