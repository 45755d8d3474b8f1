"""From MIDI messages to music: pairing notes, and putting ticks into seconds."""

import struct
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scoreperf.music import _smf as smf
from scoreperf.music._types import Event, Floats, Key, Meter, Music, Notes, TempoMap, Track

DEFAULT_BPM = 120.0
DAMAGED = "the file is cut short or damaged"  # among `Parsed.problems`
ZERO_LENGTH_S = 0.03  # how long a note without length is held
_UNRELEASED_S = 2.0
_ALL_NOTES_OFF = (120, 123)
_KEPT_META = (0x01, 0x02, 0x04, 0x05, 0x06, 0x07, 0x21)  # texts, lyrics, markers, port
_TEMPO = bytes((smf.META, smf.TEMPO))
_METER = bytes((smf.META, smf.METER))
_KEY = bytes((smf.META, smf.KEY))
_NAME = bytes((smf.META, smf.TRACK_NAME))


class Choice(NamedTuple):
    """Tracks that are picked together, by a number or a name."""

    number: str
    name: str
    tracks: tuple[int, ...]


class PlayedBar(NamedTuple):
    """A bar of the music with its repeats written out. `written` is its index on the page."""

    start_q: float
    length_q: float
    written: int
    name: str  # its number as printed, if it has one


class Notation(NamedTuple):
    """What the editor engraves: MusicXML, MEI or kern, unzipped and without entities."""

    text: str
    bars: tuple[PlayedBar, ...]


class Parsed(NamedTuple):
    """A file's content before tracks are chosen: all notes are played, and pedals are events.

    `choices` are a notated score's parts and hands; without any, each track is its own.
    """

    music: Music
    has_tempo: bool
    problems: tuple[str, ...] = ()
    choices: tuple[Choice, ...] = ()
    notation: Notation | None = None


def decode_midi(content: bytes) -> Parsed:
    file = smf.parse_smf(content)
    tracks = list(_in_turn(file.tracks)) if file.format == 2 else file.tracks
    lengths_us = ((tick, int.from_bytes(data[:3])) for tick, data in _metas(tracks, _TEMPO))
    tempi = {tick: quarter_us for tick, quarter_us in lengths_us if quarter_us}
    tempo, seconds = _clock(file.division, {0: round(60e6 / DEFAULT_BPM)} | tempi)

    def quarters(tick: int) -> float:
        return round(float(tempo.quarters(seconds(tick))), 6)

    meters = {
        tick: (beats, 2**power)
        for tick, (beats, power) in _signatures(tracks, _METER, "BB")
        if beats and power <= 6
    }
    keys = {
        tick: (sharps, bool(mode))
        for tick, (sharps, mode) in _signatures(tracks, _KEY, "bB")
        if abs(sharps) <= 7 and mode <= 1
    }
    carried = [(t, i, m) for i, track in enumerate(tracks) for t, m in track if _is_carried(m)]
    carried_s = seconds([tick for tick, _, _ in carried]).tolist()
    music = Music(
        notes=_notes(tracks, seconds),
        tempo=tempo,
        tracks=tuple(Track(_name(track)) for track in tracks),
        meters=tuple(Meter(quarters(tick), *meter) for tick, meter in meters.items()),
        keys=tuple(Key(quarters(tick), *key) for tick, key in keys.items()),
        events=tuple(Event(t, i, m) for t, (_, i, m) in zip(carried_s, carried, strict=True)),
    )
    problems = (DAMAGED,) if file.damaged else ()
    return Parsed(music, bool(tempi) or bool(file.division & 0x8000), problems)


def _metas(tracks: list[list[smf.Timed]], kind: bytes) -> list[tuple[int, bytes]]:
    """The tick and the data of each meta message of one kind, in order of time."""
    found = [
        (tick, message.removeprefix(kind))
        for track in tracks
        for tick, message in track
        if message.startswith(kind)
    ]
    return sorted(found, key=itemgetter(0))


def _signatures(
    tracks: list[list[smf.Timed]], kind: bytes, layout: str
) -> Iterator[tuple[int, tuple[int, ...]]]:
    for tick, data in _metas(tracks, kind):
        if len(data) >= struct.calcsize(layout):
            yield tick, struct.unpack_from(layout, data)


def _in_turn(patterns: list[list[smf.Timed]]) -> Iterator[list[smf.Timed]]:
    start = 0
    for pattern in patterns:
        yield [(start + tick, message) for tick, message in pattern]
        start += pattern[-1][0] if pattern else 0


def _clock(division: int, tempi: dict[int, int]) -> tuple[TempoMap, Callable[[ArrayLike], Floats]]:
    """The tempo map, and a function from ticks to seconds."""
    ticks = np.array(list(tempi), float)
    quarter_s = np.array(list(tempi.values())) / 1e6
    if not division & 0x8000:
        tempo = TempoMap(ticks / division, quarter_s)
        return tempo, lambda tick: tempo.seconds(np.asarray(tick, float) / division)
    # Under SMPTE time a tick has a fixed length, and tempo only draws the grid.
    frames = 256 - (division >> 8)
    tick_s = 1 / ((30000 / 1001 if frames == 29 else frames) * (division & 0xFF))
    start_q = np.append(0.0, np.cumsum(np.diff(ticks) * tick_s / quarter_s[:-1]))
    return TempoMap(start_q, quarter_s), lambda tick: np.asarray(tick, float) * tick_s


def _name(track: list[smf.Timed]) -> str:
    # Names come in any encoding; escaping lets them go out as they came in.
    name = next((data for _, data in _metas([track], _NAME)), b"")
    return name.decode("utf-8", "surrogateescape")


def _is_carried(message: bytes) -> bool:
    if message[0] == smf.META:
        return message[1] in _KEPT_META
    if message[0] & 0xF0 == smf.CONTROL:
        return message[1] not in _ALL_NOTES_OFF
    if message[0] >= 0xF0:
        return message[0] == 0xF0 and message[-1] == 0xF7 and message[1:-1].isascii()
    return message[0] >= 0xA0


def _notes(tracks: list[list[smf.Timed]], seconds: Callable[[ArrayLike], Floats]) -> Notes:
    rows = [
        (on, off, pitch, velocity, index, channel)
        for index, track in enumerate(tracks)
        for (channel, pitch), moves in _key_moves(track).items()
        for on, (off, velocity) in _one_for_each_tick(_pair(moves)).items()
    ]
    on, off, *columns = np.array(rows, float).reshape(-1, 6).T
    onset_s = seconds(on)
    duration_s = np.select(
        [off < 0, off == on], [_UNRELEASED_S, ZERO_LENGTH_S], seconds(off) - onset_s
    )
    return Notes.of(onset_s, duration_s, *columns)


def _key_moves(track: list[smf.Timed]) -> dict[tuple[int, int], list[tuple[int, int]]]:
    """For each (channel, pitch), its (tick, velocity) moves; velocity 0 is a release."""
    moves: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for tick, message in track:
        kind = message[0] & 0xF0
        channel = message[0] & 0x0F
        if kind in (smf.NOTE_ON, smf.NOTE_OFF):
            moves[channel, message[1]].append((tick, message[2] if kind == smf.NOTE_ON else 0))
        elif kind == smf.CONTROL and message[1] in _ALL_NOTES_OFF:
            for (key_channel, _), key_moves in moves.items():
                last_tick, velocity = key_moves[-1]
                if key_channel == channel and velocity and last_tick < tick:
                    key_moves.append((tick, 0))
    return moves


def _pair(moves: list[tuple[int, int]]) -> Iterator[tuple[int, int, int]]:
    """One key's (on tick, off tick, velocity); the off tick is -1 if there is none."""
    # Where releases are missing, first-in first-out would hand every later note a wrong one.
    balanced = 2 * sum(velocity > 0 for _, velocity in moves) <= len(moves)
    held: deque[tuple[int, int, bool]] = deque()
    stray_release = restrike = -1
    for tick, velocity in moves:
        if velocity:
            # A release just before a strike is the strike's own, unless another one follows.
            if held and (held[-1][2] or not balanced):
                on, earlier_velocity, released = held.pop()
                yield on, on if released else tick, earlier_velocity
                restrike = -1 if released else tick
            held.append((tick, velocity, stray_release == tick))
            stray_release = -1
        elif tick == restrike:
            restrike = -1
        elif held:
            on, velocity, _ = held.popleft()
            yield on, tick, velocity
        else:
            stray_release = tick
    for on, velocity, released in held:
        yield on, on if released else -1, velocity


def _one_for_each_tick(notes: Iterator[tuple[int, int, int]]) -> dict[int, tuple[int, int]]:
    """The longest of the notes that strike one key at one tick."""
    return {on: (off, velocity) for on, off, velocity in sorted(notes)}
