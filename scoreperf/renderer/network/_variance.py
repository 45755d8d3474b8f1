"""From the mean of pianists to one pianist's take.

A take is the reading plus smooth random curves at several scales, from the single note to the
section. The variance model learns how far pianists stray at each scale. The gain model learns,
against discriminators, how much of the reading and of each curve makes a take pass for a pianist's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.music._types import Floats
from scoreperf.renderer._averages import Averages
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.network._prediction import UNITS, Prediction

LEAST_VARIETY = 0.2  # below it no take could pass for a pianist's, so none is trained to
_BEAT_S, _PHRASE_S, _SECTION_S = 1.0, 4.0, 16.0
_N_CURVES = 7
_BANDS_S = (0.3, 3.0, np.inf)  # the reading's detail, its gestures and its long line
_LOCAL_S = 3.0
_LONGEST_WEIGHT_S = 1.0
_DRAWN_SHARE = 0.25  # of what the reading cannot explain, the part in which pianists differ
_WIDEST_BAND, _WIDEST_CURVE = 0.9, 1.6  # logs of the largest factors


class Aspects(NamedTuple):
    """Something for the tempo of chords [C, ...], and for three aspects of notes [N, ...]."""

    tempo: Tensor
    asynchrony: Tensor
    articulation: Tensor
    dynamics: Tensor


def mean_of(prediction: Prediction) -> Aspects:
    return Aspects(prediction.rubato + prediction.pace, *prediction[3:6])


def smooth_noise(rng: np.random.Generator, time_s: Floats, scale_s: float) -> Floats:
    """A random curve [C] of unit variance that forgets itself within about `scale_s`."""
    place = (time_s - time_s[0]) / scale_s + rng.random()
    knot = place.astype(np.int64)
    # A child generator, so that a longer piece leaves the later curves as they were.
    values, turn = rng.spawn(1)[0].standard_normal(knot[-1] + 2), np.pi / 2 * (place - knot)
    return values[knot] * np.cos(turn) + values[knot + 1] * np.sin(turn)


def random_curves(rng: np.random.Generator, averages: Averages, mean: Aspects) -> Aspects:
    """[C, 7] or [N, 7] for each aspect, each of about unit variance."""
    features = averages.features
    time_s, chord = features.chords.time_s, features.notes.chord

    def white(count: int) -> Floats:
        return rng.spawn(1)[0].standard_normal(count)

    def slow() -> list[Floats]:
        return [smooth_noise(rng, time_s, s) for s in (_BEAT_S, _PHRASE_S, _SECTION_S)]

    # A chord that comes late takes that time from the next, so the beat goes on undisturbed.
    late = white(features.n_chords + 1) * np.append(
        np.minimum(features.chords.interval_s, np.roll(features.chords.interval_s, 1)), 0
    )
    unevenness = np.diff(late) / features.chords.interval_s / np.sqrt(2)
    curves = [
        [unevenness, white(features.n_chords), smooth_noise(rng, time_s, _BEAT_S / 2.5), *slow()]
    ]
    for _ in range(3):
        voicing = smooth_noise(rng, time_s, _PHRASE_S)[chord] * (2.0 * features.notes.is_top - 1)
        curves.append(
            [white(len(chord)), voicing, *(c[chord] for c in (white(features.n_chords), *slow()))]
        )
    # And pianists make more or less of the same gestures, section by section.
    for aspect, (own, unit) in enumerate(zip(curves, UNITS, strict=True)):
        values, even = mean[aspect].detach(), torch.ones_like(averages.size)
        level = averages.near(averages.of_chords(values) if aspect else values, even, _LOCAL_S)
        gesture = (values - (level[averages.chord] if aspect else level)) / unit
        emphasis = 2 * np.expm1(0.7 * smooth_noise(rng, time_s, _SECTION_S / 2) - 0.25).clip(max=2)
        own.append(gesture.cpu().numpy() * (emphasis[chord] if aspect else emphasis))
    return Aspects(*(averages.tensor(np.stack(own, 1)) for own in curves))


def _small_network(n_in: int, n_out: int, width: int = 32) -> nn.Sequential:
    last = nn.Linear(width, n_out)
    for parameter in last.parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(nn.Linear(n_in, width), nn.Tanh(), last)


class VarianceModel(nn.Module):
    """The size of each random curve at each chord or note, in the aspect's own measure."""

    def __init__(self, note_width: int, chord_width: int) -> None:
        super().__init__()
        self.of_chords = _small_network(chord_width, _N_CURVES)
        self.of_notes = _small_network(note_width, 3 * _N_CURVES)

    def forward(self, prediction: Prediction) -> Aspects:
        raw = (
            self.of_chords(prediction.chord_state),
            *self.of_notes(prediction.note_state).chunk(3, 1),
        )
        sizes = (torch.sigmoid(own.to(prediction.pace.dtype) - 1.8) * 2 for own in raw)
        return Aspects(*(size * unit for size, unit in zip(sizes, UNITS, strict=True)))


class Draw(NamedTuple):
    """A take's departures are the sum of these two."""

    intended: Aspects
    random: Aspects


class GainModel(nn.Module):
    """Where the reading is flatter than any pianist it leans on it, and elsewhere lets it be.

    It sees only a few local statistics, so it behaves on music unlike any that it has met.
    """

    def __init__(self) -> None:
        super().__init__()
        n_bands = len(_BANDS_S)
        self.aspects = nn.ModuleList(_small_network(6, n_bands + _N_CURVES) for _ in UNITS)

    def forward(
        self, averages: Averages, mean: Aspects, sizes: Aspects, curves: Aspects, variety: Tensor
    ) -> Draw:
        """`variety` [P] is each passage's."""
        features, variety = averages.features, variety[averages.passage]
        interval_s, even = averages.tensor(features.chords.interval_s), torch.ones_like(variety)
        texture = [
            averages.near((interval_s.clamp(0.03, 2) / 0.2).log(), even, _LOCAL_S),
            2 * averages.near(averages.size.log(), even, _LOCAL_S) - 1,
            4 * variety.clamp(min=LEAST_VARIETY) - 2,
        ]
        # Towards no variety, the tempo falls back on the mean of pianists.
        freedom = 0.25 + 0.75 * (variety / LEAST_VARIETY).clamp(max=1)
        intended, random = [], []
        for aspect, network in enumerate(self.aspects):
            of_notes, unit = aspect > 0, UNITS[aspect]
            weight = averages.size if of_notes else interval_s.clamp(max=_LONGEST_WEIGHT_S)
            rows = averages.chord if of_notes else torch.arange(len(even), device=even.device)
            pool = averages.of_chords if of_notes else nn.Identity()

            levels = [averages.near(pool(mean[aspect]), weight, s)[rows] for s in _BANDS_S]
            bands = -torch.stack([mean[aspect], *levels], 1).diff(dim=1)
            powers = bands[:, 0].square(), bands[:, 1].square(), sizes[aspect].square().sum(1)
            spreads = [
                averages.near(pool(p), weight, _LOCAL_S).clamp(min=0) / unit**2 for p in powers
            ]
            seen = torch.stack([*((s + 0.01).log() / 2 + 0.7 for s in spreads), *texture], 1)
            on_bands, on_curves = (
                network(seen.detach())
                .to(seen.dtype)
                .tanh()[rows]
                .split([len(_BANDS_S), _N_CURVES], 1)
            )
            more = (bands * torch.expm1(_WIDEST_BAND * on_bands)).sum(1)
            drawn = (curves[aspect] * sizes[aspect] * (_WIDEST_CURVE * on_curves).exp()).sum(1)
            # Pianists agree on how an ending goes, and the reading already has it in full.
            free = 1.0 if of_notes else (1 - averages.tensor(features.closing)) * freedom
            intended.append(mean[aspect] + free * more)
            random.append(drawn * (_DRAWN_SHARE * variety).sqrt()[rows])
        return Draw(Aspects(*intended), Aspects(*random))


def varied_pedal(
    rng: np.random.Generator, features: ScoreFeatures, logits: Floats, variety: Floats
) -> Floats:
    """The pedal's logits [C, 4] for one take: wetter or drier by phrase, with other changes."""
    wetter = smooth_noise(rng, features.chords.time_s, _PHRASE_S)
    steadier = rng.spawn(1)[0].standard_normal(features.n_chords)
    change = np.column_stack([0.4 * wetter, 0.2 * wetter + 0.4 * steadier, 0 * wetter, 0 * wetter])
    return logits + np.sqrt(variety)[features.passage, None] * change
