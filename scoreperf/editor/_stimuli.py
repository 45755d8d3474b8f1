"""The sounds of a listening test: like-named files, made alike in all but what is compared."""

import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from scoreperf._audio_reader import is_audio, read_opening
from scoreperf._errors import ScoreperfError, first_line, warn
from scoreperf.music import read_performance
from scoreperf.music._formats import MIDI_SUFFIXES
from scoreperf.synthesizer._loudness import loudness_lufs

if TYPE_CHECKING:
    from scoreperf.synthesizer import Instrument

Audio = NDArray[np.float32]  # [samples, 2] at RATE_HZ
Pieces = dict[str, dict[str, Path]]  # by name, then by folder

RATE_HZ = 44100
_TARGET_LUFS = -23.0
_HIGHEST_PEAK = 0.95
_FADE_S = 0.5


def is_midi(path: Path) -> bool:
    return path.suffix.lower() in MIDI_SUFFIXES


def find_pieces(folders: Sequence[str]) -> Pieces:
    """The readable audio or MIDI files whose name, less its suffix, is in two folders or more.

    Where a folder has both kinds under one name, the audio counts.
    """
    found: Pieces = defaultdict(dict)
    for index, folder in enumerate(folders):
        if not Path(folder).is_dir():
            raise ScoreperfError(f"{folder}: no such folder")
        if any(Path(folder).samefile(other) for other in folders[:index]):
            raise ScoreperfError(f"{folder}: is given twice")
        try:
            paths = sorted(Path(folder).iterdir(), key=lambda path: (is_midi(path), path))
        except OSError as error:
            raise ScoreperfError(f"{folder}: cannot read: {first_line(error)}") from error
        unused = []
        for path in (path for path in paths if not path.name.startswith(".")):
            is_sound = is_midi(path) or is_audio(path)
            if not is_sound or found[path.stem].setdefault(str(Path(folder)), path) != path:
                unused.append(path.name)
        if unused:
            names = ", ".join(unused[:5]) + " and more" * (len(unused) > 5)
            warn(f"{folder}: left out, as not audio or MIDI or as a second of its name: {names}")
    pieces = {name: files for name, files in found.items() if len(files) > 1}
    if not pieces:
        raise ScoreperfError(
            f"{', '.join(folders)}: no audio or MIDI file's name is in two of them"
        )
    if alone := [path for name in found if name not in pieces for path in found[name].values()]:
        warn(f"{alone[0]}: has no namesake; {len(alone)} such file(s) are left out")
    return pieces


def check_stimulus(path: Path, seconds: float) -> None:
    """Meet a bad file before a listener does."""
    if not is_midi(path):
        _loudness(_read_audio(path, seconds), path)
    elif read_performance(path).notes.onset_s[0] >= seconds - _FADE_S:
        raise ScoreperfError(f"{path}: is silent in the part that would be heard")


def matched_pair(
    paths: Sequence[Path], seconds: float, instrument: Callable[[], "Instrument"]
) -> list[bytes]:
    """The first seconds of each file at one loudness, as WAV of one format and without tags."""
    levelled = []
    for path in paths:
        if is_midi(path):
            audio = instrument().synthesize(read_performance(path), stop_s=seconds)
            audio = _as_heard(audio, instrument().sample_rate_hz, seconds)
        else:
            audio = _read_audio(path, seconds)
        levelled.append(audio * 10 ** ((_TARGET_LUFS - _loudness(audio, path)) / 20))
    headroom = min(1.0, _HIGHEST_PEAK / max(np.abs(audio).max() for audio in levelled))
    files = [io.BytesIO() for _ in levelled]
    for file, audio in zip(files, levelled, strict=True):
        soundfile.write(file, headroom * audio, RATE_HZ, "PCM_24", format="WAV")
    return [file.getvalue() for file in files]


def _read_audio(path: Path, seconds: float) -> Audio:
    audio = read_opening(path, seconds, RATE_HZ)
    return _as_heard(audio[:, [0, min(1, audio.shape[1] - 1)]], RATE_HZ, seconds)


def _as_heard(audio: Audio, rate_hz: int, seconds: float) -> Audio:
    """Resampled, and faded out if it is cut off."""
    audio = soxr.resample(np.ascontiguousarray(audio), rate_hz, RATE_HZ)
    left_s = seconds - np.arange(len(audio), dtype=np.float32) / RATE_HZ
    return audio * (left_s / _FADE_S).clip(0, 1)[:, None]


def _loudness(audio: Audio, path: Path) -> float:
    level = loudness_lufs(audio, RATE_HZ) if len(audio) and np.isfinite(audio).all() else None
    if level is None:
        raise ScoreperfError(f"{path}: is silent, damaged or too short in the part to be heard")
    return level
