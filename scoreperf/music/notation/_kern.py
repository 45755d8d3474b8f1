"""Humdrum kern. partitura's reader ties the wrong notes in chords, and drops repeats and marks."""

import re
from dataclasses import dataclass, replace

from scoreperf.music._limits import check_limit
from scoreperf.music.notation._sheet import (
    STEPS,
    Mark,
    NoteSign,
    Part,
    Sheet,
    WrittenNote,
    dotted,
    meter_of,
    number,
)
from scoreperf.music.notation._words import dynamic_marks, word_marks

_MAX_SPINES = 256
_DURATION = re.compile(r"(\d{1,6})(?:%(\d{1,6}))?")
_PITCH = re.compile(r"(([a-gA-G])\2*)")
_SIGNS: dict[str, NoteSign] = {
    "'": "staccato", "`": "staccatissimo", "^": "accent", "^^": "marcato", "z": "accent",
    ";": "fermata", ":": "arpeggio", "t": "trill", "T": "trill", "m": "upper-mordent",
    "M": "upper-mordent", "w": "mordent", "W": "mordent", "S": "turn", "$": "inverted-turn",
}  # fmt: skip
_HAIRPINS = {"<": 1, ">": -1, "[": 0, "]": 0}


@dataclass
class _Spine:
    kind: str
    part: int = 0
    busy_until_q: float = 0.0


class _Reader:
    def __init__(self) -> None:
        self.sheet = Sheet()
        self._spines: list[_Spine] = []
        self._bar, self._at_q, self._n_graces = self.sheet.bar(0), 0.0, 0
        self._endings: frozenset[int] = frozenset()

    def read(self, line: str) -> None:
        tokens = re.split(r"\t+", line.strip())
        if line.startswith("!!!OMD"):
            self._bar.marks += word_marks(line.partition(":")[2], self._at_q, None)
        elif line.startswith("!"):
            for text in re.findall(r"LO:TX:[^\t]{0,80}?\bt=([^:\t]*)", line[:2000]):
                self._bar.marks += word_marks(text, self._at_q, None)
        elif line.startswith("**") and not self._spines:
            self._open(tokens)
        elif line.startswith("*"):
            self._interpret(tokens)
        elif line.startswith("="):
            self._barline(tokens[0])
        elif line.strip() and self._spines:
            self._data(tokens)

    def finish(self) -> Sheet:
        self._close_bar()
        if self._spines:
            self.sheet.problems.append("the file is cut short or damaged")
        if not self._bar.length_q and len(self.sheet.bars) > 1:
            self.sheet.bars[-2].marks += [
                m._replace(at_q=self.sheet.bars[-2].length_q) for m in self._bar.marks
            ]
            self.sheet.bars.pop()
        return self.sheet

    def _open(self, tokens: list[str]) -> None:
        check_limit(len(tokens), _MAX_SPINES, "spines")
        self._spines = [_Spine(token) for token in tokens]
        # Spines run from the lowest staff up, and tracks from the highest down.
        for part, spine in enumerate(s for s in reversed(self._spines) if s.kind == "**kern"):
            spine.part, spine.busy_until_q = part, self._at_q
            self.sheet.parts += [Part(f"Staff {part + 1}")] * (part >= len(self.sheet.parts))

    def _interpret(self, tokens: list[str]) -> None:
        spines: list[_Spine] = []
        for index, spine in enumerate(self._spines):
            token = tokens[index] if index < len(tokens) else "*"
            follows_like = index > 0 and tokens[index - 1 : index] == [token]
            if token == "*^":
                spines += [spine, replace(spine)]
            elif token == "*+":
                spines += [spine, _Spine("", spine.part)]
            elif token == "*v" and follows_like and spines:
                spines[-1].busy_until_q = max(spines[-1].busy_until_q, spine.busy_until_q)
            elif token == "*x" and follows_like and spines:
                spines.insert(-1, spine)
            elif token != "*-":
                spine.kind = token if token.startswith("**") else spine.kind
                spines.append(spine)
                self._tandem(token, spine)
        check_limit(len(spines), _MAX_SPINES, "spines")
        self._spines = spines

    def _tandem(self, token: str, spine: _Spine) -> None:
        bar = self._bar
        if token.startswith("*MM"):
            bar.marks.append(Mark(self._at_q, "bpm", number(token[3:].partition("-")[0])))
        elif meter := re.fullmatch(r"\*M([\d+]+)/(\d+)", token):
            bar.meter = meter_of(meter[1], meter[2])
        elif token.startswith("*k["):
            bar.key = (
                max(min(token.count("#") - token.count("-"), 7), -7),
                bool(bar.key and bar.key[1]),
            )
        elif re.fullmatch(r"\*[a-g][#-]?:", token) and bar.key:
            bar.key = bar.key[0], True
        elif token in ("*ped", "*Xped"):
            bar.marks.append(Mark(self._at_q, "pedal", token == "*ped"))
        elif token.startswith('*I"') and spine.kind == "**kern" and self.sheet.parts:
            self.sheet.parts[spine.part] = Part(token[3:])
        elif label := re.fullmatch(r"\*>(?![^\[]*\[)(\D*)(\d?).*", token):
            # By custom, sections A1 and A2 are the endings of section A.
            self._endings = bar.endings = frozenset(
                {int(label[2])} if label[1] and label[2] else ()
            )

    def _barline(self, token: str) -> None:
        self._close_bar()
        if self._bar.length_q:
            self._bar = self.sheet.bar(len(self.sheet.bars))
            self._bar.endings, self._at_q = self._endings, 0.0
            for spine in self._spines:
                spine.busy_until_q = 0.0
        if re.search(r":[|!]", token) and len(self.sheet.bars) > 1:
            self.sheet.bars[-2].plays = 2
        self._bar.opens_repeat |= bool(re.search(r"[|!]:", token))

    def _close_bar(self) -> None:
        self._bar.length_q = max([self._at_q, *(spine.busy_until_q for spine in self._spines)])

    def _data(self, tokens: list[str]) -> None:
        self._n_graces += 1
        has_moved = False
        for spine, token in zip(self._spines, tokens, strict=False):
            if spine.kind == "**dynam":
                for word in token.split():
                    self._bar.marks += dynamic_marks(
                        re.sub("[^mpfszr]", "", word), self._at_q, None
                    )
                    self._bar.marks += [
                        Mark(self._at_q, "hairpin", _HAIRPINS[c])
                        for c in word[:2]
                        if c in _HAIRPINS
                    ]
            elif spine.kind == "**kern" and token != ".":
                lengths_q: list[float] = []
                for word in token.split():
                    lengths_q.append(self._note(word, spine, lengths_q[0] if lengths_q else 0.0))
                if lengths_q and lengths_q[0]:
                    spine.busy_until_q, has_moved = self._at_q + lengths_q[0], True
        if has_moved:  # the next line starts when the first sounding thing ends
            ends_q = [s.busy_until_q for s in self._spines if s.busy_until_q > self._at_q + 1e-6]
            self._at_q = min(ends_q, default=self._at_q)

    def _note(self, word: str, spine: _Spine, chord_length_q: float) -> float:
        is_grace, length_q = "q" in word.lower(), chord_length_q
        if duration := _DURATION.search(word):
            value = int(duration[1]) / max(int(duration[2] or 1), 1) or 0.5 ** min(
                len(duration[1]), 3
            )
            length_q = dotted(4 / value, word.count("."))
        length_q *= not is_grace
        pitch = _PITCH.search(word)
        if "r" in word or not pitch:
            self._bar.marks += [Mark(self._at_q, "fermata", length_q)] * (";" in word)
            return length_q
        octave = 3 + len(pitch[1]) if pitch[2].islower() else 4 - len(pitch[1])
        height = 12 * (octave + 1) + STEPS[pitch[2].lower()] + word.count("#") - word.count("-")
        note = WrittenNote(
            self._at_q, length_q, height, spine.part, grace=self._n_graces * is_grace
        )
        note.signs = {sign for text, sign in _SIGNS.items() if text in word}
        note.tie_start, note.tie_stop = "[" in word or "_" in word, "]" in word or "_" in word
        self.sheet.add(self._bar, note)
        return length_q


def read_kern(text: str) -> Sheet:
    reader = _Reader()
    for line in text.split("\n"):
        reader.read(line)
    return reader.finish()
