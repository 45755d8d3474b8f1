"""A piano's dry sound, for keys that are played as it sounds.

Each border is played once, a few at a time, and its halves wait in a sum until they are due. A new
strike is added to the borders that are there already, so it waits for no frame.
"""

import math
import mmap

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._bands import SIDE_LAG_STEPS
from scoreperf.synthesizer.dsp._running import Sums
from scoreperf.synthesizer.engine._block import Block, noise_loop, with_noises
from scoreperf.synthesizer.engine._noise import band_noise
from scoreperf.synthesizer.engine._strike_tables import StereoTables
from scoreperf.synthesizer.engine._tables import Tables, Touches
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ, NOISE_STEPS, knot_position
from scoreperf.synthesizer.strikes._dampers import Strikes
from scoreperf.synthesizer.strikes._plan import SPARE_FRAMES, Window


class RunningPiano:
    """Plays on from sample 0, block by block.

    Attributes:
        most_strikes: How many may sound. Beyond that, every line is left out that is no louder
            than the first strike too many. It fades over a frame, as all lines do between borders.
        n_strikes: How many the last block played; 0 if the old ones' sound was waiting.
        is_thinned: Whether some were left out at the last border.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.most_strikes = math.inf
        self.n_strikes = 0
        self.is_thinned = False
        self._hop = tables.frames.hop
        self._loop = noise_loop(tables)
        self._kept = None if isinstance(tables, StereoTables) else _KeptTouches(tables)
        self._touches = self._kept or tables.touches
        self._lines = Sums(2)
        self._powers = Sums(*tables.noise_shares.shape[1:], first=-1)
        self._noise = np.zeros((tables.n_noises, 0), np.float32)
        self._at = 0
        self._n_borders = 0
        for table in vars(tables).values():  # one that is mapped from a file would be read in play
            if isinstance(table, np.ndarray):
                table.flat[:: max(mmap.PAGESIZE // table.itemsize, 1)]

    def needs_borders(self, n_samples: int) -> bool:
        """Whether the old strikes must be played on for so many more samples."""
        return self._at + n_samples > (self._n_borders - 1) * self._hop

    def plays_old(self, n_samples: int, n_new: int) -> bool:
        """Most of the cost is the call's own, so new strikes take the old along if they can."""
        return self.needs_borders(n_samples + (self._hop if n_new else 0))

    def play(self, strikes: Strikes, n_new: int, n_samples: int) -> Singles:
        """The next block [2, n_samples], in which the last `n_new` strikes begin."""
        first = self._at
        stop = first + n_samples
        n_old = len(strikes.key) - n_new
        which = n_old + np.arange(n_new)
        resumed_at = np.full(len(strikes.key), first // self._hop)
        plays_old = self.plays_old(n_samples, n_new)
        if plays_old:
            border = self._n_borders
            self._n_borders = max(math.ceil(stop / self._hop) + 1, border + SPARE_FRAMES)
            resumed_at[:n_old] = border
            old = np.flatnonzero(strikes.end_s[:n_old] * FRAME_RATE_HZ > border - 1)
            which = np.concatenate([old, which])
            self.is_thinned = len(which) > self.most_strikes
        n_kept = int(min(len(which), self.most_strikes))
        self.n_strikes = n_kept if plays_old else 0
        if n_kept:  # the latest first, as they mask the others
            self._add(strikes, which[::-1], resumed_at, n_kept)
        if plays_old and self._kept:
            self._kept.forget_unused()
        if plays_old or n_new:
            self._noise = self._noise_from(first)
        noise = self._noise[:, :n_samples]
        self._noise = self._noise[:, n_samples:]
        self._at = stop
        return with_noises(self._lines.read(first, stop), noise)

    def _add(self, strikes: Strikes, which: Ints, resumed_at: Ints, n_kept: int) -> None:
        """Play the loudest of them up to the last border."""
        faintest = 0.0
        if len(which) > n_kept:
            levels = self._levels(strikes, which, (self._n_borders - 1) / FRAME_RATE_HZ)
            by_level = np.argsort(-levels)
            faintest = math.exp(levels[by_level[n_kept]])
            which = which[np.sort(by_level[:n_kept])]
        border = int(resumed_at[which].min())
        window = Window(strikes, 0, border + 1, resumed_at)
        n_frames = self._n_borders - border - SPARE_FRAMES
        block = Block(self.tables, window, n_frames, faintest, self._touches)
        block.add(which)
        self._lines.add(block.lines(), (border - 1) * self._hop)
        self._powers.add(block.step_powers().transpose(1, 2, 0), border * NOISE_STEPS)

    def _levels(self, strikes: Strikes, which: Ints, time_s: float) -> Floats:
        """Of each strike's loudest line, in nepers, at the nearest knot."""
        tables = self.tables
        key = strikes.key[which]
        now_s = np.full(len(which), time_s)
        position = knot_position(now_s - strikes.onset_s[which])
        smooth, entry, _ = self._touches(key, strikes.velocity[which])
        step = np.rint(position * (smooth.shape[1] - 1)).astype(np.int64)
        knot = np.rint(position * (tables.config.n_knots - 1)).astype(np.int64)
        levels = smooth[entry, step] + tables.detail[key, knot]
        levels += strikes.damped_s(which, now_s)[:, None] * tables.slopes[key, 0]
        return levels[:, : tables.n_lines].max(1) + strikes.log_fade(which, now_s)

    def _noise_from(self, first: int) -> Singles:
        """[C, N], up to the last border. The noises lie far apart in the loop, so each reads it."""
        step = self._hop // NOISE_STEPS
        first_step = first // step
        powers = self._powers.read(first_step - 1, (self._n_borders - 1) * NOISE_STEPS)
        borders = np.arange(powers.shape[2])
        noises = [
            band_noise(self._loop, rms.T[:, None], borders, first_step + SIDE_LAG_STEPS * noise)
            for noise, rms in enumerate(np.sqrt(powers))
        ]
        return np.concatenate(noises)[:, first % step :]


class _KeptTouches:
    """`Tables.touches` of a piano that runs its network for each strike, kept while it sounds."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._levels: dict[tuple[int, float], Singles] = {}
        self._used: set[tuple[int, float]] = set()

    def __call__(self, key: Ints, velocity: Floats) -> Touches:
        wanted = list(zip(key.tolist(), velocity.tolist(), strict=True))
        self._used.update(wanted)
        if new := [index for index, touch in enumerate(wanted) if touch not in self._levels]:
            smooth, entry, _ = self._tables.touches(key[new], velocity[new])
            self._levels.update(zip([wanted[index] for index in new], smooth[entry], strict=True))
        smooth = np.array([self._levels[touch] for touch in wanted])
        return Touches(smooth, np.arange(len(key)), np.zeros(len(key)))

    def forget_unused(self) -> None:
        self._levels = {touch: self._levels[touch] for touch in self._used}
        self._used = set()
