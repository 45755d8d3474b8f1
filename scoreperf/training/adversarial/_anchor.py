"""The anchor, which holds the renderer to its start in all but habits.

A habit is a change that a small network can state from the notes alone. Left to itself, the
renderer learns the recordings by heart, or plays their habits only in scores that look made.
"""

from typing import NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.renderer._averages import Averages
from scoreperf.renderer._expression import UNITS, Aspects, Prediction
from scoreperf.renderer.models._torch_layers import ZeroLinear
from scoreperf.training.adversarial._networks import (
    beyond,
    carrying_notes,
    only_gradient,
    registers,
)

_WIDTH = 16
_INPUT_COSTS = Aspects(tempo=0.03, asynchrony=0.025, articulation=0.035, dynamics=0.04)
_FAINT_USE = 0.05  # the norm of an input's weights; beyond it, more costs ever less
_OUTPUT_COST = 0.1  # or large weights after the hidden layer would make any use cheap
_LEAD = 0.8  # of the way from the renderer's take to where the anchor draws it
_TOUCH_UNIT = 4.0  # velocity steps


class Playing(NamedTuple):
    """A model's mean of some passages, and its take."""

    prediction: Prediction
    take: Aspects


class _Habit(nn.Module):
    """One aspect's, in its unit."""

    def __init__(self, n_inputs: int) -> None:
        super().__init__()
        self.hidden = nn.Linear(n_inputs, _WIDTH)
        self.out = nn.Linear(_WIDTH, 1, bias=False)
        self.direct = ZeroLinear(n_inputs, 1, bias=False)
        nn.init.normal_(self.hidden.bias, std=0.5)
        nn.init.normal_(self.hidden.weight, std=0.01)
        nn.init.normal_(self.out.weight, std=0.1)

    def forward(self, inputs: Tensor) -> Tensor:
        """[M, D] to [M, 1]."""
        return (self.direct(inputs) + self.out(functional.silu(self.hidden(inputs)))).float()

    def cost(self) -> Tensor:
        """Of the inputs that it uses. It removes a faint habit, and hardly shrinks a clear one."""
        uses = torch.cat([self.hidden.weight, self.direct.weight]).norm(dim=0)
        of_inputs = _FAINT_USE * (uses / _FAINT_USE).log1p().sum()
        return of_inputs + _OUTPUT_COST * self.out.weight.square().sum()


class Anchor(nn.Module):
    """It learns beside the renderer, and is not exported."""

    def __init__(self, n_inputs: int) -> None:
        super().__init__()
        self.habits = nn.ModuleDict({aspect: _Habit(n_inputs) for aspect in Aspects._fields})

    def forward(self, averages: Averages, inputs: Tensor) -> Aspects:
        """The habits, as changes to the start's take, from the score's inputs [N, D]."""
        features, habits = averages.features, []
        for aspect, unit in UNITS._asdict().items():
            habit = self.habits[aspect](inputs[averages.index(carrying_notes(features, aspect))])
            if aspect == "asynchrony":  # a chord's own time is the tempo's
                habit = habit - averages.of_chords(habit[:, 0])[averages.chord, None]
            # What the discriminators excuse, they cannot correct.
            excused = torch.ones_like(habit)
            if aspect == "dynamics":
                excused = torch.cat([excused, averages.array(registers(features.notes.pitch))], 1)
            habits.append(unit * beyond(habit, excused)[:, 0])
        return Aspects(*habits)

    def cost(self) -> Tensor:
        costs = torch.stack([cast(_Habit, habit).cost() for habit in self.habits.values()])
        return costs @ costs.new_tensor(_INPUT_COSTS)


def led(take: Aspects, start: Aspects, habits: Aspects) -> Aspects:
    """The take, most of the way to where the anchor draws it, with gradients to both.

    The renderer follows the anchor with a delay. Heard where it is, it would make both swing.
    """
    ahead = []
    for ours, usual, habit in zip(take, start, habits, strict=True):
        ahead.append(ours + only_gradient(habit) + _LEAD * (usual + habit - ours).detach())
    return Aspects(*ahead)


def strayed(ours: Playing, start: Playing, habits: Aspects) -> Tensor:
    """How far the renderer is from its start and the habits."""
    total = _apart(ours.prediction, start.prediction)
    for take, usual, habit, unit in zip(ours.take, start.take, habits, UNITS, strict=True):
        total = total + ((take - usual - habit.detach()) / unit).square().mean()
    return total


def _apart(ours: Prediction, start: Prediction) -> Tensor:
    """In what no discriminator hears: the pedals, the sizes of marks, the last chord, the era."""
    assert ours.finesse and start.finesse
    pairs = [(ours.pedal, start.pedal), *zip(ours.finesse, start.finesse, strict=True)]
    changes = [(ours.touch - start.touch) / _TOUCH_UNIT, *(a - b for a, b in pairs)]
    return torch.stack([change.square().mean() for change in changes]).mean()
