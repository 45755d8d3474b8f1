"""ABC, turned into MEI by verovio a voice at a time, and completed with what that leaves out."""

import re
from bisect import bisect_right
from fractions import Fraction
from itertools import groupby
from pathlib import Path

from lxml import etree

from scoreperf.music._limits import MAX_ABC_EVENTS, Unreadable, check_limit
from scoreperf.music.notation._abc_text import Event, Measure, Voice, split_tune
from scoreperf.music.notation._mei_tree import ID
from scoreperf.music.notation._sheet import Element

_NAMESPACE = ' xmlns="http://www.music-encoding.org/ns/mei"'
_UNIT = Fraction(1, 128)
# The lengths that one notehead can show, in units.
_VALUES = sorted(
    {2**power * eighths // 4 for power in range(2, 9) for eighths in (4, 6, 7)} | {1, 2, 3}
)
_NOT_XML = re.compile("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def is_abc(text: str) -> bool:
    head = text[:100_000]
    has_start = re.search(r"^ *(X: *\d|%abc|[TML]:)", head, re.MULTILINE)
    return bool(has_start and re.search(r"^ *K:", head, re.MULTILINE))


def abc_to_mei(text: str) -> tuple[str, list[str]]:
    """The first tune, and the problems met."""
    tune = split_tune(_NOT_XML.sub("", text))
    if not tune.voices:
        raise Unreadable("has no notes")
    check_limit(sum(v.n_events for v in tune.voices), MAX_ABC_EVENTS, "notes and rests in ABC")
    voices = sorted(tune.voices, key=lambda voice: voice.is_bass)
    root, *others = (_converted(voice, str(n)) for n, voice in enumerate(voices, 1))
    measures = list(root.iter("measure"))
    for other in others:
        root.find(".//staffGrp").append(other.find(".//staffDef"))
        for index, measure in enumerate(list(other.iter("measure"))):
            if index == len(measures):
                measures.append(etree.SubElement(root.find(".//section"), "measure"))
            measures[index].insert(len(measures[index].findall("staff")), measure.find("staff"))
            measures[index].extend(measure)
    heading = root.find("meiHead/fileDesc/titleStmt")
    heading.find("title").text = tune.title
    etree.SubElement(heading, "composer").text = tune.composer
    mei = etree.tostring(root, encoding="unicode")
    return mei.replace("<mei", f"<mei{_NAMESPACE}", 1), tune.problems


def _converted(voice: Voice, staff: str) -> Element:
    import verovio

    written = [measure for measure in voice.measures if measure.events]
    body = "".join("".join(map(_plain_abc, measure.events)) + "|" for measure in written)
    verovio.enableLog(verovio.LOG_OFF)
    toolkit = verovio.toolkit(False)
    toolkit.setResourcePath(str(Path(verovio.__file__).with_name("data")))  # kept for each thread
    toolkit.setOptions({"inputFrom": "abc", "breaks": "none"})
    clef = "bass" if voice.is_bass else "treble"
    is_loaded = toolkit.loadData(f"X:1\nT:-\nL:{_UNIT}\nK:C clef={clef}\n{body}\n")
    mei = toolkit.getMEI().replace(_NAMESPACE, "") if is_loaded else "<mei/>"
    root = etree.fromstring(mei.encode(), etree.XMLParser(remove_blank_text=True, remove_pis=True))
    etree.strip_elements(root, "pgHead", "workList", "pb", "sb")
    etree.strip_attributes(root, "accid.ges")
    measures = list(root.iter("measure"))
    found = [measure.xpath(".//*[@dur and not(@grace)]") for measure in measures]
    if list(map(len, found)) != [len(measure.events) for measure in written]:
        raise Unreadable("verovio cannot read this ABC; convert it to MusicXML, as abc2xml does")
    for element in root.iter("staff", "staffDef"):
        element.set("n", staff)
    tied: set[tuple[str, str]] = set()
    bars = zip(measures, written, found, strict=True)
    for number, (element, measure, timed) in enumerate(bars, 0 if _has_pickup(written) else 1):
        element.set("n", str(number))
        _complete_measure(element, measure, staff)
        for note, event in zip(timed, measure.events, strict=True):
            tied = _tie(note, event, tied)
            _complete_event(note, event, element, staff)
    _wrap_endings(measures, written)
    return root


def _has_pickup(measures: list[Measure]) -> bool:
    first, *others = measures
    length = sum(event.written * event.tuplet for event in first.events)
    return bool(others) and length < Fraction(first.meter or 0)


def _shown_units(event: Event) -> int:
    return _VALUES[max(bisect_right(_VALUES, int(event.written / _UNIT)) - 1, 0)]


def _plain_abc(event: Event) -> str:
    n_units = _shown_units(event)
    notes = "".join(f"{pitch}{n_units}" for pitch in event.pitches or "z")
    return event.lead + (f"[{notes}]" if len(event.pitches) > 1 else notes) + event.trail


def _complete_measure(element: Element, measure: Measure, staff: str) -> None:
    element.set("right", measure.right)
    if measure.left:
        element.set("left", measure.left)
    if measure.meter:
        count, unit = measure.meter.split("/")
        definition = _definition_before(element)
        definition.attrib.update({"meter.count": count, "meter.unit": unit})
    last_beat = str(1 + 64 * float(sum(event.written for event in measure.events)))
    for name, text in measure.closing_signs:  # past the end, which counts as at the barline
        etree.SubElement(element, name, staff=staff, tstamp=last_beat).text = text


def _definition_before(measure: Element) -> Element:
    """The score's own for the first bar, and else a new one."""
    before = measure.getprevious()
    if before is None:
        return measure.getparent().getparent().find("scoreDef")
    if before.tag != "scoreDef":
        measure.addprevious(etree.Element("scoreDef"))
    return measure.getprevious()


def _tie(element: Element, event: Event, tied: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Takes the pitches that are tied into this event, and returns those that are tied on."""
    tied_on = set()
    for index, note in enumerate(element.iter("note")):
        pitch = note.get("pname"), note.get("oct")
        if index in event.ties:
            tied_on.add(pitch)
            note.set("tie", "m" if pitch in tied else "i")
        elif pitch in tied:
            note.set("tie", "t")
    return tied_on


def _complete_event(element: Element, event: Event, measure: Element, staff: str) -> None:
    start = {"staff": staff, "startid": f"#{element.get(ID)}"}
    for name, text in event.signs:
        etree.SubElement(measure, name, start).text = text
    if event.bpm:
        etree.SubElement(measure, "tempo", start | {"midi.bpm": f"{event.bpm:g}"})
    if event.sharps is not None:
        signature = f"{abs(event.sharps)}{'s' * (event.sharps > 0)}{'f' * (event.sharps < 0)}"
        if measure is measure.getroottree().find(".//measure"):
            measure.getroottree().find(".//staffDef").set("keysig", signature)
            _definition_before(measure).set("keysig", signature)
        else:
            graces = element.xpath("preceding-sibling::*[1][@grace]")
            [*graces, element][0].addprevious(etree.Element("keySig", sig=signature))
    ratio = event.tuplet * event.written / (_shown_units(event) * _UNIT)
    if ratio != 1:
        counts = {"num": str(ratio.denominator), "numbase": str(ratio.numerator)}
        tuplet = etree.Element(
            "tuplet", counts | {"num.visible": "false", "bracket.visible": "false"}
        )
        element.addprevious(tuplet)
        tuplet.append(element)


def _wrap_endings(elements: list[Element], measures: list[Measure]) -> None:
    pairs = zip(elements, measures, strict=True)
    for passes, run in groupby(pairs, key=lambda pair: pair[1].ending):
        if passes:
            bracketed = [element for element, _ in run]
            ending = etree.Element("ending", n=passes)
            bracketed[0].addprevious(ending)
            ending.extend(bracketed)
