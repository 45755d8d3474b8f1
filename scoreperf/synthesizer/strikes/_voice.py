"""One key's sound as the renderer reads it: tables of log levels, and the lines' waves.

A table of levels has a row for each of P touches and J knots in time. Three more say what is added
by a second under the damper, by a neper of gain, and by the una corda. So any moment of any strike
is a weighted sum of a few rows.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from scoreperf.synthesizer.dsp._oscillators import LOW_BAND_CYCLES, low_basis
from scoreperf.synthesizer.dsp._scales import mel_centres_hz
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ

_N_LASTING_LINES = 16
_DAMPED_FLOOR_SHARE = 0.35  # of the slowest line's damping; 65 dB of range become 48
_NEVER = -1.0  # the top of a layer that has no lines
_NOISE_ALLOWANCE = 1.0  # nepers; several bands are louder together than the loudest
_NOISE_DAMPING = 0.6  # of the string's: the soundboard rings on a little
_DAMPING_DOUBLES_HZ = 4000.0
_UNA_CORDA_NEPERS = 0.55  # about 4 dB at 2 kHz
_UNA_CORDA_CORNER_HZ = 1100.0


class Lines(NamedTuple):
    """K steady sinusoids."""

    frequency_hz: Tensor  # [K], float64
    phase: Tensor  # [K], cycles at the onset, float64
    table: Tensor  # [2, K, hop] from `border_table`, or narrower in `low_basis`


class Layer(NamedTuple):
    """Lines that are rendered together.

    Attributes:
        levels: [P * J + 3, 1 + K]: a floor, below which a line is left out, and each over it.
        sides: [J, 2, 2, K], the real and imaginary gain of each line, left and right; None for a
            key that is only panned.
    """

    lines: Lines
    levels: Tensor
    sides: Tensor | None = None

    def only(self, index: Tensor) -> "Layer":
        frequency_hz, phase, table = self.lines
        return Layer(
            Lines(frequency_hz[index], phase[index], table.index_select(1, index)),
            self.levels.index_select(1, torch.cat([index.new_zeros(1), index + 1])),
            None if self.sides is None else self.sides.index_select(3, index),
        )


class Voice(NamedTuple):
    """A key at P touches, between which the renderer interpolates.

    Attributes:
        noise: [P * J + 3, C * Q], the power of bands in the middle and, if C is 2, in the side.
        transients: [P, L], samples to add at the onset.
        tops: [P * J + 3, 1 + layers], at most how far the noise and each layer lie above the floor;
            None to render them all the time.
    """

    noise: Tensor
    layers: tuple[Layer, ...]
    n_knots: int
    transients: Tensor | None = None
    tops: Tensor | None = None

    def with_shortcuts(self) -> "Voice":
        """In three layers: a few low lines that last, the other low ones, and the high ones.

        For most of a strike's life only the first is heard, and low lines need fewer samples.
        """
        [whole] = self.layers
        # A damped string dies so fast that its end is not missed, so its floor comes to meet it.
        levels, rising = whole.levels.clone(), -_DAMPED_FLOOR_SHARE * whole.levels[-3, 1:].max()
        levels[-3] -= rising
        levels[-3, 0] = rising
        whole = whole._replace(levels=levels)
        lasting = whole.levels[:-3, 1:].clamp(min=0).sum(0)
        order = lasting.argsort(descending=True, stable=True)[: int(lasting.count_nonzero())]
        is_low = whole.lines.frequency_hz[order] < LOW_BAND_CYCLES * FRAME_RATE_HZ
        layers = [whole.only(index) for index in order[is_low].tensor_split([_N_LASTING_LINES])]
        basis = low_basis(whole.lines.table.shape[2], order.device)
        if basis.shape[1] < basis.shape[0]:
            layers = [
                x._replace(lines=x.lines._replace(table=x.lines.table @ basis)) for x in layers
            ]
        layers.append(whole.only(order[~is_low]))
        # This takes the largest slopes too. Only the gain has negative weights, and one slope.
        tops = self.noise.new_zeros(len(self.noise), 1 + len(layers))
        tops[:-3, 0] = _NOISE_ALLOWANCE
        tops[:, 0] += self.noise.amax(1) / 2 - whole.levels[:, 0]
        for column, layer in enumerate(layers, 1):
            if len(layer.lines.phase):
                tops[:, column] = layer.levels[:, 1:].amax(1)
            else:
                tops[:-3, column] = _NEVER
        return self._replace(layers=tuple(layers), tops=tops)


def line_levels(held: Tensor, log_floor: Tensor, frequency_hz: Tensor, damping: Tensor) -> Tensor:
    """`Layer.levels` from log amplitudes [P, J, K] and floors [P].

    Args:
        damping: Nepers a second, or 0 for a key without a damper.
    """
    floor, line_hz = log_floor[:, None, None], frequency_hz.float()
    damped = -damping * (1 + line_hz / _DAMPING_DOUBLES_HZ)  # felt takes high partials first
    slopes = torch.stack([damped, torch.ones_like(line_hz), _dulled(line_hz)])
    held = torch.cat([floor.expand(-1, held.shape[1], 1), held - floor], 2).flatten(0, 1)
    return torch.cat([held, torch.nn.functional.pad(slopes, (1, 0))])


def noise_levels(held: Tensor, damping: Tensor, sample_rate_hz: int) -> Tensor:
    """`Voice.noise` from log RMS [P, J, C, Q]."""
    band_hz = mel_centres_hz(held.shape[3], sample_rate_hz / 2).to(held).repeat(held.shape[2])
    ones = torch.ones_like(band_hz)
    slopes = torch.stack([-_NOISE_DAMPING * damping * ones, ones, _dulled(band_hz)])
    return 2 * torch.cat([held.flatten(2).flatten(0, 1), slopes])


def _dulled(frequency_hz: Tensor) -> Tensor:
    high = (frequency_hz / _UNA_CORDA_CORNER_HZ) ** 3
    return -_UNA_CORDA_NEPERS * high / (1 + high)
