"""The engine's hot loops in numpy. _c_loops.c has the same functions, several times faster."""

import numpy as np

from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.engine._records import N_TAPS, Complexes, Records

_NEPERS = 40.0  # the limit of a level either way, which keeps clear of slow denormal numbers
_STILL = 1e-12  # the same for a mode's state
_ROWS_AT_ONCE = 128  # so that lines are dropped soon after they have died
_MODES_AT_ONCE = 64  # neighbours in frequency, which cover few bins


def add_strikes(
    smooth: Singles,
    detail: Singles,
    slopes: Singles,
    sides: Complexes,
    noise_shares: Singles,
    turns: Complexes,
    taps: Records,
    strikes: Records,
    phasors: Complexes,
    rows: Records,
    spectra: Complexes,
    powers: Singles,
) -> None:
    """Add strikes to spectra, frame by frame. A key has K lines and Q bands of noise, W in all.

    Args:
        smooth: [V, S, W], log levels for each touch, at S even steps over a strike's knots.
        detail: [88, J, W], what each key adds to them at each knot.
        slopes: [88, 2, W], what a second under the damper adds, and what the una corda does.
        sides: [88, J, K, 2], each line's gain on the left and the right.
        noise_shares: [88, C, Q], the share of a band's power in each of C noises.
        turns: [88, K], how far each line turns in a frame.
        taps: [88, K] of TAPS.
        strikes: [N] of STRIKE.
        phasors: [N, K], each line's phase at the strike's first row. They are used up.
        rows: [R] of ROW, for the frames of one strike after another.
        spectra: [P, B, 2], to which the lines are added.
        powers: [P, C, Q], to which the noise is added.
    """
    n_knots, n_lines = sides.shape[1:3]
    refine = triangles(np.linspace(0, 1, n_knots, dtype=np.float32), smooth.shape[1])
    turn_angles = np.angle(turns)
    summed = np.zeros((len(spectra), 4, spectra.shape[1]), np.float32)  # bins last, for products
    ends = np.cumsum(strikes["n_rows"]).tolist()
    for strike, phasor, end in zip(strikes.tolist(), phasors, ends, strict=True):
        key, touch, n_rows, harder, dullness, floor = strike
        steps = smooth[touch] + dullness * slopes[key, 1]
        if harder:
            steps += harder * (smooth[touch + 1] - smooth[touch])
        for first in range(0, n_rows, _ROWS_AT_ONCE):
            some = rows[end - n_rows + first : end][:_ROWS_AT_ONCE]
            knots, blend = _knot_weights(some["knot"], n_knots)
            levels = blend @ (refine[knots] @ steps + detail[key, knots])
            levels += some["damped_s"][:, None] * slopes[key, 0]
            levels += some["log_gain"][:, None]
            amplitudes = np.exp(levels.clip(-_NEPERS, _NEPERS, out=levels), out=levels)
            noise = np.square(amplitudes[:, None, n_lines:]) * noise_shares[key]
            _add_rows(powers, some, noise)

            live = np.flatnonzero(amplitudes[:, :n_lines].max(0) > floor)
            if not len(live):
                continue
            frame = np.arange(first, first + len(some), dtype=np.float32)
            angle = frame[:, None] * turn_angles[key, live]
            amplitudes = amplitudes[:, live]
            amplitudes *= amplitudes > floor
            gains = (sides[key, knots][:, live] * phasor[live, None]).swapaxes(1, 2)
            real, imaginary = (_blended(blend, part) for part in (gains.real, gains.imag))
            cos = (amplitudes * np.cos(angle))[:, None]
            sin = (amplitudes * np.sin(angle))[:, None]
            values = np.stack([real * cos - imaginary * sin, real * sin + imaginary * cos], 2)
            bins, matrix = _spreading(taps[key, live])
            spread = values.reshape(-1, len(live)) @ matrix
            _add_rows(summed[..., bins], some, spread.reshape(len(some), 4, -1))
    _add_parts(spectra, summed)


def ring_modes(
    modes: Records,
    heard: Complexes,
    listens: Singles,
    kept: Singles,
    states: Complexes,
    spectra: Complexes,
) -> None:
    """Advance resonators over T frames, and add them to spectra.

    Args:
        modes: [M] of MODE, best in order of frequency.
        heard: [T, H], the spectra that drive them.
        listens: [T, 88], how far each key's modes are driven.
        kept: [T, 88], the share of their motion that the damper leaves.
        states: [M], before the first frame; afterwards, after the last.
        spectra: [T, B, 2].
    """
    motion = heard.take(modes["heard_bin"], 1) * listens.take(modes["key"], 1) + _STILL
    poles = kept.take(modes["key"], 1) * modes["pole"]
    for now, pole in zip(motion, poles, strict=True):
        now += pole * states
        states[:] = now
    parts = np.stack([motion.real, motion.imag], 1).reshape(2 * len(motion), len(modes))
    summed = np.zeros((len(spectra), 2, 2, spectra.shape[1]), np.float32)
    for first in range(0, len(modes), _MODES_AT_ONCE):
        some = slice(first, first + _MODES_AT_ONCE)
        bins, matrix = _spreading(modes["taps"][some])
        for side, gain in enumerate(modes["sides"][some].T):
            spread = parts[:, some] @ (matrix * gain[:, None])
            summed[:, side, :, bins] += spread.reshape(len(spectra), 2, matrix.shape[1])
    _add_parts(spectra, summed.reshape(len(spectra), 4, spectra.shape[1]))


def _knot_weights(position: Singles, n_knots: int) -> tuple[slice, Singles]:
    """The knots around rising positions [R], and the weights [R, knots] that interpolate them."""
    knots = slice(int(position[0]), min(int(position[-1]) + 2, n_knots))
    away = position[:, None] - np.arange(knots.start, knots.stop, dtype=np.float32)
    return knots, np.maximum(1 - np.abs(away), 0)


def _blended(blend: Singles, table: Singles) -> Singles:
    """[R, 2, K] from weights [R, knots] and a table [knots, 2, K]."""
    flat = np.ascontiguousarray(table).reshape(len(table), -1)
    return (blend @ flat).reshape(len(blend), 2, -1)


def _spreading(taps: Records) -> tuple[slice, Singles]:
    """The bins that K lines cover, and the matrix [K, bins] that spreads the lines over them."""
    first_bin = taps["first_bin"]
    bins = slice(first_bin.min(), first_bin.max() + N_TAPS)
    matrix = np.zeros((len(taps), bins.stop - bins.start), np.float32)
    columns = first_bin[:, None] + np.arange(-bins.start, N_TAPS - bins.start)
    matrix[np.arange(len(taps))[:, None], columns] = taps["weights"]
    return bins, matrix


def _add_rows(total: Singles, rows: Records, values: Singles) -> None:
    """Add values [R, ...] at the rows' places, a run of neighbouring places at a time."""
    place = rows["place"]
    start = 0
    for stop in [*(np.flatnonzero(place[1:] != place[:-1] + 1) + 1).tolist(), len(place)]:
        total[place[start] : place[start] + stop - start] += values[start:stop]
        start = stop


def _add_parts(spectra: Complexes, parts: Singles) -> None:
    """Add [P, 4, B], real and imaginary on the left and then on the right, to [P, B, 2]."""
    interleaved = spectra.view(np.float32)
    for part in range(4):
        interleaved[..., part] += parts[:, part]
