"""Turning strikes into sound with gradients, for training. The engine plays the same sound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from einops import rearrange
from torch import Tensor

from scoreperf.music._types import Floats
from scoreperf.synthesizer._acoustics import pan
from scoreperf.synthesizer.dsp._arrays import like
from scoreperf.synthesizer.dsp._noise import band_loop_on, band_noise
from scoreperf.synthesizer.dsp._oscillators import radians, unfold
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ, NOISE_STEPS
from scoreperf.synthesizer.strikes._model import StrikeModel
from scoreperf.synthesizer.strikes._plan import SPARE_FRAMES, Plan, Window, plan_windows
from scoreperf.synthesizer.strikes._rows import Rows, VoiceRows
from scoreperf.synthesizer.strikes._voice import Voice


class Parts(NamedTuple):
    """[B, C, samples] each, or [B, 1, samples] for a part that is the same in both channels."""

    partials: Tensor
    noise: Tensor
    transients: Tensor


def render(model: StrikeModel, windows: Sequence[Window], n_frames: int, stereo: bool) -> Tensor:
    """The dry sound [B, C, n_frames * hop] of B windows. A stereo model is always in stereo."""
    parts = render_parts(model, windows, n_frames, stereo)
    return parts.partials + (parts.noise + parts.transients)


def render_parts(
    model: StrikeModel, windows: Sequence[Window], n_frames: int, stereo: bool
) -> Parts:
    plan = plan_windows(windows, n_frames)
    slot = n_frames + SPARE_FRAMES
    noise = transients = torch.zeros(1, len(windows) * slot, model.hop, device=model.device)
    partials = noise.expand(1 + stereo, -1, -1)
    if len(plan.string):
        voices, touch = model.voices(plan.string, plan.velocity)
        with torch.autocast(model.device.type, enabled=False):  # half precision is audible
            rows = Rows(model, plan, voices, touch, len(windows) * slot)
            partials = _partials(model, rows, *_sum_lines(model, rows, stereo))
            noise = _noise(model, rows, windows[0].first_frame - 1)
        if voices[0].transients is not None:
            transients = _transients(model, plan, voices, touch, rows.n_frames)
    slots = (
        rearrange(p, "c (b t) hop -> b c t hop", t=slot) for p in (partials, noise, transients)
    )
    return Parts(*(part[:, :, 1:-1].flatten(2) for part in slots))


def _sum_lines(model: StrikeModel, rows: Rows, stereo: bool) -> list[Tensor]:
    """The even and the odd part [places, C, hop] of all lines."""
    pans = like(model.damper, pan(rows.strings % N_KEYS / (N_KEYS - 1)))[..., None]
    places: list[Tensor] = []
    evens: list[Tensor] = []
    odds: list[Tensor] = []
    for voice, voice_rows, gains in zip(rows.voices, rows.by_voice(), pans, strict=True):
        phasors = _phasors(voice, voice_rows)
        places.append(voice_rows.place)
        for parts, phasor, table in zip((evens, odds), phasors, voice.lines.table, strict=True):
            part = phasor @ table
            parts.append(part * gains if stereo and voice.sides is None else part)
    n_places = rows.n_frames + len(rows.edge_frame)
    return [_summed(parts, places, n_places) for parts in (evens, odds)]


def _summed(parts: list[Tensor], places: list[Tensor], n_places: int) -> Tensor:
    """Rows added up by their place, in one addition, since each would copy the gradient."""
    rows = torch.cat(parts)
    return rows.new_zeros(n_places, *rows.shape[1:]).index_add(0, torch.cat(places), rows)


def _phasors(voice: Voice, rows: VoiceRows) -> tuple[Tensor, Tensor]:
    """Each line's amplitude times the sine, and the cosine, of its phase: [R, C, K] each."""
    amplitude = rows.levels.gain(voice.levels)
    n_lines = amplitude.shape[1]
    cycles = voice.lines.frequency_hz * rows.age_s
    if voice.lines.phase is not None:
        cycles += voice.lines.phase
    angle = radians(cycles)
    sin = angle.sin() * amplitude
    cos = angle.cos() * amplitude
    if voice.sides is not None:
        real, imaginary = rows.knots.of(voice.sides).chunk(2, 1)
        # Copied for the two sides, since broadcasting over rows this short takes four times longer.
        sin = torch.cat([sin, sin], 1)
        cos = torch.cat([cos, cos], 1)
        sin, cos = (
            (sin * real).addcmul_(cos, imaginary),
            (cos * real).addcmul_(sin, imaginary, value=-1),
        )
    return sin.unflatten(1, (-1, n_lines)), cos.unflatten(1, (-1, n_lines))


def _partials(model: StrikeModel, rows: Rows, even: Tensor, odd: Tensor) -> Tensor:
    """[C, frames, hop]."""
    (before, after) = unfold(even, odd)
    n_frames = rows.n_frames
    sample_s = torch.arange(1 - model.hop, model.hop, device=model.device) / model.sample_rate_hz
    rise = model.rise(rows.edge_string, rows.edge_age_s + sample_s)[:, None]
    rise_before, rise_after = rise.split([model.hop - 1, model.hop], 2)
    edge_after = after[n_frames:] * (rise_after * rows.edge_goes_on[:, None])
    frames = after[:n_frames].index_add(0, rows.edge_frame, edge_after)
    ends = before[:n_frames].index_add(0, rows.edge_frame, before[n_frames:] * rise_before)
    frames[:-1, :, 1:] += ends[1:]
    return frames.transpose(0, 1)


def _noise(model: StrikeModel, rows: Rows, first_frame: int) -> Tensor:
    """[C, frames, hop]. Strikes' noises are independent, so their powers add before one filter."""
    sizes = [rows.n_frames, len(rows.onset_frame)]
    device = model.device
    places = []
    powers = []
    for voice, voice_rows in zip(rows.voices, rows.by_voice(), strict=True):
        places.append(voice_rows.noise_place)
        powers.append(voice_rows.levels.gain(voice.noise))
    by_frame, onsets = _summed(powers, places, sum(sizes)).split(sizes)

    # A frame's steps share its spectrum, unless a strike begins in it.
    frame, which = np.unique(rows.onset_frame, return_inverse=True)
    step_s = torch.arange(1, NOISE_STEPS + 1, device=device) / NOISE_STEPS / FRAME_RATE_HZ
    begun = rows.onset_age_s + step_s >= step_s[0]
    by_step = by_frame[torch.from_numpy(frame).to(device), None].expand(-1, NOISE_STEPS, -1)
    by_step = by_step.index_add(
        0, torch.from_numpy(which).to(device), onsets[:, None] * begun[..., None]
    )
    spectrum = np.arange(rows.n_frames)[:, None].repeat(NOISE_STEPS, 1)
    spectrum[frame] = rows.n_frames + np.arange(len(frame) * NOISE_STEPS).reshape(-1, NOISE_STEPS)
    rms = (torch.cat([by_frame, by_step.flatten(0, 1)]) + 1e-24).sqrt()
    rms = rms.unflatten(1, (-1, model.config.n_noise_bands))

    loop = band_loop_on(device, rms.shape[2], model.hop // NOISE_STEPS, model.sample_rate_hz)
    noise = band_noise(loop, rms, np.append(0, spectrum), first_frame * NOISE_STEPS)
    if len(noise) == 2:
        middle, side = noise
        noise = torch.stack([middle + side, middle - side])
    return noise.view(len(noise), rows.n_frames, -1)


def _transients(
    model: StrikeModel, plan: Plan, voices: list[Voice], touch: Floats, n_frames: int
) -> Tensor:
    """[1, frames, hop]: each strike's transient at its onset, and only within its own window."""
    each = [voice.transients for voice in voices if voice.transients is not None]
    counts = np.array([len(knocks) for knocks in each])
    which = (np.cumsum(counts) - counts)[np.unique(plan.string, return_inverse=True)[1]] + touch
    transients = torch.cat(each)
    first_row = plan.first_row
    start = np.rint(plan.onset * model.hop).astype(np.int64)
    low = plan.frame[first_row] * model.hop
    high = plan.slot_stop * model.hop
    near = np.flatnonzero(start + transients.shape[1] > low)
    sample = start[near, None] + np.arange(transients.shape[1])
    inside = (sample >= low[near, None]) & (sample < high[near, None])
    where = torch.from_numpy(np.where(inside, sample, high[near, None])).to(model.device)
    gain = torch.from_numpy(np.exp(plan.log_fade[first_row[near], None])).to(transients)
    played = transients[which[near].astype(np.int64)] * gain
    out = transients.new_zeros(n_frames * model.hop).index_add(0, where.flatten(), played.flatten())
    return out.view(1, n_frames, -1)
