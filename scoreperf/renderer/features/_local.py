"""Inputs that describe notes and chords. None depends on the key, and each stays near 0.

Stored models depend on these columns and on their order. In a column's formula, a number that is
added or multiplied only centres the column and brings its spread near 1. The two numbers after the
values in `window_sums` are its reach, in seconds before and after a chord.
"""

import numpy as np
from numpy.typing import NDArray

from scoreperf.music._keyboard import next_strike_s
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._harmony import chord_chroma, harmonic_change, unit_rows
from scoreperf.renderer.features._score import METRE_COLUMNS, N_METRE_FEATURES, Score
from scoreperf.renderer.features._windows import Columns, log_time, window_sums

# The last columns hold what only some scores have: written dynamics, and the bar.
N_NOTE_MARKINGS = 2
N_CHORD_MARKINGS = N_METRE_FEATURES + 2
N_NOTE_FEATURES = 42 + N_NOTE_MARKINGS
N_CHORD_FEATURES = 24 + N_CHORD_MARKINGS
_NEIGHBOURS = 12  # notes searched on either side for the same voice
_LEVEL_SHARE = 0.35  # of a written level
_ACCENT_SHARE = 0.28  # of a note's lead over that
_MIDDLE_VELOCITY = 64
_TRIAD = np.array([[0, 4, 7], [0, 3, 7]])  # major and minor, in semitones
_SEMITONES_FOR_A_GAP = 4  # a rest of a note's length parts a voice like this leap
_WIDEST_GAP = 4
_OVERLAP_S = 0.02  # a note that reaches less far into a chord is not held over it
_NO_NEIGHBOUR = 24  # the step in semitones, beyond a chord's outermost note
_HARMONY_S = 0.7  # the reach on either side
_KEY_S = 8.0  # the same
_LEVEL_S = 1.0
_PHRASE_S = 6.0

Features = NDArray[np.float32]


def _written_level(score: Score, before_s: float, after_s: float) -> Floats:
    """[C], the mean written velocity around each chord."""
    sums = np.column_stack([np.bincount(score.chord, score.velocity), np.bincount(score.chord)])
    total, count = window_sums(score, sums, before_s, after_s).T
    return total / count


def written_touch(score: Score) -> Floats:
    """[N], what written dynamics add to the velocity whatever the network says.

    The network sees only the level around a note, so it cannot undo an accent.
    """
    level = _written_level(score, _LEVEL_S, _LEVEL_S)[score.chord]
    return _LEVEL_SHARE * (level - _MIDDLE_VELOCITY) + _ACCENT_SHARE * (score.velocity - level)


def _in_voice(score: Score, direction: int) -> tuple[Ints, Floats]:
    """The note [N] that most likely precedes (-1) or follows (1) each, and 1 if there is one."""
    note = np.arange(len(score.pitch))
    other = np.clip(note[:, None] + direction * np.arange(1, _NEIGHBOURS + 1), 0, note[-1])
    onset_s, release_s = score.onset_s, score.onset_s + score.duration_s
    first, second = (note[:, None], other)[::direction]
    gap = np.abs(onset_s[second] - release_s[first]) / (score.duration_s[first] + 0.1)
    leap = np.abs(score.pitch[other] - score.pitch[:, None])
    cost = leap + _SEMITONES_FOR_A_GAP * np.minimum(gap, _WIDEST_GAP)
    cost[score.chord[other] == score.chord[:, None]] = np.inf
    best = cost.argmin(1)
    found = np.isfinite(cost[note, best])
    return np.where(found, other[note, best], note), found.astype(float)


def _held_over(score: Score) -> tuple[Floats, Floats]:
    """[N] each: how many earlier notes still sound above, and below, each note."""
    note = np.arange(len(score.pitch))
    other = np.maximum(note[:, None] - np.arange(1, 2 * _NEIGHBOURS), 0)
    onset_s = score.onset_s
    held = (onset_s + score.duration_s)[other] > onset_s[:, None] + _OVERLAP_S
    held &= score.chord[other] < score.chord[:, None]
    higher = score.pitch[other] > score.pitch[:, None]
    return (held & higher).sum(1).astype(float), (held & ~higher).sum(1).astype(float)


def top_line(score: Score) -> np.ndarray:
    """[N], true where no higher note sounds as a note is struck."""
    held_above, _ = _held_over(score)
    return (np.diff(score.chord, append=-1) != 0) & (held_above == 0)


def note_columns(score: Score) -> Columns:
    """N_NOTE_FEATURES of [N]."""
    chord, pitch, duration_s, onset_s = score.chord, score.pitch, score.duration_s, score.onset_s
    release_s, first, size = onset_s + duration_s, score.first_note, np.bincount(chord)
    below = np.arange(len(pitch)) - first[chord]
    above = size[chord] - 1 - below
    held_above, held_below = _held_over(score)
    step_down = np.where(below > 0, np.diff(pitch, prepend=0), _NO_NEIGHBOUR)
    step_up = np.where(above > 0, np.diff(pitch, append=0), _NO_NEIGHBOUR)
    previous, has_previous = _in_voice(score, -1)
    following, has_following = _in_voice(score, 1)
    leap_in, leap_out = pitch - pitch[previous], pitch[following] - pitch
    chroma = chord_chroma(score)
    near, far = (unit_rows(window_sums(score, chroma, s, s) + chroma) for s in (_HARMONY_S, _KEY_S))
    local_pitch = window_sums(score, np.bincount(chord, pitch), 1.5, 1.5)
    local_pitch /= window_sums(score, size.astype(float), 1.5, 1.5)
    log_duration = log_time(duration_s)
    mean_log_duration = np.bincount(chord, log_duration) / size
    next_chord_s = np.append(score.chord_s, np.inf)[
        np.searchsorted(score.chord_s, release_s - 0.01)
    ]
    over_bass = (pitch - pitch[first][chord]) % 12
    level, wide_level = (
        _written_level(score, reach_s, reach_s)[chord] for reach_s in (_LEVEL_S, _PHRASE_S)
    )
    return {
        "pitch": (pitch - 64) / 16,
        "off_centre": np.abs(pitch - 64) / 16,
        "over_local_pitch": (pitch - local_pitch[chord]) / 12,
        "is_lowest": below == 0,
        "is_highest": above == 0,
        "n_below": np.log1p(below),
        "n_above": np.log1p(above),
        "n_held_above": np.log1p(held_above),
        "n_held_below": np.log1p(held_below),
        "is_on_top": (above == 0) & (held_above == 0),
        "step_down": np.log1p(step_down) - 2,
        "step_up": np.log1p(step_up) - 2,
        "octave_below": step_down == 12,
        "octave_above": step_up == 12,
        "length": log_duration,
        "length_over_interval": log_duration - log_time(score.interval_s)[chord],
        "length_over_chord": log_duration - mean_log_duration[chord],
        "length_over_previous": log_duration - log_duration[previous],
        "length_over_following": log_duration - log_duration[following],
        "rest_after": np.log1p(np.clip(next_chord_s - release_s, 0, 4) / (duration_s + 0.01)).clip(
            max=3
        ),
        "n_chords_covered": np.log1p(np.searchsorted(score.chord_s, release_s - 0.01) - chord).clip(
            max=4
        ),
        "until_restruck": log_time(next_strike_s(onset_s, pitch) - onset_s) / 2,
        "since_struck": log_time(next_strike_s(-onset_s, pitch) + onset_s) / 2,
        "has_previous": has_previous,
        "leap_in": np.tanh(leap_in / 4),
        "leap_in_size": np.log1p(np.abs(leap_in)),
        "gap_before": np.tanh((onset_s - release_s[previous]) / (duration_s[previous] + 0.02))
        * has_previous,
        "since_previous": log_time(onset_s - onset_s[previous]),
        "has_following": has_following,
        "leap_out": np.tanh(leap_out / 4),
        "leap_out_size": np.log1p(np.abs(leap_out)),
        "gap_after": np.tanh((onset_s[following] - release_s) / (duration_s + 0.02))
        * has_following,
        "until_following": log_time(onset_s[following] - onset_s),
        "leads_by_semitone": np.abs(leap_out) == 1,
        "in_harmony": 3 * near[chord, pitch % 12] - 1,
        "in_key": 3 * far[chord, pitch % 12] - 1,
        "fifth_in_key": 3 * far[chord, (pitch + 7) % 12] - 1,
        "third_in_key": 3 * far[chord, (pitch + 4) % 12] - 1,
        "semitone_in_key": 3 * far[chord, (pitch + 1) % 12] - 1,
        "third_over_bass": np.isin(over_bass, (3, 4, 8, 9)),
        "dissonant_over_bass": np.isin(over_bass, (1, 2, 6, 10, 11)),
        "fifth_over_bass": np.isin(over_bass, (5, 7)),
        "written_level": (level - _MIDDLE_VELOCITY) / 24 * (np.ptp(score.velocity) > 0),
        "written_contrast": (level - wide_level) / 12,
    }


def chord_columns(score: Score) -> Columns:
    """N_CHORD_FEATURES of [C]."""
    chord_s, interval_s, first = score.chord_s, score.interval_s, score.first_note
    size = np.bincount(score.chord).astype(float)
    start_s, end_s, mean_pitch, notes_per_s = score.piece
    after = log_time(interval_s)
    before = np.append(after[0], after[:-1])
    sounding_until_s = np.maximum.accumulate(
        np.maximum.reduceat(score.onset_s + score.duration_s, first)
    )
    rest = np.clip((chord_s + interval_s - sounding_until_s) / interval_s, 0, 1)
    counts = [
        window_sums(score, size, *reach) for reach in ((2, 0), (0, 2), (_PHRASE_S, _PHRASE_S))
    ]
    local_pitch = (
        window_sums(score, np.bincount(score.chord, score.pitch), _PHRASE_S, _PHRASE_S) / counts[2]
    )
    chroma = chord_chroma(score)
    harmony = unit_rows(window_sums(score, chroma, 0.05, 0.4) + chroma)
    major, minor = (harmony[:, (np.arange(12)[:, None] + t) % 12].sum(2).max(1) for t in _TRIAD)
    bass, top = score.pitch[first], np.maximum.reduceat(score.pitch, first)
    coming, level, gone = (
        _written_level(score, *reach) for reach in ((0, 1.5), (_LEVEL_S, _LEVEL_S), (1.5, 1e-3))
    )
    return {
        "interval": after,
        "interval_before": before,
        "interval_change": np.tanh(2 * (after - before)),
        "is_even": np.abs(after - before) < 0.05,
        "size": np.log(size),
        "rest": rest,
        "rest_before": np.append(1.0, rest[:-1]),
        "density_before": np.log((counts[0] + 1) / 16),
        "density_after": np.log((counts[1] + 1) / 16),
        "density_over_piece": np.log(counts[2] / (2 * _PHRASE_S) / notes_per_s).clip(-3, 3),
        "piece_density": np.full(len(size), np.log(notes_per_s / 10).clip(-3, 3)),
        "register": (local_pitch - mean_pitch) / 6,
        "bass": (bass - 48) / 16,
        "top": (top - 72) / 16,
        "harmonic_change": 2 * harmonic_change(score),
        "slow_harmonic_change": 2 * harmonic_change(score, 2.0),
        "is_triad": 3 * (np.maximum(major, minor) - 1.3),
        "is_major": 3 * (major - minor),
        "harmony_in_key": 2
        * (harmony * unit_rows(window_sums(score, chroma, _KEY_S, _KEY_S))).sum(1)
        - 1,
        "progress": 2 * (chord_s - start_s) / max(end_s - start_s, 1.0) - 1,
        "opening": 2 * np.exp((start_s - chord_s) / 2),
        "last_seconds": 2 * np.exp((chord_s - end_s) / 1.5),
        "closing": 2 * np.exp((chord_s - end_s) / 8),
        "is_last": chord_s >= end_s - 1e-3,
        **dict(zip(METRE_COLUMNS, score.metre.T, strict=True)),
        "level_coming": (coming - level) / 8,
        "level_gone": (level - gone) / 8,
    }


def stacked(columns: Columns) -> Features:
    """[rows, columns]."""
    return np.array(list(columns.values()), np.float32).T
