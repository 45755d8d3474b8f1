"""The tempo that a score's pianists took."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scoreperf.datasets._takes import Take
from scoreperf.music._types import Floats, Music
from scoreperf.music.notation._words import pace_of
from scoreperf.renderer._deviations import chord_times_s
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.style._base_tempo import N_TEMPO_INPUTS, tempo_inputs

_USUAL_MISS = 0.2  # the log of how far a user's tempo may well lie from a pianist's
_STEP_S = 2.0
_WORDS_WITHIN_Q = 8.0
_OPENING_BARS = 8


class OpeningTempo(NamedTuple):
    """One row without the score's tempo word and, if it has one, a row with it; or no row.

    Attributes:
        inputs: [R, N_TEMPO_INPUTS].
        log_quarter_s: [R], the median of its pianists.
    """

    inputs: Floats
    log_quarter_s: Floats


def stretch_to_pianists(score: Score, takes: Sequence[Take]) -> float:
    """The factor on a score's times that brings them within a usual miss of its pianists'.

    The network sees seconds. A score that is marked at twice its real tempo would teach it to give
    quick notes the rubato of slow ones.
    """
    grid_s = np.arange(score.chord_s[0], score.chord_s[-1], _STEP_S)
    if len(grid_s) < 2:
        return 1.0
    log_stretch = _median_log_step(score, takes, grid_s) - np.log(_STEP_S)
    return float(np.exp(log_stretch - np.clip(log_stretch, -_USUAL_MISS, _USUAL_MISS)))


def opening_tempo(music: Music, score: Score, takes: Sequence[Take]) -> OpeningTempo:
    bars_q = music.bar_starts_q()
    worded = [s for s in music.spans if s.kind == "words" and pace_of(s.text)]
    words = [span.text for span in worded if span.start_q <= _WORDS_WITHIN_Q]
    stop_q = next((s.start_q for s in worded if s.start_q > _WORDS_WITHIN_Q), bars_q[-1])
    grid_q = bars_q[1 : _OPENING_BARS + 2]
    grid_q = grid_q[grid_q <= stop_q]
    rows = [tempo_inputs(music, 0.0, stop_q, word) for word in ["", *words[:1]]]
    inputs = [row for row in rows if row is not None]
    if len(grid_q) < 3 or not inputs or not music.notes.marks["staff"].any():
        return OpeningTempo(np.zeros((0, N_TEMPO_INPUTS)), np.zeros(0))
    log_bar_s = _median_log_step(score, takes, music.tempo.seconds(grid_q))
    log_quarter_s = log_bar_s - np.log(np.median(np.diff(grid_q)))
    return OpeningTempo(np.array(inputs), np.full(len(inputs), log_quarter_s))


def _median_log_step(score: Score, takes: Sequence[Take], grid_s: Floats) -> float:
    """Of the played times from one of these written times to the next."""
    played_s = [np.interp(grid_s, score.chord_s, chord_times_s(score, t.onset_s)[0]) for t in takes]
    return float(np.median(np.median(np.log(np.diff(played_s).clip(0.01)), axis=1)))
