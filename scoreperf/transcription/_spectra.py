"""What the ear takes in: the level at each key's partials, frame by frame."""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY

SAMPLE_RATE_HZ = 8000
HOP = 128
FRAME_RATE_HZ = SAMPLE_RATE_HZ / HOP
N_KEYS = HIGHEST_KEY - LOWEST_KEY + 1
# For each window in samples, the semitones over the key at which it is read. Long windows tell
# neighbouring keys apart, and short ones time the attack.
_READINGS = {1536: (-12, 0, 12, 19, 24, 28), 640: (0, 7, 12, 19, 24, 31), 256: (0, 12, 24, 36)}
N_READINGS = sum(map(len, _READINGS.values()))
_MIDDLE = 640
_FORESIGHT_FRAMES = 2
KEY_BAND = 12  # that of the lowest key
_ABOVE = 36
_BAND_SEMITONES = 0.8  # to either side
_FLOOR = 10 ** (-55 / 10)  # of the mean power
_USUAL_LOG_POWER = -8.0
_LOG_POWER_UNIT = 3.0
_STEADY_WINDOW = 512
_STEADY_BINS = slice(24, 200)  # 375 Hz to 3.1 kHz
_STEADY_FLOOR = 1e-4
_DYING_BINS = slice(8, 200)  # from 125 Hz
_DYING_FLOOR = 0.03  # of a frame's highest magnitude
_DYING_FRAMES = 2  # to either side


def at_unit_level(audio: Tensor) -> Tensor:
    """[B, N], each at an RMS of 1: a recording's gain says nothing about the playing."""
    return audio.float() / (audio.float().square().mean(1, keepdim=True) + 1e-14).sqrt()


def band_levels(audio: Tensor) -> Tensor:
    """[B, N] at unit level to log powers [B, 4, T, semitones]. Frame t centres on t * HOP.

    A row for each window, and then what is unforeseen in the middle one's.
    """
    rows = []
    with torch.autocast(audio.device.type, enabled=False):
        spectra = {size: _spectrum(audio, size) for size in _READINGS}
        for size, spectrum in (*spectra.items(), (_MIDDLE, _unforeseen(spectra[_MIDDLE]))):
            power = (spectrum.real.square() + spectrum.imag.square()) @ _bands(size, audio.device)
            rows.append(((power + _FLOOR).log() - _USUAL_LOG_POWER) / _LOG_POWER_UNIT)
    return torch.stack(rows, 1)


def key_spectra(bands: Tensor) -> Tensor:
    """The levels at each key's partials [B, T, keys, readings], from `band_levels`."""
    readings = [
        bands[:, row, :, KEY_BAND + step :][..., :N_KEYS]
        for row, steps in enumerate(_READINGS.values())
        for step in steps
    ]
    return torch.stack(readings, 3)


def _spectrum(audio: Tensor, size: int) -> Tensor:
    frames = functional.pad(audio, (size // 2, size // 2)).unfold(1, size, HOP)
    return torch.fft.rfft(frames * torch.hann_window(size, device=audio.device))


def _unforeseen(spectrum: Tensor) -> Tensor:
    """[B, T, bins], less what steady partials would have become.

    A string that is struck while it rings may grow no louder, but its phase jumps.
    """
    lag = _FORESIGHT_FRAMES
    padded = functional.pad(spectrum.detach(), (0, 0, 2 * lag, 0))
    earlier, last = padded[:, : -2 * lag], padded[:, lag:-lag]
    turn = last * earlier.conj()
    return spectrum - last * turn * (turn.real.square() + turn.imag.square() + 1e-20).rsqrt()


@lru_cache(maxsize=8)
def _bands(size: int, device: torch.device) -> Tensor:
    """[bins, semitones]: triangles that are never narrower than a bin."""
    pitch = torch.arange(LOWEST_KEY - KEY_BAND, HIGHEST_KEY + _ABOVE + 1)
    centre = 440 * 2 ** ((pitch - 69) / 12) * size / SAMPLE_RATE_HZ
    reach = (centre * (2 ** (_BAND_SEMITONES / 12) - 1)).clamp(min=1)
    weights = (1 - (torch.arange(size // 2 + 1)[:, None] - centre).abs() / reach).clamp(min=0)
    return (weights * 8 / size**2).to(device)


def steadiness(audio: Tensor) -> float:
    """How well the partials of [N] stay where they were a moment before, from about 0 to 1.

    A string holds its pitch, a voice glides, and noise has none.
    """
    size = _STEADY_WINDOW
    frames = at_unit_level(audio[None])[0].unfold(0, size, size // 2)
    power = torch.fft.rfft(frames * torch.hann_window(size, device=audio.device)).abs().square()
    power = power[:, _STEADY_BINS]
    level = (power + _STEADY_FLOOR * power.amax(1, keepdim=True) + 1e-9).log()
    envelope = functional.avg_pool1d(level[None], 9, 1, 4, count_include_pad=False)[0]
    peaks, weight = level - envelope, power.sum(1) ** 0.25
    same = functional.cosine_similarity(peaks[:-3], peaks[3:])  # windows that do not overlap
    weight = weight[:-3] * weight[3:]
    return float((same * weight).sum() / (weight.sum() + 1e-9))


def dying_share(audio: Tensor) -> float:
    """The share of the time, by their strength, in which the partials of [N] grow fainter.

    A struck string rises at once and then dies away. A voice or a bow swells as often as it fades,
    which gives one half.
    """
    size = _STEADY_WINDOW
    frames = at_unit_level(audio[None])[0].unfold(0, size, HOP)
    spectrum = torch.fft.rfft(frames * torch.hann_window(size, device=audio.device))
    magnitude = spectrum[:, _DYING_BINS].abs()
    is_peak = magnitude == functional.max_pool1d(magnitude, 5, 1, 2)
    is_strong = magnitude > _DYING_FLOOR * magnitude.amax(1, keepdim=True)
    weight = (magnitude * is_peak * is_strong)[_DYING_FRAMES:-_DYING_FRAMES]
    is_dying = magnitude[2 * _DYING_FRAMES :] < magnitude[: -2 * _DYING_FRAMES]
    return float((weight * is_dying).sum() / (weight.sum() + 1e-9))
