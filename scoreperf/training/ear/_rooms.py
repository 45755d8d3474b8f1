"""What lies between a piano and a file, drawn at random; and sounds that are no piano."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from scoreperf.datasets._audio import Samples
from scoreperf.training.ear._samplers import log_uniform
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ

_T60_S = (0.4, 2.4)
_WET_DB = (-18.0, 2.0)
_GAP_S = (0.003, 0.03)
_TONE_HZ = 31.25 * 2.0 ** np.arange(8)  # by octave
_TONE_DB = 2.5
_TILT_SHARE = 0.4
_HISS_DB = (-65.0, -25.0)
_FORMANTS_HZ = ((300, 850), (850, 2200), (2200, 3200))


def room_spectrum(
    rng: np.random.Generator, n_samples: int, wetness: float = 1.0, tone_db: float = _TONE_DB
) -> tuple[NDArray[np.complex64], int]:
    """A hall and a microphone's tone, and the size of a transform that fits `n_samples` in it."""
    t60_s = log_uniform(rng, *_T60_S)
    time_s = np.arange(round(0.7 * t60_s * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
    response = rng.normal(size=len(time_s)) * 1000 ** (-time_s / t60_s)
    response *= (time_s / rng.uniform(*_GAP_S) - 1).clip(0, 1)
    response *= wetness * 10 ** (rng.uniform(*_WET_DB) / 20) / np.linalg.norm(response)
    response[0] = 1
    size = fft.next_fast_len(n_samples + len(response), real=True)
    bands_db = rng.normal(0, tone_db, len(_TONE_HZ))
    bands_db += rng.normal(0, _TILT_SHARE * tone_db) * np.arange(len(_TONE_HZ))
    gain = np.interp(fft.rfftfreq(size, 1 / SAMPLE_RATE_HZ), _TONE_HZ, 10 ** (bands_db / 20))
    return fft.rfft(response.astype(np.float32), size) * gain.astype(np.float32), size


def in_a_room(rng: np.random.Generator, dry: Samples, wetness: float = 1.0) -> Samples:
    """[N], with some hiss."""
    room, size = room_spectrum(rng, len(dry), wetness)
    wet = fft.irfft(fft.rfft(dry, size) * room, size)[: len(dry)]
    return wet + wet.std() * 10 ** (rng.uniform(*_HISS_DB) / 20) * _noise(rng, len(dry))


def no_piano(rng: np.random.Generator, n_samples: int) -> Samples:
    """Something like speech, applause or steady noise."""
    kind = rng.random()
    if kind < 0.7:
        return _babble(rng, n_samples)
    claps = rng.random(n_samples) < log_uniform(rng, 3, 200) / SAMPLE_RATE_HZ
    envelope = signal.lfilter([1], [1, -0.99], claps) if kind < 0.9 else 1.0
    return np.asarray(_noise(rng, n_samples) * envelope, np.float32)


def _noise(rng: np.random.Generator, n_samples: int) -> Samples:
    noise = signal.lfilter([1], [1, -rng.uniform(0, 0.98)], rng.standard_normal(n_samples, "f4"))
    return np.asarray(noise / noise.std(), np.float32)


def _babble(rng: np.random.Generator, n_samples: int) -> Samples:
    """Syllables: a gliding buzz or a hiss, through three formants."""
    usual_hz, glide = log_uniform(rng, 85, 280), log_uniform(rng, 0.02, 0.2)
    syllables: list[np.ndarray] = []
    while sum(map(len, syllables)) < n_samples:
        count = round(log_uniform(rng, 0.07, 0.4) * SAMPLE_RATE_HZ)
        hz = np.geomspace(
            usual_hz * rng.lognormal(0, glide), usual_hz * rng.lognormal(0, glide), count
        )
        sound = signal.sawtooth(2 * np.pi * np.cumsum(hz) / SAMPLE_RATE_HZ)
        if rng.random() < 0.2:
            sound = rng.normal(size=count)
        for band_hz in _FORMANTS_HZ:
            formant = signal.iirpeak(rng.uniform(*band_hz), 6, SAMPLE_RATE_HZ)
            sound = sound + 4 * signal.lfilter(*formant, sound)
        sound *= signal.windows.tukey(count, rng.uniform(0.05, 0.6)) * rng.lognormal(0, 0.5)
        syllables += [sound / 10, np.zeros(round(rng.exponential(0.04) * SAMPLE_RATE_HZ))]
    return np.concatenate(syllables)[:n_samples].astype(np.float32)
