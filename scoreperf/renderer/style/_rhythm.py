"""The rhythms of popular music, which a file without words shows only in its notes."""

from typing import NamedTuple

import numpy as np

from scoreperf.music._types import Floats, Ints, Music
from scoreperf.renderer.features._score import CHORD_S, MIDDLE_C, group_onsets

SWUNG = "its eighths swing"
_DUPLE_METRES = ((4, 4), (2, 4), (2, 2))
_FEWEST_BEATS = 12
_SWUNG_SHARE = 0.8  # of the notes between beats
_PUSHED_SHARE = 0.4  # of the bars
_RAGGED_SHARE = 0.25  # of the bars, over a stride bass
_STRIDE_SHARE = 0.3  # of the left hand's chords
_STRIDE_LEAP = 5  # semitones, at least, from a bass note to the bottom of its chord
_SLOWEST_STRIDE_S = 0.62


class _Places(NamedTuple):
    """[N] each: a note's bar, and its start and end in eighths of that bar."""

    bar: Ints
    start: Floats
    end: Floats


def popular_rhythm(music: Music) -> str:
    """What shows this music to be popular, in words for the user; empty if nothing does."""
    after_pickup = music.meters[1:] or music.meters
    duple = [meter[1:] in _DUPLE_METRES for meter in after_pickup]
    if duple and np.mean(duple) < 0.5:
        return ""
    bars_q, notes = music.bar_starts_q(), music.notes
    onset_q = music.tempo.quarters(notes.onset_s)
    bar = (np.searchsorted(bars_q, onset_q + 0.05) - 1).clip(0, len(bars_q) - 2)
    eighth_q = np.diff(bars_q)[bar] / 8
    start = (onset_q - bars_q[bar]) / eighth_q
    places = _Places(bar, start, (music.tempo.quarters(notes.release_s) - bars_q[bar]) / eighth_q)
    n_bars = len(np.unique(bar))
    if all(duple) and _swings(onset_q, (onset_q - bars_q[bar]) % 1):
        return SWUNG
    if has_stride_bass(music) and len(_ragged_bars(places)) >= max(4, _RAGGED_SHARE * n_bars):
        return "it is syncopated over a stride bass"
    if all(duple) and len(_pushed_bars(places)) >= max(4, _PUSHED_SHARE * n_bars):
        return "it pushes its beats"
    return ""


def has_stride_bass(music: Music) -> bool:
    """The left hand keeps leaping from a low note to a chord, as in a rag or a march."""
    notes = music.notes
    chord = group_onsets(notes.onset_s, CHORD_S)
    first = np.flatnonzero(np.diff(chord, prepend=-1))
    bass = np.minimum.reduceat(notes.pitch, first)
    over_bass = notes.pitch - bass[chord]
    is_chord = np.bincount(chord, (over_bass > 0) & (over_bass < 12)) > 0
    left = np.flatnonzero((bass < MIDDLE_C) | is_chord)
    if len(left) < _FEWEST_BEATS:
        return False
    leap, step_s = np.diff(bass[left]), np.diff(notes.onset_s[first[left]])
    strides = (leap >= _STRIDE_LEAP) & is_chord[left[1:]] & (step_s < _SLOWEST_STRIDE_S)
    is_low = bass[left[:-1]] < MIDDLE_C
    return bool((strides & is_low).sum() > _STRIDE_SHARE * is_low.sum())


def _swings(onset_q: Floats, in_beat: Floats) -> bool:
    """Nearly every note between the beats comes two thirds of the way."""
    between = (in_beat > 0.12) & (in_beat < 0.88)
    late = between & (np.abs(in_beat - 0.65) < 0.06)
    n_beats = len(np.unique(np.floor(onset_q[late])))
    is_common = n_beats >= max(_FEWEST_BEATS, np.ptp(onset_q) / 5)
    return bool(is_common and late.sum() > _SWUNG_SHARE * between.sum())


def _bars_held_over(places: _Places, eighth: int) -> set[int]:
    """The bars in which a note starts on this eighth, and is held through the next."""
    is_held = (np.abs(places.start - eighth) < 0.15) & (places.end > eighth + 1.6)
    return set(places.bar[is_held].tolist())


def _pushed_bars(places: _Places) -> set[int]:
    """A note anticipates the middle of the bar. A line that is off every beat pushes none."""
    first, middle, last = (_bars_held_over(places, eighth) for eighth in (1, 3, 5))
    return middle - (first & last)


def _ragged_bars(places: _Places) -> set[int]:
    first, middle, last = (_bars_held_over(places, eighth) for eighth in (1, 3, 5))
    return (first | middle | last) - (first & middle & last)
