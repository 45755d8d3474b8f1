"""The instrument as users meet it."""

from collections.abc import Callable, Iterator

import numpy as np
import soxr
import torch
from numpy.typing import NDArray
from torch import Tensor

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import PathLike
from scoreperf.music._types import Music
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer._audio_file import (
    DEFAULT_SAMPLE_RATE_HZ,
    check_sound_options,
    write_audio,
)
from scoreperf.synthesizer._level import VOLUME, soft_limit
from scoreperf.synthesizer.dsp._reverb import convolve, convolve_stream, hall_response

_BLOCK_S = 12.0


class Instrument:
    """Turns performances into sound. Load it once and use it for many.

    Args:
        model: A bundled name, such as "grand" or "upright", or a model file.
        piano: Which piano to play, from 0, in a model that has learned several.
        device: "cpu", "cuda", "cuda:1", or "auto" for a GPU where there is one.
        sample_rate_hz: Of the output.
        reverb: How much hall to add to the instrument's own room; 0 adds none.

    Attributes:
        card: What the model says about itself.
    """

    def __init__(
        self,
        model: PathLike = "grand",
        *,
        piano: int = 0,
        device: str = "cpu",
        sample_rate_hz: int = DEFAULT_SAMPLE_RATE_HZ,
        reverb: float = 1.0,
    ) -> None:
        check_sound_options(sample_rate_hz, reverb)
        network, self.card = load_sound_model(model)
        if not 0 <= piano < network.n_pianos:
            raise ScoreperfError(
                f"{model}: has no piano {piano}; the last is {network.n_pianos - 1}"
            )
        self._network = network.requires_grad_(False).to(_find_device(device))
        self._piano, self._reverb, self._sample_rate_hz = piano, reverb, sample_rate_hz

    @property
    def sample_rate_hz(self) -> int:
        return self._sample_rate_hz

    @property
    def has_pedals(self) -> bool:
        return self._network.has_pedals

    def synthesize(self, performance: Music) -> NDArray[np.float32]:
        """The whole sound [samples, 2], within -1 to 1."""
        return np.concatenate(list(self.stream(performance)))

    def stream(self, performance: Music) -> Iterator[NDArray[np.float32]]:
        """The sound in blocks [samples, 2], in memory that does not grow with its length."""
        return self._blocks(performance, _BLOCK_S)

    def write(
        self,
        performance: Music,
        path: PathLike,
        progress: Callable[[float, float], None] | None = None,
    ) -> None:
        """Stream the sound into a .wav, .flac, .ogg or .mp3 file, atomically.

        Args:
            progress: Called with the seconds done and the seconds in all.
        """
        total_s = performance.duration_s

        def counted() -> Iterator[NDArray[np.float32]]:
            done_s = 0.0
            for block in self.stream(performance):
                yield block
                done_s += len(block) / self.sample_rate_hz
                if progress:
                    progress(min(done_s, total_s), total_s)

        write_audio(path, counted(), self.sample_rate_hz, total_s)

    @torch.no_grad()
    def _blocks(self, performance: Music, block_s: float) -> Iterator[NDArray[np.float32]]:
        network = self._network
        dry = network.stream(performance, self._piano, block_s)
        blocks: Iterator[Tensor] = ((block * (VOLUME * network.output_gain)).cpu() for block in dry)
        if (response := self._response()) is not None:
            blocks = convolve_stream(blocks, response)
        resampler = soxr.ResampleStream(network.sample_rate_hz, self.sample_rate_hz, 2)
        for block in blocks:
            yield _limited(resampler.resample_chunk(block.T.contiguous().numpy()))
        yield _limited(resampler.resample_chunk(np.zeros((0, 2), np.float32), last=True))

    def _response(self) -> Tensor | None:
        """[2, L]: the instrument's room, then the hall."""
        room = self._network.room(self._piano)
        if not self._reverb:
            return None if room is None else room.cpu().expand(2, -1)
        hall = hall_response(self._network.sample_rate_hz, self._reverb)
        return hall if room is None else convolve(hall, room.cpu())


def _limited(audio: NDArray[np.float32]) -> NDArray[np.float32]:
    return soft_limit(torch.from_numpy(audio)).numpy()


def _find_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        # The oscillators keep their phases in float64, which not every accelerator has.
        probe = torch.zeros(1, dtype=torch.float64, device=name)
        probe.cpu()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ScoreperfError(f"device {name}: not usable here: {first_line(error)[:80]}") from error
    return probe.device
