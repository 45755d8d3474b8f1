"""The multi-scale discriminator on audio (thesis 5.3.2)."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.renderer.models._thesis import convolution
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.dsp._spectra import mel_power, power_spectrogram
from scoreperf.training.renderer._discriminator import POOL_SIZES

N_BANDS = 40
_WINDOW_S = 0.064
_HOP_S = 0.016
_FLOOR_DB = -32.0  # below the mean band; hiss, hum and room tails lie under it
_N_COLOUR_POINTS = 6
_LEAD_S = 0.6  # a rendering starts from silence and a recording does not, so this is not heard


def _heard_frames(time_s: Tensor) -> Tensor:
    """The spectrogram frames that end before `time_s`."""
    return ((time_s - _WINDOW_S) / _HOP_S).floor().long()


def frames_with_notes(until_s: Tensor, window_s: float) -> Tensor:
    """A mask [B, T] for `listen`. Notes may run out at `until_s` [B], before the window does."""
    frame = torch.arange(int(_heard_frames(torch.tensor(window_s))) + 2, device=until_s.device)
    has_begun = frame >= _heard_frames(until_s.new_tensor(_LEAD_S))
    return has_begun & (frame < _heard_frames(until_s.clamp(2 * _LEAD_S, window_s))[:, None])


def listen(audio: Tensor, sample_rate_hz: int, mask: Tensor, colour_db: float) -> Tensor:
    """[B, N] to log-mel frames [B, T, bands] that say little about the instrument or the room.

    Level is divided out, the quiet end is cut off, and the spectrum is tilted at random by about
    `colour_db`, so that none of the three tells real from rendered.

    Args:
        mask: [B, T], the frames that count; the others come out as 0.
    """
    size, hop = round(_WINDOW_S * sample_rate_hz), round(_HOP_S * sample_rate_hz)
    power = mel_power(power_spectrogram(audio, size, hop), sample_rate_hz, N_BANDS)
    if colour_db:
        shape = triangles(torch.linspace(0, 1, N_BANDS, device=audio.device), _N_COLOUR_POINTS)
        tilt_db = colour_db * torch.randn(len(audio), 1, _N_COLOUR_POINTS, device=audio.device)
        power = power * 10 ** (tilt_db @ shape.T / 10).float()
    mask = mask[:, : power.shape[1], None]
    mean = (power * mask).mean(2).sum(1) / mask.sum((1, 2)).clamp(min=1)
    floor = 10 ** (_FLOOR_DB / 10)
    return ((power / (mean[:, None, None] + 1e-12) + floor).log10() + 1.5) * mask


class AudioDiscriminator(nn.Module):
    """Three like networks, on frames averaged in groups of 1, 3 and 9."""

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        self.scales = nn.ModuleList(
            nn.Sequential(
                convolution(2 * N_BANDS, width, 5),
                nn.AvgPool1d(2),
                convolution(width, width, 5),
                convolution(width, width, 5),
                nn.Conv1d(width, 1, 1),
            )
            for _ in POOL_SIZES
        )

    def verdicts(self, frames: Tensor) -> list[Tensor]:
        """For each scale [B, T / (2 * pool)]: high for real, low for rendered."""
        both = torch.cat([frames, 3 * frames.diff(dim=1, prepend=frames[:, :1])], 2).mT
        pooled = (functional.avg_pool1d(both, size) for size in POOL_SIZES)
        return [scale(view)[:, 0].float() for scale, view in zip(self.scales, pooled, strict=True)]

    def forward(self, frames: Tensor, mask: Tensor) -> list[Tensor]:
        """For each scale, the verdicts on all frames that count: 1 for real, 0 for rendered."""
        counted = []
        for verdict, size in zip(self.verdicts(frames), POOL_SIZES, strict=True):
            counts = functional.max_pool1d(mask[:, None].float(), 2 * size)[:, 0] > 0
            counted.append(verdict[counts[:, : verdict.shape[1]]])
        return counted
