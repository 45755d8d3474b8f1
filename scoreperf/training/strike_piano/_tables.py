"""Filling a stereo piano's tables in closed form, from which training only has to polish."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from scoreperf.datasets._audio import is_stereo
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, Floats, Ints
from scoreperf.synthesizer.dsp._scales import mel_centres_hz, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strike_piano._formulas import SIDE_STEPS
from scoreperf.synthesizer.strike_piano._stereo import StereoPiano
from scoreperf.synthesizer.strikes._clock import knot_ages_s
from scoreperf.synthesizer.strikes._dampers import tone_and_log_gain
from scoreperf.training.piano._material import Material
from scoreperf.training.piano._takes import NoteTake
from scoreperf.training.strike_piano._lines import find_lines, line_amplitudes, noise_log_rms
from scoreperf.training.strike_piano._touch import KeyLayers, levels_by_touch

_RANGE_NEPERS = 10.0  # below a note's loudest line, nothing is measured
_SLOWEST_NEPERS_PER_S = 0.3  # beyond a recording's end
_JOINED_KNOTS = 4  # over which a short note is compared with the longest
# On a key's change with touch, against one note's error.
_BEND_PENALTY = 1.0
_SLOPE_PENALTY = 0.01
_UNUSED_RATIO = 1e4  # puts a line above the band
# The spread of mono recordings, as the side over the middle: by key, and by chance for each line.
_PAN_SIDE = 0.35
_CHANCE_SIDE = 0.6
_SPREAD_FROM_HZ = 120.0
_WANDER_RADIANS = 0.12  # for each knot


class _Measured(NamedTuple):
    """Log levels [L, J, W] of a key's notes at touches [L], which hold until `ends_s`."""

    levels: Tensor
    touch: Tensor
    ends_s: list[float]


@torch.no_grad()
def fill_tables(
    model: StereoPiano, material: Material, has_few_layers: bool, beyond_layers: float
) -> Tensor:
    """Measure the keys that were recorded singly, and spread the others. Returns which [V] were."""
    is_measured = torch.zeros(model.config.n_voicings, dtype=torch.bool)
    for piano in range(material.n_pianos):
        pitches = material.keys(piano) or [LOWEST_KEY]
        _choose_far_keys(model, piano, np.array(pitches))
        exponent = material.level_layers(piano) if has_few_layers else 0.0
        keys: dict[int, KeyLayers] = {}
        for pitch in pitches:
            string = piano * N_KEYS + pitch - LOWEST_KEY
            _spread(model, string)
            if takes := material.notes(piano, pitch):
                measured = _measure(model, string, takes)
                is_measured[model.voicing.flatten()[string]] = True
                if has_few_layers:
                    keys[string] = _key_layers(model, string, measured)
                else:
                    _fit_levels(model, string, measured.levels, measured.touch)
        if not keys:
            continue
        by_touch = levels_by_touch(list(keys.values()), exponent, beyond_layers)
        for (string, key), levels in zip(keys.items(), by_touch, strict=True):
            shape = torch.from_numpy(levels) - model.smooth_voices(torch.tensor([string]))[0]
            _store_levels(model, string, shape, torch.from_numpy(key.motion))
    return is_measured


def _choose_far_keys(model: StereoPiano, piano: int, recorded: Ints) -> None:
    voicings = model.voicing[piano, recorded - LOWEST_KEY].numpy()
    place = torch.from_numpy(np.interp(np.arange(LOWEST_KEY, HIGHEST_KEY + 1), recorded, voicings))
    offset = place - model.voicing[piano]
    model.far_voicing[piano] = model.voicing[piano] + offset.sign().long()
    model.far_share[piano] = offset.abs()


def _spread(model: StereoPiano, string: int) -> None:
    """A side that wanders as between spaced microphones, and cancels in the mono sum."""
    frequency_hz = model.tuning(model.config.n_partials).flatten(0, 1)[string].numpy()
    rng = np.random.default_rng(string)
    n_lines = len(frequency_hz)
    phase, angle = 2 * np.pi * rng.random((2, n_lines))
    angle = angle + rng.normal(0, _WANDER_RADIANS, (model.config.n_knots, n_lines)).cumsum(0)
    side = _CHANCE_SIDE * np.exp(1j * angle) * frequency_hz / (frequency_hz + _SPREAD_FROM_HZ)
    side += _PAN_SIDE * (1 - 2 * (string % N_KEYS) / (N_KEYS - 1))
    gains = np.stack([1 + side, 1 - side]) * np.exp(1j * phase)
    _store_sides(model, string, torch.from_numpy(gains))


def _store_sides(model: StereoPiano, string: int, gains: Tensor) -> None:
    """Complex gains [2, J, M] of the first M lines."""
    steps = (SIDE_STEPS * torch.view_as_real(gains).permute(1, 3, 0, 2)).round().clamp(-127, 127)
    model.sides[model.voicing.flatten()[string], ..., : gains.shape[-1]] = steps


def _measure(model: StereoPiano, string: int, takes: list[NoteTake]) -> _Measured:
    """Store a key's lines and their stereo image, and give its levels."""
    config = model.config
    voicing = model.voicing.flatten()[string]
    rate_hz = model.sample_rate_hz
    tone, log_gain = tone_and_log_gain(np.array([take.file.velocity for take in takes], float))
    played = [
        torch.from_numpy(take.from_onset.T) * (take.gain * take.file.gain(take.file.velocity))
        for take in takes
    ]
    notes = pad_sequence([note.expand(-1, 2) for note in played], batch_first=True).mT
    notes = functional.pad(notes, (0, max(0, rate_hz - notes.shape[-1]))).contiguous()
    notes /= torch.from_numpy(np.exp(log_gain)).float()[:, None, None]

    partials_hz = model.tuning(config.n_partials).flatten(0, 1)[string]
    lines = find_lines(notes, partials_hz.numpy(), rate_hz)
    n_found = len(lines.frequency_hz)
    line = torch.arange(len(lines.frequency_hz))
    model.n_own_partials[voicing] = lines.n_partials
    model.line_ratio[voicing] = _UNUSED_RATIO
    model.line_ratio[voicing, :n_found] = (
        lines.frequency_hz / partials_hz[line * (line < lines.n_partials)]
    )
    model.retuned()

    age_s = knot_ages_s(config.n_knots)
    amplitudes = line_amplitudes(notes, lines, age_s, rate_hz)
    middle, side = noise_log_rms(notes, lines, age_s, config.n_noise_bands, rate_hz).unbind(1)
    if all(is_stereo(take.from_onset) for take in takes):
        _store_sides(model, string, _stereo_image(amplitudes))
        weights = (middle + side).softmax(1)
        model.key_noise_side[voicing] = ((side - middle) * weights).sum(1).mean(0).clamp(-3, 1)
    levels = (amplitudes.abs().square().mean(1) + 1e-24).log() / 2
    floor = levels.amax((1, 2), keepdim=True) - _RANGE_NEPERS
    levels = functional.pad(levels, (0, config.n_partials - n_found), value=-torch.inf)
    levels = torch.cat([levels.maximum(floor), middle.maximum(floor - 1)], -1)
    ends_s = [take.trusted_s for take in takes]
    by_note = zip(levels, ends_s, strict=True)
    levels = torch.stack([_carried_on(note, end_s, age_s) for note, end_s in by_note])
    return _Measured(levels, torch.from_numpy(tone / 127).float(), ends_s)


def _stereo_image(amplitudes: Tensor) -> Tensor:
    """Gains [2, J, M] of mean power 1 from amplitudes [L, 2, J, M], which hardly differ in them."""
    size = amplitudes.abs().square().mean((1, 2), keepdim=True) + 1e-24
    left, right = (amplitudes * size**-0.4).unbind(1)  # soft notes count almost as much as loud
    power = torch.stack([left, right]).abs().square().sum(1) + 1e-24
    cross = (right * left.conj()).sum(0)
    # The angle that gives the mono sum its true mean power, even where the notes disagree.
    angle = (cross.real / power.sqrt().prod(0)).clamp(-1, 1).acos().copysign(cross.imag)
    gains = torch.polar((power / power.mean(0)).sqrt(), torch.stack([0 * angle, angle]))
    # Each knot is turned to lie nearest the one before, and the first like the loudest note's.
    first = amplitudes[size.sum((1, 2, 3)).argmax(), :, :1]
    turns = (torch.cat([first, gains[:, :-1]], 1) * gains.conj()).sum(0).angle()
    return gains * torch.exp(1j * turns.cumsum(0))


def _carried_on(levels: Tensor, end_s: float, age_s: Floats) -> Tensor:
    """Levels [J, F] that go on falling after the recording's end as they did before it."""
    last = max(2, int(np.searchsorted(age_s, end_s, "right")) - 1)
    half = min(int(np.searchsorted(age_s, age_s[last] / 2)), last - 1)
    slope = (levels[last] - levels[half]) / (age_s[last] - age_s[half])
    later_s = torch.from_numpy(age_s[last:] - age_s[last]).float()[:, None]
    fall = (later_s * slope.clamp(max=-_SLOWEST_NEPERS_PER_S)).clamp(min=-_RANGE_NEPERS)
    return torch.cat([levels[:last], levels[last] + fall])


def _fit_levels(model: StereoPiano, string: int, levels: Tensor, touch: Tensor) -> None:
    """Least squares for levels [L, J, F] at touches [L]: a smooth shape, and shared beats."""
    touches = model.touches()
    weights = triangles((touch - touches[0]) / (touches[-1] - touches[0]), len(touches))
    smooth = model.smooth_voices(torch.tensor([string]))[0]
    missing = levels - model.refine @ torch.einsum("lp,psf->lsf", weights, smooth)
    slope, bend = (torch.eye(len(touches)).diff(n, 0) for n in (1, 2))
    penalty = _SLOPE_PENALTY * slope.T @ slope + _BEND_PENALTY * bend.T @ bend
    by_touch = torch.linalg.solve(weights.T @ weights + penalty, weights.T)
    coarse = torch.linalg.pinv(model.refine) @ missing
    motion = ((missing - model.refine @ coarse) * _trust(levels)).sum(0)
    _store_levels(model, string, torch.einsum("pl,lsf->psf", by_touch, coarse), motion)


def _key_layers(model: StereoPiano, string: int, measured: _Measured) -> KeyLayers:
    """A key's layers, of which the shorter ones go on as the longest does."""
    config = model.config
    levels = measured.levels.clone()
    longest = measured.levels[np.argmax(measured.ends_s)]
    for note, end_s in zip(levels, measured.ends_s, strict=True):
        stop = max(_JOINED_KNOTS, int(np.searchsorted(knot_ages_s(config.n_knots), end_s)))
        note[stop:] = longest[stop:] + (note - longest)[stop - _JOINED_KNOTS : stop].mean(0)
    coarse = torch.linalg.pinv(model.refine) @ levels
    trust = _trust(levels)
    motion = ((levels - model.refine @ coarse) * trust).sum(0)

    line_hz = model.steady_frequencies_hz().flatten(0, 1)[string].numpy()
    band_hz = mel_centres_hz(config.n_noise_bands, config.sample_rate_hz / 2)
    noise_side = model.key_noise_side[model.voicing.flatten()[string]].numpy()
    is_used = line_hz < config.sample_rate_hz / 2
    return KeyLayers(
        LOWEST_KEY + string % N_KEYS,
        touch=measured.touch.double().numpy(),
        coarse=coarse.double().numpy(),
        motion=motion.double().numpy(),
        trust=trust[:, 0].double().numpy(),
        frequency_hz=np.append(line_hz, band_hz),
        power=np.append(0.5 * is_used, 1 + np.exp(2 * noise_side)),
        is_noise=np.arange(levels.shape[2]) >= config.n_partials,
    )


def _trust(levels: Tensor) -> Tensor:
    """Weights [L, 1, W] of notes [L, J, W]. Soft notes' highs are mostly hiss."""
    return (0.5 * levels.amax(1, keepdim=True)).softmax(0)


def _store_levels(model: StereoPiano, string: int, shape: Tensor, motion: Tensor) -> None:
    voicing = model.voicing.flatten()[string]
    model.shape[voicing] = shape.float()
    model.key_motion[voicing] = motion.float()
    model.key_colour[voicing] = model.key_side[voicing] = 0
