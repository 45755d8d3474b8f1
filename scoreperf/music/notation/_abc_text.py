"""An ABC tune, cut down to what verovio reads rightly, with the rest noted beside it.

verovio takes one voice only, and silently misreads endings, `::`, most tuplets, the lengths and
ties of chords, lengths such as 5, key changes and dotted beats in a tempo.
"""

import re
from dataclasses import dataclass, field
from fractions import Fraction

from scoreperf.music._limits import MAX_ABC_CHARACTERS, MAX_ABC_EVENTS, MAX_ABC_VOICES, check_limit

_FIELD = re.compile(r"([A-Za-z+]):(?![|:])\s*(.*)")
_LENGTH = r"\d{0,3}/{0,4}\d{0,3}"
_NOTE = re.compile(rf"((?:\^\^?|__?|=)?[A-Ga-g](?:,{{0,4}}|'{{0,4}}))(?![,'])({_LENGTH})(-?)")
_TOKEN = re.compile(
    r"\[(?P<field>[A-Za-z]:[^\]\[]*)\]"
    r'|"(?P<quoted>[^"]*)"'
    r"|[!+](?P<decoration>[^!+\s|]{1,30})[!+]"
    r"|\{(?P<graces>[^{}]*)\}"
    r"|\((?P<tuplet>[2-9](?::\d?){0,2})"
    r"|(?P<barline>:*\[?\|+\]?:*|::+)(?:\[?(?P<ending>\d[\d,-]*))?"
    r"|\[(?P<late_ending>\d[\d,-]*)"
    rf"|(?P<event>\[[^\]\[|]*\]|[\^_=]{{0,2}}[A-Ga-g][,']*|[zx])(?P<length>{_LENGTH})"
    r"|[ZX](?P<n_bars>\d{0,3})"
    r"|(?P<broken>>{1,3}|<{1,3})"
    r"|(?P<overlay>&)[^|:]*"
    r"|(?P<other>[-() .~HLMOPST])"
)
_SHORT_DECORATIONS = {
    ".": "staccato", "~": "roll", "H": "fermata", "L": "accent", "M": "lowermordent", "O": "coda",
    "P": "uppermordent", "S": "segno", "T": "trill",
}  # fmt: skip
_FOR_VEROVIO = {
    "staccato": ".", "roll": "~", "turn": "!turn!", "invertedturn": "!invertedturn!",
    "trill": "T", "lowermordent": "M", "mordent": "M", "uppermordent": "P", "pralltriller": "P",
    **dict.fromkeys(("accent", ">", "emphasis"), "!accent!"), "tenuto": "!tenuto!",
}  # fmt: skip
_IN_WORDS = {
    "<(": "cresc.", "crescendo(": "cresc.", ">(": "dim.", "diminuendo(": "dim.", "ped": "Ped.",
    "ped-up": "*", "dacoda": "To Coda", "dacapo": "D.C.", "invertedfermata": "fermata",
}  # fmt: skip
_MOST_AT_ONCE = 100  # notes of a chord, or grace notes and slurs before it
_TUPLET_TIMES = {2: 3, 3: 2, 4: 3, 6: 2, 8: 3}  # the others depend on the meter
_MODES = {"m": -3, "min": -3, "aeo": -3, "mix": -1, "dor": -2, "phr": -4, "lyd": 1, "loc": -5}
_KEY = re.compile(r"([A-G])([#b]?) *((?:maj|ion|min|aeo|mix|dor|phr|lyd|loc)[a-z]*|m\b)?", re.I)
_MOVES_PITCH = re.compile(r"(?:transpose|octave)=-?[1-9]\d*|[+-]8\b|(?<!\S)[\^_=]{1,2}[A-Ga-g]\b")


@dataclass
class Event:
    """A note, chord or rest, with lengths in whole notes.

    Attributes:
        lead, trail: ABC to stand before and after it.
        pitches: In ABC; none for a rest.
        ties: The indices of the pitches that are tied on.
        signs: Pairs of an MEI element's name and its text.
    """

    lead: str = ""
    trail: str = ""
    pitches: list[str] = field(default_factory=list)
    written: Fraction = Fraction(0)
    tuplet: Fraction = Fraction(1)
    ties: set[int] = field(default_factory=set)
    signs: list[tuple[str, str]] = field(default_factory=list)
    sharps: int | None = None
    bpm: float = 0.0


@dataclass
class Measure:
    events: list[Event] = field(default_factory=list)
    meter: str = ""
    left: str = ""
    right: str = "single"
    ending: str = ""
    closing_signs: list[tuple[str, str]] = field(default_factory=list)


class Voice:
    """Reads its music, a line at a time."""

    def __init__(self, unread: list[str]) -> None:
        self.measures = [Measure()]
        self.is_bass = False
        self.n_events = 0
        self._unread = unread
        self._next = Event()
        self._last = Event()
        self._unit: Fraction | None = None
        self._bar = Fraction(1)
        self._is_compound = False
        self._tuplet = Fraction(1)
        self._n_in_tuplet = 0
        self._broken = Fraction(1)
        self._n_slurs = 0

    def set(self, name: str, value: str) -> None:
        """Follow a field."""
        ratio = re.search(r"([\d+]{1,20})\)?/([1-9]\d{0,2})", value)
        if name == "L" and ratio and _sum(ratio[1]):
            self._unit = Fraction(_sum(ratio[1]), int(ratio[2]))
        elif name == "M":
            self._set_meter(value)
        elif name == "Q":
            self._set_tempo(value)
        elif name in "KV":
            self.is_bass |= "bass" in value.lower()
            self._unread += _MOVES_PITCH.findall(value)
            if name == "K":
                self._unit = self._unit_length
                self._set_key(value)

    @property
    def _unit_length(self) -> Fraction:
        return self._unit or Fraction(1, 16 if self._bar < Fraction(3, 4) else 8)

    def _set_meter(self, value: str) -> None:
        value = {"C": "4/4", "C|": "2/2"}.get(value.strip(), value)
        if (ratio := re.search(r"([\d+]{1,20})\)?/([1-9]\d?)", value)) and 0 < _sum(ratio[1]) < 256:
            count = _sum(ratio[1])
            self._bar = Fraction(count, int(ratio[2]))
            self._is_compound = count in (6, 9, 12)
            self.measures[-1].meter = f"{count}/{ratio[2]}"

    def _set_tempo(self, value: str) -> None:
        self._next.signs += [("dir", words) for words in re.findall(r'"([^"]*)"', value)]
        beat, _, count = re.sub(r'"[^"]*"', "", value).rpartition("=")
        lengths = re.findall(r"(\d{1,3})/([1-9]\d{0,2})", beat)
        length = sum(Fraction(int(a), int(b)) for a, b in lengths) or Fraction(1, 4)
        if found := re.search(r"\d{1,4}", count):
            self._next.bpm = float(4 * length * int(found[0]))

    def _set_key(self, value: str) -> None:
        if key := _KEY.match(re.sub(r"^(bass|alto|clef=\S*)", "?", value)):
            sharps = "FCGDAEB".index(key[1].upper()) - 1 + {"#": 7, "b": -7}.get(key[2], 0)
            self._next.sharps = max(min(sharps + _MODES.get((key[3] or "")[:3].lower(), 0), 7), -7)
        elif value.startswith(("none", "HP", "Hp")):
            self._next.sharps = 0 if value.startswith("none") else 2

    def read(self, token: re.Match[str]) -> None:
        if token["event"]:
            self._event(token["event"], _length(token["length"]))
        elif token["barline"]:
            self._barline(token["barline"], token["ending"])
        elif token["late_ending"]:
            self.measures[-1].ending = token["late_ending"]
        elif token["n_bars"] is not None:
            for index in range(int(token["n_bars"] or 1)):
                if index:
                    self._barline("|", None)
                self._event("z", self._bar / self._unit_length)
        elif token["quoted"]:
            is_text = token["quoted"][0] in "^_<>@"
            self._next.signs.append(("dir" if is_text else "harm", token["quoted"][is_text:]))
        elif token["decoration"] or token["other"] in _SHORT_DECORATIONS:
            self._decorate(token["decoration"] or _SHORT_DECORATIONS[token["other"]])
        elif token["graces"] and (graces := _NOTE.findall(token["graces"])):
            self._next.lead = "{/" + "".join(f"{p}16" for p, _, _ in graces) + "}" + self._next.lead
        elif token["tuplet"]:
            count, times, n_notes = (int(n or 0) for n in f"{token['tuplet']}::".split(":")[:3])
            times = times or _TUPLET_TIMES.get(count, 3 if self._is_compound else 2)
            self._tuplet = Fraction(times, count)
            self._n_in_tuplet = n_notes or count
        elif token["broken"]:
            short = Fraction(1, 2 ** len(token["broken"]))
            first = 2 - short if ">" in token["broken"] else short
            if self._broken == 1:  # one sign between two notes
                self._last.written = self._last.written * first
                self._broken = 2 - first
        elif token["overlay"]:
            self._unread.append("&")
        elif token["other"]:
            self._other(token["other"])

    def _other(self, sign: str) -> None:
        if sign == "-":
            self._last.ties = set(range(len(self._last.pitches)))
        elif sign == "(":
            self._next.lead = self._next.lead + sign
            self._n_slurs = self._n_slurs + 1
        elif sign == " ":
            self._last.trail += sign
        elif self._n_slurs and "(" not in self._next.lead:
            self._last.trail = sign + self._last.trail
            self._n_slurs = self._n_slurs - 1

    def _decorate(self, name: str) -> None:
        if name in _FOR_VEROVIO:
            self._next.lead += _FOR_VEROVIO[name]
        elif not name.endswith((")", "bow")):
            words = _IN_WORDS.get(name, re.sub(r"al(?=fine|coda)", " al ", name))
            element = {"fermata": "fermata", "arpeggio": "arpeg"}.get(words, "dir")
            self._next.signs.append((element, words if element == "dir" else ""))

    def _event(self, text: str, length: Fraction) -> None:
        notes = _NOTE.findall(re.sub(r'![^!]*!|"[^"]*"', "", text))
        length *= _length(notes[0][1]) if notes else 1
        if not length or not (notes or text in "zx"):
            return
        event = self._next
        self._next = Event()
        check_limit(max(len(notes), len(event.lead) / 4), _MOST_AT_ONCE, "signs at one place")
        event.pitches = [pitch for pitch, _, _ in notes]
        event.ties = {index for index, (_, _, tie) in enumerate(notes) if tie}
        event.written = length * self._unit_length * self._broken
        self._broken = Fraction(1)
        if self._n_in_tuplet:
            event.tuplet = self._tuplet
            self._n_in_tuplet = self._n_in_tuplet - 1
        self.measures[-1].events.append(event)
        self._last = event
        self.n_events += 1
        check_limit(self.n_events, MAX_ABC_EVENTS, "notes and rests in ABC")

    def _barline(self, line: str, ending: str | None) -> None:
        is_plain = line == "|"
        if self.measures[-1].events:
            closed = self.measures[-1]
            jumps = [sign for sign in self._next.signs if sign[0] == "dir" and sign[1] != "segno"]
            closed.closing_signs = jumps
            self._next.signs = [sign for sign in self._next.signs if sign not in jumps]
            self.measures.append(Measure(ending=closed.ending))
        if not is_plain:
            self.measures[-1].ending = ""
        if len(self.measures) > 1 and not is_plain:
            before = self.measures[-2]
            if line.startswith(":"):
                before.right = "rptend"
            elif not line.endswith(":") and before.right != "rptend":
                before.right = "end" if line.endswith("]") else "dbl"
        if line.endswith(":"):
            self.measures[-1].left = "rptstart"
        self.measures[-1].ending = ending or self.measures[-1].ending


@dataclass
class Tune:
    voices: list[Voice]
    title: str
    composer: str
    problems: list[str]


def split_tune(text: str) -> Tune:
    """The first tune of a file."""
    _, *tunes = re.split(r"^ *X: *\d*.*$", text, flags=re.MULTILINE)
    first = tunes[0] if tunes else text
    check_limit(len(first), MAX_ABC_CHARACTERS, "characters in an ABC tune")
    header: list[tuple[str, str]] = []
    voices: dict[str, Voice] = {}
    unread: list[str] = []
    current: Voice | None = None

    def voice(about: str) -> Voice:
        name = (about.split() or [""])[0]
        if name not in voices:
            check_limit(len(voices) + 1, MAX_ABC_VOICES, "voices in ABC")
            voices[name] = Voice(unread)
            # The meter goes first, since the unit length follows from it.
            for setting in sorted(header, key=lambda setting: setting[0] != "M"):
                if setting[0] != "V":
                    voices[name].set(*setting)
        voices[name].set("V", about)
        return voices[name]

    def follow(name: str, value: str, target: Voice) -> Voice:
        if name == "V":
            return voice(value)
        if list(voices) == [""] and not target.n_events:  # still for all the voices to come
            header.append((name, value))
        target.set(name, value)
        return target

    for line in _lines(first):
        found = _FIELD.fullmatch(line)
        if current is None and found:
            header.append((found[1], found[2]))
            if found[1] == "K":
                declared = [voice(value) for name, value in header if name == "V"]
                current = declared[0] if declared else voice("")
        elif current and found:
            current = follow(found[1], found[2], current)
        elif current:
            for token in _TOKEN.finditer(line):
                if token["field"]:
                    current = follow(token["field"][0], token["field"][2:].strip(), current)
                else:
                    current.read(token)
    unread += [f"P:{value}" for name, value in header if name == "P" and len(value) > 1]
    quoted = ", ".join(f'"{text[:20]}"' for text in list(dict.fromkeys(unread))[:8])
    problems = [f"not understood: {quoted}"] * bool(unread)
    problems += [f"holds {len(tunes)} tunes, and only the first is played"] * (len(tunes) > 1)
    names = dict(reversed(header))
    sounding = [each for each in voices.values() if each.n_events]
    return Tune(sounding, names.get("T", ""), names.get("C", ""), problems)


def _lines(tune: str) -> list[str]:
    """Without comments. After an empty line only music counts, as prose would pass for notes."""
    kept: list[str] = []
    is_after_gap = False
    for raw in tune.split("\n"):
        line = re.sub(r"(?<!\\)%.*", "", raw).strip()
        is_after_gap |= bool(kept) and not raw.strip()
        if line and (not is_after_gap or "|" in line or _FIELD.fullmatch(line)):
            kept.append(line)
    return kept


def _sum(text: str) -> int:
    return sum(int(part or 0) for part in text.split("+"))


def _length(text: str) -> Fraction:
    """Of "3", "/", "//", "/4" or "3/2"."""
    count, slash, divisor = text.partition("/")
    n_slashes = text.count("/")
    divided_by = int(divisor.lstrip("/") or 0) or 2**n_slashes
    return Fraction(int(count or 1), divided_by if slash else 1)
