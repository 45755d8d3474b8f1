"""Recordings as scores: the notes that were heard, written down, and how they were played."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scoreperf.datasets._audio import AudioFile
from scoreperf.datasets._made_scores import made_music, with_keys_released
from scoreperf.datasets._pieces import MADE_TREND_S
from scoreperf.datasets._takes import Take
from scoreperf.music import Music, Notes
from scoreperf.music._keyboard import ringing_notes
from scoreperf.music._types import Floats
from scoreperf.renderer._deviations import chord_times_s
from scoreperf.renderer._expression import Aspects
from scoreperf.renderer.features._score_features import ScoreFeatures, rows_of

_SHORTEST_STEP_S = 0.06  # between quicker chords, the time is mostly the transcriber's error
_LEGATO_S = 0.12  # a finger may stay this long after its voice has moved on
_FEWEST_RINGING_ON = 2  # notes at once, which shows the pedal
_TOGETHER_S = 0.1  # the dampers that one lift of the pedal lets fall


class Audio(NamedTuple):
    """A recording, and the factor by which its piano is tuned higher than A = 440 Hz."""

    file: AudioFile
    tuning: float


class Sounding(NamedTuple):
    """[N] each, on the recording's clock.

    Attributes:
        onset_s, chord_s: When each note came, and its chord.
        span_s: Its written length, at the tempo that was played.
        ringing_s: Until its damper fell.
        is_by_finger: That was when its key came up.
    """

    onset_s: Floats
    chord_s: Floats
    span_s: Floats
    ringing_s: Floats
    is_by_finger: np.ndarray


class Passage(NamedTuple):
    """A made score, and how it was played: NaN where that cannot be heard."""

    features: ScoreFeatures
    played: Aspects
    sounding: Sounding
    audio: Audio | None

    @classmethod
    def of(cls, music: Music, audio: Audio | None, knows_keys: bool) -> Passage:
        """Without `knows_keys`, the music's notes last for as long as they ring."""
        notes, ringing_s = ringing_notes(music)
        score, source = made_music(notes, MADE_TREND_S)
        features, order = ScoreFeatures.of(score)
        match = source[order]
        take = Take.of(features.score, notes, match, music.pedals)
        of_notes, of_chords = take.departures(features)

        is_heard = np.ones(len(match), bool) if knows_keys else ~_under_pedal(notes)[match]
        is_timed = features.chords.interval_s >= _SHORTEST_STEP_S
        played = Aspects(
            np.where(is_timed, of_chords.rubato + of_chords.pace, np.nan),
            of_notes.asynchrony_s,
            np.where(is_heard, of_notes.articulation, np.nan),
            of_notes.velocity,
        )
        sounding = Sounding(
            take.onset_s,
            chord_times_s(features.score, take.onset_s)[0][features.notes.chord],
            take.duration_s / np.exp(of_notes.articulation),
            ringing_s[match],
            is_heard & np.isclose(ringing_s[match], take.duration_s),
        )
        # A recording may begin and end anywhere, and a made tempo map only holds bars to notes.
        return cls(features.without("tempo").as_excerpt(), played, sounding, audio)

    def window(self, chords: slice) -> Passage:
        notes = self.features.notes_of(chords)
        played = Aspects(self.played.tempo[chords], *(values[notes] for values in self.played[1:]))
        return Passage(
            self.features.window(chords), played, rows_of(self.sounding, notes), self.audio
        )


def _under_pedal(notes: Notes) -> np.ndarray:
    """[N], true for the ringing notes that a pedal seems to end, so that no key's time shows."""
    keys = with_keys_released(notes)
    rings_on = notes.duration_s > keys.duration_s + _LEGATO_S
    begun = np.searchsorted(np.sort(keys.release_s[rings_on]), notes.release_s - _TOGETHER_S)
    ended = np.searchsorted(np.sort(notes.release_s[rings_on]), notes.release_s - _TOGETHER_S)
    return rings_on | (begun - ended >= _FEWEST_RINGING_ON)


def any_chords(rng: np.random.Generator, features: ScoreFeatures, n_notes: int) -> slice:
    """Whole chords that hold about `n_notes` notes, or all if there are fewer."""
    chord = features.notes.chord
    spare = max(len(chord) - n_notes, 0)
    # Overshooting and clipping gives the first and last notes their share.
    first = int(np.clip(rng.integers(-n_notes // 2, spare + n_notes // 2 + 1), 0, spare))
    return slice(int(chord[first]), int(chord[first : first + n_notes][-1]) + 1)


def any_passages(
    rng: np.random.Generator, whole: Sequence[Passage], count: int, n_notes: int
) -> list[Passage]:
    """Each recording is drawn by its length, so that slow music counts as much as quick."""
    length_s = np.array([np.ptp(passage.sounding.chord_s) + 1 for passage in whole])
    drawn = [whole[i] for i in rng.choice(len(whole), count, p=length_s / length_s.sum())]
    return [passage.window(any_chords(rng, passage.features, n_notes)) for passage in drawn]
