"""What the words in a score ask for."""

import re
import unicodedata

from scoreperf.music.notation._sheet import Mark, MarkKind, dotted, number

LEVELS = {
    "pppp": 12, "ppp": 20, "pp": 33, "p": 49, "mp": 64, "mf": 80, "f": 96, "ff": 112, "fff": 124,
    "ffff": 127,
}  # fmt: skip
_SUDDEN = re.compile(r"(?:s?f+z+|sf+|rfz?|f(?=p))(p*)")
_BEATS_A_MINUTE = {
    "grave": 40, "larghissimo": 36, "largo": 50, "lento": 52, "lent": 52, "langsam": 56, "slow": 60,
    "slowly": 60, "larghetto": 62, "adagio": 60, "adagietto": 70, "andante": 84, "andantino": 92,
    "moderato": 108, "modere": 100, "massig": 100, "moderately": 108, "allegretto": 116,
    "allegro": 138, "lebhaft": 138, "munter": 120, "schnell": 150, "vif": 150, "fast": 144,
    "vivace": 160, "vivo": 160, "presto": 180, "prestissimo": 200,
}  # fmt: skip
_COMPARATIVE = re.compile(r"\b(piu|meno|plus|moins|etwas|less|more)\b")
_PHRASES: tuple[tuple[str, MarkKind, float], ...] = (
    (r"\b(d\. ?c\b|da capo)|^dc\b", "da-capo", 0),
    (r"\b(d\. ?s\b|dal segno)|^ds\b", "dal-segno", 0),
    (r"^(to|al|alla) coda", "to-coda", 0),
    (r"^fine\W*$", "fine", 0),
    (r"^coda\W*$", "coda", 0),
    (r"\btempo (i|1|primo)\b", "tempo-primo", 0),
    (r"\b(a|in|im) tempo\b", "a-tempo", 0),
    (r"\b(rit|ritard\w*|riten\w*|rall\w*|allarg\w*|slentando)\b", "tempo-ramp", 0.75),
    (r"\b(accel\w*|string(endo)?\b)", "tempo-ramp", 1.25),
    (r"\bcresc", "hairpin", 1),
    (r"\b(decresc|dim\b|dimin|smorz|morendo)", "hairpin", -1),
    (r"\buna corda\b", "una-corda", 1),
    (r"\b(tre|tutte le) corde\b", "una-corda", 0),
)
_METRONOME = re.compile(
    r"(♩|♪|𝅗𝅥|\[(?:quarter|eighth|half)|\bq\b)((?:\.|-dot)?)\]?\s*=\D{0,5}(\d+(?:[.,]\d+)?)"
)
_UNITS_Q = {"♪": 0.5, "[eighth": 0.5, "𝅗𝅥": 2.0, "[half": 2.0}
_LONGEST_TEXT = 200


def dynamic_marks(name: str, at_q: float, part: int | None) -> list[Mark]:
    """For a sign such as mf, sfz or fp."""
    if sudden := _SUDDEN.fullmatch(name):
        after = dynamic_marks(sudden[1], at_q, part)
        return [
            Mark(at_q, "sudden", LEVELS["f" if name[0] == "f" and after else "ff"], part),
            *after,
        ]
    if re.fullmatch(r"p+|f+|m[pf]", name):
        return [Mark(at_q, "level", LEVELS[name[:4]], part)]
    return []


def word_marks(text: str, at_q: float, part: int | None) -> list[Mark]:
    marks, text = [], text[:_LONGEST_TEXT]
    if found := _METRONOME.search(text):
        unit_q = dotted(_UNITS_Q.get(found[1], 1.0), bool(found[2]))
        marks.append(Mark(at_q, "bpm", unit_q * number(found[3])))
    plain = (
        unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode().strip()
    )
    words = re.findall(r"[a-z]+", plain)
    if words and re.match(rf"{words[0]}\b(?!\.\w)", plain):
        marks += dynamic_marks(words[0], at_q, part)
    marks += [
        Mark(at_q, kind, value, part)
        for phrase, kind, value in _PHRASES
        if re.search(phrase, plain)
    ]
    paces = [_BEATS_A_MINUTE[word] for word in words[:4] if word in _BEATS_A_MINUTE]
    if paces and not _COMPARATIVE.search(plain):
        marks.append(Mark(at_q, "tempo-word", sum(paces) / len(paces)))
    return marks
