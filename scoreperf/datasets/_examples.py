"""Scores, performances and aligned pairs, prepared for the renderer and cached."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from scoreperf._errors import ScoreperfError, ScoreperfWarning
from scoreperf.datasets._alignment import match_by_file, match_notes, matched_columns
from scoreperf.datasets._cache import Arrays, Table
from scoreperf.datasets._files import Split
from scoreperf.datasets._layouts import Corpus
from scoreperf.datasets._made_scores import MADE_VARIANT, make_score
from scoreperf.datasets._match_files import is_match_file, read_match_file, read_score_of
from scoreperf.datasets._pairs import performances_by_score
from scoreperf.music import Music, Notes, Pedals, read_performance
from scoreperf.music._keyboard import playable
from scoreperf.music._types import Ints
from scoreperf.renderer._deviations import Deviations, Played
from scoreperf.renderer.features._score import Score

_FEWEST_NOTES = 16  # a shorter file has no tempo or phrase to learn from


@dataclass(frozen=True)
class Example:
    """A score, with a performance of it unless it came alone."""

    score: Score
    played: Played | None = None
    deviations: Deviations | None = None


class Examples(Sequence[Example]):
    """The rows of several tables, read from disk as they are asked for.

    Attributes:
        paths: The file behind each example.
    """

    def __init__(self) -> None:
        self._rows: list[tuple[Table, int, bool]] = []
        self.paths: list[Path] = []

    def add(
        self,
        corpus: Corpus,
        groups: Sequence[tuple[Path, ...]],
        prepare: Callable[..., Arrays],
        variant: str = "",
    ) -> None:
        table = Table(groups, prepare, corpus.root, variant)
        self._rows += [(table, index, corpus.is_transcribed) for index in range(len(table))]
        self.paths += [groups[index][0] for index in table.kept]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Example:  # type: ignore[override]
        table, row, is_transcribed = self._rows[index]
        example = _unpack(table[row])
        if is_transcribed and (known := example.deviations):
            # Releases and pedal cannot be heard reliably, and only blur what the rest teach.
            unsure = ("articulation", "pedal", "lifted")
            blanked = known._replace(**{n: np.full_like(getattr(known, n), np.nan) for n in unsure})
            return replace(example, deviations=blanked)
        return example


def score_examples(corpora: Sequence[Corpus], split: Split) -> Examples:
    examples = Examples()
    for corpus in corpora:
        paths = [(path,) for path, its_split in corpus.files("score").items() if its_split == split]
        examples.add(corpus, paths, _prepare_score)
    return examples


def performance_examples(corpora: Sequence[Corpus], split: Split) -> Examples:
    """Each with a score made from it, never with its real one."""
    examples = Examples()
    for corpus in corpora:
        paths = [
            (path,) for path, its_split in corpus.files("performance").items() if its_split == split
        ]
        examples.add(corpus, paths, _prepare_performance, MADE_VARIANT)
    return examples


def pair_examples(corpora: Sequence[Corpus], split: Split) -> Iterator[tuple[Path, list[Example]]]:
    """Each score that has aligned performances, with them."""
    examples = Examples()
    for corpus in corpora:
        groups = [
            (score, entry.performance)
            for score, entries in performances_by_score(corpus, split, notated=False).items()
            for entry in entries
            if entry.performance
        ]
        examples.add(corpus, groups, _prepare_pair)
    by_score = defaultdict(list)
    for index, path in enumerate(examples.paths):
        by_score[path].append(index)
    return ((path, [examples[index] for index in indices]) for path, indices in by_score.items())


def read_quietly(path: Path) -> Music:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoreperfWarning)
        music = read_score_of(path) if is_match_file(path) else read_performance(path)
    if len(music.notes) < _FEWEST_NOTES:
        raise ScoreperfError(f"{path}: has fewer than {_FEWEST_NOTES} notes")
    return music


def read_aligned(score: Score, path: Path) -> tuple[Notes, Ints, Pedals]:
    """A performance's notes, the one that plays each of the score's [N] or -1, and its pedals."""
    if is_match_file(path):
        file = read_match_file(path)
        return file.performance.notes, match_by_file(score, file), file.performance.pedals
    music = read_quietly(path)
    notes = playable(music.notes)
    if not np.ptp(notes.velocity):
        raise ScoreperfError(f"{path}: has one velocity throughout, so it was not played")
    return notes, match_notes(score, notes, str(path)), music.pedals


@lru_cache(maxsize=1)
def _read_score(path: Path, stamp_ns: int) -> Score:
    music = read_quietly(path)
    return Score.of(replace(music, notes=playable(music.notes)))[0]


def _score(path: Path) -> Score:
    return _read_score(path, path.stat().st_mtime_ns if path.exists() else 0)


def _prepare_score(path: Path) -> Arrays:
    return _pack(_score(path))


def _prepare_performance(path: Path) -> Arrays:
    return _pack(*make_score(read_quietly(path)))


def _prepare_pair(score_path: Path, performance: Path) -> Arrays:
    score = _score(score_path)
    notes, match, pedals = read_aligned(score, performance)
    return _pack(score, Played.of(score, *matched_columns(notes, match), pedals))


def _pack(score: Score, played: Played | None = None) -> Arrays:
    arrays = {f"score.{field.name}": getattr(score, field.name) for field in fields(score)}
    if played:
        arrays |= {f"played.{name}": part for name, part in played._asdict().items()}
        deviations = Deviations.between(score, played)._asdict()
        arrays |= {f"deviations.{name}": part for name, part in deviations.items()}
    exact = ("score.chord_s", "score.piece", "played.onset_s")
    return {
        name: part
        if name in exact
        else part.astype(np.int32 if part.dtype.kind == "i" else np.float32)
        for name, part in arrays.items()
    }


def _unpack(arrays: Arrays) -> Example:
    def under(prefix: str) -> Arrays:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    score = Score(**under("score."))
    if not under("played."):
        return Example(score)
    return Example(score, Played(**under("played.")), Deviations(**under("deviations.")))
