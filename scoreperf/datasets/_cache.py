"""Prepared corpora, kept on disk as Arrow tables and read a row at a time.

A table is stored in parts, each of which `datasets.Dataset.from_file` opens. Processes that want
the same table share its parts out by file locks, and an interrupted one loses a single part.
"""

import hashlib
import json
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from filelock import FileLock, Timeout

from scoreperf._cache_folder import cache_folder, mark_used, remove_unused
from scoreperf._errors import ScoreperfError
from scoreperf._files import atomic_path, check_writable
from scoreperf.datasets._files import Progress, report_skipped

_PREPARATION_VERSION = 5  # raise it when any `prepare` function changes what it gives
_PART_GROUPS = 32  # some 30 MB, and a few seconds of work
_POLL_S = 0.2  # between looks at the parts that other processes are making
# The keys of a part's metadata.
_PROBLEMS_KEY = b"problems"  # for each group, why it has no row, or ""
_PASSING_KEY = b"passing"  # the groups that are worth another try
_SOURCES_KEY = b"sources"  # what it was made from
_UNREAD = re.compile(r": (cannot read|no such file|not readable as audio|the audio is damaged)")

Arrays = dict[str, np.ndarray]
Groups = Sequence[tuple[Path, ...]]


class _Problem(NamedTuple):
    """Why a group has no row. It `may_pass` if a file was out of reach, as on a busy network."""

    text: str = ""
    may_pass: bool = False


class _Part(NamedTuple):
    """A row for each of its groups whose problem is None."""

    batch: pa.RecordBatch
    problems: list[_Problem | None]


class Table:
    """`prepare` of each group of files, computed once for as long as the files stay the same.

    Each array becomes a column of lists, so only its first axis may differ between groups.
    A group that raises ScoreperfError is skipped, named and counted, on every opening. If
    its files could not be read, it is also tried again then.

    Args:
        variant: Names all else that the rows depend on; under another name they are made again.

    Attributes:
        kept: The groups that could be prepared, by index; `table[i]` belongs to `kept[i]`.
        files: The parts that hold those rows, in order.
    """

    def __init__(
        self, groups: Groups, prepare: Callable[..., Arrays], root: Path, variant: str = ""
    ) -> None:
        folder = cache_folder() / prepare.__name__.strip("_")
        parts = _plan_parts(folder, groups, variant)
        stored = {path: share for path, share in parts if path.exists()}
        for path, share in stored.items():
            mark_used(path)
            with suppress(OSError, ScoreperfError):  # the cache may be read-only, or in use
                _try_again(path, share, prepare)
        if len(stored) < len(dict(parts)):
            _remove_old(folder, set(stored))
            _make_missing(dict(parts), prepare, Progress(root, len(groups)))
        self.files: list[Path] = []
        self._rows: list[tuple[pa.RecordBatch, int]] = []
        problems: list[_Problem | None] = []
        for path, _ in parts:
            batch, part_problems = _read_part(path)
            problems += part_problems
            self.files += [path] * bool(len(batch))
            self._rows += [(batch, row) for row in range(len(batch))]
        self.kept = [index for index, problem in enumerate(problems) if not problem]
        report_skipped([problem.text for problem in problems if problem], len(groups), root)

    def __len__(self) -> int:
        return len(self.kept)

    def __getitem__(self, index: int) -> Arrays:
        return _row(*self._rows[index])


def _stamp(path: Path) -> list[int] | None:
    with suppress(OSError):
        status = path.stat()
        return [status.st_size, status.st_mtime_ns]
    return None


def _plan_parts(folder: Path, groups: Groups, variant: str) -> list[tuple[Path, Groups]]:
    """The parts that exist already, wherever their groups now lie, and new ones between them."""
    identities = [b"".join(map(_identity, group)) for group in groups]
    existing = {path.name for path in folder.glob("*.arrow")}

    def names_from(start: int) -> list[str]:
        """Of the parts that would start there, from the shortest to the longest."""
        digest = hashlib.sha256(f"{_PREPARATION_VERSION}{variant}".encode())
        names = []
        for identity in identities[start : start + _PART_GROUPS]:
            digest.update(identity)
            names.append(f"{digest.hexdigest()[:20]}.arrow")
        return names

    def n_stored(start: int) -> int:
        sizes = [size for size, name in enumerate(names_from(start), 1) if name in existing]
        return max(sizes, default=0)

    parts = []
    start = 0
    while start < len(groups):
        longest = min(_PART_GROUPS, len(groups) - start)
        to_next_stored = (size for size in range(1, longest) if n_stored(start + size))
        size = n_stored(start) or next(to_next_stored, longest)
        parts.append((folder / names_from(start)[size - 1], groups[start : start + size]))
        start += size
    return parts


def _identity(path: Path) -> bytes:
    stamp = _stamp(path)
    return ascii((path.resolve(), stamp and tuple(stamp))).encode()


def _make_missing(
    parts: dict[Path, Groups], prepare: Callable[..., Arrays], progress: Progress
) -> None:
    def n_done() -> int:
        return sum(len(groups) for path, groups in parts.items() if path.exists())

    while missing := [path for path in parts if not path.exists()]:
        for path in missing:
            with suppress(Timeout), FileLock(check_writable(path).with_suffix(".lock"), timeout=0):
                if not path.exists():
                    _make_part(path, parts[path], prepare, progress, n_done())
        if not all(path.exists() for path in missing):
            progress.update(n_done())
            time.sleep(_POLL_S)


def _make_part(
    path: Path, groups: Groups, prepare: Callable[..., Arrays], progress: Progress, n_done: int
) -> None:
    outcomes = []
    for group in groups:
        outcomes.append(_prepared(prepare, group))
        progress.update(n_done + len(outcomes))
    _write_part(path, groups, outcomes)


def _prepared(prepare: Callable[..., Arrays], group: tuple[Path, ...]) -> Arrays | _Problem:
    try:
        return prepare(*group)
    except ScoreperfError as error:
        text = str(error).encode(errors="replace").decode()
        return _Problem(text, isinstance(error.__cause__, OSError) or bool(_UNREAD.search(text)))


def _try_again(path: Path, groups: Groups, prepare: Callable[..., Arrays]) -> None:
    """Prepare those of a part's groups whose files could not be read the last time."""
    if not any(problem and problem.may_pass for problem in _read_part(path).problems):
        return
    with FileLock(path.with_suffix(".lock")):
        batch, problems = _read_part(path)
        rows = (_row(batch, row) for row in range(len(batch)))
        outcomes = [problem or next(rows) for problem in problems]
        del batch, rows  # Windows cannot replace a file that is mapped
        for index, problem in enumerate(problems):
            if problem and problem.may_pass:
                outcomes[index] = _prepared(prepare, groups[index])
        if [outcome if isinstance(outcome, _Problem) else None for outcome in outcomes] != problems:
            _write_part(path, groups, outcomes)


def _write_part(path: Path, groups: Groups, outcomes: Sequence[Arrays | _Problem]) -> None:
    rows = [outcome for outcome in outcomes if not isinstance(outcome, _Problem)]
    problems = [outcome if isinstance(outcome, _Problem) else _Problem() for outcome in outcomes]
    stamps = {str(source.resolve()): _stamp(source) for group in groups for source in group}
    metadata = {
        _PROBLEMS_KEY: json.dumps([problem.text for problem in problems]),
        _PASSING_KEY: json.dumps([i for i, problem in enumerate(problems) if problem.may_pass]),
        _SOURCES_KEY: json.dumps({"version": _PREPARATION_VERSION, "stamps": stamps}),
    }
    columns = {name: _to_column([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    batch = pa.RecordBatch.from_pydict(columns, metadata=metadata)
    with (
        atomic_path(path) as scratch,
        scratch.open("wb") as file,
        pa.ipc.new_stream(file, batch.schema) as writer,
    ):
        writer.write_batch(batch)


def _remove_old(folder: Path, in_use: set[Path]) -> None:
    """Parts that nothing can ask for again, and those that nothing has asked for in a long time."""
    for path in set(folder.glob("[!.]*.arrow")) - in_use:
        with suppress(OSError, KeyError, TypeError, ValueError, pa.ArrowException):
            if _is_outdated(path):
                path.unlink()
                path.with_suffix(".lock").unlink()
    remove_unused(folder, ".arrow", ".lock")


def _is_outdated(path: Path) -> bool:
    """A source that is missing does not count: its disk may only be unplugged."""
    with path.open("rb") as file:
        sources = json.loads(pa.ipc.open_stream(file).schema.metadata[_SOURCES_KEY])
    has_changed = (_stamp(Path(name)) not in (None, old) for name, old in sources["stamps"].items())
    return sources["version"] < _PREPARATION_VERSION or any(has_changed)


def _row(batch: pa.RecordBatch, row: int) -> Arrays:
    columns = zip(batch.schema.names, batch.columns, strict=True)
    return {name: _to_array(column[row].values) for name, column in columns}


def _read_part(path: Path) -> _Part:
    try:
        with pa.memory_map(str(path)) as file:
            batch = pa.ipc.open_stream(file).read_next_batch()
    except (OSError, StopIteration, pa.ArrowException) as error:
        raise ScoreperfError(f"{path}: this file of the cache is damaged; delete it") from error
    texts = json.loads(batch.schema.metadata[_PROBLEMS_KEY])
    passing = json.loads(batch.schema.metadata.get(_PASSING_KEY, "[]"))
    problems = [_Problem(text, i in passing) if text else None for i, text in enumerate(texts)]
    return _Part(batch, problems)


def _to_column(arrays: list[np.ndarray]) -> pa.Array:
    joined = np.concatenate(arrays, casting="no")
    values = pa.array(joined.ravel())
    for size in reversed(joined.shape[1:]):
        values = pa.FixedSizeListArray.from_arrays(values, size)
    return pa.ListArray.from_arrays(np.cumsum([0, *map(len, arrays)]), values)


def _to_array(values: pa.Array) -> np.ndarray:
    shape = [len(values)]
    while isinstance(values, pa.FixedSizeListArray):
        shape.append(values.type.list_size)
        values = values.flatten()
    return values.to_numpy(zero_copy_only=False, writable=True).reshape(shape)
