"""A blind pairwise listening test. The page learns no name until its listener has finished."""

import asyncio
import random
import secrets
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from aiohttp import web

from scoreperf._errors import ScoreperfError
from scoreperf.editor._answers import CHOICES, Answers
from scoreperf.editor._server import as_text, bind, choice, read_object, serve
from scoreperf.editor._stimuli import Pieces, check_stimulus, is_midi, matched_pair

if TYPE_CHECKING:
    from scoreperf.synthesizer import Instrument

_LONGEST_NAME = 80
_MOST_OPEN_TRIALS = 4  # each holds its audio in memory


class _Trial(NamedTuple):
    listener: str
    piece: str
    folders: list[str]
    sounds: Future[list[bytes]]


class ListeningTest:
    """Every listener hears every two versions of every piece once, in an order drawn by chance.

    Args:
        seconds: How much of each file is heard.
        instrument: Gives what plays MIDI, and is not called if there is none.

    Raises:
        ScoreperfError: A file is unreadable or silent.
    """

    def __init__(
        self,
        pieces: Pieces,
        answers: Answers,
        seconds: float,
        instrument: Callable[[], "Instrument"],
    ) -> None:
        self._files: dict[tuple[str, str], Path] = {
            (as_text(piece), as_text(folder)): path
            for piece, files in pieces.items()
            for folder, path in files.items()
        }
        self._pairs = {
            (as_text(piece), frozenset(map(as_text, pair)))
            for piece, files in pieces.items()
            for pair in combinations(files, 2)
        }
        for path in self._files.values():
            check_stimulus(path, seconds)
        if any(map(is_midi, self._files.values())):
            instrument()
        self._answers = answers
        self._seconds = seconds
        self._instrument = instrument
        self._open: dict[str, _Trial] = {}
        self._worker = ThreadPoolExecutor(1)
        self._chance = random.SystemRandom()

    def routes(self) -> list[web.RouteDef]:
        return [web.post(f"/{p.__name__}", p) for p in (self.trial, self.sound, self.answer)]

    async def trial(self, request: web.Request) -> web.Response:
        """A listener's next pair, or the results once there is none."""
        name = (await read_object(request)).get("listener")
        if not isinstance(name, str) or len(name) > _LONGEST_NAME:
            raise ScoreperfError(f"a name is text of at most {_LONGEST_NAME} characters")
        listener = " ".join(as_text(name).split()) or "anonymous"
        answered = [answer for answer in self._answers.given if answer.listener == listener]
        left = list(self._pairs - {(x.piece, frozenset((x.a, x.b))) for x in answered})
        progress: dict[str, Any] = {"done": len(self._pairs) - len(left), "total": len(self._pairs)}
        if not left:
            results = [rate._asdict() for rate in self._answers.win_rates()]
            return web.json_response(progress | {"results": results})
        key = next((key for key, t in self._open.items() if t.listener == listener), None)
        return web.json_response(progress | {"trial": key or self._draw(listener, left)})

    def _draw(self, listener: str, left: list[tuple[str, frozenset[str]]]) -> str:
        piece, pair = self._chance.choice(left)
        folders = self._chance.sample(sorted(pair), 2)
        paths = [self._files[piece, folder] for folder in folders]
        sounds = self._worker.submit(matched_pair, paths, self._seconds, self._instrument)
        for old in list(self._open)[: 1 - _MOST_OPEN_TRIALS]:
            self._open.pop(old).sounds.cancel()
        self._open[key := secrets.token_hex(8)] = _Trial(listener, piece, folders, sounds)
        return key

    def _find(self, body: dict[str, Any]) -> _Trial:
        if not (trial := self._open.get(str(body.get("trial")))):
            raise web.HTTPConflict(text="This pair is no longer open.")
        return trial

    async def sound(self, request: web.Request) -> web.Response:
        body = await read_object(request)
        side = CHOICES.index(choice(body, "side", CHOICES[:2]))
        # Shielded, since a page that is reloaded asks for the same sounds again.
        sounds = await asyncio.shield(asyncio.wrap_future(self._find(body).sounds))
        return web.Response(body=sounds[side], content_type="audio/wav")

    async def answer(self, request: web.Request) -> web.Response:
        body = await read_object(request)
        listener, piece, (a, b), _ = self._find(body)
        self._answers.add(listener, piece, a, b, choice(body, "choice", CHOICES))
        del self._open[body["trial"]]
        return web.json_response({})


def serve_listening(test: ListeningTest, port: int | None, ready: Callable[[str], None]) -> None:
    """Serve the test until an interruption. `ready` is called with its address."""
    with bind(port or 0) as listener:
        serve("listen.html", test.routes(), listener, ready)
