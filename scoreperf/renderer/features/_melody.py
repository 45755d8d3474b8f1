"""Which notes are the tune, and the inputs that tell the network of it and of its phrases.

As in `_local`, numbers in a column's formula centre and scale it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scoreperf.music._marks import Sign
from scoreperf.music._types import Floats, Ints, Music
from scoreperf.renderer.features._lines import Lines, find_lines, line_columns
from scoreperf.renderer.features._local import top_line
from scoreperf.renderer.features._marks import has_sign
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._solo import with_solo_marked
from scoreperf.renderer.features._subject import find_entries
from scoreperf.renderer.features._windows import Columns, around, highest, log_time, nearness

# What each input adds to a line's claim to be the tune.
_SALIENCE = {
    "line_steps": 0.55,
    "line_repeats": -0.35,
    "line_leaps": -0.3,
    "line_rocks": -0.25,
    "line_rhythm": 0.45,
    "line_in_chords": -0.3,
    "line_on_top": 0.75,
    "line_before": 0.15,
    "line_after": 0.15,
}
_LONGER_SALIENCE = 0.5  # for each log by which its notes are longer than those around, up to 1
_LOW_SALIENCE = -0.07  # for each semitone under the tenor's range
_LOWEST_TENOR = 50
_ENTRY_SALIENCE = 4.0
_RIVAL_S = 0.6  # a line gives way to a stronger one that is struck this near, or is still held
_CLOSE_SECOND = 0.5  # of salience
_WHOLE_ENTRY = 0.55  # of the subject
_N_PHRASE_NOTES = 4  # to either side, beside which a note of the tune is long


class Melody(NamedTuple):
    """The lines of a score, which notes [N] are on top and which the tune, and their inputs."""

    lines: Lines
    is_top: np.ndarray
    is_tune: np.ndarray
    of_notes: Columns
    of_chords: Columns


def find_tune(music: Music) -> np.ndarray:
    """[N], true for the notes of a solo part or, without one, of the line that most is a tune."""
    if not len(music.notes):
        return np.zeros(0, bool)
    is_solo = has_sign(with_solo_marked(music).notes, Sign.TUNE)
    if is_solo.any():
        return is_solo
    score, order = Score.of(replace(music, meters=()))
    is_tune = np.empty(len(order), bool)
    is_tune[order] = find_melody(score, music.tempo.quarters(score.chord_s)).is_tune
    return is_tune


def find_melody(score: Score, chord_q: Floats) -> Melody:
    """`chord_q` [C] holds the chords' positions in quarter notes."""
    is_top, chord = top_line(score), score.chord
    lines = find_lines(score, is_top)
    columns = line_columns(score, lines, is_top)
    entries = find_entries(score, chord_q, is_top)
    is_entry = entries.is_fugal & (entries.fit > _WHOLE_ENTRY)
    salience = sum(weight * columns[name] for name, weight in _SALIENCE.items())
    salience += _LONGER_SALIENCE * columns["line_length"].clip(-1, 1)
    salience += _LOW_SALIENCE * (_LOWEST_TENOR - score.pitch).clip(0)
    salience += _ENTRY_SALIENCE * is_entry

    of_chord = np.maximum.reduceat(salience, score.first_note)
    rival = np.maximum(highest(score, of_chord, _RIVAL_S, _RIVAL_S), _held_best(score, salience))
    claim = salience - rival[chord]
    is_best = salience == of_chord[chord]
    is_tune = is_best & (claim[lines.windows(1, 1)].max(1) > -_CLOSE_SECOND)
    is_tune &= ~np.append(is_tune[1:] & (np.diff(chord) == 0), False)  # of equals, the higher

    entry_here = np.maximum.reduceat(entries.fit, score.first_note)
    entry_sounds = np.maximum(_held_best(score, entries.fit), highest(score, entry_here, 0.3, 0.0))
    starts_s = score.onset_s[(entries.fit > _WHOLE_ENTRY) & (entries.place == 0)]
    entry_coming, entry_begun = nearness(score, starts_s, 1.0)
    of_notes = columns | {
        "salience": salience.clip(max=3) / 1.5,
        "claim": claim.clip(-4) / 1.5 + 1,
        "is_tune": is_tune,
        "is_inner_tune": 2.0 * (is_tune & ~is_top),
        "over_tune": np.tanh((score.pitch - _latest(score.pitch, is_tune, chord)) / 4),
        "in_entry": 2 * entries.fit,
        "in_fugal_entry": 2 * entries.fit * entries.is_fugal,
        "entry_head": 2 * (entries.fit > 0) * (1 - entries.place) ** 2,
        "beside_entry": 2 * (entry_sounds[chord] - entries.fit).clip(0) * entries.is_fugal,
    }
    of_chords = _phrase_columns(score, np.flatnonzero(is_tune)) | {
        "entry_sounds": 2 * entry_sounds,
        "entry_coming": 2 * entry_coming,
        "entry_begun": 2 * entry_begun,
        "is_fugal": np.full(len(of_chord), entries.is_fugal),
        "tunefulness": around(score, rival.clip(max=3), 2.0, 2.0) - 1,
    }
    return Melody(lines, is_top, is_tune, of_notes, of_chords)


def _held_best(score: Score, values: Floats) -> Floats:
    """[C], the largest of the values [N] of the notes that sound as each chord is struck."""
    best = np.maximum.reduceat(values, score.first_note)
    stop = np.searchsorted(score.chord_s, score.onset_s + score.duration_s - 0.02)
    held = np.arange(len(values))
    for later in range(1, 17):
        held = held[score.chord[held] + later < stop[held]]
        np.maximum.at(best, score.chord[held] + later, values[held])
    return best


def _latest(values: Ints, is_tune: np.ndarray, chord: Ints) -> Ints:
    """[N], the value of the tune's note in each note's chord, or else of its last one before."""
    tune = np.flatnonzero(is_tune)
    return values[tune[(np.searchsorted(chord[tune], chord, "right") - 1).clip(0)]]


def _phrase_columns(score: Score, tune: Ints) -> Columns:
    """Pianists take time where the tune ends a phrase, and not wherever a bar ends."""
    onset_s, pitch = score.onset_s[tune], score.pitch[tune]
    interval_s = np.append(np.diff(onset_s), score.duration_s[tune[-1]])
    interval = log_time(interval_s)
    near = (np.arange(len(tune))[:, None] + np.arange(-_N_PHRASE_NOTES, _N_PHRASE_NOTES + 1)).clip(
        0, len(tune) - 1
    )
    is_long = (interval - np.median(interval[near], 1)).clip(-1, 2)
    height = np.tanh((pitch - pitch[near].mean(1)) / 4)
    rest = 1 - score.duration_s[tune] / np.maximum(interval_s, 0.01)
    leap = np.diff(pitch, append=pitch[-1])

    every = np.arange(len(score.chord_s))
    now = (np.searchsorted(score.chord[tune], every, "right") - 1).clip(0)
    then = (now + 1).clip(max=len(tune) - 1)
    is_struck = score.chord[tune][now] == every
    comes_next = score.chord[tune][then] == every + 1
    return {
        "tune_struck": is_struck,
        "tune_comes_next": comes_next,
        "tune_interval": interval[now] / 1.5,
        "tune_is_long": is_long[now],
        "tune_was_long": is_long[(now - 1).clip(0)],
        "tune_will_be_long": is_long[then],
        "tune_phrase_ends": comes_next * is_long[now].clip(0) * 2,
        "tune_rests": 2 * rest.clip(0, 1)[now],
        "tune_height": height[now],
        "tune_next_height": height[then],
        "tune_leap": comes_next * np.tanh(leap[now] / 6) * 2,
        "tune_repeats": leap[now] == 0,
        "tune_share": 3 * around(score, 1.0 * is_struck, 3.0, 3.0) - 2,
    }
