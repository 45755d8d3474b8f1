"""A pianist who accompanies: the soloist's notes are the cues."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.alignment._chords import Chords
from scoreperf.alignment._online import OnlineFollower, Place
from scoreperf.live._messages import Message, as_music
from scoreperf.live._pianist import CuedPianist, Line, are_paused, bar_start_q, pauses_q
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._keyboard import playable
from scoreperf.music._pedal_changes import deepest
from scoreperf.music._types import Floats, Music, Notes, Pedals
from scoreperf.rehearsal._links import part_notes, played_notes
from scoreperf.rehearsal._scoring import with_solo_apart, without
from scoreperf.renderer import Controls, Renderer

_INTRODUCTION_AT_S = 1.0
_ENTRY_REST_S = 1.0  # after so long a rest, the soloist is waited for
_TOGETHER_S = 0.05  # by so much the pianist dares to be ahead
_CAUTION = 3.0  # times the usual error of its expectations
_HELD_CAUTION = 3.0  # the same, while the soloist still holds the last note
_MOST_ALONE = 2  # cues, and
_LONGEST_ALONE_S = 1.0  # seconds, after which a silent soloist has stopped
_WRONG_NOTE_REACH = 0.35  # of the expected interval; farther from its time, it is an added note
_MOST_OVERDUE_S = 0.6  # with more to catch up, the pianist skips it
_MOST_AHEAD_S = 1.0  # with more, it goes back
_STOPPED_S = 1.2
_LOUDNESS_MEMORY_S = 1.0


class _Heard(NamedTuple):
    cue: int
    time_s: float
    is_sure: bool


class Accompanist(CuedPianist):
    """Plays all of a score but the part `solo`, from a take of the whole.

    It plays a chord when it expects the soloist, or as soon as they come earlier. The less well it
    has foreseen them lately, the longer it waits.
    """

    def __init__(
        self,
        renderer: Renderer,
        score: Music,
        controls: Controls,
        solo: str,
        *,
        first_bar: int = 1,
    ) -> None:
        start_q = bar_start_q(score, first_bar)
        whole, is_solo = with_solo_apart(score, solo)
        performance = renderer.perform(whole, controls)
        played = played_notes(whole, performance)
        notes = playable(part_notes(whole, performance, played, ~is_solo))
        part = whole.notes[is_solo]
        chords = Chords.of(part)
        chord_q = whole.tempo.quarters(chords.onset_s)
        is_timed = chords.are_timed(part)
        if not (is_timed & (chord_q > start_q - TOLERANCE_Q)).any():
            raise ScoreperfError(f"{score.source}: {solo!r} has no notes from bar {first_bar} on")
        cue_q, self._is_cut_off = _with_cut_offs(whole, chord_q[is_timed])
        super().__init__(without(whole, is_solo), replace(performance, notes=notes), cue_q, start_q)

        self._cue_of = np.where(is_timed, np.searchsorted(cue_q, chord_q), -1).tolist()
        is_entry = _are_entries(whole.with_tempo(performance.tempo).notes[is_solo], self._cue_s)
        self._is_awaited = (is_entry | are_paused(whole, cue_q)).tolist()
        self._is_awaited[self._next_cue] = True
        velocity = performance.notes.velocity[played[is_solo]]
        self._velocity = np.bincount(chords.chord, velocity) / np.bincount(chords.chord)
        self._solo_track = int(part.track[0])
        first = int(np.searchsorted(chord_q, start_q - TOLERANCE_Q))
        pace = performance.duration_s / whole.duration_s
        self._follower = OnlineFollower(chords, self._bars.index(chord_q), pace, first)

        self._line = self._haste = Line(self._start_s, _INTRODUCTION_AT_S, 1.0)
        self._heard: _Heard | None = None  # the latest cue
        self._sure: _Heard | None = None  # the latest with a right note
        self._alone_s: list[float] = []  # when cues were passed since then
        self._held: set[int] = set()
        self._loudness_weight = 0.0
        self._last_key_s = 0.0

    def take(self, played: Music, heard: Sequence[Message]) -> Music:
        solo = as_music(heard)
        notes = Notes.join(played.notes, solo.notes.with_values(track=self._solo_track))
        feet = played.pedals, solo.pedals
        pedals = [
            deepest([foot[foot.controller == controller] for foot in feet], controller)
            for controller in np.unique(Pedals.join(*feet).controller).tolist()
        ]
        together = replace(played, notes=notes, pedals=Pedals.join(Pedals.of(), *pedals))
        return self._trail.on_grid(together)

    def _answer(self, message: Message) -> None:
        if message.is_pedal:
            return
        if not message.is_strike:
            self._held.discard(message.number)
            return
        self._held.add(message.number)
        place = self._follower.hear(message.time_s, message.number)
        if place is None:
            return
        if place.is_sure:
            self._take_up_loudness(message, place)
        heard = _Heard(self._cue_of[place.chord], message.time_s, place.is_sure)
        if heard.cue >= 0 and self._is_news(heard):
            self._follow(heard)

    def _take_up_loudness(self, message: Message, place: Place) -> None:
        kept = math.exp((self._last_key_s - message.time_s) / _LOUDNESS_MEMORY_S)
        self._last_key_s = message.time_s
        self._loudness_weight = 1 + max(kept, 0.5) * self._loudness_weight
        louder = message.value - float(self._velocity[place.chord])
        self._louder += (louder - self._louder) / self._loudness_weight

    def _is_news(self, heard: _Heard) -> bool:
        """Whether a note tells the time of its cue: a wrong one must come near that time."""
        last = self._heard
        if last and last.cue == heard.cue:
            is_anew = heard.time_s - last.time_s > _STOPPED_S
            return heard.is_sure and (is_anew or not last.is_sure)
        if heard.is_sure:
            return True
        if last is None or heard.cue < last.cue:
            return False
        early_s = self._line.at(self._cue_s[heard.cue]) - heard.time_s
        if self._is_awaited[heard.cue]:
            return early_s < _MOST_OVERDUE_S / 2
        return abs(early_s) < _WRONG_NOTE_REACH * (heard.time_s + early_s - last.time_s)

    def _follow(self, heard: _Heard) -> None:
        own_s = self._cue_s[heard.cue]
        pace = self._line.pace
        overdue_s = pace * (own_s - self._hands.next_strike_s)
        ahead_s = pace * (self._hands.last_strike_s - own_s)
        stood_s = heard.time_s - self._line.at(self._cue_s[self._next_cue])
        has_jumped = overdue_s > _MOST_OVERDUE_S or ahead_s > _MOST_AHEAD_S
        if has_jumped or (ahead_s >= 0 and self._is_waiting and stood_s > _STOPPED_S / 2):
            self._go_to(own_s)
        if heard.is_sure:
            self._learn(heard)
        self._heard = heard
        self._alone_s.clear()
        self._meet(heard.cue, heard.time_s)

    def _learn(self, heard: _Heard) -> None:
        last, self._sure = self._sure, heard
        if last is None or not 0 < heard.cue - last.cue <= 4:
            return
        if not any(self._is_awaited[last.cue + 1 : heard.cue + 1]):
            self._timing.learn(last.cue, heard.cue, heard.time_s - last.time_s)

    def _patience_s(self, due_s: float) -> float:
        cue = self._next_cue
        if self._is_cut_off[cue]:
            return math.inf if self._held else 0.0
        alone_s = self._alone_s
        has_stopped = len(alone_s) >= _MOST_ALONE and due_s - alone_s[0] > _LONGEST_ALONE_S
        if self._heard is None or self._is_awaited[cue] or has_stopped:
            return math.inf
        doubt_s = self._timing.doubt_s(due_s - self._heard.time_s)
        return max((_HELD_CAUTION if self._held else _CAUTION) * doubt_s - _TOGETHER_S, 0.0)

    def _go_without(self, cue: int) -> None:
        if self._is_cut_off[cue]:
            self._meet(cue, self._now_s)
        else:
            self._alone_s.append(self._now_s)
            super()._go_without(cue)


def _with_cut_offs(score: Music, solo_q: Floats) -> tuple[Floats, list[bool]]:
    """The cues [K], and which of them end a pause after which the piano goes on alone."""
    stop_q = pauses_q(score)[:, 1]
    is_alone = np.abs(stop_q[:, None] - solo_q).min(1) > TOLERANCE_Q
    cue_q = np.union1d(solo_q, stop_q[is_alone])
    return cue_q, (~np.isin(cue_q, solo_q)).tolist()


def _are_entries(part: Notes, cue_s: list[float]) -> np.ndarray:
    """Which cues [K] follow a long rest of the part; `cue_s` has the end as one more."""
    silent_from_s = np.append(-np.inf, np.maximum.accumulate(part.release_s))
    n_before = np.searchsorted(part.onset_s, np.array(cue_s[:-1]) - 1e-3)
    return cue_s[:-1] - silent_from_s[n_before] > _ENTRY_REST_S
