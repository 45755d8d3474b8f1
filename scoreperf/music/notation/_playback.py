"""Playing a sheet literally, as a notation program would, into music."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from scoreperf.music import _smf as smf
from scoreperf.music._credits import credit_events
from scoreperf.music._limits import MAX_DURATION_S, MAX_NOTES, MAX_STAVES, Unreadable, check_limit
from scoreperf.music._marks import NOTE_MARKS, STRESSES, Sign, Span
from scoreperf.music._midi_in import Notation, Parsed, PlayedBar
from scoreperf.music._types import Event, Key, Meter, Music, Notes
from scoreperf.music.notation._bar_lengths import drop_surplus_rests
from scoreperf.music.notation._dynamics import Dynamics
from scoreperf.music.notation._hands import Hands, Staff
from scoreperf.music.notation._lines import Voices, draw_ornament_lines, draw_slurs, tied
from scoreperf.music.notation._ornaments import find_neighbours, without_doubled_ornaments
from scoreperf.music.notation._passes import follow_pass_words
from scoreperf.music.notation._pedals import pedal_moves, pedal_spans
from scoreperf.music.notation._report import left_out, not_played
from scoreperf.music.notation._sheet import Bar, Mark, Sheet, WrittenNote
from scoreperf.music.notation._simile import follow_similes
from scoreperf.music.notation._strokes import strokes
from scoreperf.music.notation._tempo import Tempo, written_tempo
from scoreperf.music.notation._timeline import Timeline, lay_out, settle_bars
from scoreperf.music.notation._velocities import meant_velocities
from scoreperf.music.notation._words import interpret

_ACCENT = 16  # added to the velocity
_MARCATO = 24
_SFORZANDO_RANGE = (12, 48)
_DOT_AND_DASH = Sign.STACCATO | Sign.TENUTO
_MELODIC_CHANNELS = [channel for channel in range(16) if channel != smf.DRUM_CHANNEL]
_MAX_VOICE = np.iinfo(NOTE_MARKS["voice"]).max


def play_out(sheet: Sheet, repeats: bool, text: str = "") -> Parsed:
    """`text` is what the sheet was read from."""
    if not sheet.n_notes:
        raise Unreadable("; ".join(["has no notes", *sheet.problems, *not_played(sheet)]))
    check_limit(len(sheet.parts), MAX_STAVES, "staves")
    _complete(sheet)
    hands = Hands(sheet)
    timeline = lay_out(sheet, repeats)
    check_limit(len(hands.staves), MAX_STAVES, "staves")
    tempo = written_tempo(timeline)
    for mark in tempo.unread:
        timeline.bar_at(mark.at_q).marks.append(Mark(0.0, "unread", text=mark.text))
    check_limit(float(tempo.map.seconds(timeline.end_q)), MAX_DURATION_S, "seconds")
    notes = without_doubled_ornaments(tied(timeline.notes))
    dynamics = Dynamics(timeline, notes, hands)
    channels = [
        _MELODIC_CHANNELS[index % len(_MELODIC_CHANNELS)] if part.channel is None else part.channel
        for index, part in enumerate(sheet.parts)
    ]
    spans = _spans(sheet, timeline, hands) + tempo.spans + dynamics.spans()
    starts = list(zip(timeline.bars, timeline.starts_q, strict=False))
    music = Music(
        _struck(notes, tempo, dynamics, hands, channels) if notes else Notes.of(),
        tempo=tempo.map,
        tracks=hands.tracks,
        meters=tuple(
            Meter(q, *m) for q, m in _changes([(q, _true_meter(bar)) for bar, q in starts])
        ),
        keys=tuple(
            Key(q, s, bool(m)) for q, (s, m) in _changes([(q, bar.key) for bar, q in starts])
        ),
        events=credit_events(sheet.credits)
        + _events(sheet, hands, channels, pedal_moves(spans, tempo.map)),
        spans=_merged(spans, timeline.end_q),
    )
    problems = (*sheet.problems, *left_out(sheet, timeline.order, repeats))
    bars = tuple(
        PlayedBar(start_q, bar.length_q, index, bar.name)
        for index, (bar, start_q) in zip(timeline.order, starts, strict=True)
    )
    return Parsed(music, tempo.is_given, problems, hands.choices, Notation(text, bars))


def _complete(sheet: Sheet) -> None:
    """Work out what depends on the written order, before repeats change it."""
    drop_surplus_rests(sheet.bars)
    interpret(sheet)
    voices = Voices(sheet, settle_bars(sheet.bars))
    follow_pass_words(sheet.bars)
    draw_slurs(sheet.slurs, voices)
    draw_ornament_lines(sheet, voices)
    follow_similes(sheet)
    for bar in sheet.bars:
        find_neighbours(bar)
    for note in voices.notes:
        if note.signs and _DOT_AND_DASH in note.signs:
            note.signs = note.signs & ~_DOT_AND_DASH | Sign.PORTATO


def _struck(
    notes: list[WrittenNote], tempo: Tempo, dynamics: Dynamics, hands: Hands, channels: list[int]
) -> Notes:
    voices = sorted(
        {(note.part, note.voice) for note in notes}, key=lambda v: (v[0], v[1].zfill(3))
    )
    numbers = {voice: min(index, _MAX_VOICE) for index, voice in enumerate(voices, 1)}
    staves = {staff: index for index, staff in enumerate(hands.staves)}
    rows = []
    records = []
    for note, note_strokes in strokes(notes, tempo):
        staff = Staff(note.part, note.staff)
        is_figure = len(note_strokes) > 1
        signs = int(note.signs) | _bits(note, is_figure)
        channel = smf.DRUM_CHANNEL if note.is_drum else channels[note.part]
        about = staves[staff], hands.track(staff), channel, note.at_q, dynamics.struck.get(note, 0)
        place = hands.hand(staff), numbers[note.part, note.voice], note.slur
        for stroke in note_strokes:
            rows.append((*stroke, *about, note.velocity))
            length_q = 0.0 if is_figure else note.length_q or note.appoggiatura_q
            records.append((*place, note.phrase, note.phrase_q, signs, 0, length_q, 0))
            signs &= ~int(STRESSES)  # only an ornament's first stroke is stressed
    onset_s, duration_s, pitch, staff_index, track, channel, at_q, struck, given = np.array(rows).T
    marks = np.array(records, NOTE_MARKS)
    onset_q = tempo.map.quarters(onset_s)
    played_q = tempo.map.quarters(onset_s + duration_s) - onset_q
    marks["length_q"] = np.where(marks["length_q"] > 0, marks["length_q"], played_q)
    marks["delay_q"] = (onset_q - at_q).round(6)

    def has(sign: Sign) -> np.ndarray:
        return marks["signs"] & int(sign) > 0

    level = np.zeros(len(marks))
    heard_q = np.where(has(Sign.ORNAMENT), onset_q, at_q)
    for staff, index in staves.items():
        level[staff_index == index] = dynamics.level(staff, heard_q[staff_index == index])
    marks["dynamic"] = level = level.round(2)
    velocity = level + has(Sign.SFORZANDO) * (struck - level).clip(*_SFORZANDO_RANGE)
    velocity += np.where(has(Sign.MARCATO), _MARCATO, _ACCENT * has(Sign.ACCENT))
    meant = meant_velocities(given.clip(0, 127), level, staff_index, dynamics.is_printed)
    velocity = np.where(meant > 0, meant, velocity)
    if not dynamics.is_printed:
        marks["dynamic"] = np.where(meant > 0, meant, level)
    columns = (
        onset_s,
        duration_s,
        pitch,
        np.floor(velocity + 0.5).clip(1, 127),
        track,
        channel,
        marks,
    )
    return Notes.of(*(column[(pitch >= 0) & (pitch < 128)] for column in columns))


def _bits(note: WrittenNote, is_figure: bool) -> int:
    return (
        Sign.GRACE.value * bool(note.grace)
        | Sign.APPOGGIATURA.value * bool(note.appoggiatura_q and not note.length_q)
        | Sign.ARPEGGIO.value * bool(note.roll)
        | Sign.ORNAMENT.value * is_figure
    )


def _spans(sheet: Sheet, timeline: Timeline, hands: Hands) -> list[Span]:
    return [
        *(Span("title", 0.0, 0.0, text=title) for title in sheet.titles),
        *timeline.sections(),
        *(
            Span("words", mark.at_q, mark.at_q, staff=hands.hand_of(mark), text=mark.text)
            for mark in timeline.of_kind("words")
            if mark.text
        ),
        *pedal_spans(timeline),
        *timeline.spans_on("strict-tempo", "strict-tempo"),
        *timeline.spans_on("swing", "swing", off=0.5),
    ]


def _merged(spans: list[Span], end_q: float) -> tuple[Span, ...]:
    """In order and within the music, with one span for what both hands have."""
    staves: dict[Span, set[int]] = defaultdict(set)
    for span in spans:
        stop_q = round(min(span.stop_q, end_q), 6)
        key = Span(span.kind, min(span.start_q, stop_q), stop_q, float(span.value), 0, span.text)
        staves[key].add(span.staff)
    merged = (
        span._replace(staff=on_staves.pop() if len(on_staves) == 1 else 0)
        for span, on_staves in staves.items()
    )
    return tuple(sorted(merged, key=lambda span: span.start_q))


def _events(
    sheet: Sheet, hands: Hands, channels: list[int], moves: list[tuple[float, int, int]]
) -> tuple[Event, ...]:
    """Pedals go on every track, since a piano has one set whichever staff shows them."""
    check_limit(len(moves) * len(hands.parts), 8 * MAX_NOTES, "pedal moves")
    events = []
    for track, index in enumerate(hands.parts):
        program = sheet.parts[index].program
        channel = channels[index]
        if program is not None:
            events.append(Event(0.0, track, bytes((smf.PROGRAM | channel, program))))
        events += [Event(t, track, bytes((smf.CONTROL | channel, *move))) for t, *move in moves]
    return tuple(events)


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
