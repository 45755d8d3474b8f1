"""`scoreperf train unpaired`: never sees a score beside its performance.

It learns to restore the expression of performances from scores made of them. In the contest it
also plays real scores, against discriminators that know real performances.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from scoreperf.datasets._pieces import Piece, performance_pieces, score_pieces
from scoreperf.training._recipe import held_out_or
from scoreperf.training.renderer._common import evenly, require
from scoreperf.training.renderer._lessons import Lesson, passage, varied
from scoreperf.training.renderer._losses import prediction_losses
from scoreperf.training.renderer._stages import PianistRecipe, PianistSettings

_N_VALIDATED = 48  # performances
_SCORES_SHARE = 1 / 3  # of the passages rendered in the contest


@dataclass(frozen=True)
class UnpairedSettings(PianistSettings):
    # The preset `unpaired` once named a starting model, and runs made with it keep theirs.
    before_they_existed: ClassVar[Mapping[str, Any]] = {
        **PianistSettings.before_they_existed,
        "init": "",
    }

    steps: int = 7000
    batch_size: int = 16
    learning_rate: float = 3e-3
    validate_every: int = 1000
    checkpoint_every: int = 200
    dropout: float = 0.12
    weight_decay: float = 0.1
    # A made score keeps some of its performance's rubato, and takes a wide chord for two.
    spreads: tuple[float, ...] = (1.35, 1.15, 1.0, 1.0)


class UnpairedRecipe(PianistRecipe[UnpairedSettings]):
    settings_type = UnpairedSettings
    summary = "A renderer trained without paired data, adversarially at the end"

    def __init__(self, settings: UnpairedSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        written = self.corpora("scores", "score") if settings.scores else []
        played = self.corpora("performances", "performance")
        self.scores = score_pieces(written, self.training_splits, self.is_wanted)
        if written:
            require(self.scores, "scores")
        self.performances = performance_pieces(played, self.training_splits, self.is_wanted)
        require(self.performances, "performances")
        self.learn_era_traits(self.performances)
        # A transcription would tell a discriminator little that is true about fingers.
        recorded = [corpus for corpus in played if not corpus.is_transcribed]
        self.has_recorded = bool(recorded)
        self.real: Sequence[Piece] = self.performances
        if recorded and recorded != played:
            self.real = require(
                performance_pieces(recorded, self.training_splits, self.is_wanted), "performances"
            )
        validation = performance_pieces(recorded or played, lambda _: ["validation"])
        held_out = held_out_or(validation, self.real, "performance")
        rng = np.random.default_rng(0)
        self.held_out = Lesson.join(
            [
                self._passage(rng, p, 3 * settings.window_chords)
                for p in evenly(held_out, _N_VALIDATED)
            ]
        )

    def _passage(self, rng: np.random.Generator, piece: Piece, n_chords: int) -> Lesson:
        lesson = passage(rng, piece, piece.mean, n_chords)
        # Real scores are played as the best kind of data was, so that kind goes unmarked.
        is_transcribed = piece.condition.is_transcribed and self.has_recorded
        return lesson._replace(
            conditions=[lesson.conditions[0]._replace(is_made=False, is_transcribed=is_transcribed)]
        )

    def lesson(self, rng: np.random.Generator, n_chords: int, of_one_pianist: bool) -> Lesson:
        pool: Sequence[Piece] = self.performances
        count = self.settings.batch_size
        if of_one_pianist:
            pool, count = self.real, max(count // 2, 1)
        chosen = rng.integers(len(pool), size=count).tolist()
        return varied(rng, Lesson.join([self._passage(rng, pool[i], n_chords) for i in chosen]))

    def unplayed(self, rng: np.random.Generator, n_chords: int) -> Lesson | None:
        if not self.scores:
            return None
        count = max(round(self.settings.batch_size / 2 * _SCORES_SHARE), 1)
        chosen = rng.integers(len(self.scores), size=count).tolist()
        lesson = Lesson.join([passage(rng, self.scores[i], None, n_chords) for i in chosen])
        return lesson._replace(features=lesson.features.without("dynamics", "pedal"))

    def validate(self, step: int) -> dict[str, float]:
        losses = prediction_losses(self._read(self.held_out), self.held_out)
        figures = {name: float(value) for name, value in losses.items()}
        # This loss cannot see what the later stages add, so only the last model is exported.
        return (
            figures
            if step == self.settings.steps
            else {"regression": figures.pop("loss"), **figures}
        )
