"""From notes to the frames that DDSP-Piano takes, with gradients (thesis 5.3.1).

Times are in frames throughout. Nothing here builds a matrix of notes by frames.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

NO_VOICE = -1
N_PEDALS = 4  # CC64 to CC67


class FrameNotes(NamedTuple):
    """[B, N] each. `off` includes what the pedals add; velocities run from 0 to 1."""

    pitch: Tensor
    on: Tensor
    off: Tensor
    velocity: Tensor
    voice: Tensor


class Conditioning(NamedTuple):
    """Frames of V voices, [B, T, V] each, and the pedals [B, T, 4].

    Attributes:
        pitch: The true pitch, kept through the release and 0 after it. It has no gradient.
        gate: The share of the frame for which the note is held.
        velocity: From 0 to 1, spread over the frames next to the onset.
        presence: 1 while held, falling to 0 over the release.
        pedals: CC64 to CC67, from 0 to 1.
    """

    pitch: Tensor
    gate: Tensor
    velocity: Tensor
    presence: Tensor
    pedals: Tensor


def assign_voices(on: Tensor, off: Tensor, n_voices: int, n_spare: int = 0) -> Tensor:
    """Algorithm 1: each note [B, N] takes the voice that has been free longest.

    Args:
        n_spare: Further voices, for when all are busy. A note that finds none gets NO_VOICE.
    """
    starts = on.detach().cpu().numpy()
    stops = off.detach().cpu().numpy()
    rows = np.arange(len(starts))
    busy_until = np.full((len(starts), n_voices + n_spare), -np.inf)
    voices = np.full(starts.shape, NO_VOICE)
    for note in np.argsort(starts, axis=1, kind="stable").T:
        start = starts[rows, note]
        stop = stops[rows, note]
        free = busy_until <= start[:, None]
        voice = busy_until[:, :n_voices].argmin(1)
        voice = np.where(free[rows, voice], voice, free.argmax(1))
        found = free[rows, voice] & (stop > start)
        voices[rows[found], note[found]] = voice[found]
        busy_until[rows[found], voice[found]] = stop[found]
    return torch.from_numpy(voices).to(on.device)


def continued_from(notes: FrameNotes) -> Tensor:
    """For each note [B, N], the one of its pitch that ends just as it begins; else itself."""
    real = notes.off > notes.on
    order = torch.where(real, notes.pitch * 1e9 + notes.on.double(), -1).argsort(dim=1, stable=True)
    columns = notes.pitch, notes.on, notes.off, real
    pitch, on, off, real = (column.gather(1, order) for column in columns)
    joined = (pitch == pitch.roll(1, 1)) & (on == off.roll(1, 1)) & real & real.roll(1, 1)
    return torch.empty_like(order).scatter(1, order, torch.where(joined, order.roll(1, 1), order))


def impulses(position: Tensor, value: Tensor, lane: Tensor, n_frames: int, n_lanes: int) -> Tensor:
    """[B, T, lanes]: the sum of value * soft one-hot(position) in each lane (eq. 5.7).

    The arguments are [B, N].
    """
    below = position.detach().floor()
    total = value.new_zeros(len(value), n_frames * n_lanes)
    for frame, share in ((below, 1 - (position - below)), (below + 1, position - below)):
        inside = (frame >= 0) & (frame < n_frames) & (lane != NO_VOICE)
        cell = torch.where(inside, frame.long() * n_lanes + lane, 0)
        total = total.scatter_add(1, cell, (value * share * inside).to(total.dtype))
    return total.view(len(value), n_frames, n_lanes)


def spans(
    on: Tensor, off: Tensor, value: Tensor, lane: Tensor, n_frames: int, n_lanes: int
) -> Tensor:
    """[B, T, lanes]: the sum of value * (soft ceiling(off) - soft ceiling(on)) in each lane.

    This is eq. 5.8, and with pitches as the values eq. 5.9.
    """
    starts, stops = (impulses(t.clamp(min=0), value, lane, n_frames, n_lanes) for t in (on, off))
    return (starts - stops).cumsum(1)


def to_frames(
    notes: FrameNotes, pedals: Tensor, n_voices: int, release_frames: float
) -> Conditioning:
    """Eq. 5.10 and a soft gate, which carry the gradients, beside the true pitch.

    Args:
        pedals: [B, T, 4], which also sets the number of frames.
    """
    n_frames = pedals.shape[1]
    gate = spans(
        notes.on, notes.off, torch.ones_like(notes.velocity), notes.voice, n_frames, n_voices
    )
    velocity = impulses(notes.on, notes.velocity, notes.voice, n_frames, n_voices)
    with torch.no_grad():
        pitch, off = _latest(notes, n_frames, n_voices)
        past = torch.arange(n_frames, device=pedals.device)[:, None] - off
        presence = (1 - past / release_frames).clamp(0, 1).to(gate.dtype)
    return Conditioning(torch.where(presence > 0, pitch, 0), gate, velocity, presence, pedals)


def _latest(notes: FrameNotes, n_frames: int, n_voices: int) -> tuple[Tensor, Tensor]:
    """Pitch and end [B, T, V] of the note that each voice began last."""
    order = notes.on.argsort(dim=1, stable=True)
    pitch, on, off, _, voice = (column.gather(1, order) for column in notes)
    inside = (on < n_frames) & (voice != NO_VOICE)
    cell = torch.where(inside, on.floor().clamp(0, n_frames).long() * n_voices + voice, 0)
    number = torch.arange(1, on.shape[1] + 1, device=on.device) * inside
    begun = number.new_zeros(len(on), n_frames * n_voices).scatter_reduce(1, cell, number, "amax")
    latest = begun.view(len(on), n_frames, n_voices).cummax(1).values.flatten(1)
    pad = torch.nn.functional.pad
    pitch = pad(pitch.long(), (1, 0))
    off = pad(off, (1, 0), value=-torch.inf)
    shape = (len(on), n_frames, n_voices)
    return pitch.gather(1, latest).view(shape), off.gather(1, latest).view(shape)


def piano_roll(notes: FrameNotes, n_frames: int) -> Tensor:
    """[B, 2, T, 128]: how much of each frame a key is held, and its velocity at onsets."""
    key = torch.where(notes.off > notes.on, notes.pitch.long(), NO_VOICE)
    held = spans(notes.on, notes.off, torch.ones_like(notes.velocity), key, n_frames, 128)
    return torch.stack([held, impulses(notes.on, notes.velocity, key, n_frames, 128)], 1)
