"""What a MIDI file does not say: whether it is played, and its score."""

from dataclasses import replace

import numpy as np

from scoreperf.music import SUSTAIN, Music
from scoreperf.music._bars import has_rubato, written_q
from scoreperf.music._tempo_range import through

_GRID_PER_Q = 24  # holds 32nds and triplets
_ON_GRID = 0.1  # a share of its step
_MOST_OFF_GRID = 0.65  # by chance, 0.8 of notes are off it
_MOST_TOGETHER = 0.25  # of a player's notes, on the very tick of the one before
_MOST_UNEVEN = 0.8  # of neighbouring notes, in velocity, in a score with written dynamics
_CHORD_S = 0.04
PLAIN_VELOCITY = 64
_PLAIN_TEMPO_BARS = 2  # on each side of a bar


def is_played(music: Music) -> bool:
    """Whether MIDI has a player's timing or touch."""
    notes = music.notes
    step = music.tempo.quarters(notes.onset_s) * _GRID_PER_Q
    off_grid = np.abs(step - np.rint(step)) > _ON_GRID
    n_together = (np.diff(step) == 0).sum()
    is_loose = off_grid.mean() > _MOST_OFF_GRID and n_together < _MOST_TOGETHER * len(notes)
    uneven = np.diff(notes.velocity, prepend=notes.velocity[0]) != 0
    is_shaped = has_rubato(music) and len(np.unique(music.tempo.quarter_s)) > len(notes) / 10
    return bool(is_loose or uneven.mean() > _MOST_UNEVEN or is_shaped)


def plain_score(music: Music) -> Music:
    """A stand-in for a performance's score: chords together, an even touch, a smooth tempo."""
    notes = music.notes
    tempo = music.tempo
    if has_rubato(music):
        onset_s = tempo.seconds(written_q(music))
    else:
        onset_s = notes.onset_s.copy()
        for index in range(1, len(notes)):
            if onset_s[index] - onset_s[index - 1] < _CHORD_S:
                onset_s[index] = onset_s[index - 1]
    bars_q = music.bar_starts_q()
    quarter_s = np.diff(tempo.seconds(bars_q)) / np.diff(bars_q)
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(quarter_s, _PLAIN_TEMPO_BARS, "edge"), 2 * _PLAIN_TEMPO_BARS + 1
    )
    smooth_s = np.median(around, axis=1)
    lines_s = np.append(0.0, np.cumsum(smooth_s * np.diff(bars_q)))
    plain = replace(
        music,
        notes=notes.with_values(onset_s=onset_s, velocity=PLAIN_VELOCITY),
        pedals=music.pedals[music.pedals.controller != SUSTAIN],
    )
    return plain.with_tempo(through(bars_q, lines_s, smooth_s[-1]))
