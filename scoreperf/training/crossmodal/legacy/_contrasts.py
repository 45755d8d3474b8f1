"""How pairs of heard notes differ, in their places and in their playing, at three time scales.

A difference between two notes of one passage owes nothing to the level or the tempo of a recording.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._arrays import as_array
from scoreperf.renderer._expression import UNITS
from scoreperf.renderer.features._places import SAME_VALUE, find_places
from scoreperf.renderer.features._score import Score, group_onsets
from scoreperf.transcription._notes import LONGEST_RING_S, HeardNotes

# The seconds between the two notes of a pair.
SCALES_S = {"chord": (0.0, 0.0), "beat": (0.01, 0.6), "phrase": (0.6, 3.0)}
_LAGS = np.array([1, 2, 3, 4, 5, 7, 9, 12, 16, 21, 27, 35])  # in notes, or in steps
_CHORD_S = 0.04
_STEP_RANGE_S = (0.07, 1.2)  # a shorter one lies within a chord or an ornament
_VOICE_SEMITONES = 5
_VOICE_NOTES = 24
_LEAST_RING_S = 0.03
_LEAST_SPREAD = 3.0  # velocity steps
_FEWEST_NOTES = 8


class View(NamedTuple):
    """What one discriminator hears: an aspect of playing at a time scale."""

    aspect: str
    scale: str


VIEWS = (
    View("tempo", "beat"),
    View("tempo", "phrase"),
    View("asynchrony", "chord"),
    *(View(aspect, scale) for aspect in ("articulation", "dynamics") for scale in SCALES_S),
)


class Contrasts(NamedTuple):
    """Of M pairs: `places` [M, K], and `played` [M] in the aspect's unit, with gradients."""

    places: Tensor
    played: Tensor

    @classmethod
    def join(cls, parts: Sequence["Contrasts"]) -> "Contrasts":
        return cls(*map(torch.cat, zip(*parts, strict=True)))


def has_pairs(notes: HeardNotes) -> bool:
    return len(notes.pitch) >= _FEWEST_NOTES


def contrasts(notes: HeardNotes) -> dict[View, Contrasts]:
    """Of one passage that `has_pairs`."""
    passage = _Passage(notes)
    return {view: passage.contrasts(view) for view in VIEWS}


class _Passage:
    """Heard notes as a score without bars, and how that score was played."""

    def __init__(self, notes: HeardNotes) -> None:
        chord = group_onsets(as_array(notes.onset_s), _CHORD_S)
        order = np.lexsort((notes.pitch.cpu().numpy(), chord))
        self.notes = notes.rows(torch.from_numpy(order).to(notes.pitch))
        pitch = self.notes.pitch.cpu().numpy()
        chord_s = np.bincount(chord, as_array(self.notes.onset_s)) / np.bincount(chord)
        # How long a note rings tells of the pedal and the piano, and little of the score.
        length_s = _until_next_s(chord_s[chord], pitch).clip(max=LONGEST_RING_S)
        self.score = Score(chord_s, np.zeros(0), chord, length_s, pitch, np.zeros(0), np.zeros(0))
        self.places = find_places(self.score)

    def contrasts(self, view: View) -> Contrasts:
        played = getattr(self, view.aspect)
        if view.aspect == "tempo":
            places = self.places.of_steps
            first, second = self._like_steps(*_pairs(self.score.chord_s[:-1], view.scale))
        else:
            places = self.places.of_notes
            first, second = _pairs(self.score.onset_s, view.scale)
        pairs = torch.from_numpy(np.stack([first, second])).to(played.device)
        difference = played.index_select(0, pairs[1]) - played.index_select(0, pairs[0])
        return Contrasts(torch.from_numpy(places[second] - places[first]).to(played), difference)

    def _like_steps(self, first: Ints, second: Ints) -> tuple[Ints, Ints]:
        """Steps that differ more than a pianist would make them are of different note values."""
        step_s = self.score.interval_s
        is_step = (step_s > _STEP_RANGE_S[0]) & (step_s < _STEP_RANGE_S[1])
        is_like = np.abs(np.log(step_s[second] / step_s[first])) < SAME_VALUE
        is_like &= is_step[first] & is_step[second]
        return first[is_like], second[is_like]

    @cached_property
    def tempo(self) -> Tensor:
        """[C - 1]."""
        onset_s = self.notes.onset_s.float()
        chord = torch.from_numpy(self.score.chord).to(onset_s.device)
        chord_s = onset_s.new_zeros(len(self.score.chord_s)).index_add(0, chord, onset_s)
        return (chord_s / chord.bincount()).diff().clamp(min=1e-3).log() / UNITS.tempo

    @cached_property
    def asynchrony(self) -> Tensor:
        return self.notes.onset_s.float() / UNITS.asynchrony

    @cached_property
    def articulation(self) -> Tensor:
        return (self.notes.ringing_s.float() + _LEAST_RING_S).log() / UNITS.articulation

    @cached_property
    def dynamics(self) -> Tensor:
        """[N], without the balance of the registers and the range, which are the piano's."""
        velocity = self.notes.velocity.float()
        height = (self.score.pitch - self.score.pitch.mean()) / 24
        curves = np.linalg.qr(np.vander(height, 3))[0]
        basis = torch.from_numpy(curves).to(velocity)
        detail = velocity - (basis * (basis * velocity[:, None]).sum(0)).sum(1)
        return detail / (detail.detach().square().mean() + _LEAST_SPREAD**2).sqrt()


def _pairs(time_s: Floats, scale: str) -> tuple[Ints, Ints]:
    first = np.repeat(np.arange(len(time_s)), len(_LAGS))
    second = first + np.tile(_LAGS, len(time_s))
    exists = second < len(time_s)
    first, second = first[exists], second[exists]
    apart_s = time_s[second] - time_s[first]
    least_s, most_s = SCALES_S[scale]
    is_wanted = (apart_s >= least_s) & (apart_s <= most_s)
    return first[is_wanted], second[is_wanted]


def _until_next_s(onset_s: Floats, pitch: Ints) -> Floats:
    """[N], until a note near in pitch is struck."""
    later = (np.arange(len(pitch))[:, None] + np.arange(_VOICE_NOTES)).clip(max=len(pitch) - 1)
    gap_s = onset_s[later] - onset_s[:, None]
    follows = (gap_s > 0) & (np.abs(pitch[later] - pitch[:, None]) <= _VOICE_SEMITONES)
    return np.where(follows, gap_s, np.inf).min(1)
