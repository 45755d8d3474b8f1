"""Hexaphonic passages mixed from single notes: melodies, arpeggios and strums, with bends."""

from collections.abc import Mapping

import numpy as np

from scoreperf.datasets._audio import Samples
from scoreperf.datasets._guitarset import MIDDLE_VELOCITY
from scoreperf.music import Notes
from scoreperf.music._types import Floats
from scoreperf.synthesizer.guitar._fretboard import N_STRINGS, OPEN_PITCHES, Bend, Tablature
from scoreperf.synthesizer.guitar._model import DB_PER_VELOCITY

ATTACK_RMS = 0.04  # of a note at the middle velocity, in all training audio
_MUTE_S = 0.025  # the time constant of a finger's damping
_BENDABLE_S = 0.3
_BEND_SHARE = 0.15  # of the notes that are longer than that
_BEND_DELAY_S = 0.1
_BEND_S = 0.2
_BEND_SEMITONES = (0.5, 1, 2)
_HIGHEST_FRET = 18
_LOW_FRET_POWER = 1.6  # the hand favours low positions
_PULSE_S = (0.13, 0.6)  # the least and the most
_RING_PULSES = (0.5, 4.0)  # the same
_STRUM_S = 0.012  # from string to string
_VELOCITY_SPREAD = 14


def random_passage(rng: np.random.Generator, length_s: float) -> Tablature:
    rows = []
    now_s = 0.1
    while now_s < length_s - 0.2:
        hand = int(_HIGHEST_FRET * rng.random() ** _LOW_FRET_POWER)
        pulse_s = rng.uniform(*_PULSE_S)
        n_strings = rng.choice([1, 1, 1, 2, 4])
        ring = rng.uniform(*_RING_PULSES)
        for _ in range(rng.integers(2, 6)):
            lowest = rng.integers(N_STRINGS - n_strings + 1)
            velocity = rng.normal(MIDDLE_VELOCITY, _VELOCITY_SPREAD)
            for step, string in enumerate(range(lowest, lowest + n_strings)):
                pitch = OPEN_PITCHES[string] + hand + rng.integers(4)
                rows.append(
                    (
                        now_s + _STRUM_S * step,
                        ring * pulse_s,
                        pitch,
                        np.clip(velocity, 20, 127),
                        string,
                    )
                )
            now_s += pulse_s
    notes = Notes.of(*np.array(rows).T)
    notes = notes[notes.onset_s < length_s - 0.1]
    bends: dict[int, Bend] = {}
    is_bent = (notes.duration_s > _BENDABLE_S) & (rng.random(len(notes)) < _BEND_SHARE)
    for index in np.flatnonzero(is_bent):
        share = np.linspace(0, 1, 40)
        bends[int(index)] = (
            notes.onset_s[index] + _BEND_DELAY_S + _BEND_S * share,
            rng.choice(_BEND_SEMITONES) * share,
        )
    strings = notes.track
    return Tablature.of(notes.with_values(track=0, channel=N_STRINGS - 1 - strings), strings, bends)


def mix_passage(
    tablature: Tablature, library: Mapping[int, Samples], sample_rate_hz: int, length_s: float
) -> Samples:
    """[6, N], each note from the nearest one in `library`, resampled as its pitch asks."""
    notes = tablature.notes
    strings = np.zeros((N_STRINGS, round(length_s * sample_rate_hz)), np.float32)
    for index, (onset_s, held_s) in enumerate(zip(notes.onset_s, notes.duration_s, strict=True)):
        nearest = min(library, key=lambda pitch: abs(pitch - notes.pitch[index]))
        into = strings[tablature.string[index], round(onset_s * sample_rate_hz) :]
        age_s = (
            np.arange(min(len(into), round((held_s + 6 * _MUTE_S) * sample_rate_hz)))
            / sample_rate_hz
        )
        semitones: Floats = np.full(len(age_s), float(notes.pitch[index] - nearest))
        if index in tablature.bends:
            semitones += np.interp(onset_s + age_s, *tablature.bends[index])
        source = library[nearest]
        played = np.interp(
            np.cumsum(2 ** (semitones / 12)), np.arange(len(source)), source, right=0
        )
        gain = ATTACK_RMS / (source[: sample_rate_hz // 12].std() + 1e-9)
        gain *= 10 ** (DB_PER_VELOCITY * (notes.velocity[index] - MIDDLE_VELOCITY) / 20)
        into[: len(age_s)] += gain * played * np.exp(-(age_s - held_s).clip(0) / _MUTE_S)
    return strings
