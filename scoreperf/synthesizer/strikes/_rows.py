"""A plan's rows as tensors: what each reads from its voice, and where it is summed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ, knot_position
from scoreperf.synthesizer.strikes._plan import Plan
from scoreperf.synthesizer.strikes._voice import Voice

if TYPE_CHECKING:
    from scoreperf.synthesizer.strikes._model import StrikeModel


def weighted(table: Tensor, index: Tensor, weights: Tensor) -> Tensor:
    """[R, W]: for each of R rows, a weighted sum of a few rows [R, M] of the table, in one pass."""
    return functional.embedding_bag(index, table, mode="sum", per_sample_weights=weights)


class Rows:
    """The rows [R] that can be heard, in groups that share a voice.

    Most rows are summed by frame. Those at a strike's edges, which need a shape within the frame,
    get places of their own after the frames, and so does the noise of an onset.

    Attributes:
        voices, strings, counts: One for each group.
        levels, by_level: [R, 7], rows of the voice's `levels`, and their weights.
        knots, by_knot: [R, 2], the same for its `sides`.
    """

    def __init__(
        self, model: StrikeModel, plan: Plan, voices: list[Voice], touch: Floats, n_frames: int
    ) -> None:
        def tensor(values: NDArray[np.generic], dtype: torch.dtype = torch.long) -> Tensor:
            return torch.from_numpy(values).to(model.device, dtype)

        strings, voice = np.unique(plan.string, return_inverse=True)
        reading = _reading(plan, voices, voice, touch)
        knots, by_knot, levels, by_level = (part.to(model.device) for part in reading)
        voice = np.repeat(voice, plan.n_rows)
        is_heard, is_brief = _what_is_heard(voices, voice, levels, by_level)
        group, heard = 2 * voice + is_brief, np.flatnonzero(is_heard)
        order = heard[np.argsort(group[heard], kind="stable")]
        groups, counts = np.unique(group[order], return_counts=True)
        both = [form for own in voices for form in (own, own.brief or own)]
        self.voices = [both[index] for index in groups]
        self.strings, self.counts, self.n_frames = strings[groups // 2], counts.tolist(), n_frames
        self.knots, self.by_knot, self.levels, self.by_level = (
            part.index_select(0, tensor(order)) for part in (knots, by_knot, levels, by_level)
        )

        is_last = np.zeros(len(voice), bool)
        is_last[plan.last_row] = True
        frame, age_s, is_last = plan.frame[order], plan.age_s[order], is_last[order]
        self.age_s = tensor(age_s, torch.float64)[:, None]
        edge = np.flatnonzero(is_last | (age_s < model.longest_rise_s + 1 / FRAME_RATE_HZ))
        self.edge_frame, self.edge_age_s = tensor(frame[edge]), self.age_s[edge].float()
        self.edge_string = tensor(strings[voice[order[edge]]])
        self.edge_goes_on = tensor(~is_last[edge], torch.float32)[:, None]
        self.place = tensor(_set_apart(frame, edge, n_frames))

        onset = np.flatnonzero(age_s < 0)
        self.onset_frame, self.onset_age_s = tensor(frame[onset]), self.age_s[onset]
        frame = np.where(is_last, np.repeat(plan.slot_stop, plan.n_rows)[order], frame)
        self.noise_place = tensor(_set_apart(frame, onset, n_frames))


def _reading(plan: Plan, voices: list[Voice], voice: Ints, touch: Floats) -> list[Tensor]:
    """Indices and weights of `sides`, then of `levels`, for strikes [N] with these voices."""
    n_knots = voices[0].n_knots
    position = knot_position(plan.age_s) * (n_knots - 1)
    knot = np.minimum(position.astype(np.int32), n_knots - 2)
    later = (position - knot).astype(np.float32)
    knots, by_knot = np.stack([knot, knot + 1]), np.stack([1 - later, later])
    n_levels = np.array([own.levels.shape[0] for own in voices])[voice]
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
    return [torch.from_numpy(part.T.copy()) for part in (knots, by_knot, levels, by_level)]


def _what_is_heard(
    voices: list[Voice], voice: Ints, levels: Tensor, by_level: Tensor
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each row [R], whether it can be heard at all, and whether the brief voice will do."""
    tops = [own.tops for own in voices if own.tops is not None]
    if len(tops) < len(voices):
        return np.ones(len(voice), bool), np.zeros(len(voice), bool)
    first = np.cumsum([0] + [own.shape[0] for own in tops[:-1]])[voice, None]
    levels = levels + torch.from_numpy(first).to(levels)
    noise, brief, others = (weighted(torch.cat(tops), levels, by_level) > 0).cpu().numpy().T
    return noise | brief | others, ~others


def _set_apart(frame: Ints, rows: Ints, n_frames: int) -> Ints:
    place = frame.copy()
    place[rows] = n_frames + np.arange(len(rows))
    return place
