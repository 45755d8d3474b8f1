"""Kinds of places at which a pianist may have a habit.

They need only pitches and rough times, so they can be told in a score and in the notes that are
heard in a recording alike. Stored adapters depend on these columns and on their order. Each runs
from about 0 to 1, or from -1 to 1. The numbers that `around` and `highest` take are seconds.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._harmony import harmonic_change
from scoreperf.renderer.features._score import MIDDLE_C, Score
from scoreperf.renderer.features._windows import Columns, around, highest, log_time, window_sums

REGISTERS = {"low bass": 45, "bass": 57, "treble": 69, "high treble": 81}
_LEAP_SEMITONES = 6  # from about here, a step is a leap
_LONGEST_STEP_S = 2.0
SAME_VALUE = 0.6  # intervals within this log ratio may be written alike
_RAPID_S = 0.1  # steps are rapid, quick or slow
_SLOW_S = 0.4
_PULSE_STEPS = 10  # how far along a run the beat is followed
_GRID_OF_A_QUARTER = 48


class Places(NamedTuple):
    """Columns for notes [N, K], and for the steps from each chord to the next [C, J]."""

    of_notes: Floats
    of_steps: Floats


def find_places(score: Score, position_q: Floats | None = None) -> Places:
    """`position_q` [C] is NaN, or left out, where the beat has to be guessed."""
    of_notes, of_steps = _columns(score, position_q)
    return Places(_as_table(of_notes), _as_table(of_steps))


@cache
def place_names() -> tuple[list[str], list[str]]:
    """Of the notes' columns and of the steps'."""
    one = np.ones(1)
    score = Score(0 * one, np.zeros((1, 0)), np.zeros(1, int), one, np.array([60]), one, one)
    of_notes, of_steps = _columns(score, None)
    return list(of_notes), list(of_steps)


def _as_table(columns: Columns) -> np.ndarray:
    return np.array(list(columns.values()), np.float32).T


def _columns(score: Score, position_q: Floats | None) -> tuple[Columns, Columns]:
    of_chords = _chord_columns(score, position_q)
    of_notes = _note_columns(score) | {name: c[score.chord] for name, c in of_chords.items()}
    goes_on = score.interval_s < _LONGEST_STEP_S
    goes_on[-1] = False
    of_steps = {f"before {name}": np.roll(column, -1) for name, column in of_chords.items()}
    # A pulse alternates, so the step after an off-beat is the step before a beat.
    of_steps |= {f"after {n}": c for n, c in of_chords.items() if "off-beat" not in n}
    return of_notes, {name: column * goes_on for name, column in of_steps.items()}


def _over(values: np.ndarray, edge: float, width: float) -> Floats:
    """A soft step from 0 to 1."""
    return (0.5 + (values - edge) / width).clip(0, 1)


def _note_columns(score: Score) -> Columns:
    chord, pitch = score.chord, score.pitch
    size = np.bincount(chord)
    is_highest = pitch == score.top[chord]
    is_lowest = pitch == score.bass[chord]
    length = log_time(score.duration_s.clip(max=2.0))
    usual_length = around(score, np.bincount(chord, length) / size, 1.5, 1.5)[chord]
    counts = np.bincount(12 * chord + pitch % 12, minlength=12 * len(size)).reshape(-1, 12)
    in_key = window_sums(score, counts.astype(float), 4.0, 4.0)
    share = in_key[chord, pitch % 12] / in_key.sum(1)[chord]
    struck = 128 * chord + pitch
    registers = {
        name: _over(pitch, edge, 6 if edge > MIDDLE_C else -6) for name, edge in REGISTERS.items()
    }
    return registers | {
        "the top of a chord": is_highest & ~is_lowest,
        "the bottom of a chord": is_lowest & ~is_highest,
        "the top line": pitch >= highest(score, score.top, 0.3, 0.3)[chord] - 2,
        "a long note": (length - usual_length).clip(-1, 1),
        "a chromatic note": _over(share, 0.05, -0.05),
        "a repeated note": np.isin(struck - 128, struck),
    }


def _chord_columns(score: Score, position_q: Floats | None) -> Columns:
    bass, top = score.bass, score.top
    thickness = np.log(np.bincount(score.chord)).clip(max=1.5) / 1.5
    has_bass = (bass <= -highest(score, -bass, 0.4, 0.4)) & (bass < MIDDLE_C)
    follows = np.diff(score.chord_s, prepend=-np.inf) < _LONGEST_STEP_S
    step = np.diff(top, prepend=top[0]) * follows
    leap_up = _over(step, _LEAP_SEMITONES, 3)
    leap_down = _over(-step, _LEAP_SEMITONES, 3)
    in_treble = _over(np.maximum(top, top - step), MIDDLE_C, 6)
    new_harmony = harmonic_change(score)
    off_beat = _guessed_off_beats(score, thickness + new_harmony / 2)
    if position_q is not None:
        off_beat = np.where(np.isnan(position_q), off_beat.clip(0), _off_beats(score, position_q))
    step_s = np.sqrt(score.interval_s * np.roll(score.interval_s, 1))
    is_rapid = _over(np.log(step_s), np.log(_RAPID_S), -0.4)
    is_slow = _over(np.log(step_s), np.log(_SLOW_S), 0.4)
    return {
        "a thick chord": thickness,
        "a bass note": has_bass,
        "a new harmony": new_harmony,
        "a peak": top > highest(score, top, 1.5, 1.5) - 0.5,
        "a rise": (step > 0) * 1.0 - (step < 0),
        "a leap up to the treble": leap_up * in_treble,
        "a leap up in the bass": leap_up * (1 - in_treble),
        "a leap down from the treble": leap_down * in_treble,
        "a leap down in the bass": leap_down * (1 - in_treble),
        "a rapid off-beat": off_beat * is_rapid,
        "a quick off-beat": off_beat * (1 - is_rapid - is_slow),
        "a slow off-beat": off_beat * is_slow,
        "a high passage": np.tanh((around(score, top, 0.6, 0.6) - around(score, top, 4, 4)) / 6),
        "a rising passage": np.tanh((around(score, top, 0, 1.2) - around(score, top, 1.2, 0)) / 6),
    }


def _is_between_equals(score: Score, tolerance: float) -> np.ndarray:
    """[C], true where the steps to and from a chord are alike."""
    return np.abs(np.diff(np.log(score.interval_s), prepend=np.inf)) < tolerance


def _off_beats(score: Score, position_q: Floats) -> Floats:
    """[C], 1 for a chord between equal steps that is on a finer grid than its neighbours."""
    ticks: Ints = np.rint(np.nan_to_num(position_q) * _GRID_OF_A_QUARTER).astype(np.int64)
    grid = np.gcd(ticks, 2 * _GRID_OF_A_QUARTER)
    is_weak = (grid < np.roll(grid, 1)) & (grid < np.roll(grid, -1))
    return 1.0 * (is_weak & _is_between_equals(score, 0.1))


def _guessed_off_beats(score: Score, weight: Floats) -> Floats:
    """[C], from -1 to 1. In a run, every other chord is the lighter one; `weight` [C] tells."""
    is_even = _is_between_equals(score, SAME_VALUE)
    weight = weight + ~is_even  # runs mostly begin and end on a beat
    lighter = ((np.roll(weight, 1) + np.roll(weight, -1)) / 2 - weight) * is_even
    run = np.cumsum(~is_even)
    total = lighter.copy()
    for distance in range(1, _PULSE_STEPS + 1):
        for shift in (-distance, distance):
            is_same_run = np.roll(run, shift) == run
            total += (-1) ** distance * np.roll(lighter, shift) * is_same_run / distance**0.5
    return np.tanh(total / 2) * is_even
