"""What `--recordings` holds for the guitar: GuitarSet takes, and passages mixed from notes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._audio import AudioFile, Samples, window_of
from scoreperf.datasets._cache import Arrays, Table
from scoreperf.datasets._guitarset import GUITARSET_CREDIT, GuitarFiles, find_takes, read_take
from scoreperf.datasets._note_library import find_notes, load_notes
from scoreperf.synthesizer.guitar._fretboard import N_STRINGS, OPEN_PITCHES, Tablature
from scoreperf.synthesizer.guitar._inputs import string_frames
from scoreperf.synthesizer.guitar._networks import to_unit
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import held_out_or
from scoreperf.training.guitar._features import FEATURE_RATE_HZ, control_features
from scoreperf.training.guitar._passages import ATTACK_RMS, mix_passage, random_passage

_PASSAGE_S = 8.0
_N_VALIDATION_PASSAGES = 2
_FEATURE_AUDIO_HZ = 16000


@dataclass(frozen=True)
class GuitarTake:
    """A recording, or a mixed passage, with its notes.

    Attributes:
        features: Gives [6, T, 4] at 100 frames a second.
        read: From a start in seconds and a count, the microphone's samples.
    """

    tablature: Tablature
    duration_s: float
    features: Callable[[], Samples]
    read: Callable[[float, int], Samples]


class GuitarMaterial:
    """Each folder is one guitar.

    Args:
        held_out: Names of takes to leave out altogether.
        n_passages: How many to mix from each folder of single notes.
    """

    def __init__(
        self,
        roots: Sequence[Path],
        sample_rate_hz: int,
        pattern: str,
        held_out: Sequence[str],
        n_passages: int,
    ) -> None:
        self.sample_rate_hz = sample_rate_hz
        self.credits = Credits()
        self.train: list[list[GuitarTake]] = []
        self.validation: list[tuple[int, GuitarTake]] = []
        for guitar, root in enumerate(roots):
            if files := find_takes(root):
                wanted = [f for f in files if f.split != "test" and f.jams.stem not in held_out]
                train, validation = (
                    self._takes(root, [f for f in wanted if f.split == s])
                    for s in ("train", "validation")
                )
                self.credits.add(*GUITARSET_CREDIT)
            else:
                passages = self._passages(
                    root, pattern, guitar, n_passages + _N_VALIDATION_PASSAGES
                )
                train = passages[:n_passages]
                validation = passages[n_passages:]
                self.credits.add_folder(root)
            if not train:
                raise ScoreperfError(
                    f"{root}: holds no GuitarSet takes or single notes to train on"
                )
            self.train.append(train)
            self.validation += [(guitar, take) for take in validation]
        self.validation = held_out_or(self.validation, [(0, self.train[0][0])], "take")

    def _takes(self, root: Path, files: list[GuitarFiles]) -> list[GuitarTake]:
        groups = [(f.jams, f.microphone, f.hexaphonic or f.microphone) for f in files]
        table = Table(groups, _prepare_guitar_take, root)

        def take(row: int) -> GuitarTake:
            jams, microphone, strings = groups[table.kept[row]]
            audio = AudioFile.open(microphone)
            gain = np.float32(table[row]["gain"][0])
            return GuitarTake(
                read_take(jams, AudioFile.open(strings))[0],
                audio.duration_s,
                lambda: table[row]["features"],
                lambda start_s, count: gain * audio.mono(start_s, count, self.sample_rate_hz),
            )

        return [take(row) for row in range(len(table))]

    def _passages(self, root: Path, pattern: str, seed: int, count: int) -> list[GuitarTake]:
        rate_hz = self.sample_rate_hz
        rng = np.random.default_rng(seed)
        library = {
            note.pitch: audio
            for note, audio in load_notes(find_notes(root, pattern), rate_hz, root)
        }

        def passage() -> GuitarTake:
            tablature = random_passage(rng, _PASSAGE_S)
            strings = mix_passage(tablature, library, rate_hz, _PASSAGE_S)
            features = _hexaphonic_features(strings, rate_hz)
            mixed = strings.sum(0)
            return GuitarTake(
                tablature, _PASSAGE_S, lambda: features, partial(_cut, mixed, rate_hz)
            )

        return [passage() for _ in range(count if library else 0)]


def _cut(audio: Samples, sample_rate_hz: int, start_s: float, count: int) -> Samples:
    return window_of(audio, round(start_s * sample_rate_hz), count)


def _hexaphonic_features(strings: Samples, sample_rate_hz: int) -> Samples:
    pairs = zip(strings, OPEN_PITCHES.tolist(), strict=True)
    return np.stack([control_features(audio, sample_rate_hz, lowest) for audio, lowest in pairs])


def _prepare_guitar_take(jams: Path, microphone: Path, strings: Path) -> Arrays:
    audio = AudioFile.open(strings)
    tablature, rms = read_take(jams, audio)
    channels = audio.channels(0.0, round(audio.duration_s * _FEATURE_AUDIO_HZ), _FEATURE_AUDIO_HZ)
    channels *= ATTACK_RMS / rms
    if len(channels) == N_STRINGS:
        features = _hexaphonic_features(channels, _FEATURE_AUDIO_HZ)
    else:
        # With a microphone alone, pitch is the annotation's, and sounding strings share the rest.
        mixture = control_features(channels.mean(0), _FEATURE_AUDIO_HZ, OPEN_PITCHES[0])
        frames = string_frames(tablature, 0.0, len(mixture), FEATURE_RATE_HZ)
        features = mixture * frames.presence[0, ..., None].numpy()
        features[..., 0] = to_unit(frames.pitch[0]).numpy()
        features[..., 2] = frames.presence[0].numpy()
    if microphone != strings:
        _, rms = read_take(jams, AudioFile.open(microphone))
    return {"features": features, "gain": np.array([ATTACK_RMS / rms])}
