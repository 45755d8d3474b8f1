"""One frozen ear for both sides of the contest: recordings, and renderings on the frozen piano."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._recordings import Recordings
from scoreperf.training._credit import Credits
from scoreperf.training.ear._rooms import room_spectrum
from scoreperf.transcription._ear import load_ear
from scoreperf.transcription._notes import HeardNotes
from scoreperf.transcription._sources import has_strings, says_enough
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ
from scoreperf.transcription._traits import Evidence, load_trait_network

_TRIES = 40
_KEPT_WINDOWS = 100_000  # of about 5 kB each
_TAIL_S = 0.5  # notes that begin in it are cut off too soon to be judged


class Heard(NamedTuple):
    """Of B windows: the notes of each, and what the trait network makes of them."""

    notes: list[HeardNotes]
    evidence: Evidence


class Listener:
    def __init__(self, window_s: float, device: torch.device, credits: Credits) -> None:
        self._window_s = window_s
        self._device = device
        self._n_samples = round(window_s * SAMPLE_RATE_HZ)
        self._ear, ear_card = load_ear()
        self._ear.review = None  # its runs began with the first stage alone, and go on so
        self.traits, traits_card = load_trait_network()
        for network, card in (self._ear, ear_card), (self.traits, traits_card):
            network.requires_grad_(False).to(device)
            credits.inherit(card)
        self._recorded = lru_cache(_KEPT_WINDOWS)(self._hear_recording)

    def recorded(self, recordings: Recordings, numbers: Iterable[int]) -> Heard:
        """Each number stands for one random window that holds piano playing."""
        windows = [self._recorded(recordings, number) for number in numbers]
        columns = zip(*(window.evidence for window in windows), strict=True)
        notes = [passage for window in windows for passage in window.notes]
        return Heard(notes, Evidence(*map(torch.cat, columns)))

    def rendered(
        self, rng: np.random.Generator, dry: Tensor, sample_rate_hz: int, tone_db: float
    ) -> Heard:
        """Of audio [B, N], each in a room of its own, with gradients."""
        wet = []
        for audio in dry.float():
            room, size = room_spectrum(rng, self._n_samples, tone_db=tone_db)
            spectrum = torch.fft.rfft(audio, round(size * sample_rate_hz / SAMPLE_RATE_HZ))
            spectrum = functional.pad(spectrum, (0, len(room) - len(spectrum)))  # to the ear's rate
            wet.append(
                torch.fft.irfft(spectrum * spectrum.new_tensor(room), size)[: self._n_samples]
            )
        notes = self._notes(torch.stack(wet))
        return Heard(notes, self.traits(notes))

    def _notes(self, audio: Tensor) -> list[HeardNotes]:
        # A CPU is quicker with one window at a time, whose layers then fit into its cache.
        batches = audio.split(1) if audio.is_cpu else [audio]
        heard = [notes for batch in batches for notes in self._ear(batch)]
        return [notes.between(0, self._window_s - _TAIL_S) for notes in heard]

    @torch.no_grad()
    def _hear_recording(self, recordings: Recordings, number: int) -> Heard:
        rng = np.random.default_rng(number)
        for _ in range(_TRIES):
            samples = recordings.window(rng, self._n_samples, SAMPLE_RATE_HZ)
            if has_strings(audio := torch.from_numpy(samples).to(self._device)):
                [notes] = self._notes(audio[None])
                if says_enough(notes, self._window_s):
                    return Heard([notes], self.traits([notes]))
        first = recordings.files[0].path
        raise ScoreperfError(f"{first}: no piano playing was heard in it or the other recordings")
