"""The records that the hot loops read. They match the structs in _c_loops.c."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

N_TAPS = 6  # the bins that one line covers

Complexes = NDArray[np.complex64]
Records = NDArray[np.void]

# A steady line in a spectrum: the first of its bins, and its weight in each.
TAPS = np.dtype([("first_bin", np.int32), ("weights", np.float32, N_TAPS)])
STRIKE = np.dtype(
    [
        ("key", np.int32),
        ("touch", np.int32),  # its entry in the table of smooth levels
        ("n_rows", np.int32),
        ("harder", np.float32),  # the share of the next entry
        ("dullness", np.float32),
        ("faintest", np.float32),  # an amplitude up to which a line is left out
    ]
)
# A strike at one frame border.
ROW = np.dtype(
    [
        ("place", np.int32),  # the spectrum that it is added to
        ("knot", np.float32),  # its age, from 0 to the last knot
        ("damped_s", np.float32),
        ("log_gain", np.float32),
    ]
)
# One resonance of a free string.
MODE = np.dtype(
    [
        ("key", np.int32),
        ("heard_bin", np.int32),
        ("pole", np.complex64),
        ("sides", np.float32, 2),
        ("taps", TAPS),
    ]
)


def records(dtype: np.dtype[np.void], **columns: Any) -> Records:
    """An array of records with these fields. The first is a plain number, and gives the shape."""
    filled = np.empty(np.shape(columns[next(iter(dtype.fields or ()))]), dtype)
    for name in dtype.fields or ():
        filled[name] = columns[name]
    return filled
