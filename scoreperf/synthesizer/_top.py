"""The top of the spectrum, above the band in which a piano is modelled.

Up there a piano has little but the noise of its attacks. That noise is drawn at the output's rate,
and follows the highest band of the modelled sound, so it also follows touch, dampers and hall.
"""

import math
from functools import lru_cache

import numpy as np

from scoreperf.synthesizer._player import Player
from scoreperf.synthesizer.dsp._arrays import Singles

_MODELLED_RATE_HZ = 24000
_STEP = 20  # modelled samples for which the noise keeps one level; it comes one step late
_NOW_STEPS = 3
_BEFORE_STEPS = 11
_CHANCE_RISE = 2.0  # in power; where the band rises by more within those steps, a hammer strikes
_ATTACK_POWER = 6.0  # that the top then gains, since a knock's spectrum is flatter than a string's
# The noise's spectrum, which starts where the resampler's ends.
_TOP_HZ = (11000, 11600, 13000, 15000, 17000, 19000)
_TOP_DB = (-30, 0, -4, -10, -17, -40)
_GAIN = 0.5  # its RMS over that of the band
_LOOP_SAMPLES = 2**15
# Passed twice, this takes 6 dB at 10 kHz, 25 at 8 kHz and 60 at 6 kHz. numpy is fastest with
# kernels of up to eleven taps.
_DIFFERENCES = np.array([(-1) ** k * math.comb(10, k) / 2**10 for k in range(11)], np.float32)
_N_PAST = 2 * (len(_DIFFERENCES) - 1)


def top_of(player: Player, output_hz: int, first: int = 0) -> "Top | None":
    """For a lifelike piano whose band ends where the top begins, if the output has room for it."""
    has_top = player.acoustics.lifelike and player.sample_rate_hz == _MODELLED_RATE_HZ < output_hz
    return Top(output_hz, first) if has_top else None


class Top:
    """The top of one stream, in blocks of any length. It never looks ahead.

    Args:
        first: The output's first sample in the piece, so that a stretch has the whole's noise.
    """

    def __init__(self, output_hz: int, first: int = 0) -> None:
        self._output_hz = output_hz
        self._loop = _noise_loop(output_hz)
        self._at = first
        self._n_steps = 0
        self._unheard = np.zeros(_N_PAST, np.float32)
        self._recent = np.zeros(_BEFORE_STEPS + _NOW_STEPS - 1, np.float32)
        self._gains = np.zeros(2 * self._border(1), np.float32)  # left and right in turn

    def add(self, modelled: Singles, output: Singles) -> Singles:
        """What a resampler gave [M, 2] for the next modelled samples [N, 2], changed in place."""
        self._hear(modelled)
        top, self._gains = np.split(self._gains, [output.size])
        done = 0
        while done < len(top):
            noise = self._loop[(2 * self._at + done) % len(self._loop) :][: len(top) - done]
            top[done : done + len(noise)] *= noise
            done += len(noise)
        output[: len(top) // 2] += top.reshape(-1, 2)
        self._at += len(output)
        return output

    def _hear(self, block: Singles) -> None:
        audio = np.concatenate([self._unheard, block[:, 0] + block[:, 1]])
        n_steps = (len(audio) - _N_PAST) // _STEP
        self._unheard = audio[n_steps * _STEP :]
        if not n_steps:
            return
        band = np.correlate(np.correlate(audio, _DIFFERENCES), _DIFFERENCES)
        steps = band[: n_steps * _STEP].reshape(n_steps, _STEP)
        powers = np.concatenate([self._recent, np.einsum("ts,ts->t", steps, steps)])
        self._recent = powers[n_steps:]
        now = _running_mean(powers[_BEFORE_STEPS:], _NOW_STEPS)
        before = _running_mean(powers[:-_NOW_STEPS], _BEFORE_STEPS)
        struck = np.maximum(now - _CHANCE_RISE * before, 0)
        gains = _GAIN / 2 * np.sqrt((now + _ATTACK_POWER * struck) / _STEP)
        borders = self._border(self._n_steps + 1 + np.arange(n_steps + 1))
        self._n_steps += n_steps
        self._gains = np.concatenate([self._gains, gains.repeat(2 * np.diff(borders))])

    def _border(self, step: np.ndarray | int) -> np.ndarray:
        """The output's first sample in a step."""
        return -(np.asarray(-step, np.int64) * _STEP * self._output_hz // _MODELLED_RATE_HZ)


def _running_mean(values: Singles, length: int) -> Singles:
    return np.correlate(values, np.full(length, 1 / length, np.float32))


@lru_cache(maxsize=2)
def _noise_loop(sample_rate_hz: int) -> Singles:
    """A seamless loop, left and right in turn, whose RMS is 1 if the rate holds all of it."""

    def amplitudes(hz: np.ndarray) -> np.ndarray:
        return 10 ** (np.interp(hz, _TOP_HZ, _TOP_DB, left=-np.inf, right=-np.inf) / 20)

    bin_hz = sample_rate_hz / _LOOP_SAMPLES
    whole = np.linalg.norm(amplitudes(np.arange(0, _TOP_HZ[-1], bin_hz)))
    size = amplitudes(bin_hz * np.arange(_LOOP_SAMPLES // 2 + 1)) / whole
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(size), 2)))
    loop = np.fft.irfft(size[:, None] * phases, axis=0) * _LOOP_SAMPLES / 2**0.5
    return loop.astype(np.float32).ravel()
