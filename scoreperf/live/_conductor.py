"""A pianist who is conducted: each tap is a beat."""

import math
from collections.abc import Sequence

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.live._messages import SPACE_BAR, Message
from scoreperf.live._pianist import CuedPianist, are_paused, bar_start_q, pauses_q
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._types import Floats, Music, Notes
from scoreperf.rehearsal._metre import Bars, places_q
from scoreperf.renderer import Controls, Renderer

_BEAT_RANGE_Q = (1 / 8, 16.0)
_ONE_TAP_S = 0.06  # keys that go down within it are a chord
_LEVEL_S = 1.0  # on each side of a beat, over which the take's loudness is taken


class Conductor(CuedPianist):
    """No beat sounds before its tap. Within a beat, the take's timing is fitted to the tempo.

    Args:
        beat_q: The length of a beat; by default the metre's.
    """

    def __init__(
        self,
        renderer: Renderer,
        score: Music,
        controls: Controls,
        *,
        beat_q: float | None = None,
        first_bar: int = 1,
    ) -> None:
        if beat_q is not None and not _BEAT_RANGE_Q[0] <= beat_q <= _BEAT_RANGE_Q[1]:
            raise ScoreperfError("a beat must last from 1/32 of a whole note to four whole notes")
        start_q = bar_start_q(score, first_bar)
        tap_q = _taps_q(score, beat_q, start_q)
        take = renderer.perform(score, controls)
        super().__init__(score, take, tap_q, float(tap_q[0]))
        if beat_q is not None:
            self._beat_q = np.full(len(self._bars), beat_q)
        self._is_paused = are_paused(score, tap_q)
        self._level = _levels(take.notes, take.tempo.seconds(tap_q))
        self._last_tap = Message(-math.inf, SPACE_BAR, 0)

    def take(self, played: Music, heard: Sequence[Message]) -> Music:
        return self._trail.on_grid(played)

    def _answer(self, message: Message) -> None:
        beat = self._next_cue
        if not message.is_strike or beat == self._n_cues:
            return
        since_s = message.time_s - self._last_tap.time_s
        if since_s < _ONE_TAP_S and message.number != self._last_tap.number:
            return
        self._last_tap = message
        if beat and not self._is_paused[beat] and since_s >= _ONE_TAP_S:
            self._timing.learn(beat - 1, beat, since_s)
        self._louder = 0.0 if message.number == SPACE_BAR else message.value - self._level[beat]
        self._meet(beat, message.time_s)


def _taps_q(score: Music, beat_q: float | None, start_q: float) -> Floats:
    """The beats up to the last note, and what begins off the beat at first or after a pause."""
    bars = Bars.of(score)
    beats_q = bars.beats_q()[0] if beat_q is None else _beats_q(bars, beat_q)
    written_q = places_q(score)
    onset_q = score.tempo.quarters(score.notes.onset_s)
    tap_q = np.union1d(beats_q.round(5), [round(start_q, 5)])
    for stop_q in pauses_q(score)[:, 1].round(5).tolist():
        is_later = written_q > stop_q - TOLERANCE_Q
        next_tap_q = tap_q[tap_q > stop_q - TOLERANCE_Q].min(initial=np.inf)
        if written_q[is_later].min(initial=np.inf) < next_tap_q - TOLERANCE_Q:
            tap_q = np.union1d(tap_q, written_q[is_later].min())
        elif is_later.any():  # grace notes wait with their chord
            tap_q[tap_q == next_tap_q] = min(next_tap_q, onset_q[is_later].min())
    tap_q = np.unique(tap_q)
    last_q = max(onset_q.max(), start_q)
    return tap_q[(tap_q > start_q - TOLERANCE_Q) & (tap_q < last_q + TOLERANCE_Q)]


def _beats_q(bars: Bars, beat_q: float) -> Floats:
    """Counted anew in each bar, or from the first full bar if a beat is longer than a bar."""
    if beat_q > bars.full_q.max() + TOLERANCE_Q:
        return np.arange(bars.lines_q[int(bars.is_upbeat[0])], bars.lines_q[-1], beat_q)
    beats_q = []
    for bar, downbeat_q in enumerate(bars.downbeat_q):
        in_bar_q = np.arange(downbeat_q, bars.lines_q[bar + 1] - TOLERANCE_Q, beat_q)
        beats_q.append(in_bar_q[in_bar_q > bars.lines_q[bar] - TOLERANCE_Q])
    return np.concatenate(beats_q)


def _levels(notes: Notes, time_s: Floats) -> list[float]:
    """The mean velocity around some times [K], or in a rest that of the next note."""
    first = np.searchsorted(notes.onset_s, time_s - _LEVEL_S).clip(max=len(notes) - 1)
    stop = np.maximum(np.searchsorted(notes.onset_s, time_s + _LEVEL_S), first + 1)
    total = np.append(0, np.cumsum(notes.velocity))
    return ((total[stop] - total[first]) / (stop - first)).tolist()
