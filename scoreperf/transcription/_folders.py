"""Finding the recordings and performances in the files and folders that a user names."""

import gzip
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from scoreperf._audio_reader import is_audio
from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike, check_readable
from scoreperf._folders import walk_files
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
        for member in sorted(walk_files(path)):
            if member.name.startswith("."):
                continue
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
