"""A score as the networks see it: notes grouped into chords, with their places in the bar."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scoreperf.music import Music
from scoreperf.music._types import Floats, Ints

CHORD_S = 0.012  # onsets closer than this are one chord
MIDDLE_C = 60
METRE_COLUMNS = ("has_bars", "on_bar", "on_beat", "on_part", "on_half_bar", "in_bar", "in_beat")
N_METRE_FEATURES = len(METRE_COLUMNS)
_ON_GRID_SHARE = 0.5


def group_onsets(onset_s: Floats, within_s: float) -> Ints:
    """A chord number [N] for rising onsets; no chord spreads over more than twice `within_s`."""
    is_new = np.diff(onset_s, prepend=-np.inf) > within_s
    first_s = 0.0
    for index, (new, time_s) in enumerate(zip(is_new.tolist(), onset_s.tolist(), strict=True)):
        if new or time_s - first_s > 2 * within_s:
            is_new[index], first_s = True, time_s
    return np.cumsum(is_new) - 1


@dataclass(frozen=True)
class Score:
    """N notes in C chords, in order of chord and then pitch.

    Attributes:
        chord_s: [C] onsets.
        metre: [C, 7] place in the bar; all 0 where there is no true bar grid.
        chord, duration_s, pitch, velocity: [N].
        piece: Start and end in seconds, mean pitch, and notes a second, of the whole piece.
    """

    chord_s: Floats
    metre: Floats
    chord: Ints
    duration_s: Floats
    pitch: Ints
    velocity: Floats
    piece: Floats

    @classmethod
    def of(cls, music: Music) -> tuple[Score, Ints]:
        """The score, and which of the music's notes each of its notes is."""
        notes = music.notes
        chord = group_onsets(notes.onset_s, CHORD_S)
        chord_s = notes.onset_s[np.diff(chord, prepend=-1) > 0]
        order = np.lexsort((notes.pitch, chord))
        notes = notes[order]
        span_s = max(chord_s[-1] - chord_s[0], 1.0)
        piece = np.array([chord_s[0], chord_s[-1], notes.pitch.mean(), len(notes) / span_s])
        velocity, metre = notes.velocity.astype(float), _metre(music, chord_s)
        return cls(chord_s, metre, chord, notes.duration_s, notes.pitch, velocity, piece), order

    @property
    def onset_s(self) -> Floats:
        return self.chord_s[self.chord]

    @property
    def first_note(self) -> Ints:
        """[C], the index of each chord's lowest note."""
        return np.flatnonzero(np.diff(self.chord, prepend=-1))

    @property
    def bass(self) -> Ints:
        """[C], the lowest pitch."""
        return self.pitch[self.first_note]

    @property
    def top(self) -> Ints:
        """[C], the highest pitch."""
        return np.maximum.reduceat(self.pitch, self.first_note)

    @property
    def interval_s(self) -> Floats:
        """[C], until the next chord, or for the last one until its release."""
        last_s = self.duration_s[self.chord == self.chord[-1]].max()
        return np.append(np.diff(self.chord_s), max(last_s, CHORD_S))

    def notes_of(self, chords: slice) -> slice:
        return slice(*np.searchsorted(self.chord, [chords.start, chords.stop]).tolist())

    def window(self, chords: slice) -> Score:
        notes = self.notes_of(chords)
        return Score(
            self.chord_s[chords],
            self.metre[chords],
            self.chord[notes] - chords.start,
            self.duration_s[notes],
            self.pitch[notes],
            self.velocity[notes],
            self.piece,
        )

    def varied(self, semitones: int = 0, stretch: float = 1.0) -> Score:
        """Transposed, and slower by the factor `stretch`."""
        return replace(
            self,
            chord_s=self.chord_s * stretch,
            duration_s=self.duration_s * stretch,
            pitch=self.pitch + semitones,
            piece=self.piece * [stretch, stretch, 1, 1 / stretch] + [0, 0, semitones, 0],
        )

    def without_dynamics(self) -> Score:
        return replace(self, velocity=np.full(len(self.pitch), 64.0))

    def without_bars(self) -> Score:
        return replace(self, metre=np.zeros_like(self.metre))


def _metre(music: Music, chord_s: Floats) -> Floats:
    position_q = music.tempo.quarters(chord_s)
    on_grid = _is_whole(position_q * 8) | _is_whole(position_q * 6)
    if not music.meters or on_grid.mean() < _ON_GRID_SHARE:
        return np.zeros((len(chord_s), N_METRE_FEATURES))
    bars_q = music.bar_starts_q()
    bar = np.clip(np.searchsorted(bars_q, position_q + 0.01, "right") - 1, 0, len(bars_q) - 2)
    in_bar_q = position_q - bars_q[bar]
    start_q, numerator, denominator = np.array(music.meters, float).T
    meter = np.maximum(np.searchsorted(start_q, position_q + 0.01, "right") - 1, 0)
    compound = (numerator % 3 == 0) & (numerator > 3)
    beat = in_bar_q / (4 / denominator * np.where(compound, 3, 1))[meter]
    phase = in_bar_q / np.diff(bars_q)[bar]
    return np.column_stack(
        [
            np.ones(len(chord_s)),
            np.abs(in_bar_q) < 0.01,
            _is_whole(beat),
            _is_whole(beat * np.where(compound, 3, 2)[meter]),
            np.abs(phase - 0.5) < 0.003,
            2 * phase - 1,
            2 * ((beat + 0.01) % 1) - 1,
        ]
    )


def _is_whole(values: Floats) -> np.ndarray:
    return np.abs(values - np.rint(values)) < 0.03
