"""Spectrograms, and the losses made of them."""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor

from scoreperf.synthesizer.dsp._scales import mel_bank

PUBLISHED_SIZES = (2048, 1024, 512, 256, 128, 64)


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
    return mel_bank(n_bins, sample_rate_hz, n_bands).to(device)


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


def mel_loss(
    made: Tensor, real: Tensor, level: Tensor, sample_rate_hz: int, range_db: float = 66.0
) -> Tensor:
    """Mean error in dB between [B, N] signals, on mel bands at two time scales.

    A long window resolves partials and a short one attacks. Bands of power forgive the slight
    errors in frequency and the chance in noise that swamp a loss on single bins.

    Args:
        level: [B], the RMS at the loud end of each example; `range_db` below it nothing counts.
    """
    total = made.new_zeros((), dtype=torch.float32)
    long = 2048 if sample_rate_hz > 12000 else 1024
    for size, n_bands, weight in ((long, 128, 0.7), (long // 8, 24, 0.3)):
        floor = level[:, None, None] ** 2 * size**2 / 16 * 10 ** (-range_db / 10)
        ours, theirs = (
            mel_power(power_spectrogram(x, size, size // 2), sample_rate_hz, n_bands) / floor
            for x in (made, real)
        )
        error_db = 10 * ((ours + 1) / (theirs + 1)).log10().abs()
        heard = (torch.maximum(ours, theirs).detach() > 1).sum((1, 2)) + 0.1 * ours[0].numel()
        # Loud bands are few but are what one hears, so they get a term of their own.
        loud, own = (theirs + 1).sqrt(), (ours + 1).sqrt()
        relative = (own - loud).abs().sum((1, 2)) / (loud + own.detach()).sum((1, 2))
        total = total + weight * (error_db.sum((1, 2)) / heard + 6 * relative).mean()
    return total
