"""How loud each key is at each velocity, read from a piano's baked tables."""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer._loudness import k_weighted_power
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._scales import mel_centres_hz, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.engine._tables import Tables
from scoreperf.synthesizer.strikes._clock import knot_position

_N_VELOCITIES = 15  # evenly spaced from 0 to 1
_HEARD_S = 0.4  # the start of a note, by which its loudness is judged


def key_loudness(tables: Tables) -> Singles:
    """[88, P]: the logarithm of each key's K-weighted RMS, at evenly spaced velocities."""
    n_knots = tables.config.n_knots
    position = knot_position(np.linspace(0, _HEARD_S, 100))
    by_knot = np.trim_zeros(triangles(position, n_knots).mean(0), "b")
    early = slice(len(by_knot))
    powers = (_powers(tables, early) * by_knot[:, None]).astype(np.float32)
    knots = np.linspace(0, 1, n_knots, dtype=np.float32)[early]
    columns = []
    for velocity in np.linspace(0, 1, _N_VELOCITIES):
        smooth, entry, harder = tables.touches(np.arange(N_KEYS), np.full(N_KEYS, velocity))
        softer = smooth[entry]
        share = harder.astype(np.float32)[:, None, None]
        steps = softer + share * (smooth[entry + (harder > 0)] - softer)
        levels = triangles(knots, smooth.shape[1]) @ steps + tables.detail[:, early]
        columns.append((np.exp(2 * levels.clip(-30, 30)) * powers).sum((1, 2)))
    return np.log(np.column_stack(columns) + 1e-30) / 2


def _powers(tables: Tables, knots: slice) -> Floats:
    """[88, knots, W]: the weighted power that a line or a band has at a log level of 0."""
    band_hz = mel_centres_hz(tables.noise_shares.shape[2], tables.config.sample_rate_hz / 2)
    lines = np.square(np.abs(tables.sides[:, knots])).mean(3) / 2
    lines = lines * k_weighted_power(tables.frequency_hz)[:, None]
    bands = tables.noise_shares.sum(1) * k_weighted_power(band_hz)
    return np.concatenate([lines, bands[:, None].repeat(lines.shape[1], 1)], 2)
