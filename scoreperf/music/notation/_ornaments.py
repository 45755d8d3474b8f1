"""The notes of trills, mordents, turns, tremolos and glissandi."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator

from scoreperf.music._limits import MAX_NOTES, check_limit
from scoreperf.music._marks import Sign
from scoreperf.music.notation._sheet import (
    SAME_PLACE_Q,
    SEMITONES,
    Bar,
    Ornament,
    OrnamentKind,
    Tremolo,
    WrittenNote,
    natural_pitch,
)

QUICK_S = 0.07  # a grace note, or one stroke of an ornament
_QUICKEST_TREMOLO_S = 0.06
_WIDEST_NEIGHBOUR = 3
# In steps from the written note, which ends each figure.
_FIGURES: dict[OrnamentKind, tuple[int, ...]] = {
    "mordent": (0, -1),
    "upper-mordent": (0, 1),
    "turn": (1, 0, -1),
    "inverted-turn": (-1, 0, 1),
}

Stroke = tuple[float, float, int]  # onset and length in seconds, and pitch


def find_neighbours(bar: Bar) -> None:
    """Give ornaments their intervals: by their accidentals, else the bar's, else the key's."""
    if not any(note.ornament for note in bar.notes):
        return
    in_bar: dict[tuple[int, int, int], int] = {}
    for note in sorted(bar.notes, key=lambda n: (n.at_q, not n.grace, n.ornament is not None)):
        if (ornament := note.ornament) and ornament.kind != "glissando":
            note.ornament = ornament._replace(
                upper=ornament.upper or _interval(note, 1, ornament.upper_accidental, in_bar),
                lower=ornament.lower or _interval(note, -1, ornament.lower_accidental, in_bar),
            )
        if not note.tie_stop:
            in_bar[note.part, note.staff, note.step] = note.alter


def _interval(
    note: WrittenNote, side: int, accidental: int | None, in_bar: dict[tuple[int, int, int], int]
) -> int:
    step = note.step + side
    implied = in_bar.get((note.part, note.staff, step), note.key[step % 7])
    pitch = natural_pitch(step) + (implied if accidental is None else accidental)
    semitones = side * (pitch - natural_pitch(note.step) - note.alter)
    # An augmented second is played only where it is asked for.
    return min(max(semitones, 1), 2 if accidental is None else _WIDEST_NEIGHBOUR)


def without_doubled_ornaments(notes: list[WrittenNote]) -> list[WrittenNote]:
    """Where hidden notes spell an ornament out, they sound in its place. Takes notes in order."""
    hidden: dict[int, list[WrittenNote]] = defaultdict(list)
    for note in notes:
        if note.is_hidden and not (note.ornament or note.tremolo or note.grace):
            hidden[note.part].append(note)
    replaced = set()
    for note in notes if hidden else ():
        if note.is_hidden or not (note.ornament or note.tremolo):
            continue
        start_q = note.at_q - note.length_q * bool(note.tremolo and note.tremolo.is_late)
        stop_q = start_q + note.length_q * (1 + bool(note.tremolo and note.tremolo.alternates))
        first, stop = (
            bisect_left(hidden[note.part], q - SAME_PLACE_Q, key=lambda n: n.at_q)
            for q in (start_q, stop_q)
        )
        reach = 0 if note.tremolo else _WIDEST_NEIGHBOUR
        if note.ornament and note.ornament.kind == "glissando":
            reach = abs(note.ornament.upper)
        spelled = [n for n in hidden[note.part][first:stop] if abs(n.pitch - note.pitch) <= reach]
        if len(spelled) < 2:
            continue
        for stroke in spelled:
            stroke.signs |= Sign.ORNAMENT
        note.ornament = note.tremolo = None
        note.length_q = note.last_q = spelled[0].at_q - note.at_q
        if note.length_q < SAME_PLACE_Q:
            replaced.add(note)
    return [note for note in notes if note not in replaced]


def tremolo_strokes(
    note: WrittenNote, tremolo: Tremolo, start_s: float, length_s: float
) -> Iterator[Stroke]:
    n_voices = 1 + tremolo.alternates  # two such notes share their joint length
    written = round(note.length_q / max(tremolo.stroke_q, SAME_PLACE_Q))
    count = max(1, min(written, int(length_s / _QUICKEST_TREMOLO_S)))
    step_s = length_s / count
    start_s += tremolo.is_late * (step_s - length_s)
    for index in range(count):
        yield max(start_s + index * n_voices * step_s, 0.0), step_s, note.pitch


def ornament_strokes(
    pitch: int, ornament: Ornament, start_s: float, plain_s: float, length_s: float
) -> list[Stroke]:
    """The written note is held for `plain_s` first, where it is tied to its ornament."""
    room_s = length_s - plain_s
    pitches = _pitches(pitch, ornament, room_s)
    is_late = ornament.kind == "glissando" or ornament.is_delayed
    if plain_s and not is_late and pitches[0] == pitch:  # the key is down already
        pitches = pitches[1:]
    step_s = room_s / (len(pitches) + is_late or 1)
    step_s = step_s if ornament.kind == "trill" else min(step_s, QUICK_S)
    held_s = length_s - len(pitches) * step_s if is_late else plain_s
    strokes = [(start_s, held_s, pitch)] * (held_s > 0)
    strokes += [(start_s + held_s + i * step_s, step_s, p) for i, p in enumerate(pitches)]
    onset_s, _, last = strokes[-1]
    return [*strokes[:-1], (onset_s, start_s + length_s - onset_s, last)]


def _pitches(pitch: int, ornament: Ornament, length_s: float) -> list[int]:
    if ornament.kind == "glissando":
        return _keys_between(pitch, min(max(pitch + ornament.upper, 0), 127))
    if ornament.kind == "trill":
        check_limit(length_s / QUICK_S, MAX_NOTES, "notes")
        lead = {1: (1,), -1: (-1,)}.get(ornament.start, ())
        n_pairs = max(1, int(length_s / QUICK_S - 1 - len(lead)) // 2)
        closes = ornament.closes and n_pairs > 1
        steps = (*lead, *(0, 1) * (n_pairs - closes), *(0, -1) * closes)
    else:
        steps = _FIGURES[ornament.kind] * (2 if ornament.is_long else 1)
    offsets = {1: ornament.upper, 0: 0, -1: -ornament.lower}
    return [pitch + offsets[step] for step in (*steps, 0)]


def _keys_between(first: int, last: int) -> list[int]:
    """The white keys, or the black ones if both ends are black."""
    on_white = first % 12 in SEMITONES or last % 12 in SEMITONES
    way = 1 if last > first else -1
    keys = range(first + way, last, way) if 0 <= first < 128 else ()
    return [key for key in keys if (key % 12 in SEMITONES) == on_white]
