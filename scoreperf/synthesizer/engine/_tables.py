"""One piano of a model as the engine reads it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from scoreperf.music import Notes, Pedals
from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer._acoustics import pan
from scoreperf.synthesizer.dsp._arrays import Singles, Weights, under
from scoreperf.synthesizer.dsp._numpy_layers import Shapes
from scoreperf.synthesizer.dsp._scales import mel_centres_hz, triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS, partials_hz, tuned_strings
from scoreperf.synthesizer.engine._frames import Frames
from scoreperf.synthesizer.engine._records import Complexes
from scoreperf.synthesizer.strikes._clock import END_NEPERS
from scoreperf.synthesizer.strikes._config import TOP_OF_BAND
from scoreperf.synthesizer.strikes._dampers import HAS_DAMPER, Strikes
from scoreperf.synthesizer.strikes._hardness import voiced_velocity
from scoreperf.synthesizer.strikes._laws import (
    N_DAMPER_POINTS,
    PLAIN_RISE_S,
    key_damping,
    line_slopes,
    noise_slopes,
    plain_rise,
    scattered_phases,
)

SILENT_NEPERS = -100.0


class Touches(NamedTuple):
    """How N strikes sound at their velocities.

    Attributes:
        smooth: [V, S, W], log levels at S even steps over a strike's knots.
        entry: [N], which of them a strike has.
        harder: [N], the share of the next entry that is blended in.
    """

    smooth: Singles
    entry: Ints
    harder: Floats


class Tables(ABC):
    """A key has K lines and Q bands of noise, W in all, at J knots in time.

    The log level of each is a smooth part, which depends on the touch, plus the key's detail.
    The large tables are empty until `bakers` have run; `add_strikes` gives their shapes.

    Attributes:
        frequency_hz: [88, K].
        is_heard: [88, K], whether a line lies within the band.
        is_partial: [88, K]; the other lines are whatever else rang in the recordings.
        damping: [88], nepers a second under a resting damper.
        rise_s: [88], from when on `rise` is 1.
    """

    config_type: ClassVar[Any]
    n_noises: ClassVar[int] = 1  # the middle alone, or the side too

    def __init__(self, config: Any, weights: Weights, piano: int) -> None:
        self.config = config
        self.weights = weights
        self.piano = piano
        self.voicing = weights["voicing"][piano].astype(np.int64)
        self.frames = Frames(config.hop)
        self.frequency_hz = self._lines_hz()
        self.n_lines = self.frequency_hz.shape[1]
        self.damping = key_damping(weights["damper"][piano])
        self.rise_s = np.full(N_KEYS, PLAIN_RISE_S, np.float32)

        self.is_heard = np.ones(self.frequency_hz.shape, bool)
        self.is_partial = np.ones(self.frequency_hz.shape, bool)
        self._place_lines()
        self._hardness = 0.0

        n_knots = config.n_knots
        n_bands = config.n_noise_bands
        self.slopes = self._slopes()
        self.detail = np.zeros((N_KEYS, n_knots, self.n_lines + n_bands), np.float32)
        self.sides: Complexes = np.empty((N_KEYS, n_knots, self.n_lines, 2), np.complex64)
        self.noise_shares = np.ones((N_KEYS, self.n_noises, n_bands), np.float32)

    @classmethod
    def shapes(cls, config: Any) -> Shapes:
        """Of the tensors in a model file with this configuration."""
        by_key = (config.n_pianos, N_KEYS)
        return {
            "damper": (config.n_pianos, N_DAMPER_POINTS),
            "output_gain": (),
            "voicing": by_key,
            "tuning.curve": (config.n_pianos, 7),
            "tuning.extra_cents": by_key,
            "tuning.extra_log_stiffness": by_key,
        }

    @abstractmethod
    def bakers(self) -> list[Callable[[], None]]:
        """Jobs that fill the tables, and may run side by side."""

    @abstractmethod
    def touches(self, key: Ints, velocity: Floats) -> Touches:
        """For strikes [N], with keys from 0 to 87 and velocities from 0 to 1."""

    def rise(self, key: Ints, age_s: Singles) -> Singles:
        """The gain [R, T] of keys [R] at ages [R, T]."""
        return plain_rise(age_s)

    def knocks(self, key: Ints, velocity: Floats) -> Singles | None:
        """[N, L]: samples to add at the onsets of strikes [N], if the piano has such."""
        return None

    def room(self) -> Singles | None:
        """The impulse response [L] of the room it was recorded in, direct sound included."""
        return None

    def strikes(self, notes: Notes, pedals: Pedals) -> Strikes:
        strikes = Strikes.of(notes, pedals, self.damping.astype(float), self.config.lifelike)
        return self.voiced(strikes)

    def voiced(self, strikes: Strikes) -> Strikes:
        """The strikes as hammers of this piano's hardness play them."""
        if not self._hardness:
            return strikes
        tone = voiced_velocity(strikes.velocity, self._hardness)
        own, hushed = self._loudness[:, strikes.key]
        wanted = own * triangles(strikes.velocity, own.shape[1])
        log_gain = (wanted - hushed * triangles(tone, own.shape[1])).sum(1)
        return replace(strikes, velocity=tone, log_gain=strikes.log_gain + log_gain)

    def revoice(self, hardness: float, hush: Singles, own: Singles, hushed: Singles) -> None:
        """Give the hammers of baked tables a hardness from -1 to 1.

        Args:
            hush: [88, S, W], nepers to take from the levels.
            own, hushed: [88, P], each key's log loudness at even steps of velocity, before and
                after that.
        """
        by_knot = triangles(np.linspace(0, 1, self.config.n_knots, dtype=np.float32), hush.shape[1])
        for detail, steps in zip(self.detail, hush, strict=True):
            detail -= by_knot @ steps
        self._loudness = np.stack([own, hushed])
        self._hardness = hardness

    def retune(self, ratio: float) -> None:
        """Multiply the frequencies of baked tables' lines. The noise stays, as the case does."""
        was_heard = self.is_heard
        self.frequency_hz = self.frequency_hz * ratio
        self._place_lines()
        key, line = np.nonzero(was_heard & ~self.is_heard)
        self.detail[key, :, line] += SILENT_NEPERS

    def partials_hz(self, n_partials: int) -> Floats:
        """[88, n_partials], by the piano's tuning."""
        f0_hz, stiffness = tuned_strings(under("tuning", self.weights), self.piano)
        return partials_hz(f0_hz, stiffness, n_partials).astype(float)

    def _lines_hz(self) -> Floats:
        return self.partials_hz(self.config.n_partials)

    def _place_lines(self) -> None:
        """A line that once lay above the band stays unheard, since its level was never learned."""
        cycles = self.frequency_hz / self.config.sample_rate_hz
        in_band = cycles < TOP_OF_BAND
        in_band[:, 0] = cycles[:, 0] < 0.5  # so that the top keys sound at all
        self.is_heard = self.is_heard & in_band
        self.taps = self.frames.taps(cycles * self.is_heard)
        self.turns = np.exp(2j * np.pi * self.config.hop * cycles).astype(np.complex64)

    def _slopes(self) -> Singles:
        band_hz = mel_centres_hz(self.config.n_noise_bands, self.config.sample_rate_hz / 2)
        damping = self.damping[:, None].astype(float)
        lines = line_slopes(self.frequency_hz * self.is_heard, damping * HAS_DAMPER[:, None])
        noise = noise_slopes(np.tile(band_hz, (N_KEYS, 1)), damping)
        damped, _, dulled = np.concatenate([lines, noise], 2).swapaxes(0, 1)
        return np.stack([damped, dulled], 1).astype(np.float32)

    def _close(self, keys: slice) -> None:
        """End these keys' strikes at the last knot, and silence their lines above the band."""
        self.detail[keys, -1, : self.n_lines] -= END_NEPERS
        self.detail[keys, :, : self.n_lines] += (
            np.float32(SILENT_NEPERS) * ~self.is_heard[keys, None]
        )

    def _pan_keys(self) -> None:
        """Fill the sides of a piano that was learned in mono."""
        gains = pan(np.linspace(0, 1, N_KEYS))
        self.sides[:] = (self.mono_gains()[..., None] * gains[:, None])[:, None]

    def mono_gains(self) -> Complexes:
        """[88, K]: the lines' phases at the onset, in a piano that was learned in mono."""
        phases = np.array([scattered_phases(key, self.n_lines) for key in range(N_KEYS)])
        rank = self.frequency_hz.argsort(1, kind="stable").argsort(1)
        return np.exp(2j * np.pi * np.take_along_axis(phases, rank, 1)).astype(np.complex64)
