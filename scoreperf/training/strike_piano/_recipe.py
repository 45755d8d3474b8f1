"""`scoreperf train piano`: the fast piano, from single notes or from played pieces."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from scoreperf._model_file import ModelCard
from scoreperf.synthesizer.strike_piano._formulas import TOUCH_INPUTS
from scoreperf.synthesizer.strike_piano._mono import StrikePiano
from scoreperf.synthesizer.strike_piano._stereo import StereoPiano
from scoreperf.training._instrument import build_model, export_instrument, start_from
from scoreperf.training._recipe import Player, Recipe, cosine_schedule
from scoreperf.training.piano._common import AcousticSettings, validate_piano
from scoreperf.training.piano._losses import attack_loss, excerpt_loss, valley_loss
from scoreperf.training.piano._strikes import nearest_voicings, play_strikes
from scoreperf.training.piano._takes import Excerpt
from scoreperf.training.strike_piano._hiss import motion_without_hiss
from scoreperf.training.strike_piano._tables import fill_tables

_ATTACK_WEIGHT = 0.5
_VALLEY_WEIGHT = 0.5
_MEASURED_KNOTS = 1.5  # times as many: beats that are measured need no examples to learn from


@dataclass(frozen=True)
class StrikeSettings(AcousticSettings):
    before_they_existed: ClassVar[Mapping[str, Any]] = {
        **AcousticSettings.before_they_existed,
        "stereo": False,
        "few_layers": 0,
    }
    stereo: bool = True  # false: a mono piano, panned by key, whose tables all start from nothing
    hall: str = ""  # empty: "concert" for single notes, and "small" for pieces, which bring a room
    steps: int = 4000
    learning_rate: float = 2e-3
    validate_every: int = 500
    n_partials: int = 128
    n_noise_bands: int = 64
    width: int = 96
    n_steps: int = 21
    n_knots: int = 81
    few_layers: int = 4  # up to so many velocities for each key, touch follows a smooth law
    beyond_layers: float = 1.0  # how fast tone then changes outside them, against a typical piano
    room_s: float = -1.0  # below 0: 1 s for pieces, and none for single notes, which hold theirs
    key_rate_factor: float = 12.0  # a key's tables see few of the examples
    key_penalty: float = 0.02  # pulls those tables to 0, so that the network explains what it can
    room_penalty: float = 0.0  # L1 on the impulse response


class StrikePianoRecipe(Recipe[StrikeSettings]):
    settings_type = StrikeSettings

    def __init__(self, settings: StrikeSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        self.material = material = settings.material(self.paths("recordings"), settings.stereo)
        voicing, n_voicings = nearest_voicings(material)
        finer = _MEASURED_KNOTS if settings.stereo and not material.has_pieces else 1
        self.model = build_model(
            StereoPiano if settings.stereo else StrikePiano,
            settings,
            n_knots=int(finer * settings.n_knots),
            hall=settings.hall or ("small" if material.has_pieces else "concert"),
            n_pianos=material.n_pianos,
            n_voicings=n_voicings,
            room_s=settings.room_s if settings.room_s >= 0 else float(material.has_pieces),
        )
        self.model.voicing.copy_(voicing)
        material.tune(self.model.tuning)
        start_from(self.model, settings.init, material.credits)
        is_measured = torch.zeros(n_voicings, dtype=torch.bool)
        is_measurable = settings.stereo and not material.has_pieces
        self._has_few_layers = is_measurable and material.n_layers <= settings.few_layers
        self._keep_touch()
        if isinstance(self.model, StereoPiano):
            is_measured = fill_tables(
                self.model, material, self._has_few_layers, settings.beyond_layers
            )
        self._unmeasured = (~is_measured).nonzero()[:, 0].to(device)
        self.model.to(device)

    def players(self) -> list[Player]:
        settings = self.settings
        rate = cosine_schedule(settings.learning_rate, settings.steps)
        factors = {"key_rise": 40.0, "key_": settings.key_rate_factor, "damper": 3.0}
        return [Player("piano", self.model, self._losses, rate, (0.9, 0.99), rate_factors=factors)]

    def batch(self, rng: np.random.Generator, step: int) -> list[Excerpt]:
        return self.material.excerpts(rng, self.settings.batch_size, self.settings.n_samples)

    def after_step(self, step: int) -> None:
        self._keep_touch()

    def validate(self, step: int) -> dict[str, float]:
        return validate_piano(self.material, self.settings, self._play)

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        description = "DDSP-Piano v2 with a voice for each strike"
        card, tensors = export_instrument(self.model, description, self.material.credits)
        if self._has_few_layers and isinstance(self.model, StereoPiano):
            motion = motion_without_hiss(self.model).to(tensors["key_motion"].dtype)
            tensors = {**tensors, "key_motion": motion}
        return card, tensors

    @torch.no_grad()
    def _keep_touch(self) -> None:
        """With few layers, training may only change all touches alike, or it would learn steps."""
        if self._has_few_layers:
            self.model.get_parameter("encoder.0.weight")[:, TOUCH_INPUTS] = 0
            self.model.key_colour[:] = self.model.key_colour.mean(1, keepdim=True)

    def _play(self, excerpts: list[Excerpt]) -> Tensor:
        return play_strikes(self.model, excerpts, has_room=self.model.reverb is not None)

    def _losses(self, excerpts: list[Excerpt], step: int) -> dict[str, Tensor]:
        model = self.model
        settings = self.settings
        made = self._play(excerpts)
        loss = mel = excerpt_loss(made, excerpts, model.sample_rate_hz)
        if settings.stereo and not self.material.has_pieces:
            loss = loss + _VALLEY_WEIGHT * valley_loss(made, excerpts, model.sample_rate_hz)
            loss = loss + _ATTACK_WEIGHT * attack_loss(made, excerpts, model.sample_rate_hz)
        if len(self._unmeasured):
            colour = model.key_colour[self._unmeasured]
            motion = model.key_motion[self._unmeasured]
            tables = colour.square().mean() + motion.square().mean()
            loss = loss + settings.key_penalty * (tables + 10 * motion.diff(dim=1).square().mean())
        if settings.room_penalty and (room := model.room(excerpts[0].piano)) is not None:
            loss = loss + settings.room_penalty * room[1:].abs().sum()
        return {"loss": loss, "mel": mel}
