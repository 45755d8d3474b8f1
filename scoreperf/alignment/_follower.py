"""The search for a player's place in a score, one sound at a time (Viterbi).

Costs are in nats, against the guess that a sound has nothing to do with the score. Each chord
keeps the cheapest way of reaching it, with the time of arrival and the tempo on that way.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from scoreperf.music._types import Floats, Ints

Costs = NDArray[np.float32]

LOST = -1  # in place of a chord: before the start, or in music that the score lacks
MOST_CELLS = 600_000_000  # sounds times chords; the way back takes a byte for each

_LONGEST_STEP = 3  # chords
_LONGEST_LEAP = 48  # the same, tried from the likeliest chord alone
# How a chord was reached, where it was not by a step of 0 or more chords.
_BY_LEAP = _LONGEST_STEP + 1
_BY_FINDING = _LONGEST_STEP + 2
_BY_STARTING = _LONGEST_STEP + 3
_JITTER_S = 0.05  # added to intervals, so that short ones may be far off in proportion
_QUICK_S = (0.03, 0.08)  # from a chord that costs little to skip to one that costs in full
_MOST_SURPRISE = 2.0  # the log of the played over the expected interval
_TEMPO_MEMORY_S = 1.5
_MOST_TEMPO_STEP = 0.7
_AFTER_THE_END = 0.5  # the cost of being lost after the last chord
_LATER_PASS = 2e-3  # at the last chord; of equal passages, the first is taken


class Prices(NamedTuple):
    """What the moves cost.

    Attributes:
        skip: For each chord that is passed over.
        rhythm: For an interval that is e times too long or short.
        jump: For leaving one's place and finding any other.
    """

    skip: float = 1.5
    rhythm: float = 1.2
    jump: float = 20.0


class _Step(NamedTuple):
    """What is needed to go back over one sound. `leader` was the likeliest chord before it."""

    came_by: NDArray[np.int8]
    leader: int
    is_newly_lost: bool


class Follower:
    """Follows chords that are written at `chord_s` [C].

    Args:
        pace: A first guess of played over written time.
        first: The chord at which the player is expected to start.
        n_kept: For how many of the latest sounds `path` is known; by default all.
    """

    def __init__(
        self,
        chord_s: Floats,
        pace: float,
        prices: Prices,
        first: int = 0,
        n_kept: int | None = None,
    ) -> None:
        n_chords = len(chord_s)
        self._prices = prices
        self._chords = np.arange(n_chords)
        self._chord_s = chord_s
        # Rows of cost, time of arrival and pace, with unreachable chords before the first.
        self._padded = np.empty((3, _LONGEST_STEP + n_chords), np.float32)
        self._padded[:] = [[np.inf], [0.0], [pace]]
        self._cost, self._arrival_s, self._pace = self._padded[:, _LONGEST_STEP:]
        self._before = _steps_back(self._padded)
        padded_s = np.pad(chord_s, (_LONGEST_STEP, 0), "edge")
        self._written_s = (chord_s - _steps_back(padded_s)).astype(np.float32)
        # Players fit in more or fewer of the quickest notes, such as a trill's, than are written.
        length_s = np.diff(chord_s, append=np.inf)
        self._skipped = np.cumsum(prices.skip * np.interp(length_s, _QUICK_S, (0.1, 1.0)))
        passed = _steps_back(np.pad(self._skipped, (_LONGEST_STEP, 0)))
        self._skips = (passed[0] - passed).astype(np.float32)
        self._leaps = prices.skip * (_LONGEST_STEP + np.log1p(np.arange(_LONGEST_LEAP)))
        self._lateness = np.linspace(0, _LATER_PASS, n_chords, dtype=np.float32)
        self._unbegun = 0.0
        self._lost = prices.jump / 2 + 1  # so that a start in mid-piece is the last resort
        self._first = first
        self._leader = first
        self._steps: deque[_Step] = deque(maxlen=n_kept)

    @property
    def chord(self) -> int:
        """The likeliest chord now, or `LOST`."""
        return self._leader if self._cost[self._leader] <= min(self._lost, self._unbegun) else LOST

    @property
    def pace(self) -> float:
        """Played over written time, lately."""
        return float(self._pace[self._leader])

    @property
    def arrival_s(self) -> Costs:
        """[C], when the cheapest way to each chord reached it."""
        return self._arrival_s

    @property
    def gain(self) -> float:
        """By how many nats the score explains all sounds so far better than chance does."""
        return max(self._unbegun - min(self._lost, 0.0), 0.0)

    def hear(self, time_s: float, struck: Costs, held: Costs, landing: Costs | float = 0.0) -> None:
        """Take in a sound, given its cost [C] if it begins each chord and if it only adds to it.

        Args:
            landing: What a jump to each chord [C] costs beyond its usual price.
        """
        leader = self._leader
        is_finished = leader == len(self._chords) - 1
        leaving = float(self._cost[leader]) + (
            _AFTER_THE_END if is_finished else self._prices.jump / 2
        )
        is_newly_lost = leaving < self._lost
        self._lost = min(self._lost, leaving)

        cost, came_by, pace = self._stepped(time_s)
        for way, first, offer in self._other_ways(time_s, landing):
            chords = slice(first, first + len(offer))
            is_better = offer < cost[chords]
            np.copyto(cost[chords], offer, where=is_better)
            np.copyto(came_by[chords], way, where=is_better)
            np.copyto(pace[chords], self.pace, where=is_better)

        cost += struck
        self._cost += held
        moves = cost < self._cost
        np.minimum(self._cost, cost, out=self._cost)
        np.copyto(self._pace, pace, where=moves)
        np.copyto(self._arrival_s, time_s, where=moves)
        self._steps.append(_Step(came_by * moves, leader, is_newly_lost))

        self._cost += self._lateness
        self._leader = int(self._cost.argmin())
        floor = float(self._cost[self._leader])  # taken off, to keep single precision enough
        self._cost -= floor
        self._lost -= floor
        self._unbegun -= floor

    def path(self) -> Ints:
        """The chord of each sound so far [T], or `LOST`, on the cheapest way through them all."""
        path = np.full(len(self._steps), LOST)
        if self._unbegun < min(self._lost, self._cost[self._leader]):
            return path
        chord = self.chord
        for n_later, (came_by, leader, is_newly_lost) in enumerate(reversed(self._steps)):
            path[-1 - n_later] = chord
            way = _BY_FINDING if chord == LOST else int(came_by[chord])
            if way == _BY_STARTING:
                break
            if way == _BY_FINDING:
                chord = leader if is_newly_lost else LOST
            else:
                chord = leader if way == _BY_LEAP else chord - way
        return path

    def _stepped(self, time_s: float) -> tuple[Costs, NDArray[np.int8], Costs]:
        """For each chord [C], the cheapest step to it: its cost, its length and the new pace."""
        before, arrival_s, pace = self._before
        expected_s = pace * self._written_s
        surprise = _surprise(np.float32(time_s) - arrival_s, expected_s)
        offers = before + self._skips + self._prices.rhythm * np.abs(surprise)
        cost = offers.min(0)
        step = np.ones(len(cost), np.int8)
        is_longer = np.ones(len(cost), bool)
        for offer in offers[:-1]:  # much faster than argmin across rows
            is_longer &= offer > cost
            step += is_longer
        chosen = (step - 1).astype(np.intp) * len(cost) + self._chords
        expected_s = expected_s.take(chosen)
        trust = (expected_s + _JITTER_S) / (expected_s + _TEMPO_MEMORY_S)
        change = surprise.take(chosen).clip(-_MOST_TEMPO_STEP, _MOST_TEMPO_STEP)
        old_pace = self._padded[2].take(self._chords + _LONGEST_STEP - step)
        return cost, step, old_pace * np.exp(trust * change)

    def _other_ways(
        self, time_s: float, landing: Costs | float
    ) -> list[tuple[int, int, np.ndarray]]:
        """Each with the first chord that it leads to, and its costs from there on."""
        leader = self._leader
        first = leader + _LONGEST_STEP + 1
        ahead_s = self._chord_s[first : first + _LONGEST_LEAP] - self._chord_s[leader]
        surprise = _surprise(time_s - self._arrival_s[leader], self.pace * ahead_s)
        skips = self._skipped[first - 1 :][: len(ahead_s)] - self._skipped[leader]
        leap = np.minimum(self._leaps[: len(ahead_s)], skips)
        leap += 2 * self._prices.rhythm * np.abs(surprise)
        finding = np.full(len(self._chords), self._lost + self._prices.jump / 2, np.float32)
        ways = [(_BY_LEAP, first, self._cost[leader] + leap), (_BY_FINDING, 0, finding + landing)]
        if self._unbegun < self._prices.jump:
            n_skipped = self._chords[self._first :][:_LONGEST_LEAP] - self._first
            ways.append((_BY_STARTING, self._first, self._unbegun + self._prices.skip * n_skipped))
        return ways


def _steps_back(padded: np.ndarray) -> np.ndarray:
    """A view [..., K, C] of what lies 1 to K chords before each."""
    n_chords = padded.shape[-1] - _LONGEST_STEP
    return sliding_window_view(padded, n_chords, axis=-1)[..., _LONGEST_STEP - 1 :: -1, :]


def _surprise(played_s: np.ndarray, expected_s: np.ndarray) -> np.ndarray:
    surprise = np.log((played_s + _JITTER_S) / (expected_s + _JITTER_S))
    return surprise.clip(-_MOST_SURPRISE, _MOST_SURPRISE)
