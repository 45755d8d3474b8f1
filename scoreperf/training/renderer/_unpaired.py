"""`scoreperf train unpaired`: never sees a score beside its performance.

It learns to restore the expression of performances from scores made of them. Real scores are
what its teachers play, and in the contest they keep its takes near its mean. Only the quantiser,
which makes those scores, once learned from aligned pairs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from scoreperf.datasets._pieces import Piece, performance_pieces, score_pieces
from scoreperf.training._recipe import held_out_or
from scoreperf.training.renderer._common import evenly, require
from scoreperf.training.renderer._lessons import Lesson, Players, passage, varied
from scoreperf.training.renderer._losses import prediction_losses
from scoreperf.training.renderer._settings import PianistSettings
from scoreperf.training.renderer._stages import PianistRecipe
from scoreperf.training.renderer._windows import pick

_N_VALIDATED = 48  # performances
_REAL_SHARE = 0.7  # of the scores that teachers play; the others are made of performances
_MOST_RIVALS = 200  # performances in the contest, each of which is read whole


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

    def load_data(self) -> None:
        settings = self.settings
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
        self.held_out = evenly(held_out_or(validation, self.real, "performance"), _N_VALIDATED)

    def _passage(self, rng: np.random.Generator, piece: Piece, n_chords: int) -> Lesson:
        lesson = passage(rng, piece, piece.mean, n_chords)
        # Real scores are played as the best kind of data was, so that kind goes unmarked.
        is_transcribed = piece.condition.is_transcribed and self.has_recorded
        return lesson._replace(
            conditions=[lesson.conditions[0]._replace(is_made=False, is_transcribed=is_transcribed)]
        )

    def lesson(self, rng: np.random.Generator) -> Lesson:
        pieces = [pick(rng, self.performances) for _ in range(self.settings.batch_size)]
        n_chords = self.settings.window_chords
        return varied(rng, Lesson.join([self._passage(rng, piece, n_chords) for piece in pieces]))

    def any_score(self, rng: np.random.Generator) -> Piece:
        is_real = self.scores and rng.random() < _REAL_SHARE
        return pick(rng, self.scores if is_real else self.performances)

    def rivals(self) -> Players:
        pieces = evenly(self.real, _MOST_RIVALS)
        return Players(pieces, np.full(len(pieces), 1 / len(pieces)), self.held_out, self.scores)

    def validate(self, step: int) -> dict[str, float]:
        rng, n_chords = np.random.default_rng(0), 3 * self.settings.window_chords
        lesson = Lesson.join([self._passage(rng, piece, n_chords) for piece in self.held_out])
        prediction = self.pianist.reader.predict(lesson.features, lesson.conditions)
        losses = prediction_losses(prediction, lesson)
        figures = {name: float(value) for name, value in losses.items()}
        # This loss cannot see what the contest adds, so only the last model is exported.
        return (
            figures
            if step == self.settings.steps
            else {"regression": figures.pop("loss"), **figures}
        )
