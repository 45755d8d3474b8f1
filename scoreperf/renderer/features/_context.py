"""Inputs that place a note among its neighbours, and a chord in its phrase and piece.

As in `_local`, numbers in a column's formula centre and scale it, and those that `around`,
`highest` and `nearness` take are seconds.
"""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.renderer.features._harmony import harmony_columns
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._windows import Columns, around, highest, log_time, nearness

_KEY_APART_S = 1e5  # longer than any piece, so that all keys' strikes can share one axis
_N_OPENING_CHORDS = 3  # a motif that first starts among these is the theme
_RETURN_RISE = 0.4  # in the share of known chords, where a return begins
# What counts as a clear change of log interval, log thickness, top, bass and log overlap.
_TRAIT_UNITS = (0.4, 0.4, 8, 8, 0.6)
_TEXTURE_S = 1.5
_PHRASE_S = 5.0
_SECTION_S = 12.0
_MOTIF_CHORDS = 6  # this many chords alike make a recurrence
_NEW_PASSAGE_S = 4.0  # an earlier occurrence nearer than this is a figure, not a return
_LONG_FACTOR = 1.9  # a chord this much longer than its neighbours closes a group


def note_context(score: Score) -> Columns:
    bass, top = score.bass, score.top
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


def _texture_change(score: Score, traits: Floats, reach_s: float) -> Floats:
    """[C]: how far the chords' traits [C, D] over the coming seconds lie from those just gone."""
    before, after = (
        np.column_stack([around(score, trait, *reach) for trait in traits.T])
        for reach in ((reach_s, 0.0), (0.0, reach_s))
    )
    return np.log1p(np.linalg.norm(after - before, axis=1))


def _recurrence(score: Score) -> Columns:
    """Pianists broaden before a theme returns, and then play it differently."""
    bass, top = score.bass, score.top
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


def chord_context(score: Score) -> Columns:
    chord_s, size = score.chord_s, np.bincount(score.chord)
    bass, top = score.bass, score.top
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
        **harmony_columns(score),
        **{name: np.full(len(size), np.clip(value, -3, 3)) for name, value in piece.items()},
    }
