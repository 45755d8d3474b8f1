"""Strings whose dampers are up answer the notes that are struck."""

import math

import numpy as np
import torch
from einops import rearrange
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from scoreperf.music import Notes, Pedals
from scoreperf.music._keyboard import LAST_RING_S, key_free_s
from scoreperf.music._types import LOWEST_KEY, Floats, Ints
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._dampers import HAS_DAMPER, damper_contact, typical_damping

N_MODES = 12  # of each string
_HIGHEST_MODE_HZ = 5000.0
_HOP_S = 0.04
_COUPLING = 0.035  # a mode's amplitude over that of the partial that sets it going
_TOP_COUPLING = 0.02  # less, since recorded notes already hold some of the undamped top
_FREE_NEPERS_PER_S, _NEPERS_PER_S_AND_HZ = 0.7, 1 / 1500
_OWN_STRIKE_S = 0.2  # so long a key ignores what it hears, which is mostly itself
_KERNEL_BINS = 6
_RUN_FRAMES = 16
_TINY = 1e-15  # keeps clear of denormal numbers, which are slow


class FreeStrings:
    """A resonator for each of the strings' M modes, advanced with each frame of a spectrogram.

    A mode is driven by what is new in its bin, as far as its damper is up. So one bank serves the
    sustain pedal, held keys and the undamped top, and a falling damper stops what it covers.

    Args:
        strings_hz: [88, N_MODES].
    """

    def __init__(self, strings_hz: Tensor, sample_rate_hz: int, amount: float) -> None:
        self.hop = round(_HOP_S * sample_rate_hz)
        self.hop_s = self.hop / sample_rate_hz
        in_band = strings_hz < min(_HIGHEST_MODE_HZ, 0.45 * sample_rate_hz)
        self.key, mode_hz = in_band.nonzero()[:, 0].numpy(), strings_hz[in_band].numpy()
        decay = _FREE_NEPERS_PER_S + _NEPERS_PER_S_AND_HZ * mode_hz
        self.pole = np.exp((2j * np.pi * mode_hz - decay) * self.hop_s).astype(np.complex64)
        position = 2 * self.hop_s * mode_hz
        self.bin = np.rint(position).astype(np.int64)
        self.n_bins = int(self.bin.max()) + _KERNEL_BINS

        # A mode under a Hann window covers a few bins, and has its own gain on each side.
        bins = np.ceil(position - _KERNEL_BINS / 2) + np.arange(_KERNEL_BINS)[:, None]
        away = bins - position
        kernel = (np.sinc(away) + (np.sinc(away - 1) + np.sinc(away + 1)) / 2) * (-1) ** bins
        angle = 2 * np.pi * np.random.default_rng(0).random(len(mode_hz))
        sides = math.sqrt(2) * np.stack([np.cos(angle), np.sin(angle)])
        coupling = amount * np.where(HAS_DAMPER, _COUPLING, _TOP_COUPLING)[self.key]
        weights = coupling * sides[:, None] * kernel * (bins >= 0)
        row = (bins.clip(min=0) + self.n_bins * np.arange(2)[:, None, None]).ravel()
        order = np.argsort(row, kind="stable")
        self._modes = torch.from_numpy(order % len(mode_hz))
        self._weights = torch.from_numpy(weights.ravel()[order]).float()
        self._offsets = torch.from_numpy(np.searchsorted(row[order], np.arange(2 * self.n_bins)))

    def heard(self, audio: Tensor) -> NDArray[np.complex64]:
        """The spectra [T, bins] of (T + 1) hops of mono audio."""
        frames = audio.unfold(0, 2 * self.hop, self.hop) * torch.hann_window(2 * self.hop)
        return torch.fft.rfft(frames)[:, : self.n_bins].numpy()

    def sound(self, states: NDArray[np.complex64]) -> Tensor:
        """[2, (T + 1) * hop] from the modes' states [T, M]."""
        by_mode = torch.view_as_real(torch.from_numpy(states).T.contiguous()).flatten(1)
        by_bin = functional.embedding_bag(
            self._modes, by_mode, self._offsets, mode="sum", per_sample_weights=self._weights
        )
        spectra = torch.view_as_complex(rearrange(by_bin, "(c b) (t z) -> c b t z", c=2, z=2))
        rising, falling = torch.fft.irfft(spectra.mT, 2 * self.hop).chunk(2, -1)
        audio = functional.pad(rising, (0, 0, 0, 1))
        audio[:, 1:] += falling
        return audio.flatten(1)


class Resonance:
    """The free strings through one piece, from its sample `first`. It never looks ahead."""

    def __init__(self, strings: FreeStrings, notes: Notes, pedals: Pedals, first: int) -> None:
        self._strings, self._at = strings, first
        self._key, self._onset_s = notes.pitch - LOWEST_KEY, notes.onset_s
        last_s = notes.release_s.max(initial=0.0) + LAST_RING_S
        self._free_s = np.minimum(key_free_s(notes, pedals), last_s)
        self._pedal_s, self._contact_s = damper_contact(pedals, last_s + LAST_RING_S)
        self._past = torch.zeros(2 * strings.hop)
        self._ahead = torch.zeros(2, 2 * strings.hop)
        self._size = np.zeros((1, strings.n_bins), np.float32)
        self._state = np.zeros(len(strings.key), np.complex64)

    def answer(self, block: Tensor) -> Tensor:
        """What the strings add [2, N] to the next block [2, N]."""
        strings, hop, n_samples = self._strings, self._strings.hop, block.shape[1]
        frames = np.arange(math.ceil(self._at / hop), math.ceil((self._at + n_samples) / hop))
        audio, out = (
            torch.cat([self._past, block.mean(0)]),
            functional.pad(self._ahead, (0, n_samples)),
        )
        if len(frames):  # each hears the two hops before its border, and sounds in the two after
            span = slice(frames[0] * hop - self._at, (frames[-1] + 2) * hop - self._at)
            out[:, span] += strings.sound(self._advance(strings.heard(audio[span]), frames))
        self._past, self._ahead = audio[n_samples:], out[:, n_samples:]
        self._at += n_samples
        return out[:, :n_samples]

    def _advance(self, spectra: NDArray[np.complex64], frames: Ints) -> NDArray[np.complex64]:
        strings, time_s = self._strings, frames.astype(np.float64) * self._strings.hop_s
        size = np.concatenate([self._size, np.abs(spectra)])
        self._size = size[-1:]
        new = spectra * np.maximum(1 - size[:-1] / (size[1:] + _TINY), 0) + _TINY

        now, before = (
            np.interp(t, self._pedal_s, self._contact_s) for t in (time_s, time_s - strings.hop_s)
        )
        can_fall = HAS_DAMPER & ~self._between(self._free_s, time_s)
        contact_s = (now - before)[:, None] * can_fall
        listens = (1 - contact_s / strings.hop_s) ** 4
        listens *= ~self._between(self._onset_s + _OWN_STRIKE_S, time_s)
        kept = np.exp(-contact_s * typical_damping())

        states = new.take(strings.bin, 1)
        states *= listens.astype(np.float32).take(strings.key, 1)
        poles = kept.astype(np.float32).take(strings.key, 1) * strings.pole
        _ring(states, poles, self._state)
        self._state = states[-1]
        return states

    def _between(self, end_s: Floats, time_s: Floats) -> NDArray[np.bool_]:
        """[T, 88]: whether a note of the key has begun, and not yet reached its `end_s`."""
        near = (self._onset_s <= time_s[-1]) & (end_s > time_s[0])
        change = np.zeros((len(time_s) + 1, N_KEYS), np.int64)
        for at_s, step in ((self._onset_s, 1), (end_s, -1)):
            np.add.at(change, (np.searchsorted(time_s, at_s[near]), self._key[near]), step)
        return change[:-1].cumsum(0) > 0


def _ring(
    states: NDArray[np.complex64], poles: NDArray[np.complex64], before: NDArray[np.complex64]
) -> None:
    """Add to each of the states [T, M] its pole [T, M] times the state before, both in place.

    Short runs advance side by side and are then joined, which takes far fewer steps than frames.
    """
    for step in range(1, _RUN_FRAMES):
        now, last = slice(step, None, _RUN_FRAMES), slice(step - 1, -1, _RUN_FRAMES)
        states[now] += poles[now] * states[last]
        poles[now] *= poles[last]
    for first in range(0, len(states), _RUN_FRAMES):
        run = slice(first, first + _RUN_FRAMES)
        states[run] += poles[run] * before
        before = states[run][-1]
