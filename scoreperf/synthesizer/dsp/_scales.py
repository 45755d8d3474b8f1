"""Frequency scales, and interpolation along them, for tensors and numpy arrays alike."""

import math

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._arrays import Array, like, namespace

_MEL_CORNER_HZ = 700.0


def pitch_to_hz(pitch: Array) -> Array:
    return 440 * 2 ** ((pitch - 69) / 12)


def mel_fraction(frequency_hz: Array, top_hz: float) -> Array:
    """Position on the mel scale: 0 at 0 Hz and 1 at `top_hz`."""
    mel = namespace(frequency_hz).log1p(frequency_hz / _MEL_CORNER_HZ)
    return mel / math.log1p(top_hz / _MEL_CORNER_HZ)


def mel_centres_hz(n_bands: int, top_hz: float) -> Floats:
    """The centres [n_bands] of bands that divide the mel scale evenly up to `top_hz`."""
    span = math.log1p(top_hz / _MEL_CORNER_HZ)
    return _MEL_CORNER_HZ * np.expm1(np.linspace(0, span, n_bands + 2)[1:-1])


def triangles(position: Array, n_points: int) -> Array:
    """Weights [..., n_points] that interpolate evenly spaced points at positions [...] in 0..1."""
    index = position.clip(0, 1)[..., None] * (n_points - 1)
    return (1 - abs(index - like(index, np.arange(n_points)))).clip(min=0)


def smooth_step(position: Array) -> Array:
    """0 below 0 and 1 above 1, with no corner between."""
    position = position.clip(0, 1)
    return position * position * (3 - 2 * position)
