"""Filters for short blocks as they come. They add little or no delay, at a steady cost."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from scoreperf.synthesizer.dsp._arrays import Singles

_PARTITION = 512  # samples of a long response that are convolved as one
_HALF_TAPS = 32  # of the resampler, at the lower of its two rates
_CUTOFF = 0.476  # of that rate; soxr's filter, which files get, has the same
_KAISER_BETA = 9.0
_LEAST_PERIOD = 128  # samples of its output


class Sums:
    """Signals [..., T] that are added to ahead of where they are read. T counts from the start."""

    def __init__(self, *shape: int, first: int = 0) -> None:
        self._first = first
        self._held = np.zeros((*shape, 0), np.float32)

    def add(self, part: Singles, first: int) -> None:
        """What of it lies before the last `read` is dropped."""
        part = part[..., max(self._first - first, 0) :]
        start = max(first - self._first, 0)
        stop = start + part.shape[-1]
        self._make_room(stop)
        self._held[..., start:stop] += part

    def read(self, first: int, stop: int) -> Singles:
        """A copy of that stretch. All before it is forgotten."""
        self._held = self._held[..., first - self._first :]
        self._first = first
        self._make_room(stop - first)
        return self._held[..., : stop - first].copy()

    def _make_room(self, length: int) -> None:
        held = self._held
        if held.shape[-1] < length:
            self._held = np.zeros((*held.shape[:-1], 4 * length), np.float32)
            self._held[..., : held.shape[-1]] = held


class RunningConvolution:
    """The start of a response meets each block at once, and the rest meets whole partitions.

    Args:
        response: [2, L] or [2, 2, L], as for `Convolution`.
    """

    def __init__(self, response: Singles) -> None:
        if response.ndim == 2:
            response = np.eye(2, dtype=np.float32)[..., None] * response
        n_parts = max(math.ceil(response.shape[2] / _PARTITION), 3)
        padded = np.pad(response, ((0, 0), (0, 0), (0, n_parts * _PARTITION - response.shape[2])))
        spectra = np.fft.rfft(padded.reshape(2, 2, n_parts, _PARTITION), 2 * _PARTITION)
        self._start = spectra[:, :, 0].astype(np.complex64)
        self._second = spectra[:, :, 1].astype(np.complex64)
        # [bins, out, partition and in], conjugated because `vecdot` conjugates it again.
        rest = spectra[:, :, 2:].transpose(3, 0, 2, 1).reshape(_PARTITION + 1, 2, -1)
        self._rest = np.ascontiguousarray(rest.conj(), np.complex64)
        # The latest partitions' spectra, newest first. Each is there twice, so that none wraps.
        self._heard = np.zeros((_PARTITION + 1, 2, n_parts - 2, 2), np.complex64)
        self._older_of: tuple[int, NDArray[np.complex64]] | None = None
        # This partition and the next: what has come of the first, and what is known of both.
        self._dry = np.zeros((2, 2 * _PARTITION), np.float32)
        self._wet = np.zeros((2, 2 * _PARTITION), np.float32)
        self._at = 0

    def of(self, block: Singles) -> Singles:
        """The next samples [2, N] of the convolution, for the next block [2, N]."""
        wet = np.empty_like(block)
        for partition, within, given in _by_period(self._at, block.shape[1], _PARTITION):
            self._dry[:, within] = block[:, given]
            heard = np.fft.rfft(self._dry, norm="ortho")  # without a norm, numpy turns to doubles
            start = np.fft.irfft((self._start * heard).sum(1), norm="ortho")
            wet[:, given] = self._wet[:, within] + start[:, within]
            if within.stop == _PARTITION:
                spilt = self._wet[:, _PARTITION:] + start[:, _PARTITION:]
                self._wet = self._rest_after(partition, heard)
                self._wet[:, :_PARTITION] += spilt
                self._dry[:] = 0
        self._at += block.shape[1]
        return wet

    def work_ahead(self) -> None:
        """Do now, in a block with time to spare, most of what this partition's end would."""
        self._older(self._at // _PARTITION)

    def _older(self, partition: int) -> NDArray[np.complex64]:
        """The spectra [bins, out] that the partitions before this one add to the next."""
        if self._older_of is None or self._older_of[0] != partition:
            n_bins, _, n_parts, _ = self._heard.shape
            newest = -(partition - 1) % n_parts
            heard = self._heard.reshape(n_bins, 1, -1)[..., 2 * newest : 2 * (newest + n_parts)]
            self._older_of = partition, np.vecdot(self._rest, heard)
        return self._older_of[1]

    def _rest_after(self, partition: int, spectrum: NDArray[np.complexfloating]) -> Singles:
        spectra = self._older(partition).T + (self._second * spectrum).sum(1)
        self._heard[:, :, -partition % self._heard.shape[2]] = spectrum.T[:, None]
        return np.fft.irfft(spectra, norm="ortho").astype(np.float32, copy=False)


class RunningResampler:
    """A windowed sinc. soxr would hold back tens of milliseconds, and not always as many.

    Its taps repeat after a period, so the two rates need a common divisor that is not tiny.

    Attributes:
        delay: In samples of the output.
    """

    def __init__(self, from_hz: int, to_hz: int) -> None:
        narrowing = min(to_hz / from_hz, 1.0)
        half = _HALF_TAPS / narrowing
        self.delay = math.ceil((half + 1) * to_hz / from_hz)
        shortest = to_hz // math.gcd(from_hz, to_hz)
        self._period_out = shortest * math.ceil(_LEAST_PERIOD / shortest)
        self._period_in = self._period_out * from_hz // to_hz
        position = (np.arange(self._period_out) - self.delay) * from_hz / to_hz
        self._n_past = math.ceil(half - position[0])
        away = np.arange(-self._n_past, self._period_in)[:, None] - position
        inside = np.abs(away) < half
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (away[inside] / half) ** 2))
        self._taps = np.zeros(away.shape, np.float32)  # [in, out]
        self._taps[inside] = np.sinc(2 * _CUTOFF * narrowing * away[inside]) * window
        self._taps /= self._taps.sum(0)
        self._given = Sums(2, first=-self._n_past)
        self._n_in = 0
        self._n_out = 0

    def n_needed(self, n_out: int) -> int:
        """The samples of input for so many more of output."""
        return (self._n_out + n_out) * self._period_in // self._period_out - self._n_in

    def of(self, block: Singles, n_out: int) -> Singles:
        """[n_out, 2] from a block [2, n_needed(n_out)]."""
        self._given.add(block, self._n_in)
        self._n_in += block.shape[1]
        out = np.empty((n_out, 2), np.float32)
        for period, within, wanted in _by_period(self._n_out, n_out, self._period_out):
            first = period * self._period_in
            given = self._given.read(first - self._n_past, first + self._period_in)
            out[wanted] = (given @ self._taps[:, within]).T
        self._n_out += n_out
        return out


def _by_period(first: int, length: int, period: int) -> Iterator[tuple[int, slice, slice]]:
    """The periods that a block lies in, with their common samples in each and in the block."""
    for index in range(first // period, math.ceil((first + length) / period)):
        start = index * period
        low = max(first, start)
        high = min(first + length, start + period)
        yield index, slice(low - start, high - start), slice(low - first, high - first)
