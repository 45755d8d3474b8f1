"""The engine's hot loops in numpy. _c_loops.c has the same functions, several times faster."""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from scoreperf.music._types import Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.engine._records import N_TAPS, Complexes, Records

_MASKED_SHARE = 1e-4
_LOWEST_NEPERS = -70.0  # keeps clear of slow denormal numbers
_FAINTEST = 1e-17  # the amplitude at which the C loops level off
_STILL = 1e-12  # the same for a mode's state
_ROWS_AT_ONCE = 400  # so that lines are dropped soon after they have died
_FEW_ROWS = 8  # for each strike, as in live play; then all strikes are taken at once
_BAND_EDGES = (0, 0.17, 0.45, 1)  # shares of a spectrum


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
    masks: Singles,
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
        masks: [P], an amplitude up to which lines are left out of each spectrum. Each strike
            raises it for those that follow, to 80 dB below its loudest line.
    """
    if 0 < strikes["n_rows"].max(initial=0) <= _FEW_ROWS:
        amplitudes = _row_amplitudes(smooth, detail, slopes, strikes, rows)
        _add_rows(amplitudes, sides, turns, taps, strikes, phasors, rows, spectra, masks)
        noise = np.square(amplitudes[:, None, turns.shape[1] :])
        noise = noise * noise_shares[strikes["key"].repeat(strikes["n_rows"])]
        is_there = rows["place"] == np.arange(len(powers))[:, None]
        powers += np.tensordot(is_there.astype(np.float32), noise, 1)
        return
    n_knots, n_lines = sides.shape[1:3]
    refine = triangles(np.linspace(0, 1, n_knots, dtype=np.float32), smooth.shape[1])
    turn_angles = np.angle(turns)
    place = np.ascontiguousarray(rows["place"])
    knot = np.ascontiguousarray(rows["knot"])
    pedals = np.stack([rows["damped_s"], rows["log_gain"]])
    by_pedals = np.stack([slopes[:, 0], np.ones_like(slopes[:, 0])], 1)
    bands = _Bands(spectra)
    spreading = cache(lambda key: bands.spreading(taps[key]))
    ends = np.cumsum(strikes["n_rows"]).tolist()
    for strike, phasor, end in zip(strikes.tolist(), phasors, ends, strict=True):
        key, touch, n_rows, harder, dullness, faintest = strike
        steps = smooth[touch] + dullness * slopes[key, 1]
        if harder:
            steps += harder * (smooth[touch + 1] - smooth[touch])
        for first in range(0, n_rows, _ROWS_AT_ONCE):
            some = slice(end - n_rows + first, min(end - n_rows + first + _ROWS_AT_ONCE, end))
            runs = _runs(place[some])
            knots, blend = _knot_weights(knot[some], n_knots)
            # Each row's log levels are a weighted sum of the table's rows.
            table = np.concatenate([refine[knots] @ steps + detail[key, knots], by_pedals[key]])
            weights = np.concatenate([blend, pedals[:, some]])
            noise = _exp(weights.T @ (2 * table[:, n_lines:]))[:, None] * noise_shares[key]
            for run, places in runs:
                powers[places] += noise[run]

            mask = masks[place[some]]
            levels = table[:, :n_lines].T @ weights
            is_heard = levels > np.log(np.maximum(mask, max(faintest, _FAINTEST)))
            is_live = is_heard.any(1)
            masks[place[some]] = np.maximum(mask, _MASKED_SHARE * np.exp(levels.max(0)))
            frame = np.arange(first, first + len(mask), dtype=np.float32)
            for band, in_band, matrix in spreading(key):
                live = is_live[in_band].nonzero()[0]
                if not len(live):
                    continue
                lines = in_band[live]
                heard = is_heard.take(lines, 0)
                n_heard = heard.any(0).nonzero()[0][-1] + 1
                gains = sides[key, knots].take(lines, 1).reshape(len(blend), -1)
                gains = (gains * phasor[lines].repeat(2)).view(np.float32)
                values = _turned(
                    (gains.T @ blend[:, :n_heard]).reshape(len(lines), 2, 2, n_heard),
                    _exp(levels[lines, :n_heard]) * heard[:, :n_heard],
                    turn_angles[key, lines, None] * frame[:n_heard],
                )
                spread = _spread(values, matrix.take(live, 0))
                for run, places in runs:
                    part = spread[:, run]
                    band[:, places.start : places.start + part.shape[1]] += part
    bands.add_to_spectra()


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
        modes: [M] of MODE, in order of frequency.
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
    parts = np.stack([motion.real.T, motion.imag.T], 1)
    bands = _Bands(spectra)
    for band, lines, matrix in bands.spreading(modes["taps"]):
        band += _spread(parts[lines, None] * modes["sides"][lines, :, None, None], matrix)
    bands.add_to_spectra()


def mix_bands(bands: Singles, spectra: Singles, ends: NDArray[np.int32], noises: Singles) -> None:
    """Mix T steps of S samples from Q bands, under straight envelopes, into C noises.

    Args:
        bands: [T, Q, S].
        spectra: [N, Q], some amplitudes.
        ends: [T, 2, C], which of them hold at the start and at the end of each step.
        noises: [T, C, S], which are filled.
    """
    n_steps, _, step = bands.shape
    start, end = np.split(spectra.take(ends.reshape(n_steps, -1), 0) @ bands, 2, axis=1)
    noises[:] = start + (end - start) * (np.arange(step, dtype=np.float32) / step)


def _row_amplitudes(
    smooth: Singles, detail: Singles, slopes: Singles, strikes: Records, rows: Records
) -> Singles:
    """[R, W]."""
    strike = strikes.repeat(strikes["n_rows"])
    key = strike["key"]
    n_steps, n_knots = smooth.shape[1], detail.shape[1]
    knots, by_knot = _between(rows["knot"], n_knots)
    steps, by_step = _between(knots * ((n_steps - 1) / (n_knots - 1)), n_steps)
    touches, by_touch = _between(strike["touch"] + strike["harder"].astype(float), len(smooth))
    corners = touches[:, :, None, None] * n_steps + steps[:, None]
    shares = by_touch[:, :, None, None] * (by_knot[:, :, None] * by_step)[:, None]
    by_pedal = np.column_stack([rows["damped_s"], strike["dullness"]])
    flat = smooth.reshape(-1, smooth.shape[2])
    levels = shares.reshape(len(rows), 1, 8) @ flat.take(corners.reshape(-1, 8), 0, mode="clip")
    levels += by_knot[:, None] @ detail[key[:, None], knots] + by_pedal[:, None] @ slopes[key]
    levels = levels[:, 0] + rows["log_gain"][:, None]
    return np.exp(levels.clip(_LOWEST_NEPERS / 2, None))


def _add_rows(
    amplitudes: Singles,
    sides: Complexes,
    turns: Complexes,
    taps: Records,
    strikes: Records,
    phasors: Complexes,
    rows: Records,
    spectra: Complexes,
    masks: Singles,
) -> None:
    """The lines of all rows, which have these amplitudes [R, W]."""
    _, n_knots, n_lines, _ = sides.shape
    amplitudes = amplitudes[:, :n_lines]
    n_rows = strikes["n_rows"]
    strike = np.arange(len(strikes)).repeat(n_rows)
    place = rows["place"]
    raised = np.zeros((len(strikes) + 1, len(masks)), np.float32)
    raised[0] = masks
    raised[strike + 1, place] = _MASKED_SHARE * amplitudes.max(1)
    raised = np.maximum.accumulate(raised)
    masks[:] = raised[-1]
    faintest = np.maximum(raised[strike, place], strikes["faintest"][strike])
    heard = np.flatnonzero(amplitudes > faintest[:, None])
    row, line = np.divmod(heard, n_lines)

    key = strikes["key"][strike]
    frame = np.arange(len(rows)) - (n_rows.cumsum() - n_rows)[strike]
    turned = np.empty((n_rows.max(), *phasors.shape), np.complex64)
    turned[0] = phasors
    for before, after in pairwise(turned):
        np.multiply(before, turns[strikes["key"]], out=after)
    lines = (turned[frame, strike] * amplitudes).take(heard)
    knots, by_knot = _between(rows["knot"], n_knots)
    earlier = ((key * n_knots + knots[:, 0]) * n_lines)[row] + line
    later = by_knot[:, 1][row]
    their_taps = taps.reshape(-1).take((key * n_lines)[row] + line)
    bins = (place * spectra.shape[1])[row] + their_taps["first_bin"] + np.arange(N_TAPS)[:, None]
    weights = np.ascontiguousarray(their_taps["weights"].T)
    for side in range(2):
        start, end = (sides.take(2 * at + side) for at in (earlier, earlier + n_lines))
        values = weights * (lines * (start + later * (end - start)))
        np.add.at(spectra.reshape(-1), 2 * bins.ravel() + side, values.ravel())


def _between(position: NDArray[np.floating], length: int) -> tuple[Ints, Singles]:
    """The two entries [..., 2] of a table around positions [...], and their weights [..., 2]."""
    first = np.minimum(position.astype(np.int64), max(length - 2, 0))
    later = (position - first).astype(np.float32)
    return np.stack([first, first + 1], -1), np.stack([1 - later, later], -1)


class _Bands:
    """Spectra [P, B, 2] as a few bands [4, P, bins], of which the high ones are mostly silent."""

    def __init__(self, spectra: Complexes) -> None:
        self._parts = spectra.view(np.float32)
        n_places, n_bins, _ = spectra.shape
        edges = [round(share * (n_bins - N_TAPS + 1)) for share in _BAND_EDGES]
        self._bins = [slice(low, high + N_TAPS - 1) for low, high in pairwise(edges)]
        self._bands = [np.zeros((4, n_places, b.stop - b.start), np.float32) for b in self._bins]

    def spreading(self, taps: Records) -> list[tuple[Singles, Ints, Singles]]:
        """Each band, its lines [L], and the matrix [L, bins] that spreads them over it."""
        first_bin = taps["first_bin"]
        found = []
        for band, bins in zip(self._bands, self._bins, strict=True):
            lines = np.flatnonzero((first_bin >= bins.start) & (first_bin + N_TAPS <= bins.stop))
            matrix = np.zeros((len(lines), band.shape[2]), np.float32)
            columns = first_bin[lines, None] - bins.start + np.arange(N_TAPS)
            matrix[np.arange(len(lines))[:, None], columns] = taps["weights"][lines]
            found.append((band, lines, matrix))
        return found

    def add_to_spectra(self) -> None:
        for band, bins in zip(self._bands, self._bins, strict=True):
            for part, values in enumerate(band):
                self._parts[:, bins, part] += values


def _spread(values: Singles, matrix: Singles) -> Singles:
    """[4, R, bins] from L lines' values [L, 2, 2, R]."""
    n_rows = values.shape[3]
    spread = values.reshape(len(values), 4 * n_rows).T @ matrix
    return spread.reshape(4, n_rows, matrix.shape[1])


def _runs(place: NDArray[np.int32]) -> list[tuple[slice, slice]]:
    """The rows that have neighbouring places, and those places."""
    cuts = [0, *(np.flatnonzero(place[1:] != place[:-1] + 1) + 1).tolist(), len(place)]
    return [(slice(a, b), slice(place[a], place[b - 1] + 1)) for a, b in pairwise(cuts)]


def _knot_weights(position: Singles, n_knots: int) -> tuple[slice, Singles]:
    """The knots around rising positions [R], and the weights [knots, R] that interpolate them."""
    knots = slice(int(position[0]), min(int(position[-1]) + 2, n_knots))
    away = position - np.arange(knots.start, knots.stop, dtype=np.float32)[:, None]
    return knots, np.maximum(1 - np.abs(away), 0)


def _exp(levels: Singles) -> Singles:
    """In place."""
    return np.exp(np.maximum(levels, _LOWEST_NEPERS, out=levels), out=levels)


def _turned(gains: Singles, size: Singles, angle: Singles) -> Singles:
    """Gains [L, 2, 2, R], real and imaginary on either side, times complex numbers [L, R]."""
    values = gains * (size * np.cos(angle))[:, None, None]
    gains *= (size * np.sin(angle))[:, None, None]
    values[:, :, 0] -= gains[:, :, 1]
    values[:, :, 1] += gains[:, :, 0]
    return values
