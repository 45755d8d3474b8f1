"""Faults of recordings that would pass for a way of playing: opposed channels, and tuning."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_OPPOSED = -0.5  # a correlation; spaced microphones alone seldom go under it
_WINDOW_S = 0.256
_PARTIALS_HZ = (180.0, 1500.0)  # lower ones cannot be told apart, and higher ones are stretched
_PEAK_RANGE = 10 ** (-30 / 20)
_LEAST_AGREEMENT = 0.2
_IN_TUNE_CENTS = 15.0  # A = 436 to 444 Hz, where concert pianos lie


def mono_of(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """[N] from [N, C]: the mean, with any channel turned over that opposes the loudest."""
    if samples.shape[1] == 1 or not len(samples):
        return samples[:, 0]
    return np.where(opposed_channels(samples), -samples, samples).mean(1)


def opposed_channels(samples: NDArray[np.float32]) -> NDArray[np.bool_]:
    """[C] from [N, C]: whether each channel opposes the loudest."""
    centred = samples - samples.mean(0)
    products = np.einsum("nc,nd->cd", centred, centred, dtype=np.float64)
    power = products.diagonal()
    loudest = power.argmax()
    return products[loudest] < _OPPOSED * np.sqrt(power * power[loudest])


def pitch_factor(audio: NDArray[np.float32], rate_hz: int) -> float:
    """How much higher than at A = 440 Hz a piano [N] is tuned, within a quarter tone.

    It is exactly 1 for a piano that is in tune, and for sound that has no clear tuning.
    """
    size = 2 * round(_WINDOW_S * rate_hz / 2)
    if len(audio) < size:
        return 1.0
    frames = sliding_window_view(audio, size)[:: size // 2] * np.hanning(size)
    low, high = (round(hz * size / rate_hz) for hz in _PARTIALS_HZ)
    level = np.log(np.abs(np.fft.rfft(frames))[:, low - 1 : high + 1] + 1e-12)
    below = level[:, :-2]
    middle = level[:, 1:-1]
    above = level[:, 2:]
    strength = np.exp(middle - middle.max(1, keepdims=True))
    is_peak = (middle > below) & (middle > above) & (strength > _PEAK_RANGE)
    if not is_peak.any():
        return 1.0
    offset = (below - above)[is_peak] / (2 * (below - 2 * middle + above)[is_peak])
    frequency_hz = (low + is_peak.nonzero()[1] + offset) * rate_hz / size
    # On a circle that closes at each semitone, the partials of all keys point the same way.
    turns = np.exp(2j * np.pi * 12 * np.log2(frequency_hz / 440))
    mean = np.average(turns, weights=strength[is_peak])
    cents = 100 * float(np.angle(mean)) / (2 * np.pi)
    is_clear = abs(mean) > _LEAST_AGREEMENT and abs(cents) > _IN_TUNE_CENTS
    return 2 ** (cents / 1200) if is_clear else 1.0
