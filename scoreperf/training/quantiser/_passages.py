"""Passages of aligned pairs, as other pianists might play them and a transcriber might hear them.

A few dozen pieces by one composer would teach the quantiser only their pianists' habits. So each
passage gets habits of its own, drawn at random, and the quantiser learns to see through any.
"""

from typing import NamedTuple

import numpy as np

from scoreperf.datasets._pieces import Pairing
from scoreperf.datasets._takes import Take
from scoreperf.datasets.quantiser._inputs import (
    N_ENDS,
    ChordInputs,
    chord_inputs,
    chord_means,
    note_inputs,
    steps_s,
    twelfths,
)
from scoreperf.datasets.quantiser._network import LEVELS, MOST_RATIO, STRETCHES
from scoreperf.music import Notes
from scoreperf.music._keyboard import next_strike_s
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._deviations import chord_times_s, tempo_trend
from scoreperf.renderer.features._score import CHORD_S
from scoreperf.renderer.features._score_features import ScoreFeatures, joined_rows, rows_of

_FARTHEST_S = 0.4  # a note that lies further from its chord was matched wrongly
_FEWEST_MATCHED = 0.75
_FEWEST_CHORDS = 8
_SHORTEST_S = 0.02
_LEAD_S = 1.0  # before the first chord, for notes that come early
_DOUBTFUL_S = (0.03, 0.1)  # gaps that may lie within a chord or between two
_FALSE_INTERVALS = (-12, 12, 12, 19, 24, 7, -1, 1)
_HALF_STEP = 0.75  # a note that fills less of the step to the next chord is followed by a rest


class Truth(NamedTuple):
    """The classes that the network should give; the last three are -1 where unknown.

    Attributes:
        starts: [N], 1 where a note starts a chord.
        levels: [C, LEVELS], 1 where a chord is on that level of the metre.
    """

    starts: Floats
    levels: Floats
    ratio: Ints
    stretch: Ints
    end: Ints


class Lesson(NamedTuple):
    notes: np.ndarray
    chords: ChordInputs
    truth: Truth

    @classmethod
    def join(cls, lessons: list["Lesson"]) -> "Lesson":
        firsts = np.cumsum([0] + [len(lesson.chords.chords) for lesson in lessons])
        chords = [
            inputs._replace(chord=inputs.chord + first, end_chord=inputs.end_chord + first)
            for (_, inputs, _), first in zip(lessons, firsts, strict=False)
        ]
        return cls(
            np.concatenate([lesson.notes for lesson in lessons]),
            joined_rows(chords),
            joined_rows([lesson.truth for lesson in lessons]),
        )


class _Played(NamedTuple):
    """[N] each. `start_q` and `end_q` are as written, and NaN for a false note."""

    onset_s: Floats
    duration_s: Floats
    pitch: Ints
    start_q: Floats
    end_q: Floats

    def rows(self, index: np.ndarray) -> "_Played":
        return rows_of(self, index)


def any_lesson(rng: np.random.Generator, pairing: Pairing, n_chords: int) -> Lesson | None:
    """None if too little of the passage that was drawn is matched."""
    whole = pairing.features
    start = int(rng.integers(max(whole.n_chords - n_chords, 0) + 1))
    chords = slice(start, start + n_chords)
    features, notes = whole.window(chords), whole.notes_of(chords)
    take = pairing.takes[rng.integers(len(pairing.takes))]
    take = take._replace(**{name: getattr(take, name)[notes] for name in Take._fields[:4]})
    if np.isfinite(take.onset_s).mean() < _FEWEST_MATCHED or features.n_chords < _FEWEST_CHORDS:
        return None
    played = _replayed(rng, features, take)
    played = played.rows(np.isfinite(played.onset_s) & _voices(rng, features))
    if rng.random() < 0.6:
        played = _misheard(rng, played)
    return _lesson(rng, features, played) if len(played.pitch) else None


def _some(rng: np.random.Generator, inputs: np.ndarray) -> np.ndarray:
    """Some rows [M] that have something in common, by a few of the renderer's inputs [M, D]."""
    columns = inputs[:, rng.integers(inputs.shape[1], size=8)].astype(float)
    columns = columns[:, columns.std(0) > 0][:, : rng.integers(1, 3)]
    leaning = columns / columns.std(0) @ rng.normal(size=columns.shape[1])
    return leaning > np.sort(leaning)[int(rng.uniform(0.45, 0.95) * len(leaning))]


def _some_chords(rng: np.random.Generator, features: ScoreFeatures) -> np.ndarray:
    """[C], true at one place of a short cycle, or at or beside chords that are somehow alike."""
    if rng.random() < 0.6:
        return np.roll(_some(rng, features.chords.inputs), rng.integers(-1, 2))
    position_q = features.chords.position_q
    unit_q = rng.choice(np.diff(position_q))
    cycle = rng.choice([2, 2, 3, 4])
    return np.abs((position_q / unit_q + 0.5) % cycle - 0.5 - rng.integers(cycle)) < 0.05


def _retimed_s(rng: np.random.Generator, features: ScoreFeatures, chord_s: Floats) -> Floats:
    """The chords' times [C] with less or more rubato, at another tempo, and with new habits."""
    written_s = features.chords.interval_s[:-1]
    stretch = np.log(np.diff(chord_s).clip(_SHORTEST_S) / written_s)
    usual = np.median(stretch)
    freedom = min(rng.uniform(0.15, 1.6), rng.uniform(1.0, 1.2))
    step_s = written_s * np.exp(usual + freedom * (stretch - usual) + rng.normal(0, 0.2))
    if rng.random() < 0.5:
        step_s *= np.exp(rng.normal(0.1, 0.25) * _some_chords(rng, features)[:-1])
    chord_s = _LEAD_S + np.append(0.0, np.cumsum(step_s))
    if rng.random() < 0.5:
        room_s = np.minimum(step_s[1:], step_s[:-1]).clip(max=0.5)
        chord_s[1:-1] += rng.uniform(-0.33, 0.33) * room_s * _some_chords(rng, features)[1:-1]
    return chord_s


def _spread(rng: np.random.Generator, features: ScoreFeatures) -> Floats:
    """[N], shifts of notes within their chords, at most 1 apart: by kind, or by height."""
    chord = features.notes.chord
    n_others = features.size[chord] - 1
    if rng.random() < 0.5:
        return rng.uniform(-1, 1) * _some(rng, features.notes.inputs) * (n_others > 0)
    height = (np.arange(len(chord)) - features.first_note[chord]) / n_others.clip(1)
    return np.interp(height, [0, 0.3, 0.7, 1], rng.uniform(-0.5, 0.5, 4)) * (n_others > 0)


def _replayed(rng: np.random.Generator, features: ScoreFeatures, take: Take) -> _Played:
    """Onsets are NaN where a note was not played."""
    notes, chords = features.notes, features.chords
    old_s = np.maximum.accumulate(chord_times_s(features.score, take.onset_s)[0])
    new_s = _retimed_s(rng, features, old_s)
    late_s = take.onset_s - old_s[notes.chord]
    late_s = np.where(np.abs(late_s) < _FARTHEST_S, late_s, np.nan) * rng.uniform(0.6, 1.2)
    if rng.random() < 0.5:
        room_s = np.minimum(steps_s(new_s), np.diff(new_s, prepend=0))[notes.chord]
        late_s += np.minimum(0.4 * room_s, 0.11) * _spread(rng, features)
    onset_s = new_s[notes.chord] + late_s

    end_s = features.onset_s + notes.duration_s
    release_s = take.onset_s + (take.ringing_s if rng.random() < 0.4 else take.duration_s)
    duration_s = (_carried(release_s, old_s, new_s) - onset_s).clip(_SHORTEST_S)
    literal_s = (_carried(end_s, chords.time_s, new_s) - onset_s).clip(_SHORTEST_S)
    if rng.random() < 0.35:  # with the fingers, as older music is played
        duration_s *= (literal_s / duration_s) ** rng.uniform(0.5, 1.0)
    if rng.random() < 0.5:
        longest_s = np.exp(rng.uniform(np.log(0.05), np.log(4.0)))
        changed_s = np.minimum(duration_s * rng.lognormal(-0.3, 0.5), longest_s)
        duration_s = np.where(_some(rng, notes.inputs), changed_s, duration_s)

    # An arpeggio is one chord.
    start_s = np.where(
        notes.rolled_s > 0, features.onset_s - notes.rolled_s, features.score.onset_s
    )
    start_s = chords.time_s[np.searchsorted(chords.time_s, start_s + CHORD_S).clip(1) - 1]
    start_q, end_q = (_carried(t, chords.time_s, chords.position_q) for t in (start_s, end_s))
    return _Played(onset_s, duration_s, notes.pitch + rng.integers(-5, 6), start_q, end_q)


def _carried(values: Floats, old: Floats, new: Floats) -> Floats:
    """Interpolated, and past the last point carried on at the mean slope."""
    slope = (new[-1] - new[0]) / max(old[-1] - old[0], _SHORTEST_S)
    return np.interp(values, old, new) + slope * (values - old[-1]).clip(0)


def _voices(rng: np.random.Generator, features: ScoreFeatures) -> np.ndarray:
    """[N], all notes, or for a thinner texture the outer ones, or the top line alone."""
    chord, kind = features.notes.chord, rng.random()
    if kind < 0.1:
        return features.notes.is_top
    is_outer = (np.diff(chord, prepend=-1) != 0) | (np.diff(chord, append=-1) != 0)
    return is_outer | (kind > 0.3)


def _misheard(rng: np.random.Generator, played: _Played) -> _Played:
    count = len(played.pitch)
    false = played.rows(rng.random(count) < rng.uniform(0, 0.12))
    n_false = len(false.pitch)
    is_apart = rng.random(n_false) < 0.25
    false = _Played(
        false.onset_s + is_apart * rng.uniform(0, 0.4, n_false),
        false.duration_s * rng.uniform(0.2, 1.0, n_false),
        false.pitch + rng.choice(_FALSE_INTERVALS, n_false),
        np.where(is_apart, np.nan, false.start_q),
        np.full(n_false, np.nan),
    )
    kept = played.rows(rng.random(count) > rng.uniform(0, 0.2))
    heard = joined_rows([kept, false])
    return heard._replace(
        onset_s=heard.onset_s + rng.normal(0, rng.uniform(0, 0.012), len(heard.pitch)),
        duration_s=heard.duration_s * rng.lognormal(0, rng.uniform(0, 0.4), len(heard.pitch)),
    )


def _lesson(rng: np.random.Generator, features: ScoreFeatures, played: _Played) -> Lesson | None:
    played = played._replace(pitch=played.pitch.clip(0, 127), onset_s=played.onset_s.clip(0))
    played = played.rows(np.lexsort((played.pitch, played.onset_s)))
    free_s = next_strike_s(played.onset_s, played.pitch) - played.onset_s
    notes = Notes.of(played.onset_s, np.minimum(played.duration_s, free_s), played.pitch)
    is_true = np.isfinite(played.start_q)
    if len(np.unique(played.start_q[is_true])) < _FEWEST_CHORDS:
        return None

    # Chords are runs of played notes, so where two overlap their notes change places.
    start_q = np.full(len(notes), np.nan)
    start_q[is_true] = np.sort(played.start_q[is_true])
    gap_s = np.diff(notes.onset_s, prepend=-np.inf)
    starts = np.diff(np.fmax.accumulate(start_q), prepend=-np.inf) > 0
    starts |= (~is_true | np.roll(~is_true, 1)) & (gap_s > np.mean(_DOUBTFUL_S))
    starts[0] = True

    # The network's own chords will be wrong now and then, and it must read on.
    is_doubtful = (gap_s > _DOUBTFUL_S[0]) & (gap_s < _DOUBTFUL_S[1])
    is_first = starts ^ (is_doubtful & (rng.random(len(notes)) < 0.05))
    chord = np.cumsum(is_first) - 1
    chord_s = chord_means(chord, notes.onset_s)
    chord_q = np.fmax.reduceat(start_q, np.flatnonzero(is_first))
    is_written = np.diff(np.fmax.accumulate(np.nan_to_num(chord_q, nan=-1)), prepend=-1) > 0
    chord_q = np.interp(chord_s, chord_s[is_written], chord_q[is_written])

    row = np.searchsorted(features.chords.position_q, chord_q - 1e-6).clip(
        max=features.n_chords - 1
    )
    levels = features.columns(LEVELS)[row] * is_written[:, None]
    rhythm = _rhythm(chord_s, chord_q)
    truth = Truth(starts.astype(float), levels, *rhythm, _ends(chord, chord_q, played.end_q))
    return Lesson(note_inputs(notes), chord_inputs(notes, chord), truth)


def _rhythm(chord_s: Floats, chord_q: Floats) -> tuple[Ints, Ints]:
    """The classes [C] of ratio and stretch."""
    written_s = chord_q * np.ptp(chord_s) / np.ptp(chord_q)
    step_s = np.append(np.diff(written_s), 0.0)
    length = twelfths(np.where(step_s > 0, step_s, np.nan))
    ratio = np.diff(length, prepend=np.nan).clip(-MOST_RATIO, MOST_RATIO) + MOST_RATIO
    stretch = twelfths(steps_s(chord_s) / np.exp(tempo_trend(written_s, chord_s))) - length
    stretch = stretch.clip(STRETCHES[0], STRETCHES[-1]) - STRETCHES[0]
    return _classes(ratio), _classes(stretch)


def _ends(chord: Ints, chord_q: Floats, end_q: Floats) -> Ints:
    n_steps = np.interp(end_q, chord_q, np.arange(len(chord_q)), right=np.nan) - chord
    return _classes(np.where(n_steps < _HALF_STEP, 0, n_steps.clip(max=N_ENDS - 1)))


def _classes(values: Floats) -> Ints:
    return np.nan_to_num(np.rint(values), nan=-1).astype(np.int64)
