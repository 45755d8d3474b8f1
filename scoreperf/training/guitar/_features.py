"""Control features of single strings, through librosa."""

import librosa
import numpy as np
import soxr
import torch

from scoreperf.datasets._audio import Samples
from scoreperf.synthesizer.guitar._networks import to_unit

FEATURE_RATE_HZ = 100
_RATE_HZ = 16000
_HOP = 160
_SIZE = 512
_RANGE_DB = 80.0


def control_features(audio: Samples, sample_rate_hz: int, lowest_pitch: int) -> Samples:
    """[T, 4] for one string [N]: F0, A-weighted loudness, periodicity and centroid, in 0 to 1."""
    audio = soxr.resample(audio, sample_rate_hz, _RATE_HZ)
    low_hz, high_hz = librosa.midi_to_hz([lowest_pitch - 2, lowest_pitch + 26])
    f0_hz = librosa.yin(
        audio, fmin=low_hz, fmax=high_hz, sr=_RATE_HZ, frame_length=_SIZE, hop_length=_HOP
    )
    magnitude = np.abs(librosa.stft(audio, n_fft=_SIZE, hop_length=_HOP))
    weight = 10 ** (
        librosa.A_weighting(librosa.fft_frequencies(sr=_RATE_HZ, n_fft=_SIZE).clip(1)) / 10
    )
    loudness_db = 10 * np.log10(weight @ magnitude**2 / (_SIZE**2 * 3 / 16) + 1e-12)
    centroid_hz = librosa.feature.spectral_centroid(S=magnitude, sr=_RATE_HZ)[0]

    # Periodicity is how well a frame matches itself one period later.
    padded = np.pad(audio, (_SIZE // 2, 2 * _SIZE))
    index = _HOP * np.arange(len(f0_hz))[:, None] + np.arange(_SIZE)
    now = padded[index]
    later = padded[index + np.rint(_RATE_HZ / f0_hz).astype(int)[:, None]]
    periodicity = (now * later).sum(1) / (np.sqrt((now**2).sum(1) * (later**2).sum(1)) + 1e-9)
    f0 = to_unit(torch.from_numpy(librosa.hz_to_midi(f0_hz))).numpy()
    columns = f0, 1 + loudness_db / _RANGE_DB, periodicity, centroid_hz / (_RATE_HZ / 2)
    return np.stack(columns, 1).clip(0, 1).astype(np.float32)
