"""The discriminator. One hears notes and another sound; they differ only in what they are given.

Both sides play the same notes, so it is given how the recording differs from our playing at each.
Its verdict is that difference times what it makes of the score there. So it is linear in the
playing: a transcription is rougher than any pianist, and one that heard roughness would teach it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.renderer.models._torch_layers import ZeroLinear
from scoreperf.training.renderer._discriminator import POOL_SIZES

_LARGE_UNITS = 3.0  # larger differences are tamed, as most are the transcriber's slips
_DILATIONS = (1, 3)
_STATE_SCALE = 0.3  # on what the heads read, so that one step moves a verdict little


class Difference(NamedTuple):
    """The recording less our playing [M, K], in units of about 1, at some of the notes [M]."""

    notes: Tensor
    values: Tensor

    def detached(self) -> "Difference":
        return Difference(self.notes, self.values.detach())


class Verdict(NamedTuple):
    """Logits [M] that the recording is the real one of the two, and their squared slopes [M]."""

    logits: Tensor
    steepness: Tensor


class Discriminator(nn.Module):
    """For each series it has a head on single notes, and on groups of three and of nine.

    Args:
        series: The number of values K that each has at a note.
        n_inputs: Of the score, at each note.
    """

    def __init__(self, series: Mapping[str, int], n_inputs: int, width: int) -> None:
        super().__init__()
        self.score_in = nn.Linear(n_inputs, width)
        self.along = nn.ModuleList(nn.Linear(3 * width, width) for _ in _DILATIONS)
        n_states = n_inputs + width
        self.heads = nn.ModuleDict(
            {
                name: nn.ModuleList(ZeroLinear(n_states, count) for _ in POOL_SIZES)
                for name, count in series.items()
            }
        )

    def forward(self, inputs: Tensor, heard: Mapping[str, Difference]) -> list[Verdict]:
        states, verdicts = self._read(inputs), []
        for name, (notes, values) in heard.items():
            tamed = _LARGE_UNITS * (values / _LARGE_UNITS).asinh()
            for size, head in zip(POOL_SIZES, self.heads[name].children(), strict=True):
                slope = head(_pooled(states[notes], size)).float()
                logits = (slope * _pooled(tamed, size)).sum(1)
                verdicts.append(Verdict(logits, slope.square().sum(1)))
        return verdicts

    def _read(self, inputs: Tensor) -> Tensor:
        """[N, D]: the inputs [N, n_inputs], and convolutions over them."""
        states = functional.silu(self.score_in(inputs))
        for step, layer in zip(_DILATIONS, self.along, strict=True):
            around = torch.cat([states.roll(step, 0), states, states.roll(-step, 0)], 1)
            states = states + functional.silu(layer(around))
        return _STATE_SCALE * torch.cat([inputs, states], 1)


def _pooled(rows: Tensor, size: int) -> Tensor:
    """[M, D] to the means [M // size, D] of that many in a row."""
    count = len(rows) // size
    return rows[: count * size].reshape(count, size, rows.shape[1]).mean(1)


def renderers_loss(verdicts: Sequence[Verdict]) -> Tensor:
    """The relativistic loss, which is least where our playing seems the more real."""
    return _total([functional.softplus(verdict.logits) for verdict in verdicts])


def discriminators_loss(verdicts: Sequence[Verdict]) -> Tensor:
    return _total([functional.softplus(-verdict.logits) for verdict in verdicts])


def r1_penalty(verdicts: Sequence[Verdict]) -> Tensor:
    return _total([verdict.steepness for verdict in verdicts])


def _total(losses: Sequence[Tensor]) -> Tensor:
    """The sum over series of the mean over scales. One that has no notes counts as 0."""
    return torch.stack([loss.sum() / max(len(loss), 1) for loss in losses]).sum() / len(POOL_SIZES)
