"""The ear's second stage: it looks again at each note that the first may have heard.

The first stage works on every key in every frame, and so must be small. Candidates are some 200
times fewer, so here each gets a wide view of the sound, and a word from the notes around it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.music._types import LOWEST_KEY
from scoreperf.transcription._notes import (
    VELOCITY_UNIT,
    Frames,
    HeardNotes,
)
from scoreperf.transcription._spectra import FRAME_RATE_HZ, KEY_BAND, N_KEYS, N_READINGS

# What a candidate sees: frames after its onset, and semitones over its key.
_WIDE_SEMITONES = range(-24, 37)
_WIDE_VIEWS = ((0, -6), (0, 6), (1, -3), (1, 3), (3, 1))  # a row of `Frames.bands`, and a frame
_ATTACK_FRAMES = (-6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 12)
_PARTIAL_SEMITONES = (0, 12, 19, 24)
_RING_FRAMES = (-10, -4, 4, 6, 8, 11, 14, 18, 23, 29, 36, 45, 56, 70, 86, 104, 124)
_RIVAL_SEMITONES = (-28, -24, -19, -12, -7, -2, -1, 1, 2, 7, 12, 19, 24)
_STATE_FRAMES = (0, 2)
_N_OWN = 7
_N_RING_ROWS = 3 + 2 * len(_PARTIAL_SEMITONES)
_LOGIT_UNIT = 4.0
_USUAL_RING_S = 0.3
_ONSET_UNIT_S = 0.005

# Whom a candidate listens to.
_OVERTONE_SEMITONES = (-24, -19, -12, 12, 19, 24)
_TOGETHER_S = 0.04
_NEAR_S = 0.4
_SAME_KEY_S = 0.3
_REGISTER_SEMITONES = 4
_N_RELATIONS = len(_OVERTONE_SEMITONES) + 10
_MESSAGE_WIDTH = 16
_N_ROUNDS = 2
_DROPOUT = 0.1


class Candidates(NamedTuple):
    """One clip's notes as the first stage heard them, and what each sees [N, D]."""

    notes: HeardNotes
    views: Tensor


def look_again(frames: Frames, clip: int, notes: HeardNotes, frame: Tensor) -> Candidates:
    """`frame` [N] is where each note's onset peaks. Levels count from the note's own."""
    key = notes.pitch - LOWEST_KEY
    bands, spectra = frames.bands[clip], frames.spectra[clip]
    onset, sounding = frames.onset[clip], frames.sounding[clip].sigmoid()

    def at(
        values: Tensor, later: Sequence[int], higher: Sequence[int] = (0,), first: int = 0
    ) -> Tensor:
        """[N, later * higher * ...] from [T, semitones, ...], whose lowest key is at `first`."""
        time = (frame[:, None] + frame.new_tensor(later)).clamp(0, len(values) - 1)
        place = (key[:, None] + first + key.new_tensor(higher)).clamp(0, values.shape[1] - 1)
        cells = time[:, :, None] * values.shape[1] + place[:, None]
        picked = values.flatten(0, 1).index_select(0, cells.flatten())
        return picked.unflatten(0, cells.shape).flatten(1).float()

    level = at(bands[1], (2, 3), _PARTIAL_SEMITONES[:2], KEY_BAND).amax(1, keepdim=True)
    levels = [
        *(at(bands[row], [later], _WIDE_SEMITONES, KEY_BAND) for row, later in _WIDE_VIEWS),
        at(spectra, _ATTACK_FRAMES),
        at(bands[3], _ATTACK_FRAMES, _PARTIAL_SEMITONES, KEY_BAND),
        *(at(bands[row], _RING_FRAMES, _PARTIAL_SEMITONES, KEY_BAND) for row in (0, 1)),
        at(bands[1].mean(1, keepdim=True), _RING_FRAMES),
    ]
    rivals = functional.max_pool1d(onset.T, 5, 1, 2).T
    pitch = (key - N_KEYS / 2) / 14
    own = [
        level[:, 0],
        pitch,
        (pitch + 1).clamp(max=0),
        (pitch - 1).clamp(min=0),
        notes.onset_s * FRAME_RATE_HZ - frame,
        notes.velocity / VELOCITY_UNIT - notes.velocity.mean() / VELOCITY_UNIT,
        (notes.ringing_s / _USUAL_RING_S).log(),
    ]
    views = [
        torch.cat(levels, 1) - level,
        2 * at(sounding, _RING_FRAMES) - 1,
        at(sounding.sum(1, keepdim=True), _RING_FRAMES).log1p() - 1.5,
        at(onset, _ATTACK_FRAMES).clamp(min=-8) / _LOGIT_UNIT + 1,
        at(rivals, [0], _RIVAL_SEMITONES).clamp(min=-8) / _LOGIT_UNIT + 1,
        at(frames.state[clip], _STATE_FRAMES).asinh(),
        torch.stack(own, 1),
    ]
    return Candidates(notes, torch.cat(views, 1))


def _n_views(state_width: int) -> int:
    attack = len(_ATTACK_FRAMES) * (N_READINGS + len(_PARTIAL_SEMITONES) + 1)
    wide = len(_WIDE_VIEWS) * len(_WIDE_SEMITONES) + len(_RIVAL_SEMITONES)
    ring = len(_RING_FRAMES) * _N_RING_ROWS
    return attack + wide + ring + len(_STATE_FRAMES) * state_width + _N_OWN


class _Relations:
    """How much each of a clip's candidates hears of each other one, in each relation."""

    def __init__(self, notes: HeardNotes) -> None:
        onset_s, pitch = notes.onset_s.detach(), notes.pitch.to(torch.int8)
        later_s, higher = onset_s - onset_s[:, None], pitch - pitch[:, None]
        is_together, is_near = later_s.abs() < _TOGETHER_S, later_s.abs() < _NEAR_S
        is_earlier, is_later = later_s <= -_TOGETHER_S, later_s >= _TOGETHER_S
        is_same_key, is_same_register = higher == 0, higher.abs() <= _REGISTER_SEMITONES
        relations = [
            is_same_key & is_earlier,
            is_same_key & is_later,
            *(is_together & (higher == semitones) for semitones in _OVERTONE_SEMITONES),
            is_together & (higher < 0),
            is_together & (higher > 0),
            is_together & is_same_register,
            is_near & is_earlier,
            is_near & is_later,
            is_same_key,
            is_same_register,
            torch.ones_like(is_near),
        ]
        self.weights = torch.stack(relations).float()  # [relations, N, N]
        self.weights[:2] /= 1 + (later_s / _SAME_KEY_S).square()  # the nearest strikes count most
        self.weights.diagonal(dim1=1, dim2=2).zero_()
        self.trust = (notes.clarity.detach() / 2).sigmoid()[:, None]
        self.total = self.weights @ self.trust + 0.5

    def gather(self, told: Tensor) -> Tensor:
        """From what each tells [N, D] to what each hears [N, relations * D]."""
        return (self.weights @ (self.trust * told) / self.total).transpose(0, 1).flatten(1)


class _Round(nn.Module):
    """Each candidate hears the others, and thinks again."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.tell = nn.Linear(width, _MESSAGE_WIDTH)
        self.think = nn.Sequential(
            nn.Linear(width + _N_RELATIONS * _MESSAGE_WIDTH, width),
            nn.SiLU(),
            nn.Linear(width, width),
        )

    def forward(self, state: Tensor, relations: list[_Relations]) -> Tensor:
        own = self.norm(state)
        told = self.tell(own).split([len(clip.trust) for clip in relations])
        heard = [clip.gather(part) for clip, part in zip(relations, told, strict=True)]
        return state + self.think(torch.cat([own, torch.cat(heard)], 1))


class Review(nn.Module):
    def __init__(self, state_width: int, width: int) -> None:
        super().__init__()
        self.first = nn.Sequential(
            nn.Linear(_n_views(state_width), width),
            nn.SiLU(),
            nn.Dropout(_DROPOUT),
            nn.Linear(width, width),
        )
        self.rounds = nn.ModuleList(_Round(width) for _ in range(_N_ROUNDS))
        self.out = nn.Linear(width, 4)
        for tensor in self.out.parameters():  # it starts by agreeing with the first stage
            nn.init.zeros_(tensor)

    def forward(self, clips: Sequence[Candidates]) -> list[HeardNotes]:
        """All candidates, corrected. `clarity` is now the logit that the note was played."""
        relations = [_Relations(clip.notes) for clip in clips]
        state = self.first(torch.cat([clip.views for clip in clips]).float())
        for round_ in self.rounds:
            state = round_(state, relations)
        changes = self.out(state).float().split([len(clip.views) for clip in clips])
        return [_changed(clip.notes, own) for clip, own in zip(clips, changes, strict=True)]


def _changed(notes: HeardNotes, changes: Tensor) -> HeardNotes:
    surer, later, longer, louder = changes.T
    # The clip's mean velocity stays the first stage's, which follows its level.
    trust = notes.clarity.detach().sigmoid()
    louder = louder - (louder * trust).sum() / (trust.sum() + 1e-6)
    return notes._replace(
        onset_s=notes.onset_s + _ONSET_UNIT_S * later,
        ringing_s=notes.ringing_s * longer.clamp(-4, 4).exp(),
        velocity=notes.velocity + VELOCITY_UNIT * louder,
        clarity=notes.clarity + 2 * surer,
    )
