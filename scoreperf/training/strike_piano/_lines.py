"""Measuring one key's recorded notes: which lines ring, and how loud they and the noise are."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._scales import mel_fraction, triangles
from scoreperf.synthesizer.strikes._config import TOP_OF_BAND

_PARTIALS_SHARE = 0.75  # of the lines, at most
_MOST_OTHER_LINES = 72
_SEARCH_S = (0.03, 1.3)  # the stretch of a note in which lines are sought
_APART_HZ = 7.0  # nearer than this, two lines are one that beats
_PROMINENCE = 3.0  # the least power of a line over the median around it
_OTHER_WINDOW_S = 0.3  # long, to tell such a line from a partial beside it
_PARTIAL_WINDOW_S = (0.016, 0.14)
_NOISE_WINDOW_S = 0.04
_MEAN_LOG_BIAS = 0.5772  # Euler's constant: how far noise's mean log power lies below its log mean


class FoundLines(NamedTuple):
    frequency_hz: Tensor  # [M], the partials first
    n_partials: int


def find_lines(notes: Tensor, partials_hz: Floats, sample_rate_hz: int) -> FoundLines:
    """At most K lines in notes [L, 2, N] of a key whose partials should lie at `partials_hz` [K].

    Besides partials there are phantom partials, the soundboard's modes, and undamped strings.
    """
    first, stop = (round(time_s * sample_rate_hz) for time_s in _SEARCH_S)
    part = notes[..., first:stop]
    size = 4 * sample_rate_hz
    # A window that opens fast, as high notes are soon gone.
    window = torch.sin(torch.pi * torch.linspace(0, 1, part.shape[-1]) ** 0.6) ** 2
    spectra = torch.fft.rfft(part * window, size).abs().square().sum(1)
    power = (spectra / (spectra.sum(1, keepdim=True) + 1e-20)).sqrt().mean(0).square().numpy()
    bin_hz = sample_rate_hz / size
    top_hz = TOP_OF_BAND * sample_rate_hz
    coarse = ndimage.median_filter(power[::4], round(20 / bin_hz))
    is_clear = power > _PROMINENCE * np.repeat(coarse, 4)[: len(power)]
    is_peak = is_clear & (power == ndimage.maximum_filter1d(power, round(2 * _APART_HZ / bin_hz)))
    peaks_hz = bin_hz * np.flatnonzero(is_peak)
    heights = power[is_peak]

    n_lines = len(partials_hz)
    spacing_hz = partials_hz[0]
    found_hz = partials_hz[: max(1, round(_PARTIALS_SHARE * n_lines))].copy()
    found_hz = found_hz[: max(1, (found_hz < top_hz).sum())]
    for index, expected_hz in enumerate(found_hz):
        near = np.abs(peaks_hz - expected_hz) < min(0.3 * spacing_hz, 1 + 0.012 * expected_hz)
        # Within a bin or so, the tuning of the whole string knows better than one peak.
        if (
            near.any()
            and abs((hz := peaks_hz[near][heights[near].argmax()]) - expected_hz) > 2 * bin_hz
        ):
            found_hz[index] = hz
    is_other = (np.abs(peaks_hz[:, None] - found_hz).min(1) > _APART_HZ) & (peaks_hz < top_hz)
    is_other &= peaks_hz > 3 * _APART_HZ
    loudest = np.argsort(-heights[is_other])[: min(_MOST_OTHER_LINES, n_lines - len(found_hz))]
    return FoundLines(
        torch.from_numpy(np.append(found_hz, peaks_hz[is_other][loudest])), len(found_hz)
    )


def line_amplitudes(notes: Tensor, lines: FoundLines, age_s: Floats, sample_rate_hz: int) -> Tensor:
    """Complex amplitudes [L, 2, J, M] at ages [J], with the phase of a sine from the onset."""
    partials_hz, others_hz = lines.frequency_hz.tensor_split([lines.n_partials])
    resolving_s = 4 / float(partials_hz[0])
    windows_s = np.maximum(age_s.clip(*_PARTIAL_WINDOW_S), resolving_s)
    groups = (partials_hz, windows_s), (others_hz, np.full(len(age_s), _OTHER_WINDOW_S))
    return torch.cat([_demodulate(notes, hz, age_s, s, sample_rate_hz) for hz, s in groups], -1)


def noise_log_rms(
    notes: Tensor, lines: FoundLines, age_s: Floats, n_bands: int, sample_rate_hz: int
) -> Tensor:
    """[L, 2, J, Q]: what lies between the partials, in the middle and the side of [L, 2, N]."""
    partials_hz = lines.frequency_hz[: lines.n_partials]
    size = 64 * round(max(_NOISE_WINDOW_S, 10 / float(partials_hz[0])) * sample_rate_hz / 64)
    bin_hz = torch.fft.rfftfreq(size, 1 / sample_rate_hz)
    is_clear = (bin_hz[:, None] - partials_hz).abs().amin(1) > 3 * bin_hz[1]
    bank = triangles(mel_fraction(bin_hz, sample_rate_hz / 2), n_bands + 2)[:, 1:-1] + 1e-9
    weights = bank * (is_clear[:, None] + 1e-3)
    weights = weights / weights.sum(0)
    window = torch.hann_window(size)
    left, right = notes.unbind(1)
    both = torch.stack([left + right, left - right], 1) / 2
    frames = torch.stack([_around(both, age * sample_rate_hz, size)[0] for age in age_s], 2)
    power = torch.view_as_real(torch.fft.rfft(frames * window)).square().sum(-1)
    # Means of logarithms hardly notice the other lines. Bins on a partial count 20 dB less.
    log_power = (power * (0.01 + 0.99 * is_clear) + 1e-20).log() @ weights + _MEAN_LOG_BIAS
    return (log_power + (2 * bank.sum(0) / size / window.square().sum()).log()) / 2


def _demodulate(
    notes: Tensor, frequency_hz: Tensor, age_s: Floats, windows_s: Floats, sample_rate_hz: int
) -> Tensor:
    sizes = np.rint(windows_s * sample_rate_hz).astype(int).tolist()
    step = 2 * torch.pi * frequency_hz / sample_rate_hz
    angle = torch.arange(max(sizes))[:, None] * step
    waves = torch.cat([angle.sin(), angle.cos()], 1).float()
    amplitudes = []
    for age, size in zip(age_s, sizes, strict=True):
        part, first = _around(notes, age * sample_rate_hz, size)
        sin, cos = ((part * torch.hann_window(size)) @ waves[:size] * 4 / size).tensor_split(2, -1)
        amplitudes.append(
            torch.complex(sin, cos) * torch.exp(-1j * first * step).to(torch.complex64)
        )
    return torch.stack(amplitudes, 2)


def _around(notes: Tensor, centre: float, size: int) -> tuple[Tensor, int]:
    """[..., size] about a sample, but after the onset, whose edge would smear; and its start."""
    first = max(0, round(centre - size / 2))
    part = notes[..., first : first + size]
    return functional.pad(part, (0, size - part.shape[-1])), first
