"""One block of a piano's dry sound. It depends on no other, so blocks are made side by side."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._bands import packed_band_loop
from scoreperf.synthesizer.engine import _loops
from scoreperf.synthesizer.engine._noise import band_noise
from scoreperf.synthesizer.engine._records import ROW, STRIKE, Complexes, records
from scoreperf.synthesizer.engine._tables import Tables, Touches
from scoreperf.synthesizer.engine._variation import strike_variation
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ, NOISE_STEPS, knot_position
from scoreperf.synthesizer.strikes._dampers import Strikes
from scoreperf.synthesizer.strikes._plan import SPARE_FRAMES, Plan, Window, plan_window

_RANGE_NEPERS = 11.5  # a line is left out while it lies 100 dB below its strike's loudest
_STRIKES_AT_ONCE = 256  # which bounds the memory that the densest music takes
_PLACES_AT_ONCE = 128  # whose transforms fit the processor's cache
_LONGEST_KNOCK_FRAMES = 25
_FRAME_S = 1 / FRAME_RATE_HZ


def noise_loop(tables: Tables) -> NDArray[np.int16]:
    config = tables.config
    return packed_band_loop(config.n_noise_bands, config.hop // NOISE_STEPS, config.sample_rate_hz)


def play_block(tables: Tables, strikes: Strikes, first_frame: int, n_frames: int) -> Singles:
    """[2, n_frames * hop]."""
    window = Window(strikes, 0, first_frame)
    sounding = window.sounding(n_frames)[::-1]  # the latest first, as they mask the others
    if not len(sounding):
        return np.zeros((2, n_frames * tables.frames.hop), np.float32)
    block = Block(tables, window, n_frames)
    block.add(sounding)
    return block.sound()


def with_noises(audio: Singles, noises: Singles) -> Singles:
    """`audio` [2, N], changed in place by noises [C, N] in the middle and perhaps the side."""
    middle, *sides = noises
    audio += middle
    for side in sides:
        audio[0] += side
        audio[1] -= side
    return audio


class Block:
    """Its borders count from the frame before it, from which the noise ramps.

    Args:
        faintest: An amplitude up to which lines are left out.
        touches: In place of the tables' own.
    """

    def __init__(
        self,
        tables: Tables,
        window: Window,
        n_frames: int,
        faintest: float = 0.0,
        touches: Callable[[Ints, Floats], Touches] | None = None,
    ) -> None:
        self._tables = tables
        self._faintest = faintest
        self._touches = touches or tables.touches
        self._window = window
        self._n_frames = n_frames
        self._n_borders = n_borders = n_frames + SPARE_FRAMES
        self._hop = hop = tables.frames.hop
        self._audio = np.zeros((2, n_borders + 1, hop), np.float32)  # frame b ends at border b
        self._powers = np.zeros((n_borders, *tables.noise_shares.shape[1:]), np.float32)
        self._masks = np.zeros(n_borders, np.float32)
        # What strikes add to each step of the frame in which they begin.
        self._onset_powers: dict[int, Singles] = {}

    def add(self, which: Ints) -> None:
        """Add some strikes' lines and knocks, and note their noise."""
        for first in range(0, len(which), _STRIKES_AT_ONCE):
            self._add(which[first : first + _STRIKES_AT_ONCE])

    def lines(self) -> Singles:
        """[2, (borders + 1) * hop], without the noise. The first and last frame are only halves."""
        return self._audio.reshape(2, -1)

    def step_powers(self) -> Singles:
        """[borders * NOISE_STEPS, C, Q]: the noise's power at the end of each step."""
        powers = self._powers[:, None].repeat(NOISE_STEPS, 1)
        for border, added in self._onset_powers.items():
            powers[border] += added
        return powers.reshape(-1, *powers.shape[2:])

    def sound(self) -> Singles:
        return with_noises(self._audio[:, 2:-1].reshape(2, -1), self._noises())

    def _add(self, which: Ints) -> None:
        tables = self._tables
        n_borders = self._n_borders
        plan = plan_window(self._window, which, self._n_frames)
        row_key = plan.string.repeat(plan.n_rows)
        # While a strike rises, its rows need a shape within the frame, and so places of their own.
        rising = np.flatnonzero(plan.age_s < tables.rise_s[row_key] + _FRAME_S + 0.001)
        place = plan.frame.copy()
        place[rising] = n_borders + np.arange(len(rising))
        spectra, powers = self._sum_rows(plan, place, n_borders + len(rising))

        for first in range(0, n_borders, _PLACES_AT_ONCE):
            self._add_borders(spectra[first : min(first + _PLACES_AT_ONCE, n_borders)], first)
        for first in range(0, len(rising), _PLACES_AT_ONCE):
            rows = rising[first : first + _PLACES_AT_ONCE]
            self._add_attacks(spectra[n_borders + first :][: len(rows)], plan, rows, row_key[rows])
        self._powers += powers[:n_borders]
        self._note_rising_noise(plan, rising, powers[n_borders:])
        self._add_knocks(plan)

    def _add_borders(self, spectra: Complexes, first: int) -> None:
        around = self._tables.frames.samples(spectra).reshape(2, -1, 2, self._hop)
        audio = self._audio[:, first : first + len(spectra) + 1]
        audio[:, :-1] += around[:, :, 0]
        audio[:, 1:] += around[:, :, 1]

    def _add_attacks(self, spectra: Complexes, plan: Plan, rows: Ints, key: Ints) -> None:
        """The spectra of some rows [R] in which strikes of these keys [R] still rise."""
        tables = self._tables
        age_s = plan.age_s[rows, None].astype(np.float32)
        sample_s = np.arange(-self._hop, self._hop, dtype=np.float32) / tables.config.sample_rate_hz
        around = tables.frames.samples(spectra)
        around *= tables.rise(key, age_s + sample_s)
        attacks = around.reshape(2, -1, 2, self._hop).swapaxes(0, 1)
        for border, attack in zip(plan.frame[rows].tolist(), attacks, strict=True):
            self._audio[:, border : border + 2] += attack

    def _sum_rows(self, plan: Plan, place: Ints, n_places: int) -> tuple[Complexes, Singles]:
        """The lines' spectra [P, bins, 2], and the noises' powers [P, C, Q]."""
        tables = self._tables
        key = plan.string
        first_row = plan.first_row
        touches = self._touches(key, plan.velocity)
        at_onset = touches.smooth[touches.entry, 0] + tables.detail[key, 0]
        loudest = at_onset[:, : tables.n_lines].max(1) + self._window.strikes.log_gain[plan.strike]
        strikes = records(
            STRIKE,
            key=key,
            touch=touches.entry,
            n_rows=plan.n_rows,
            harder=touches.harder,
            dullness=plan.dullness,
            faintest=np.maximum(np.exp(loudest - _RANGE_NEPERS), self._faintest),
        )
        knot = knot_position(plan.age_s).clip(max=1) * (tables.config.n_knots - 1)
        rows = records(ROW, place=place, knot=knot, damped_s=plan.damped_s, log_gain=plan.log_fade)
        # A quarter turn back, since lines are sines. Whole turns go while still in float64.
        cycles = tables.frequency_hz[key] * plan.age_s[first_row, None] - 0.25
        angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        phasors = np.cos(angle) + 1j * np.sin(angle)
        if tables.config.lifelike:
            phasors *= strike_variation(self._window.strikes, plan.strike, tables.frequency_hz[key])

        spectra = np.zeros((n_places, tables.frames.n_bins, 2), np.complex64)
        powers = np.zeros((n_places, *self._powers.shape[1:]), np.float32)
        masks = np.concatenate([self._masks, np.zeros(n_places - self._n_borders, np.float32)])
        _loops.loops.add_strikes(
            np.ascontiguousarray(touches.smooth),  # numpy may lay out a large sum in any order
            tables.detail,
            tables.slopes,
            tables.sides,
            tables.noise_shares,
            tables.turns,
            tables.taps,
            strikes,
            np.ascontiguousarray(phasors),
            rows,
            spectra,
            powers,
            masks,
        )
        self._masks = masks[: self._n_borders]
        return spectra, powers

    def _note_rising_noise(self, plan: Plan, rising: Ints, powers: Singles) -> None:
        """A frame's steps share its spectrum, but a strike's noise waits for the step it is in."""
        step_s = np.arange(1, NOISE_STEPS + 1, dtype=np.float32) / NOISE_STEPS / FRAME_RATE_HZ
        ages_s = plan.age_s[rising]
        has_begun = (ages_s[:, None] + step_s >= step_s[0])[..., None, None]
        rows = zip(plan.frame[rising].tolist(), ages_s.tolist(), has_begun, powers, strict=True)
        for border, age_s, begun, power in rows:
            if age_s < 0:
                self._onset_powers[border] = self._onset_powers.get(border, 0) + begun * power
            else:
                self._powers[border] += power

    def _add_knocks(self, plan: Plan) -> None:
        young = np.flatnonzero(plan.onset > -_LONGEST_KNOCK_FRAMES)
        if not len(young):
            return
        knocks = self._tables.knocks(plan.string[young], plan.velocity[young])
        if knocks is None:
            return
        audio = self._audio[:, 1:].reshape(2, -1)
        starts = np.rint(plan.onset[young] * self._hop).astype(np.int64)
        gains = np.exp(self._window.strikes.log_gain[plan.strike[young]]).tolist()
        firsts = np.maximum(starts, plan.frame[plan.first_row[young]] * self._hop)
        for index in np.flatnonzero(starts + knocks.shape[1] > firsts).tolist():
            start = starts[index]
            knock = knocks[index, firsts[index] - start : audio.shape[1] - start]
            audio[:, firsts[index] :][:, : len(knock)] += gains[index] * knock

    def _noises(self) -> Singles:
        """[C, n_frames * hop]. Strikes' noises are independent, so their powers add."""
        spectrum = np.arange(self._n_borders)[:, None].repeat(NOISE_STEPS, 1)
        powers = [self._powers]
        for count, (border, added) in enumerate(self._onset_powers.items()):
            spectrum[border] = self._n_borders + count * NOISE_STEPS + np.arange(NOISE_STEPS)
            powers.append(self._powers[border] + added)
        borders = spectrum.ravel()[NOISE_STEPS - 1 : -NOISE_STEPS]
        first_step = self._window.first_frame * NOISE_STEPS
        rms = np.sqrt(np.concatenate(powers))
        return band_noise(noise_loop(self._tables), rms, borders, first_step)
