"""What a score says beyond pitch and time. Music from MIDI has none of it."""

from enum import IntEnum, IntFlag, auto
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

RIGHT_HAND = 1
LEFT_HAND = 2


class Slur(IntEnum):
    """A note's place under the shortest slur over it. Where two slurs meet, it is `INSIDE`."""

    NONE = 0
    FIRST = 1
    INSIDE = 2
    LAST = 3


class Sign(IntFlag):
    """The bits of a note's `signs`. Every note of a chord has the chord's."""

    STACCATO = auto()
    STACCATISSIMO = auto()
    PORTATO = auto()
    TENUTO = auto()
    ACCENT = auto()
    MARCATO = auto()
    SFORZANDO = auto()  # also rfz, and the f of fp
    FERMATA = auto()
    ARPEGGIO = auto()
    GRACE = auto()
    ORNAMENT = auto()  # any stroke of a trill, mordent, turn, tremolo or glissando
    TUNE = auto()  # the user asks to bring it out; unlike the others, it is for this note alone
    APPOGGIATURA = auto()  # a grace note without a stroke; its `length_q` is its written value


STRESSES = Sign.ACCENT | Sign.MARCATO | Sign.SFORZANDO

# One record for each note. Zero means that the score does not say.
NOTE_MARKS = np.dtype(
    [
        ("staff", np.int8),  # RIGHT_HAND or LEFT_HAND, also where each is a part of its own
        ("voice", np.int16),  # from 1; no two parts share a number
        ("slur", np.int8),  # a `Slur`
        ("phrase", np.float32),  # from 0 at the first note to 1 at the last, of the longest slur
        ("phrase_q", np.float32),  # that slur's length, from first onset to last
        ("signs", np.uint16),  # `Sign` bits
        ("dynamic", np.float32),  # the written level as a velocity: with hairpins, without accents
        ("length_q", np.float32),  # as written and tied, before staccato; a stroke's own length
        ("delay_q", np.float32),  # from its written place; negative for a grace before the beat
    ]
)
NoteMarks = NDArray[np.void]

SpanKind = Literal[
    "hairpin",  # also in words; `value` is 1 to grow and -1 to fade
    "pedal",  # from a press to its written release or change
    "with-pedal",  # con pedale, or a "Ped." that nothing ends: the pianist's own changes
    "no-pedal",  # senza pedale, secco
    "sostenuto",
    "una-corda",
    "free-tempo",  # no number gives the tempo; `value` is the bpm taken for `text`, 0 for no word
    "tempo-ramp",  # `value` is the factor on the tempo that it reaches
    "pause",  # a fermata or a caesura, already in the tempo map
    "strict-tempo",  # until rubato or a like word ends it
    "swing",  # already in the notes' times
    "section",  # of no length: a double bar, a repeat sign, a jump or a new movement
    "words",  # any text, understood or not; of no length
    "title",  # the work's, the movement's or the composer's name, at 0
]


class Span(NamedTuple):
    """A direction, in quarter notes of the music as played, with its repeats written out.

    `staff` is 0 where it is for both hands.
    """

    kind: SpanKind
    start_q: float
    stop_q: float
    value: float = 0.0
    staff: int = 0
    text: str = ""
