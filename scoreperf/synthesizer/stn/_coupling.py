"""What three strings do to one another: from the sum of their notes to the chord."""

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.music import Notes
from scoreperf.music._types import Ints
from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer.dsp._film import FilmGlu

COUPLED_S = 1.5  # how long after its onset a chord is corrected
_FADE_S = 0.1  # at the end of that
_HEARD_RMS = 0.05  # the level at which the network hears a sum
_TOGETHER_S = 0.04
_WIDTH, _N_TAPS = 16, 63


class ChordCoupling(nn.Module):
    def __init__(self, sample_rate_hz: int) -> None:
        super().__init__()
        self.sample_rate_hz = sample_rate_hz
        self.filters = nn.Conv1d(1, _WIDTH, _N_TAPS, padding=_N_TAPS - 1, bias=False)
        self.conditions = nn.Linear(5, 32)
        self.film = FilmGlu(32, _WIDTH)
        self.out = nn.Parameter(torch.zeros(_WIDTH))  # starts as the plain sum

    def forward(self, summed: Tensor, pitches: Tensor, velocity: Tensor) -> Tensor:
        """What to add [B, N] to sums [B, N] that start at the onset; pitches are [B, 3]."""
        n_samples = summed.shape[1]
        time_s = torch.arange(n_samples, device=summed.device) / self.sample_rate_hz
        level = (1 / _HEARD_RMS) * summed.std(1, keepdim=True) + 1e-6
        columns = [*((pitches - 60) / 12).T[..., None], velocity[:, None] / 64 - 1, time_s[None]]
        with full_precision(summed.device):  # these layers carry the samples themselves
            conditions = self.conditions(torch.stack(torch.broadcast_tensors(*columns), -1))
            features = self.filters((summed / level)[:, None])[..., :n_samples]
            # Less the answer to silence, which would be a hum.
            silence = self.film(torch.zeros_like(features), conditions)
            added = self.out @ (self.film(features, conditions) - silence)
        return added * level * ((COUPLED_S - time_s) / _FADE_S).clamp(0, 1)


def trichords(notes: Notes) -> list[Ints]:
    """The groups of exactly three notes that are struck together, each from low to high."""
    groups = np.split(
        np.arange(len(notes)), np.flatnonzero(np.diff(notes.onset_s) > _TOGETHER_S) + 1
    )
    return [group[np.argsort(notes.pitch[group])] for group in groups if len(group) == 3]
