"""Whether gradients from audio are of use: undoing known errors by descent through the piano."""

import numpy as np
import torch
from torch import Tensor

from scoreperf.bridges import NoteBatch
from scoreperf.music import Notes, Pedals
from scoreperf.synthesizer import FrozenPiano
from scoreperf.synthesizer.dsp._spectra import power_spectrogram

VELOCITY_ERROR = 20.0
ONSET_ERROR_S = 0.015
_LEAD_S = 0.1


def errors_removed(
    piano: FrozenPiano, notes: Notes, pedals: Pedals, n_steps: int, seed: int = 0
) -> dict[str, float]:
    """The shares of a random velocity and onset error that descent on audio alone takes away.

    Both errors are made at once, uniformly within 20 steps and 15 ms.
    """
    true = NoteBatch.of(notes.with_values(onset_s=notes.onset_s + _LEAD_S))
    feet = [Pedals.of(pedals.time_s + _LEAD_S, pedals.controller, pedals.value)]
    length_s = float(notes.onset_s.max()) + 0.6
    # In units of the largest error, so that one learning rate suits both.
    error = torch.from_numpy(np.random.default_rng(seed).uniform(-1, 1, (2, len(notes)))).float()
    before = error.abs().mean(1)

    def hear(error: Tensor) -> list[Tensor]:
        velocity = (true.velocity + VELOCITY_ERROR * error[0]).clamp(1, 127)
        rows = true.with_values(velocity=velocity, onset_s=true.onset_s + ONSET_ERROR_S * error[1])
        audio = piano.play(rows, feet, length_s)
        return [(power_spectrogram(audio, size) + 1e-5) ** 0.25 for size in (256, 1024)]

    heard = hear(torch.zeros_like(error))
    optimizer = torch.optim.Adam([error.requires_grad_()], lr=0.15, betas=(0.7, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, n_steps)
    for _ in range(n_steps):
        optimizer.zero_grad()
        torch.stack(
            [(a - b).abs().mean() for a, b in zip(hear(error), heard, strict=True)]
        ).sum().backward()
        optimizer.step()
        schedule.step()
    velocity, onset = (1 - error.detach().abs().mean(1) / before).tolist()
    return {"velocity": velocity, "onset": onset}
