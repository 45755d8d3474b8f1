"""The mix's note lengths: a take's own, under what is written and what a key allows."""

import numpy as np

from scoreperf.renderer._arrays import Array
from scoreperf.renderer._averages import Averages
from scoreperf.renderer.style._style import Style

_ARTICULATION_RANGE = (-2.5, 1.5)  # logs of played over written length
_SHORTEST_S = 0.03
_LONGEST_EXTRA_S = 0.8
_LEGATO_OVERLAP_S = 0.12  # for a tune, and before a rest; other fingers may stay like a pedal
_KEY_RETURN_S = 0.035
_SINGING_S = 0.16
_GAP_RANGE = (-0.55, -0.2)  # logs of length, from a gap that is meant to one that is not
_QUICK_S = 0.2
_CLEAN_SCALE = -0.1  # a log of length; quick steps keep only a share of what lies beyond it
_KEPT_BLUR = 0.4


def clean_in_scales(averages: Averages, articulation: Array) -> Array:
    """[N]. Fingers may stay down in a broken chord, but neighbouring keys would clash."""
    notes, following = averages.features.notes, averages.features.lines.following
    is_step = np.isin(np.abs(notes.pitch[following] - notes.pitch), (1, 2))
    is_scale = averages.array(is_step & (notes.duration_s < _QUICK_S))
    return articulation - is_scale * (1 - _KEPT_BLUR) * (articulation - _CLEAN_SCALE).clip(min=0)


def joined_or_detached(averages: Averages, articulation: Array) -> Array:
    """[N], with the small gaps of a tune closed.

    Some pianists join two notes and some detach them. Their mean is a gap that none of them plays.
    """
    features = averages.features
    notes, following = features.notes, features.lines.following
    gap_s = features.onset_s[following] - features.onset_s - notes.duration_s
    sings = (notes.is_top | notes.is_tune) & (notes.duration_s > _SINGING_S)
    sings &= (np.abs(gap_s) < _SHORTEST_S) & (notes.pitch[following] != notes.pitch)
    detached, joined = _GAP_RANGE
    closed = ((articulation - detached) / (joined - detached)).clip(0, 1) * averages.array(sings)
    return articulation - closed * articulation.clip(max=0)


def durations_s(
    averages: Averages, articulation: Array, span_s: Array, style: Style, amount: float
) -> Array:
    """[N], given the written lengths `span_s` [N] at the played tempo."""
    features, xp = averages.features, averages.xp
    notes = features.notes
    length = xp.exp(articulation.clip(*_ARTICULATION_RANGE))
    length = xp.minimum(length * style.note_length, length.clip(min=1))  # it adds no overlap
    # Pianists leave a long last chord to the pedal; here the pedal ends with the keys.
    least = np.where(features.rings_to_the_end, 1.0, 0.0)
    most = np.where(features.rings_to_the_end, 1.0, notes.most)
    length = length.clip(averages.array(least), averages.array(most))

    rests_s = np.append(features.chords.time_s[features.chords.lift_share < 1], np.inf)
    until_rest_s = rests_s[np.searchsorted(rests_s, features.onset_s - notes.offset_s - 1e-6)]
    extra_s = until_rest_s - features.onset_s - notes.duration_s
    extra_s = extra_s.clip(_LEGATO_OVERLAP_S, _LONGEST_EXTRA_S)
    sings = notes.is_top & (notes.duration_s > _LEGATO_OVERLAP_S)
    extra_s = np.where(sings, _LEGATO_OVERLAP_S, extra_s)
    longest_s = span_s + averages.times_s(extra_s)
    return (span_s * length**amount).clip(span_s.clip(max=_SHORTEST_S), longest_s)


def within_reach_of_the_keys(
    averages: Averages, onset_s: Array, duration_s: Array, amount: float
) -> Array:
    """[N], with each key up in time for its next strike."""
    xp, restrike = averages.xp, averages.index(averages.features.restrike)
    free_s = onset_s[restrike] - onset_s
    free_s = xp.maximum(free_s - min(amount, 1) * _KEY_RETURN_S, free_s / 2)
    return xp.where(restrike < 0, duration_s, xp.minimum(duration_s, free_s))
