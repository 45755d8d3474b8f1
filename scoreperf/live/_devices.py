"""What sound cards and MIDI ports have in common: their libraries, and their names."""

import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._installed import is_installed, not_installed

_DISTRIBUTIONS = {"sounddevice": "sounddevice", "rtmidi": "python-rtmidi"}
# On Linux, each links to a library of the system.
_DEBIAN_PACKAGES = {"sounddevice": "libportaudio2", "rtmidi": "libasound2 libjack-jackd2-0"}


def library(name: str) -> Any:
    """One of the `live` extra's two modules."""
    try:
        with muted():
            return importlib.import_module(name)
    except ModuleNotFoundError:
        missing = [_DISTRIBUTIONS[m] for m in _DISTRIBUTIONS if m == name or not is_installed(m)]
        raise not_installed("playing live", *missing) from None
    except Exception as error:  # ImportError, OSError, or sounddevice's own
        remedy = f"pip install --force-reinstall {_DISTRIBUTIONS[name]}"
        if sys.platform == "linux":
            remedy = f"on Debian or Ubuntu: sudo apt install {_DEBIAN_PACKAGES[name]}"
        raise ScoreperfError(f"{name} does not load ({first_line(error)}); {remedy}") from error


@contextmanager
def muted() -> Iterator[None]:
    """ALSA and JACK write many lines to stderr about each device that they do not find."""
    try:
        stderr = os.dup(2)
    except OSError:  # there is none
        yield
        return
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


def choose(typed: str, names: Sequence[str], kind: str) -> int:
    """The index of the device with that number in the list, that name, or those letters in it."""
    if typed.isdecimal() and len(typed) < 4 and 1 <= int(typed) <= len(names):
        return int(typed) - 1
    found = [index for index, name in enumerate(names) if typed.casefold() == name.casefold()]
    found = found[:1] or [i for i, name in enumerate(names) if typed.casefold() in name.casefold()]
    if not found:
        raise ScoreperfError(
            f"{typed}: no such {kind}; `scoreperf live --list` shows those there are"
        )
    if len(found) > 1:
        listing = ", ".join(f"{index + 1} for {names[index]}" for index in found)
        raise ScoreperfError(f"{typed}: several have that in their names; give {listing}")
    return found[0]
