"""No hammer meets its strings twice in the same way."""

from functools import cache

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.engine._records import Complexes
from scoreperf.synthesizer.strikes._dampers import Strikes

# The spread of a line's level and phase between two strikes. Both grow with its frequency.
_AT_HZ = (0, 4000)
_LEVEL_NEPERS = (0.03, 0.1)
_PHASE_RADIANS = (0.12, 0.5)
_N_CHANCES = 4099  # a prime, so that no regular rhythm keeps drawing the same


def strike_variation(strikes: Strikes, which: Ints, frequency_hz: Floats) -> Complexes:
    """Gains [N, K] for the lines [N, K] of some strikes. Only repeated strikes vary.

    The chance is drawn from a strike's key and onset, so other notes do not change it.
    """
    onset_ms = np.rint(1000 * strikes.onset_s[which]).astype(np.int64)
    first = 131 * onset_ms + 977 * strikes.key[which]
    drawn = (first[:, None] + np.arange(frequency_hz.shape[1])) % _N_CHANCES
    for_level, for_phase = _chances().take(drawn, 1) * strikes.is_repeat[which, None]
    level = for_level * np.interp(frequency_hz, _AT_HZ, _LEVEL_NEPERS).astype(np.float32)
    angle = for_phase * np.interp(frequency_hz, _AT_HZ, _PHASE_RADIANS).astype(np.float32)
    return np.exp(level) * (np.cos(angle) + 1j * np.sin(angle))


@cache
def _chances() -> Singles:
    return np.random.default_rng(0).standard_normal((2, _N_CHANCES), np.float32)
