"""Finding the recordings and performances in the files and folders that a user names."""

import gzip
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from scoreperf._audio_reader import is_audio
from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import PathLike, check_readable
from scoreperf.music._formats import MIDI_SUFFIXES
from scoreperf.music._smf import find_header

_HEAD_BYTES = 256
_MOST_NAMED = 5


class Found(NamedTuple):
    """What is to be heard.

    Attributes:
        files: Each with whether it was named itself, rather than found in a folder.
        skipped: A line for what else the folders hold.
    """

    files: dict[Path, bool]
    skipped: list[str]


def is_midi(path: Path) -> bool:
    """By its content; by its name only where that is neither MIDI nor audio."""
    try:
        with check_readable(path).open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:
                head = packed.read(_HEAD_BYTES)
    except (ScoreperfError, OSError, EOFError, zlib.error):
        return path.suffix.lower() in MIDI_SUFFIXES
    return find_header(head) >= 0 or (path.suffix.lower() in MIDI_SUFFIXES and not is_audio(path))


def find_performances(paths: Iterable[PathLike]) -> Found:
    files: dict[Path, bool] = {}
    skipped: list[str] = []
    for path in map(Path, paths):
        if not path.is_dir():
            files[check_readable(path)] = True
            continue
        found, others = [], []
        for member in _files_in(path, skipped):
            if is_midi(member) or is_audio(member):
                found.append(member)
            else:
                others.append(str(member.relative_to(path)))
        names = ", ".join(others[:_MOST_NAMED]) + " and more" * (len(others) > _MOST_NAMED)
        if not found:
            raise ScoreperfError(
                f"{path}: holds no audio or MIDI files{f', only {names}' * bool(names)}"
            )
        if others:
            skipped.append(f"{len(others)} file(s) in {path} that are not audio or MIDI: {names}")
        files = dict.fromkeys(found, False) | files
    return Found(dict(sorted(files.items())), skipped)


def _files_in(root: Path, skipped: list[str]) -> Iterator[Path]:
    """At any depth and through links, but not upwards, and without hidden files."""

    def note(error: OSError) -> None:
        skipped.append(f"{error.filename}: {first_line(error)}")

    seen = set(root.resolve().parents)
    for folder, folders, names in os.walk(root, onerror=note, followlinks=True):
        if (real := Path(folder).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders.sort()
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))
