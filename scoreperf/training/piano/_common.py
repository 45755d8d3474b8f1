"""Settings, playing and validation that the piano recipes share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError
from scoreperf.evaluation._sound import mel_distance_db
from scoreperf.synthesizer._model import SoundModel
from scoreperf.synthesizer.dsp._reverb import convolve
from scoreperf.synthesizer.strikes._dampers import SOFTEST_TONE
from scoreperf.training._recipe import Settings
from scoreperf.training.piano._losses import excerpt_loss, targets, trusted_part
from scoreperf.training.piano._material import Material
from scoreperf.training.piano._takes import Excerpt

ROOM_LEAD_S = 0.4  # played before an excerpt, so that its reverberation has a cause


@dataclass(frozen=True)
class PianoSettings(Settings):
    sample_rate_hz: int = 24000
    excerpt_s: float = 2.0
    pattern: str = ""  # how single notes are named, such as "{note}_{velocity}"
    held_out_keys: tuple[int, ...] = ()  # pitches to validate on, in place of velocities
    held_out_velocities: tuple[int, ...] = ()  # the layers that hold these are validated on too
    one_piano: bool = False
    side_gain: float = 1.0  # above 1, it widens the stereo image of single notes
    validation_excerpts: int = 48

    @property
    def n_samples(self) -> int:
        return round(self.excerpt_s * 25) * self.sample_rate_hz // 25

    def single_notes(self, roots: Sequence[Path]) -> Material:
        material = self.material(roots)
        if material.has_pieces:
            raise ScoreperfError(f"{roots[0]}: this recipe learns from single notes, not pieces")
        return material

    @property
    def softest(self) -> int:
        return 1

    def material(self, roots: Sequence[Path], stereo: bool = False) -> Material:
        if self.n_samples < 2048 or self.sample_rate_hz < 4000:
            raise ScoreperfError(
                "excerpt_s and sample_rate_hz must give 2,048 samples at 4 kHz or more"
            )
        return Material(
            roots,
            self.sample_rate_hz,
            self.pattern,
            self.held_out_keys,
            self.one_piano,
            stereo,
            self.softest,
            self.held_out_velocities,
            self.side_gain,
        )


@dataclass(frozen=True)
class AcousticSettings(PianoSettings):
    """For the pianos whose files say what surrounds their notes; see `Acoustics`."""

    before_they_existed: ClassVar[Mapping[str, Any]] = {"lifelike": False, "hall": "small"}
    lifelike: bool = True
    hall: str = "concert"

    @property
    def softest(self) -> int:
        return SOFTEST_TONE if self.lifelike else 1


def in_rooms(model: SoundModel, dry: Tensor, pianos: Sequence[int]) -> Tensor:
    """[B, N] or [B, C, N] through each example's own room, if the model has rooms."""
    rooms = {piano: room for piano in set(pianos) if (room := model.room(piano)) is not None}
    if not rooms:
        return dry
    responses = [rooms[piano] for piano in (pianos if len(rooms) > 1 else pianos[:1])]
    room = torch.stack(responses)
    return convolve(dry, room if dry.ndim == 2 else room[:, None])[..., : dry.shape[-1]]


def validate_piano(
    material: Material,
    settings: PianoSettings,
    play: Callable[[list[Excerpt]], Tensor],
    from_onset: bool = False,
) -> dict[str, float]:
    """The training loss, and the mel distance of `scoreperf evaluate`, on held-out excerpts."""
    rng = np.random.default_rng(0)
    rate_hz = settings.sample_rate_hz
    losses = []
    distances_db = []
    for _ in range(max(1, settings.validation_excerpts // 4)):
        excerpts = material.excerpts(
            rng, 4, settings.n_samples, validation=True, from_onset=from_onset
        )
        made = play(excerpts)
        real, level = targets(excerpts, made.device)
        losses.append(float(excerpt_loss(made, excerpts, rate_hz)))
        made = trusted_part(made, excerpts)
        if made.ndim == 3:
            made = made.mean(1)
            real = real.mean(1)
        loud = real.std(1) > 0.1 * level  # a note's faint tail says little at its own gain
        distances_db += [
            mel_distance_db(a, b, rate_hz) for a, b in zip(real[loud], made[loud], strict=True)
        ]
    return {"loss": float(np.mean(losses)), "mel_db": float(np.mean(distances_db or [np.nan]))}
