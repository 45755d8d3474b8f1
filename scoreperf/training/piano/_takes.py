"""The two kinds of material that a piano is learned from: single notes, and played pieces."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scoreperf.datasets._audio import AudioFile, Samples, window_of
from scoreperf.datasets._note_library import NoteFile
from scoreperf.music import Notes, Pedals

_GRID_S = 0.04  # excerpts start on a grid that every model's frames share
_NOTE_ONSET_S = 0.12
_FROM_ONSET = 0.55  # the share of a note's excerpts that hold its attack
_EARLY_POWER = 2.5  # the others start early in the note more often than late
_TRUSTED_SHARE = 0.85  # of a recording; its end may hold a fade or the key's release
_TRUSTED_SAMPLE_SHARE = 0.75  # a library's samples are cut short, and faded or looped early


class Excerpt(NamedTuple):
    """Audio from `start_s` on, with all the notes and pedals of its take."""

    piano: int
    notes: Notes
    pedals: Pedals
    start_s: float
    audio: Samples  # [N], or [C, N] from stereo material
    level: float  # the RMS against which errors count
    n_trusted: int | None = None  # samples, after which the audio no longer tells of the piano


@dataclass
class NoteTake:
    """One note, in memory and held to the end: [N], or [C, N] with `n_lead` before its onset."""

    piano: int
    file: NoteFile
    audio: Samples
    sample_rate_hz: int
    n_lead: int = 0
    gain: float = 1.0

    @property
    def from_onset(self) -> Samples:
        return self.audio[..., self.n_lead :]

    @property
    def duration_s(self) -> float:
        return self.from_onset.shape[-1] / self.sample_rate_hz

    @property
    def trusted_s(self) -> float:
        return self.duration_s * (_TRUSTED_SAMPLE_SHARE if self.file.playback else _TRUSTED_SHARE)

    @property
    def attack_rms(self) -> float:
        return float(self.from_onset[..., : self.sample_rate_hz // 4].std())

    def loud_rms(self) -> float:
        return self.attack_rms * self.file.gain(self.file.velocity)

    def excerpt(self, rng: np.random.Generator, n_samples: int, from_onset: bool) -> Excerpt:
        velocity = int(rng.integers(self.file.softest, self.file.loudest + 1))
        onset = round((_NOTE_ONSET_S - _GRID_S * rng.random()) * self.sample_rate_hz)
        length_s = self.trusted_s if self.file.playback else self.duration_s
        is_attack = from_onset or rng.random() < _FROM_ONSET
        later_s = 0.0 if is_attack else rng.random() ** _EARLY_POWER * length_s
        start_s = _GRID_S * round(later_s / _GRID_S)
        gain = self.gain * self.file.gain(velocity)
        first = round(start_s * self.sample_rate_hz) - onset + self.n_lead
        audio = window_of(self.audio, first, n_samples)
        notes = Notes.of(onset / self.sample_rate_hz, 60.0, self.file.pitch, velocity)
        n_left = onset + round((length_s - start_s) * self.sample_rate_hz)
        n_trusted = n_left if self.file.playback else None
        level = gain * self.attack_rms
        return Excerpt(self.piano, notes, Pedals.of(), start_s, gain * audio, level, n_trusted)

    def strikes_of(self, pitch: int) -> list[tuple[float, float]]:
        """(onset, length) in seconds of the stretches in which a key sounds."""
        return [(0.0, self.duration_s)] if pitch == self.file.pitch else []

    def read(self, start_s: float, n_samples: int) -> Samples:
        audio = window_of(self.from_onset, round(start_s * self.sample_rate_hz), n_samples)
        return np.atleast_2d(audio).mean(0)


@dataclass
class PieceTake:
    """A recording on disk, with the MIDI that played it."""

    piano: int
    file: AudioFile
    notes: Notes
    pedals: Pedals
    lag_s: float
    sample_rate_hz: int
    stereo: bool = False
    gain: float = 1.0

    @property
    def duration_s(self) -> float:
        return self.file.duration_s

    def loud_rms(self) -> float:
        onsets_s = self.notes.onset_s[:: max(1, len(self.notes) // 8)]
        return float(np.std([self.read(onset_s, self.sample_rate_hz // 4) for onset_s in onsets_s]))

    def excerpt(self, rng: np.random.Generator, n_samples: int, from_onset: bool) -> Excerpt:
        latest_s = max(self.duration_s - n_samples / self.sample_rate_hz, 0.0)
        start_s = _GRID_S * int(rng.random() * latest_s / _GRID_S)
        read = self.file.as_recorded if self.stereo else self.file.mono
        audio = self.gain * read(start_s + self.lag_s, n_samples, self.sample_rate_hz)
        level = max(float(audio.std()), 0.01) * 2
        return Excerpt(self.piano, self.notes, self.pedals, start_s, audio, level)

    def strikes_of(self, pitch: int) -> list[tuple[float, float]]:
        on_key = self.notes[self.notes.pitch == pitch]
        return list(zip(on_key.onset_s.tolist(), on_key.duration_s.tolist(), strict=True))

    def read(self, start_s: float, n_samples: int) -> Samples:
        return self.file.mono(start_s + self.lag_s, n_samples, self.sample_rate_hz)


Take = NoteTake | PieceTake
