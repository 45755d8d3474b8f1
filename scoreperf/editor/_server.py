"""A server for one user's own browser: loopback only, behind a token, with fixed files."""

import asyncio
import os
import secrets
import signal
import socket
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from aiohttp import web

from scoreperf._errors import ScoreperfError, first_line
from scoreperf.music._types import Ints

MAX_REQUEST_BYTES = 16 * 2**20  # an edit of every note of the largest file that we read
_HOST = "127.0.0.1"
_PAGE = Path(__file__).parent / "page"
# Named here, since Windows takes these from a registry that is often wrong.
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_SHUTDOWN_S = 0.5

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def bind(port: int, or_any: bool = False) -> socket.socket:
    """A listening socket. Port 0 is any free one; `or_any` falls back to that."""
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        if or_any:
            return bind(0)
        cause = os.strerror(error.errno) if error.errno else first_line(error)
        raise ScoreperfError(f"port {port}: cannot listen: {cause}") from error


def serve(
    page: str,
    routes: Iterable[web.RouteDef],
    listener: socket.socket,
    ready: Callable[[str], None],
    beside: Callable[[], Coroutine[Any, Any, None]] | None = None,
) -> None:
    """Answer until an interruption.

    Args:
        page: The file at the address itself.
        ready: Called with the address once it answers.
        beside: Runs for as long as the server does.
    """
    token = secrets.token_urlsafe(24)
    port = listener.getsockname()[1]
    app = web.Application(
        middlewares=[_guard(_HOST if port == 80 else f"{_HOST}:{port}", token), _errors],
        client_max_size=MAX_REQUEST_BYTES,
    )
    app.on_response_prepare.append(_add_headers)
    files = [path for path in _PAGE.iterdir() if path.suffix in _CONTENT_TYPES]
    fixed = [web.get("/", _file(_PAGE / page)), *(web.get(f"/{p.name}", _file(p)) for p in files)]
    for route in (*fixed, *routes):
        app.router.add_route(route.method, f"/{token}{route.path}", route.handler)

    async def run() -> None:
        stop = asyncio.Event()
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            with suppress(AttributeError, NotImplementedError):  # Windows has only Ctrl-C
                number = getattr(signal, name)
                if name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # `nohup`
                    asyncio.get_running_loop().add_signal_handler(number, stop.set)
        runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=_SHUTDOWN_S
        )
        await runner.setup()
        tasks = [asyncio.create_task(beside())] if beside else []
        try:
            await web.SockSite(runner, listener).start()
            ready(f"http://{_HOST}:{port}/{token}/")
            await stop.wait()
        finally:
            for task in tasks:
                task.cancel()
            await runner.cleanup()

    with suppress(KeyboardInterrupt):
        asyncio.run(run())


async def read_object(request: web.Request) -> dict[str, Any]:
    try:
        body = await request.json()
    except (LookupError, RecursionError, ValueError) as error:
        raise ScoreperfError("the request is not JSON") from error
    if not isinstance(body, dict):
        raise ScoreperfError("the request is not a JSON object")
    return body


def number(body: dict[str, Any], name: str, low: float, high: float) -> Any:
    """One field of a request. It must be whole if the limits are."""
    value = body.get(name)
    kinds = (int,) if isinstance(low, int) else (int, float)
    if type(value) not in kinds or not low <= value <= high:  # type: ignore[operator]
        raise ScoreperfError(f"{name} must be a number from {low:g} to {high:g}")
    return value


def numbers(body: dict[str, Any], name: str) -> Ints:
    """A field that lists ids."""
    values = body.get(name)
    if not (isinstance(values, list) and all(type(v) is int and 0 <= v < 2**62 for v in values)):
        raise ScoreperfError(f"{name} must be a list of whole numbers")
    return np.array(values, np.int64)


def choice(body: dict[str, Any], name: str, allowed: Iterable[str]) -> Any:
    if body.get(name) not in (allowed := list(allowed)):
        raise ScoreperfError(f"{name} must be one of {', '.join(allowed)}")
    return body[name]


def _guard(host: str, token: str) -> Any:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.raw_path.removeprefix("/").partition("/")[0]
        if not (
            request.headers.get("Host") == host
            and request.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and secrets.compare_digest(given.encode("utf-8", "replace"), token.encode())
        ):
            raise web.HTTPForbidden(text="Open the address that scoreperf printed.")
        if (request.content_length or 0) > MAX_REQUEST_BYTES:
            raise web.HTTPRequestEntityTooLarge(MAX_REQUEST_BYTES, request.content_length or 0)
        if request.path == f"/{token}":
            raise web.HTTPFound(f"/{token}/")
        return await handler(request)

    return guard


@web.middleware
async def _errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ScoreperfError as error:
        return web.Response(status=400, text=as_text(str(error)))


def as_text(name: str) -> str:
    """Names of files and tracks may hold bytes that are no UTF-8."""
    return name.encode("utf-8", "replace").decode()


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _file(path: Path) -> Handler:
    async def send(request: web.Request) -> web.Response:
        kind = _CONTENT_TYPES[path.suffix]
        return web.Response(body=path.read_bytes(), content_type=kind, charset="utf-8")

    return send
