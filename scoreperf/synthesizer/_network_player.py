"""Playing the instruments that need torch: the frame-wise pianos, `sampled` and the guitar."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from scoreperf._errors import ScoreperfError, first_line
from scoreperf.music import Music, Notes
from scoreperf.music._types import Floats
from scoreperf.synthesizer._layers import Tuning
from scoreperf.synthesizer._loudness import resampled
from scoreperf.synthesizer._model import StreamingModel
from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer._voicing import A4_PITCH, AS_RECORDED, TUNING_RANGE_HZ, Voicing
from scoreperf.synthesizer.dsp._arrays import Singles

_TUNING_NOTE_S = 1.5
_TUNING_BIN_HZ = 0.02


class NetworkPlayer:
    """A `Player` that runs a network in its caller's thread.

    It is tuned as a tape is: for a higher pitch, it plays more slowly and is then sped up.
    """

    def __init__(self, network: StreamingModel, piano: int, voicing: Voicing = AS_RECORDED) -> None:
        network.hardness = voicing.hardness
        self._network = network
        self._piano = piano
        self.sample_rate_hz = network.sample_rate_hz
        self.has_pedals = network.has_pedals
        self.acoustics = network.acoustics
        self.output_gain = float(network.output_gain)
        self._pitch_ratio = voicing.tuning_hz / self._own_a_hz() if voicing.tuning_hz else 1.0

    def prepare(self) -> None:
        pass

    def blocks(
        self, music: Music, block_s: float, first: int, stop: int | None
    ) -> Iterator[Singles]:
        play = self._played if self._pitch_ratio == 1 else self._retuned
        for block in play(music, block_s):
            if first < block.shape[1]:
                yield np.ascontiguousarray(block[:, max(first, 0) :])
            first -= block.shape[1]

    def strings_hz(self, n_partials: int) -> Floats:
        """Without a tuning of its own, a typical one."""
        tuning = getattr(self._network, "tuning", None)
        frequencies_hz = tuning(n_partials)[self._piano] if tuning else Tuning(1)(n_partials)[0]
        return frequencies_hz.cpu().numpy() * self._pitch_ratio

    @torch.no_grad()
    def room(self) -> Singles | None:
        with full_precision(self._network.device):
            room = self._network.room(self._piano)
        return None if room is None else room.cpu().numpy()

    @torch.no_grad()
    def _played(self, music: Music, block_s: float) -> Iterator[Singles]:
        for block in self._network.stream(music, self._piano, block_s):
            yield block.float().cpu().numpy()

    def _retuned(self, music: Music, block_s: float) -> Iterator[Singles]:
        ratio = self._pitch_ratio
        notes = music.notes
        notes = notes.with_values(
            onset_s=ratio * notes.onset_s, duration_s=ratio * notes.duration_s
        )
        pedals = replace(music.pedals, time_s=ratio * music.pedals.time_s)
        blocks = self._played(replace(music, notes=notes, pedals=pedals), block_s)
        rate_hz = self.sample_rate_hz
        return (block.T for block in resampled(map(np.transpose, blocks), ratio * rate_hz, rate_hz))

    def _own_a_hz(self) -> float:
        """By ear, since recordings and learned detuning are in no table."""
        note = Music(Notes.of(0, _TUNING_NOTE_S, A4_PITCH, 80))
        audio = np.hstack(list(self._played(note, _TUNING_NOTE_S)))
        audio = audio[:, : round(_TUNING_NOTE_S * self.sample_rate_hz)]
        size = round(self.sample_rate_hz / _TUNING_BIN_HZ)
        spectrum = np.abs(np.fft.rfft(audio.sum(0) * np.hanning(audio.shape[1]), size))
        low, high = (round(hz / _TUNING_BIN_HZ) for hz in TUNING_RANGE_HZ)
        return (low + int(spectrum[low:high].argmax())) * _TUNING_BIN_HZ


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
