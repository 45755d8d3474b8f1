"""What the recipes for the chord-level generator share."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets._examples import Example
from scoreperf.datasets._layouts import Corpus, Role, open_corpus
from scoreperf.evaluation._expression import Curves, curves, of_known, play, spread
from scoreperf.renderer._network import Generator, GeneratorConfig, Predictor
from scoreperf.renderer._renderer import load_predictor
from scoreperf.renderer._score import Score
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Recipe, Settings

_WIDENED = ("tempo", "asynchrony", "articulation", "dynamics")  # the order of `Generator.gains`
_GAIN_RANGE = (0.7, 3.5)


@dataclass(frozen=True)
class GeneratorSettings(Settings):
    note_width: int = 64  # the three sizes count only without `init`
    chord_width: int = 96
    n_chord_layers: int = 2
    dropout: float = 0.1
    average_steps: int = 300  # the exported weights are a moving average over about this many
    # Wanted spreads of tempo, asynchrony, articulation and dynamics, as shares of pianists'.
    spreads: tuple[float, ...] = (0.85, 0.7, 0.85, 0.9)


SettingsT = TypeVar("SettingsT", bound=GeneratorSettings)


def open_corpora(recipe: Recipe[Any], setting: str, role: Role, credits: Credits) -> list[Corpus]:
    corpora = [open_corpus(root, role) for root in recipe.paths(setting)]
    for corpus in corpora:
        credits.add(corpus.credit, corpus.licence)
    return corpora


def require(examples: Sequence[Example], what: str) -> Sequence[Example]:
    if not len(examples):
        raise ScoreperfError(f"the data holds no usable {what} to train on")
    return examples


def evenly(examples: Sequence[Example], count: int) -> list[Example]:
    return [examples[i] for i in range(0, len(examples), max(1, len(examples) // count))][:count]


def renderer_card(network: Predictor, description: str, credits: Credits) -> ModelCard:
    config = asdict(network.config)
    return ModelCard(
        "renderer", network.architecture, config, description, credits.data, credits.licence
    )


class GeneratorRecipe(Recipe[SettingsT]):
    """Holds the generator and its moving average, which is what gets validated and exported."""

    summary = ""

    def __init__(self, settings: SettingsT, device: torch.device) -> None:
        super().__init__(settings, device)
        if len(settings.spreads) != len(_WIDENED):
            raise ScoreperfError(f"spreads takes four values: {', '.join(_WIDENED)}")
        self.credits = Credits()
        self.generator = self._starting_generator().to(device).train()
        self.average = copy.deepcopy(self.generator).eval().requires_grad_(False)

    def _starting_generator(self) -> Generator:
        settings = self.settings
        if not settings.init:
            sizes = settings.note_width, settings.chord_width, settings.n_chord_layers
            return Generator(GeneratorConfig(*sizes, settings.dropout))
        start, card = load_predictor(settings.init)
        if not isinstance(start, Generator):
            raise ScoreperfError(f"{settings.init}: a {card.architecture} cannot be continued here")
        self.credits.inherit(card)
        start.config = replace(start.config, dropout=settings.dropout)
        return start

    def extra_state(self) -> dict[str, nn.Module]:
        return {"average": self.average}

    @torch.no_grad()
    def after_step(self, step: int) -> None:
        weight = 1 / min(max(self.settings.average_steps, 1), 1 + step / 8)
        for mean, now in zip(self.average.parameters(), self.generator.parameters(), strict=True):
            mean.lerp_(now, weight)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return renderer_card(self.average, self.summary, self.credits), self.average.state_dict()

    def calibrate(self, scores: Sequence[Score], pianists: Sequence[Curves]) -> dict[str, float]:
        """Set the gains so that the scores get the wanted share of the pianists' spreads.

        Only medians are compared, so the pianists need not have played these scores.
        """
        human = _median_spreads(pianists) * self.settings.spreads
        gains = np.ones(len(_WIDENED))
        for _ in range(2):  # limits on playability make the effect of a gain less than linear
            self.average.gains.copy_(torch.from_numpy(gains))
            ours = _median_spreads([curves(s, play(s, self.average.predict)) for s in scores])
            gains = np.nan_to_num(gains * human / np.maximum(ours, 1e-6), nan=1.0).clip(
                *_GAIN_RANGE
            )
        self.average.gains.copy_(torch.from_numpy(gains))
        return {f"{aspect} gain": gain for aspect, gain in zip(_WIDENED, gains, strict=True)}


def _median_spreads(pieces: Sequence[Curves]) -> np.ndarray:
    return np.array([of_known((spread(p[a]) for p in pieces), np.median) for a in _WIDENED])
