"""From audio and MIDI files to passages of notes, in memory that does not grow with the audio."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
import torch
from numpy.typing import NDArray
from torch import Tensor

from scoreperf._errors import ScoreperfError, ScoreperfWarning
from scoreperf._files import PathLike, check_readable
from scoreperf.listening._ear import LONGEST_RING_S, Ear, HeardNotes
from scoreperf.listening._spectra import SAMPLE_RATE_HZ, steadiness
from scoreperf.music import read_performance
from scoreperf.music._keyboard import ringing_notes

PASSAGE_S = 12.0
MIDI_SUFFIXES = (".mid", ".midi")
_AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff")
_FEWEST_NOTES = 8
_LEAST_STEADINESS = 0.35  # speech in a hall reaches 0.2, and quick, dry playing stays over 0.4
_MARGIN_S = 0.5
_READ_SAMPLES = 2**18
_SILENT_RMS = 1e-5


def performance_files(paths: Iterable[PathLike]) -> dict[Path, bool]:
    """Each file, and whether it was named itself rather than found in a folder."""
    files: dict[Path, bool] = {}
    for path in map(Path, paths):
        if not path.is_dir():
            files[check_readable(path)] = True
            continue
        found = [p for p in path.rglob("*") if p.suffix.lower() in MIDI_SUFFIXES + _AUDIO_SUFFIXES]
        if not (found := sorted(p for p in found if not p.name.startswith("."))):
            raise ScoreperfError(f"{path}: holds no audio or MIDI files")
        files = dict.fromkeys(found, False) | files
    return dict(sorted(files.items()))


def has_strings(audio: Tensor) -> bool:
    """Whether [N] at the ear's rate could be a piano, rather than silence, speech or noise."""
    return bool(audio.std() > _SILENT_RMS) and steadiness(audio) > _LEAST_STEADINESS


def says_enough(notes: HeardNotes, length_s: float = PASSAGE_S) -> bool:
    return len(notes.pitch) >= _FEWEST_NOTES * length_s / PASSAGE_S


def midi_notes(path: Path) -> HeardNotes:
    with warnings.catch_warnings(action="ignore", category=ScoreperfWarning):
        music = read_performance(path)
    notes, ringing_s = ringing_notes(music)
    ringing_s = ringing_s.clip(max=LONGEST_RING_S)
    columns = notes.pitch, notes.onset_s, ringing_s, notes.velocity, 0 * ringing_s, notes.duration_s
    return HeardNotes._make(torch.tensor(column) for column in columns)


def midi_passages(notes: HeardNotes) -> Iterator[HeardNotes]:
    number = ((notes.onset_s - notes.onset_s[:1]) / PASSAGE_S).long()
    stops = number.unique_consecutive(return_counts=True)[1].cumsum(0).tolist()
    return (notes.rows(slice(*span)) for span in zip([0, *stops], stops, strict=False))


def audio_passages(path: Path, ear: Ear) -> Iterator[HeardNotes]:
    """Each is heard with a moment before it, and with the time that its last notes ring."""
    lead, step, tail = (round(s * SAMPLE_RATE_HZ) for s in (_MARGIN_S, PASSAGE_S, LONGEST_RING_S))
    size, waiting = lead + step + tail, np.zeros(lead, np.float32)
    for block, is_last in _blocks(path):
        waiting = np.append(waiting, block)
        while len(waiting) >= size or (is_last and len(waiting) > lead):
            audio, waiting = torch.from_numpy(waiting[:size]), waiting[step:]
            if len(audio) > 2 * lead and has_strings(audio):
                yield ear(audio[None])[0].between(_MARGIN_S, _MARGIN_S + PASSAGE_S)


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Or soundfile would seek after every read, which makes MP3 of a low rate click."""
        return False


def _blocks(path: Path) -> Iterator[tuple[NDArray[np.float32], bool]]:
    """In mono at the ear's rate, each with whether it is the last."""
    try:
        with _Stream(path) as file:
            resampler = soxr.ResampleStream(file.samplerate, SAMPLE_RATE_HZ, 1)
            size, is_last = min(_READ_SAMPLES // file.channels, 10 * file.samplerate), False
            while not is_last:
                block = np.nan_to_num(file.read(size, "float32", always_2d=True), False, 0, 0, 0)
                is_last = len(block) < size
                yield resampler.resample_chunk(block.mean(1), is_last), is_last
    except (soundfile.SoundFileError, OSError) as error:
        raise ScoreperfError(
            f"{path}: not readable as MIDI, or as WAV, FLAC, Ogg, MP3 or AIFF audio"
        ) from error
