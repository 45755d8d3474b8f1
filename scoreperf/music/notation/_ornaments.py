"""From written notes to key strokes: ties, grace notes, arpeggios, ornaments and staccato."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

from scoreperf.music._limits import MAX_NOTES, check_limit
from scoreperf.music._midi_in import ZERO_LENGTH_S
from scoreperf.music._types import TempoMap
from scoreperf.music.notation._sheet import NoteSign, WrittenNote

_QUICK_S = 0.07  # a grace note, or one stroke of an ornament
_ROLL_S = 0.035
_LONGEST_TIE_GAP_Q = 4.0
_SHORTENED: dict[NoteSign, float] = {"staccatissimo": 0.33, "staccato": 0.5, "portato": 0.75}
# In steps of the scale from the written note, which ends each figure.
_FIGURES: dict[NoteSign, tuple[int, ...]] = {
    "mordent": (0, -1),
    "upper-mordent": (0, 1),
    "turn": (1, 0, -1),
    "inverted-turn": (-1, 0, 1),
}

Stroke = tuple[float, float, int]  # onset and length in seconds, and pitch


def tied(notes: list[WrittenNote]) -> list[WrittenNote]:
    """Join notes, placed in the whole piece, by pitch: voices change under a tie too often."""
    open_ties: dict[int, list[WrittenNote]] = defaultdict(list)
    joined = []
    for note in sorted(notes, key=lambda n: (round(n.at_q, 4), not n.tie_stop)):
        waiting = open_ties[note.pitch]
        waiting[:] = [
            n for n in waiting[-8:] if n.at_q + n.length_q + _LONGEST_TIE_GAP_Q >= note.at_q
        ]
        earlier = [n for n in waiting if n.at_q < note.at_q] if note.tie_stop else []
        if earlier:
            head = min(
                earlier,
                key=lambda n: (
                    abs(n.at_q + n.length_q - note.at_q) > 0.01,
                    n.part != note.part,
                    -n.at_q,
                ),
            )
            head.length_q = max(head.length_q, note.at_q + note.length_q - head.at_q)
            waiting[:] = [n for n in waiting if n is not head or note.tie_start]
        elif not (note.grace and note.tie_start):  # the main note stands for one that is tied to it
            joined.append(note := replace(note))
            waiting += [note] * note.tie_start
    return joined


def strokes(notes: list[WrittenNote], tempo: TempoMap) -> Iterator[tuple[WrittenNote, Stroke]]:
    together: dict[tuple[float, int], list[WrittenNote]] = defaultdict(list)
    for note in notes:
        together[round(note.at_q, 4), note.part].append(note)
    spans_q = [(n.at_q, n.at_q + n.length_q) for group in together.values() for n in group]
    spans_s: Iterator[tuple[float, float]] = iter(tempo.seconds(spans_q).tolist())
    previous_s: dict[int, float] = {}
    count = 0
    for (_, part), group in together.items():
        timed = [(note, *next(spans_s)) for note in group]
        beat_s = timed[0][1]
        for note, stroke in _at_one_beat(timed, beat_s - previous_s.get(part, -beat_s)):
            count += 1
            check_limit(count, MAX_NOTES, "notes")
            yield note, stroke
        previous_s[part] = beat_s


def _at_one_beat(
    timed: list[tuple[WrittenNote, float, float]], room_s: float
) -> Iterator[tuple[WrittenNote, Stroke]]:
    graces = {grace: i for i, grace in enumerate(sorted({n.grace for n, _, _ in timed} - {0}))}
    # Grace notes come before the beat, unless the piece leaves no room there.
    on_beat = room_s < 0.02
    grace_s = _QUICK_S if on_beat else min(_QUICK_S, room_s / (len(graces) + 1))
    rolled = sorted(n.pitch for n, _, _ in timed if "arpeggio" in n.signs and not n.grace)
    for note, start_s, stop_s in timed:
        if note.grace:
            place = graces[note.grace] - (0 if on_beat else len(graces))
            yield note, (max(start_s + place * grace_s, 0.0), grace_s, note.pitch)
            continue
        delay_s = on_beat * len(graces) * grace_s
        if "arpeggio" in note.signs:
            order = rolled[::-1] if "arpeggio-down" in note.signs else rolled
            delay_s += order.index(note.pitch) * min(_ROLL_S, (stop_s - start_s) / 2 / len(rolled))
        length_s = max(
            stop_s - start_s - delay_s, ZERO_LENGTH_S if delay_s or stop_s <= start_s else 0
        )
        yield from ((note, stroke) for stroke in _ornamented(note, start_s + delay_s, length_s))


def _ornamented(note: WrittenNote, start_s: float, length_s: float) -> Iterator[Stroke]:
    if note.tremolo_q and note.length_q > note.tremolo_q:
        n_voices = 1 + note.tremolo_alternates  # two such notes share their joint length
        count = max(1, min(round(note.length_q / note.tremolo_q), int(length_s / 0.06)))
        step_s = length_s / count
        start_s += note.tremolo_late * (step_s - length_s)
        yield from (
            (max(start_s + i * n_voices * step_s, 0.0), step_s, note.pitch) for i in range(count)
        )
        return
    steps = next((figure for sign, figure in _FIGURES.items() if sign in note.signs), ())
    n_steps = len(steps)
    if "trill" in note.signs:
        steps, n_steps = (0, 1), 2 * max(1, int(length_s / _QUICK_S - 1) // 2)
    step_s = min(length_s / (n_steps + 1), 1.0 if "trill" in note.signs else _QUICK_S)
    for index, step in zip(range(n_steps), cycle(steps), strict=False):
        yield start_s + index * step_s, step_s, _neighbour(note, step)
    share = next((share for sign, share in _SHORTENED.items() if sign in note.signs), 1.0)
    yield start_s + n_steps * step_s, (length_s - n_steps * step_s) * share, note.pitch


def _neighbour(note: WrittenNote, direction: int) -> int:
    """The next note of the key's scale."""
    scale = {(7 * (note.sharps + fifth)) % 12 for fifth in range(-1, 6)}
    return note.pitch + direction * (1 if (note.pitch + direction) % 12 in scale else 2)
