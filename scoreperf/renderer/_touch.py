"""The mix's velocities: a take's own shading under what is written."""

import numpy as np

from scoreperf.renderer._arrays import Array, as_array, levelled_off
from scoreperf.renderer._averages import Averages
from scoreperf.renderer.network._prediction import Prediction
from scoreperf.renderer.style._style import Style

_VELOCITY_RANGE = (17.0, 127.0)
_VELOCITY_KNEE = 22.0
_PLAIN_VELOCITY = 60.0
_FEW_NOTES = 8
_PHRASE_S = 3.0
_WIDEST_VOICING = 25.0  # steps of the top line, or of a tune under it, over the rest
_VOICING_KNEE = 10.0
# The network learns from passages of a minute, and its level can wander off in a long, even piece.
_DRIFT_S = 120.0
_WIDEST_DRIFT = 5.0
_DRIFT_KNEE = 3.0
_FAINT_MARK = 2.0  # a written contrast, in velocity steps, that hardly counts
_MARK_TOLERANCE = 0.3  # the share of a written contrast that a take may give back
# A network of version 2 sizes the marks by regression, which shrinks what pianists place loosely.
# With this, p and f lie as far apart as theirs.
_MARK_GAIN = 1.3
# A network of version 1 does not size the marks. Where its shading agrees with a plain contrast,
# it gives up this share, so as not to double it.
_PLAIN_MARK = 7.0
_DOUBLED_SHARE = 0.8
# A tune that is marked stands this many steps over the rest, and always rises by a few.
_TUNE_LEAD = 13.0
_LEAST_LIFT = 4.0
_LIFTED_SHARE = 0.55  # of that is the tune's to rise, and the rest the accompaniment's to sink
_BESIDE_TUNE_S = 1.2


def velocities(averages: Averages, shading: Array, prediction: Prediction, style: Style) -> Array:
    """[N], from the take's own velocities and the marks."""
    features = averages.features
    if prediction.finesse:
        prediction = prediction._replace(touch=_MARK_GAIN * prediction.touch)
    level = averages.near_notes(shading, np.inf)
    shading = shading - level
    # A few notes are all ending, and say too little about how loud they are meant.
    passage = features.passage[features.notes.chord]
    doubt = averages.array(np.exp(-np.bincount(passage) / _FEW_NOTES)[passage])
    level = level + (_PLAIN_VELOCITY - level) * doubt

    shading, over_rest = _with_bounded_lead(averages, shading, features.notes.is_top)
    if prediction.finesse:
        shading, _ = _with_bounded_lead(
            averages, shading, features.notes.is_tune & ~features.notes.is_top
        )
        drift = averages.near_notes(shading, _DRIFT_S)
        shading = shading - drift + _bent(drift, -_WIDEST_DRIFT, _WIDEST_DRIFT, _DRIFT_KNEE)
    shading = shading * style.dynamic_range
    if features.notes.is_brought_out.any():
        shading = shading + averages.array(_bringing_out(Averages(features, np.zeros(1)), shading))
    shading = _beside_the_marks(averages, shading + style.voicing * over_rest, prediction)
    total = level + shading + prediction.touch + style.velocity
    return _bent(total, *_VELOCITY_RANGE, _VELOCITY_KNEE)


def _with_bounded_lead(averages: Averages, shading: Array, line: np.ndarray) -> tuple[Array, Array]:
    """[N] each: the shading, and what would raise the line by one step over the rest."""
    lead = averages.agreement(shading, averages.array(line), _PHRASE_S, averages.size)
    voicing = lead.covariance / (lead.variance + 1e-3)
    excess = voicing - _bent(voicing, -_WIDEST_VOICING, _WIDEST_VOICING, _VOICING_KNEE)
    return shading - excess * lead.detail, lead.detail


def _beside_the_marks(averages: Averages, shading: Array, prediction: Prediction) -> Array:
    """[N], less whatever would undo the marks."""
    if not averages.features.notes.marks.any():
        return shading
    for reach_s in (2.0, 6.0):  # hands and accents, and then hairpins
        written = averages.agreement(shading, prediction.touch, reach_s, averages.size)
        slope = written.covariance / (written.variance + _FAINT_MARK**2)
        if prediction.finesse:
            too_much = (slope + _MARK_TOLERANCE).clip(max=0)
        else:
            is_plain = written.variance / (written.variance + _PLAIN_MARK**2)
            doubled = _DOUBLED_SHARE * slope.clip(0, 1) * is_plain * (reach_s < _PHRASE_S)
            too_much = slope.clip(max=0) + doubled
        shading = shading - too_much * written.detail
    return shading


def _bringing_out(averages: Averages, shading: Array) -> Array:
    """[N], the steps that let a marked tune lead, while the rest only accompanies it."""
    features, before = averages.features, as_array(shading)
    is_tune, chord = features.notes.is_brought_out, features.notes.chord

    def mean_of(values: Array, among: np.ndarray, reach_s: float) -> Array:
        share = averages.near_notes(1.0 * among, reach_s)
        return averages.near_notes(values * among, reach_s) / np.maximum(share, 1e-6)

    tune_ends_s = np.where(is_tune, features.onset_s + features.notes.duration_s, -np.inf)
    is_beside = np.maximum.accumulate(tune_ends_s) > features.onset_s
    is_beside |= averages.near_notes(1.0 * is_tune, _BESIDE_TUNE_S / 2) > 0
    beside = averages.near_notes(1.0 * is_beside, _BESIDE_TUNE_S)
    # The tune takes over the shading of each chord's leading note, which loses half its lead.
    leading = np.maximum.reduceat(before, features.first_note)[chord]
    lead = (before - mean_of(before, ~is_tune, _PHRASE_S)).clip(0)
    after = np.where(is_tune, leading, before - beside * lead / 2)
    standing = mean_of(after, is_tune, _PHRASE_S) - mean_of(after, ~is_tune, _PHRASE_S)
    is_accompanied = averages.near_notes(1.0 * ~is_tune, _PHRASE_S) > 0
    lift = np.where(is_accompanied, _TUNE_LEAD - standing, 0).clip(_LEAST_LIFT, 2 * _TUNE_LEAD)
    return after - before + lift * np.where(is_tune, _LIFTED_SHARE, (_LIFTED_SHARE - 1) * beside)


def _bent(values: Array, low: float, high: float, knee: float) -> Array:
    """Extremes bent into a pianist's range; clipping would flatten the accents there."""
    inside = values.clip(low + knee, high - knee)
    return inside + levelled_off(values - inside, knee)
