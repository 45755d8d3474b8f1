"""Rooms: convolution, a learned feedback delay network, and a synthetic hall."""

import math
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn
from torch.nn import functional

_DELAYS = (233.0, 311.0, 421.0, 461.0, 587.0, 613.0, 789.0, 891.0)  # samples
_N_ALLPASSES = 4
_N_EARLY_TAPS = 200

_HALL_S = 2.0
_HALL_GAP_S = 0.018
_HALL_GAIN = 0.22
_HALL_T60_S = {125.0: 1.7, 700.0: 1.5, 2500.0: 1.2, 7000.0: 0.7}  # by band centre in Hz


def _fft_size(at_least: int) -> int:
    return min(f << max(0, math.ceil(math.log2(at_least / f))) for f in (2, 3, 5))


def convolve(audio: Tensor, response: Tensor) -> Tensor:
    """The full convolution of [..., N] with [..., L]: [..., N + L - 1]."""
    n_samples = audio.shape[-1] + response.shape[-1] - 1
    size = _fft_size(n_samples)
    spectrum = torch.fft.rfft(audio.float(), size) * torch.fft.rfft(response.float(), size)
    return torch.fft.irfft(spectrum, size)[..., :n_samples]


def convolve_stream(blocks: Iterable[Tensor], response: Tensor) -> Iterator[Tensor]:
    """Convolve blocks [C, N] of any lengths with [C, L]; the last block out is the tail."""
    n_taps = response.shape[-1]
    size = _fft_size(3 * n_taps)
    spectrum = torch.fft.rfft(response, size)
    tail = response.new_zeros(len(response), n_taps - 1)
    for block in blocks:
        for part in block.split(size - n_taps + 1, -1):
            n_samples = part.shape[-1]
            wet = torch.fft.irfft(torch.fft.rfft(part, size) * spectrum, size)
            wet[:, : n_taps - 1] += tail
            tail = wet[:, n_samples : n_samples + n_taps - 1]
            yield wet[:, :n_samples]
    yield tail


def hall_response(sample_rate_hz: int, amount: float) -> Tensor:
    """[2, L]: the direct sound, and a modest hall whose highs die first."""
    n_samples = round(_HALL_S * sample_rate_hz)
    time_s = torch.arange(n_samples) / sample_rate_hz
    noise = torch.randn(2, 1, n_samples, generator=torch.Generator().manual_seed(0))
    octave = torch.fft.rfftfreq(n_samples, 1 / sample_rate_hz).clamp(min=1).log2()
    weights = (-((octave - torch.tensor(list(_HALL_T60_S)).log2()[:, None]) ** 2)).softmax(0)
    bands = torch.fft.irfft(torch.fft.rfft(noise) * weights, n_samples)
    decays = 10 ** (-3 * time_s / torch.tensor(list(_HALL_T60_S.values()))[:, None])
    build_up = ((time_s - _HALL_GAP_S) / 0.02).clamp(0, 1)
    # Scaled by the middle band, where a piano's power lies, so that no sample rate is wetter.
    response = (bands * decays).sum(1) * build_up / (decays[1] * build_up).norm()
    response = response * amount * _HALL_GAIN
    response[:, 0] += 1
    return response


class FeedbackDelayNetwork(nn.Module):
    """One learned room for each piano: early taps, and eight damped lines with allpasses.

    The response is sampled in frequency. The lines mix through a Householder matrix, which
    loses no energy and makes the loop's inverse a closed form.
    """

    def __init__(
        self, n_rooms: int, sample_rate_hz: int, length_s: float, learn_delays: bool = False
    ) -> None:
        super().__init__()
        self.sample_rate_hz = sample_rate_hz
        self.n_samples = round(length_s * sample_rate_hz)
        lines = (n_rooms, len(_DELAYS))
        self.delays = nn.Parameter(torch.tensor(_DELAYS).repeat(n_rooms, 1), learn_delays)
        self.input_gains = nn.Parameter(0.15 + 0.05 * torch.randn(lines))
        self.output_gains = nn.Parameter(0.15 * torch.randn(lines))
        self.allpass_gains = nn.Parameter(0.5 + 0.1 * torch.randn(*lines, _N_ALLPASSES))
        self.allpass_delays = nn.Parameter(20 + 200 * torch.rand(*lines, _N_ALLPASSES))
        self.log_t60_s = nn.Parameter(torch.full((n_rooms,), math.log(0.5 * length_s)))
        self.treble_ratio = nn.Parameter(torch.zeros(n_rooms))
        self.early = nn.Parameter(torch.zeros(n_rooms, _N_EARLY_TAPS))

    def forward(self, room: int) -> Tensor:
        """The impulse response [L], direct sound included."""
        omega = 2 * math.pi * torch.fft.rfftfreq(self.n_samples, device=self.early.device)

        def delay(samples: Tensor) -> Tensor:
            angle = -samples[..., None] * omega
            return torch.complex(angle.cos(), angle.sin())

        gain = self.allpass_gains[room].tanh()[..., None]
        shifted = delay(self.allpass_delays[room])
        first, *others = ((gain + shifted) / (1 + gain * shifted)).unbind(1)
        allpass = math.prod(others, start=first)

        trip_s = (self.delays[room] + self.allpass_delays[room].sum(1)) / self.sample_rate_hz
        t60_s = self.log_t60_s[room].exp()
        at_bass = 10 ** (-3 * trip_s / t60_s)
        at_nyquist = 10 ** (-3 * trip_s / (t60_s * self.treble_ratio[room].sigmoid()))
        pole = ((at_bass - at_nyquist) / (at_bass + at_nyquist))[:, None]
        damping = at_bass[:, None] * (1 - pole) / (1 - pole * delay(omega.new_ones(())))
        line = delay(self.delays[room]) * allpass * damping

        # Sherman-Morrison on (1 / line + I - 2/N ones): a diagonal less a rank-one matrix.
        closed, mix = line / (1 + line), 2 / len(_DELAYS)
        fed, heard = self.input_gains[room][:, None], self.output_gains[room][:, None]
        coupled = mix * (heard * closed).sum(0) * (fed * closed).sum(0) / (1 - mix * closed.sum(0))
        late = torch.fft.irfft((heard * fed * closed).sum(0) + coupled, self.n_samples)
        early = torch.cat([late.new_ones(1), 0.1 * self.early[room]])
        return late + functional.pad(early, (0, self.n_samples - len(early)))
