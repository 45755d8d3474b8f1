"""The notes in MEI's layers: their lengths, places and pitches."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from scoreperf.music._marks import Sign
from scoreperf.music.notation._mei_tree import ACCIDENTALS, ID, children, references
from scoreperf.music.notation._pairs import Pairs, end_at
from scoreperf.music.notation._sheet import (
    LETTERS,
    NO_SIGNS,
    SAME_PLACE_Q,
    Element,
    Mark,
    Place,
    Sheet,
    Signature,
    Tremolo,
    WrittenNote,
    beat_q,
    dotted,
    full_bar_q,
    number,
    signature_of,
    unplayed,
)

_LONG_VALUES = {"long": "0.25", "breve": "0.5"}
_ARTICULATIONS = {
    "stacc": Sign.STACCATO, "dot": Sign.STACCATO, "stacciss": Sign.STACCATISSIMO,
    "spicc": Sign.STACCATISSIMO, "stroke": Sign.STACCATISSIMO, "ten-stacc": Sign.PORTATO,
    "ten": Sign.TENUTO, "acc": Sign.ACCENT, "acc-soft": Sign.TENUTO, "marc": Sign.MARCATO,
    "marc-stacc": Sign.MARCATO | Sign.STACCATO,
}  # fmt: skip
_TIMED = ("note", "chord", "rest", "space")
_UNTIMED = ("keySig", "barLine", "mRest", "mRpt", "mRpt2", "multiRpt")
_MOST_BEAMS = 4


class KeyChange(NamedTuple):
    place: Place
    signature: Signature


class OctaveLine(NamedTuple):
    start: Place
    stop: Place
    semitones: int


class Extent(NamedTuple):
    place: Place
    length_q: float


@dataclass
class Staff:
    part: int
    keys: list[KeyChange]
    transposition: int = 0
    default_value: str | None = None
    default_octave: float = 4
    barlines: list[Place] = field(default_factory=list)
    octave_lines: list[OctaveLine] = field(default_factory=list)


class Layer(NamedTuple):
    element: Element
    staff: Staff
    voice: str


class _Event(NamedTuple):
    """`length_q` is None for a space that fills what is left; `scale` is its tuplets'."""

    element: Element
    length_q: float | None
    scale: float = 1.0
    is_grace: bool = False


class _Spelling(NamedTuple):
    note: WrittenNote
    written: int | None
    sounding: int | None
    has_sounding_octave: bool


def signature_in(element: Element, text: str | None) -> tuple[Signature, int] | None:
    """From a signature such as "3f", or else from keyAccid elements; also its sharps."""
    if text and text[0] in "01234567" and text[1:] in ("", "s", "f"):
        sharps = int(text[0]) * (-1 if text[1:] == "f" else 1)
        return signature_of(sharps), sharps
    signs = element.xpath("keyAccid | keySig/keyAccid")
    altered = {sign.get("pname"): ACCIDENTALS.get(sign.get("accid"), 0) for sign in signs}
    signature = tuple(altered.get(letter, 0) for letter in LETTERS)
    return (signature, max(min(sum(signature), 7), -7)) if altered else None


class Layers:
    """Reads layers into a sheet, and keeps their `notes` and `places` by id for marks to find."""

    def __init__(self, sheet: Sheet, music: Element) -> None:
        self._sheet = sheet
        self._n_graces = 0
        self.notes: dict[str, list[WrittenNote]] = defaultdict(list)
        self.places: dict[str, Extent] = {}
        self.staves: dict[int, Staff] = {}  # by part
        self._spellings: dict[int, list[_Spelling]] = defaultdict(list)
        self._voices: dict[tuple[int, int, str], list[WrittenNote]] = defaultdict(list)  # by bar
        self._slurs = Pairs(sheet.slurs)
        self._tuplets = {
            name: span for span in music.iter("tupletSpan") for name in references(span, "startid")
        }
        self._open_tuplets: dict[tuple[int, str], Element] = {}
        self._last_values: dict[tuple[int, str], str] = {}
        self._repeats: list[tuple[Place, Layer, Element, float]] = []

    def read_bar(self, layers: list[Layer], index: int, meter: tuple[int, int]) -> None:
        events = [list(self._events(layer.element, layer, meter, 1.0, False)) for layer in layers]
        known_q = [sum(event.length_q or 0 for event in in_layer) for in_layer in events]
        n_open = [sum(event.length_q is None for event in in_layer) for in_layer in events]
        whole_q = max((q for q, n in zip(known_q, n_open, strict=True) if not n), default=0)
        bar = self._sheet.bars[index]
        for layer, in_layer, length_q, count in zip(layers, events, known_q, n_open, strict=True):
            space_q = max((whole_q or full_bar_q(meter)) - length_q, 0) / max(count, 1)
            at_q = 0.0
            for event in in_layer:
                event = event._replace(length_q=space_q) if event.length_q is None else event
                self._place(event, layer, Place(index, at_q), meter)
                tag = event.element.tag
                event_q = event.length_q or 0.0
                if tag == "space":  # notes may overfill a bar, but spaces do not lengthen it
                    stop_q = round(at_q + event_q, 9)
                    bar.length_q = max(bar.length_q, min(stop_q, full_bar_q(meter)))
                elif event_q:
                    is_rest = tag == "rest" and not event.element.get("fermata")
                    bar.fill((layer.staff.part, 1), at_q, event_q, is_rest)
                at_q = round(at_q + event_q, 9)

    def _events(
        self, parent: Element, layer: Layer, meter: tuple[int, int], scale: float, is_grace: bool
    ) -> Iterator[_Event]:
        for element in children(parent):
            if element.tag in _TIMED:
                yield self._timed(element, layer, scale, is_grace)
            elif element.tag in _UNTIMED:
                yield _Event(element, 0.0)
            elif element.tag == "multiRest":
                yield _Event(element, max(number(element.get("num"), 1), 0) * full_bar_q(meter))
            elif element.tag == "halfmRpt":
                yield _Event(element, full_bar_q(meter) / 2)
            elif element.tag == "beatRpt":
                beats = max(number(element.get("beatdef") or element.get("beatDef")), 0)
                yield _Event(element, beats * 4 / meter[1] or beat_q(meter))
            else:
                inner = {"tuplet": _ratio(element), "fTrem": 0.5}.get(element.tag, 1.0)
                in_group = is_grace or element.tag == "graceGrp"
                yield from self._events(element, layer, meter, scale * inner, in_group)

    def _timed(self, element: Element, layer: Layer, scale: float, is_grace: bool) -> _Event:
        voice = (layer.staff.part, layer.voice)
        members = [element, *element.iter("note")]
        names = [member.get(ID) for member in members]
        if next(element.iterancestors("tuplet"), None) is None:
            for name in filter(self._tuplets.__contains__, names):
                self._open_tuplets[voice] = self._tuplets[name]
            scale *= _ratio(self._open_tuplets[voice]) if voice in self._open_tuplets else 1.0
        if voice in self._open_tuplets:
            ends = references(self._open_tuplets[voice], "endid")
            if not ends or ends[0] in names:
                del self._open_tuplets[voice]
        timed = next((member for member in members if member.get("dur")), element)
        if is_grace or any(member.get("grace") for member in members):
            return _Event(element, 0.0, scale, True)
        value = timed.get("dur") or layer.staff.default_value
        if not value and element.tag == "space":
            return _Event(element, None)
        value = self._last_values[voice] = value or self._last_values.get(voice, "4")
        n_dots = int(number(timed.get("dots"))) or len(timed.findall("dot"))
        length_q = 4 / max(number(_LONG_VALUES.get(value, value), 4), 0.125)
        return _Event(element, dotted(length_q, n_dots) * scale, scale)

    def _place(self, event: _Event, layer: Layer, place: Place, meter: tuple[int, int]) -> None:
        element = event.element
        length_q = event.length_q or 0.0
        marks = self._sheet.bar(place.bar).marks
        held_q = full_bar_q(meter) if element.tag == "mRest" else length_q
        for member in (element, *element.iter("note")):
            self.places[member.get(ID, "")] = Extent(place, held_q)
        if element.get("fermata"):
            marks.append(Mark(place.at_q, "fermata", length_q=held_q))
        if element.tag == "keySig" and (key := signature_in(element, element.get("sig"))):
            signature, _ = key
            layer.staff.keys.append(KeyChange(place, signature))
        elif element.tag == "barLine":
            layer.staff.barlines.append(place)
        elif element.tag.endswith(("Rpt", "Rpt2")):
            self._repeats.append((place, layer, element, length_q))
        self._n_graces += event.is_grace
        members = [element] if element.tag == "note" else children(element)
        for member in members:
            letter = member.get("pname.ges") or member.get("pname") or "?"
            if "slash" in (member.get("head.shape"), element.get("head.shape")):
                marks.append(unplayed("slashes"))
            elif member.tag == "note" and len(letter) == 1 and letter in LETTERS:
                note = WrittenNote(*place, length_q, layer.staff.part, 1, layer.voice)
                note.grace = self._n_graces * event.is_grace
                note.appoggiatura_q = _appoggiatura_q(member, element) if event.is_grace else 0.0
                note.velocity = max(number(member.get("vel") or element.get("vel")), 0.0)
                self._spell(note, member, letter, layer.staff)
                self._sign(note, member, event)
                self._sheet.add(note)
                self._voices[note.bar, note.part, note.voice].append(note)
                for name in {member.get(ID), element.get(ID)} - {None}:
                    self.notes[name].append(note)

    def _spell(self, note: WrittenNote, member: Element, letter: str, staff: Staff) -> None:
        octave = number(member.get("oct.ges") or member.get("oct"), staff.default_octave)
        note.step = 7 * int(octave) + LETTERS.index(letter)
        written, sounding = (
            next((ACCIDENTALS[s] for e in member.iter() if (s := e.get(name)) in ACCIDENTALS), None)
            for name in ("accid", "accid.ges")
        )
        spelling = _Spelling(note, written, sounding, bool(member.get("oct.ges")))
        self._spellings[staff.part].append(spelling)

    def _sign(self, note: WrittenNote, member: Element, event: _Event) -> None:
        owners = list(dict.fromkeys((member, event.element)))
        ties = " ".join(owner.get("tie", "") for owner in owners)
        note.tie_start, note.tie_stop = (end in ties or "m" in ties for end in "it")
        note.is_hidden = any(owner.get("visible") == "false" for owner in owners)
        for owner in owners:
            signs = (owner, *(child for child in children(owner) if child.tag == "artic"))
            for name in " ".join(sign.get("artic", "") for sign in signs).split():
                note.signs |= _ARTICULATIONS.get(name, NO_SIGNS)
                if name not in _ARTICULATIONS:
                    self._sheet.bars[note.bar].marks.append(Mark(note.at_q, "unread", text=name))
            note.signs |= Sign.FERMATA if owner.get("fermata") else NO_SIGNS
            is_first = owner is member or member is owner.find("note")
            for end in sorted(owner.get("slur", "").split(), reverse=True) if is_first else ():
                join = {"i": self._slurs.start, "t": self._slurs.stop}.get(end[0])
                if join:
                    join(f"{note.part} {end[1:]}", end_at(note))
        note.tremolo = _tremolo(event, owners)

    def finish(self) -> None:
        """Work out pitches, once ties and octave lines are known, and then repeat signs."""
        for staff in self.staves.values():
            _set_pitches(staff, self._spellings[staff.part])
        for place, layer, sign, length_q in sorted(self._repeats, key=lambda repeat: repeat[0]):
            if length_q:
                self._repeat_beats(place, layer, length_q)
            else:
                n_bars = {"mRpt": 1, "mRpt2": 2}.get(sign.tag) or int(number(sign.get("num"), 2))
                self._repeat_bars(place.bar, layer, n_bars)

    def _repeat_beats(self, place: Place, layer: Layer, length_q: float) -> None:
        index = place.bar
        from_q = place.at_q - length_q
        if from_q < -SAME_PLACE_Q and index:
            index -= 1
            from_q += self._sheet.bars[index].length_q

        source, target = (
            self._voices[i, layer.staff.part, layer.voice] for i in (index, place.bar)
        )
        first, stop = (
            bisect_left(source, q - SAME_PLACE_Q, key=lambda note: note.at_q)
            for q in (from_q, from_q + length_q)
        )
        for note in source[first:stop]:
            self._sheet.add(copy := note.moved(place.bar, place.at_q + note.at_q - from_q))
            insort(target, copy, key=lambda note: note.at_q)

    def _repeat_bars(self, index: int, layer: Layer, n_bars: int) -> None:
        bars = self._sheet.bars
        part = layer.staff.part

        def voices(bar: int) -> set[str]:
            return {note.voice for note in bars[bar].notes if note.part == part}

        taken = voices(index)
        if layer.voice in taken:  # by the same sign in the bar before, or in another layer
            return
        if not 0 < n_bars <= index:
            bars[index].marks.append(Mark(0.0, "unread", text="repeat of no earlier bar"))
            return
        # The sign's later bars are there and empty, or else its one bar stands for them all.
        is_spread = index + n_bars <= len(bars) and not any(
            voices(later) for later in range(index + 1, index + n_bars)
        )
        at_q = 0.0
        for source in range(index - n_bars, index):
            target = source + n_bars if is_spread else index
            n_notes = len(bars[target].notes)
            self._sheet.repeat(
                source, Place(target, at_q), lambda n: n.part == part and n.voice not in taken
            )
            for note in bars[target].notes[n_notes:]:
                insort(self._voices[target, part, note.voice], note, key=lambda note: note.at_q)
            bars[target].length_q = max(bars[target].length_q, at_q + bars[source].length_q)
            at_q += 0.0 if is_spread else bars[source].length_q


def _appoggiatura_q(note: Element, holder: Element) -> float:
    """The written value of a grace note without a stroke. `holder` is its chord, or itself."""
    owners = (note, holder, *holder.iterancestors("graceGrp"))
    kind, stem, value, n_dots = (
        next(filter(None, (owner.get(name) for owner in owners)), "")
        for name in ("grace", "stem.mod", "dur", "dots")
    )
    if kind != "acc" or stem.endswith("slash") or number(value) < 1:
        return 0.0
    return dotted(4 / number(value), int(number(n_dots)))


def _ratio(tuplet: Element) -> float:
    count = max(number(tuplet.get("num"), 3), 1)
    usual = 3 if count in (2, 4) else 2 ** (int(count).bit_length() - 1)
    return max(number(tuplet.get("numbase"), usual), 1) / count


def _tremolo(event: _Event, owners: list[Element]) -> Tremolo | None:
    holder = event.element.getparent()
    marks = [owner.get("stem.mod", "") for owner in (*owners, *event.element.iter("note"))]
    slashes = next((mark[0] for mark in marks if mark.endswith("slash")), None)
    if event.is_grace or not (slashes or holder.tag in ("bTrem", "fTrem")):
        return None
    alternates = holder.tag == "fTrem"
    value = number(event.element.get("dur"), 4)
    scale = event.scale * (2 if alternates else 1)
    if unit := number(holder.get("unitdur") or holder.get("measperf")):
        stroke_q = 4 / min(max(unit, 4), 64)
    else:
        n_beams = number(slashes or holder.get("beams") or holder.get("slash"), 3)
        n_beams += 0 if alternates else {8: 1, 16: 2, 32: 3}.get(int(value), 0)
        stroke_q = 0.5 ** min(max(n_beams, 1), _MOST_BEAMS)
    count = number(holder.get("num")) if holder.tag == "bTrem" else 0
    stroke_q = (event.length_q or 0) / count if count > 1 else stroke_q * scale
    return Tremolo(stroke_q, alternates, alternates and event.element is not next(children(holder)))


def _set_pitches(staff: Staff, spellings: list[_Spelling]) -> None:
    """A written accidental holds to the barline; a tie carries one over for its own note only."""
    keys = sorted(staff.keys, key=lambda change: change.place)
    barlines = sorted(staff.barlines)
    octave_lines = sorted(staff.octave_lines)
    in_bar: dict[int, int] = {}
    tied: dict[int, int] = {}
    scope = None
    for note, written, sounding, has_sounding_octave in sorted(
        spellings, key=lambda s: s.note.place
    ):
        place = Place(note.bar, note.at_q + SAME_PLACE_Q)
        key = max(bisect_right(keys, place, key=lambda change: change.place) - 1, 0)
        if scope != (scope := (note.bar, key, bisect_right(barlines, place))):
            in_bar = {}
        note.key = keys[key].signature
        if written is not None:
            in_bar[note.step] = written
        alter = in_bar.get(note.step, note.key[note.step % 7])
        alter = tied.get(note.step, alter) if note.tie_stop and written is None else alter
        alter = alter if sounding is None else sounding
        if note.tie_start:
            tied[note.step] = alter
        line = bisect_right(octave_lines, place, key=lambda line: line.start) - 1
        is_shifted = line >= 0 and not has_sounding_octave
        is_shifted = is_shifted and (note.bar, note.at_q - SAME_PLACE_Q) <= octave_lines[line].stop
        note.spell(
            note.step, alter, staff.transposition + (is_shifted and octave_lines[line].semitones)
        )
