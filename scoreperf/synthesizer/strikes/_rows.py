"""A plan's rows as tensors: what each reads from its voice, and where it is summed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ, knot_position
from scoreperf.synthesizer.strikes._model import StrikeModel
from scoreperf.synthesizer.strikes._plan import Plan
from scoreperf.synthesizer.strikes._voice import Voice

_LOWEST_OCTAVES = -86.0  # keeps clear of denormal numbers, which are slow


class Blend(NamedTuple):
    """For each of R rows, a few rows [R, M] of a table, and their weights [R, M]."""

    row: Tensor
    weight: Tensor

    def of(self, table: Tensor) -> Tensor:
        """The weighted sums [R, W], in one pass."""
        return functional.embedding_bag(self.row, table, mode="sum", per_sample_weights=self.weight)

    def gain(self, levels: Tensor) -> Tensor:
        """[R, W] from a table of logarithms, if the weights turn nepers into octaves."""
        return self.of(levels).clamp_(min=_LOWEST_OCTAVES).exp2_()

    def split(self, counts: list[int]) -> Iterator[Blend]:
        return map(Blend, self.row.split(counts), self.weight.split(counts))


class VoiceRows(NamedTuple):
    """The rows [R] of one voice's strikes."""

    place: Tensor
    noise_place: Tensor
    age_s: Tensor
    levels: Blend
    knots: Blend


class Rows:
    """Most rows [R] are summed by frame.

    Those at a strike's edges, which need a shape within the frame, get places of their own after
    the frames, and so does the noise of an onset.
    """

    def __init__(
        self, model: StrikeModel, plan: Plan, voices: list[Voice], touch: Floats, n_frames: int
    ) -> None:
        self.voices = voices
        self.n_frames = n_frames
        self._device = model.device
        tensor = self._tensor
        self.strings, voice = np.unique(plan.string, return_inverse=True)
        self._counts = np.bincount(voice, plan.n_rows).astype(np.int64).tolist()
        self._knots, self._levels = _blends(plan, voices, voice, touch, model.device)
        self._age_s = tensor(plan.age_s, torch.float64)

        is_last = np.zeros(len(plan.frame), bool)
        is_last[plan.last_row] = True
        edge = np.flatnonzero(is_last | (plan.age_s < model.longest_rise_s + 1 / FRAME_RATE_HZ))
        self.edge_frame = tensor(plan.frame[edge])
        self.edge_age_s = tensor(plan.age_s[edge, None], torch.float32)
        self.edge_string = tensor(plan.string[np.searchsorted(plan.last_row, edge)])
        self.edge_goes_on = tensor(~is_last[edge], torch.float32)[:, None]
        self._place = tensor(_set_apart(plan.frame, edge, n_frames))

        onset = np.flatnonzero(plan.age_s < 0)
        self.onset_frame = plan.frame[onset]
        self.onset_age_s = self._age_s[onset, None]
        frame = np.where(is_last, np.repeat(plan.slot_stop, plan.n_rows), plan.frame)
        self._noise_place = tensor(_set_apart(frame, onset, n_frames))

    def by_voice(self) -> Iterator[VoiceRows]:
        columns = self._place, self._noise_place, self._age_s[:, None], self._levels, self._knots
        return map(VoiceRows, *(column.split(self._counts) for column in columns))

    def _tensor(self, values: NDArray[np.generic], dtype: torch.dtype = torch.long) -> Tensor:
        return torch.from_numpy(values).to(self._device, dtype)


def _blends(
    plan: Plan, voices: list[Voice], voice: Ints, touch: Floats, device: torch.device
) -> list[Blend]:
    """What strikes [N] with these voices read from `sides`, and from the tables of levels."""
    n_knots = voices[0].n_knots
    position = knot_position(plan.age_s) * (n_knots - 1)
    knot = np.minimum(position.astype(np.int32), n_knots - 2)
    later = (position - knot).astype(np.float32)
    knots = np.stack([knot, knot + 1])
    by_knot = np.stack([1 - later, later])
    n_levels = np.array([each.noise.shape[0] for each in voices])[voice]
    softer, harder, n_levels = np.repeat(
        np.array([np.floor(touch), np.ceil(touch), n_levels], np.int32), plan.n_rows, 1
    )
    between, dullness = np.repeat(np.array([touch % 1, plan.dullness], np.float32), plan.n_rows, 1)
    last_three = n_levels + np.arange(-3, 0, dtype=np.int32)[:, None]
    levels = np.vstack([softer * n_knots + knots, harder * n_knots + knots, last_three])
    by_level = np.vstack(
        [by_knot * (1 - between), by_knot * between, plan.damped_s, plan.log_fade, dullness],
        dtype=np.float32,
    )
    by_level /= math.log(2)  # torch raises 2 to a power several times faster than e
    return [
        Blend(*(torch.from_numpy(part.T.copy()).to(device) for part in pair))
        for pair in ((knots, by_knot), (levels, by_level))
    ]


def _set_apart(frame: Ints, rows: Ints, n_frames: int) -> Ints:
    place = frame.copy()
    place[rows] = n_frames + np.arange(len(rows))
    return place
