"""A small piece to mark, and what a renderer makes of it."""

from dataclasses import replace

import numpy as np

from scoreperf import Controls, Music, Notes, TempoMap
from scoreperf.music._keyboard import damped_s
from scoreperf.music._marks import NOTE_MARKS
from scoreperf.music._types import Meter

HARMONIES = [(41, 4), (38, 3), (46, 4), (36, 4)]  # root and third
N_BARS = 16


def piece(rows, bpm, meter=(4, 4)):
    """From rows of place and length in quarters, pitch and track."""
    at_q, length_q, pitch, track = np.array(rows).T
    notes = Notes.of(at_q * 60 / bpm, length_q * 60 / bpm, pitch, 64, track)
    return Music(notes, tempo=TempoMap.constant(bpm), meters=(Meter(0.0, *meter),))


def lullaby(bpm=72, dynamic=64, tune_q=(1, 1, 1, 1)):
    """A tune over broken chords, as a reader of notation gives it. Track 0 is the tune."""
    rng, rows = np.random.default_rng(4), []
    for bar in range(N_BARS):
        root, third = HARMONIES[bar % 4]
        figure = [0, 7, 12, 12 + third, 19, 12 + third, 12, 7]
        rows += [(4 * bar + i / 2, 0.5, root + up, 1) for i, up in enumerate(figure)]
        tones = [p for p in range(69, 84) if (p - root) % 12 in (0, third, 7)]
        starts_q = 4 * bar + np.cumsum([0, *tune_q[:-1]])
        pitches = rng.permutation(tones * 2)
        rows += [(q, n, p, 0) for q, n, p in zip(starts_q, tune_q, pitches, strict=False)]
    rows += [(4 * N_BARS, 4, 41, 1), (4 * N_BARS, 4, 77, 0)]
    at_q, length_q, pitch, hand = np.array(rows).T
    marks = np.zeros(len(rows), NOTE_MARKS)
    marks["staff"], marks["voice"], marks["dynamic"] = hand + 1, hand + 1, dynamic
    notes = Notes.of(at_q * 60 / bpm, length_q * 60 / bpm, pitch, dynamic, hand, 0, marks)
    return Music(notes, tempo=TempoMap.constant(bpm), meters=(Meter(0.0, 4, 4),))


def beat(score):
    return score.tempo.quarters(score.notes.onset_s).round(3)


def marked(score, velocity=None, duration_s=None, **marks):
    notes, changed = score.notes, score.notes.marks.copy()
    for name, values in marks.items():
        changed[name] = values
    velocity = marks.get("dynamic", notes.velocity) if velocity is None else velocity
    duration_s = notes.duration_s if duration_s is None else duration_s
    return replace(
        score, notes=notes.with_values(marks=changed, velocity=velocity, duration_s=duration_s)
    )


class Heard:
    """A take's notes in the order of the score's."""

    def __init__(self, renderer, score, **controls):
        self.take = take = renderer.perform(score, Controls(**controls))
        order = np.empty(len(score.notes), int)
        by_key = [np.lexsort((m.notes.onset_s, m.notes.pitch)) for m in (score, take)]
        order[by_key[0]] = by_key[1]
        self.notes, self.velocity = take.notes[order], take.notes.velocity[order].astype(float)
        self.silent_s = damped_s(take.notes, take.pedals)[order]
        self.end_s = take.tempo.seconds(score.tempo.quarters(score.notes.release_s))
        self.share = self.notes.duration_s / (self.end_s - self.notes.onset_s)
        self.bars_s = np.diff(take.tempo.seconds(4 * np.arange(N_BARS + 1)))

    def pedalled(self, at_q):
        return self.take.pedals.value_at(64, self.take.tempo.seconds(at_q)) >= 64
