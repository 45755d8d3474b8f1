"""Prepared corpora, kept on disk as Arrow tables and read a row at a time.

A table is stored in parts, each of which `datasets.Dataset.from_file` opens. Processes that want
the same table share its parts out by file locks, and an interrupted one loses a single part.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
from filelock import FileLock, Timeout

from scoreperf._errors import ScoreperfError
from scoreperf._files import atomic_path, check_writable
from scoreperf.datasets._files import Progress, report_skipped

_PREPARATION_VERSION = 3  # raise it when any `prepare` function changes what it gives
_PART_GROUPS = 32  # some 30 MB, and a few seconds of work
_POLL_S = 0.2  # between looks at the parts that other processes are making
_PROBLEMS_KEY = b"problems"  # in a part's metadata: for each group, why it has no row, or ""

Arrays = dict[str, np.ndarray]
Groups = Sequence[tuple[Path, ...]]


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "scoreperf"
    return Path(os.environ.get("SCOREPERF_CACHE") or default)


class Table:
    """`prepare` of each group of files, computed once for as long as the files stay the same.

    Each array becomes a column of lists, so only its first axis may differ between groups.
    A group that raises ScoreperfError is skipped, named and counted, on every opening.

    Attributes:
        kept: The groups that could be prepared, by index; `table[i]` belongs to `kept[i]`.
        files: The parts that hold those rows, in order.
    """

    def __init__(self, groups: Groups, prepare: Callable[..., Arrays], root: Path) -> None:
        folder = cache_folder() / prepare.__name__.strip("_")
        shares = [groups[i : i + _PART_GROUPS] for i in range(0, len(groups), _PART_GROUPS)]
        parts = [(folder / f"{_fingerprint(share)}.arrow", share) for share in shares]
        _make_missing(dict(parts), prepare, Progress(root, len(groups)))
        self.files: list[Path] = []
        self._rows: list[tuple[pa.RecordBatch, int]] = []
        problems: list[str] = []
        for path, _ in parts:
            batch, own_problems = _read_part(path)
            problems += own_problems
            self.files += [path] * bool(len(batch))
            self._rows += [(batch, row) for row in range(len(batch))]
        self.kept = [index for index, problem in enumerate(problems) if not problem]
        report_skipped([problem for problem in problems if problem], len(groups), root)

    def __len__(self) -> int:
        return len(self.kept)

    def __getitem__(self, index: int) -> Arrays:
        batch, row = self._rows[index]
        columns = zip(batch.schema.names, batch.columns, strict=True)
        return {name: _to_array(column[row].values) for name, column in columns}


def _fingerprint(groups: Groups) -> str:
    digest = hashlib.sha256(str(_PREPARATION_VERSION).encode())
    for path in (path for group in groups for path in group):
        stamp = (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
        digest.update(ascii((path.resolve(), stamp)).encode())
    return digest.hexdigest()[:20]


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
    rows, problems = [], []
    for group in groups:
        try:
            rows.append(prepare(*group))
            problems.append("")
        except ScoreperfError as error:
            problems.append(str(error).encode(errors="replace").decode())
        progress.update(n_done + len(problems))
    columns = {name: _to_column([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    batch = pa.RecordBatch.from_pydict(columns, metadata={_PROBLEMS_KEY: json.dumps(problems)})
    with (
        atomic_path(path) as scratch,
        scratch.open("wb") as file,
        pa.ipc.new_stream(file, batch.schema) as writer,
    ):
        writer.write_batch(batch)


def _read_part(path: Path) -> tuple[pa.RecordBatch, list[str]]:
    try:
        with pa.memory_map(str(path)) as file:
            batch = pa.ipc.open_stream(file).read_next_batch()
    except (OSError, StopIteration, pa.ArrowException) as error:
        raise ScoreperfError(f"{path}: this file of the cache is damaged; delete it") from error
    return batch, json.loads(batch.schema.metadata[_PROBLEMS_KEY])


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
