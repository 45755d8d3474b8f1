"""A score as a row of chords, and what it costs to take a played note for each of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scoreperf.alignment._follower import Costs
from scoreperf.music._marks import Sign
from scoreperf.music._types import Floats, Ints, Notes

_ONE_CHORD_S = 0.012
_OWN_PITCH = -2.6  # in a chord of one note; a fuller one explains a pitch less well
_FULLER = 0.4
_NEIGHBOURS_PITCH = 0.3
_FOREIGN_PITCH = 1.8
_APART_S = (0.03, 0.15)  # from surely one chord to surely two
_LATE_IN_CHORD = 3.0
_EARLY_CHORD = 1.0


@dataclass(frozen=True, eq=False)
class Chords:
    """The onsets [C] of the chords, and for each note [N] its chord, pitch and length."""

    onset_s: Floats
    chord: Ints
    pitch: Ints
    duration_s: Floats

    @classmethod
    def of(cls, notes: Notes) -> Chords:
        is_first = np.diff(notes.onset_s, prepend=-np.inf) > _ONE_CHORD_S
        return cls(notes.onset_s[is_first], np.cumsum(is_first) - 1, notes.pitch, notes.duration_s)

    def __len__(self) -> int:
        return len(self.onset_s)

    def are_timed(self, notes: Notes) -> np.ndarray:
        """[C]. An ornament's strokes are the soloist's to count and to time, so nobody waits."""
        is_stroke = notes.marks["signs"] & int(Sign.ORNAMENT | Sign.GRACE) > 0
        return np.bincount(self.chord, ~is_stroke | (notes.marks["delay_q"] == 0)) > 0

    @cached_property
    def has_pitch(self) -> np.ndarray:
        """[128, C]"""
        has_pitch = np.zeros((128, len(self)), bool)
        has_pitch[self.pitch, self.chord] = True
        return has_pitch

    @cached_property
    def kind(self) -> Ints:
        """[C], a number from 0 that chords of the same pitches share."""
        packed = np.ascontiguousarray(np.packbits(self.has_pitch, axis=0).T)
        return np.unique(packed.view("V16").ravel(), return_inverse=True)[1]

    @cached_property
    def pitch_costs(self) -> Costs:
        """[128, C]"""
        padded = np.pad(self.has_pitch, ((0, 0), (1, 1)))
        other = np.where(padded[:, :-2] | padded[:, 2:], _NEIGHBOURS_PITCH, _FOREIGN_PITCH)
        own = _OWN_PITCH + _FULLER * np.log(self.has_pitch.sum(0))
        return np.where(self.has_pitch, own, other).astype(np.float32)

    def costs(self, pitches: Ints, silence_s: float) -> tuple[Costs, Costs]:
        """For `Follower.hear`, of notes struck together, `silence_s` after the last ones."""
        cost = self.pitch_costs[pitches].sum(0)
        new_chord, same_chord = spacing_costs(silence_s)
        return cost + new_chord, cost + same_chord


def spacing_costs(silence_s: float) -> tuple[float, float]:
    """Of taking a sound so long after the last for a new chord, and for more of the same."""
    together_s, apart_s = _APART_S
    apart = min(max((silence_s - together_s) / (apart_s - together_s), 0.0), 1.0)
    return _EARLY_CHORD * (1 - apart), _LATE_IN_CHORD * apart
