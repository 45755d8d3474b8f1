"""Between music and frames: a performance's notes and pedals in, and piano rolls back out."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from scoreperf.bridges._frames import N_PEDALS, NO_VOICE, FrameNotes, piano_roll
from scoreperf.music._keyboard import damped_s, next_strike_s
from scoreperf.music._types import SUSTAIN, Music, Notes, Pedals

_LAST_RING_S = 4.0  # for a pedal that is never lifted


def sounding_notes(
    notes: Notes, pedals: Pedals, frame_rate_hz: float, whole_frames: bool = False
) -> FrameNotes:
    """[1, N] in float64, lengthened by the pedals, with no voices yet.

    Args:
        whole_frames: Widen notes to whole frames, as the published v1 was trained.
    """
    end_s = np.minimum(damped_s(notes, pedals), notes.release_s.max(initial=0.0) + _LAST_RING_S)
    on, off = notes.onset_s * frame_rate_hz, end_s * frame_rate_hz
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
        inside = (frame >= 0) & (frame < n_frames)
        frames[frame[inside], pedals.controller[inside] - SUSTAIN] = (
            pedals.value[inside] + 1
        ) / 128
    else:
        time_s = (first_frame + np.arange(n_frames)) / frame_rate_hz
        frames = np.stack([pedals.value_at(SUSTAIN + i, time_s) for i in range(N_PEDALS)], 1) / 127
    return torch.from_numpy(frames).float()


def to_roll(music: Music, frame_rate_hz: float) -> tuple[Tensor, Tensor]:
    """The keys' piano roll [2, T, 128] (see `piano_roll`), and the pedals [T, 4]."""
    n_frames = int(max(music.duration_s, music.pedals.time_s.max(initial=0.0)) * frame_rate_hz) + 3
    roll = piano_roll(sounding_notes(music.notes, Pedals.of(), frame_rate_hz), n_frames)[0]
    return roll.float(), pedal_frames(music.pedals, 0, n_frames, frame_rate_hz)


def from_roll(roll: Tensor, pedals: Tensor, frame_rate_hz: float) -> Music:
    """The inverse of `to_roll`: exact for strikes of a key that lie three or more frames apart."""
    held, struck = np.pad(roll.detach().cpu().double().numpy(), ((0, 0), (0, 2), (0, 0)))
    rows = []
    for pitch in np.flatnonzero(struck.any(0)):
        frames = np.flatnonzero(np.diff((struck[:, pitch] > 1e-6).astype(int), prepend=0) > 0)
        velocity = struck[frames, pitch] + struck[frames + 1, pitch]
        late = struck[frames + 1, pitch] / velocity
        # The first frame may also hold the end of the note before.
        earlier = held[frames, pitch] - (1 - late)
        length = np.add.reduceat(held[:, pitch], frames) - earlier + np.append(earlier[1:], 0)
        onset_s, duration_s = (frames + late) / frame_rate_hz, length / frame_rate_hz
        rows.append(Notes.of(onset_s, duration_s, pitch, 127 * velocity))
    values = np.rint(127 * pedals.cpu().numpy())
    frame, column = np.nonzero(np.diff(values, axis=0, prepend=0))
    moves = Pedals.of(frame / frame_rate_hz, SUSTAIN + column, values[frame, column])
    return Music(Notes.join(Notes.of(), *rows), moves)
