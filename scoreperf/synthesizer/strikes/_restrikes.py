"""What becomes of a ringing string when its key is struck again."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from scoreperf.music import Notes
from scoreperf.music._types import Floats, Ints

# A typical piano's level: it falls with the logarithms of velocity and of age, the treble sooner.
_DB_FOR_TENFOLD_VELOCITY = 40.0
_DB_FOR_TENFOLD_AGE = 25.0
_AT_PITCHES = (21, 60, 108)
_FIRST_FALL_S = (1.5, 0.2, 0.015)
_BRUSHING_DB = 3.0  # a strike that is so much softer than the string's motion only adds to it
_KEY_UP_S = 0.06  # at least, between two strikes
_HARMLESS_CONTACT_S = 0.02


def following_strikes(notes: Notes) -> Ints:
    """For each note [N], the next one on its key; -1 if there is none."""
    order = np.lexsort((notes.onset_s, notes.pitch))
    following = np.full(len(notes), -1)
    same_key = np.diff(notes.pitch[order]) == 0
    following[order[:-1][same_key]] = order[1:][same_key]
    return following


def restrikes(
    notes: Notes,
    following: Ints,
    free_s: Floats,
    has_damper: NDArray[np.bool_],
    contact_by: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """When a later strike replaces each note's motion [N], and when its damper is free at last.

    A string rings on through a soft strike unless the damper has touched it, and that strike's
    finger then holds its damper too.

    Args:
        free_s: [N], when neither finger nor sostenuto holds each note's damper any longer.
        contact_by: The seconds of damper contact that the pedal has allowed by some times.
    """
    level_db = _DB_FOR_TENFOLD_VELOCITY * np.log10(np.maximum(notes.velocity, 1))
    first_fall_s = np.exp(np.interp(notes.pitch, _AT_PITCHES, np.log(_FIRST_FALL_S)))
    replaced_s = np.full(len(notes), np.inf)
    last_free_s = free_s.copy()
    ringing = np.flatnonzero(following >= 0)
    later = following[ringing]
    while len(ringing):
        at_s = notes.onset_s[later]
        age_s = at_s - notes.onset_s[ringing]
        fall_db = _DB_FOR_TENFOLD_AGE * np.log10(1 + age_s / first_fall_s[ringing])
        is_soft = level_db[later] < level_db[ringing] - fall_db - _BRUSHING_DB
        up_from_s = np.minimum(last_free_s[ringing], at_s - _KEY_UP_S)
        is_touched = contact_by(at_s) - contact_by(up_from_s) > _HARMLESS_CONTACT_S
        is_caught = last_free_s[ringing] > at_s + _KEY_UP_S  # by the sostenuto
        goes_on = is_soft & (is_caught | ~is_touched | ~has_damper[ringing])
        replaced_s[ringing[~goes_on]] = at_s[~goes_on]
        ringing = ringing[goes_on]
        later = later[goes_on]
        last_free_s[ringing] = np.maximum(last_free_s[ringing], free_s[later])
        later = following[later]
        ringing = ringing[later >= 0]
        later = later[later >= 0]
    return replaced_s, last_free_s
