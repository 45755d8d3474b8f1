"""A session against the wall clock: when a key counts, and whether blocks are made in time."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from scoreperf.live._session import USUAL_BLOCK, Session
from scoreperf.synthesizer._loudness import Audio

_N_REMEMBERED = 64  # blocks
_LOAD_MEMORY_S = 0.5
_SILENT_STEP_S = 0.001


class Clock:
    """Steps a session for whatever keeps time, and times what arrives between the steps.

    A device asks for a block at its time or later, never earlier. So the earliest of the last
    requests, each against the samples before it, tells where the session is on the wall clock.

    Attributes:
        load: The share of the last moments that went into steps.
        n_late: Blocks that did not reach the device in time.
        failure: What a step raised, for the main thread to raise again.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        self.load = 0.0
        self.n_late = 0
        self.failure: Exception | None = None
        self.stepped_s = time.perf_counter()
        self._starts_s: deque[float] = deque(maxlen=_N_REMEMBERED)
        self._start_s: float | None = None

    def now_s(self) -> float:
        """The earliest time of the session that is sure not to have been played, block or no block.

        It rises evenly, so every key waits equally long.
        """
        return 0.0 if self._start_s is None else time.perf_counter() - self._start_s

    def step(self, n_samples: int) -> Audio | None:
        session = self.session
        self.stepped_s = began_s = time.perf_counter()
        block_s = n_samples / session.sample_rate_hz
        self._starts_s.append(began_s - session.time_s - block_s)
        self._start_s = min(self._starts_s)
        try:
            block = None if self.failure else session.step(n_samples)
        except Exception as error:
            self.failure = error
            return None
        share = (time.perf_counter() - began_s) / block_s
        self.load += (share - self.load) * min(block_s / _LOAD_MEMORY_S, 1.0)
        return block

    def step_for_a_device(self, n_samples: int, was_late: bool) -> Audio | None:
        """`step`, with the piano thinned while blocks take nearly as long as they last."""
        if was_late:  # the device has lost time, so earlier requests no longer tell
            self.n_late += self.session.has_played
            self._starts_s.clear()
        block = self.step(n_samples)
        if piano := self.session.piano:
            spent_s = time.perf_counter() - self.stepped_s
            piano.keep_up(spent_s, n_samples / self.session.sample_rate_hz)
        return block

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep time without a sound card."""
        session = self.session
        n_samples = USUAL_BLOCK if session.piano else round(_SILENT_STEP_S * session.sample_rate_hz)
        is_done = threading.Event()

        def tick() -> None:
            start_s = time.perf_counter()
            while not (is_done.is_set() or session.is_over or self.failure):
                time.sleep(max(start_s + session.time_s - time.perf_counter(), 0.0))
                self.step(n_samples)

        thread = threading.Thread(target=tick)
        thread.start()
        try:
            yield
        finally:
            is_done.set()
            thread.join()
