"""One key's sound as the renderer reads it: a table of log levels, and the lines' waves."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from scoreperf.synthesizer.dsp._scales import mel_centres_hz

_N_BRIEF_LINES = 14
_NOISE_ALLOWANCE = 1.0  # nepers; several bands are louder together than the loudest
_NOISE_DAMPING = 0.6  # of the string's: the soundboard rings on a little
_DAMPING_DOUBLES_HZ = 4000.0
_UNA_CORDA_NEPERS = 0.55  # about 4 dB at 2 kHz
_UNA_CORDA_CORNER_HZ = 1100.0


class Lines(NamedTuple):
    """The K steady sinusoids of one key."""

    frequency_hz: Tensor  # [K], float64
    phase: Tensor  # [K], cycles at the onset, float64
    table: Tensor  # [2, K, hop], from `border_table`


class Voice(NamedTuple):
    """A key at P touches, between which the renderer interpolates, and at J knots in time.

    Attributes:
        levels: [P * J + 3, 1 + C * Q + K], from `level_table`.
        sides: [J, 2, 2, K], the real and imaginary gain of each line, left and right; None for a
            voice that is only panned.
        transients: [P, L], samples to add at the onset.
        brief: The same with only its first few lines, for moments when no others are heard.
        tops: [P * J + 3, 3], laid out like `levels`: at most how far above the floor the noise,
            the brief lines and the other lines are.
    """

    lines: Lines
    levels: Tensor
    n_knots: int
    sides: Tensor | None = None
    transients: Tensor | None = None
    brief: Voice | None = None
    tops: Tensor | None = None

    def with_shortcuts(self) -> Voice:
        """Most of a strike's life is a tail of a few lines, or of none. Put those lines first."""
        (frequency_hz, phase, table), few = self.lines, slice(_N_BRIEF_LINES)
        floor, noise, each = self.levels.tensor_split([1, -len(phase)], 1)
        first, others = each[:, few], each[:, min(_N_BRIEF_LINES, len(phase) - 1) :]
        brief = Voice(
            Lines(frequency_hz[few], phase[few], table[:, few]),
            torch.cat([floor, noise, first], 1),
            self.n_knots,
            None if self.sides is None else self.sides[..., few].contiguous(),
        )
        # Largest slopes, too: only the gain's weight can be negative, and its row is constant.
        tops = torch.stack([part.amax(1) for part in (noise / 2 - floor, first, others)], 1)
        tops[:-3, 0] += _NOISE_ALLOWANCE
        return self._replace(brief=brief, tops=tops)


def level_table(
    partials: Tensor,
    noise: Tensor,
    log_floor: Tensor,
    frequency_hz: Tensor,
    damping: Tensor,
    has_damper: bool,
    sample_rate_hz: int,
) -> Tensor:
    """Logarithms, so that any moment of any strike is a weighted sum of a few rows.

    The columns are the floor, the noises' powers, and the lines' amplitudes over the floor. A row
    for each touch and knot is followed by what a second under the damper adds, what a neper of
    gain adds, and what the una corda adds.

    Args:
        partials: [P, J, K], log amplitudes.
        noise: [P, J, C, Q], log RMS of the middle and, if C is 2, of the side.
        log_floor: [P], below which a line is left out.
        frequency_hz: [K].
        damping: Nepers a second.
    """
    _, n_knots, n_channels, n_bands = noise.shape
    floor = log_floor[:, None, None].expand(-1, n_knots, 1)
    held = torch.cat([floor, 2 * noise.flatten(2), partials - floor], 2).flatten(0, 1)
    line_hz = frequency_hz.float()
    band_hz = mel_centres_hz(n_bands, sample_rate_hz / 2).to(line_hz).repeat(n_channels)
    nothing, twice = line_hz.new_zeros(1), torch.full_like(band_hz, 2.0)
    felt = has_damper * (1 + line_hz / _DAMPING_DOUBLES_HZ)  # takes high partials first
    damped = -damping * torch.cat([nothing, _NOISE_DAMPING * twice, felt])
    gain = torch.cat([nothing, twice, torch.ones_like(line_hz)])
    high = (torch.cat([nothing, band_hz, line_hz]) / _UNA_CORDA_CORNER_HZ) ** 3
    dulled = -_UNA_CORDA_NEPERS * gain * high / (1 + high)
    return torch.cat([held, torch.stack([damped, gain, dulled])])
