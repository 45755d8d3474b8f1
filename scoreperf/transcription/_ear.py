"""The ear: a small network that hears notes in a piano's sound, and passes gradients back."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.music._types import LOWEST_KEY
from scoreperf.transcription._spectra import (
    FRAME_RATE_HZ,
    N_KEYS,
    N_READINGS,
    at_unit_level,
    key_spectra,
)

LONGEST_RING_S = 2.0
VELOCITY_UNIT = 16.0
_TIME_DILATIONS = (2, 4, 8, 16)  # onsets are read after the first two
_AROUND = range(-4, 8)  # the frames about an onset that tell its time and strength
_SURE = 0.55
_PEAK_FRAMES = 5
_RISE_FRAMES = 2


@dataclass(frozen=True)
class EarConfig:
    width: int = 32
    note_width: int = 128


class Frames(NamedTuple):
    """[B, T, keys] each, and [B, T, keys, D] for the last two.

    Attributes:
        onset, sounding: Logits that a key is struck, and that its string is not yet damped.
    """

    onset: Tensor
    sounding: Tensor
    spectra: Tensor
    state: Tensor


class HeardNotes(NamedTuple):
    """[N] each, in order of onset.

    Attributes:
        ringing_s: Until the damper falls, whether finger or pedal held it; 2 s at most.
        velocity: In MIDI's steps, from no fixed zero.
        clarity: The logit of its onset, which tells how far the rest can be trusted; 0 from MIDI.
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


def _convolution(n_in: int, n_out: int, size: tuple[int, int], steps: tuple[int, int]) -> nn.Conv2d:
    """Over time and keys, in that order."""
    padding = size[0] // 2 * steps[0], size[1] // 2 * steps[1]
    return nn.Conv2d(n_in, n_out, size, padding=padding, dilation=steps)


class Ear(nn.Module):
    architecture = "ear"
    config_type = EarConfig

    def __init__(self, config: EarConfig) -> None:
        super().__init__()
        self.config, width = config, config.width
        self.first = _convolution(N_READINGS, width, (5, 1), (1, 1))
        self.register = nn.Parameter(torch.zeros(N_KEYS, width))
        self.neighbours = _convolution(width, width, (3, 3), (1, 1))
        self.octaves = _convolution(width, width, (1, 5), (1, 12))
        self.all_keys = nn.Linear(width, width)
        self.in_time = nn.ModuleList(
            _convolution(width, width, (3, 1), (step, 1)) for step in _TIME_DILATIONS
        )
        self.onset, self.sounding = nn.Linear(width, 1), nn.Linear(width, 1)
        self.strike = nn.Sequential(
            nn.Linear(len(_AROUND) * N_READINGS + 2 * width, config.note_width),
            nn.SiLU(),
            nn.Linear(config.note_width, config.note_width),
            nn.SiLU(),
            nn.Linear(config.note_width, 2),
        )
        nn.init.constant_(self.onset.bias, -4.0)  # few cells hold an onset

    def frames(self, audio: Tensor) -> Frames:
        """Of audio [B, N] at 8 kHz and near unit level."""

        def convolved(layer: nn.Module, values: Tensor) -> Tensor:  # channels last is the fastest
            return layer(values.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)

        spectra = key_spectra(audio)
        state = convolved(self.first, spectra)
        state = (state + self.register.to(state.dtype)).relu()
        state = state + convolved(self.neighbours, state).relu()
        together = self.all_keys(state.mean(2, keepdim=True))
        state = state + (convolved(self.octaves, state) + together).relu()
        states = []
        for layer in self.in_time:
            states.append(state := state + convolved(layer, state).relu())
        onset, sounding = self.onset(states[1]), self.sounding(state)
        return Frames(onset[..., 0].float(), sounding[..., 0].float(), spectra, states[1])

    def strikes(self, frames: Frames, clip: Tensor, frame: Tensor, key: Tensor) -> Tensor:
        """[2, N]: how many frames after `frame` [N] each note began, and its velocity in units."""
        n_frames = frames.onset.shape[1]
        around = (frame[:, None] + frame.new_tensor(_AROUND)).clamp(0, n_frames - 1)
        cells = (clip[:, None] * n_frames + around) * N_KEYS + key[:, None]
        spectra = frames.spectra.flatten(0, 2).index_select(0, cells.flatten())
        attack = cells[:, [_AROUND.index(0), _AROUND.index(_RISE_FRAMES)]].flatten()
        state = frames.state.flatten(0, 2).index_select(0, attack).float()
        with torch.autocast(frame.device.type, enabled=False):
            seen = (
                part.unflatten(0, (len(frame), n))
                for part, n in ((spectra, len(_AROUND)), (state, 2))
            )
            return self.strike(torch.cat([part.flatten(1) for part in seen], 1)).T

    def forward(self, audio: Tensor) -> list[HeardNotes]:
        """The notes of each clip [B, N] at 8 kHz.

        Which notes there are is a hard choice. Their times, lengths and velocities have gradients.
        """
        frames = self.frames(at_unit_level(audio))
        logit = frames.onset.detach()
        highest = functional.max_pool1d(logit.mT, _PEAK_FRAMES, 1, _PEAK_FRAMES // 2).mT
        is_onset = (logit == highest) & (logit.sigmoid() > _SURE)
        is_onset[:, 1:] &= ~is_onset[:, :-1].clone()  # a tie
        clip, frame, key = is_onset.nonzero().T
        late, velocity = self.strikes(frames, clip, frame, key)

        ahead = torch.arange(_RISE_FRAMES, round(LONGEST_RING_S * FRAME_RATE_HZ)).to(frame)
        sounding = functional.pad(frames.sounding.sigmoid() * ~is_onset, (0, 0, 0, int(ahead[-1])))
        rings = sounding[clip[:, None], frame[:, None] + ahead, key[:, None]].cummin(1).values
        notes = HeardNotes(
            key + LOWEST_KEY,
            (frame + late) / FRAME_RATE_HZ,
            (rings.sum(1) + _RISE_FRAMES) / FRAME_RATE_HZ,
            velocity * VELOCITY_UNIT,
            logit[clip, frame, key],
        )
        order = notes.onset_s.argsort(stable=True)
        return [notes.rows(order[clip[order] == number]) for number in range(len(audio))]


def load_ear(model: PathLike = "ear") -> tuple[Ear, ModelCard]:
    return load_model(model, "ear", {Ear.architecture: Ear}.get)
