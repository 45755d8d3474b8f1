"""Checks made before long work, and writes that leave a whole file or none."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scoreperf._errors import ScoreperfError, first_line

PathLike = str | os.PathLike[str]


def check_readable(path: PathLike) -> Path:
    """Refuse anything but a regular file that can be opened and holds something."""
    path = Path(path)
    try:
        if not path.exists():
            raise ScoreperfError(f"{path}: no such file")
        if not path.is_file():
            raise ScoreperfError(f"{path}: is {'a folder' if path.is_dir() else 'not a file'}")
        with path.open("rb") as file:
            if not file.read(1):
                raise ScoreperfError(f"{path}: the file is empty")
    except OSError as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error
    return path


def check_writable(path: PathLike) -> Path:
    """Refuse a path at which no file can be made. Creates nothing that lasts."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise ScoreperfError(f"{path}: is {'a folder' if path.is_dir() else 'not a file'}")
        if path.exists() and not os.access(path, os.W_OK):
            raise ScoreperfError(f"{path}: cannot write: the file is read-only")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir():
            raise ScoreperfError(f"{path}: cannot write: {folder} is not a folder")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ScoreperfError(f"{path}: cannot write: {first_line(error)}") from error
    return path


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds."""
    target = check_writable(path).resolve()
    scratch = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise ScoreperfError(f"{path}: cannot write: {first_line(error)}") from error
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
