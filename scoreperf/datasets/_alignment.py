"""Which played notes are trusted to be which of a score's, for learning from them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scoreperf._errors import ScoreperfError
from scoreperf.alignment._align import align
from scoreperf.alignment._pairing import UNPAIRED, pair_in_order
from scoreperf.datasets._match_files import MatchFile
from scoreperf.music import Music, Notes
from scoreperf.music._keyboard import playable
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._score import Score

_FEWEST_PLAYED = 0.6  # the share of the played notes that must match
_FEWEST_WRITTEN = 0.4  # and of the written ones
_STRAY_NOTES = 60
_STRAY_S = 5.0
_UNISON_S = 1e-3
_TRUSTED_CHORDS = 12
_TRUSTED_SHARE = 0.6  # of the notes within that many chords, which must match


def match_notes(score: Score, notes: Notes, source: str) -> Ints:
    """For each written note [N], the played one, or -1. Doubtful passages are left out."""
    alignment = align(_as_music(score), Music(notes, source=source))
    match = without_strays(alignment.played_note, notes.onset_s)
    found = np.bincount(score.chord, match != UNPAIRED) / np.bincount(score.chord)
    match[(_local_share(found) < _TRUSTED_SHARE)[score.chord]] = UNPAIRED
    is_played = np.mean(alignment.score_note != UNPAIRED) >= _FEWEST_PLAYED
    if not is_played or np.mean(match != UNPAIRED) < _FEWEST_WRITTEN:
        raise ScoreperfError(f"{source}: too few notes match its score")
    return match


def without_strays(match: Ints, played_s: Floats) -> Ints:
    """[N], less the few notes that were played out of order, as only on a second pass."""
    found = np.flatnonzero(match != UNPAIRED)
    if not len(found):
        return match
    onset_s = played_s[match[found]]
    # Where time only runs on, each onset is the median of those around it.
    around = sliding_window_view(np.pad(onset_s, _STRAY_NOTES, "edge"), 2 * _STRAY_NOTES + 1)
    kept = match.copy()
    kept[found[np.abs(onset_s - np.median(around, axis=1)) > _STRAY_S]] = UNPAIRED
    return kept


def match_by_file(score: Score, file: MatchFile) -> Ints:
    """The same as a match file has it. Its score may differ in repeats and ornaments."""
    source = file.performance.source
    merged = playable(file.written)
    same_note = align(_as_music(score), Music(merged, source=source)).played_note
    # Of a unison, the file pairs either note.
    is_played = file.played_note != UNPAIRED
    played = file.written[is_played]
    partner = pair_in_order(played.pitch, played.onset_s, merged.pitch, merged.onset_s, _UNISON_S)
    match = _through(_through(same_note, partner), file.played_note[is_played])
    if np.mean(match != UNPAIRED) < _FEWEST_WRITTEN:
        raise ScoreperfError(f"{source}: too few notes match its score")
    return match


def _through(index: Ints, values: Ints) -> Ints:
    return np.where(index == UNPAIRED, UNPAIRED, values[index])


def _as_music(score: Score) -> Music:
    return Music(Notes.of(score.onset_s, score.duration_s, score.pitch))


def matched_columns(notes: Notes, match: Ints) -> tuple[Floats, Floats, Floats]:
    """Onset, duration and velocity of each written note [N]; NaN where none was played."""
    onset_s, duration_s, velocity = (
        np.where(match >= 0, column[match], np.nan)
        for column in (notes.onset_s, notes.duration_s, notes.velocity)
    )
    return onset_s, duration_s, velocity


def _local_share(values: Floats) -> Floats:
    width = 2 * _TRUSTED_CHORDS + 1
    return np.convolve(np.pad(values, _TRUSTED_CHORDS, "reflect"), np.ones(width) / width, "valid")
