"""From MIDI to six strings: channels that are strings already, or a fingering that we choose."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from scoreperf._errors import warn
from scoreperf.music import Music, Notes
from scoreperf.music import _smf as smf
from scoreperf.music._keyboard import fold_pitch, next_strike_s, playable
from scoreperf.music._types import Floats, Ints

OPEN_PITCHES = np.array([40, 45, 50, 55, 59, 64])  # string 0 is the low E
N_STRINGS = 6
N_FRETS = 22
_HAND_FRETS = 4
_TOGETHER_S = 0.03
_OVERLAP_S = 0.06
_IMPOSSIBLE = 1e4
_NAMED_IN_WARNING = 8
_NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_DATA_ENTRY = 6
_DATA_ENTRY_FINE = 38
_RPN = (101, 100)
_NRPN = (99, 98)

Bend = tuple[Floats, Floats]  # times [M], and the semitones that hold from each


@dataclass(frozen=True)
class Tablature:
    """Notes on strings [N], of which none overlaps the next on its string.

    Attributes:
        bends: By note, for those whose pitch departs from the whole semitone.
    """

    notes: Notes
    string: Ints
    bends: dict[int, Bend] = field(default_factory=dict)

    @classmethod
    def of(cls, notes: Notes, string: Ints, bends: dict[int, Bend]) -> "Tablature":
        free_s = next_strike_s(notes.onset_s, string) - notes.onset_s
        duration_s = np.minimum(notes.duration_s, free_s)
        return cls(Notes(**vars(notes) | {"duration_s": duration_s}), string, bends)


def to_strings(music: Music) -> Tablature:
    notes = music.notes
    string = _strings_of_channels(music.notes)
    if string is None:
        pitch = fold_pitch(notes.pitch, OPEN_PITCHES[0], OPEN_PITCHES[-1] + N_FRETS)
        _name(
            music,
            notes[pitch != notes.pitch],
            "lie beyond a guitar's range, and sound in another octave",
        )
        notes = playable(notes.with_values(pitch=pitch))
        string = _finger(notes)
        _name(music, notes[string < 0], "find no free string, and are left out")
        notes = notes[string >= 0]
        string = string[string >= 0]
    by_channel = _bends(music)
    bends = {i: by_channel[c] for i, c in enumerate(notes.channel.tolist()) if c in by_channel}
    return Tablature.of(notes, string, bends)


def _strings_of_channels(notes: Notes) -> Ints | None:
    """Each note's string if the channels can be read as strings, in one of the usual orders."""
    free_s = next_strike_s(notes.onset_s, notes.channel) - notes.onset_s
    is_polyphonic = (free_s < _TOGETHER_S / 3) | (notes.duration_s > free_s + _OVERLAP_S)
    if len(np.unique(notes.channel)) < 2 or is_polyphonic.mean() > 0.2:
        return None
    for first in (0, 1, 10):  # channels 1 to 6, 2 to 7 (MPE), or 11 to 16
        for string in (first + N_STRINGS - 1 - notes.channel, notes.channel - first):
            if ((string >= 0) & (string < N_STRINGS)).all():
                fret = notes.pitch - OPEN_PITCHES[string]
                if ((fret >= 0) & (fret <= N_FRETS + 2)).all():
                    return string
    return None


def _finger(notes: Notes) -> Ints:
    """A string for each note, or -1: chord by chord, near the hand, sparing notes that ring."""
    from scipy.optimize import linear_sum_assignment

    string = np.full(len(notes), -1)
    hand = 1
    busy_until_s = np.zeros(N_STRINGS)
    positions = np.arange(1, N_FRETS - 2)[:, None, None]
    borders = np.flatnonzero(np.diff(notes.onset_s) > _TOGETHER_S) + 1
    for chord in np.split(np.arange(len(notes)), borders) if len(notes) else ():
        pitch = notes.pitch[chord]
        fret = pitch[:, None] - OPEN_PITCHES
        stretch = np.maximum(positions - fret, fret - positions - _HAND_FRETS + 1).clip(min=0)
        cut_s = (busy_until_s - notes.onset_s[chord[0]] - _OVERLAP_S).clip(0, 1)
        cost = 2.0 * stretch * (fret > 0) + 0.1 * fret + 8 * (cut_s > 0) + 4 * cut_s
        # If notes must go, melody and bass stay.
        cost -= 50 * ((pitch == pitch.max()) | (pitch == pitch.min()))[:, None]
        cost[:, (fret < 0) | (fret > N_FRETS)] = _IMPOSSIBLE
        options = [linear_sum_assignment(in_position) for in_position in cost]
        totals = [
            in_position[option].sum() for in_position, option in zip(cost, options, strict=True)
        ]
        best = int(np.argmin(totals + 0.3 * np.abs(positions.ravel() - hand)))
        hand = best + 1
        (rows, strings) = options[best]
        possible = cost[best, rows, strings] < _IMPOSSIBLE
        string[chord[rows[possible]]] = strings[possible]
        busy_until_s[strings[possible]] = notes[chord[rows[possible]]].release_s
    return string


def _bends(music: Music) -> dict[int, Bend]:
    """By channel. The range is 2 semitones until registered parameter 0 sets another."""
    moves: dict[int, list[tuple[float, float]]] = defaultdict(list)
    reach: dict[int, float] = defaultdict(lambda: 2.0)
    selected: dict[tuple[int, int], int] = {}
    for event in sorted(music.events, key=lambda event: event.time_s):
        kind = event.message[0] & 0xF0
        channel = event.message[0] & 0x0F
        data = event.message[1:]
        if kind == smf.BEND:
            moves[channel].append(
                (event.time_s, ((data[1] << 7 | data[0]) / 8192 - 1) * reach[channel])
            )
        elif kind == smf.CONTROL and data[0] in _RPN:
            selected[channel, data[0]] = data[1]
        elif kind == smf.CONTROL and data[0] in _NRPN:
            selected.pop((channel, _RPN[0]), None)
        elif kind == smf.CONTROL and all(selected.get((channel, part)) == 0 for part in _RPN):
            if data[0] == _DATA_ENTRY:
                reach[channel] = data[1]
            elif data[0] == _DATA_ENTRY_FINE:
                reach[channel] = int(reach[channel]) + data[1] / 100
    return {channel: tuple(np.array([(-1.0, 0.0), *bends]).T) for channel, bends in moves.items()}


def _name(music: Music, notes: Notes, what: str) -> None:
    if len(notes):
        first = notes[:_NAMED_IN_WARNING]
        names = [
            f"{_NAMES[pitch % 12]}{pitch // 12 - 1} at {onset_s:.2f} s"
            for pitch, onset_s in zip(first.pitch, first.onset_s, strict=True)
        ]
        more = ", ..." if len(notes) > len(first) else ""
        warn(f"{music.source}: {len(notes)} note(s) {what}: {', '.join(names)}{more}")
