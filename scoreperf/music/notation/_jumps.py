"""Where each da capo and dal segno leads, and where the music leaves that path again."""

from bisect import bisect_left
from typing import NamedTuple

from scoreperf.music._limits import MAX_JUMPS, check_limit
from scoreperf.music.notation._sheet import SAME_PLACE_Q, Bar, Mark, MarkKind


class _Placed(NamedTuple):
    bar: int
    mark: Mark


Found = list[_Placed]


class Jump(NamedTuple):
    """From the end of bar `origin` to `target`; then from the end of `leave` to `resume`."""

    origin: int
    target: int
    leave: int | None
    resume: int
    with_repeats: bool
    times: frozenset[int]


def find_jumps(bars: list[Bar]) -> dict[int, Jump]:
    """By the bar that each leaves from."""
    origins = [index for index, bar in enumerate(bars) if bar.has("da-capo", "dal-segno")]
    check_limit(len(origins), MAX_JUMPS, "jumps")
    signs = _Signs(bars)
    jumps = {origin: signs.jump_from(origin) for origin in origins}
    for jump in jumps.values():  # what a jump passes over is one movement after all
        for bar in bars[jump.target + 1 : jump.origin + 1]:
            if bar.opens_movement:
                bar.opens_movement = ""
                bar.opens_repeat = True
    return jumps


def _named(found: Found, name: str) -> Found:
    return [sign for sign in found if name and sign.mark.text == name] or found


class _Signs:
    def __init__(self, bars: list[Bar]) -> None:
        self._bars = bars
        self._movements = [0] + [i for i, bar in enumerate(bars) if i and bar.opens_movement]
        self._marks: dict[MarkKind, Found] = {}
        for index, bar in enumerate(bars):
            for mark in bar.marks:
                self._marks.setdefault(mark.kind, []).append(_Placed(index, mark))

    def jump_from(self, origin: int) -> Jump:
        bar = self._bars[origin]
        jumps = [mark for mark in bar.marks if mark.kind in ("da-capo", "dal-segno")]
        jump = max(jumps, key=lambda mark: bool(mark.text))  # one for playback, before words
        target = self._start(origin)
        if jump.kind == "dal-segno":
            target = self._segno(origin, jump, target)
        fine = self._fine(target, origin)
        coda = self._coda(target, origin)
        if coda and not (fine is not None and bar.has("al-fine") and not bar.has("al-coda")):
            leave, resume = coda
            return Jump(origin, target, leave, resume, bar.has("with-repeats"), jump.times)
        end = self._implied_fine(target, origin) if fine is None else fine
        return Jump(origin, target, end, self._after(origin), bar.has("with-repeats"), jump.times)

    def _between(self, kind: MarkKind, first: int, last: int) -> Found:
        found = self._marks.get(kind, [])
        start, stop = (bisect_left(found, i, key=lambda sign: sign.bar) for i in (first, last + 1))
        return found[start:stop]

    def _start(self, origin: int) -> int:
        """Of its movement; but a trio that is set as a movement returns to the one before."""
        *earlier, current = [0, *(start for start in self._movements if start <= origin)]
        exits: tuple[MarkKind, ...] = ("fine", "to-coda", "coda")
        if any(self._between(kind, current, origin - 1) for kind in exits):
            return current
        is_awaited = any(self._between(kind, earlier[-1], current - 1) for kind in exits[:2])
        is_used = any(self._between(k, earlier[-1], current - 1) for k in ("da-capo", "dal-segno"))
        is_trio = self._bars[current].has("trio") or self._bars[current].opens_movement == "likely"
        return earlier[-1] if (is_awaited or is_trio) and not is_used else current

    def _segno(self, origin: int, jump: Mark, start: int) -> int:
        # The sign is often printed again beside the words that point to it.
        segni = [
            _Placed(index, mark)
            for index, mark in self._between("segno", 0, origin)
            if index < origin or (mark.at_q < SAME_PLACE_Q < jump.at_q)
        ]
        if not segni:
            self._bars[origin].marks.append(Mark(jump.at_q, "unread", text="D.S. without a segno"))
        return _named(segni, jump.text)[-1].bar if segni else start

    def _fine(self, target: int, origin: int) -> int | None:
        # With none before the jump, it may stand in a last ending or further on.
        stop = next((start for start in self._movements if start > origin), len(self._bars))
        fines = self._between("fine", target, stop - 1)
        last_ending = [i for i, _ in fines if 1 not in self._bars[i].endings]
        return next(iter(last_ending or [index for index, _ in fines]), None)

    def _implied_fine(self, target: int, origin: int) -> int | None:
        """A minuet or scherzo without a Fine ends where its trio begins."""
        ends = [i - 1 for i, _ in self._between("trio", target + 1, origin)]
        ends = [
            i for i in ends if self._bars[i].line or self._bars[i].plays or self._bars[i].endings
        ]
        ends += [
            index
            for index in range(target, origin)
            if self._bars[index].line == "final" and not self._bars[index].plays
        ]
        return next(iter(ends), None)

    def _coda(self, target: int, origin: int) -> tuple[int, int] | None:
        """The bar to leave after, and the coda's first."""
        # Where only signs are printed, the first coda sign is the one to leave from.
        exits = self._between("to-coda", target, origin - 1)
        exits = exits or self._between("coda", target, origin - 1)
        codas = self._between("coda", origin + 1, len(self._bars))
        if not exits or not (codas or self._bars[origin].has("al-coda", "coda")):
            return None
        # Of several, each jump takes the first whose coda is still to come.
        behind = {mark.text for _, mark in self._between("coda", 0, origin) if mark.text}
        exits = [sign for sign in exits if sign.mark.text not in behind] or exits
        leave = exits[0].bar
        name = next((mark.text for index, mark in exits if index == leave and mark.text), "")
        return leave, _named(codas, name)[0].bar if codas else origin + 1

    def _after(self, origin: int) -> int:
        """Where the music goes on after a Fine: with a new section, or else the next movement."""
        bar = self._bars[origin]
        following = self._bars[origin + 1 : origin + 2]
        headings: tuple[MarkKind, ...] = ("coda", "trio", "bpm", "tempo-word")
        if any(
            bar.line or bar.plays or b.meter != bar.meter or b.has(*headings) for b in following
        ):
            return origin + 1
        return next((start for start in self._movements if start > origin), len(self._bars))
