"""What a teacher would correct: at bar lines, in voicing, and at the end."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scoreperf.datasets._takes import Take
from scoreperf.evaluation._expression import Figures, of_known
from scoreperf.music._types import Floats
from scoreperf.renderer._deviations import chord_times_s
from scoreperf.renderer.features._score_features import ScoreFeatures

_NEIGHBOURS = 6  # chords to either side
_RUNNING_S = (0.11, 0.7)
_CLEAR_LEAD = 5.0  # velocity steps
_FEWEST_CASES = 8


def corrections(features: ScoreFeatures, ours: Take, pianists: Sequence[Take]) -> Figures:
    is_top, is_last = features.notes.is_top, features.notes.chord == features.n_chords - 1
    highest = (features.first_note + features.size - 1)[features.notes.chord]
    leads = np.ma.masked_invalid([take.velocity - take.velocity[highest] for take in pianists])
    is_doubling = (features.notes.pitch[highest] - features.notes.pitch) % 12 == 0
    is_inner_tune = (leads.mean(0).filled(0) > _CLEAR_LEAD) & ~is_doubling
    lead = (ours.velocity - ours.velocity[highest])[is_inner_tune]
    lead = lead[np.isfinite(lead)]
    return {
        "bar line %": 100 * float(np.expm1(_at_bar_lines(features, ours.onset_s))),
        "voicing": of_known(ours.velocity[is_top]) - of_known(ours.velocity[~is_top]),
        "inner tunes": float(np.mean(lead > 0)) if len(lead) >= _FEWEST_CASES else np.nan,
        "last chord s": of_known(ours.ringing_s[is_last], np.max),
    }


def _at_bar_lines(features: ScoreFeatures, onset_s: Floats) -> float:
    """The median log by which a bar's last running note is longer than those around it."""
    chord_s, count = chord_times_s(features.score, onset_s)
    written_s = features.chords.interval_s[:-1]
    is_case = (features.column("last_in_bar") * features.column("is_even"))[:-1] > 0
    is_case &= (
        (written_s > _RUNNING_S[0]) & (written_s < _RUNNING_S[1]) & (count[1:] * count[:-1] > 0)
    )
    if is_case.sum() < _FEWEST_CASES:
        return np.nan
    stretch = np.log(np.diff(chord_s).clip(0.01) / written_s)
    around = sliding_window_view(np.pad(stretch, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    return float(np.median((stretch - np.median(around, axis=1))[is_case]))
