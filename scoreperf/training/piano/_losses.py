"""How far a piano's version of some excerpts is from the recordings."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from scoreperf.datasets._audio import is_stereo
from scoreperf.synthesizer.dsp._scales import smooth_step
from scoreperf.synthesizer.dsp._spectra import mel_power, power_spectrogram
from scoreperf.training.piano._takes import Excerpt

_SIDES_SHARE = 0.4  # of the loss
_ATTACK_ENDS_S = (0.005, 0.01, 0.02, 0.05)
_ONSET_FOUND_AFTER_S = 0.0006  # a recording's onset is where it has already reached 5% of its peak
_VALLEY_SIZE = 2048
_VALLEY_BANDS = 32
_VALLEY_RANGE_DB = 95.0
_FADE_SAMPLES = 1024


def targets(excerpts: Sequence[Excerpt], device: torch.device) -> tuple[Tensor, Tensor]:
    """The audio [B, N], or [B, 2, N] from stereo material, and its levels [B]."""
    each = [e.audio if e.audio.ndim == 1 else e.audio[[0, -1]] for e in excerpts]
    audio = trusted_part(torch.from_numpy(np.stack(each)).to(device), excerpts)
    return audio, torch.tensor([excerpt.level for excerpt in excerpts], device=device)


def trusted_part(audio: Tensor, excerpts: Sequence[Excerpt]) -> Tensor:
    """[B, ..., N], faded out where a sample was cut short, so that the cut is not learned."""
    if all(excerpt.n_trusted is None for excerpt in excerpts):
        return audio
    ends = audio.new_tensor([np.inf if e.n_trusted is None else e.n_trusted for e in excerpts])
    n_left = ends.view(-1, *[1] * (audio.ndim - 1)) - torch.arange(audio.shape[-1]).to(audio.device)
    return audio * smooth_step(n_left / _FADE_SAMPLES)


def mel_loss(
    made: Tensor, real: Tensor, level: Tensor, sample_rate_hz: int, range_db: float = 66.0
) -> Tensor:
    """Mean error in dB between [B, N] signals, on mel bands at two time scales.

    A long window resolves partials and a short one attacks. Bands of power forgive the slight
    errors in frequency and the chance in noise that swamp a loss on single bins.

    Args:
        level: [B], the RMS at the loud end of each example; `range_db` below it nothing counts.
    """
    total = made.new_zeros((), dtype=torch.float32)
    long = 2048 if sample_rate_hz > 12000 else 1024
    for size, n_bands, weight in ((long, 128, 0.7), (long // 8, 24, 0.3)):
        floor = level[:, None, None] ** 2 * size**2 / 16 * 10 ** (-range_db / 10)
        ours, theirs = (
            mel_power(power_spectrogram(x, size, size // 2), sample_rate_hz, n_bands) / floor
            for x in (made, real)
        )
        error_db = 10 * ((ours + 1) / (theirs + 1)).log10().abs()
        heard = (torch.maximum(ours, theirs).detach() > 1).sum((1, 2)) + 0.1 * ours[0].numel()
        # Loud bands are few but are what one hears, so they get a term of their own.
        real_size = (theirs + 1).sqrt()
        made_size = (ours + 1).sqrt()
        both = (real_size + made_size.detach()).sum((1, 2))
        relative = (made_size - real_size).abs().sum((1, 2)) / both
        total = total + weight * (error_db.sum((1, 2)) / heard + 6 * relative).mean()
    return total


def excerpt_loss(made: Tensor, excerpts: Sequence[Excerpt], sample_rate_hz: int) -> Tensor:
    """The mel loss of [B, N], or of [B, 2, N] on the mono sum, the left and the right.

    On the sum alone, a model would learn the comb filter between spaced microphones as its tone.
    Mono recordings say nothing of the sides, so there only the sum counts.
    """
    real, level = targets(excerpts, made.device)
    made = trusted_part(made, excerpts)
    if made.ndim == 2:
        return mel_loss(made, real, level, sample_rate_hz)
    loss = mel_loss(made.mean(1), real.mean(1), level, sample_rate_hz)
    if wide := [index for index, excerpt in enumerate(excerpts) if is_stereo(excerpt.audio)]:
        ours = made[wide].flatten(0, 1)
        theirs = real[wide].flatten(0, 1)
        sides = mel_loss(ours, theirs, level[wide].repeat_interleave(2), sample_rate_hz)
        loss = loss.lerp(sides, _SIDES_SHARE * len(wide) / len(excerpts))
    return loss


def attack_loss(made: Tensor, excerpts: Sequence[Excerpt], sample_rate_hz: int) -> Tensor:
    """The error in dB of [B, 2, N] in single notes' first milliseconds, which mel bands blur."""
    real, level = targets(excerpts, made.device)
    ends = [round(time_s * sample_rate_hz) for time_s in _ATTACK_ENDS_S]
    total = made.new_zeros(())
    delay = round(_ONSET_FOUND_AFTER_S * sample_rate_hz)
    for excerpt, ours, theirs, loud in zip(excerpts, made, real, level, strict=True):
        if len(excerpt.notes) == 1 and excerpt.notes.onset_s[0] > excerpt.start_s:
            onset = round((excerpt.notes.onset_s[0] - excerpt.start_s) * sample_rate_hz)
            ours = ours if is_stereo(excerpt.audio) else ours.mean(0).expand(2, -1)
            begun = torch.stack([ours[:, delay:], theirs[:, : theirs.shape[1] - delay]])
            both = begun[..., onset : onset + ends[-1]].square().mean(1)
            for part in both.tensor_split(ends[:-1], 1):
                ours_db, theirs_db = 10 * (part.sum(1) + loud**2).log10()
                total = total + (ours_db - theirs_db).abs()
    return total / len(excerpts) / len(ends)


def valley_loss(made: Tensor, excerpts: Sequence[Excerpt], sample_rate_hz: int) -> Tensor:
    """The error in dB of [B, 2, N] between the lines, where bands of power see nothing.

    Without it the lines take over from the noise, and the top keys ring too purely.
    """
    real, level = targets(excerpts, made.device)
    floor = level[:, None, None] ** 2 * _VALLEY_SIZE**2 / 16 * 10 ** (-_VALLEY_RANGE_DB / 10)
    ours, theirs = (
        (power_spectrogram(x.mean(1), _VALLEY_SIZE, _VALLEY_SIZE) + floor).log10()
        for x in (trusted_part(made, excerpts), real)
    )
    n_bins = mel_power(ours.new_ones(ours.shape[-1]), sample_rate_hz, _VALLEY_BANDS)
    return 10 * (mel_power(ours - theirs, sample_rate_hz, _VALLEY_BANDS) / n_bins).abs().mean()
