"""What a recipe gives the training loop."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.tensorboard import SummaryWriter

from scoreperf._errors import ScoreperfError, warn
from scoreperf._model_file import ModelCard

FOLDER_SETTINGS = ("scores", "performances", "recordings")
_WARM_UP_STEPS = 100
_WARM_UP_PARTS = 20  # a short run warms up for one such part


@dataclass(frozen=True)
class Settings:
    """What every recipe takes. A recipe's subclass adds its own fields and defaults.

    Fields are bool, int, float, str or tuples of one of those, so that TOML can set them.

    Attributes:
        before_they_existed: For settings newer than some checkpoints, the values under which those
            runs were made. A resumed run keeps them.
    """

    before_they_existed: ClassVar[Mapping[str, Any]] = {}

    scores: tuple[str, ...] = ()
    performances: tuple[str, ...] = ()
    recordings: tuple[str, ...] = ()
    init: str = ""  # the model to start from: a bundled name or a file; empty for none
    steps: int = 1000
    batch_size: int = 8  # for each process and each accumulated pass
    learning_rate: float = 1e-3
    accumulate: int = 1
    mixed_precision: str = ""  # no, fp16 or bf16; empty leaves it to `accelerate launch`
    device: str = "auto"  # cpu, cuda or mps; auto takes a GPU if the recipe can use one
    deterministic: bool = False  # slower sums on a GPU, which give the same weights every time
    seed: int = 0
    validate_every: int = 200
    checkpoint_every: int = 100
    description: str = ""  # these three, where given, replace the recipe's words on the card
    data: str = ""
    licence: str = ""


@dataclass(frozen=True)
class Player:
    """A network with its own optimiser. Each step gives every player a turn, in order.

    During a turn the other players' parameters take no gradient. A parameter belongs to at
    most one player.

    Attributes:
        losses: (batch, step) to named scalars. "loss" is minimised; the rest are logged.
        learning_rate: Step to rate. At 0 the turn is skipped, which is how phases are made.
        rate_factors: Multiplies the rate of parameters whose names start with a key.
    """

    name: str
    module: nn.Module
    losses: Callable[[Any, int], dict[str, Tensor]]
    learning_rate: Callable[[int], float]
    betas: tuple[float, float] = (0.9, 0.999)
    weight_decay: float = 0.0
    max_gradient_norm: float = 1.0
    rate_factors: Mapping[str, float] = field(default_factory=dict)


SettingsT = TypeVar("SettingsT", bound=Settings)
_Data = TypeVar("_Data", bound=Sized)


class Recipe(ABC, Generic[SettingsT]):
    """Data, networks and losses for one kind of model.

    The loop seeds torch before construction and before every batch. Runs resume exactly as
    long as `batch` draws only on its arguments, and all that changes lives in a player's
    module or in `extra_state`.
    """

    settings_type: ClassVar[type[Settings]] = Settings
    exports_last: ClassVar[bool] = False  # where no validation loss can rank its models
    takes_networks: ClassVar[bool] = False  # a user's `encoder` and `discriminator`, as keywords
    has_idle_weights: ClassVar[bool] = True  # some get no gradient in some turns of their player

    def __init__(self, settings: SettingsT, device: torch.device) -> None:
        """Load the data and build the networks on `device`; bad input raises ScoreperfError."""
        self.settings = settings
        self.device = device
        self._read_folders: set[str] = set()

    @abstractmethod
    def players(self) -> list[Player]:
        """Called once."""

    @abstractmethod
    def batch(self, rng: np.random.Generator, step: int) -> Any:
        """A fresh batch on `self.device`, which all players of this step share."""

    @abstractmethod
    def validate(self, step: int) -> dict[str, float]:
        """Figures on held-out data after `step` steps, in eval mode and without gradients.

        The model with the lowest "loss" is exported. Leave "loss" out while the model is not
        yet fit to export; the last step must give it.
        """

    @abstractmethod
    def export(self) -> tuple[ModelCard, Mapping[str, Tensor]]:
        """The model as it stands. The loop adds the command and the scores to the card."""

    def extra_state(self) -> dict[str, nn.Module]:
        """Modules that change without an optimiser, such as averaged weights."""
        return {}

    def show(self, board: SummaryWriter, step: int) -> None:
        """Give TensorBoard more than figures. It is called after `validate`, in the same mode."""

    def after_restore(self) -> None:
        """Called once a checkpoint has filled the modules."""

    def after_step(self, step: int) -> None:
        """Called on every process once the players have moved."""

    def paths(self, setting: str) -> list[Path]:
        """The folders given as `scores`, `performances` or `recordings`; there must be one."""
        if not getattr(self.settings, setting):
            raise ScoreperfError(f"this recipe needs --{setting}")
        self._read_folders.add(setting)
        return [Path(path) for path in getattr(self.settings, setting)]

    def unread_folders(self) -> list[str]:
        """Which of the three were given, and never asked for through `paths`."""
        given = (setting for setting in FOLDER_SETTINGS if getattr(self.settings, setting))
        return [setting for setting in given if setting not in self._read_folders]


def held_out_or(held_out: _Data, training: _Data, what: str) -> _Data:
    """The data to validate on: `training`, with a warning, where no `what` is held out."""
    if len(held_out):
        return held_out
    warn(f"no {what} is held out, so validation is on training data")
    return training


def cosine_schedule(peak: float, stop: int, start: int = 0) -> Callable[[int], float]:
    """A rate that warms up, falls to 2% of `peak`, and is 0 outside steps [start, stop)."""
    warm_up = max(1, min(_WARM_UP_STEPS, (stop - start) // _WARM_UP_PARTS))

    def rate(step: int) -> float:
        if not start <= step < stop:
            return 0.0
        fall = 0.51 + 0.49 * math.cos(math.pi * (step - start) / (stop - start))
        return peak * fall * min(1.0, (step - start + 1) / warm_up)

    return rate
