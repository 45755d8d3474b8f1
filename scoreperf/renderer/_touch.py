"""The mix's velocities: a take's own shading under what is written."""

import numpy as np
import torch
from torch import Tensor

from scoreperf.renderer._averages import Averages
from scoreperf.renderer.style._style import Style

_VELOCITY_RANGE, _VELOCITY_KNEE = (17.0, 127.0), 22.0
_PLAIN_VELOCITY, _FEW_NOTES = 60.0, 8
_PHRASE_S = 3.0
_WIDEST_VOICING, _VOICING_KNEE = 25.0, 10.0  # steps of the top line over the rest
# Written contrasts, in velocity steps, that hardly count and that do; and how much of its own the
# take gives up where it agrees with a plain one.
_FAINT_MARK, _PLAIN_MARK, _DOUBLED_SHARE = 2.0, 7.0, 0.8


def velocities(averages: Averages, own: Tensor, style: Style) -> Tensor:
    """The take's own shading, less whatever in it would undo the marks or double them."""
    notes = averages.features.notes
    touch = averages.tensor(notes.touch)
    level = averages.near(averages.of_chords(own), averages.size, np.inf)[averages.chord]
    own, is_top = own - level, averages.tensor(notes.is_top)
    # A few notes are all ending, and say too little about how loud they are meant.
    passage = averages.features.passage[notes.chord]
    level = level + (_PLAIN_VELOCITY - level) * averages.tensor(
        np.exp(-np.bincount(passage) / _FEW_NOTES)[passage]
    )
    covariance, variance, height = averages.agreement(own, is_top, _PHRASE_S, averages.size)
    voicing = covariance / (variance + 1e-3)
    excess = voicing - _bent(voicing, -_WIDEST_VOICING, _WIDEST_VOICING, _VOICING_KNEE)
    own = (own - excess * height) * style.dynamic_range + style.voicing * height
    if np.ptp(notes.touch) > 0:
        for reach_s in (2.0, 6.0):  # hands and accents, and then hairpins
            covariance, variance, detail = averages.agreement(own, touch, reach_s, averages.size)
            slope = covariance / (variance + _FAINT_MARK**2)
            is_plain = variance / (variance + _PLAIN_MARK**2) * (reach_s < _PHRASE_S)
            doubled = _DOUBLED_SHARE * slope.clamp(0, 1) * is_plain
            own = own - (slope.clamp(max=0) + doubled) * detail
    return _bent(level + own + touch + style.loudness, *_VELOCITY_RANGE, _VELOCITY_KNEE)


def _bent(values: Tensor, low: float, high: float, knee: float) -> Tensor:
    """Extremes bent into a pianist's range; clipping would flatten the accents there."""
    inside = values.clamp(low + knee, high - knee)
    return inside + knee * torch.tanh((values - inside) / knee)
