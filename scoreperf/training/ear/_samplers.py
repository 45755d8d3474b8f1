"""Many pianos, each a table of single notes, so that a clip takes milliseconds to play."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import soxr
from scipy.ndimage import gaussian_filter1d

from scoreperf.datasets._audio import Samples, window_of
from scoreperf.music import Music, Notes
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY, Floats, Ints
from scoreperf.synthesizer import Instrument
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ

NOTE_S = 3.0
Recorded = tuple[int, int, Samples]  # pitch, velocity, and sound from the onset

_N_SAMPLES = round(NOTE_S * SAMPLE_RATE_HZ)
_LAYERS = np.array([30, 52, 74, 100])
_KEYS = np.arange(LOWEST_KEY, HIGHEST_KEY + 1)
_RECORDED_KEYS = _KEYS[::3]
_ATTACK = slice(round(0.15 * SAMPLE_RATE_HZ))
# These three are in semitones.
_MOST_SHIFT = 4
_DETUNING = 0.15
_UNEVEN_TUNING = 0.04
_DB_PER_STEP = (0.24, 0.37)  # at velocity 64: from sample libraries to recording pianos
_UNEVEN_DB = 1.0
_FAINTEST_KEY_DB = -24.0
_VOICING_KEYS = 6.0
_VOICING_TILT_DB = 1.5  # for each octave
_DAMPING_S = (0.02, 0.09)  # to 1/e, at middle C


class Sampler(NamedTuple):
    """`notes` [keys, layers, samples] all have an attack of unit RMS; `key_db` [keys] is theirs."""

    notes: Samples
    key_db: Floats

    @classmethod
    def of(cls, rng: np.random.Generator, recorded: list[Recorded], shift: int) -> "Sampler":
        """Each key sounds like the one `shift` above it, in a tuning of its own."""
        pitches, velocities = np.array([note[:2] for note in recorded]).T
        tuning = rng.normal(rng.normal(0, _DETUNING), _UNEVEN_TUNING, len(_KEYS))
        notes = np.zeros((len(_KEYS), len(_LAYERS), _N_SAMPLES), np.float32)
        for row, layer in np.ndindex(notes.shape[:2]):
            apart = 1000 * np.abs(pitches - _KEYS[row] - shift) + np.abs(
                velocities - _LAYERS[layer]
            )
            pitch, _, audio = recorded[apart.argmin()]
            speed = 2 ** ((_KEYS[row] + tuning[row] - pitch) / 12)
            audio = audio[: round(speed * _N_SAMPLES) + 1]
            shifted = soxr.resample(audio, speed * SAMPLE_RATE_HZ, SAMPLE_RATE_HZ, "LQ")
            notes[row, layer] = window_of(shifted, 0, _N_SAMPLES)
        level = notes[..., _ATTACK].std(2) + 1e-9
        key_db = 20 * np.log10(level).mean(1)
        key_db = (key_db - np.median(key_db)).clip(_FAINTEST_KEY_DB)
        return cls(notes / level[..., None], key_db)

    def voiced(self, rng: np.random.Generator) -> "Sampler":
        """As in a sample library: even from key to key, with bass and treble set by taste."""
        smooth_db = gaussian_filter1d(self.key_db, _VOICING_KEYS, mode="nearest")
        tilt_db = rng.normal(0, _VOICING_TILT_DB) * (_KEYS - 64) / 12
        return self._replace(key_db=rng.random() * smooth_db + tilt_db)

    def play(
        self,
        rng: np.random.Generator,
        pitch: Ints,
        onset_s: Floats,
        ringing_s: Floats,
        velocity: Floats,
        length_s: float,
    ) -> Samples:
        """Notes [N] with onsets from 0, under a touch and dampers drawn for this clip."""
        curved = rng.random()
        steps = curved * 64 * np.log(velocity / 64) + (1 - curved) * (velocity - 64)
        key_db = rng.uniform(0.5, 1.1) * self.key_db + rng.normal(0, _UNEVEN_DB, len(_KEYS))
        gain = 10 ** ((log_uniform(rng, *_DB_PER_STEP) * steps + key_db[pitch - LOWEST_KEY]) / 20)
        layer = np.abs(velocity[:, None] + rng.normal(0, 8) - _LAYERS).argmin(1)
        damping = log_uniform(rng, *_DAMPING_S) * SAMPLE_RATE_HZ * 2 ** ((60 - pitch) / 48)
        held = (ringing_s.clip(max=NOTE_S - 0.2) * SAMPLE_RATE_HZ).astype(int)
        n_samples = round(length_s * SAMPLE_RATE_HZ)
        audio, ramp = (
            np.zeros(n_samples + _N_SAMPLES, np.float32),
            np.arange(_N_SAMPLES, dtype="f4"),
        )
        for i in np.flatnonzero(onset_s < length_s).tolist():
            note = self.notes[pitch[i] - LOWEST_KEY, layer[i], : held[i] + int(6 * damping[i])]
            note = note * float(gain[i])
            note[held[i] :] *= np.exp(ramp[: len(note) - held[i]] / -float(damping[i]))
            audio[round(onset_s[i] * SAMPLE_RATE_HZ) :][: len(note)] += note
        return audio[:n_samples]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def variants(rng: np.random.Generator, recorded: Iterable[Recorded], count: int) -> list[Sampler]:
    """The piano itself, and others that borrow its notes from higher or lower keys."""
    notes, shifts = list(recorded), np.linspace(-_MOST_SHIFT, _MOST_SHIFT, count - 1).round()
    return [Sampler.of(rng, notes, int(shift)) for shift in (0, *shifts)]


def record(instrument: Instrument) -> list[Recorded]:
    """Every third key of a model that plays at the ear's rate."""
    pitch, velocity = (grid.ravel() for grid in np.meshgrid(_RECORDED_KEYS, _LAYERS))
    onset_s = 1 + 4.0 * np.arange(len(pitch))
    audio = instrument.synthesize(Music(Notes.of(onset_s, NOTE_S, pitch, velocity))).mean(1)
    first = (onset_s * SAMPLE_RATE_HZ).astype(int)
    return [(p, v, audio[i:][:_N_SAMPLES]) for p, v, i in zip(pitch, velocity, first, strict=True)]


def invent(rng: np.random.Generator) -> list[Recorded]:
    """A piano that nobody built: stiff strings that beat and decay twice, and a thump."""
    time_s = np.arange(_N_SAMPLES, dtype=np.float32) / SAMPLE_RATE_HZ
    stiffness, strike_point = log_uniform(rng, 1.5e-4, 6e-4), rng.uniform(0.09, 0.14)
    felt_hz, board_hz = log_uniform(rng, 500, 2500), log_uniform(rng, 60, 250)
    decay_s, rise_s, thump = (
        log_uniform(rng, *r) for r in ((0.25, 1), (0.001, 0.006), (0.03, 0.4))
    )
    recorded = []
    for pitch in _RECORDED_KEYS.tolist():
        number, octaves = np.arange(1, 41), (pitch - 60) / 12
        stretch = np.sqrt(1 + stiffness * 2 ** max(1.4 * octaves, -1.3) * (number**2 - 1))
        hz = 440 * 2 ** ((pitch - 69) / 12) * number * stretch
        hz = hz[: max(1, np.searchsorted(hz, SAMPLE_RATE_HZ / 2))]
        count = len(hz)
        rate, beat, phase = np.array(
            [
                (0.5 + hz / 1000) * 1.4**octaves * rng.lognormal(0, 0.3, count) / decay_s,
                rng.exponential(0.4 + hz / 800),
                rng.random(count),
            ],
            np.float32,
        )[..., None]
        lasting = 0.25 * np.exp(-0.2 * rate * time_s) * np.cos(2 * np.pi * beat * time_s)
        waves = np.sin(2 * np.pi * (hz.astype(np.float32)[:, None] * time_s + phase))
        waves *= (np.exp(-rate * time_s) + lasting) * (1 - np.exp(-time_s / rise_s))
        shape = (0.1 + np.abs(np.sin(np.pi * strike_point * number[:count]))) / number[
            :count
        ] ** 0.7
        shape *= rng.lognormal(0, 0.5, count) / (1 + (board_hz / hz) ** 2)
        knock = np.convolve(rng.normal(size=_N_SAMPLES), np.hanning(12) / 3, "same")
        for velocity in _LAYERS.tolist():
            sizes = shape / (1 + (hz / (felt_hz * 1.6**octaves * velocity / 64)) ** 2)
            tone = sizes.astype(np.float32) @ waves
            tone += thump * tone[_ATTACK].std() * knock * np.exp(-time_s / 0.03)
            recorded.append((pitch, velocity, tone))
    return recorded
