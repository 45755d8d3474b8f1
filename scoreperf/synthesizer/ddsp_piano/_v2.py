"""DDSP-Piano v2 as published (thesis 4.2), and its small variant for 8 kHz."""

from dataclasses import dataclass

import torch
from einops import rearrange, repeat
from torch import Tensor, nn
from torch.nn.functional import leaky_relu, pad

from scoreperf.bridges import Conditioning
from scoreperf.bridges._frames import N_PEDALS
from scoreperf.music._types import LOWEST_KEY
from scoreperf.synthesizer._layers import PianoFilm, Tuning, dense_blocks, exp_sigmoid
from scoreperf.synthesizer.ddsp_piano._frame import (
    N_VOICES,
    FrameConfig,
    FrameControls,
    FramePiano,
    Memory,
    first_voices,
    frames_by_string,
    total_noise,
)
from scoreperf.synthesizer.ddsp_piano._norm import SequenceNorm
from scoreperf.synthesizer.dsp._numpy_layers import LEAK
from scoreperf.synthesizer.dsp._reverb import FeedbackDelayNetwork
from scoreperf.synthesizer.dsp._tuning import N_KEYS

_CONTEXT_SIZE = 32
# These bring an untrained network near a piano's levels.
_LEVEL_BIAS = -1.5
_NOISE_BIAS = -2.5
_SPECTRUM_SLOPE = 0.7  # a falling spectrum to start from, over the log of a partial's number
# These bring the inputs' spreads near 1.
_MIDDLE_PITCH = 64
_PITCH_UNIT = 20
_VELOCITY_GAIN = 6
_GOLDEN_CYCLES = 0.381966  # the golden angle: equal phases would add up to a click


@dataclass(frozen=True)
class V2Config(FrameConfig):
    sample_rate_hz: int = 24000
    hop: int = 96
    n_partials: int = 128
    n_noise_bands: int = 96
    room_s: float = 2.0
    small: bool = False  # the layers of the 8 kHz variant


class _Context(nn.Module):
    def __init__(self, n_pianos: int) -> None:
        super().__init__()
        self.notes = dense_blocks(2 * N_VOICES, 32, 2)
        self.pedals = dense_blocks(N_PEDALS, 16, 2)
        self.both = nn.Linear(48, 64)
        self.gru = nn.GRU(64, 64, batch_first=True)
        self.after = dense_blocks(64, 64, 1)
        self.film = PianoFilm(n_pianos, 64)
        self.out = dense_blocks(64, _CONTEXT_SIZE, 2)

    def forward(self, inputs: Conditioning, piano: Tensor, memory: Memory) -> Tensor:
        voices = [first_voices(inputs.pitch * inputs.gate / 128), first_voices(inputs.velocity)]
        both = torch.cat([self.notes(torch.cat(voices, -1)), self.pedals(inputs.pedals)], -1)
        hidden, memory.context = self.gru(leaky_relu(self.both(both), LEAK), memory.context)
        return self.out(self.film(self.after(hidden), piano))


class _PedalContext(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.pedals = nn.Linear(N_PEDALS, 32)
        self.gru = nn.GRU(32, 32, batch_first=True)
        self.norm = SequenceNorm(32)
        self.out = nn.Linear(32, _CONTEXT_SIZE)

    def forward(self, inputs: Conditioning, piano: Tensor, memory: Memory) -> Tensor:
        hidden, memory.context = self.gru(
            leaky_relu(self.pedals(inputs.pedals), LEAK), memory.context
        )
        return self.out(self.norm(hidden, memory.of("context")))


class _Voice(nn.Module):
    def __init__(self, n_outputs: int) -> None:
        super().__init__()
        self.pitch = dense_blocks(1, 64, 3)
        self.note = dense_blocks(2, 64, 3)
        self.context = dense_blocks(_CONTEXT_SIZE, 64, 3)
        self.gru = nn.GRU(192, 192, batch_first=True)
        self.after = dense_blocks(384, 64, 3)
        self.out = nn.Linear(64, n_outputs)

    def forward(self, by_voice: Tensor, context: Tensor, memory: Memory) -> Tensor:
        """by_voice [B * V, T, 3], context [B, T, 32]."""
        shared = repeat(
            self.context(context), "b t c -> (b v) t c", v=len(by_voice) // len(context)
        )
        before = torch.cat(
            [self.pitch(by_voice[..., :1]), self.note(by_voice[..., 1:]), shared], -1
        )
        hidden, memory.voices = self.gru(before, memory.voices)
        return self.out(self.after(torch.cat([before, hidden], -1)))


class _SmallVoice(nn.Module):
    def __init__(self, n_outputs: int) -> None:
        super().__init__()
        self.note = nn.Linear(3, 128)
        self.context = nn.Linear(_CONTEXT_SIZE, 128, bias=False)
        self.gru = nn.GRU(128, 128, batch_first=True)
        self.after = nn.Linear(128, 128)
        self.out = nn.Linear(128, n_outputs)
        with torch.no_grad():  # long memories from the start: a note outlasts hundreds of frames
            self.gru.get_parameter("bias_hh_l0")[128:256] = torch.linspace(-1, 5, 128)
            self.context.weight *= 0.2

    def forward(self, by_voice: Tensor, context: Tensor, memory: Memory) -> Tensor:
        shared = repeat(
            self.context(context), "b t c -> (b v) t c", v=len(by_voice) // len(context)
        )
        hidden, memory.voices = self.gru(
            leaky_relu(self.note(by_voice) + shared, LEAK), memory.voices
        )
        return 2 * self.out(leaky_relu(self.after(hidden), LEAK))


class PianoV2(FramePiano):
    architecture = "ddsp-piano-v2"
    config_type = V2Config

    def __init__(self, config: V2Config) -> None:
        super().__init__(config)
        self.whole_piece_norms = ("context",) if config.small else ()
        n_outputs = 1 + config.n_partials + config.n_noise_bands
        self.context_network = _PedalContext() if config.small else _Context(config.n_pianos)
        self.voice_network = (_SmallVoice if config.small else _Voice)(n_outputs)
        self.tuning = Tuning(config.n_pianos)
        self.reverb = FeedbackDelayNetwork(
            config.n_pianos, config.sample_rate_hz, config.room_s, learn_delays=config.small
        )

    def room(self, piano: int) -> Tensor:
        return self.reverb(piano)

    def context(self, inputs: Conditioning, piano: Tensor, memory: Memory) -> Tensor:
        return self.context_network(inputs, piano, memory)

    def raw_controls(self, inputs: Conditioning, context: Tensor, memory: Memory) -> Tensor:
        by_voice = torch.stack(
            [
                (inputs.pitch - _MIDDLE_PITCH) / _PITCH_UNIT,
                inputs.gate,
                _VELOCITY_GAIN * inputs.velocity,
            ],
            -1,
        )
        raw = self.voice_network(rearrange(by_voice, "b t v c -> (b v) t c"), context, memory)
        return rearrange(raw, "(b v) t c -> b t v c", b=len(by_voice))

    def scale(
        self, raw: Tensor, inputs: Conditioning, piano: Tensor, memory: Memory
    ) -> FrameControls:
        level, shares, noise = raw.split([1, self.config.n_partials, self.config.n_noise_bands], -1)
        number = torch.arange(1, shares.shape[-1] + 1, device=self.device)
        shares = exp_sigmoid(shares - _SPECTRUM_SLOPE * number.log())
        if not self.config.small:
            shares = shares * (self._frequencies() < 0.5)[self._strings(inputs.pitch, piano)]
        level = exp_sigmoid(level + _LEVEL_BIAS) * inputs.presence[..., None]
        amplitudes = shares * (level / shares.sum(-1, keepdim=True).clamp(min=1e-12))
        noise = total_noise(exp_sigmoid(noise + _NOISE_BIAS), inputs.presence)
        return FrameControls(inputs.pitch, amplitudes, noise, inputs.pitch)

    def additive(self, controls: FrameControls, piano: Tensor, first_frame: int) -> Tensor:
        n_windows, n_frames, n_voices = controls.pitch.shape
        # One more frame of silence closes the last ramps.
        pitch = pad(controls.pitch, (0, 0, 0, 1))
        amplitudes = pad(controls.amplitudes, (0, 0, 0, 0, 0, 1)).flatten(0, 2)
        string = self._strings(pitch, piano).flatten()
        pitch = pitch.flatten()
        cell = torch.arange(len(pitch) - n_voices, device=self.device)
        same = pitch[cell] == pitch[cell + n_voices]
        # Where a voice changes pitch, the old one fades out as the new one fades in.
        leaving = cell[pitch[cell] > 0]
        arriving = cell[(pitch[cell + n_voices] > 0) & ~same]
        row_string, order = torch.cat([string[leaving], string[arriving + n_voices]]).sort(
            stable=True
        )
        cell = torch.cat([leaving, arriving])[order]
        is_old = order < len(leaving)
        start = amplitudes.index_select(0, cell) * is_old[:, None]
        stop = amplitudes.index_select(0, cell + n_voices) * (same[cell] | ~is_old)[:, None]

        table = self._frequencies()
        frame = cell // n_voices
        sample = (first_frame + frame % (n_frames + 1)) * self.hop
        scatter = torch.arange(table.shape[1], device=self.device).double() ** 2 * _GOLDEN_CYCLES
        phase = torch.addcmul(scatter, table[row_string], sample[:, None].double())
        fade = torch.arange(self.hop, device=self.device) / self.hop
        frames = frames_by_string(table, row_string, phase, start, stop, fade)
        out = frames.new_zeros(n_windows * (n_frames + 1), self.hop).index_add(0, frame, frames)
        return out.view(n_windows, n_frames + 1, self.hop)[:, :-1].flatten(1)

    def _frequencies(self) -> Tensor:
        """[pianos * 88, K] in cycles for each sample, in float64."""
        return self.tuning(self.config.n_partials).flatten(0, 1) / self.sample_rate_hz

    @staticmethod
    def _strings(pitch: Tensor, piano: Tensor) -> Tensor:
        return piano[:, None, None] * N_KEYS + (pitch - LOWEST_KEY).clamp(0, N_KEYS - 1)
