"""Performances as the discriminators and the bridge take them: differentiable rows of notes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf.renderer.features._score import Score

_LONGEST_INTERVAL_S = 4.0


class NoteRows(NamedTuple):
    """[B, N] each. Onsets count from each window's start; velocities run from 0 to 127."""

    pitch: Tensor
    onset_s: Tensor
    duration_s: Tensor
    velocity: Tensor

    def in_played_order(self) -> NoteRows:
        order = self.onset_s.argsort(dim=1, stable=True)
        return NoteRows(*(column.gather(1, order) for column in self))

    def encoded(self) -> Tensor:
        """[B, N, 4]: pitch, interval since the note before, duration and velocity (eq. 5.1)."""
        interval_s = self.onset_s.diff(dim=1, prepend=self.onset_s[:, :1])
        columns = self.pitch / 127, interval_s.clamp(max=_LONGEST_INTERVAL_S), self.duration_s
        return torch.stack([*columns, self.velocity / 127], 2)

    @classmethod
    def stack(cls, windows: Sequence[Sequence[np.ndarray]], device: torch.device) -> NoteRows:
        """From each window's pitch, onset, duration and velocity arrays [N]."""
        pitch, onset_s, *rest = np.array(windows, np.float64).transpose(1, 0, 2)
        columns = (pitch, onset_s - onset_s.min(1, keepdims=True), *rest)
        return cls(*(torch.from_numpy(column).float().to(device) for column in columns))


def written_rows(scores: Sequence[Score], n_notes: int, device: torch.device) -> NoteRows:
    """The first `n_notes` of each score, as written."""
    columns = ((s.pitch, s.onset_s, s.duration_s, s.velocity) for s in scores)
    return NoteRows.stack([[column[:n_notes] for column in own] for own in columns], device)
