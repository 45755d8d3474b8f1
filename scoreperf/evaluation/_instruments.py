"""Instruments against real recordings of what they play."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from scoreperf._errors import ScoreperfError, warn
from scoreperf._files import PathLike
from scoreperf._model_file import find_model
from scoreperf.datasets._audio import AudioFile, Samples, window_of
from scoreperf.datasets._files import Split, check_split, each_readable
from scoreperf.datasets._note_library import find_notes, load_notes
from scoreperf.datasets._paired import Pair, find_pairs
from scoreperf.evaluation import _partials as partials
from scoreperf.evaluation._expression import Figures, of_known
from scoreperf.evaluation._models import model_names
from scoreperf.evaluation._sound import mel_distance_db, spectral_distance
from scoreperf.music import Music, Notes, read_performance
from scoreperf.synthesizer import Instrument

_NOTE_RATE_HZ = 24000
_NOTE_S = 4.0
_PIECE_RATE_HZ = 16000
_PIECE_S = 30.0

_File = TypeVar("_File")


class _Case(NamedTuple):
    music: Music
    real: Samples


def evaluate_instruments(
    root: PathLike,
    models: PathLike | Sequence[PathLike] = (),
    *,
    split: Split = "test",
    pattern: str = "",
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Figures]:
    """The figures of `scoreperf evaluate --recordings`: mean distances, without the hall.

    Single notes count for their first 4 s at 24 kHz, and pieces for their first 30 s at 16 kHz.
    Where the folder has no such split, all of it is measured, with a warning.

    Args:
        root: A folder of single notes, or of audio with MIDI.
        models: Bundled names or model files; by default "grand".
        split: Of single notes, only Salamander's have one: "test".
        pattern: How single notes are named, such as "{note}_{velocity}".
        progress: Called with the comparisons done and the comparisons in all.

    Returns:
        Figures by name for each model; NaN where there is none.
    """
    check_split(split)
    root = Path(root)
    if not root.exists():
        raise ScoreperfError(f"{root}: no such folder")
    pieces = [] if pattern else find_pairs(root)
    rate_hz = _PIECE_RATE_HZ if pieces else _NOTE_RATE_HZ
    instruments = {
        name: Instrument(name, sample_rate_hz=rate_hz, reverb=0)
        for name in model_names(models) or ["grand"]
    }
    cases = list(_pieces(root, pieces, split) if pieces else _notes(root, pattern, split))
    if not cases:
        raise ScoreperfError(f"{root}: holds neither audio with MIDI nor single notes")
    rows = {}
    for index, (name, instrument) in enumerate(instruments.items()):
        results = []
        for done, case in enumerate(cases, 1):
            results.append(_compare(case, instrument))
            if progress:
                progress(index * len(cases) + done, len(instruments) * len(cases))
        rows[name] = {key: of_known(result[key] for result in results) for key in results[0]}
        rows[name] |= {"MB": find_model(name).stat().st_size / 1e6, "files": len(cases)}
    return rows


def _or_all(held_out: list[_File], files: list[_File], root: Path, split: Split) -> list[_File]:
    if files and not held_out:
        warn(
            f"{root}: has no {split} split, so all {len(files)} files are measured; "
            "they are training data to any model that learned from this folder"
        )
    return held_out or files


def _pieces(root: Path, pieces: list[Pair], split: Split) -> Iterator[_Case]:
    def load(pair: Pair) -> _Case:
        music, file = read_performance(pair.midi), AudioFile.open(pair.audio)
        n_samples = max(round(min(file.duration_s, _PIECE_S) * _PIECE_RATE_HZ), 2048)
        opening = Music(music.notes[music.notes.onset_s < _PIECE_S], music.pedals)
        return _Case(opening, file.mono(pair.lag_s, n_samples, _PIECE_RATE_HZ))

    held_out = [pair for pair in pieces if pair.split == split]
    return each_readable(_or_all(held_out, pieces, root, split), load, root)


def _notes(root: Path, pattern: str, split: Split) -> Iterator[_Case]:
    notes = find_notes(root, pattern)
    held_out = [note for note in notes if note.is_test and split == "test"]
    for note, audio in load_notes(_or_all(held_out, notes, root, split), _NOTE_RATE_HZ, root):
        music = Music(Notes.of(0.0, _NOTE_S, note.pitch, note.velocity))
        yield _Case(music, window_of(audio, 0, round(_NOTE_S * _NOTE_RATE_HZ)))


def _compare(case: _Case, instrument: Instrument) -> Figures:
    rate_hz = instrument.sample_rate_hz
    made = window_of(instrument.synthesize(case.music).mean(1), 0, len(case.real))
    pair = torch.from_numpy(case.real), torch.from_numpy(made)
    figures = {"mel dB": mel_distance_db(*pair, rate_hz), "spectral": spectral_distance(*pair)}
    if len(case.music.notes) == 1:
        pitch = int(case.music.notes.pitch[0])
        real_hz, made_hz = (
            _first_partials_hz(audio, pitch, rate_hz) for audio in (case.real, made)
        )
        figures["cents"] = of_known(np.abs(1200 * np.log2(made_hz / real_hz)))
    return figures


def _first_partials_hz(audio: Samples, pitch: int, sample_rate_hz: int) -> np.ndarray:
    steady = audio[sample_rate_hz // 50 :][
        : round(partials.steady_length_s(pitch) * sample_rate_hz)
    ]
    peaks = partials.peakiness([steady], pitch, sample_rate_hz)
    return partials.first_partials_hz(peaks, partials.comb_search(peaks, pitch, 130.0))
