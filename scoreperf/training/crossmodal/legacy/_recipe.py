"""The adapter's recipe: renderer, bridge, frozen piano, room, ear, discriminators."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.tensorboard import SummaryWriter

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets._files import Split
from scoreperf.datasets._pieces import Piece, score_pieces
from scoreperf.datasets._recordings import Recordings
from scoreperf.renderer._expression import UNITS, Prediction
from scoreperf.renderer._torch_models import converted_pianist
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.models._config import NEWEST_VERSION
from scoreperf.renderer.models._reader import Condition
from scoreperf.synthesizer import FrozenPiano
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, cosine_schedule, held_out_or
from scoreperf.training.crossmodal._showing import show_windows
from scoreperf.training.crossmodal.legacy._generator import Drift, Generator
from scoreperf.training.crossmodal.legacy._habit_discriminators import HabitDiscriminators
from scoreperf.training.crossmodal.legacy._listener import Listener
from scoreperf.training.crossmodal.legacy._settings import CrossmodalSettings
from scoreperf.training.renderer import _windows as windows
from scoreperf.training.renderer._common import open_corpora, renderer_card, require, update_average
from scoreperf.training.renderer._stages import in_version, starting_pianist
from scoreperf.transcription._traits import FIRST_STAGE_BIASES, Evidence, Leanings, discounted

_N_TRAITS = len(Leanings._fields)
_BETAS = (0.5, 0.95)
# The pooled discriminator keeps two thirds of itself from step to step. One that remembered more
# would chase the traits round in circles.
_POOLED_RATE = 0.15
_POOLED_MEMORY_STEPS = 3
_HABIT_DISCRIMINATOR_RATE = 0.2
_STEPS_FOR_A_TRAIT_STEP = 3
# A habit must narrow the gaps by this much for each unit. So one that can hardly be heard stays
# out, and of two places that come together, the one that explains more takes it all.
_SPARSITY = 0.08
_AMPLE_S = 1800.0  # in less audio, chance looks more like a habit, so more is asked of one
_HEARINGS = 2.5  # of each second on average, with which random windows miss little
_MOST_HABIT_WINDOWS = 2000  # of the recordings; more would sharpen nothing
_BIAS_RATE = 0.25


class _Rendered(NamedTuple):
    """What is heard in a batch's sound.

    Attributes:
        moved: [traits], how far its notes lie from the start's.
        habit_gaps: [habits], by which the recordings differ from it; empty without an adapter.
    """

    heard: Evidence
    moved: Tensor
    habit_gaps: Tensor

    def detached(self) -> "_Rendered":
        heard = Evidence(*(part.detach() for part in self.heard))
        return _Rendered(heard, self.moved, self.habit_gaps.detach())


@dataclass
class _Step:
    features: ScoreFeatures
    seed: int
    recorded: Evidence
    rendered: _Rendered | None = None  # kept from the first turn that needs it


class _Discriminators(NamedTuple):
    """One weighs the traits pooled over a batch; the other hears all else in single windows."""

    pooled: nn.Module
    detail: nn.Module


class _Bias(nn.Module):
    """What the frozen piano and the starting renderer add to the heard traits: no style."""

    def __init__(self) -> None:
        super().__init__()
        self.units = nn.Parameter(torch.zeros(_N_TRAITS))

    def forward(self, heard: Evidence) -> Tensor:
        """The pooled traits [traits] without it."""
        return heard.pooled() - self.units


class CrossmodalRecipe(Recipe[CrossmodalSettings]):
    settings_type = CrossmodalSettings
    exports_last = True
    newest_version = NEWEST_VERSION

    def __init__(self, settings: CrossmodalSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        settings.check()
        self.credits = Credits()
        sizes = settings.note_width, settings.chord_width, settings.n_chord_layers
        start = starting_pianist(settings.init, sizes, self.credits)
        start = converted_pianist(start, reads_neighbours=False)  # as in its checkpoints
        version = settings.network_version or min(start.config.version, self.newest_version)
        pianist = in_version(start, version)
        self.has_lost_its_start = version < start.config.version
        start = copy.deepcopy(pianist) if self.has_lost_its_start else start
        if settings.habit_rate:
            pianist = converted_pianist(pianist, has_adapter=True)
        pianist.requires_grad_(False).reader.requires_grad_(True)
        if pianist.adapter is not None:
            pianist.adapter.requires_grad_(settings.habit_rate > 0)
        pianist.reader.dropout.rate = settings.dropout
        usual = copy.deepcopy(
            converted_pianist(start, has_adapter=True) if settings.habit_rate else start
        )
        usual.config = replace(usual.config, manner={})
        self.start = Generator(usual).to(device).eval().requires_grad_(False)
        self.generator = Generator(pianist).to(device).train()
        self.average = copy.deepcopy(self.generator).eval().requires_grad_(False)
        weights_share = settings.weights_share if settings.init else 1.0
        self.weights_from = round(settings.steps * (1 - weights_share))
        self.piano, self.bias = FrozenPiano(settings.piano, device), _Bias().to(device)
        self.credits.inherit(self.piano.card)
        self.listener = Listener(settings.window_s, device, self.credits)
        pooled, width = nn.Linear(_N_TRAITS, 1, bias=False), settings.discriminator_width
        nn.init.zeros_(pooled.weight)
        hidden = nn.Linear(self.listener.traits.config.width, width)
        detail = nn.Sequential(hidden, nn.SiLU(), nn.Linear(width, 1))
        self.discriminator = _Discriminators(pooled.to(device), detail.to(device))

        heard = open_corpora(self, "recordings", "audio", self.credits)
        written = open_corpora(self, "scores", "score", self.credits)

        def scores(split: Split) -> Sequence[Piece]:
            return score_pieces(written, lambda _: (split,))

        self.recordings = Recordings(heard, "train")
        if not self.recordings:
            raise ScoreperfError(f"{heard[0].root}: holds no readable audio to train on")
        self.scores = require(scores("train"), "scores")
        recorded_s = sum(file.duration_s for file in self.recordings.files)
        self.sparsity = _SPARSITY * math.sqrt(max(_AMPLE_S / recorded_s, 1))
        self.n_windows = settings.recorded_windows
        self.habits = None
        if settings.habit_rate:
            n_needed = math.ceil(_HEARINGS * recorded_s / settings.window_s)
            self.n_windows = min(self.n_windows, n_needed)
            numbers = range(min(self.n_windows, _MOST_HABIT_WINDOWS))
            recorded = self.listener.recorded(self.recordings, numbers).notes
            self.habits = HabitDiscriminators(recorded).to(device)
        self.held_out = self._draw(
            np.random.default_rng(0),
            held_out_or(scores("validation"), self.scores, "score"),
            held_out_or(Recordings(heard, "validation"), self.recordings, "recording"),
            settings.validation_windows,
        )

    def players(self) -> list[Player]:
        settings, steps = self.settings, self.settings.steps
        detail_rate = settings.discriminator_rate * (self.weights_from < steps)
        players = [
            Player(
                "generator",
                self.generator,
                self._generator_losses,
                cosine_schedule(settings.trait_rate, steps, min(settings.head_start, steps // 2)),
                _BETAS,
                rate_factors={
                    "pianist.adapter": settings.habit_rate / settings.trait_rate,
                    "pianist": settings.learning_rate / settings.trait_rate,
                },
            ),
            Player(
                "accent",  # the bias, under its name in checkpoints
                self.bias,
                self._bias_losses,
                cosine_schedule(_BIAS_RATE, steps),
                _BETAS,
            ),
            Player(
                "discriminator",
                self.discriminator.pooled,
                self._pooled_losses,
                lambda step: _POOLED_RATE * self._is_for_traits(step),
                (0.0, _BETAS[1]),
                weight_decay=1 / (_POOLED_MEMORY_STEPS * _POOLED_RATE),
            ),
            Player(
                "detail",
                self.discriminator.detail,
                self._detail_losses,
                lambda _: detail_rate,
                _BETAS,
            ),
        ]
        if self.habits is not None:
            habits = Player(
                "habits",
                self.habits,
                self._habit_losses,
                lambda step: _HABIT_DISCRIMINATOR_RATE * _is_for_habits(step),
                (0.0, _BETAS[1]),
                max_gradient_norm=math.inf,
            )
            players.append(habits)
        return players

    def _is_for_traits(self, step: int) -> bool:
        return self.habits is None or not _is_for_habits(step)

    def extra_state(self) -> dict[str, nn.Module]:
        return {"average": self.average}

    def after_restore(self) -> None:
        """Where the bundled name has come to mean a newer model, the checkpoint has the old one."""
        if self.has_lost_its_start:
            stored = self.average.pianist.state_dict()
            kept = {name: t for name, t in stored.items() if not name.startswith("adapter.")}
            self.start.pianist.load_state_dict(kept, strict=False)

    def after_step(self, step: int) -> None:
        self.generator.keep_in_range()
        update_average(self.average, self.generator, self.settings.average_steps, step)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        pianist = self.average.exported(self.start, self.settings.doubt)
        summary = "A renderer that takes after recordings"
        return renderer_card(pianist, summary, self.credits), pianist.state_dict()

    def batch(self, rng: np.random.Generator, step: int) -> _Step:
        return self._draw(rng, self.scores, self.recordings, self.settings.batch_size)

    def _draw(
        self, rng: np.random.Generator, pieces: Sequence[Piece], recordings: Recordings, count: int
    ) -> _Step:
        settings, passages = self.settings, []
        for _ in range(count):
            piece, chords = windows.note_window(rng, pieces, settings.window_notes)
            time_s = piece.features.chords.time_s
            stop = int(np.searchsorted(time_s, time_s[chords.start] + settings.window_s))
            features = piece.features.window(slice(chords.start, max(chords.stop, stop)))
            passages.append(features.without("dynamics", "pedal"))
        numbers = rng.integers(self.n_windows, size=settings.recorded_batch).tolist()
        recorded = self.listener.recorded(recordings, numbers).evidence
        return _Step(ScoreFeatures.join(passages), int(rng.integers(2**62)), recorded)

    def _render(
        self, generator: Generator, batch: _Step, step: int
    ) -> tuple[_Rendered, Prediction]:
        settings, rng = self.settings, np.random.default_rng(batch.seed)
        playing = generator(
            batch.features, batch.seed, settings.window_s, step >= self.weights_from
        )
        dry = self.piano.play(playing.rows, None, settings.window_s)
        heard = self.listener.rendered(rng, dry, self.piano.sample_rate_hz, settings.colour_db)
        with torch.no_grad():
            moved = self.listener.traits(playing.exact).pooled()
            if settings.init:  # a trained renderer's own playing counts as the usual
                usual = self.start(batch.features, batch.seed, settings.window_s, False)
                moved -= self.listener.traits(usual.exact).pooled()
        notes = list(map(Drift.carried, playing.drifts, heard.notes))
        gaps = moved[:0] if self.habits is None else self.habits.gaps(notes)
        return _Rendered(heard.evidence, moved, gaps), playing.prediction

    def _rendered(self, batch: _Step, step: int) -> _Rendered:
        if batch.rendered is None:
            with torch.no_grad():
                batch.rendered = self._render(self.generator, batch, step)[0]
        return batch.rendered

    def _pooled_verdict(self, batch: _Step, heard: Evidence) -> Tensor:
        """How much more real the batch's recordings seem than what was heard of our playing."""
        return self.discriminator.pooled(self._gap(batch, heard)).float()[0]

    def _gap(self, batch: _Step, heard: Evidence) -> Tensor:
        """[traits]. Our piano's bias is known, and that of the recordings' only in size."""
        recorded = discounted(batch.recorded.pooled(), self.settings.doubt, FIRST_STAGE_BIASES)
        return recorded - self.bias(heard)

    def _detail_loss(self, heard: Evidence, target: float) -> Tensor:
        return (self.discriminator.detail(heard.state).float() - target).square().mean()

    def _generator_losses(self, batch: _Step, step: int) -> dict[str, Tensor]:
        # Traits and habits take turns. Otherwise each is bent to narrow the other's gaps: a flat
        # touch, for one, has no habits of dynamics to be caught by.
        habits = None if self._is_for_traits(step) else self.habits
        if self.habits is not None:
            self.generator.let_move(adapter=habits is not None)
        # Traits must suit the renderer as it is saved, and not make up for habits that it loses.
        with self.generator.discounting_habits(self.start, self.settings.doubt * (habits is None)):
            rendered, prediction = self._render(self.generator, batch, step)
        batch.rendered = rendered.detached()
        heard = rendered.heard
        if habits is None:
            adversarial = (self._pooled_verdict(batch, heard) + 1).square()
            sparsity = torch.zeros_like(adversarial)
        else:
            adversarial = self.generator.habit_loss(habits.verdicts(rendered.habit_gaps))
            sparsity = self.sparsity * self.generator.habit_changes(self.start).abs().sum()
        anchor = torch.zeros_like(adversarial)
        if step >= self.weights_from:
            adversarial = adversarial + self._detail_loss(heard, 1.0)
            start = self.start.pianist.reader.predict(
                batch.features, [Condition()] * len(heard.units)
            )
            anchor = _apart(prediction, start)
        loss = self.settings.adversarial_weight * (adversarial + sparsity)
        loss = loss + self.settings.anchor_weight * anchor
        return {"loss": loss, "adversarial": adversarial, "anchor": anchor}

    def _bias_losses(self, batch: _Step, step: int) -> dict[str, Tensor]:
        rendered = self._rendered(batch, step)
        return {"loss": (self.bias(rendered.heard) - rendered.moved).square().mean()}

    def _habit_losses(self, batch: _Step, step: int) -> dict[str, Tensor]:
        assert self.habits is not None
        return {"loss": self.habits.loss(self._rendered(batch, step).habit_gaps)}

    def _pooled_losses(self, batch: _Step, step: int) -> dict[str, Tensor]:
        """Least squares on the difference of the two sides, which needs no bias to be learned."""
        return {
            "loss": (self._pooled_verdict(batch, self._rendered(batch, step).heard) - 1).square()
        }

    def _detail_losses(self, batch: _Step, step: int) -> dict[str, Tensor]:
        heard = self._rendered(batch, step).heard
        return {"loss": self._detail_loss(batch.recorded, 1.0) + self._detail_loss(heard, 0.0)}

    def validate(self, step: int) -> dict[str, float]:
        """How far the traits of unseen scores, as heard, lie from those of held-out recordings."""
        rendered, _ = self._render(self.average, self.held_out, step)
        figures = {"loss": float(self._gap(self.held_out, rendered.heard).abs().mean())}
        if self.habits is not None:
            figures["habit gap"] = float(rendered.habit_gaps.square().mean().sqrt())
        return figures | vars(Leanings.of(self.average.units).traits())

    def show(self, board: SummaryWriter, step: int) -> None:
        window_s = self.settings.window_s
        rows = self.average(self.held_out.features, self.held_out.seed, window_s, False).rows
        show_windows(board, step, rows, self.piano, None, window_s)


class EarlierCrossmodalRecipe(CrossmodalRecipe):
    """For a checkpoint whose renderer has no decoder."""

    newest_version = 2


def _is_for_habits(step: int) -> bool:
    return step % _STEPS_FOR_A_TRAIT_STEP > 0


def _apart(one: Prediction, other: Prediction) -> Tensor:
    """The mean squares of two predictions' differences, each in about a pianist's spread."""
    pairs = zip(one.mean, other.mean, UNITS, strict=True)
    changes = [one.pedal - other.pedal, *((a - b) / unit for a, b, unit in pairs)]
    return torch.stack([change.square().mean() for change in changes]).sum()
