"""Matching the two ends of slurs and other lines, as a file gives them one by one."""

from collections import defaultdict, deque
from typing import Generic, NamedTuple, TypeVar

from scoreperf.music.notation._sheet import Place, WrittenNote

T = TypeVar("T")

_MOST_OPEN = 16
_FARTHEST_CROSSING_BARS = 16  # past this, a start in another voice is one that was never ended


class End(NamedTuple, Generic[T]):
    thing: T
    place: Place
    staff: int
    voice: str = ""

    def is_in_voice_of(self, other: "End[T]") -> bool:
        return self.staff == other.staff and self.voice == other.voice


def end_at(note: WrittenNote) -> End[WrittenNote]:
    return End(note, note.place, note.staff, note.voice)


class Pairs(Generic[T]):
    """Lines by name. A name may be in use in several voices, and a stop may be listed first.

    Args:
        found: Gets the things at each line's start and stop.
        nested: A second start in one voice lies inside the first, and does not replace it.
    """

    def __init__(self, found: list[tuple[T, T]], nested: bool = False) -> None:
        self._found = found
        self._nested = nested
        self._starts: dict[str, deque[End[T]]] = defaultdict(lambda: deque(maxlen=_MOST_OPEN))
        self._early_stops: dict[str, End[T]] = {}

    def start(self, name: str, start: End[T]) -> None:
        stop = self._early_stops.get(name)
        if stop and stop.place.bar == start.place.bar and stop.place > start.place:
            self._found.append((start.thing, self._early_stops.pop(name).thing))
            return
        starts = self._starts[name]
        for old in [s for s in starts if s.is_in_voice_of(start) and not self._nested]:
            starts.remove(old)
        starts.append(start)

    def stop(self, name: str, stop: End[T]) -> None:
        starts = [
            start
            for start in reversed(self._starts[name])
            if start.place <= stop.place
            if start.is_in_voice_of(stop)
            or stop.place.bar - start.place.bar <= _FARTHEST_CROSSING_BARS
        ]
        if not starts:
            self._early_stops[name] = stop
            return
        start = min(starts, key=lambda s: (s.voice != stop.voice, s.staff != stop.staff))
        self._starts[name].remove(start)
        self._found.append((start.thing, stop.thing))
