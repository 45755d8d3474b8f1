"""The three stages in which a `pianist` learns: its reading, its scatter, and their balance."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets import Corpus
from scoreperf.datasets._files import Split
from scoreperf.music._types import Floats
from scoreperf.renderer import Controls
from scoreperf.renderer._averages import Averages, group_means
from scoreperf.renderer._pianist import Pianist, Rendering
from scoreperf.renderer.network._prediction import Prediction, PredictionNetwork
from scoreperf.renderer.network._variance import LEAST_VARIETY, Aspects, mean_of, random_curves
from scoreperf.renderer.style._style import Style
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, Settings, cosine_schedule
from scoreperf.training.renderer import _critics as critics
from scoreperf.training.renderer._common import (
    load_start,
    moving_average,
    new_network,
    renderer_card,
)
from scoreperf.training.renderer._lessons import Lesson
from scoreperf.training.renderer._losses import (
    BEAT_S,
    as_played,
    cells,
    prediction_losses,
    variance_losses,
)

# One less the correlation between two pianists in ASAP, in the order of `Aspects`.
_DISAGREEMENT = (0.32, 0.68, 0.36, 0.33)
_EACH_PASSAGE = 0.02  # variety has to be right on average, and only roughly for each passage
_VARIANCE_SHARE, _HEAD_RATE = 0.03, 6e-3


@dataclass(frozen=True)
class PianistSettings(Settings):
    note_width: int = 64  # the three sizes count only without `init`
    chord_width: int = 128
    n_chord_layers: int = 2
    dropout: float = 0.1
    weight_decay: float = 0.02
    average_steps: int = 300  # the exported weights are a moving average over about this many
    window_chords: int = 144
    train_on_test: bool = False  # also learn from the test splits of data sets other than ASAP
    fresh_takes: bool = False  # take only the reading from `init`, not its scatter and balance
    adversarial_share: float = 0.08  # of the steps, at the end
    adversarial_weight: float = 1.0
    fidelity_weight: float = 20.0  # keeps what a take intends correlated with the reading
    variety_weight: float = 2.0
    discriminator_width: int = 32
    discriminator_rate: float = 4e-3
    window_notes: int = 700  # what the discriminators hear of a piece, at two notes a chord
    # Wanted spreads of tempo, asynchrony, articulation and dynamics, as shares of pianists'.
    spreads: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)


SettingsT = TypeVar("SettingsT", bound=PianistSettings)


@dataclass
class Step:
    """A batch. In the contest, `scores` holds passages that no pianist is known to have played."""

    lesson: Lesson
    scores: Lesson | None
    seed: int
    real: dict[str, Tensor] = field(default_factory=dict)
    rendered: dict[str, Tensor] = field(default_factory=dict)


def starting_pianist(init: str, sizes: tuple[int, int, int], credits: Credits) -> Pianist:
    return load_start(init, Pianist, credits) if init else new_network(Pianist, *sizes)


class PianistRecipe(Recipe[SettingsT]):
    """`pianist` is what gets validated and exported; its reader is `reader`'s moving average."""

    summary = ""
    exports_last = True

    def __init__(self, settings: SettingsT, device: torch.device) -> None:
        super().__init__(settings, device)
        if len(settings.spreads) != len(Aspects._fields):
            raise ScoreperfError(f"spreads takes four values: {', '.join(Aspects._fields)}")
        if (
            not 0 <= settings.adversarial_share <= 1
            or min(settings.window_chords, settings.window_notes) < 4
        ):
            raise ScoreperfError("adversarial_share lies from 0 to 1, and a window holds 4 or more")
        if not 0 <= settings.dropout <= 1:
            raise ScoreperfError("dropout lies from 0 to 1")
        self.credits = Credits()
        sizes = settings.note_width, settings.chord_width, settings.n_chord_layers
        self.pianist = starting_pianist(settings.init, sizes, self.credits)
        if settings.fresh_takes:
            fresh = Pianist(self.pianist.config)
            self.pianist.scatter, self.pianist.balance = fresh.scatter, fresh.balance
        self.pianist.to(device).eval()
        self.reader = self.pianist.reader.train()
        self.reader.dropout = settings.dropout
        self.average = AveragedModel(
            self.reader, multi_avg_fn=moving_average(settings.average_steps)
        )
        self.average.eval().requires_grad_(False)
        assert isinstance(self.average.module, PredictionNetwork)
        self.pianist.reader = self.average.module
        self.critics = critics.Critics(settings.discriminator_width).to(device)
        self.contest_from = round(settings.steps * (1 - settings.adversarial_share))
        self.variance_from = round(self.contest_from * (1 - _VARIANCE_SHARE))

    @abstractmethod
    def lesson(self, rng: np.random.Generator, n_chords: int, of_one_pianist: bool) -> Lesson:
        """A batch of passages, played by one pianist each or by the mean of all."""

    def unplayed(self, rng: np.random.Generator, n_chords: int) -> Lesson | None:
        """Passages of scores alone, for the contest."""
        return None

    def training_splits(self, corpus: Corpus) -> Sequence[Split]:
        is_spare = self.settings.train_on_test and corpus.name != "ASAP"
        return ("train", "test") if is_spare else ("train",)

    def players(self) -> list[Player]:
        settings, contest = self.settings, self.contest_from
        return [
            Player(
                "generator",
                self.reader,
                self._prediction_losses,
                cosine_schedule(settings.learning_rate, self.variance_from),
                (0.9, 0.98),
                settings.weight_decay,
            ),
            Player(
                "scatter",
                self.pianist.scatter,
                self._variance_losses,
                cosine_schedule(_HEAD_RATE, contest, self.variance_from),
            ),
            Player(
                "balance",
                self.pianist.balance,
                self._gain_losses,
                cosine_schedule(_HEAD_RATE / 2, settings.steps, contest),
                (0.5, 0.99),
            ),
            Player(
                "discriminator",
                self.critics,
                self._discriminator_losses,
                lambda step: settings.discriminator_rate * (step >= contest),
                (0.5, 0.99),
                weight_decay=0.1,
            ),
        ]

    def extra_state(self) -> dict[str, nn.Module]:
        return {"average": self.average}

    def after_step(self, step: int) -> None:
        if step < self.variance_from:
            self.average.update_parameters(self.reader)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return renderer_card(self.pianist, self.summary, self.credits), self.pianist.state_dict()

    def batch(self, rng: np.random.Generator, step: int) -> Step:
        seed = int(rng.integers(2**62))
        if step < self.variance_from:
            return Step(self.lesson(rng, self.settings.window_chords, False), None, seed)
        n_chords = self.settings.window_notes // 2
        scores = self.unplayed(rng, n_chords) if step >= self.contest_from else None
        return Step(self.lesson(rng, n_chords, True), scores, seed)

    def _prediction_losses(self, batch: Step, step: int) -> dict[str, Tensor]:
        return prediction_losses(
            self.reader(batch.lesson.features, batch.lesson.conditions), batch.lesson
        )

    def _read(self, lesson: Lesson) -> Prediction:
        with torch.no_grad():
            return self.pianist.reader(lesson.features, lesson.conditions)

    def _variance_losses(self, batch: Step, step: int) -> dict[str, Tensor]:
        prediction, rng = self._read(batch.lesson), np.random.default_rng(batch.seed)
        averages, sizes = (
            Averages(batch.lesson.features, prediction.pace),
            self.pianist.scatter(prediction),
        )
        mean = mean_of(prediction)
        mean = mean._replace(
            dynamics=mean.dynamics + averages.tensor(batch.lesson.features.notes.touch)
        )
        missed = Aspects(
            *(a - b for a, b in zip(as_played(batch.lesson, averages), mean, strict=True))
        )
        first, second = (
            Aspects(
                *(
                    (a * b).sum(1)
                    for a, b in zip(
                        random_curves(rng, averages, mean_of(prediction)), sizes, strict=True
                    )
                )
            )
            for _ in range(2)
        )
        return variance_losses(averages, missed, (first, second))

    def rendered(self, lesson: Lesson, seed: int) -> tuple[Prediction, Rendering, Floats]:
        """What the discriminators hear, and the variety [P] of each passage."""
        variety = np.random.default_rng(seed).uniform(LEAST_VARIETY, 1, len(lesson.conditions))
        prediction = self._read(lesson)
        return (
            prediction,
            self.pianist.render(lesson.features, prediction, Controls(seed=seed), Style(), variety),
            variety,
        )

    def _gain_losses(self, batch: Step, step: int) -> dict[str, Tensor]:
        settings, heard, fidelity, shares = self.settings, [], [], []
        for lesson in filter(None, (batch.lesson, batch.scores)):
            prediction, rendering, variety = self.rendered(lesson, batch.seed)
            averages = rendering.averages
            ours = critics.as_heard(averages, rendering.mixed)
            theirs = as_played(lesson, averages) if lesson.played else ours
            known = Aspects(*(own.isfinite() for own in theirs))
            heard.append(self.critics.pooled(critics.excerpts(averages, ours, known, variety)))
            if lesson.played:
                real = critics.excerpts(averages, theirs, known, variety)
                batch.real = self.critics.pooled(critics.widened(real, settings.spreads))
            lost, share = _make_up(averages, mean_of(prediction), *rendering.drawn)
            fidelity.append(lost.mean())
            shares.append(share / averages.tensor(np.outer(_DISAGREEMENT, variety)))
        pooled = {
            name: torch.cat([own[name] for own in heard if name in own], 1)
            for own in heard
            for name in own
        }
        batch.rendered = {name: seen.detach() for name, seen in pooled.items()}
        ratio = torch.cat(shares, 1)
        losses = {
            "adversarial": self.critics(pooled, 1.0),
            "fidelity": torch.stack(fidelity).mean(),
            "variety": (
                ratio.mean(1).log().square() + _EACH_PASSAGE * ratio.log().square().mean(1)
            ).sum(),
        }
        weights = settings.adversarial_weight, settings.fidelity_weight, settings.variety_weight
        return {
            "loss": torch.stack(
                [w * v for w, v in zip(weights, losses.values(), strict=True)]
            ).sum(),
            **losses,
        }

    def _discriminator_losses(self, batch: Step, step: int) -> dict[str, Tensor]:
        return {"loss": self.critics(batch.real, 1.0) + self.critics(batch.rendered, 0.0)}


def _make_up(
    averages: Averages, mean: Aspects, intended: Aspects, random: Aspects
) -> tuple[Tensor, Tensor]:
    """[P]: the correlation that the intended takes lose with the mean, summed over the aspects.
    [4, P]: the share of each take's variance that is random; two takes correlate at one less it.
    """
    features, count = averages.features, len(averages.features.starts) - 1
    lost, shares = [], []
    for aspect, own in enumerate(zip(mean, intended, random, strict=True)):
        rows, passage = torch.stack(own), averages.passage[averages.chord]
        if aspect == 0:  # tempo is heard by the beat
            beat, weight = cells(features, BEAT_S), averages.tensor(features.chords.interval_s)
            rows = torch.stack(
                [group_means(row, weight, averages.index(beat), beat[-1] + 1)[0] for row in rows]
            )
            passage = averages.passage[averages.index(np.flatnonzero(np.diff(beat, prepend=-1)))]
        size = torch.bincount(passage, minlength=count)
        rows = rows - (rows.new_zeros(3, count).index_add(1, passage, rows) / size)[:, passage]
        products = torch.cat([rows.square(), rows[:1] * rows[1:2]])
        of_mean, of_intended, of_random, shared = (
            products.new_zeros(4, count).index_add(1, passage, products) + 1e-9
        )
        lost.append(1 - shared / (of_mean * of_intended).sqrt())
        shares.append(of_random / (of_random + of_intended))
    return torch.stack(lost).sum(0), torch.stack(shares)
