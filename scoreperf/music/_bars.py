"""The chord and the bar that a played note belongs to, and a performance cut to some bars."""

from dataclasses import replace

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.music._types import SOSTENUTO, SUSTAIN, Floats, Ints, Music, Pedals

TOLERANCE_Q = 2e-3  # two ticks of the coarsest MIDI that we write
_ASYNCHRONY_S = 0.1  # the farthest that a note is taken to lie from its chord
_FEWEST_CHANGES = 0.1  # tempo changes for each note, in a map that holds rubato
_SHORTEST_S = 0.03
_LEAD_S = 0.02  # of an excerpt, in which it fades in


def nearest(grid: Floats, values: Floats) -> Ints:
    """For each value [N], the index of the nearest point of a rising grid."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def has_rubato(music: Music) -> bool:
    return len(music.tempo.start_q) > max(_FEWEST_CHANGES * len(music.notes), 1)


def written_q(music: Music) -> Floats:
    """Where each note [N] is written: rubato puts a tempo change on every chord."""
    tempo = music.tempo
    onset_s = music.notes.onset_s
    played_q = tempo.quarters(onset_s).round(6)
    if not has_rubato(music):
        return played_q
    change = nearest(tempo.start_s, onset_s)
    is_near = np.abs(tempo.start_s[change] - onset_s) < _ASYNCHRONY_S
    return np.where(is_near, tempo.start_q[change], played_q)


def bar_numbers(bars_q: Floats, position_q: Floats) -> Ints:
    """The bar, from 1, of each position [N], given `Music.bar_starts_q`."""
    return np.searchsorted(bars_q, position_q + TOLERANCE_Q, "right")


def sounding_lines_q(music: Music) -> Floats:
    """`Music.bar_starts_q`, without a last bar into which the last chord merely rings."""
    lines_q = music.bar_starts_q()
    is_struck = written_q(music).max(initial=0) + TOLERANCE_Q >= lines_q[-2]
    is_filled = music.tempo.quarters(music.duration_s) > lines_q[-2:].mean()
    return lines_q if is_struck or is_filled else lines_q[:-1]


def span_q(music: Music, first: int, last: int) -> tuple[float, float]:
    """Where bar `first` starts and bar `last` ends."""
    bars_q = music.bar_starts_q()
    if not 1 <= first <= last < len(bars_q):
        raise ScoreperfError(
            f"{music.source}: has bars 1 to {len(bars_q) - 1}, not {first} to {last}"
        )
    return float(bars_q[first - 1]), float(bars_q[last])


def excerpt(music: Music, first: int, last: int) -> tuple[Music, float]:
    """The music up to the end of bar `last`, and the time at which bar `first` starts to sound.

    What comes before stays, since it may still ring. Keys and pedals come up at the last bar line.
    """
    start_s, stop_s = music.tempo.seconds(span_q(music, first, last)).tolist()
    bar = bar_numbers(music.bar_starts_q(), written_q(music))
    earliest_s = float(music.notes.onset_s[bar >= first].min(initial=start_s))
    start_s = max(earliest_s - _LEAD_S, 0.0) if first > 1 else 0.0
    notes = music.notes[bar <= last]
    pedals = music.pedals
    duration_s = np.minimum(notes.duration_s, np.maximum(stop_s - notes.onset_s, _SHORTEST_S))
    if last < len(music.bar_starts_q()) - 1:
        lifts = Pedals.of(stop_s, [SUSTAIN, SOSTENUTO], 0)
        pedals = Pedals.join(pedals[pedals.time_s < stop_s], lifts)
    return replace(music, notes=notes.with_values(duration_s=duration_s), pedals=pedals), start_s
