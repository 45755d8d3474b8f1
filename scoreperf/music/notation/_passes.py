"""Words about the passes through a repeat: "3x", "2nd time only", "repeat 8va"."""

import re
from dataclasses import replace

from scoreperf.music.notation._sheet import LAST_TIME, SAME_PLACE_Q, Bar, Mark, Place, WrittenNote

Times = frozenset[int]

_ORDINALS = {
    1: r"1st|first|I(?= volta)|primera|1\.?[ªa°]|1\.|1[èe]?re|prima|premi[èe]re|erste[sn]?",
    2: r"2nd|second|II(?= volta)|segunda|2\.?d?[ªa°]|2\.|2(?:[èe]?me|de|e)|seconda|seconde"
    r"|deuxi[èe]me|zweite[sn]?",
    3: r"3rd|third|3\.?[ªa°]|3\.|3(?:[èe]?me|e)|terza|troisi[èe]me|dritte[sn]?",
    4: r"4th|fourth|4\.?[ªa°]|4\.|4(?:[èe]?me|e)|quarta|quatri[èe]me|vierte[sn]?",
    LAST_TIME: r"last|final|ultima|derni[èe]re|letzte[sn]?",
}
_ORDINAL = "|".join(_ORDINALS.values())
_OCTAVE_WORDS = r"8 ?v[abe]|8a|8ᵛ[ᵃᵇ]|15 ?m[ab]|ottava|o[ck]tave"
_ONLY = r"(?:only|solo|soltanto|nur|seulement)"
_PASS = re.compile(
    rf"(?<![\w.])(?:{_ONLY} )?(?:(?:on|the|la|alla|à la|beim|das|zum) |l['’]){{0,2}}"
    rf"(?:(?:(?:{_ORDINAL}) ?(?:and|&|,|e|et|und|/) ?)*(?:{_ORDINAL}) ?"
    r"(?:times?|x|pass|volt[ae]|mal|fois|vez|keer|verse|(?=only)|(?=\)?$)(?<=st|nd|rd|th))"
    r"(?: (?:through|a?round))?(?:only)?"
    rf"|(?P<digit>[1-4]) ?x|(?P<jump>on (?:the )?d\.? ?[cs]\b\.?)"
    r"|(?P<repeat>on (?:the )?repeats?|bei der wiederholung|à la reprise|nella ripetizione"
    rf"|rep(?:eat|\.)(?= .*(?:{_OCTAVE_WORDS}))|(?<=8v[ab] )repeat))"
    rf"(?!\w)(?: {_ONLY}\b)?",
    re.IGNORECASE,
)
_NUMBERS = {
    2: "twice|two|due|deux|zwei|dos", 3: "thrice|three|tres|tre|trois|drei",
    4: "four|quattro|quatre|vier|cuatro", 5: "five|cinque|cinq|fünf", 6: "six|sei|sechs",
    7: "seven|sette|sept|sieben", 8: "eight|otto|huit|acht",
}  # fmt: skip
_NUMBER = rf"(\d{{1,2}}|{'|'.join(_NUMBERS.values())})"
_TIMES = r"x(?:['’]?s)?|times|volte|fois|mal|ve[cz]es|keer|g[aå]nger|razy|krát|раза?|[回次遍번]"
_COUNT = re.compile(
    r"\W*(?:(?:play|repeat|rep|vamp|ripetere|jouer|répéter|repetir|tocar)\W+)?"
    rf"(?:{_NUMBER}[ -]?(?:{_TIMES})|x ?{_NUMBER}|(twice|thrice))"
    r"(?: (?:total|in all|repeats?|spielen|wiederholen))?\W*",
    re.IGNORECASE,
)
_OCTAVE = re.compile(rf"\b(?:{_OCTAVE_WORDS})\b", re.IGNORECASE)
_DOWNWARDS = re.compile(r"8 ?vb|8ᵛᵇ|15 ?mb|bass|low|down|below|sotto|tiefer|\bbas\b", re.IGNORECASE)
_BOTH_HANDS = re.compile(r"both|beide|deux mains|due mani", re.IGNORECASE)
_LEFT_HAND = re.compile(r"\bl\.? ?h\b|left", re.IGNORECASE)
_SEMITONES_AN_OCTAVE = 12
_MOST_OCTAVES = 200  # each may go through many bars


def repeat_count(text: str) -> int:
    """How often a text such as "3x" or "play four times" has a passage played; else 0."""
    found = _COUNT.fullmatch(text.replace("×", "x"))
    if not found:
        return 0
    word = (found[1] or found[2] or found[3]).lower()
    if word.isdecimal():
        return int(word)
    return next((count for count, names in _NUMBERS.items() if word in names.split("|")), 0)


def by_pass(text: str) -> list[tuple[str, Times]]:
    """The directions in a text, each with the passes that it is for; no passes means all."""
    found = list(_PASS.finditer(text.replace("×", "x")))
    if not found:
        return [(text, Times())]
    starts = [0, *(match.end() for match in found)]
    stops = [*(match.start() for match in found), len(text)]
    pieces = [text[start:stop] for start, stop in zip(starts, stops, strict=True)]
    passes = [_passes_in(match) for match in found]
    if re.search(r"\w", pieces[-1]):  # "p, 2nd time f"
        directions = list(zip(pieces, [Times(), *passes], strict=True))
    else:  # "rit. (2nd time)", or "p (f 2nd time)"
        general, bracket, special = pieces[0].rpartition("(")
        if not (bracket and re.search(r"\w", special)):
            general = ""
            special = pieces[0]
        directions = list(zip([general, special, *pieces[1:-1]], [Times(), *passes], strict=True))
    trimmed = [(words.strip(" ,;:()[]-–/"), times) for words, times in directions]
    return [(words, times) for words, times in trimmed if words or times]


def _passes_in(found: re.Match[str]) -> Times:
    if found["digit"]:
        return Times({int(found["digit"])})
    if found["jump"] or found["repeat"]:
        return Times({LAST_TIME if found["jump"] else 2})
    return Times(
        number
        for number, names in _ORDINALS.items()
        if re.search(rf"(?<![^\W_])(?:{names})", found[0], re.IGNORECASE)
    )


def octave_marks(text: str) -> list[Mark]:
    """For the words of one pass, such as "8va" or "an octave lower"."""
    if not _OCTAVE.search(text):
        return []
    semitones = _SEMITONES_AN_OCTAVE * (2 if "15" in text else 1)
    return [Mark(0.0, "octave", -semitones if _DOWNWARDS.search(text) else semitones)]


def follow_pass_words(bars: list[Bar]) -> None:
    """Give repeat signs their counts, and notes their octaves. What fits no repeat is unread."""
    if not any(bar.has("repeat-count", "octave") for bar in bars):
        return
    passages = _repeated_passages(bars)
    n_octaves = 0
    for index, bar in enumerate(bars):
        followed = set()
        for mark in [mark for mark in bar.marks if mark.kind in ("repeat-count", "octave")]:
            if (mark.kind, mark.part, mark.staff, mark.times) in followed:
                continue
            followed.add((mark.kind, mark.part, mark.staff, mark.times))
            passage = passages.get(index)
            # Words that stand over a barline are often stored on its other side.
            if not passage and mark.at_q < SAME_PLACE_Q and index and bars[index - 1].plays:
                passage = passages[index - 1]
            elif not passage and mark.at_q > bar.length_q - SAME_PLACE_Q:
                passage = passages.get(index + 1)
            n_octaves += mark.kind == "octave"
            if passage and mark.kind == "octave" and n_octaves <= _MOST_OCTAVES:
                _shift(bars, passage, index, mark)
            elif not (passage and mark.kind != "octave" and _set_count(bars[passage[-1]], mark)):
                bar.marks.append(replace(mark, kind="unread"))


def _repeated_passages(bars: list[Bar]) -> dict[int, range]:
    """For each bar that is repeated, the bars from the start of its passage to the repeat sign."""
    passages: dict[int, range] = {}
    start = 0
    for index, bar in enumerate(bars):
        start = index if bar.opens_repeat or bar.opens_movement else start
        if bar.plays:
            passage = range(start, index + 1)
            start = index + 1
            passages |= dict.fromkeys(passage, passage)
    return passages


def _set_count(closing: Bar, mark: Mark) -> bool:
    """Endings have their own numbers, which words cannot change."""
    count = int(mark.value)
    if closing.endings:
        return count in (max(closing.endings), max(closing.endings) + 1)
    closing.plays = count
    return True


def _shift(bars: list[Bar], passage: range, index: int, mark: Mark) -> None:
    """From the words to the end of their line or passage; all of it if they stand at its end."""
    is_at_end = index > passage[-1] or (index == passage[-1] and mark.at_q > 0)
    says_repeat = mark.text.lower().lstrip("(").startswith("rep") and index == passage[-1]
    is_whole = not mark.until and (is_at_end or says_repeat)
    first = Place(passage[0], 0.0) if is_whole else Place(index, mark.at_q - SAME_PLACE_Q)
    last = mark.until or Place(passage[-1], float("inf"))
    staff = 2 if _LEFT_HAND.search(mark.text) and mark.staff == 1 else mark.staff

    def is_meant(note: WrittenNote) -> bool:
        is_on_staff = mark.part in (None, note.part) and staff in (0, note.staff)
        return not note.is_drum and (is_on_staff or bool(_BOTH_HANDS.search(mark.text)))

    for bar in bars[first.bar : last.bar + 1]:
        for note in filter(is_meant, bar.notes):
            if first <= note.place < last:
                note.shift = int(mark.value)
                note.shift_times = mark.times
