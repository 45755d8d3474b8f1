"""What the quantiser sees of played notes: their times and pitches, and never their velocities.

A score that followed the velocities would give them away to the renderer that learns from it.
Stored weights depend on these columns and on their order. Numbers in a column's formula only
centre and scale it.

Lengths of time are compared in twelfths of a doubling. As with pitch, the simple ratios then fall
on whole numbers: 2 is 12 twelfths, 3/2 is 7, and 4/3 is 5.
"""

from typing import NamedTuple

import numpy as np

from scoreperf.music import Notes
from scoreperf.music._types import Floats, Ints

N_NOTE_INPUTS = 20
N_CHORD_INPUTS = 123
N_END_INPUTS = 8
N_ENDS = 17  # a note may end halfway to the next chord, or at one of the 16 that follow
_SHORTEST_S = 0.01
_LAST_STEP_S = 0.5
_N_PITCHES = 128
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16)  # in chords, at which a figure may repeat
_RATIOS = np.arange(-24, 25, 2)  # in twelfths
_USUAL_RATIOS = np.array([-24, -19, -15, -12, -9, -7, -5, -3, -1, 1, 3, 5, 7, 9, 12, 15, 19, 24])
_USUAL_CHORDS = (8, 64)  # on either side, among which a step's length may recur
_N_LENGTHS = 160  # twelfths from the shortest step, with room for those ratios at both ends


class ChordInputs(NamedTuple):
    """N notes in C chords.

    Attributes:
        chord: [N].
        chords: [C, N_CHORD_INPUTS].
        played_ratio: [C], of the step to the next chord over the step before, in twelfths.
        end_chord: [N, N_ENDS], the chords at which each note may end; the first is its own.
        ends: [N, N_ENDS, N_END_INPUTS].
    """

    chord: Ints
    chords: np.ndarray
    played_ratio: Ints
    end_chord: Ints
    ends: np.ndarray


def twelfths(ratio: Floats) -> Floats:
    return 12 * np.log2(ratio)


def chord_means(chord: Ints, values: Floats) -> Floats:
    return np.bincount(chord, values) / np.bincount(chord)


def steps_s(chord_s: Floats) -> Floats:
    """[C], until the next chord."""
    return np.append(np.diff(chord_s), _LAST_STEP_S).clip(_SHORTEST_S)


def note_inputs(notes: Notes) -> np.ndarray:
    """[N, N_NOTE_INPUTS]."""
    onset_s, pitch, length_s = notes.onset_s, notes.pitch, notes.duration_s.clip(_SHORTEST_S)
    gap_s = np.diff(onset_s, prepend=onset_s[0] - 1)
    gap = np.log(gap_s + _SHORTEST_S).clip(max=1)
    near_s = np.max([_moved(gap_s, lag) for lag in (-3, -2, -1, 1, 2, 3)], 0)
    leap = pitch - _moved(pitch, 1)
    n_covered = np.searchsorted(onset_s, notes.release_s) - np.arange(len(notes))
    columns = [
        gap + 3,
        _moved(gap, -1) + 3,
        2 * np.tanh((gap_s - 0.04) / 0.02),
        2 * np.tanh((gap_s - 0.08) / 0.04),
        gap - np.log(near_s + _SHORTEST_S).clip(max=1) + 1,
        (pitch - 64) / 12,
        np.tanh(leap / 4),
        np.log1p(np.abs(leap)) - 2,
        2.0 * (np.abs(leap) <= 2),
        2.0 * (leap % 12 == 0),
        2.0 * np.isin(np.abs(leap) % 12, (1, 2, 10, 11)),
        np.log1p(np.abs(pitch - _moved(pitch, 2))) - 2,
        np.log1p(np.abs(pitch - _moved(pitch, -1))) - 2,
        np.log(length_s).clip(max=2) + 1.5,
        np.log(length_s / _moved(length_s, 1)).clip(-3, 3),
        np.tanh((_moved(notes.release_s, 1) - onset_s) / 0.1),
        np.log(np.abs(notes.release_s - _moved(notes.release_s, 1)).clip(_SHORTEST_S, 2)) + 2,
        np.log1p(n_covered.clip(0)).clip(max=4) - 1,
        np.log(np.abs(onset_s - _moved(onset_s, 2)).clip(_SHORTEST_S, 2)) + 2,
        np.log(np.abs(_moved(onset_s, -8) - _moved(onset_s, 8)).clip(0.1, 10)),
    ]
    return np.array(columns, np.float32).T


def chord_inputs(notes: Notes, chord: Ints) -> ChordInputs:
    """`chord` [N] rises from 0."""
    chord_s = chord_means(chord, notes.onset_s)
    step_s = steps_s(chord_s)
    keys = np.zeros((len(chord_s), _N_PITCHES), bool)
    keys[chord, notes.pitch] = True
    first = np.flatnonzero(np.diff(chord, prepend=-1))
    held = np.log(np.maximum.reduceat(notes.duration_s, first).clip(_SHORTEST_S) / step_s)
    spread_s = np.maximum.reduceat(notes.onset_s, first) - notes.onset_s[first]
    columns = [*_rhythm(step_s), *_figures(keys), held.clip(-3, 3), np.tanh(spread_s / 0.05)]
    ratio = np.rint(twelfths(step_s / _moved(step_s, 1))).astype(np.int64)
    return ChordInputs(
        chord, np.array(columns, np.float32).T, ratio, *_ends(notes, chord, chord_s, keys)
    )


def _moved(values: np.ndarray, lag: int) -> np.ndarray:
    """Each row's `lag`th before it, or the nearest that there is."""
    return values.take(np.arange(len(values)) - lag, 0, mode="clip")


def _rhythm(step_s: Floats) -> list[Floats]:
    """Each step beside its neighbours, and beside the lengths that are usual around it."""
    length = twelfths(step_s)
    ratios = [length - _moved(length, lag) for lag in (1, -1, 2, -2, 3, -3, 4, -4)]
    pair = twelfths(step_s + _moved(step_s, 1))
    ratios += [pair - _moved(pair, 2), pair - _moved(pair, -2)]
    ratios += [pair - _moved(length, 2), pair - _moved(length, -1)]
    return [
        length.clip(max=24) / 12 + 2.5,
        *(np.array(ratios) / 12).clip(-3, 3),
        *2 * np.exp(-np.abs(ratios) / 2),
        *2 * np.exp(-(((ratios[0] - _RATIOS[:, None]) / 2.5) ** 2)),
        *_usual_lengths(length),
    ]


def _usual_lengths(length: Floats) -> list[Floats]:
    """How many of the steps around each stand to it in each of `_USUAL_RATIOS`."""
    margin = _USUAL_RATIOS[-1]
    place = np.rint(length - twelfths(np.array(_SHORTEST_S))).astype(np.int64) + margin
    place = place.clip(margin, _N_LENGTHS - margin - 1)
    index = np.arange(len(place))
    counts = np.zeros((len(place) + 1, _N_LENGTHS), np.float32)
    counts[index[:, None] + 1, place[:, None] + [-1, 0, 1]] = 0.5, 1.0, 0.5
    counts = counts.cumsum(0)
    wanted = place + _USUAL_RATIOS[:, None]
    columns = []
    for reach in _USUAL_CHORDS:
        start, stop = (index - reach).clip(0), (index + reach + 1).clip(max=len(place))
        columns += [*4 * np.sqrt((counts[stop, wanted] - counts[start, wanted]) / (stop - start))]
    return [column - 0.7 for column in columns]


def _figures(keys: np.ndarray) -> list[Floats]:
    """Each chord's shape, and how like it is to those some chords before. `keys` is [C, 128]."""
    size = keys.sum(1)
    bass, top = keys.argmax(1), _N_PITCHES - 1 - keys[:, ::-1].argmax(1)
    fall, rise = bass - _moved(bass, 1), top - _moved(top, 1)
    chroma = np.pad(keys, ((0, 0), (0, 4))).reshape(len(keys), -1, 12).sum(1)
    gone, coming = (sum(_moved(chroma, lag) for lag in lags) for lags in ((1, 2, 3), (0, -1, -2)))
    floor = np.min([_moved(bass, lag) for lag in (-3, -2, -1, 1, 2, 3)], 0)
    return [
        2 * np.log(size) - 1,
        np.log(size / _moved(size, 1)),
        (bass - 55) / 12,
        (top - 70) / 12,
        np.tanh(fall / 4),
        np.tanh(rise / 4),
        np.log1p(np.abs(fall)) - 1.5,
        np.log1p(np.abs(rise)) - 1.5,
        np.tanh((bass - floor) / 4),
        4 * np.minimum(gone, coming).sum(1) / np.maximum(gone, coming).sum(1) - 1.5,
        2 * (keys & _moved(keys, 1)).sum(1) / size,
        *(2 * np.exp(-np.abs(rise - _moved(rise, lag)) / 3) - 1 for lag in _LAGS),
        *(2 * np.exp(-np.abs(bass - _moved(bass, lag)) / 3) - 1 for lag in _LAGS),
        *(1.0 * (size == _moved(size, lag)) for lag in _LAGS),
    ]


def _ends(notes: Notes, chord: Ints, chord_s: Floats, keys: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Each possible end of a note beside its release, and beside the notes that may follow it."""
    ahead = chord[:, None] + np.arange(N_ENDS)
    end_chord = ahead.clip(max=len(chord_s) - 1)
    all_s = np.append(chord_s, chord_s[-1] + _LAST_STEP_S * np.arange(1, N_ENDS))
    span_s = (all_s[ahead] - chord_s[chord, None]).clip(_SHORTEST_S).astype(np.float32)
    span_s[:, 0] = span_s[:, 1] / 2
    past_s = span_s - (notes.release_s - chord_s[chord]).clip(_SHORTEST_S)[:, None].astype("f4")
    past = np.log(span_s / (span_s - past_s).clip(_SHORTEST_S)).clip(-3, 3)
    leap = _leaps(keys)[end_chord, notes.pitch[:, None]]
    leap[:, 0] = leap.max(1)
    least_before = np.minimum.accumulate(np.column_stack([leap[:, 0], leap[:, :-1]]), 1)
    columns = [
        past,
        2 * np.exp(-4 * np.abs(past)),
        2 * np.exp(-np.abs(past_s) / 0.08),
        np.log(span_s).clip(max=2) + 0.5,
        leap - 2,
        least_before - 2,
        2 * (least_before == 0),
        leap < least_before,
    ]
    return end_chord, np.stack(columns, 2, dtype=np.float32)


def _leaps(keys: np.ndarray) -> np.ndarray:
    """[C, 128], log(1 + the semitones from each pitch to the nearest note of each chord)."""
    pitch = np.arange(_N_PITCHES, dtype=np.int16)
    below = np.maximum.accumulate(np.where(keys, pitch, -_N_PITCHES), 1)
    above = np.minimum.accumulate(np.where(keys, pitch, 2 * _N_PITCHES)[:, ::-1], 1)[:, ::-1]
    return np.log1p(np.minimum(pitch - below, above - pitch), dtype=np.float32)
