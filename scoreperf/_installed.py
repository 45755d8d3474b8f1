"""Which of the large packages are at hand, and the one line that says how to get the others.

The distribution `scoreperf-player` is this same code without torch, scipy and matplotlib.
"""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scoreperf._errors import ScoreperfError

DISTRIBUTIONS = ("scoreperf", "scoreperf-player")
LARGE_PACKAGES = ("torch", "scipy", "matplotlib")


class NotInstalled(ScoreperfError, ImportError):
    """The work needs a package that this install lacks."""


def is_installed(package: str) -> bool:
    """Without importing it."""
    try:
        return importlib.util.find_spec(package) is not None
    except ValueError:  # it is imported already, and was not found in the usual way
        return True


def require(purpose: str, *packages: str) -> None:
    """Refuse `purpose`, such as "a plot", unless all these packages are installed."""
    if missing := [package for package in packages if not is_installed(package)]:
        raise not_installed(purpose, *missing)


@contextmanager
def naming_what_is_missing(purpose: str) -> Iterator[None]:
    """Turn a failed import of a large package into that line."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in LARGE_PACKAGES or is_installed(package):
            raise
        raise not_installed(purpose, package) from None


def not_installed(purpose: str, *packages: str) -> NotInstalled:
    is_pipx = Path(sys.prefix, "pipx_metadata.json").exists()
    command = f"pipx inject {Path(sys.prefix).name}" if is_pipx else "pip install"
    return NotInstalled(f"{purpose} needs {' and '.join(packages)}: {command} {' '.join(packages)}")
