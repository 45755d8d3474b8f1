"""Inputs that place a note in its hand, and a chord in its phrase, section and piece.

As in `_features`, numbers in a column's formula centre and scale it, and those that `around`,
`highest` and `nearness` take are seconds.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from scoreperf.music._marks import LEFT_HAND, RIGHT_HAND
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._local import (
    TIME_RANGE_S,
    Columns,
    chord_chroma,
    log_time,
    unit_rows,
    window_sums,
)
from scoreperf.renderer.features._score import Score

_GRID_S = 0.05  # on which `highest` looks
_KEY_APART_S = 1e5  # longer than any piece, so that all keys' strikes can share one axis
_N_OPENING_CHORDS = 3  # a motif that first starts among these is the theme
_RETURN_RISE = 0.4  # in the share of known chords, where a return begins
_BASS_S = 0.3  # a bass note is the lowest within this reach
# What counts as a clear change of log interval, log thickness, top, bass and log overlap.
_TRAIT_UNITS = (0.4, 0.4, 8, 8, 0.6)
_TEXTURE_S, _PHRASE_S, _SECTION_S = 1.5, 5.0, 12.0
_MOTIF_CHORDS = 6  # this many chords alike make a recurrence
_NEW_PASSAGE_S = 4.0  # an earlier occurrence nearer than this is a figure, not a return
_LONG_FACTOR = 1.9  # a chord this much longer than its neighbours closes a group


def around(score: Score, values: np.ndarray, before_s: float, after_s: float) -> Floats:
    """The mean [C] of chord values [C] over a reach; a chord's own where it reaches none."""
    total, count = window_sums(
        score, np.column_stack([values, np.ones(len(values))]), before_s, after_s
    ).T
    return np.where(count > 0, total / np.maximum(count, 1), values)


def highest(score: Score, values: np.ndarray, before_s: float, after_s: float) -> Floats:
    """The largest [C] of chord values [C] over a reach that includes the chord itself."""
    cell = ((score.chord_s - score.chord_s[0]) / _GRID_S).astype(np.int64)
    grid = np.full(cell[-1] + 1, -np.inf)
    np.maximum.at(grid, cell, values)
    before, after = round(before_s / _GRID_S), round(after_s / _GRID_S)
    size = before + after + 1
    return maximum_filter1d(grid, size, mode="nearest", origin=before - size // 2)[cell]


def nearness(score: Score, events_s: Floats, scale_s: float) -> tuple[Floats, Floats]:
    """[C] each, from 1 down to 0: how soon the next event comes, and how lately one has."""
    padded_s = np.concatenate([[-np.inf], np.sort(events_s), [np.inf]])
    following = np.searchsorted(padded_s, score.chord_s + 1e-3)
    until_s, since_s = padded_s[following] - score.chord_s, score.chord_s - padded_s[following - 1]
    return np.exp(-until_s / scale_s), np.exp(-since_s.clip(0) / scale_s)


def _outer_pitches(score: Score) -> tuple[Floats, Floats]:
    first = score.first_note
    return score.pitch[first].astype(float), np.maximum.reduceat(score.pitch, first).astype(float)


def note_context(score: Score) -> Columns:
    bass, top = _outer_pitches(score)
    chord, pitch = score.chord, score.pitch
    on_key_s = pitch * _KEY_APART_S + score.onset_s
    low, high = (np.searchsorted(np.sort(on_key_s), on_key_s + s) for s in (-2.0, 2.0))
    length = log_time(score.duration_s)
    usual_length = around(score, np.bincount(chord, length) / np.bincount(chord), 1.5, 1.5)
    return {
        "under_skyline": np.log1p(highest(score, top, 0.4, 0.4)[chord] - pitch) - 1.5,
        "under_peak": np.log1p(highest(score, top, 2.0, 2.0)[chord] - pitch) - 2,
        "over_floor": np.log1p(pitch + highest(score, -bass, 0.6, 0.6)[chord]) - 2,
        "key_reuse": np.log(high - low) - 0.7,
        "length_over_local": length - usual_length[chord],
    }


def hand_columns(score: Score, hand: Ints) -> Columns:
    """`hand` [N] is RIGHT_HAND, LEFT_HAND, or 0 where unknown, and then so is every column."""
    names = "hand", "hand_top", "hand_bottom", "hand_size", "hand_next", "hand_leap", "hand_gap"
    columns = np.zeros((len(names), len(hand)))
    for side, sign in ((RIGHT_HAND, 1.0), (LEFT_HAND, -1.0)):
        if not len(own := np.flatnonzero(hand == side)):
            continue
        is_first = np.diff(score.chord[own], prepend=-1) > 0
        group, pitch = np.cumsum(is_first) - 1, score.pitch[own]
        size = np.bincount(group)
        centre = np.bincount(group, pitch) / size
        next_s = np.diff(score.onset_s[own][is_first], append=np.inf)[group].clip(
            max=TIME_RANGE_S[1]
        )
        columns[:, own] = [
            np.full(len(own), sign),
            np.append(is_first[1:], True),
            is_first,
            np.log(size)[group],
            log_time(next_s),
            np.log1p(np.abs(np.diff(centre, append=centre[-1])))[group] - 1.5,
            np.tanh(next_s / (score.duration_s[own] + 0.01) - 1),
        ]
    return dict(zip(names, columns, strict=True))


def _texture_change(score: Score, traits: Floats, reach_s: float) -> Floats:
    """[C]: how far the chords' traits [C, D] over the coming seconds lie from those just gone."""
    before, after = (
        np.column_stack([around(score, trait, *reach) for trait in traits.T])
        for reach in ((reach_s, 0.0), (0.0, reach_s))
    )
    return np.log1p(np.linalg.norm(after - before, axis=1))


def _recurrence(score: Score) -> Columns:
    """Pianists broaden before a theme returns, and then play it differently."""
    bass, top = (pitch.astype(np.int64) for pitch in _outer_pitches(score))
    motifs = np.lib.stride_tricks.sliding_window_view(
        np.pad(128 * top + bass, (0, _MOTIF_CHORDS - 1)), _MOTIF_CHORDS
    )
    _, first, motif = np.unique(motifs, axis=0, return_index=True, return_inverse=True)
    motif = motif.ravel()
    last_s = np.zeros(len(first))
    np.maximum.at(last_s, motif, score.chord_s)
    is_return = score.chord_s - score.chord_s[first[motif]] > _NEW_PASSAGE_S
    will_return = last_s[motif] - score.chord_s > _NEW_PASSAGE_S
    known_before, known_after = (around(score, 1.0 * is_return, *r) for r in ((1.5, 0), (0, 3)))
    starts = (
        is_return & ~np.append(False, is_return[:-1]) & (known_after - known_before > _RETURN_RISE)
    )
    return_coming, return_begun = nearness(score, score.chord_s[starts], 1.5)
    theme_coming, theme_begun = nearness(
        score, score.chord_s[first[motif] < _N_OPENING_CHORDS], 1.5
    )
    return {
        "is_return": is_return,
        "will_return": will_return,
        "return_coming": 2 * return_coming,
        "return_begun": 2 * return_begun,
        "theme_coming": 2 * theme_coming,
        "theme_begun": 2 * theme_begun,
    }


def _harmony(score: Score) -> Columns:
    """What a held pedal would blur, and where the bass is going."""
    bass, _ = _outer_pitches(score)
    chroma, every = chord_chroma(score), np.arange(len(bass))
    gone, soon, later, key = (
        unit_rows(window_sums(score, chroma, *reach) + 1e-4)
        for reach in ((1.0, 0.0), (0.0, 0.5), (0.0, 1.5), (10.0, 10.0))
    )
    is_low = bass <= -highest(score, -bass, _BASS_S, _BASS_S)
    last_low = np.append(0, np.maximum.accumulate(every * is_low)[:-1])
    motion = (bass - bass[last_low]) % 12
    root = bass[np.maximum.accumulate(every * is_low)].astype(np.int64)

    def clash(old: Floats, new: Floats) -> Floats:
        return (old * (np.roll(new, 1, 1) + np.roll(new, -1, 1))).sum(1)

    return {
        "over_bass_before": np.log1p(bass + highest(score, -bass, 1.0, 0.0)) - 1.5,
        "over_bass_after": np.log1p(bass + highest(score, -bass, 0.0, 1.0)) - 1.5,
        "is_new_bass": is_low & (motion != 0),
        "bass_falls_a_fifth": is_low & (motion == 5),
        "bass_steps": is_low & np.isin(motion, (1, 2, 10, 11)),
        "bass_in_key": 3 * key[every, root % 12] - 1,
        "bass_is_dominant": 3 * key[every, (root + 5) % 12] - 1,
        "clash_with_past": 3 * clash(gone, soon) - 1,
        "clash_soon": 3 * clash(soon, soon) - 1,
        "clash_later": 3 * clash(later, later) - 1,
        "chromatic": key.sum(1) - 2.7,
    }


def chord_context(score: Score) -> Columns:
    chord_s, size = score.chord_s, np.bincount(score.chord)
    bass, top = _outer_pitches(score)
    interval, thickness = log_time(score.interval_s), np.log(size)
    stepwise = 1.0 * np.isin(np.abs(np.diff(top, prepend=top[0])), (1, 2))
    held = log_time(np.maximum.reduceat(score.duration_s, score.first_note)) - interval
    traits = np.column_stack([interval, thickness, top, bass, held]) / _TRAIT_UNITS
    changes = [
        _texture_change(score, traits, reach_s) for reach_s in (_TEXTURE_S, _PHRASE_S, _SECTION_S)
    ]
    over_local = interval - around(score, interval, 2.0, 2.0)
    is_long = over_local > np.log(_LONG_FACTOR)
    long_coming, long_gone = nearness(score, chord_s[is_long], 1.0)
    to_end_s, n_left = chord_s[-1] - chord_s, np.arange(len(size))[::-1]
    piece = {
        "piece_interval": np.median(interval),
        "piece_thickness": 2 * thickness.mean() - 1,
        "piece_range": score.pitch.std() / 4 - 3,
        "piece_stepwise": 4 * stepwise.mean() - 1,
        "piece_length": np.log(np.clip(to_end_s[0], 60, 600) / 200),
    }
    return {
        "interval_over_local": over_local,
        "interval_near": around(score, interval, 3.0, 3.0) - interval.mean(),
        "interval_far": around(score, interval, 15.0, 15.0) - interval.mean(),
        "thickness_far": 2 * (around(score, thickness, 10.0, 10.0) - thickness.mean()),
        "slowing": around(score, interval, 0.0, 3.0) - around(score, interval, 3.0, 0.0),
        "long_coming": 2 * long_coming,
        "long_gone": 2 * long_gone,
        "texture_change": changes[0] - 1,
        "phrase_change": changes[1] - 1,
        "section_change": changes[2] - 1,
        "section_coming": highest(score, changes[1], 0.0, 3.0) - 1,
        "top_over_phrase": (around(score, top, 0.5, 0.5) - around(score, top, 4.0, 4.0)) / 5,
        "top_over_piece": (highest(score, top, 2.0, 2.0) - np.percentile(top, 90)) / 8,
        "compass": (highest(score, top, 1.0, 1.0) + highest(score, -bass, 1.0, 1.0)) / 12 - 3,
        "stepwise": 3 * around(score, stepwise, 0.7, 0.7) - 1,
        "held": around(score, held, 1.5, 1.5),
        "last_chords": 2 * np.exp(-n_left / 4),
        "last_phrase": 2 * np.exp(-to_end_s / 3.5),
        "coda": 2 * np.exp(-to_end_s / 25),
        **_recurrence(score),
        **_harmony(score),
        **{name: np.full(len(size), np.clip(value, -3, 3)) for name, value in piece.items()},
    }
