"""`scoreperf train ear`: hear the notes of any piano in any room."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets._audio import Samples
from scoreperf.datasets._files import each_readable
from scoreperf.music import Music, Pedals, read_performance
from scoreperf.music._keyboard import fold_pitch
from scoreperf.music._types import LOWEST_KEY
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, Settings, cosine_schedule
from scoreperf.training.ear._pianos import Pianos, Strikes
from scoreperf.training.ear._rooms import in_a_room, no_piano
from scoreperf.training.ear._samplers import log_uniform
from scoreperf.training.renderer._common import open_corpora, require
from scoreperf.transcription._ear import VELOCITY_UNIT, Ear, EarConfig, load_ear
from scoreperf.transcription._spectra import FRAME_RATE_HZ, N_KEYS, SAMPLE_RATE_HZ, at_unit_level

_RECORDED_SHARE = 0.15
_NO_PIANO_SHARE = 0.05
_LEVEL_DB = 4.0  # a few seconds stray this far from the level of a longer passage
_ONSET_WEIGHT = 2.0
_SAME_ONSET_S = 0.05


@dataclass(frozen=True)
class PianosSettings(Settings):
    models: tuple[str, ...] = ("upright", "piano-8k")  # pianos to learn from besides --recordings
    invented: int = 6


@dataclass(frozen=True)
class EarSettings(PianosSettings):
    steps: int = 11000
    batch_size: int = 6
    learning_rate: float = 4e-3
    validate_every: int = 500
    clip_s: float = 3.0
    width: int = 32  # counts only without `init`
    performances_used: int = 500
    validation_clips: int = 32


class _Clip(NamedTuple):
    audio: Samples
    strikes: Strikes
    is_exact: bool  # a recording piano's times are not, by some 10 ms


class EarRecipe(Recipe[EarSettings]):
    settings_type = EarSettings
    exports_last = True  # a few recorded pieces are too coarse a measure to choose by

    def __init__(self, settings: EarSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        if settings.clip_s < 1 or min(settings.performances_used, settings.validation_clips) < 1:
            raise ScoreperfError(
                "clip_s, performances_used and validation_clips must be at least 1"
            )
        self.credits, rng = Credits(), np.random.default_rng(0)
        self.ear = Ear(EarConfig(settings.width))
        if settings.init:
            self.ear, card = load_ear(settings.init)
            self.credits.inherit(card)
        self.ear.to(device).train()
        corpora = open_corpora(self, "performances", "performance", self.credits)
        paths = [
            p for c in corpora for p, split in c.files("performance").items() if split == "train"
        ]
        paths = [paths[i] for i in rng.permutation(len(paths))[: settings.performances_used]]
        read = each_readable(paths, read_performance, corpora[0].root)
        self.performances = require([music for music in read if len(music.notes)], "performances")
        roots = self.paths("recordings") if settings.recordings else []
        self.pianos = Pianos(roots, settings.models, settings.invented, self.credits)

    def players(self) -> list[Player]:
        rate = cosine_schedule(self.settings.learning_rate, self.settings.steps)
        return [Player("ear", self.ear, self._losses, rate, (0.9, 0.99), weight_decay=0.01)]

    def batch(self, rng: np.random.Generator, step: int) -> list[_Clip]:
        clips, clip_s = [], self.settings.clip_s
        for kind in rng.random(self.settings.batch_size):
            if kind < _NO_PIANO_SHARE:
                audio = in_a_room(rng, no_piano(rng, round(clip_s * SAMPLE_RATE_HZ)), 0.3)
                clips.append(_Clip(audio, Strikes(np.zeros(0, int), *np.zeros((3, 0))), False))
            elif kind > 1 - _RECORDED_SHARE and "train" in self.pianos.pieces:
                clips.append(_Clip(*self.pianos.excerpt(rng, "train", clip_s), False))
            else:
                clips.append(self._sampled(rng))
        return clips

    def _sampled(self, rng: np.random.Generator) -> _Clip:
        music, clip_s = (
            self.performances[int(rng.integers(len(self.performances)))],
            self.settings.clip_s,
        )
        strikes = _varied(rng, music, rng.choice(music.notes.onset_s) - clip_s / 2, clip_s)
        return _Clip(self.pianos.play(rng, strikes, clip_s), strikes, True)

    def _audio(self, clips: list[_Clip]) -> Tensor:
        return torch.from_numpy(np.stack([clip.audio for clip in clips])).to(self.device)

    def _losses(self, clips: list[_Clip], step: int) -> dict[str, Tensor]:
        gain = 10 ** (_LEVEL_DB * torch.randn(len(clips), 1, device=self.device) / 20)
        frames = self.ear.frames(at_unit_level(self._audio(clips)) * gain)
        n_frames = frames.onset.shape[1]
        columns = (
            np.concatenate(column) for column in zip(*(c.strikes for c in clips), strict=True)
        )
        pitch, onset_s, ringing_s, velocity = (torch.from_numpy(c).to(gain) for c in columns)
        counts = torch.tensor([len(c.strikes.pitch) for c in clips], device=self.device)
        clip, key = torch.repeat_interleave(counts), pitch.long() - LOWEST_KEY
        on, off = onset_s * FRAME_RATE_HZ, (onset_s + ringing_s) * FRAME_RATE_HZ

        def on_keys(values: Tensor) -> Tensor:  # [N, T] to [B, T, keys]
            lanes = values.new_zeros(len(clips) * N_KEYS, n_frames)
            lanes.index_add_(0, clip * N_KEYS + key, values.clamp(0, 1))
            return lanes.view(len(clips), N_KEYS, n_frames).mT.clamp(max=1)

        time = torch.arange(n_frames, device=self.device)
        onsets = on_keys(1.5 - (time - on[:, None]).abs())
        sounding = on_keys(torch.minimum(time - on[:, None], off[:, None] - time) + 0.5)
        cross_entropy = functional.binary_cross_entropy_with_logits
        losses = {
            "onset": 60
            * cross_entropy(frames.onset, onsets, pos_weight=gain.new_tensor(_ONSET_WEIGHT)),
            "sounding": 6 * cross_entropy(frames.sounding, sounding),
        }

        inside = (on > 2) & (on < n_frames - 4)
        clip, key, on, velocity = (column[inside] for column in (clip, key, on, velocity))
        frame = (on + 2 * torch.rand_like(on) - 1).round().long()  # wherever the peak may fall
        late, heard = self.ear.strikes(frames, clip, frame, key)
        is_exact = gain.new_tensor([c.is_exact for c in clips])[clip]
        error = heard - velocity / VELOCITY_UNIT
        usual = gain.new_zeros(len(clips)).index_add(0, clip, error) / (
            clip.bincount(minlength=len(clips)).clamp(min=1)
        )
        count = max(len(on), 1)
        timing = functional.smooth_l1_loss(late, on - frame, reduction="none", beta=0.3)
        losses["timing"] = (timing * is_exact).sum() / count
        losses["velocity"] = 2 * ((error - usual[clip]).square() + 0.05).sqrt().sum() / count
        return {"loss": torch.stack(list(losses.values())).sum(), **losses}

    def validate(self, step: int) -> dict[str, float]:
        """On recorded pieces that are held out; without any, on new clips from the samplers."""
        rng, settings = np.random.default_rng(0), self.settings
        clips = [
            _Clip(*self.pianos.excerpt(rng, "validation", settings.clip_s), False)
            if "validation" in self.pianos.pieces
            else self._sampled(rng)
            for _ in range(settings.validation_clips)
        ]
        n_found = n_notes = 0
        for clip, heard in zip(clips, self.ear(self._audio(clips)), strict=True):
            real = clip.strikes
            same = np.abs(heard.onset_s.cpu().numpy()[:, None] - real.onset_s) < _SAME_ONSET_S
            n_found += (same & (heard.pitch.cpu().numpy()[:, None] == real.pitch)).any(0).sum()
            n_notes += len(heard.pitch) + (real.onset_s >= 0).sum()
        f1 = 2 * n_found / max(n_notes, 1)
        return {"loss": float(self._losses(clips, step)["loss"]), "onset_f1": f1}

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        config, credits = asdict(self.ear.config), self.credits
        summary = "Hears the notes in a piano recording"
        card = ModelCard("ear", Ear.architecture, config, summary, credits.data, credits.licence)
        return card, self.ear.state_dict()


def _varied(rng: np.random.Generator, music: Music, start_s: float, length_s: float) -> Strikes:
    """A stretch under a touch that no musical sense could guess, so that it must be heard."""
    onset_s = music.notes.onset_s
    notes = music.notes[(onset_s > start_s - 2.5) & (onset_s < start_s + length_s + 0.1)]
    count, is_dry = len(notes), rng.random() < 0.35
    velocity = 64 + rng.uniform(0.2, 1.2) * (notes.velocity - 64.0)
    notes = notes.with_values(
        onset_s=(notes.onset_s + rng.normal(0, rng.uniform(0, 0.025), count)).clip(0),
        duration_s=0.03 + notes.duration_s * log_uniform(rng, 0.35 if is_dry else 0.7, 1.3),
        pitch=fold_pitch(notes.pitch + rng.integers(-5, 6)),
        velocity=(velocity + rng.normal(0, rng.uniform(2, 12), count)).clip(15, 125),
    )
    played = replace(music, notes=notes, pedals=Pedals.of() if is_dry else music.pedals)
    return Strikes.of(played).stretch(start_s, length_s)
