"""`crossmodal` with a discriminator on spectrograms, for the thesis's generator and chord-lstm."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.tensorboard import SummaryWriter

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.bridges._batch import NoteBatch
from scoreperf.datasets._examples import Example, performance_examples, score_examples
from scoreperf.datasets._recordings import Recordings
from scoreperf.music import Pedals
from scoreperf.renderer._torch_models import Performer
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.legacy._pedal import play_pedal
from scoreperf.synthesizer import FrozenPiano
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, cosine_schedule, held_out_or
from scoreperf.training.crossmodal._audio_discriminator import (
    AudioDiscriminator,
    frames_with_notes,
    listen,
)
from scoreperf.training.crossmodal._showing import show_windows
from scoreperf.training.crossmodal._students import (
    ChordLstmStudent,
    Playing,
    Student,
    ThesisStudent,
)
from scoreperf.training.renderer import _windows as windows
from scoreperf.training.renderer._batches import encoded, stacked, written_rows
from scoreperf.training.renderer._common import open_corpora, renderer_card, require, update_average
from scoreperf.training.renderer._discriminator import least_squares, score_regularisation
from scoreperf.training.renderer.legacy._base import GeneratorSettings


@dataclass(frozen=True)
class PublishedSettings(GeneratorSettings):
    generator: str = ""  # "thesis" for that of section 5.2; otherwise it is that of `init`
    init: str = "unpaired"
    piano: str = "piano-8k"
    steps: int = 2000
    batch_size: int = 4
    learning_rate: float = 1e-4
    validate_every: int = 50
    checkpoint_every: int = 25
    dropout: float = 0.0
    average_steps: int = 30
    window_notes: int = 128
    window_s: float = 10.0
    adversarial_weight: float = 2.0
    anchor_weight: float = 10.0  # holds it to `init`, or without one to the score (eq. 5.5)
    discriminator_rate: float = 5e-4
    discriminator_width: int = 64
    colour_db: float = 2.5  # random equalisation; 0 if the recordings are of `piano` itself
    head_start: int = 20  # steps for which only the discriminator learns
    validation_windows: int = 12

    def check_windows(self) -> None:
        if self.window_s < 2 or self.window_notes < 16 or self.validation_windows < 1:
            raise ScoreperfError(
                "window_s must be at least 2, window_notes 16, and validation_windows 1"
            )
        if self.generator not in ("", "thesis"):
            raise ScoreperfError('generator must be "thesis", or empty')


@dataclass
class _Step:
    scores: list[Score]
    written: Any  # the same windows, as the student takes them
    recorded: Tensor  # [B, samples]
    synthesized: Tensor | None  # [B, samples], real MIDI on the frozen piano
    mask: Tensor  # [B, frames]
    rendered: Tensor | None = None  # kept from the generator's turn for the discriminator's


class ChordLstmCrossmodalRecipe(Recipe[PublishedSettings]):
    settings_type = PublishedSettings
    student_type: type[Student] = ChordLstmStudent

    def __init__(self, settings: PublishedSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        settings.check_windows()
        self.credits, self.student = Credits(), self.student_type(settings.window_notes, device)
        self.generator = self.student.start(settings, self.credits).to(device).train()
        self.average = copy.deepcopy(self.generator).eval().requires_grad_(False)
        self.piano = FrozenPiano(settings.piano, device)
        self.credits.inherit(self.piano.card)
        heard = open_corpora(self, "recordings", "audio", self.credits)
        written = open_corpora(self, "scores", "score", self.credits)
        self.recordings = Recordings(heard, "train")
        if not self.recordings:
            raise ScoreperfError(f"{heard[0].root}: holds no readable audio to train on")
        self.scores = require(score_examples(written, "train"), "scores")
        self.like = None
        if settings.performances:
            played = open_corpora(self, "performances", "performance", self.credits)
            self.real = require(performance_examples(played, "train"), "performances")
            self.like = windows.LikeWindows(self.real, settings.window_notes)
        self.start = copy.deepcopy(self.average) if settings.init else None
        self.discriminator = AudioDiscriminator(settings.discriminator_width).to(device)
        self.held_out = self._draw(
            np.random.default_rng(0),
            held_out_or(score_examples(written, "validation"), self.scores, "score"),
            held_out_or(Recordings(heard, "validation"), self.recordings, "recording"),
            settings.validation_windows,
        )

    def players(self) -> list[Player]:
        settings, betas = self.settings, (0.5, 0.99)
        start = min(settings.head_start, settings.steps // 2)
        rate = cosine_schedule(settings.learning_rate, settings.steps, start)
        return [
            Player("generator", self.generator, self._generator_losses, rate, betas),
            Player(
                "discriminator",
                self.discriminator,
                self._discriminator_losses,
                lambda step: settings.discriminator_rate,
                betas,
            ),
        ]

    def extra_state(self) -> dict[str, nn.Module]:
        return {"average": self.average}

    def after_step(self, step: int) -> None:
        update_average(self.average, self.generator, self.settings.average_steps, step)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        summary = "A renderer that has also learned from recordings"
        return renderer_card(self.average, summary, self.credits), self.average.state_dict()

    def batch(self, rng: np.random.Generator, step: int) -> _Step:
        return self._draw(rng, self.scores, self.recordings, self.settings.batch_size)

    def _draw(
        self,
        rng: np.random.Generator,
        pool: Sequence[Example],
        heard: Recordings,
        count: int,
    ) -> _Step:
        settings, rate_hz = self.settings, self.piano.sample_rate_hz
        scores, written = self.student.windows(rng, pool, count)
        n_samples = round(settings.window_s * self.piano.model.frame_rate_hz) * self.piano.model.hop
        recorded = np.stack([heard.window(rng, n_samples, rate_hz) for _ in scores])
        until_s = written_rows(scores, settings.window_notes, self.device).onset_s.amax(1)
        synthesized = None
        if self.like:
            rows, pedals = self._real_midi([self._real_window(rng, score) for score in scores])
            synthesized = self.piano.play(rows, pedals, settings.window_s)
            until_s = torch.minimum(until_s, rows.onset_s.amax(1))
        mask = frames_with_notes(until_s, settings.window_s)
        return _Step(scores, written, torch.from_numpy(recorded).to(self.device), synthesized, mask)

    def _real_window(self, rng: np.random.Generator, score: Score) -> tuple[Example, slice]:
        assert self.like
        return self.like.like(rng, score)

    def _real_midi(self, chosen: list[tuple[Example, slice]]) -> tuple[NoteBatch, list[Pedals]]:
        played = [
            windows.played_window(*window, self.settings.window_notes, 0) for window in chosen
        ]
        pedals = []
        for (example, chords), (_, onset_s, *_) in zip(chosen, played, strict=True):
            assert example.played
            notes = example.score.notes_of(chords)
            foot = example.played.pedal[chords], example.played.lifted[chords]
            start_s = example.played.onset_s[notes] - onset_s.min()
            release_s = start_s + example.played.duration_s[notes]
            # A made foot like a renderer's, so that a real one's finer moves give nothing away.
            pedals.append(
                play_pedal(example.score.window(chords), *foot, Pedals.of(), start_s, release_s)
            )
        return stacked(played, self.device), pedals

    def _render(self, generator: Performer, batch: _Step) -> tuple[Playing, Tensor]:
        playing = self.student.play(generator, batch.scores, batch.written)
        return playing, self.piano.play(playing.rows, playing.pedals, self.settings.window_s)

    def _listen(self, audio: Tensor, batch: _Step) -> Tensor:
        colour_db = self.settings.colour_db if self.discriminator.training else 0.0
        return listen(audio, self.piano.sample_rate_hz, batch.mask, colour_db)

    def _verdict(self, audio: Tensor, batch: _Step, target: float) -> Tensor:
        return least_squares(self.discriminator(self._listen(audio, batch), batch.mask), target)

    def _generator_losses(self, batch: _Step, step: int) -> dict[str, Tensor]:
        settings = self.settings
        playing, audio = self._render(self.generator, batch)
        batch.rendered = audio.detach()
        if self.start:
            before = self.student.play(self.start, batch.scores, batch.written).outputs
            changes = zip(playing.outputs, before, strict=True)
            anchor = torch.stack([(a - b).square().mean() for a, b in changes]).sum()
        else:
            written = written_rows(batch.scores, settings.window_notes, self.device)
            anchor = score_regularisation(encoded(playing.rows), encoded(written))
            if playing.outputs:  # this discriminator gives the pedal no gradient
                anchor = anchor + (playing.outputs[1] + 4).square().mean()
        adversarial = self._verdict(audio, batch, 1.0)
        loss = settings.adversarial_weight * adversarial + settings.anchor_weight * anchor
        return {"loss": loss, "adversarial": adversarial, "anchor": anchor}

    def _discriminator_losses(self, batch: _Step, step: int) -> dict[str, Tensor]:
        """Eq. 5.11. Real MIDI on our piano counts as real, so our timbre gives nothing away."""
        rendered = (
            self._render(self.generator, batch)[1] if batch.rendered is None else batch.rendered
        )
        real = {"recorded": batch.recorded, "synthesized": batch.synthesized}
        losses = {
            name: self._verdict(audio, batch, 1.0)
            for name, audio in real.items()
            if audio is not None
        }
        as_real = torch.stack(list(losses.values())).mean()
        losses["rendered"] = self._verdict(rendered, batch, 0.0)
        return {"loss": as_real + losses["rendered"], **losses}

    def validate(self, step: int) -> dict[str, float]:
        """How far the statistics of rendered scores lie from those of held-out recordings."""
        batch = self.held_out
        ours = _statistics(self._listen(self._render(self.average, batch)[1], batch), batch.mask)
        theirs = _statistics(self._listen(batch.recorded, batch), batch.mask)
        distance = float((ours - theirs).abs().mean())
        has_moved = step > self.settings.steps // 2 or step == self.settings.steps
        return {"loss" if has_moved else "distance": distance}

    def show(self, board: SummaryWriter, step: int) -> None:
        playing = self.student.play(self.average, self.held_out.scores, self.held_out.written)
        show_windows(board, step, playing.rows, self.piano, playing.pedals, self.settings.window_s)


class ThesisCrossmodalRecipe(ChordLstmCrossmodalRecipe):
    """Section 5.3: constant rates, real MIDI drawn at random, and the score as the only anchor."""

    student_type = ThesisStudent
    exports_last = True

    def __init__(self, settings: PublishedSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        self.start = None

    def players(self) -> list[Player]:
        settings = self.settings
        return [
            Player(
                "generator",
                self.generator,
                self._generator_losses,
                lambda _: settings.learning_rate,
            ),
            Player(
                "discriminator",
                self.discriminator,
                self._discriminator_losses,
                lambda _: settings.discriminator_rate,
            ),
        ]

    def after_step(self, step: int) -> None:
        self.average.load_state_dict(self.generator.state_dict())  # with its norms' statistics

    def _real_window(self, rng: np.random.Generator, score: Score) -> tuple[Example, slice]:
        return windows.note_window(rng, self.real, self.settings.window_notes)


def _statistics(frames: Tensor, mask: Tensor) -> Tensor:
    """Each band's mean and spread, and the spread of its changes over two spans of time."""
    mask = mask[:, : frames.shape[1]]
    changes = [(frames[:, n:] - frames[:, :-n])[mask[:, n:] & mask[:, :-n]].std(0) for n in (2, 12)]
    return torch.stack([frames[mask].mean(0), frames[mask].std(0), *changes])
