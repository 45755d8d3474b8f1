"""The editor's requests for sound: stretches of the performance, single notes, and exports."""

import asyncio
import tempfile
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from aiohttp import web

from scoreperf._errors import ScoreperfError, ScoreperfWarning
from scoreperf._model_file import find_card, list_models
from scoreperf.editor._server import choice, number, numbers, read_object
from scoreperf.editor._session import Session
from scoreperf.editor._version import Version
from scoreperf.music import Music, Notes, Pedals
from scoreperf.music import _limits as limits
from scoreperf.music._read import reread
from scoreperf.synthesizer._loading import can_play, has_hardness
from scoreperf.synthesizer._voicing import AS_RECORDED, HARDNESS_RANGE, TUNING_RANGE_HZ, Voicing
from scoreperf.synthesizer.engine._piano import TABLES

if TYPE_CHECKING:
    from scoreperf.synthesizer import Instrument

YOUR_FILE = "your file"  # stands for a file of the user's, whose path the page never sees or sends
_AUDIO_FORMATS = ("wav", "flac", "ogg", "mp3")
_LONGEST_WINDOW_S = 10.0
_LONGEST_NOTE_S = 1.0
_RING_S = 0.6  # of a single note, after its release
_LONGEST_WAIT_S = 1.0
_ASKING_S = 0.015  # after an edit, within which the page asks for its sound
_HEAD_START_S = 0.04
_HASTY_RING_S = 10.0
_RUN_UP_S = 3.0  # for an instrument that can only play from the start of its music
_PLAYBACK = "playback"  # names the music of a window
_MIDDLE_C = 60
_MOST_REVERB = 4.0
_SEND_BYTES = 2**20


class Sounds:
    """Plays a session on an instrument that the page may change.

    Args:
        load: Gives the instrument of a name or file, with an amount of hall and a voicing.
        loudness_lufs: Of exported audio; None for the fixed gain.
        voicing: Its hardness waits while the instrument is one that has none.
    """

    def __init__(
        self,
        session: Session,
        load: Callable[[str, float, Voicing], "Instrument"],
        model: str,
        reverb: float,
        loudness_lufs: float | None,
        voicing: Voicing = AS_RECORDED,
    ) -> None:
        self._session = session
        bundled = [name for name, card in list_models().items() if can_play(card)]
        self._models = ({} if model in bundled else {YOUR_FILE: model}) | {n: n for n in bundled}
        self._name = model if model in bundled else YOUR_FILE
        self._load = load
        self._reverb = reverb
        self._voicing = voicing
        self._loudness_lufs = loudness_lufs
        # An export gives these warnings once; playback would give them with every window.
        warnings.filterwarnings("ignore", f"{_PLAYBACK}: ", ScoreperfWarning)
        self._instrument = self._warmed(model, reverb, voicing)
        self._changing = asyncio.Lock()
        self._coming: Version | None = None
        self._announced = asyncio.Event()
        self._claimed = asyncio.Event()
        self._sounded = asyncio.Event()
        # The sound of an edit waits neither for an outdated window nor for an export.
        self._player = ThreadPoolExecutor(2)
        self._exporter = ThreadPoolExecutor(1)

    def _warmed(self, model: str, reverb: float, voicing: Voicing) -> "Instrument":
        """An instrument's first sound makes its tables, for which no edit should wait."""
        if not has_hardness(find_card(model, "instrument")):
            voicing = replace(voicing, hardness=0.0)
        instrument = self._load(model, reverb, voicing)
        instrument.synthesize(Music(Notes.of(0, 0.1, _MIDDLE_C)), stop_s=0.1)
        return instrument

    def close(self) -> None:
        self._player.shutdown()
        self._exporter.shutdown()

    def state(self) -> dict[str, Any]:
        return {
            "sampleRateHz": self._instrument.sample_rate_hz,
            "instruments": list(self._models),
            "instrument": self._name,
            "reverb": self._reverb,
            "hardness": self._voicing.hardness,
            "hasHardness": has_hardness(self._instrument.card),
            "tuningHz": self._voicing.tuning_hz,
        }

    async def instrument(self, request: web.Request) -> web.Response:
        body = await read_object(request)
        name = choice(body, "name", self._models)
        reverb = number(body, "reverb", 0.0, _MOST_REVERB)
        voicing = Voicing(
            number(body, "hardness", *HARDNESS_RANGE) if "hardness" in body else 0.0,
            None if body.get("tuningHz") is None else number(body, "tuningHz", *TUNING_RANGE_HZ),
        )
        async with self._changing:  # so that the last choice counts, and not the slowest
            job = self._player.submit(self._warmed, self._models[name], reverb, voicing)
            self._instrument = await asyncio.wrap_future(job)
            self._name = name
            self._reverb = reverb
            self._voicing = voicing
            self._session.draft.write(
                instrument=self._models[name], reverb=reverb, **asdict(voicing)
            )
        return web.json_response(self.state())

    async def sound(self, request: web.Request) -> web.Response:
        body = await read_object(request)
        start_s = number(body, "startS", 0.0, limits.MAX_DURATION_S + _LONGEST_WINDOW_S)
        length_s = number(body, "lengthS", 0.01, _LONGEST_WINDOW_S)
        is_hasty = body.get("isHasty") is True
        revision = number(body, "revision", 0, 2**53) if "revision" in body else 0
        music = _unmuted((await self._version(revision)).music, body)
        if self._instrument.card.architecture not in TABLES:
            from_s = max(start_s - _RUN_UP_S, 0.0)
            music = _excerpt(music, from_s, start_s + length_s)
            start_s -= from_s
        elif is_hasty:
            music = _around(music, start_s, start_s + length_s)
        window = await self._window(music, start_s, start_s + length_s, is_hasty)
        if is_hasty:
            self._sounded.set()
        return window

    async def give_head_start(self, version: Version) -> None:
        """Let the next revision's first sound be made before storing it takes the interpreter."""
        self._coming = version
        self._announced.set()
        self._claimed.clear()
        self._sounded.clear()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._claimed.wait(), _ASKING_S)
                await asyncio.wait_for(self._sounded.wait(), _HEAD_START_S)
        finally:
            self._coming = None

    async def _version(self, revision: int) -> Version:
        """A request for sound may overtake the edit that it is to play, and then waits for it."""
        session = self._session
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT_S):
                while session.revision < revision:
                    if self._coming and session.revision + 1 == revision:
                        self._claimed.set()
                        return self._coming
                    self._announced.clear()
                    await self._announced.wait()
        return session.version

    async def note(self, request: web.Request) -> web.Response:
        body = await read_object(request)
        length_s = min(number(body, "lengthS", 0.0, limits.MAX_DURATION_S), _LONGEST_NOTE_S)
        note = Notes.of(
            0, length_s, number(body, "pitch", 0, 127), number(body, "velocity", 1, 127)
        )
        return await self._window(Music(note), 0, length_s + _RING_S)

    async def _window(
        self, music: Music, start_s: float, stop_s: float, is_hasty: bool = False
    ) -> web.Response:
        """Interleaved stereo float32; it ends early where the sound does."""
        music = replace(music, source=_PLAYBACK)

        def synthesize() -> bytes:
            if is_hasty:
                blocks = self._instrument._hasty(music, start_s, stop_s)
            else:
                blocks = self._instrument.stream(music, start_s=start_s, stop_s=stop_s)
            return b"".join(block.tobytes() for block in blocks)

        if not len(music.notes):
            return web.Response(body=b"")
        return web.Response(body=await asyncio.wrap_future(self._player.submit(synthesize)))

    async def export(self, request: web.Request) -> web.StreamResponse:
        """Save the MIDI, and send the audio of those very bytes, without any muted tracks."""
        body = await read_object(request)
        suffix = choice(body, "format", _AUDIO_FORMATS)
        performance = _unmuted(reread(self._session.save(), str(self._session.out)), body)
        if not len(performance.notes):
            raise ScoreperfError("every track is muted")
        async with self._changing:  # one that is still being loaded is the one that is meant
            instrument = self._instrument
        abandoned = threading.Event()

        def check(done_s: float, total_s: float) -> None:
            if abandoned.is_set():
                raise ScoreperfError("the export was abandoned")

        with tempfile.TemporaryDirectory(prefix="scoreperf-", ignore_cleanup_errors=True) as folder:
            path = Path(folder, f"export.{suffix}")
            job = self._exporter.submit(
                instrument.write, performance, path, check, loudness_lufs=self._loudness_lufs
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


def _unmuted(music: Music, body: dict[str, Any]) -> Music:
    muted = numbers(body, "muted") if "muted" in body else ()
    return (
        replace(music, notes=music.notes[~np.isin(music.notes.track, muted)])
        if len(muted)
        else music
    )


def _around(music: Music, start_s: float, stop_s: float) -> Music:
    """Only the notes that can be heard in a stretch, so that a long piece takes no longer."""
    notes = music.notes
    is_near = (notes.onset_s < stop_s + _RING_S) & (notes.release_s > start_s - _HASTY_RING_S)
    return replace(music, notes=notes[is_near])


def _excerpt(music: Music, start_s: float, stop_s: float) -> Music:
    """The notes that are struck in a stretch, with its pedalling, as a piece that starts at 0."""
    notes = music.notes
    notes = notes[(notes.onset_s >= start_s) & (notes.onset_s < stop_s + _RING_S)]
    pedals = music.pedals[music.pedals.time_s < stop_s + _RING_S]
    return Music(
        notes.with_values(onset_s=notes.onset_s - start_s),
        pedals=Pedals.of((pedals.time_s - start_s).clip(0), pedals.controller, pedals.value),
        tracks=music.tracks,
    )
