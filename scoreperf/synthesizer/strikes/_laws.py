"""How any strike begins, and how dampers and pedals act on it, for tensors and numpy arrays."""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._arrays import Array, like, namespace
from scoreperf.synthesizer.dsp._scales import smooth_step, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._dampers import typical_damping

N_DAMPER_POINTS = 6
PLAIN_RISE_S = 0.0025
_NOISE_DAMPING = 0.6  # of the string's: the soundboard rings on a little
_DAMPING_DOUBLES_HZ = 4000.0
_UNA_CORDA_NEPERS = 0.55  # about 4 dB at 2 kHz
_UNA_CORDA_CORNER_HZ = 1100.0


def key_damping(learned: Array) -> Array:
    """Nepers a second under a resting damper [..., 88], from learned points [..., 6]."""
    weights = triangles(like(learned, np.linspace(0, 1, N_KEYS)), N_DAMPER_POINTS)
    departure = (learned[..., None, :] * weights).sum(-1)
    return like(learned, typical_damping()) * namespace(learned).exp(departure)


def line_slopes(line_hz: Array, damping: Array) -> Array:
    """[..., 3, K]: the nepers that lines [..., K] gain by each of three things.

    These are a second under the damper, a neper of gain, and the una corda.

    Args:
        damping: [..., 1], nepers a second, or 0 for a key without a damper.
    """
    damped = -damping * (1 + line_hz / _DAMPING_DOUBLES_HZ)  # felt takes high partials first
    return _slopes(damped, line_hz)


def noise_slopes(band_hz: Array, damping: Array) -> Array:
    """As `line_slopes`, for bands of noise [..., Q]."""
    return _slopes(-_NOISE_DAMPING * damping * namespace(band_hz).ones_like(band_hz), band_hz)


def plain_rise(age_s: Array) -> Array:
    """The gain at the start of a strike whose attack was not measured."""
    return smooth_step(age_s / PLAIN_RISE_S)


def scattered_phases(key: int, n_lines: int) -> Floats:
    """Cycles [K] at the onset of a key without measured ones. Equal phases would click."""
    return np.random.default_rng(key).random(n_lines)


def _slopes(damped: Array, frequency_hz: Array) -> Array:
    xp = namespace(damped)
    high = (frequency_hz / _UNA_CORDA_CORNER_HZ) ** 3
    dulled = -_UNA_CORDA_NEPERS * high / (1 + high)
    return xp.stack([damped, xp.ones_like(damped), dulled], -2)
