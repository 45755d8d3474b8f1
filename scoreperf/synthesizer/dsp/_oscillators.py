"""Banks of sinusoids. Frequencies are in cycles for each sample, and phases in cycles."""

import math

import torch
from torch import Tensor


def frame_table(frequency: Tensor, hop: int, fade: Tensor | None = None) -> Tensor:
    """One frame of cosines and sines under both amplitude ramps, for `steady_partials`.

    Args:
        frequency: [K], in float64.
        fade: [hop], the weight of the next frame's amplitude; linear by default.

    Returns:
        [4, K, hop]. The first k partials' table is `table[:, :k]`.
    """
    sample = torch.arange(hop, device=frequency.device)
    fade = sample / hop if fade is None else fade
    angle = radians(frequency[:, None] * sample)
    cos = angle.cos()
    sin = angle.sin()
    return torch.stack([cos * (1 - fade), sin * (1 - fade), cos * fade, sin * fade])


def steady_partials(table: Tensor, phase: Tensor, start: Tensor, stop: Tensor) -> Tensor:
    """Frames of sines that keep their frequencies, as matrix products.

    Since sin(p + wn) = sin p cos wn + cos p sin wn, no sine is computed for each sample.

    Args:
        table: [4, K, hop], from `frame_table`.
        phase: [T, K] at each frame's first sample, in float64: float32 drifts within seconds.
        start: [T, K] amplitudes at each frame's first sample.
        stop: [T, K] amplitudes at the next frame's first sample.

    Returns:
        [T, hop].
    """
    angle = radians(phase)
    sin = angle.sin()
    cos = angle.cos()
    with torch.autocast(table.device.type, enabled=False):  # half precision is audible
        frames = (start * sin) @ table[0]
        frames.addmm_(start * cos, table[1])
        frames.addmm_(stop * sin, table[2])
        return frames.addmm_(stop * cos, table[3])


def border_table(frequency: Tensor, hop: int) -> Tensor:
    """[2, K, hop]: cosines and sines of frequencies [K], in float64, that fade over a frame.

    Around a frame border, sin(p + wn) is an even part, sin p cos wn, and an odd one, cos p sin wn.
    So this half of a triangular window serves the frames on both sides, through `unfold`.
    """
    sample = torch.arange(hop, device=frequency.device)
    angle = radians(frequency[:, None] * sample)
    return torch.stack([angle.cos(), angle.sin()]) * (1 - sample / hop)


def unfold(even: Tensor, odd: Tensor) -> tuple[Tensor, Tensor]:
    """The samples [..., hop - 1] before a border, and [..., hop] from it on.

    Args:
        even, odd: [..., hop], products with `border_table`.
    """
    return (even - odd).flip(-1)[..., :-1], even + odd


def gliding_partials(phase: Tensor, start: Tensor, stop: Tensor, fade: Tensor) -> Tensor:
    """Frames of sines with a phase for every sample, for pitch that moves.

    Args:
        phase: [..., K, hop].
        start, stop: [..., K] amplitudes at this frame's and the next frame's first sample.
        fade: [hop], the weight of `stop`.

    Returns:
        [..., hop].
    """
    with torch.autocast(phase.device.type, enabled=False):
        both = torch.stack([start, stop], -2).float() @ radians(phase).sin()
    return torch.lerp(both[..., 0, :], both[..., 1, :], fade)


def radians(cycles: Tensor) -> Tensor:
    """In float32, which is exact enough once the whole turns are gone."""
    return cycles.frac().float() * (2 * math.pi)
