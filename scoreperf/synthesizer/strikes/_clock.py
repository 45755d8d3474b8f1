"""A strike's own clock: its envelopes' knots lie close at first, then ever further apart."""

import math

import numpy as np
import torch
from torch import Tensor

from scoreperf.music._types import Floats

FRAME_RATE_HZ = 100
LONGEST_STRIKE_S = 30.0
END_NEPERS = 10.0  # taken from the last knot, to close whatever still sounds
_CORNER_S = 0.15
_SPAN = math.log1p(LONGEST_STRIKE_S / _CORNER_S)


def knot_position(age_s: Floats) -> Floats:
    """From 0 at the onset to 1 at a strike's end. Knots are evenly spaced on this."""
    return np.log1p(age_s.clip(0, LONGEST_STRIKE_S) / _CORNER_S) / _SPAN


def knot_ages_s(n_knots: int) -> Tensor:
    return _CORNER_S * torch.expm1(torch.linspace(0, _SPAN, n_knots))
