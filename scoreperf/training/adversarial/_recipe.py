"""`scoreperf train crossmodal`: a renderer learns to play like the pianist in some recordings.

The recordings are transcribed once, and scores are made of that. In each step the renderer plays
passages of those scores. One discriminator compares its notes with the transcribed ones. Another
compares its sound, through the bridge and the frozen piano, with the recording itself. Real scores
are played too, so that the anchor can carry the habits over to them, and hold all else in place.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.tensorboard import SummaryWriter

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets import Corpus
from scoreperf.datasets._pieces import score_pieces
from scoreperf.music._types import Floats
from scoreperf.renderer import Controls
from scoreperf.renderer._averages import Averages
from scoreperf.renderer._expression import Aspects
from scoreperf.renderer._torch_models import converted_pianist
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.models._noise import Noise
from scoreperf.renderer.models._reader import Condition
from scoreperf.renderer.models._torch_pianist import TorchPianist
from scoreperf.renderer.style._style import Style
from scoreperf.renderer.style._traits import style_changes
from scoreperf.renderer.style._vector import StyleVector
from scoreperf.synthesizer import FrozenPiano
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, cosine_schedule, held_out_or
from scoreperf.training.adversarial._anchor import Anchor, Playing, led, strayed
from scoreperf.training.adversarial._discriminator import (
    Difference,
    Discriminator,
    Verdict,
    discriminators_loss,
    r1_penalty,
    renderers_loss,
)
from scoreperf.training.adversarial._hearing import (
    SERIES,
    as_shown,
    note_differences,
    sound_differences,
)
from scoreperf.training.adversarial._networks import ScoreInputs
from scoreperf.training.adversarial._passages import Passage, any_chords, any_passages
from scoreperf.training.adversarial._recordings import heard_traits, read_recordings
from scoreperf.training.adversarial._settings import CrossmodalSettings
from scoreperf.training.adversarial._stage import beside_recordings, in_rooms
from scoreperf.training.crossmodal._showing import show_windows
from scoreperf.training.renderer._common import open_corpora, renderer_card, require, update_average
from scoreperf.training.renderer._stages import starting_pianist
from scoreperf.training.renderer._windows import pick
from scoreperf.transcription._transcribe import check_transcriber, transcriber_credit

_BETAS = (0.5, 0.99)
_RATE_FACTORS = {
    "anchor": 3.0,
    # A habit may rest on an input that the start makes little of, and an LSTM learns by heart.
    "pianist.reader.neighbours_in": 10.0,
    "pianist.reader.note_in": 3.0,
    "pianist.reader.chord_in": 3.0,
    "pianist.reader.chord_decoder": 0.1,
}
_ADVERSARIAL_WEIGHT = 0.5  # the settings of these names multiply them
_ANCHOR_WEIGHT = 0.15
_DISCRIMINATOR_DECAY = 0.3
_R1_WEIGHT = 0.05

Heard = dict[str, dict[str, Difference]]  # for each discriminator, and each of its series


@dataclass
class _Round:
    """`features` and `conditions` are of the `passages` of recordings, and then of real scores."""

    passages: list[Passage]
    features: ScoreFeatures
    conditions: list[Condition]
    seed: int
    heard: Heard | None = None  # kept from the renderer's turn for the discriminators'


class CrossmodalRecipe(Recipe[CrossmodalSettings]):
    settings_type = CrossmodalSettings
    exports_last = True
    has_idle_weights = False

    def __init__(self, settings: CrossmodalSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        settings.check()
        check_transcriber(settings.transcriber)
        self.credits = Credits()
        sizes = settings.note_width, settings.chord_width, settings.n_chord_layers
        start = starting_pianist(settings.init, sizes, self.credits)
        start = converted_pianist(start, reads_neighbours=True).to(device)
        self.piano = FrozenPiano(settings.piano, device)
        self.hears = settings.hearings

        played = self._open_recordings()
        written = open_corpora(self, "scores", "score", self.credits)
        self.scores = require(score_pieces(written, lambda _: ["train"]), "scores")
        trained, held_out = (
            read_recordings(played, split, settings.transcriber, settings.most_minutes)
            for split in ("train", "validation")
        )
        if not trained:
            raise ScoreperfError(f"{played[0].root}: no piano playing was heard in it")
        self.recordings = list(trained.values())
        self.held_out = self._draw(
            np.random.default_rng(0),
            held_out_or(list(held_out.values()), self.recordings, "recording"),
            settings.validation_windows,
        )

        # What holds everywhere is heard at once, and becomes the model's manner.
        traits = heard_traits(trained | held_out, settings.transcriber, settings.doubt)
        start.config = replace(start.config, manner=style_changes(asdict(traits)))
        self.start = start.eval().requires_grad_(False)
        self.average = copy.deepcopy(self.start)
        self.pianist = copy.deepcopy(self.start).train()
        self.pianist.reader.requires_grad_(True).dropout.rate = settings.dropout
        self.pianist.decoder.requires_grad_(True)
        self.inputs = ScoreInputs([passage.features for passage in self.recordings]).to(device)
        self.anchor = Anchor(len(self.inputs)).to(device)
        widths = len(self.inputs), settings.discriminator_width
        self.discriminators = nn.ModuleDict(
            {kind: Discriminator(SERIES[kind], *widths) for kind in self.hears}
        ).to(device)

    def _open_recordings(self) -> list[Corpus]:
        """Without any audio, performance MIDI stands for a faultless transcription."""
        if self.settings.performances and not self.settings.recordings:
            return open_corpora(self, "performances", "performance", self.credits)
        self.credits.add(*transcriber_credit(self.settings.transcriber))
        if "audio" in self.hears:
            self.credits.inherit(self.piano.card)
        return open_corpora(self, "recordings", "audio", self.credits)

    def players(self) -> list[Player]:
        settings = self.settings
        first_step = min(settings.head_start, settings.steps // 2)
        return [
            Player(
                "renderer",
                nn.ModuleDict({"pianist": self.pianist, "anchor": self.anchor}),
                self._renderers_losses,
                cosine_schedule(settings.learning_rate, settings.steps, first_step),
                _BETAS,
                rate_factors=_RATE_FACTORS,
            ),
            Player(
                "discriminators",
                self.discriminators,
                self._discriminators_losses,
                cosine_schedule(settings.discriminator_rate, 2 * settings.steps),
                _BETAS,
                weight_decay=_DISCRIMINATOR_DECAY,
            ),
        ]

    def batch(self, rng: np.random.Generator, step: int) -> _Round:
        return self._draw(rng, self.recordings, self.settings.batch_size)

    def _draw(self, rng: np.random.Generator, recordings: Sequence[Passage], count: int) -> _Round:
        n_notes = self.settings.window_notes
        passages = any_passages(rng, recordings, count, n_notes)
        pieces = [pick(rng, self.scores) for _ in range(max(2 * count // 3, 1))]
        real = [p.features.window(any_chords(rng, p.features, n_notes)) for p in pieces]
        features = ScoreFeatures.join([passage.features for passage in passages] + real)
        conditions = [Condition()] * count + [piece.condition for piece in pieces]
        return _Round(passages, features, conditions, int(rng.integers(2**62)))

    def _play(self, pianist: TorchPianist, batch: _Round) -> tuple[Averages, Playing]:
        """As users' takes are drawn. Every model gets the same noise."""
        features = batch.features
        prediction = pianist.reader.predict(features, batch.conditions)
        averages = Averages(features, prediction.pace)
        vector = StyleVector.of(Style().changed(pianist.config.manner), averages)
        variety = np.full(features.n_passages, Controls.variety)
        take = pianist.draw(averages, prediction.mean, vector, variety, Noise(batch.seed, features))
        return averages, Playing(prediction, take)

    def _hear(self, batch: _Round, averages: Averages, take: Aspects, start: Playing) -> Heard:
        settings, heard = self.settings, {}
        if settings.is_anchored:
            take = as_shown(take, start.take, is_transcribed=bool(settings.recordings))
        if "notes" in self.hears:
            heard["notes"] = note_differences(averages, batch.passages, take, start)
        if "audio" in self.hears:
            rng = np.random.default_rng(batch.seed)
            passages = batch.passages[: max(len(batch.passages) // 2, 1)]  # sound costs the most
            starts_s = _any_starts_s(rng, passages, settings.window_s)
            rows, notes = beside_recordings(averages, passages, take, starts_s, settings.window_s)
            ours = in_rooms(rng, self.piano, rows, settings.window_s, settings.colour_db)
            heard["audio"] = sound_differences(averages, passages, starts_s, notes, ours, start)
        return heard

    def _verdicts(self, batch: _Round, heard: Heard) -> list[Verdict]:
        inputs = self.inputs(batch.features)
        given = (self.discriminators[kind](inputs, heard[kind]) for kind in heard)
        return [verdict for verdicts in given for verdict in verdicts]

    def _renderers_losses(self, batch: _Round, step: int) -> dict[str, Tensor]:
        settings = self.settings
        averages, ours = self._play(self.pianist, batch)
        with torch.no_grad():
            _, start = self._play(self.start, batch)
        habits = self.anchor(averages, self.inputs(batch.features))
        take = led(ours.take, start.take, habits) if settings.is_anchored else ours.take
        heard = self._hear(batch, averages, take, start)
        batch.heard = {
            k: {n: d.detached() for n, d in series.items()} for k, series in heard.items()
        }

        losses = {
            "adversarial": renderers_loss(self._verdicts(batch, heard)),
            "strayed": strayed(ours, start, habits),
            "habits": self.anchor.cost(),
        }
        weights = (
            settings.adversarial_weight * _ADVERSARIAL_WEIGHT,
            settings.anchor_weight * _ANCHOR_WEIGHT * settings.is_anchored,
            settings.doubt,
        )
        weighted = [weight * loss for weight, loss in zip(weights, losses.values(), strict=True)]
        return {"loss": torch.stack(weighted).sum(), **losses}

    def _discriminators_losses(self, batch: _Round, step: int) -> dict[str, Tensor]:
        if batch.heard is None:  # the renderer has not begun to move
            with torch.no_grad():
                averages, start = self._play(self.start, batch)
                batch.heard = self._hear(batch, averages, start.take, start)
        verdicts = self._verdicts(batch, batch.heard)
        adversarial = discriminators_loss(verdicts)
        return {"loss": adversarial + _R1_WEIGHT * r1_penalty(verdicts), "adversarial": adversarial}

    def extra_state(self) -> dict[str, nn.Module]:
        return {"average": self.average, "start": self.start}

    def after_step(self, step: int) -> None:
        update_average(self.average, self.pianist, self.settings.average_steps, step)

    def validate(self, step: int) -> dict[str, float]:
        """How far held-out recordings lie from our playing, as a share of the start's distance."""
        averages, (_, ours) = self._play(self.average, self.held_out)
        _, start = self._play(self.start, self.held_out)
        now, before = (
            {
                name: float(difference.values.abs().sum()) + 1e-6
                for series in self._hear(self.held_out, averages, take, start).values()
                for name, difference in series.items()
            }
            for take in (ours, start.take)
        )
        shares = {name: distance / before[name] for name, distance in now.items()}
        return {"loss": float(np.mean(list(shares.values()))), **shares}

    def show(self, board: SummaryWriter, step: int) -> None:
        passages, window_s = self.held_out.passages, self.settings.window_s
        averages, (_, take) = self._play(self.average, self.held_out)
        starts_s = _any_starts_s(np.random.default_rng(0), passages, window_s)
        rows, _ = beside_recordings(averages, passages, take, starts_s, window_s)
        show_windows(board, step, rows, self.piano, None, window_s)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        summary = "A renderer that takes after recordings"
        return renderer_card(self.average, summary, self.credits), self.average.state_dict()


def _any_starts_s(rng: np.random.Generator, passages: Sequence[Passage], length_s: float) -> Floats:
    """[P], of a window within each passage, on its recording's clock."""
    first_s, last_s = np.array([passage.sounding.chord_s[[0, -1]] for passage in passages]).T
    return first_s + rng.random(len(passages)) * (last_s - first_s - length_s).clip(0)
