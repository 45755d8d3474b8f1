"""The anchor, which holds the renderer to its start in all but habits.

A habit is a change that a small network can state from the notes alone. Left to itself, the
renderer learns the recordings by heart, or plays their habits only in scores that look made.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from scoreperf.renderer._averages import Averages
from scoreperf.renderer._expression import UNITS, Aspects, Prediction
from scoreperf.renderer.models._torch_layers import ZeroLinear
from scoreperf.training.adversarial._networks import ScoreReader, beyond, carrying_notes

_WIDTH = 24
_SMALL_HABIT = 0.3  # in an aspect's unit; beyond it, more of a habit costs ever less
_TOUCH_UNIT = 4.0  # velocity steps


class Playing(NamedTuple):
    """A model's mean of some passages, and its take."""

    prediction: Prediction
    take: Aspects


class Anchor(nn.Module):
    """It learns beside the renderer, and is not exported."""

    def __init__(self) -> None:
        super().__init__()
        self.reader = ScoreReader(_WIDTH)
        self.habits = ZeroLinear(self.reader.n_states, len(Aspects._fields), bias=False)

    def forward(self, averages: Averages, start: Aspects) -> Aspects:
        """The habits, as changes to the start's take."""
        features, habits = averages.features, []
        stated = self.habits(self.reader(features)).float()
        for index, (aspect, unit) in enumerate(UNITS._asdict().items()):
            habit = stated[averages.index(carrying_notes(features, aspect)), index]
            if aspect == "asynchrony":  # a chord's own time is the tempo's
                habit = habit - averages.of_chords(habit)[averages.chord]
            # More of everything, or of all that the start does, is a trait and no habit.
            usual = (start[index] - start[index].mean()) / unit
            traits = torch.stack([torch.ones_like(usual), usual], 1)
            habits.append(unit * beyond(habit[:, None], traits)[:, 0])
        return Aspects(*habits)

    def losses(self, habits: Aspects, ours: Playing, start: Playing) -> dict[str, Tensor]:
        """How far the renderer has `strayed` from its start and the habits, and what those cost."""
        strayed, size = [_apart(ours.prediction, start.prediction)], []
        for habit, take, usual, unit in zip(habits, ours.take, start.take, UNITS, strict=True):
            strayed.append(((take - usual - habit) / unit).square().mean())
            spread = ((habit / unit).square().mean() + 1e-4).sqrt()
            size.append(_SMALL_HABIT * (spread / _SMALL_HABIT).log1p())
        inputs = self.habits.weight.abs().sum() + self.reader.score_in.weight.norm(dim=0).sum()
        return {
            "strayed": torch.stack(strayed).sum(),
            "size": torch.stack(size).sum(),
            "inputs": inputs,
        }


def _apart(ours: Prediction, start: Prediction) -> Tensor:
    """In what no discriminator hears: the pedals, the sizes of marks, the last chord, the era."""
    assert ours.finesse and start.finesse
    pairs = [(ours.pedal, start.pedal), *zip(ours.finesse, start.finesse, strict=True)]
    changes = [(ours.touch - start.touch) / _TOUCH_UNIT, *(a - b for a, b in pairs)]
    return torch.stack([change.square().mean() for change in changes]).mean()
