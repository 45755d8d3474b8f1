"""Layers that the versions of DDSP-Piano share."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

LEAK = 0.2


def dense_blocks(n_inputs: int, width: int, depth: int) -> nn.Sequential:
    """v2's blocks: dense, layer normalisation for each frame, leaky ReLU."""
    layers: list[nn.Module] = []
    for size in [n_inputs] + [width] * (depth - 1):
        layers += [nn.Linear(size, width), nn.LayerNorm(width, eps=1e-3), nn.LeakyReLU(LEAK)]
    return nn.Sequential(*layers)


class PianoFilm(nn.Module):
    """Scales and shifts features by a learned embedding of the piano."""

    def __init__(self, n_pianos: int, width: int, embedding_size: int = 32) -> None:
        super().__init__()
        self.embedding = nn.Embedding(n_pianos, embedding_size)
        self.project = nn.Linear(embedding_size, 2 * width)
        nn.init.normal_(self.embedding.weight, std=0.1)

    def forward(self, features: Tensor, piano: Tensor) -> Tensor:
        """features [B, T, width], piano [B]."""
        scale, shift = self.project(self.embedding(piano))[:, None].chunk(2, -1)
        return features * (1 + scale) + shift


@dataclass
class Moments:
    """Sums [B, 1, 1] over the frames seen so far; once final, no more are added."""

    total: Tensor | float = 0.0
    squares: Tensor | float = 0.0
    count: int = 0
    is_final: bool = False


class SequenceNorm(nn.Module):
    """Normalises over channels and all frames together, so it is not causal."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.scale = nn.Parameter(torch.ones(width))
        self.shift = nn.Parameter(torch.zeros(width))

    def forward(self, features: Tensor, moments: Moments) -> Tensor:
        """features [B, T, width]."""
        features = features.float()
        if not moments.is_final:
            moments.total = moments.total + features.sum((1, 2), keepdim=True).double()
            moments.squares = moments.squares + features.square().sum((1, 2), keepdim=True).double()
            moments.count += features[0].numel()
        mean = torch.as_tensor(moments.total / moments.count)
        variance = moments.squares / moments.count - mean**2
        return (features - mean.float()) * (
            variance + 1e-5
        ).rsqrt().float() * self.scale + self.shift
