"""An `Instrument` that sounds while it is played."""

import math
import time
from collections import deque

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, SUSTAIN
from scoreperf.synthesizer._instrument import Instrument
from scoreperf.synthesizer._level import VOLUME, soft_limit
from scoreperf.synthesizer._loudness import Audio
from scoreperf.synthesizer._top import top_of
from scoreperf.synthesizer.body._body import Answer
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._running import RunningConvolution, RunningResampler
from scoreperf.synthesizer.engine._piano import TablePiano
from scoreperf.synthesizer.strikes._history import History

_FORGETS_EVERY_S = 0.5
_READS_EVERY_S = 0.008
_PUT_OFF_S = 0.02  # so long a chore waits for each larger job that a block has
_RUNG_OUT_S = 0.1  # after a strike's end, when no border holds anything of it
_RATE_STEP_HZ = 25
_MOST_NEW_PER_S = 2200  # twelve in 256 frames at 48 kHz
_LONGEST_WAIT_S = 0.1
_FEWEST_STRIKES = 24  # which cost less than the call itself
_FEWEST_NEW = 4
_LEAST_KEPT_SHARE = 0.7  # of the strikes at one go, as the block may only have been interrupted
_GROWN_SHARE = 0.9  # of those that would fit
# Shares of a block's length.
_TIGHT_SHARE = 0.7
_FULL_SHARE = 0.85
_LEAST_DRY_SHARE = 0.27
_RECOVERY_PER_S = 0.3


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
        self._moves: deque[tuple[float, bool, int, int]] = deque()
        self._n_new = 0
        self._most_new = math.inf
        self._dry_took_s = 0.0
        self._rest_share = 0.0
        self._unfollowed_s = math.inf  # since when the answer has not followed the history
        self._read_history()
        self._answer = body and Answer(body, self._music.notes, self._music.pedals, 0)
        self._rooms = rooms and RunningConvolution(rooms.response)
        self._resampler = RunningResampler(self._rate_hz, sample_rate_hz)
        self.delay = self._resampler.delay
        self._top = top_of(player, sample_rate_hz, -self.delay)

    def move_key(self, time_s: float, pitch: int, velocity: int) -> None:
        """A velocity of 0 releases it."""
        self._moves.append((time_s, False, pitch, velocity))

    def move_pedal(self, time_s: float, controller: int, value: int) -> None:
        self._moves.append((time_s, True, controller, value))

    def play(self, n_samples: int) -> Audio:
        """The next block [n_samples, 2]."""
        n_own = self._resampler.n_needed(n_samples)
        block = self._at_own_rate(n_own) if n_own else np.zeros((2, 0), np.float32)
        audio = self._resampler.of(block, n_samples)
        return soft_limit(self._top.add(block.T, audio) if self._top else audio)

    @property
    def is_ringing(self) -> bool:
        return bool((self._strikes.end_s > self._at / self._rate_hz).any())

    @property
    def is_thinned(self) -> bool:
        return self._dry.is_thinned

    def keep_up(self, spent_s: float, block_s: float) -> None:
        """Thin the sound if the last block took nearly as long as it lasts, or else thicken it.

        Only the strikes can be made cheaper. They get the time that the rest has lately left.
        """
        self._most_new = max(_MOST_NEW_PER_S * block_s, _FEWEST_NEW)
        dry = self._dry
        share = self._dry_took_s / block_s
        rest_share = min(spent_s / block_s - share, 1.0)
        self._rest_share = max(rest_share, self._rest_share - _RECOVERY_PER_S * block_s)
        room = max(_FULL_SHARE - self._rest_share, _LEAST_DRY_SHARE)
        if not (dry.n_strikes and share):
            return
        if spent_s > _TIGHT_SHARE * block_s and share > room:
            n_fitting = dry.n_strikes * max(room / share, _LEAST_KEPT_SHARE)
            dry.most_strikes = max(min(n_fitting, dry.most_strikes), _FEWEST_STRIKES)
        else:
            dry.most_strikes = max(dry.most_strikes, _GROWN_SHARE * dry.n_strikes * room / share)

    def _at_own_rate(self, n_samples: int) -> Singles:
        self._take_moves()
        self._catch_up(n_samples)
        began_s = time.perf_counter()
        block = self._dry.play(self._strikes, self._n_new, n_samples)
        self._dry_took_s = time.perf_counter() - began_s
        block *= self._gain
        self._at += n_samples
        if self._answer:
            block = self._answer.enriched(block)
        return self._rooms.of(block) if self._rooms else block

    def _take_moves(self) -> None:
        """More strikes than a device's block has time for wait for the next, but not for long."""
        history = self._history
        now_s = self._at / self._rate_hz
        n_before = len(history)
        while self._moves and len(history) - n_before < self._most_new:
            time_s, is_pedal, number, value = self._moves.popleft()
            if is_pedal:
                history.move_pedal(max(time_s, now_s), number, value)
            elif not value or time_s > now_s - _LONGEST_WAIT_S:
                history.move_key(max(time_s, now_s), number, value)
            self._has_moved = True
        self._n_new = len(history) - n_before

    def _catch_up(self, n_samples: int) -> None:
        """With the history. What can wait does so for a block that has little else to do."""
        now_s = self._at / self._rate_hz
        n_jobs = (self._n_new > 0) + self._dry.plays_old(n_samples, self._n_new)
        forgets = now_s >= self._forgot_s + _FORGETS_EVERY_S + n_jobs * _PUT_OFF_S
        if forgets:
            self._history.forget(self._strikes, now_s - _RUNG_OUT_S)
            self._forgot_s = now_s
        # Dampers act only at borders, so releases and pedals are read in the block before those.
        is_damping = self._has_moved and self._dry.needs_borders(2 * n_samples)
        if forgets or self._n_new or (is_damping and now_s > self._read_s + _READS_EVERY_S):
            self._read_history()
            n_jobs = max(n_jobs, 1)
        stop_s = now_s + n_samples / self._rate_hz
        if self._answer and stop_s >= self._unfollowed_s + n_jobs * _PUT_OFF_S:
            self._answer.follow(self._music.notes, self._music.pedals)
            self._unfollowed_s = math.inf
        if self._rooms and not (self._n_new or self._dry.needs_borders(n_samples)):
            self._rooms.work_ahead()

    def _read_history(self) -> None:
        self._read_s = now_s = self._at / self._rate_hz
        self._unfollowed_s = min(self._unfollowed_s, now_s)
        self._music = music = self._history.music(now_s)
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
        trial.keep_up(1.0, 1e-9)  # so that it thins
    return RealtimePiano(instrument)
