"""When a leader will reach a cue, and how sure that is.

Several guesses run side by side. They remember the tempo for a shorter or longer time, and expect
none, half or all of the take's rubato. Those count most that have lately been right.
"""

import math

import numpy as np

from scoreperf.music._types import Floats

_MEMORIES_S = (0.3, 1.2, 5.0)
_RUBATO_SHARES = (0.0, 0.5, 1.0)
_FIRST_GUESS_S = 0.02  # the take's tempo counts as so much playing
_RETURN = 0.2  # how soon a passing tempo gives way to the lasting one
_JITTER_S = 0.1  # added to intervals, so that short ones may be far off in proportion
_MOST_SURPRISE = 0.4  # the log of the played over the expected interval
_STOP = 0.8  # the same; beyond it the leader has stopped or skipped, unless it happens again
_PACE_RANGE = (0.1, 10.0)
_MERIT_MEMORY = 0.95  # from one cue to the next
_KEENNESS = 3.0
_FIRST_DOUBT = 0.5
_DOUBT_MEMORY = 0.85


class Timing:
    """Of cues [K] at `plain_s` in the score and at `own_s` in the take."""

    def __init__(self, plain_s: Floats, own_s: Floats) -> None:
        plain_s = plain_s * np.ptp(own_s) / np.ptp(plain_s)
        share, memory_s = np.meshgrid(_RUBATO_SHARES, _MEMORIES_S)
        self._memory_s = memory_s
        self._guess_s = plain_s[:, None] + np.outer(own_s - plain_s, share[0])  # [K, shares]
        # The rest is [memories, shares].
        self._played_s = np.full(share.shape, _FIRST_GUESS_S)
        self._guessed_s = self._played_s.copy()
        self._misses = np.zeros(share.shape)
        self._weight = np.full(share.shape, 1 / share.size)
        self._doubt = _FIRST_DOUBT
        self._last_surprise = 0.0
        self._n_foreseen = 0

    @property
    def is_known(self) -> bool:
        """Whether the leader has kept to a tempo yet."""
        return self._n_foreseen > 0

    @property
    def pace(self) -> float:
        """Played time over the take's, lately."""
        return float((self._weight * self._played_s / self._guessed_s).sum())

    def expected_s(self, first: int, last: int) -> float:
        """The time from one cue to a later one."""
        return float((self._weight * self._guesses_s(first, last)).sum())

    def doubt_s(self, expected_s: float) -> float:
        """By how much such an expectation has lately been off."""
        return self._doubt * (expected_s + _JITTER_S)

    def learn(self, first: int, last: int, played_s: float) -> None:
        """The leader took so long from one cue to a later one."""
        guesses_s = self._guesses_s(first, last)
        expected_s = float((self._weight * guesses_s).sum())
        surprise = math.log((played_s + _JITTER_S) / (expected_s + _JITTER_S))
        before = self._last_surprise
        self._last_surprise = surprise
        is_off = abs(surprise) > _MOST_SURPRISE
        is_off_again = is_off and abs(before) > _MOST_SURPRISE and before * surprise > 0
        is_new_tempo = is_off_again or (is_off and not self.is_known)
        self._n_foreseen += not is_off
        if abs(surprise) > _STOP and not is_new_tempo:
            return
        rate = max(1 - _DOUBT_MEMORY, 1 / (1.5 + self._n_foreseen))
        self._doubt += rate * (min(abs(surprise), _STOP) - self._doubt)
        guessed_s = self._guess_s[last] - self._guess_s[first]
        if is_new_tempo:
            kept = np.minimum(_FIRST_GUESS_S / self._played_s, 1)
            played_s = float(np.clip(played_s, *(guessed_s[-1] * np.array(_PACE_RANGE))))
        else:
            misses = np.abs(np.log((played_s + _JITTER_S) / (guesses_s + _JITTER_S)))
            self._misses = _MERIT_MEMORY * self._misses + misses.clip(max=_MOST_SURPRISE)
            weight = np.exp(_KEENNESS * (self._misses.min() - self._misses))
            self._weight = weight / weight.sum()
            believed = min(max(surprise, -_MOST_SURPRISE), _MOST_SURPRISE)
            played_s = max((expected_s + _JITTER_S) * math.exp(believed) - _JITTER_S, played_s / 9)
            kept = np.exp(-expected_s / self._memory_s)
        self._played_s = kept * self._played_s + played_s
        self._guessed_s = kept * self._guessed_s + guessed_s

    def _guesses_s(self, first: int, last: int) -> Floats:
        length_s = self._guess_s[last] - self._guess_s[first]
        pace = self._played_s / self._guessed_s
        lasting = pace[-1]
        staying = self._memory_s / (self._memory_s + _RETURN * length_s * lasting)
        return length_s * (lasting + staying * (pace - lasting))
