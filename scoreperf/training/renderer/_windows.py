"""Random windows of scores and performances, varied as training needs them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._examples import Example
from scoreperf.music._types import Floats
from scoreperf.renderer._deviations import Deviations
from scoreperf.renderer._network import Batch
from scoreperf.renderer._score import Score

MAX_TRANSPOSITION = 7
_TEMPO_CELL_S = 0.45
_TRIES = 200


class Lesson(NamedTuple):
    """A window of a score, how it was played, and how much its tempo errors count."""

    score: Score
    deviations: Deviations
    tempo_weight: float
    is_made: bool


class Targets(NamedTuple):
    """The deviations as tensors, chords [B, C] and notes [N], with NaN where unknown.

    Attributes:
        cell: [B, C], which stretch of about half a second each chord lies in.
    """

    deviations: Sequence[Tensor]
    interval_s: Tensor
    cell: Tensor
    tempo_weight: Tensor


def pick(rng: np.random.Generator, examples: Sequence[Example]) -> Example:
    return examples[int(rng.integers(len(examples)))]


def lesson(
    rng: np.random.Generator, example: Example, n_chords: int, semitones: int, is_made: bool
) -> Lesson:
    score, known = example.score, example.deviations
    assert known is not None
    spare = max(len(score.chord_s) - n_chords, 0)
    # Overshooting and clipping shows openings and endings more often than their share.
    start = int(np.clip(rng.integers(-n_chords // 4, spare + n_chords // 3 + 1), 0, spare))
    chords = slice(start, start + n_chords)
    window = score.window(chords).varied(
        int(rng.integers(-semitones, semitones + 1)), float(np.exp(rng.normal(0, 0.08)))
    )
    # Half of a piece's level is the microphone's or the keyboard's, not the music's.
    level = 0.5 * (np.nanmean(known.velocity) - 64)
    rubato = np.sqrt(np.mean(np.nan_to_num(known.stretch) ** 2))
    weight = float(np.clip(0.18 / max(rubato, 1e-3), 0.5, 2.0))
    own = known.window(chords, score.notes_of(chords))
    return Lesson(window, own._replace(velocity=own.velocity - level), weight, is_made)


def collate(lessons: Sequence[Lesson], device: torch.device) -> tuple[Batch, Targets]:
    scores = [item.score for item in lessons]
    batch = Batch.of(scores, [item.is_made for item in lessons], device)

    def padded(rows: Sequence[np.ndarray], filler: float) -> Tensor:
        table = np.full(batch.chords.shape[:2], filler, np.float32)
        for into, row in zip(table, rows, strict=True):
            into[: len(row)] = row
        return torch.from_numpy(table).to(device)

    columns = list(zip(*(item.deviations for item in lessons), strict=True))
    deviations = [padded(rows, np.nan) for rows in columns[:3]]
    deviations += [
        torch.from_numpy(np.concatenate(rows)).float().to(device) for rows in columns[3:]
    ]
    cells = [np.unique(s.chord_s // _TEMPO_CELL_S, return_inverse=True)[1] for s in scores]
    weight = torch.tensor([item.tempo_weight for item in lessons], device=device)[:, None]
    interval_s = padded([score.interval_s for score in scores], 0.0)
    return batch, Targets(deviations, interval_s, padded(cells, 0).long(), weight)


def note_window(
    rng: np.random.Generator, examples: Sequence[Example], n_notes: int
) -> tuple[Example, slice]:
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
    return np.array(
        [
            np.log(len(score.pitch) / span_s) / 0.25,
            np.log(notes_per_chord) / 0.2,
            score.pitch.mean() / 6,
        ]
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
        for index in rng.permutation(len(performances))[: n_windows // 8].tolist():
            example = performances[index]
            for _ in range(8 if len(example.score.pitch) >= n_notes else 0):
                chords = note_window(rng, [example], n_notes)[1]
                self._windows.append((index, chords))
                textures.append(texture(example.score.window(chords)))
        if not textures:
            raise ScoreperfError(f"no performance holds the {n_notes} notes of a window")
        self._textures = np.array(textures)

    def like(self, rng: np.random.Generator, score: Score) -> tuple[Example, slice]:
        nearest = np.square(self._textures - texture(score)).sum(1).argsort()[:12]
        index, chords = self._windows[rng.choice(nearest)]
        return self._performances[index], chords
