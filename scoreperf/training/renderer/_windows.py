"""Random windows of scores and performances, varied as training needs them."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._examples import Example
from scoreperf.datasets._pieces import Piece
from scoreperf.music._types import Floats
from scoreperf.renderer.features._score import Score

MAX_TRANSPOSITION = 7
_TRIES = 200
_TEXTURE_UNITS = (0.25, 0.2, 6)  # of log density, of log chord size, and in semitones
_WINDOWS_EACH = 8  # from each performance
_N_NEAREST = 12  # from which one is drawn

_Scored = TypeVar("_Scored", Example, Piece)


def pick(rng: np.random.Generator, examples: Sequence[_Scored]) -> _Scored:
    return examples[int(rng.integers(len(examples)))]


def note_window(
    rng: np.random.Generator, examples: Sequence[_Scored], n_notes: int
) -> tuple[_Scored, slice]:
    """A piece, and whole chords of it that hold at least `n_notes` notes."""
    for _ in range(_TRIES):
        example = pick(rng, examples)
        chord = example.score.chord
        if len(chord) >= n_notes:
            first = int(rng.integers(len(chord) - n_notes + 1))
            return example, slice(int(chord[first]), int(chord[first + n_notes - 1]) + 1)
    raise ScoreperfError(f"too few of the files hold the {n_notes} notes of a window")


def score_window(rng: np.random.Generator, scores: Sequence[Example], n_notes: int) -> Score:
    example, chords = note_window(rng, scores, n_notes)
    return example.score.window(chords).varied(transposition(rng))


def transposition(rng: np.random.Generator) -> int:
    return int(rng.integers(-MAX_TRANSPOSITION, MAX_TRANSPOSITION + 1))


def played_window(
    example: Example, chords: slice, n_notes: int, semitones: int
) -> list[np.ndarray]:
    """Pitch, onset, duration and velocity [n_notes] of a performance."""
    assert example.played is not None
    notes = example.score.notes_of(chords)
    columns = (example.score.pitch + float(semitones), *example.played[:3])
    return [column[notes][:n_notes] for column in columns]


def texture(score: Score) -> Floats:
    """Density, chord share and register, each scaled so that 1 is a clear difference."""
    span_s = max(score.chord_s[-1] - score.chord_s[0], 0.5)
    notes_per_chord = len(score.pitch) / len(score.chord_s)
    return (
        np.array(
            [
                np.log(len(score.pitch) / span_s),
                np.log(notes_per_chord),
                score.pitch.mean(),
            ]
        )
        / _TEXTURE_UNITS
    )


class LikeWindows:
    """Finds performed windows whose texture is like a score's.

    Performances hold other music than scores do, mostly faster. Shown at random, they would let
    a discriminator win on repertoire, and teach the renderer to hurry.
    """

    def __init__(
        self, performances: Sequence[Example], n_notes: int, n_windows: int = 4000
    ) -> None:
        rng = np.random.default_rng(0)
        self._performances = performances
        self._windows, textures = [], []
        for index in rng.permutation(len(performances))[: n_windows // _WINDOWS_EACH].tolist():
            example = performances[index]
            for _ in range(_WINDOWS_EACH if len(example.score.pitch) >= n_notes else 0):
                chords = note_window(rng, [example], n_notes)[1]
                self._windows.append((index, chords))
                textures.append(texture(example.score.window(chords)))
        if not textures:
            raise ScoreperfError(f"no performance holds the {n_notes} notes of a window")
        self._textures = np.array(textures)

    def like(self, rng: np.random.Generator, score: Score) -> tuple[Example, slice]:
        nearest = np.square(self._textures - texture(score)).sum(1).argsort()[:_N_NEAREST]
        index, chords = self._windows[rng.choice(nearest)]
        return self._performances[index], chords
