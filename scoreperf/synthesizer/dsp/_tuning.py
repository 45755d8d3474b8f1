"""Where a piano's partials lie (Rigaud, David and Daudet 2011)."""

import torch
from torch import Tensor, nn

from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY
from scoreperf.synthesizer.dsp._scales import pitch_to_hz

N_KEYS = HIGHEST_KEY - LOWEST_KEY + 1
# Slope and offset of log B in the treble, and in the bass; then the height, centre and width of
# the curve that says which partials the tuner matched across an octave.
TYPICAL_TUNING = (0.0926, -13.64, -0.0847, -5.82, 3.51, 64.0, 24.0)
_REFERENCE_PITCH = 69.0


def inharmonicity(pitch: Tensor, tuning: Tensor) -> Tensor:
    """B [...] for pitches [...], given the seven values of `tuning`."""
    return torch.exp(tuning[0] * pitch + tuning[1]) + torch.exp(tuning[2] * pitch + tuning[3])


def stretched_f0_hz(pitch: Tensor, tuning: Tensor) -> Tensor:
    """f0 [...] on a piano whose octaves are tuned to beat least, with A4 near 440 Hz."""
    matched = 1 + tuning[4] * (1 - torch.tanh((pitch - tuning[5]) / tuning[6])) / 2
    reference = inharmonicity(torch.tensor(_REFERENCE_PITCH), tuning)
    above = 1 + reference * matched**2 * 4 ** ((pitch - _REFERENCE_PITCH) / 12)
    return pitch_to_hz(pitch) * torch.sqrt(above / (1 + inharmonicity(pitch, tuning) * matched**2))


def partials_hz(f0_hz: Tensor, stiffness: Tensor, n_partials: int) -> Tensor:
    """Frequencies [..., K] of a stiff string's partials, from f0 [...] and B [...]."""
    number = torch.arange(1, n_partials + 1, device=f0_hz.device)
    return number * f0_hz[..., None] * torch.sqrt(1 + stiffness[..., None] * number**2)


class Tuning(nn.Module):
    """Seven fitted values for each piano, and what single keys add to them. Never trained."""

    curve: Tensor
    extra_cents: Tensor
    extra_log_stiffness: Tensor

    def __init__(self, n_pianos: int) -> None:
        super().__init__()
        self.register_buffer("curve", torch.tensor(TYPICAL_TUNING).repeat(n_pianos, 1))
        self.register_buffer("extra_cents", torch.zeros(n_pianos, N_KEYS))
        self.register_buffer("extra_log_stiffness", torch.zeros(n_pianos, N_KEYS))

    def strings(self, piano: int) -> tuple[Tensor, Tensor]:
        """f0 in Hz [88] and B [88], in float64."""
        curve = self.curve[piano].double()
        pitch = torch.arange(LOWEST_KEY, HIGHEST_KEY + 1).to(curve)
        f0_hz = stretched_f0_hz(pitch, curve) * 2 ** (self.extra_cents[piano].double() / 1200)
        return f0_hz, inharmonicity(pitch, curve) * self.extra_log_stiffness[piano].exp()

    def forward(self, n_partials: int) -> Tensor:
        """Frequencies in Hz [pianos, 88, K], in float64."""
        pianos = range(len(self.curve))
        return torch.stack([partials_hz(*self.strings(piano), n_partials) for piano in pianos])
