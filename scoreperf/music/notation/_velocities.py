"""Velocities that a file gives to single notes, and which of them are meant."""

import numpy as np

from scoreperf.music._types import Floats, Ints

_NEARLY_ALL = 0.9
_WIDESPREAD = 1 / 3


def meant_velocities(given: Floats, level: Floats, staff: Ints, has_dynamics: bool) -> Floats:
    """[N], with 0 where the printed level counts.

    Args:
        given: [N], from the file, or 0.
        level: [N], the printed level at each note.
        staff: [N], an index for each note's staff.
        has_dynamics: Whether the score prints any.
    """
    if not given.any():
        return given
    if not has_dynamics:
        # Programs leave out the velocities that equal their default, which is not ours.
        is_mostly_given = np.mean(given > 0) > 0.5
        return np.where(given > 0, given, np.median(given[given > 0]) * is_mostly_given)
    if np.mean(given == _commonest(given)) >= _NEARLY_ALL:
        return np.where(given == _commonest(given), 0.0, given)
    meant = given.copy()
    for index in np.unique(staff[given > 0]):
        on_staff = staff == index
        is_commonest = on_staff & (given == _commonest(given[on_staff]))
        # One value that takes no notice of changing dynamics is left over from an import.
        fewest = max(_NEARLY_ALL * np.count_nonzero(given[on_staff]), _WIDESPREAD * on_staff.sum())
        if is_commonest.sum() >= fewest and np.ptp(level[is_commonest]) > 0:
            meant[is_commonest] = 0.0
    return meant


def _commonest(given: Floats) -> float:
    values, counts = np.unique(given[given > 0], return_counts=True)
    return float(values[counts.argmax()])
