"""Playing a sheet literally, as a notation program would, into music."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scoreperf.music import _smf as smf
from scoreperf.music._limits import MAX_DURATION_S, MAX_NOTES, MAX_QUARTERS, Unreadable, check_limit
from scoreperf.music._midi_in import Parsed
from scoreperf.music._types import (
    SOSTENUTO,
    SUSTAIN,
    UNA_CORDA,
    Event,
    Floats,
    Key,
    Meter,
    Music,
    Notes,
    TempoMap,
    Track,
)
from scoreperf.music.notation._directions import levels_at, written_tempo
from scoreperf.music.notation._ornaments import strokes, tied
from scoreperf.music.notation._repeats import playing_order
from scoreperf.music.notation._sheet import Bar, Mark, Sheet, WrittenNote

_ACCENTS = {"accent": 16, "marcato": 24}
_PEDALS = {"pedal": SUSTAIN, "sostenuto": SOSTENUTO, "una-corda": UNA_CORDA}
_PEDAL_DELAY_S = 0.05  # after the notes, or the foot would catch the ones before
_MELODIC_CHANNELS = [channel for channel in range(16) if channel != smf.DRUM_CHANNEL]


def play_out(sheet: Sheet, repeats: bool) -> Parsed:
    bars = sheet.bars
    if not sheet.n_notes:
        raise Unreadable("; ".join(["has no notes", *sheet.problems]))
    _carry_signatures(bars)
    written_q = np.cumsum([0.0] + [bar.length_q for bar in bars])
    check_limit(written_q[-1], MAX_QUARTERS, "quarter notes")
    marks = _placed_marks(bars, written_q)
    _set_velocities(bars, written_q, marks)
    tempo, has_tempo = written_tempo(marks)

    order = playing_order(bars, repeats)
    played = [bars[index] for index in order]
    played_q = np.cumsum([0.0] + [bar.length_q for bar in played])
    tempo = _unfolded(tempo, written_q, order, played_q)
    check_limit(float(tempo.seconds(played_q[-1])), MAX_DURATION_S, "seconds")
    starts = list(zip(played, played_q.tolist(), strict=False))
    notes = tied([replace(n, at_q=n.at_q + at_q) for bar, at_q in starts for n in bar.notes])
    channels = [
        _MELODIC_CHANNELS[index % len(_MELODIC_CHANNELS)] if part.channel is None else part.channel
        for index, part in enumerate(sheet.parts)
    ]
    rows = [
        (
            *stroke,
            note.velocity,
            note.part,
            smf.DRUM_CHANNEL if note.is_drum else channels[note.part],
        )
        for note, stroke in (strokes(notes, tempo) if notes else ())
        if 0 <= stroke[2] < 128
    ]
    programs = [
        Event(0.0, index, bytes((smf.PROGRAM | channels[index], part.program)))
        for index, part in enumerate(sheet.parts)
        if part.program is not None
    ]
    music = Music(
        Notes.of(*np.array(rows, float).reshape(-1, 6).T),
        tempo=tempo,
        tracks=tuple(Track(part.name) for part in sheet.parts),
        meters=tuple(
            Meter(q, *m) for q, m in _changes([(q, _true_meter(bar)) for bar, q in starts])
        ),
        keys=tuple(
            Key(q, s, bool(m)) for q, (s, m) in _changes([(q, bar.key) for bar, q in starts])
        ),
        events=(*programs, *_pedal_events(starts, tempo, channels)),
    )
    return Parsed(music, has_tempo, tuple(sheet.problems))


def _carry_signatures(bars: list[Bar]) -> None:
    """Give every bar its meter and key, and an empty one its meter's length."""
    meter, key = (4, 4), None
    for bar in bars:
        meter, key = bar.meter, bar.key = bar.meter or meter, bar.key or key
        bar.length_q = bar.length_q or 4 * meter[0] / meter[1]
        for note in bar.notes:
            note.sharps = key[0] if key else 0


def _placed_marks(bars: list[Bar], written_q: Floats) -> list[Mark]:
    marks = []
    for bar, start_q in zip(bars, written_q.tolist(), strict=False):
        beats, unit = bar.meter or (4, 4)
        # A tempo word speaks of the beat, though players take long beats slower than it says.
        beat_q = (4 / unit * (3 if beats % 3 == 0 and unit >= 8 else 1)) ** 0.5
        held = [Mark(n.at_q, "fermata", n.length_q) for n in bar.notes if "fermata" in n.signs]
        for mark in bar.marks + held:
            value = mark.value * (beat_q if mark.kind == "tempo-word" else 1)
            marks.append(
                mark._replace(at_q=round(start_q + min(mark.at_q, bar.length_q), 6), value=value)
            )
    return sorted(marks, key=lambda mark: mark.at_q)


def _set_velocities(bars: list[Bar], written_q: Floats, marks: list[Mark]) -> None:
    by_part: dict[int, list[tuple[float, WrittenNote]]] = {}
    for bar, start_q in zip(bars, written_q.tolist(), strict=False):
        for note in bar.notes:
            by_part.setdefault(note.part, []).append((start_q + note.at_q, note))
    marked = [mark.part for mark in marks if mark.kind == "level"]
    for part, placed in by_part.items():
        # Where each hand is a part, dynamics are often written under one of them only.
        source = part if part in marked or not marked else marked[0]
        own = [mark for mark in marks if mark.part in (None, source)]
        sudden = {round(mark.at_q, 3): mark.value for mark in own if mark.kind == "sudden"}
        levels = levels_at(own, np.array([at_q for at_q, _ in placed]))
        for (at_q, note), level in zip(placed, levels.tolist(), strict=True):
            if round(at_q, 3) in sudden:
                level = max(min(sudden[round(at_q, 3)], level + 48), level + 12)
            accent = max((more for sign, more in _ACCENTS.items() if sign in note.signs), default=0)
            note.velocity = min(max(level + accent, 1), 127)


def _unfolded(tempo: TempoMap, written_q: Floats, order: list[int], played_q: Floats) -> TempoMap:
    first = np.searchsorted(tempo.start_q, written_q + 1e-5, "right") - 1
    stop = np.searchsorted(tempo.start_q, written_q - 1e-5)
    start_q, quarter_s = [np.zeros(1)], [tempo.quarter_s[:1]]
    for index, at_q in zip(order, played_q.tolist(), strict=False):
        own = slice(first[index], stop[index + 1])
        start_q.append(at_q + (tempo.start_q[own] - written_q[index]).clip(0))
        quarter_s.append(tempo.quarter_s[own])
    where_q, lengths_s = np.concatenate(start_q), np.concatenate(quarter_s)
    lasting = np.diff(where_q, append=np.inf) > 1e-6
    where_q, lengths_s = where_q[lasting], lengths_s[lasting]
    changed = np.diff(lengths_s, prepend=0) != 0
    return TempoMap(np.append(0.0, where_q[changed][1:]), lengths_s[changed])


def _true_meter(bar: Bar) -> tuple[int, int]:
    """A pickup or a cadenza gets the signature of its own length, so that a DAW's bars fit."""
    beats, unit = bar.meter or (4, 4)
    for denominator in (d for d in (1, 2, 4, 8, 16, 32, 64) if d >= unit):
        count = bar.length_q * denominator / 4
        if 1 <= round(count) <= 255 and (abs(count - round(count)) < 0.02 or denominator == 64):
            return round(count), denominator
    return beats, unit


def _changes(
    values: Sequence[tuple[float, tuple[int, int] | None]],
) -> list[tuple[float, tuple[int, int]]]:
    before = [None] + [value for _, value in values]
    return [
        (q, value)
        for (q, value), old in zip(values, before, strict=False)
        if value and value != old
    ]


def _pedal_events(
    starts: list[tuple[Bar, float]], tempo: TempoMap, channels: list[int]
) -> list[Event]:
    """On every part, since a piano has one set of pedals whichever part shows them."""
    moves = [
        (at_q + m.at_q, bool(m.value), _PEDALS[m.kind])
        for bar, at_q in starts
        for m in bar.marks
        if m.kind in _PEDALS
    ]
    check_limit(len(moves) * len(channels), 4 * MAX_NOTES, "pedal marks")
    events = []
    for at_q, down, controller in sorted(moves):
        time_s = float(tempo.seconds(at_q))
        late_s = 0.0 if controller == UNA_CORDA else _PEDAL_DELAY_S
        # A second "Ped." with no release before it is a change of pedal.
        for when_s, value in [(time_s, 0)] + [(time_s + late_s, 127)] * down:
            events += [
                Event(when_s, i, bytes((smf.CONTROL | c, controller, value)))
                for i, c in enumerate(channels)
            ]
    return events
