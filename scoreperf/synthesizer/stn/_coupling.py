"""What three strings do to one another: from the sum of their notes to the chord."""

import torch
from torch import Tensor, nn

from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer.dsp._film import FilmGlu
from scoreperf.synthesizer.stn._formulas import (
    COUPLING_TAPS,
    COUPLING_WIDTH,
    HEARD_RMS,
    N_COUPLING_CONDITIONS,
    coupling_fade,
    coupling_inputs,
)


class ChordCoupling(nn.Module):
    def __init__(self, sample_rate_hz: int) -> None:
        super().__init__()
        self.sample_rate_hz = sample_rate_hz
        self.filters = nn.Conv1d(
            1, COUPLING_WIDTH, COUPLING_TAPS, padding=COUPLING_TAPS - 1, bias=False
        )
        self.conditions = nn.Linear(5, N_COUPLING_CONDITIONS)
        self.film = FilmGlu(N_COUPLING_CONDITIONS, COUPLING_WIDTH)
        self.out = nn.Parameter(torch.zeros(COUPLING_WIDTH))  # starts as the plain sum

    def forward(self, summed: Tensor, pitches: Tensor, velocity: Tensor) -> Tensor:
        """What to add [B, N] to sums [B, N] that start at the onset; pitches are [B, 3]."""
        n_samples = summed.shape[1]
        time_s = torch.arange(n_samples, device=summed.device) / self.sample_rate_hz
        level = (1 / HEARD_RMS) * summed.std(1, keepdim=True) + 1e-6
        with full_precision(summed.device):  # these layers carry the samples themselves
            conditions = self.conditions(coupling_inputs(pitches, velocity, time_s))
            features = self.filters((summed / level)[:, None])[..., :n_samples]
            # Less the answer to silence, which would be a hum.
            silence = self.film(torch.zeros_like(features), conditions)
            added = self.out @ (self.film(features, conditions) - silence)
        return added * level * coupling_fade(time_s)
