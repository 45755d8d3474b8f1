"""Performances to piano rolls and back."""

import numpy as np
from torch import Tensor

from scoreperf.bridges._frames import piano_roll
from scoreperf.bridges._music import pedal_frames, sounding_notes
from scoreperf.music import SUSTAIN, Music, Notes, Pedals


def to_roll(music: Music, frame_rate_hz: float) -> tuple[Tensor, Tensor]:
    """A piano roll [2, T, 128], and the pedals [T, 4] (CC64 to CC67), all from 0 to 1.

    The roll's first plane is the share of each frame for which a key is down. The second is its
    velocity, shared between the two frames next to the onset, which keeps the microtiming.
    """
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
        onset_s = (frames + late) / frame_rate_hz
        duration_s = length / frame_rate_hz
        rows.append(Notes.of(onset_s, duration_s, pitch, (127 * velocity).clip(1, 127)))
    values = np.rint(127 * pedals.detach().cpu().numpy().clip(0, 1))
    frame, column = np.nonzero(np.diff(values, axis=0, prepend=0))
    moves = Pedals.of(frame / frame_rate_hz, SUSTAIN + column, values[frame, column])
    return Music(Notes.join(Notes.of(), *rows), moves)
