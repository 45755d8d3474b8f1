"""Matching a performance's notes to a score's with no annotations, by following the score."""

import numba
import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._alignment import BY_CHORD_S, mutual_nearest
from scoreperf.music import Notes
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._score import Score

# Costs, in nats, of a played note and of the move that precedes it.
_IN_NEIGHBOUR = 2.0  # its pitch is in a chord beside this one
_FOREIGN = 3.5  # its pitch is in neither
_SKIP = 1.6  # past one chord
_JUMP = 25.0  # past any number, as when a repeat is left out
_LONGEST_SKIP = 6  # chords
_APART_S = (0.03, 0.12)  # from surely one chord to surely two
_WRONG_GAP = 2.2  # staying in a chord after a gap; moving on without one costs half
_FEWEST_PLAYED = 0.7  # the share of the played notes that must match
_FEWEST_WRITTEN = 0.4  # and of the written ones
_TRUSTED_CHORDS = 12
_TRUSTED_SHARE = 0.6  # of the notes within that many chords, which must match
_MOST_CELLS = 500_000_000  # played notes times chords; the search keeps a byte for each
_NOWHERE_S = -1e4  # the expected time of a passage that was left out


@numba.njit
def _cheapest_path(pitch: Ints, apart: Floats, cost: np.ndarray) -> Ints:
    """The chord of each played note [M], given the cost [128, C] of each pitch in each chord."""
    n_chords = cost.shape[1]
    came_by = np.zeros((len(pitch), n_chords), np.int8)
    total = np.minimum(_SKIP * np.arange(n_chords), _JUMP).astype(np.float32)
    best = total.copy()
    leader = np.zeros(len(pitch), np.int64)
    for note in range(len(pitch)):
        move = came_by[note]
        best[:] = total + np.float32(_WRONG_GAP * apart[note])
        for step in range(1, min(_LONGEST_SKIP + 1, n_chords)):
            price = np.float32(_WRONG_GAP * (1 - apart[note]) / 2 + _SKIP * (step - 1))
            before = total[:-step]
            here = best[step:]
            moved = move[step:]
            for chord in range(len(here)):
                better = before[chord] + price < here[chord]
                moved[chord] = step if better else moved[chord]
                here[chord] = min(before[chord] + price, here[chord])
        leader[note] = total.argmin()
        floor = total[leader[note]]
        pitch_cost = cost[pitch[note]]
        for chord in range(n_chords):
            jumped = floor + np.float32(_JUMP)
            move[chord] = -1 if jumped < best[chord] else move[chord]
            total[chord] = min(best[chord], jumped) + pitch_cost[chord] - floor
    path = np.empty(len(pitch), np.int64)
    chord = total.argmin()
    for note in range(len(pitch) - 1, -1, -1):
        path[note] = chord
        step = came_by[note, chord]
        chord = leader[note] if step < 0 else chord - step
    return path


def follow(score: Score, notes: Notes, source: str) -> Ints:
    """For each written note [N], the played one, or -1. The performance may leave repeats out."""
    n_chords = len(score.chord_s)
    if n_chords * len(notes) > _MOST_CELLS:
        raise ScoreperfError(f"{source}: is too long to align with its score")
    has = np.zeros((128, n_chords + 2), bool)
    has[score.pitch, score.chord + 1] = True
    cost = np.where(has[:, 1:-1], 0.0, np.where(has[:, :-2] | has[:, 2:], _IN_NEIGHBOUR, _FOREIGN))
    apart = np.interp(np.diff(notes.onset_s, prepend=-1.0), _APART_S, (0.0, 1.0))
    path = _cheapest_path(notes.pitch, apart, cost.astype(np.float32))

    kept = _first_visit(path) & has[notes.pitch, path + 1]
    heard, first = np.unique(path[kept], return_index=True)
    if len(heard) < 2:
        raise ScoreperfError(f"{source}: too few notes match its score")
    expected_s = np.interp(score.chord_s, score.chord_s[heard], notes.onset_s[kept][first])
    is_near = _local_share(np.isin(np.arange(n_chords), heard), _LONGEST_SKIP // 2) > 0
    match = mutual_nearest(
        score.pitch, np.where(is_near, expected_s, _NOWHERE_S)[score.chord], notes, BY_CHORD_S
    )
    found = np.bincount(score.chord, match >= 0) / np.bincount(score.chord)
    match[(_local_share(found, _TRUSTED_CHORDS) < _TRUSTED_SHARE)[score.chord]] = -1
    n_matched = (match >= 0).sum()
    if n_matched < max(_FEWEST_PLAYED * kept.sum(), _FEWEST_WRITTEN * max(len(match), len(notes))):
        raise ScoreperfError(f"{source}: too few notes match its score")
    return match


def _first_visit(path: Ints) -> np.ndarray:
    """[M], true but where the path has jumped back and meets a chord again."""
    run = np.cumsum(np.diff(path, prepend=0) < 0)
    first_run = np.full(path.max() + 1, run[-1])
    np.minimum.at(first_run, path, run)
    return run == first_run[path]


def _local_share(values: np.ndarray, reach: int) -> Floats:
    padded = np.pad(values.astype(float), reach, "reflect")
    return np.convolve(padded, np.ones(2 * reach + 1) / (2 * reach + 1), "valid")
