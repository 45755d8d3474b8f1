"""Everything that `--recordings` holds for a piano: loaded, levelled, split and measured."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import soxr

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._audio import AudioFile
from scoreperf.datasets._files import each_readable, shuffled
from scoreperf.datasets._note_library import SALAMANDER_CREDIT, find_notes, load_notes
from scoreperf.datasets._paired import Pair, find_pairs
from scoreperf.evaluation._partials import MeasuredString, comb_search, peakiness, steady_length_s
from scoreperf.music import read_performance
from scoreperf.music._keyboard import on_keyboard
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, Floats
from scoreperf.synthesizer._layers import Tuning
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import held_out_or
from scoreperf.training.piano._mono_sum import mend_mono_sum
from scoreperf.training.piano._takes import Excerpt, NoteTake, PieceTake, Take
from scoreperf.training.piano._tuning_fit import (
    OUT_OF_TUNE_CENTS,
    fit_tuning,
)

_TRAINING_RMS = 0.05
_LEAD_S = 0.01
_VALIDATION_SHARE = 0.04  # of single notes
_EVENNESS = 0.8
_FEWEST_KEYS_EVENED = 12
# A note's amplitude follows its velocity to about this power, in most samplers and pianos.
_USUAL_EXPONENT = 2.0
_EXPONENTS = (1.0, 3.0)
_STRIKES_MEASURED = 24  # for each key
_SHORTEST_MEASURED_S = 0.25
_LONG_ENOUGH_S = 1.5
_AFTER_HAMMER_S = 0.02
_NOTE_WORTH_S = 3.0  # a single note is drawn as often as this much of a piece
_SEARCH_CENTS = 130.0
_PIECES_SEARCH_CENTS = 50.0  # in a piece, a wider search finds other keys


class Material:
    """Each folder is one piano, or in MAESTRO and MAPS each year or instrument.

    Args:
        pattern: How single notes are named, if no known pattern fits.
        held_out_keys: Pitches whose single notes all go to validation.
        one_piano: Treat all recordings as one instrument.
        stereo: Keep both channels, and the moment before each single note.
        softest: A velocity level that reaches above this velocity stands for none below it.
        held_out_velocities: The single notes that stand for one of these go to validation.
        side_gain: Widens or narrows stereo single notes.
    """

    def __init__(
        self,
        roots: Sequence[Path],
        sample_rate_hz: int,
        pattern: str = "",
        held_out_keys: Sequence[int] = (),
        one_piano: bool = False,
        stereo: bool = False,
        softest: int = 1,
        held_out_velocities: Sequence[int] = (),
        side_gain: float = 1.0,
    ) -> None:
        self.sample_rate_hz = sample_rate_hz
        self.credits = Credits()
        self.train: list[Take] = []
        self.validation: list[Take] = []
        self._pianos: dict[tuple[Path, str] | None, int] = {}
        self._one_piano = one_piano
        self._stereo = stereo
        self._softest = softest
        for root in roots:
            before = len(self.train)
            if not pattern and (pairs := find_pairs(root)):
                self._add_pieces(root, pairs)
            else:
                self._add_notes(root, pattern, held_out_keys, held_out_velocities)
            if len(self.train) == before:
                raise ScoreperfError(
                    f"{root}: holds neither audio with MIDI of the same name, nor single notes "
                    "named like C4v10, C4_80 or 60_80 (or pass --set pattern=...), nor an SFZ file"
                )
        self.n_pianos = len(self._pianos)
        self._takes = self.train + self.validation
        self.validation = held_out_or(self.validation, self.train, "recording")
        self._mend_stereo(side_gain)
        self._set_levels()

    @property
    def has_pieces(self) -> bool:
        return any(isinstance(take, PieceTake) for take in self.train)

    @property
    def n_layers(self) -> float:
        """The velocities at which a typical key's single notes train, on the richest piano."""
        counts = (
            [len({take.file.velocity for take in self.notes(piano, p)}) for p in self.keys(piano)]
            for piano in range(self.n_pianos)
        )
        return max(float(np.median(count)) for count in counts if count)

    def level_layers(self, piano: int) -> float:
        """Put each key's layers on one power of velocity, which is returned.

        From here on a layer stands only for its middle velocity.
        """
        keys: dict[int, list[NoteTake]] = {}
        for take in self._takes:
            if isinstance(take, NoteTake) and take.piano == piano:
                velocity = take.file.velocity
                take.file = replace(take.file, softest=velocity, loudest=velocity)
                keys.setdefault(take.file.pitch, []).append(take)
        if not keys:
            return _USUAL_EXPONENT
        by_key = [
            np.log([(take.file.velocity, take.gain * take.loud_rms()) for take in takes])
            for takes in keys.values()
        ]
        velocity, level = np.concatenate([logs - logs.mean(0) for logs in by_key]).T
        fitted = (velocity @ level + 0.01 * _USUAL_EXPONENT) / (velocity @ velocity + 0.01)
        exponent = float(np.clip(fitted, *_EXPONENTS))
        for take, excess in zip(chain(*keys.values()), level - exponent * velocity, strict=True):
            take.gain *= float(np.exp(-excess))
        return exponent

    def excerpts(
        self,
        rng: np.random.Generator,
        count: int,
        n_samples: int,
        *,
        validation: bool = False,
        from_onset: bool = False,
    ) -> list[Excerpt]:
        takes = self.validation if validation else self.train
        weights = np.array(
            [t.duration_s if isinstance(t, PieceTake) else _NOTE_WORTH_S for t in takes]
        )
        chosen = rng.choice(len(takes), count, p=weights / weights.sum())
        return [takes[index].excerpt(rng, n_samples, from_onset) for index in chosen]

    def keys(self, piano: int) -> list[int]:
        """The pitches that the training takes hold."""
        pitches: set[int] = set()
        for take in self.train:
            if take.piano == piano:
                pitches |= {take.file.pitch} if isinstance(take, NoteTake) else {*take.notes.pitch}
        return sorted(map(int, pitches))

    def notes(self, piano: int, pitch: int) -> list[NoteTake]:
        """A key's single notes for training."""
        singles = (take for take in self.train if isinstance(take, NoteTake))
        return [take for take in singles if (take.piano, take.file.pitch) == (piano, pitch)]

    def spectrum(self, piano: int, pitch: int) -> Floats:
        """The peaks that a key's longest strikes have in common."""
        strikes = [
            (min(length_s, _LONG_ENOUGH_S), onset_s, take)
            for take in self.train
            if take.piano == piano
            for onset_s, length_s in take.strikes_of(pitch)
        ]
        strikes.sort(key=lambda strike: -strike[0])
        longest_s = steady_length_s(pitch)
        excerpts = (
            take.read(
                onset_s + _AFTER_HAMMER_S,
                round(np.clip(length_s, _SHORTEST_MEASURED_S, longest_s) * self.sample_rate_hz),
            )
            for length_s, onset_s, take in strikes[:_STRIKES_MEASURED]
        )
        return peakiness(excerpts, pitch, self.sample_rate_hz)

    def tune(self, tuning: Tuning) -> None:
        """Fit `tuning` to the recordings, and bring single notes that are out of tune onto it."""
        range_cents = _PIECES_SEARCH_CENTS if self.has_pieces else _SEARCH_CENTS
        for piano in range(self.n_pianos):
            keys = self.keys(piano)
            measured = {p: comb_search(self.spectrum(piano, p), p, range_cents) for p in keys}
            if measured:
                fit_tuning(tuning, piano, measured)
                self._retune_notes(piano, measured, tuning(1)[piano, :, 0].cpu().numpy())

    def _retune_notes(
        self, piano: int, measured: dict[int, MeasuredString], first_hz: Floats
    ) -> None:
        for take in self._takes:
            if isinstance(take, NoteTake) and take.piano == piano and take.file.pitch in measured:
                played_hz = measured[take.file.pitch].partial_hz(np.ones(1))[0]
                ratio = played_hz / first_hz[take.file.pitch - LOWEST_KEY]
                if abs(1200 * np.log2(ratio)) > OUT_OF_TUNE_CENTS:
                    take.audio = soxr.resample(take.audio.T, 1.0, ratio).T
                    take.n_lead = round(take.n_lead * ratio)

    def _piano(self, root: Path, name: str = "") -> int:
        return self._pianos.setdefault(None if self._one_piano else (root, name), len(self._pianos))

    def _add_pieces(self, root: Path, pairs: list[Pair]) -> None:
        def load(pair: Pair) -> tuple[Pair, PieceTake]:
            music = read_performance(pair.midi)
            file = AudioFile.open(pair.audio)
            piano = self._piano(root, pair.piano)
            notes = on_keyboard(music)
            return pair, PieceTake(
                piano, file, notes, music.pedals, pair.lag_s, self.sample_rate_hz, self._stereo
            )

        wanted = sorted((p for p in pairs if p.split != "test"), key=lambda pair: pair.piano)
        for pair, take in each_readable(wanted, load, root):
            (self.train if pair.split == "train" else self.validation).append(take)
        self.credits.add(*pairs[0].credit)

    def _add_notes(
        self, root: Path, pattern: str, keys: Sequence[int], velocities: Sequence[int]
    ) -> None:
        """Notes of these keys, and at these velocities, are held out."""
        files = [note for note in find_notes(root, pattern) if not note.is_test]
        held_out = {
            note.path
            for note in files
            if note.pitch in keys or any(note.softest <= v <= note.loudest for v in velocities)
        }
        if not held_out:
            # A key's softest and loudest notes always train, so validation is interpolation.
            inner = [
                note.path
                for pitch in range(LOWEST_KEY, HIGHEST_KEY + 1)
                for note in sorted((f for f in files if f.pitch == pitch), key=lambda f: f.softest)[
                    1:-1
                ]
            ]
            count = max(1, round(_VALIDATION_SHARE * len(files)))
            names = shuffled(path.name for path in inner)[:count]
            held_out = {path for path in inner if path.name in names}
        n_lead = round(_LEAD_S * self.sample_rate_hz) * self._stereo
        for file, audio in load_notes(files, self.sample_rate_hz, root, n_lead):
            played = replace(file, softest=min(max(file.softest, self._softest), file.loudest))
            take = NoteTake(self._piano(root), played, audio, self.sample_rate_hz, n_lead)
            (self.validation if file.path in held_out else self.train).append(take)
        if files and files[0].is_salamander:
            self.credits.add(SALAMANDER_CREDIT, "CC BY 3.0")
        else:
            self.credits.add_folder(root)

    def _mend_stereo(self, side_gain: float) -> None:
        keys: dict[tuple[int, int], list[NoteTake]] = {}
        for take in self._takes:
            if isinstance(take, NoteTake) and take.audio.shape[:-1] == (2,):
                take.audio += (side_gain - 1) * (take.audio - take.audio.mean(0))
                keys.setdefault((take.piano, take.file.pitch), []).append(take)
        for takes in keys.values():
            mend_mono_sum(takes)

    def _set_levels(self) -> None:
        """One gain for each piano, so that losses and learning rates suit any recording level."""
        for piano in range(self.n_pianos):
            takes = [take for take in self._takes if take.piano == piano]
            some = takes[:: 1 + len(takes) // 500]
            rms = np.sqrt(np.mean([take.loud_rms() ** 2 for take in some]))
            for take in takes:
                take.gain = _TRAINING_RMS / max(float(rms), 1e-6)
            _even_out([take for take in takes if isinstance(take, NoteTake)])


def _even_out(takes: list[NoteTake]) -> None:
    """Bring each key near its neighbours' level: microphones favour some keys."""
    pitch = np.array([take.file.pitch for take in takes])
    if len(set(pitch)) < _FEWEST_KEYS_EVENED:
        return
    place = (pitch - 64) / 44
    touch = np.array([take.file.velocity for take in takes]) / 127
    level = np.log([take.loud_rms() + 1e-9 for take in takes])
    smooth = np.column_stack([np.vander(place, 5), touch, touch**2, touch * place])
    excess = level - smooth @ np.linalg.lstsq(smooth, level, rcond=None)[0]
    for take in takes:
        take.gain *= float(np.exp(-_EVENNESS * np.median(excess[pitch == take.file.pitch])))
