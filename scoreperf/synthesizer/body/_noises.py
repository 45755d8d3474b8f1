"""The knock of a key as it comes up, and of the dampers as the pedal lifts and drops them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scoreperf.music import SUSTAIN, Notes, Pedals
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, Floats, Ints

_OCTAVES_HZ = 31.25 * 2.0 ** np.arange(9)
_N_VARIANTS = 5
# Pedal values; the gap between them keeps a trembling foot quiet.
_LIFTED = 56
_DROPPED = 40
# A pedal that moves this far so fast is at its loudest.
_STAMP_DEPTH = 64
_STAMP_S = 0.05
# A pedal that jumps so far in one message is a switch, which tells nothing of the foot. It is then
# as gentle as the last notes were, from velocity 0 to 127.
_SWITCH_DEPTH = 64
_SWITCH_SHARES = (0.05, 0.55)
_N_LAST_NOTES = 4
_SOFTEST_SHARE = 0.3
_KEY_PAN = 0.4


class _Noise(NamedTuple):
    """Shaped like the Salamander Grand Piano's recording of it."""

    level_db: float  # the RMS of its first quarter second, against a forte scale
    peak_s: float
    length_s: float  # by when it has fallen 50 dB
    octaves_db: tuple[int, ...]


_RELEASE = _Noise(-42, 0.08, 0.4, (-24, -7, 0, -1, -8, -14, -25, -37, -52))
_PEDAL_DOWN = _Noise(-38, 0.08, 1.6, (-6, 0, -2, -12, -18, -23, -27, -34, -43))
_PEDAL_UP = _Noise(-44, 0.12, 0.7, (-2, -1, 0, -4, -5, -7, -15, -24, -34))


def noise_bank(sample_rate_hz: int, forte_rms: float) -> list[NDArray[np.float32]]:
    """A few variants [2, L] of a release, then of the pedal going down, then up."""
    rng = np.random.default_rng(0)
    bank = []
    for noise in (_RELEASE, _PEDAL_DOWN, _PEDAL_UP):
        time_s = np.arange(round(noise.length_s * sample_rate_hz)) / sample_rate_hz
        hz = np.fft.rfftfreq(len(time_s), 1 / sample_rate_hz).clip(min=1)
        level_db = np.interp(np.log(hz), np.log(_OCTAVES_HZ), noise.octaves_db, left=-99)
        angle = 2 * np.pi * rng.random((_N_VARIANTS, 2, len(hz))).astype(np.float32)
        spectra = (np.cos(angle) + 1j * np.sin(angle)) * 10 ** (level_db / 20) / np.sqrt(hz)
        waves = np.fft.irfft(spectra, len(time_s))
        waves += 0.25 * waves[:, ::-1]
        fall = ((time_s - noise.peak_s) / (noise.length_s - noise.peak_s)).clip(0)
        waves *= (time_s / noise.peak_s).clip(max=1) ** 2 * 10 ** (-2 * fall) * (1 - fall**2)
        rms = waves[..., : sample_rate_hz // 4].std((1, 2), keepdims=True)
        bank += list((waves * forte_rms * 10 ** (noise.level_db / 20) / rms).astype(np.float32))
    return bank


class Noises:
    """The noises of one piece. Each depends only on its own note or pedal movement."""

    def __init__(
        self, bank: list[NDArray[np.float32]], notes: Notes, pedals: Pedals, sample_rate_hz: int
    ) -> None:
        move_s, is_down, move_strength = _pedal_moves(pedals, notes)
        time_s = np.append(notes.release_s, move_s)
        self._bank = bank
        self._start = np.rint(time_s * sample_rate_hz).astype(np.int64)
        kind = np.append(np.zeros(len(notes), np.int64), 2 - is_down)
        chance = np.append(notes.pitch, is_down) + np.rint(997 * time_s).astype(np.int64)
        self._sound = kind * _N_VARIANTS + chance % _N_VARIANTS
        self._stop = self._start + np.array([wave.shape[1] for wave in bank])[self._sound]
        strength = np.append(
            np.interp(notes.velocity, [0, 127], [_SOFTEST_SHARE, 1]), move_strength
        )
        right = np.interp(notes.pitch, [LOWEST_KEY, HIGHEST_KEY], [-_KEY_PAN, _KEY_PAN])
        right = np.append(right, np.zeros(len(move_s)))
        self._gains = (strength * np.stack([1 - right, 1 + right])).astype(np.float32)

    def add_to(self, block: NDArray[np.float32], first: int) -> None:
        """Add to a block [2, N] that begins at sample `first` of the piece."""
        stop = first + block.shape[1]
        fills = (self._start <= first) & (self._stop >= stop)
        if fills.any():  # as most do in the short blocks of live play, where one sum is quicker
            ages = first - self._start[fills]
            parts = zip(self._sound[fills].tolist(), ages.tolist(), strict=True)
            waves = np.array([self._bank[sound][:, at : at + stop - first] for sound, at in parts])
            block += np.einsum("cw,wcn->cn", self._gains[:, fills], waves)
        for index in np.flatnonzero((self._start < stop) & (self._stop > first) & ~fills).tolist():
            start = self._start[index]
            wave = self._bank[self._sound[index]][:, max(first - start, 0) : stop - start]
            at = max(start - first, 0)
            block[:, at : at + wave.shape[1]] += self._gains[:, index, None] * wave


def _pedal_moves(pedals: Pedals, notes: Notes) -> tuple[Floats, Ints, Floats]:
    """When the dampers leave or meet the strings, 1 where they leave, and how loudly, up to 1."""
    sustain = pedals[pedals.controller == SUSTAIN]
    sustain = sustain[np.diff(sustain.time_s, append=np.inf) > 0]
    is_switch = np.abs(np.diff(sustain.value, prepend=0)) >= _SWITCH_DEPTH
    move = np.flatnonzero((sustain.value >= _LIFTED) | (sustain.value <= _DROPPED))
    move = move[np.diff(sustain.value[move] >= _LIFTED, prepend=False)]
    time_s = sustain.time_s[move]
    value = sustain.value[move]
    travel = np.abs(value - pedals.value_at(SUSTAIN, time_s - _STAMP_S))
    by_foot = np.interp(travel, [0, _STAMP_DEPTH], [_SOFTEST_SHARE, 1])
    by_notes = np.interp(_recent_velocity(notes, time_s), [0, 127], _SWITCH_SHARES)
    return time_s, (value >= _LIFTED).astype(np.int64), np.where(is_switch[move], by_notes, by_foot)


def _recent_velocity(notes: Notes, time_s: Floats) -> Floats:
    """The mean of the last few notes up to each time; 0 before the first."""
    summed = np.append(0, notes.velocity.cumsum())
    stop = np.searchsorted(notes.onset_s, time_s, "right")
    first = (stop - _N_LAST_NOTES).clip(min=0)
    return (summed[stop] - summed[first]) / (stop - first).clip(min=1)
