"""A `partitura` score as a sheet. Its own MusicXML writer would lose pedals, words and jumps."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from lxml import etree
from partitura import score as pt
from partitura.score import Dynamic  # by name, so that an old release fails at the import
from partitura.utils import to_quarter_tempo

from scoreperf.music._credits import Credits, first_name
from scoreperf.music._limits import MAX_PLAYED_BARS, Unreadable, check_limit
from scoreperf.music._marks import Sign
from scoreperf.music._midi_in import Parsed
from scoreperf.music.notation._musicxml import BAR_LINES, find_movements, group_hands
from scoreperf.music.notation._musicxml_directions import FORTE, NOTE_VALUES_Q, Directions
from scoreperf.music.notation._musicxml_notations import Notations, share_in_chord
from scoreperf.music.notation._playback import play_out
from scoreperf.music.notation._sheet import (
    FERMATA_BREAK_Q,
    LETTERS,
    Mark,
    MarkKind,
    Part,
    Place,
    Sheet,
    WrittenNote,
    counted,
    dotted,
    full_bar_q,
    meter_of,
    signature_of,
)
from scoreperf.music.notation._words import dynamic_marks

# A sign opens its bar, and a jump closes its own.
_SIGNS: dict[Any, MarkKind] = {pt.Segno: "segno", pt.Coda: "coda"}
_JUMPS: dict[Any, MarkKind] = {
    pt.ToCoda: "to-coda",
    pt.Fine: "fine",
    pt.DaCapo: "da-capo",
    pt.DalSegno: "dal-segno",
}


def parse_partitura(score: Any, repeats: bool) -> Parsed:
    names = ("work_title", "movement_title", "composer")
    work, movement, composer = (str(getattr(score, name, None) or "") for name in names)
    sheet = Sheet(
        titles=[title for title in (work, movement, composer) if title],
        credits=Credits(first_name(work, movement), first_name(composer)),
    )
    for part in _parts(score):
        if part.first_point is not None:
            _PartReader(sheet, part).read()
    group_hands(sheet)
    find_movements(sheet.bars)
    return play_out(sheet, repeats)


def _parts(score: Any) -> Iterator[Any]:
    if isinstance(score, pt.Part):
        yield score
    elif isinstance(score, pt.Score | pt.PartGroup | list | tuple):
        for child in getattr(score, "children", score):
            yield from _parts(child)
    else:
        raise Unreadable(f"{type(score).__name__} is no score, part or performance")


class _PartReader:
    """Times named `t` are partitura's, in divisions of a quarter note that may change."""

    def __init__(self, sheet: Sheet, part: Any) -> None:
        self._sheet = sheet
        self._part = part
        self._index = len(sheet.parts)
        sheet.parts.append(Part((part.part_name or "").strip(), group=str(self._index)))
        change_t, divisions = part.quarter_durations().T
        self._knots_t = np.append(change_t, max(part.last_point.t, change_t[-1]) + 1)
        self._knots_q = np.append(0.0, np.cumsum(np.diff(self._knots_t) / divisions))
        self._starts_q = self._read_bars()
        self._notations = Notations(sheet, Directions(sheet, self._index))

    def read(self) -> None:
        self._read_signatures()
        self._read_order()
        self._read_directions()
        self._read_notes()

    def _all(self, kind: Any) -> Iterator[Any]:
        return self._part.iter_all(kind, include_subclasses=True)

    def _quarters(self, point: Any) -> float:
        return round(float(np.interp(point.t, self._knots_t, self._knots_q)), 9)

    def _place(self, point: Any, closes: bool = False) -> Place:
        """A barline belongs to the bar after it, unless something `closes` there."""
        at_q = self._quarters(point)
        bar = max(bisect_right(self._starts_q, at_q - 1e-6 * closes) - 1, 0)
        return Place(bar, round(at_q - self._starts_q[bar], 9))

    def _mark(self, point: Any, mark: Mark, staff: int | None = 0, closes: bool = False) -> None:
        bar, mark.at_q = self._place(point, closes)
        mark.part = self._index
        mark.staff = staff or 0
        self._sheet.bars[bar].marks.append(mark)

    def _read_bars(self) -> list[float]:
        """Where they start. A part that was built without measures gets those of its meters."""
        bars = [
            (self._quarters(m.start), self._quarters(m.end), str(m.name or m.number or ""))
            for m in self._all(pt.Measure)
        ]
        meters = {self._quarters(m.start): _meter(m) for m in self._all(pt.TimeSignature)}
        start_q = bars[-1][1] if bars else 0.0
        last_q = max((self._quarters(n.end) for n in self._all(pt.GenericNote)), default=0.0)
        while start_q < last_q or not bars:
            check_limit(len(bars), MAX_PLAYED_BARS, "bars")
            meter = next((meters[q] for q in reversed(meters) if q <= start_q), None)
            stop_q = min([start_q + full_bar_q(meter), *(q for q in meters if q > start_q)])
            bars.append((start_q, stop_q, str(len(bars) + 1)))
            start_q = stop_q
        for index, (start_q, stop_q, name) in enumerate(bars):
            bar = self._sheet.bar(index)
            bar.name = bar.name or name
            bar.length_q = max(bar.length_q, stop_q - start_q)
        return [start_q for start_q, _, _ in bars]

    def _read_signatures(self) -> None:
        for meter in self._all(pt.TimeSignature):
            bar = self._sheet.bars[self._place(meter.start).bar]
            bar.meter = bar.meter or _meter(meter)
        for key in self._all(pt.KeySignature):
            bar = self._sheet.bars[self._place(key.start).bar]
            bar.key = bar.key or (int(key.fifths or 0), key.mode == "minor")

    def _read_order(self) -> None:
        bars = self._sheet.bars
        for repeat in self._all(pt.Repeat):
            bars[self._place(repeat.start).bar].opens_repeat = True
        for repeat in self._part.iter_all(pt.Repeat, mode="ending"):
            bars[self._place(repeat.end, closes=True).bar].plays = 2
        for ending in self._all(pt.Ending):
            first = self._place(ending.start).bar
            last = self._place(ending.end, closes=True).bar if ending.end else first
            for bar in bars[first : last + 1]:
                bar.endings = counted(str(ending.number))
        for line in self._all(pt.Barline):
            bars[self._place(line.start, closes=True).bar].line = BAR_LINES.get(line.style, "")
        for kind, name in (_SIGNS | _JUMPS).items():
            for sign in self._all(kind):
                self._mark(sign.start, Mark(0.0, name), closes=kind in _JUMPS)

    def _read_directions(self) -> None:
        for tempo in self._all(pt.Tempo):
            if (bpm := to_quarter_tempo(tempo.unit or "q", tempo.bpm)) > 0:
                self._mark(tempo.start, Mark(0.0, "bpm", bpm))
        signed = {sign.start.t for sign in self._all(pt.LoudnessDirection)}
        for level in self._all(Dynamic):
            if level.start.t not in signed and level.velocity > 0:  # a sign says more
                self._mark(level.start, Mark(0.0, "level", FORTE * level.velocity / 100))
        for fermata in self._all(pt.Fermata):
            if not isinstance(fermata.ref, pt.GenericNote):
                pause = Mark(0.0, "break", FERMATA_BREAK_Q)
                self._mark(fermata.start, pause, closes=fermata.ref != "left")
        for words in self._all(pt.Words):
            for mark in _text_marks(words.text):
                self._mark(words.start, mark, words.staff)
        for direction in self._all(pt.Direction):
            self._read_direction(direction)

    def _read_direction(self, direction: Any) -> None:
        if isinstance(direction, pt.SustainPedalDirection):
            self._mark(direction.start, Mark(0.0, "pedal", 1), direction.staff)
            if direction.end:
                self._mark(direction.end, Mark(0.0, "pedal", 0), direction.staff)
            return
        if getattr(direction, "wedge", False):
            grows = isinstance(direction, pt.IncreasingLoudnessDirection)
            marks = [Mark(0.0, "hairpin", 1 if grows else -1)]
        else:
            marks = _text_marks(direction.raw_text or direction.text)
        for mark in marks:
            if isinstance(direction, pt.DynamicDirection) and direction.end:
                mark.until = self._place(direction.end)
            self._mark(direction.start, mark, direction.staff)

    def _read_notes(self) -> None:
        keys = [(k.start.t, int(k.fifths or 0)) for k in self._all(pt.KeySignature)]
        shifts = [(s.start.t, int(s.chromatic or 0)) for s in self._all(pt.Transposition)]
        written: dict[int, WrittenNote] = {}
        chords = defaultdict(list)
        for number, source in enumerate(self._all(pt.GenericNote), 1):
            staff = source.staff or 1
            length_q = self._quarters(source.end) - self._quarters(source.start)
            note = WrittenNote(*self._place(source.start), round(length_q, 9), self._index, staff)
            note.voice = str(source.voice or f"staff {staff}")
            written[id(source)] = note
            if not isinstance(source, pt.Note):  # a rest, or a note without pitch
                if source.fermata:
                    self._mark(source.start, Mark(0.0, "fermata", length_q=length_q))
                continue
            step = 7 * source.octave + LETTERS.index(source.step.lower())
            note.spell(step, round(source.alter or 0), _in_force(shifts, source.start.t))
            note.key = signature_of(_in_force(keys, source.start.t))
            note.tie_start = source.tie_next is not None
            note.tie_stop = source.tie_prev is not None
            if isinstance(source, pt.GraceNote):
                note.grace = number
                note.length_q = 0.0
                if source.grace_type != "acciaccatura":
                    value = source.symbolic_duration or {}
                    value_q = NOTE_VALUES_Q.get(value.get("type", ""), 0.0)
                    note.appoggiatura_q = dotted(value_q, value.get("dots") or 0)
            self._read_signs(source, note)
            self._sheet.add(note)
            chords[note.place, note.voice, note.grace].append(note)
        for chord in chords.values():
            share_in_chord(chord)
        for slur in self._all(pt.Slur):
            if id(slur.start_note) in written and id(slur.end_note) in written:
                self._sheet.slurs.append((written[id(slur.start_note)], written[id(slur.end_note)]))

    def _read_signs(self, source: Any, note: WrittenNote) -> None:
        """partitura keeps MusicXML's names for them."""
        if source.fermata:
            note.signs |= Sign.FERMATA
        element = etree.Element("note")
        notations = etree.SubElement(element, "notations")
        for kind in ("articulations", "ornaments"):
            names = (name.replace(" ", "-") for name in getattr(source, kind) or ())
            etree.SubElement(notations, kind).extend(map(etree.Element, names))
        self._notations.read(element, note)


def _meter(signature: Any) -> tuple[int, int] | None:
    return meter_of(str(signature.beats), str(signature.beat_type))


def _in_force(changes: list[tuple[int, int]], t: int) -> int:
    return next((value for start_t, value in reversed(changes) if start_t <= t), 0)


def _text_marks(text: str | None) -> list[Mark]:
    text = "" if text == "other-dynamics" else (text or "").strip()  # a tag whose text it lost
    return dynamic_marks(text) or [Mark(0.0, "words", text=text)] * bool(text)
