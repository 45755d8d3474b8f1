"""What MusicXML puts between the notes: words, dynamics, pedals, tempi and jumps."""

import re

from scoreperf.music.notation._glyphs import from_music_font
from scoreperf.music.notation._pairs import End, Pairs
from scoreperf.music.notation._sheet import (
    TRIPLET_SWING,
    Element,
    Mark,
    MarkKind,
    Place,
    Sheet,
    counted,
    dotted,
    number,
)
from scoreperf.music.notation._words import dynamic_marks

NOTE_VALUES_Q = {
    "long": 16.0, "breve": 8.0, "whole": 4.0, "half": 2.0, "quarter": 1.0, "eighth": 0.5,
    "16th": 0.25, "32nd": 0.125, "64th": 0.0625,
}  # fmt: skip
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
_PEDAL_MOVES = {
    "start": (1,), "sostenuto": (1,), "resume": (1,), "stop": (0,), "discontinue": (0,),
    "change": (0, 1),
}  # fmt: skip
_HAIRPINS = {"crescendo": 1, "diminuendo": -1}
_TEXTS = ("words", "symbol", "other-direction")
_NOT_FOR_A_PIANO = ("scordatura", "harp-pedals", "string-mute", "accordion-registration")
FORTE = 90  # the velocity that `dynamics` gives percentages of


class Directions:
    """Reads those of one part into its sheet's bars."""

    def __init__(self, sheet: Sheet, part: int) -> None:
        self._sheet = sheet
        self._part = part
        self._lines: list[tuple[Mark | Place, Mark | Place]] = []
        self._pairs = Pairs(self._lines)
        self._pedals: dict[str, MarkKind] = {}  # which one each numbered line holds
        self._last_words: tuple[Place, Mark] | None = None

    def read(self, element: Element, place: Place, divisions: float, silent: set[int]) -> None:
        """A direction or a sound. Staves in `silent` keep their dynamics to themselves."""
        staff = int(number(element.findtext("staff")))
        offset = element.find("offset")
        offset_q = 0.0 if offset is None else number(offset.text) / divisions
        drawn = Place(place.bar, max(place.at_q + offset_q, 0.0))
        if offset is not None and (offset.get("sound") == "yes" or element.tag == "sound"):
            place = drawn
        signs = [sign for kind in element.iterchildren("direction-type") for sign in kind]
        marks = _text_marks(signs)
        self._last_words = (place, marks[0]) if marks else self._last_words
        for sign in signs:
            if sign.tag in ("wedge", "dashes", "bracket"):
                self._line(sign, place, drawn, staff)
            elif sign.tag != "dynamics" or staff not in silent:
                marks += self._printed(sign)
        heard = [mark for sound in element.iter("sound") for mark in _sounded(sound)]
        # Where both speak, what is meant for playback wins; but a dynamic's sign says more.
        if any(sign.tag == "dynamics" for sign in signs):
            heard = [mark for mark in heard if mark.kind != "level"]
        kinds = {mark.kind for mark in heard}
        if any(mark.kind == "sostenuto" for mark in marks):
            heard = [mark for mark in heard if mark.kind != "pedal"]
        marks = [mark for mark in marks if mark.kind not in kinds] + heard
        for sound in element.iter("sound"):
            self._sheet.bars[place.bar].opens_repeat |= sound.get("forward-repeat") == "yes"
            for mark in marks:
                mark.times = counted(sound.get("time-only"))
        self._add(marks, place, staff)

    def read_dynamics(self, dynamics: Element, place: Place, staff: int) -> None:
        self._add(self._printed(dynamics), place, staff)

    def read_barline(self, barline: Element, place: Place) -> None:
        for tag in ("segno", "coda"):
            if barline.get(tag) or barline.find(tag) is not None:
                self._add([Mark(0.0, _JUMPS[tag], text=barline.get(tag, ""))], place, 0)

    def finish(self) -> None:
        for mark, place in self._lines:
            if isinstance(mark, Mark) and not isinstance(place, Mark):
                mark.until = place

    def _add(self, marks: list[Mark], place: Place, staff: int) -> None:
        for mark in marks:
            mark.at_q = place.at_q
            mark.part = self._part
            mark.staff = staff
        self._sheet.bars[place.bar].marks += marks

    def _line(self, sign: Element, place: Place, drawn: Place, staff: int) -> None:
        """A line is taken as it is drawn: its offset is how it ends under a held note."""
        name = f"{sign.tag} {sign.get('number', '1')}"
        kind = sign.get("type")
        if kind == "stop":
            self._pairs.stop(name, End(drawn, drawn, staff))
        elif kind in _HAIRPINS:
            mark = Mark(0.0, "hairpin", _HAIRPINS[kind])
            self._add([mark], drawn, staff)
            self._pairs.start(name, End(mark, drawn, staff))
        elif kind == "start" and self._last_words and self._last_words[0] == place:
            self._pairs.start(name, End(self._last_words[1], place, staff))

    def _printed(self, sign: Element) -> list[Mark]:
        if sign.tag == "dynamics":
            marks = [mark for e in sign if e.tag != "other-dynamics" for mark in _dynamic(e.tag)]
            text = " ".join(
                _typed(e) or e.get("smufl", "") for e in sign.iterfind("other-dynamics")
            )
            if marks and re.fullmatch(r"\s*(pi[uù]|meno|plus|moins)\s*", text):
                marks = []
                text = f"{text} {next(e.tag for e in sign if len(e.tag) < 8)}"
            return marks + [Mark(0.0, "words", text=text)] * bool(text.strip())
        if sign.tag == "pedal":
            name = sign.get("number", "1")
            kind = sign.get("type", "")
            if kind in ("start", "sostenuto"):
                self._pedals[name] = "sostenuto" if kind == "sostenuto" else "pedal"
            pedal = self._pedals.get(name, "pedal")
            return [Mark(0.0, pedal, value) for value in _PEDAL_MOVES.get(kind, ())]
        if sign.tag == "metronome":
            return _metronome(sign)
        if sign.tag in ("segno", "coda"):
            return [Mark(0.0, _JUMPS[sign.tag])]
        return [Mark(0.0, "unread", text=sign.tag)] * (sign.tag in _NOT_FOR_A_PIANO)


def _dynamic(name: str) -> list[Mark]:
    return dynamic_marks(name) or [Mark(0.0, "unread", text=name)]


def _typed(element: Element) -> str:
    font = element.get("font-family") or element.getparent().get("font-family", "")
    return from_music_font(element.text or "", font)


def _text_marks(signs: list[Element]) -> list[Mark]:
    texts = [
        f"<sym>{sign.text}</sym>" if sign.tag == "symbol" else _typed(sign)
        for sign in signs
        if sign.tag in _TEXTS
    ]
    return [Mark(0.0, "words", text=" ".join(texts))] if "".join(texts).strip() else []


def _metronome(metronome: Element) -> list[Mark]:
    sides_q: list[float] = []
    for element in metronome.iter():
        value_q = NOTE_VALUES_Q.get((element.text or "").strip(), 1.0)
        if element.tag in ("beat-unit", "metronome-type"):
            n_dots = 0
            for sibling in element.itersiblings():
                if not sibling.tag.endswith("-dot"):
                    break
                n_dots += 1
            is_tied = element.getparent().tag == "beat-unit-tied" and sides_q
            sides_q.append(dotted(value_q, n_dots) + (sides_q.pop() if is_tied else 0))
    beats = re.search(r"\d+(?:[.,]\d+)?", metronome.findtext("per-minute") or "")
    if beats:
        return [Mark(0.0, "bpm", (sides_q or [1.0])[0] * number(beats[0]))]
    if len(sides_q) == 4 and sides_q[0] == sides_q[1]:  # two even notes, played as two others
        share = TRIPLET_SWING if sides_q[2] == sides_q[3] else sides_q[2] / sum(sides_q[2:])
        is_even = sides_q[2] == sides_q[3] and metronome.find(".//metronome-tuplet") is None
        return [Mark(0.0, "swing", 0.5 if is_even else share, length_q=2 * sides_q[0])]
    if len(sides_q) == 2:
        for side, note in enumerate(metronome.findall("metronome-note")[:2]):
            for name, power in (("normal", 1), ("actual", -1)):
                count = number(note.findtext(f"metronome-tuplet/{name}-notes"), 1)
                sides_q[side] *= max(count, 1) ** power
        return [Mark(0.0, "modulation", sides_q[1] / sides_q[0])]
    return [Mark(0.0, "unread", text="metronome mark")]


def _sounded(sound: Element) -> list[Mark]:
    marks = [
        Mark(0.0, kind, text=sound.get(name))
        for name, kind in _JUMPS.items()
        if sound.get(name, "no") != "no"
    ]
    if (bpm := number(sound.get("tempo"))) > 0:
        marks.append(Mark(0.0, "bpm", bpm))
    if (percent := number(sound.get("dynamics"))) > 0:
        marks.append(Mark(0.0, "level", FORTE * percent / 100))
    for name, kind in _PEDALS.items():
        if value := sound.get(name):
            marks.append(Mark(0.0, kind, value == "yes" or number(value) >= 50))
    for swing in sound.iterfind("swing"):
        first, second = (max(number(swing.findtext(tag), 1), 1) for tag in ("first", "second"))
        pair_q = 2 * NOTE_VALUES_Q.get((swing.findtext("swing-type") or "").strip(), 0.5)
        marks.append(Mark(0.0, "swing", first / (first + second), length_q=pair_q))
    return marks
