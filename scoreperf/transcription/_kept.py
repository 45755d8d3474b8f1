"""Transcriptions on disk, so that a recording is heard once. A fault here costs only time."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from scoreperf._cache_folder import cache_folder, mark_used, remove_unused
from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import write_bytes

_SUFFIX = ".notes"
_CHECKSUM_BYTES = hashlib.sha256().digest_size

Columns = dict[str, np.ndarray]


def digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error


def kept(key: str, make: Callable[[], Columns]) -> Columns:
    """From the cache, or else made and put there."""
    name = hashlib.sha256(key.encode()).hexdigest()
    try:
        path = cache_folder() / "transcriptions" / f"{name}{_SUFFIX}"
    except RuntimeError:  # no home folder
        return make()
    with suppress(OSError, SafetensorError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            mark_used(path)
            return load(content)
    columns = {name: np.ascontiguousarray(column) for name, column in make().items()}
    content = save(columns)
    with suppress(ScoreperfError, OSError):
        write_bytes(path, hashlib.sha256(content).digest() + content)
        remove_unused(path.parent, _SUFFIX)
    return columns
