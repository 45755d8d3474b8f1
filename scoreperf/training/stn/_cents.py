"""Tuning each key to its first six partials."""

from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from scoreperf.evaluation._partials import MeasuredString, first_partials_hz
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, Floats
from scoreperf.synthesizer._layers import Tuning
from scoreperf.synthesizer.dsp._tuning import partials_hz
from scoreperf.training.piano._material import Material

N_TUNED_PARTIALS = 6
_STEPS = 300
_PULL = 0.5  # cents for each unit of log B: six partials say little about a bass string's B


def stiffness_from(found_hz: Floats) -> float:
    """B from the ratios of all pairs of partials [6] that are not NaN; NaN if none tell."""
    estimates = []
    for m, n in combinations(np.flatnonzero(np.isfinite(found_hz)) + 1, 2):
        ratio = (found_hz[n - 1] * m / (found_hz[m - 1] * n)) ** 2
        estimates.append((ratio - 1) / (n**2 - ratio * m**2))
    positive = [estimate for estimate in estimates if estimate > 0]
    return float(np.median(positive)) if positive else np.nan


def cent_loss(made_hz: Tensor, found_hz: Tensor) -> Tensor:
    """The mean distance in cents, over the partials that were found."""
    known = found_hz.isfinite()
    return (1200 * (made_hz[known] / found_hz[known]).log2().abs()).sum() / known.sum().clamp(min=1)


def tune_by_cents(tuning: Tuning, material: Material, piano: int) -> float:
    """Refine a fitted tuning at the recorded keys and between them; return the cents left over."""
    pitches = np.array(material.keys(piano))
    f0_hz, stiffness = (values[pitches - LOWEST_KEY] for values in tuning.strings(piano))
    found = [
        first_partials_hz(material.spectrum(piano, pitch), MeasuredString(f0, b), N_TUNED_PARTIALS)
        for pitch, f0, b in zip(pitches.tolist(), f0_hz.tolist(), stiffness.tolist(), strict=True)
    ]
    found_hz = torch.from_numpy(np.array(found))
    estimate = torch.tensor([stiffness_from(row) for row in found]) / stiffness
    log_change = estimate.log().nan_to_num().clamp(-1, 1).requires_grad_()
    cents = torch.zeros_like(f0_hz, requires_grad=True)
    optimizer = torch.optim.Adam(
        [{"params": [cents], "lr": 0.3}, {"params": [log_change], "lr": 0.03}]
    )
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, _STEPS)
    for _ in range(_STEPS):
        made_hz = partials_hz(
            f0_hz * 2 ** (cents / 1200), stiffness * log_change.exp(), N_TUNED_PARTIALS
        )
        error = cent_loss(made_hz, found_hz)
        optimizer.zero_grad()
        (error + _PULL * log_change.square().mean()).backward()
        optimizer.step()
        schedule.step()
    keyboard = np.arange(LOWEST_KEY, HIGHEST_KEY + 1)
    for extra, change in ((tuning.extra_cents, cents), (tuning.extra_log_stiffness, log_change)):
        extra[piano] += torch.from_numpy(np.interp(keyboard, pitches, change.detach().numpy()))
    return float(error.detach())
