"""Sorting a key's lines into layers, of which most are silent for most of a strike's life."""

import math

import numpy as np
import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import Ints
from scoreperf.synthesizer.dsp._oscillators import LOW_BAND_CYCLES, low_basis
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ
from scoreperf.synthesizer.strikes._voice import Lines, Voice

_LAYER_LINES = 16  # one vector of the processor's, so fewer save nothing
_RANGE_NEPERS = 7.5  # 65 dB below a strike's loudest line, a band's first layer ends
_COVERED_NEPERS = 1.0  # its other layers end so much sooner, since the first covers them
_DAMPED_FLOOR_SHARE = 0.35  # of the slowest line's damping; 65 dB of range become 48
_NOISE_ALLOWANCE = 1.0  # nepers; several bands are louder together than the loudest


def in_layers(voice: Voice, most_lines: int) -> Voice:
    """A stereo voice of one layer, in many: low lines and then high ones, the most lasting first.

    Args:
        most_lines: That any of the model's keys has, so that all `tops` are equally wide.
    """
    assert voice.sides is not None
    [frequency_hz], [table], levels = voice.lines.frequency_hz, voice.lines.tables, voice.levels
    floor = _floor(levels, voice.n_knots)
    lasting = (levels - floor)[:-3].clamp_(min=0).sum(0).cpu().numpy()
    order = np.argsort(-lasting, kind="stable")[: np.count_nonzero(lasting)]
    is_low = frequency_hz.cpu().numpy()[order] < LOW_BAND_CYCLES * FRAME_RATE_HZ
    low, high = _in_rows(order[is_low]), _in_rows(order[~is_low])
    line = torch.from_numpy(np.vstack([low, high])).to(levels.device)

    def layered(values: Tensor) -> Tensor:
        chosen = values.index_select(1, line.flatten())
        return rearrange(chosen, "row (l k) -> l row k", k=_LAYER_LINES).contiguous()

    is_repeat = line.diff(prepend=line[:, :1] - 1) == 0
    tables = torch.stack([half[line] for half in table], 1) * ~is_repeat[:, None, :, None]
    low_tables, high_tables = tables.tensor_split([len(low)])
    basis = low_basis(tables.shape[3], tables.device)
    if basis.shape[1] < basis.shape[0]:
        low_tables = low_tables @ basis

    levels = layered(levels)
    # This takes the largest slopes too. Only the gain has negative weights, and one slope.
    tops = torch.cat([voice.noise.amax(1, True) / 2, levels.amax(2).T], 1) - floor
    is_covered = np.concatenate([np.arange(len(band)) > 0 for band in (low, high)])
    tops[:-3] += tops.new_tensor([_NOISE_ALLOWANCE, *(-_COVERED_NEPERS * is_covered)])
    return voice._replace(
        lines=Lines(frequency_hz[line], [own.unbind() for own in (*low_tables, *high_tables)]),
        levels=levels.flatten(0, 1),
        sides=layered(voice.sides.view(-1, len(frequency_hz))).view(-1, 4 * _LAYER_LINES),
        tops=functional.pad(tops, (0, math.ceil(most_lines / _LAYER_LINES) + 1 - len(line))),
    )


def _floor(levels: Tensor, n_knots: int) -> Tensor:
    """[P * J + 3, 1]: the level below which nothing is missed, for levels [P * J + 3, K]."""
    loudest = levels[:-3].unflatten(0, (-1, n_knots)).amax((1, 2))
    floor = functional.pad((loudest - _RANGE_NEPERS).repeat_interleave(n_knots), (0, 3))
    # A damped string dies so fast that its end is not missed, so its floor comes to meet it.
    floor[-3] = -_DAMPED_FLOOR_SHARE * levels[-3].max()
    return floor[:, None]


def _in_rows(lines: Ints) -> Ints:
    """[L, K], filled up with repeats of the last."""
    filled = np.append(lines, lines[-1:].repeat(-len(lines) % _LAYER_LINES))
    return filled.reshape(-1, _LAYER_LINES)
