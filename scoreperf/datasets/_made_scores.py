"""Scores made from performances, by taking the expression out.

A renderer that learns to put it back needs no real score beside any performance.
"""

import numpy as np

from scoreperf.music import Music, Notes
from scoreperf.music._keyboard import next_strike_s, playable
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._deviations import TREND_S, Played, tempo_trend
from scoreperf.renderer.features._score import CHORD_S, Score, group_onsets

# These are rules of thumb about piano playing, not fitted values. Changing one changes the made
# scores, so raise the cache's `_PREPARATION_VERSION` with it.
_TOGETHER_S = 0.045  # played notes this close are one chord
_MOST_LOG_STRETCH = 1.2  # a value further than this from its played length is taken as a misreading

# The search for note values. Costs are in nats, and misses in octaves of length.
_N_TEMPI = 30  # in each octave of tempo
# Note values within an octave, with their costs: plain, dotted, and triplet.
_VALUES = np.log2([1.0, 1.5, 4 / 3])
_VALUE_COSTS = np.array([0.0, 2.6, 4.4])
_STEPS = np.arange(-4, 5)  # the tempo's moves from one chord to the next
_STEP_COST = 0.4
_STEP_POWER = 1.2  # above 1, a gradual change is cheaper than a leap
_STEP_COSTS = _STEP_COST * np.abs(_STEPS) ** _STEP_POWER
# Notes are lengthened more often than shortened.
_MOST_SHORTENED_OCTAVES = 0.42  # any shorter, and a note is read as half its value, lengthened
_LENGTHENED_SPREAD = 1.25  # times that of a shortened note
# A miss spreads by a share of the length, and by a jitter that weighs most on short notes.
_SPREAD_OCTAVES = 0.065  # 4.6%
_JITTER_OCTAVE_S = 0.025  # 17 ms
_MISS_FREEDOM = 4  # degrees of Student's t, whose long tails forgive a fermata

# Written releases.
_SHORTEST_LAST_CHORD_S = 0.1
_ROUNDED_BACK = 0.45  # a release within this share of an interval is written at its start
_VOICE_SEMITONES = 7  # a voice goes on within a fifth
_VOICE_NOTES = 24  # and within this many notes
# Legato and staccato each allow the larger of a time and a share of the note.
_OVERLAP_S = 0.12
_OVERLAP_SHARE = 0.45
_GAP_S = 0.2
_GAP_SHARE = 1.5


def make_score(performance: Music) -> tuple[Score, Played]:
    """A literal score that could lie behind the performance, and how its notes were played."""
    notes = playable(performance.notes)
    literal, source = literal_notes(notes, TREND_S)
    score, order = Score.of(Music(literal))
    notes = notes[source[order]]
    columns = notes.onset_s, notes.duration_s, notes.velocity.astype(float)
    return score, Played.of(score, *columns, performance.pedals)


def with_keys_released(notes: Notes) -> Notes:
    """For notes that last as long as they ring: each ends where a hand would have moved on."""
    index = np.arange(len(notes))
    other = np.minimum(index[:, None] + np.arange(1, _VOICE_NOTES + 1), index[-1])
    later_s = notes.onset_s[other] - notes.onset_s[:, None]
    follows = np.abs(notes.pitch[other] - notes.pitch[:, None]) <= _VOICE_SEMITONES
    free_s = np.where(follows & (later_s > 2 * _TOGETHER_S), later_s, np.inf).min(1)
    return notes.with_values(duration_s=np.minimum(notes.duration_s, free_s))


def literal_notes(notes: Notes, trend_s: float) -> tuple[Notes, Ints]:
    """Playable notes without their expression, and which of them each one [N] was.

    Changes of tempo that are slower than `trend_s` stay in the score.
    """
    chord = group_onsets(notes.onset_s, _TOGETHER_S)
    played_s = np.bincount(chord, notes.onset_s) / np.bincount(chord)
    written_s = _written_times_s(played_s, trend_s)
    onset_s = written_s[chord]
    end_s = _written_releases_s(notes, chord, played_s, written_s)
    return Notes.of(onset_s, end_s - onset_s, notes.pitch), np.lexsort((notes.pitch, onset_s))


def _written_times_s(played_s: Floats, trend_s: float) -> Floats:
    if len(played_s) < 3:
        return played_s
    interval_s = np.diff(played_s)
    value = _note_values(interval_s)
    # Values are known only up to a factor; a slow trend restores the pace that was played.
    pace = np.log(interval_s / value)
    paced_s = np.append(0.0, np.cumsum(interval_s * np.exp(pace - pace.mean())))
    trend = tempo_trend(played_s, paced_s, trend_s)
    written_s = np.maximum(value * np.exp(trend[:-1] + pace.mean()), 2 * CHORD_S)
    is_misread = np.abs(np.log(written_s / interval_s)) > _MOST_LOG_STRETCH
    written_s = np.where(is_misread, interval_s, written_s)
    return np.append(0.0, np.cumsum(np.maximum(written_s, 2 * CHORD_S)))


def _note_values(interval_s: Floats) -> Floats:
    """Simple values [C - 1] for the intervals, under the smoothest tempo that explains them.

    Halving the tempo and every value explains them equally, so tempo lies on a circle of one
    octave, and a Viterbi search follows it round.
    """
    tempi = np.arange(_N_TEMPI) / _N_TEMPI
    miss = np.log2(interval_s)[:, None, None] - tempi[:, None] - _VALUES
    miss = (miss + _MOST_SHORTENED_OCTAVES) % 1 - _MOST_SHORTENED_OCTAVES
    spread = (_SPREAD_OCTAVES + _JITTER_OCTAVE_S / interval_s)[:, None, None]
    spread = spread * np.where(miss > 0, _LENGTHENED_SPREAD, 1.0)
    cost = (_MISS_FREEDOM + 1) / 2 * np.log1p((miss / spread) ** 2 / _MISS_FREEDOM) + _VALUE_COSTS
    best_cost = cost.min(2)
    source = (np.arange(_N_TEMPI)[:, None] - _STEPS) % _N_TEMPI
    total = np.zeros(_N_TEMPI)
    came_by = np.empty((len(interval_s), _N_TEMPI), np.int8)
    for index, chord_cost in enumerate(best_cost):
        options = total[source] + _STEP_COSTS
        came_by[index] = options.argmin(1)
        total = options.min(1) + chord_cost
    path = np.empty(len(interval_s), np.int64)
    position = int(total.argmin())
    for index in range(len(path) - 1, -1, -1):
        path[index] = position
        position -= _STEPS[came_by[index, position % _N_TEMPI]]
    every = np.arange(len(path))
    tempo = path % _N_TEMPI
    missed = miss[every, tempo, cost[every, tempo].argmin(1)]
    return interval_s / 2 ** (missed + (path - path.mean()) / _N_TEMPI)


def _written_releases_s(notes: Notes, chord: Ints, played_s: Floats, written_s: Floats) -> Floats:
    """A note is written until its voice moves on, or else to the onset nearest its release."""
    last_s = max(notes.release_s.max() - played_s[-1], _SHORTEST_LAST_CHORD_S)
    played_s, written_s = (np.append(t, t[-1] + last_s) for t in (played_s, written_s))
    position = np.interp(notes.release_s, played_s, np.arange(len(played_s)))
    end = np.maximum(np.ceil(position - _ROUNDED_BACK).astype(np.int64), chord + 1)

    index = np.arange(len(notes))
    other = np.minimum(index[:, None] + np.arange(1, _VOICE_NOTES + 1), index[-1])
    gap_s = played_s[chord[other]] - notes.release_s[:, None]
    overlap_s = np.maximum(_OVERLAP_S, _OVERLAP_SHARE * notes.duration_s)[:, None]
    follows = np.abs(notes.pitch[other] - notes.pitch[:, None]) <= _VOICE_SEMITONES
    follows &= (chord[other] > chord[:, None]) & (gap_s > -overlap_s)
    follows &= gap_s < np.maximum(_GAP_S, _GAP_SHARE * notes.duration_s)[:, None]
    end = np.where(follows.any(1), chord[other[index, follows.argmax(1)]], end)
    onset_s = written_s[chord]
    return np.minimum(written_s[end], next_strike_s(onset_s, notes.pitch)).clip(onset_s + CHORD_S)
