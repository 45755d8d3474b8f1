"""The base of pianos that give each strike's envelopes at once, on a clock of its own."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.music import Music, Notes, Pedals
from scoreperf.music._keyboard import on_keyboard
from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer._model import SoundModel
from scoreperf.synthesizer._parallel import in_order, side_by_side
from scoreperf.synthesizer.dsp._oscillators import border_table
from scoreperf.synthesizer.dsp._scales import smooth_step, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ
from scoreperf.synthesizer.strikes._dampers import HAS_DAMPER, Strikes, typical_damping
from scoreperf.synthesizer.strikes._plan import Window
from scoreperf.synthesizer.strikes._render import noise_loop, render
from scoreperf.synthesizer.strikes._voice import Lines, Voice, line_levels, noise_levels

TOP_OF_BAND = 0.48  # of the sample rate; higher partials are left out
_N_DAMPER_POINTS = 6
_INAUDIBLE = 5e-6  # an amplitude after the output gain


class Envelopes(NamedTuple):
    """How N strikes sound while their keys are held, at J knots in time.

    Attributes:
        partials: [N, J, K], natural logarithms of amplitudes.
        noise: [N, J, Q], natural logarithms of the bands' RMS.
        transient: [N, L], samples to add at the onset.
    """

    partials: Tensor
    noise: Tensor
    transient: Tensor | None = None


class StrikeModel(SoundModel):
    """Subclasses give frequencies and held envelopes; dampers, pedals and streaming are shared."""

    longest_rise_s = 0.0025

    def __init__(self, sample_rate_hz: int, n_pianos: int) -> None:
        super().__init__(sample_rate_hz, n_pianos)
        if sample_rate_hz % (4 * FRAME_RATE_HZ) or not 4000 <= sample_rate_hz <= 96000:
            raise ValueError("the sample rate must be a multiple of 400 Hz, from 4 to 96 kHz")
        self.hop = sample_rate_hz // FRAME_RATE_HZ
        self.damper = nn.Parameter(torch.zeros(n_pianos, _N_DAMPER_POINTS))
        self._lines: dict[tuple[int, torch.device], Lines] = {}
        self._frequencies_hz: Tensor | None = None

    @abstractmethod
    def frequencies_hz(self) -> Tensor:
        """[pianos, 88, K], in float64."""

    @abstractmethod
    def envelopes(self, piano: Tensor, key: Tensor, velocity: Tensor) -> Envelopes:
        """For strikes [N], with keys from 0 to 87 and velocities from 0 to 1."""

    def steady_frequencies_hz(self) -> Tensor:
        """`frequencies_hz`, computed at the first note and kept until `retuned`."""
        if self._frequencies_hz is None or self._frequencies_hz.device != self.device:
            self._frequencies_hz = self.frequencies_hz().detach()
        return self._frequencies_hz

    def retuned(self) -> None:
        self._frequencies_hz, self._lines = None, {}

    def voices(self, string: Ints, velocity: Floats) -> tuple[list[Voice], Floats]:
        """The voices of the strings that strikes [N] use, and each strike's touch in its voice.

        Args:
            string: Piano * 88 + key, rising.
        """
        sounds, which = np.unique(np.column_stack([string, velocity]), axis=0, return_inverse=True)
        number, touch = torch.from_numpy(sounds).to(self.device).unbind(1)
        envelopes = self.envelopes(number.long() // N_KEYS, number.long() % N_KEYS, touch.float())
        strings, first, counts = np.unique(sounds[:, 0], return_index=True, return_counts=True)
        partials, noises, transients = (
            [None] * len(strings) if part is None else part.float().split(counts.tolist())
            for part in envelopes
        )
        dampings = self.key_damping().flatten()[strings.astype(np.int64)].unbind()
        inaudible = float(_INAUDIBLE / self.output_gain)
        voices = []
        for own, held, noise, transient, damping in zip(
            strings.astype(int).tolist(), partials, noises, transients, dampings, strict=True
        ):
            assert held is not None and noise is not None
            lines = self._lines_of(own)
            [frequency_hz], has_damper = lines.frequency_hz, HAS_DAMPER[own % N_KEYS].item()
            voice = Voice(
                lines,
                line_levels(held[..., : len(frequency_hz)], frequency_hz, damping * has_damper),
                noise_levels(noise[:, :, None], damping, self.sample_rate_hz),
                n_knots=held.shape[1],
                transients=transient,
                inaudible=inaudible,
            )
            voices.append(voice)
        return voices, (which.ravel() - first[np.searchsorted(strings, string)]).astype(float)

    def preparations(self, strings: list[int]) -> list[Callable[[], object]]:
        """Jobs that make what playing these strings will need, before blocks compete for it."""
        return [partial(noise_loop, self)]

    def rise(self, string: Tensor, age_s: Tensor) -> Tensor:
        """The gain [R, T] of strings [R] at ages [R, T]; it is 1 from `longest_rise_s` on."""
        return smooth_step(age_s / self.longest_rise_s)

    def _lines_of(self, string: int) -> Lines:
        if (string, self.device) not in self._lines:
            frequency_hz = self.steady_frequencies_hz().flatten(0, 1)[string]
            in_band = frequency_hz < TOP_OF_BAND * self.sample_rate_hz
            frequency_hz = frequency_hz[: max(1, int(in_band.sum()))]
            # Scattered phases, as equal ones would add up to a click.
            phase = np.random.default_rng(string % N_KEYS).random(len(frequency_hz))
            self._lines[string, self.device] = Lines(
                frequency_hz[None],
                [border_table(frequency_hz / self.sample_rate_hz, self.hop).unbind()],
                torch.from_numpy(phase).to(self.device),
            )
        return self._lines[string, self.device]

    def key_damping(self) -> Tensor:
        """[pianos, 88], nepers a second under a resting damper."""
        key = torch.arange(N_KEYS, device=self.device)
        typical = torch.from_numpy(typical_damping())
        learned = (self.damper[:, None] * triangles(key / (N_KEYS - 1), _N_DAMPER_POINTS)).sum(-1)
        return typical.to(learned) * learned.exp()

    def strikes(self, notes: Notes, pedals: Pedals, piano: int) -> Strikes:
        damping = self.key_damping()[piano].detach().cpu().double().numpy()
        return Strikes.of(notes, pedals, damping, self.acoustics.lifelike)

    def stream(self, music: Music, piano: int, block_s: float) -> Iterator[Tensor]:
        return self.excerpt(music, piano, block_s, 0, None)

    def excerpt(
        self, music: Music, piano: int, block_s: float, first: int, stop: int | None
    ) -> Iterator[Tensor]:
        strikes = self.strikes(on_keyboard(music), music.pedals, piano)
        n_frames = math.ceil(strikes.end_s.max(initial=0.0) * FRAME_RATE_HZ) + 1
        if stop is not None:
            n_frames = min(n_frames, math.ceil(stop / self.hop))
        step = max(1, round(block_s * FRAME_RATE_HZ))
        sounding = strikes.sounding(
            (first // self.hop - 1) / FRAME_RATE_HZ, n_frames / FRAME_RATE_HZ
        )
        side_by_side(self.preparations(np.unique(piano * N_KEYS + strikes.key[sounding]).tolist()))

        def block(frame: int) -> Tensor:
            window = Window(strikes, piano, frame)
            return render(self, [window], min(step, n_frames - frame), stereo=True)[0]

        return in_order(block, range(first // self.hop, n_frames, step))
