"""The notes, chords and rests of kern."""

import re

from scoreperf.music._marks import Sign
from scoreperf.music.notation._pairs import Pairs, end_at
from scoreperf.music.notation._sheet import (
    LETTERS,
    NO_SIGNS,
    Mark,
    Ornament,
    OrnamentKind,
    Sheet,
    WrittenNote,
    dotted,
)

_DURATION = re.compile(r"(\d{1,6})(?:%(\d{1,6}))?")
_PITCH = re.compile(r"(([a-gA-G])\2*)")
_SIGNS = {
    "'": Sign.STACCATO, "`": Sign.STACCATISSIMO, "~": Sign.TENUTO, "^": Sign.ACCENT,
    "^^": Sign.MARCATO, "z": Sign.SFORZANDO, ";": Sign.FERMATA,
}  # fmt: skip
# A capital is a whole tone, and a small letter a semitone.
_ORNAMENTS: dict[str, OrnamentKind] = {"t": "trill", "m": "upper-mordent", "w": "mordent"}
# A turn may give its upper and lower interval, and then comes late unless an "s" leads.
_TURN = re.compile(r"(s?)([S$])([Ss]{2})?")
_LINE_END = re.compile(r"(&*)([(){}Hh])")
_OPENERS = {")": "(", "}": "{", "h": "H"}


class KernNotes:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._slurs = Pairs(sheet.slurs, nested=True)
        self._glissandi = Pairs(sheet.glissandi, nested=True)

    def read(self, token: str, blank: WrittenNote, line: int, sounds: bool) -> float:
        """Add a token's notes at the place of `blank`, and return its length."""
        words = token.split()
        lengths_q: list[float] = []
        for word in words:
            lengths_q.append(_length_q(word, lengths_q[0] if lengths_q else 0.0))
        if not sounds or not words:
            return lengths_q[0] if words else 0.0
        marks = self._sheet.bars[blank.bar].marks
        signs = NO_SIGNS
        for text, sign in _SIGNS.items():
            signs |= sign if text in token else NO_SIGNS
        if Sign.MARCATO in signs:
            signs &= ~Sign.ACCENT
        for word, length_q in zip(words, lengths_q, strict=True):
            note = blank.moved(*blank.place)
            note.length_q = length_q
            note.signs = signs
            note.breathes = "," in token
            note.grace = line * ("q" in token.lower() and not length_q)
            if note.grace and ("qq" in word or "Q" in word):  # a single q has a stroke
                note.appoggiatura_q = _length_q(re.sub("[qQ]", "", word), 0.0)
            if "r" not in word and (pitch := _PITCH.search(word)):
                octave = 3 + len(pitch[1]) if pitch[2].islower() else 4 - len(pitch[1])
                step = 7 * octave + LETTERS.index(pitch[2].lower())
                note.spell(step, word.count("#") - word.count("-"))
                note.tie_start, note.tie_stop = (end in word or "_" in word for end in "[]")
                note.roll = "all" if "::" in token else str(note.part) * (":" in token)
                note.ornament = _ornament(word)
                note.is_hidden = "yy" in word
                self._sheet.add(note)
            elif ";" in word:
                marks.append(Mark(note.at_q, "fermata", length_q=length_q))
            if "O" in word:
                marks.append(Mark(note.at_q, "unread", text="unnamed ornament"))
            self._lines(word, note)
        return lengths_q[0]

    def _lines(self, word: str, note: WrittenNote) -> None:
        ends = _LINE_END.findall(word)
        for elision, sign in sorted(ends, key=lambda end: end[1] not in _OPENERS):
            pairs = self._glissandi if sign in "Hh" else self._slurs
            name = f"{note.part}{elision}{_OPENERS.get(sign, sign)}"
            (pairs.stop if sign in _OPENERS else pairs.start)(name, end_at(note))


def _length_q(word: str, chord_length_q: float) -> float:
    if "q" in word.lower():
        return 0.0
    if not (duration := _DURATION.search(word)):
        return chord_length_q
    value = int(duration[1]) / max(int(duration[2] or 1), 1) or 0.5 ** min(len(duration[1]), 3)
    return dotted(4 / value, word.count("."))


def _ornament(word: str) -> Ornament | None:
    turn = _TURN.search(word)
    if sign := re.search(r"[tTmMwW]", word):
        kind = _ORNAMENTS[sign[0].lower()]
        semitones = 1 + sign[0].isupper()
        if kind == "mordent":
            return Ornament(kind, lower=semitones)
        return Ornament(kind, upper=semitones, closes=bool(turn) or "R" in word)
    if not turn:
        return None
    upper, lower = [1 + letter.isupper() for letter in turn[3]] if turn[3] else (0, 0)
    is_delayed = bool(turn[3]) and not turn[1]
    return Ornament(
        "turn" if turn[2] == "S" else "inverted-turn", upper, lower, is_delayed=is_delayed
    )
