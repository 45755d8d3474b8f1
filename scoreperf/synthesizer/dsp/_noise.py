"""Noise with a spectrum that changes over time."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import Ints
from scoreperf.synthesizer.dsp._bands import LOOP_STEPS, SIDE_LAG_STEPS, band_loop

_STRETCH_FRAMES = LOOP_STEPS // 16


def filtered_noise(magnitudes: Tensor, noise: Tensor) -> Tensor:
    """DDSP's subtractive synthesizer: each frame of noise goes through its own linear-phase filter.

    Args:
        magnitudes: [B, T, Q], evenly spaced from 0 Hz to Nyquist.
        noise: [B, T * hop].

    Returns:
        [B, T * hop].
    """
    n_frames = magnitudes.shape[1]
    n_taps = 2 * (magnitudes.shape[2] - 1)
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
    index = torch.arange(first_frame, first_frame + n_frames) % LOOP_STEPS
    return _uniform_loop(hop)[index].flatten().to(device)


def band_noise(bands: Tensor, spectra: Tensor, borders: Ints, first_frame: int) -> Tensor:
    """Mel-spaced bands of noise under envelopes.

    Unlike a filter for each frame, this resolves the bass and still starts sharply, with no
    sound before its cause.

    Args:
        bands: From `band_loop_on`.
        spectra: [N, C, Q], each band's RMS.
        borders: [T + 1], which of the spectra holds at each border of the frames.
        first_frame: Where in the piece this lies, so that blocks join.

    Returns:
        [C, T * hop], C noises that are not correlated.
    """
    n_channels = spectra.shape[1]
    n_frames = len(borders) - 1
    hop = bands.shape[2]
    # Reading the loop is the cost, so the channels read it together, each a little further on,
    # and so do all the laps that they make of it.
    channel = np.arange(n_channels)[:, None]
    lap, frame = np.divmod(np.arange(n_frames) + SIDE_LAG_STEPS * channel, LOOP_STEPS)
    reader = lap * n_channels + channel
    n_readers = (lap.max() + 1) * n_channels
    ends = np.zeros((frame.max() + 1, 2, n_readers), np.int64)
    for end in range(2):
        ends[frame, end, reader] = borders[end : end + n_frames] * n_channels + channel
    ramp = (torch.arange(hop, device=bands.device) / hop).repeat(n_readers)

    def read(first: int, stop: int) -> Tensor:
        at = (first_frame + first) % LOOP_STEPS
        amplitudes = _rows(spectra, ends[first:stop].reshape(stop - first, -1))
        with torch.autocast(bands.device.type, enabled=False):
            start, end = (amplitudes @ bands[at : at + stop - first]).flatten(1).chunk(2, 1)
        return start.lerp(end, ramp)

    # In stretches that fit the processor's cache, and of which none crosses the loop's seam.
    cuts = {0, *range(-first_frame % _STRETCH_FRAMES, len(ends), _STRETCH_FRAMES), len(ends)}
    noises = torch.cat([read(*pair) for pair in pairwise(sorted(cuts))])
    return _rows(noises.view(-1, n_readers, hop), frame * n_readers + reader).flatten(1)


def _rows(table: Tensor, index: Ints) -> Tensor:
    """[A, B, W]: the rows [A, B] of a table [..., W]."""
    chosen = table.flatten(0, -2).index_select(0, torch.from_numpy(index.ravel()).to(table.device))
    return chosen.unflatten(0, index.shape)


@lru_cache(maxsize=4)
def _uniform_loop(hop: int) -> Tensor:
    return 2 * torch.rand(LOOP_STEPS, hop, generator=torch.Generator().manual_seed(0)) - 1


@lru_cache(maxsize=4)
def band_loop_on(device: torch.device, n_bands: int, hop: int, sample_rate_hz: int) -> Tensor:
    return torch.from_numpy(band_loop(n_bands, hop, sample_rate_hz)).to(device)
