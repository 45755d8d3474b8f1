"""`scoreperf train aligned`: goes on from `unpaired`, on scores with their performances."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._pieces import Pairing, Piece, pairings, performance_pieces
from scoreperf.datasets._takes import Departures
from scoreperf.evaluation._expression import (
    ASPECTS,
    against_pianists,
    curves,
    over_pieces,
    play_features,
)
from scoreperf.renderer import Controls
from scoreperf.renderer._arrays import as_array
from scoreperf.renderer.style._style import Style
from scoreperf.training._recipe import held_out_or
from scoreperf.training.renderer._lessons import Lesson, passage, varied
from scoreperf.training.renderer._stages import PianistRecipe, PianistSettings
from scoreperf.training.renderer._tables import fit_base_tempo, fit_era_traits, tempo_miss

# A piece is drawn more often for more chords and more pianists, but far less than in proportion.
_CHORDS_POWER = 0.4
_TAKES_POWER = 0.25
_INTERVAL_RANGE_S = (0.1, 0.6)
_STAND_INS = 24  # training pairs to validate on where none is held out


@dataclass(frozen=True)
class AlignedSettings(PianistSettings):
    before_they_existed: ClassVar[Mapping[str, Any]] = {
        **PianistSettings.before_they_existed,
        "slow_power": 0.0,
        # These had other defaults, and a resumed run keeps its own.
        "adversarial_share": 0.12,
        "made_share": 0.32,
        "average_steps": 1000,
    }

    init: str = "unpaired"
    steps: int = 5000
    batch_size: int = 16
    learning_rate: float = 2e-3
    validate_every: int = 1000
    checkpoint_every: int = 100
    dropout: float = 0.22
    weight_decay: float = 0.12
    average_steps: int = 1400
    window_chords: int = 160
    adversarial_share: float = 0.07
    made_share: float = 0.19  # of each batch comes from `performances`: aligned scores are few
    slow_power: float = 0.5  # of its usual interval, by which a slow piece is drawn more often
    # How often each is hidden, since many files have no such thing.
    hide_dynamics: float = 0.55
    hide_bars: float = 0.15
    hide_hands: float = 0.25
    hide_notation: float = 0.3


def _piece(pairing: Pairing) -> Piece:
    takes = [take.departures(pairing.features) for take in pairing.takes]
    return Piece(pairing.features, pairing.condition, takes, Departures.mean(takes))


def _worth(piece: Piece, slow_power: float) -> float:
    """Data sets are full of quick music, and most users bring slow music."""
    interval_s = np.clip(np.median(piece.features.chords.interval_s), *_INTERVAL_RANGE_S)
    size = piece.features.n_chords**_CHORDS_POWER * len(piece.takes) ** _TAKES_POWER
    return float(size * interval_s**slow_power)


class AlignedRecipe(PianistRecipe[AlignedSettings]):
    settings_type = AlignedSettings
    summary = "A renderer trained on scores aligned with their performances"

    def __init__(self, settings: AlignedSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        corpora = self.corpora("scores", "score")
        trained = [
            pairing
            for corpus in corpora
            for notated in (False, True)
            for split in self.training_splits(corpus)
            for pairing in pairings(corpus, split, notated, near_played_tempo=True)
            if self.is_wanted(pairing.path)
        ]
        self.pieces = [_piece(pairing) for pairing in trained]
        if not self.pieces:
            raise ScoreperfError(
                f"{corpora[0].root}: holds no aligned pairs; --scores takes ASAP or ATEPP"
            )
        worth = np.array([_worth(piece, settings.slow_power) for piece in self.pieces])
        self.chances = worth / worth.sum()
        # A transcription would tell a discriminator little that is true about fingers.
        recorded = self.chances * [not piece.condition.is_transcribed for piece in self.pieces]
        self.has_recorded = bool(recorded.any())
        self.real_chances = recorded / recorded.sum() if self.has_recorded else self.chances
        held_out = [p for c in corpora for p in pairings(c, "validation", c.is_transcribed)]
        held_out = held_out_or(held_out, trained[:_STAND_INS], "aligned pair")
        self.openings = [pairing.opening for pairing in held_out if len(pairing.opening.inputs) > 1]
        self.held_out = [
            (
                p.features.without("dynamics", "pedal"),
                [curves(p.features.score, take) for take in p.takes],
            )
            for p in [p for p in held_out if not p.condition.is_transcribed] or held_out
        ]
        played = self.corpora("performances", "performance") if settings.performances else []
        self.performances = performance_pieces(played, self.training_splits, self.is_wanted)
        self.learn_era_traits(self.performances)
        self.set_table("era_traits", fit_era_traits(self.pieces))  # real scores show them better
        self.set_table("base_tempo", fit_base_tempo([pairing.opening for pairing in trained]))

    def lesson(self, rng: np.random.Generator, n_chords: int, of_one_pianist: bool) -> Lesson:
        settings, chances = self.settings, self.chances
        count = settings.batch_size
        n_made = round(settings.made_share * count) if self.performances else 0
        if of_one_pianist:
            count, n_made, chances = max(2 * count // 3, 1), 0, self.real_chances
        made = [
            self.performances[i]
            for i in rng.integers(max(len(self.performances), 1), size=n_made).tolist()
        ]
        lessons = [passage(rng, piece, piece.mean, n_chords) for piece in made]
        for index in rng.choice(len(self.pieces), count - n_made, p=chances):
            piece = self.pieces[index]
            played = piece.takes[rng.integers(len(piece.takes))] if of_one_pianist else piece.mean
            lesson = passage(rng, piece, played, n_chords)
            hiding = {
                "dynamics": settings.hide_dynamics,
                "pedal": settings.hide_dynamics,
                "bars": settings.hide_bars,
                "hands": settings.hide_hands,
                "notation": settings.hide_notation,
            }
            hidden = [group for group, chance in hiding.items() if rng.random() < chance]
            lessons.append(lesson._replace(features=lesson.features.without(*hidden)))
        joined = Lesson.join(lessons)
        if not self.has_recorded:  # users' scores are played as the best kind of data was
            conditions = [told._replace(is_transcribed=False) for told in joined.conditions]
            joined = joined._replace(conditions=conditions)
        return varied(rng, joined)

    def validate(self, step: int) -> dict[str, float]:
        """The likeliest take of flat scores, against their pianists."""
        takes = (
            play_features(features, self.pianist, Controls(variety=0), Style())
            for features, _ in self.held_out
        )
        figures = over_pieces(
            [
                against_pianists(curves(features.score, take), pianists)
                for take, (features, pianists) in zip(takes, self.held_out, strict=True)
            ]
        )
        mean_r = np.mean([np.nan_to_num(figures[f"{aspect} r"]) for aspect in ASPECTS])
        if self.pianist.config.version > 1 and self.openings:
            figures["tempo miss"] = tempo_miss(
                as_array(self.pianist.base_tempo.weight), self.openings
            )
        # Correlation cannot see what the later stages add, so only the last model is exported.
        return {"loss" if step == self.settings.steps else "distance": 1 - float(mean_r), **figures}
