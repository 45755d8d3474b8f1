"""Frequency scales, and interpolation along them."""

import math

import torch
from torch import Tensor

_MEL_CORNER_HZ = 700.0


def pitch_to_hz(pitch: Tensor) -> Tensor:
    return 440 * 2 ** ((pitch - 69) / 12)


def mel_fraction(frequency_hz: Tensor, top_hz: float) -> Tensor:
    """Position on the mel scale: 0 at 0 Hz and 1 at `top_hz`."""
    return torch.log1p(frequency_hz / _MEL_CORNER_HZ) / math.log1p(top_hz / _MEL_CORNER_HZ)


def mel_centres_hz(n_bands: int, top_hz: float) -> Tensor:
    """The centres [n_bands] of bands that divide the mel scale evenly up to `top_hz`."""
    span = math.log1p(top_hz / _MEL_CORNER_HZ)
    return _MEL_CORNER_HZ * torch.linspace(0, span, n_bands + 2)[1:-1].expm1()


def triangles(position: Tensor, n_points: int) -> Tensor:
    """Weights [..., n_points] that interpolate evenly spaced points at positions [...] in 0..1."""
    index = position.clamp(0, 1)[..., None] * (n_points - 1)
    return (1 - (index - torch.arange(n_points, device=position.device)).abs()).clamp(min=0)


def smooth_step(position: Tensor) -> Tensor:
    """0 below 0 and 1 above 1, with no corner between."""
    position = position.clamp(0, 1)
    return position * position * (3 - 2 * position)


def mel_bank(n_bins: int, sample_rate_hz: int, n_bands: int, lowest_hz: float = 25.0) -> Tensor:
    """Triangular filters [n_bins, n_bands] from `lowest_hz` to just below Nyquist."""
    top_hz = 0.47 * sample_rate_hz
    position = mel_fraction(torch.linspace(0, sample_rate_hz / 2, n_bins), top_hz)
    lowest = mel_fraction(torch.tensor(lowest_hz), top_hz)
    return triangles((position - lowest) / (1 - lowest), n_bands + 2)[:, 1:-1]


def exp_sigmoid(raw: Tensor) -> Tensor:
    """DDSP's map from a network's output to an amplitude in (0, 2)."""
    return 2 * torch.exp(math.log(10) * torch.nn.functional.logsigmoid(raw.float())) + 1e-7
