"""Strings whose dampers are up answer the notes that are struck."""

import math

import numpy as np
from numpy.typing import NDArray

from scoreperf.music import Notes, Pedals
from scoreperf.music._keyboard import key_free_s
from scoreperf.music._types import LOWEST_KEY, Floats, Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.engine import _loops
from scoreperf.synthesizer.engine._records import MODE, N_TAPS, TAPS, Complexes, records
from scoreperf.synthesizer.strikes._dampers import HAS_DAMPER, damper_contact, typical_damping

N_MODES = 12  # of each string
_HIGHEST_MODE_HZ = 5000.0
_HOP_S = 0.04
_COUPLING = 0.035  # a mode's amplitude over that of the partial that sets it going
_TOP_COUPLING = 0.012  # less, since recorded notes already hold some of the undamped top
_FREE_NEPERS_PER_S = 0.7
_NEPERS_PER_S_AND_HZ = 1 / 1500
_OWN_STRIKE_S = 0.2  # so long a key ignores what it hears, which is mostly itself
_TINY = 1e-15


class FreeStrings:
    """A resonator for each of the strings' M modes, advanced with each frame of a spectrogram.

    A mode is driven by what is new in its bin, as far as its damper is up. So one bank serves the
    sustain pedal, held keys and the undamped top, and a falling damper stops what it covers.

    Args:
        strings_hz: [88, N_MODES].
    """

    def __init__(self, strings_hz: Floats, sample_rate_hz: int, amount: float) -> None:
        self.hop = round(_HOP_S * sample_rate_hz)
        self.hop_s = self.hop / sample_rate_hz
        in_band = strings_hz < min(_HIGHEST_MODE_HZ, 0.45 * sample_rate_hz)
        key = in_band.nonzero()[0]
        mode_hz = strings_hz[in_band]
        decay = _FREE_NEPERS_PER_S + _NEPERS_PER_S_AND_HZ * mode_hz
        position = 2 * self.hop_s * mode_hz
        self.n_bins = round(position.max(initial=0)) + N_TAPS
        self._window = np.sin(np.pi / 2 * np.arange(2 * self.hop, dtype=np.float32) / self.hop) ** 2

        # A mode under a Hann window covers a few bins, and has its own gain on each side.
        first_bin = np.ceil(position - N_TAPS / 2).clip(min=0)
        bins = first_bin[:, None] + np.arange(N_TAPS)
        away = bins - position[:, None]
        kernel = (np.sinc(away) + (np.sinc(away - 1) + np.sinc(away + 1)) / 2) * (-1) ** bins
        angle = 2 * np.pi * np.random.default_rng(0).random(len(mode_hz))
        sides = math.sqrt(2) * np.column_stack([np.cos(angle), np.sin(angle)])
        coupling = amount * np.where(HAS_DAMPER, _COUPLING, _TOP_COUPLING)[key]
        modes = records(
            MODE,
            key=key,
            heard_bin=np.rint(position),
            pole=np.exp((2j * np.pi * mode_hz - decay) * self.hop_s),
            sides=coupling[:, None] * sides,
            taps=records(TAPS, first_bin=first_bin, weights=kernel * (away < N_TAPS / 2)),
        )
        self.modes = modes[np.argsort(mode_hz, kind="stable")]

    def heard(self, audio: Singles) -> Complexes:
        """The spectra [T, bins] of (T + 1) hops of mono audio."""
        frames = np.lib.stride_tricks.sliding_window_view(audio, 2 * self.hop)[:: self.hop]
        spectra = np.fft.rfft(frames * self._window, norm="ortho")
        return spectra[:, : self.n_bins].astype(np.complex64)

    def sound(self, spectra: Complexes) -> Singles:
        """[2, (T + 1) * hop] from spectra [T, bins, 2]."""
        audio = np.zeros((2, len(spectra) + 1, self.hop), np.float32)
        for side in range(2):
            frames = np.fft.irfft(spectra[..., side], 2 * self.hop, norm="ortho")
            audio[side, :-1] = frames[:, : self.hop]
            audio[side, 1:] += frames[:, self.hop :]
        return audio.reshape(2, -1)


class Resonance:
    """The free strings through one piece, from its sample `first`. It never looks ahead."""

    def __init__(self, strings: FreeStrings, notes: Notes, pedals: Pedals, first: int) -> None:
        self._strings = strings
        self._at = first
        self.follow(notes, pedals)
        self._past = np.zeros(2 * strings.hop, np.float32)
        self._ahead = np.zeros((2, 2 * strings.hop), np.float32)
        self._size = np.zeros((1, strings.n_bins), np.float32)
        self._states = np.zeros(len(strings.modes), np.complex64)

    def follow(self, notes: Notes, pedals: Pedals) -> None:
        """Go on under these keys and pedals, which is all that is known of the piece so far."""
        self._key = notes.pitch - LOWEST_KEY
        self._onset_s = notes.onset_s
        self._free_s = key_free_s(notes, pedals)
        self._pedal_s, self._contact_s = damper_contact(pedals, notes.release_s.max(initial=0.0))

    def answer(self, block: Singles) -> Singles:
        """What the strings add [2, N] to the next block [2, N]."""
        strings = self._strings
        hop = self._strings.hop
        n_samples = block.shape[1]
        frames = np.arange(math.ceil(self._at / hop), math.ceil((self._at + n_samples) / hop))
        audio = np.concatenate([self._past, (block[0] + block[1]) / 2])
        out = np.concatenate([self._ahead, np.zeros((2, n_samples), np.float32)], 1)
        if len(frames):  # each hears the two hops before its border, and sounds in the two after
            span = slice(frames[0] * hop - self._at, (frames[-1] + 2) * hop - self._at)
            out[:, span] += strings.sound(self._advance(strings.heard(audio[span]), frames))
        self._past = audio[n_samples:]
        self._ahead = out[:, n_samples:]
        self._at += n_samples
        return out[:, :n_samples]

    def _advance(self, spectra: Complexes, frames: Ints) -> Complexes:
        """The strings' spectra [T, bins, 2] in answer to those [T, bins] that they hear."""
        strings = self._strings
        time_s = frames.astype(np.float64) * self._strings.hop_s
        size = np.concatenate([self._size, np.abs(spectra)])
        self._size = size[-1:]
        new = spectra * np.maximum(1 - size[:-1] / (size[1:] + _TINY), 0)

        now, before = (
            np.interp(t, self._pedal_s, self._contact_s) for t in (time_s, time_s - strings.hop_s)
        )
        can_fall = HAS_DAMPER & ~self._between(self._free_s, time_s)
        contact_s = (now - before)[:, None] * can_fall
        listens = (1 - contact_s / strings.hop_s) ** 4
        listens *= ~self._between(self._onset_s + _OWN_STRIKE_S, time_s)
        kept = np.exp(-contact_s * typical_damping())

        answer = np.zeros((len(frames), strings.n_bins, 2), np.complex64)
        gains = listens.astype(np.float32), kept.astype(np.float32)
        _loops.loops.ring_modes(strings.modes, new, *gains, self._states, answer)
        return answer

    def _between(self, end_s: Floats, time_s: Floats) -> NDArray[np.bool_]:
        """[T, 88]: whether a note of the key has begun, and not yet reached its `end_s`."""
        near = (self._onset_s <= time_s[-1]) & (end_s > time_s[0])
        change = np.zeros((len(time_s) + 1, N_KEYS), np.int64)
        for at_s, step in ((self._onset_s, 1), (end_s, -1)):
            np.add.at(change, (np.searchsorted(time_s, at_s[near]), self._key[near]), step)
        return change[:-1].cumsum(0) > 0
