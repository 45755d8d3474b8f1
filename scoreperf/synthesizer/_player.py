"""What an `Instrument` needs of the thing that makes its dry sound."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from scoreperf.music import Music
from scoreperf.music._types import Floats
from scoreperf.synthesizer._acoustics import Acoustics
from scoreperf.synthesizer.dsp._arrays import Singles, Weights, under
from scoreperf.synthesizer.dsp._tuning import tuned_strings


class Player(Protocol):
    """One piano, or guitar, of a model.

    Attributes:
        output_gain: Brings it to the level that all instruments share.
    """

    sample_rate_hz: int
    has_pedals: bool
    acoustics: Acoustics
    output_gain: float

    def prepare(self) -> None:
        """Do the work that all performances share. It is called once, before `blocks`."""

    def blocks(
        self, music: Music, block_s: float, first: int, stop: int | None
    ) -> Iterator[Singles]:
        """The dry sound, before its gain, in blocks [2, N] of about `block_s`.

        It runs from sample `first`, a whole number of 10 ms, at least up to sample `stop`, or
        until it has died away.
        """

    def strings_hz(self, n_partials: int) -> Floats:
        """[88, K]: where free strings resonate."""

    def room(self) -> Singles | None:
        """The impulse response [L] of the room it was recorded in, direct sound included."""


def check_values(stored: Weights, config: object) -> None:
    """Refuse stored values that cannot index their table, or have no logarithm: ValueError."""
    for name in ("output_gain", "line_ratio"):
        if name in stored and not (stored[name] > 0).all():
            raise ValueError(f"{name} must be above 0")
    for name in ("voicing", "far_voicing"):
        if name in stored:
            last = vars(config)["n_voicings"] - 1
            if stored[name].min() < 0 or stored[name].max() > last:
                raise ValueError(f"{name} must lie between 0 and {last}")
    tuning = under("tuning", stored)
    for piano in range(len(tuning.get("curve", ()))):
        with np.errstate(all="ignore"):
            f0_hz, stiffness = tuned_strings(tuning, piano)
        if not (np.isfinite(f0_hz) & np.isfinite(stiffness) & (f0_hz > 0)).all():
            raise ValueError("its tuning leaves a key without a frequency")
