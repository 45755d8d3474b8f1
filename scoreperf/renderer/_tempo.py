"""The mix's tempo map: a take's own rubato under the style and what is written."""

import numpy as np
import torch
from torch import Tensor

from scoreperf.renderer._averages import Averages
from scoreperf.renderer.style._style import STRICT_RUBATO, Style

REPETITION_S = 0.095  # the least time between two strikes of a key, unless less is written
# Logs of played over written time: anywhere, within graces and arpeggios, and for the last chord.
_STRETCH_RANGE, _SPREAD_STRETCH, _LAST_CHORD_STRETCH = (-0.7, 1.1), 0.25, 0.34
_RESTRAINED_STRETCH = 0.14  # where gestures level off as the trait `rubato` nears 0
_HALF_STRICT = 0.5  # under this `rubato`, even a hand's unevenness shrinks
_RUBATO_REACH_S = 3.0  # of a longer rest or note, only this much is stretched
_PHRASE_S = 3.0
_TEMPO_TOLERANCE = 0.2  # the share of a written change of tempo that a take may give back


def styled_stretch(averages: Averages, own: Tensor, random: Tensor, style: Style) -> Tensor:
    """[C], the log of played over written time. `random` is the part of `own` that was drawn."""
    features = averages.features
    chords, closing = features.chords, features.closing
    weight = averages.tensor(chords.interval_s.clip(max=_RUBATO_REACH_S))
    own = own - averages.near(own, weight * averages.tensor(1 - closing), np.inf)
    line = averages.near(own, weight, _PHRASE_S)

    def size(trait: float) -> Tensor:
        usual = trait - averages.tensor(chords.is_strict) * max(trait - STRICT_RUBATO, 0.0)
        return usual + averages.tensor(closing) * (style.ending - usual)

    # Restraint takes the largest liberties first, and leaves most of a hand's unevenness.
    rubato, uneven = size(style.rubato), random - averages.near(random, weight, _PHRASE_S)
    restraint = ((1 - rubato) / _RESTRAINED_STRETCH).clamp(min=1e-3)
    gestures = torch.tanh((own - line - uneven) * restraint) / restraint
    looseness = rubato.maximum((rubato / _HALF_STRICT).clamp(max=1).sqrt())
    own = size(style.long_line) * line + rubato * gestures + looseness * uneven
    if np.ptp(chords.pace) > 1e-3:
        for reach_s in (np.inf, 6.0):
            covariance, variance, detail = averages.agreement(
                own, averages.tensor(chords.pace), reach_s, weight
            )
            own = own - (covariance / (variance + 1e-3) + _TEMPO_TOLERANCE).clamp(max=0) * detail
    return own


def intervals_s(averages: Averages, stretch: Tensor) -> Tensor:
    """[C]. But for its ending, each passage keeps its written length."""
    features = averages.features
    written_s, last = features.chords.interval_s, features.starts[1:] - 1
    reach_s = written_s.clip(max=_RUBATO_REACH_S)
    counted_s = reach_s * (1 - features.closing)
    counted_s[last] = 0
    stretch = stretch.clamp(*_STRETCH_RANGE)
    usual = averages.near(torch.expm1(stretch), averages.tensor(counted_s), np.inf)
    stretch = stretch - torch.log1p(usual)

    low, high = (
        np.where(features.chords.is_spread, s * _SPREAD_STRETCH, s * np.inf) for s in (-1, 1)
    )
    # A key that is struck again at once needs its time.
    slowest_s = np.minimum(written_s, REPETITION_S)
    repeats = np.bincount(features.notes.chord, features.is_repeated, features.n_chords) > 0
    low = np.where(repeats, np.maximum(low, np.log(slowest_s / written_s)), low)
    # No onset shows the tempo of the last chord, so it goes on as the one before.
    low[last], high[last], source = 0.0, _LAST_CHORD_STRETCH, np.arange(features.n_chords)
    source[last] = np.maximum(last - 1, features.starts[:-1])
    stretch = stretch[averages.index(source)].clamp(averages.tensor(low), averages.tensor(high))
    return averages.tensor(written_s) + averages.tensor(reach_s) * torch.expm1(stretch)
