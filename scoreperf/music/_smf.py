"""The bytes of a Standard MIDI File, to and from timed messages.

The common libraries refuse a whole file for one odd byte, or misread it silently. This parser
keeps whatever can be understood.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field

from scoreperf.music._limits import MAX_MIDI_BYTES, MAX_NOTES, Unreadable, check_limit

META = 0xFF
TEXT = 0x01
TRACK_NAME = 0x03
END_OF_TRACK = 0x2F
TEMPO = 0x51
METER = 0x58
KEY = 0x59
NOTE_OFF = 0x80
NOTE_ON = 0x90
CONTROL = 0xB0
PROGRAM = 0xC0
BEND = 0xE0
INSTRUMENT_NAME = 0x04
PORT = 0x21
DRUM_CHANNEL = 9
_SYSEX = (0xF0, 0xF7)
_SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}
_MAC_BINARY_HEADER = 128
_MAX_DELTA = 2**28 - 1

# A tick and a message. Meta and system-exclusive messages are held without their length.
Timed = tuple[int, bytes]


@dataclass
class Smf:
    format: int
    division: int
    tracks: list[list[Timed]] = field(default_factory=list)
    damaged: bool = False


def find_header(content: bytes) -> int:
    """Where the MIDI data starts, inside any wrapper; -1 if this is not MIDI."""
    if content[:4] == b"RIFF" and content[8:12] == b"RMID":
        return content.find(b"MThd")
    return next((at for at in (0, _MAC_BINARY_HEADER) if content[at : at + 4] == b"MThd"), -1)


def parse_smf(content: bytes) -> Smf:
    check_limit(len(content), MAX_MIDI_BYTES, "bytes")
    at = find_header(content)
    if at < 0 or len(content) < at + 14:
        raise Unreadable("not a MIDI file" if at < 0 else "the MIDI header is cut short")
    kind, n_tracks, division = struct.unpack_from(">HHH", content, at + 8)
    if not division & (0xFF if division & 0x8000 else 0x7FFF):
        raise Unreadable("the MIDI header gives no time unit")
    smf = Smf(kind, division)
    n_notes = 0
    at += 14
    while 0 <= at <= len(content) - 8:
        start = at + 8
        stop = start + int.from_bytes(content[at + 4 : start])
        if content[at : at + 4] != b"MTrk":
            sound = _is_chunk(content, at) and _is_chunk(content, stop)
            at = stop if sound else content.find(b"MTrk", at + 1)
            continue
        cut_short = stop > len(content)
        if not _is_chunk(content, stop):  # a wrong length: go by the next track's start
            following = content.find(b"MTrk", start)
            stop = following if following >= 0 else len(content)
        track, whole, n_notes = _parse_track(content[start:stop], n_notes)
        ended = bool(track) and track[-1][1] == bytes((META, END_OF_TRACK))
        smf.damaged |= not whole or (cut_short and not ended)
        smf.tracks.append(track)
        check_limit(len(smf.tracks), 2**16 - 1, "tracks")
        at = stop
    smf.damaged |= len(smf.tracks) < n_tracks
    return smf


def _is_chunk(content: bytes, at: int) -> bool:
    """Whether a chunk's header or the file's end lies at `at`."""
    name = content[at : at + 4]
    size = int.from_bytes(content[at + 4 : at + 8])
    named = len(name) == 4 and all(32 <= byte < 127 for byte in name)
    return at == len(content) or name == b"MTrk" or (named and at + 8 + size <= len(content))


def _read_number(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 4):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    raise IndexError("a number longer than four bytes")


def _parse_track(data: bytes, n_notes: int) -> tuple[list[Timed], bool, int]:
    """The messages, whether all could be read, and the running count of notes."""
    messages: list[Timed] = []
    at = tick = running = 0
    try:
        while at < len(data):
            if data[at] < 0x80:
                tick = tick + data[at]
                at = at + 1
            else:
                delta, at = _read_number(data, at)
                tick += delta
            status = data[at]
            if status >= 0x80:
                at += 1
            elif running:
                status = running  # it outlives meta events in many real files
            else:
                return messages, False, n_notes
            if status < 0xF0:
                running = status
                first = data[at]
                if PROGRAM <= status < BEND:
                    message = bytes((status, min(first, 127)))
                    at = at + 1
                else:
                    message = bytes((status, first, min(data[at + 1], 127)))
                    at = at + 2
                if message[1] < 0x80:
                    messages.append((tick, message))
                if status & 0xF0 == NOTE_ON and message[2]:
                    n_notes += 1
                    check_limit(n_notes, MAX_NOTES, "notes")
            elif status == META or status in _SYSEX:
                head = data[at - 1 : at + (status == META)]
                if head == bytes((META, END_OF_TRACK)):
                    return [*messages, (tick, head)], True, n_notes
                size, at = _read_number(data, at + (status == META))
                if at + size > len(data):
                    return messages, False, n_notes
                messages.append((tick, head + data[at : at + size]))
                at += size
            else:
                at += _SYSTEM_DATA_BYTES.get(status, 0)
    except IndexError:
        return messages, False, n_notes
    return messages, True, n_notes


def encode_smf(ticks_per_quarter: int, tracks: Iterable[Iterable[Timed]]) -> bytes:
    """A format 1 file from tracks whose messages are in order."""
    chunks = []
    for track in tracks:
        data = bytearray()
        previous = 0
        for tick, message in track:
            while tick - previous > _MAX_DELTA:
                data += _number(_MAX_DELTA) + bytes((META, TEXT, 0))
                previous += _MAX_DELTA
            if message[0] >= 0xF0:
                head = 2 if message[0] == META else 1
                message = message[:head] + _number(len(message) - head) + message[head:]
            data += _number(tick - previous) + message
            previous = tick
        data += bytes((0, META, END_OF_TRACK, 0))
        chunks.append(b"MTrk" + len(data).to_bytes(4) + data)
    return b"MThd" + struct.pack(">IHHH", 6, 1, len(chunks), ticks_per_quarter) + b"".join(chunks)


def _number(value: int) -> bytes:
    groups = [value & 0x7F]
    while value := value >> 7:
        groups.append(value & 0x7F | 0x80)
    return bytes(reversed(groups))
