"""Spectrograms, and the published loss made of them."""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor

from scoreperf.synthesizer.dsp._scales import mel_fraction, triangles

PUBLISHED_SIZES = (2048, 1024, 512, 256, 128, 64)
_LOWEST_HZ = 25.0


def power_spectrogram(audio: Tensor, size: int, hop: int | None = None) -> Tensor:
    """[..., N] to [..., T, size / 2 + 1], in whole Hann windows only."""
    window = torch.hann_window(size, device=audio.device)
    spectrum = torch.fft.rfft(audio.float().unfold(-1, size, hop or size // 4) * window)
    return spectrum.real.square() + spectrum.imag.square()


def mel_power(power: Tensor, sample_rate_hz: int, n_bands: int) -> Tensor:
    """[..., bins] to [..., n_bands]."""
    with torch.autocast(power.device.type, enabled=False):
        return power @ _bank(power.shape[-1], sample_rate_hz, n_bands, power.device)


@lru_cache(maxsize=16)
def _bank(n_bins: int, sample_rate_hz: int, n_bands: int, device: torch.device) -> Tensor:
    """Triangular filters [n_bins, n_bands] from the lowest note to just below Nyquist."""
    top_hz = 0.47 * sample_rate_hz
    position = mel_fraction(torch.linspace(0, sample_rate_hz / 2, n_bins), top_hz)
    lowest = mel_fraction(torch.tensor(_LOWEST_HZ), top_hz)
    return triangles((position - lowest) / (1 - lowest), n_bands + 2)[:, 1:-1].to(device)


def multi_scale_loss(
    made: Tensor, real: Tensor, sizes: Sequence[int] = PUBLISHED_SIZES, floor: float = 1e-3
) -> Tensor:
    """DDSP's loss on [B, N]: L1 of magnitudes and of their logarithms, summed over FFT sizes."""
    total = made.new_zeros((), dtype=torch.float32)
    for size in sizes:
        ours, theirs = ((power_spectrogram(x, size) + 1e-14).sqrt() for x in (made, real))
        total = total + (ours - theirs).abs().mean()
        total = total + ((ours + floor) / (theirs + floor)).log().abs().mean()
    return total
