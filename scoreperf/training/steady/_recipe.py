"""The contest that both steady recipes hold, with the thesis's generator and its unpaired data.

Each window of a score stands beside an unrelated performed one of like texture, and the loss is
relativistic, with the R1 penalty. The model is a moving average of the generator.
"""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.bridges._batch import NoteBatch
from scoreperf.datasets._examples import Example, performance_examples, score_examples
from scoreperf.renderer.models._thesis import ThesisConfig, ThesisGenerator
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, Settings, held_out_or
from scoreperf.training.renderer import _windows as windows
from scoreperf.training.renderer._batches import encoded, stacked, written_rows
from scoreperf.training.renderer._common import (
    load_start,
    open_corpora,
    renderer_card,
    require,
    update_average,
)
from scoreperf.training.renderer._discriminator import score_regularisation
from scoreperf.training.renderer._discriminators import relativistic_loss, steepness

_BETAS = (0.0, 0.99)
_R1_EVERY = 4  # steps, since it costs as much as the rest of the discriminator's turn
# The generator shifts onsets in seconds, where a single step of Adam would tear its chords apart.
# So it learns them in this unit, which is folded into its last layer on export.
_SHIFT_UNIT_S = 0.03
# A shift moves all later notes too, so its gradient would drown those of touch and length.
_ONSET_GRADIENT_SHARE = 0.15
# Pianists differ in ways that no score tells, and the generator has no noise to imitate that with.
# Unless that scatter is added to its playing, it makes it up from the notes, as mannerisms.
_SCATTER_ONSET_S = 0.006
_SCATTER_LOG_LENGTH = 0.15


@dataclass(frozen=True)
class SteadySettings(Settings):
    variant: str = "steady"  # which is how these recipes are chosen
    window_notes: int = 72
    adversarial_weight: float = 2.0
    anchor_weight: float = 0.1  # of eq. 5.5
    r1_weight: float = 2.0
    velocity_scatter: float = 9.0  # of a note, and again of a window; less widens the dynamics
    discriminator_rate: float = 1e-3
    discriminator_width: int = 32
    settling_share: float = 0.2  # of the steps, at the end, in which the generator's rate falls
    average_steps: int = 100
    validation_windows: int = 64

    def check(self) -> None:
        for name in ("window_notes", "discriminator_width", "validation_windows"):
            if getattr(self, name) < 1:
                raise ScoreperfError(f"{name} must be at least 1")
        for name in ("adversarial_weight", "anchor_weight", "r1_weight", "discriminator_rate"):
            if getattr(self, name) < 0:
                raise ScoreperfError(f"{name} cannot be negative")


class Heard(NamedTuple):
    """What a discriminator takes.

    Attributes:
        playing: Series [B, L] by name, which carry the gradients.
        context: What it is told beside them.
    """

    playing: dict[str, Tensor]
    context: Tensor

    def detached(self) -> "Heard":
        return Heard({name: values.detach() for name, values in self.playing.items()}, self.context)


class Passages(NamedTuple):
    """Windows of flat scores; and of unrelated performances, with the scores made from those."""

    written: NoteBatch
    played: NoteBatch
    made: NoteBatch


@dataclass
class Round:
    """`real` holds each source of real playing, MIDI first. `context` is that of our own."""

    written: NoteBatch
    context: Tensor
    real: list[Heard]
    rendered: Heard | None = None  # kept from the generator's turn for the discriminator's


SettingsT = TypeVar("SettingsT", bound=SteadySettings)


class SteadyRecipe(Recipe[SettingsT]):
    """A subclass says how playing is heard, and sets `discriminator` and `held_out`."""

    exports_last = True
    summary: ClassVar[str]
    discriminator: nn.Module  # from `Heard` to a list of logits [B, ...]
    held_out: Round

    def __init__(self, settings: SettingsT, device: torch.device) -> None:
        super().__init__(settings, device)
        settings.check()
        self.credits = Credits()
        self.generator = ThesisGenerator(ThesisConfig(has_styles=True))
        if settings.init:
            start = load_start(settings.init, ThesisGenerator, self.credits)
            self.generator = _with_shifts_scaled(start, 1 / _SHIFT_UNIT_S)
        self.generator.to(device).train()
        self.average = copy.deepcopy(self.generator).eval().requires_grad_(False)

        written = open_corpora(self, "scores", "score", self.credits)
        played = open_corpora(self, "performances", "performance", self.credits)
        self.scores = require(score_examples(written, "train"), "scores")
        performances = require(performance_examples(played, "train"), "performances")
        self.like = windows.LikeWindows(performances, settings.window_notes)
        unseen = held_out_or(
            performance_examples(played, "validation"), performances, "performance"
        )
        self.unseen_passages = self._passages(
            np.random.default_rng(0),
            held_out_or(score_examples(written, "validation"), self.scores, "score"),
            windows.LikeWindows(unseen, settings.window_notes),
            settings.validation_windows,
        )

    @abstractmethod
    def _hear(self, played: NoteBatch, batch: Round) -> Heard:
        """Our playing of the round's scores."""

    def _anchor(self, played: NoteBatch, written: NoteBatch) -> Tensor:
        """How far our playing lies from the score (eq. 5.5)."""
        return score_regularisation(encoded(played), encoded(written))

    def players(self) -> list[Player]:
        settings = self.settings

        def rate(step: int) -> float:
            share_left = 1 - step / settings.steps
            return settings.learning_rate * (share_left / max(share_left, settings.settling_share))

        return [
            Player("generator", self.generator, self._generator_losses, rate, _BETAS),
            Player(
                "discriminator",
                self.discriminator,
                self._discriminator_losses,
                lambda _: settings.discriminator_rate,
                _BETAS,
            ),
        ]

    def extra_state(self) -> dict[str, nn.Module]:
        return {"average": self.average}

    def after_step(self, step: int) -> None:
        update_average(self.average, self.generator, self.settings.average_steps, step)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        generator = _with_shifts_scaled(self.average, _SHIFT_UNIT_S)
        return renderer_card(generator, self.summary, self.credits), generator.state_dict()

    def _training_passages(self, rng: np.random.Generator) -> Passages:
        return self._passages(rng, self.scores, self.like, self.settings.batch_size)

    def _passages(
        self,
        rng: np.random.Generator,
        pool: Sequence[Example],
        performed: windows.LikeWindows,
        count: int,
    ) -> Passages:
        n_notes, written, played, made = self.settings.window_notes, [], [], []
        for _ in range(count):
            example, chords = windows.note_window(rng, pool, n_notes)
            score, semitones = example.score.window(chords), windows.transposition(rng)
            example, chords = performed.like(rng, score)
            written.append(score.varied(semitones).without_dynamics())
            played.append(windows.played_window(example, chords, n_notes, semitones))
            made.append(example.score.window(chords).varied(semitones))
        return Passages(
            written_rows(written, n_notes, self.device),
            stacked(played, self.device),
            written_rows(made, n_notes, self.device),
        )

    def _render(self, generator: ThesisGenerator, batch: Round) -> tuple[Heard, Tensor]:
        """Its playing as it is heard, and the anchor's loss."""
        written = batch.written
        inputs = encoded(written)
        _, interval_s, duration_s, velocity = generator(inputs).unbind(2)
        shift_s = _SHIFT_UNIT_S * (interval_s - inputs[..., 1])
        played = NoteBatch(
            written.pitch, written.onset_s + shift_s.cumsum(1), duration_s, 127 * velocity
        )
        onset_s = played.onset_s.detach().lerp(played.onset_s, _ONSET_GRADIENT_SHARE)
        scattered = _scattered(played.with_values(onset_s=onset_s), self.settings.velocity_scatter)
        return self._hear(scattered, batch), self._anchor(played, written)

    def _generator_losses(self, batch: Round, step: int) -> dict[str, Tensor]:
        rendered, anchor = self._render(self.generator, batch)
        batch.rendered = rendered.detached()
        ours = self.discriminator(rendered)
        losses = [relativistic_loss(ours, self.discriminator(real)) for real in batch.real]
        adversarial = torch.stack(losses).mean()
        loss = self.settings.adversarial_weight * adversarial + self.settings.anchor_weight * anchor
        return {"loss": loss, "adversarial": adversarial, "anchor": anchor}

    def _discriminator_losses(self, batch: Round, step: int) -> dict[str, Tensor]:
        ours, losses, penalties = self.discriminator(batch.rendered), [], []
        is_penalised = step % _R1_EVERY == 0
        for real in map(Heard.detached, batch.real):
            for values in real.playing.values():
                values.requires_grad_(is_penalised)
            theirs = self.discriminator(real)
            losses.append(relativistic_loss(theirs, ours))
            if is_penalised:
                penalties.append(steepness(theirs, real.playing))
        adversarial = torch.stack(losses).mean()
        penalty = _R1_EVERY * self.settings.r1_weight * sum(penalties) / len(losses)
        return {"loss": adversarial + penalty, "adversarial": adversarial}

    def validate(self, step: int) -> dict[str, float]:
        """On unseen scores, the spread of each series over that in unseen performances."""
        ours = self._render(self.average, self.held_out)[0].playing
        theirs = self.held_out.real[0].playing
        spreads = {name: ours[name].std() / theirs[name].std().clamp(min=1e-6) for name in ours}
        loss = torch.stack([(spread - 1).abs() for spread in spreads.values()]).mean()
        return {"loss": float(loss)} | {f"{name} spread": float(s) for name, s in spreads.items()}


def _scattered(played: NoteBatch, velocity_scatter: float) -> NoteBatch:
    of_velocity, of_onset, of_length = (torch.randn_like(played.velocity) for _ in range(3))
    of_window = torch.randn_like(played.velocity[:, :1])
    return played.with_values(
        onset_s=played.onset_s + _SCATTER_ONSET_S * of_onset,
        duration_s=played.duration_s * (_SCATTER_LOG_LENGTH * of_length).exp(),
        velocity=played.velocity + velocity_scatter * (of_velocity + of_window),
    )


@torch.no_grad()
def _with_shifts_scaled(generator: ThesisGenerator, factor: float) -> ThesisGenerator:
    scaled = copy.deepcopy(generator)
    for parameter in scaled.out.parameters():
        parameter[0] *= factor
    return scaled
