"""A strike's own clock: its envelopes' knots lie close at first, then ever further apart."""

import math

import numpy as np

from scoreperf.music._types import Floats

FRAME_RATE_HZ = 100
NOISE_STEPS = 4  # for each frame
LONGEST_STRIKE_S = 30.0
END_NEPERS = 10.0  # taken from the last knot, to close whatever still sounds
_CORNER_S = 0.15
_SPAN = math.log1p(LONGEST_STRIKE_S / _CORNER_S)


def knot_position(age_s: Floats) -> Floats:
    """From 0 at the onset to 1 at a strike's end. Knots are evenly spaced on this."""
    return np.log1p(age_s.clip(0, LONGEST_STRIKE_S) / _CORNER_S) / _SPAN


def knot_ages_s(n_knots: int) -> Floats:
    return _CORNER_S * np.expm1(np.linspace(0, _SPAN, n_knots))
