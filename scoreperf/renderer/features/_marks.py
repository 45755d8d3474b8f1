"""What the composer, or the user, wrote: the part of a take that is not the network's to choose."""

from typing import NamedTuple

import numpy as np

from scoreperf.music._marks import LEFT_HAND, RIGHT_HAND, Sign, Slur, SpanKind
from scoreperf.music._types import Floats, Ints, Music, Notes
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._windows import around, window_sums

_PLAIN_VELOCITY = 64
# Notation programs put p and f 47 steps apart, and ASAP's pianists about 20.
_LEVEL_SHARE = 0.45
_MIDDLE_LEVEL = 68.0
# An accent of 16 written steps gets 9, and the strongest sforzando 15, as with pianists.
_STRONGEST_ACCENT = 15.5
_ACCENT_KNEE = 25.0
_EVEN_VARIANCE = 25.0
_SLUR_END_STEPS = -2.5
_GRACE_STEPS = -7.0
SHORT_SIGNS = Sign.STACCATO | Sign.STACCATISSIMO
_SLUR_END_SHARE = 0.72
_LONGEST_BREATH_S = 0.2
_BREATH_SHARE = 0.16  # of a fermata's length
_BREATH_RANGE_S = (0.12, 0.45)
_SAME_TIME_S = 0.02
_SILENT_HAND_S = 0.5
_SECTION_S = 6.0  # to either side


class Touch(NamedTuple):
    """[N] each: the velocity steps that each kind of mark adds, at its usual size.

    Attributes:
        level: The written level of the section.
        contour: Hairpins and changes of level within it.
        hand: One hand's level over the other's.
    """

    level: Floats
    contour: Floats
    hand: Floats
    accent: Floats
    slur_end: Floats
    grace: Floats


def has_sign(notes: Notes, signs: Sign) -> np.ndarray:
    return notes.marks["signs"] & signs.value > 0


def within(music: Music, score: Score, kind: SpanKind) -> Floats:
    """[C], the value of the span of this kind over each chord; 1 if it has none, 0 if no span."""
    position_q, values = music.tempo.quarters(score.chord_s) + 1e-3, np.zeros(len(score.chord_s))
    for span in music.spans:
        if span.kind == kind:
            low, high = np.searchsorted(position_q, [span.start_q, span.stop_q])
            values[low:high] = span.value or 1.0
    return values


def has_dynamics(notes: Notes) -> bool:
    """One loud velocity throughout is a program's default, not a wish."""
    varied = np.ptp(notes.velocity) > 0 or notes.velocity[0] < _PLAIN_VELOCITY
    return bool(varied or notes.marks["dynamic"].any())


def written_touch(score: Score, notes: Notes) -> Touch:
    slur_end = _SLUR_END_STEPS * (notes.marks["slur"] == Slur.LAST)
    grace = _GRACE_STEPS * has_sign(notes, Sign.GRACE)
    if not has_dynamics(notes):
        nothing = np.zeros(len(notes))
        return Touch(nothing, nothing, nothing, nothing, slur_end, grace)
    dynamic = notes.marks["dynamic"]
    level = np.where(dynamic > 0, dynamic, _level_around(score, notes.velocity)[score.chord])
    accent = _STRONGEST_ACCENT * np.tanh((notes.velocity - level) / _ACCENT_KNEE)
    steps = _LEVEL_SHARE * (level - _MIDDLE_LEVEL)
    hand = _over_other_hand(score, notes, steps)
    of_chord = np.bincount(score.chord, steps - hand) / np.bincount(score.chord)
    section = around(score, of_chord, _SECTION_S, _SECTION_S)[score.chord]
    return Touch(section, steps - hand - section, hand, accent, slur_end, grace)


def _over_other_hand(score: Score, notes: Notes, level: Floats) -> Floats:
    """[N], half of how far a note's level lies over that of the other hand, where both play."""
    staff = notes.marks["staff"]
    lead = np.zeros(len(level))
    for side, other_side in ((RIGHT_HAND, LEFT_HAND), (LEFT_HAND, RIGHT_HAND)):
        other = np.flatnonzero(staff == other_side)
        if len(other):
            latest = other[(np.searchsorted(score.chord[other], score.chord, "right") - 1).clip(0)]
            is_sounding = (
                score.onset_s < (score.onset_s + score.duration_s)[latest] + _SILENT_HAND_S
            )
            is_sounding &= score.chord[latest] <= score.chord
            lead += (staff == side) * is_sounding * (level - level[latest]) / 2
    return lead


def _level_around(score: Score, velocity: Ints) -> Floats:
    """[C], the mean of what is just before or after, whichever is more even: a subito stays one."""
    powers = np.column_stack([np.bincount(score.chord, 1.0 * velocity**n) for n in range(3)])
    count, total, squares = np.array(
        [window_sums(score, powers, *reach) for reach in ((1.5, 1e-3), (0.0, 1.5))]
    ).T
    mean = total / count
    trust = count**2 / (squares / count - mean**2 + _EVEN_VARIANCE) ** 2
    return (trust * mean).sum(1) / trust.sum(1)


def length_bounds(notes: Notes, breath_s: Floats) -> tuple[Floats, np.ndarray]:
    """[N] each: the most of its literal length, and whether it must sound to its written end."""
    slur = notes.marks["slur"]
    detached = has_sign(notes, SHORT_SIGNS | Sign.PORTATO)
    held = has_sign(notes, Sign.TENUTO | Sign.FERMATA) & ~detached
    breath = np.maximum(_SLUR_END_SHARE, 1 - _LONGEST_BREATH_S / notes.duration_s.clip(1e-3))
    most = np.where((slur == Slur.LAST) & ~held & ~has_sign(notes, Sign.GRACE), breath, np.inf)
    most = np.where(detached, 1.0, most)
    most = np.where(breath_s > 0, 1 - breath_s / notes.duration_s.clip(1e-3), most)
    sings = has_sign(notes, Sign.TUNE) & (slur != Slur.LAST)
    joined = (np.isin(slur, (Slur.FIRST, Slur.INSIDE)) | sings) & ~detached
    return most, (joined | held) & (breath_s == 0)


def breaths_s(music: Music, score: Score, notes: Notes) -> Floats:
    """[N], the silence that a note leaves at the end of a fermata, where no line goes on."""
    breath_s = np.zeros(len(notes))
    release_s = score.onset_s + score.duration_s
    is_slurred = np.isin(notes.marks["slur"], (Slur.FIRST, Slur.INSIDE))
    sounding_until_s = np.maximum.accumulate(release_s)
    by_release = np.argsort(release_s)
    sorted_s = release_s[by_release]
    for span in music.spans:
        if span.kind != "pause" or not span.value:  # a caesura has its silence already
            continue
        start_s, stop_s = music.tempo.seconds([span.start_q, span.stop_q])
        n_before = np.searchsorted(
            score.chord, np.searchsorted(score.chord_s, stop_s - _SAME_TIME_S)
        )
        ending = by_release[
            slice(*np.searchsorted(sorted_s, stop_s + np.array([-1, 1]) * _SAME_TIME_S))
        ]
        is_last = n_before == len(notes)
        if (
            is_last
            or sounding_until_s[n_before - 1] > stop_s + _SAME_TIME_S
            or is_slurred[ending].any()
        ):
            continue
        wanted_s = np.clip(_BREATH_SHARE * (stop_s - start_s), *_BREATH_RANGE_S)
        breath_s[ending] = np.minimum(wanted_s, score.duration_s[ending] / 3)
    return breath_s
