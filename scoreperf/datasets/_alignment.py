"""Matching a performance's notes to its score's, through ASAP's beat annotations."""

from pathlib import Path

import numpy as np

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._text import decode_text
from scoreperf.music import Music, Notes
from scoreperf.music._bars import nearest
from scoreperf.music._keyboard import playable
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._deviations import Played, chord_times_s
from scoreperf.renderer.features._score import Score

_FEWEST_MATCHED = 0.6  # of the written notes
# Beats place a note roughly; the second pass also has its chord's other notes to go by.
_BY_BEATS_S = 0.5  # how far from its expected time a note is still matched
BY_CHORD_S = 0.25
_PITCHES_APART_S = 1e5  # longer than any piece


def align(score: Score, performance: Music, beats: tuple[Path, Path]) -> Played:
    notes = playable(performance.notes)
    match = match_by_beats(score, notes, beats, performance.source)
    return Played.of(score, *matched_columns(notes, match), performance.pedals)


def matched_columns(notes: Notes, match: Ints) -> tuple[Floats, Floats, Floats]:
    """Onset, duration and velocity of each written note [N]; NaN where none was played."""
    onset_s, duration_s, velocity = (
        np.where(match >= 0, column[match], np.nan)
        for column in (notes.onset_s, notes.duration_s, notes.velocity)
    )
    return onset_s, duration_s, velocity


def match_by_beats(score: Score, notes: Notes, beats: tuple[Path, Path], source: str) -> Ints:
    """For each written note [N], the played one, or -1.

    `beats` holds the annotations of the score and of the performance.
    """
    written_s, played_s = map(_read_beats_s, beats)
    if len(written_s) != len(played_s) or len(written_s) < 2:
        raise ScoreperfError(f"{beats[1]}: has {len(played_s)} beats, its score {len(written_s)}")
    beyond_s = score.onset_s - score.onset_s.clip(written_s[0], written_s[-1])
    expected_s = np.interp(score.onset_s, written_s, played_s) + beyond_s
    for tolerance_s in (_BY_BEATS_S, BY_CHORD_S):
        match = mutual_nearest(score.pitch, expected_s, notes, tolerance_s)
        if (match >= 0).mean() < _FEWEST_MATCHED:
            raise ScoreperfError(f"{source}: too few notes match its score")
        onset_s = np.where(match >= 0, notes.onset_s[match], np.nan)
        expected_s = np.maximum.accumulate(chord_times_s(score, onset_s)[0])[score.chord]
    return match


def _read_beats_s(path: Path) -> Floats:
    try:
        lines = decode_text(path.read_bytes()).splitlines()
        return np.array([float(line.split()[0]) for line in lines if line.strip()])
    except (OSError, ValueError) as error:
        raise ScoreperfError(f"{path}: cannot read beats: {first_line(error)}") from error


def mutual_nearest(pitch: Ints, expected_s: Floats, notes: Notes, tolerance_s: float) -> Ints:
    """For each written note [N], the played note of its pitch that is nearest both ways, or -1."""
    # Pitches are put far apart on one axis, so that one search serves them all.
    wanted = pitch * _PITCHES_APART_S + expected_s
    struck = notes.pitch * _PITCHES_APART_S + notes.onset_s
    forward = _nearest(wanted, struck)
    backward = _nearest(struck, wanted)
    mutual = backward[forward] == np.arange(len(wanted))
    return np.where(mutual & (np.abs(struck[forward] - wanted) < tolerance_s), forward, -1)


def _nearest(values: Floats, among: Floats) -> Ints:
    order = np.argsort(among, kind="stable")
    return order[nearest(among[order], values)]
