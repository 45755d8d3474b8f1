"""From the network's view of each chord to the movements of a foot."""

import numpy as np

from scoreperf.music import SUSTAIN, Pedals
from scoreperf.music._keyboard import PEDAL_DOWN
from scoreperf.music._types import Floats
from scoreperf.renderer.features._harmony import harmonic_change
from scoreperf.renderer.features._score import MIDDLE_C, Score

_DOWN = 96  # clear of the strings on any piano, without stamping
_LEANING = 0.85  # of the threshold, from one half towards the piece's mean depth
_HYSTERESIS = 0.012
_CHORD_WEIGHT_S = (0.05, 0.3)  # the least and most that a chord counts in that mean
_SHORTEST_HOLD_S = 0.14
_SHORTEST_WRITTEN_HOLD_S = 0.02
_QUICK_S = 0.1
_LIFT_DELAY_S = 0.008
_PRESS_DELAY_S = (0.05, 0.12)  # after a chord
_PRESS_SHARE = 0.35  # of the time to the next
_BASS_MARGIN_S = 0.01
_LIKELY_CHANGE = 0.3  # the chance of a change
_LEAST_DEPTH = 0.2  # the chance that there is a pedal to be changed
_NEW_HARMONY = 0.55  # of `harmonic_change`
_BASS_REACH = 6  # semitones above the last two chords' lowest note


def play_pedal(
    score: Score,
    depth: Floats,
    lifted: Floats,
    written: Pedals,
    onset_s: Floats,
    release_s: Floats,
) -> Pedals:
    """Legato pedalling: up as a new harmony is struck, and down again just after.

    Args:
        depth, lifted: [C], as in `Played`.
        written: The score's own pedalling, in written time. It is obeyed where it is down.
        onset_s, release_s: [N], as played.
    """
    first = score.first_note
    struck_s = np.maximum.reduceat(onset_s, first)
    end_s = float(release_s.max())
    interval_s = np.diff(struck_s, append=end_s)
    # The bass must still be held when the dampers rise again, or it is lost.
    bass_held_s = release_s[first] - struck_s - _BASS_MARGIN_S
    delay_s = np.minimum(_PRESS_SHARE * interval_s, bass_held_s).clip(*_PRESS_DELAY_S)

    wanted = _wanted(depth, interval_s)
    renew = _renewals(score, depth, lifted)
    marked, mark_changes = _written(score, written)
    moves: list[tuple[float, int]] = []
    down, pressed_s = False, -np.inf
    for chord, now_s in enumerate(struck_s.tolist()):
        stay_down = marked[chord] or (wanted[chord] > (-_HYSTERESIS if down else _HYSTERESIS))
        change = mark_changes[chord] or (renew[chord] and not marked[chord])
        hold_s = _SHORTEST_WRITTEN_HOLD_S if mark_changes[chord] else _SHORTEST_HOLD_S
        settled = now_s - pressed_s > hold_s
        if down and settled and (change or not stay_down):
            moves.append((now_s + _LIFT_DELAY_S, 0))
            down = False
        if stay_down and not down and now_s + delay_s[chord] < end_s - _SHORTEST_WRITTEN_HOLD_S:
            down, pressed_s = True, now_s + delay_s[chord]
            moves.append((pressed_s, _DOWN))
    if down:
        moves.append((end_s, 0))
    return Pedals.of([time_s for time_s, _ in moves], SUSTAIN, [value for _, value in moves])


def _wanted(depth: Floats, interval_s: Floats) -> Floats:
    """[C], above 0 where the pedal should be down.

    The threshold leans to the piece's own mean, so that a dry piece still gets some pedal where
    it is likeliest, and a wet one still breathes.
    """
    mean = np.average(depth, weights=np.clip(interval_s, *_CHORD_WEIGHT_S))
    margin = depth - (0.5 + _LEANING * (mean - 0.5))
    # Among quick notes the foot has to start a chord early to arrive in time.
    early = np.maximum(margin, np.append(margin[1:], margin[-1]))
    return np.where(interval_s < _QUICK_S, early, margin)


def _renewals(score: Score, depth: Floats, lifted: Floats) -> np.ndarray:
    """[C], true where a held pedal should be changed."""
    was_down = np.append(0.0, depth[:-1])
    # `lifted` also counts a pedal that was up already; take that share out.
    likely = (lifted - (1 - was_down)) / np.maximum(was_down, _LEAST_DEPTH) > _LIKELY_CHANGE
    bass = score.pitch[score.first_note]
    earlier = np.lib.stride_tricks.sliding_window_view(np.pad(bass, (2, 0), "edge"), 2)[:-1]
    leads = (bass < MIDDLE_C) & (bass < earlier.min(1) + _BASS_REACH) | (
        np.bincount(score.chord) > 2
    )
    return likely | (leads & (harmonic_change(score) > _NEW_HARMONY))


def _written(score: Score, written: Pedals) -> tuple[np.ndarray, np.ndarray]:
    """[C] each: whether the written pedal is down at a chord, and whether it has moved there."""
    midway_s = score.chord_s + score.interval_s / 2
    sustain = written[written.controller == SUSTAIN]
    switches_s = sustain.time_s[np.diff(sustain.value >= PEDAL_DOWN, prepend=False)]
    moved = np.diff(np.searchsorted(switches_s, midway_s, "right"), prepend=0) > 0
    return written.value_at(SUSTAIN, midway_s) >= PEDAL_DOWN, moved
