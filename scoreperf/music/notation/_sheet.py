"""What is written, whatever the format. Positions and lengths are in quarter notes."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from scoreperf.music._credits import Credits
from scoreperf.music._limits import MAX_NOTES, MAX_PLAYED_BARS, check_limit
from scoreperf.music._marks import Sign, Slur

Element = Any  # of lxml
Signature = tuple[int, ...]  # what a key does to each of C to B, in semitones

LETTERS = "cdefgab"
SEMITONES = (0, 2, 4, 5, 7, 9, 11)
NO_ACCIDENTALS: Signature = (0,) * 7
NO_SIGNS = Sign(0)
SAME_PLACE_Q = 1e-3
CAESURA_Q = 0.5  # the silence that it asks for
FERMATA_BREAK_Q = 1.0
TRIPLET_SWING = 2 / 3
LAST_TIME = -1  # among the times through a bar

MarkKind = Literal[
    "words",  # `text`; what it asks for is added beside it
    "unread",  # `text` is for the warning
    "unplayed",  # `text` names it for the warning
    "overfull",  # rests make its bar too long
    "bpm",  # quarter notes a minute
    "beats-a-minute",  # a metronome mark without its note
    "tempo-word",  # beats a minute that the word suggests
    "tempo-hint",  # the same from a word of character, which counts only at the opening
    "tempo-ramp",  # the factor to reach
    "tempo-step",  # a factor that lasts, as in meno mosso
    "modulation",  # a factor that makes a new main tempo
    "same-beat",  # l'istesso tempo
    "a-tempo",
    "end-ramp",
    "tempo-primo",
    "tempo-number",  # 2 for Tempo II
    "strict-tempo",  # 1 on, 0 off
    "swing",  # the first note's share of a pair, whose length is `length_q`
    "fermata",
    "break",  # a silence, in quarter notes
    "level",  # a velocity
    "level-step",  # a change of velocity, as in più f
    "sudden",  # a velocity for the notes at this place only
    "tenuto",
    "touch",  # legato, or another word that ends a simile
    "simile",  # 1 if it may be for the pedal too
    "pedal-simile",
    "repeat-count",  # how often the passage is played in all
    "octave",  # semitones, on some passes
    "hairpin",  # 1 grows, -1 fades; `text` is empty unless it is in words
    "pedal", "sostenuto", "una-corda",  # 1 down, 0 up
    "with-pedal", "no-pedal",
    "segno", "coda", "to-coda", "fine", "da-capo", "dal-segno",  # `text` names the sign
    "al-fine", "al-coda", "with-repeats",  # said of the jump in the same bar
    "trio",
    "movement",  # only once played; 0 if it may be just a new section
    "recall",  # only once played: after a jump back, where this bar was first played
]  # fmt: skip
OrnamentKind = Literal["trill", "mordent", "upper-mordent", "turn", "inverted-turn", "glissando"]


class Place(NamedTuple):
    """A bar's index, and a position in it."""

    bar: int
    at_q: float


@dataclass
class Mark:
    """A direction at `at_q` in its bar.

    Attributes:
        part, staff: None for all parts, and 0 for all of a part's staves.
        until: Where its line ends, from which `length_q` is found. A length of 0 leaves it open.
        is_gradual: Poco a poco, so that it may reach far.
        is_stated: A tempo word whose `value` an earlier metronome mark gave.
        is_heading: A metronome mark that stands with a tempo word.
        times: The times through its bar at which it counts; empty for all.
    """

    at_q: float
    kind: MarkKind
    value: float = 0.0
    part: int | None = None
    staff: int = 0
    text: str = ""
    until: Place | None = None
    length_q: float = 0.0
    is_gradual: bool = False
    is_stated: bool = False
    is_heading: bool = False
    times: frozenset[int] = frozenset()


class Ornament(NamedTuple):
    """Its neighbours are given in semitones, by accidentals, or by neither.

    Attributes:
        upper, lower: Semitones from the written note, or 0. A glissando's `upper` has a sign.
        start: A trill's first note: 1 above, 0 the written one, -1 below.
        closes: A trill ends with a turn.
    """

    kind: OrnamentKind
    upper: int = 0
    lower: int = 0
    upper_accidental: int | None = None
    lower_accidental: int | None = None
    start: int = 0
    is_delayed: bool = False
    is_long: bool = False
    closes: bool = False


class Tremolo(NamedTuple):
    """Of two notes that alternate, the second `is_late`."""

    stroke_q: float
    alternates: bool = False
    is_late: bool = False


@dataclass(eq=False)
class WrittenNote:
    """One notehead.

    Attributes:
        bar, at_q: Its `Place`. Once played, `at_q` counts from the start of the music.
        step: Its line or space: 7 for each octave from C0.
        voice: A name, unique in its part.
        grace: 0 for a plain note; a grace note's number, which rises in playing order.
        appoggiatura_q: The written value of a grace note that has no stroke.
        roll: A name shared by the notes of one arpeggio.
        times: As for a `Mark`; `tie_times` is the same for its tie.
        shift: Semitones by which it is moved on the passes in `shift_times`.
        velocity: Its own, where the file gives one.
        plain_q: How much of a tied note passes before its ornament.
        last_q: The length of the last of tied notes, which is all that a staccato shortens.
    """

    bar: int
    at_q: float
    length_q: float
    part: int
    staff: int = 1
    voice: str = ""
    pitch: int = 0
    step: int = 0
    key: Signature = NO_ACCIDENTALS
    signs: Sign = NO_SIGNS
    tie_start: bool = False
    tie_stop: bool = False
    grace: int = 0
    appoggiatura_q: float = 0.0
    ornament: Ornament | None = None
    tremolo: Tremolo | None = None
    roll: str = ""
    rolls_down: bool = False
    breathes: bool = False
    is_drum: bool = False
    is_hidden: bool = False
    times: frozenset[int] = frozenset()
    tie_times: frozenset[int] = frozenset()
    shift: int = 0
    shift_times: frozenset[int] = frozenset()
    velocity: float = 0.0
    alter: int = 0
    slur: Slur = Slur.NONE
    phrase: float = 0.0
    phrase_q: float = 0.0
    plain_q: float = 0.0
    last_q: float = 0.0

    @property
    def place(self) -> Place:
        return Place(self.bar, self.at_q)

    def spell(self, step: int, alter: int, transposition: int = 0) -> None:
        self.step = step
        self.alter = alter
        self.pitch = natural_pitch(step) + alter + transposition

    def moved(self, bar: int, at_q: float) -> "WrittenNote":
        note = WrittenNote(**vars(self))
        note.bar = bar
        note.at_q = at_q
        return note


@dataclass
class Fill:
    """How far one staff fills a bar, with its rests and without; and its rests' total length."""

    end_q: float = 0.0
    notes_end_q: float = 0.0
    rests_q: float = 0.0


@dataclass
class Bar:
    """One bar of all parts.

    Attributes:
        name: Its number as printed.
        meter, key: Only where they change.
        plays: At a closing repeat sign, how often the passage is played in all; else 0.
        repeats_after_jump: That sign counts after a da capo too.
        endings: The passes that play this bar, if it lies under a volta.
        opens_movement: "likely" where only a final barline and a new heading suggest it.
        line: Its closing barline, unless that is a plain one.
        fills: By part and staff.
        is_unmetered: The file says that it need not fit the time signature.
    """

    name: str = ""
    length_q: float = 0.0
    notes: list[WrittenNote] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    meter: tuple[int, int] | None = None
    key: tuple[int, bool] | None = None
    opens_movement: Literal["", "likely", "surely"] = ""
    opens_repeat: bool = False
    plays: int = 0
    repeats_after_jump: bool = False
    endings: frozenset[int] = frozenset()
    line: Literal["", "double", "final"] = ""
    fills: dict[tuple[int, int], Fill] = field(default_factory=dict)
    is_unmetered: bool = False

    def fill(self, staff: tuple[int, int], at_q: float, length_q: float, is_rest: bool) -> None:
        """Make room for a note or a rest."""
        stop_q = round(at_q + length_q, 9)
        self.length_q = max(self.length_q, stop_q)
        fill = self.fills.get(staff) or self.fills.setdefault(staff, Fill())
        fill.end_q = max(fill.end_q, stop_q)
        if is_rest:
            fill.rests_q += length_q
        else:
            fill.notes_end_q = max(fill.notes_end_q, stop_q)

    def has(self, *kinds: MarkKind) -> bool:
        return any(mark.kind in kinds for mark in self.marks)


class Part(NamedTuple):
    """What `--tracks` chooses: a part of MusicXML, or a staff of MEI or kern.

    Attributes:
        alias: Stands for a missing name.
        group: Shared by the parts that are one player's.
    """

    name: str = ""
    alias: str = ""
    group: str = ""
    channel: int | None = None
    program: int | None = None


class Route(NamedTuple):
    """An order of bars that the score spells out for those from a first one up to `stop`."""

    stop: int
    order: list[int]
    without_repeats: list[int] | None = None


Line = tuple[WrittenNote, WrittenNote]  # from a first note to a last


@dataclass
class Sheet:
    parts: list[Part] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)
    slurs: list[Line] = field(default_factory=list)
    trill_lines: list[Line] = field(default_factory=list)
    glissandi: list[Line] = field(default_factory=list)
    routes: dict[int, Route] = field(default_factory=dict)  # by their first bar
    titles: list[str] = field(default_factory=list)
    credits: Credits = field(default_factory=Credits)
    problems: list[str] = field(default_factory=list)
    n_notes: int = 0

    def bar(self, index: int) -> Bar:
        """That bar, made if need be."""
        check_limit(index, MAX_PLAYED_BARS, "bars")
        self.bars += [Bar() for _ in range(len(self.bars), index + 1)]
        return self.bars[index]

    def add(self, note: WrittenNote) -> None:
        self.n_notes += 1
        check_limit(self.n_notes, MAX_NOTES, "notes")
        self.bars[note.bar].notes.append(note)

    def repeat(self, source: int, target: Place, wanted: Callable[[WrittenNote], bool]) -> None:
        """Write notes of one bar again, as if that bar began at `target`."""
        for note in list(filter(wanted, self.bars[source].notes)):
            self.add(note.moved(target.bar, target.at_q + note.at_q))


def number(text: str | None, default: float = 0.0) -> float:
    """A finite number of modest size, or else the default; a decimal comma is understood."""
    if not text:
        return default
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return default
    return value if math.isfinite(value) and abs(value) < 1e9 else default


def meter_of(beats: str | None, unit: str | None) -> tuple[int, int] | None:
    """A time signature that MIDI can hold; `beats` may be a sum such as 3+2."""
    count = sum(number(part) for part in (beats or "").split("+"))
    denominator = number(unit)
    return (
        (int(count), int(denominator))
        if 1 <= count <= 255 and denominator in (1, 2, 4, 8, 16, 32, 64)
        else None
    )


def full_bar_q(meter: tuple[int, int] | None) -> float:
    beats, unit = meter or (4, 4)
    return 4 * beats / unit


def beat_q(meter: tuple[int, int] | None) -> float:
    """The beat that is felt: a dotted quarter in 6/8."""
    beats, unit = meter or (4, 4)
    return 4 / unit * (3 if beats % 3 == 0 and unit >= 8 else 1)


def signature_of(sharps: int) -> Signature:
    fifths = ("fcgdaeb".index(letter) for letter in LETTERS)
    return tuple((fifth < sharps) - (6 - fifth < -sharps) for fifth in fifths)


def natural_pitch(step: int) -> int:
    return 12 * (step // 7 + 1) + SEMITONES[step % 7]


def counted(text: str | None) -> frozenset[int]:
    """The numbers in "1", "1, 2" or "1.-3."."""
    spans = re.findall(r"(\d{1,2})(?:\W{0,2}[-–]\W?(\d{1,2}))?", text[:100]) if text else ()
    return frozenset(n for first, last in spans for n in range(int(first), int(last or first) + 1))


def unplayed(what: Literal["chord symbols", "figured bass", "slashes"]) -> Mark:
    return Mark(0.0, "unplayed", text=what)


def dotted(length_q: float, n_dots: int) -> float:
    return length_q * (2 - 0.5 ** max(n_dots, 0))
