"""MEI. partitura's reader stops at any element it does not know, and drops most marks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from scoreperf.music.notation._sheet import (
    STEPS,
    Bar,
    Mark,
    MarkKind,
    NoteSign,
    Part,
    Sheet,
    WrittenNote,
    dotted,
    meter_of,
    number,
    volta_numbers,
)
from scoreperf.music.notation._words import word_marks

Element = Any  # of lxml

_ID = "{http://www.w3.org/XML/1998/namespace}id"
_ACCIDENTALS = {"s": 1, "f": -1, "ss": 2, "x": 2, "ff": -2, "n": 0, "ns": 1, "nf": -1}
_LONG_VALUES = {"long": "0.25", "breve": "0.5"}
_ARTICULATIONS: dict[str, NoteSign] = {
    "stacc": "staccato",
    "stacciss": "staccatissimo",
    "spicc": "staccatissimo",
    "ten-stacc": "portato",
    "acc": "accent",
    "marc": "marcato",
}
_ORNAMENTS: dict[tuple[str, str | None], NoteSign] = {
    ("trill", None): "trill",
    ("fermata", None): "fermata",
    ("arpeg", None): "arpeggio",
    ("mordent", None): "mordent",
    ("mordent", "upper"): "upper-mordent",
    ("turn", None): "turn",
    ("turn", "lower"): "inverted-turn",
}
_JUMPS: dict[str, MarkKind] = {
    "segno": "segno",
    "coda": "coda",
    "daCapo": "da-capo",
    "dalSegno": "dal-segno",
}
_PEDALS: dict[str, MarkKind] = {"soft": "una-corda", "sostenuto": "sostenuto"}
_PEDAL_MOVES = {"down": (1,), "half": (1,), "up": (0,), "bounce": (0, 1)}
_PREFERRED = ("lem", "corr", "reg", "expan")


def _children(element: Element) -> Iterator[Element]:
    """Of several editorial readings, only the preferred one."""
    if element.tag in ("app", "choice"):
        return iter(sorted(element, key=lambda child: child.tag not in _PREFERRED)[:1])
    return (child for child in element if child.tag not in ("del", "ossia", "annot", "parts"))


def _reference(element: Element, name: str) -> str:
    return str(element.get(name, "")).lstrip("#")


@dataclass
class _Staff:
    part: int
    sharps: int = 0
    transposition: int = 0
    accidentals: dict[tuple[str, int], list[tuple[float, int]]] = field(default_factory=dict)


class _Reader:
    def __init__(self, music: Element) -> None:
        self.sheet, self._meter = Sheet(), (4, 4)
        self._staves: dict[str, _Staff] = {}
        self._sharps, self._n_graces, self._next = 0, 0, Bar()
        self._notes: dict[str, list[WrittenNote]] = {}
        self._places: dict[str, tuple[int, float]] = {}
        self._controls: list[tuple[int, int, Element]] = []
        self._open_ties: dict[tuple[int, str, int], int] = {}
        ties = list(music.iter("tie"))
        self._tie_starts, self._tie_stops = (
            {_reference(t, n) for t in ties} - {""} for n in ("startid", "endid")
        )
        self._spans = {
            _reference(s, "startid"): s for s in music.iter("tupletSpan") if s.get("startid")
        }
        self._span: Element | None = None
        self._walk(music, frozenset())
        for control in self._controls:
            self._control(*control)

    def _walk(self, element: Element, endings: frozenset[int]) -> None:
        if element.tag == "measure":
            self._measure(element, endings)
            return
        if element.tag in ("scoreDef", "staffDef"):
            self._definition(element)
        if element.tag == "ending":
            endings = volta_numbers(element.get("n") or element.get("label") or "")
        for child in _children(element):
            self._walk(child, endings)

    def _staff(self, name: str) -> _Staff:
        if name not in self._staves:
            self._staves[name] = _Staff(len(self.sheet.parts), self._sharps)
            self.sheet.parts.append(Part(f"Staff {name}"))
        return self._staves[name]

    def _definition(self, element: Element) -> None:
        def value(child: str, inner: str, *own: str) -> str | None:
            found = element.find(child)
            return next(
                filter(None, map(element.get, own)), None if found is None else found.get(inner)
            )

        staves = (
            [self._staff(element.get("n", "1"))]
            if element.tag == "staffDef"
            else self._staves.values()
        )
        symbol = {"common": (4, 4), "cut": (2, 2)}.get(value("meterSig", "sym", "meter.sym") or "")
        meter = meter_of(
            value("meterSig", "count", "meter.count"), value("meterSig", "unit", "meter.unit")
        )
        if meter := meter or symbol:
            self._meter = self._next.meter = meter
        if signature := re.fullmatch(
            r"([0-7])([sf]?)", value("keySig", "sig", "key.sig", "keysig") or ""
        ):
            sharps = int(signature[1]) * (-1 if signature[2] == "f" else 1)
            self._sharps = sharps if element.tag == "scoreDef" else self._sharps
            self._next.key = self._next.key or (
                sharps,
                value("keySig", "mode", "key.mode") == "minor",
            )
            for staff in staves:
                staff.sharps = sharps
        for staff in staves if element.tag == "staffDef" else ():
            staff.transposition = int(number(element.get("trans.semi"), staff.transposition))
            if label := (element.get("label") or element.findtext("label") or "").strip():
                self.sheet.parts[staff.part] = Part(label)
        self._next.marks += _tempo_marks(element, 0.0)

    def _measure(self, measure: Element, endings: frozenset[int]) -> None:
        index = len(self.sheet.bars)
        self.sheet.bar(index)
        bar = self.sheet.bars[index] = self._next
        self._next, bar.endings = Bar(), endings
        bar.opens_repeat |= measure.get("left") in ("rptstart", "rptboth")
        self._next.opens_repeat = measure.get("right") in ("rptstart", "rptboth")
        bar.plays = 2 * (measure.get("right") in ("rptend", "rptboth"))
        if index and measure.get("left") in ("rptend", "rptboth"):
            self.sheet.bars[index - 1].plays = 2
        self._in_measure(measure, bar, None)

    def _in_measure(self, element: Element, bar: Bar, staff: _Staff | None) -> None:
        for position, child in enumerate(_children(element), 1):
            if child.tag == "staff":
                own = self._staff(child.get("n", str(position)))
                own.accidentals = {}
                self._in_measure(child, bar, own)
            elif child.tag == "layer" and staff:
                bar.length_q = max(bar.length_q, self._events(child, bar, staff, 0.0, 1.0))
            elif child.tag in ("app", "choice", "rdg", "supplied", *_PREFERRED):
                self._in_measure(child, bar, staff)
            else:
                self._controls.append((len(self.sheet.bars) - 1, self._meter[1], child))

    def _events(self, parent: Element, bar: Bar, staff: _Staff, at_q: float, scale: float) -> float:
        """Read a layer, or a beam or tuplet in it, and return the position after it."""
        for element in _children(parent):
            if element.tag in ("note", "chord", "rest", "space"):
                at_q += self._event(element, bar, staff, at_q, scale)
            elif element.tag == "multiRest":
                at_q += max(number(element.get("num"), 1), 0) * 4 * self._meter[0] / self._meter[1]
            elif element.tag == "mRpt" and len(self.sheet.bars) > 1:
                before = self.sheet.bars[-2]
                for note in [note for note in before.notes if note.part == staff.part]:
                    self.sheet.add(bar, WrittenNote(**vars(note)))
                at_q = before.length_q
            else:
                inner = {"tuplet": _ratio(element), "fTrem": 0.5}.get(element.tag, 1.0)
                at_q = self._events(element, bar, staff, at_q, scale * inner)
        return at_q

    def _event(self, element: Element, bar: Bar, staff: _Staff, at_q: float, scale: float) -> float:
        members = list(element.iter("note"))
        names = [e.get(_ID, "") for e in (element, *members)]
        timed = next((e for e in (element, *members) if e.get("dur")), element)
        value = number(_LONG_VALUES.get(timed.get("dur"), timed.get("dur")), 4)
        n_dots = int(number(timed.get("dots"))) or len(timed.findall("dot"))
        if next(element.iterancestors("tuplet"), None) is None:
            self._span = next(
                (self._spans[name] for name in names if name in self._spans), self._span
            )
            scale *= 1.0 if self._span is None else _ratio(self._span)
        if self._span is not None and _reference(self._span, "endid") in ("", *names):
            self._span = None
        is_grace = any(
            e.get("grace") or e.tag == "graceGrp"
            for e in (timed, element, *element.iterancestors())
        )
        length_q = 0.0 if is_grace else dotted(4 / max(value, 0.125), n_dots) * scale
        self._n_graces += is_grace
        self._places |= dict.fromkeys(filter(None, names), (len(self.sheet.bars) - 1, at_q))
        if element.get("fermata"):
            bar.marks.append(Mark(at_q, "fermata", length_q))
        for member in members:
            if member.get("pname") in STEPS:
                note = WrittenNote(at_q, length_q, 0, staff.part, grace=self._n_graces * is_grace)
                self._fill(note, member, element, staff)
                self.sheet.add(bar, note)
                for name in {member.get(_ID), element.get(_ID)} - {None}:
                    self._notes.setdefault(name, []).append(note)
        return length_q

    def _fill(self, note: WrittenNote, member: Element, event: Element, staff: _Staff) -> None:
        owners = (member, event)
        ties = " ".join(e.get("tie", "") for e in owners)
        note.tie_start = (
            "i" in ties or "m" in ties or any(e.get(_ID) in self._tie_starts for e in owners)
        )
        note.tie_stop = (
            "t" in ties or "m" in ties or any(e.get(_ID) in self._tie_stops for e in owners)
        )
        written = " ".join(
            e.get("artic", "") for owner in owners for e in (owner, *owner.findall("artic"))
        )
        note.signs = {_ARTICULATIONS[name] for name in written.split() if name in _ARTICULATIONS}
        holder = event.getparent()
        if holder.tag in ("bTrem", "fTrem"):
            note.tremolo_q = 4 / min(max(number(holder.get("unitdur"), 32), 8), 64)
            note.tremolo_alternates = holder.tag == "fTrem"
            note.tremolo_late = note.tremolo_alternates and holder.index(event) > 0

        step, octave = (
            member.get("pname"),
            int(number(member.get("oct.ges") or member.get("oct"), 4)),
        )
        signs = [
            e.get(name) for name in ("accid.ges", "accid") for e in (member, *member.iter("accid"))
        ]
        alter = next((_ACCIDENTALS[sign] for sign in signs if sign in _ACCIDENTALS), None)
        in_bar = staff.accidentals.setdefault((step, octave), [])
        if alter is not None:
            in_bar.append((note.at_q, alter))
        elif note.tie_stop and (staff.part, step, octave) in self._open_ties:
            alter = self._open_ties[staff.part, step, octave]
        else:
            fifth = "fcgdaeb".index(step)
            in_key = (fifth < staff.sharps) - (6 - fifth < -staff.sharps)
            alter = max((a for a in in_bar[-16:] if a[0] <= note.at_q), default=(0, in_key))[1]
        if note.tie_start:
            self._open_ties[staff.part, step, octave] = alter
        note.pitch = 12 * (octave + 1) + STEPS[step] + alter + staff.transposition

    def _control(self, index: int, unit: int, element: Element) -> None:
        """A mark that stands outside the staves, and points at a note or a beat."""
        beat_q = max(number(element.get("tstamp"), 1) - 1, 0) * 4 / unit
        start, at_q = self._places.get(_reference(element, "startid"), (index, beat_q))
        bar, tag = self.sheet.bars[start], element.tag
        if sign := _ORNAMENTS.get((tag, element.get("form"))) or _ORNAMENTS.get((tag, None)):
            names = f"{element.get('startid', '')} {element.get('plist', '')}".replace(
                "#", ""
            ).split()
            staves = [
                self._staves[n].part for n in element.get("staff", "").split() if n in self._staves
            ]
            notes = [note for name in names for note in self._notes.get(name, [])]
            here = [
                n for n in bar.notes if abs(n.at_q - at_q) < 0.01 and n.part in (staves or [n.part])
            ]
            for note in notes or (here if tag in ("arpeg", "fermata") else here[-1:]):
                note.signs.add(sign)
            if tag == "fermata" and not (notes or here):
                bar.marks.append(Mark(at_q, "fermata", 1.0))
        elif tag == "pedal":
            kind = _PEDALS.get(element.get("func"), "pedal")
            bar.marks += [
                Mark(at_q, kind, value) for value in _PEDAL_MOVES.get(element.get("dir"), ())
            ]
        elif tag == "hairpin":
            bar.marks.append(Mark(at_q, "hairpin", 1 if element.get("form") == "cres" else -1))
            bars, _, beat = element.get("tstamp2", "").rpartition("m+")
            by_beat = index + max(int(number(bars)), 0), max(number(beat, 5) - 1, 0) * 4 / unit
            stop, stop_q = self._places.get(_reference(element, "endid"), by_beat)
            self.sheet.bars[min(stop, len(self.sheet.bars) - 1)].marks.append(
                Mark(stop_q, "hairpin", 0)
            )
        elif tag in ("dynam", "dir", "tempo", "repeatMark"):
            bar.marks += word_marks(" ".join(element.itertext()), at_q, None) + _tempo_marks(
                element, at_q
            )
            if element.get("func") in _JUMPS:
                bar.marks.append(Mark(at_q, _JUMPS[element.get("func")]))


def _ratio(tuplet: Element) -> float:
    return max(number(tuplet.get("numbase"), 2), 1) / max(number(tuplet.get("num"), 3), 1)


def _tempo_marks(element: Element, at_q: float) -> list[Mark]:
    unit_q = dotted(
        4 / max(number(element.get("mm.unit"), 4), 0.25), int(number(element.get("mm.dots")))
    )
    bpm = number(element.get("midi.bpm")) or unit_q * number(element.get("mm"))
    bpm = bpm or 60e6 / (number(element.get("midi.mspb")) or float("inf"))
    return [Mark(at_q, "bpm", bpm)] if bpm > 0 else []


def read_mei(root: Element) -> Sheet:
    music = next(root.iter("music"), None)  # the header may quote the opening bars
    return Sheet() if music is None else _Reader(music).sheet
