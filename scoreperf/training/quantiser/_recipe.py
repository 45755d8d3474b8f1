"""`scoreperf train quantiser`: find the score behind played notes, from aligned pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets import Corpus
from scoreperf.datasets._files import Split
from scoreperf.datasets._pieces import Pairing, pairings
from scoreperf.datasets.quantiser._network import Quantiser, QuantiserConfig, load_quantiser
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, Settings, cosine_schedule, held_out_or
from scoreperf.training.quantiser._passages import Lesson, any_lesson
from scoreperf.training.renderer._common import open_corpora, require

_N_VALIDATED = 64  # passages
_TRIES = 1000
_ROW_CHORDS = 96  # an LSTM learns faster from many short rows than from a few long ones
_WEIGHTS = {"starts": 3.0, "levels": 2.0, "ratio": 1.0, "stretch": 0.5, "end": 0.7}


@dataclass(frozen=True)
class QuantiserSettings(Settings):
    steps: int = 4000
    batch_size: int = 6
    learning_rate: float = 6e-3
    validate_every: int = 500
    checkpoint_every: int = 500
    window_chords: int = 192
    weight_decay: float = 0.1
    train_on_test: bool = False  # also learn from the test split, of any data set but ASAP


class QuantiserRecipe(Recipe[QuantiserSettings]):
    settings_type = QuantiserSettings

    def __init__(self, settings: QuantiserSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        self.credits, self.network = Credits(), Quantiser(QuantiserConfig())
        if settings.init:
            self.network, card = load_quantiser(settings.init)
            self.credits.inherit(card)
        self.network.to(device).train()
        corpora = open_corpora(self, "scores", "score", self.credits)

        spare = [corpus for corpus in corpora if settings.train_on_test and corpus.name != "ASAP"]
        self.pieces = require(_pieces(corpora, "train") + _pieces(spare, "test"), "aligned pairs")
        held_out = held_out_or(_pieces(corpora, "validation"), self.pieces, "aligned pair")
        self.held_out = self._lesson(np.random.default_rng(0), held_out, _N_VALIDATED)

    def players(self) -> list[Player]:
        settings = self.settings
        rate = cosine_schedule(settings.learning_rate, settings.steps)
        decay = settings.weight_decay
        return [Player("quantiser", self.network, self._losses, rate, (0.9, 0.98), decay)]

    def _lesson(self, rng: np.random.Generator, pieces: Sequence[Pairing], count: int) -> Lesson:
        # A long piece holds more rhythms than a short one, but repeats them.
        weights = np.sqrt([piece.features.n_chords for piece in pieces])
        lessons = []
        for index in rng.choice(len(pieces), count + _TRIES, p=weights / weights.sum()):
            if lesson := any_lesson(rng, pieces[index], self.settings.window_chords):
                lessons.append(lesson)
            if len(lessons) == count:
                return Lesson.join(lessons)
        raise ScoreperfError(f"{self.settings.scores[0]}: too few passages match their scores")

    def batch(self, rng: np.random.Generator, step: int) -> Lesson:
        return self._lesson(rng, self.pieces, self.settings.batch_size)

    def _losses(self, lesson: Lesson, step: int) -> dict[str, Tensor]:
        n_rows = max(len(lesson.chords.chords) // _ROW_CHORDS, 1)
        inputs = torch.from_numpy(lesson.notes).to(self.device)
        notes, starts = self.network.read_notes(inputs, n_rows)
        logits = self.network.read_chords(notes, lesson.chords, n_rows)._asdict() | {
            "starts": starts
        }
        losses = {name: _loss(logits[name], true) for name, true in lesson.truth._asdict().items()}
        weighted = torch.stack([_WEIGHTS[name] * loss for name, loss in losses.items()])
        return {"loss": weighted.sum(), **losses}

    def validate(self, step: int) -> dict[str, float]:
        losses = self._losses(self.held_out, step)
        return {name: float(loss) for name, loss in losses.items()}

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        network, credits = self.network, self.credits
        summary, config = "Makes scores of performances, for training", asdict(network.config)
        card = ModelCard(
            "quantiser", network.architecture, config, summary, credits.data, credits.licence
        )
        return card, {name: tensor.half() for name, tensor in network.state_dict().items()}


def _pieces(corpora: Sequence[Corpus], split: Split) -> list[Pairing]:
    return [piece for corpus in corpora for piece in pairings(corpus, split, corpus.is_transcribed)]


def _loss(logits: Tensor, truth: np.ndarray) -> Tensor:
    true = torch.from_numpy(truth).to(logits.device)
    if true.is_floating_point():
        return functional.binary_cross_entropy_with_logits(logits, true.to(logits.dtype))
    return functional.cross_entropy(logits, true, ignore_index=-1)
