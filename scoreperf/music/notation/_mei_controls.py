"""MEI's marks that stand outside the staves, and point at notes or beats."""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

from scoreperf.music._marks import Sign
from scoreperf.music.notation._mei_layers import Layers, OctaveLine, Staff
from scoreperf.music.notation._mei_tree import ACCIDENTALS, references, text_of
from scoreperf.music.notation._sheet import (
    CAESURA_Q,
    FERMATA_BREAK_Q,
    Element,
    Mark,
    MarkKind,
    Ornament,
    OrnamentKind,
    Place,
    Sheet,
    WrittenNote,
    dotted,
    number,
    unplayed,
)

_JUMPS: dict[str, MarkKind] = {
    "segno": "segno",
    "coda": "coda",
    "fine": "fine",
    "daCapo": "da-capo",
    "dalSegno": "dal-segno",
}
_PEDALS: dict[str, MarkKind] = {"soft": "una-corda", "sostenuto": "sostenuto"}
_PEDAL_MOVES = {"down": (1,), "half": (1,), "up": (0,), "bounce": (0, 1)}
_OCTAVES = {"8": 12, "15": 24, "22": 36}
_ONLY_SEEN = {
    "fing", "fingGrp", "reh", "mNum", "sb", "pb", "cb", "beamSpan", "tupletSpan", "lv",
    "bracketSpan", "line", "curve", "anchoredText", "lyrics", "verse", "midi", "metaMark", "gap",
    "handShift", "stageDir", "sp", "fig", "div", "clef", "grpSym", "colLayout", "symbol",
}  # fmt: skip
_NEAR_Q = 0.02
_MOST_NEAR_NOTES = 512


class Control(NamedTuple):
    """An element with its bar, the unit of that bar's beats, and the staves that it names."""

    element: Element
    bar: int
    unit: int
    staves: list[Staff]


def tempo_marks(element: Element, at_q: float) -> list[Mark]:
    unit_q = dotted(
        4 / max(number(element.get("mm.unit"), 4), 0.25), int(number(element.get("mm.dots")))
    )
    bpm = number(element.get("midi.bpm")) or unit_q * number(element.get("mm"))
    bpm = bpm or 60e6 / (number(element.get("midi.mspb")) or float("inf"))
    return [Mark(at_q, "bpm", bpm)] if bpm > 0 else []


class Controls:
    def __init__(self, sheet: Sheet, layers: Layers, units: dict[int, int]) -> None:
        self._sheet = sheet
        self._layers = layers
        self._units = units
        self._in_order = [sorted(bar.notes, key=lambda note: note.at_q) for bar in sheet.bars]

    def read(self, control: Control) -> None:
        tag = control.element.tag
        if tag in ("slur", "phrase", "tie", "gliss"):
            self._line(control)
        elif tag in ("trill", "mordent", "turn"):
            self._ornament(control)
        elif tag in ("arpeg", "fermata", "breath", "caesura"):
            self._sign(control)
        elif tag == "octave":
            self._octave(control)
        elif tag in ("dynam", "dir", "tempo", "repeatMark", "hairpin", "pedal"):
            self._direction(control)
        elif tag == "harm":
            is_figured = control.element.find("fb") is not None
            mark = unplayed("figured bass" if is_figured else "chord symbols")
            self._sheet.bars[control.bar].marks.append(mark)
        elif tag not in _ONLY_SEEN:
            self._unread(control)

    def _unread(self, control: Control) -> None:
        mark = Mark(0.0, "unread", text=text_of(control.element).strip() or control.element.tag)
        self._sheet.bars[control.bar].marks.append(mark)

    def _start(self, control: Control) -> Place:
        for name in references(control.element, "startid", "plist"):
            if name in self._layers.places:
                return self._layers.places[name].place
        n_beats = max(number(control.element.get("tstamp"), 1) - 1, 0)
        return Place(control.bar, n_beats * 4 / control.unit)

    def _stop(self, control: Control) -> Place | None:
        for name in references(control.element, "endid"):
            if name in self._layers.places:
                return self._layers.places[name].place
        n_bars, _, beat = control.element.get("tstamp2", "").replace(" ", "").rpartition("m+")
        index = min(control.bar + max(int(number(n_bars)), 0), len(self._sheet.bars) - 1)
        unit = self._units.get(index, control.unit)
        return Place(index, max(number(beat, 1) - 1, 0) * 4 / unit) if beat else None

    def _notes(self, control: Control, place: Place | None, *names: str) -> list[WrittenNote]:
        """Those that it names; else those that start at the place, on its staves and layer."""
        named = references(control.element, *names)
        if any(name in self._layers.places for name in named) or place is None:
            return [note for name in named for note in self._layers.notes.get(name, ())]
        return self._near(control, place.bar, place.at_q - _NEAR_Q, place.at_q + _NEAR_Q)

    def _near(
        self, control: Control | None, index: int, from_q: float, to_q: float
    ) -> list[WrittenNote]:
        """The last notes of a bar that start between two positions, on a control's staves."""
        notes = self._in_order[index]
        first, stop = (bisect_left(notes, q, key=lambda note: note.at_q) for q in (from_q, to_q))
        parts = [staff.part for staff in control.staves] if control else []
        voices = control.element.get("layer", "").split() if control else []
        return [
            note
            for note in notes[max(first, stop - _MOST_NEAR_NOTES) : stop]
            if note.part in (parts or [note.part]) and note.voice in (voices or [note.voice])
        ]

    def _sounding(self, control: Control, place: Place | None) -> list[WrittenNote]:
        """Those that started last before the place, or at it."""
        if place is None:
            return []
        notes = self._near(control, place.bar, 0.0, place.at_q + _NEAR_Q)
        last_q = max((note.at_q for note in notes if not note.grace), default=0.0)
        return [note for note in notes if note.at_q == last_q and not note.grace]

    def _line(self, control: Control) -> None:
        tag = control.element.tag
        start = self._start(control)
        stop = self._stop(control)
        firsts = self._notes(control, start, "startid")
        lasts = self._notes(control, stop, "endid")
        if tag == "tie":
            is_named = all(map(control.element.get, ("startid", "endid")))
            shared = {note.step for note in firsts} & {note.step for note in lasts}
            for note in firsts:
                note.tie_start |= is_named or note.step in shared or not lasts
            for note in lasts:
                note.tie_stop |= is_named or note.step in shared or not firsts
            return
        firsts = firsts or self._sounding(control, start)
        lasts = lasts or self._sounding(control, stop)
        if firsts and lasts:
            last = next(
                (note for note in reversed(lasts) if note.voice == firsts[0].voice), lasts[0]
            )
            first = [note for note in firsts if note.voice == firsts[0].voice][-1]
            (self._sheet.glissandi if tag == "gliss" else self._sheet.slurs).append((first, last))
        elif tag == "gliss":
            self._unread(control)

    def _ornament(self, control: Control) -> None:
        element = control.element
        start = self._start(control)
        on_time = self._notes(control, start, "startid")
        if not (notes := on_time or self._sounding(control, start)):
            self._unread(control)
            return
        note = max(notes, key=lambda note: (not note.grace, note.step))
        kind: OrnamentKind = "trill"
        if element.tag == "mordent":
            kind = "upper-mordent" if element.get("form") in ("upper", "inv") else "mordent"
        elif element.tag == "turn":
            kind = "inverted-turn" if element.get("form") in ("lower", "inv") else "turn"
        note.ornament = Ornament(
            kind,
            upper_accidental=ACCIDENTALS.get(element.get("accidupper")),
            lower_accidental=ACCIDENTALS.get(element.get("accidlower")),
            is_delayed="turn" in kind and (element.get("delayed") == "true" or not on_time),
            is_long=element.get("long") == "true",
        )
        stop = self._stop(control)
        if kind == "trill" and stop:
            # A line that ends on a beat stops short of the note there.
            lasts = self._notes(control, None, "endid")
            lasts = lasts or self._sounding(control, Place(stop.bar, stop.at_q - 2 * _NEAR_Q))
            if not lasts and stop.bar > start.bar:
                lasts = self._sounding(control, Place(stop.bar - 1, float("inf")))
            self._sheet.trill_lines += [(note, last) for last in lasts[:1]]

    def _sign(self, control: Control) -> None:
        element = control.element
        index, at_q = self._start(control)
        bar = self._sheet.bars[index]
        notes = self._notes(control, Place(index, at_q), "startid", "plist")
        named = [self._layers.places.get(name) for name in references(element, "startid")]
        length_q = next((found.length_q for found in named if found), 0.0)
        if element.tag == "arpeg":
            # One note stands for its chord.
            here = self._near(None, index, at_q - _NEAR_Q, at_q + _NEAR_Q)
            voices = {(note.part, note.voice, note.at_q, note.grace) for note in notes}
            chord = [n for n in here if (n.part, n.voice, n.at_q, n.grace) in voices]
            for note in (chord if len(notes) == 1 else notes) * (element.get("order") != "nonarp"):
                note.roll = str(id(notes[0]))
                note.rolls_down = element.get("order") == "down"
        elif element.tag == "caesura":
            after_q = length_q or max((n.length_q for n in notes if not at_q), default=0.0)
            later = self._in_order[index]
            first = bisect_left(later, at_q - _NEAR_Q, key=lambda note: note.at_q)
            stop_q = later[first].at_q if first < len(later) else bar.length_q
            bar.marks.append(Mark(at_q + after_q if after_q else stop_q, "break", CAESURA_Q))
        elif element.tag == "breath":
            before = Place(index, at_q - 2 * _NEAR_Q)
            for note in notes if length_q else self._sounding(control, before):
                note.breathes = True
        elif not (notes or length_q) and at_q > bar.length_q - _NEAR_Q > 0:
            bar.marks.append(Mark(bar.length_q, "break", FERMATA_BREAK_Q))
        elif notes:
            for note in notes:
                note.signs |= Sign.FERMATA
        else:
            bar.marks.append(Mark(at_q, "fermata", length_q=length_q or 1.0))

    def _octave(self, control: Control) -> None:
        element = control.element
        start = self._start(control)
        stop = self._stop(control)
        parts = {note.part for note in self._notes(control, None, "startid")}
        staves = control.staves or [self._layers.staves[part] for part in parts]
        if not (stop and staves):
            self._unread(control)
            return
        semitones = _OCTAVES.get(element.get("dis"), 12)
        for staff in staves:
            is_down = element.get("dis.place") == "below"
            staff.octave_lines.append(OctaveLine(start, stop, -semitones if is_down else semitones))

    def _direction(self, control: Control) -> None:
        element = control.element
        index, at_q = self._start(control)
        text = text_of(element)
        function = element.get("func")
        marks = tempo_marks(element, at_q)
        if element.tag == "pedal":
            moves = _PEDAL_MOVES.get(element.get("dir"), ())
            marks += [Mark(at_q, _PEDALS.get(function, "pedal"), value) for value in moves]
            if moves == (1,) and (stop := self._stop(control)):
                self._sheet.bars[stop.bar].marks.append(Mark(stop.at_q, marks[-1].kind, 0))
        elif element.tag == "hairpin":
            direction = 1 if element.get("form") == "cres" else -1
            marks.append(Mark(at_q, "hairpin", direction, until=self._stop(control)))
        elif text.strip():
            marks.append(Mark(at_q, "words", text=text, until=self._stop(control)))
        elif element.tag == "dynam" and number(element.get("val")) > 0:
            marks.append(Mark(at_q, "level", min(number(element.get("val")), 127)))
        if function in _JUMPS:
            marks.append(Mark(at_q, _JUMPS[function]))
        parts: list[int | None] = [staff.part for staff in control.staves]
        parts = parts or [note.part for note in self._notes(control, None, "startid")[:1]]
        self._sheet.bars[index].marks += [
            replace(mark, part=part) for part in parts or [None] for mark in marks
        ]
