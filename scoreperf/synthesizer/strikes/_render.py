"""Turning strikes into sound, for playing and for training alike."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from einops import rearrange
from torch import Tensor

from scoreperf.music._types import Floats
from scoreperf.synthesizer._model import pan
from scoreperf.synthesizer.dsp._noise import band_loop, band_noise
from scoreperf.synthesizer.dsp._oscillators import low_basis, radians, unfold
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ
from scoreperf.synthesizer.strikes._plan import SPARE_FRAMES, Plan, Window, plan_windows
from scoreperf.synthesizer.strikes._rows import Heard, Rows
from scoreperf.synthesizer.strikes._voice import Voice

if TYPE_CHECKING:
    from scoreperf.synthesizer.strikes._model import StrikeModel

_FEW_LINES = 16  # one vector of the processor's, so fewer save nothing
_NOISE_STEPS = 4  # for each frame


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
    plan, slot = plan_windows(windows, n_frames), n_frames + SPARE_FRAMES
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


class _Sum:
    """Rows that are added up by their place."""

    def __init__(self, shape: Sequence[int], device: torch.device) -> None:
        self._total = torch.zeros(shape, device=device)
        self._waiting: list[tuple[Tensor, Tensor]] = []

    def add(self, place: Tensor, rows: Tensor) -> None:
        if rows.requires_grad:  # one addition at the end, since each would copy the gradient
            self._waiting.append((place, rows))
        else:
            self._total.index_add_(0, place, rows)

    def total(self) -> Tensor:
        if not self._waiting:
            return self._total
        places, rows = zip(*self._waiting, strict=True)
        return self._total.index_add(0, torch.cat(places), torch.cat(rows))


def _sum_lines(model: StrikeModel, rows: Rows, stereo: bool) -> list[Tensor]:
    """The even and the odd part [places, C, hop] of all lines."""
    shape = rows.n_frames + len(rows.edge_frame), 1 + stereo
    widths = {own[0].shape[1] for voice in rows.voices for own in voice.lines.tables}
    sums = {n: [_Sum((*shape, n), model.device) for _ in range(2)] for n in {model.hop, *widths}}
    pans = pan(torch.from_numpy(rows.strings % N_KEYS) / (N_KEYS - 1)).to(model.device)[..., None]
    for voice, heard, gains in zip(rows.voices, rows.lines(), pans, strict=True):
        columns = (column.split(heard.counts) for column in (heard.place, *_phasors(voice, heard)))
        layers = zip(voice.lines.tables, *columns, strict=True)
        for tables, place, *phasors in compress(layers, heard.counts):
            for total, phasor, table in zip(sums[tables[0].shape[1]], phasors, tables, strict=True):
                part = phasor @ _first(table, phasor.shape[2], 0)
                total.add(place, part * gains if stereo and voice.sides is None else part)
    parts = [total.total() for total in sums.pop(model.hop)]
    for low in sums.values():
        basis = low_basis(model.hop, model.device)
        for part, total in zip(parts, low, strict=True):
            part.flatten(0, 1).addmm_(total.total().flatten(0, 1), basis.T)
    return parts


def _phasors(voice: Voice, heard: Heard) -> tuple[Tensor, Tensor]:
    """Each line's amplitude times the sine, and the cosine, of its phase: [R, C, K] each."""
    amplitude = heard.levels.gain(voice.levels)
    if voice.inaudible and not torch.is_grad_enabled():
        amplitude = torch.threshold(amplitude, voice.inaudible, 0.0)
        last = np.flatnonzero(amplitude.sum(0).cpu().numpy()).max(initial=0)
        amplitude = amplitude[:, : (last // _FEW_LINES + 1) * _FEW_LINES]
    n_lines = amplitude.shape[1]
    cycles = _first(voice.lines.frequency_hz, n_lines, 1).index_select(0, heard.layer)
    cycles *= heard.age_s
    if voice.lines.phase is not None:
        cycles += voice.lines.phase[:n_lines]
    angle = radians(cycles)
    sin, cos = angle.sin() * amplitude, angle.cos() * amplitude
    if voice.sides is not None:
        real, imaginary = heard.knots.of(voice.sides).chunk(2, 1)
        # Copied for the two sides, since broadcasting over rows this short takes four times longer.
        sin, cos = torch.cat([sin, sin], 1), torch.cat([cos, cos], 1)
        sin, cos = (
            (sin * real).addcmul_(cos, imaginary),
            (cos * real).addcmul_(sin, imaginary, value=-1),
        )
    return sin.unflatten(1, (-1, n_lines)), cos.unflatten(1, (-1, n_lines))


def _first(lines: Tensor, count: int, axis: int) -> Tensor:
    """The first `count` lines. Even a view hands the GIL over, so none is made for nothing."""
    return lines if lines.shape[axis] == count else lines.narrow(axis, 0, count)


def _partials(model: StrikeModel, rows: Rows, even: Tensor, odd: Tensor) -> Tensor:
    """[C, frames, hop]."""
    (before, after), n_frames = unfold(even, odd), rows.n_frames
    sample_s = torch.arange(1 - model.hop, model.hop, device=model.device) / model.sample_rate_hz
    rise = model.rise(rows.edge_string, rows.edge_age_s + sample_s)[:, None]
    rise_before, rise_after = rise.split([model.hop - 1, model.hop], 2)
    edge_after = after[n_frames:] * (rise_after * rows.edge_goes_on[:, None])
    frames = after[:n_frames].index_add(0, rows.edge_frame, edge_after)
    ends = before[:n_frames].index_add(0, rows.edge_frame, before[n_frames:] * rise_before)
    frames[:-1, :, 1:] += ends[1:]
    return frames.transpose(0, 1)


def noise_loop(model: StrikeModel) -> Tensor:
    """The model's `band_loop`, which is made once."""
    hop = model.hop // _NOISE_STEPS
    return band_loop(model.config.n_noise_bands, hop, model.sample_rate_hz, model.device)


def _noise(model: StrikeModel, rows: Rows, first_frame: int) -> Tensor:
    """[C, frames, hop]. Strikes' noises are independent, so their powers add before one filter."""
    sizes, device = [rows.n_frames, len(rows.onset_frame)], model.device
    power = _Sum((sum(sizes), rows.voices[0].noise.shape[1]), device)
    for voice, (place, levels) in zip(rows.voices, rows.noises(), strict=True):
        power.add(place, levels.gain(voice.noise))
    by_frame, onsets = power.total().split(sizes)

    # A frame's steps share its spectrum, unless a strike begins in it.
    frame, which = np.unique(rows.onset_frame, return_inverse=True)
    step_s = torch.arange(1, _NOISE_STEPS + 1, device=device) / _NOISE_STEPS / FRAME_RATE_HZ
    begun = rows.onset_age_s + step_s >= step_s[0]
    by_step = by_frame[torch.from_numpy(frame).to(device), None].expand(-1, _NOISE_STEPS, -1)
    by_step = by_step.index_add(
        0, torch.from_numpy(which).to(device), onsets[:, None] * begun[..., None]
    )
    spectrum = np.arange(rows.n_frames)[:, None].repeat(_NOISE_STEPS, 1)
    spectrum[frame] = rows.n_frames + np.arange(len(frame) * _NOISE_STEPS).reshape(-1, _NOISE_STEPS)
    rms = (torch.cat([by_frame, by_step.flatten(0, 1)]) + 1e-24).sqrt()
    rms = rms.unflatten(1, (-1, model.config.n_noise_bands))

    noise = band_noise(noise_loop(model), rms, np.append(0, spectrum), first_frame * _NOISE_STEPS)
    if len(noise) == 2:
        middle, side = noise
        noise = torch.stack([middle + side, middle - side])
    return noise.view(len(noise), rows.n_frames, -1)


def _transients(
    model: StrikeModel, plan: Plan, voices: list[Voice], touch: Floats, n_frames: int
) -> Tensor:
    """[1, frames, hop]: each strike's transient at its onset, and only within its own window."""
    each = [voice.transients for voice in voices if voice.transients is not None]
    counts = np.array([len(own) for own in each])
    which = (np.cumsum(counts) - counts)[np.unique(plan.string, return_inverse=True)[1]] + touch
    transients, first_row = torch.cat(each), plan.first_row
    start = np.rint(plan.onset * model.hop).astype(np.int64)
    low, high = plan.frame[first_row] * model.hop, plan.slot_stop * model.hop
    near = np.flatnonzero(start + transients.shape[1] > low)
    sample = start[near, None] + np.arange(transients.shape[1])
    inside = (sample >= low[near, None]) & (sample < high[near, None])
    where = torch.from_numpy(np.where(inside, sample, high[near, None])).to(model.device)
    gain = torch.from_numpy(np.exp(plan.log_fade[first_row[near], None])).to(transients)
    played = transients[which[near].astype(np.int64)] * gain
    out = transients.new_zeros(n_frames * model.hop).index_add(0, where.flatten(), played.flatten())
    return out.view(1, n_frames, -1)
