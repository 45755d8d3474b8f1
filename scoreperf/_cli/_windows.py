"""Unwinding when the console is closed on Windows, where no signal leaves time for it."""

import _thread
import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scoreperf._files import remove_partial_files

# The console's events.
_CLOSE = 2
_LOG_OFF = 5
_SHUT_DOWN = 6

_GRACE_S = 4.0  # Windows ends the process after five


@contextmanager
def unwinding_on_close() -> Iterator[None]:
    unwound = threading.Event()

    def handle(event: int) -> bool:
        """Runs on a thread of its own, and the process ends as soon as it returns."""
        if event not in (_CLOSE, _LOG_OFF, _SHUT_DOWN):
            return False
        _thread.interrupt_main()
        unwound.wait(_GRACE_S)
        remove_partial_files()
        return True

    windows: Any = ctypes
    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handle)
    windows.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        unwound.set()
        windows.windll.kernel32.SetConsoleCtrlHandler(handler, False)
