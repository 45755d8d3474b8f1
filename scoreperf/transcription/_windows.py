"""A recording of any length as overlapping windows, and each of those at concert pitch."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr

from scoreperf._audio_reader import Samples, read_blocks
from scoreperf._audio_repair import pitch_factor


def windows(
    path: Path, rate_hz: int, lead_s: float, step_s: float, tail_s: float
) -> Iterator[Samples]:
    """[N, C] each: `step_s` of new sound, between `lead_s` and `tail_s` more.

    Silence leads the first, and the last ones are shorter.
    """
    lead, step, tail = (round(s * rate_hz) for s in (lead_s, step_s, tail_s))
    size = lead + step + tail
    blocks = (block.samples for block in read_blocks(path, rate_hz))
    waiting = [np.pad(next(blocks), ((lead, 0), (0, 0)))]
    for block in blocks:
        waiting.append(block)
        while sum(map(len, waiting)) >= size:
            joined = np.concatenate(waiting)
            yield joined[:size]
            waiting = [joined[step:]]
    rest = np.concatenate(waiting)
    while len(rest) > lead:
        yield rest[:size]
        rest = rest[step:]


def in_tune(audio: Samples, rate_hz: int) -> tuple[Samples, float]:
    """[N] slowed or sped to A = 440 Hz, and the factor by which its times have grown."""
    factor = pitch_factor(audio, rate_hz)
    return audio if factor == 1 else soxr.resample(audio, rate_hz, rate_hz * factor), factor
