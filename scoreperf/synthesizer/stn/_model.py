"""The sines-transient-noise piano."""

import torch
from torch import Tensor

from scoreperf.synthesizer._layers import Tuning
from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer.dsp._scales import mel_fraction
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.stn import _parts as parts
from scoreperf.synthesizer.stn._coupling import ChordCoupling
from scoreperf.synthesizer.stn._formulas import StnConfig, beating_envelope, with_phantoms
from scoreperf.synthesizer.strikes._clock import END_NEPERS, knot_ages_s
from scoreperf.synthesizer.strikes._model import Envelopes, StrikeModel


class StnPiano(StrikeModel):
    architecture = "stn"
    config_type = StnConfig
    voicing: Tensor

    def __init__(self, config: StnConfig) -> None:
        super().__init__(config)
        self.tuning = Tuning(config.n_pianos)
        self.sines = parts.QuasiHarmonic(config.n_voicings, config.n_partials)
        self.damping_network = parts.DampingNetwork()
        self.transient = parts.Transient(config.n_voicings)
        self.noise = parts.Noise(config.n_voicings, config.n_noise_bands)
        self.coupling = ChordCoupling(config.sample_rate_hz) if config.couples_chords else None
        self.register_buffer("voicing", torch.zeros(config.n_pianos, N_KEYS, dtype=torch.long))

    def frequencies_hz(self) -> Tensor:
        return with_phantoms(self.tuning(self.config.n_partials)).sort().values

    def envelopes(self, piano: Tensor, key: Tensor, velocity: Tensor) -> Envelopes:
        voicing = self.voicing[piano, key]
        knots_s = knot_ages_s(self.config.n_knots)
        transverse_hz = self.tuning(self.config.n_partials)[piano, key].float()
        frequency_hz, order = with_phantoms(transverse_hz).sort()
        position = mel_fraction(frequency_hz, self.sample_rate_hz / 2)
        missed = self.damping_network(key, velocity, position, len(knots_s))
        with full_precision(self.device):
            modes = self.sines.modes(voicing, transverse_hz, velocity)
            modes = modes.gather(2, order[:, None].expand_as(modes))
            sines = beating_envelope(modes, knots_s) + missed
            noise = self.noise(voicing, velocity, knots_s)
            transients = self.transient(voicing, velocity)
        sines[:, -1] -= END_NEPERS
        return Envelopes(sines, noise, transients)
