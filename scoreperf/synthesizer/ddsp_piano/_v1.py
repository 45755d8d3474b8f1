"""DDSP-Piano v1 (Renault, Mignot and Roebel 2022), exact enough to play the authors' weights."""

from dataclasses import dataclass

import torch
from einops import rearrange, repeat
from torch import Tensor, nn
from torch.nn.functional import leaky_relu

from scoreperf.bridges import Conditioning
from scoreperf.bridges._frames import N_PEDALS, FrameNotes, continued_from, impulses
from scoreperf.synthesizer._layers import exp_sigmoid
from scoreperf.synthesizer._precision import full_precision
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
from scoreperf.synthesizer.dsp._oscillators import gliding_partials
from scoreperf.synthesizer.dsp._scales import pitch_to_hz
from scoreperf.synthesizer.dsp._tuning import TYPICAL_TUNING, partials_hz

_N_PITCHES = 128
_N_STRINGS = 2
_Z_SIZE = 16
_LOWEST_F0_HZ = 20.0
_NOISE_BIAS = -5.0


@dataclass(frozen=True)
class V1Config(FrameConfig):
    deep_inharmonicity: bool = False  # ablation: a network in place of the two asymptotes
    reduced_context: bool = False  # ablation: the context sees no notes


class _Strings(nn.Module):
    """The inharmonicity model and the detuner: all that the second training phase moves."""

    slopes: Tensor
    offsets: Tensor

    def __init__(self, config: V1Config) -> None:
        super().__init__()
        self.n_partials = config.n_partials
        slopes, offsets = torch.tensor(TYPICAL_TUNING[:4]).view(2, 2).T
        self.register_buffer("slopes", slopes * _N_PITCHES)
        self.register_buffer("offsets", offsets / slopes / _N_PITCHES)
        self.slopes_modifier = nn.Parameter(torch.zeros(2))
        self.offsets_modifier = nn.Parameter(torch.zeros(2))
        self.piano_weight = nn.Parameter(torch.full((1,), 0.1))
        self.piano_stiffness = nn.Parameter(torch.zeros(config.n_pianos))
        self.piano_detune = nn.Parameter(torch.zeros(config.n_pianos))
        self.detuner = nn.Linear(1, _N_STRINGS)
        with torch.no_grad():  # a hair apart, or the two strings would move as one
            self.detuner.weight.zero_()
            self.detuner.bias.copy_(torch.tensor([-0.002, 0.002]))
        self.deep = (
            nn.Sequential(
                nn.Linear(2, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, 1)
            )
            if config.deep_inharmonicity
            else None
        )

    def forward(self) -> Tensor:
        """Frequencies in Hz [pianos, 128 pitches, 2 strings, K]."""
        pitch = torch.arange(_N_PITCHES, device=self.slopes.device)[:, None].float()
        place = pitch / _N_PITCHES
        stiffer = self.piano_stiffness[:, None]
        with full_precision(pitch.device):
            if self.deep:
                inputs = torch.stack(torch.broadcast_tensors(4 * place.T - 2, stiffer), -1)
                stiffness = torch.exp(3 * self.deep(inputs)[..., 0] - 7)
            else:
                slopes = self.slopes + self.slopes_modifier
                treble, bass = (slopes * (place + self.offsets + self.offsets_modifier)).T
                stiffness = treble.exp() + (bass + 10 * self.piano_weight * stiffer).exp()
            detuned = pitch + self.detuner(place).tanh() + self.piano_detune.tanh()[:, None, None]
        return partials_hz(pitch_to_hz(detuned), stiffness[..., None], self.n_partials)

    def departure(self) -> Tensor:
        """How far the asymptotes have moved from where they began (eq. 4.11)."""
        return self.slopes_modifier.abs().sum() + self.offsets_modifier.abs().sum()


class _Networks(nn.Module):
    """All that the first training phase moves."""

    def __init__(self, config: V1Config) -> None:
        super().__init__()
        n_notes = 0 if config.reduced_context else 2 * N_VOICES
        self.z = nn.Embedding(config.n_pianos, _Z_SIZE)
        self.context_in = nn.Linear(n_notes + N_PEDALS + _Z_SIZE, 32)
        self.context_gru = nn.GRU(32, 64, batch_first=True)
        self.context_norm = SequenceNorm(64)
        self.context_out = nn.Linear(64, 32)
        self.voice_in = nn.Linear(35, 128)
        self.voice_gru = nn.GRU(128, 192, batch_first=True)
        self.voice_mid = nn.Linear(192, 192)
        self.voice_norm = SequenceNorm(192)
        self.voice_out = nn.Linear(192, 1 + config.n_partials + config.n_noise_bands)
        n_taps = round(config.room_s * config.sample_rate_hz)
        self.rooms = nn.Parameter(1e-4 * torch.randn(config.n_pianos, n_taps))
        with torch.no_grad():
            # From a flat spectrum, training mutes the partials for good and leaves only noise.
            self.voice_out.weight *= 0.2
            number = torch.arange(1, config.n_partials + 1)
            self.voice_out.bias[0] = -2.0
            self.voice_out.bias[1 : 1 + config.n_partials] = -0.5 * number.log() - 0.08 * number


class PianoV1(FramePiano):
    architecture = "ddsp-piano-v1"
    config_type = V1Config
    published_inputs = True
    whole_piece_norms = ("context", "voices")

    def __init__(self, config: V1Config) -> None:
        super().__init__(config)
        self.networks = _Networks(config)
        self.strings = _Strings(config)

    def room(self, piano: int) -> Tensor:
        taps = self.networks.rooms[piano]
        return torch.cat([taps.new_ones(1), taps[1:]])

    def with_voices(self, notes: FrameNotes, n_spare: int = 0) -> FrameNotes:
        """A key that is struck again while it sounds keeps its voice."""
        first = continued_from(notes)
        while not torch.equal(first, earlier := first.gather(1, first)):
            first = earlier
        run_off = notes.on.scatter_reduce(1, first, notes.off, "amax")
        runs = super().with_voices(notes._replace(off=run_off), n_spare)
        return notes._replace(voice=runs.voice.gather(1, first))

    def conditioning(self, notes: FrameNotes, pedals: Tensor, n_voices: int) -> Conditioning:
        """A velocity shows on every held frame next to an onset, even the note before's."""
        inputs = super().conditioning(notes, pedals, n_voices)
        before = continued_from(notes)
        lasts = notes.velocity * (notes.off > notes.on + 1)
        leaks = notes.velocity.gather(1, before) * (notes.on.gather(1, before) < notes.on - 2)
        velocity = inputs.velocity
        for frame, value in ((notes.on + 1, lasts), (notes.on - 1, leaks)):
            velocity = velocity + impulses(frame, value, notes.voice, pedals.shape[1], n_voices)
        return inputs._replace(velocity=velocity)

    def context(self, inputs: Conditioning, piano: Tensor, memory: Memory) -> Tensor:
        net = self.networks
        parts = [inputs.pedals, repeat(net.z(piano), "b z -> b t z", t=inputs.pedals.shape[1])]
        if not self.config.reduced_context:
            voices = [first_voices(inputs.pitch * inputs.gate), first_voices(inputs.velocity)]
            parts.insert(0, torch.stack(voices, -1).flatten(2))
        hidden = leaky_relu(net.context_in(torch.cat(parts, -1)), LEAK)
        hidden, memory.context = net.context_gru(hidden, memory.context)
        return net.context_out(net.context_norm(hidden, memory.of("context")))

    def raw_controls(self, inputs: Conditioning, context: Tensor, memory: Memory) -> Tensor:
        net = self.networks
        place = inputs.pitch / _N_PITCHES
        by_voice = torch.stack([place, place * inputs.gate, inputs.velocity], -1)
        shared = repeat(context, "b t c -> b t v c", v=place.shape[2])
        hidden = rearrange(torch.cat([by_voice, shared], -1), "b t v c -> (b v) t c")
        hidden, memory.voices = net.voice_gru(leaky_relu(net.voice_in(hidden), LEAK), memory.voices)
        hidden = net.voice_norm(leaky_relu(net.voice_mid(hidden), LEAK), memory.of("voices"))
        return rearrange(net.voice_out(hidden), "(b v) t c -> b t v c", b=len(place))

    def scale(
        self, raw: Tensor, inputs: Conditioning, piano: Tensor, memory: Memory
    ) -> FrameControls:
        level, shares, noise = raw.split([1, self.config.n_partials, self.config.n_noise_bands], -1)
        frequency = self._frequencies()[piano[:, None, None] * _N_PITCHES + inputs.pitch]
        first_string = frequency[..., 0, :].detach()
        shares = exp_sigmoid(shares) * (first_string < 0.5)
        sounding = first_string[..., :1] > _LOWEST_F0_HZ / self.sample_rate_hz
        level = exp_sigmoid(level) * sounding / _N_STRINGS
        amplitudes = level * shares / shares.sum(-1, keepdim=True).clamp(min=1e-12)

        # The oscillators never reset, and glide from one frame's frequency to the next.
        phase, previous = memory.phase or (-self.hop * frequency[:, :1], frequency[:, :1])
        before = torch.cat([previous, frequency[:, :-1]], 1)
        phase = phase + (self.hop * before + (self.hop - 1) / 2 * (frequency - before)).cumsum(1)
        memory.phase = phase[:, -1:].frac(), frequency[:, -1:]
        noise = total_noise(exp_sigmoid(noise + _NOISE_BIAS), inputs.presence)
        return FrameControls(inputs.pitch, amplitudes, noise, phase)

    def additive(self, controls: FrameControls, piano: Tensor, first_frame: int) -> Tensor:
        n_windows, n_frames, n_voices = controls.pitch.shape
        table = self._frequencies()
        hop = self.hop
        following = torch.arange(1, n_frames + 1, device=self.device).clamp(max=n_frames - 1)
        note = piano[:, None, None] * _N_PITCHES + controls.pitch
        now = note.flatten()
        then = note[:, following].flatten()
        start, stop = (
            a.flatten(0, 2) for a in (controls.amplitudes, controls.amplitudes[:, following])
        )
        phase = controls.phase.flatten(0, 2) + 0.25  # cosines
        sample = torch.arange(hop, device=self.device)
        fade = torch.sin(torch.pi * sample / (2 * hop)) ** 2

        steady = ((now == then) & (controls.pitch.flatten() > 0)).nonzero()[:, 0]
        steady = steady[now[steady].argsort(stable=True)]
        gliding = (now != then).nonzero()[:, 0]
        out = start.new_zeros(n_windows * n_frames, hop)
        for frequency, cycles in zip(table.unbind(1), phase.unbind(1), strict=True):
            at = cycles[steady] + frequency[now[steady]]
            frames = frames_by_string(frequency, now[steady], at, start[steady], stop[steady], fade)
            old = frequency[now[gliding], :, None]
            new = frequency[then[gliding], :, None]
            moving = old + (new - old) * sample / hop
            swept = (cycles[gliding, :, None] + moving.cumsum(-1)) * (moving < 0.5)
            glides = gliding_partials(swept, start[gliding], stop[gliding], fade)
            out = out.index_add(
                0, torch.cat([steady, gliding]) // n_voices, torch.cat([frames, glides])
            )
        return out.view(n_windows, -1)

    def _frequencies(self) -> Tensor:
        """[pianos * 128, 2, K] in cycles for each sample, in float64."""
        return self.strings().flatten(0, 1).double() / self.sample_rate_hz
