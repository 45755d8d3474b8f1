"""Turning strikes into sound, for playing and for training alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from einops import rearrange, repeat
from numpy.typing import NDArray
from torch import Tensor

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer._model import pan
from scoreperf.synthesizer.dsp._noise import band_noise
from scoreperf.synthesizer.dsp._oscillators import steady_partials
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ, knot_position
from scoreperf.synthesizer.strikes._dampers import Strikes

if TYPE_CHECKING:
    from scoreperf.synthesizer.strikes._model import StrikeModel

_ATTACK_S = 0.0025
_NOISE_STEPS = 4  # for each frame
_NOISE_DAMPING = 0.6  # of the string's: the soundboard rings on a little
_INAUDIBLE = math.log(5e-6)  # after the output gain
_LOWEST_LOG = -30.0  # keeps clear of denormal numbers, which are slow


class Window(NamedTuple):
    strikes: Strikes
    piano: int
    first_frame: int


class _Voices(NamedTuple):
    """The strikes [N] that sound in the windows, and their rows [R], one for each frame border."""

    string: Ints  # piano * 88 + key
    velocity: Floats
    onset: Floats  # in frames of the output
    slot_stop: Ints  # the frame at which the strike's window ends
    n_rows: Ints
    frame: Ints  # of the output; the rest are for each row
    age_s: Floats
    damped_s: Floats
    log_fade: Floats


class Parts(NamedTuple):
    """[B, C, samples] each; only the partials have more than one channel."""

    partials: Tensor
    noise: Tensor
    transients: Tensor


def render(model: StrikeModel, windows: Sequence[Window], n_frames: int, stereo: bool) -> Tensor:
    """The dry sound [B, C, n_frames * hop] of B windows."""
    parts = render_parts(model, windows, n_frames, stereo)
    return parts.partials + (parts.noise + parts.transients)


def render_parts(
    model: StrikeModel, windows: Sequence[Window], n_frames: int, stereo: bool
) -> Parts:
    # Each window gets a frame before it, for the noise to ramp from, and one after, which takes
    # the rows that only close a ramp.
    slot = n_frames + 2
    voices = _gather([_plan(w, n_frames, i * slot) for i, w in enumerate(windows)])
    partials, noise, transients = (
        torch.zeros(n_channels, len(windows) * slot, model.hop, device=model.device)
        for n_channels in (2 if stereo else 1, 1, 1)
    )
    if len(voices.string):
        sounds, which = np.unique(
            np.column_stack([voices.string, voices.velocity]), axis=0, return_inverse=True
        )
        string, velocity = torch.from_numpy(sounds).to(model.device).unbind(1)
        envelopes = model.envelopes(
            string.long() // N_KEYS, string.long() % N_KEYS, velocity.float()
        )
        rows = _Rows(model, voices, which.ravel(), envelopes.partials.shape[1])
        _add_partials(
            partials, model, rows, envelopes.partials.float(), sounds[:, 0].astype(np.int64)
        )
        first_frame = windows[0].first_frame - 1
        noise = _noise(model, rows, envelopes.noise.float(), first_frame, noise.shape[1])[None]
        if envelopes.transient is not None:
            _add_transients(transients, model, voices, envelopes.transient[which.ravel()].float())
    slots = (
        rearrange(p, "c (b t) hop -> b c t hop", t=slot) for p in (partials, noise, transients)
    )
    return Parts(*(part[:, :, 1:-1].flatten(2) for part in slots))


def _plan(window: Window, n_frames: int, slot_start: int) -> _Voices:
    strikes, start = window.strikes, window.first_frame - 1
    stop = window.first_frame + n_frames
    index = strikes.sounding(start / FRAME_RATE_HZ, stop / FRAME_RATE_HZ)
    onset = strikes.onset_s[index] * FRAME_RATE_HZ
    first = np.floor(onset).clip(start, stop - 1).astype(np.int64)
    last = np.ceil(strikes.end_s[index] * FRAME_RATE_HZ).clip(first + 1, stop).astype(np.int64)
    n_rows = last - first + 1
    strike, frame = np.repeat(index, n_rows), _ranges(first, n_rows)
    time_s = frame / FRAME_RATE_HZ
    return _Voices(
        string=window.piano * N_KEYS + strikes.key[index],
        velocity=strikes.velocity[index],
        onset=onset - start + slot_start,
        slot_stop=np.full(len(index), slot_start + n_frames + 1),
        n_rows=n_rows,
        frame=frame - start + slot_start,
        age_s=time_s - strikes.onset_s[strike],
        damped_s=strikes.damped_s(strike, time_s),
        log_fade=strikes.log_fade(strike, time_s),
    )


def _ranges(first: Ints, count: Ints) -> Ints:
    """first[0], first[0] + 1, ... (count[0] of them), first[1], ..."""
    return np.arange(count.sum()) + np.repeat(first - np.cumsum(count) + count, count)


def _gather(plans: list[_Voices]) -> _Voices:
    """All windows' voices in order of string, so that each string is one matrix product."""
    columns = [np.concatenate(column) for column in zip(*plans, strict=True)]
    voices = _Voices(*columns)
    order = np.argsort(voices.string, kind="stable")
    rows = _ranges((np.cumsum(voices.n_rows) - voices.n_rows)[order], voices.n_rows[order])
    split = _Voices._fields.index("frame")
    return _Voices(*(c[order] for c in columns[:split]), *(c[rows] for c in columns[split:]))


class _Rows:
    """The rows [R] as tensors, with where each lies between two knots of its envelope."""

    def __init__(self, model: StrikeModel, voices: _Voices, sound: Ints, n_knots: int) -> None:
        def tensor(values: NDArray[np.generic], dtype: torch.dtype = torch.float32) -> Tensor:
            return torch.from_numpy(values).to(model.device, dtype)

        position = knot_position(voices.age_s) * (n_knots - 1)
        knot = np.minimum(position.astype(np.int64), n_knots - 2)
        frame = voices.frame.copy()
        frame[np.cumsum(voices.n_rows) - 1] = voices.slot_stop
        self.string = np.repeat(voices.string, voices.n_rows)
        self.knot = tensor(np.repeat(sound, voices.n_rows) * n_knots + knot, torch.long)
        self.between = tensor(position - knot)[:, None]
        self.frame = tensor(frame, torch.long)
        self.age_s = tensor(voices.age_s, torch.float64)[:, None]
        self.damped_s = tensor(voices.damped_s)[:, None]
        self.log_fade = tensor(voices.log_fade)[:, None]

    def log_amplitudes(self, knots: Tensor, rows: slice, offset: int, damping: Tensor) -> Tensor:
        """[R, K] from envelopes [knots, K] whose first knot is number `offset` of all."""
        knot = self.knot[rows] - offset
        held = knots.index_select(0, knot).lerp(knots.index_select(0, knot + 1), self.between[rows])
        return held.addcmul_(self.damped_s[rows], damping, value=-1).add_(self.log_fade[rows])


def _add_partials(
    out: Tensor, model: StrikeModel, rows: _Rows, envelopes: Tensor, sound_string: Ints
) -> None:
    strings, n_sounds = np.unique(sound_string, return_counts=True)
    borders = np.append(np.searchsorted(rows.string, strings), len(rows.string)).tolist()
    dampings = model.partial_damping().flatten(0, 1)[strings].unbind()
    gains = pan(torch.from_numpy(strings % N_KEYS) / (N_KEYS - 1)).tolist()
    sample_s = torch.arange(model.hop, device=model.device) / model.sample_rate_hz
    inaudible = _INAUDIBLE - math.log(model.output_gain)
    offset, all_frames = 0, []
    for index, own in enumerate(envelopes.split(n_sounds.tolist())):
        string = model.string(*divmod(int(strings[index]), N_KEYS))
        span, n_partials = slice(borders[index], borders[index + 1]), len(string.frequency)
        knots = own.flatten(0, 1)[:, :n_partials]
        if not torch.is_grad_enabled():
            audible = (knots.amax(0) > inaudible).nonzero()
            n_partials = int(audible[-1]) + 1 if len(audible) else 1
        damping = dampings[index][:n_partials]
        log_amplitude = rows.log_amplitudes(knots[:, :n_partials], span, offset, damping)
        amplitude = log_amplitude.clamp_(min=_LOWEST_LOG).exp_()
        if not torch.is_grad_enabled():
            # So that what is left out does not depend on the block's other notes.
            torch.threshold_(amplitude, math.exp(inaudible), 0.0)
        offset += len(knots)

        age_s, frame = rows.age_s[span][:-1], rows.frame[span][:-1]
        frequency_hz = string.frequency[:n_partials] * model.sample_rate_hz
        phase = torch.addcmul(string.phase[:n_partials], age_s, frequency_hz)
        frames = steady_partials(string.table[:, :n_partials], phase, amplitude[:-1], amplitude[1:])
        young = (age_s[:, 0] < _ATTACK_S).nonzero()[:, 0]
        rise = ((age_s[young].float() + sample_s) / _ATTACK_S).clamp(0, 1)
        frames[young] *= rise * rise * (3 - 2 * rise)
        if len(out) == 1:
            all_frames.append((frame, frames))
        else:
            for channel, gain in zip(out, gains[index], strict=True):
                channel.index_add_(0, frame, frames, alpha=gain)
    if all_frames:  # one addition, since each would copy the output's gradient
        where, what = (torch.cat(column) for column in zip(*all_frames, strict=True))
        out.index_add_(1, where, what[None])


def _noise(
    model: StrikeModel, rows: _Rows, envelopes: Tensor, first_frame: int, n_frames: int
) -> Tensor:
    """[n_frames, hop]. Strikes' noises are independent, so their powers add before one filter."""
    damping = _NOISE_DAMPING * model.key_damping().flatten()[rows.string][:, None]
    log_rms = rows.log_amplitudes(envelopes.flatten(0, 1), slice(None), 0, damping)
    power = (2 * log_rms.clamp_(min=_LOWEST_LOG)).exp_()
    age_s = rows.age_s[:, 0]
    first = (age_s < 0).nonzero()[:, 0]
    # An onset's frame is put aside, and added again in steps from the onset on.
    total = power.new_zeros(n_frames, power.shape[1])
    total = total.index_add(0, rows.frame.masked_fill(age_s < 0, n_frames - 1), power)
    step_s = torch.arange(1, _NOISE_STEPS + 1, device=model.device) / _NOISE_STEPS / FRAME_RATE_HZ
    begun = age_s[first, None] + step_s >= step_s[0]
    steps = repeat(total, "t q -> t s q", s=_NOISE_STEPS)
    steps = steps.index_add(0, rows.frame[first], power[first, None] * begun[..., None])
    rms = (torch.nn.functional.pad(steps.flatten(0, 1), (0, 0, 1, 0)) + 1e-24).sqrt()
    hop = model.hop // _NOISE_STEPS
    return band_noise(rms, first_frame * _NOISE_STEPS, hop, model.sample_rate_hz).view(n_frames, -1)


def _add_transients(out: Tensor, model: StrikeModel, voices: _Voices, transients: Tensor) -> None:
    """Add [N, L] at the voices' onsets, each only within its own window."""
    first_row = np.cumsum(voices.n_rows) - voices.n_rows
    start = np.rint(voices.onset * model.hop).astype(np.int64)
    low, high = voices.frame[first_row] * model.hop, voices.slot_stop * model.hop
    near = np.flatnonzero(start + transients.shape[1] > low)
    sample = start[near, None] + np.arange(transients.shape[1])
    inside = (sample >= low[near, None]) & (sample < high[near, None])
    where = torch.from_numpy(np.where(inside, sample, high[near, None])).to(model.device)
    gain = torch.from_numpy(np.exp(voices.log_fade[first_row[near], None])).to(transients)
    out.view(-1).index_add_(0, where.flatten(), (transients[near] * gain).flatten())
