"""The editor's requests. Edits are made at once; sound, takes and exports run in threads."""

import asyncio
import socket
import tempfile
import threading
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from aiohttp import web

from scoreperf._errors import ScoreperfError
from scoreperf.editor._server import as_text, bind, choice, number, read_object, serve
from scoreperf.editor._session import Session, digest
from scoreperf.editor._tables import EMPTY, difference, parse_patch
from scoreperf.music import Music, Notes
from scoreperf.music import _limits as limits
from scoreperf.music._read import reread
from scoreperf.renderer import Controls
from scoreperf.renderer._controls import PEDAL_MODES, TEMPO_RANGE
from scoreperf.renderer.style._style import STYLE_NAMES

if TYPE_CHECKING:
    from scoreperf.renderer import Renderer
    from scoreperf.synthesizer import Instrument

_AUDIO_FORMATS = ("wav", "flac", "ogg", "mp3")
_AMOUNTS = ("timing", "dynamics", "articulation")
_OWN_STYLE = "your file"  # stands for a --style file, whose path the page never sees or sends
_LONGEST_WINDOW_S, _LONGEST_LABEL = 10.0, 80
_USUAL_PORTS = range(20_000, 30_000)
_SEND_BYTES = 2**20


def serve_editor(
    session: Session,
    renderer: "Renderer",
    controls: Controls,
    instrument: "Instrument",
    *,
    loudness_lufs: float | None,
    port: int | None,
    ready: Callable[[str], None],
) -> None:
    """Serve the editor until an interruption.

    Args:
        controls: Where the controls for another take start.
        loudness_lufs: Of exported audio; None for the fixed gain.
        ready: Called with the address.
    """
    editor = _Editor(session, renderer, controls, instrument, loudness_lufs)
    # Each output has its port, since a browser keeps unsent edits by the port of their page.
    usual = _USUAL_PORTS[zlib.crc32(bytes(session.out.resolve())) % len(_USUAL_PORTS)]
    with bind(usual if port is None else port, or_any=port is None) as listener:
        editor.run(listener, ready)


class _Editor:
    def __init__(
        self,
        session: Session,
        renderer: "Renderer",
        controls: Controls,
        instrument: "Instrument",
        loudness_lufs: float | None,
    ) -> None:
        self._session, self._renderer, self._controls = session, renderer, controls
        self._instrument, self._loudness_lufs = instrument, loudness_lufs
        own = {} if controls.style in STYLE_NAMES else {_OWN_STYLE: controls.style}
        self._styles = own | {name: name for name in STYLE_NAMES}
        # The sound of an edit waits neither for an outdated window nor for a take or an export.
        self._player, self._worker = ThreadPoolExecutor(2), ThreadPoolExecutor(1)

    def run(self, listener: socket.socket, ready: Callable[[str], None]) -> None:
        posts = (self.edit, self.undo, self.redo, self.sound, self.take, self.save, self.export)
        routes = [web.get("/state", self.state), *(web.post(f"/{p.__name__}", p) for p in posts)]
        pitches = np.unique(self._session.music.notes.pitch)
        with warnings.catch_warnings(action="ignore"):  # a key's first strike fills caches
            self._instrument.synthesize(Music(Notes.of(0, 0.1, pitches)), stop_s=0.1)
        with self._player, self._worker:
            serve("editor.html", routes, listener, ready)

    def _status(self, **more: Any) -> web.Response:
        session = self._session
        undo, redo = session.step_labels()
        status = {"revision": session.revision, "undo": undo, "redo": redo}
        status["saved"] = session.out.exists() and session.is_saved
        return web.json_response(status | {"barsQ": session.music.bar_starts_q().tolist()} | more)

    async def state(self, request: web.Request) -> web.Response:
        session, controls = self._session, self._controls
        amounts = {name: controls._amount(name) for name in _AMOUNTS}
        style = next(name for name, style in self._styles.items() if style == controls.style)
        return self._status(
            key=digest(f"{as_text(str(session.out.resolve()))} {session.origin}".encode()),
            title=as_text(Path(session.music.source).name),
            out=as_text(session.out.name),
            hasScore=session.score is not None,
            tracks=[as_text(track.name) for track in session.music.tracks],
            meters=session.music.meters,
            sampleRateHz=self._instrument.sample_rate_hz,
            controls=asdict(controls) | amounts | {"style": style},
            styles=list(self._styles),
            patch=difference(EMPTY, session.tables),
        )

    async def _current(self, request: web.Request) -> dict[str, Any]:
        """The body of a request that was made of the performance as it now stands."""
        body = await read_object(request)
        if body.get("revision") != self._session.revision:
            raise web.HTTPConflict(text="The performance was changed in another tab.")
        return body

    async def edit(self, request: web.Request) -> web.Response:
        body = await self._current(request)
        patch = parse_patch(body.get("patch"), len(self._session.music.tracks))
        self._session.edit(as_text(str(body.get("label", "edit")))[:_LONGEST_LABEL], patch)
        return self._status()

    async def undo(self, request: web.Request) -> web.Response:
        await self._current(request)
        return self._status(patch=self._session.undo())

    async def redo(self, request: web.Request) -> web.Response:
        await self._current(request)
        return self._status(patch=self._session.redo())

    async def save(self, request: web.Request) -> web.Response:
        self._session.save()
        return self._status()

    async def sound(self, request: web.Request) -> web.Response:
        body = await read_object(request)
        start_s = number(body, "startS", 0.0, limits.MAX_DURATION_S + _LONGEST_WINDOW_S)
        length_s = number(body, "lengthS", 0.01, _LONGEST_WINDOW_S)
        job = self._player.submit(self._window, start_s, start_s + length_s)
        return web.Response(body=await asyncio.wrap_future(job))

    def _window(self, start_s: float, stop_s: float) -> bytes:
        """Interleaved stereo float32; it ends early where the sound does."""
        blocks = self._instrument.stream(self._session.music, start_s=start_s, stop_s=stop_s)
        return b"".join(block.tobytes() for block in blocks)

    async def take(self, request: web.Request) -> web.Response:
        body = await self._current(request)
        first, last = (
            number(body, name, 1, 64 * limits.MAX_QUARTERS) for name in ("first", "last")
        )
        controls = replace(
            self._controls,
            **{name: number(body, name, 0.0, 2.0) for name in ("expression", *_AMOUNTS)},
            variety=number(body, "variety", 0.0, 1.0),
            seed=number(body, "seed", 0, 2**63 - 1),
            pedal=choice(body, "pedal", PEDAL_MODES),
            style=self._styles[choice(body, "style", self._styles)],
        )
        if not self._instrument.has_pedals:
            controls = replace(controls, pedal="none")
        faster = number(body, "tempo", *TEMPO_RANGE)
        job = self._worker.submit(
            self._session.another_take, self._renderer, controls, first, last, faster
        )
        patch, remark = await asyncio.wrap_future(job)
        return web.json_response({"patch": patch, "remark": remark})

    async def export(self, request: web.Request) -> web.StreamResponse:
        """Save the MIDI, and send the audio of those very bytes."""
        suffix = choice(await read_object(request), "format", _AUDIO_FORMATS)
        performance = reread(self._session.save(), str(self._session.out))
        abandoned = threading.Event()

        def check(done_s: float, total_s: float) -> None:
            if abandoned.is_set():
                raise ScoreperfError("the export was abandoned")

        with tempfile.TemporaryDirectory(prefix="scoreperf-", ignore_cleanup_errors=True) as folder:
            path = Path(folder, f"export.{suffix}")
            job = self._worker.submit(
                self._instrument.write, performance, path, check, loudness_lufs=self._loudness_lufs
            )
            try:
                await asyncio.wrap_future(job)
            finally:
                abandoned.set()
            response = web.StreamResponse()
            response.content_length = path.stat().st_size
            await response.prepare(request)
            with path.open("rb") as file:
                while chunk := file.read(_SEND_BYTES):
                    await response.write(chunk)
            return response
