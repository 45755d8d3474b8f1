"""Noticing that the score was saved, or that another program wrote the MIDI."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from pathlib import Path

from scoreperf._errors import ScoreperfError
from scoreperf.editor._draft import digest
from scoreperf.editor._session import Session

_POLL_S = 0.1  # a file is read once it has stood still for this long
_log = logging.getLogger(__name__)


class _Files:
    """Polled, which works on every system and drive, and with programs that save by renaming."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = list(paths)
        self._latest = self._stamps()
        self._reported: object = None

    def have_changed(self) -> bool:
        """True once for each change, when it is over, and once at the start."""
        before = self._latest
        self._latest = self._stamps()
        if self._latest != before or self._latest == self._reported:
            return False
        self._reported = self._latest
        return True

    def _stamps(self) -> list[tuple[int, ...]]:
        stamps: list[tuple[int, ...]] = []
        for path in self._paths:
            try:
                found = path.stat()
                stamps.append((found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino))
            except OSError:
                stamps.append(())
        return stamps


class Watcher:
    """Calls `follow` when the score has changed, and `tell` when one of its attributes has.

    Attributes:
        problem: Why the score as it now is cannot be followed; else empty.
        foreign_digest: Of the saved MIDI, if another program wrote it; else empty.
    """

    def __init__(
        self, session: Session, follow: Callable[[], Awaitable[object]], tell: Callable[[], None]
    ) -> None:
        self._session = session
        self._follow = follow
        self._tell = tell
        self.problem = ""
        self.foreign_digest = ""

    async def run(self) -> None:
        session = self._session
        sources = _Files(session.sources.paths)
        out = _Files([session.out])
        seen = session.seen_digest
        while True:
            await asyncio.sleep(_POLL_S)
            before = self.problem, self.foreign_digest
            # The digest goes back when a revision makes way for a late edit.
            if sources.have_changed() or seen != session.seen_digest:
                seen = await self._look_at_sources()
            if out.have_changed():
                self.look_at_output()
            if (self.problem, self.foreign_digest) != before:
                self._tell()

    def look_at_output(self) -> None:
        try:
            found = self._session.foreign_midi()
        except ScoreperfError:  # as while another program holds it; saving will say so
            found = None
        self.foreign_digest = digest(found) if found else ""

    async def _look_at_sources(self) -> str:
        session = self._session
        try:
            if not session.seen_digest.startswith(session.sources.digest()):
                await self._follow()
            self.problem = ""
        except ScoreperfError as error:
            self.problem = str(error)
        except Exception:  # whatever the cause, later saves must still be followed
            _log.exception(f"{session.sources.path}: cannot follow it")
            self.problem = f"{session.sources.path}: cannot follow it; the terminal says why"
        return session.seen_digest
