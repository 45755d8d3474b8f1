"""The settings of the cross-modal GAN."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from scoreperf._errors import ScoreperfError
from scoreperf.training.crossmodal._published import PublishedSettings


@dataclass(frozen=True)
class CrossmodalSettings(PublishedSettings):
    before_they_existed: ClassVar[Mapping[str, Any]] = {
        **PublishedSettings.before_they_existed,
        "network_version": 1,
        "habit_rate": 0.0,
        # These had other defaults, and a resumed run keeps its own.
        "batch_size": 4,
        "average_steps": 15,
        "recorded_windows": 200,
    }

    network_version: int = 0  # 0 keeps that of the starting model
    steps: int = 150
    batch_size: int = 8
    learning_rate: float = 3e-5  # of the encoder and the decoders
    validate_every: int = 75
    average_steps: int = 30
    head_start: int = 8
    trait_rate: float = 0.12
    habit_rate: float = 0.15  # of the adapter; at 0 there is none, and only traits are learned
    weights_share: float = 0.0  # of the steps, at the end; without `init` it is all of them
    recorded_windows: int = 500  # the most that are heard in all
    recorded_batch: int = 32
    doubt: float = 1.0  # of what is small enough to be the recorded piano's; 0 takes all as heard

    def check(self) -> None:
        self.check_windows()
        if self.trait_rate <= 0 or not 0 <= self.weights_share <= 1:
            raise ScoreperfError("trait_rate must be above 0, and weights_share from 0 to 1")
        if min(self.habit_rate, self.doubt) < 0:
            raise ScoreperfError("habit_rate and doubt cannot be negative")
        if min(self.recorded_windows, self.recorded_batch) < 1:
            raise ScoreperfError("recorded_windows and recorded_batch must be at least 1")
