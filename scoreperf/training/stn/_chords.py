"""`scoreperf train stn-chords`: adds chord coupling to a sines-transient-noise piano."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf._audio_reader import AUDIO_SUFFIXES
from scoreperf._errors import ScoreperfError
from scoreperf._model_file import ModelCard
from scoreperf.datasets._audio import AudioFile
from scoreperf.datasets._files import each_readable, files_under, report_passed_over, shuffled
from scoreperf.evaluation._sound import mel_distance_db, spectral_distance
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer.dsp._spectra import multi_scale_loss
from scoreperf.synthesizer.stn._coupling import ChordCoupling
from scoreperf.synthesizer.stn._formulas import COUPLED_S
from scoreperf.synthesizer.stn._model import StnPiano
from scoreperf.training._credit import Credits
from scoreperf.training._instrument import export_instrument
from scoreperf.training._recipe import Player, Recipe, Settings, cosine_schedule

_NAME = re.compile(r"(\d+)_v(\d+)_chord")
_PAIRS = "pairs like 60_v80_chord and 60_v80_sum_of_notes"
_SIZES = (256, 512, 1024)


@dataclass(frozen=True)
class ChordSettings(Settings):
    init: str = "stn"
    steps: int = 100
    batch_size: int = 2
    learning_rate: float = 3e-3
    intervals: tuple[int, ...] = (0, 3, 7)  # semitones above the root in each file's name
    n_folds: int = 5
    fold: int = 0  # the chords that are left out


class _Chord(NamedTuple):
    summed: Tensor
    real: Tensor
    pitches: Tensor
    velocity: Tensor


def _sum_of_notes(chord: Path) -> Path:
    return chord.with_stem(chord.stem.replace("chord", "sum_of_notes"))


class ChordRecipe(Recipe[ChordSettings]):
    """Learns from pairs ROOT_vVELOCITY_chord and ROOT_vVELOCITY_sum_of_notes."""

    settings_type = ChordSettings

    def __init__(self, settings: ChordSettings, device: torch.device) -> None:
        super().__init__(settings, device)
        if not settings.init:
            raise ScoreperfError("this recipe needs --init, the piano whose chords are coupled")
        model, card = load_sound_model(settings.init)
        if not isinstance(model, StnPiano):
            raise ScoreperfError(f"{settings.init}: is not a sines-transient-noise piano")
        if len(settings.intervals) != 3 or not 0 <= settings.fold < settings.n_folds:
            raise ScoreperfError("intervals takes three values, and fold lies below n_folds")
        self.coupling = model.coupling = model.coupling or ChordCoupling(model.sample_rate_hz)
        model.config = replace(model.config, couples_chords=True)
        self.model = model.to(device)
        self.credits = Credits()
        self.credits.inherit(card)
        chords: dict[str, list[_Chord]] = {}  # those of one name stay in one fold
        for root in self.paths("recordings"):
            self.credits.add_folder(root)
            paths = [p for p in files_under(root, AUDIO_SUFFIXES) if _NAME.fullmatch(p.stem)]
            used = [*paths, *map(_sum_of_notes, paths)]
            report_passed_over(root, used, _PAIRS)
            for name, chord in each_readable(paths, self._load, root):
                chords.setdefault(name, []).append(chord)
        left_out = shuffled(chords)[settings.fold :: settings.n_folds]
        self.held_out = [chord for name in left_out for chord in chords.pop(name)]
        self.chords = [chord for namesakes in chords.values() for chord in namesakes]
        if not self.chords or not self.held_out:
            raise ScoreperfError(f"{root}: holds too few {_PAIRS}")

    def _load(self, path: Path) -> tuple[str, _Chord]:
        rate_hz = self.model.sample_rate_hz
        root, velocity = map(float, _NAME.findall(path.stem)[0])
        summed, real = (
            torch.from_numpy(AudioFile.open(p).mono(0.0, round(COUPLED_S * rate_hz), rate_hz))
            for p in (_sum_of_notes(path), path)
        )
        gain = 0.05 / (summed.std() + 1e-9)
        pitches = root + torch.tensor(self.settings.intervals)
        parts = (summed * gain, real * gain, pitches, torch.tensor(velocity))
        return path.stem, _Chord(*(part.to(self.device) for part in parts))

    def players(self) -> list[Player]:
        rate = cosine_schedule(self.settings.learning_rate, self.settings.steps)
        return [Player("coupling", self.coupling, self._losses, rate)]

    def batch(self, rng: np.random.Generator, step: int) -> list[_Chord]:
        return [
            self.chords[i] for i in rng.integers(len(self.chords), size=self.settings.batch_size)
        ]

    def _play(self, chords: list[_Chord]) -> tuple[Tensor, Tensor, Tensor]:
        summed, real, pitches, velocity = map(torch.stack, zip(*chords, strict=True))
        return summed, summed + self.coupling(summed, pitches, velocity), real

    def _losses(self, chords: list[_Chord], step: int) -> dict[str, Tensor]:
        _, made, real = self._play(chords)
        return {
            "loss": multi_scale_loss(made, real, _SIZES) + (made.std(1) - real.std(1)).abs().mean()
        }

    def validate(self, step: int) -> dict[str, float]:
        summed, coupled, real = self._play(self.held_out)
        figures = {"loss": float(self._losses(self.held_out, step)["loss"])}
        for name, made in (("sum", summed), ("coupled", coupled)):
            pairs = list(zip(real, made, strict=True))
            rate_hz = self.model.sample_rate_hz
            figures[f"{name} mel_db"] = float(
                np.mean([mel_distance_db(*p, rate_hz) for p in pairs])
            )
            figures[f"{name} spectral"] = float(np.mean([spectral_distance(*p) for p in pairs]))
        return figures

    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        return export_instrument(
            self.model, "A sines-transient-noise piano with chord coupling", self.credits
        )
