"""`scoreperf train guitar`: any of the four systems."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.evaluation._sound import mel_distance_db
from scoreperf.synthesizer.dsp._reverb import convolve
from scoreperf.synthesizer.dsp._spectra import multi_scale_loss
from scoreperf.synthesizer.guitar._inputs import StringFrames, string_frames
from scoreperf.synthesizer.guitar._model import Guitar, Prediction
from scoreperf.synthesizer.guitar._networks import to_pitch
from scoreperf.training._instrument import build_model, export_instrument, start_from
from scoreperf.training._recipe import Player, Recipe, Settings, cosine_schedule
from scoreperf.training.guitar._features import FEATURE_RATE_HZ
from scoreperf.training.guitar._material import GuitarMaterial, GuitarTake

_MOST_VALIDATED = 18  # takes
_N_EXCERPTS = 16  # about how many a few takes must give


@dataclass(frozen=True)
class GuitarSettings(Settings):
    system: str = "unified"
    steps: int = 1500
    batch_size: int = 4
    learning_rate: float = 3e-3
    validate_every: int = 100
    sample_rate_hz: int = 24000
    hop: int = 240
    n_harmonics: int = 64
    n_noise_bands: int = 65
    width: int = 64
    depth: int = 2
    n_pitch_bins: int = 12
    n_velocity_bins: int = 4
    snap_f0: bool = True
    excerpt_s: float = 1.5
    fft_sizes: tuple[int, ...] = (2048, 512, 128)
    decoder_share: float = 0.5  # of the steps go to the synthesis decoder, where there is one
    first_share: float = 0.0  # of the examples come from the first folder, besides its equal share
    pattern: str = "{pitch}"  # how single notes are named
    n_passages: int = 16
    held_out_takes: tuple[str, ...] = ()


class _Batch(NamedTuple):
    frames: StringFrames
    features: Tensor  # [B, 6, T, 4]
    audio: Tensor  # [B, N]
    guitar: Tensor  # [B]


class GuitarRecipe(Recipe[GuitarSettings]):
    settings_type = GuitarSettings

    def __init__(self, settings: GuitarSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        roots = self.paths("recordings")
        self.model = build_model(Guitar, settings, n_pianos=len(roots))
        self.n_frames = round(settings.excerpt_s * self.model.frame_rate_hz)
        if self.n_frames * settings.hop < max(2048, *settings.fft_sizes):
            raise ScoreperfError("excerpt_s is shorter than the longest FFT")
        self.material = GuitarMaterial(
            roots,
            settings.sample_rate_hz,
            settings.pattern,
            settings.held_out_takes,
            settings.n_passages,
        )
        start_from(self.model, settings.init, self.material.credits)
        self.model.to(device)
        self.control_from = (
            round(settings.decoder_share * settings.steps) if self.model.decoder else 0
        )

    def players(self) -> list[Player]:
        settings = self.settings
        first = cosine_schedule(settings.learning_rate, self.control_from)
        second = cosine_schedule(settings.learning_rate, settings.steps, self.control_from)
        return [
            Player(
                "guitar",
                self.model,
                self._losses,
                lambda step: first(step) + second(step),
                (0.9, 0.99),
                rate_factors={"rooms": 0.1},
            )
        ]

    def batch(self, rng: np.random.Generator, step: int) -> _Batch:
        train = self.material.train
        chosen = []
        for _ in range(self.settings.batch_size):
            guitar = (
                0 if rng.random() < self.settings.first_share else int(rng.integers(len(train)))
            )
            chosen.append((guitar, train[guitar][rng.integers(len(train[guitar]))]))
        return self._collate(rng, chosen)

    def _collate(self, rng: np.random.Generator, takes: Sequence[tuple[int, GuitarTake]]) -> _Batch:
        rate_hz = self.model.frame_rate_hz
        frames = []
        features = []
        audio = []
        for _, take in takes:
            start_s = rng.random() * max(take.duration_s - self.settings.excerpt_s, 0)
            frames.append(string_frames(take.tablature, start_s, self.n_frames, rate_hz))
            measured = take.features()
            index = np.rint((start_s + np.arange(self.n_frames) / rate_hz) * FEATURE_RATE_HZ)
            features.append(measured[:, index.astype(int).clip(max=measured.shape[1] - 1)])
            audio.append(take.read(start_s, self.n_frames * self.settings.hop))
        return _Batch(
            StringFrames(
                *(torch.cat(column).to(self.device) for column in zip(*frames, strict=True))
            ),
            torch.from_numpy(np.stack(features)).to(self.device),
            torch.from_numpy(np.stack(audio)).to(self.device),
            torch.tensor([guitar for guitar, _ in takes], device=self.device),
        )

    def _play(self, prediction: Prediction, batch: _Batch, snap: bool) -> Tensor:
        dry, _ = self.model.strings(self.model.sound(prediction, batch.frames, batch.guitar, snap))
        return convolve(dry, self.model.responses(batch.guitar)).sum(1)[:, : dry.shape[2]]

    def _spectral(self, made: Tensor, batch: _Batch) -> Tensor:
        return multi_scale_loss(made, batch.audio, self.settings.fft_sizes)

    def _losses(self, batch: _Batch, step: int) -> dict[str, Tensor]:
        if step < self.control_from:  # eq. 3
            return {
                "loss": self._spectral(
                    self._play(Prediction(batch.features, []), batch, False), batch
                )
            }
        prediction = self.model.predict(batch.frames, batch.guitar)
        losses = {"features": _feature_loss(prediction, batch.features)}
        if self.settings.system in ("joint", "unified"):  # eq. 16 and 18
            losses["spectral"] = self._spectral(
                self._play(prediction, batch, self.settings.snap_f0), batch
            )
        return {"loss": torch.stack(list(losses.values())).sum(), **losses}

    def validate(self, step: int) -> dict[str, float]:
        """From MIDI to sound for every system; but a decoder in training gets true features."""
        decoder_only = step <= self.control_from and step < self.settings.steps
        rng = np.random.default_rng(0)
        takes = self.material.validation[:_MOST_VALIDATED]
        rows = []
        for _ in range(max(1, _N_EXCERPTS // len(takes))):
            for take in takes:
                batch = self._collate(rng, [take])
                if decoder_only:
                    prediction = Prediction(batch.features, [])
                else:
                    prediction = self.model.predict(batch.frames, batch.guitar)
                made = self._play(prediction, batch, self.settings.snap_f0)
                error = (to_pitch(prediction.features[..., 0]) - batch.frames.pitch).abs()
                right = (error[batch.frames.released_s == 0] < 0.5).float().mean()
                mel_db = mel_distance_db(batch.audio[0], made[0], self.settings.sample_rate_hz)
                rows.append((float(self._spectral(made, batch)), mel_db, float(right)))
        names = ("decoder loss" if decoder_only else "loss", "mel_db", "f0 accuracy")
        return dict(zip(names, np.nanmean(rows, axis=0), strict=True))

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return export_instrument(
            self.model, f"DDSP guitar, {self.settings.system}", self.material.credits
        )


def _feature_loss(prediction: Prediction, features: Tensor) -> Tensor:
    """Eq. 4 to 14. Quiet frames count less, and for F0 so do frames without a pitch."""
    _, loudness, periodicity, _ = features.unbind(-1)
    weights = torch.stack(
        [loudness * periodicity, torch.ones_like(loudness), loudness, loudness], -1
    )
    if not prediction.logits:
        return ((prediction.features - features).square() * weights).sum(-1).mean()
    errors = [
        functional.cross_entropy(
            logits.flatten(0, 2),
            (features[..., index] * (logits.shape[-1] - 1))
            .round()
            .long()
            .clamp(0, logits.shape[-1] - 1)
            .flatten(),
            reduction="none",
        )
        * weights[..., index].flatten()
        for index, logits in enumerate(prediction.logits)
    ]
    return torch.stack(errors).sum(0).mean()
