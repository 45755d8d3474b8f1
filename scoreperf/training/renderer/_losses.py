"""Losses for learning from known departures: their mean, and then their scatter."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import Ints
from scoreperf.renderer._averages import Averages, group_means
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.network._prediction import UNITS, Prediction
from scoreperf.renderer.network._variance import Aspects
from scoreperf.training.renderer._lessons import Lesson

# The most that a chord's time counts in the pace, a beat's in the tempo, and a chord's in agogics.
_MOST_TIMED_S, _MOST_BEAT_S, _MOST_AGOGIC_S = 3.0, 0.4, 0.2
_PEDAL_WEIGHT_S = (0.05, 0.5)  # a chord's pedal counts by the root of its time, within these
_HUBER_UNITS = 1.5  # larger errors count only in proportion
_WEIGHTS = {
    "tempo": 1.2,
    "agogics": 0.4,
    "pace": 0.5,
    "pedal": 0.9,
    "changes": 0.9,
    "depth": 0.3,
    "asynchrony": 0.5,
    "articulation": 1.0,
    "dynamics": 1.5,
}
BEAT_S = 0.45  # single short intervals are mostly noise; what one hears as tempo is their sum
# Beside a recording piano's, a transcription's releases, pedal and level count for this much.
_HEARD_RELEASES, _HEARD_PEDAL = 0.4, 0.25
_MADE_ASYNCHRONY = 0.3  # beside real scores: a made one takes a wide chord for two
_OWN_LEVEL = (0.25, 0.6)  # the share of a passage's level put down to the piano, or the microphone
# A take leans on the reading and not on the marks, so the mean of pianists has less of them.
_MARKS_IN_MEAN = 0.75
_VARIANCE_SCALES_S = (0.5, 2.0, 8.0)


def cells(features: ScoreFeatures, length_s: float) -> Ints:
    """[C], which stretch of written time each chord lies in, counted from 0."""
    return np.unique(features.chords.time_s // length_s, return_inverse=True)[1]


def as_played(lesson: Lesson, averages: Averages) -> Aspects:
    """NaN where unknown."""
    assert lesson.played
    notes, chords = lesson.played
    return Aspects(*map(averages.tensor, (chords.rubato + chords.pace, *notes)))


def prediction_losses(prediction: Prediction, lesson: Lesson) -> dict[str, Tensor]:
    assert lesson.played
    features, (notes, chords) = lesson.features, lesson.played
    averages = Averages(features, prediction.pace)
    tensor, chord = averages.tensor, features.notes.chord
    is_heard = np.array([source.is_transcribed for source in lesson.conditions])[features.passage]
    is_made = np.array([source.is_made for source in lesson.conditions])[features.passage]
    tempo_weight = lesson.tempo_weight[features.passage]

    timed_s = features.chords.interval_s.clip(max=_MOST_TIMED_S) * np.isfinite(chords.rubato)
    cell = cells(features, BEAT_S)
    (ours, cell_s), (theirs, _) = (
        group_means(stretch.clamp(-3, 3).exp(), tensor(timed_s), averages.index(cell), cell[-1] + 1)
        for stretch in (prediction.rubato, tensor(np.nan_to_num(chords.rubato)))
    )
    cell_error = ((ours + 1e-3) / (theirs + 1e-3)).log() / UNITS.tempo
    cell_weight = tensor(np.bincount(cell, tempo_weight) / np.bincount(cell))

    known = tensor(np.isfinite(notes.velocity))
    marks = _MARKS_IN_MEAN * features.notes.touch
    touch = known * (prediction.velocity + tensor(marks - np.nan_to_num(notes.velocity)))
    passage = averages.passage[averages.chord]
    level = group_means(touch, known, passage, len(lesson.conditions))[0][passage]
    touch = touch - level * tensor(np.where(is_heard, *_OWN_LEVEL[::-1])[chord])

    foot = np.where(is_heard, _HEARD_PEDAL, 1.0) * np.sqrt(
        features.chords.interval_s.clip(*_PEDAL_WEIGHT_S)
    )
    down, carried, deep, shallow = prediction.pedal.unbind(1)

    def chance(logits: Tensor, joint: np.ndarray, given: np.ndarray, weight: np.ndarray) -> Tensor:
        given = np.nan_to_num(given)
        target = tensor((np.nan_to_num(joint) / np.maximum(given, 1e-6)).clip(0, 1))
        total = functional.binary_cross_entropy_with_logits(
            logits, target, tensor(given * weight), reduction="sum"
        )
        return total / weight.sum()

    losses = {
        "tempo": _huber(cell_error, cell_s.clamp(max=_MOST_BEAT_S), cell_weight),
        "agogics": _huber(
            (prediction.rubato - tensor(chords.rubato)) / UNITS.tempo,
            tensor(timed_s.clip(max=_MOST_AGOGIC_S)),
            tensor(tempo_weight),
        ),
        "pace": _huber(
            (prediction.pace - tensor(chords.pace)) / (UNITS.tempo / 2),
            tensor(timed_s),
            tensor(tempo_weight),
        ),
        "pedal": chance(down, chords.down, np.isfinite(chords.down), foot),
        "changes": chance(carried, chords.carried, chords.was_down, foot),
        "depth": chance(deep, chords.deep, chords.down, foot)
        + chance(shallow, chords.shallow, 1 - chords.down, foot),
        "asynchrony": _huber(
            (prediction.asynchrony_s - tensor(notes.asynchrony_s)) / UNITS.asynchrony_s,
            tensor(np.where(is_made, _MADE_ASYNCHRONY, 1.0)[chord]),
        ),
        "articulation": _huber(
            (prediction.articulation - tensor(notes.articulation)) / UNITS.articulation,
            tensor(np.where(is_heard, _HEARD_RELEASES, 1.0)[chord]),
        ),
        "dynamics": _huber(touch / UNITS.velocity, known),
    }
    return {"loss": torch.stack([_WEIGHTS[k] * v for k, v in losses.items()]).sum(), **losses}


def _huber(error: Tensor, weight: Tensor | float = 1.0, scale: Tensor | float = 1.0) -> Tensor:
    known = error.isfinite()
    weight, error = known * weight, torch.where(known, error, 0.0)
    each = functional.huber_loss(
        error, torch.zeros_like(error), reduction="none", delta=_HUBER_UNITS
    )
    return (each * weight * scale).sum() / weight.sum().clamp(min=1e-3)


def variance_losses(
    averages: Averages, missed: Aspects, draws: tuple[Aspects, Aspects]
) -> dict[str, Tensor]:
    """The ranked probability score of two draws, for what the reading missed, at each scale.

    It is least when the draws are distributed as the misses are.
    """
    losses = {}
    for aspect, name in enumerate(Aspects._fields):
        known = missed[aspect].isfinite()
        rows = (
            torch.stack([missed[aspect], *(draw[aspect] for draw in draws)])[:, known]
            / UNITS[aspect]
        )
        views = [rows, rows.diff(dim=1)]
        for length_s in (1e-3, *_VARIANCE_SCALES_S):
            cell = averages.index(cells(averages.features, length_s))
            cell = (cell[averages.chord] if aspect else cell)[known].unique_consecutive(
                return_inverse=True, return_counts=True
            )
            views.append(rows.new_zeros(3, len(cell[2])).index_add(1, cell[1], rows) / cell[2])
        terms = [
            ((a - real).abs() + (b - real).abs() - (a - b).abs()).sum() / max(2 * len(a), 1)
            for real, a, b in views
        ]
        losses[name] = torch.stack(terms).mean()
    return {"loss": torch.stack(list(losses.values())).sum(), **losses}
