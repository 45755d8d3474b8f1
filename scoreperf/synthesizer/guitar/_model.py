"""DDSP guitar: four systems as configurations of one design."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.music import Music
from scoreperf.synthesizer._acoustics import pan
from scoreperf.synthesizer._layers import exp_sigmoid
from scoreperf.synthesizer._model import StreamingModel
from scoreperf.synthesizer._precision import full_precision, in_full_precision
from scoreperf.synthesizer.dsp._convolution import Convolution
from scoreperf.synthesizer.dsp._noise import filtered_noise, noise_at
from scoreperf.synthesizer.dsp._oscillators import gliding_partials
from scoreperf.synthesizer.dsp._scales import mel_fraction, pitch_to_hz, triangles
from scoreperf.synthesizer.guitar import _networks as networks
from scoreperf.synthesizer.guitar._fretboard import N_STRINGS, Tablature, to_strings
from scoreperf.synthesizer.guitar._inputs import RELEASE_S, StringFrames, string_frames
from scoreperf.synthesizer.guitar._networks import N_F0_BINS, N_FEATURE_BINS, StringNetwork

SYSTEMS = ("regression", "classification", "joint", "unified")
DB_PER_VELOCITY = 0.35
_WINDOW_S = 8.0
_SKIP_S = 4.0
_CROSSFADE_S = 0.1
_FRAME_RATES_HZ = (3, 4000)  # a window must hold its margins, and fit in memory
_ROOM_S = 0.25
_PLAYED_NOISE = 0.25  # training must also explain the room's hiss and rumble; playing need not
_N_SPECTRUM_POINTS = 24
_NEW_NOTE_SEMITONES = 0.7  # a larger step from frame to frame is no glide
_MARGIN_FRAMES = 4  # the reach of the noise filter
_GOLDEN_CYCLES = 0.381966  # the golden angle, whose multiples spread most evenly
_PITCH_RANGE = (12, 120)
_TOP_OF_BAND = 0.48  # of the sample rate; higher harmonics are left out
_USUAL_VELOCITY = 80  # at which the network's level stands as it is
# These bring an untrained network near a guitar's levels.
_LEVEL_BIAS = -1.2
_NOISE_BIAS = -2.5
_F0_UNIT = 0.02  # of the paper's scale, about a semitone, for each unit of a regressed F0
_PRIOR_BINS = 10  # bins further than this from the written pitch start equally unlikely
_NOISE_LAG_FRAMES = 211  # from string to string, so that their noises are unrelated
_ROOM_FADE_NEPERS = 5
_STRINGS_PAN = (0.3, 0.7)
_ROWS_AT_ONCE = 128  # keeps the oscillators' sines in the cache


@dataclass(frozen=True)
class GuitarConfig:
    """`n_pianos` counts the guitars, one for each source of recordings."""

    system: str = "unified"
    sample_rate_hz: int = 24000
    hop: int = 240
    n_pianos: int = 1
    n_harmonics: int = 64
    n_noise_bands: int = 65
    width: int = 64
    depth: int = 2
    n_pitch_bins: int = 12
    n_velocity_bins: int = 4
    snap_f0: bool = True  # play the MIDI pitch and its bend, not the predicted F0


class Prediction(NamedTuple):
    """What the first network makes of MIDI, for [B, 6, T] frames.

    Attributes:
        features: [..., 4]: F0, loudness, periodicity and centroid, from 0 to 1.
        logits: For each feature that is classified, [..., bins].
        raw: The synthesis parameters, if this network gives them itself.
    """

    features: Tensor
    logits: list[Tensor]
    raw: Tensor | None = None


class Sound(NamedTuple):
    """pitch [B, 6, T], harmonics [B, 6, T, K] and noise [B, 6, T, Q]."""

    pitch: Tensor
    harmonics: Tensor
    noise: Tensor


class Guitar(StreamingModel):
    architecture = "guitar"
    config_type = GuitarConfig
    has_pedals = False

    def __init__(self, config: GuitarConfig) -> None:
        super().__init__(config.sample_rate_hz, config.n_pianos)
        if config.system not in SYSTEMS or config.width % 4:
            raise ValueError(f"system is one of {', '.join(SYSTEMS)}, and width a multiple of 4")
        self.config = config
        self.frame_rate_hz = config.sample_rate_hz / config.hop
        if not _FRAME_RATES_HZ[0] <= self.frame_rate_hz <= _FRAME_RATES_HZ[1]:
            raise ValueError("hop must give {} to {} frames a second".format(*_FRAME_RATES_HZ))
        if config.n_noise_bands < 3:
            raise ValueError("n_noise_bands must be at least 3")
        self._sizes = [1, _N_SPECTRUM_POINTS, config.n_harmonics, config.n_noise_bands]
        self._outputs = {
            "regression": [1, 3],
            "classification": [N_F0_BINS] + [N_FEATURE_BINS] * 3,
            "joint": [N_F0_BINS, 3],
            "unified": [N_F0_BINS, sum(self._sizes)],
        }[config.system]
        n_inputs = config.n_pitch_bins + config.n_velocity_bins + 6
        shape = (config.width, config.depth, config.n_pianos)
        self.control = StringNetwork(n_inputs, sum(self._outputs), *shape, attends=True)
        self.decoder = (
            None
            if config.system == "unified"
            else StringNetwork(4, sum(self._sizes), *shape, attends=False)
        )
        self.rooms = nn.Parameter(
            1e-3 * torch.randn(config.n_pianos, N_STRINGS, round(_ROOM_S * config.sample_rate_hz))
        )

    def predict(self, frames: StringFrames, guitar: Tensor) -> Prediction:
        config = self.config
        written = networks.to_unit(frames.pitch)[..., None]
        inputs = networks.midi_features(frames, config.n_pitch_bins, config.n_velocity_bins)
        f0, *rest = self.control(inputs, guitar).split(self._outputs, -1)
        if config.system == "regression":
            return Prediction(torch.cat([written + _F0_UNIT * f0, rest[0].sigmoid()], -1), [])
        # The written pitch is the best guess, so the network learns only what departs from it.
        bins = torch.arange(N_F0_BINS, device=self.device)
        logits = [f0 - (bins - written * (N_F0_BINS - 1)).abs().clamp(max=_PRIOR_BINS)]
        logits += rest if config.system == "classification" else []
        chosen = [scores.argmax(-1, keepdim=True) / (scores.shape[-1] - 1) for scores in logits]
        if config.system == "unified":
            return Prediction(chosen[0], logits, rest[0])
        return Prediction(
            torch.cat(chosen + ([rest[0].sigmoid()] if config.system == "joint" else []), -1),
            logits,
        )

    def sound(
        self, prediction: Prediction, frames: StringFrames, guitar: Tensor, snap: bool
    ) -> Sound:
        pitch = frames.pitch if snap else networks.to_pitch(prediction.features[..., 0]).detach()
        raw = prediction.raw
        gain = frames.presence
        if raw is None:
            assert self.decoder
            raw = self.decoder(6 * prediction.features - 3, guitar)
        else:
            gain = gain * 10 ** (DB_PER_VELOCITY * (127 * frames.velocity - _USUAL_VELOCITY) / 20)
        level, spectrum, shares, noise = raw.split(self._sizes, -1)
        number = torch.arange(1, shares.shape[-1] + 1, device=self.device)
        frequency_hz = pitch_to_hz(pitch.clamp(*_PITCH_RANGE))[..., None] * number
        place = mel_fraction(frequency_hz, self.sample_rate_hz / 2).clamp(max=0.999) * (
            _N_SPECTRUM_POINTS - 1
        )
        body = spectrum.gather(-1, place.long()).lerp(
            spectrum.gather(-1, place.long() + 1), place.frac()
        )
        shares = exp_sigmoid(0.5 * shares + body - 0.5 * number.log()) * (
            frequency_hz < _TOP_OF_BAND * self.sample_rate_hz
        )
        level = (
            exp_sigmoid(level + _LEVEL_BIAS)
            * gain[..., None]
            / shares.sum(-1, keepdim=True).clamp(min=1e-12)
        )
        return Sound(pitch, level * shares, exp_sigmoid(noise + _NOISE_BIAS) * gain[..., None])

    def strings(
        self, sound: Sound, first_frame: int = 0, phase: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The dry strings [B, 6, T * hop], and the fundamental's phase [B, 6, T] at each frame."""
        hop = self.config.hop
        now = sound.pitch
        then = torch.cat([now[..., 1:], now[..., -1:]], -1)
        is_new = (then - now).abs() > _NEW_NOTE_SEMITONES
        start, stop = (
            pitch_to_hz(p.double().clamp(*_PITCH_RANGE)) / self.sample_rate_hz for p in (now, then)
        )
        start = torch.where(is_new, stop, start)
        advance = hop * (start + stop) / 2
        phase = (advance.cumsum(-1) - advance + (0 if phase is None else phase[..., None])).frac()

        amplitudes = sound.harmonics.flatten(0, 2)
        following = functional.pad(sound.harmonics[:, :, 1:], (0, 0, 0, 1)).flatten(0, 2)
        rows = (amplitudes[:, 0] + following[:, 0]).nonzero()[:, 0]
        rows = rows[start.flatten()[rows].argsort(stable=True)]
        sample, number = (torch.arange(n, device=self.device) for n in (hop, amplitudes.shape[1]))
        cycles = (
            torch.stack([phase, start, (stop - start) / (2 * hop)], -1).flatten(0, 2)[rows].float()
        )
        with full_precision(self.device):
            cycles = (cycles @ torch.stack([sample**0, sample, sample**2]).float()).frac()
        parts = [amplitudes.new_zeros(0, hop)]
        groups = (
            values.split(_ROWS_AT_ONCE)
            for values in (start.flatten()[rows], cycles, amplitudes[rows], following[rows])
        )
        for frequency, fundamental, before, after in zip(*groups, strict=True) if len(rows) else ():
            count = max(1, int(0.5 / frequency[0]))
            # Scattered phases, as equal ones would make a buzz of sharp peaks.
            each = torch.addcmul(
                (_GOLDEN_CYCLES * number[:count, None] ** 2).frac(),
                fundamental[:, None],
                number[:count, None] + 1.0,
            )
            parts.append(gliding_partials(each, before[:, :count], after[:, :count], sample / hop))
        tone = amplitudes.new_zeros(len(amplitudes), hop).index_add(0, rows, torch.cat(parts))
        noises = [
            noise_at(first_frame + _NOISE_LAG_FRAMES * s, now.shape[2], hop, self.device)
            for s in range(N_STRINGS)
        ]
        hiss = filtered_noise(sound.noise.flatten(0, 1), torch.stack(noises).repeat(len(now), 1))
        return (tone.view_as(hiss) + hiss).view(len(now), N_STRINGS, -1), phase

    def responses(self, guitar: Tensor | int) -> Tensor:
        """[..., 6, L]: each string's way to the microphone, direct sound included."""
        fading = torch.linspace(
            0, -_ROOM_FADE_NEPERS, self.rooms.shape[-1], device=self.device
        ).exp()
        return functional.pad((self.rooms[guitar] * fading)[..., 1:], (1, 0), value=1.0)

    @in_full_precision
    def stream(self, music: Music, piano: int, block_s: float) -> Iterator[Tensor]:
        sides = pan(np.linspace(*_STRINGS_PAN, N_STRINGS)).T.astype(np.float32)
        rooms = Convolution(self.responses(piano).cpu().numpy())
        dry = (block.cpu().numpy() for block in self._dry(to_strings(music), piano))
        for block in rooms.joined(map(rooms.of, dry)):
            yield torch.from_numpy(sides @ block)

    def _dry(self, tablature: Tablature, guitar: int) -> Iterator[Tensor]:
        """Blocks [6, N]. The windows' parameters are crossfaded, so that no phase ever jumps."""
        rate_hz = self.frame_rate_hz
        hop = self.config.hop
        margin = _MARGIN_FRAMES
        n_window, n_skip, n_fade = (round(s * rate_hz) for s in (_WINDOW_S, _SKIP_S, _CROSSFADE_S))
        n_lead = (n_window - n_skip) // 2
        which = torch.tensor([guitar], device=self.device)
        n_frames = math.ceil((tablature.notes.release_s.max(initial=0.0) + RELEASE_S) * rate_hz) + 1
        fade = triangles(torch.linspace(0, 1, n_fade, device=self.device), 2)[:, 1:]
        previous = None
        phase = None
        for first in range(0, n_frames, n_skip):
            frames = string_frames(tablature, (first - n_lead) / rate_hz, n_window, rate_hz)
            frames = StringFrames(*(part.to(self.device) for part in frames))
            whole = self.sound(self.predict(frames, which), frames, which, self.config.snap_f0)
            whole = whole._replace(noise=_PLAYED_NOISE * whole.noise)
            sound = Sound(*(part[:, :, n_lead - margin :] for part in whole))
            if previous:
                for new, old in zip(sound, previous, strict=True):
                    old = old[:, :, n_skip:]
                    kept = 2 * margin
                    new[:, :, :kept] = old[:, :, :kept]
                    if new.dim() == 4:
                        new[:, :, kept : kept + n_fade] = old[:, :, kept : kept + n_fade].lerp(
                            new[:, :, kept : kept + n_fade], fade
                        )
            heard = Sound(*(part[:, :, : n_skip + 2 * margin] for part in sound))
            audio, phases = self.strings(heard, first - margin, phase)
            previous = sound
            phase = phases[..., n_skip]
            yield audio[0, :, margin * hop :][:, : min(n_skip, n_frames - first) * hop]
