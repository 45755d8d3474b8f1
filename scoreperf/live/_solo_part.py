"""What an accompanist knows of the soloist's part before they begin."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scoreperf.alignment._chords import Chords
from scoreperf.alignment._online import with_trills_as_chords
from scoreperf.live._pianist import are_paused, pauses_q
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._types import Floats, Ints, Music, Notes, TempoMap

NO_CUE = -1
_ENTRY_REST_S = 1.0


@dataclass(frozen=True, eq=False)
class SoloPart:
    """Its chords [C], at the take's tempo, and the cues [K] that the pianist goes by.

    Attributes:
        cue: [C], or `NO_CUE` for a grace note.
        n_needed: [C], how many of its keys make most of a chord.
        top: [C], its highest pitch.
        velocity: [C], as the take has it.
        is_entry: [K], it follows a long rest.
        is_paused: [K], it follows a fermata or a caesura.
        is_cut_off: [K], it is no note, but the end of a pause after which the piano goes on alone.
    """

    chords: Chords
    is_trill: np.ndarray
    chord_q: Floats
    cue: Ints
    n_needed: Ints
    top: Ints
    velocity: Floats
    cue_q: Floats
    is_entry: np.ndarray
    is_paused: np.ndarray
    is_cut_off: np.ndarray

    @classmethod
    def of(cls, score: Music, is_solo: np.ndarray, tempo: TempoMap, velocity: Ints) -> SoloPart:
        """From a score, and its take's tempo and velocity for each of its notes [N]."""
        chords, is_trill = with_trills_as_chords(score.notes[is_solo])
        chord_q = score.tempo.quarters(chords.onset_s)
        chords = replace(chords, onset_s=tempo.seconds(chord_q))
        score = score.with_tempo(tempo)
        part = score.notes[is_solo]
        is_timed = chords.are_timed(part)
        stop_q = pauses_q(score)[:, 1]
        is_alone = np.abs(stop_q[:, None] - chord_q[is_timed]).min(1, initial=1) > TOLERANCE_Q
        is_alone &= score.tempo.seconds(stop_q + TOLERANCE_Q) < score.duration_s
        cue_q = np.union1d(chord_q[is_timed], stop_q[is_alone])
        n_keys = chords.has_pitch.sum(0)
        return cls(
            chords,
            is_trill,
            chord_q,
            cue=np.where(is_timed, np.searchsorted(cue_q, chord_q), NO_CUE),
            n_needed=np.where((n_keys > 2) & ~is_trill, n_keys // 2 + 1, 1),
            top=127 - chords.has_pitch[::-1].argmax(0),
            velocity=np.bincount(chords.chord, velocity[is_solo]) / np.bincount(chords.chord),
            cue_q=cue_q,
            is_entry=_follow_rests(part, score.tempo.seconds(cue_q)),
            is_paused=are_paused(score, cue_q),
            is_cut_off=~np.isin(cue_q, chord_q[is_timed]),
        )


def _follow_rests(part: Notes, time_s: Floats) -> np.ndarray:
    silent_from_s = np.append(-np.inf, np.maximum.accumulate(part.release_s))
    n_before = np.searchsorted(part.onset_s, time_s - 1e-3)
    return time_s - silent_from_s[n_before] > _ENTRY_REST_S
