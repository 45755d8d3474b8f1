"""The base of pianos that give each strike's envelopes at once, on a clock of its own."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.music._keyboard import on_keyboard
from scoreperf.music._types import LOWEST_KEY, Music, Notes, Pedals
from scoreperf.synthesizer._model import SoundModel
from scoreperf.synthesizer._parallel import in_order
from scoreperf.synthesizer.dsp._oscillators import frame_table
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ
from scoreperf.synthesizer.strikes._dampers import (
    FIRST_UNDAMPED_PITCH,
    Strikes,
    typical_damping,
)
from scoreperf.synthesizer.strikes._render import Window, render

TOP_OF_BAND = 0.48  # of the sample rate; higher partials are left out
_N_DAMPER_POINTS = 6
_DAMPING_DOUBLES_HZ = 4000.0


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


class String(NamedTuple):
    """What does not change about one key: its K audible partials."""

    frequency: Tensor  # [K], cycles for each sample, float64
    phase: Tensor  # [K], cycles at the onset
    table: Tensor  # [4, K, hop]


class StrikeModel(SoundModel):
    """Subclasses give frequencies and held envelopes; dampers, pedals and streaming are shared."""

    def __init__(self, sample_rate_hz: int, n_pianos: int) -> None:
        super().__init__(sample_rate_hz, n_pianos)
        if sample_rate_hz % (4 * FRAME_RATE_HZ) or not 4000 <= sample_rate_hz <= 96000:
            raise ValueError("the sample rate must be a multiple of 400 Hz, from 4 to 96 kHz")
        self.hop = sample_rate_hz // FRAME_RATE_HZ
        self.damper = nn.Parameter(torch.zeros(n_pianos, _N_DAMPER_POINTS))
        self._strings: dict[tuple[int, int, torch.device], String] = {}
        self._frequencies_hz: Tensor | None = None

    @abstractmethod
    def frequencies_hz(self) -> Tensor:
        """[pianos, 88, K], rising along K, in float64."""

    @abstractmethod
    def envelopes(self, piano: Tensor, key: Tensor, velocity: Tensor) -> Envelopes:
        """For strikes [N], with keys from 0 to 87 and velocities from 0 to 1."""

    def steady_frequencies_hz(self) -> Tensor:
        """`frequencies_hz`, computed at the first note: tune a model before it plays."""
        if self._frequencies_hz is None or self._frequencies_hz.device != self.device:
            self._frequencies_hz = self.frequencies_hz().detach()
        return self._frequencies_hz

    def string(self, piano: int, key: int) -> String:
        if (piano, key, self.device) not in self._strings:
            frequency = self.steady_frequencies_hz()[piano, key] / self.sample_rate_hz
            frequency = frequency[: max(1, int((frequency < TOP_OF_BAND).sum()))]
            # Scattered phases, as equal ones would add up to a click.
            phase = torch.from_numpy(np.random.default_rng(key).random(len(frequency)))
            string = String(frequency, phase.to(self.device), frame_table(frequency, self.hop))
            self._strings[piano, key, self.device] = string
        return self._strings[piano, key, self.device]

    def key_damping(self) -> Tensor:
        """[pianos, 88], nepers a second under a resting damper."""
        key = torch.arange(N_KEYS, device=self.device)
        typical = torch.from_numpy(typical_damping())
        learned = (self.damper[:, None] * triangles(key / (N_KEYS - 1), _N_DAMPER_POINTS)).sum(-1)
        return typical.to(learned) * learned.exp()

    def partial_damping(self) -> Tensor:
        """[pianos, 88, K]: felt takes high partials first, and the top keys have none."""
        damped = torch.arange(N_KEYS, device=self.device) < FIRST_UNDAMPED_PITCH - LOWEST_KEY
        brighter = 1 + self.steady_frequencies_hz().float() / _DAMPING_DOUBLES_HZ
        return (self.key_damping() * damped)[..., None] * brighter

    def strikes(self, notes: Notes, pedals: Pedals, piano: int) -> Strikes:
        return Strikes.of(notes, pedals, self.key_damping()[piano].detach().cpu().double().numpy())

    def stream(self, music: Music, piano: int, block_s: float) -> Iterator[Tensor]:
        strikes = self.strikes(on_keyboard(music), music.pedals, piano)
        n_frames = math.ceil(strikes.end_s.max(initial=0.0) * FRAME_RATE_HZ) + 1
        step = max(1, round(block_s * FRAME_RATE_HZ))

        def block(first: int) -> Tensor:
            window = Window(strikes, piano, first)
            return render(self, [window], min(step, n_frames - first), stereo=True)[0]

        return in_order(block, range(0, n_frames, step))
