"""Conditioning by FiLM and a gated linear unit, as Simionato and Fasciani use it."""

from torch import Tensor, nn
from torch.nn import functional


class FilmGlu(nn.Module):
    def __init__(self, n_conditions: int, width: int) -> None:
        super().__init__()
        self.film = nn.Linear(n_conditions, 2 * width)
        self.glu = nn.Linear(width, 2 * width)

    def forward(self, features: Tensor, conditions: Tensor) -> Tensor:
        """features [..., width, T], and conditions [..., 1 or T, n_conditions]."""
        scale, shift = self.film(conditions).mT.chunk(2, -2)
        mixed = (
            self.glu.weight @ features.addcmul(features, scale).add_(shift) + self.glu.bias[:, None]
        )
        value, gate = mixed.chunk(2, -2)
        return value * functional.softsign(gate)
