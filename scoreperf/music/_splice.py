"""Putting some bars of a new take into a performance that the user has edited."""

from dataclasses import replace

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.music._keyboard import next_strike_s
from scoreperf.music._types import SUSTAIN, Floats, Music, Notes, Pedals, TempoMap

_EARLY_S = 0.085  # the most by which asynchrony puts a note ahead of its chord
_TOLERANCE_Q = 2e-3
_IN_PLACE_Q, _FEWEST_IN_PLACE = 0.1, 0.3


def replace_bars(edited: Music, take: Music, first: int, last: int) -> Music:
    """`edited`, with the notes, tempo and sustain pedal of `take` in bars `first` to `last`.

    Bars count from 1, as a DAW counts them. Everything else keeps its place in its bar.

    Raises:
        ScoreperfError: The bars do not exist, or the two do not share a bar grid there.
    """
    start_q, stop_q = _span_q(edited, take, first, last)
    tempo = _spliced_tempo(edited.tempo, take.tempo, start_q, stop_q)
    result, fresh = edited.with_tempo(tempo), take.with_tempo(tempo)
    span_s = tempo.seconds([start_q, stop_q])
    borders_q = take.tempo.quarters([_border_s(take, start_q), _border_s(take, stop_q)])
    borders_s = tempo.seconds(borders_q).tolist()
    kept, new = ~_within(result.notes, *borders_s), _within(fresh.notes, *borders_s)
    notes = Notes.join(result.notes[kept], fresh.notes[new])
    free_s = next_strike_s(notes.onset_s, notes.pitch) - notes.onset_s
    # Only overlaps that the splice made are cut; the user's own are theirs.
    at_seam = (notes.onset_s + free_s > span_s[0] - _EARLY_S) & (notes.onset_s < span_s[1])
    duration_s = np.where(
        at_seam & (free_s > 0), np.minimum(notes.duration_s, free_s), notes.duration_s
    )
    return replace(
        result,
        notes=notes.with_values(duration_s=duration_s, track=_tracks(notes, edited)),
        pedals=_spliced_pedals(result.pedals, fresh.pedals, span_s, notes.release_s.max(initial=0)),
    )


def _span_q(edited: Music, take: Music, first: int, last: int) -> tuple[float, float]:
    bars_q = take.bar_starts_q()
    if not 1 <= first <= last < len(bars_q):
        raise ScoreperfError(
            f"{take.source}: has bars 1 to {len(bars_q) - 1}, not {first} to {last}"
        )
    own_q = edited.bar_starts_q()[:last]
    same_bars = np.allclose(own_q, bars_q[: len(own_q)], atol=_TOLERANCE_Q)
    if not same_bars or _share_in_place(edited, take) < _FEWEST_IN_PLACE:
        raise ScoreperfError(
            f"{edited.source}: its notes do not lie in the score's bars; it must come from this "
            "score, with a tempo map (not --flat-tempo) and with no bars added or removed"
        )
    return float(bars_q[first - 1]), float(bars_q[last])


def _share_in_place(edited: Music, take: Music) -> float:
    """The share of the edited notes that lie where the take has a note of the same pitch."""
    ours, theirs = (m.notes.pitch * 1e6 + m.tempo.quarters(m.notes.onset_s) for m in (edited, take))
    theirs.sort()
    after = np.searchsorted(theirs, ours).clip(1, max(len(theirs) - 1, 1)) % len(theirs)
    gap_q = np.minimum(np.abs(theirs[after] - ours), np.abs(theirs[after - 1] - ours))
    return float((gap_q < _IN_PLACE_Q).mean())


def _spliced_tempo(outer: TempoMap, inner: TempoMap, start_q: float, stop_q: float) -> TempoMap:
    changes_q = np.union1d(np.union1d(outer.start_q, inner.start_q), [start_q, stop_q])
    ours, theirs = (
        t.quarter_s[np.searchsorted(t.start_q, changes_q, "right") - 1] for t in (outer, inner)
    )
    quarter_s = np.where((changes_q >= start_q) & (changes_q < stop_q), theirs, ours)
    changed = np.diff(quarter_s, prepend=0) != 0
    return TempoMap(changes_q[changed], quarter_s[changed])


def _border_s(take: Music, line_q: float) -> float:
    """Just before a bar line, so that a note that anticipates it counts as that bar's."""
    line_s = float(take.tempo.seconds(line_q))
    # Rubato puts a tempo change on every chord, which shows where the one before is written.
    has_rubato = np.abs(take.tempo.start_q - line_q).min() < _TOLERANCE_Q
    chords_s = take.tempo.start_s if has_rubato else take.notes.onset_s
    before_s = chords_s[chords_s < line_s - 1e-3].max(initial=-1.0)
    return line_s - min(_EARLY_S, (line_s - before_s) / 2)


def _within(notes: Notes, low_s: float, high_s: float) -> np.ndarray:
    return (notes.onset_s >= low_s) & (notes.onset_s < high_s)


def _tracks(notes: Notes, edited: Music) -> np.ndarray:
    """A DAW may have added or dropped tracks; a note on a missing one goes to the last."""
    return np.minimum(notes.track, len(edited.tracks) - 1)


def _spliced_pedals(outer: Pedals, inner: Pedals, span_s: Floats, end_s: float) -> Pedals:
    def inside(pedals: Pedals) -> np.ndarray:
        timely = (pedals.time_s >= span_s[0]) & (pedals.time_s < span_s[1])
        return timely & (pedals.controller == SUSTAIN)

    values = [inner.value_at(SUSTAIN, span_s[0]), outer.value_at(SUSTAIN, span_s[1])]
    pedals = Pedals.join(
        Pedals.of(span_s, SUSTAIN, values), outer[~inside(outer)], inner[inside(inner)]
    )
    return pedals[(pedals.time_s <= end_s) | (pedals.value == 0) | (pedals.controller != SUSTAIN)]
