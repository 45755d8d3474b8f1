"""The base of pianos that give each strike's envelopes at once, on a clock of its own."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.music import Notes, Pedals
from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer._model import SoundModel
from scoreperf.synthesizer.dsp._oscillators import border_table
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._config import TOP_OF_BAND, PianoConfig
from scoreperf.synthesizer.strikes._dampers import HAS_DAMPER, Strikes
from scoreperf.synthesizer.strikes._laws import (
    N_DAMPER_POINTS,
    PLAIN_RISE_S,
    key_damping,
    plain_rise,
    scattered_phases,
)
from scoreperf.synthesizer.strikes._voice import Lines, Voice, line_levels, noise_levels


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
    """Subclasses give frequencies and held envelopes; dampers and pedals are shared."""

    longest_rise_s = PLAIN_RISE_S

    def __init__(self, config: PianoConfig) -> None:
        super().__init__(config.sample_rate_hz, config.n_pianos)
        config.check()
        self.config = config
        self.hop = config.hop
        self.damper = nn.Parameter(torch.zeros(config.n_pianos, N_DAMPER_POINTS))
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
        self._frequencies_hz = None
        self._lines = {}

    def voices(self, string: Ints, velocity: Floats) -> tuple[list[Voice], Floats]:
        """The voices of the strings that strikes [N] use, and each strike's touch in its voice.

        Args:
            string: Piano * 88 + key, rising.
        """
        sounds, which = np.unique(np.column_stack([string, velocity]), axis=0, return_inverse=True)
        sound_string, touch = torch.from_numpy(sounds).to(self.device).unbind(1)
        envelopes = self.envelopes(
            sound_string.long() // N_KEYS, sound_string.long() % N_KEYS, touch.float()
        )
        strings, first, counts = np.unique(sounds[:, 0], return_index=True, return_counts=True)
        partials, noises, transients = (
            [None] * len(strings) if part is None else part.float().split(counts.tolist())
            for part in envelopes
        )
        dampings = key_damping(self.damper).flatten()[strings.astype(np.int64)].unbind()
        voices = []
        for number, held, noise, transient, damping in zip(
            strings.astype(int).tolist(), partials, noises, transients, dampings, strict=True
        ):
            assert held is not None and noise is not None
            lines = self._lines_of(number)
            frequency_hz = lines.frequency_hz
            has_damper = HAS_DAMPER[number % N_KEYS].item()
            voice = Voice(
                lines,
                line_levels(held[..., : len(frequency_hz)], frequency_hz, damping * has_damper),
                noise_levels(noise[:, :, None], damping, self.sample_rate_hz),
                n_knots=held.shape[1],
                transients=transient,
            )
            voices.append(voice)
        return voices, (which.ravel() - first[np.searchsorted(strings, string)]).astype(float)

    def rise(self, string: Tensor, age_s: Tensor) -> Tensor:
        """The gain [R, T] of strings [R] at ages [R, T]; it is 1 from `longest_rise_s` on."""
        return plain_rise(age_s)

    def _lines_of(self, string: int) -> Lines:
        if (string, self.device) not in self._lines:
            frequency_hz = self.steady_frequencies_hz().flatten(0, 1)[string]
            in_band = frequency_hz < TOP_OF_BAND * self.sample_rate_hz
            frequency_hz = frequency_hz[: max(1, int(in_band.sum()))]
            phase = scattered_phases(string % N_KEYS, len(frequency_hz))
            self._lines[string, self.device] = Lines(
                frequency_hz,
                border_table(frequency_hz / self.sample_rate_hz, self.hop),
                torch.from_numpy(phase).to(self.device),
            )
        return self._lines[string, self.device]

    def strikes(self, notes: Notes, pedals: Pedals, piano: int) -> Strikes:
        damping = key_damping(self.damper)[piano].detach().cpu().double().numpy()
        return Strikes.of(notes, pedals, damping, self.acoustics.lifelike)
