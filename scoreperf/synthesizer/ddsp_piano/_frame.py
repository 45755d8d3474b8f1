"""What the published pianos share: a context network, a voice network, and frames of voices."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from scoreperf.bridges import Conditioning
from scoreperf.bridges._frames import FrameNotes, assign_voices, to_frames
from scoreperf.bridges._music import between, pedal_frames, sounding_notes
from scoreperf.music import Music
from scoreperf.music._keyboard import on_keyboard
from scoreperf.synthesizer._model import StreamingModel
from scoreperf.synthesizer._precision import in_full_precision
from scoreperf.synthesizer.ddsp_piano._norm import Moments
from scoreperf.synthesizer.dsp._noise import filtered_noise, noise_at
from scoreperf.synthesizer.dsp._oscillators import frame_table, steady_partials
from scoreperf.synthesizer.dsp._tuning import N_KEYS

N_VOICES = 16  # what the context network sees; the voice network takes any number
_WARM_UP_S = 0.5  # networks that start from a zero state thump
_MARGIN_FRAMES = 4  # the reach of the noise filter
_MOST_VOICE_FRAMES = 16_000  # in one block


@dataclass(frozen=True)
class FrameConfig:
    """With the sizes of v1."""

    sample_rate_hz: int = 16000
    hop: int = 64
    n_pianos: int = 1
    n_partials: int = 96
    n_noise_bands: int = 64
    room_s: float = 1.5
    release_s: float = 1.0


@dataclass
class Memory:
    """What the networks carry from one block to the next."""

    context: Tensor | None = None
    voices: Tensor | None = None
    phase: tuple[Tensor, Tensor] | None = None
    moments: dict[str, Moments] = field(default_factory=dict)

    def of(self, norm: str) -> Moments:
        return self.moments.setdefault(norm, Moments())


class FrameControls(NamedTuple):
    """What drives the synthesizers. Time is axis 1 throughout.

    Attributes:
        pitch: [B, T, V], 0 for silence.
        amplitudes: [B, T, V, K].
        noise: [B, T, Q], the filter for all voices together.
        phase: [B, T, V, ...], for a model whose oscillators run on through notes.
    """

    pitch: Tensor
    amplitudes: Tensor
    noise: Tensor
    phase: Tensor


class FramePiano(StreamingModel):
    """A piano whose networks run for every frame of every voice.

    Attributes:
        published_inputs: Whole frames and pedal impulses, as the authors' weights expect.
        whole_piece_norms: Those that normalise over time, in the order in which they apply.
    """

    published_inputs: ClassVar[bool] = False
    whole_piece_norms: tuple[str, ...] = ()

    def __init__(self, config: FrameConfig) -> None:
        super().__init__(config.sample_rate_hz, config.n_pianos)
        if config.n_noise_bands < 3:
            raise ValueError("n_noise_bands must be at least 3")
        self.config = config
        self.hop = config.hop
        self.frame_rate_hz = config.sample_rate_hz / config.hop
        self.release_frames = config.release_s * self.frame_rate_hz + 1

    @abstractmethod
    def context(self, inputs: Conditioning, piano: Tensor, memory: Memory) -> Tensor:
        """[B, T, 32]."""

    @abstractmethod
    def raw_controls(self, inputs: Conditioning, context: Tensor, memory: Memory) -> Tensor:
        """[B, T, V, 1 + K + Q]: amplitude, distribution and noise, before scaling."""

    @abstractmethod
    def scale(
        self, raw: Tensor, inputs: Conditioning, piano: Tensor, memory: Memory
    ) -> FrameControls: ...

    @abstractmethod
    def additive(self, controls: FrameControls, piano: Tensor, first_frame: int) -> Tensor:
        """[B, T * hop]."""

    def with_voices(self, notes: FrameNotes, n_spare: int = 0) -> FrameNotes:
        return notes._replace(voice=assign_voices(notes.on, notes.off, N_VOICES, n_spare))

    def conditioning(self, notes: FrameNotes, pedals: Tensor, n_voices: int) -> Conditioning:
        return to_frames(notes, pedals, n_voices, self.release_frames)

    def controls(self, inputs: Conditioning, piano: Tensor, memory: Memory) -> FrameControls:
        raw = self.raw_controls(inputs, self.context(inputs, piano, memory), memory)
        return self.scale(raw.float(), inputs, piano, memory)

    def sound(self, controls: FrameControls, piano: Tensor, first_frame: int = 0) -> Tensor:
        noise = noise_at(first_frame, controls.pitch.shape[1], self.hop, self.device)
        hiss = filtered_noise(controls.noise, noise.expand(len(piano), -1))
        return self.additive(controls, piano, first_frame) + hiss

    def forward(self, notes: FrameNotes, pedals: Tensor, piano: Tensor) -> Tensor:
        """The dry sound [B, T * hop] of notes [B, N] under pedals [B, T, 4], on 16 voices."""
        notes = self.with_voices(notes)
        inputs = self.conditioning(notes, pedals, N_VOICES)
        return self.sound(self.controls(inputs, piano, Memory()), piano)

    @in_full_precision
    def stream(self, music: Music, piano: int, block_s: float) -> Iterator[Tensor]:
        rate_hz = self.frame_rate_hz
        published = self.published_inputs
        notes = sounding_notes(on_keyboard(music), music.pedals, rate_hz, published)
        notes = self.with_voices(notes, n_spare=2 * N_KEYS)
        n_voices = max([N_VOICES, *(notes.voice[0] + 1).tolist()])
        start = -round(_WARM_UP_S * rate_hz)
        stop = math.ceil(max([0, *notes.off[0].tolist()]) + self.release_frames) + _MARGIN_FRAMES
        step = max(
            4 * _MARGIN_FRAMES, min(round(block_s * rate_hz), _MOST_VOICE_FRAMES // n_voices)
        )
        which = torch.tensor([piano], device=self.device)

        def blocks() -> Iterator[Conditioning]:
            for first in range(start, stop, step):
                n_frames = min(step, stop - first)
                near = between(notes, first, n_frames, self.release_frames)
                pedals = pedal_frames(music.pedals, first, n_frames, rate_hz, published)[None]
                on_device = FrameNotes(*(column.to(self.device) for column in near))
                yield self.conditioning(on_device, pedals.to(self.device), n_voices)

        memory = self._with_statistics(blocks, which)
        held: FrameControls | None = None
        first = start
        for inputs in blocks():
            new = self.controls(inputs, which, memory)
            held = FrameControls(*map(_join, held, new)) if held else new
            done = max(held.pitch.shape[1] - 2 * _MARGIN_FRAMES, 0)
            audio = self.sound(held, which, first)
            low = max(_MARGIN_FRAMES, -first)
            high = _MARGIN_FRAMES + done
            yield audio[:, low * self.hop : high * self.hop].expand(2, -1)
            held = FrameControls(*(part[:, done:] for part in held))
            first = first + done

    def _with_statistics(
        self, blocks: Callable[[], Iterator[Conditioning]], piano: Tensor
    ) -> Memory:
        """Go through the piece once for each norm, so that blocks are normalised as one whole."""
        settled: dict[str, Moments] = {}
        for norm in self.whole_piece_norms:
            memory = Memory(moments=dict(settled))
            for inputs in blocks():
                context = self.context(inputs, piano, memory)
                if norm != "context":
                    self.raw_controls(inputs, context, memory)
            settled[norm] = memory.of(norm)
            settled[norm].is_final = True
        return Memory(moments=settled)


def _join(earlier: Tensor, later: Tensor) -> Tensor:
    return torch.cat([earlier, later], 1)


def first_voices(values: Tensor) -> Tensor:
    """[B, T, 16], whatever the number of voices."""
    return nn.functional.pad(values[..., :N_VOICES], (0, max(N_VOICES - values.shape[-1], 0)))


def total_noise(magnitudes: Tensor, presence: Tensor) -> Tensor:
    """[B, T, V, Q] to [B, T, Q]: independent noises add in power, and idle voices add none."""
    return ((magnitudes * presence[..., None]).square().sum(2) + 1e-20).sqrt()


def frames_by_string(
    frequency: Tensor, string: Tensor, phase: Tensor, start: Tensor, stop: Tensor, fade: Tensor
) -> Tensor:
    """Frames [R, hop] of rows that come in order of string, one matrix product for each string.

    Args:
        frequency: [strings, K] in cycles for each sample; partials at or above 0.5 are left out.
        string: [R], rising.
        phase, start, stop: [R, K].
    """
    strings, counts = string.unique_consecutive(return_counts=True)
    groups = (values.split(counts.tolist()) for values in (phase, start, stop))
    frames = [start.new_zeros(0, len(fade))]
    if len(string):
        for partials, *values in zip(frequency[strings].unbind(), *groups, strict=True):
            audible = int((partials < 0.5).sum())
            table = frame_table(partials[:audible], len(fade), fade)
            frames.append(steady_partials(table, *(v[:, :audible] for v in values)))
    return torch.cat(frames)
