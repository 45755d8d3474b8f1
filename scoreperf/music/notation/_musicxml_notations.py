"""What MusicXML attaches to a note: ties, slurs, articulations and ornaments."""

from scoreperf.music._marks import Sign
from scoreperf.music.notation._musicxml_directions import NOTE_VALUES_Q, Directions
from scoreperf.music.notation._pairs import Pairs, end_at
from scoreperf.music.notation._sheet import (
    CAESURA_Q,
    NO_SIGNS,
    Element,
    Mark,
    Ornament,
    OrnamentKind,
    Sheet,
    Tremolo,
    WrittenNote,
    counted,
    dotted,
    number,
)

_ARTICULATIONS = {
    "staccato": Sign.STACCATO,
    "staccatissimo": Sign.STACCATISSIMO,
    "spiccato": Sign.STACCATISSIMO,
    "detached-legato": Sign.PORTATO,
    "tenuto": Sign.TENUTO,
    "accent": Sign.ACCENT,
    "stress": Sign.ACCENT,
    "soft-accent": Sign.TENUTO,
    "strong-accent": Sign.MARCATO,
    "unstress": NO_SIGNS,
}
_ORNAMENTS: dict[str, OrnamentKind] = {
    "trill-mark": "trill",
    "shake": "trill",
    "mordent": "mordent",
    "inverted-mordent": "upper-mordent",
    "turn": "turn",
    "delayed-turn": "turn",
    "vertical-turn": "turn",
    "haydn": "turn",
    "inverted-turn": "inverted-turn",
    "delayed-inverted-turn": "inverted-turn",
    "inverted-vertical-turn": "inverted-turn",
}
_ACCIDENTALS = {
    "sharp": 1, "natural-sharp": 1, "natural": 0, "flat": -1, "natural-flat": -1,
    "double-sharp": 2, "sharp-sharp": 2, "flat-flat": -2, "double-flat": -2,
}  # fmt: skip
_SEMITONES = {"half": 1, "whole": 2}
_STARTS = {"upper": 1, "below": -1}
_BEAMS = {"eighth": 1, "16th": 2, "32nd": 3}
_MOST_BEAMS = 4


class Notations:
    """Reads those of one part."""

    def __init__(self, sheet: Sheet, directions: Directions) -> None:
        self._sheet = sheet
        self._directions = directions
        glissandi = Pairs(sheet.glissandi)
        self._lines = {"slur": Pairs(sheet.slurs), "glissando": glissandi, "slide": glissandi}
        self._trill_lines = Pairs(sheet.trill_lines)

    def read(self, element: Element, note: WrittenNote) -> None:
        for tie in element.iter("tie", "tied"):
            note.tie_start |= tie.get("type") in ("start", "continue")
            note.tie_stop |= tie.get("type") in ("stop", "continue")
            if tie.get("type") == "start":
                note.tie_times |= counted(tie.get("time-only"))
        signs = [sign for notations in element.iterchildren("notations") for sign in notations]
        # A note that ends one slur and starts the next may list the two in either order.
        for sign in sorted(signs, key=lambda sign: sign.get("type") != "stop"):
            if sign.tag in self._lines:
                _join(self._lines[sign.tag], sign, note)
            elif sign.tag == "articulations":
                self._articulations(sign, note)
            elif sign.tag == "ornaments":
                self._ornaments(sign, element, note)
            elif sign.tag == "fermata":
                note.signs |= Sign.FERMATA
            elif sign.tag == "arpeggiate":
                note.roll = f"{note.part} {sign.get('number', '1')}"
                note.rolls_down = sign.get("direction") == "down"
            elif sign.tag == "dynamics":
                self._directions.read_dynamics(sign, note.place, note.staff)
            elif sign.tag == "other-notation":
                self._unread(sign, note)

    def _articulations(self, articulations: Element, note: WrittenNote) -> None:
        for sign in articulations:
            if sign.tag in _ARTICULATIONS:
                note.signs |= _ARTICULATIONS[sign.tag]
            elif sign.tag == "breath-mark":
                note.breathes = True
            elif sign.tag == "caesura":
                mark = Mark(note.at_q + note.length_q, "break", CAESURA_Q)
                self._sheet.bars[note.bar].marks.append(mark)
            else:
                self._unread(sign, note)

    def _ornaments(self, ornaments: Element, element: Element, note: WrittenNote) -> None:
        for sign in ornaments:
            if sign.tag in _ORNAMENTS:
                note.ornament = _together(note.ornament, _ornament(sign))
            elif sign.tag == "wavy-line":
                _join(self._trill_lines, sign, note)
                if sign.get("type") == "start":
                    note.ornament = note.ornament or _ornament(sign)
            elif sign.tag == "tremolo":
                note.tremolo = _tremolo(sign, element, note.length_q)
            elif sign.tag != "accidental-mark":
                self._unread(sign, note)
        for index, mark in enumerate(ornaments.iterfind("accidental-mark")):
            accidental = _ACCIDENTALS.get((mark.text or "").strip())
            if note.ornament is None or accidental is None:
                continue
            # Only a turn has two neighbours; elsewhere the mark's side is a matter of layout.
            kind = note.ornament.kind
            side = mark.get("placement", "below" if index else "above")
            has_both = "turn" in kind or (note.ornament.closes and index)
            if kind == "mordent" or (has_both and side == "below"):
                note.ornament = note.ornament._replace(lower_accidental=accidental)
            else:
                note.ornament = note.ornament._replace(upper_accidental=accidental)

    def _unread(self, sign: Element, note: WrittenNote) -> None:
        text = (sign.text or "").strip() or sign.get("smufl") or sign.tag
        self._sheet.bars[note.bar].marks.append(Mark(note.at_q, "unread", text=text))


def share_in_chord(chord: list[WrittenNote]) -> None:
    """Signs and tremolos are written once for a whole chord; ornaments belong to single notes."""
    if len(chord) < 2:
        return
    signs = NO_SIGNS
    breathes = any(note.breathes for note in chord)
    tremolo = next((note.tremolo for note in chord if note.tremolo), None)
    rolled = [note for note in chord if note.roll]
    for note in chord:
        signs = signs | note.signs if note.signs else signs
    for note in chord:
        note.signs = signs
        note.breathes = breathes
        note.tremolo = note.tremolo or tremolo
        if len(rolled) == 1:
            note.roll = rolled[0].roll
            note.rolls_down = rolled[0].rolls_down


def _join(pairs: Pairs[WrittenNote], sign: Element, note: WrittenNote) -> None:
    if sign.get("type") == "start":
        pairs.start(sign.get("number", "1"), end_at(note))
    elif sign.get("type") == "stop":
        pairs.stop(sign.get("number", "1"), end_at(note))


def _ornament(sign: Element) -> Ornament:
    kind = _ORNAMENTS.get(sign.tag, "trill")
    semitones = _SEMITONES.get(sign.get("trill-step"), 0)
    closing = _SEMITONES.get(sign.get("two-note-turn"), 0)
    return Ornament(
        kind,
        upper=semitones,
        lower=semitones if kind == "mordent" else closing,
        start=_STARTS.get(sign.get("start-note"), 0),
        is_delayed=sign.tag.startswith("delayed"),
        is_long=sign.get("long") == "yes",
        closes=bool(closing),
    )


def _together(first: Ornament | None, second: Ornament) -> Ornament:
    """A trill and a turn on one note are a trill that closes with the turn."""
    if first is None or first.kind == second.kind:
        return second
    trill = next((ornament for ornament in (first, second) if ornament.kind == "trill"), None)
    return trill._replace(closes="turn" in first.kind + second.kind) if trill else first


def _tremolo(sign: Element, element: Element, length_q: float) -> Tremolo:
    kind = sign.get("type")
    value = (element.findtext("type") or "").strip()
    alternates = kind in ("start", "stop")
    if value in NOTE_VALUES_Q:
        scale = length_q / dotted(NOTE_VALUES_Q[value], len(element.findall("dot")))
    else:
        normal, actual = (
            max(number(element.findtext(f"time-modification/{n}-notes"), 1), 1)
            for n in ("normal", "actual")
        )
        scale = normal / actual
    if alternates and scale < 0.6:  # each of the two is written with their joint length
        scale *= 2
    n_beams = max(number(sign.text, 3) or 3, 1) + _BEAMS.get(value, 0)
    return Tremolo(scale * 0.5 ** min(n_beams, _MOST_BEAMS), alternates, kind == "stop")
