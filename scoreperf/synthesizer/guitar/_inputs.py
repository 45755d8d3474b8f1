"""Frames of string-wise MIDI."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf.synthesizer.guitar._fretboard import N_STRINGS, OPEN_PITCHES, Tablature

RELEASE_S = 0.25


class StringFrames(NamedTuple):
    """[B, 6, T] each, of the note that the string began last.

    Attributes:
        pitch: In semitones, with the bend.
        velocity: 0 to 1.
        released_s: The time since its release; 0 while it is held.
    """

    pitch: Tensor
    velocity: Tensor
    age_s: Tensor
    released_s: Tensor

    @property
    def presence(self) -> Tensor:
        """1 while held, and 0 once the release is over, so that silence is silent."""
        return (1 - self.released_s / RELEASE_S).clamp(0, 1) ** 2


def string_frames(
    tablature: Tablature, start_s: float, n_frames: int, frame_rate_hz: float
) -> StringFrames:
    """[1, 6, n_frames]."""
    time_s = start_s + np.arange(n_frames) / frame_rate_hz
    frames = np.zeros((4, N_STRINGS, n_frames), np.float32)
    frames[0], frames[3] = OPEN_PITCHES[:, None], RELEASE_S
    notes, release_s = tablature.notes, tablature.notes.release_s
    near = (notes.onset_s <= time_s[-1] + 1 / frame_rate_hz) & (release_s + RELEASE_S > start_s)
    for index in np.flatnonzero(near).tolist():
        # An amplitude ramps up over the frame before, so a note shows half a frame early.
        own = slice(
            *np.searchsorted(
                time_s, [notes.onset_s[index] - 0.5 / frame_rate_hz, release_s[index] + RELEASE_S]
            )
        )
        now_s, into = time_s[own], frames[:, tablature.string[index], own]
        into[0], into[1] = notes.pitch[index], notes.velocity[index] / 127
        into[2], into[3] = (
            (now_s - notes.onset_s[index]).clip(0),
            (now_s - release_s[index]).clip(0),
        )
        if index in tablature.bends:
            moved_s, semitones = tablature.bends[index]
            held_s = now_s.clip(
                notes.onset_s[index], max(release_s[index] - 1e-3, notes.onset_s[index])
            )
            into[0] += semitones[(np.searchsorted(moved_s, held_s, "right") - 1).clip(0)]
    return StringFrames(*torch.from_numpy(frames)[:, None])
