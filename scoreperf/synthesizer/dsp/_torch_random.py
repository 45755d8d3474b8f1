"""The numbers that torch draws from seed 0, made without it.

Stored pianos were trained with, and first played, noise of these numbers.
"""

import numpy as np

from scoreperf.synthesizer.dsp._arrays import Singles

_MANTISSA = 2**24
_GROUP = 16  # uniform numbers that torch turns into normal ones together


def uniform(count: int) -> Singles:
    """As `torch.rand(count)`. Both libraries have the same Mersenne Twister."""
    words = np.random.RandomState(0).randint(2**32, size=count, dtype=np.uint32)
    return (words % _MANTISSA / _MANTISSA).astype(np.float32)


def normal(count: int) -> Singles:
    """As `torch.randn(count)`, for 16 or more. A last, partial group is drawn anew as a whole."""
    drawn = uniform(count + _GROUP)
    n_whole = count - count % _GROUP
    values = np.empty(count, np.float32)
    values[:n_whole] = _box_muller(drawn[:n_whole])
    if n_whole < count:
        values[-_GROUP:] = _box_muller(drawn[count:])
    return values


def _box_muller(drawn: Singles) -> Singles:
    for_radius, for_angle = np.split(drawn.reshape(-1, _GROUP), 2, axis=1)
    radius = np.sqrt(-2 * np.log(1 - for_radius))
    angle = 2 * np.pi * for_angle
    return np.hstack([radius * np.cos(angle), radius * np.sin(angle)]).ravel()
