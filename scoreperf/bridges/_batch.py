"""The differentiable bridge as users meet it: batches of notes in seconds, to frames and rolls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from scoreperf._errors import ScoreperfError
from scoreperf.bridges._frames import (
    NO_VOICE,
    Conditioning,
    FrameNotes,
    assign_voices,
    piano_roll,
    to_frames,
)
from scoreperf.bridges._music import pedal_frames
from scoreperf.music import Notes, Pedals
from scoreperf.music._keyboard import damped_s

_PADDING = -1  # the pitch that stands for no note
_SAME_TIME_S = 1e-4  # above the rounding of float32 times in a window
_PAST_THE_END_S = 1.0  # where a note that nothing stops is taken to end

BatchPedals = Pedals | Sequence[Pedals] | None


class NoteBatch(NamedTuple):
    """Notes as tensors [B, N], which may carry gradients. They need not be in order.

    Attributes:
        pitch: MIDI's, or -1 where a row is padded. It takes no gradient.
        onset_s: From the start of the window.
        duration_s: How long the key is down, whatever the pedal does.
        velocity: From 0 to 127, not necessarily whole.
    """

    pitch: Tensor
    onset_s: Tensor
    duration_s: Tensor
    velocity: Tensor

    @classmethod
    def of(cls, *rows: Notes, device: torch.device | str = "cpu") -> NoteBatch:
        """A float32 row for each `Notes`, in its own order and padded to the longest."""
        if not rows or not all(isinstance(notes, Notes) for notes in rows):
            raise ScoreperfError("NoteBatch.of takes one or more Notes, such as music.notes")

        def column(name: str) -> Tensor:
            columns = [torch.tensor(getattr(notes, name).tolist()).float() for notes in rows]
            padding = _PADDING if name == "pitch" else 0
            return pad_sequence(columns, batch_first=True, padding_value=padding).to(device)

        return cls(*map(column, cls._fields))

    def with_values(self, **columns: Tensor) -> NoteBatch:
        """A copy with the named columns replaced."""
        return self._replace(**columns)

    def to_notes(self) -> list[Notes]:
        """Each row without its padding, with its values rounded and held to MIDI's ranges."""
        rows = torch.stack([column.detach().cpu().double() for column in self], 1).numpy()
        return [
            Notes.of(onset_s.clip(0), duration_s.clip(0), pitch, velocity.clip(1, 127))
            for pitch, onset_s, duration_s, velocity in (row[:, row[0] >= 0] for row in rows)
        ]


def notes_to_frames(
    notes: NoteBatch,
    pedals: BatchPedals = None,
    *,
    length_s: float,
    frame_rate_hz: float,
    n_voices: int = 16,
    release_s: float = 1.0,
) -> Conditioning:
    """The frames of voices that a DDSP-Piano takes; T is `round(length_s * frame_rate_hz)`.

    `gate` and `velocity` carry gradients to the notes' onsets, durations and velocities. A note
    ends when its damper falls: if a pedal or the next strike decides that, its duration has none.

    Args:
        pedals: One `Pedals` for each row, one for all, or None.
        n_voices: A note that finds all of them busy is left out.
        release_s: How long a voice keeps its pitch after its note.
    """
    if n_voices < 1 or not release_s >= 0:
        raise ScoreperfError("n_voices must be at least 1, and release_s 0 or more")
    framed, feet = in_frames(as_batch(notes), pedals, length_s, frame_rate_hz)
    framed = framed._replace(voice=assign_voices(framed.on, framed.off, n_voices))
    return to_frames(framed, feet, n_voices, release_s * frame_rate_hz + 1)


def notes_to_roll(notes: NoteBatch, *, length_s: float, frame_rate_hz: float) -> Tensor:
    """Piano rolls [B, 2, T, 128] like `to_roll`'s, with gradients to all but the pitches."""
    framed, feet = in_frames(as_batch(notes), None, length_s, frame_rate_hz)
    if (framed.pitch > 127).any():
        raise ScoreperfError("notes: a pitch is outside MIDI's range")
    return piano_roll(framed, feet.shape[1])


def as_batch(columns: Sequence[Tensor]) -> NoteBatch:
    """Any four tensors in the order of a `NoteBatch`, checked."""
    shapes = [column.shape for column in columns if isinstance(column, Tensor)]
    if len(shapes) != len(NoteBatch._fields) or len(set(shapes)) > 1 or len(shapes[0]) != 2:
        raise ScoreperfError("notes: give a NoteBatch, whose four tensors have one shape [B, N]")
    return NoteBatch(*(c if c.is_floating_point() else c.float() for c in columns))


def in_frames(
    notes: NoteBatch, pedals: BatchPedals, length_s: float, frame_rate_hz: float
) -> tuple[FrameNotes, Tensor]:
    """The notes, lengthened by the pedals and with no voices yet, and the pedals [B, T, 4]."""
    if not (length_s > 0 and 1 <= length_s * frame_rate_hz < math.inf):
        raise ScoreperfError(f"length_s must hold a frame or more at {frame_rate_hz:g} a second")
    feet = _for_each_row(pedals, len(notes.pitch))
    start_s = notes.onset_s
    key = notes.pitch.detach().round().long()
    columns = [column.detach().cpu().double().numpy() for column in (start_s, notes.duration_s)]
    blanks = np.zeros((3, key.shape[1]), np.int64)  # velocities, tracks and channels play no part
    ends_s = [
        damped_s(Notes(onset_s, duration_s, pitch, *blanks), row_pedals)
        for onset_s, duration_s, pitch, row_pedals in zip(
            *columns, key.cpu().numpy(), feet, strict=True
        )
    ]
    end_s = torch.from_numpy(np.minimum(ends_s, length_s + _PAST_THE_END_S)).to(start_s)
    # Where a pedal or the next strike ends a note, its own length has no say.
    release_s = start_s + notes.duration_s
    end_s = torch.where((end_s - release_s).abs() < _SAME_TIME_S, release_s, end_s)
    end_s = torch.where(key < 0, start_s, end_s)
    on = start_s * frame_rate_hz
    off = end_s * frame_rate_hz
    n_frames = round(length_s * frame_rate_hz)
    return (
        FrameNotes(key, on, off, notes.velocity / 127, torch.full_like(key, NO_VOICE)),
        torch.stack(
            [pedal_frames(row_pedals, 0, n_frames, frame_rate_hz) for row_pedals in feet]
        ).to(key.device),
    )


def _for_each_row(pedals: BatchPedals, n_rows: int) -> Sequence[Pedals]:
    if isinstance(pedals, Pedals):
        return [pedals] * n_rows
    if not pedals:
        return [Pedals.of()] * n_rows
    if len(pedals) != n_rows:
        raise ScoreperfError(f"pedals: {len(pedals)} are given for {n_rows} row(s) of notes")
    return pedals
