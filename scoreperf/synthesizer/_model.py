"""What every instrument's network offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from scoreperf.music import Music
from scoreperf.synthesizer._acoustics import Acoustics


class SoundModel(nn.Module):
    """A network that makes sound at its own sample rate.

    Attributes:
        output_gain: Brings it to the level that all instruments share.
    """

    architecture: ClassVar[str]
    config_type: ClassVar[Any]
    config: Any  # an instance of config_type, a dataclass
    output_gain: Tensor

    def __init__(self, sample_rate_hz: int, n_pianos: int = 1) -> None:
        super().__init__()
        self.sample_rate_hz = sample_rate_hz
        self.n_pianos = n_pianos
        self.register_buffer("output_gain", torch.ones(()))

    @property
    def device(self) -> torch.device:
        return self.output_gain.device

    @property
    def acoustics(self) -> Acoustics:
        return self.config if isinstance(self.config, Acoustics) else Acoustics()

    def room(self, piano: int) -> Tensor | None:
        """The impulse response [L] of the room it was recorded in, direct sound included."""
        return None


class StreamingModel(SoundModel, ABC):
    """A network that plays whole performances itself. The engine plays the others.

    Attributes:
        hardness: Of the hammers, from -1 to 1, for a network that makes its strikes one by one.
    """

    has_pedals: ClassVar[bool] = True
    hardness = 0.0

    @abstractmethod
    def stream(self, music: Music, piano: int, block_s: float) -> Iterator[Tensor]:
        """The dry sound in stereo blocks [2, N] of about `block_s`, until it has died away."""
