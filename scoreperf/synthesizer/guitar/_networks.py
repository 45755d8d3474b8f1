"""The guitar's networks (Jonason et al. 2024), and the scales of what they exchange."""

import math

import torch
from einops import rearrange
from torch import Tensor, nn

from scoreperf.synthesizer._precision import run_lstm
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.guitar._fretboard import N_STRINGS
from scoreperf.synthesizer.guitar._inputs import RELEASE_S, StringFrames

N_F0_BINS = 305
N_FEATURE_BINS = 64
LOWEST_PITCH = 69 + 12 * math.log2(35 / 440)
HIGHEST_PITCH = 69 + 12 * math.log2(1200 / 440)
_N_HEADS = 4
_AGE_SCALES_S = (0.015, 0.08, 0.5)  # the pluck, the attack, the decay
_LONG_AGE_S = 3  # the ring


def to_unit(pitch: Tensor) -> Tensor:
    """Semitones to the paper's scale, on which 0 is 35 Hz and 1 is 1,200 Hz."""
    return (pitch - LOWEST_PITCH) / (HIGHEST_PITCH - LOWEST_PITCH)


def to_pitch(unit: Tensor) -> Tensor:
    return LOWEST_PITCH + unit * (HIGHEST_PITCH - LOWEST_PITCH)


def midi_features(frames: StringFrames, n_pitch_bins: int, n_velocity_bins: int) -> Tensor:
    """[B, 6, T, pitch bins + velocity bins + 6].

    The one-hot codes are soft, and the note's age is given outright, so that little data suffices.
    """
    age_s = frames.age_s
    held = (frames.released_s == 0).float()
    clock = [(-age_s / scale_s).exp() for scale_s in _AGE_SCALES_S]
    times = torch.stack(
        [*clock, (age_s / _LONG_AGE_S).tanh(), held, frames.released_s / RELEASE_S], -1
    )
    codes = (
        triangles(to_unit(frames.pitch), n_pitch_bins),
        triangles(frames.velocity, n_velocity_bins),
    )
    return torch.cat([*codes, times], -1) * (frames.presence > 0)[..., None]


class StringNetwork(nn.Module):
    """Bidirectional LSTMs along each string, with attention across the strings after each."""

    def __init__(
        self, n_inputs: int, n_outputs: int, width: int, depth: int, n_guitars: int, attends: bool
    ) -> None:
        super().__init__()
        self.before = nn.Linear(n_inputs, width)
        self.identity = nn.Parameter(0.1 * torch.randn(n_guitars + N_STRINGS, width))
        self.lstms = nn.ModuleList(
            nn.LSTM(width, width // 2, batch_first=True, bidirectional=True) for _ in range(depth)
        )
        self.attentions = nn.ModuleList(_Attention(width) for _ in range(depth * attends))
        self.after = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.GELU())
        self.out = nn.Linear(2 * width, n_outputs)
        with torch.no_grad():
            self.out.weight *= 0.1

    def forward(self, features: Tensor, guitar: Tensor) -> Tensor:
        """[B, 6, T, inputs] and guitar [B] to [B, 6, T, outputs]."""
        who = self.identity[:N_STRINGS] + self.identity[N_STRINGS + guitar][:, None]
        hidden = self.before(features) + who[:, :, None]
        for layer, lstm in enumerate(self.lstms):
            hidden = hidden + run_lstm(lstm, hidden.flatten(0, 1)).view_as(hidden)
            if self.attentions:
                hidden = hidden + self.attentions[layer](hidden)
        return self.out(self.after(hidden)).float()


class _Attention(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.project = nn.Linear(width, 3 * width)
        self.out = nn.Linear(width, width)
        nn.init.zeros_(self.out.weight)

    def forward(self, hidden: Tensor) -> Tensor:
        parts = rearrange(
            self.project(self.norm(hidden)), "b s t (p h d) -> p (b t) h s d", p=3, h=_N_HEADS
        )
        mixed = nn.functional.scaled_dot_product_attention(*parts)
        return self.out(rearrange(mixed, "(b t) h s d -> b s t (h d)", b=len(hidden)))
