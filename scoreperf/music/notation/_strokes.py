"""From played notes to key strokes in seconds: grace notes, arpeggios, ornaments and staccato."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from scoreperf.music._limits import MAX_NOTES, check_limit
from scoreperf.music._marks import Sign
from scoreperf.music._midi_in import ZERO_LENGTH_S
from scoreperf.music.notation._ornaments import QUICK_S, Stroke, ornament_strokes, tremolo_strokes
from scoreperf.music.notation._sheet import WrittenNote
from scoreperf.music.notation._tempo import Tempo

_ROLL_S = 0.035
_LEAST_ROOM_S = 0.02
_SHORTENED = {Sign.STACCATISSIMO: 0.33, Sign.STACCATO: 0.5, Sign.PORTATO: 0.75}
_BREATH_S = 0.15

_Voice = tuple[int, str]


def strokes(notes: list[WrittenNote], tempo: Tempo) -> Iterator[tuple[WrittenNote, list[Stroke]]]:
    """Each note with its strokes. Takes notes in order."""
    places_q = [
        (n.at_q, n.at_q + n.plain_q, n.at_q + n.length_q - n.last_q, n.at_q + n.length_q)
        for n in notes
    ]
    times_s = dict(zip(notes, tempo.map.seconds(places_q).tolist(), strict=True))
    beats = [list(beat) for _, beat in groupby(notes, key=lambda note: round(note.at_q, 4))]
    onsets_s, graces_from_s = _onsets_s(beats, times_s)
    count = 0
    for note in notes:
        _, ornament_s, last_s, stop_s = times_s[note]
        start_s, grace_s = onsets_s[note]
        stop_q = round(note.at_q + note.length_q, 4)
        stop_s -= tempo.silences_s.get(stop_q, 0.0) if note.length_q else 0.0
        if note.ornament:  # it leaves room for the grace notes that close it
            stop_s = min(stop_s, graces_from_s.get((note.part, note.voice, stop_q), stop_s))
        length_s = stop_s - start_s
        if note.grace and not note.length_q:
            struck = [(start_s, grace_s, note.pitch)]
        elif length_s < ZERO_LENGTH_S and (length_s <= 0 or start_s > times_s[note][0]):
            struck = [(start_s, ZERO_LENGTH_S, note.pitch)]
        elif note.tremolo:
            struck = list(tremolo_strokes(note, note.tremolo, start_s, length_s))
        else:
            struck = [(start_s, length_s, note.pitch)]
            if note.ornament:
                is_tied = (note.plain_q or note.grace) and start_s < ornament_s < stop_s
                plain_s = ornament_s - start_s if is_tied else 0.0
                struck = ornament_strokes(note.pitch, note.ornament, start_s, plain_s, length_s)
            if note.signs or note.breathes:
                struck[-1] = _shortened(note, struck[-1], stop_s - last_s)
        count += len(struck)
        check_limit(count, MAX_NOTES, "notes")
        yield note, struck


def _onsets_s(
    beats: list[list[WrittenNote]], times_s: dict[WrittenNote, list[float]]
) -> tuple[dict[WrittenNote, tuple[float, float]], dict[tuple[int, str, float], float]]:
    """Each note's onset, with a grace note's length there; and where each voice's graces begin."""
    onsets_s = {}
    graces_from_s = {}
    previous_s: dict[tuple[int, int], float] = {}
    for beat in beats:
        beat_s = times_s[beat[0]][0]
        at_q = round(beat[0].at_q, 4)
        runs: dict[_Voice, set[tuple[int, int]]] = defaultdict(set)
        rooms_s: dict[_Voice, float] = {}
        for note in beat:
            if note.grace:
                runs[note.part, note.voice].add((note.bar, note.grace))
                rooms_s[note.part, note.voice] = beat_s - previous_s.get((note.part, note.staff), 0)
        # Grace notes come before the beat, unless the piece leaves no room there.
        on_beat = bool(runs) and min(rooms_s.values()) < _LEAST_ROOM_S
        shares_s = [rooms_s[voice] / (len(run) + 1) for voice, run in runs.items() if not on_beat]
        grace_s = min([QUICK_S, *shares_s])
        main_s = beat_s + (max(map(len, runs.values())) * grace_s if on_beat else 0.0)
        graces_s = {
            (*voice, *grace): main_s - rank * grace_s
            for voice, run in runs.items()
            for rank, grace in enumerate(sorted(run, reverse=True), 1)
        }
        for voice, run in runs.items():
            graces_from_s[*voice, at_q] = main_s - len(run) * grace_s
        delays_s = _rolled(beat, times_s)
        for note in beat:
            key = note.part, note.voice, note.bar, note.grace
            onset_s = graces_s[key] if note.grace else main_s + delays_s.get(note, 0.0)
            onsets_s[note] = max(onset_s, 0.0), grace_s
            previous_s[note.part, note.staff] = beat_s
    return onsets_s, graces_from_s


def _rolled(
    beat: list[WrittenNote], times_s: dict[WrittenNote, list[float]]
) -> dict[WrittenNote, float]:
    """How late each note of an arpeggio is, in seconds."""
    rolls = defaultdict(list)
    for note in beat:
        if note.roll and not note.grace:
            rolls[note.roll].append(note)
    delays_s: dict[WrittenNote, float] = {}
    for roll in rolls.values():
        keys = sorted({note.pitch for note in roll}, reverse=any(n.rolls_down for n in roll))
        shortest_s = min(times_s[note][-1] - times_s[note][0] for note in roll)
        step_s = min(_ROLL_S, shortest_s / 2 / len(keys))
        delays_s |= {note: keys.index(note.pitch) * step_s for note in roll}
    return delays_s


def _shortened(note: WrittenNote, stroke: Stroke, last_s: float) -> Stroke:
    """`last_s` is the length of the last of its tied notes."""
    onset_s, length_s, pitch = stroke
    share = next((share for sign, share in _SHORTENED.items() if sign in note.signs), 1.0)
    last_s = min(max(last_s, 0.0), length_s)
    breath_s = min(_BREATH_S, last_s / 2) * note.breathes
    return onset_s, length_s - max((1 - share) * last_s, breath_s), pitch
