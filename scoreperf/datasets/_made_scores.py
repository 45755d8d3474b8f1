"""Scores made from performances, by taking the expression out.

A renderer that learns to put it back needs no real score beside any performance. The bundled
`quantiser` says which chords, note values and beats are likely, and searches choose among them.
"""

from functools import cache

import numpy as np
import torch

from scoreperf.datasets.quantiser._inputs import (
    N_ENDS,
    chord_inputs,
    chord_means,
    note_inputs,
    steps_s,
)
from scoreperf.datasets.quantiser._metre import find_metre
from scoreperf.datasets.quantiser._network import Quantiser, Reading, load_quantiser
from scoreperf.datasets.quantiser._values import note_values
from scoreperf.music import Music, Notes
from scoreperf.music._keyboard import next_strike_s, playable
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._deviations import TREND_S, Played, tempo_trend
from scoreperf.renderer.features._score import CHORD_S, Score

MADE_VARIANT = "made 3"  # change it with the made scores, so that cached ones are made again
_SHORTEST_STEP_S = 2 * CHORD_S
_SHORTEST_LAST_CHORD_S = 0.1
_TOGETHER_S = 0.045  # played notes this close are one chord
_VOICE_SEMITONES = 7  # a voice goes on within a fifth
_VOICE_NOTES = 24  # and within this many notes


def make_score(performance: Music) -> tuple[Score, Played]:
    """A literal score that could lie behind the performance, and how its notes were played."""
    notes = playable(performance.notes)
    music, source = made_music(notes, TREND_S)
    score, order = Score.of(music)
    notes = notes[source[order]]
    columns = notes.onset_s, notes.duration_s, notes.velocity.astype(float)
    return score, Played.of(score, *columns, performance.pedals)


def made_music(notes: Notes, trend_s: float) -> tuple[Music, Ints]:
    """Playable notes without their expression, in bars, and which of them each note [N] was.

    Their lengths may be those of the keys, or how long they ring. Changes of tempo that are
    slower than `trend_s` stay in the score.
    """
    if not len(notes):
        return Music(notes), np.zeros(0, np.int64)
    chord, reading = _read(notes)
    played_s = chord_means(chord, notes.onset_s)
    step_s = steps_s(played_s)[:-1]
    costs = (-logits[:-1].log_softmax(1).numpy() for logits in (reading.ratio, reading.stretch))
    values = note_values(step_s, *costs)
    written_s = _written_times_s(step_s, values, trend_s)
    metre = find_metre(written_s, values, reading.levels.numpy())
    written_s += metre.lead_s
    onset_s = written_s[chord]
    end_s = _written_releases_s(notes, chord, reading.end.softmax(1).numpy(), played_s, written_s)
    written = Notes.of(onset_s, end_s - onset_s, notes.pitch)
    source = np.lexsort((notes.pitch, onset_s))
    return Music(written, tempo=metre.tempo, meters=metre.meters), source


def with_keys_released(notes: Notes) -> Notes:
    """For notes that last as long as they ring: each ends where a hand would have moved on."""
    index = np.arange(len(notes))
    other = np.minimum(index[:, None] + np.arange(1, _VOICE_NOTES + 1), index[-1])
    later_s = notes.onset_s[other] - notes.onset_s[:, None]
    follows = np.abs(notes.pitch[other] - notes.pitch[:, None]) <= _VOICE_SEMITONES
    free_s = np.where(follows & (later_s > 2 * _TOGETHER_S), later_s, np.inf).min(1)
    return notes.with_values(duration_s=np.minimum(notes.duration_s, free_s))


@cache
def _quantiser() -> Quantiser:
    return load_quantiser()[0]


@torch.no_grad()
def _read(notes: Notes) -> tuple[Ints, Reading]:
    """Each note's chord [N], and what the network makes of those chords."""
    with torch.autocast("cpu", enabled=False):
        states, starts = _quantiser().read_notes(torch.from_numpy(note_inputs(notes)))
        chord = _chords(starts.numpy() > 0, notes.pitch)
        return chord, _quantiser().read_chords(states, chord_inputs(notes, chord))


def _chords(starts: np.ndarray, pitch: Ints) -> Ints:
    """A chord number [N]. No chord strikes a key twice."""
    struck: set[int] = set()
    for index, key in enumerate(pitch.tolist()):
        if starts[index] or key in struck or not struck:
            starts[index], struck = True, set()
        struck.add(key)
    return np.cumsum(starts) - 1


def _written_times_s(step_s: Floats, values: Floats, trend_s: float) -> Floats:
    """Values are known only up to a factor; a slow trend restores the pace that was played."""
    if len(values):
        pace = np.log(step_s / values)
        played_s, paced_s = (_sums(step_s * f) for f in (1.0, np.exp(pace - pace.mean())))
        step_s = values * np.exp(tempo_trend(played_s, paced_s, trend_s)[:-1] + pace.mean())
    return _sums(step_s.clip(_SHORTEST_STEP_S))


def _sums(step_s: Floats) -> Floats:
    return np.append(0.0, np.cumsum(step_s))


def _written_releases_s(
    notes: Notes, chord: Ints, chances: Floats, played_s: Floats, written_s: Floats
) -> Floats:
    """At the median of the ends' chances [N, N_ENDS]; the likeliest would make long notes rare."""
    n_steps = (chances.cumsum(1) > 0.5).argmax(1)
    last_s = max(notes.release_s.max() - played_s[-1], _SHORTEST_LAST_CHORD_S)
    played_s, written_s = (np.append(t, t[-1] + last_s) for t in (played_s, written_s))
    every = np.arange(len(played_s))
    # The last class stands for all later chords too.
    released = np.rint(np.interp(notes.release_s, played_s, every))
    end = chord + np.maximum(n_steps, 0.5)
    end = np.where(n_steps == N_ENDS - 1, np.maximum(end, released), end)
    end_s = np.interp(end, every, written_s)
    return np.minimum(end_s, next_strike_s(written_s[chord], notes.pitch))
