"""A piano's tone at every touch, from a few recorded layers.

Between a key's own layers its tone is interpolated. Where it has none, it changes as its
neighbours' does, and where they have none either, as a typical piano's.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._scales import mel_fraction, triangles
from scoreperf.synthesizer.strike_piano._formulas import stereo_touches
from scoreperf.synthesizer.strikes._clock import knot_ages_s

# The nepers that a frequency gains from velocity 0 to 127, over those that the lowest gain. They
# are round figures between those of a Steinway and of a Yamaha grand.
_TYPICAL_HZ = (200, 500, 1000, 2000, 4000, 8000)
_TYPICAL_NEPERS = (0.0, 0.3, 1.0, 2.3, 4.5, 6.0)
_TYPICAL_WEIGHT = 0.05  # against one line of a neighbour
_HISS_AFTER_S = 1.0  # later noise is mostly the recording's, which no touch brightens
_LEAST_SHARE = 0.4  # of the typical brightening
_NEIGHBOURHOOD_KEYS = 8.0
_N_FREQUENCIES = 24  # at which neighbours are compared
_TOP_HZ = 12000.0
_ATTACK_S = 0.25
_STRONG_SHARE = 0.002  # of the attack's power; lines from about here up make its brightness


class KeyLayers(NamedTuple):
    """One key's L layers, each with K lines and Q bands of noise, W in all.

    Attributes:
        touch: [L], velocities from 0 to 1.
        coarse: [L, S, W], log levels at S steps in time.
        motion: [J, W], what all layers add to them at J knots.
        trust: [L, W], which sums to 1 over the layers.
        frequency_hz: [W].
        power: [W], that of a level of 0; none for a line that is not used.
        is_noise: [W].
    """

    pitch: int
    touch: Floats
    coarse: Floats
    motion: Floats
    trust: Floats
    frequency_hz: Floats
    power: Floats
    is_noise: np.ndarray


class _Slopes(NamedTuple):
    """What one key's layers say about the P - 1 stretches between the touches.

    Attributes:
        change: [P - 1, S, W], of the tone over the part of a stretch that the layers span.
        spanned: [P - 1], that part's length.
        grid: [W, G], weights of the lines and of the bands at frequencies that all keys share.
    """

    change: Floats
    spanned: Floats
    grid: Floats


def levels_by_touch(keys: list[KeyLayers], exponent: float, beyond: float) -> list[Floats]:
    """Log levels [P, S, W] of each key.

    Args:
        exponent: The power of velocity that its amplitude follows.
        beyond: How fast its tone changes outside all keys' layers, against a typical piano's.
    """
    slopes = [_own_slopes(key) for key in keys]
    changes = np.array([own.change @ own.grid for own in slopes])
    spans = np.array([np.outer(own.spanned, own.grid.sum(0)) for own in slopes])
    pitches = np.array([key.pitch for key in keys])
    recorded = np.concatenate([key.touch for key in keys])
    lengths = np.diff(stereo_touches())[:, None, None]
    within = np.diff(stereo_touches().clip(recorded.min(), recorded.max()))[:, None, None]
    levels = []
    for key, own in zip(keys, slopes, strict=True):
        nearness = np.exp(-0.5 * ((pitches - key.pitch) / _NEIGHBOURHOOD_KEYS) ** 2)
        their_change = np.tensordot(nearness, changes, 1) @ own.grid.T
        their_span = np.tensordot(nearness, spans, 1)[:, None] @ own.grid.T
        typical = _typical_slope(key)
        typical_span = _TYPICAL_WEIGHT * lengths
        theirs = (their_change + typical_span * typical) / (their_span + typical_span)
        borrowed = (within - own.spanned[:, None, None]) * theirs
        borrowed += beyond * (lengths - within) * typical
        levels.append(_joined(key, own.change + borrowed, exponent))
    return levels


def _own_slopes(key: KeyLayers) -> _Slopes:
    tones = key.coarse - _loudness(key, key.coarse)[:, None, None]
    layers = np.unique(key.touch)
    is_in = layers[:, None] == key.touch  # a layer may have been recorded several times
    tones = np.tensordot(is_in / is_in.sum(1, keepdims=True), tones, 1)
    touches = stereo_touches().clip(layers[0], layers[-1])
    change = np.diff(_interpolated(tones, np.log(layers), np.log(touches)), axis=0)
    by_frequency = triangles(mel_fraction(key.frequency_hz, _TOP_HZ), _N_FREQUENCIES)
    kinds = np.column_stack([~key.is_noise & (key.power > 0), key.is_noise])
    grid = (kinds[:, :, None] * by_frequency[:, None]).reshape(len(kinds), -1)
    return _Slopes(change, np.diff(touches), grid)


def _typical_slope(key: KeyLayers) -> Floats:
    """[S, W]: nepers for the whole range of touch, at equal loudness."""
    # The knock lies below a high key's lines. It would drown them in the softest notes.
    hz = np.maximum(key.frequency_hz, np.sqrt(key.frequency_hz * key.frequency_hz[0]))
    nepers = np.interp(np.log(hz), np.log(_TYPICAL_HZ), _TYPICAL_NEPERS)
    nepers -= np.average(nepers, weights=_attack_powers(key, key.coarse).sum((0, 1)))
    age_s = knot_ages_s(key.coarse.shape[1])[:, None]
    return nepers * np.exp(-age_s / _HISS_AFTER_S * key.is_noise)


def _joined(key: KeyLayers, changes: Floats, exponent: float) -> Floats:
    """Levels [P, S, W] from the changes of tone [P - 1, S, W] from one touch to the next."""
    touches = stereo_touches()
    loudness = _loudness(key, key.coarse)
    wanted = exponent * np.log(touches) + np.mean(loudness - exponent * np.log(key.touch))
    recorded = key.coarse - loudness[:, None, None]

    def summed(changes: Floats) -> Floats:
        tones = np.concatenate([np.zeros_like(changes[:1]), changes.cumsum(0)])
        missing = recorded - _interpolated(tones, touches, key.touch)
        return tones + (missing * key.trust[:, None]).sum(0)

    changes = np.maximum(changes, -np.diff(wanted)[:, None, None])  # a harder blow softens nothing
    powers = _attack_powers(key, summed(changes))
    least = _LEAST_SHARE * np.diff(touches)[:, None] * _typical_slope(key)[0]
    for index, change in enumerate(changes):
        change += _brightening(key, change, powers[index] + powers[index + 1], least[index])
    tones = summed(changes)
    return tones + (wanted - _loudness(key, tones))[:, None, None]


def _brightening(key: KeyLayers, change: Floats, powers: Floats, least: Floats) -> Floats:
    """[W], to add to a change [S, W], so that a strong line gains more than those below it.

    Two strikes differ by chance as well, which would make some keys duller when struck harder.

    Args:
        powers: [S, W], in the attack.
        least: [W], a change that it should at least rise as steeply as.
    """
    share = powers.sum(0) / powers.sum() + 1e-12
    excess = np.average(change, 0, powers + 1e-30) - least
    order = np.argsort(key.frequency_hz)
    rising = np.empty_like(excess)
    rising[order] = optimize.isotonic_regression(excess[order], weights=share[order]).x
    return (rising - excess) * share / (share + _STRONG_SHARE)


def _attack_powers(key: KeyLayers, coarse: Floats) -> Floats:
    """[N, S, W]: what each step of levels [N, S, W] gives to the power of the attack."""
    n_knots = len(key.motion)
    age_s = knot_ages_s(n_knots)
    n_early = max(2, int(np.searchsorted(age_s, _ATTACK_S)))
    refine = triangles(np.linspace(0, 1, n_knots)[:n_early], coarse.shape[1])
    powers = np.exp(2 * (refine @ coarse + key.motion[:n_early])) * key.power
    return refine.T @ (powers * np.gradient(age_s)[:n_early, None])


def _loudness(key: KeyLayers, coarse: Floats) -> Floats:
    """[N], in nepers."""
    return np.log(_attack_powers(key, coarse).sum((1, 2))) / 2


def _interpolated(values: Floats, known: Floats, wanted: Floats) -> Floats:
    """[M, ...] at places [M], from values [N, ...] at rising places [N]."""
    weights = np.column_stack([np.interp(wanted, known, one) for one in np.eye(len(known))])
    return np.tensordot(weights, values, 1)
