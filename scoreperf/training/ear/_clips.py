"""Clips of sound whose notes are known, for both stages of the ear."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._audio import Samples
from scoreperf.datasets._files import each_readable
from scoreperf.music import Music, Pedals, read_performance
from scoreperf.music._keyboard import fold_pitch
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Recipe
from scoreperf.training.ear._pianos import Pianos, PianosSettings, Strikes
from scoreperf.training.ear._rooms import in_a_room, no_piano
from scoreperf.training.ear._samplers import log_uniform
from scoreperf.training.renderer._common import open_corpora, require
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ

_NO_PIANO_SHARE = 0.05


@dataclass(frozen=True)
class ClipsSettings(PianosSettings):
    clip_s: float = 3.0
    performances_used: int = 500
    validation_clips: int = 32


class Clip(NamedTuple):
    audio: Samples
    strikes: Strikes
    is_exact: bool  # a recording piano's times are not, by some 10 ms


class Clips:
    """Performances on the samplers, excerpts of recorded pieces, and sounds that are no piano."""

    def __init__(self, recipe: Recipe[Any], settings: ClipsSettings, credits: Credits) -> None:
        if settings.clip_s < 1 or min(settings.performances_used, settings.validation_clips) < 1:
            raise ScoreperfError(
                "clip_s, performances_used and validation_clips must be at least 1"
            )
        self.clip_s, rng = settings.clip_s, np.random.default_rng(0)
        corpora = open_corpora(recipe, "performances", "performance", credits)
        paths = [
            p for c in corpora for p, split in c.files("performance").items() if split == "train"
        ]
        paths = [paths[i] for i in rng.permutation(len(paths))[: settings.performances_used]]
        read = each_readable(paths, read_performance, corpora[0].root)
        self.performances = require([music for music in read if len(music.notes)], "performances")
        roots = recipe.paths("recordings") if settings.recordings else []
        self.pianos = Pianos(roots, settings, credits)

    def for_training(
        self, rng: np.random.Generator, recorded_share: float, wetness: float = 1.0
    ) -> Clip:
        kind = rng.random()
        if kind < _NO_PIANO_SHARE:
            audio = in_a_room(rng, no_piano(rng, round(self.clip_s * SAMPLE_RATE_HZ)), 0.3)
            return Clip(audio, Strikes(np.zeros(0, int), *np.zeros((3, 0))), False)
        if kind > 1 - recorded_share and "train" in self.pianos.pieces:
            return Clip(*self.pianos.excerpt(rng, "train", self.clip_s, wetness), False)
        return self._sampled(rng, wetness)

    def for_validation(self, rng: np.random.Generator) -> Clip:
        """Of a recorded piece that is held out; without any, from the samplers."""
        if "validation" in self.pianos.pieces:
            return Clip(*self.pianos.excerpt(rng, "validation", self.clip_s), False)
        return self._sampled(rng)

    def _sampled(self, rng: np.random.Generator, wetness: float = 1.0) -> Clip:
        music = self.performances[int(rng.integers(len(self.performances)))]
        start_s = rng.choice(music.notes.onset_s) - self.clip_s / 2
        strikes = _varied(rng, music, start_s, self.clip_s)
        return Clip(self.pianos.play(rng, strikes, self.clip_s, wetness=wetness), strikes, True)


def _varied(rng: np.random.Generator, music: Music, start_s: float, length_s: float) -> Strikes:
    """A stretch under a touch that no musical sense could guess, so that it must be heard."""
    onset_s = music.notes.onset_s
    notes = music.notes[(onset_s > start_s - 2.5) & (onset_s < start_s + length_s + 0.1)]
    count, is_dry = len(notes), rng.random() < 0.35
    velocity = 64 + rng.uniform(0.2, 1.2) * (notes.velocity - 64.0)
    # Lengths that differ from note to note cannot be guessed from the neighbours' either.
    stretch = rng.lognormal(0, rng.uniform(0, 0.7) * is_dry, count)
    stretch *= log_uniform(rng, 0.35 if is_dry else 0.7, 1.3)
    notes = notes.with_values(
        onset_s=(notes.onset_s + rng.normal(0, rng.uniform(0, 0.025), count)).clip(0),
        duration_s=0.03 + notes.duration_s * stretch,
        pitch=fold_pitch(notes.pitch + rng.integers(-5, 6)),
        velocity=(velocity + rng.normal(0, rng.uniform(2, 12), count)).clip(15, 125),
    )
    played = replace(music, notes=notes, pedals=Pedals.of() if is_dry else music.pedals)
    return Strikes.of(played).stretch(start_s, length_s)
