"""Which hand plays each staff, and the tracks that the hands become."""

from collections import Counter, defaultdict
from statistics import fmean
from typing import NamedTuple

from scoreperf.music._marks import LEFT_HAND, RIGHT_HAND
from scoreperf.music._midi_in import Choice
from scoreperf.music._types import BASS_BELOW, Track
from scoreperf.music.notation._sheet import Mark, Sheet

_NAMES = {RIGHT_HAND: "right hand", LEFT_HAND: "left hand"}


class Staff(NamedTuple):
    """A part's index, and a staff's number in it."""

    part: int
    number: int


class Hands:
    """A sheet's staves, shared out between the hands.

    Attributes:
        staves: Those that have notes, from the top down.
        tracks, parts: Each track, and the index of its part.
        choices: What `--tracks` picks: parts by number and name, then hands by name.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        pitches: dict[Staff, list[int]] = defaultdict(list)
        for bar in sheet.bars:
            for note in bar.notes:
                pitches[Staff(note.part, note.staff)] += [note.pitch] * (not note.is_drum)
        self.staves = sorted(pitches)
        heights = {staff: fmean(pitches[staff]) for staff in self.staves if pitches[staff]}
        self._players: dict[str, list[Staff]] = defaultdict(list)
        for staff in heights:
            self._players[self.group(staff.part)].append(staff)
        self._hands = _shared_out(list(self._players.values()), heights)
        owners = {(staff.part, self.hand(staff) or RIGHT_HAND) for staff in self.staves}
        silent = set(range(len(sheet.parts))) - {part for part, _ in owners}
        keys = sorted(owners | {(part, RIGHT_HAND) for part in silent})
        self._tracks = {key: index for index, key in enumerate(keys)}
        self.parts = [part for part, _ in keys]
        self.tracks = self._named(keys)
        self.choices = self._choices(keys)

    def group(self, part: int) -> str:
        return self._sheet.parts[part].group

    def hand(self, staff: Staff) -> int:
        """0 for drums."""
        return self._hands.get(staff, 0)

    def hand_of(self, mark: Mark) -> int:
        """0 if it is for both."""
        if mark.part is None:
            return 0
        is_whole = not mark.staff and self.parts.count(mark.part) > 1
        return 0 if is_whole else self.hand(Staff(mark.part, mark.staff or 1))

    def track(self, staff: Staff) -> int:
        return self._tracks[staff.part, self.hand(staff) or RIGHT_HAND]

    def _named(self, keys: list[tuple[int, int]]) -> tuple[Track, ...]:
        """A name that tells a track from the others stays; any other gets its hand."""
        parts = self._sheet.parts
        played = {(staff.part, hand) for staff, hand in self._hands.items()}
        uses = Counter(parts[part].name for part, _ in keys)
        n_hands = Counter(hand for _, hand in played)
        names = []
        for index, hand in keys:
            part = parts[index]
            if (index, hand) not in played or (part.name and uses[part.name] == 1):
                names.append(part.name or part.alias)
            else:
                name = f"{part.name or part.alias * (n_hands[hand] > 1)} {_NAMES[hand]}"
                names.append(name if name[0] != " " else name.strip().capitalize())
        return tuple(map(Track, names))

    def _choices(self, keys: list[tuple[int, int]]) -> tuple[Choice, ...]:
        tracks_of: dict[int, list[int]] = defaultdict(list)
        for track, (part, _) in enumerate(keys):
            tracks_of[part].append(track)
        parts = [
            Choice(str(index + 1), part.name or part.alias, tuple(tracks_of[index]))
            for index, part in enumerate(self._sheet.parts)
        ]
        hands = [
            Choice("", name, tuple(track for track, (_, held) in enumerate(keys) if held == hand))
            for hand, name in _NAMES.items()
        ]
        return (*parts, *hands)


def _shared_out(players: list[list[Staff]], heights: dict[Staff, float]) -> dict[Staff, int]:
    """A player's top staff is the right hand's, and any between goes with the nearer in pitch."""
    if all(len(staves) == 1 for staves in players):
        players = [list(heights)] if heights else []
    hands = {}
    for staves in players:
        top = heights[staves[0]]
        bottom = heights[staves[-1]]
        for staff in staves:
            if len(staves) == 1:
                is_right = len(players) == 1 or top >= BASS_BELOW
            elif staff in (staves[0], staves[-1]):
                is_right = staff == staves[0]
            else:
                is_right = abs(heights[staff] - top) <= abs(heights[staff] - bottom)
            hands[staff] = RIGHT_HAND if is_right else LEFT_HAND
    return hands
