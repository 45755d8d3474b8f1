"""Filters for short blocks as they come. They add little or no delay, at a steady cost."""

import math

import numpy as np

from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._convolution import Convolution

_PARTITION = 512  # samples of a long response that are convolved as one
_HALF_TAPS = 32  # of the resampler, at the lower of its two rates
_CUTOFF = 0.476  # of that rate; soxr's filter, which files get, has the same
_KAISER_BETA = 9.0
_MOST_PHASES = 4096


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
        self._start = Convolution(response[..., :_PARTITION])
        rest = response[..., _PARTITION:]
        n_parts = max(math.ceil(rest.shape[2] / _PARTITION), 1)
        rest = np.pad(rest, ((0, 0), (0, 0), (0, n_parts * _PARTITION - rest.shape[2])))
        spectra = np.fft.rfft(rest.reshape(2, 2, n_parts, _PARTITION), 2 * _PARTITION)
        # [bins, out, partition and in], conjugated because `vecdot` conjugates it again.
        spectra = spectra.transpose(3, 0, 2, 1).reshape(_PARTITION + 1, 2, -1)
        self._rest = np.ascontiguousarray(spectra.conj(), np.complex64)
        # The latest partitions' spectra, newest first. Each is there twice, so that none wraps.
        self._heard = np.zeros((_PARTITION + 1, 2, n_parts, 2), np.complex64)
        self._dry = Sums(2)
        self._wet = Sums(2)
        self._at = 0

    def of(self, block: Singles) -> Singles:
        """The next samples [2, N] of the convolution, for the next block [2, N]."""
        first = self._at
        self._at += block.shape[1]
        self._dry.add(block, first)
        self._wet.add(self._start.of(block), first)
        for partition in range(first // _PARTITION, self._at // _PARTITION):
            self._add_rest(partition)
        return self._wet.read(first, self._at)

    def _add_rest(self, partition: int) -> None:
        stop = (partition + 1) * _PARTITION
        n_bins, _, n_parts, _ = self._heard.shape
        newest = -partition % n_parts
        dry = self._dry.read(stop - _PARTITION, stop)
        self._heard[:, :, newest] = np.fft.rfft(dry, 2 * _PARTITION, norm="ortho").T[:, None]
        heard = self._heard.reshape(n_bins, 1, -1)[..., 2 * newest : 2 * (newest + n_parts)]
        self._wet.add(np.fft.irfft(np.vecdot(self._rest, heard).T, norm="ortho"), stop)


class RunningResampler:
    """A windowed sinc. soxr would hold back tens of milliseconds, and not always as many.

    Attributes:
        delay: In samples of the output.
    """

    def __init__(self, from_hz: int, to_hz: int) -> None:
        self._from_hz = from_hz
        self._to_hz = to_hz
        narrowing = min(to_hz / from_hz, 1.0)
        self._half = half = math.ceil(_HALF_TAPS / narrowing)
        self.delay = math.ceil((half + 1) * to_hz / from_hz)
        n_phases = min(to_hz // math.gcd(from_hz, to_hz), _MOST_PHASES)
        away = np.arange(1 - half, half + 1) - np.arange(n_phases)[:, None] / n_phases
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (away / half) ** 2))
        taps = np.sinc(2 * _CUTOFF * narrowing * away) * window
        self._taps = (taps / taps.sum(1, keepdims=True)).astype(np.float32)
        self._given = Sums(2, first=-self.delay * from_hz // to_hz - half)
        self._n_in = 0
        self._n_out = 0

    def n_needed(self, n_out: int) -> int:
        """The samples of input for so many more of output."""
        return (self._n_out + n_out) * self._from_hz // self._to_hz - self._n_in

    def of(self, block: Singles, n_out: int) -> Singles:
        """[2, n_out] from a block [2, n_needed(n_out)]."""
        self._given.add(block, self._n_in)
        self._n_in += block.shape[1]
        sample = np.arange(self._n_out, self._n_out + n_out) - self.delay
        self._n_out += n_out
        whole, part = np.divmod(sample * self._from_hz, self._to_hz)
        given = self._given.read(int(whole[0]) + 1 - self._half, self._n_in)
        windows = np.lib.stride_tricks.sliding_window_view(given, 2 * self._half, 1)
        taps = self._taps[part * len(self._taps) // self._to_hz]
        return np.einsum("cnk,nk->cn", windows[:, whole - whole[0]], taps)
