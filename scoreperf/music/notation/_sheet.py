"""What is written, whatever the format. Positions and lengths are in quarter notes."""

import math
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from scoreperf.music._limits import MAX_NOTES, MAX_PLAYED_BARS, check_limit

STEPS = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}

NoteSign = Literal[
    "staccato", "staccatissimo", "portato", "accent", "marcato", "fermata", "arpeggio",
    "arpeggio-down", "trill", "mordent", "upper-mordent", "turn", "inverted-turn",
]  # fmt: skip
MarkKind = Literal[
    "bpm",  # quarter notes a minute
    "tempo-word",  # beats a minute that the word suggests
    "tempo-ramp",  # the factor to reach
    "a-tempo",
    "tempo-primo",
    "fermata",  # the length that it holds
    "level",  # a velocity
    "sudden",  # a velocity for the notes at this place only
    "hairpin",  # 1 grows, -1 fades, 0 ends one
    "pedal",  # 1 down, 0 up
    "sostenuto",
    "una-corda",
    "segno", "coda", "to-coda", "fine", "da-capo", "dal-segno", "opens-repeat-after",
]  # fmt: skip


class Mark(NamedTuple):
    """A direction at `at_q` in its bar, for one part or, where None, for all."""

    at_q: float
    kind: MarkKind
    value: float = 0.0
    part: int | None = None


@dataclass
class WrittenNote:
    """One notehead.

    Attributes:
        at_q: In its bar.
        grace: 0 for a plain note; a grace note's number, which rises in playing order.
        tremolo_q: The length of each stroke; of two alternating notes the second is `tremolo_late`.
    """

    at_q: float
    length_q: float
    pitch: int
    part: int
    signs: set[NoteSign] = field(default_factory=set)
    tie_start: bool = False
    tie_stop: bool = False
    grace: int = 0
    tremolo_q: float = 0.0
    tremolo_alternates: bool = False
    tremolo_late: bool = False
    is_drum: bool = False
    velocity: float = 0.0
    sharps: int = 0


@dataclass
class Bar:
    """One bar of all parts.

    Attributes:
        meter, key: Only where they change.
        plays: At a closing repeat sign, how often the passage is played in all; else 0.
        endings: The passes that play this bar, if it lies under a volta.
    """

    length_q: float = 0.0
    notes: list[WrittenNote] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    meter: tuple[int, int] | None = None
    key: tuple[int, bool] | None = None
    opens_repeat: bool = False
    plays: int = 0
    endings: frozenset[int] = frozenset()

    def has(self, kind: MarkKind) -> bool:
        return any(mark.kind == kind for mark in self.marks)


class Part(NamedTuple):
    name: str = ""
    channel: int | None = None
    program: int | None = None


@dataclass
class Sheet:
    parts: list[Part] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    n_notes: int = 0

    def bar(self, index: int) -> Bar:
        """That bar, made if need be."""
        check_limit(index, MAX_PLAYED_BARS, "bars")
        self.bars += [Bar() for _ in range(len(self.bars), index + 1)]
        return self.bars[index]

    def add(self, bar: Bar, note: WrittenNote) -> None:
        self.n_notes += 1
        check_limit(self.n_notes, MAX_NOTES, "notes")
        bar.notes.append(note)


def number(text: str | None, default: float = 0.0) -> float:
    """A finite number of modest size, or else the default; a decimal comma is understood."""
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return default
    return value if math.isfinite(value) and abs(value) < 1e9 else default


def meter_of(beats: str | None, unit: str | None) -> tuple[int, int] | None:
    """A time signature that MIDI can hold; `beats` may be a sum such as 3+2."""
    count, denominator = sum(number(part) for part in (beats or "").split("+")), number(unit)
    return (
        (int(count), int(denominator))
        if 1 <= count <= 255 and denominator in (1, 2, 4, 8, 16, 32, 64)
        else None
    )


def volta_numbers(text: str) -> frozenset[int]:
    """From "1", "1, 2" or "1.-3."."""
    spans = re.findall(r"(\d{1,2})(?:\W{0,2}[-–]\W?(\d{1,2}))?", text[:100])
    return frozenset(n for first, last in spans for n in range(int(first), int(last or first) + 1))


def dotted(length_q: float, n_dots: int) -> float:
    return length_q * (2 - 0.5 ** max(n_dots, 0))
