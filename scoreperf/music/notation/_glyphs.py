"""Music glyphs in text, and the metronome marks that are typed with them."""

import html
import re
import unicodedata

from scoreperf.music.notation._sheet import TRIPLET_SWING, Mark, dotted, number

_VALUES = {"whole": 4.0, "half": 2.0, "quarter": 1.0, "eighth": 0.5, "16th": 0.25, "32nd": 0.125}
_SMUFL_DYNAMICS = (
    "p m f r s z n pppppp ppppp pppp ppp pp mp mf pf ff fff ffff fffff ffffff fp fz sf sfp sfpp "
    "sfz sfzp sffz rf rfz"
)
# From Unicode, in decomposed form and longest first, and from SMuFL's private range.
_GLYPHS = {
    "\U0001d158\U0001d165\U0001d16e": " [eighth]",
    "\U0001d158\U0001d165\U0001d16f": " [16th]",
    "\U0001d158\U0001d165": " [quarter]",
    "\U0001d157\U0001d165": " [half]",
    "\U0001d15d": " [whole]",
    "♩": " [quarter]",
    "♪": " [eighth]",
    "♫": " [eighth] [eighth]",
    **{
        chr(first + offset): f" [{list(_VALUES)[(offset + 1) // 2]}]"  # stem up, then stem down
        for first in (0xE1D2, 0xECA2)
        for offset in range(11)
    },
    **dict.fromkeys("\U0001d16d\ue1e7\uecb7·", "."),
    **dict.fromkeys("\U0001d10b\ue047", " segno "),
    **dict.fromkeys("\U0001d10c\ue048\ue049⊕", " coda "),
    **dict.fromkeys("\U0001d109\ue045", " D.S. "),
    **dict.fromkeys("\U0001d10a\ue046", " D.C. "),
    **dict.fromkeys("\U0001d1ae\ue650", " Ped. "),
    **dict.fromkeys("\U0001d1af\ue655✱❋✻", "*"),
    **dict.fromkeys("\U0001d113\ue4d1", " caesura "),
    "\ue659": " Sost. Ped. ",
    **{chr(0xE520 + offset): f"\0{name}\0" for offset, name in enumerate(_SMUFL_DYNAMICS.split())},
    **{chr(0x1D18C + offset): f"\0{letter}\0" for offset, letter in enumerate("rszpmf")},
}
_GLYPH = re.compile("|".join(_GLYPHS))
# Fonts from before SMuFL put their signs on the keys of Sonata, the first of them. These are
# their codes; a file gives them as Mac OS Roman, as Windows-1252, or from U+F000.
_MUSIC_FONT = re.compile(
    r"(maestro|petrucci|sonata|opus|engraver|jazz|broadway ?copyist|helsinki|reprise|inkpen2?"
    r"|november|golden ?age|tamburo|kousaku|chaconne|sebastian|ash ?music|music|engraved)"
    r"( ?(std|wide|font ?set))?['\"]?\s*(,|$)",
    re.IGNORECASE,
)
_KEYED_DYNAMICS = {
    0xAF: "pppp", 0xB8: "ppp", 0xB9: "pp", 0x70: "p", 0x50: "mp", 0x46: "mf", 0x66: "f",
    0xC4: "ff", 0xEC: "fff", 0xEB: "ffff", 0xEA: "fp", 0x53: "sf", 0x5A: "fz", 0xA7: "sfz",
    0x8D: "sffz", 0x82: "sfp", 0xB6: "sfpp", 0xBD: "m", 0x73: "s", 0x7A: "z",
}  # fmt: skip
_KEYED_SIGNS = {
    0xA1: " Ped. ", 0x25: " segno ", 0xDE: " coda ", 0x55: " fermata ", 0x75: " fermata ",
    0xC3: " 8va ", 0xD7: " 8vb ", 0xD9: " tr ",
    **{code: f"\0{name}\0" for code, name in _KEYED_DYNAMICS.items()},
}  # fmt: skip
_SYMBOL_RANGE = 0xF000
_KEYED = {
    **{chr(_SYMBOL_RANGE + code): chr(code) for code in range(0x20, 0x7F)},
    **{
        key: sign
        for code, sign in _KEYED_SIGNS.items()
        for key in (chr(code), bytes([code]).decode("mac-roman"), chr(_SYMBOL_RANGE + code))
    },
}
_NAMED = {
    "keyboardPedalPed": " Ped. ", "keyboardPedalUp": "*",
    "keyboardPedalSost": " Sost. Ped. ", "dalSegno": " D.S. ", "daCapo": " D.C. ",
    "segno": " segno ", "coda": " coda ", "codaSquare": " coda ", "caesura": " caesura ",
    "space": " ",
}  # fmt: skip
# The letters are the keys that type these notes in older music fonts.
_NOTE_NAMES = {
    "whole": "w|semibreve|ronde|ganze",
    "half": "h|minim|minima|blanche|halbe",
    "quarter": "q|crotchet|semiminima|noire|viertel",
    "eighth": "e|8th|quaver|croma|croche|achtel",
    "16th": "x|sixteenth|semiquaver|semicroma|sechzehntel",
    "32nd": "demisemiquaver",
}
_NOTE = (
    rf"(dotted )?\[?\b({'|'.join(f'{value}|{names}' for value, names in _NOTE_NAMES.items())})\b"
    r"(?: note)?\]? ?(\.{1,2}|-dot\]?|pointee|puntata)?"
)
_COUNT = r"(\d{1,4}(?:[.,]\d+)?)"
_METRONOME = re.compile(rf"{_NOTE} ?[=≈~][^\d\[]{{0,10}}{_COUNT}")
_MODULATION = re.compile(rf"{_NOTE} ?= ?{_NOTE}")
_SWING = re.compile(r"\[(eighth|16th)\] \[\1\] ?= ?\W{0,3}3?\W{0,3}\[(quarter|eighth)\].{0,5}\[")
_BARE = re.compile(
    rf"(?:\b(?:m\.? ?m\b\.?[ =]*|(?:tempo|bpm) ?= ?)|(?<![\w\].] )(?<![\w\].])= ?){_COUNT}"
    rf"|{_COUNT} ?bpm\b"
)
_LOOKS_BACK = re.compile(r"preced|previous|vorher|prima")


def from_music_font(text: str, font: str) -> str:
    """With names for the signs that it shows in that font, if it is an older music font."""
    if not _MUSIC_FONT.match(font.strip(" '\"")):
        return text
    return re.sub(r"[^ \t\n]+", lambda found: _signs_of(found[0]), text)


def _signs_of(keys: str) -> str:
    # Programs name their music font on all dynamics, also on those that are plain words.
    if re.search(r"[aceilortu][a-z]|[a-z][aeiou]|^[a-zé]\.|^[aeà]$", keys):
        return keys
    named = "".join(_KEYED.get(key, key) for key in keys)
    return named if named.isascii() else f"{named} glyph"


def spelled_out(text: str) -> str:
    """On one line, without markup, and with words in place of glyphs."""
    text = re.sub(r"<sym>(\w*)</sym>", lambda found: _named(found[1]), html.unescape(text))
    text = unicodedata.normalize("NFD", re.sub(r"</?[a-z][^<>]*>", "", text))
    text = _GLYPH.sub(lambda found: _GLYPHS[found[0]], text)
    # Nulls enclose the letters of dynamics, which join each other and no other word.
    text = text.replace("\0\0", "").replace("\0", " ")
    return " ".join(unicodedata.normalize("NFC", text).split())


def _named(name: str) -> str:
    if name.lower().endswith("augmentationdot"):
        return "."
    if value := re.search(r"note(whole|half|quarter|8th|16th|32nd)", name.lower()):
        return f" [{value[1].replace('8th', 'eighth')}]"
    if dynamic := re.fullmatch(r"dynamic([PMF]+|Piano|Mezzo|Forte|Rinforzando|Sforzando|Z)", name):
        return f"\0{re.sub('[a-z]', '', dynamic[1]).lower()}\0"
    return _NAMED.get(name, f" {name} ")


def metronome_marks(text: str) -> tuple[list[Mark], str]:
    """From lower-case text that is spelled out; also returns the rest of the text."""
    if found := _SWING.search(text):
        mark = Mark(0.0, "swing", TRIPLET_SWING, length_q=2 * _VALUES[found[1]])
    elif found := _METRONOME.search(text):
        mark = Mark(0.0, "bpm", _length_q(*found.groups()[:3]) * number(found[4]))
    elif found := _MODULATION.search(text):
        # The old value stands first, unless the words say that the second is the old one.
        factor = _length_q(*found.groups()[3:]) / _length_q(*found.groups()[:3])
        is_reversed = _LOOKS_BACK.search(text, found.end())
        return [Mark(0.0, "modulation", 1 / factor if is_reversed else factor)], ""
    elif found := _BARE.search(text):
        mark = Mark(0.0, "beats-a-minute", number(found[1] or found[2]))
    else:
        return [], text
    return [mark], f"{text[: found.start()]} {text[found.end() :]}"


def _length_q(is_dotted: str | None, name: str, dots: str | None) -> float:
    value = next(v for v, names in _NOTE_NAMES.items() if name in (v, *names.split("|")))
    return dotted(_VALUES[value], 2 if dots == ".." else bool(is_dotted or dots))
