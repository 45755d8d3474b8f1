"""Inputs that place a chord in its bar, its group of bars, and its run of equal notes."""

import numpy as np

from scoreperf.music._types import Floats, Ints, Music
from scoreperf.renderer.features._harmony import chord_chroma, unit_rows
from scoreperf.renderer.features._score import METRE_COLUMNS, Score
from scoreperf.renderer.features._windows import Columns, around

_EVEN = 0.06  # the log ratio within which two intervals are of one value
_LONGEST_RUN = 48  # chords
_N_PLACES = 48  # in a bar, on which rhythms are compared
_PICKUP_SHARE = 0.9  # a first bar that is shorter than this share of the next is a pickup


def signature_columns(music: Music, score: Score) -> Columns:
    table = np.array(music.meters or [(0.0, 4, 4)], float)
    position_q = music.tempo.quarters(score.chord_s)
    _, count, unit = table[(np.searchsorted(table[:, 0], position_q + 0.01) - 1).clip(0)].T
    bar_s = music.tempo.seconds(position_q + 4 * count / unit) - score.chord_s
    has_bars = score.metre[:, 0]
    return {
        "bar_length": has_bars * np.log(bar_s.clip(0.4, 10) / 2),
        "in_three": has_bars * (count == 3),
        "compound": has_bars * ((count % 3 == 0) & (count > 3)),
    }


def run_columns(score: Score) -> Columns:
    """An accompaniment that runs on in equal notes is played more evenly than a phrase's end."""
    is_even = np.abs(np.diff(np.log(score.interval_s), prepend=np.inf)) < _EVEN
    run = np.cumsum(~is_even) - 1
    before = np.arange(len(run)) - np.flatnonzero(~is_even)[run]
    after = np.bincount(run)[run] - 1 - before
    return {
        "run_before": np.log1p(before.clip(max=_LONGEST_RUN)) - 1.5,
        "run_after": np.log1p(after.clip(max=_LONGEST_RUN)) - 1.5,
        "evenness": 4 * around(score, 1.0 * is_even, 6.0, 6.0) - 3,
        "piece_evenness": np.full(len(run), 4 * is_even.mean() - 3),
    }


def bar_columns(music: Music, score: Score) -> Columns:
    """All 0 where there is no true bar grid."""
    bars_q = music.bar_starts_q()
    position_q = music.tempo.quarters(score.chord_s) + 0.01
    bar = (np.searchsorted(bars_q, position_q, "right") - 1).clip(0, len(bars_q) - 2)
    lengths_q = np.diff(bars_q)
    place = (
        (_N_PLACES * (position_q - bars_q[bar]) / lengths_q[bar]).astype(int).clip(0, _N_PLACES - 1)
    )
    # Only bars that hold a chord get a row.
    _, row = np.unique(bar, return_inverse=True)
    rhythm = _by_bar(row, place, np.ones(len(bar)), _N_PLACES)
    heights = score.bass + score.top
    shape = _by_bar(
        row, place, heights - (np.bincount(row, heights) / np.bincount(row))[row], _N_PLACES
    )
    harmony = unit_rows(
        np.add.reduceat(chord_chroma(score), np.flatnonzero(np.diff(row, prepend=-1)))
    )

    def likeness(rows: Floats, bars_on: int) -> Floats:
        other = (np.arange(len(rows)) + bars_on).clip(0, len(rows) - 1)
        return (rows * rows[other]).sum(1)[row]

    first_length_q = bars_q[bar[0] + 1] - position_q[0]
    has_pickup = first_length_q < _PICKUP_SHARE * lengths_q[min(bar[0] + 1, len(lengths_q) - 1)]
    number = bar - bar[0] - has_pickup
    on_beat = score.metre[:, METRE_COLUMNS.index("on_beat")]
    columns = {
        "last_in_bar": 2.0 * (np.diff(bar, append=bar[-1] + 1) > 0),
        "last_in_beat": np.append(on_beat[1:], 1),
        "chords_in_bar": np.log(np.bincount(row) / 8)[row],
        "second_of_two_bars": number % 2 == 1,
        "first_of_four_bars": number % 4 == 0,
        "last_of_four_bars": number % 4 == 3,
        "rhythm_as_before": 4 * likeness(rhythm, -1) - 3,
        "rhythm_goes_on": 4 * likeness(rhythm, 1) - 3,
        "figure_as_before": 2 * likeness(shape, -1) - 1,
        "figure_goes_on": 2 * likeness(shape, 1) - 1,
        "figure_as_two_bars_ago": 2 * likeness(shape, -2) - 1,
        "figure_as_four_bars_ago": 2 * likeness(shape, -4) - 1,
        "harmony_as_before": 4 * likeness(harmony, -1) - 3,
        "harmony_goes_on": 4 * likeness(harmony, 1) - 3,
    }
    return {name: score.metre[:, 0] * column for name, column in columns.items()}


def _by_bar(row: Ints, place: Ints, values: Floats, n_places: int) -> Floats:
    """Chords' values [C] as a row of unit length for each bar [B, n_places]."""
    table = np.bincount(row * n_places + place, values, (row[-1] + 1) * n_places)
    return unit_rows(table.reshape(-1, n_places).astype(float))
