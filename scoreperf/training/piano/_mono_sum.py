"""Mending single notes that spaced microphones cancel in mono."""

import numpy as np

from scoreperf.datasets._audio import window_of
from scoreperf.training.piano._takes import NoteTake

_WIDEST = 1.45  # a key's side over its middle; it then loses 5 dB in mono
_LOST_SHARE = 0.06  # of a fundamental's power; with less in mono, the key seems an octave higher
_MENDED_RADIANS = 2.1  # between left and right; the fundamental then loses 6 dB


def mend_mono_sum(takes: list[NoteTake]) -> None:
    """Change the stereo notes of one key in place, if the sum loses it or its fundamental."""
    _turn_fundamental(takes)
    attacks = [take.from_onset[:, : take.sample_rate_hz // 4] for take in takes]
    width = np.median([(a[0] - a[1]).std() / (a.sum(0).std() + 1e-9) for a in attacks])
    if width > _WIDEST:
        for take in takes:
            take.audio += float(1 - _WIDEST / width) * (take.audio.mean(0) - take.audio)


def _turn_fundamental(takes: list[NoteTake]) -> None:
    rate_hz = takes[0].sample_rate_hz
    f0_hz = 440 * 2 ** ((takes[0].file.pitch - 69) / 12)
    n_samples = rate_hz // 2
    near = np.abs(np.fft.rfftfreq(n_samples, 1 / rate_hz) / f0_hz - 1) < 0.05
    starts = np.stack([window_of(take.from_onset, 0, n_samples) for take in takes], 1)
    left, right = np.fft.rfft(starts * np.hanning(n_samples))[..., near]
    cross = np.vdot(left, right)
    power = np.vdot(left, left).real + np.vdot(right, right).real
    if power / 2 + cross.real >= _LOST_SHARE * power:
        return
    turn = np.copysign(_MENDED_RADIANS, np.angle(cross)) - np.angle(cross)
    for take in takes:
        length = take.audio.shape[1]
        size = length + rate_hz
        bump = np.exp(-(((np.fft.rfftfreq(size, 1 / rate_hz) / f0_hz - 1) / 0.4) ** 2))
        turned = np.fft.irfft(np.fft.rfft(take.audio[1], size) * np.exp(1j * turn * bump), size)
        take.audio[1] = turned[:length]
