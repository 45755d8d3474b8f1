"""What a MIDI file does not say: whether it is played, which hand plays what, and its score."""

import re
from dataclasses import replace

import numpy as np

from scoreperf.music import SUSTAIN, Music
from scoreperf.music._bars import has_rubato, written_q
from scoreperf.music._marks import LEFT_HAND, RIGHT_HAND
from scoreperf.music._tempo_range import through
from scoreperf.music._types import Floats, Ints

_GRID_PER_Q, _ON_GRID = 24, 0.1  # holds 32nds and triplets; a share of its step
_MOST_OFF_GRID = 0.65  # by chance, 0.8 of notes are off it
_MOST_TOGETHER = 0.25  # of a player's notes, on the very tick of the one before
_MOST_UNEVEN = 0.8  # of neighbouring notes, in velocity, in a score with written dynamics
_LEFT, _RIGHT = (re.compile(rf"\b({words})\b", re.I) for words in (r"left|l\.?h", r"right|r\.?h"))
_MIDDLE_C, _FARTHEST_SPLIT, _HAND_REACH_S = 60, 9, 1.0
_CHORD_S = 0.04
PLAIN_VELOCITY = 64
_PLAIN_TEMPO_BARS = 2  # on each side of a bar


def is_played(music: Music) -> bool:
    """Whether MIDI has a player's timing or touch."""
    notes = music.notes
    step = music.tempo.quarters(notes.onset_s) * _GRID_PER_Q
    off_grid = np.abs(step - np.rint(step)) > _ON_GRID
    is_loose = off_grid.mean() > _MOST_OFF_GRID and (
        np.diff(step) == 0
    ).sum() < _MOST_TOGETHER * len(notes)
    uneven = np.diff(notes.velocity, prepend=notes.velocity[0]) != 0
    is_shaped = has_rubato(music) and len(np.unique(music.tempo.quarter_s)) > len(notes) / 10
    return bool(is_loose or uneven.mean() > _MOST_UNEVEN or is_shaped)


def with_hands(music: Music) -> Music:
    """Give a hand to every note that has no staff."""
    marks = music.notes.marks.copy()
    known = np.isin(marks["staff"], (LEFT_HAND, RIGHT_HAND))
    marks["staff"] = np.where(known, marks["staff"], _hands(music))
    return replace(music, notes=replace(music.notes, marks=marks))


def _hands(music: Music) -> Ints:
    """By track names; else by two tracks or channels, the lower being left; else by pitch."""
    notes = music.notes
    is_left = notes.pitch < _split_pitch(notes.onset_s, notes.pitch)
    for part in (notes.channel, notes.track):
        if len(parts := np.unique(part)) == 2:
            is_left = part == min(parts, key=lambda p: notes.pitch[part == p].mean())
    for index in np.unique(notes.track):
        left, right = (bool(words.search(music.tracks[index].name)) for words in (_LEFT, _RIGHT))
        if left != right:
            is_left[notes.track == index] = left
    return np.where(is_left, LEFT_HAND, RIGHT_HAND)


def _split_pitch(onset_s: Floats, pitch: Ints) -> Floats:
    """For each note [N], the mean pitch around it, but never far from middle C."""
    low, high = (np.searchsorted(onset_s, onset_s + s) for s in (-_HAND_REACH_S, _HAND_REACH_S))
    total = np.append(0, np.cumsum(pitch))
    mean = (total[high] - total[low]) / (high - low)
    return mean.clip(_MIDDLE_C - _FARTHEST_SPLIT, _MIDDLE_C + _FARTHEST_SPLIT)


def plain_score(music: Music) -> Music:
    """A stand-in for a performance's score: chords together, an even touch, a smooth tempo."""
    notes, tempo = music.notes, music.tempo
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
