"""`scoreperf train stn`: each part against its own target, then their sum against the note."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from scoreperf._model_file import ModelCard
from scoreperf.synthesizer.dsp._spectra import multi_scale_loss
from scoreperf.synthesizer.stn._formulas import TRANSIENT_SAMPLES
from scoreperf.synthesizer.stn._model import StnPiano
from scoreperf.synthesizer.stn._parts import dct_basis
from scoreperf.synthesizer.strikes._render import render_parts
from scoreperf.training._instrument import build_model, export_instrument, start_from
from scoreperf.training._recipe import Player, Recipe, cosine_schedule
from scoreperf.training.piano import _common as common
from scoreperf.training.piano._losses import mel_loss, targets
from scoreperf.training.piano._strikes import nearest_voicings, play_strikes, strike_windows
from scoreperf.training.piano._takes import Excerpt
from scoreperf.training.stn._cents import tune_by_cents
from scoreperf.training.stn._separation import separate

_DCT_SIZES = (32, 64, 128, 256)


@dataclass(frozen=True)
class StnSettings(common.AcousticSettings):
    steps: int = 2500
    learning_rate: float = 3e-3
    validate_every: int = 500
    n_partials: int = 72
    n_noise_bands: int = 40
    n_knots: int = 41
    key_rate_factor: float = 10.0
    separate_share: float = 0.12  # of the steps
    margin: float = 2.0  # the paper's 8 calls most of a bass note noise


class StnRecipe(Recipe[StnSettings]):
    settings_type = StnSettings

    def __init__(self, settings: StnSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        self.material = material = settings.single_notes(self.paths("recordings"))
        voicing, n_voicings = nearest_voicings(material)
        self.model = build_model(
            StnPiano, settings, n_pianos=material.n_pianos, n_voicings=n_voicings
        )
        self.model.voicing.copy_(voicing)
        material.tune(self.model.tuning)
        pianos = range(material.n_pianos)
        self.cents = float(np.mean([tune_by_cents(self.model.tuning, material, p) for p in pianos]))
        start_from(self.model, settings.init, material.credits)
        self.model.to(device)
        self.n_separate_steps = round(settings.separate_share * settings.steps)

    def players(self) -> list[Player]:
        settings = self.settings
        rate = cosine_schedule(settings.learning_rate, settings.steps)
        factors = {"sines.touch_detune": 1.0}
        factors |= dict.fromkeys(("sines", "noise", "transient.seed"), settings.key_rate_factor)
        return [Player("piano", self.model, self._losses, rate, (0.9, 0.99), rate_factors=factors)]

    def batch(self, rng: np.random.Generator, step: int) -> list[Excerpt]:
        settings = self.settings
        early = step < self.n_separate_steps
        return self.material.excerpts(
            rng, settings.batch_size, settings.n_samples, from_onset=early
        )

    def validate(self, step: int) -> dict[str, float]:
        def play(excerpts: list[Excerpt]) -> Tensor:
            return play_strikes(self.model, excerpts)

        return common.validate_piano(self.material, self.settings, play) | {"cents": self.cents}

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return export_instrument(self.model, "A sines-transient-noise piano", self.material.credits)

    def _losses(self, excerpts: list[Excerpt], step: int) -> dict[str, Tensor]:
        model = self.model
        rate_hz = self.model.sample_rate_hz
        real, level = targets(excerpts, self.device)
        if step >= self.n_separate_steps:
            return {"loss": mel_loss(play_strikes(model, excerpts), real, level, rate_hz)}
        windows = strike_windows(model, excerpts)
        made = render_parts(model, windows, real.shape[1] // model.hop, stereo=False)
        harmonic, percussive, rest = separate(real, self.settings.margin)
        onset = torch.tensor([round(e.notes.onset_s[0] * rate_hz) for e in excerpts])
        attack = (onset[:, None] + torch.arange(TRANSIENT_SAMPLES)).to(self.device)
        attack = attack.clamp(max=real.shape[1] - 1)
        ours, theirs = (
            x.gather(1, attack) @ dct_basis(self.device).T * (0.05 / level[:, None])
            for x in (made.transients[:, 0], percussive)
        )
        losses = {
            "sines": mel_loss(made.partials[:, 0], harmonic, level, rate_hz),
            "transient": multi_scale_loss(ours, theirs, _DCT_SIZES),
            "noise": mel_loss(made.noise[:, 0], rest, level, rate_hz),
        }
        return {"loss": torch.stack(list(losses.values())).sum(), **losses}
