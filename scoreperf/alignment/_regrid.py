"""Putting a performance that has left the score's grid back on it, with its sound unchanged."""

from dataclasses import replace

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.alignment._align import align
from scoreperf.alignment._clock import rising_through, without_lead
from scoreperf.alignment._pairing import UNPAIRED, best_chain
from scoreperf.music._bars import TOLERANCE_Q, bar_numbers, has_rubato, nearest, written_q
from scoreperf.music._tempo_range import bars_at_a_limit, knots_q, through
from scoreperf.music._types import Floats, Ints, Music, Notes, TempoMap

_IN_PLACE_Q = 0.1
_FEWEST_IN_PLACE = 0.3
_CLEARLY_IN_PLACE = 0.8  # asked of a file with one tempo, whose first bars may fit by chance
_FEWEST_FOLLOWED = 0.7
_LONGEST_LEAD_S = 0.1


def onto_grid(edited: Music, take: Music) -> Music:
    """`edited`, under a tempo map that puts its notes where a take of the same score has them.

    Its own map is kept wherever that does so already.

    Raises:
        ScoreperfError: It is not a performance of that score.
    """
    edited_bars_q = edited.bar_starts_q()
    bars_q = take.bar_starts_q()
    n_lines = min(len(edited_bars_q), len(bars_q))
    tempo = edited.tempo
    if np.allclose(edited_bars_q[:n_lines], bars_q[:n_lines], atol=TOLERANCE_Q):
        candidate = edited
    else:  # some bars may be written in other note values
        position_q = knots_q(tempo, edited_bars_q)
        shift_q = np.interp(
            position_q, edited_bars_q[:n_lines], (bars_q[:n_lines] - edited_bars_q[:n_lines])
        )
        moved = through(position_q + shift_q, tempo.seconds(position_q), tempo.quarter_s[-1])
        candidate = replace(edited, tempo=moved, meters=take.meters, keys=take.keys)

    held = bars_at_a_limit(edited)
    placed = _in_place(candidate, take)
    is_free = ~np.isin(bar_numbers(edited_bars_q, tempo.quarters(edited.notes.onset_s)), held)
    if has_rubato(edited) or placed.mean() >= _CLEARLY_IN_PLACE:
        if placed[is_free].sum() < _FEWEST_IN_PLACE * is_free.sum():
            raise _off_the_grid(edited)
        if placed[~is_free].all():
            return candidate
        return _mended(candidate, take, held)
    if edited.notes.onset_s[0] > _LONGEST_LEAD_S and written_q(take).min() < TOLERANCE_Q:
        edited = _without_lead(edited)
    return _anchored(replace(edited, meters=take.meters, keys=take.keys), *_followed(edited, take))


def recording_onto_grid(recording: Music, score: Music) -> Music:
    """`onto_grid` for a take that may open with empty bars, or have a tempo map of its own."""
    n_empty = _first_bar(recording) - _first_bar(score)
    if has_rubato(recording) and n_empty > 0:
        recording = without_lead(recording, float(recording.bar_starts_q()[n_empty]))
    try:
        return onto_grid(recording, score)
    except ScoreperfError:
        return onto_grid(replace(recording, tempo=TempoMap.constant()), score)


def _first_bar(music: Music) -> int:
    return int(bar_numbers(music.bar_starts_q(), written_q(music)).min())


def _in_place(edited: Music, take: Music) -> np.ndarray:
    """Which edited notes [N] lie where the take has a note of the same pitch."""
    ours, theirs = (m.notes.pitch * 1e6 + m.tempo.quarters(m.notes.onset_s) for m in (edited, take))
    theirs.sort()
    return np.abs(theirs[nearest(theirs, ours)] - ours) < _IN_PLACE_Q


def check_in_place(edited: Music, take: Music, first: int, last: int) -> None:
    """Refuse a file whose bars, at and around these, hold other music than the take's."""
    bar = bar_numbers(take.bar_starts_q(), edited.tempo.quarters(edited.notes.onset_s))
    placed = _in_place(edited, take)[(bar >= first - 4) & (bar <= last + 4)]
    if placed.sum() < _FEWEST_IN_PLACE * len(placed):
        raise _off_the_grid(edited)


def _off_the_grid(edited: Music) -> ScoreperfError:
    return ScoreperfError(
        f"{edited.source}: its notes do not lie in the score's bars; give the score, tracks and "
        "repeats that it was made from, and undo any transposition"
    )


def _mended(edited: Music, take: Music, bars: Ints) -> Music:
    """Follow the notes in some bars, and keep the tempo map in the others."""
    bars_q = edited.bar_starts_q()
    position_q = knots_q(edited.tempo, bars_q)
    kept_q = position_q[~np.isin(bar_numbers(bars_q, position_q), bars)]
    chord_q, chord_s = _followed(edited, take)
    needed = np.isin(bar_numbers(bars_q, chord_q), bars)
    position_q = np.append(kept_q, chord_q[needed])
    time_s = np.append(edited.tempo.seconds(kept_q), chord_s[needed])
    order = np.argsort(position_q)
    return _anchored(edited, position_q[order], time_s[order])


def _anchored(music: Music, position_q: Floats, time_s: Floats) -> Music:
    """The same seconds under a map through these points [M], less any that would turn it back."""
    return replace(music, tempo=rising_through(position_q, time_s, music.tempo.quarter_s[0]))


def _without_lead(music: Music) -> Music:
    """Drop the silence before the first note, for which a score that starts at once has no room."""
    lead_s = music.notes.onset_s[0]

    def earlier(notes: Notes) -> Notes:
        return notes.with_values(onset_s=(notes.onset_s - lead_s).clip(0))

    return replace(
        music,
        notes=earlier(music.notes),
        unplayed=earlier(music.unplayed),
        pedals=replace(music.pedals, time_s=(music.pedals.time_s - lead_s).clip(0)),
        events=tuple(e._replace(time_s=max(e.time_s - lead_s, 0.0)) for e in music.events),
    )


def _followed(edited: Music, take: Music) -> tuple[Floats, Floats]:
    """The positions [C] of the take's chords that `edited` plays, and when it plays them."""
    written = take.notes.with_values(onset_s=take.tempo.seconds(written_q(take)))
    alignment = align(replace(take, notes=written), edited)
    if np.mean(alignment.score_note != UNPAIRED) < _FEWEST_FOLLOWED:
        raise _off_the_grid(edited)
    played = alignment.played_note[alignment.played_note != UNPAIRED]
    chords_q, chord = np.unique(alignment.position_q[played].round(6), return_inverse=True)
    chords_s = np.bincount(chord, edited.notes.onset_s[played]) / np.bincount(chord)
    # Of passages that were played in another order, most stay.
    kept = best_chain(chords_s.argsort().argsort().tolist(), [1.0] * len(chords_s))
    return chords_q[kept], chords_s[kept]
