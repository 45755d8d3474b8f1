"""`scoreperf train ear-traits`: hear how a passage is played, whatever the music or the piano."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets import Corpus
from scoreperf.datasets._files import Split
from scoreperf.datasets._pieces import pairings
from scoreperf.evaluation._expression import play_features
from scoreperf.music._types import Floats
from scoreperf.renderer import Controls
from scoreperf.renderer._torch_models import load_performer
from scoreperf.renderer.models._pianist import Pianist
from scoreperf.renderer.style._style import Style
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, cosine_schedule, held_out_or
from scoreperf.training.ear._passages import Played, Readings
from scoreperf.training.ear._pianos import Pianos, PianosSettings, Strikes
from scoreperf.training.renderer._common import open_corpora
from scoreperf.transcription._ear import load_ear
from scoreperf.transcription._notes import HeardNotes
from scoreperf.transcription._traits import (
    UNITS,
    Leanings,
    TraitConfig,
    TraitNetwork,
    load_trait_network,
)

_GROUP = 8  # passages that are judged together
_SINGLE_WEIGHT = 0.05
_TRANSCRIBED_WORTH = 0.5
_STUDIO_SHARE = 0.45
_LEAD_S = 0.3
_FEWEST_NOTES = 8
_TRIES = 1000


@dataclass(frozen=True)
class TraitSettings(PianosSettings):
    steps: int = 5000
    batch_size: int = 6  # groups of eight passages, from MIDI and again from audio
    learning_rate: float = 4e-3
    validate_every: int = 500
    ear: str = "ear"
    renderer: str = "unpaired"  # its takes are learned from too, so that it can be judged
    rendered_share: float = 0.12
    width: int = 80  # counts only without `init`
    heard_passages: int = 9000  # each is played and heard once, when it is first drawn
    validation_passages: int = 320


class _Lesson(NamedTuple):
    notes: HeardNotes
    leanings: Floats


class TraitRecipe(Recipe[TraitSettings]):
    settings_type = TraitSettings
    exports_last = True

    def __init__(self, settings: TraitSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        if min(settings.heard_passages, settings.validation_passages) < _GROUP:
            raise ScoreperfError(f"heard_passages and validation_passages must be {_GROUP} or more")
        self.credits, self.network = Credits(), TraitNetwork(TraitConfig(settings.width))
        if settings.init:
            self.network, card = load_trait_network(settings.init)
            self.credits.inherit(card)
        self.network.to(device).train()
        self.ear, card = load_ear(settings.ear)
        self.ear.to(device).requires_grad_(False)
        self.credits.inherit(card)
        corpora = open_corpora(self, "scores", "score", self.credits)
        self.pieces = {"train": self._readings(corpora, "train", settings.renderer)}
        if not self.pieces["train"]:
            raise ScoreperfError(
                f"{corpora[0].root}: no score has two aligned performances; give ASAP or ATEPP"
            )
        unseen = self._readings(corpora, "validation", "")
        self.pieces["validation"] = held_out_or(unseen, self.pieces["train"], "aligned pair")
        roots = self.paths("recordings") if settings.recordings else []
        self.pianos = Pianos(roots, settings, self.credits)
        self._heard = cache(self._hear)

    def _readings(self, corpora: Sequence[Corpus], split: Split, renderer: str) -> list[Readings]:
        pianist = load_performer(renderer)[0] if renderer else None
        if not (pianist is None or isinstance(pianist, Pianist)):
            raise ScoreperfError(f"{renderer}: is not of the pianist architecture")
        pieces = []
        for corpus in corpora:
            for seed, pairing in enumerate(pairings(corpus, split, corpus.is_transcribed)):
                if len(pairing.takes) > 1:
                    features, rendered = pairing.features.without("dynamics", "pedal"), []
                    if pianist and not corpus.is_transcribed:
                        rendered.append(
                            play_features(features, pianist, Controls(seed=seed), Style())
                        )
                    pieces.append(Readings(pairing, rendered))
        return pieces

    def players(self) -> list[Player]:
        rate = cosine_schedule(self.settings.learning_rate, self.settings.steps)
        return [Player("traits", self.network, self._losses, rate, (0.9, 0.99), weight_decay=0.1)]

    def _passage(self, rng: np.random.Generator, split: str) -> tuple[Played, Floats]:
        for _ in range(_TRIES):
            piece = self.pieces[split][rng.integers(len(self.pieces[split]))]
            take = int(rng.integers(piece.n_pianists))
            if (
                len(piece.chord_s) > piece.n_pianists
                and rng.random() < self.settings.rendered_share
            ):
                take = piece.n_pianists
            is_wanted = not piece.is_transcribed or rng.random() < _TRANSCRIBED_WORTH
            if is_wanted and (passage := piece.passage(rng, take)):
                return passage
        raise ScoreperfError(f"{self.settings.scores[0]}: the pieces are too short to learn from")

    def _exact(self, rng: np.random.Generator, split: str) -> _Lesson:
        played, leanings = self._passage(rng, split)
        columns = *played[:-1], 0 * played.held_s, played.held_s
        notes = HeardNotes._make(torch.from_numpy(column).to(self.device) for column in columns)
        return _Lesson(notes, leanings)

    def _hear(self, split: str, number: int) -> _Lesson:
        rng = np.random.default_rng([split == "train", number])
        for _ in range(_TRIES):
            played, leanings = self._passage(rng, split)
            strikes = Strikes(*played[:4])._replace(onset_s=played.onset_s + _LEAD_S)
            # Whole seconds, since the convolutions are planned anew for every length.
            audio = self.pianos.play(
                rng, strikes, np.ceil(strikes.onset_s[-1] + _LEAD_S), rng.random() < _STUDIO_SHARE
            )
            is_halved = self.settings.mixed_precision == "bf16"
            with torch.autocast(self.device.type, torch.bfloat16, enabled=is_halved):
                [notes] = self.ear(torch.from_numpy(audio)[None].to(self.device))
            if len(notes.pitch) >= _FEWEST_NOTES:
                return _Lesson(notes, leanings)
        raise ScoreperfError(f"{self.settings.ear}: hears no notes")

    def batch(self, rng: np.random.Generator, step: int) -> list[_Lesson]:
        count = _GROUP * self.settings.batch_size
        numbers = rng.integers(self.settings.heard_passages, size=count).tolist()
        heard = [_varied(rng, self._heard("train", number)) for number in numbers]
        return [self._exact(rng, "train") for _ in numbers] + heard

    def _verdicts(self, lessons: list[_Lesson]) -> tuple[Tensor, Tensor, Tensor]:
        """Heard units, true ones and weights, [2, P, traits] each: from MIDI, and from audio."""
        units, weight, _ = self.network([lesson.notes for lesson in lessons])
        true = units.new_tensor(np.array([lesson.leanings for lesson in lessons]) / UNITS)
        shape = 2, -1, len(UNITS)
        return units.view(shape), true.view(shape), weight.view(shape)

    def _losses(self, lessons: list[_Lesson], step: int) -> dict[str, Tensor]:
        """Passages of like leaning are pooled, as a recording's are.

        One passage says little, and a loss on it alone would teach the network to hedge.
        """
        units, true, weight = self._verdicts(lessons)
        order = true.argsort(dim=1, stable=True)
        units, true, weight = (
            values.gather(1, order).unflatten(1, (-1, _GROUP)) for values in (units, true, weight)
        )
        pooled = (units * weight).sum(2) / weight.sum(2)
        together = functional.smooth_l1_loss(pooled, true.mean(2))
        alone = functional.smooth_l1_loss(units, true)
        return {"loss": together + _SINGLE_WEIGHT * alone, "alone": alone}

    def validate(self, step: int) -> dict[str, float]:
        """With each trait's r on single passages of unseen pieces, from MIDI and from audio."""
        rng, count = np.random.default_rng(0), self.settings.validation_passages // _GROUP * _GROUP
        lessons = [self._exact(rng, "validation") for _ in range(count)]
        lessons += [self._heard("validation", number) for number in range(count)]
        units, true, _ = self._verdicts(lessons)
        figures = {"loss": float(self._losses(lessons, step)["loss"])}
        for source, heard, real in zip(("midi", "audio"), units, true, strict=True):
            for name, *pair in zip(Leanings._fields, heard.T, real.T, strict=True):
                figures[f"{source}_{name}_r"] = float(torch.stack(pair).corrcoef()[0, 1])
        return figures

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        network, credits = self.network, self.credits
        summary, config = "Hears how notes are played", asdict(network.config)
        card = ModelCard(
            "ear", network.architecture, config, summary, credits.data, credits.licence
        )
        return card, network.state_dict()


def _varied(rng: np.random.Generator, lesson: _Lesson) -> _Lesson:
    """A little higher or lower, faster or slower, and with a few notes missed."""
    notes, slower = lesson.notes, rng.lognormal(0, 0.05)
    notes = notes.rows(torch.from_numpy(rng.random(len(notes.pitch)) > 0.03).to(notes.pitch.device))
    return lesson._replace(
        notes=notes._replace(
            pitch=notes.pitch + int(rng.integers(-3, 4)),
            onset_s=notes.onset_s * slower,
            ringing_s=notes.ringing_s * slower,
        )
    )
