"""Which habits can be told from a piano and its hall, and from what size."""

import numpy as np
from torch import Tensor

from scoreperf.renderer.features._places import REGISTERS, place_names

# Pianos differ in how loud each register is, and in how their extremes speak and die away.
_EXTREMES = ("low bass", "high treble")
# The trait `roll_ms` already moves these, and the two would pull against each other.
_ROLLED = (*REGISTERS, "the top of a chord", "the bottom of a chord", "the top line")
_INAUDIBLE = {"dynamics": tuple(REGISTERS), "articulation": _EXTREMES, "asynchrony": _ROLLED}
# Somewhat over the largest habits that a piano and a hall alone give, in the aspects' units.
_BIASES = {"tempo": 1.0, "asynchrony": 0.6, "articulation": 1.2, "dynamics": 0.5}
_LARGER_BIASES = {
    # Among heard notes the beat is a guess, so a small error in timing looks like a large habit.
    **{("tempo", f"before a {speed} off-beat"): 2.0 for speed in ("rapid", "quick", "slow")},
    # In dry playing, pianos differ much in how a key speaks when it is struck again.
    ("dynamics", "a repeated note"): 1.5,
}


def audible_places(aspect: str) -> np.ndarray:
    """[K], true for the places at which a habit of this aspect can be heard."""
    return ~np.isin(_names(aspect), _INAUDIBLE.get(aspect, ()))


def discounted_habits(aspect: str, habits: Tensor, doubt: float) -> Tensor:
    """[K]. One as large as the bias is halved, and one half as large all but vanishes.

    The cut is steeper than that of traits, as many small habits would add up.
    """
    biases = [_LARGER_BIASES.get((aspect, name), _BIASES[aspect]) for name in _names(aspect)]
    bias = doubt * habits.new_tensor(biases)
    return habits**5 / (habits**4 + bias**4 + 1e-12)


def _names(aspect: str) -> list[str]:
    of_notes, of_steps = place_names()
    return of_steps if aspect == "tempo" else of_notes
