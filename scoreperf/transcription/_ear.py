"""The ear: a small network that hears notes in a piano's sound, and passes gradients back."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.music._keyboard import next_strike_s
from scoreperf.music._types import LOWEST_KEY
from scoreperf.transcription._notes import LONGEST_RING_S, VELOCITY_UNIT, Frames, HeardNotes
from scoreperf.transcription._review import Candidates, Review, look_again
from scoreperf.transcription._spectra import (
    FRAME_RATE_HZ,
    N_KEYS,
    N_READINGS,
    at_unit_level,
    band_levels,
    key_spectra,
)

_TIME_DILATIONS = (2, 4, 8, 16)  # onsets are read after the first two
_AROUND = range(-4, 8)  # the frames about an onset that tell its time and strength
_SURE = 0.55  # the first stage's chance of an onset, where it has the last word
_POSSIBLE = 0.05
_BELIEVED = 0.5
_PEAK_FRAMES = 5
_RISE_FRAMES = 2


@dataclass(frozen=True)
class EarConfig:
    width: int = 32
    note_width: int = 128
    has_review: bool = False  # the second stage
    review_width: int = 192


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
        self.review = Review(width, config.review_width) if config.has_review else None

    def frames(self, audio: Tensor) -> Frames:
        """Of audio [B, N] at 8 kHz and near unit level."""

        def convolved(layer: nn.Module, values: Tensor) -> Tensor:  # channels last is the fastest
            return layer(values.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)

        bands = band_levels(audio)
        spectra = key_spectra(bands)
        state = convolved(self.first, spectra)
        state = (state + self.register.to(state.dtype)).relu()
        state = state + convolved(self.neighbours, state).relu()
        together = self.all_keys(state.mean(2, keepdim=True))
        state = state + (convolved(self.octaves, state) + together).relu()
        states = []
        for layer in self.in_time:
            states.append(state := state + convolved(layer, state).relu())
        onset, sounding = self.onset(states[1]), self.sounding(state)
        return Frames(onset[..., 0].float(), sounding[..., 0].float(), spectra, states[1], bands)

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
        if self.review is None:
            frames = self.frames(at_unit_level(audio))
            heard = [self._peaks(frames, clip, _SURE)[0] for clip in range(len(audio))]
        else:
            clips = self.candidates(audio)
            reviewed = zip(clips, self.review(clips), strict=True)
            heard = [_accepted(clip.notes, notes) for clip, notes in reviewed]
        return [notes.rows(notes.onset_s.argsort(stable=True)) for notes in heard]

    def candidates(self, audio: Tensor) -> list[Candidates]:
        """All that may be notes in each clip [B, N], for the second stage."""
        frames = self.frames(at_unit_level(audio))
        return [
            look_again(frames, clip, *self._peaks(frames, clip, _POSSIBLE))
            for clip in range(len(audio))
        ]

    def _peaks(self, frames: Frames, clip: int, least: float) -> tuple[HeardNotes, Tensor]:
        """The onsets that are likelier than `least`, as notes and as frames [N]."""
        logit = frames.onset[clip].detach()
        highest = functional.max_pool1d(logit.T, _PEAK_FRAMES, 1, _PEAK_FRAMES // 2).T
        is_peak = logit == highest
        is_peak[1:] &= ~is_peak[:-1].clone()  # a tie
        frame, key = (is_peak & (logit.sigmoid() > least)).nonzero().T
        late, velocity = self.strikes(frames, torch.full_like(frame, clip), frame, key)

        ahead = torch.arange(_RISE_FRAMES, round(LONGEST_RING_S * FRAME_RATE_HZ)).to(frame)
        sounding = frames.sounding[clip].sigmoid() * ~(is_peak & (logit.sigmoid() > _SURE))
        sounding = functional.pad(sounding, (0, 0, 0, int(ahead[-1])))
        rings = sounding[frame[:, None] + ahead, key[:, None]].cummin(1).values
        notes = HeardNotes(
            key + LOWEST_KEY,
            (frame + late) / FRAME_RATE_HZ,
            (rings.sum(1) + _RISE_FRAMES) / FRAME_RATE_HZ,
            velocity * VELOCITY_UNIT,
            logit[frame, key],
        )
        return notes, frame


def _accepted(first: HeardNotes, reviewed: HeardNotes) -> HeardNotes:
    """Those that the second stage believes. Each stops ringing when its key is struck again."""
    # Clarity stays the first stage's, on whose scale every trait network has learned.
    clarity = first.clarity.clamp(min=math.log(_SURE / (1 - _SURE)))
    ringing_s = (first.ringing_s * reviewed.ringing_s).sqrt()  # nearer than either alone
    notes = reviewed._replace(clarity=clarity, ringing_s=ringing_s)
    notes = notes.rows(reviewed.clarity.sigmoid() > _BELIEVED)
    onset_s = notes.onset_s.detach().float().cpu().numpy()
    free_s = next_strike_s(onset_s, notes.pitch.cpu().numpy()) - onset_s
    longest_s = notes.ringing_s.new_tensor(free_s.clip(max=LONGEST_RING_S))
    return notes._replace(ringing_s=notes.ringing_s.minimum(longest_s))


def load_ear(model: PathLike = "ear") -> tuple[Ear, ModelCard]:
    return load_model(model, "ear", {Ear.architecture: Ear}.get)
