"""Where a piece's opening line returns, in any voice and key, as a fugue's subject does."""

from typing import NamedTuple

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._score import Score

_HEAD_NOTES = 7  # after the first, whose leap and length an answer may change
_FEWEST_ALONE = 4  # notes, for an opening to count as unaccompanied
_FEWEST_PITCHES = 4  # with fewer it is an accompaniment
_MOST_NOTES = 32
_ACCOMPANIED_NOTES = 16
_QUICKEST_S = 0.085  # quicker notes are an ornament, which entries need not share
_EARLY_OR_LATE_Q = 0.04
_DRIFT = 0.03  # of the distance from the entry's start, for scores made of performances
_LENGTH_RATIOS = (0.3, 1.6)  # of a note's length to the time until the subject's next
_KEYS_APART_Q = 1e6


class Entries(NamedTuple):
    """[N] each.

    Attributes:
        fit: The share of the subject that this note's entry has; 0 outside any entry.
        place: From 0 at the subject's first note to 1 at its last.
        is_fugal: Whether the piece opens with the subject alone, and has it again on other degrees.
    """

    fit: Floats
    place: Floats
    is_fugal: bool


def find_entries(score: Score, chord_q: Floats, is_top: np.ndarray) -> Entries:
    """`chord_q` [C] holds the chords' positions in quarter notes."""
    fit, place = np.zeros((2, len(is_top)))
    subject, is_alone = _subject(score, is_top)
    if len(subject) <= _HEAD_NOTES or len(np.unique(score.pitch[subject])) < _FEWEST_PITCHES:
        return Entries(fit, place, False)
    onset_q = chord_q[score.chord]
    keys = score.pitch * _KEYS_APART_Q + onset_q
    by_key = np.argsort(keys)
    between = (keys[by_key][1:] + keys[by_key][:-1]) / 2
    quarter_s = np.gradient(score.chord_s, chord_q)[score.chord]
    length_q = score.duration_s / quarter_s
    room_q = np.append(np.diff(onset_q[subject]), length_q[subject[-1]])

    def matches(anchors: Ints, rank: int, semitones: tuple[int, ...]) -> Ints:
        """For entries whose second note is each anchor, their note of that rank, or -1."""
        later_q = onset_q[subject[rank]] - onset_q[subject[1]]
        higher = score.pitch[subject[rank]] - score.pitch[subject[1]]
        found = np.full(len(anchors), -1)
        for change in reversed(semitones):
            wanted = keys[anchors] + (higher + change) * _KEYS_APART_Q + later_q
            near = by_key[np.searchsorted(between, wanted)]
            fits = np.abs(keys[near] - wanted) < _EARLY_OR_LATE_Q + _DRIFT * min(abs(later_q), 4)
            ratio = length_q[near] / np.maximum(
                length_q[subject[rank]], _LENGTH_RATIOS[0] * room_q[rank]
            )
            is_inner = 0 < rank < len(subject) - 1
            fits &= (ratio > _LENGTH_RATIOS[0]) & (ratio < _LENGTH_RATIOS[1]) | (not is_inner)
            found = np.where(fits, near, found)
        return found

    anchors = np.arange(len(keys))
    for rank in range(1, _HEAD_NOTES + 1):
        anchors = anchors[matches(anchors, rank, (0, 1, -1) if rank > 1 else (0,)) >= 0]
    rest = [matches(anchors, rank, (0, 1, -1)) for rank in range(1, len(subject))]
    entries = np.column_stack([matches(anchors, 0, (0, 1, -1, 2, -2)), *rest])
    is_found = entries >= 0
    # An entry is over once two notes in a row are missing.
    is_found[:, 1:] &= np.logical_and.accumulate(is_found[:, 1:] | is_found[:, :-1], axis=1)
    shares = is_found.mean(1)
    entry, rank_of = np.nonzero(is_found)
    best_last = np.argsort(shares[entry], kind="stable")
    notes = entries[entry, rank_of][best_last]
    fit[notes] = shares[entry][best_last]
    place[notes] = rank_of[best_last] / (len(subject) - 1)
    n_degrees = len(np.unique(score.pitch[anchors[shares > 0.6]]))
    return Entries(fit, place, is_alone and n_degrees > 2)


def _subject(score: Score, is_top: np.ndarray) -> tuple[Ints, bool]:
    """The notes of the opening line, and whether it is unaccompanied."""
    opening = slice(0, 8 * _MOST_NOTES)
    onset_s = score.onset_s[opening]
    release_s = onset_s + score.duration_s[opening]
    is_joined = onset_s[1:] < release_s[:-1] - 0.03
    n_alone = int(np.append(is_joined, True).argmax())
    is_alone = n_alone >= _FEWEST_ALONE
    if n_alone > _HEAD_NOTES:
        notes = np.arange(n_alone + 1)
    elif is_alone:  # the answer comes early, so the subject goes on in the nearest voice
        notes = _nearest_line(score, n_alone)
    else:
        notes = np.flatnonzero(is_top[opening])[:_ACCOMPANIED_NOTES]
    is_plain = np.diff(score.onset_s[notes], append=np.inf) > _QUICKEST_S
    return (notes[is_plain] if is_plain.mean() > 0.5 else notes)[:_MOST_NOTES], is_alone


def _nearest_line(score: Score, n_alone: int) -> Ints:
    notes = list(range(n_alone))
    onset_s = score.onset_s
    while len(notes) <= _HEAD_NOTES + 1:
        last = notes[-1]
        free_s = onset_s[last] + 0.9 * score.duration_s[last]
        later = np.flatnonzero(onset_s > free_s)
        if not len(later):
            break
        chord = later[score.chord[later] == score.chord[later[0]]]
        notes.append(int(chord[np.abs(score.pitch[chord] - score.pitch[last]).argmin()]))
    return np.array(notes)
