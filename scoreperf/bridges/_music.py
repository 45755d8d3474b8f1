"""From a performance's notes and pedals to what the frame bridge takes."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from scoreperf.bridges._frames import N_PEDALS, NO_VOICE, FrameNotes
from scoreperf.music import SUSTAIN, Notes, Pedals
from scoreperf.music._keyboard import LAST_RING_S, damped_s, next_strike_s


def sounding_notes(
    notes: Notes, pedals: Pedals, frame_rate_hz: float, whole_frames: bool = False
) -> FrameNotes:
    """[1, N] in float64, lengthened by the pedals, with no voices yet.

    Args:
        whole_frames: Widen notes to whole frames, as the published v1 was trained.
    """
    end_s = np.minimum(damped_s(notes, pedals), notes.release_s.max(initial=0.0) + LAST_RING_S)
    on = notes.onset_s * frame_rate_hz
    off = end_s * frame_rate_hz
    if whole_frames:
        on = np.floor(on + 1e-6)
        off = np.minimum(np.maximum(np.ceil(off - 1e-6), on + 1), next_strike_s(on, notes.pitch))
    columns = notes.pitch, on, off, notes.velocity / 127, np.full(len(notes), NO_VOICE)
    return FrameNotes(*(torch.from_numpy(np.array(column))[None] for column in columns))


def between(notes: FrameNotes, first_frame: float, n_frames: int, lead_frames: float) -> FrameNotes:
    """The notes [1, N] in a stretch or the `lead_frames` before it, timed from its start."""
    near = ((notes.on < first_frame + n_frames) & (notes.off > first_frame - lead_frames))[0]
    pitch, on, off, velocity, voice = (column[:, near] for column in notes)
    return FrameNotes(
        pitch, (on - first_frame).float(), (off - first_frame).float(), velocity.float(), voice
    )


def stack(rows: Sequence[FrameNotes], device: torch.device) -> FrameNotes:
    """[B, N] from rows [1, n]. The padding has no length, and so never gets a voice."""
    columns = zip(*rows, strict=True)
    padded = (pad_sequence([row[0] for row in column], batch_first=True) for column in columns)
    return FrameNotes(*(column.to(device) for column in padded))


def pedal_frames(
    pedals: Pedals,
    first_frame: float,
    n_frames: int,
    frame_rate_hz: float,
    as_impulses: bool = False,
) -> Tensor:
    """[T, 4]: CC64 to CC67 from 0 to 1.

    Args:
        as_impulses: Only in the frame of each movement, as the published v1 was trained.
    """
    if as_impulses:
        frames = np.zeros((n_frames, N_PEDALS))
        frame = np.floor(pedals.time_s * frame_rate_hz - first_frame + 1e-6).astype(int)
        column = pedals.controller - SUSTAIN
        inside = (frame >= 0) & (frame < n_frames) & (column >= 0) & (column < N_PEDALS)
        frames[frame[inside], column[inside]] = (pedals.value[inside] + 1) / 128
    else:
        time_s = (first_frame + np.arange(n_frames)) / frame_rate_hz
        frames = np.stack([pedals.value_at(SUSTAIN + i, time_s) for i in range(N_PEDALS)], 1) / 127
    return torch.from_numpy(frames).float()
