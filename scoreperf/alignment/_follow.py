"""Following a soloist's recording, so that the piano can accompany it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from scoreperf._errors import ScoreperfError, warn
from scoreperf._files import PathLike, check_readable
from scoreperf.alignment._chords import Chords
from scoreperf.alignment._clock import (
    after_lead,
    clock_s,
    is_rising,
    lead_meter,
    rising_through,
    with_waits,
)
from scoreperf.alignment._cues import FEWEST_CUES, Cues, PlayedNotes
from scoreperf.alignment._pace import usual_pace
from scoreperf.alignment._route import Route, arranged, find_route
from scoreperf.music._bars import bar_numbers
from scoreperf.music._cutting import Move, runs
from scoreperf.music._read import read_performance
from scoreperf.music._tempo_range import knots_q
from scoreperf.music._types import Floats, Ints, Meter, Music, Notes

_LEAST_SURE = 0.5  # of a bar's chords; with fewer it is doubtful
_SHIFTS = np.arange(-90, 91) / 3  # semitones, by which a soloist may differ from the part
_MOST_MISTUNING = 0.7  # semitones
_PITCH_SPREAD = 0.35
_OTHER_KEYS = 3  # that are tried before a recording is refused
_SURE_OF_KEY = 0.7  # of the chords
_MOST_NAMED = 8  # runs of bars


class _Recording(Protocol):
    def pitches(self) -> tuple[Floats, Floats]: ...

    def cues(self, part: Notes, semitones: float) -> Cues | None: ...


@dataclass(frozen=True, eq=False)
class Following:
    """How a soloist played. Render `score`, and give the take to `on_clock`.

    Attributes:
        score: With the solo, in the order of bars that the soloist took and at their usual tempo.
        doubtful_bars: Of the score as given, from 1: those where the soloist was mostly not found.
        lead_q: The length of the empty bars that `on_clock` puts first, to fill a silence.
        soloist: The notes that were followed; None for audio.
    """

    score: Music
    doubtful_bars: tuple[int, ...]
    lead_q: float
    soloist: Music | None
    _moves: list[Move] = field(repr=False)
    _lead_meter: Meter = field(repr=False)
    _cue_q: Floats = field(repr=False)
    _cue_s: Floats = field(repr=False)

    def arranged(self, music: Music, written_q: Floats | None = None) -> Music:
        """Music on the grid of the score as given, with its bars in the order of `score`.

        Args:
            written_q: [N], where its notes are written, if they are played a little off that.
        """
        return arranged(music, self._moves, written_q)

    def on_clock(self, take: Music) -> Music:
        """A take of `score`, under a tempo map that meets the soloist in the recording's time."""
        first_q = float(self.score.tempo.quarters(self.score.notes.onset_s[0]))
        position_q = knots_q(take.tempo, np.append(take.bar_starts_q(), [*self._cue_q, first_q]))
        position_q = position_q[position_q > first_q - 1e-5]
        time_s = clock_s(take, self._cue_q, self._cue_s, position_q)
        tempo = rising_through(position_q + self.lead_q, time_s, take.tempo.quarter_s[-1])
        return after_lead(take, self._lead_meter, self.lead_q).with_tempo(tempo)


def follow(score: Music, is_solo: ArrayLike, recording: PathLike | Music) -> Following:
    """Find where and when a soloist plays their part. A warning names cuts and doubtful bars.

    Args:
        is_solo: [N], which of the score's notes are the soloist's.
        recording: The soloist alone, as an audio or MIDI file or as `Music`.

    Raises:
        ScoreperfError: The recording is unreadable, of another piece or in another key.
    """
    is_solo = np.asarray(is_solo)
    if is_solo.dtype != bool or is_solo.shape != score.notes.pitch.shape:
        raise ScoreperfError("is_solo must hold true or false for each of the score's notes")
    part = score.notes[is_solo]
    chords = Chords.of(part)
    if len(chords) < FEWEST_CUES:
        raise ScoreperfError(f"{score.source}: the solo part has too few notes to follow")
    source = recording.source if isinstance(recording, Music) else str(recording)
    soloist = _opened(recording, score, part)
    cues = _cues(soloist, part, source)
    route = find_route(score, chords, cues.chord, cues.time_s)
    is_timed = chords.are_timed(part)
    doubtful = _doubtful_bars(score, chords, is_timed, cues, route)
    if remarks := _remarks(score, route.moves, doubtful):
        warn(f"{source}: {'; '.join(remarks)}")

    is_kept = is_timed[cues.chord] & np.isfinite(route.cue_q)
    if not is_kept.any():
        raise _another_piece(source)
    is_kept[is_kept] = is_rising(route.cue_q[is_kept], cues.time_s[is_kept])
    cue_q = route.cue_q[is_kept]
    cue_s = cues.time_s[is_kept]
    score = arranged(score, route.moves)
    pace = usual_pace(np.diff(score.tempo.seconds(cue_q)), np.diff(cue_s))
    score = score.retimed(np.array([0.0, 1.0]), np.array([0.0, pace]))
    # A tempo that was left to the renderer is now the soloist's.
    score = replace(score, spans=tuple(s for s in score.spans if s.kind != "free-tempo"))
    cue_q, cue_s = with_waits(score, cue_q, cue_s)
    first_q = score.tempo.quarters(score.notes.onset_s[:1])
    meter, n_bars = lead_meter(score, clock_s(score, cue_q, cue_s, first_q)[0], first_q[0])
    lead_q = n_bars * 4 * meter.numerator / meter.denominator
    played = soloist.performance if isinstance(soloist, PlayedNotes) else None
    return Following(
        score, tuple(doubtful.tolist()), lead_q, played, route.moves, meter, cue_q, cue_s
    )


def _opened(recording: PathLike | Music, score: Music, part: Notes) -> _Recording:
    if not isinstance(recording, Music):
        from scoreperf._audio_reader import is_audio

        if is_audio(check_readable(recording)):
            from scoreperf.alignment._sound import Sound

            return Sound(Path(recording), part)
        recording = read_performance(recording)
    # A DAW's export may hold the other parts too.
    names = {score.tracks[track].name for track in np.unique(part.track)} - {""}
    namesakes = [index for index, track in enumerate(recording.tracks) if track.name in names]
    own = recording.notes[np.isin(recording.notes.track, namesakes)]
    return PlayedNotes(replace(recording, notes=own) if len(own) else recording)


def _cues(recording: _Recording, part: Notes, source: str) -> Cues:
    """At the octave and tuning that the recording's pitches suggest, or else at the next best."""
    shifts = _likely_shifts(*recording.pitches(), part)
    is_in_key = np.abs((shifts + 6) % 12 - 6) < _MOST_MISTUNING
    for semitones in shifts[is_in_key][:2]:
        if cues := recording.cues(part, semitones):
            return cues
    for semitones in shifts[~is_in_key][:_OTHER_KEYS]:
        if (cues := recording.cues(part, semitones)) and cues.is_sure.mean() > _SURE_OF_KEY:
            steps = (round(semitones) + 6) % 12 - 6
            raise ScoreperfError(
                f"{source}: is {abs(steps)} semitone(s) {'above' if steps > 0 else 'below'} the "
                f"solo part; transpose the score by {steps}"
            )
    raise _another_piece(source)


def _another_piece(source: str) -> ScoreperfError:
    return ScoreperfError(f"{source}: does not follow the solo part; is it another piece or track?")


def _likely_shifts(pitch: Floats, length_s: Floats, part: Notes) -> Floats:
    """The semitones by which the part's pitches best cover those heard, the likeliest first."""
    heard = np.bincount(np.rint(3 * pitch).astype(int), length_s.clip(max=1)) ** 0.5
    written = np.bincount(part.pitch, part.duration_s.clip(max=1)) ** 0.5
    apart = np.arange(len(heard))[:, None] / 3 - np.flatnonzero(written)
    nearness = np.exp(-0.5 * ((apart - _SHIFTS[:, None, None]) / _PITCH_SPREAD) ** 2)
    fit = heard @ nearness @ written[written > 0]
    peaks = np.flatnonzero((fit >= np.roll(fit, 1)) & (fit >= np.roll(fit, -1)))
    return _SHIFTS[peaks[np.argsort(-fit[peaks], kind="stable")]]


def _doubtful_bars(
    score: Music, chords: Chords, is_timed: np.ndarray, cues: Cues, route: Route
) -> Ints:
    lines_q = score.bar_starts_q()
    chords_q = score.tempo.quarters(chords.onset_s)
    bar = bar_numbers(lines_q, chords_q)
    n_passes = np.sum([move.holds(chords_q) for move in route.moves], axis=0)
    n_played = np.bincount(bar, is_timed * n_passes, len(lines_q))
    n_sure = np.bincount(bar[cues.chord], cues.is_sure & is_timed[cues.chord], len(n_played))
    return np.flatnonzero(n_sure < _LEAST_SURE * n_played)


def _remarks(score: Music, moves: list[Move], doubtful: Ints) -> list[str]:
    lines_q = score.bar_starts_q()
    firsts = bar_numbers(lines_q, np.array([move.start_q for move in moves]))
    lasts = np.searchsorted(lines_q[:-1], [move.stop_q - 1e-3 for move in moves])
    remarks = []
    if len(moves) > 1 or firsts[0] > 1 or lasts[-1] < len(lines_q) - 1:
        remarks.append(f"to go with it, the piano plays bars {_named(firsts, lasts)}")
    if len(doubtful):
        first, stop = np.array([*runs(doubtful)]).T
        remarks.append(
            f"the soloist is doubtful in bar {_named(doubtful[first], doubtful[stop - 1])}"
        )
    return remarks


def _named(firsts: Ints, lasts: Ints) -> str:
    names = [f"{a}-{b}" if b > a else f"{a}" for a, b in zip(firsts, lasts, strict=True)]
    return ", ".join(names[:_MOST_NAMED] + ["..."] * (len(names) > _MOST_NAMED))
