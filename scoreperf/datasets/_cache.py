"""Prepared corpora, kept on disk as Hugging Face data sets and read a row at a time."""

import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from datasets import Dataset, Features, Value
from datasets.arrow_writer import ArrowWriter
from safetensors.numpy import load, save

from scoreperf._errors import ScoreperfError
from scoreperf._files import atomic_path
from scoreperf.datasets._files import report_skipped

_PREPARATION_VERSION = 2  # raise it when any `prepare` function changes what it gives
_COLUMNS = {"problem": "string", "arrays": "large_binary"}

Arrays = dict[str, np.ndarray]


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "scoreperf"
    return Path(os.environ.get("SCOREPERF_CACHE") or default)


class Table:
    """`prepare` of each group of files, computed once for as long as the files stay the same.

    A group that raises ScoreperfError is skipped, named and counted, on every opening.

    Attributes:
        kept: The groups that could be prepared, by index; `table[i]` belongs to `kept[i]`.
    """

    def __init__(
        self, groups: Sequence[tuple[Path, ...]], prepare: Callable[..., Arrays], root: Path
    ) -> None:
        self.kept: list[int] = []
        if not groups:
            return
        path = cache_folder() / f"{prepare.__name__.strip('_')}-{_fingerprint(groups)}.arrow"
        if not path.exists():
            _build(path, groups, prepare)
        self._rows = Dataset.from_file(str(path))
        problems = list(self._rows["problem"])
        self.kept = [index for index, problem in enumerate(problems) if not problem]
        report_skipped([problem for problem in problems if problem], len(groups), root)

    def __len__(self) -> int:
        return len(self.kept)

    def __getitem__(self, index: int) -> Arrays:
        return load(self._rows[self.kept[index]]["arrays"])


def _fingerprint(groups: Sequence[tuple[Path, ...]]) -> str:
    digest = hashlib.sha256(str(_PREPARATION_VERSION).encode())
    for path in (path for group in groups for path in group):
        stamp = (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
        digest.update(ascii((path.resolve(), stamp)).encode())
    return digest.hexdigest()[:20]


def _build(path: Path, groups: Sequence[tuple[Path, ...]], prepare: Callable[..., Arrays]) -> None:
    features = Features({name: Value(kind) for name, kind in _COLUMNS.items()})
    with (
        atomic_path(path) as scratch,
        ArrowWriter(features=features, path=str(scratch), writer_batch_size=32) as writer,
    ):
        for group in groups:
            try:
                arrays = {k: np.ascontiguousarray(v) for k, v in prepare(*group).items()}
                writer.write({"problem": "", "arrays": save(arrays)})
            except ScoreperfError as error:
                problem = str(error).encode(errors="replace").decode()
                writer.write({"problem": problem, "arrays": b""})
        writer.finalize()
