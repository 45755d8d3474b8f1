"""The sines-transient-noise piano's sizes and physics, for tensors and numpy arrays alike.

The numbers that are added to learned values sketch a typical piano, so that training starts within
earshot. Stored models hold only their departure from that sketch.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scoreperf.music import Notes
from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp._arrays import Array, like, namespace
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._config import PianoConfig

# Longitudinal motion turns pairs of partials into phantoms at the sum of their frequencies: even
# ones from a partial with itself, odd ones from neighbours. Only those from about 10 f0 up radiate.
_FIRST_PARENTS = [k for k in range(4, 10) for _ in (0, 1)]
_SECOND_PARENTS = [k + step for k in range(4, 10) for step in (0, 1)]
N_PHANTOMS = len(_FIRST_PARENTS)
N_SPECTRUM_POINTS = 10
N_NOISE_TIMES = 12
DETUNE_WIDTH = 8
DAMPING_WIDTH = 24
TRANSIENT_SAMPLES = 1280
TRANSIENT_WIDTH = 8
COUPLED_S = 1.5  # how long after its onset a chord is corrected
COUPLING_WIDTH = 16
COUPLING_TAPS = 63
N_COUPLING_CONDITIONS = 32
HEARD_RMS = 0.05  # the level at which the coupling network hears a sum
_COUPLING_FADE_S = 0.1
_TOGETHER_S = 0.04
_N_DAMPING_STEPS = 13
_USUAL_DETUNE_CENTS = 0.7  # between the two polarisations
_HIGHEST_HZ = 12000  # the law of decay levels off here
_SILENT_NEPERS = -20
_KNOTS_FOR_A_BEAT = 2.5  # fewer than this in each cannot follow it
_DEEPEST_BEAT = 0.95  # a full cancellation would have no logarithm
_KNOCK_RISE_SAMPLES = 16


@dataclass(frozen=True)
class StnConfig(PianoConfig):
    """`n_voicings` keys have parameters; the others borrow the nearest one's."""

    n_voicings: int = N_KEYS
    n_partials: int = 72
    n_noise_bands: int = 40
    n_knots: int = 41
    couples_chords: bool = False

    def check(self) -> None:
        super().check()
        if self.n_partials <= max(_SECOND_PARENTS):
            raise ValueError("phantom partials need at least 11 partials")


def with_phantoms(values: Array) -> Array:
    """[..., H] to [..., H + phantoms], for what adds: frequencies, decays, log amplitudes."""
    phantoms = values[..., _FIRST_PARENTS] + values[..., _SECOND_PARENTS]
    return namespace(values).concat([values, phantoms], -1)


def centred_touch(velocity: Array) -> Array:
    """[N, 1] from velocities [N]; 0 at a mezzo forte."""
    return 2 * velocity[:, None] - 1.2


def string_modes(
    key: Mapping[str, Array], frequency_hz: Array, velocity: Array, touch_detune: Array
) -> Array:
    """[N, 5, H + phantoms]: two log amplitudes, two decay rates, and the beat in Hz.

    Args:
        key: For each strike [N, ...], its key's row of each table of `QuasiHarmonic`.
        frequency_hz: [N, H].
        touch_detune: [N, 1], from -1 to 1.
    """
    xp = namespace(frequency_hz)
    khz = frequency_hz.clip(max=_HIGHEST_HZ) / 1000
    touch = centred_touch(velocity)
    powers = xp.stack([xp.ones_like(touch), touch, 0.5 * touch**2], 1)
    vertical = (key["amplitude"] * powers).sum(1) + 1.5 * touch - 2.9
    vertical = vertical - (1.4 - 0.7 * touch) * khz**0.7
    terms = xp.stack([xp.ones_like(khz), xp.sqrt(khz), khz, khz**3], 1)
    decay = (xp.exp(key["law"]) @ terms) * xp.exp(0.5 * key["own_damping"])
    cents = _USUAL_DETUNE_CENTS * xp.exp(0.5 * key["detune"] + 0.2 * touch_detune)
    beat_hz = frequency_hz * cents * (math.log(2) / 1200)
    levels = xp.stack([vertical, vertical + key["second_level"]], 1)
    modes = with_phantoms(xp.concat([levels, decay, beat_hz[:, None]], 1))
    lift = xp.concat([xp.zeros_like(khz), key["phantom_level"]], 1)
    return modes + lift[:, None] * like(lift, [1, 1, 0, 0, 0])[:, None]


def beating_envelope(modes: Array, knots_s: Floats) -> Array:
    """Log amplitudes [N, J, K] of the two polarisations' sum, which one oscillator then plays.

    Where knots [J] lie too far apart to follow a beat, it gives way to the mean power.
    """
    xp = namespace(modes)
    first, second, first_decay, second_decay, beat_hz = xp.moveaxis(modes[:, :, None], 1, 0)
    age_s = like(modes, knots_s)[:, None]
    spacing_s = like(modes, np.gradient(knots_s))[:, None]
    a = xp.exp((first - first_decay * age_s).clip(min=_SILENT_NEPERS))
    b = xp.exp((second - second_decay * age_s).clip(min=_SILENT_NEPERS))
    followed = (1 - beat_hz * (_KNOTS_FOR_A_BEAT * spacing_s)).clip(0, _DEEPEST_BEAT)
    cross = xp.cos(beat_hz * (2 * math.pi * age_s)) * followed
    return 0.5 * xp.log((a + 2 * b * cross) * a + b * b)


def damping_inputs(key: Array, velocity: Array) -> Array:
    """[N, steps, 3], for the network that adds what the law of decay misses."""
    xp = namespace(velocity)
    place = like(velocity, key)[:, None] / N_KEYS
    clock = like(velocity, np.linspace(-2, 2, _N_DAMPING_STEPS))
    columns = (4 * place - 2, 4 * velocity[:, None] - 2, clock)
    return xp.stack([xp.broadcast_to(c, (len(key), len(clock))) for c in columns], -1)


def missed_damping(outputs: Array, position: Array, n_knots: int) -> Array:
    """Log gains [N, J, K] of lines at mel positions [N, K], from that network's outputs."""
    knots = triangles(like(outputs, np.linspace(0, 1, n_knots)), _N_DAMPING_STEPS)
    return knots @ outputs @ triangles(position, N_SPECTRUM_POINTS).mT


def noise_levels(shared: Array, by_key: Array, velocity: Array, knots_s: Floats) -> Array:
    """Log RMS [N, J, Q], from the tables [2, times, Q] of all keys and of each strike's key."""
    xp = namespace(shared)
    base, slope = xp.moveaxis(0.3 * shared + by_key, 1, 0)
    clock = like(shared, np.linspace(0, 1, len(knots_s)))
    band = like(shared, np.linspace(0, 1, base.shape[2]))
    fall = like(shared, 0.8 * np.log1p(knots_s / 0.05) + 0.15 * knots_s)
    at_touch = base + (0.5 * slope + 1.5) * centred_touch(velocity)[..., None]
    return triangles(clock**0.7, N_NOISE_TIMES) @ at_touch - (5.4 + 4 * band + fall[:, None])


def knock_dct(outputs: Array, velocity: Array) -> Array:
    """The DCT [N, L] of the hammer's knock, from its network's outputs [N, L]."""
    tilt = like(outputs, np.exp(np.linspace(0, -6, TRANSIENT_SAMPLES)))
    return outputs * tilt * knock_gain(velocity)[:, None]


def knock_gain(velocity: Array) -> Array:
    return namespace(velocity).exp(3 * velocity - 4)


def knock_fade() -> Floats:
    """[L], in and out."""
    sample = np.arange(TRANSIENT_SAMPLES)
    return (sample / _KNOCK_RISE_SAMPLES).clip(max=1) * (1 - sample / TRANSIENT_SAMPLES) ** 0.5


def trichords(notes: Notes) -> list[Ints]:
    """The groups of exactly three notes that are struck together, each from low to high."""
    groups = np.split(
        np.arange(len(notes)), np.flatnonzero(np.diff(notes.onset_s) > _TOGETHER_S) + 1
    )
    return [group[np.argsort(notes.pitch[group])] for group in groups if len(group) == 3]


def coupling_inputs(pitches: Array, velocity: Array, time_s: Array) -> Array:
    """[B, N, 5] for chords [B, 3] at velocities [B], over times [N] from their onset."""
    xp = namespace(time_s)
    columns = [*((pitches - 60) / 12).T[..., None], velocity[:, None] / 64 - 1, time_s]
    return xp.stack([xp.broadcast_to(c, (len(velocity), len(time_s))) for c in columns], -1)


def coupling_fade(time_s: Array) -> Array:
    return namespace(time_s).clip((COUPLED_S - time_s) / _COUPLING_FADE_S, 0, 1)
