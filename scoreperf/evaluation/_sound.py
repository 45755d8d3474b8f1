"""How far one sound is from another."""

import torch
from torch import Tensor

from scoreperf.synthesizer.dsp._spectra import mel_power, multi_scale_loss, power_spectrogram

_COMMON_RMS = 0.05
_RANGE_DB = 60.0


def mel_distance_db(real: Tensor, made: Tensor, sample_rate_hz: int) -> float:
    """Mean difference of [N] signals over 96 mel bands, down to 60 dB below the loudest band."""
    power = mel_power(power_spectrogram(_levelled(real, made), 2048), sample_rate_hz, 96)
    level_db = 10 * (power + 1e-12).log10()
    level_db = (level_db - level_db[0].max() + _RANGE_DB).clamp(min=0)
    return float((level_db[0] - level_db[1]).abs().sum() / level_db.any(0).sum())


def spectral_distance(real: Tensor, made: Tensor) -> float:
    """DDSP's multi-scale spectral loss between [N] signals."""
    return float(multi_scale_loss(*_levelled(made, real)))


def _levelled(first: Tensor, second: Tensor) -> Tensor:
    """[2, N] at one RMS, so that gain does not count."""
    both = torch.stack([first, second]).float()
    return _COMMON_RMS * both / both.std(1, keepdim=True).clamp(min=1e-9)


def error_to_signal(real: Tensor, made: Tensor) -> float:
    """ESR between [N] signals at their own gains: the error's energy over the recording's."""
    return float((real - made).square().sum() / real.square().sum().clamp(min=1e-12))


def stft_error(real: Tensor, made: Tensor) -> float:
    """Relative plus logarithmic error of magnitudes, averaged over three window sizes."""
    errors = []
    for size in (256, 512, 1024):
        theirs, ours = (power_spectrogram(x, size).sqrt() + 1e-3 for x in (real, made))
        errors.append(
            (theirs - ours).abs().sum() / theirs.sum() + (theirs / ours).log().abs().mean()
        )
    return float(torch.stack(errors).mean())
