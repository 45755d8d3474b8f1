"""Fitting the tuning model to the f0 and B measured on single keys.

Gradient descent on audio does not find frequencies, so they are measured once and frozen.
"""

from collections.abc import Mapping

import numpy as np
import torch
from scipy import optimize

from scoreperf.evaluation._partials import MeasuredString
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, Floats
from scoreperf.synthesizer._layers import Tuning
from scoreperf.synthesizer.dsp._tuning import TYPICAL_TUNING, inharmonicity, stretched_f0_hz

_PRIOR_SPREAD = np.array([0.01, 0.8, 0.05, 2.0, 3.0, 20.0, 10.0])
OUT_OF_TUNE_CENTS = 20.0  # a key further than this from the curve is taken for a mistake


def fit_tuning(tuning: Tuning, piano: int, measured: Mapping[int, MeasuredString]) -> None:
    """Set one piano's curve by a robust fit, and keep what plausible keys add to it."""
    pitches = sorted(measured)
    pitch = torch.tensor(pitches, dtype=torch.float64)
    f0_hz, stiffness = np.array([measured[p] for p in pitches]).T

    def errors(values: Floats) -> tuple[Floats, Floats]:
        curve = torch.from_numpy(values[:-1])
        cents = 1200 * np.log2(f0_hz / stretched_f0_hz(pitch, curve).numpy()) - values[-1]
        return cents, np.log(stiffness / inharmonicity(pitch, curve).numpy())

    def residuals(values: Floats) -> Floats:
        cents, log_stiffness = errors(values)
        prior = (values[:-1] - TYPICAL_TUNING) / _PRIOR_SPREAD
        return np.concatenate([cents / 4, log_stiffness / 0.15, prior])

    start = np.append(TYPICAL_TUNING, 0.0)
    scale = np.append(_PRIOR_SPREAD, 10.0)
    values = optimize.least_squares(residuals, start, loss="soft_l1", x_scale=scale).x
    cents, log_stiffness = errors(values)
    plausible = (np.abs(cents) < OUT_OF_TUNE_CENTS) & (np.abs(log_stiffness) < 1)
    keyboard = np.arange(LOWEST_KEY, HIGHEST_KEY + 1)
    extra_cents, extra_log = (
        np.interp(keyboard, pitches, np.where(plausible, error, 0))
        for error in (cents, log_stiffness)
    )
    tuning.curve[piano] = torch.from_numpy(values[:-1])
    tuning.extra_cents[piano] = torch.from_numpy(extra_cents + values[-1])
    tuning.extra_log_stiffness[piano] = torch.from_numpy(extra_log)
