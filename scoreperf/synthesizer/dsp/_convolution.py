"""Convolving a stream of blocks with long responses."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from scoreperf.synthesizer.dsp._arrays import Singles

_SIZE_OVER_TAPS = 2.5  # at least; below it, most of a transform is spent on the overlap


def fast_size(at_least: int) -> int:
    """An even length whose Fourier transform is fast."""
    return min(f << max(0, math.ceil(math.log2(at_least / f))) for f in (2, 6, 10))


class Convolution:
    """Holds the responses' spectra. `of` keeps no state, so blocks may take it side by side.

    Args:
        response: [C, L], one for each channel, or [C, C, L], to each channel from each.
    """

    def __init__(self, response: Singles) -> None:
        self.response = response
        self._n_taps = response.shape[-1]
        self._size = 1 << math.ceil(math.log2(_SIZE_OVER_TAPS * self._n_taps))
        self._spectrum = np.fft.rfft(response, self._size).astype(np.complex64)

    def of(self, block: Singles) -> Singles:
        """The full convolution [C, N + L - 1] of a block [C, N]."""
        n_channels, n_samples = block.shape
        step = self._size - self._n_taps + 1
        starts = range(0, n_samples, step)
        # All parts in one call, which transforms four rows in the time of two.
        parts = np.zeros((len(starts), n_channels, self._size), np.float32)
        for part, start in zip(parts, starts, strict=True):
            part[:, : min(step, n_samples - start)] = block[:, start : start + step]
        heard = np.fft.rfft(parts, norm="ortho")  # without a norm, numpy turns to doubles
        self._filter(heard)
        np.fft.irfft(heard, norm="ortho", out=parts)  # type: ignore[arg-type]
        del heard  # which makes room for the result
        wet = np.zeros((n_channels, n_samples + self._n_taps - 1), np.float32)
        for part, start in zip(parts, starts, strict=True):
            wet[:, start : start + self._size] += part[:, : wet.shape[1] - start]
        return wet

    def _filter(self, spectra: NDArray[np.complexfloating]) -> None:
        """Change spectra [P, C, F] in place."""
        if self._spectrum.ndim == 2:
            spectra *= self._spectrum
            return
        for part in spectra:
            mixed = part[0] * self._spectrum[:, 0]
            for channel in range(1, len(part)):
                mixed += part[channel] * self._spectrum[:, channel]
            part[:] = mixed

    def joined(self, convolved: Iterable[Singles]) -> Iterator[Singles]:
        """Blocks [C, N] from what `of` made of them, each with the tail of those before.

        The last block out is the tail of all.
        """
        n_tail = self._n_taps - 1
        tail = np.zeros((len(self._spectrum), n_tail), np.float32)
        for wet in convolved:
            wet[:, :n_tail] += tail
            block, tail = np.split(wet, [wet.shape[1] - n_tail], axis=1)
            yield block
        yield tail
