"""The three parts of a note (Simionato and Fasciani 2025). Parameters belong to recorded keys."""

import math
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.music._types import Floats
from scoreperf.synthesizer._precision import full_precision, run_lstm
from scoreperf.synthesizer.dsp._arrays import like
from scoreperf.synthesizer.stn._formulas import (
    DAMPING_WIDTH,
    DETUNE_WIDTH,
    N_NOISE_TIMES,
    N_PHANTOMS,
    N_SPECTRUM_POINTS,
    TRANSIENT_SAMPLES,
    TRANSIENT_WIDTH,
    centred_touch,
    damping_inputs,
    knock_dct,
    knock_fade,
    missed_damping,
    noise_levels,
    string_modes,
)


class QuasiHarmonic(nn.Module):
    """Partials that decay by a physical law, each in two polarisations a little out of tune."""

    def __init__(self, n_voicings: int, n_partials: int) -> None:
        super().__init__()
        self.amplitude = nn.Parameter(torch.zeros(n_voicings, 3, n_partials))  # powers of velocity
        self.second_level = nn.Parameter(torch.full((n_voicings, n_partials), -1.6))
        # log of b0 to b3 in b0 + b1 sqrt(f) + b2 f + b3 f^3, with f in kHz, for each polarisation
        law = torch.tensor([[0.5, 1.0, 0.7, 0.02], [0.1, 0.25, 0.15, 0.005]]).log()
        self.law = nn.Parameter(law.repeat(n_voicings, 1, 1))
        self.own_damping = nn.Parameter(torch.zeros(n_voicings, 2, n_partials))  # the soundboard's
        self.detune = nn.Parameter(torch.zeros(n_voicings, n_partials))
        self.phantom_level = nn.Parameter(torch.zeros(n_voicings, N_PHANTOMS))
        self.touch_detune = nn.Sequential(
            nn.Linear(1, DETUNE_WIDTH), nn.GELU(), nn.Linear(DETUNE_WIDTH, 1), nn.Tanh()
        )

    def modes(self, voicing: Tensor, frequency_hz: Tensor, velocity: Tensor) -> Tensor:
        """[N, 5, H + phantoms]: two log amplitudes, two decay rates, and the beat in Hz."""
        key = {name: table[voicing] for name, table in self.named_parameters(recurse=False)}
        return string_modes(key, frequency_hz, velocity, self.touch_detune(centred_touch(velocity)))


class DampingNetwork(nn.Module):
    """What the law of decay misses, over time and frequency, from key and velocity."""

    def __init__(self) -> None:
        super().__init__()
        width = DAMPING_WIDTH
        self.before = nn.Linear(3, width)
        self.lstm = nn.LSTM(width, width, batch_first=True)
        self.after = nn.Sequential(
            nn.Linear(width, width), nn.GELU(), nn.Linear(width, N_SPECTRUM_POINTS)
        )

    def forward(self, key: Tensor, velocity: Tensor, position: Tensor, n_knots: int) -> Tensor:
        """Log gains [N, J, K] for partials at mel `position` [N, K]."""
        hidden = run_lstm(self.lstm, self.before(damping_inputs(key, velocity)))
        outputs = self.after(hidden).float()
        with full_precision(key.device):
            return missed_damping(outputs, position, n_knots)


class Noise(nn.Module):
    """A linear layer for each key, from time and velocity to the noise bands."""

    def __init__(self, n_voicings: int, n_bands: int) -> None:
        super().__init__()
        self.shared = nn.Parameter(torch.zeros(2, N_NOISE_TIMES, n_bands))
        self.own = nn.Parameter(torch.zeros(n_voicings, 2, N_NOISE_TIMES, n_bands))

    def forward(self, voicing: Tensor, velocity: Tensor, knots_s: Floats) -> Tensor:
        """Log RMS [N, J, Q]."""
        return noise_levels(self.shared, self.own[voicing], velocity, knots_s)


class Transient(nn.Module):
    """Upsampling convolutions draw the DCT of the knock, where a click is a steady wave."""

    def __init__(self, n_voicings: int, width: int = TRANSIENT_WIDTH) -> None:
        super().__init__()
        self.seed = nn.Parameter(torch.randn(n_voicings, width, TRANSIENT_SAMPLES // 8))
        self.touch = nn.Linear(1, 2 * width)
        self.layers = nn.ModuleList(nn.Conv1d(width, width, 5, padding=2) for _ in range(3))
        self.out = nn.Conv1d(width, 1, 5, padding=2, bias=False)

    def dct(self, voicing: Tensor, velocity: Tensor) -> Tensor:
        """[N, L]."""
        scale, shift = (0.3 * self.touch(2 * velocity[:, None] - 1))[..., None].chunk(2, 1)
        hidden = self.seed[voicing] * (1 + scale) + shift
        for layer in self.layers:
            hidden = layer(functional.interpolate(hidden, scale_factor=2.0)).tanh()
        return knock_dct(self.out(hidden)[:, 0], velocity)

    def forward(self, voicing: Tensor, velocity: Tensor) -> Tensor:
        """Samples [N, L], faded in and out."""
        fade = like(velocity, knock_fade())
        return self.dct(voicing, velocity) @ dct_basis(velocity.device) * fade


@lru_cache(maxsize=2)
def dct_basis(device: torch.device) -> Tensor:
    """The orthonormal DCT-II [frequency, sample]; its transpose undoes it."""
    index = torch.arange(TRANSIENT_SAMPLES, device=device)
    quarter_turns = index[:, None] * (2 * index + 1) % (4 * TRANSIENT_SAMPLES)
    basis = (quarter_turns * (math.pi / 2 / TRANSIENT_SAMPLES)).cos() * (
        2 / TRANSIENT_SAMPLES
    ) ** 0.5
    basis[0] /= 2**0.5
    return basis
