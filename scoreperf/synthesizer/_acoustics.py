"""What surrounds an instrument's notes, and where they stand."""

from dataclasses import dataclass

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._hall import HALLS

_PAN_WIDTH = 0.5  # the share of the stereo field that the keyboard spans


@dataclass(frozen=True, kw_only=True)
class Acoustics:
    """What surrounds a model's notes. A file that does not say gets these defaults.

    Attributes:
        lifelike: Strings resonate, keys and pedals make noise, the una corda dulls the tone,
            the softest velocities fade towards silence, and no two strikes of a key are alike.
        hall: Which hall `reverb` adds.
    """

    lifelike: bool = False
    hall: str = "small"

    def __post_init__(self) -> None:
        if self.hall not in HALLS:
            raise ValueError(f"hall must be {' or '.join(HALLS)}")


def pan(position: Floats) -> Floats:
    """Gains [..., 2] for positions [...] from 0 (left) to 1 (right); both are 1 in the middle."""
    angle = np.pi / 4 * (1 + _PAN_WIDTH * (2 * position - 1))
    return np.stack([np.cos(angle), np.sin(angle)], -1) * 2**0.5
