"""Keeping what is played, in little memory."""

import threading
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from scoreperf._errors import warn
from scoreperf._files import write_bytes
from scoreperf.live._messages import Message
from scoreperf.music._credits import Credits
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._types import Music
from scoreperf.synthesizer._audio_file import _WAV_MAX_SAMPLES, write_audio
from scoreperf.synthesizer._loudness import Audio

_WRITES_EVERY_S = 0.5
_TICK_S = 0.0001


def write_take(take: Music, path: Path) -> None:
    """With ticks so fine that `synthesize` gives the partials the phases that were heard."""
    write_bytes(path, encode_midi(take, tick_s=_TICK_S))


class Log:
    """Messages, packed: as objects they would take ten times the memory, and slow the collector."""

    def __init__(self) -> None:
        self._times_s = array("d")
        self._rest = array("i")

    def extend(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._times_s.append(message.time_s)
            self._rest.extend(message[1:])

    def messages(self) -> list[Message]:
        rows = zip(self._times_s, np.reshape(self._rest, (-1, 4)).tolist(), strict=True)
        return [Message(t, number, value, bool(p), track) for t, (number, value, p, track) in rows]


class _NotWanted(Exception):
    pass


class Tape:
    """Writes sound to a file on a thread of its own, so that no block waits for the disk.

    Args:
        n_skipped: Samples at the start that are left out.
    """

    def __init__(self, path: Path, sample_rate_hz: int, credits: Credits, n_skipped: int) -> None:
        self._path = path
        self._n_given = -n_skipped
        self._most_samples = _WAV_MAX_SAMPLES if path.suffix.lower() == ".wav" else np.inf
        self._waiting: deque[Audio] = deque()
        self._is_closed = threading.Event()
        self._is_wanted = True
        self._write = partial(write_audio, path, self._blocks(), sample_rate_hz, 0, credits)

    def start(self) -> None:
        """From now on, the process cannot end before `close`."""
        pool = ThreadPoolExecutor(1)
        self._writing = pool.submit(self._write)
        pool.shutdown(wait=False)

    def add(self, block: Audio) -> None:
        if self._n_given < self._most_samples and not self._writing.done():
            self._waiting.append(block[max(-self._n_given, 0) :])
            self._n_given += len(block)

    def close(self, is_wanted: bool) -> None:
        """Finish the file, or leave none."""
        self._is_wanted = is_wanted
        self._is_closed.set()
        error = self._writing.exception()
        if error and is_wanted:
            raise error
        if self._n_given >= self._most_samples:
            warn(f"{self._path}: a WAV file holds no more, so it ends early; a .flac has no limit")

    def _blocks(self) -> Iterator[Audio]:
        is_last = False
        while not is_last:
            is_last = self._is_closed.wait(_WRITES_EVERY_S)
            if blocks := [self._waiting.popleft() for _ in range(len(self._waiting))]:
                yield np.concatenate(blocks)
        if not self._is_wanted:
            raise _NotWanted
