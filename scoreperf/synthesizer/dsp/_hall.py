"""The halls that `reverb` adds. Each gives responses [2 out, 2 in, L], direct sound included."""

import numpy as np
from numpy.typing import NDArray

from scoreperf.music._types import Floats
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._torch_random import normal

# The concert hall. Its times and tone, by octave, lie between those of two measured halls.
_OCTAVES_HZ = 62.5 * 2.0 ** np.arange(8)
_T60_S = (1.8, 1.9, 1.95, 2.0, 2.0, 1.85, 1.4, 0.9)
_REFLECTED_DB = (-1.0, 1.5, 1.5, 0.0, -4.0, -8.0, -11.0, -14.0)
_CONCERT_S = 2.0
_EARLY_S = (0.007, 0.075)
_N_EARLY = 16
_EARLY_FADE_S = 0.07
# RMS gains in the middle and in the side. What comes early is lateral: in the middle it would be
# a comb filter that makes some keys loud and others faint.
_EARLY_GAINS = (0.06, 0.42)
_LATE_GAINS = (0.42, 0.42)
_BUILD_UP_S = ((0.04, 0.12), (0.01, 0.06))
_WET_GAIN = 0.6  # of all of them together, on a piano
_NARROWING = 0.4  # a piano is narrower from further away
# From close microphones to the long-term spectrum of concert recordings, by half octave.
_BALANCE_DB = (0, -6, -5.5, 0.5, 0, 0, 1.5, 1.5, 2, 2, 1.5, 1, 3, 4.5, 3)

_SMALL_S = 2.0
_SMALL_GAP_S = 0.018
_SMALL_GAIN = 0.22
_SMALL_T60_S = {125.0: 1.7, 700.0: 1.5, 2500.0: 1.2, 7000.0: 0.7}  # by band centre in Hz


def small_hall(sample_rate_hz: int, amount: float) -> Singles:
    """A faint, diffuse tail whose highs die first."""
    n_samples = round(_SMALL_S * sample_rate_hz)
    time_s = np.arange(n_samples, dtype=np.float32) / sample_rate_hz
    noise = normal(2 * n_samples).reshape(2, 1, n_samples)
    octave = np.log2(np.fft.rfftfreq(n_samples, 1 / sample_rate_hz).clip(min=1))
    weights = np.exp(-((octave - np.log2(list(_SMALL_T60_S))[:, None]) ** 2))
    weights = (weights / weights.sum(0)).astype(np.float32)
    bands = np.fft.irfft(np.fft.rfft(noise) * weights, n_samples)
    decays = 10 ** (-3 * time_s / np.array(list(_SMALL_T60_S.values()), np.float32)[:, None])
    build_up = ((time_s - _SMALL_GAP_S) / 0.02).clip(0, 1)
    # Scaled by the middle band, where a piano's power lies, so that no sample rate is wetter.
    response = (bands * decays).sum(1) * build_up / np.linalg.norm(decays[1] * build_up)
    response *= amount * _SMALL_GAIN
    response[:, 0] += 1
    return np.eye(2, dtype=np.float32)[..., None] * response


def concert_hall(sample_rate_hz: int, amount: float) -> Singles:
    """Early reflections from the side walls, then a diffuse tail, heard with a concert's balance.

    It is about as loud at any amount, like a microphone that is moved back and turned up.
    """
    n_samples = round(_CONCERT_S * sample_rate_hz)
    size = n_samples + 2 * (sample_rate_hz // 4) + n_samples % 2  # even, with room for the filters
    early = _early(size, sample_rate_hz)
    late = _late(n_samples, sample_rate_hz)
    early[:, :n_samples] += late
    octave = np.log2(np.fft.rfftfreq(size, 1 / sample_rate_hz).clip(min=1) / _OCTAVES_HZ[0])
    middle, side = amount * np.fft.rfft(early) * _causal_filter(octave, np.array(_REFLECTED_DB))
    # The hall hears the piano's middle; only the direct sound keeps the piano's own side.
    direct_side = np.array([[1, -1], [-1, 1]])[..., None] / (1 + _NARROWING * amount)
    spectra = (np.stack([1 + middle + side, 1 + middle - side])[:, None] + direct_side) / 2
    spectra *= _causal_filter(2 * octave, min(amount, 1) * np.array(_BALANCE_DB))
    spectra /= np.hypot(1, amount * _WET_GAIN)
    return np.fft.irfft(spectra, size)[..., :n_samples].astype(np.float32)


def _early(n_samples: int, sample_rate_hz: int) -> Floats:
    """[2, n_samples]: single reflections in the middle and the side, from each wall in turn."""
    # One somewhere in each stretch, so that no spacing repeats.
    number = np.arange(_N_EARLY)
    rng = np.random.default_rng(0)
    delay_s = np.interp(number + rng.random(_N_EARLY), [0, _N_EARLY], _EARLY_S)
    gains = np.exp(-delay_s / _EARLY_FADE_S) * rng.choice([-1, 1], _N_EARLY)
    gains = np.outer(_EARLY_GAINS, gains / np.linalg.norm(gains))
    gains[1] *= (-1) ** number
    taps = np.zeros((2, n_samples))
    taps[:, np.rint(delay_s * sample_rate_hz).astype(np.int64)] = gains
    return taps


def _late(n_samples: int, sample_rate_hz: int) -> Floats:
    """[2, n_samples]: noise in the middle and the side, equally strong in each band as it dies."""
    time_s = np.arange(n_samples) / sample_rate_hz
    hz = np.fft.rfftfreq(n_samples, 1 / sample_rate_hz).clip(_OCTAVES_HZ[0], _OCTAVES_HZ[-1])
    bands = (1 - np.abs(np.log2(hz / _OCTAVES_HZ[:, None]))).clip(min=0)
    # Drawn by frequency, so that every sample rate has the same hall.
    noise = np.exp(2j * np.pi * np.random.default_rng(0).random((len(hz), 2))).T[:, None]
    build_up = np.stack([np.interp(time_s, span_s, [0, 1]) for span_s in _BUILD_UP_S])
    decays = build_up[:, None] * np.exp(-np.log(1000) * time_s / np.array(_T60_S)[:, None])
    decays /= np.linalg.norm(decays, axis=2, keepdims=True)
    late = (np.fft.irfft(noise * bands, n_samples, norm="ortho") * decays).sum(1)
    return np.array(_LATE_GAINS)[:, None] * late


def _causal_filter(position: Floats, gains_db: Floats) -> NDArray[np.complex128]:
    """The minimum-phase spectrum [F] with the gains found at positions [F] in `gains_db`."""
    log_gain = np.interp(position, np.arange(len(gains_db)), gains_db) * np.log(10) / 20
    cepstrum = np.fft.irfft(log_gain)
    cepstrum[1 : len(cepstrum) // 2] *= 2
    cepstrum[len(cepstrum) // 2 + 1 :] = 0
    return np.exp(np.fft.rfft(cepstrum))


HALLS = {"small": small_hall, "concert": concert_hall}
