"""MusicXML's directions and notations."""

import re
from typing import Any

from scoreperf.music.notation._sheet import Mark, MarkKind, NoteSign, WrittenNote, dotted, number
from scoreperf.music.notation._words import dynamic_marks, word_marks

Element = Any  # of lxml

_SIGNS: dict[str, NoteSign] = {
    "staccato": "staccato",
    "staccatissimo": "staccatissimo",
    "spiccato": "staccatissimo",
    "detached-legato": "portato",
    "accent": "accent",
    "strong-accent": "marcato",
    "fermata": "fermata",
    "arpeggiate": "arpeggio",
    "trill-mark": "trill",
    "shake": "trill",
    "mordent": "mordent",
    "inverted-mordent": "upper-mordent",
    "turn": "turn",
    "delayed-turn": "turn",
    "inverted-turn": "inverted-turn",
}
_JUMPS: dict[str, MarkKind] = {
    "segno": "segno",
    "coda": "coda",
    "tocoda": "to-coda",
    "fine": "fine",
    "dacapo": "da-capo",
    "dalsegno": "dal-segno",
}
_PEDALS: dict[str, MarkKind] = {
    "damper-pedal": "pedal",
    "soft-pedal": "una-corda",
    "sostenuto-pedal": "sostenuto",
}
_PEDAL_MOVES = {"start": (1,), "resume": (1,), "stop": (0,), "discontinue": (0,), "change": (0, 1)}
_HAIRPINS = {"crescendo": 1, "diminuendo": -1, "stop": 0}
_UNITS_Q = {
    "breve": 8,
    "whole": 4,
    "half": 2,
    "quarter": 1,
    "eighth": 0.5,
    "16th": 0.25,
    "32nd": 0.125,
}
_FORTE = 90  # the velocity that `dynamics` gives percentages of


def note_signs(note: Element) -> set[NoteSign]:
    signs = {_SIGNS[e.tag] for part in note.iterfind("notations") for e in part.iter(*_SIGNS)}
    if note.find("notations/arpeggiate[@direction='down']") is not None:
        signs.add("arpeggio-down")
    return signs


def read_tremolo(element: Element, note: WrittenNote) -> None:
    if (tremolo := element.find("notations/ornaments/tremolo")) is not None:
        kind = tremolo.get("type")
        note.tremolo_alternates, note.tremolo_late = kind in ("start", "stop"), kind == "stop"
        beams = {"eighth": 1, "16th": 2}.get(element.findtext("type"), 0)
        note.tremolo_q = 0.5 ** min(max(number(tremolo.text, 3) or 3, 1) + beams, 4)


def direction_marks(direction: Element, part: int, divisions: float) -> list[Mark]:
    """From a direction, a sound or a barline; positions count from where it stands."""
    at_q = number(direction.findtext("offset[@sound='yes']")) / divisions
    marks = word_marks(" ".join(w.text or "" for w in direction.iter("words")), at_q, part)
    for element in direction.iter("dynamics", "wedge", "pedal", "metronome", "segno", "coda"):
        marks += _printed(element, at_q, part)
    heard = [mark for sound in direction.iter("sound") for mark in _sounded(sound, at_q, part)]
    # Where both speak, what is meant for playback wins; except for dynamics, whose signs say more.
    if any(mark.kind in ("level", "sudden") for mark in marks):
        heard = [mark for mark in heard if mark.kind != "level"]
    kinds = {mark.kind for mark in heard}
    if kinds & {"to-coda", "dal-segno", "da-capo"} or any(m.kind == "to-coda" for m in marks):
        marks = [mark for mark in marks if mark.kind not in ("coda", "segno")]
    return [mark for mark in marks if mark.kind not in kinds] + heard


def _printed(element: Element, at_q: float, part: int) -> list[Mark]:
    kind = element.get("type", "")
    if element.tag == "dynamics":
        names = [
            (e.text or "").strip() if e.tag == "other-dynamics" else str(e.tag) for e in element
        ]
        return [mark for name in names for mark in dynamic_marks(name, at_q, part)]
    if element.tag == "wedge":
        return [Mark(at_q, "hairpin", _HAIRPINS[kind], part)] if kind in _HAIRPINS else []
    if element.tag == "pedal":
        return [Mark(at_q, "pedal", value) for value in _PEDAL_MOVES.get(kind, ())]
    if element.tag == "metronome":
        unit_q = _UNITS_Q.get((element.findtext("beat-unit") or "").strip(), 1)
        beats = re.search(r"\d+(?:[.,]\d+)?", element.findtext("per-minute") or "")
        n_dots = len(element.findall("beat-unit-dot"))
        return [Mark(at_q, "bpm", dotted(unit_q, n_dots) * number(beats[0]))] if beats else []
    return [Mark(at_q, _JUMPS[element.tag])]


def _sounded(sound: Element, at_q: float, part: int) -> list[Mark]:
    marks = [Mark(at_q, kind) for name, kind in _JUMPS.items() if sound.get(name, "no") != "no"]
    if (bpm := number(sound.get("tempo"))) > 0:
        marks.append(Mark(at_q, "bpm", bpm))
    if (percent := number(sound.get("dynamics"))) > 0:
        marks.append(Mark(at_q, "level", _FORTE * percent / 100, part))
    for name, kind in _PEDALS.items():
        if value := sound.get(name):
            marks.append(Mark(at_q, kind, value == "yes" or number(value) >= 50))
    return marks
