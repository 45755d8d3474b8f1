"""The three stages in which a `pianist` learns: its prediction, its variance and its gains."""

import copy
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets import Corpus
from scoreperf.datasets._files import Split
from scoreperf.datasets._layouts import Role
from scoreperf.datasets._pieces import Pieces
from scoreperf.music._types import Floats
from scoreperf.renderer import Controls
from scoreperf.renderer._averages import Averages, group_means
from scoreperf.renderer._pianist import Rendering
from scoreperf.renderer.network._config import NEWEST_VERSION, PianistConfig
from scoreperf.renderer.network._gains import LEAST_VARIETY
from scoreperf.renderer.network._noise import Noise
from scoreperf.renderer.network._prediction import Aspects, Prediction
from scoreperf.renderer.network._torch_pianist import TorchPianist
from scoreperf.renderer.network._variance import random_curves
from scoreperf.renderer.style._eras import ERAS
from scoreperf.renderer.style._style import Style
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, Settings, cosine_schedule
from scoreperf.training.renderer import _critics as critics
from scoreperf.training.renderer._common import (
    evenly,
    load_start,
    new_network,
    open_corpora,
    renderer_card,
    update_average,
)
from scoreperf.training.renderer._lessons import Lesson
from scoreperf.training.renderer._losses import (
    BEAT_S,
    as_played,
    cells,
    prediction_losses,
    variance_losses,
)
from scoreperf.training.renderer._tables import fit_era_traits

# One less the correlation between two pianists in ASAP, in the order of `Aspects`.
_DISAGREEMENT = (0.32, 0.68, 0.36, 0.33)
_EACH_PASSAGE = 0.02  # variety has to be right on average, and only roughly for each passage
_VARIANCE_SHARE = 0.03  # of the steps before the contest
_HEAD_RATE = 6e-3
_N_OF_EACH_ERA = 80  # performances, in which its traits are measured


@dataclass(frozen=True)
class PianistSettings(Settings):
    before_they_existed: ClassVar[Mapping[str, Any]] = {"network_version": 1, "leave_out": ""}

    network_version: int = NEWEST_VERSION  # a starting model of another is converted
    leave_out: str = ""  # a regular expression for the paths of files not to learn from
    note_width: int = 64  # the three sizes count only without `init`
    chord_width: int = 128
    n_chord_layers: int = 2
    dropout: float = 0.1
    weight_decay: float = 0.02
    average_steps: int = 300  # the exported weights are a moving average over about this many
    window_chords: int = 144
    train_on_test: bool = False  # also learn from the test splits of data sets other than ASAP
    fresh_takes: bool = False  # take only the prediction from `init`, not its variance and gains
    adversarial_share: float = 0.08  # of the steps, at the end
    adversarial_weight: float = 1.0
    fidelity_weight: float = 20.0  # keeps what a take intends correlated with the prediction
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


class _Average(nn.Module):
    """The moving average of a network, under the names that checkpoints give it."""

    n_averaged: Tensor

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module
        self.register_buffer("n_averaged", torch.tensor(0))


def starting_pianist(init: str, sizes: tuple[int, int, int], credits: Credits) -> TorchPianist:
    if init:
        return load_start(init, TorchPianist, credits)
    note_width, chord_width, n_chord_layers = sizes
    config = PianistConfig(note_width, chord_width, n_chord_layers, version=NEWEST_VERSION)
    return new_network(TorchPianist, *vars(config).values())


def in_version(pianist: TorchPianist, version: int) -> TorchPianist:
    if not 1 <= version <= NEWEST_VERSION:
        raise ScoreperfError(f"network_version lies from 1 to {NEWEST_VERSION}")
    return pianist.of_version(version)


class PianistRecipe(Recipe[SettingsT]):
    """`pianist` gets validated and exported. It predicts with `network`'s moving average."""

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
        try:
            self._left_out = re.compile(settings.leave_out)
        except re.error as error:
            raise ScoreperfError(f"leave_out is no regular expression: {error}") from error
        self.credits = Credits()
        sizes = settings.note_width, settings.chord_width, settings.n_chord_layers
        start = starting_pianist(settings.init, sizes, self.credits)
        self.pianist = in_version(start, settings.network_version)
        if settings.fresh_takes:
            fresh = TorchPianist(self.pianist.config)
            self.pianist.scatter, self.pianist.balance = fresh.scatter, fresh.balance
        self.pianist.to(device).eval()
        self.network = self.pianist.reader.train()
        self.network.dropout.rate = settings.dropout
        self.pianist.reader = copy.deepcopy(self.network).eval().requires_grad_(False)
        self.average = _Average(self.pianist.reader).to(device)
        self.critics = critics.Critics(settings.discriminator_width).to(device)
        self.contest_from = round(settings.steps * (1 - settings.adversarial_share))
        self.variance_from = round(self.contest_from * (1 - _VARIANCE_SHARE))

    @abstractmethod
    def lesson(self, rng: np.random.Generator, n_chords: int, of_one_pianist: bool) -> Lesson:
        """A batch of passages, played by one pianist each or by the mean of all."""

    def unplayed(self, rng: np.random.Generator, n_chords: int) -> Lesson | None:
        """Passages of scores alone, for the contest."""
        return None

    def corpora(self, setting: str, role: Role) -> list[Corpus]:
        return open_corpora(self, setting, role, self.credits)

    def is_wanted(self, path: Path) -> bool:
        return not (self.settings.leave_out and self._left_out.search(path.as_posix()))

    def set_table(self, name: str, weights: Floats | None) -> None:
        """Where the data cannot give a fitted part, the starting model's stays."""
        if weights is not None and self.pianist.config.version > 1:
            self.pianist.get_parameter(f"{name}.weight").data.copy_(torch.from_numpy(weights))

    def learn_era_traits(self, performances: Pieces) -> None:
        eras = np.array(performances.eras)
        rows = [evenly(np.flatnonzero(eras == era).tolist(), _N_OF_EACH_ERA) for era in ERAS]
        self.set_table("era_traits", fit_era_traits([performances[i] for era in rows for i in era]))

    def training_splits(self, corpus: Corpus) -> Sequence[Split]:
        is_spare = self.settings.train_on_test and corpus.name != "ASAP"
        return ("train", "test") if is_spare else ("train",)

    def players(self) -> list[Player]:
        settings, contest = self.settings, self.contest_from
        return [
            Player(
                "generator",
                self.network,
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
            n_averaged = int(self.average.n_averaged)
            update_average(self.average, self.network, self.settings.average_steps, n_averaged)
            self.average.n_averaged += 1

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
            self.network.predict(batch.lesson.features, batch.lesson.conditions), batch.lesson
        )

    def _read(self, lesson: Lesson) -> Prediction:
        with torch.no_grad():
            return self.pianist.reader.predict(lesson.features, lesson.conditions)

    def _variance_losses(self, batch: Step, step: int) -> dict[str, Tensor]:
        features, prediction = batch.lesson.features, self._read(batch.lesson)
        averages, noise = Averages(features, prediction.pace), Noise(batch.seed, features)
        sizes = self.pianist.scatter.sizes(prediction)
        expected = prediction.mean._replace(dynamics=prediction.velocity + prediction.touch)
        played = as_played(batch.lesson, averages)
        missed = Aspects(*(a - b for a, b in zip(played, expected, strict=True)))

        def drawn() -> Aspects:
            curves = random_curves(noise, averages, prediction.mean)
            return Aspects(*((c * size).sum(1) for c, size in zip(curves, sizes, strict=True)))

        return variance_losses(averages, missed, (drawn(), drawn()))

    def rendered(self, lesson: Lesson, seed: int) -> tuple[Rendering, Floats]:
        """What the discriminators hear, and the variety [P] of each passage."""
        variety = np.random.default_rng(seed).uniform(LEAST_VARIETY, 1, len(lesson.conditions))
        prediction, controls = self._read(lesson), Controls(seed=seed)
        return self.pianist.render(lesson.features, prediction, controls, Style(), variety), variety

    def _gain_losses(self, batch: Step, step: int) -> dict[str, Tensor]:
        settings, heard, fidelity, shares = self.settings, [], [], []
        for lesson in filter(None, (batch.lesson, batch.scores)):
            rendering, variety = self.rendered(lesson, batch.seed)
            averages = rendering.averages
            ours = critics.as_heard(averages, rendering.played)
            theirs = as_played(lesson, averages) if lesson.played else ours
            known = Aspects(*(aspect.isfinite() for aspect in theirs))
            heard.append(self.critics.pooled(critics.excerpts(averages, ours, known, variety)))
            if lesson.played:
                real = critics.excerpts(averages, theirs, known, variety)
                batch.real = self.critics.pooled(critics.widened(real, settings.spreads))
            lost, share = _make_up(averages, rendering.prediction.mean, *rendering.draw)
            fidelity.append(lost.mean())
            shares.append(share / averages.array(np.outer(_DISAGREEMENT, variety)))
        pooled = {
            name: torch.cat([excerpts[name] for excerpts in heard if name in excerpts], 1)
            for excerpts in heard
            for name in excerpts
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
    for aspect, parts in enumerate(zip(mean, intended, random, strict=True)):
        rows, passage = torch.stack(parts), averages.passage[averages.chord]
        if aspect == 0:  # tempo is heard by the beat
            beat, weight = cells(features, BEAT_S), averages.array(features.chords.interval_s)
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
