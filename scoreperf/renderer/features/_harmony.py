"""Inputs that describe the harmony, whatever the key."""

import numpy as np

from scoreperf.music._types import Floats
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._windows import Columns, highest, window_sums

_LONGEST_HEARD_S = 2.0  # a longer note adds no more to the harmony
_BASS_S = 0.3  # a bass note is the lowest within this reach


def chord_chroma(score: Score) -> Floats:
    weight = np.sqrt(np.minimum(score.duration_s, _LONGEST_HEARD_S)) + 1e-3
    cells = score.chord * 12 + score.pitch % 12
    return np.bincount(cells, weight, 12 * len(score.chord_s)).reshape(-1, 12).astype(float)


def unit_rows(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-6)


def harmonic_change(score: Score, reach_s: float = 0.5) -> Floats:
    """[C], from 0 to 1: how little the notes from each chord on share with those before it."""
    chroma = chord_chroma(score)
    before = window_sums(score, chroma, reach_s, 0.0) + np.pad(chroma[:-1], ((1, 0), (0, 0)))
    return 1 - (
        unit_rows(before) * unit_rows(window_sums(score, chroma, 0.0, reach_s) + chroma)
    ).sum(1)


def harmony_columns(score: Score) -> Columns:
    """What a held pedal would blur, and where the bass is going."""
    bass = score.bass.astype(float)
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
