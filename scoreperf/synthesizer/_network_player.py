"""Playing the instruments that need torch: the frame-wise pianos, `sampled` and the guitar."""

from collections.abc import Iterator

import torch

from scoreperf._errors import ScoreperfError, first_line
from scoreperf.music import Music
from scoreperf.music._types import Floats
from scoreperf.synthesizer._layers import Tuning
from scoreperf.synthesizer._model import StreamingModel
from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer.dsp._arrays import Singles


class NetworkPlayer:
    """A `Player` that runs a network in its caller's thread."""

    def __init__(self, network: StreamingModel, piano: int) -> None:
        self._network = network
        self._piano = piano
        self.sample_rate_hz = network.sample_rate_hz
        self.has_pedals = network.has_pedals
        self.acoustics = network.acoustics
        self.output_gain = float(network.output_gain)

    def prepare(self) -> None:
        pass

    @torch.no_grad()
    def blocks(
        self, music: Music, block_s: float, first: int, stop: int | None
    ) -> Iterator[Singles]:
        for block in self._network.stream(music, self._piano, block_s):
            if first < block.shape[1]:
                yield block[:, max(first, 0) :].float().cpu().contiguous().numpy()
            first -= block.shape[1]

    def strings_hz(self, n_partials: int) -> Floats:
        """Without a tuning of its own, a typical one."""
        tuning = getattr(self._network, "tuning", None)
        frequencies_hz = tuning(n_partials)[self._piano] if tuning else Tuning(1)(n_partials)[0]
        return frequencies_hz.cpu().numpy()

    @torch.no_grad()
    def room(self) -> Singles | None:
        with full_precision(self._network.device):
            room = self._network.room(self._piano)
        return None if room is None else room.cpu().numpy()


def find_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        # The oscillators keep their phases in float64, which not every accelerator has.
        probe = torch.zeros(1, dtype=torch.float64, device=name)
        probe.cpu()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ScoreperfError(f"device {name}: not usable here: {first_line(error)[:80]}") from error
    return probe.device
