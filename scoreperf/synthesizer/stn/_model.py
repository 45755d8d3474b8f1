"""The sines-transient-noise piano."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from scoreperf.music import Music
from scoreperf.music._keyboard import fold_pitch, playable
from scoreperf.synthesizer._model import Acoustics
from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer.dsp._scales import mel_fraction, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS, Tuning
from scoreperf.synthesizer.stn import _parts as parts
from scoreperf.synthesizer.stn._coupling import COUPLED_S, ChordCoupling, trichords
from scoreperf.synthesizer.strikes._clock import END_NEPERS, FRAME_RATE_HZ, knot_ages_s
from scoreperf.synthesizer.strikes._model import Envelopes, StrikeModel
from scoreperf.synthesizer.strikes._plan import Window
from scoreperf.synthesizer.strikes._render import render

_N_KNOCKS = 6  # velocities at which a playing model keeps its transients


@dataclass(frozen=True)
class StnConfig(Acoustics):
    """`n_voicings` keys have parameters; the others borrow the nearest one's."""

    sample_rate_hz: int = 24000
    n_pianos: int = 1
    n_voicings: int = N_KEYS
    n_partials: int = 72
    n_noise_bands: int = 40
    n_knots: int = 41
    couples_chords: bool = False


class StnPiano(StrikeModel):
    architecture = "stn"
    config_type = StnConfig
    voicing: Tensor
    age_s: Tensor

    def __init__(self, config: StnConfig) -> None:
        super().__init__(config.sample_rate_hz, config.n_pianos)
        if config.n_partials <= int(parts.PHANTOM_PARENTS.max()):
            raise ValueError("phantom partials need at least 11 partials")
        self.config = config
        self.tuning = Tuning(config.n_pianos)
        self.sines = parts.QuasiHarmonic(config.n_voicings, config.n_partials)
        self.damping_network = parts.DampingNetwork()
        self.transient = parts.Transient(config.n_voicings)
        self.noise = parts.Noise(config.n_voicings, config.n_noise_bands)
        self.coupling = ChordCoupling(config.sample_rate_hz) if config.couples_chords else None
        self.register_buffer("voicing", torch.zeros(config.n_pianos, N_KEYS, dtype=torch.long))
        self.register_buffer("age_s", knot_ages_s(config.n_knots), persistent=False)
        self._knocks: Tensor | None = None

    def train(self, mode: bool = True) -> Self:
        self._knocks = None
        return super().train(mode)

    def frequencies_hz(self) -> Tensor:
        return parts.with_phantoms(self.tuning(self.config.n_partials)).sort().values

    def envelopes(self, piano: Tensor, key: Tensor, velocity: Tensor) -> Envelopes:
        voicing = self.voicing[piano, key]
        transverse_hz = self.tuning(self.config.n_partials)[piano, key].float()
        frequency_hz, order = parts.with_phantoms(transverse_hz).sort()
        position = mel_fraction(frequency_hz, self.sample_rate_hz / 2)
        missed = self.damping_network(key / N_KEYS, velocity, position, len(self.age_s))
        with full_precision(self.device):
            modes = self.sines.modes(voicing, transverse_hz, velocity)
            modes = modes.gather(2, order[:, None].expand_as(modes))
            sines = parts.beating_envelope(modes, self.age_s) + missed
            noise = self.noise(voicing, velocity, self.age_s)
            transients = self._transients(voicing, velocity)
        sines[:, -1] -= END_NEPERS
        return Envelopes(sines, noise, transients)

    def _transients(self, voicing: Tensor, velocity: Tensor) -> Tensor:
        if self.training:
            return self.transient(voicing, velocity)
        if self._knocks is None:
            every = torch.arange(self.config.n_voicings, device=self.device)
            touches = torch.linspace(0, 1, _N_KNOCKS, device=self.device)
            knocks = [self.transient(every, touch.expand(len(every))) for touch in touches]
            self._knocks = torch.stack(knocks, 1).detach()
        return (triangles(velocity, _N_KNOCKS)[:, None] @ self._knocks[voicing])[:, 0]

    def excerpt(
        self, music: Music, piano: int, block_s: float, first: int, stop: int | None
    ) -> Iterator[Tensor]:
        corrections = self._chord_corrections(music, piano) if self.coupling else iter(())
        waiting, start = [], first
        upcoming = next(corrections, None)
        for block in super().excerpt(music, piano, block_s, first, stop):
            end = start + block.shape[1]
            while upcoming and upcoming[0] < end:
                waiting.append(upcoming)
                upcoming = next(corrections, None)
            for at, samples in waiting:
                part = samples[max(start - at, 0) : end - at]
                block[:, max(at - start, 0) :][:, : len(part)] += part
            waiting = [(at, samples) for at, samples in waiting if at + len(samples) > end]
            start = end
            yield block

    def _chord_corrections(self, music: Music, piano: int) -> Iterator[tuple[int, Tensor]]:
        """For each chord of three notes, a first sample and what coupling adds from there."""
        assert self.coupling
        notes = playable(music.notes.with_values(pitch=fold_pitch(music.notes.pitch)))
        for group in trichords(notes):
            chord = notes[group]
            first = int(chord.onset_s.min() * FRAME_RATE_HZ)
            window = Window(self.strikes(chord, music.pedals, piano), piano, first)
            summed = render(self, [window], round(COUPLED_S * FRAME_RATE_HZ), stereo=False)[0]
            pitches, velocity = (
                summed.new_tensor(v)[None] for v in (chord.pitch, chord.velocity.mean())
            )
            yield first * self.hop, self.coupling(summed, pitches, velocity)[0]
