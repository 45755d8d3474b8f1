"""Adding resonance and noises to the dry sound of any piano."""

from collections.abc import Iterable, Iterator

import numpy as np

from scoreperf.music import Music, Notes, Pedals
from scoreperf.music._keyboard import fold_pitch, playable
from scoreperf.synthesizer._level import FORTE_RMS
from scoreperf.synthesizer._parallel import in_turn
from scoreperf.synthesizer._player import Player
from scoreperf.synthesizer.body._noises import Noises, noise_bank
from scoreperf.synthesizer.body._resonance import N_MODES, FreeStrings, Resonance
from scoreperf.synthesizer.dsp._arrays import Singles

_TAIL_S = 1.0  # after the last note has died, in which the rest fades
_SAMPLES_AT_ONCE = 2**16  # which bounds the memory of the resonance's spectrograms


class Body:
    """Holds only what all pieces share, so it serves several at once."""

    def __init__(self, player: Player, resonance: float, noises: float) -> None:
        self.rate_hz = rate_hz = player.sample_rate_hz
        strings_hz = player.strings_hz(N_MODES)
        self.strings = FreeStrings(strings_hz, rate_hz, resonance) if resonance else None
        self.bank = noise_bank(rate_hz, noises * FORTE_RMS) if noises else None

    def around(
        self, dry: Iterable[Singles], music: Music, first: int, has_pedal_noise: bool = True
    ) -> Iterator[Singles]:
        """Blocks [2, N] from sample `first` of the piece, changed in place, and then a tail."""
        notes = playable(music.notes.with_values(pitch=fold_pitch(music.notes.pitch)))
        answer = Answer(self, notes, music.pedals, first, has_pedal_noise)
        yield from in_turn(answer.enriched, dry)
        fade = np.linspace(1, 0, round(_TAIL_S * self.rate_hz), dtype=np.float32)
        yield answer.enriched(np.zeros((2, len(fade)), np.float32)) * fade


class Answer:
    """A body through one piece, from its sample `first`. The notes are playable ones."""

    def __init__(
        self, body: Body, notes: Notes, pedals: Pedals, first: int, has_pedal_noise: bool = True
    ) -> None:
        self._body = body
        self._at = first
        self._has_pedal_noise = has_pedal_noise
        self._noises = self._noises_of(notes, pedals)
        self._resonance = Resonance(body.strings, notes, pedals, first) if body.strings else None

    def follow(self, notes: Notes, pedals: Pedals) -> None:
        """Go on under these keys and pedals, for a piece that is known only as it is played."""
        self._noises = self._noises_of(notes, pedals)
        if self._resonance:
            self._resonance.follow(notes, pedals)

    def enriched(self, block: Singles) -> Singles:
        """The next block [2, N], changed in place."""
        if self._noises:
            self._noises.add_to(block, self._at)
        self._at += block.shape[1]
        if self._resonance:
            for first in range(0, block.shape[1], _SAMPLES_AT_ONCE):
                part = block[:, first : first + _SAMPLES_AT_ONCE]
                part += self._resonance.answer(part)
        return block

    def _noises_of(self, notes: Notes, pedals: Pedals) -> Noises | None:
        body = self._body
        heard = pedals if self._has_pedal_noise else pedals[:0]
        return Noises(body.bank, notes, heard, body.rate_hz) if body.bank else None
