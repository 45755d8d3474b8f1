"""The sample-based piano: the user's recordings, and small networks that change their touch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import soxr
import torch
from torch import Tensor, nn

from scoreperf.music import Music
from scoreperf.music._keyboard import on_keyboard
from scoreperf.music._types import LOWEST_KEY
from scoreperf.synthesizer._acoustics import Acoustics, pan
from scoreperf.synthesizer._model import StreamingModel
from scoreperf.synthesizer.dsp._arrays import like
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.sampled._network import VelocityNetwork
from scoreperf.synthesizer.strikes._dampers import FIRST_UNDAMPED_PITCH, Strikes, typical_damping
from scoreperf.synthesizer.strikes._hardness import voiced_velocity

_PIECE_SAMPLES = 2**14  # notes are rendered and cached in pieces, since most are short
_CACHED_PIECES = 2048
_GAIN_STEP = 64  # samples between the points of a damper's envelope


@dataclass(frozen=True)
class SampledConfig(Acoustics):
    """One entry of `pitches`, `velocities` and `lengths` for each recording."""

    pitches: list[int]
    velocities: list[int]
    lengths: list[int]
    sample_rate_hz: int = 24000
    block: str = "s6"
    for_each_key: bool = True


class SampledPiano(StreamingModel):
    architecture = "sampled"
    config_type = SampledConfig
    samples: Tensor

    def __init__(self, config: SampledConfig) -> None:
        super().__init__(config.sample_rate_hz)
        if not 0 < len(set(config.pitches)) == len(config.pitches) == len(config.lengths):
            raise ValueError("pitches and lengths need one entry for each recorded key")
        if len(config.velocities) != len(config.pitches):
            raise ValueError("velocities needs one entry for each recorded key")
        self.config = config
        n_networks = len(config.pitches) if config.for_each_key else 1
        self.networks = nn.ModuleList(VelocityNetwork(config.block) for _ in range(n_networks))
        self.register_buffer("samples", torch.zeros(sum(config.lengths), dtype=torch.float16))

    def nearest(self, pitch: int) -> int:
        return int(np.abs(np.array(self.config.pitches) - pitch).argmin())

    def recording(self, pitch: int) -> Tensor:
        """[T]: the nearest key's recording, resampled to this pitch."""
        index = self.nearest(pitch)
        recorded = self.samples.split(self.config.lengths)[index].float()
        if semitones := pitch - self.config.pitches[index]:
            moved = soxr.resample(recorded.cpu().numpy(), 2 ** (semitones / 12), 1.0)
            return torch.from_numpy(moved).to(self.device)
        return recorded

    def network(self, pitch: int) -> VelocityNetwork:
        network = self.networks[self.nearest(pitch) if self.config.for_each_key else 0]
        assert isinstance(network, VelocityNetwork)
        return network

    def note(self, features: Tensor, pitch: int, velocity: float) -> Tensor:
        """[T] from features [width, T] of this key's recording."""
        change = (velocity - self.config.velocities[self.nearest(pitch)]) / 127
        place = 0.0 if self.config.for_each_key else (pitch - 64) / 32
        return self.network(pitch)(features, change, place)

    def stream(self, music: Music, piano: int, block_s: float) -> Iterator[Tensor]:
        rate_hz = self.sample_rate_hz
        damping = typical_damping()
        strikes = Strikes.of(on_keyboard(music), music.pedals, damping, self.config.lifelike)
        damping[FIRST_UNDAMPED_PITCH - LOWEST_KEY :] = 0

        @lru_cache(maxsize=N_KEYS)
        def features(pitch: int) -> Tensor:
            return self.network(pitch).features(self.recording(pitch)).half()

        @lru_cache(maxsize=_CACHED_PIECES)
        def piece(pitch: int, velocity: int, index: int) -> Tensor:
            part = features(pitch)[:, index * _PIECE_SAMPLES :][:, :_PIECE_SAMPLES]
            return self.note(part.float(), pitch, velocity)

        tones = voiced_velocity(strikes.velocity, self.hardness)

        def same_loudness(pitch: int, velocity: int, tone: int) -> float:
            """The gain of a note that takes another velocity's tone."""
            if tone == velocity:
                return 1.0
            return float(piece(pitch, velocity, 0).norm() / (piece(pitch, tone, 0).norm() + 1e-12))

        total = math.ceil(strikes.end_s.max(initial=0.0) * rate_hz) + 1
        step = max(1, round(block_s * rate_hz))
        for start in range(0, total, step):
            block = torch.zeros(2, min(step, total - start), device=self.device)
            for strike in strikes.sounding(start / rate_hz, (start + step) / rate_hz).tolist():
                key = int(strikes.key[strike])
                onset = round(strikes.onset_s[strike] * rate_hz)
                pitch = key + LOWEST_KEY
                velocity = round(127 * strikes.velocity[strike])
                tone = round(127 * tones[strike])
                end = min(round(strikes.end_s[strike] * rate_hz), start + block.shape[1])
                low = max(start - onset, 0)
                high = min(end - onset, features(pitch).shape[1])
                if high > low:
                    indices = range(low // _PIECE_SAMPLES, (high - 1) // _PIECE_SAMPLES + 1)
                    held = torch.cat([piece(pitch, tone, index) for index in indices])
                    held = held[low % _PIECE_SAMPLES :][: high - low]
                    held *= same_loudness(pitch, velocity, tone)
                    gain = _damper_gain(
                        strikes, strike, damping[key], onset + low, len(held), rate_hz
                    )
                    sides = like(held, pan(np.array(key / (N_KEYS - 1))))
                    block[:, onset + low - start :][:, : len(held)].addr_(
                        sides, held * gain.to(held)
                    )
            yield block


def _damper_gain(
    strikes: Strikes, strike: int, damping: float, first: int, n_samples: int, rate_hz: int
) -> Tensor:
    """[n_samples] from sample `first` of the piece."""
    point = np.arange(first // _GAIN_STEP, (first + n_samples) // _GAIN_STEP + 2)
    time_s = point * _GAIN_STEP / rate_hz
    which = np.full(len(point), strike)
    gain = np.exp(strikes.log_fade(which, time_s) - damping * strikes.damped_s(which, time_s))
    ends = torch.from_numpy(gain).float()[:, None]
    ramps = ends[:-1].lerp(ends[1:], torch.arange(_GAIN_STEP) / _GAIN_STEP)
    return ramps.flatten()[first % _GAIN_STEP :][:n_samples]
