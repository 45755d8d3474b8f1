"""Notes joined into lines, and the inputs that tell a line's character.

As in `_local`, numbers in a column's formula centre and scale it.
"""

from typing import NamedTuple

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._windows import Columns, around, highest, log_time

_N_CANDIDATES = 40  # later notes, among which a line goes on
_N_ROUNDS = 4
# The costs of a step from one note to another, in semitones.
_DEAREST_STEP = 15.0
_GAP_COST = 2.5  # for each log of the gap over the note's length
_OVERLAP_COST = 16.0  # for starting as the other note does, and less in proportion
_LENGTH_COST = 0.8  # for each log of the ratio of their lengths
_CHANGED_EDGE_COST = 1.5  # for leaving the top or the bottom of the texture
_LONGEST_GAP_S = 2.0
_REACH = 4  # notes to either side, over which a line's character is taken
_MOTIF_NOTES = 5
_HAND_SPAN = 12  # semitones


class Lines(NamedTuple):
    """[N] each: the note before and the note after in the same line, or the note itself."""

    previous: Ints
    following: Ints

    def windows(self, before: int, after: int) -> Ints:
        """[N, before + 1 + after], the notes around each; a line's end is repeated."""
        columns = [np.arange(len(self.previous))]
        for _ in range(before):
            columns.insert(0, self.previous[columns[0]])
        for _ in range(after):
            columns.append(self.following[columns[-1]])
        return np.column_stack(columns)


def find_lines(score: Score, is_top: np.ndarray) -> Lines:
    """Join each note to the nearest that follows it, where no other note is nearer to that one."""
    index = np.arange(len(score.pitch))
    cost = np.empty((len(index), _N_CANDIDATES), np.float32)
    next_chord = np.append(score.first_note[1:], len(index))[score.chord]
    onset_s = score.onset_s
    is_bottom = np.diff(score.chord, prepend=-1) > 0
    log_length = log_time(score.duration_s)
    length_s = score.duration_s + 0.03
    for step in range(_N_CANDIDATES):
        other = (next_chord + step).clip(max=index[-1])
        gap_s = onset_s[other] - onset_s - score.duration_s
        total = np.abs(score.pitch[other] - score.pitch) + 0.01 * step
        total += _GAP_COST * np.log1p(gap_s.clip(0) / length_s * 2)
        total += _OVERLAP_COST * (-gap_s / length_s - 0.1).clip(0)
        total += _LENGTH_COST * np.abs(log_length[other] - log_length)
        total += _CHANGED_EDGE_COST * (is_top != is_top[other])
        total += _CHANGED_EDGE_COST / 3 * (is_bottom != is_bottom[other])
        is_open = (next_chord + step <= index[-1]) & (gap_s < _LONGEST_GAP_S)
        cost[:, step] = np.where(is_open & (total < _DEAREST_STEP), total, np.inf)

    previous, following = index.copy(), index.copy()
    waiting = index
    for _ in range(_N_ROUNDS):
        others = (next_chord[waiting, None] + np.arange(_N_CANDIDATES)).clip(max=index[-1])
        offers = np.where(previous[others] == others, cost[waiting], np.inf)
        wanted = others[np.arange(len(waiting)), offers.argmin(1)]
        price = offers.min(1)
        bids = np.lexsort((price, wanted))
        won = bids[(np.diff(wanted[bids], prepend=-1) != 0) & np.isfinite(price[bids])]
        following[waiting[won]], previous[wanted[won]] = wanted[won], waiting[won]
        waiting = waiting[(following[waiting] == waiting) & np.isfinite(price)]
    return Lines(previous, following)


def line_columns(score: Score, lines: Lines, is_top: np.ndarray) -> Columns:
    """A tune moves by step in a varied rhythm; an accompaniment repeats, leaps or rocks."""
    window = lines.windows(_REACH, _REACH)
    is_step = np.diff(window, axis=1) != 0
    n_steps = is_step.sum(1)
    pitch, chord = score.pitch[window], score.chord
    leap = np.abs(np.diff(pitch, axis=1))

    def share(values: np.ndarray) -> Floats:
        return (values * is_step).sum(1) / np.maximum(n_steps, 2)

    interval = log_time(np.diff(score.onset_s[window], axis=1))
    usual_interval = (interval * is_step).sum(1) / n_steps.clip(1)
    returns = (pitch[:, 2:] == pitch[:, :-2]) & (leap[:, 1:] > 0)
    length = log_time(score.duration_s)
    local_length = around(score, np.bincount(chord, length) / np.bincount(chord), 2.0, 2.0)[chord]
    under_skyline = highest(score, score.top, 0.4, 0.4)[chord] - score.pitch
    has_partner, has_octave = _partners(score)
    return {
        "line_before": is_step[:, :_REACH].sum(1) / 2 - 1.5,
        "line_after": is_step[:, _REACH:].sum(1) / 2 - 1.5,
        "line_step_in": np.tanh((pitch[:, _REACH] - pitch[:, _REACH - 1]) / 3),
        "line_step_out": np.tanh((pitch[:, _REACH + 1] - pitch[:, _REACH]) / 3),
        "line_interval": is_step[:, _REACH] * interval[:, _REACH],
        "line_height": np.tanh((score.pitch - pitch.mean(1)) / 3),
        "line_steps": 3 * share((leap > 0) & (leap < 3)) - 1,
        "line_repeats": 3 * share(leap == 0) - 0.5,
        "line_leaps": 3 * share(leap > 4) - 0.5,
        "line_rocks": 4 * returns.mean(1) - 1,
        "line_rhythm": 3 * share(np.abs(interval - usual_interval[:, None]).clip(max=1)) - 1,
        "line_length": length[window].mean(1) - local_length,
        "line_on_top": 2 * is_top[window].mean(1) - 1,
        "line_under_skyline": np.log1p(under_skyline[window].mean(1)) - 1.5,
        "line_in_chords": 2 * has_partner[window].mean(1) - 1,
        "line_in_octaves": 3 * has_octave[window].mean(1) - 0.5,
        "line_in_bass": 2 * (np.diff(chord, prepend=-1) > 0)[window].mean(1) - 1,
        **_motif_columns(score, lines, is_top),
    }


def _partners(score: Score) -> tuple[np.ndarray, np.ndarray]:
    """[N] each: a note of its length is struck with it under one hand; and it is the octave."""
    has_partner, has_octave = np.zeros((2, len(score.pitch)), bool)
    for apart in (1, 2, 3):
        low, high = slice(None, -apart), slice(apart, None)
        span = score.pitch[high] - score.pitch[low]
        is_alike = score.chord[high] == score.chord[low]
        is_alike &= np.abs(score.duration_s[high] - score.duration_s[low]) < 0.03
        for side in (low, high):
            has_partner[side] |= is_alike & (span < _HAND_SPAN)
            has_octave[side] |= is_alike & (span == 12)
    return has_partner, has_octave


def _motif_columns(score: Score, lines: Lines, is_top: np.ndarray) -> Columns:
    """A motif that is heard on top elsewhere, or on many degrees, is a theme wherever it lies."""
    window = lines.windows(0, _MOTIF_NOTES - 1)
    window = window[window[:, -1] != window[:, -2]]
    degrees = np.rint(np.diff(score.pitch[window], axis=1) * 7 / 12).clip(-8, 8) + 8
    interval_s = np.diff(score.onset_s[window], axis=1)
    rhythm = np.rint(2 * np.log2(interval_s[:, 1:] / interval_s[:, :1])).clip(-8, 8) + 8
    digits = np.column_stack([degrees, rhythm]).astype(np.int64)
    motif = np.unique(digits @ 17 ** np.arange(digits.shape[1]), return_inverse=True)[1]
    count = np.bincount(motif)[motif]
    on_top = is_top[window].mean(1)
    on_top_elsewhere = (np.bincount(motif, on_top)[motif] - on_top) / count
    starts = np.unique(12 * motif + score.pitch[window[:, 0]] % 12)
    n_degrees = np.bincount(starts // 12)[motif]
    has_rhythm = (rhythm != 8).any(1)

    def of_notes(values: Floats) -> Floats:
        total = np.bincount(window.ravel(), np.repeat(values, _MOTIF_NOTES), len(is_top))
        return total / _MOTIF_NOTES

    return {
        "motif_count": of_notes(np.log(count)) / 1.5 - 1,
        "motif_on_top": 3 * of_notes(on_top_elsewhere) - 0.5,
        "motif_degrees": 1.5 * of_notes(np.log(n_degrees)) - 1,
        "motif_imitated": 2 * of_notes(np.log(n_degrees) * has_rhythm),
    }
