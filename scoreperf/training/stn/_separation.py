"""Splitting a note into its three targets (Driedger, Müller and Disch 2014)."""

import torch
from torch import Tensor
from torch.nn import functional

_SIZE = 4096  # resolves the partials of the lowest keys
_FRAMES, _BINS = 9, 9


def separate(audio: Tensor, margin: float) -> tuple[Tensor, Tensor, Tensor]:
    """Harmonic, percussive and remaining parts of [B, N], which add up to it.

    A bin is harmonic where its median along time exceeds its median along frequency by the factor
    `margin`, percussive where the reverse holds, and noise where neither does.
    """
    window = torch.hann_window(_SIZE, device=audio.device)
    spectrum = torch.stft(
        audio, _SIZE, _SIZE // 4, window=window, pad_mode="constant", return_complex=True
    )
    magnitude = spectrum.abs()
    steady, sudden = _median(magnitude, _FRAMES), _median(magnitude.mT, _BINS).mT
    harmonic, percussive = (
        torch.istft(spectrum * mask, _SIZE, _SIZE // 4, window=window, length=audio.shape[1])
        for mask in (steady > margin * sudden, sudden > margin * steady)
    )
    return harmonic, percussive, audio - harmonic - percussive


def _median(values: Tensor, length: int) -> Tensor:
    padded = functional.pad(values, (length // 2, length // 2), "replicate")
    return padded.unfold(-1, length, 1).median(-1).values
