"""The strike piano in stereo, with measured attacks and lines between its partials."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp._arrays import like
from scoreperf.synthesizer.dsp._oscillators import border_table
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strike_piano._formulas import (
    LONGEST_RISE_S,
    N_STEREO_TOUCHES,
    SIDE_STEPS,
    StrikeConfig,
    measured_rise,
    stereo_touches,
    touch_position,
)
from scoreperf.synthesizer.strike_piano._mono import StrikePiano
from scoreperf.synthesizer.strikes._clock import END_NEPERS
from scoreperf.synthesizer.strikes._config import TOP_OF_BAND
from scoreperf.synthesizer.strikes._dampers import HAS_DAMPER
from scoreperf.synthesizer.strikes._laws import key_damping
from scoreperf.synthesizer.strikes._voice import Lines, Voice, line_levels, noise_levels

_MONO_NOISE_SIDE = 0.7


class StereoPiano(StrikePiano):
    """A key is K lines: its partials, then whatever else rings when it is struck.

    It is evaluated at a few touches. A key that was not recorded blends the tone of the
    recorded ones on either side, and takes beats, phases and other lines from the nearer.

    Attributes:
        far_voicing, far_share: [pianos, 88], the recorded key on the other side, and its part.
        n_own_partials: [V], how many of a recorded key's lines are partials.
        line_ratio: [V, K], a partial's frequency over the tuning's; another line's over the first
            partial's.
        shape: [V, touches, steps, K + Q], measured log levels on top of the network's.
        sides: [V, J, 2, 2, K], each line's real and imaginary gain, left and right, over time.
        key_side: [V, 2, K], a learned complex share of the middle that is added to the side.
        key_noise_side: [V, Q], the log ratio of the noise's side to its middle.
    """

    architecture = "ddsp-piano-stereo"
    n_touch_points = N_STEREO_TOUCHES
    longest_rise_s = LONGEST_RISE_S
    far_voicing: Tensor
    far_share: Tensor
    n_own_partials: Tensor
    line_ratio: Tensor
    shape: Tensor
    sides: Tensor

    def __init__(self, config: StrikeConfig) -> None:
        super().__init__(config)
        n_voicings = config.n_voicings
        n_lines = config.n_partials
        self.key_side = nn.Parameter(torch.zeros(n_voicings, 2, n_lines))
        self.key_noise_side = nn.Parameter(
            torch.full((n_voicings, config.n_noise_bands), math.log(_MONO_NOISE_SIDE))
        )
        self.key_rise = nn.Parameter(torch.full((n_voicings,), -0.5))
        self.register_buffer("far_voicing", torch.zeros_like(self.voicing))
        self.register_buffer("far_share", torch.zeros(config.n_pianos, N_KEYS))
        self.register_buffer("n_own_partials", torch.full((n_voicings,), n_lines))
        self.register_buffer("line_ratio", torch.ones(n_voicings, n_lines))
        self.register_buffer(
            "shape", torch.zeros(n_voicings, self.n_touch_points, config.n_steps, sum(self._sizes))
        )
        self.register_buffer(
            "sides", torch.zeros(n_voicings, config.n_knots, 2, 2, n_lines, dtype=torch.int8)
        )

    def frequencies_hz(self) -> Tensor:
        partials_hz = super().frequencies_hz()
        is_partial = self._is_partial(self.voicing)
        return partials_hz.where(is_partial, partials_hz[..., :1]) * self.line_ratio[self.voicing]

    def touches(self) -> Tensor:
        """The velocities [P], from 0 to 1, at which a key is evaluated."""
        return like(self.damper, stereo_touches())

    def smooth_voices(self, string: Tensor) -> Tensor:
        """[S, P, steps, K + Q]: the network's part of strings [S], at every touch."""
        each = string.repeat_interleave(self.n_touch_points)
        touch = self.touches()
        smooth = self.smooth_envelopes(each // N_KEYS, each % N_KEYS, touch.repeat(len(string)))
        return smooth.unflatten(0, (len(string), -1))

    def voices(self, string: Ints, velocity: Floats) -> tuple[list[Voice], Floats]:
        return self._make_voices(np.unique(string).tolist()), touch_position(velocity)

    def rise(self, string: Tensor, age_s: Tensor) -> Tensor:
        rise_s = self.longest_rise_s * self._blend(self.key_rise[:, None], string).sigmoid()
        return measured_rise(age_s, rise_s)

    def _is_partial(self, voicing: Tensor) -> Tensor:
        """[..., K]."""
        line = torch.arange(self.config.n_partials, device=self.device)
        return line < self.n_own_partials[voicing][..., None]

    def _are_partials(self, string: Tensor) -> Tensor:
        """[S, K]: the lines that mean the same in both recorded keys, and so can be blended."""
        near = self.voicing.flatten()[string]
        far = self.far_voicing.flatten()[string]
        return self._is_partial(near) & self._is_partial(far)

    def _blend(self, table: Tensor, string: Tensor, where: Tensor | float = 1.0) -> Tensor:
        """[S, ...] from a table [V, ...] of the recorded keys."""
        near = table.index_select(0, self.voicing.flatten()[string])
        share = self.far_share.flatten()[string].view(-1, *[1] * (table.ndim - 1))
        if not share.any():
            return near
        return near.lerp(table.index_select(0, self.far_voicing.flatten()[string]), share * where)

    def _levels(self, string: Tensor) -> tuple[Tensor, Tensor]:
        """Log amplitudes [S, P, J, K], and the log RMS [S, P, J, 2, Q] of middle and side."""
        smooth = self.smooth_voices(string)
        near = self.voicing.flatten()[string]
        alike = self._are_partials(string)
        alike = nn.functional.pad(alike, (0, self.config.n_noise_bands), value=1)[:, None, None]
        coarse = smooth + self._blend(self.shape, string, alike)
        coarse = coarse + self._blend(self.key_colour[:, :, None], string, alike)
        with torch.autocast(self.device.type, enabled=False):
            fine = (self.refine @ coarse).add_(self.key_motion.index_select(0, near)[:, None])
        fine[:, :, -1] -= END_NEPERS
        lines, middle = fine.split(self._sizes, -1)
        side = middle + self._blend(self.key_noise_side, string)[:, None, None]
        return lines, torch.stack([middle, side], 3)

    def _sides(self, string: Tensor) -> Tensor:
        """[S, J, 2, 2, K]. Between recorded keys, middle and side each get their blended power."""
        near = self.voicing.flatten()[string]
        far = self.far_voicing.flatten()[string]
        image = self._middle_and_side(near)
        share = self.far_share.flatten()[string]
        if share.any():
            nearer, other = (x.square().sum(2, True) for x in (image, self._middle_and_side(far)))
            share = (share[:, None] * self._are_partials(string))[:, None, None, None]
            image = image * ((nearer.lerp(other, share) + 1e-6) / (nearer + 1e-6)).sqrt()
        middle, side = image.unbind(3)
        return torch.stack([middle + side, middle - side], 3)

    def _middle_and_side(self, voicing: Tensor) -> Tensor:
        left, right = (self.sides.index_select(0, voicing).float() / (2 * SIDE_STEPS)).unbind(3)
        middle = left + right
        quarter_turned = torch.stack([-middle[:, :, 1], middle[:, :, 0]], 2)
        real, imaginary = self.key_side.index_select(0, voicing)[:, None].chunk(2, 2)
        return torch.stack([middle, left - right + real * middle + imaginary * quarter_turned], 3)

    def _make_voices(self, strings: list[int]) -> list[Voice]:
        string = torch.tensor(strings, device=self.device)
        frequencies_hz = self.steady_frequencies_hz().flatten(0, 1)[string]
        dampings = key_damping(self.damper).flatten()[string]
        voices = []
        for number, held, noise, sides, frequency_hz, damping in zip(
            strings,
            *self._levels(string),
            self._sides(string),
            frequencies_hz,
            dampings,
            strict=True,
        ):
            line = (frequency_hz < TOP_OF_BAND * self.sample_rate_hz).nonzero()[:, 0]
            line = line if len(line) else line.new_zeros(1)
            held = held.index_select(2, line)
            frequency_hz = frequency_hz[line]
            table = border_table(frequency_hz / self.sample_rate_hz, self.hop)
            voice = Voice(
                Lines(frequency_hz, table),
                line_levels(held, frequency_hz, damping * HAS_DAMPER[number % N_KEYS].item()),
                noise_levels(noise, damping, self.sample_rate_hz),
                n_knots=held.shape[1],
                sides=sides.index_select(3, line).flatten(1),
            )
            voices.append(voice)
        return voices
