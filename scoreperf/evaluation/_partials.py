"""Measuring where a recorded key's partials lie."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage

from scoreperf.datasets._audio import Samples
from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._tuning import TYPICAL_TUNING, inharmonicity

_BIN_HZ = 0.25
_MAX_PARTIALS = 40
_HIGHEST_PARTIAL_HZ = 9000.0


class MeasuredString(NamedTuple):
    f0_hz: float
    stiffness: float

    def partial_hz(self, number: Floats) -> Floats:
        return number * self.f0_hz * np.sqrt(1 + self.stiffness * number**2)


def steady_length_s(pitch: int) -> float:
    """How much of a note to measure: high ones soon sink into the noise."""
    return float(np.interp(pitch, [40, 70, 100], [1.5, 1.0, 0.3]))


def peakiness(excerpts: Iterable[Samples], pitch: int, sample_rate_hz: int) -> Floats:
    """How far each 0.25 Hz bin stands out, over excerpts that all hold one key's sound."""
    size = round(sample_rate_hz / _BIN_HZ)
    spectra = [np.abs(np.fft.rfft(x * np.hanning(len(x)), size)) for x in excerpts]
    mean = np.mean([(spectrum / (spectrum.max() + 1e-12)) ** 0.3 for spectrum in spectra], axis=0)
    spacing = round(min(440 * 2 ** ((pitch - 69) / 12), 400) / _BIN_HZ)
    return np.maximum(mean - ndimage.uniform_filter1d(mean, spacing), 0)


def comb_search(peaks: Floats, pitch: int, range_cents: float) -> MeasuredString:
    """The stiff string whose partials gather most of `peaks`."""
    f0_hz = 440 * 2 ** ((pitch - 69) / 12)
    stiffness = float(inharmonicity(torch.tensor(float(pitch)), torch.tensor(TYPICAL_TUNING)))
    number = np.arange(1.0, _MAX_PARTIALS + 1)
    top_hz = min(_HIGHEST_PARTIAL_HZ, 0.9 * _BIN_HZ * len(peaks))
    number = number[: max(1, (MeasuredString(f0_hz, stiffness).partial_hz(number) < top_hz).sum())]
    # With few partials B is a guess, and the first partial alone fixes f0.
    range_log = 1.8 if len(number) > 4 else 0.5 if len(number) > 1 else 0.0
    for cents, log_range in ((range_cents, range_log), (2.0, range_log / 25)):
        f0s_hz = f0_hz * 2 ** (np.linspace(-cents, cents, 241) / 1200)[:, None, None]
        stiffnesses = stiffness * np.exp(np.linspace(-log_range, log_range, 121))[:, None]
        where = number * f0s_hz * np.sqrt(1 + stiffnesses * number**2) / _BIN_HZ
        score = np.interp(where, np.arange(len(peaks)), peaks, right=0).sum(-1)
        row, column = np.unravel_index(score.argmax(), score.shape)
        f0_hz, stiffness = float(f0s_hz[row, 0, 0]), float(stiffnesses[column, 0])
    return MeasuredString(f0_hz, stiffness)


def first_partials_hz(peaks: Floats, string: MeasuredString, count: int = 6) -> Floats:
    """The peaks [count] next to the string's first partials; NaN where none is clear."""
    found = np.full(count, np.nan)
    for index, expected_hz in enumerate(string.partial_hz(np.arange(1.0, count + 1))):
        low, high = (round(expected_hz * 2 ** (cents / 1200) / _BIN_HZ) for cents in (-30, 30))
        if high + 1 < len(peaks):
            top = low + int(peaks[low : high + 1].argmax())
            left, middle, right = peaks[top - 1 : top + 2]
            if middle > max(left, right, 0.12 * peaks.max()):
                found[index] = (top + (left - right) / (left - 2 * middle + right) / 2) * _BIN_HZ
    return found
