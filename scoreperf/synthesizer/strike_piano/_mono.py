"""DDSP-Piano v2 with a voice for each strike."""

import torch
from torch import Tensor, nn

from scoreperf.synthesizer._layers import PianoFilm, Tuning, dense_blocks
from scoreperf.synthesizer.dsp._reverb import FeedbackDelayNetwork
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strike_piano._formulas import (
    N_INPUTS,
    N_MONO_TOUCHES,
    N_SPECTRUM_POINTS,
    StrikeConfig,
    network_inputs,
    smooth_levels,
)
from scoreperf.synthesizer.strikes._clock import END_NEPERS
from scoreperf.synthesizer.strikes._model import Envelopes, StrikeModel


class StrikePiano(StrikeModel):
    """The voice network runs for a few steps of each strike's own clock, not for every frame.

    It gives what varies smoothly over keys, velocity and time, with the spectrum indexed by
    frequency so that it carries between keys. Tables add what is peculiar to one key.
    """

    architecture = "ddsp-piano-strike"
    config_type = StrikeConfig
    n_touch_points = N_MONO_TOUCHES
    voicing: Tensor
    refine: Tensor

    def __init__(self, config: StrikeConfig) -> None:
        super().__init__(config)
        width = config.width
        self._sizes = [config.n_partials, config.n_noise_bands]
        self.tuning = Tuning(config.n_pianos)
        self.encoder = dense_blocks(N_INPUTS, width, 2)
        self.film = PianoFilm(config.n_pianos, width)
        self.gru = nn.GRU(width, width, batch_first=True)
        self.decoder = dense_blocks(2 * width, width, 2)
        self.head = nn.Linear(width, 1 + N_SPECTRUM_POINTS + sum(self._sizes))
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.key_colour = nn.Parameter(
            torch.zeros(config.n_voicings, self.n_touch_points, sum(self._sizes))
        )
        self.key_motion = nn.Parameter(
            torch.zeros(config.n_voicings, config.n_knots, sum(self._sizes))
        )
        self.reverb = (
            FeedbackDelayNetwork(config.n_pianos, config.sample_rate_hz, config.room_s)
            if config.room_s
            else None
        )
        self.register_buffer("voicing", torch.zeros(config.n_pianos, N_KEYS, dtype=torch.long))
        refine = triangles(torch.linspace(0, 1, config.n_knots), config.n_steps)
        self.register_buffer("refine", refine, persistent=False)

    def frequencies_hz(self) -> Tensor:
        return self.tuning(self.config.n_partials)

    def room(self, piano: int) -> Tensor | None:
        return self.reverb(piano) if self.reverb else None

    def envelopes(self, piano: Tensor, key: Tensor, velocity: Tensor) -> Envelopes:
        coarse = self.smooth_envelopes(piano, key, velocity)
        voicing = self.voicing[piano, key]
        with torch.autocast(self.device.type, enabled=False):
            colour = triangles(velocity, self.n_touch_points)[:, None] @ self.key_colour[voicing]
            fine = torch.baddbmm(
                self.key_motion.index_select(0, voicing),
                self.refine.expand(len(key), -1, -1),
                coarse + colour,
            )
        fine[:, -1] -= END_NEPERS
        return Envelopes(*fine.split(self._sizes, -1))

    def smooth_envelopes(self, piano: Tensor, key: Tensor, velocity: Tensor) -> Tensor:
        """[N, steps, K + Q]: the network's log amplitudes, without the tables of single keys."""
        inputs = network_inputs(key, velocity, self.config.n_steps)
        hidden = self.film(self.encoder(inputs), piano)
        hidden = self.decoder(torch.cat([hidden, self.gru(hidden)[0]], -1))
        outputs = self.head(hidden).float()
        with torch.autocast(self.device.type, enabled=False):
            frequency_hz = self.steady_frequencies_hz()[piano, key].float()
            return smooth_levels(outputs, frequency_hz, velocity, self.config)
