"""Noise with a spectrum that changes over time."""

import math
from functools import lru_cache

import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

from scoreperf.synthesizer.dsp._scales import mel_fraction

_LOOP_FRAMES = 1536
_LAG_FRAMES = 113


def filtered_noise(magnitudes: Tensor, noise: Tensor) -> Tensor:
    """DDSP's subtractive synthesizer: each frame of noise goes through its own linear-phase filter.

    Args:
        magnitudes: [B, T, Q], evenly spaced from 0 Hz to Nyquist.
        noise: [B, T * hop].

    Returns:
        [B, T * hop].
    """
    n_frames, n_taps = magnitudes.shape[1], 2 * (magnitudes.shape[2] - 1)
    hop = noise.shape[1] // n_frames
    window = torch.hann_window(n_taps, device=noise.device)
    taps = torch.fft.irfft(magnitudes.float(), n_taps).roll(n_taps // 2, -1) * window
    n_hops = math.ceil((hop + n_taps - 1) / hop)
    size = n_hops * hop
    blocks = rearrange(noise, "b (t hop) -> b t hop", hop=hop)
    filtered = torch.fft.irfft(torch.fft.rfft(blocks, size) * torch.fft.rfft(taps, size), size)
    parts = enumerate(filtered.split(hop, -1))
    summed = torch.stack([functional.pad(p, (0, 0, i, n_hops - 1 - i)) for i, p in parts]).sum(0)
    delay = (n_taps - 1) // 2 - 1
    return summed.flatten(1)[:, delay : delay + noise.shape[1]]


def noise_at(first_frame: int, n_frames: int, hop: int, device: torch.device) -> Tensor:
    """Uniform noise [n_frames * hop] that depends only on where in the piece it lies."""
    index = torch.arange(first_frame, first_frame + n_frames) % _LOOP_FRAMES
    return _uniform_loop(hop)[index].flatten().to(device)


def band_noise(amplitudes: Tensor, first_frame: int, hop: int, sample_rate_hz: int) -> Tensor:
    """Mel-spaced bands of noise under envelopes.

    Unlike a filter for each frame, this resolves the bass and still starts sharply, with no
    sound before its cause.

    Args:
        amplitudes: [C, T + 1, Q], each band's RMS at the frames' borders.
        first_frame: Where in the piece this lies, so that blocks join.

    Returns:
        [C, T * hop], C noises that are not correlated.
    """
    n_channels, n_borders, n_bands = amplitudes.shape
    bands = _band_loop(n_bands, hop, sample_rate_hz, amplitudes.device)
    # Reading the loop is the cost, so the channels read it together, each a little further on.
    lags = range(0, n_channels * _LAG_FRAMES, _LAG_FRAMES)
    shifted = [
        functional.pad(own, (0, 0, lag, lags[-1] - lag))
        for own, lag in zip(amplitudes, lags, strict=True)
    ]
    ends = torch.stack([end for own in shifted for end in (own[:-1], own[1:])], 1)
    # So do all the laps that they make of it.
    n_frames, n_laps = len(ends), math.ceil(len(ends) / _LOOP_FRAMES)
    if n_laps > 1:
        ends = functional.pad(ends, (0, 0, 0, 0, 0, -n_frames % _LOOP_FRAMES))
    ends, at = rearrange(ends, "(lap t) e q -> t (lap e) q", lap=n_laps), first_frame % _LOOP_FRAMES
    with torch.autocast(amplitudes.device.type, enabled=False):
        late, early = ends.tensor_split([_LOOP_FRAMES - at])
        both = torch.cat([late @ bands[at : at + len(late)], early @ bands[: len(early)]])
    noises = torch.lerp(both[:, ::2], both[:, 1::2], torch.arange(hop, device=both.device) / hop)
    noises = rearrange(noises, "t (lap c) hop -> c (lap t) hop", lap=n_laps)
    return torch.stack(
        [noises[index, lag : lag + n_borders - 1] for index, lag in enumerate(lags)]
    ).flatten(1)


@lru_cache(maxsize=4)
def _uniform_loop(hop: int) -> Tensor:
    return 2 * torch.rand(_LOOP_FRAMES, hop, generator=torch.Generator().manual_seed(0)) - 1


@lru_cache(maxsize=4)
def _band_loop(n_bands: int, hop: int, sample_rate_hz: int, device: torch.device) -> Tensor:
    """[loop frames, Q, hop]: seamless loops of unit RMS, whose power spectra add up flat."""
    n_samples = _LOOP_FRAMES * hop
    frequency_hz = torch.fft.rfftfreq(n_samples, 1 / sample_rate_hz)
    place = mel_fraction(frequency_hz, sample_rate_hz / 2) * (n_bands + 1)
    # Each bin lies in two bands, with a phase of its own in each.
    band = torch.stack([place.long(), place.long() + 1]).clamp(max=n_bands + 1)
    power = torch.stack([1 - place.frac(), place.frac()])
    power = power / torch.bincount(band.flatten(), power.flatten())[band]
    angle = 2 * math.pi * torch.rand(power.shape, generator=torch.Generator().manual_seed(0))
    spectra = torch.zeros(n_bands + 2, len(place), dtype=torch.complex64)
    spectra[band, torch.arange(len(place))] = torch.polar((power / 2).sqrt() * n_samples, angle)
    bands = torch.fft.irfft(spectra[1:-1])
    return rearrange(bands, "q (t hop) -> t q hop", hop=hop).contiguous().to(device)
