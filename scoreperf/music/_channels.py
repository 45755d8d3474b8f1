"""What a MIDI file's other messages make of its channels: drum kits, and silence."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scoreperf.music import _smf as smf
from scoreperf.music._types import Event, Floats, Ints, Notes

Flags = NDArray[np.bool_]

_BANK = 0
_VOLUMES = (7, 11)  # a channel's volume, and its expression
RESET_CONTROLLERS = 121
_PORT = bytes((smf.META, smf.PORT))
_GS_ON = re.compile(rb"\xf0\x41.\x42\x12(\x40\x00|\x00\x00)\x7f", re.S)
_XG_ON = re.compile(rb"\xf0\x43.\x4c\x00\x00\x7e", re.S)
_GM_ON = re.compile(rb"\xf0\x7e.\x09[\x01\x03]", re.S)
_GS_KIT = re.compile(rb"\xf0\x41.\x42\x12\x40([\x10-\x1f])\x15(.)", re.S)
_XG_KIT = re.compile(rb"\xf0\x43.\x4c\x08([\x00-\x0f])\x07(.)", re.S)
GS_CHANNELS = (smf.DRUM_CHANNEL, *range(9), *range(10, 16))  # GS counts its drum part first
# Banks.
_GM2_KITS = 120
_GM2_MELODIES = 121
_XG_KITS = (126, 127)


class _Channel(NamedTuple):
    port: int
    number: int


class Channels:
    """Answers for notes or messages [N], given by their times, tracks and channels."""

    def __init__(self, events: Sequence[Event]) -> None:
        self._ports = {e.track: e.message[-1] for e in reversed(events) if e.message[:2] == _PORT}
        self._kits: dict[_Channel, list[tuple[float, bool]]] = defaultdict(list)
        self._silences: dict[_Channel, list[tuple[float, bool]]] = defaultdict(list)
        system = [event.message for event in events if event.message[0] == 0xF0]
        # A GS module keeps older melodic sounds in the banks where XG has its kits.
        self._is_gs = any(map(_GS_ON.match, system)) and not any(map(_XG_ON.match, system))
        self._banks: dict[_Channel, int] = {}
        self._bank_kits: set[_Channel] = set()
        self._at_zero: dict[_Channel, set[int]] = defaultdict(set)
        for event in sorted(events, key=lambda e: (e.time_s, not is_reset(e.message))):
            self._follow(event.time_s, self.port(event.track), event.message)

    def port(self, track: int) -> int:
        return self._ports.get(track, 0)

    def ports(self, track: Ints) -> Ints:
        return np.array([self.port(index) for index in range(track.max(initial=0) + 1)])[track]

    def are_drums(self, time_s: Floats, track: Ints, channel: Ints) -> Flags:
        drums = channel == smf.DRUM_CHANNEL
        for on_channel, changes_s, is_kit in self._changes(self._kits, track, channel):
            index = np.searchsorted(changes_s, time_s[on_channel], "right")
            drums[on_channel] = np.where(index > 0, is_kit[index - 1], drums[on_channel])
        return drums

    def are_muted(self, notes: Notes) -> Flags:
        """At no volume from strike to release; a note that fades in is heard."""
        muted = np.zeros(len(notes), bool)
        for on_channel, changes_s, is_silent in self._changes(
            self._silences, notes.track, notes.channel
        ):
            first = np.searchsorted(changes_s, notes.onset_s[on_channel], "right")
            last = np.maximum(np.searchsorted(changes_s, notes.release_s[on_channel] - 1e-6), first)
            n_heard = np.cumsum([0, True, *~is_silent])
            muted[on_channel] = n_heard[last + 1] == n_heard[first]
        return muted

    def _changes(
        self, changes: dict[_Channel, list[tuple[float, bool]]], track: Ints, channel: Ints
    ) -> Iterator[tuple[Flags, Floats, Flags]]:
        ports = self.ports(track)
        for (port, number), switches in changes.items():
            times_s, values = np.array(switches).T
            yield (ports == port) & (channel == number), times_s, values > 0

    def _follow(self, time_s: float, port: int, message: bytes) -> None:
        kind = message[0] & 0xF0
        key = _Channel(port, message[0] & 0x0F)
        if kind == smf.CONTROL and message[1] == _BANK:
            self._banks[key] = message[2]
        elif kind == smf.CONTROL and message[1] in (*_VOLUMES, RESET_CONTROLLERS):
            resets = message[1] == RESET_CONTROLLERS  # which leaves the volume as it is
            self._at_zero[key].discard(_VOLUMES[1] if resets else message[1])
            self._at_zero[key] |= set() if resets or message[2] else {message[1]}
            self._silences[key].append((time_s, bool(self._at_zero[key])))
        elif kind == smf.PROGRAM and key in self._banks:
            self._choose_bank(time_s, key, self._banks[key])
        elif found := _GS_KIT.match(message):
            key = _Channel(port, GS_CHANNELS[found[1][0] & 0x0F])
            self._kits[key].append((time_s, found[2] != b"\0"))
        elif found := _XG_KIT.match(message):
            self._kits[_Channel(port, found[1][0])].append((time_s, found[2] != b"\0"))
        elif is_reset(message):
            self._banks.clear()
            self._at_zero.clear()
            for key in [key for key in self._kits if key.port == port]:
                self._kits[key].append((time_s, key.number == smf.DRUM_CHANNEL))
            for key in [key for key in self._silences if key.port == port]:
                self._silences[key].append((time_s, False))

    def _choose_bank(self, time_s: float, key: _Channel, bank: int) -> None:
        """Many files send bank 0 to every channel, so that only undoes a kit's bank."""
        is_kit = bank == _GM2_KITS or (bank in _XG_KITS and not self._is_gs)
        is_undone = key in self._bank_kits and key.number != smf.DRUM_CHANNEL
        if is_kit or is_undone or bank == _GM2_MELODIES:
            self._kits[key].append((time_s, is_kit))
            (self._bank_kits.add if is_kit else self._bank_kits.discard)(key)


def is_reset(message: bytes) -> bool:
    return message[0] == 0xF0 and any(on.match(message) for on in (_GS_ON, _XG_ON, _GM_ON))


def is_mute(message: bytes) -> bool:
    return message[0] & 0xF0 == smf.CONTROL and message[1] in _VOLUMES and not message[2]
