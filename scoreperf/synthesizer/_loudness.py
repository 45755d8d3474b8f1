"""Loudness by ITU-R BS.1770, and the gain that brings a piece to one without clipping."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import soxr
from numpy.typing import NDArray

from scoreperf._errors import ScoreperfError, warn
from scoreperf._fields import real_number
from scoreperf.music._types import Floats
from scoreperf.synthesizer._parallel import in_turn, side_by_side
from scoreperf.synthesizer._top import Top
from scoreperf.synthesizer.dsp._convolution import Convolution

Audio = NDArray[np.float32]

LOUDNESS_RANGE_LUFS = (-50.0, -10.0)
_METER_RATE_HZ = 48000
_K_WEIGHTING = (  # the standard's shelf and high-pass at that rate
    (1.53512485958697, -2.69169618940638, 1.19839281085285, 1, -1.69065929318241, 0.73248077421585),
    (1, -2, 1, 1, -1.99004745483398, 0.99007225036621),
)
_K_WEIGHTING_TAPS = 4096  # by then its response has fallen below float32's precision
_OFFSET_DB = -0.691
_ABSOLUTE_GATE_LUFS = -70.0
_RELATIVE_GATE = 0.1
_CELL_S = 0.005
_CELLS_A_STEP = 20
_STEPS_A_BLOCK = 4
_CEILING_DB = -1.3  # of samples at the meter's rate, which keeps peaks between them under -1
_ATTACK_DB_PER_S = 400.0
_RELEASE_DB_PER_S = 20.0
_MOST_LIMITING_DB = 20.0
_GAIN_TOLERANCE_DB = 0.01
_NEAR_ENOUGH_DB = 0.2


class _Cells(NamedTuple):
    """For every 5 ms [T], the K-weighted power of both channels, and the peak."""

    power: Floats
    peak: Floats


class Levelling(NamedTuple):
    """A gain [T] for every 5 ms, and the loudness that it gives; None for silence."""

    gain: Floats
    lufs: float | None

    def warn_if_short_of(self, lufs: float, name: object) -> None:
        if self.lufs is not None and self.lufs < lufs - _NEAR_ENOUGH_DB:
            warn(f"{name}: its peaks allow only {self.lufs:.1f} LUFS")

    def apply(self, blocks: Iterable[Audio], sample_rate_hz: int) -> Iterator[Audio]:
        first = 0
        for block in blocks:
            cell = (first + np.arange(len(block))) / (sample_rate_hz * _CELL_S) - 0.5
            low = np.floor(cell).astype(np.int64)
            before, after = (self.gain.take(at, mode="clip") for at in (low, low + 1))
            yield block * (before + (after - before) * (cell - low)).astype(np.float32)[:, None]
            first += len(block)


def check_loudness(lufs: float | None) -> None:
    low, high = LOUDNESS_RANGE_LUFS
    if lufs is not None and not low <= real_number(lufs, "loudness") <= high:
        raise ScoreperfError(f"loudness must lie between {low:g} and {high:g} LUFS")


def loudness_lufs(audio: Audio, sample_rate_hz: int) -> float | None:
    """The integrated loudness of [N, 2]; None if all of it lies below -70 LUFS."""
    return loudness_of_blocks([audio], sample_rate_hz)


def loudness_of_blocks(blocks: Iterable[Audio], sample_rate_hz: int) -> float | None:
    return _gated_lufs(_measure(blocks, sample_rate_hz).power)


def quick_loudness(blocks: Iterable[Audio], sample_rate_hz: int) -> float | None:
    """`loudness_of_blocks` to about 0.05 dB, several times faster, from each step's spectrum.

    Each block should hold whole steps of `step_samples`; what is left over does not count.
    """
    size = step_samples(sample_rate_hz)
    gains = k_weighted_power(np.fft.rfftfreq(size, 1 / sample_rate_hz))
    weights = (2 / size * gains).astype(np.float32).repeat(2)  # real and imaginary

    def step_powers(block: Audio) -> Floats:
        steps = np.ascontiguousarray(block[: len(block) // size * size].T, np.float32)
        parts = np.fft.rfft(steps.reshape(2, -1, size), norm="ortho").view(np.float32)
        return (np.square(parts, out=parts) @ weights).sum(0, dtype=float)

    powers = np.concatenate([np.zeros(0), *side_by_side(step_powers, blocks)])
    return _gated_lufs(powers.repeat(_CELLS_A_STEP))


def step_samples(sample_rate_hz: int) -> int:
    return round(_CELLS_A_STEP * _CELL_S * sample_rate_hz)


def plan_levelling(blocks: Iterable[Audio], sample_rate_hz: int, lufs: float) -> Levelling:
    """One gain for blocks [N, 2], but for a dip around any peak that would pass the ceiling.

    The dips take loudness away, so the gain is raised until the sum is right.
    """
    cells = _measure(blocks, sample_rate_hz)
    if not cells.peak.any():
        return Levelling(np.ones(1), None)
    headroom_db = _headroom_db(cells.peak)
    gain_db = lowest_db = float(headroom_db.min())
    for _ in range(100):
        gain = 10 ** (np.minimum(gain_db, headroom_db) / 20)
        reached = _gated_lufs(cells.power * gain**2)
        if reached is None:
            break
        next_db = min(gain_db + lufs - reached, lowest_db + _MOST_LIMITING_DB)
        if abs(next_db - gain_db) < _GAIN_TOLERANCE_DB:
            break
        gain_db = next_db
    return Levelling(gain, reached)


def _measure(blocks: Iterable[Audio], sample_rate_hz: int) -> _Cells:
    size = round(_CELL_S * _METER_RATE_HZ)
    weighting = _k_weighting()
    ringing = np.zeros((2, _K_WEIGHTING_TAPS - 1), np.float32)
    rest = np.zeros((0, 2), np.float32)
    powers = [np.zeros(0)]
    peaks = [np.zeros(0)]
    for block in resampled(blocks, sample_rate_hz, _METER_RATE_HZ):
        audio = np.concatenate([rest, block])
        audio, rest = np.split(audio, [len(audio) - len(audio) % size])
        if len(audio):
            weighted = weighting.of(audio.T)
            weighted[:, : ringing.shape[1]] += ringing
            weighted, ringing = np.split(weighted, [len(audio)], axis=1)
            powers.append(np.square(weighted, dtype=float).sum(0).reshape(-1, size).mean(1))
            peaks.append(np.abs(audio).reshape(-1, 2 * size).max(1))
    return _Cells(np.concatenate(powers), np.concatenate(peaks))


@cache
def _k_weighting() -> Convolution:
    """By its impulse response, since numpy has no recursive filter."""
    response = _k_response(np.fft.rfftfreq(_K_WEIGHTING_TAPS, 1 / _METER_RATE_HZ))
    return Convolution(np.tile(np.fft.irfft(response), (2, 1)))


def _k_response(frequency_hz: NDArray[np.floating]) -> NDArray[np.complex128]:
    cycles = (frequency_hz / _METER_RATE_HZ).clip(max=0.5)
    delays = np.exp(-2j * np.pi * np.arange(3)[:, None] * cycles)
    numerator, denominator = (np.reshape(_K_WEIGHTING, (2, 2, 3)) @ delays).prod(0)
    return numerator / denominator


def k_weighted_power(frequency_hz: NDArray[np.floating]) -> Floats:
    """The gain [...] in power that the meter gives to frequencies [...]."""
    return np.abs(_k_response(frequency_hz.ravel())).reshape(frequency_hz.shape) ** 2


def resampled(
    blocks: Iterable[Audio], from_hz: float, to_hz: float, top: Top | None = None
) -> Iterator[Audio]:
    """Blocks [N, 2] at another rate, with their `top`; the last is what the filter still held."""
    resampler = soxr.ResampleStream(from_hz, to_hz, 2)

    def converted(block: Audio, last: bool = False) -> Audio:
        audio = resampler.resample_chunk(block, last)
        return top.add(block, audio) if top else audio

    yield from in_turn(converted, (np.ascontiguousarray(block, np.float32) for block in blocks))
    yield converted(np.zeros((0, 2), np.float32), last=True)


def _gated_lufs(power: Floats) -> float | None:
    n_steps = max(len(power) // _CELLS_A_STEP, _STEPS_A_BLOCK)
    whole = np.pad(power, (0, _STEPS_A_BLOCK * _CELLS_A_STEP))[: n_steps * _CELLS_A_STEP]
    steps = whole.reshape(n_steps, -1).mean(1)
    blocks = np.convolve(steps, np.full(_STEPS_A_BLOCK, 1 / _STEPS_A_BLOCK), "valid")
    blocks = blocks[blocks > 10 ** ((_ABSOLUTE_GATE_LUFS - _OFFSET_DB) / 10)]
    if not len(blocks):
        return None
    return float(_OFFSET_DB + 10 * np.log10(blocks[blocks > _RELATIVE_GATE * blocks.mean()].mean()))


def _headroom_db(peak: Floats) -> Floats:
    """The most gain [T] that each cell can take, falling fast before a peak and rising slowly."""
    around = np.pad(peak, 1)
    peak = np.maximum(np.maximum(around[:-2], around[2:]), peak)  # gains are interpolated
    headroom_db = _CEILING_DB - 20 * np.log10(peak + 1e-9)
    time_s = _CELL_S * np.arange(len(peak))
    release = _RELEASE_DB_PER_S * time_s
    attack = _ATTACK_DB_PER_S * time_s
    headroom_db = np.minimum.accumulate(headroom_db - release) + release
    return np.minimum.accumulate((headroom_db + attack)[::-1])[::-1] - attack
