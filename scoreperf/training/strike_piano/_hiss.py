"""Letting a recording's hiss die away with its note."""

import numpy as np
import torch
from torch import Tensor

from scoreperf.synthesizer.dsp._scales import mel_centres_hz
from scoreperf.synthesizer.strike_piano._stereo import StereoPiano
from scoreperf.synthesizer.strikes._clock import knot_ages_s

_AFTER_KNOCK_S = (0.2, 0.4)
_LOWEST_HISS_HZ = 300.0
_SPARE_NEPERS = 0.7  # that a band may gain on the strings


@torch.no_grad()
def motion_without_hiss(model: StereoPiano) -> Tensor:
    """Its `key_motion`, with no band of noise left to fall much more slowly than the partials.

    A library raises its soft and high notes to full scale, and their hiss with them. That would
    outlast each note by seconds, and pile up under the pedal.
    """
    config = model.config
    n_lines = config.n_partials
    first, stop = np.searchsorted(knot_ages_s(config.n_knots), _AFTER_KNOCK_S).tolist()
    band_hz = mel_centres_hz(config.n_noise_bands, config.sample_rate_hz / 2)
    bands = slice(n_lines + int(np.searchsorted(band_hz, _LOWEST_HISS_HZ)), None)
    touch = model.n_touch_points // 2
    motions = model.key_motion.clone()
    for voicing, motion in enumerate(motions):
        strings = (model.voicing.flatten() == voicing).nonzero()[:, 0]
        string = strings[model.far_share.flatten()[strings].argmin()]
        coarse = model.smooth_voices(string[None])[0, touch] + model.shape[voicing, touch]
        levels = (model.refine @ (coarse + model.key_colour[voicing, touch]) + motion)[first:]
        partials = levels[:, : int(model.n_own_partials[voicing])].amax(1, keepdim=True)
        over_beats = partials.flip(0).cummax(0).values.flip(0)
        shares = levels[:, bands] - over_beats
        highest = shares[: max(1, stop - first)].mean(0) + _SPARE_NEPERS
        motion[first:, bands] -= (shares - highest).clamp(min=0)
    return motions
