"""What the composer, or the user, wrote: the part of a take that is not the network's to choose."""

from typing import NamedTuple

import numpy as np

from scoreperf.music import SUSTAIN, Music, Notes
from scoreperf.music._keyboard import presses_and_lifts
from scoreperf.music._marks import LEFT_HAND, RIGHT_HAND, Sign, Slur, SpanKind
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features._local import window_sums
from scoreperf.renderer.features._score import Score

_PLAIN_VELOCITY = 64
# Notation programs put p and f 47 steps apart, and ASAP's pianists about 20.
_LEVEL_SHARE, _MIDDLE_LEVEL = 0.45, 68.0
# An accent of 16 written steps gets 9, and the strongest sforzando 15, as with pianists.
_STRONGEST_ACCENT, _ACCENT_KNEE = 15.5, 25.0
_EVEN_VARIANCE = 25.0
_SLUR_END_STEPS, _GRACE_STEPS = -2.5, -7.0
_SHORT_SIGNS = Sign.STACCATO | Sign.STACCATISSIMO
_SLUR_END_SHARE, _LONGEST_BREATH_S = 0.72, 0.2
_HEARD_REST_S = 0.55  # a shorter silence may be a way of writing a light touch
_AFTER_RELEASE_S, _BETWEEN_MARKS_S = 1.0, 2.5
_LATE_PEDAL_S, _NEAR_S = 0.06, 0.03

FREE, NEVER = 0, -1  # in `Pedalling.written`, beside the depths 64 to 127


class Pedalling(NamedTuple):
    """What the score asks of the sustain pedal at each chord [C].

    Attributes:
        written: FREE, NEVER, or the written depth.
        pressed: True where a written hold begins.
        lift_share: How far to the next chord a rest or a release ends any hold; 1 if none does.
    """

    written: Floats
    pressed: np.ndarray
    lift_share: Floats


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


def hands(notes: Notes) -> Ints:
    """[N], from the staves, or else from two tracks that lie one above the other; 0 if unknown."""
    staff = notes.marks["staff"].astype(np.int64)
    if {RIGHT_HAND, LEFT_HAND} <= set(np.unique(staff).tolist()):
        return staff
    if len(tracks := np.unique(notes.track)) != 2:
        return np.zeros(len(notes), np.int64)
    upper = max(tracks, key=lambda track: notes.pitch[notes.track == track].mean())
    return np.where(notes.track == upper, RIGHT_HAND, LEFT_HAND)


def has_dynamics(notes: Notes) -> bool:
    """One loud velocity throughout is a program's default, not a wish."""
    varied = np.ptp(notes.velocity) > 0 or notes.velocity[0] < _PLAIN_VELOCITY
    return bool(varied or notes.marks["dynamic"].any())


def written_touch(score: Score, notes: Notes) -> Floats:
    """[N], the velocity steps that levels, hairpins, accents, slurs and graces add."""
    touch = _SLUR_END_STEPS * (notes.marks["slur"] == Slur.LAST)
    touch += _GRACE_STEPS * has_sign(notes, Sign.GRACE)
    if not has_dynamics(notes):
        return touch
    dynamic = notes.marks["dynamic"]
    level = np.where(dynamic > 0, dynamic, _level_around(score, notes.velocity)[score.chord])
    accent = _STRONGEST_ACCENT * np.tanh((notes.velocity - level) / _ACCENT_KNEE)
    return touch + _LEVEL_SHARE * (level - _MIDDLE_LEVEL) + accent


def _level_around(score: Score, velocity: Ints) -> Floats:
    """[C], the mean of what is just before or after, whichever is more even: a subito stays one."""
    powers = np.column_stack([np.bincount(score.chord, 1.0 * velocity**n) for n in range(3)])
    count, total, squares = np.array(
        [window_sums(score, powers, *reach) for reach in ((1.5, 1e-3), (0.0, 1.5))]
    ).T
    mean = total / count
    trust = count**2 / (squares / count - mean**2 + _EVEN_VARIANCE) ** 2
    return (trust * mean).sum(1) / trust.sum(1)


def length_bounds(notes: Notes) -> tuple[Floats, np.ndarray]:
    """[N] each: the most of its literal length, and whether it must sound to its written end."""
    slur = notes.marks["slur"]
    detached = has_sign(notes, _SHORT_SIGNS | Sign.PORTATO)
    held = has_sign(notes, Sign.TENUTO | Sign.FERMATA) & ~detached
    breath = np.maximum(_SLUR_END_SHARE, 1 - _LONGEST_BREATH_S / notes.duration_s.clip(1e-3))
    most = np.where((slur == Slur.LAST) & ~held & ~has_sign(notes, Sign.GRACE), breath, np.inf)
    joined = np.isin(slur, (Slur.FIRST, Slur.INSIDE)) & ~detached
    return np.where(detached, 1.0, most), joined | held


def pedalling(music: Music, score: Score, notes: Notes) -> Pedalling:
    chord_s, interval_s, first = score.chord_s, score.interval_s, score.first_note
    release_s = score.onset_s + score.duration_s
    silent_s = np.maximum.accumulate(np.maximum.reduceat(release_s, first))
    rest_s = chord_s + interval_s - silent_s
    is_staccato = np.logical_and.reduceat(has_sign(notes, _SHORT_SIGNS), first)
    is_heard = (rest_s > _HEARD_REST_S) | (is_staccato & (rest_s > _NEAR_S))
    lift_share = np.where(is_heard, 1 - rest_s / interval_s, 1.0)
    written = np.where(within(music, score, "no-pedal") > 0, NEVER, FREE).astype(float)
    pressed = np.zeros(len(chord_s), bool)

    holds = _holds(music)
    for (down_s, up_s, depth), (next_s, _, _) in zip(
        holds, [*holds[1:], (np.inf, 0, 0)], strict=False
    ):
        start = _chord_pressed(score, down_s)
        stop = max(int(np.searchsorted(chord_s, up_s - _NEAR_S)), start + 1)
        if start == len(chord_s):
            break
        # A release is meant: until the next mark if that is near, and else for a moment.
        dry_s = next_s if next_s - up_s < _BETWEEN_MARKS_S else up_s + _AFTER_RELEASE_S
        written[stop : np.searchsorted(chord_s, dry_s - _NEAR_S)] = NEVER
        written[start:stop], pressed[start], lift_share[start:stop] = depth, True, 1.0
        if up_s < chord_s[stop - 1] + interval_s[stop - 1] - _NEAR_S:
            lift_share[stop - 1] = max((up_s - chord_s[stop - 1]) / interval_s[stop - 1], 0.1)
    return Pedalling(written, pressed, lift_share)


def _holds(music: Music) -> list[tuple[float, float, int]]:
    """When the written sustain pedal goes down and comes up, and how deep it gets."""
    own = music.pedals[music.pedals.controller == SUSTAIN]
    time_s = np.append(own.time_s, np.inf)
    return [
        (float(time_s[down]), float(time_s[up]), int(own.value[down:up].max()))
        for down, up in zip(*presses_and_lifts(own.value), strict=True)
    ]


def _chord_pressed(score: Score, down_s: float) -> int:
    """The chord that a press belongs to: the one just struck, unless the next is nearly due."""
    chord_s = score.chord_s
    following = int(np.searchsorted(chord_s, down_s - _LATE_PEDAL_S))
    if following == 0 or (following < len(chord_s) and chord_s[following] <= down_s + _NEAR_S):
        return following
    return following - 1
