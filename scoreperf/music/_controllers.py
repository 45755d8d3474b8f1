"""Controllers that change the notes themselves: coarse tuning, and dynamics under even velocities.

Both are written into the notes and taken out of the events, so that nothing applies them twice.
"""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from scoreperf.music import _smf as smf
from scoreperf.music._channels import GS_CHANNELS, RESET_CONTROLLERS, Channels, is_reset
from scoreperf.music._types import Event, Floats, Ints, Music

_BREATH = 2
_EXPRESSION = 11
_DATA_ENTRY = 6
_RPN_LOW = 100
_RPN_HIGH = 101
_NRPNS = (98, 99)
_COARSE_TUNING = {_RPN_HIGH: 0, _RPN_LOW: 2}
_NO_SHIFT = 64
_ALL_CHANNELS = -1
# General MIDI's master coarse tuning, and the master key shifts of GS and XG.
_MASTER_SHIFT = re.compile(
    rb"\xf0(?:\x7f.\x04\x04.|\x41.\x42\x12\x40\x00\x05|\x43.\x4c\x00\x00\x06)(.).?\xf7", re.S
)
_GS_SHIFT = re.compile(rb"\xf0\x41.\x42\x12\x40([\x10-\x1f])\x16(.).\xf7", re.S)
_XG_SHIFT = re.compile(rb"\xf0\x43.\x4c\x08([\x00-\x0f])\x08(.)\xf7", re.S)
_EVEN_SHARE = 0.9  # of a channel's notes
_EVEN_VALUES = 3  # neighbouring velocities that count as one
_LEAST_RANGE = 8  # of a controller, for it to hold dynamics
_JUST_AFTER_S = 0.01

_Changes = list[tuple[float, int]]


def _value_at(changes: _Changes, time_s: Floats, before: int) -> Ints:
    times_s, values = zip(*changes, strict=True)
    return np.append(before, values)[np.searchsorted(times_s, time_s, "right")]


def with_coarse_tuning(music: Music) -> Music:
    """With the pitches that sound. Drums keep their keys."""
    channels = Channels(music.events)
    shifts, followed = _key_shifts(music.events, channels)
    if not any(semitones for changes in shifts.values() for _, semitones in changes):
        return music
    notes = music.notes
    ports = channels.ports(music.notes.track)
    pitched = ~channels.are_drums(notes.onset_s, notes.track, notes.channel)
    pitch = notes.pitch.copy()
    for (port, channel, _), changes in shifts.items():
        moved = (
            pitched & (ports == port) & ((notes.channel == channel) | (channel == _ALL_CHANNELS))
        )
        pitch[moved] += _value_at(changes, notes.onset_s[moved], 0)
    pitch = pitch.clip(pitch % 12, 127 - (127 - pitch) % 12)  # by octaves, into MIDI's range
    events = tuple(event for index, event in enumerate(music.events) if index not in followed)
    return replace(music, notes=notes.with_values(pitch=pitch), events=events)


def _key_shifts(
    events: tuple[Event, ...], channels: Channels
) -> tuple[dict[tuple[int, int, str], _Changes], set[int]]:
    """Semitones by port, channel and kind of message, which add up; and those messages' indices."""
    shifts: dict[tuple[int, int, str], _Changes] = defaultdict(list)
    selected: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
    followed = set()
    relevant = [(index, event) for index, event in enumerate(events) if _may_shift(event.message)]
    relevant.sort(key=lambda pair: (pair[1].time_s, not is_reset(pair[1].message)))
    for index, (time_s, track, message) in relevant:
        port = channels.port(track)
        channel = message[0] & 0x0F
        kind = "system"
        value = None
        if is_reset(message):
            selected.clear()
            for changes in shifts.values():
                changes += [(time_s, 0)] * bool(changes[-1][1])
        elif found := _MASTER_SHIFT.fullmatch(message):
            channel = _ALL_CHANNELS
            value = found[1][0]
        elif found := _GS_SHIFT.fullmatch(message):
            channel = GS_CHANNELS[found[1][0] & 0x0F]
            value = found[2][0]
        elif found := _XG_SHIFT.fullmatch(message):
            channel = found[1][0]
            value = found[2][0]
        elif message[0] == 0xF0:
            continue
        elif message[1] in _COARSE_TUNING:
            selected[port, channel][message[1]] = message[2]
        elif message[1] != _DATA_ENTRY:
            selected[port, channel].clear()
        elif selected[port, channel] == _COARSE_TUNING:
            kind = "parameter"
            value = message[2]
        if value is not None:
            shifts[port, channel, kind].append((time_s, value - _NO_SHIFT))
            followed.add(index)
    return shifts, followed


def _may_shift(message: bytes) -> bool:
    controllers = (_DATA_ENTRY, _RPN_LOW, _RPN_HIGH, *_NRPNS, RESET_CONTROLLERS)
    return message[0] == 0xF0 or (message[0] & 0xF0 == smf.CONTROL and message[1] in controllers)


def with_controlled_dynamics(music: Music) -> tuple[Music, list[str]]:
    """Where a channel's velocities are even, they come from its breath or expression controller."""
    channels = Channels(music.events)
    notes = music.notes
    lanes: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    for index, (_, track, message) in enumerate(music.events):
        if message[0] & 0xF0 == smf.CONTROL and message[1] in (_BREATH, _EXPRESSION):
            lanes[message[1], channels.port(track), message[0] & 0x0F].append(index)
    if not lanes:
        return music, []
    velocity = notes.velocity.copy()
    ports = channels.ports(notes.track)
    used = set()
    events: list[Event | None] = list(music.events)
    for (controller, port, channel), indices in sorted(lanes.items()):
        on_lane = (ports == port) & (notes.channel == channel)
        if not on_lane.any() or not _are_even(velocity[on_lane], notes.track[on_lane]):
            continue
        indices.sort(key=lambda index: music.events[index].time_s)
        changes = [(music.events[i].time_s, music.events[i].message[2]) for i in indices]
        before = 127 if controller == _EXPRESSION else changes[0][1]
        level = _value_at(changes, notes.onset_s[on_lane] + _JUST_AFTER_S, before)
        if not level.any() or np.ptp(level[level > 0]) < _LEAST_RANGE:
            continue
        level = np.maximum(level, level[level > 0].min())  # a note that fades in is heard
        # Notation programs write the dynamic itself as breath; expression scales the velocity.
        scale = 1.0 if controller == _BREATH else velocity[on_lane] / level.max()
        velocity[on_lane] = np.rint(level * scale).clip(1, 127)
        used.add(f"CC{controller}")
        for index, kept in zip(indices, _only_muting(music.events, indices), strict=True):
            events[index] = kept if controller == _EXPRESSION else None
    if not used:
        return music, []
    music = replace(
        music, notes=replace(notes, velocity=velocity), events=tuple(filter(None, events))
    )
    return music, [
        f"its velocities are even, so dynamics are taken from {' and '.join(sorted(used))}"
    ]


def _are_even(velocity: Ints, track: Ints) -> bool:
    counts = (np.bincount(velocity[track == index]) for index in np.unique(track))
    n_usual = sum(np.convolve(count, np.ones(_EVEN_VALUES, int)).max() for count in counts)
    return bool(n_usual >= _EVEN_SHARE * len(velocity))


def _only_muting(events: tuple[Event, ...], indices: list[int]) -> list[Event | None]:
    """For each move, what is left of it if the controller only turns its channel off and on."""
    kept = []
    was_on = True
    for event in (events[index] for index in indices):
        is_on = event.message[2] > 0
        switch = event._replace(message=event.message[:2] + bytes([127 * is_on]))
        kept.append(switch if is_on != was_on else None)
        was_on = is_on
    return kept
