"""Which note of an edited performance is which note of another take."""

import numpy as np

from scoreperf.music._bars import nearest, written_q
from scoreperf.music._types import Floats, Ints, Music

UNPAIRED = -1
_NUDGED_S = 0.045
_MOVED_Q = 2.0
_APART = 1e6  # between groups on one axis: more than any position, time or pitch


def pair_notes(edited: Music, take: Music) -> Ints:
    """For each of the take's notes [N], the index of the edited note that plays it, or `UNPAIRED`.

    The two share a grid. A pair may differ in pitch or in place, but not in both.
    """
    ours_q, theirs_q = (m.tempo.quarters(m.notes.onset_s) for m in (edited, take))
    chords_q, their_chord = np.unique(written_q(take), return_inverse=True)
    our_chord = nearest(chords_q, ours_q)
    # A note in the middle of a long rest belongs to no chord.
    our_chord = np.where(np.abs(chords_q[our_chord] - ours_q) < 0.5, our_chord, -2)
    ours_s = take.tempo.seconds(ours_q)
    theirs_s = take.notes.onset_s
    our_pitch = edited.notes.pitch
    their_pitch = take.notes.pitch

    partner = np.full(len(theirs_q), UNPAIRED)
    for ours, theirs, reach in (
        (our_chord * 128.0 + our_pitch, their_chord * 128.0 + their_pitch, 0.5),
        (our_pitch * _APART + ours_s, their_pitch * _APART + theirs_s, _NUDGED_S),
        (our_chord * _APART + our_pitch, their_chord * _APART + their_pitch, 128.0),
        (our_pitch * _APART + ours_q, their_pitch * _APART + theirs_q, _MOVED_Q),
    ):
        _pair_nearest(partner, ours, theirs, reach)
    return partner


def _pair_nearest(partner: Ints, ours: Floats, theirs: Floats, reach: float) -> None:
    """Add to `partner` the free notes that are within reach on one axis, the nearest first."""
    while True:
        our_free = np.setdiff1d(np.arange(len(ours)), partner)
        their_free = np.flatnonzero(partner == UNPAIRED)
        if not (len(our_free) and len(their_free)):
            return
        our_free = our_free[np.argsort(ours[our_free], kind="stable")]
        wanted = our_free[nearest(ours[our_free], theirs[their_free])]
        distance = np.abs(ours[wanted] - theirs[their_free])
        order = np.argsort(distance, kind="stable")[: (distance < reach).sum()]
        if not len(order):
            return
        winners = order[np.unique(wanted[order], return_index=True)[1]]
        partner[their_free[winners]] = wanted[winners]
