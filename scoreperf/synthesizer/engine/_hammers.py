"""What a piano's baked tables need so that its strikes can take another velocity's tone."""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer._loudness import k_weighted_power
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._scales import mel_centres_hz, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.engine._tables import Tables
from scoreperf.synthesizer.strikes._clock import knot_position
from scoreperf.synthesizer.strikes._hardness import voiced_velocity

_N_VELOCITIES = 15  # evenly spaced from 0 to 1
_HEARD_S = 0.4  # the start of a note, by which its loudness is judged
_FORTE = 100 / 127
_MOST_ADDED_NEPERS = 0.25  # to a forte's knock and noise


def measure_hammers(tables: Tables, hardness: float) -> dict[str, Singles]:
    """The arguments of `Tables.revoice` after the hardness, by name."""
    meter = _Meter(tables)
    hush = _hush(tables, meter, hardness)
    own, hushed = [], []
    for velocity in np.linspace(0, 1, _N_VELOCITIES):
        smooth = _smooth(tables, velocity)
        own.append(meter.loudness(smooth))
        hushed.append(meter.loudness(smooth - hush))
    return {"hush": hush, "own": np.column_stack(own), "hushed": np.column_stack(hushed)}


def _hush(tables: Tables, meter: "_Meter", hardness: float) -> Singles:
    """Nepers [88, S, W] to take from all that is not a string's partial.

    A soft note that is made loud would bring its recording's rumble and hiss up with it.
    """
    own = _smooth(tables, _FORTE)
    if hardness > 0:
        return np.zeros_like(own)
    soft = _smooth(tables, float(voiced_velocity(np.array(_FORTE), hardness)))
    is_other = np.ones_like(own[:, :1])
    is_other[:, 0, : tables.n_lines] = ~tables.is_partial
    hush = np.zeros_like(own)
    for _ in range(3):  # each hush asks for more gain
        gain = meter.loudness(own) - meter.loudness(soft - hush)
        hush = (soft + gain[:, None, None] - own - _MOST_ADDED_NEPERS).clip(min=0) * is_other
    return hush


def _smooth(tables: Tables, velocity: float) -> Singles:
    """The smooth part [88, S, W] of every key's log levels."""
    smooth, entry, harder = tables.touches(np.arange(N_KEYS), np.full(N_KEYS, velocity))
    softer = smooth[entry]
    share = harder.astype(np.float32)[:, None, None]
    return softer + share * (smooth[entry + (harder > 0)] - softer)


class _Meter:
    def __init__(self, tables: Tables) -> None:
        n_knots = tables.config.n_knots
        position = knot_position(np.linspace(0, _HEARD_S, 100))
        by_knot = np.trim_zeros(triangles(position, n_knots).mean(0), "b")
        early = slice(len(by_knot))
        self._knots = np.linspace(0, 1, n_knots, dtype=np.float32)[early]
        self._detail = tables.detail[:, early]
        self._powers = (_powers(tables, early) * by_knot[:, None]).astype(np.float32)

    def loudness(self, smooth: Singles) -> Singles:
        """[88]: the logarithm of each key's K-weighted RMS, under smooth levels [88, S, W]."""
        levels = triangles(self._knots, smooth.shape[1]) @ smooth + self._detail
        return np.log((np.exp(2 * levels.clip(-30, 30)) * self._powers).sum((1, 2)) + 1e-30) / 2


def _powers(tables: Tables, knots: slice) -> Floats:
    """[88, knots, W]: the weighted power that a line or a band has at a log level of 0."""
    band_hz = mel_centres_hz(tables.noise_shares.shape[2], tables.config.sample_rate_hz / 2)
    lines = np.square(np.abs(tables.sides[:, knots])).mean(3) / 2
    lines = lines * k_weighted_power(tables.frequency_hz)[:, None]
    bands = tables.noise_shares.sum(1) * k_weighted_power(band_hz)
    return np.concatenate([lines, bands[:, None].repeat(lines.shape[1], 1)], 2)
