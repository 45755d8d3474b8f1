"""`scoreperf train piano-v1` and `piano-v2`: the pianos as published, frame by frame."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.bridges._music import between, pedal_frames, sounding_notes, stack
from scoreperf.synthesizer.ddsp_piano._frame import FramePiano
from scoreperf.synthesizer.ddsp_piano._v1 import PianoV1
from scoreperf.synthesizer.ddsp_piano._v2 import PianoV2
from scoreperf.synthesizer.dsp._spectra import multi_scale_loss
from scoreperf.training._instrument import build_model, export_instrument, start_from
from scoreperf.training._recipe import Player, Recipe, cosine_schedule
from scoreperf.training.piano._common import (
    ROOM_LEAD_S,
    PianoSettings,
    in_rooms,
    validate_piano,
)
from scoreperf.training.piano._losses import mel_loss, targets
from scoreperf.training.piano._takes import Excerpt


@dataclass(frozen=True)
class FrameSettings(PianoSettings):
    steps: int = 340_000
    batch_size: int = 6
    excerpt_s: float = 3.0
    validate_every: int = 1000
    loss: str = "spectral"  # as published; "mel" learns faster in a short run
    release_s: float = 1.0
    room_penalty: float = 0.0  # L1 on the impulse response


@dataclass(frozen=True)
class V1Settings(FrameSettings):
    sample_rate_hz: int = 16000
    hop: int = 64
    n_partials: int = 96
    n_noise_bands: int = 64
    room_s: float = 1.5
    room_penalty: float = 0.01
    stiffness_penalty: float = 0.1
    tuning_rate: float = 1e-5
    tuning_phase: tuple[float, ...] = (1 / 3, 1 / 2)  # as shares of the run; empty for none
    deep_inharmonicity: bool = False
    reduced_context: bool = False


@dataclass(frozen=True)
class V2Settings(FrameSettings):
    hop: int = 96
    n_partials: int = 128
    n_noise_bands: int = 96
    room_s: float = 2.0
    small: bool = False


_SettingsT = TypeVar("_SettingsT", bound=FrameSettings)


class _FrameRecipe(Recipe[_SettingsT]):
    summary: ClassVar[str]
    model: FramePiano

    def __init__(self, settings: _SettingsT, device: torch.device) -> None:
        super().__init__(settings, device)
        if settings.loss not in ("spectral", "mel"):
            raise ScoreperfError("loss must be spectral or mel")
        self.material = settings.material(self.paths("recordings"))

    def batch(self, rng: np.random.Generator, step: int) -> list[Excerpt]:
        # A voice network cannot know how old a note is unless it has seen the onset.
        settings = self.settings
        return self.material.excerpts(rng, settings.batch_size, settings.n_samples, from_onset=True)

    def validate(self, step: int) -> dict[str, float]:
        return validate_piano(self.material, self.settings, self._play, from_onset=True)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return export_instrument(self.model, self.summary, self.material.credits)

    def _play(self, excerpts: list[Excerpt]) -> Tensor:
        model = self.model
        n_samples = len(excerpts[0].audio)
        rate_hz = model.frame_rate_hz
        published = model.published_inputs
        lead = round(2 * ROOM_LEAD_S * rate_hz)
        n_frames = lead + math.ceil(n_samples / model.hop) + 1
        rows = []
        pedals = []
        for excerpt in excerpts:
            first = excerpt.start_s * rate_hz - lead
            notes = sounding_notes(excerpt.notes, excerpt.pedals, rate_hz, published)
            rows.append(between(notes, round(first) if published else first, n_frames, 0))
            pedals.append(pedal_frames(excerpt.pedals, first, n_frames, rate_hz, published))
        pianos = [excerpt.piano for excerpt in excerpts]
        which = torch.tensor(pianos, device=self.device)
        dry = model(stack(rows, self.device), torch.stack(pedals).to(self.device), which)
        return in_rooms(model, dry, pianos)[:, lead * model.hop :][:, :n_samples]

    def _distance(self, excerpts: list[Excerpt]) -> Tensor:
        made = self._play(excerpts)
        (real, level) = targets(excerpts, self.device)
        if self.settings.loss == "mel":
            return mel_loss(made, real, level, self.model.sample_rate_hz)
        return multi_scale_loss(made, real)

    def _network_losses(self, excerpts: list[Excerpt], step: int) -> dict[str, Tensor]:
        loss = distance = self._distance(excerpts)
        for piano in {e.piano for e in excerpts} if self.settings.room_penalty else ():
            if (room := self.model.room(piano)) is not None:
                loss = loss + self.settings.room_penalty * room[1:].abs().sum()
        return {"loss": loss, "distance": distance}


class PianoV1Recipe(_FrameRecipe[V1Settings]):
    """Two phases take turns: the networks with the frequencies frozen, and the reverse."""

    settings_type = V1Settings
    summary = "DDSP-Piano v1"
    model: PianoV1

    def __init__(self, settings: V1Settings, device: torch.device) -> None:
        super().__init__(settings, device)
        if len(settings.tuning_phase) not in (0, 2):
            raise ScoreperfError("tuning_phase takes a start and an end, or nothing")
        self.model = build_model(PianoV1, settings, n_pianos=self.material.n_pianos)
        start_from(self.model, settings.init, self.material.credits)
        self.model.to(device)

    def players(self) -> list[Player]:
        settings = self.settings
        tuning = range(*(round(share * settings.steps) for share in settings.tuning_phase or (0,)))
        return [
            Player(
                "networks",
                self.model.networks,
                self._network_losses,
                lambda step: settings.learning_rate * (step not in tuning),
                rate_factors={"rooms": 0.1},
            ),
            Player(
                "strings",
                self.model.strings,
                self._string_losses,
                lambda step: settings.tuning_rate * (step in tuning),
            ),
        ]

    def _string_losses(self, excerpts: list[Excerpt], step: int) -> dict[str, Tensor]:
        distance = self._distance(excerpts)
        penalty = self.settings.stiffness_penalty * self.model.strings.departure()
        return {"loss": distance + penalty, "distance": distance}


class PianoV2Recipe(_FrameRecipe[V2Settings]):
    """The tuning is measured first; then everything else trains at once."""

    settings_type = V2Settings
    summary = "DDSP-Piano v2"
    model: PianoV2

    def __init__(self, settings: V2Settings, device: torch.device) -> None:
        super().__init__(settings, device)
        self.model = build_model(PianoV2, settings, n_pianos=self.material.n_pianos)
        self.material.tune(self.model.tuning)
        start_from(self.model, settings.init, self.material.credits)
        self.model.to(device)

    def players(self) -> list[Player]:
        rate = cosine_schedule(self.settings.learning_rate, self.settings.steps)
        return [Player("piano", self.model, self._network_losses, rate, (0.9, 0.99))]
