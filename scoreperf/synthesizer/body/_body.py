"""Adding resonance and noises to the dry sound of any piano."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from scoreperf.music import Music
from scoreperf.music._keyboard import fold_pitch, playable
from scoreperf.synthesizer._level import FORTE_RMS
from scoreperf.synthesizer._model import SoundModel
from scoreperf.synthesizer.body._noises import Noises, noise_bank
from scoreperf.synthesizer.body._resonance import N_MODES, FreeStrings, Resonance

_TAIL_S = 1.0  # after the last note has died, in which the rest fades


class Body:
    """Holds only what all pieces share, so it serves several at once."""

    def __init__(self, model: SoundModel, piano: int, resonance: float, noises: float) -> None:
        self._rate_hz = rate_hz = model.sample_rate_hz
        strings_hz = model.strings_hz(piano, N_MODES).cpu()
        self._strings = FreeStrings(strings_hz, rate_hz, resonance) if resonance else None
        self._bank = noise_bank(rate_hz, noises * FORTE_RMS) if noises else None

    def around(self, dry: Iterable[Tensor], music: Music, first: int) -> Iterator[Tensor]:
        """Blocks [2, N] from sample `first` of the piece, changed in place, and then a tail."""
        notes = playable(music.notes.with_values(pitch=fold_pitch(music.notes.pitch)))
        pedals = music.pedals
        noises = Noises(self._bank, notes, pedals, self._rate_hz) if self._bank else None
        resonance = Resonance(self._strings, notes, pedals, first) if self._strings else None

        def enriched(block: Tensor) -> Tensor:
            nonlocal first
            if noises:
                noises.add_to(block.numpy(), first)
            first += block.shape[1]
            return block.add_(resonance.answer(block)) if resonance else block

        yield from map(enriched, dry)
        n_samples = round(_TAIL_S * self._rate_hz)
        yield enriched(torch.zeros(2, n_samples)) * torch.linspace(1, 0, n_samples)
