"""An `Instrument` that sounds while it is played."""

import math

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, SUSTAIN
from scoreperf.synthesizer._instrument import Instrument
from scoreperf.synthesizer._level import VOLUME, soft_limit
from scoreperf.synthesizer._loudness import Audio
from scoreperf.synthesizer.body._body import Answer
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._running import RunningConvolution, RunningResampler
from scoreperf.synthesizer.engine._piano import TablePiano
from scoreperf.synthesizer.strikes._history import History

_FORGETS_EVERY_S = 0.5
_PUT_OFF_S = 0.015  # so long a chore waits for a block with little else to do
_RUNG_OUT_S = 0.1  # after a strike's end, when no border holds anything of it
_RATE_STEP_HZ = 25
_FEWEST_STRIKES = 8
_THINNED_SHARE = 0.85


class RealtimePiano:
    """Tell it of the keys and pedals that move within the next block, and then `play` that block.

    Times are seconds from the start of the first block.

    Attributes:
        delay: The samples by which its sound lags.
    """

    def __init__(self, instrument: Instrument) -> None:
        sample_rate_hz = instrument.sample_rate_hz
        player = instrument._player
        if sample_rate_hz % _RATE_STEP_HZ:
            raise ScoreperfError(f"to play live, the sample rate is a multiple of {_RATE_STEP_HZ}")
        if not isinstance(player, TablePiano):
            kind = instrument.card.architecture
            raise ScoreperfError(f"an instrument of the kind {kind} cannot play live; grand can")
        body, rooms = instrument._prepared()
        self._rate_hz = player.sample_rate_hz
        self._gain = np.float32(VOLUME * player.output_gain)
        self._dry = player.running()
        self._history = History()
        self._at = 0
        self._forgot_s = 0.0
        self._n_new = 0
        self._read_history()
        self._read_s = math.inf  # since when the answer has not followed the history
        self._answer = body and Answer(body, self._music.notes, self._music.pedals, 0)
        self._rooms = rooms and RunningConvolution(rooms.response)
        self._resampler = RunningResampler(self._rate_hz, sample_rate_hz)
        self.delay = self._resampler.delay

    def move_key(self, time_s: float, pitch: int, velocity: int) -> None:
        """A velocity of 0 releases it."""
        n_before = len(self._history)
        self._history.move_key(time_s, pitch, velocity)
        self._n_new += len(self._history) - n_before
        self._has_moved = True

    def move_pedal(self, time_s: float, controller: int, value: int) -> None:
        self._history.move_pedal(time_s, controller, value)
        self._has_moved = True

    def play(self, n_samples: int) -> Audio:
        """The next block [n_samples, 2]."""
        n_own = self._resampler.n_needed(n_samples)
        block = self._at_own_rate(n_own) if n_own else np.zeros((2, 0), np.float32)
        return soft_limit(self._resampler.of(block, n_samples))

    @property
    def is_thinned(self) -> bool:
        return self._dry.n_strikes + 1 > self._dry.most_strikes

    def thin(self) -> None:
        """Leave out more of the quietest lines, to save time."""
        n_strikes = min(self._dry.n_strikes, self._dry.most_strikes)
        self._dry.most_strikes = max(_THINNED_SHARE * n_strikes, _FEWEST_STRIKES)

    def thicken(self, n_strikes: float) -> None:
        """Make room for so many more strikes again."""
        self._dry.most_strikes += n_strikes

    def _at_own_rate(self, n_samples: int) -> Singles:
        now_s = self._at / self._rate_hz
        # Dampers act only at borders, so releases and pedals can wait for the next.
        is_busy = self._n_new > 0 or self._dry.makes_borders(n_samples, has_new=False)
        forgets_s = self._forgot_s + _FORGETS_EVERY_S + is_busy * _PUT_OFF_S
        if now_s >= forgets_s:
            self._history.forget(self._strikes, now_s - _RUNG_OUT_S)
            self._forgot_s = now_s
        if now_s >= forgets_s or (is_busy and self._has_moved):
            self._read_history()
            self._read_s = min(self._read_s, now_s)
            is_busy = True
        if (
            self._answer
            and now_s + n_samples / self._rate_hz >= self._read_s + is_busy * _PUT_OFF_S
        ):
            self._answer.follow(self._music.notes, self._music.pedals)
            self._read_s = math.inf
        strike = np.arange(len(self._strikes.key))
        n_old = len(strike) - self._n_new
        block = self._dry.play(self._strikes, strike[:n_old], strike[n_old:], n_samples)
        block *= self._gain
        self._n_new = 0
        self._at += n_samples
        if self._answer:
            block = self._answer.enriched(block)
        return self._rooms.of(block) if self._rooms else block

    def _read_history(self) -> None:
        self._music = music = self._history.music(self._at / self._rate_hz)
        self._strikes = self._history.settled(self._dry.tables.strikes(music.notes, music.pedals))
        self._has_moved = False


def warmed_up(instrument: Instrument) -> RealtimePiano:
    """One whose first notes find all code loaded and all tables in memory."""
    trial = RealtimePiano(instrument)
    trial.move_pedal(0.0, SUSTAIN, 127)
    for pitch in range(LOWEST_KEY, HIGHEST_KEY + 1):
        trial.move_key(0.0, pitch, 64)
    for _ in range(3):
        trial.play(instrument.sample_rate_hz // 25)
        trial.thin()
    return RealtimePiano(instrument)
