"""Layers that the instruments' networks share."""

import math

import torch
from torch import Tensor, nn

from scoreperf.synthesizer.dsp._numpy_layers import EMBEDDING_SIZE, LEAK, NORM_EPSILON
from scoreperf.synthesizer.dsp._tuning import N_KEYS, TYPICAL_TUNING, partials_hz, tuned_strings


def dense_blocks(n_inputs: int, width: int, depth: int) -> nn.Sequential:
    """v2's blocks: dense, layer normalisation for each frame, leaky ReLU."""
    layers: list[nn.Module] = []
    for size in [n_inputs] + [width] * (depth - 1):
        layers += [
            nn.Linear(size, width),
            nn.LayerNorm(width, eps=NORM_EPSILON),
            nn.LeakyReLU(LEAK),
        ]
    return nn.Sequential(*layers)


class PianoFilm(nn.Module):
    """Scales and shifts features by a learned embedding of the piano."""

    def __init__(self, n_pianos: int, width: int, embedding_size: int = EMBEDDING_SIZE) -> None:
        super().__init__()
        self.embedding = nn.Embedding(n_pianos, embedding_size)
        self.project = nn.Linear(embedding_size, 2 * width)
        nn.init.normal_(self.embedding.weight, std=0.1)

    def forward(self, features: Tensor, piano: Tensor) -> Tensor:
        """features [B, T, width], piano [B]."""
        scale, shift = self.project(self.embedding(piano))[:, None].chunk(2, -1)
        return features * (1 + scale) + shift


class Tuning(nn.Module):
    """Seven fitted values for each piano, and what single keys add to them. Never trained."""

    curve: Tensor
    extra_cents: Tensor
    extra_log_stiffness: Tensor

    def __init__(self, n_pianos: int) -> None:
        super().__init__()
        self.register_buffer("curve", torch.tensor(TYPICAL_TUNING).repeat(n_pianos, 1))
        self.register_buffer("extra_cents", torch.zeros(n_pianos, N_KEYS))
        self.register_buffer("extra_log_stiffness", torch.zeros(n_pianos, N_KEYS))

    def strings(self, piano: int) -> tuple[Tensor, Tensor]:
        """f0 in Hz [88] and B [88], in float64."""
        return tuned_strings(dict(self.named_buffers()), piano)

    def forward(self, n_partials: int) -> Tensor:
        """Frequencies in Hz [pianos, 88, K], in float64."""
        pianos = range(len(self.curve))
        return torch.stack([partials_hz(*self.strings(piano), n_partials) for piano in pianos])


def exp_sigmoid(raw: Tensor) -> Tensor:
    """DDSP's map from a network's output to an amplitude in (0, 2)."""
    return 2 * torch.exp(math.log(10) * nn.functional.logsigmoid(raw.float())) + 1e-7
