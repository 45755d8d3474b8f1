"""What the ear's stages hand on: frames, and then notes."""

from typing import NamedTuple

from torch import Tensor

LONGEST_RING_S = 2.0
VELOCITY_UNIT = 16.0


class Frames(NamedTuple):
    """The first stage's view of some clips.

    Attributes:
        onset, sounding: [B, T, keys], logits that a key is struck, and that it is not yet damped.
        spectra, state: [B, T, keys, D], its input and a hidden layer.
        bands: [B, 4, T, semitones], from `band_levels`.
    """

    onset: Tensor
    sounding: Tensor
    spectra: Tensor
    state: Tensor
    bands: Tensor


class HeardNotes(NamedTuple):
    """[N] each, in order of onset.

    Attributes:
        ringing_s: Until the damper falls, whether finger or pedal held it; 2 s at most.
        velocity: In MIDI's steps, from no fixed zero.
        clarity: Its onset's logit, which tells how far the rest can be trusted; 0 from MIDI.
        held_s: Until the key is released, which only MIDI tells.
    """

    pitch: Tensor
    onset_s: Tensor
    ringing_s: Tensor
    velocity: Tensor
    clarity: Tensor
    held_s: Tensor | None = None

    def rows(self, index: Tensor | slice) -> "HeardNotes":
        held_s = None if self.held_s is None else self.held_s[index]
        return HeardNotes._make([*(column[index] for column in self[:-1]), held_s])

    def between(self, start_s: float, stop_s: float) -> "HeardNotes":
        return self.rows((self.onset_s >= start_s) & (self.onset_s < stop_s))
