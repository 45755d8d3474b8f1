"""Taking out of a piano's tables what its recordings added, and no piano has.

This happens as a model is loaded, so it also serves files that were trained before.
"""

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._scales import mel_centres_hz, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.engine._strike_tables import StereoTables
from scoreperf.synthesizer.engine._tables import Tables
from scoreperf.synthesizer.strikes._clock import knot_ages_s

_VELOCITY = 80 / 127  # at which keys are examined

_SETTLED_S = 2.0  # from here on, a note no longer swells
_SLOWED_S = 4.0  # and from here on, its decay only slows
_RISE_NEPERS = 0.2  # that beats may give to the mean of all levels
_FALL_NEPERS_PER_S = 0.5  # that it may always fall by
_MOST_HASTENING = 1.5  # of its fall, against that over the later half of its age

_MAINS_HZ = (50.0, 60.0)
_NEAR_MAINS_HZ = 1.5  # from one of their multiples
_HIGHEST_HUM_HZ = 500.0
_LOUD_HUM_NEPERS = 5.0  # below the note's loudest line; a fainter overtone of the mains stays
_HUM_SPANS_S = ((1.0, 2.0), (2.0, 3.5))  # between which its level hardly changes
_HUM_NEPERS_PER_S = 0.45
_KNOCK_S = 0.5  # so long the line also holds the hammer's knock
_KNOCK_END_NEPERS_PER_S = 20.0
_BAND_SHARES = (0.9, 0.1)  # below and above the line; lower noise is heard less

_PLACED_BY_S = 0.5  # the start of a note, by which it is heard to stand somewhere
_STEEPEST_BALANCE = 0.06  # the log ratio of the powers, for each key: 0.26 dB
_MOST_LEAN = 0.9  # of the furthest that a key can move and keep its mono sum


def mend(tables: Tables) -> None:
    """Change baked tables in place."""
    age_s = knot_ages_s(tables.config.n_knots)
    levels = _held_levels(tables)
    tables.detail += _steadying(levels, tables, age_s)[..., None]
    if isinstance(tables, StereoTables):
        _dissolve_hum(tables, levels, age_s)
        _line_up(tables, levels, age_s)


def _held_levels(tables: Tables) -> Singles:
    """[88, J, W]."""
    touches = tables.touches(np.arange(N_KEYS), np.full(N_KEYS, _VELOCITY))
    smooth = touches.smooth[touches.entry + np.rint(touches.harder).astype(np.int64)]
    knots = np.linspace(0, 1, tables.config.n_knots, dtype=np.float32)
    levels = triangles(knots, smooth.shape[1]) @ smooth
    levels += tables.detail
    return levels


def _steadying(levels: Singles, tables: Tables, age_s: Floats) -> Singles:
    """Nepers [88, J] that let each key die away evenly.

    Where a recording ended, training pulled all levels down together, and beyond that it left
    them alone. A long note would drop in a step, and then return.
    """
    is_counted = np.hstack([tables.is_heard, np.ones_like(tables.noise_shares[:, 0], bool)])
    weights = (is_counted / is_counted.sum(1, keepdims=True)).astype(np.float32)
    mean = (levels @ weights[..., None])[..., 0]
    loudest = levels.max(2)
    steady = mean.copy()
    first = int(np.searchsorted(age_s, _SETTLED_S))
    for knot in range(first + 1, len(age_s) - 1):
        last = knot - 1
        half = min(int(np.searchsorted(age_s, age_s[last] / 2)), last - 1)
        so_far = (steady[:, half] - steady[:, last]) / (age_s[last] - age_s[half])
        fastest = np.maximum(_MOST_HASTENING * so_far, _FALL_NEPERS_PER_S)
        lowest = steady[:, last] - fastest * (age_s[knot] - age_s[last])
        # Lifting the mean must not make the loudest line swell.
        lift = (steady - mean)[:, last] + (loudest[:, last] - loudest[:, knot]).clip(min=0)
        lowest = np.minimum(lowest, mean[:, knot] + lift)
        if age_s[last] < _SLOWED_S:
            lowest[:] = -np.inf
        highest = steady[:, first:knot].min(1) + _RISE_NEPERS
        steady[:, knot] = np.minimum(np.maximum(mean[:, knot], lowest), highest)
    return steady - mean


def _dissolve_hum(tables: StereoTables, levels: Singles, age_s: Floats) -> None:
    """Turn lines that lie on the mains' frequencies, and never decay, into noise of the same power.

    The recordings' rumble is then as strong as it was, but has no pitch for notes to pile up on.
    """
    key, line = np.nonzero(~tables.is_partial & (tables.frequency_hz < _HIGHEST_HUM_HZ))
    early, late = (levels[key, :, line] @ _mean_weights(age_s, *span_s) for span_s in _HUM_SPANS_S)
    is_steady = early - late < _HUM_NEPERS_PER_S * np.diff(np.mean(_HUM_SPANS_S, 1))
    is_loud = late > levels[key, 0].max(1) - _LOUD_HUM_NEPERS
    recorded_hz = tables.frequency_hz[tables.source_keys()[key], line]
    multiple = np.rint(recorded_hz[:, None] / _MAINS_HZ)
    is_near = np.abs(recorded_hz[:, None] - multiple * _MAINS_HZ) < _NEAR_MAINS_HZ
    is_hum = is_steady & (is_near & ((multiple == 1) | is_loud[:, None])).any(1)
    key = key[is_hum]
    line = line[is_hum]

    fade = _KNOCK_END_NEPERS_PER_S * (age_s - _KNOCK_S).clip(min=0)
    tables.detail[key, :, line] -= fade
    middle = np.abs(tables.sides[key, :, line].mean(2))
    taken = (middle * np.exp(levels[key, :, line], dtype=float)) ** 2 / 2 * -np.expm1(-2 * fade)
    band_hz = mel_centres_hz(tables.config.n_noise_bands, tables.config.sample_rate_hz / 2)
    above = np.searchsorted(band_hz, tables.frequency_hz[key, line])
    added = np.zeros((N_KEYS, above.max(initial=0) + 1, len(age_s)))
    for band, share in zip((above - 1, above), _BAND_SHARES, strict=True):
        np.add.at(added, (key, band.clip(0, len(band_hz) - 1)), share * taken)
    added = added[:, : len(band_hz)].mT
    bands = slice(tables.n_lines, tables.n_lines + added.shape[2])
    noise = np.exp(2 * levels[..., bands], dtype=float) + 1e-30
    tables.detail[..., bands] += np.log1p(added / noise) / 2


def _line_up(tables: StereoTables, levels: Singles, age_s: Floats) -> None:
    """Move each key onto the straight line that fits the balance of the recorded keys.

    Between spaced microphones, one strong partial can throw a key far to one side. A share of the
    middle is added to the side, which leaves the mono sum as it is.
    """
    weights = _mean_weights(age_s, 0, _PLACED_BY_S)
    n_knots = np.flatnonzero(weights)[-1] + 1
    powers = np.exp(2 * levels[:, :n_knots].clip(-40, 40)) * weights[:n_knots, None]
    line_powers, band_powers = np.split(powers, [tables.n_lines], axis=2)
    parts = tables.sides.view(np.float32).reshape(N_KEYS, -1, 4)  # real, imaginary; left, right
    early = parts[:, : n_knots * tables.n_lines]
    products = (early.mT * line_powers.reshape(N_KEYS, 1, -1) @ early).astype(float)
    covariance = products[:, ::2, ::2] + products[:, 1::2, 1::2]
    (left, cross), (_, right) = covariance.transpose(1, 2, 0)
    noise = (band_powers.sum(1) * tables.noise_shares.sum(1)).sum(1) + 1e-30

    on_line = _straightened(np.log((left + noise) / (right + noise)), tables.recorded_keys())
    wanted = np.tanh(on_line / 2)  # left less right, over their sum
    middle = (left + right + 2 * cross) / 4 + noise * 1e-3
    side = (left + right - 2 * cross) / 4
    lean = (left - right) / 4 / middle  # the share of the middle that the side holds
    # With a lean of x, the balance is 2 x / (width + x^2).
    width = 1 + (side + noise) / middle - lean**2
    wanted = np.sign(wanted) * np.minimum(np.abs(wanted), _MOST_LEAN / np.sqrt(width))
    added = wanted * width / (1 + np.sqrt(1 - wanted**2 * width)) - lean
    middle_to_side = np.kron([[0.5, -0.5], [0.5, -0.5]], np.eye(2))
    for gains, share in zip(parts, added, strict=True):
        gains[:] = gains @ (np.eye(4) + share * middle_to_side).astype(np.float32)


def _straightened(balance: Floats, recorded: Ints) -> Floats:
    """[88]: the line through the recorded keys' balance [88], by medians, which outliers miss."""
    low, high = (recorded[index] for index in np.triu_indices(len(recorded), 1))
    slopes = (balance[high] - balance[low]) / (high - low)
    slope = np.median(slopes).clip(-_STEEPEST_BALANCE, _STEEPEST_BALANCE) if len(slopes) else 0
    offset = np.median(balance[recorded] - slope * recorded)
    return offset + slope * np.arange(N_KEYS).clip(recorded[0], recorded[-1])


def _mean_weights(age_s: Floats, start_s: float, stop_s: float) -> Singles:
    """[J]: the weights of the knots in the mean over a stretch of time."""
    position = np.interp(np.linspace(start_s, stop_s, 200), age_s, np.linspace(0, 1, len(age_s)))
    return triangles(position, len(age_s)).mean(0).astype(np.float32)
