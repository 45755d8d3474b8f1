"""`scoreperf train ear-review`: an ear's second stage, over its frozen first."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, cosine_schedule
from scoreperf.training.ear._agreement import SAME_ONSET_S, pair_up
from scoreperf.training.ear._clips import Clip, Clips, ClipsSettings
from scoreperf.training.ear._notes_recipe import ear_card
from scoreperf.training.ear._pianos import Strikes
from scoreperf.transcription._ear import load_ear
from scoreperf.transcription._notes import LONGEST_RING_S, VELOCITY_UNIT, HeardNotes
from scoreperf.transcription._review import Candidates, Review

_RECORDED_SHARE = 0.4
_WETNESS = (0.7, 2.2)
# A piano that plays itself strikes soft notes up to 0.12 s off their time.
_STRAYING = ((30, 55), (0.12, SAME_ONSET_S))
_ONSET_UNIT_S = 0.02
_RING_FLOOR_S = 0.03


@dataclass(frozen=True)
class ReviewSettings(ClipsSettings):
    init: str = "ear"
    steps: int = 4500
    batch_size: int = 4
    learning_rate: float = 2e-3
    validate_every: int = 1000
    clip_s: float = 10.0
    width: int = 192  # counts only where `init` has no second stage
    heard_clips: int = 2400  # each is played and heard once, when it is first drawn


class _Lesson(NamedTuple):
    """A clip's candidates, of which those at `found` [M] were played as `played` [M]."""

    candidates: Candidates
    found: Tensor
    played: HeardNotes
    is_exact: bool


class ReviewRecipe(Recipe[ReviewSettings]):
    settings_type = ReviewSettings
    exports_last = True  # a few recorded pieces are too coarse a measure to choose by

    def __init__(self, settings: ReviewSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        if not settings.init or settings.heard_clips < 1:
            raise ScoreperfError("give an ear as --init, and heard_clips of at least 1")
        self.credits = Credits()
        self.ear, card = load_ear(settings.init)
        self.credits.inherit(card)
        config = self.ear.requires_grad_(False).config
        if self.ear.review is None:
            self.ear.review = Review(config.width, settings.width)
            self.ear.config = replace(config, has_review=True, review_width=settings.width)
        self.review = self.ear.review.requires_grad_().train()
        self.ear.to(device)
        self.clips = Clips(self, settings, self.credits)
        self._lesson = cache(self._hear)

    def players(self) -> list[Player]:
        rate = cosine_schedule(self.settings.learning_rate, self.settings.steps)
        return [Player("review", self.review, self._losses, rate, (0.9, 0.99), weight_decay=0.1)]

    def batch(self, rng: np.random.Generator, step: int) -> list[_Lesson]:
        numbers = rng.integers(self.settings.heard_clips, size=self.settings.batch_size)
        return [self._lesson("train", number) for number in numbers.tolist()]

    def _hear(self, split: str, number: int) -> _Lesson:
        rng = np.random.default_rng([split == "train", number])
        if split == "train":
            clip = self.clips.for_training(rng, _RECORDED_SHARE, rng.uniform(*_WETNESS))
        else:
            clip = self.clips.for_validation(rng)
        with torch.no_grad():
            [candidates] = self.ear.candidates(torch.from_numpy(clip.audio)[None].to(self.device))
        return _labelled(candidates._replace(views=candidates.views.half()), clip)

    def _losses(self, lessons: list[_Lesson], step: int) -> dict[str, Tensor]:
        return self._errors(lessons, self.review([lesson.candidates for lesson in lessons]))

    def _errors(self, lessons: list[_Lesson], reviewed: list[HeardNotes]) -> dict[str, Tensor]:
        sums = []
        for lesson, notes in zip(lessons, reviewed, strict=True):
            heard, played = notes.rows(lesson.found), lesson.played
            is_played = torch.zeros_like(notes.clarity).index_fill(0, lesson.found, 1)
            doubt = functional.binary_cross_entropy_with_logits(
                notes.clarity, is_played, reduction="sum"
            )
            late = (heard.onset_s - played.onset_s) / _ONSET_UNIT_S
            louder = (heard.velocity - played.velocity) / VELOCITY_UNIT
            longer = ((heard.ringing_s + _RING_FLOOR_S) / (played.ringing_s + _RING_FLOOR_S)).log()
            has_room = played.onset_s < self.settings.clip_s - LONGEST_RING_S
            errors = late * lesson.is_exact, louder - louder.mean(), longer * has_room
            sums.append(torch.stack([2 * doubt, *(_size(error) for error in errors)]))
        means = torch.stack(sums).sum(0) / max(sum(len(lesson.found) for lesson in lessons), 1)
        names = "onset", "timing", "velocity", "ringing"
        return {"loss": means.sum(), **dict(zip(names, means, strict=True))}

    def validate(self, step: int) -> dict[str, float]:
        """On recorded pieces that are held out; without any, on new clips from the samplers."""
        lessons = [self._lesson("validation", n) for n in range(self.settings.validation_clips)]
        return {name: float(value) for name, value in self._losses(lessons, step).items()}

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        halves = self.review.state_dict(prefix="review.")
        tensors = self.ear.state_dict() | {name: t.half() for name, t in halves.items()}
        return ear_card(self.ear, self.credits), tensors


def _size(errors: Tensor) -> Tensor:
    return functional.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="sum", beta=0.1)


def _labelled(candidates: Candidates, clip: Clip) -> _Lesson:
    notes, played = candidates.notes, clip.strikes
    reach_s = SAME_ONSET_S if clip.is_exact else np.interp(played.velocity, *_STRAYING)
    merit = notes.clarity.sigmoid().cpu().numpy()
    found, real = pair_up(Strikes.heard(notes), played, reach_s, merit)
    played = played._replace(ringing_s=played.ringing_s.clip(max=LONGEST_RING_S))
    pitch, *columns = (notes.onset_s.new_tensor(column[real]) for column in played)
    answers = HeardNotes._make([pitch, *columns, 0 * pitch, None])
    return _Lesson(candidates, notes.pitch.new_tensor(found), answers, clip.is_exact)
