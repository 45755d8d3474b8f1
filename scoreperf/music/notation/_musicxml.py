"""MusicXML, through partitura.

partitura lays notes out in time and spells their pitches. It is shown only that much, in one
plain form, because it refuses or misreads much that real programs write: timewise scores,
changes of divisions, cue notes, transposition, ties across voices, and most jumps.
"""

import io
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import partitura
from lxml import etree
from lxml.builder import E

from scoreperf.music._limits import MAX_QUARTERS, check_limit
from scoreperf.music.notation._musicxml_marks import (
    Element,
    direction_marks,
    note_signs,
    read_tremolo,
)
from scoreperf.music.notation._sheet import (
    STEPS,
    Bar,
    Mark,
    Part,
    Sheet,
    WrittenNote,
    meter_of,
    number,
    volta_numbers,
)

_DIVISIONS = 2**7 * 3**2 * 5 * 7 * 11  # what all durations are restated in
_BARS_AT_ONCE = 32  # partitura's time grows faster than the length of what it is given
_SNARE = 38
_LONGEST_MOVE_Q = 128.0
_CALLS_SMALL_NOTES_CUES = re.compile(r"\s*MuseScore ([12]\.|3\.[0-5])")


@dataclass
class _PartState:
    """What holds from bar to bar, and what waits for partitura to place it."""

    index: int
    drums: dict[str, int]
    plays_cues: bool
    divisions: float = 1.0
    transposition: int = 0
    meter: tuple[int, int] = (4, 4)
    endings: frozenset[int] = frozenset()
    n_graces: int = 0
    waiting: list[tuple[int, WrittenNote | list[Mark]]] = field(default_factory=list)


def read_musicxml(root: Element) -> Sheet:
    sheet, listed = (
        Sheet(),
        {part.get("id"): part for part in root.iterfind("part-list/score-part")},
    )
    plays_cues = any(_CALLS_SMALL_NOTES_CUES.match(e.text or "") for e in root.iter("software"))
    for index, (name, measures) in enumerate(_measures_by_part(root).items()):
        about = listed.get(name, E.part())
        sheet.parts.append(_part(about))
        drums = {
            midi.get("id", ""): int(number(midi.findtext("midi-unpitched"), _SNARE + 1)) - 1
            for midi in about.iterfind("midi-instrument")
        }
        state = _PartState(index, drums, plays_cues)
        sheet.bar(len(measures) - 1)
        for first in range(0, len(measures), _BARS_AT_ONCE):
            chunk = enumerate(measures[first : first + _BARS_AT_ONCE], first)
            _place(sheet, state, [_plain(m, sheet.bars[i], i, state) for i, m in chunk])
    return sheet


def _measures_by_part(root: Element) -> dict[str | None, list[Element]]:
    parts: dict[str | None, list[Element]] = {}
    if root.tag == "score-timewise":
        for part in root.iterfind("measure/part"):
            parts.setdefault(part.get("id"), []).append(part)
    for part in root.iterfind("part"):
        name = part.get("id")
        parts[f"{name} {len(parts)}" if name in parts else name] = part.findall("measure")
    return {name: measures for name, measures in parts.items() if measures}


def _part(about: Element) -> Part:
    channel, program = (
        int(number(about.findtext(f"midi-instrument/midi-{n}"))) for n in ("channel", "program")
    )
    return Part(
        (about.findtext("part-name") or "").strip(),
        channel - 1 if 1 <= channel <= 16 else None,
        program - 1 if 1 <= program <= 128 else None,
    )


def _plain(measure: Element, bar: Bar, index: int, state: _PartState) -> Element:
    """A measure of bare notes and moves. Marks ride on notes without length."""
    plain, closes_ending = E.measure(number=str(index)), False
    bar.endings |= state.endings
    marks: list[Mark] = []

    def length(element: Element) -> float:
        length_q = max(number(element.findtext("duration")), 0.0) / state.divisions
        check_limit(length_q, MAX_QUARTERS, "quarter notes")
        return length_q

    def enter(thing: WrittenNote | list[Mark], length_q: float, *content: Element) -> None:
        plain.append(E.note(*content, _duration(length_q), id=f"n{len(state.waiting)}"))
        state.waiting.append((index, thing))

    for element in [*measure, E.end()]:
        in_chord = element.tag == "note" and element.find("chord") is not None
        if marks and not in_chord:
            enter(marks, 0.0, _pitch(E.note()))
            marks = []
        if element.tag in ("backup", "forward"):
            # One move forward of many bars is a slip of the exporter's.
            is_slip = element.tag == "forward" and length(element) > _LONGEST_MOVE_Q
            plain.append(E(element.tag, _duration(0.0 if is_slip else length(element))))
        elif element.tag == "attributes":
            _read_attributes(element, bar, state)
        elif element.tag in ("direction", "sound"):
            marks += direction_marks(element, state.index, state.divisions)
        elif element.tag == "barline":
            closes_ending |= _read_barline(element, bar, state)
        elif element.tag == "note":
            length_q = 0.0 if element.find("grace") is not None else length(element)
            joined = [E.chord()] if in_chord else []
            enter(_note(element, length_q, in_chord, state), length_q, *joined, _pitch(element))
            for dynamics in element.iterfind("notations/dynamics"):
                bar_marks = direction_marks(dynamics, state.index, state.divisions)
                marks += [mark._replace(at_q=-length_q) for mark in bar_marks]
    if closes_ending:
        state.endings = frozenset()
    return plain


def _duration(length_q: float) -> Element:
    return E.duration(str(round(length_q * _DIVISIONS)))


def _step(note: Element) -> str:
    step = (note.findtext("pitch/step") or "").strip().lower()
    return step if step in STEPS else ""


def _pitch(note: Element) -> Element:
    """Rests and drums get one too, since partitura fails on a chord that starts without."""
    step = _step(note) or "c"
    octave = min(max(round(number(note.findtext("pitch/octave"), 4)), -2), 12)
    alter = min(max(round(number(note.findtext("pitch/alter"))), -3), 3)
    return E.pitch(E.step(step.upper()), E.alter(str(alter)), E.octave(str(octave)))


def _note(
    element: Element, length_q: float, in_chord: bool, state: _PartState
) -> WrittenNote | list[Mark]:
    """The note, with only its transposition for a pitch so far; or for a rest, its marks."""
    signs, is_drum = note_signs(element), element.find("unpitched") is not None
    silent = (element.find("cue") is not None and not state.plays_cues) or number(
        element.get("dynamics"), 1
    ) <= 0
    if silent or not (is_drum or _step(element)):
        return [Mark(0.0, "fermata", length_q)] if "fermata" in signs else []
    ties = {tie.get("type") for tie in element.iter("tie", "tied")}
    note = WrittenNote(0.0, length_q, state.transposition, state.index, signs, is_drum=is_drum)
    note.tie_start, note.tie_stop = (bool(ties & {end, "continue"}) for end in ("start", "stop"))
    if is_drum:
        instrument = element.find("instrument")
        note.pitch = state.drums.get("" if instrument is None else instrument.get("id", ""), _SNARE)
    if element.find("grace") is not None:
        state.n_graces += not in_chord
        note.grace = max(state.n_graces, 1)
    read_tremolo(element, note)
    if in_chord and state.waiting and isinstance(first := state.waiting[-1][1], WrittenNote):
        # Signs are written once for a whole chord; ornaments belong to single notes.
        note.signs |= first.signs & {"staccato", "staccatissimo", "portato", "accent", "marcato"}
        if first.tremolo_q and not note.tremolo_q:
            note.tremolo_q, note.tremolo_late = first.tremolo_q, first.tremolo_late
            note.tremolo_alternates = first.tremolo_alternates
    return note


def _read_attributes(element: Element, bar: Bar, state: _PartState) -> None:
    if (divisions := number(element.findtext("divisions"))) > 0:
        state.divisions = divisions
    if (transpose := element.find("transpose")) is not None:
        octaves = number(transpose.findtext("octave-change"))
        state.transposition = round(number(transpose.findtext("chromatic")) + 12 * octaves)
    bar.meter = bar.meter or meter_of(
        element.findtext("time/beats"), element.findtext("time/beat-type")
    )
    if element.find("key/fifths") is not None and not bar.key:
        sharps = (
            int(number(element.findtext("key/fifths"))) + (7 * state.transposition + 5) % 12 - 5
        )
        sharps = sharps if abs(sharps) <= 7 else (sharps + 6) % 12 - 6
        bar.key = sharps, (element.findtext("key/mode") or "").strip() == "minor"


def _read_barline(element: Element, bar: Bar, state: _PartState) -> bool:
    """Returns whether a volta ends with this bar."""
    bar.marks += direction_marks(element, state.index, state.divisions)
    closes = False
    for ending in element.iterfind("ending"):
        if ending.get("type") == "start":
            state.endings = volta_numbers(ending.get("number") or ending.text or "")
            bar.endings = state.endings
        else:
            closes = True
    for repeat in element.iterfind("repeat"):
        if repeat.get("direction") != "forward":
            bar.plays, closes = max(int(number(repeat.get("times"), 2)), 1), True
        elif element.get("location") == "right":
            bar.marks.append(Mark(0.0, "opens-repeat-after"))
        else:
            bar.opens_repeat = True
    return closes


def _place(sheet: Sheet, state: _PartState, measures: list[Element]) -> None:
    measures[0].insert(0, E.attributes(E.divisions(str(_DIVISIONS))))
    listing = E("part-list", E("score-part", id="P"))
    document = etree.tostring(E("score-partwise", listing, E.part(*measures, id="P")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        part = partitura.load_musicxml(io.BytesIO(document)).parts[0]
    spans = {int(m.name): (m.start.t, m.end.t) for m in part.iter_all(partitura.score.Measure)}
    for index, (start, end) in sorted(spans.items()):
        bar = sheet.bars[index]
        state.meter = bar.meter or state.meter
        # Notes may overfill a bar, but a move past its end does not lengthen it.
        moved_q = min((end - start) / _DIVISIONS, 4 * state.meter[0] / state.meter[1])
        bar.length_q = max(bar.length_q, moved_q)
    placed: Any
    for placed in part.iter_all(partitura.score.Note):
        index, thing = state.waiting[int(placed.id[1:])]
        bar, at_q = sheet.bars[index], (placed.start.t - spans[index][0]) / _DIVISIONS
        if placed.duration:
            bar.length_q = max(bar.length_q, at_q + placed.duration / _DIVISIONS)
        if isinstance(thing, list):
            bar.marks += [mark._replace(at_q=max(at_q + mark.at_q, 0.0)) for mark in thing]
        else:
            thing.at_q = at_q
            thing.pitch += 0 if thing.is_drum else int(placed.midi_pitch)
            sheet.add(bar, thing)
    state.waiting.clear()
