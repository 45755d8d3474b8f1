"""How well heard notes agree with those that were played."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from scoreperf.music._types import Floats, Ints
from scoreperf.training.ear._pianos import Strikes

SAME_ONSET_S = 0.05


def pair_up(
    heard: Strikes,
    played: Strikes,
    reach_s: Floats | float = SAME_ONSET_S,
    merit: Floats | None = None,
) -> tuple[Ints, Ints]:
    """Indices into both of as many pairs as can be: the same key, with onsets within `reach_s`.

    Args:
        reach_s: One for all, or one for each played note.
        merit: From 0 to 1 for each heard note. It counts beside nearness, where there is a choice.
    """
    pairs = [np.zeros((2, 0), int)]
    reach_s = np.broadcast_to(reach_s, played.pitch.shape)
    for key in np.intersect1d(heard.pitch, played.pitch):
        ours, theirs = np.flatnonzero(heard.pitch == key), np.flatnonzero(played.pitch == key)
        apart = np.abs(heard.onset_s[ours, None] - played.onset_s[theirs]) / reach_s[theirs]
        worth = 100 - apart + (0 if merit is None else merit[ours, None])
        rows, columns = linear_sum_assignment(np.where(apart <= 1, worth, 0), maximize=True)
        pairs.append(np.stack([ours[rows], theirs[columns]])[:, apart[rows, columns] <= 1])
    found, real = np.concatenate(pairs, 1)
    return found, real
