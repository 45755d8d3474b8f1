"""A session among its devices, from its start until it ends or a cable is pulled."""

import gc
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from scoreperf._errors import ScoreperfError
from scoreperf.live._clock import Clock
from scoreperf.live._devices import muted
from scoreperf.live._ports import Ports
from scoreperf.live._sound_card import SoundCard
from scoreperf.live._terminal import typed_keys

_WATCHES_EVERY_S = 0.25
_KEY_REPEAT_S = 0.1  # a space bar that is held down repeats faster than this, and no hand does
_SWITCH_S = 0.0002


def play(
    clock: Clock,
    card: SoundCard | None,
    ports: Ports | None,
    takes_taps: bool,
    show: Callable[[], None],
) -> None:
    """Return when the session is over. `show` is called a few times a second.

    Raises:
        ScoreperfError: A device has gone.
    """
    session = clock.session
    gone = None
    with ExitStack() as stack:
        stack.enter_context(_without_pauses())
        stack.enter_context(muted())
        wait_for_keys = stack.enter_context(typed_keys())
        if ports:
            ports.start(clock)
        if card:
            card.start(clock)
        else:
            stack.enter_context(clock.ticking())
        n_silent_looks = 0
        space_s = watched_s = -math.inf
        while not (session.is_over or clock.failure):
            typed = wait_for_keys(_WATCHES_EVERY_S)
            now_s = time.perf_counter()
            if takes_taps and " " in typed:
                if now_s > space_s + _KEY_REPEAT_S:
                    session.tap(clock.now_s())
                space_s = now_s
            if "q" in typed:
                session.stop()
            if now_s < watched_s + _WATCHES_EVERY_S:
                continue
            watched_s = now_s
            # After a laptop's sleep, or Ctrl-Z, the card needs a moment to ask again.
            n_silent_looks = n_silent_looks + 1 if card and card.is_gone else 0
            if card and n_silent_looks > 2:
                gone = card.name
                break
            if ports and not gone and (gone := ports.gone()):
                session.stop()
            show()
    if clock.failure:
        raise clock.failure
    if gone:
        raise ScoreperfError(f"{gone}: is gone, so the take ends here; connect it and start again")


@contextmanager
def _without_pauses() -> Iterator[None]:
    """Keep Python from holding up a block, or a key, for milliseconds."""
    thresholds = gc.get_threshold()
    switch_s = sys.getswitchinterval()
    gc.freeze()  # so that the collector sweeps only what is made from now on, a little at a time
    gc.set_threshold(1000)
    sys.setswitchinterval(_SWITCH_S)
    try:
        yield
    finally:
        sys.setswitchinterval(switch_s)
        gc.set_threshold(*thresholds)
        gc.unfreeze()
