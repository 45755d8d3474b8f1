"""Where prepared data is kept, and for how long."""

import os
import time
from contextlib import suppress
from pathlib import Path

_UNUSED_S = 30 * 24 * 3600


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "scoreperf"
    return Path(os.environ.get("SCOREPERF_CACHE") or default)


def mark_used(path: Path) -> None:
    with suppress(OSError):  # a shared cache may be read-only
        os.utime(path)


def remove_unused(folder: Path, *suffixes: str) -> None:
    """Files with those suffixes that no run has used for a month."""
    for path in folder.glob("*"):
        with suppress(OSError):  # another run may have it open, or be removing it too
            if path.suffix in suffixes and path.stat().st_mtime < time.time() - _UNUSED_S:
                path.unlink()
