"""How a score was played, and how that departs from what is written."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scoreperf.datasets._alignment import matched_columns
from scoreperf.music import SUSTAIN, UNA_CORDA, Notes, Pedals
from scoreperf.music._keyboard import LAST_RING_S, PEDAL_DOWN, damped_s
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._deviations import TREND_S, chord_times_s
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._score_features import ScoreFeatures

_SHORTEST_S = 0.01  # the floor under a length whose logarithm is taken
_GRID_S = 0.5  # of written time, on which the tempo's trend is measured
_LAST_CHORD_S = 0.4  # stands for the interval after the last chord, to read its pedal
_MOST_BACKWARDS_S = 0.1  # a chord that comes earlier than this before the last one is mismatched
_LEAST_PASSING_S = 1e-3  # keeps the clock rising where two chords fall together
# Departures are clipped to these, past which a wrong match is likelier than a pianist's choice.
_ASYNCHRONY_RANGE_S = (-0.06, 0.06)
_ARTICULATION_RANGE = (-2.5, 1.5)  # natural logarithms: a twelfth of the length to 4.5 times
_RUBATO_RANGE = (-1.2, 1.5)  # 0.3 to 4.5 times
_PACE_RANGE = (-0.7, 0.7)  # half to double
_LONGEST_GAP = 4  # chords; a longer unplayed stretch is a cut, and says nothing of the tempo
# A transcriber narrows both. These match ATEPP's distributions to those of recording pianos.
_HEARD_VELOCITY_GAIN = 1.35
_HEARD_MIDDLE = 67.0
# Controller values, heard and then recorded, in pieces that ATEPP and ASAP's training split share.
# A hall is heard as some pedal, so dry playing comes out at about 50.
_HEARD_DEPTHS = ((0, 40, 65, 85), (0, 12, 64, 127))
# A change of pedal is heard as a short stretch that is a little shallower than those beside it.
_LONGEST_DIP_S = 0.3
_LEAST_DIP = 4
_FLICKER_S = 0.06  # a shorter lift of the pedal counts only if it passes the next two tests
_QUICKEST_CHANGES_S = 0.35  # from the change before
_EARLIEST_CHANGE_S = 0.03  # before a strike
_LATEST_CHANGE_S = 0.12  # after it


class NoteDepartures(NamedTuple):
    """[N] each; NaN where unknown.

    Attributes:
        asynchrony_s: The onset less its chord's mean.
        articulation: The log of played over written length, at the played tempo.
    """

    asynchrony_s: Floats
    articulation: Floats
    velocity: Floats


class ChordDepartures(NamedTuple):
    """[C] each; NaN where unknown. The pedal's are of the moment midway to the next chord.

    Attributes:
        rubato: The log of played over written time until the next chord, less `pace`.
        pace: That log's median within 10 s, less the piece's.
        down: 1 if the pedal is down.
        was_down, carried: 1 if it was at the chord before; and if it has stayed down since.
        deep, shallow: Its depth from 0 to 1 if it is down, and if it is not; otherwise 0.
        soft: 1 if the soft pedal is down.
        log_ring_s: How long the last chord rings; unknown for all others.
    """

    rubato: Floats
    pace: Floats
    down: Floats
    was_down: Floats
    carried: Floats
    deep: Floats
    shallow: Floats
    soft: Floats
    log_ring_s: Floats


class Departures(NamedTuple):
    notes: NoteDepartures
    chords: ChordDepartures

    @classmethod
    def mean(cls, takes: Sequence[Departures]) -> Departures:
        """Several pianists together: the same lesson with less noise."""

        def mean(columns: Sequence[Floats]) -> Floats:
            count = np.isfinite(columns).sum(0)
            return np.nansum(columns, 0) / np.where(count > 0, count, np.nan)

        notes, chords = (zip(*tables, strict=True) for tables in zip(*takes, strict=True))
        return cls(NoteDepartures(*map(mean, notes)), ChordDepartures(*map(mean, chords)))


class Take(NamedTuple):
    """A score's notes [N] as played, NaN where left out, and the pedal at its chords [C].

    Attributes:
        ringing_s: Until the damper falls.
        pedal: The sustain pedal's depth from 0 to 1, midway to the next chord.
        lifted: 1 if it has been up at any time since that moment of the chord before.
        soft: 1 if the soft pedal is down; NaN if the performance says nothing of that pedal.
    """

    onset_s: Floats
    duration_s: Floats
    velocity: Floats
    ringing_s: Floats
    pedal: Floats
    lifted: Floats
    soft: Floats

    @classmethod
    def of(cls, score: Score, notes: Notes, match: Ints, pedals: Pedals) -> Take:
        """`match` [N] gives each of the score's notes its played one, or -1."""
        onset_s, duration_s, velocity = matched_columns(notes, match)
        sustain = pedals[pedals.controller == SUSTAIN]
        silent_s = damped_s(notes, sustain).clip(max=notes.release_s.max() + LAST_RING_S)
        chord_s, _ = chord_times_s(score, onset_s)
        midway_s = chord_s + np.append(np.diff(chord_s), _LAST_CHORD_S) / 2
        n_lifts = np.searchsorted(sustain.time_s[sustain.value < PEDAL_DOWN], midway_s)
        depth = sustain.value_at(SUSTAIN, midway_s) / 127
        lifted = np.diff(n_lifts, prepend=0) != 0
        soft = (pedals.value_at(UNA_CORDA, chord_s) >= PEDAL_DOWN).astype(float)
        if UNA_CORDA not in pedals.controller:
            soft[:] = np.nan
        ringing_s = silent_s[match] - onset_s
        return cls(onset_s, duration_s, velocity, ringing_s, depth, 1.0 * lifted, soft)

    def departures(self, features: ScoreFeatures) -> Departures:
        chord = features.notes.chord
        written_s = features.chords.time_s
        interval_s = features.chords.interval_s
        chord_s, count = chord_times_s(features.score, self.onset_s)
        heard = np.flatnonzero(count)
        gap = np.diff(heard, prepend=heard[0], append=heard[-1])
        is_timed = gap[np.searchsorted(heard, np.arange(len(count)), "right")] <= _LONGEST_GAP
        played_s = np.append(np.diff(chord_s), np.nan)
        is_timed &= played_s > -_MOST_BACKWARDS_S
        trend = _trend(written_s, chord_s, is_timed)
        stretch = np.log(np.maximum(played_s, _SHORTEST_S) / interval_s)
        is_exact = is_timed & (count > 0) & (np.append(count[1:], 0) > 0)

        # A clock that runs at the trend wherever the performance does not show the time.
        passing_s = np.where(is_timed, played_s.clip(_LEAST_PASSING_S), interval_s * np.exp(trend))
        clock_s = np.append(0.0, np.cumsum(passing_s))
        end_s = written_s[chord] + features.notes.duration_s
        span_s = np.interp(end_s, np.append(written_s, written_s[-1] + interval_s[-1]), clock_s)
        length = self.duration_s.clip(_SHORTEST_S) / (span_s - clock_s[chord]).clip(_SHORTEST_S)
        asynchrony_s = np.where(count[chord] > 1, self.onset_s - chord_s[chord], np.nan)

        down = np.where(count > 0, self.pedal >= PEDAL_DOWN / 127, np.nan)
        was_down = np.append(0.0, down[:-1])
        log_ring_s = np.full(len(count), np.nan)
        if count[-1]:
            log_ring_s[-1] = np.log(np.nanmax(self.ringing_s[chord == chord[-1]]).clip(_SHORTEST_S))
        return Departures(
            NoteDepartures(
                asynchrony_s.clip(*_ASYNCHRONY_RANGE_S),
                np.log(length).clip(*_ARTICULATION_RANGE),
                self.velocity,
            ),
            ChordDepartures(
                np.where(is_exact, (stretch - trend).clip(*_RUBATO_RANGE), np.nan),
                np.where(is_timed, (trend - _median(trend[is_timed])).clip(*_PACE_RANGE), np.nan),
                down,
                was_down + 0 * down,
                was_down * down * (1 - self.lifted),
                self.pedal * down,
                self.pedal * (1 - down),
                self.soft + 0 * down,
                log_ring_s,
            ),
        )


def _median(values: Floats) -> float:
    return float(np.median(values)) if len(values) else 0.0


def _trend(written_s: Floats, played_s: Floats, is_timed: np.ndarray) -> Floats:
    """[C], the median log stretch within 10 s of written time, over what was played."""
    grid_s = np.arange(written_s[0], written_s[-1], _GRID_S)
    if len(grid_s) < 2:
        return np.zeros(len(written_s))
    steps = np.log(np.diff(np.interp(grid_s, written_s, played_s)).clip(_SHORTEST_S) / _GRID_S)
    n_untimed = np.interp(grid_s, written_s, np.append(0, np.cumsum(~is_timed[:-1])))
    steps[np.diff(n_untimed) > 0] = np.nan
    reach = round(TREND_S / _GRID_S)
    padded = np.pad(steps, reach, constant_values=np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # in a passage that was left out
        median = np.nanmedian(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1), 1)
    known = np.isfinite(median)
    return np.interp(written_s, grid_s[:-1][known], median[known]) if known.any() else 0 * written_s


def as_if_recorded(notes: Notes, pedals: Pedals) -> tuple[Notes, Pedals]:
    """A transcription's velocities and pedal, on the scale of a recording piano."""
    velocity = _HEARD_MIDDLE + _HEARD_VELOCITY_GAIN * (notes.velocity - _HEARD_MIDDLE)
    sustain = pedals[pedals.controller == SUSTAIN]
    value = np.interp(sustain.value, *_HEARD_DEPTHS)
    # It also hears changes of pedal that no foot makes: too quick, or at no note.
    time_s = sustain.time_s
    kept = np.ones(len(sustain), bool)
    changed_s = -np.inf
    strike = np.searchsorted(notes.onset_s, time_s + _EARLIEST_CHANGE_S) - 1
    struck_s = notes.onset_s[strike.clip(0)]
    is_flicker = (sustain.value == 0) & (np.diff(time_s, append=np.inf) < _FLICKER_S)
    for lift in np.flatnonzero(is_flicker).tolist():
        is_timely = time_s[lift] - struck_s[lift] < _LATEST_CHANGE_S
        kept[lift] = is_timely and time_s[lift] - changed_s > _QUICKEST_CHANGES_S
        changed_s = time_s[lift] if kept[lift] else changed_s
    value[_dips(sustain, is_flicker)] = 0
    return (
        notes.with_values(velocity=velocity.clip(1, 127)),
        Pedals.of(time_s[kept], SUSTAIN, value[kept]),
    )


def _dips(sustain: Pedals, is_flicker: np.ndarray) -> Ints:
    """The events of a transcribed pedal at which the foot came up for a moment."""
    events = np.flatnonzero(~is_flicker)
    rise = np.diff(sustain.value[events].astype(int))
    length_s = np.diff(sustain.time_s[events])
    is_dip = (rise[:-1] <= 0) & (rise[1:] >= _LEAST_DIP) & (length_s[1:] < _LONGEST_DIP_S)
    return events[1:-1][is_dip]
