"""Keeping on disk the arrays that every run would otherwise make anew.

An entry is named by a digest of all that it is made from, this package's code included, so none is
ever stale. Whatever goes wrong with one, its arrays are simply made again.
"""

import hashlib
import os
import platform
import shutil
import sys
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from scoreperf._cache_folder import cache_folder, mark_used, remove_unused

Arrays = Mapping[str, NDArray[Any]]

_MOST_BYTES = 400e6  # about ten pianos
_SPARE_BYTES = 2e9  # of the disk, which the cache leaves to the user's own files
_SUFFIX = ".npz"


def _code_digest() -> bytes:
    """A frozen app has no source files, and is known by its executable."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(f"{np.__version__} {platform.machine()}".encode())
    for path in sources or [Path(sys.executable or __file__), Path(__file__)]:
        with suppress(OSError):
            digest.update(path.read_bytes() if sources else str(path.stat().st_mtime_ns).encode())
    return digest.digest()


# Read now, since the files may be upgraded while this process still runs the old code.
_CODE_DIGEST = _code_digest()


def kept_arrays(make: Callable[[], Arrays], settings: object, weights: Arrays) -> Arrays:
    """What `make` gives, from an earlier run if there was one.

    Args:
        settings, weights: All that its result depends on. The settings count by their `repr`.
    """
    digest = hashlib.sha256(_CODE_DIGEST + repr(settings).encode())
    for name, array in weights.items():
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    name = digest.hexdigest()[:32] + _SUFFIX
    with suppress(Exception):  # a damaged archive can raise nearly anything
        return _read(_folder() / name)
    arrays = make()
    with suppress(OSError, RuntimeError):  # the second, for a user without a home
        _write(_folder() / name, arrays)
    return arrays


def kept_array(make: Callable[..., NDArray[Any]], *arguments: float) -> NDArray[Any]:
    """What a function of a few numbers gives, from an earlier run if there was one."""
    settings = make.__module__, make.__name__, arguments
    return kept_arrays(lambda: {"array": make(*arguments)}, settings, {})["array"]


def _folder() -> Path:
    return cache_folder() / "sound"


def _label(path: Path, n_arrays: int) -> bytes:
    """It tells an archive that was renamed, or has lost a member."""
    return f"{path.name} {n_arrays}".encode()


def _read(path: Path) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = npy.read_array(member)
                if member.read(1):  # its checksum is compared only at its end
                    raise ValueError(f"{name} is longer than its header says")
        if archive.comment != _label(path, len(arrays)):
            raise ValueError("the archive is not the one that was written")
    mark_used(path)
    return arrays


def _write(path: Path, arrays: Arrays) -> None:
    """It does not wait for the disk, since the checksums tell what a power cut has left."""
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    _make_room(folder)
    if shutil.disk_usage(folder).free < _SPARE_BYTES:
        return
    scratch = folder / f"partial-{os.urandom(6).hex()}{_SUFFIX}"
    try:
        with zipfile.ZipFile(scratch, "x") as archive:
            archive.comment = _label(path, len(arrays))
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, array)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _make_room(folder: Path) -> None:
    """Those that were used last stay."""
    remove_unused(folder, _SUFFIX)
    entries = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another run may be removing it too
            entries.append((path.stat(), path))
    n_bytes = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        n_bytes += status.st_size
        if n_bytes > _MOST_BYTES:
            with suppress(OSError):
                path.unlink()
