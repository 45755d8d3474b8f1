"""What the words in a score ask for."""

import re
import unicodedata
from dataclasses import replace
from functools import lru_cache

from scoreperf.music.notation import _vocabulary as vocabulary
from scoreperf.music.notation._glyphs import metronome_marks, spelled_out
from scoreperf.music.notation._passes import by_pass, octave_marks, repeat_count
from scoreperf.music.notation._sheet import SAME_PLACE_Q, Bar, Mark, Sheet, unplayed

LEVELS = {
    "pppp": 12, "ppp": 20, "pp": 33, "p": 49, "mp": 64, "mf": 80, "f": 96, "ff": 112, "fff": 124,
    "ffff": 127,
}  # fmt: skip
_SPELLED_DYNAMICS = {
    "pianissimo": "pp", "piano": "p", "mezzopiano": "mp", "mezzoforte": "mf", "forte": "f",
    "fortissimo": "ff", "sforzando": "sf", "sforzato": "sf", "rinforzando": "rf", "rinforz": "rf",
    "rinf": "rf", "rinfz": "rf", "pf": "mf", "n": "pppp",
}  # fmt: skip
_SUDDEN = re.compile(r"(?:s?f+z+|sf+|rfz?|m?f+(?=p))(p*)")
_BEFORE_A_DYNAMIC = {
    "sempre", "subito", "sub", "ma", "e", "poco", "molto", "piu", "toujours", "immer", "always",
}  # fmt: skip
_BEFORE_A_GOAL = {"al", "a", "au", "to", "zum", "bis", "sino"}
_SHORTHANDS = {
    "*": "Ped. up", "//": "caesura", "%": "segno", "§": "segno", "Meno": "meno mosso",
    "Poco meno": "poco meno mosso", "∏": "ppp", "π": "pp", "ƒ": "ff",
}  # fmt: skip
_FOOTNOTE = re.compile(r"\(?(\*+|\d)\)")
# A bare letter is more often a rehearsal mark.
_CHORD_SYMBOL = re.compile(
    r"[A-G][#b♯♭]? ?(?=[m+°øΔ/679]|dim|aug|sus|add|1[13])(maj|min|m|dim|aug|[+°øΔ])?"
    r"(\(?(maj|sus|add|[#b♯♭])?([245679]|1[13])\)?|sus){0,4}(/[A-G][#b♯♭]?)?"
)
_JUMPS = ("segno", "coda", "to-coda", "fine", "da-capo", "dal-segno", "al-fine", "al-coda")
_LINES = ("hairpin", "tempo-ramp", "no-pedal", "octave", "simile")
# Cut short, it is an English word too; so it needs its full stop, and no English word before it.
_STRINGENDO = re.compile(r"(^|[(.,] ?|\b(?:ed?|[Pp]oco|[Mm]olto|[Ss]empre|[Pp]iù) )[Ss]tring\.")
_LONGEST_TEXT = 200
_LONGEST_DIRECTION_WORDS = 6
_LONGEST_HEADING_WORDS = 16
_PLAIN_PACE = 100.0
_SLIGHT = 0.5  # the power of a change of tempo
_GREAT = 1.6
_GRADUAL_STEP_Q = 16.0
_DRY_Q = 8.0
_MOST_SYLLABLES = 5
_MOST_MARKS_SEARCHED = 256


def _whole(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_PHRASES = [(_whole(phrase.pattern), phrase) for phrase in vocabulary.PHRASES]
_NEGATED = re.compile(rf"\b{vocabulary.NEGATION} $")
_GRADUAL = _whole(vocabulary.GRADUAL)
_UNFOLLOWED = _whole(vocabulary.UNFOLLOWED)
_SLIGHTLY = _whole(vocabulary.SLIGHTLY)
_GREATLY = _whole(vocabulary.GREATLY)
_TOUCH = _whole(vocabulary.TOUCH)
_SPREAD = _whole("|".join(" ?".join(word) for word in vocabulary.SPREAD))
_KNOWN_CHARACTER = re.compile(rf"\b(?:{'|'.join(vocabulary.CHARACTER_STEMS.split())})")
_KNOWN = re.compile(
    "|".join(
        [f"{stem}.*" for stem in vocabulary.CHARACTER_STEMS.split()]
        + [*(vocabulary.HEADINGS + vocabulary.SMALL_WORDS).split(), *vocabulary.PACES]
        + [*vocabulary.HINTS, vocabulary.SLIGHTLY, vocabulary.GREATLY, r"[ivx]+|.{1,2}"]
    )
)
# A number, an initial, a quotation, a full name or a heading in capitals.
_CREDIT = re.compile(
    r"\d|\b[A-Z]\. ?[A-Z]|[\"«“„©]|^([A-Z][a-zé]+,? (v[ao]n |de )?)+[A-Z][a-zé]+\.?$|^[A-Z .]+$"
)


def dynamic_marks(name: str) -> list[Mark]:
    """For a sign such as mf, sfz or fp."""
    name = _SPELLED_DYNAMICS.get(name, name)
    if sudden := _SUDDEN.fullmatch(name):
        after = dynamic_marks(sudden[1])
        struck = name.rstrip("p") if name.rstrip("p") in LEVELS else "ff"
        return [Mark(0.0, "sudden", LEVELS[struck]), *after]
    if re.fullmatch(r"p+|f+|m[pf]", name):
        return [Mark(0.0, "level", LEVELS[name[:4]])]
    return []


def pace_of(text: str) -> tuple[float, bool] | None:
    """The beats a minute that words ask for, and whether they only hint at them."""
    paces = [mark for mark in _meaning(text) if mark.kind in ("tempo-word", "tempo-hint")]
    return (paces[0].value, paces[0].kind == "tempo-hint") if paces else None


def interpret(sheet: Sheet) -> None:
    """Put what each text asks for beside it, or else a mark that it was not understood."""
    texts = [(bar, mark) for bar in sheet.bars for mark in bar.marks if mark.kind == "words"]
    for _, mark in texts:
        mark.text = spelled_out(mark.text[: 10 * _LONGEST_TEXT])[:_LONGEST_TEXT]
    _join_syllables([mark for _, mark in texts])
    sheet.titles = list(dict.fromkeys(filter(None, (spelled_out(t[:2000]) for t in sheet.titles))))
    titles = {_plain(title) for title in sheet.titles}
    stated = {id(bar): _stated(bar) for bar in sheet.bars}
    for bar, words in texts:
        for mark in _meaning_by_pass(words, bar):
            is_title = mark.kind == "unread" and _plain(words.text) in titles
            kind = "bpm" if mark.kind in ("beats-a-minute", "modulation") else mark.kind
            if not is_title and (kind, round(words.at_q / SAME_PLACE_Q)) not in stated[id(bar)]:
                place = {name: getattr(words, name) for name in ("at_q", "part", "staff")}
                until = words.until if mark.kind in _LINES else None
                times = words.times or mark.times
                bar.marks.append(replace(mark, until=until, times=times, **place))


def _meaning_by_pass(words: Mark, bar: Bar) -> list[Mark]:
    """What a text asks for, with the passes that it names."""
    text = words.text
    if (count := repeat_count(text)) > 1:  # "1x" is the first time
        return [Mark(0.0, "repeat-count", count, text=text)]
    directions = by_pass(text)
    if not any(times for _, times in directions):
        return list(_meaning(text))
    marks = []
    for direction, times in directions:
        if len(bar.endings) == 1:  # the bracket has chosen the pass already
            times = frozenset()
        if not direction and _limit_signs_beside(words, bar, times):
            continue
        meaning = (times and octave_marks(direction)) or _meaning(direction)
        if times and not (meaning or _KNOWN_CHARACTER.search(_plain(direction))):
            meaning = [Mark(0.0, "unread")]
        for mark in meaning:
            quoted = text if mark.kind in ("unread", "octave") else mark.text
            passes = frozenset() if mark.kind in _JUMPS else times
            marks.append(replace(mark, text=quoted, times=passes))
    return marks


def _limit_signs_beside(words: Mark, bar: Bar, times: frozenset[int]) -> bool:
    """Passes that are named alone are for the dynamic or the ramp at their place, if any."""
    beside = [
        mark
        for mark in bar.marks[:_MOST_MARKS_SEARCHED]
        if mark.kind in ("level", "sudden", "hairpin", "tempo-ramp") and not mark.times
        if (mark.at_q, mark.part, mark.staff) == (words.at_q, words.part, words.staff)
    ]
    for mark in beside[-1:]:
        mark.times = times
    return bool(beside)


def _stated(bar: Bar) -> set[tuple[str, int]]:
    """What the file spells out for playback, so that its words need not be guessed at."""
    kinds = ("bpm", "swing", "pedal", "una-corda", "sostenuto")
    return {(m.kind, round(m.at_q / SAME_PLACE_Q)) for m in bar.marks if m.kind in kinds}


def _join_syllables(texts: list[Mark]) -> None:
    """The first of "cre", "scen" and "do" becomes the word, and the others go."""
    syllables = [_plain(mark.text).replace(" ", "") for mark in texts]
    for index, first in enumerate(syllables):
        if not any(first and w != first and w.startswith(first) for w in vocabulary.SPREAD):
            continue
        joined = first
        used = list[int]()
        for later in range(index + 1, min(index + 1 + _MOST_SYLLABLES, len(texts))):
            longer = joined + syllables[later]
            if any(word.startswith(longer) for word in vocabulary.SPREAD):
                joined = longer
                used = [*used, later]
        words = [word for word in vocabulary.SPREAD if word.startswith(joined)]
        if joined != first and len(words) == 1:
            texts[index].text = re.sub(r"(una|tre|tutte|le)(?=cord|lec)", r"\1 ", words[0])
            for later in used:
                texts[later].text = syllables[later] = ""


def _unaccented(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(c for c in decomposed if not unicodedata.combining(c)).casefold()


def _plain(text: str) -> str:
    return " ".join(re.findall(r"[a-z0-9]+", _unaccented(text)))


@lru_cache(maxsize=4096)
def _meaning(text: str) -> tuple[Mark, ...]:
    if text in _SHORTHANDS:
        return _meaning(_SHORTHANDS[text])
    if _FOOTNOTE.match(text):
        return ()
    if _CHORD_SYMBOL.fullmatch(text):
        return (unplayed("chord symbols"),)
    if len(_plain(text).split()) > _LONGEST_HEADING_WORDS:  # a remark, which may name anything
        return tuple(mark for mark in _phrase_marks(_plain(text), text)[0] if "-pedal" in mark.kind)
    marks, rest = metronome_marks(_unaccented(_STRINGENDO.sub(r"\1stringendo", text)))
    plain = _SPREAD.sub(_closed_up, _plain(rest))
    found, rest, is_known = _phrase_marks(plain, text)
    marks += found + _dynamics_in(text, rest)
    if not {mark.kind for mark in marks} & {"tempo-primo", "a-tempo", "da-capo", "dal-segno"}:
        marks += _pace_marks(rest.split(), text, may_hint=not is_known)
    if _looks_unread(text, rest, is_known or bool(marks)):
        marks.append(Mark(0.0, "unread", text=text))
    if _TOUCH.search(rest):
        marks.append(Mark(0.0, "touch"))
    return tuple(marks)


def _closed_up(found: re.Match[str]) -> str:
    return found[0] if "cord" in found[0] else found[0].replace(" ", "")


def _phrase_marks(plain: str, text: str) -> tuple[list[Mark], str, bool]:
    """The marks, the words left over, and whether any phrase was found."""
    marks = []
    rest = plain
    is_gradual = bool(_GRADUAL.search(plain))
    degree = _GRADUAL.sub("", plain)
    power = _SLIGHT if _SLIGHTLY.search(degree) else _GREAT if _GREATLY.search(degree) else 1.0
    for pattern, phrase in _PHRASES:
        if not (found := pattern.search(rest)):
            continue
        before = rest[: found.start()]
        after = rest[found.end() :]
        is_negated = _NEGATED.search(before) or after.split()[:1] in (["pas"], ["nicht"])
        rest = f"{before}_{after}"
        for kind, value in (phrase.negated if is_negated else phrase.marks).items():
            mark = Mark(0.0, kind, value, is_gradual=is_gradual)
            if kind in ("tempo-ramp", "tempo-step"):
                mark.value = value**power
                mark.text = text
                mark.length_q = _GRADUAL_STEP_Q * (is_gradual and kind == "tempo-step")
            elif kind in ("simile", "pedal-simile", "tempo-number"):
                mark.text = text
            elif kind == "swing":
                mark.length_q = 0.5 if re.search(r"16|sixteenth", plain) else 1.0
            elif kind in ("hairpin", "no-pedal", "with-pedal", "strict-tempo"):
                mark.text = text
                mark.length_q = _DRY_Q * (kind == "no-pedal" and value)
            marks.append(mark)
    return marks, rest, rest != plain


def _dynamics_in(text: str, rest: str) -> list[Mark]:
    """A dynamic leads its text or follows a word like "sempre"; "F." and "Piano" are names."""
    rest, text = (re.sub(r"\b[Mm]ezzo[ -](?=piano|forte)", "mezzo", t) for t in (rest, text))
    words = rest.split()
    for before, word in zip(["sempre", *words], words, strict=False):
        is_lower_case = re.search(rf"\b{word}\b(?!\. ?\w)" if len(word) == 1 else word, text)
        may_be_one = (is_lower_case or word.endswith("issimo")) and word != "n"
        is_in_place = before in _BEFORE_A_DYNAMIC or (
            len(word) in (2, 3) and before not in _BEFORE_A_GOAL
        )
        is_page = re.search(rf"\b{word}\. ?\d", text)
        if may_be_one and is_in_place and not is_page and (marks := dynamic_marks(word)):
            return marks
    return []


def _pace_marks(words: list[str], text: str, may_hint: bool) -> list[Mark]:
    """Qualifiers draw a word's pace towards a plain one, or push it away."""
    paces = []
    hints = []
    for index, word in enumerate(words[: _LONGEST_DIRECTION_WORDS + 2]):
        stem = re.sub(r"(?<=[gmhltd])(e[mnrs]?|e?sten)$", "", word)  # a German adjective's
        before = " ".join(words[:index]) + " "
        after = " ".join(words[index + 1 :])
        if word == "fast" and re.match(r"(zu|so|wie|ohne|nicht|immer|ganz)\b", after):
            continue  # German for "almost"
        if negation := _NEGATED.search(before):
            power = 0.3 if re.search(r"tro|tanto|zu|so|too", negation[0]) else -0.15
        elif re.match(
            r"((ma|mais|aber|doch|but) )?(non|pas|nicht|not) (tro|tanto|molto|zu|too)", after
        ):
            power = 0.7
        else:
            near = " ".join(words[max(index - 1, 0) : index + 2])
            power = 1.2 if _GREATLY.search(near) else 0.75 if _SLIGHTLY.search(near) else 1.0
        if pace := vocabulary.PACES.get(word) or vocabulary.PACES.get(stem):
            if index < 4 or negation:  # later on, it is more likely part of a sentence
                paces.append(_PLAIN_PACE * (pace / _PLAIN_PACE) ** power)
        elif may_hint and word in vocabulary.HINTS:
            hints.append(_PLAIN_PACE * (vocabulary.HINTS[word] / _PLAIN_PACE) ** power)
    if paces:
        return [Mark(0.0, "tempo-word", sum(paces) / len(paces), text=text)]
    return [Mark(0.0, "tempo-hint", pace, text=text) for pace in hints[:1]]


def _looks_unread(text: str, rest: str, is_known: bool) -> bool:
    """Whether it looks like a direction; credits, fingerings and sentences do not."""
    words = rest.split()
    if len(words) > _LONGEST_DIRECTION_WORDS:
        return False
    if (is_unfollowed := bool(_UNFOLLOWED.search(rest))) or is_known:
        return is_unfollowed
    if re.search(r"[=≈] ?[\d\[]", text):
        return True
    unknown = [word for word in words if not _KNOWN.fullmatch(word)]
    is_foreign = not words and sum(c.isalpha() for c in text) > 1
    return bool(unknown or is_foreign) and not _CREDIT.search(text)
