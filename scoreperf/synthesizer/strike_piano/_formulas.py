"""The strike piano's sizes, and what it computes around its network's layers.

The functions serve tensors and numpy arrays alike.
"""

from dataclasses import dataclass

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._arrays import Array, like, namespace
from scoreperf.synthesizer.dsp._room import room_samples
from scoreperf.synthesizer.dsp._scales import mel_fraction, smooth_step, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._clock import knot_ages_s
from scoreperf.synthesizer.strikes._config import PianoConfig
from scoreperf.synthesizer.strikes._dampers import SOFTEST_TONE

N_INPUTS = 8
TOUCH_INPUTS = slice(3, 5)
N_SPECTRUM_POINTS = 32
N_MONO_TOUCHES = 5
N_STEREO_TOUCHES = 7
SIDE_STEPS = 64  # a stereo piano stores its gains as whole numbers of 1/64
LONGEST_RISE_S = 0.02
_SHARPEST_RISE_S = 0.001


@dataclass(frozen=True)
class StrikeConfig(PianoConfig):
    """The sizes of a `StrikePiano`.

    Attributes:
        n_steps: Knots at which the network runs.
        n_knots: Knots of the tables of single keys, fine enough for strings that beat.
        n_voicings: Keys with tables of their own; the others borrow a neighbour's.
        room_s: The length of the learned room; 0 for none.
    """

    n_partials: int = 128
    n_noise_bands: int = 64
    width: int = 96
    n_steps: int = 21
    n_knots: int = 81
    n_voicings: int = N_KEYS
    room_s: float = 0.0

    def check(self) -> None:
        super().check()
        if self.room_s:
            room_samples(self.room_s, self.sample_rate_hz)


def stereo_touches() -> Floats:
    """The velocities [P], from 0 to 1, at which a stereo piano's keys are evaluated."""
    return np.linspace(SOFTEST_TONE / 127, 1, N_STEREO_TOUCHES)


def touch_position(velocity: Floats) -> Floats:
    """Where velocities from 0 to 1 lie among `stereo_touches`, from 0 to P - 1."""
    return np.interp(127 * velocity, [SOFTEST_TONE, 127], [0, N_STEREO_TOUCHES - 1])


def network_inputs(key: Array, velocity: Array, n_steps: int) -> Array:
    """[..., steps, 8] for keys and velocities that broadcast to [...].

    They hold only slow functions of the key, so that unrecorded keys interpolate.
    """
    xp = namespace(velocity)
    place = 2 * like(velocity, key)[..., None] / (N_KEYS - 1) - 1
    touch = 2 * velocity[..., None] - 1
    clock = like(velocity, np.linspace(-1, 1, n_steps))
    age_s = like(velocity, knot_ages_s(n_steps))
    features = [2 * place, xp.sin(3 * place), xp.cos(3 * place), 2 * touch, touch**2]
    features += [2 * clock, xp.exp(-20 * age_s), xp.tanh(age_s / 4)]
    shape = xp.broadcast_shapes(place.shape, touch.shape, clock.shape)
    return xp.stack([xp.broadcast_to(feature, shape) for feature in features], -1)


def smooth_levels(
    outputs: Array, frequency_hz: Array, velocity: Array, config: StrikeConfig
) -> Array:
    """Log amplitudes [..., steps, K + Q] from the network's outputs [..., steps, 1 + 32 + K + Q].

    The outputs are departures from a rough piano, so that training starts within earshot.

    Args:
        frequency_hz: [..., K], of the lines.
        velocity: [...], from 0 to 1.
    """
    xp = namespace(outputs)
    first_line = 1 + N_SPECTRUM_POINTS
    first_band = first_line + config.n_partials
    level = outputs[..., :1]
    spectrum = outputs[..., 1:first_line]
    by_number = outputs[..., first_line:first_band]
    by_band = outputs[..., first_band:]
    position = mel_fraction(frequency_hz, config.sample_rate_hz / 2)
    by_frequency = spectrum @ triangles(position, N_SPECTRUM_POINTS).mT

    age_s = like(outputs, knot_ages_s(config.n_steps))[:, None]
    touch = velocity[..., None, None]
    khz = frequency_hz[..., None, :].clip(max=12000) / 1000
    rough_lines = -4.5 - (2.2 - 1.4 * touch) * khz**0.7 - (0.7 + 0.4 * khz) * age_s**0.6
    band = like(outputs, np.linspace(0, 1, config.n_noise_bands))
    rough_noise = -7.0 - 4 * band - 0.8 * xp.log1p(age_s / 0.05) - 0.15 * age_s
    lines = by_frequency + 0.3 * by_number + rough_lines
    return xp.concat([lines, by_band + rough_noise], -1) + (level + 3 * touch)


def measured_rise(age_s: Array, rise_s: Array) -> Array:
    """The gain at the start of a strike; it is 1 from `rise_s`, or a millisecond, on."""
    to_go = (1 - age_s / rise_s).clip(0, 1)
    return smooth_step(age_s / _SHARPEST_RISE_S) * (1 - to_go * to_go)
