"""The computer's own keys, as they are pressed."""

import importlib
import os
import select
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_POLL_S = 0.002


@contextmanager
def typed_keys() -> Iterator[Callable[[float], str]]:
    """Yield a call that waits at most so many seconds, and returns what was typed.

    The terminal does not echo meanwhile, and does not wait for the end of a line.
    """
    if sys.platform == "win32":
        yield _from_the_console
        return
    import termios
    import tty

    settings = None
    is_open = sys.stdin is not None
    if is_open and os.isatty(0):
        is_open = _is_in_front()
        settings = termios.tcgetattr(0) if is_open else None

    def wait(timeout_s: float) -> str:
        nonlocal is_open
        if not select.select([0] if is_open else [], [], [], timeout_s)[0]:
            return ""
        typed = b""
        with suppress(OSError):  # the terminal is closed
            typed = os.read(0, 64)
        is_open = bool(typed)
        return typed.decode(errors="ignore")

    try:
        if settings:
            tty.setcbreak(0)
        yield wait
    finally:
        if settings:
            with suppress(termios.error):
                termios.tcsetattr(0, termios.TCSAFLUSH, settings)


def _is_in_front() -> bool:
    """A job in the background is stopped as soon as it touches its terminal."""
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:  # it is no process's controlling terminal
        return True


def _from_the_console(timeout_s: float) -> str:
    msvcrt: Any = importlib.import_module("msvcrt")
    until_s = time.perf_counter() + timeout_s
    while not msvcrt.kbhit():
        if time.perf_counter() > until_s:
            return ""
        time.sleep(_POLL_S)
    return msvcrt.getwch()
