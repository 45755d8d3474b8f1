"""A pianist who accompanies: the soloist's notes are the cues."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.alignment._online import OnlineFollower
from scoreperf.live._messages import Message, as_music
from scoreperf.live._pianist import CuedPianist, Line, bar_start_q
from scoreperf.live._solo_part import NO_CUE, SoloPart
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._keyboard import playable
from scoreperf.music._pedal_changes import deepest
from scoreperf.music._types import Music, Notes, Pedals
from scoreperf.rehearsal._links import part_notes, played_notes
from scoreperf.rehearsal._scoring import with_solo_apart, without
from scoreperf.renderer import Controls, Renderer

_INTRODUCTION_AT_S = 1.0
_TOGETHER_S = 0.05  # by so much the pianist dares to be ahead
_CAUTION = 2.5  # times the usual error of its expectations
_ROLL_S = 0.07  # for which the next key of a rolled chord is awaited
_MOST_ALONE = 2  # cues, and
_LONGEST_ALONE_S = 1.0  # seconds, after which a silent soloist has stopped
_WRONG_NOTE_REACH = 0.35  # of the expected interval; farther from its time, it is an added note
# Of the expected interval. A right note that comes sooner may be an ornament or a slip.
_LEAST_SHARE = 0.4
_LEAST_SHARE_SKIPPING = 0.7
_MOST_EARLY_S = 0.25
_MOST_OVERDUE_S = 0.6  # with more to catch up, the pianist skips it
_MOST_AHEAD_S = 1.0  # with more, it goes back
_STOPPED_S = 0.8  # of waiting, after which it plays again what it had played alone
_LONGEST_STEP = 4  # cues, over which a tempo is measured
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
        take = renderer.perform(whole, controls)
        played = played_notes(whole, take)
        part = SoloPart.of(whole, is_solo, take.tempo, take.notes.velocity[played])
        is_to_come = (part.chord_q > start_q - TOLERANCE_Q) & (part.cue != NO_CUE)
        if not is_to_come.any():
            raise ScoreperfError(f"{score.source}: {solo!r} has no notes from bar {first_bar} on")
        take = replace(take, notes=playable(part_notes(whole, take, played, ~is_solo)))
        super().__init__(without(whole, is_solo), take, part.cue_q, start_q)

        first = int(is_to_come.argmax())
        bar = self._bars.index(part.chord_q)
        self._follower = OnlineFollower(part.chords, part.is_trill, bar, first)
        self._part = part
        self._solo_track = int(whole.notes.track[is_solo][0])
        self._is_awaited = part.is_entry | part.is_paused
        self._is_awaited[part.cue[first]] = True
        self._line = self._haste = Line(self._start_s, _INTRODUCTION_AT_S, 1.0)
        self._heard: _Heard | None = None  # the latest cue
        self._sure: _Heard | None = None  # the latest that the tempo was taken from
        self._doubted: list[_Heard] = []  # right notes since then, which came far too soon
        self._n_lacking = 0  # keys, of the latest cue's chord
        self._n_alone = 0  # cues that were passed since then
        self._alone_from_s = 0.0
        self._held: set[int] = set()
        self._loudness_weight = 0.0
        self._loudness_at_s = 0.0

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
        if place is None or self._part.cue[place.chord] == NO_CUE:
            return
        if place.is_sure:
            self._take_up_loudness(message, place.chord)
        heard = _Heard(int(self._part.cue[place.chord]), message.time_s, place.is_sure)
        if self._is_news(heard, place.is_further):
            self._learn()
            self._find(heard)
            self._n_lacking = int(self._part.n_needed[place.chord])
            self._n_alone = 0
            self._doubted.clear()
        elif self._n_lacking and self._heard and self._heard.cue == heard.cue:
            heard = heard._replace(is_sure=self._heard.is_sure)
        else:
            return
        # A rolled chord counts from its top note, or once most of its keys are down.
        is_top = message.number >= self._part.top[place.chord]
        self._n_lacking = 0 if is_top else self._n_lacking - 1
        self._heard = heard
        if self._n_lacking:
            self._meet(heard.cue, heard.time_s + _ROLL_S)
        else:
            self._learn()
            self._meet(heard.cue, heard.time_s)

    def _take_up_loudness(self, message: Message, chord: int) -> None:
        kept = math.exp((self._loudness_at_s - message.time_s) / _LOUDNESS_MEMORY_S)
        self._loudness_at_s = message.time_s
        self._loudness_weight = 1 + max(kept, 0.5) * self._loudness_weight
        louder = message.value - float(self._part.velocity[chord])
        self._louder += (louder - self._louder) / self._loudness_weight

    def _is_news(self, heard: _Heard, is_further: bool) -> bool:
        """Whether a note tells the time of its cue: a wrong one must come near that time."""
        last = self._heard
        if last is None:
            return heard.is_sure or self._is_waiting
        if heard.cue == last.cue:
            return heard.is_sure and not (is_further and last.is_sure)
        if heard.cue < last.cue:
            return heard.is_sure and not is_further
        expected_s = self._timing.expected_s(last.cue, heard.cue)
        early_s = last.time_s + expected_s - heard.time_s
        if heard.is_sure:
            share = _LEAST_SHARE if heard.cue == last.cue + 1 else _LEAST_SHARE_SKIPPING
            return early_s < max(_MOST_EARLY_S, (1 - share) * expected_s) or self._bears_out(heard)
        if self._is_awaited[heard.cue]:
            return early_s < _MOST_EARLY_S
        return abs(early_s) < _WRONG_NOTE_REACH * expected_s

    def _bears_out(self, heard: _Heard) -> bool:
        """Whether the soloist does go on from a note that came far too soon."""
        self._doubted = [each for each in self._doubted if each.cue < heard.cue] + [heard]
        if not self._timing.is_known or len(self._doubted) > 2:
            return True
        first = self._doubted[0]
        expected_s = self._timing.expected_s(first.cue, heard.cue)
        return heard.time_s - first.time_s > _LEAST_SHARE * expected_s

    def _find(self, heard: _Heard) -> None:
        """Go to the soloist's place, if it is too far to hurry there or to wait for them."""
        own_s = self._cue_s[heard.cue]
        overdue_s = self._line.pace * (own_s - self._hands.next_strike_s)
        ahead_s = self._line.pace * (self._hands.last_strike_s - own_s)
        stood_s = heard.time_s - self._line.at(self._cue_s[self._next_cue])
        has_stopped = self._is_waiting and stood_s > _STOPPED_S
        if overdue_s > _MOST_OVERDUE_S or ahead_s > _MOST_AHEAD_S or (has_stopped and ahead_s >= 0):
            self._go_to(own_s)

    def _learn(self) -> None:
        """From the latest cue, once. A late entry says nothing of the tempo."""
        last, heard = self._sure, self._heard
        if heard is None or not heard.is_sure:
            return
        self._sure = heard
        if last is None or not 0 < heard.cue - last.cue <= _LONGEST_STEP:
            return
        passed = slice(last.cue + 1, heard.cue + 1)
        played_s = heard.time_s - last.time_s
        is_entry = self._part.is_entry[passed].any()
        is_late_entry = is_entry and played_s > self._timing.expected_s(last.cue, heard.cue)
        if not (is_late_entry or self._part.is_paused[passed].any()):
            self._timing.learn(last.cue, heard.cue, played_s)

    def _patience_s(self, due_s: float) -> float:
        cue = self._next_cue
        if self._part.is_cut_off[cue]:
            return math.inf if self._held else 0.0
        has_stopped = self._n_alone >= _MOST_ALONE and due_s - self._alone_from_s > _LONGEST_ALONE_S
        if self._heard is None or self._is_awaited[cue] or has_stopped:
            return math.inf
        doubt_s = self._timing.doubt_s(due_s - self._heard.time_s)
        return max(_CAUTION * doubt_s - _TOGETHER_S, 0.0)

    def _go_without(self, cue: int) -> None:
        if self._part.is_cut_off[cue]:
            self._meet(cue, self._now_s)
            return
        if not self._n_alone:
            self._alone_from_s = self._now_s
        self._n_alone += 1
        super()._go_without(cue)
