"""The editor's requests. Steps are made one at a time, and the slow part of each on a thread."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from aiohttp import web

from scoreperf._errors import ScoreperfError
from scoreperf.editor import _status
from scoreperf.editor._arranging import Passage, arranged
from scoreperf.editor._changes import retaken
from scoreperf.editor._directions import direction_for, toggled
from scoreperf.editor._draft import REVISION, digest
from scoreperf.editor._engraving import Engraver, links, music_font
from scoreperf.editor._loading import loaded
from scoreperf.editor._marking import KINDS
from scoreperf.editor._parts import parts
from scoreperf.editor._patches import (
    Patch,
    check_playable,
    for_page,
    parse_patch,
    patched,
    whole_for_page,
)
from scoreperf.editor._server import (
    Handler,
    as_text,
    bind,
    choice,
    number,
    numbers,
    read_object,
    serve,
)
from scoreperf.editor._session import Session
from scoreperf.editor._sounds import YOUR_FILE, Sounds
from scoreperf.editor._takes import is_in_force, new_take
from scoreperf.editor._version import Version
from scoreperf.editor._watching import Watcher
from scoreperf.music._midi_in import DAMAGED
from scoreperf.music._read import parse_score
from scoreperf.renderer import Controls
from scoreperf.renderer._controls import PEDAL_MODES, TEMPO_RANGE
from scoreperf.renderer.style._style import STYLE_NAMES

_Result = TypeVar("_Result")
_AMOUNTS = ("timing", "dynamics", "articulation")
_LONGEST_LABEL = 80
_USUAL_PORTS = range(20_000, 30_000)
_LONGEST_WAIT_S = 25  # for news, after which the page asks again


def serve_editor(
    session: Session,
    sounds: Sounds,
    explanation: str,
    port: int | None,
    ready: Callable[[str], None],
) -> None:
    """Serve the editor until an interruption.

    Args:
        explanation: The renderer's line on the style and tempo that it chose.
        ready: Called with the address.
    """
    # Each output has its port, since a browser keeps unsent edits by the port of their page.
    usual = _USUAL_PORTS[zlib.crc32(bytes(session.out.resolve())) % len(_USUAL_PORTS)]
    listener = bind(usual if port is None else port, or_any=port is None)
    with listener, closing(sounds), ThreadPoolExecutor(1) as worker:
        editor = _Editor(session, sounds, worker, explanation)
        serve("editor.html", editor.routes(), listener, ready, editor.watch)


class _Editor:
    def __init__(
        self, session: Session, sounds: Sounds, worker: ThreadPoolExecutor, explanation: str
    ) -> None:
        self._explanation = as_text(explanation)
        self._session = session
        self._sounds = sounds
        self._worker = worker
        style = session.controls.style
        self._styles = {} if style in STYLE_NAMES else {YOUR_FILE: style}
        self._styles |= {name: name for name in STYLE_NAMES}
        self._watcher = Watcher(session, self._follow_in_turn, self._tell)
        self._engraver = Engraver()
        self._turn = asyncio.Lock()
        self._copied: Passage | None = None
        self._n_news = 0
        self._news = asyncio.Event()

    def routes(self) -> list[web.RouteDef]:
        sounds = self._sounds
        posts: list[Handler] = [self.edit, self.undo, self.redo, self.arrange, self.copy]
        posts += [self.take, self.choose, self.forget, self.direct]
        posts += [self.follow, self.load, self.decline, self.save]
        posts += [self.news, self.parts, self.notation]
        posts += [sounds.sound, sounds.note, sounds.instrument, sounds.export]
        gets = [web.get("/state", self.state), web.get("/music.woff2", self.font)]
        return [*gets, *(web.post(f"/{post.__name__}", post) for post in posts)]

    async def watch(self) -> None:
        self._engraver.start(self._session.version.score)
        await self._watcher.run()

    # What the page is told

    def _tell(self) -> None:
        self._n_news += 1
        self._news.set()
        self._news = asyncio.Event()

    def _status(self, patch: Patch | None = None, **more: Any) -> web.Response:
        session = self._session
        watcher = self._watcher
        version = session.version
        undo, redo = session.step_labels()
        is_foreign = watcher.foreign_digest not in ("", session.draft.facts.get("answered_digest"))
        status: dict[str, Any] = {
            "news": self._n_news,
            "revision": session.revision,
            "undo": undo,
            "redo": redo,
            "saved": session.out.exists() and session.is_saved and not watcher.foreign_digest,
            "isOutForeign": is_foreign,
            "isJustRevised": undo == REVISION,
            "isBehindScore": version.score.digest != session.seen_digest,
            "problem": as_text(watcher.problem),
            "comparisons": _status.comparisons(session.shelf, version),
        }
        if patch is not None:
            status |= {"patch": patch, "otherPedals": _status.other_pedals(version)}
        return web.json_response(status | _status.layout(version) | more)

    def _stepped(self, patch: Patch | None = None, **more: Any) -> web.Response:
        self._tell()
        return self._status(None if patch is None else for_page(patch), **more)

    async def state(self, request: web.Request) -> web.Response:
        session = self._session
        controls = self._session.controls
        settings = {name: controls._amount(name) for name in ("expression", *_AMOUNTS)}
        settings |= {name: getattr(controls, name) for name in ("variety", "seed", "pedal")}
        style = next(name for name, style in self._styles.items() if style == controls.style)
        return self._status(
            key=digest(f"{as_text(str(session.out.resolve()))} {session.origin}".encode()),
            title=as_text(Path(session.sources.path).name),
            out=as_text(session.out.name),
            controls=settings | {"style": style},
            explanation=self._explanation,
            styles=list(self._styles),
            patch=whole_for_page(session.version),
            **self._sounds.state(),
        )

    async def news(self, request: web.Request) -> web.Response:
        """The status, as soon as it is another than the page has."""
        if (await read_object(request)).get("news") == self._n_news:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _LONGEST_WAIT_S)
        return self._status()

    async def parts(self, request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(parts, self._session.version))

    async def notation(self, request: web.Request) -> web.Response:
        """The systems come only if they are others than the page has."""
        known = (await read_object(request)).get("key")
        version = self._session.version
        engraving = await self._engraver.engraving(version.score)
        found = await asyncio.to_thread(links, engraving, version)
        systems = None if known == engraving["key"] else engraving["systems"]
        return web.json_response(found | {"key": engraving["key"], "systems": systems})

    async def font(self, request: web.Request) -> web.Response:
        return web.Response(body=music_font(), content_type="font/woff2")

    # Steps

    @asynccontextmanager
    async def _step(self, request: web.Request) -> AsyncIterator[tuple[dict[str, Any], Version]]:
        """The body of a request, and the performance, which stands as the page last saw it."""
        body = await read_object(request)
        async with self._turn:
            if not self._session.go_back_to(body.get("revision")):
                raise web.HTTPConflict(text="The performance was changed in another tab.")
            yield body, self._session.version

    async def _work(self, job: Callable[..., _Result], *arguments: Any) -> _Result:
        return await asyncio.wrap_future(self._worker.submit(job, *arguments))

    async def edit(self, request: web.Request) -> web.Response:
        async with self._step(request) as (body, version):
            patch = parse_patch(body.get("patch"), len(version.frame.tracks))
            after = patched(version, patch)
            check_playable(after)
            try:
                await self._sounds.give_head_start(after)
            finally:  # also if the tab is closed meanwhile
                self._session.commit(_label(body), after, str(body.get("series", "")))
            return self._stepped()

    async def undo(self, request: web.Request) -> web.Response:
        async with self._step(request):
            return self._stepped(self._session.undo())

    async def redo(self, request: web.Request) -> web.Response:
        async with self._step(request):
            return self._stepped(self._session.redo())

    async def take(self, request: web.Request) -> web.Response:
        async with self._step(request) as (body, version):
            session = self._session
            controls = self._controls(body)
            ids = numbers(body, "ids")
            faster = number(body, "tempo", *TEMPO_RANGE)
            retake = await self._work(new_take, version, ids, session.perform, controls, faster)
            if is_in_force(retake, version):
                patch = session.commit("", version)
                return self._stepped(patch, remark="This take is the same as the old one.")
            kept = session.shelf.add(version, retake, f"{body['style']}, seed {controls.seed}")
            return self._stepped(session.commit("take", retaken(version, retake), f"{kept.group}"))

    def _controls(self, body: dict[str, Any]) -> Controls:
        return replace(
            self._session.controls,
            **{name: number(body, name, 0.0, 2.0) for name in ("expression", *_AMOUNTS)},
            variety=number(body, "variety", 0.0, 1.0),
            seed=number(body, "seed", 0, 2**63 - 1),
            pedal=choice(body, "pedal", PEDAL_MODES),
            style=self._styles[choice(body, "style", self._styles)],
        )

    async def choose(self, request: web.Request) -> web.Response:
        async with self._step(request) as (body, version):
            session = self._session
            if not (kept := session.shelf.fitting(version).get(number(body, "number", 0, 2**40))):
                raise ScoreperfError("that take is no longer kept")
            chosen = retaken(version, kept.retake)
            return self._stepped(session.commit("take", chosen, f"{kept.group}"))

    async def forget(self, request: web.Request) -> web.Response:
        self._session.shelf.drop(number(await read_object(request), "group", 0, 2**40))
        return self._stepped()

    async def direct(self, request: web.Request) -> web.Response:
        """Give a direction, or take one back by its index."""
        async with self._step(request) as (body, version):
            if "index" in body:
                direction = version.directions[
                    number(body, "index", 0, len(version.directions) - 1)
                ]
            else:
                direction = direction_for(
                    version, choice(body, "kind", KINDS), numbers(body, "ids")
                )
            session = self._session
            after = await self._work(toggled, version, direction, session.perform, session.controls)
            return self._stepped(session.commit(f'"{direction.kind}"', after))

    async def copy(self, request: web.Request) -> web.Response:
        async with self._step(request) as (body, version):
            self._copied = _passage(body, version)
            return self._stepped(self._session.commit("", version))

    async def arrange(self, request: web.Request) -> web.Response:
        """`passages` are runs of bars, as `first` and `last`, or null for the copied ones."""
        async with self._step(request) as (body, version):
            passages = []
            for given in body["passages"] if isinstance(body.get("passages"), list) else ():
                if not (passage := _passage(given, version) if given else self._copied):
                    raise ScoreperfError("copy some bars first")
                passages.append(passage)
            after = await self._work(arranged, version, passages)
            return self._stepped(self._session.commit(_label(body), after))

    # Files

    async def _follow(self) -> Patch:
        revised, _ = await self._work(self._session.revised)
        patch = self._session.follow(revised)
        self._watcher.problem = ""
        self._tell()
        return patch

    async def _follow_in_turn(self) -> None:
        async with self._turn:
            await self._follow()

    async def follow(self, request: web.Request) -> web.Response:
        """Follow the score again, after that was undone."""
        async with self._step(request):
            return self._stepped(await self._follow())

    async def load(self, request: web.Request) -> web.Response:
        async with self._step(request) as (_, version):
            session = self._session
            found = self._watcher.foreign_digest
            parsed = await self._work(parse_score, session.out, None, None, True)
            if DAMAGED in parsed.problems:
                raise ScoreperfError(f"{session.out.name}: {DAMAGED}")
            after = await self._work(loaded, version, parsed.music)
            facts: dict[str, Any] = {
                "answered_digest": found,
                "saved_revision": session.revision + 1,
            }
            return self._stepped(session.commit("loading", after, **facts))

    async def decline(self, request: web.Request) -> web.Response:
        self._session.draft.write(answered_digest=self._watcher.foreign_digest)
        return self._stepped()

    async def save(self, request: web.Request) -> web.Response:
        self._session.save()
        self._watcher.look_at_output()
        return self._stepped()


def _label(body: dict[str, Any]) -> str:
    label = as_text(str(body.get("label", "edit")))[:_LONGEST_LABEL]
    return "edit" if label == REVISION else label


def _passage(given: Any, version: Version) -> Passage:
    if not isinstance(given, dict):
        raise ScoreperfError("bars are given by their first and last")
    first = number(given, "first", 1, len(version.all_bars))
    last = number(given, "last", first, len(version.all_bars))
    return Passage(version, np.arange(first - 1, last))
