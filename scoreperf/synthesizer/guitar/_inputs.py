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
    pitch, velocity, age_s, released_s = frames
    pitch[:] = OPEN_PITCHES[:, None]
    released_s[:] = RELEASE_S
    notes = tablature.notes
    releases_s = notes.release_s
    near = (notes.onset_s <= time_s[-1] + 1 / frame_rate_hz) & (releases_s + RELEASE_S > start_s)
    for index in np.flatnonzero(near).tolist():
        onset_s = notes.onset_s[index]
        release_s = releases_s[index]
        # An amplitude ramps up over the frame before, so a note shows half a frame early.
        shown_s = [onset_s - 0.5 / frame_rate_hz, release_s + RELEASE_S]
        span = slice(*np.searchsorted(time_s, shown_s))
        now_s = time_s[span]
        where = tablature.string[index], span
        pitch[where] = notes.pitch[index]
        velocity[where] = notes.velocity[index] / 127
        age_s[where] = (now_s - onset_s).clip(0)
        released_s[where] = (now_s - release_s).clip(0)
        if index in tablature.bends:
            moved_s, semitones = tablature.bends[index]
            held_s = now_s.clip(onset_s, max(release_s - 1e-3, onset_s))
            pitch[where] += semitones[(np.searchsorted(moved_s, held_s, "right") - 1).clip(0)]
    return StringFrames(*torch.from_numpy(frames)[:, None])
