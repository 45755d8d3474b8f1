"""What a score asks of the sustain pedal: its marks, and the rests that must be heard."""

from typing import NamedTuple

import numpy as np

from scoreperf.music._keyboard import presses_and_lifts
from scoreperf.music._types import SUSTAIN, Floats, Music, Notes
from scoreperf.renderer.features._marks import SHORT_SIGNS, has_sign, within
from scoreperf.renderer.features._score import Score

_HEARD_REST_S = 0.55  # a shorter silence may be a way of writing a light touch
_AFTER_RELEASE_S = 1.0
_BETWEEN_MARKS_S = 2.5
_LATE_PEDAL_S = 0.06
_NEAR_S = 0.03

FREE = 0  # in `Pedalling.written`, beside the depths 64 to 127
NEVER = -1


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


def pedalling(music: Music, score: Score, notes: Notes, breath_s: Floats) -> Pedalling:
    """`breath_s` [N] is the silence after each note under a fermata."""
    chord_s, interval_s, first = score.chord_s, score.interval_s, score.first_note
    release_s = score.onset_s + score.duration_s - breath_s
    silent_s = np.maximum.accumulate(np.maximum.reduceat(release_s, first))
    rest_s = chord_s + interval_s - silent_s
    is_staccato = np.logical_and.reduceat(has_sign(notes, SHORT_SIGNS), first)
    breathes = within(music, score, "pause") != 0
    is_heard = (rest_s > _HEARD_REST_S) | ((is_staccato | breathes) & (rest_s > _NEAR_S))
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
    sustain = music.pedals[music.pedals.controller == SUSTAIN]
    time_s = np.append(sustain.time_s, np.inf)
    return [
        (float(time_s[down]), float(time_s[up]), int(sustain.value[down:up].max()))
        for down, up in zip(*presses_and_lifts(sustain.value), strict=True)
    ]


def _chord_pressed(score: Score, down_s: float) -> int:
    """The chord that a press belongs to: the one just struck, unless the next is nearly due."""
    chord_s = score.chord_s
    following = int(np.searchsorted(chord_s, down_s - _LATE_PEDAL_S))
    if following == 0 or (following < len(chord_s) and chord_s[following] <= down_s + _NEAR_S):
        return following
    return following - 1
