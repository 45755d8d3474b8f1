"""Simile: the articulation and the pedalling of the bar before go on."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from scoreperf.music._marks import Sign, Slur
from scoreperf.music.notation._sheet import (
    NO_SIGNS,
    SAME_PLACE_Q,
    Bar,
    Mark,
    Place,
    Sheet,
    WrittenNote,
    beat_q,
)

_OF_LENGTH = Sign.STACCATO | Sign.STACCATISSIMO | Sign.PORTATO | Sign.TENUTO
_CONTINUED = _OF_LENGTH | Sign.ACCENT | Sign.MARCATO
_LOOK_BACK_BARS = 2
_LONGEST_BARS = 64
_MOST_FOLLOWED = 200  # each may go through many bars
_MOST_PEDAL_MOVES = 64

_Voice = tuple[int, str]


def follow_similes(sheet: Sheet) -> None:
    """One with nothing to continue is unread, unless it is for the pedal, which it then allows."""
    bars = sheet.bars
    similes = {  # one of a kind in each bar and staff
        (index, mark.kind, mark.part, mark.staff): (index, mark)
        for index, bar in enumerate(bars)
        for mark in reversed(bar.marks)
        if mark.kind in ("simile", "pedal-simile")
    }
    for count, (index, mark) in enumerate(similes.values()):
        is_for_pedal = mark.kind == "pedal-simile"
        is_followed = False
        if count < _MOST_FOLLOWED:
            is_followed = not is_for_pedal and _continue_touch(sheet, index, mark)
            if is_for_pedal or mark.value:
                is_followed |= _continue_pedal(bars, index, mark)
        if not is_followed:
            bars[index].marks.append(replace(mark, kind="with-pedal" if is_for_pedal else "unread"))


def _section_from(bars: list[Bar], index: int) -> Iterator[int]:
    """That bar and the next ones, up to a double bar, a new meter or a new tempo."""
    yield index
    for later in range(index + 1, min(index + _LONGEST_BARS, len(bars))):
        bar = bars[later]
        before = bars[later - 1]
        is_new = bar.opens_movement or bar.meter != before.meter or bar.has("tempo-word")
        if is_new or before.line or before.plays:
            return
        yield later


def _continue_touch(sheet: Sheet, index: int, mark: Mark) -> bool:
    """On the staff of the words; if that has nothing to continue, on the player's others."""
    start = Place(index, mark.at_q - SAME_PLACE_Q)
    earlier: dict[_Voice, list[WrittenNote]] = defaultdict(list)
    for bar in sheet.bars[max(index - _LOOK_BACK_BARS, 0) : index + 1]:
        for note in bar.notes:
            if note.place < start and not note.grace:
                earlier[note.part, note.voice].append(note)
    patterns = [
        _Pattern(notes, sheet.bars, index)
        for notes in earlier.values()
        if any(map(_is_marked, notes))
    ]
    if mark.part is not None:
        group = sheet.parts[mark.part].group
        patterns = [p for p in patterns if sheet.parts[p.last.part].group == group]
        near = [p for p in patterns if p.last.part == mark.part and mark.staff in (0, p.last.staff)]
        patterns = near or patterns
    n_changed = [pattern.carry_on(start, mark.until) for pattern in patterns]
    return any(n_changed)


def _is_marked(note: WrittenNote) -> bool:
    return bool(note.signs & _CONTINUED or note.roll or note.slur)


class _Pattern:
    """The signs of one voice, in the last bar that has any."""

    def __init__(self, notes: list[WrittenNote], bars: list[Bar], simile_bar: int) -> None:
        self._bars = bars
        self.last = max(filter(_is_marked, notes), key=lambda note: note.place)
        self._beat_q = beat_q(bars[self.last.bar].meter)
        model = [note for note in notes if note.bar == self.last.bar]
        if self.last.bar == simile_bar:  # the words may come a little after the signs stop
            stop_q = (self.last.at_q // self._beat_q + 1) * self._beat_q
            model = [note for note in model if note.at_q < stop_q - SAME_PLACE_Q]
        self._chords = {round(note.at_q, 3): note for note in sorted(model, key=_is_marked)}
        chords = [self._chords[at_q] for at_q in sorted(self._chords)]
        self._by_length: dict[float, list[WrittenNote]] = defaultdict(list)
        for chord in chords:
            self._by_length[round(chord.length_q, 3)].append(chord)
        self._is_uniform = len({chord.signs & _CONTINUED for chord in chords}) == 1
        self._has_slurs = any(chord.slur for chord in chords)
        self._has_whole_slurs = chords[0].slur <= Slur.FIRST and chords[-1].slur in (0, Slur.LAST)

    def carry_on(self, start: Place, until: Place | None) -> int:
        """Until other signs or another rhythm come. Returns how many notes it changed."""
        n_changed = 0
        for index in _section_from(self._bars, start.bar):
            bar = self._bars[index]
            notes = [note for note in bar.notes if self._is_in_voice(note) and note.place >= start]
            models = {note: self._model_for(note) for note in notes}
            if notes and not any(models.values()):
                break
            copies_slurs = self._has_whole_slurs and self._has_same_rhythm(notes)
            stop_q = min((m.at_q for m in bar.marks if m.kind == "touch"), default=float("inf"))
            for note in sorted(notes, key=lambda note: note.at_q):
                is_late = note.at_q >= stop_q and (index, stop_q) > (start.bar, start.at_q + 0.01)
                model = models[note]
                if is_late or (until and note.place > until) or self._contradicts(note, model):
                    return n_changed
                if model and _is_marked(model):
                    _copy_signs(model, note, copies_slurs)
                    n_changed += 1
        return n_changed

    def _is_in_voice(self, note: WrittenNote) -> bool:
        return (note.part, note.voice) == (self.last.part, self.last.voice) and not note.grace

    def _has_same_rhythm(self, notes: list[WrittenNote]) -> bool:
        return {round(note.at_q, 3) for note in notes} == set(self._chords)

    def _model_for(self, note: WrittenNote) -> WrittenNote | None:
        """A chord of the same length: at the same place in the bar, or else in the beat."""
        alike = self._by_length.get(round(note.length_q, 3))
        if not alike:
            is_short = note.length_q < max(self._by_length)
            return self.last if self._is_uniform and is_short else None

        def distance(chord: WrittenNote) -> tuple[bool, bool, float]:
            beats = round((note.at_q - chord.at_q) / self._beat_q, 3)
            return beats != 0, beats % 1 != 0, -chord.at_q

        return min(alike[:64], key=distance)

    def _contradicts(self, note: WrittenNote, model: WrittenNote | None) -> bool:
        written = note.signs & _OF_LENGTH
        expected = model.signs & _OF_LENGTH if model else NO_SIGNS
        return bool((written and written != expected) or (note.slur and not self._has_slurs))


def _copy_signs(model: WrittenNote, note: WrittenNote, with_slur: bool) -> None:
    is_tied = note.tie_start or note.tie_stop
    note.signs |= model.signs & _CONTINUED if not is_tied else NO_SIGNS
    if model.roll and not note.roll:
        note.roll = model.roll
        note.rolls_down = model.rolls_down
    if with_slur and not note.slur:
        note.slur = model.slur
        note.phrase = model.phrase
        note.phrase_q = model.phrase_q


def _continue_pedal(bars: list[Bar], index: int, mark: Mark) -> bool:
    """Repeat the last bar's changes, or the last bars' where presses lie that far apart."""
    first = max(index - 2 * _LOOK_BACK_BARS, 0)
    start = index, mark.at_q + SAME_PLACE_Q
    moves = [
        (bar, move)
        for bar in range(first, index + 1)
        for move in bars[bar].marks
        if move.kind == "pedal" and (bar, move.at_q) < start
    ]
    pressed = sorted({bar for bar, move in moves if move.value})
    if not pressed or index - pressed[-1] > _LOOK_BACK_BARS:
        return False
    if pressed[-1] == index and len(pressed) > 1:
        pressed.pop()  # its pattern is not yet whole
    n_bars = pressed[-1] - pressed[-2] if len(pressed) > 1 else max(index - pressed[-1], 1)
    model = [(bar - pressed[-1], move) for bar, move in moves if 0 <= bar - pressed[-1] < n_bars]
    distinct = {(offset, move.at_q, move.value): (offset, move) for offset, move in model}
    model = list(distinct.values())
    if len(model) > _MOST_PEDAL_MOVES:
        return False
    presses_q = sorted({move.at_q for _, move in model if move.value})
    period_q = bars[index].length_q
    if pressed[-1] == index and mark.at_q > presses_q[-1]:  # within the first bar, as on each beat
        period_q = mark.at_q
    n_copied = 0
    last = index
    for later in _section_from(bars, index):
        bar = bars[later]
        written = [m for m in bar.marks if m.kind in ("pedal", "no-pedal", "with-pedal")]
        if any((later, m.at_q) > start and (m.value or m.kind != "pedal") for m in written):
            break
        if later > index and bar.has("pedal-simile"):
            break
        copies = [
            replace(move, at_q=move.at_q + n_periods * period_q)
            for offset, move in model
            if offset == (later - pressed[-1]) % n_bars
            for n_periods in range(min(round(bar.length_q / period_q), 16))
        ]
        # Each press is also a change, as the release may stand in a bar that is not copied.
        copies += [replace(move, value=0.0) for move in copies if move.value]
        copies = [move for move in copies if (later, move.at_q + 2 * SAME_PLACE_Q) > start]
        bar.marks += copies
        n_copied = n_copied + len(copies)
        last = later
    if n_copied:
        bars[last].marks.append(Mark(bars[last].length_q, "pedal", 0.0))
    return n_copied > 0
