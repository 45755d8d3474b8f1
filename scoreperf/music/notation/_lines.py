"""What lines do to the notes under them: slurs, trill lines, glissandi and ties."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from scoreperf.music._marks import Sign, Slur
from scoreperf.music.notation._sheet import Line, Ornament, Sheet, WrittenNote

_LONGEST_TIE_GAP_Q = 4.0
_OF_THE_RELEASE = Sign.STACCATO | Sign.STACCATISSIMO | Sign.PORTATO
_PLACES = {  # by whether a slur comes into the note, and whether one goes on from it
    (False, False): Slur.NONE,
    (False, True): Slur.FIRST,
    (True, True): Slur.INSIDE,
    (True, False): Slur.LAST,
}


class Moment(NamedTuple):
    at_q: float
    rank: float  # puts grace notes first


class Voices:
    """The notes of each voice in written order, to find those under a line."""

    def __init__(self, sheet: Sheet, starts_q: list[float]) -> None:
        self._starts_q = starts_q
        self.notes = sorted(
            (note for bar in sheet.bars for note in bar.notes),
            key=lambda note: (note.part, note.voice, self.moment(note)),
        )
        self._keys = [(note.part, note.voice, self.moment(note)) for note in self.notes]

    def moment(self, note: WrittenNote) -> Moment:
        return Moment(round(self._starts_q[note.bar] + note.at_q, 4), note.grace or np.inf)

    def between(self, line: Line, first: Moment, last: Moment) -> list[slice]:
        """Of `notes`, those in the voices of the line's two ends."""
        return [
            slice(
                bisect_left(self._keys, (*voice, first)), bisect_right(self._keys, (*voice, last))
            )
            for voice in dict.fromkeys((note.part, note.voice) for note in line)
        ]

    def under(self, line: Line) -> list[slice]:
        return self.between(line, *map(self.moment, line))

    def length_q(self, line: Line) -> float:
        first, last = map(self.moment, line)
        return last.at_q - first.at_q


def draw_slurs(slurs: list[Line], voices: Voices) -> None:
    """Give each note its place under its shortest slur, and in its longest."""
    at_q = np.array([voices.moment(note).at_q for note in voices.notes])
    place = np.zeros(len(at_q), int)
    phrase = np.zeros(len(at_q))
    phrase_q = np.zeros(len(at_q))
    starts = np.zeros(len(at_q), bool)
    stops = np.zeros(len(at_q), bool)
    for line in sorted(slurs, key=voices.length_q, reverse=True):
        first_note, last_note = line
        first, last = map(voices.moment, line)
        length_q = voices.length_q(line)
        if first >= last:
            continue
        # A slur from grace notes to their main note ends no phrase there.
        has_end = length_q > 0 or np.isfinite(last.rank)
        for slurred in voices.between(line, first, last if has_end else Moment(last.at_q, 1e12)):
            place[slurred] = Slur.INSIDE
            if length_q:
                is_first = phrase_q[slurred] == 0
                phrase[slurred] = np.where(
                    is_first, (at_q[slurred] - first.at_q) / length_q, phrase[slurred]
                )
                phrase_q[slurred] = np.where(is_first, length_q, phrase_q[slurred])
        for slurred in voices.between((first_note, first_note), first, first):
            place[slurred] = Slur.FIRST
            starts[slurred] = starts[slurred] | has_end
        for slurred in voices.between((last_note, last_note), last, last) if has_end else ():
            place[slurred] = Slur.LAST
            stops[slurred] = True
    place[starts & stops] = Slur.INSIDE
    for index in np.flatnonzero(place).tolist():
        note = voices.notes[index]
        note.slur = Slur(place[index])
        note.phrase = phrase[index]
        note.phrase_q = phrase_q[index]


def draw_ornament_lines(sheet: Sheet, voices: Voices) -> None:
    reached: dict[tuple[int, str], int] = defaultdict(int)
    for first, last in sorted(sheet.trill_lines, key=lambda line: voices.moment(line[0])):
        covered = voices.under((first, last))[0]
        chords: dict[float, list[WrittenNote]] = defaultdict(list)
        for note in voices.notes[
            max(covered.start, reached[first.part, first.voice]) : covered.stop
        ]:
            chords[voices.moment(note).at_q] += [note] * (not note.grace)
        reached[first.part, first.voice] = covered.stop
        trill = first.ornament or Ornament("trill")
        for chord in filter(None, chords.values()):
            if not any(note.ornament for note in chord):
                note = min(chord, key=lambda n: (n.pitch != first.pitch, -n.pitch))
                note.ornament = trill if note.pitch == first.pitch else Ornament("trill")
    for first, last in sheet.glissandi:
        covered = voices.under((first, last))[0]
        ends = voices.moment(first), voices.moment(last)
        inside = voices.notes[covered.start : min(covered.stop, covered.start + 32)]
        is_written_out = any(voices.moment(n) not in ends and not n.tie_stop for n in inside)
        if first.pitch and last.pitch and ends[0] < ends[1] and not is_written_out:
            first.ornament = Ornament("glissando", last.pitch - first.pitch)


def tied(notes: list[WrittenNote]) -> list[WrittenNote]:
    """Join played notes by pitch: voices change under a tie too often."""
    open_ties: dict[int, list[WrittenNote]] = defaultdict(list)
    joined = []
    for note in sorted(notes, key=lambda n: (round(n.at_q, 4), not n.grace, not n.tie_stop)):
        waiting = open_ties[note.pitch]
        note.last_q = note.length_q
        earlier = [n for n in waiting if _may_tie(n, note)] if note.tie_stop else []
        if not earlier:
            joined.append(note)
            waiting[:] = [*waiting[-8:], note] if note.tie_start else waiting
            continue
        head = min(
            earlier,
            key=lambda n: (
                abs(n.at_q + n.length_q - note.at_q) > 0.01,
                n.part != note.part,
                -n.at_q,
            ),
        )
        _lengthen(head, note)
        if not note.tie_start:
            waiting.remove(head)
    return joined


def _may_tie(head: WrittenNote, tail: WrittenNote) -> bool:
    is_near = head.at_q + head.length_q + _LONGEST_TIE_GAP_Q >= tail.at_q
    is_earlier = head.at_q < tail.at_q - 1e-6 or bool(head.grace)
    # A tremolo or a second ornament strikes the key again in any case.
    kinds = {note.ornament.kind for note in (head, tail) if note.ornament}
    is_struck = (
        head.tremolo or tail.tremolo or (head.ornament and tail.ornament and kinds != {"trill"})
    )
    return is_near and is_earlier and not is_struck


def _lengthen(head: WrittenNote, tail: WrittenNote) -> None:
    if tail.ornament and not head.ornament:
        head.ornament = tail.ornament
        head.plain_q = tail.at_q - head.at_q
    head.length_q = max(head.length_q, tail.at_q + tail.length_q - head.at_q)
    head.last_q = tail.length_q
    head.breathes = tail.breathes
    kept = tail.signs if head.grace else tail.signs & (_OF_THE_RELEASE | Sign.FERMATA | Sign.TENUTO)
    head.signs = head.signs & ~_OF_THE_RELEASE | kept
    if head.slur or tail.slur:
        comes_in = head.slur >= Slur.INSIDE
        goes_on = tail.slur in (Slur.FIRST, Slur.INSIDE)
        head.slur = _PLACES[comes_in, goes_on]
        if (head.slur == Slur.LAST and tail.phrase == 1) or not head.phrase_q:
            head.phrase = tail.phrase
            head.phrase_q = tail.phrase_q
