"""Voicing the hammers: a strike takes the tone of another velocity, and keeps its own loudness."""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer.strikes._dampers import SOFTEST_TONE

_REACH = 0.75  # of the way to the softest or the hardest tone, at either end of the scale


def voiced_velocity(velocity: Floats, hardness: float) -> Floats:
    """For velocities [N] from 0 to 1, those whose tone they take at a hardness from -1 to 1.

    The way is measured in ratios, since the tone changes fastest among soft strikes.
    """
    goal = 1.0 if hardness > 0 else np.minimum(velocity, SOFTEST_TONE / 127)
    share = _REACH * abs(hardness)
    return velocity ** (1 - share) * goal**share
