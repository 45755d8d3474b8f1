"""Choosing the tracks that the piano plays, and gathering their pedals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scoreperf.music import _smf as smf
from scoreperf.music._limits import Unreadable
from scoreperf.music._midi_in import Choice
from scoreperf.music._types import SOSTENUTO, SUSTAIN, UNA_CORDA, Event, Music, Pedals

# Written on tracks that were left out, so that the MIDI sounds the same when it is read again.
NOT_PLAYED = bytes((smf.META, smf.TEXT)) + b"scoreperf: not played"
_PEDALS = (SUSTAIN, SOSTENUTO, UNA_CORDA)

TrackChoice = Sequence[int | str]


def select_tracks(
    music: Music, choice: TrackChoice | None, offered: Sequence[Choice] = ()
) -> Music:
    """Move drums and other tracks to `unplayed`, and the played tracks' pedals to `pedals`."""
    notes = music.notes
    pitched = notes.channel != smf.DRUM_CHANNEL
    if choice is None:
        silent = {event.track for event in music.events if event.message == NOT_PLAYED}
        chosen = set(range(len(music.tracks))) - silent
    else:
        available = set(notes.track[pitched].tolist())
        chosen = {index for wanted in choice for index in _find(music, offered, available, wanted)}
    played = pitched & np.isin(notes.track, list(chosen))

    lanes: dict[tuple[int, int, int], list[tuple[float, int]]] = defaultdict(list)
    events: list[Event] = []
    left_out = set(notes.track[pitched & ~played].tolist())
    for event in music.events:
        status, *data = event.message[:3]
        is_pedal = status & 0xF0 == smf.CONTROL and data[0] in _PEDALS
        if is_pedal and event.track not in left_out and status & 0x0F != smf.DRUM_CHANNEL:
            lanes[data[0], event.track, status].append((event.time_s, data[1]))
        elif event.message != NOT_PLAYED:
            events.append(event)
    return replace(
        music,
        notes=notes[played],
        unplayed=notes[~played],
        pedals=_deepest(lanes),
        events=tuple(events),
    )


def _find(
    music: Music, offered: Sequence[Choice], available: set[int], wanted: int | str
) -> set[int]:
    """A number goes before a name, and what a score offers before the names of its tracks."""
    text = str(wanted).strip().casefold()
    own = [Choice("" if offered else str(i + 1), t.name, (i,)) for i, t in enumerate(music.tracks)]
    numbered = [choice for choice in (*offered, *own) if choice.number]
    for matching in (
        [choice for choice in numbered if text == choice.number],
        *([c for c in cs if text == c.name.strip().casefold()] for cs in (numbered, offered, own)),
    ):
        if found := available & {track for choice in matching for track in choice.tracks}:
            return found
    listing = ", ".join(
        f"{choice.number} {choice.name!r}".strip()
        for choice in offered or own
        if available & set(choice.tracks)
    )
    raise Unreadable(f"no pitched track {wanted!r}; there are: {listing or 'none'}")


def _deepest(lanes: dict[tuple[int, int, int], list[tuple[float, int]]]) -> Pedals:
    """One piano has one pedal of each kind: it is as far down as any track holds it."""
    merged = []
    for controller in _PEDALS:
        own = [
            Pedals.of([time_s for time_s, _ in moves], controller, [value for _, value in moves])
            for (number, _, _), moves in lanes.items()
            if number == controller
        ]
        time_s = np.unique(Pedals.join(Pedals.of(), *own).time_s)
        value = np.zeros(len(time_s), np.int64)
        for lane in own:
            value = np.maximum(value, lane.value_at(controller, time_s))
        moved = np.diff(value, prepend=0) != 0
        merged.append(Pedals.of(time_s[moved], controller, value[moved]))
    return Pedals.join(*merged)
