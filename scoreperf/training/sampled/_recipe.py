"""`scoreperf train sampled`: keeps one recording of each key, and learns the other velocities."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets._audio import window_of
from scoreperf.evaluation._sound import error_to_signal, stft_error
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer._layers import Tuning
from scoreperf.synthesizer.sampled._model import SampledPiano
from scoreperf.training._instrument import build_model, export_instrument
from scoreperf.training._recipe import Player, Recipe, cosine_schedule
from scoreperf.training.piano._common import AcousticSettings, validate_piano
from scoreperf.training.piano._losses import mel_loss, targets
from scoreperf.training.piano._takes import Excerpt, NoteTake

_CHOICES = {"source": ("loudest", "softest"), "block": ("s6", "lstm"), "loss": ("mel", "mse")}
_FADE_IN_S = 0.001
_FADE_OUT_S = 0.5


@dataclass(frozen=True)
class SampledSettings(AcousticSettings):
    steps: int = 1500
    learning_rate: float = 1e-2
    validate_every: int = 500
    excerpt_s: float = 0.8
    one_piano: bool = True
    source: str = "loudest"  # the paper's T2; "softest" is T1
    for_each_key: bool = True  # or one network for the whole piano
    block: str = "s6"
    loss: str = "mel"  # the paper's "mse" needs recordings that agree in phase
    longest_s: float = 14.0


class SampledRecipe(Recipe[SampledSettings]):
    settings_type = SampledSettings

    def __init__(self, settings: SampledSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        for name, choices in _CHOICES.items():
            if getattr(settings, name) not in choices:
                raise ScoreperfError(f"{name} must be {' or '.join(choices)}")
        self.material = material = settings.single_notes(self.paths("recordings"))
        material.tune(Tuning(material.n_pianos))
        takes = [take for take in material.train if isinstance(take, NoteTake)]
        takes.sort(key=lambda take: take.file.velocity, reverse=settings.source == "softest")
        sources = sorted({take.file.pitch: take for take in takes}.items())
        samples = [self._trimmed(take) for _, take in sources]
        self.model = build_model(
            SampledPiano,
            settings,
            pitches=[pitch for pitch, _ in sources],
            velocities=[take.file.velocity for _, take in sources],
            lengths=[len(sample) for sample in samples],
        )
        self.model.samples.copy_(torch.cat(samples))
        if settings.init:
            self._start_from(settings.init)
        self.model.to(device)

    def _trimmed(self, take: NoteTake) -> Tensor:
        rate_hz = take.sample_rate_hz
        audio = torch.from_numpy(take.audio[: round(self.settings.longest_s * rate_hz)])
        time_s = torch.arange(len(audio)) / rate_hz
        fade_out = (time_s.flip(0) / min(_FADE_OUT_S, take.duration_s / 4)).clamp(max=1)
        fade = (time_s / _FADE_IN_S).clamp(max=1) * fade_out
        return audio * fade * (take.gain * take.file.gain(take.file.velocity))

    def _start_from(self, init: str) -> None:
        """A network for the whole piano is a good start for each key's."""
        start, card = load_sound_model(init)
        if not isinstance(start, SampledPiano) or start.config.block != self.settings.block:
            raise ScoreperfError(
                f"{init}: is not a sampled piano with {self.settings.block} blocks"
            )
        for pitch in self.model.config.pitches:
            self.model.network(pitch).load_state_dict(start.network(pitch).state_dict())
        self.material.credits.inherit(card)

    def players(self) -> list[Player]:
        rate = cosine_schedule(self.settings.learning_rate, self.settings.steps)
        # A filter's stop band is its taps' small differences, so they must move gently.
        factors = {f"{index}.filters": 0.03 for index in range(len(self.model.networks))}
        return [
            Player(
                "piano", self.model.networks, self._losses, rate, (0.9, 0.99), rate_factors=factors
            )
        ]

    def batch(self, rng: np.random.Generator, step: int) -> list[Excerpt]:
        return self.material.excerpts(rng, self.settings.batch_size, self.settings.n_samples)

    def _play(self, excerpts: list[Excerpt]) -> Tensor:
        model = self.model
        notes = []
        for excerpt in excerpts:
            pitch = int(excerpt.notes.pitch[0])
            velocity = float(excerpt.notes.velocity[0])
            first = round((excerpt.start_s - excerpt.notes.onset_s[0]) * model.sample_rate_hz)
            source = window_of(model.recording(pitch).cpu().numpy(), first, len(excerpt.audio))
            features = model.network(pitch).features(torch.from_numpy(source).to(self.device))
            notes.append(model.note(features, pitch, velocity))
        return torch.stack(notes)

    def _losses(self, excerpts: list[Excerpt], step: int) -> dict[str, Tensor]:
        made = self._play(excerpts)
        (real, level) = targets(excerpts, self.device)
        if self.settings.loss == "mse":
            return {"loss": ((made - real) / level[:, None]).square().mean()}
        return {"loss": mel_loss(made, real, level, self.model.sample_rate_hz)}

    def validate(self, step: int) -> dict[str, float]:
        rng = np.random.default_rng(0)
        rate_hz = self.model.sample_rate_hz
        excerpts = [take.excerpt(rng, 2 * rate_hz, True) for take in self.material.validation[:32]]
        pairs = list(zip(targets(excerpts, self.device)[0], self._play(excerpts), strict=True))
        return validate_piano(self.material, self.settings, self._play) | {
            "esr": float(np.mean([error_to_signal(*pair) for pair in pairs])),
            "stft": float(np.mean([stft_error(*pair) for pair in pairs])),
        }

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return export_instrument(self.model, "A neural sample-based piano", self.material.credits)
