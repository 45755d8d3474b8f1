"""Performances as the discriminators and the bridge take them: differentiable rows of notes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf.renderer._network import Batch, Outputs
from scoreperf.renderer._score import Score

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


def mix(
    scores: Sequence[Score], batch: Batch, out: Outputs, n_notes: int, gains: Tensor | None = None
) -> tuple[NoteRows, Tensor]:
    """The first `n_notes` of each window as played, and the chords' onsets [B, C].

    Each window keeps its written length, so no one can win by playing everything faster.

    Args:
        gains: [4], as in `Generator`.
    """
    device, (n_windows, n_chords) = out.stretch.device, out.stretch.shape
    interval_s = np.zeros((n_windows, n_chords), np.float32)
    for row, score in zip(interval_s, scores, strict=True):
        row[: len(score.chord_s)] = score.interval_s
    first = np.cumsum([0] + [len(score.pitch) for score in scores[:-1]])
    index = torch.from_numpy(first[:, None] + np.arange(n_notes)).to(device)
    written = written_rows(scores, n_notes, device)
    parts = [out.stretch, *(values[index] for values in out[3:])]
    if gains is not None:
        parts = [
            p + (g - 1) * (p - p.mean(1, keepdim=True)) for g, p in zip(gains, parts, strict=True)
        ]
    stretch, asynchrony_s, articulation, velocity = parts

    written_s = torch.from_numpy(interval_s).to(device)
    factor = stretch.clamp(-1.5, 1.5).exp()
    factor = factor * written_s.sum(1, keepdim=True) / (written_s * factor).sum(1, keepdim=True)
    chord_s = (written_s * factor).cumsum(1) - written_s * factor
    chord = batch.chord[index] % n_chords
    length = factor.gather(1, chord) * articulation.clamp(-2.5, 1.5).exp()
    onset_s = chord_s.gather(1, chord) + asynchrony_s
    return NoteRows(
        written.pitch, onset_s, written.duration_s * length, velocity.clamp(1, 127)
    ), chord_s
