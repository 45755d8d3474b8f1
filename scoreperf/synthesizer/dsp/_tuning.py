"""Where a piano's partials lie (Rigaud, David and Daudet 2011)."""

from collections.abc import Mapping

import numpy as np

from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY
from scoreperf.synthesizer.dsp._arrays import Array, like, namespace
from scoreperf.synthesizer.dsp._scales import pitch_to_hz

N_KEYS = HIGHEST_KEY - LOWEST_KEY + 1
# Slope and offset of log B in the treble, and in the bass; then the height, centre and width of
# the curve that says which partials the tuner matched across an octave.
TYPICAL_TUNING = (0.0926, -13.64, -0.0847, -5.82, 3.51, 64.0, 24.0)
_REFERENCE_PITCH = 69.0


def inharmonicity(pitch: Array, tuning: Array) -> Array:
    """B [...] for pitches [...], given the seven values of `tuning`."""
    xp = namespace(tuning)
    return xp.exp(tuning[0] * pitch + tuning[1]) + xp.exp(tuning[2] * pitch + tuning[3])


def stretched_f0_hz(pitch: Array, tuning: Array) -> Array:
    """f0 [...] on a piano whose octaves are tuned to beat least, with A4 near 440 Hz."""
    xp = namespace(tuning)
    matched = 1 + tuning[4] * (1 - xp.tanh((pitch - tuning[5]) / tuning[6])) / 2
    reference = inharmonicity(like(tuning, _REFERENCE_PITCH), tuning)
    above = 1 + reference * matched**2 * 4 ** ((pitch - _REFERENCE_PITCH) / 12)
    return pitch_to_hz(pitch) * xp.sqrt(above / (1 + inharmonicity(pitch, tuning) * matched**2))


def partials_hz(f0_hz: Array, stiffness: Array, n_partials: int) -> Array:
    """Frequencies [..., K] of a stiff string's partials, from f0 [...] and B [...]."""
    number = like(f0_hz, np.arange(1, n_partials + 1))
    return number * f0_hz[..., None] * namespace(f0_hz).sqrt(1 + stiffness[..., None] * number**2)


def tuned_strings(tuning: Mapping[str, Array], piano: int) -> tuple[Array, Array]:
    """f0 in Hz [88] and B [88], in float64, from the tensors of a `Tuning`."""
    xp = namespace(tuning["curve"])
    curve = xp.asarray(tuning["curve"][piano], dtype=xp.float64)
    extra_cents = like(curve, tuning["extra_cents"][piano])
    pitch = like(curve, np.arange(LOWEST_KEY, HIGHEST_KEY + 1))
    f0_hz = stretched_f0_hz(pitch, curve) * 2 ** (extra_cents / 1200)
    return f0_hz, inharmonicity(pitch, curve) * xp.exp(tuning["extra_log_stiffness"][piano])
