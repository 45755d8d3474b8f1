"""One key's sound as training plays it: tables of log levels, and the lines' waves.

A table of levels has a row for each of P touches and J knots in time. Three more say what is added
by a second under the damper, by a neper of gain, and by the una corda. So any moment of any strike
is a weighted sum of a few rows.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from scoreperf.synthesizer.dsp._arrays import like
from scoreperf.synthesizer.dsp._scales import mel_centres_hz
from scoreperf.synthesizer.strikes._laws import line_slopes, noise_slopes


class Lines(NamedTuple):
    """K steady sinusoids."""

    frequency_hz: Tensor  # [K], float64
    table: Tensor  # their `border_table`
    phase: Tensor | None = None  # [K], cycles at the onset, float64


class Voice(NamedTuple):
    """A key at P touches, between which its strikes are interpolated.

    Attributes:
        levels: [P * J + 3, K], the lines' log amplitudes.
        noise: [P * J + 3, C * Q], the log power of bands in the middle and, if C is 2, the side.
        sides: [J, 2 * 2 * K], the real and imaginary gain of each line, left and right; None for
            a key that is only panned.
        transients: [P, N], samples to add at the onset.
    """

    lines: Lines
    levels: Tensor
    noise: Tensor
    n_knots: int
    sides: Tensor | None = None
    transients: Tensor | None = None


def line_levels(held: Tensor, frequency_hz: Tensor, damping: Tensor) -> Tensor:
    """`Voice.levels` from log amplitudes [P, J, K], and the nepers a second of the damper."""
    return torch.cat([held.flatten(0, 1), line_slopes(frequency_hz.float(), damping)])


def noise_levels(held: Tensor, damping: Tensor, sample_rate_hz: int) -> Tensor:
    """`Voice.noise` from log RMS [P, J, C, Q]."""
    band_hz = like(held, mel_centres_hz(held.shape[3], sample_rate_hz / 2)).repeat(held.shape[2])
    return 2 * torch.cat([held.flatten(2).flatten(0, 1), noise_slopes(band_hz, damping)])
