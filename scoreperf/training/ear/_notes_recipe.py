"""`scoreperf train ear`: the ear's first stage, for any piano in any room."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf._model_file import ModelCard
from scoreperf.music._types import LOWEST_KEY
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Player, Recipe, cosine_schedule
from scoreperf.training.ear._agreement import pair_up
from scoreperf.training.ear._clips import Clip, Clips, ClipsSettings
from scoreperf.training.ear._pianos import Strikes
from scoreperf.transcription._ear import Ear, EarConfig, load_ear
from scoreperf.transcription._notes import VELOCITY_UNIT
from scoreperf.transcription._spectra import FRAME_RATE_HZ, N_KEYS, at_unit_level

_RECORDED_SHARE = 0.15
_LEVEL_DB = 4.0  # a few seconds stray this far from the level of a longer passage
_ONSET_WEIGHT = 2.0


@dataclass(frozen=True)
class EarSettings(ClipsSettings):
    steps: int = 11000
    batch_size: int = 6
    learning_rate: float = 4e-3
    validate_every: int = 500
    width: int = 32  # counts only without `init`


class EarRecipe(Recipe[EarSettings]):
    settings_type = EarSettings
    exports_last = True  # a few recorded pieces are too coarse a measure to choose by

    def __init__(self, settings: EarSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        self.credits = Credits()
        self.ear = Ear(EarConfig(settings.width))
        if settings.init:
            self.ear, card = load_ear(settings.init)
            self.credits.inherit(card)
            # A second stage knows only the first that it learned beside.
            self.ear.review, self.ear.config = None, replace(self.ear.config, has_review=False)
        self.ear.to(device).train()
        self.clips = Clips(self, settings, self.credits)

    def players(self) -> list[Player]:
        rate = cosine_schedule(self.settings.learning_rate, self.settings.steps)
        return [Player("ear", self.ear, self._losses, rate, (0.9, 0.99), weight_decay=0.01)]

    def batch(self, rng: np.random.Generator, step: int) -> list[Clip]:
        size = self.settings.batch_size
        return [self.clips.for_training(rng, _RECORDED_SHARE) for _ in range(size)]

    def _audio(self, clips: list[Clip]) -> Tensor:
        return torch.from_numpy(np.stack([clip.audio for clip in clips])).to(self.device)

    def _losses(self, clips: list[Clip], step: int) -> dict[str, Tensor]:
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
        rng = np.random.default_rng(0)
        clips = [self.clips.for_validation(rng) for _ in range(self.settings.validation_clips)]
        n_found = n_notes = 0
        for clip, heard in zip(clips, self.ear(self._audio(clips)), strict=True):
            real = clip.strikes
            n_found += len(pair_up(Strikes.heard(heard), real)[0])
            n_notes += len(heard.pitch) + (real.onset_s >= 0).sum()
        f1 = 2 * n_found / max(n_notes, 1)
        return {"loss": float(self._losses(clips, step)["loss"]), "onset_f1": f1}

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return ear_card(self.ear, self.credits), self.ear.state_dict()


def ear_card(ear: Ear, credits: Credits) -> ModelCard:
    summary = "Hears the notes in a piano recording"
    config = asdict(ear.config)
    return ModelCard("ear", Ear.architecture, config, summary, credits.data, credits.licence)
