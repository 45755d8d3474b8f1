"""Rooms in training: convolution, and a learned feedback delay network."""

import math

import torch
from torch import Tensor, nn

from scoreperf.synthesizer.dsp._convolution import fast_size
from scoreperf.synthesizer.dsp._room import (
    DELAYS,
    N_ALLPASSES,
    N_EARLY_TAPS,
    room_response,
    room_samples,
)


def convolve(audio: Tensor, response: Tensor) -> Tensor:
    """The full convolution of [..., N] with [..., L]: [..., N + L - 1]."""
    n_samples = audio.shape[-1] + response.shape[-1] - 1
    size = fast_size(n_samples)
    spectrum = torch.fft.rfft(audio.float(), size) * torch.fft.rfft(response.float(), size)
    return torch.fft.irfft(spectrum, size)[..., :n_samples]


class FeedbackDelayNetwork(nn.Module):
    """One learned room for each piano: early taps, and eight damped lines with allpasses."""

    def __init__(
        self, n_rooms: int, sample_rate_hz: int, length_s: float, learn_delays: bool = False
    ) -> None:
        super().__init__()
        self.sample_rate_hz = sample_rate_hz
        self.n_samples = room_samples(length_s, sample_rate_hz)
        lines = (n_rooms, len(DELAYS))
        self.delays = nn.Parameter(torch.tensor(DELAYS).repeat(n_rooms, 1), learn_delays)
        self.input_gains = nn.Parameter(0.15 + 0.05 * torch.randn(lines))
        self.output_gains = nn.Parameter(0.15 * torch.randn(lines))
        self.allpass_gains = nn.Parameter(0.5 + 0.1 * torch.randn(*lines, N_ALLPASSES))
        self.allpass_delays = nn.Parameter(20 + 200 * torch.rand(*lines, N_ALLPASSES))
        self.log_t60_s = nn.Parameter(torch.full((n_rooms,), math.log(0.5 * length_s)))
        self.treble_ratio = nn.Parameter(torch.zeros(n_rooms))
        self.early = nn.Parameter(torch.zeros(n_rooms, N_EARLY_TAPS))

    def forward(self, room: int) -> Tensor:
        """The impulse response [L], direct sound included."""
        weights = dict(self.named_parameters())
        return room_response(weights, room, self.n_samples, self.sample_rate_hz)
