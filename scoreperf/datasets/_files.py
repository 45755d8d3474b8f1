"""Finding a corpus's files, splitting them, and going on past broken ones."""

import csv
import hashlib
import io
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal, TypeVar, get_args

from scoreperf._errors import ScoreperfError, first_line, warn
from scoreperf._folders import walk_files
from scoreperf._text import decode_text
from scoreperf.music._formats import MIDI_SUFFIXES, NOTATION_SUFFIXES

SCORE_SUFFIXES = (*MIDI_SUFFIXES, *NOTATION_SUFFIXES)
INDEX_NAME = "index.csv"

Split = Literal["train", "validation", "test"]
_In = TypeVar("_In")
_Out = TypeVar("_Out")
_FIRST_REPORT_S = 10.0
_REPORT_EVERY_S = 30.0
_MOST_NAMED = 5

_log = logging.getLogger(__name__)


class Progress:
    """Logs how far the work on a corpus's files has come, once it proves to be long."""

    def __init__(self, root: Path, n_files: int) -> None:
        self._root = root
        self._n_files = n_files
        self._due_s = time.monotonic() + _FIRST_REPORT_S

    def update(self, n_done: int) -> None:
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _REPORT_EVERY_S
            _log.info("%s: prepared %d of %d files", self._root, n_done, self._n_files)


def files_under(root: Path, suffixes: Sequence[str]) -> list[Path]:
    """In a fixed order, without hidden files. `root` may itself be a file."""
    found = [root] if root.is_file() else walk_files(root)
    return sorted(p for p in found if p.suffix.lower() in suffixes and not p.name.startswith("."))


def report_passed_over(root: Path, used: Iterable[Path], wanted: str) -> None:
    """Name the other files under `root`, but for hidden ones and companions of the same stem."""
    stems = {path.with_suffix("") for path in (*used, root / INDEX_NAME)}
    others = (path for path in walk_files(root) if path.with_suffix("") not in stems)
    if names := sorted(path.name for path in others if not _is_hidden(path.relative_to(root))):
        warn(f"{root}: passed over {len(names)} file(s) that are not {wanted}: {listing(names)}")


def listing(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


def folder_credit(root: Path) -> tuple[str, str]:
    """Source and licence, for data that we know only by its folder."""
    kind = "library" if root.suffix.lower() == ".sfz" else "folder"
    name = f"the {kind} {root.resolve().name}"
    return name, f"the terms of {name}"


def find_near(root: Path, pattern: str) -> Path | None:
    """The last match in `root`, or else one folder down, where unzipping often leaves it."""
    return max(root.glob(pattern), default=None) or max(root.glob(f"*/{pattern}"), default=None)


def read_table(path: Path, *columns: str) -> list[dict[str, str]]:
    """Its rows, in any encoding and with any of the separators that spreadsheets write."""
    try:
        text = decode_text(path.read_bytes())
        separator = max(",;\t", key=text.partition("\n")[0].count)
        reader = csv.DictReader(
            io.StringIO(text), restval="", delimiter=separator, skipinitialspace=True
        )
        if missing := [name for name in columns if name not in (reader.fieldnames or ())]:
            raise ScoreperfError(f"{path}: has no column {missing[0]}")
        return list(reader)
    except (OSError, csv.Error) as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error


def check_split(split: str) -> None:
    if split not in get_args(Split):
        raise ScoreperfError(f"split is {split!r}, not train, validation or test")


def shuffled(names: Iterable[str]) -> list[str]:
    """The distinct names, in an order that looks random and is the same everywhere."""
    return sorted(
        set(names), key=lambda name: hashlib.sha256(name.encode(errors="replace")).digest()
    )


def split_pieces(
    names: Iterable[str], validation: float = 0.1, test: float = 0.0
) -> dict[str, Split]:
    """A split for each name. Of two or more, at least one trains and one validates."""
    order = shuffled(names)
    n_test = round(test * len(order))
    n_validation = max(round(validation * len(order)), 1) if len(order) - n_test > 1 else 0
    splits: list[Split] = ["test"] * n_test
    splits += ["validation"] * n_validation
    splits += ["train"] * (len(order) - len(splits))
    return dict(zip(order, splits, strict=True))


def each_readable(items: Sequence[_In], read: Callable[[_In], _Out], root: Path) -> Iterator[_Out]:
    """`read` of each item. One that fails is skipped and named, and the failures are counted."""
    problems = []
    progress = Progress(root, len(items))
    for n_done, item in enumerate(items, 1):
        try:
            yield read(item)
        except ScoreperfError as error:
            problems.append(str(error))
        progress.update(n_done)
    report_skipped(problems, len(items), root)


def report_skipped(problems: Sequence[str], n_files: int, root: Path) -> None:
    for problem in problems:
        warn(f"skipped {problem}")
    if problems:
        warn(f"{root}: skipped {len(problems)} of {n_files} files")
