"""The mix: from a score and predicted deviations to a performance that two hands could play."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scoreperf.music._keyboard import next_strike_s, playable
from scoreperf.music._read import check_duration
from scoreperf.music._types import SUSTAIN, Floats, Ints, Music, Notes, Pedals
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._deviations import Deviations
from scoreperf.renderer._pedal import play_pedal
from scoreperf.renderer._score import Score

_ASPECTS = ("timing", "dynamics", "articulation")
_STRETCH_RANGE = (-0.7, 1.1)
_LAST_CHORD_FACTOR = 1.4
_RUBATO_REACH_S = 3.0  # of a longer rest or note, only this much is stretched
_ASYNCHRONY_SHARE = 0.4  # of the time to a neighbouring chord; under half keeps the order
_SHORTEST_S, _LONGEST_EXTRA_S, _KEY_RETURN_S = 0.035, 1.0, 0.012
_VELOCITY_RANGE = (12.0, 122.0)


def perform(music: Music, controls: Controls, predict: Callable[[Score, int], Deviations]) -> Music:
    if not len(music.notes):
        return music
    if controls.tempo != 1:
        music = music.retimed(np.array([0.0, controls.tempo]), np.array([0.0, 1.0]))
        check_duration(music)
    music = replace(music, notes=playable(music.notes))
    if controls.pedal == "none":
        music = replace(music, pedals=Pedals.of())
    if not (controls.expression or any(map(controls._amount, _ASPECTS))):
        return _with_pedals_up(music)
    score, order = Score.of(music)
    return realise(music, score, order, predict(score, controls.seed), controls)


def realise(
    music: Music, score: Score, order: Ints, predicted: Deviations, controls: Controls
) -> Music:
    """Apply deviations to music, given what `Score.of` makes of it."""
    timing, dynamics, articulation = map(controls._amount, _ASPECTS)
    played = _with_rubato(music, score, timing * predicted.stretch) if timing else music
    notes = played.notes[order]
    onset_s = notes.onset_s + _asynchrony_s(score, notes, timing * predicted.asynchrony_s)
    duration_s = _durations_s(score, notes, onset_s, predicted.articulation, articulation)
    velocity = notes.velocity + dynamics * (_within_touch(predicted.velocity) - notes.velocity)
    pedals = played.pedals
    if controls.pedal == "auto" and controls.expression:
        foot = predicted.pedal, predicted.lifted
        sustain = play_pedal(score, *foot, music.pedals, onset_s, onset_s + duration_s)
        pedals = Pedals.join(pedals[pedals.controller != SUSTAIN], sustain)
    notes = notes.with_values(
        onset_s=onset_s, duration_s=duration_s, velocity=velocity.clip(1, 127)
    )
    return _with_pedals_up(replace(played, notes=notes, pedals=pedals))


def _with_rubato(music: Music, score: Score, stretch: Floats) -> Music:
    """Put the stretch [C] into the tempo map, keeping the piece's length."""
    interval_s = score.interval_s
    reach_s = np.minimum(interval_s, _RUBATO_REACH_S)
    factor = np.exp(stretch.clip(*_STRETCH_RANGE))
    if len(factor) == 1:
        return music
    factor *= reach_s[:-1].sum() / (reach_s * factor)[:-1].sum()
    factor[-1] = np.clip(
        factor[-2], 1.0, _LAST_CHORD_FACTOR
    )  # no onset shows the last chord's tempo
    start_s = score.chord_s[0]
    old_s = np.append(score.chord_s, score.chord_s[-1] + interval_s[-1])
    new_s = start_s + np.append(0.0, np.cumsum(interval_s + reach_s * (factor - 1)))
    if start_s > 0:
        old_s, new_s = np.append(0.0, old_s), np.append(0.0, new_s)
    # What follows the last note, such as drums, goes on in the written tempo.
    return music.retimed(np.append(old_s, old_s[-1] + 1), np.append(new_s, new_s[-1] + 1))


def _asynchrony_s(score: Score, notes: Notes, wanted_s: Floats) -> Floats:
    first_s = np.minimum.reduceat(notes.onset_s, score.first_note)
    last_s = np.maximum.reduceat(notes.onset_s, score.first_note)
    gap_s = _ASYNCHRONY_SHARE * (first_s[1:] - last_s[:-1])
    early_s, late_s = np.append(first_s[0], gap_s), np.append(gap_s, np.inf)
    # Two strikes of one key in a chord move together, or they might change places.
    is_repeat = np.diff(128 * score.chord + score.pitch, prepend=-1) == 0
    wanted_s = wanted_s[np.maximum.accumulate(np.arange(len(notes)) * ~is_repeat)]
    return wanted_s.clip(-0.08, 0.08).clip(-early_s[score.chord], late_s[score.chord])


def _durations_s(
    score: Score, notes: Notes, onset_s: Floats, articulation: Floats, amount: float
) -> Floats:
    written_s = notes.duration_s
    # Pianists leave a long last chord to the pedal; here the pedal ends with the keys.
    closing = (notes.release_s > notes.onset_s.max()) & (score.duration_s > 0.4)
    articulation = np.where(closing, 0.0, articulation).clip(-2.5, 1.5)
    duration_s = (written_s * np.exp(amount * articulation)).clip(
        np.minimum(written_s, _SHORTEST_S), written_s + _LONGEST_EXTRA_S
    )
    free_s = next_strike_s(onset_s, notes.pitch) - onset_s
    return np.minimum(duration_s, np.maximum(free_s - min(amount, 1) * _KEY_RETURN_S, free_s / 2))


def _within_touch(velocity: Floats) -> Floats:
    """Bend extremes into a pianist's range; clipping would flatten accents there."""
    low, high = _VELOCITY_RANGE
    inside = velocity.clip(low + 22, high - 22)
    return inside + 22 * np.tanh((velocity - inside) / 22)


def _with_pedals_up(music: Music) -> Music:
    pedals = music.pedals
    end_s = max(music.duration_s, pedals.time_s.max(initial=0.0) + 0.01)
    down = [c for c in np.unique(pedals.controller).tolist() if pedals.value_at(c, end_s)]
    return replace(music, pedals=Pedals.join(pedals, Pedals.of([end_s] * len(down), down, 0)))
