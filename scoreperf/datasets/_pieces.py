"""Scores' features with their takes, prepared for the `pianist` network and cached."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._alignment import match_notes
from scoreperf.datasets._cache import Arrays, Table
from scoreperf.datasets._examples import read_aligned, read_quietly
from scoreperf.datasets._files import Split
from scoreperf.datasets._layouts import EMOPIA, Corpus, Entry
from scoreperf.datasets._made_scores import MADE_VARIANT, made_music, with_keys_released
from scoreperf.datasets._pairs import performances_by_score
from scoreperf.datasets._takes import (
    ChordDepartures,
    Departures,
    NoteDepartures,
    Take,
    as_if_recorded,
)
from scoreperf.datasets._tempi import OpeningTempo, opening_tempo, stretch_to_pianists
from scoreperf.music import Music, Notes, Pedals
from scoreperf.music._keyboard import playable
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._score_features import ChordFeatures, NoteFeatures, ScoreFeatures
from scoreperf.renderer.models._reader import Condition
from scoreperf.renderer.style._eras import POP, era_of

MADE_TREND_S = 25.0  # slow enough to leave phrases in the take; a slower one drifts
_KEPT_IN_MEMORY = 3000  # pieces, of about 1 MB each
_EXACT = ("time_s", "onset_s", "position_q")  # an hour's times need double precision

_Rows = TypeVar("_Rows", bound=tuple)
Splits = Callable[[Corpus], Collection[Split]]
Filter = Callable[[Path], bool]


@dataclass(frozen=True)
class Piece:
    """A score's features, how pianists played it, and the mean of their departures."""

    features: ScoreFeatures
    condition: Condition
    takes: Sequence[Departures] = ()
    mean: Departures | None = None

    @property
    def score(self) -> Score:
        return self.features.score


class _Row(NamedTuple):
    table: Table
    row: int
    condition: Condition


class Pieces(Sequence[Piece]):
    """The rows of several tables, read from disk as they are asked for."""

    def __init__(self) -> None:
        self._rows: list[_Row] = []
        self._piece = lru_cache(_KEPT_IN_MEMORY)(self._read)

    def add(self, table: Table, conditions: Mapping[Path, Condition], is_wanted: Filter) -> None:
        """`conditions` holds the table's files in their order."""
        paths = list(conditions)
        for row, index in enumerate(table.kept):
            if is_wanted(paths[index]):
                self._rows.append(_Row(table, row, conditions[paths[index]]))

    @property
    def eras(self) -> list[str]:
        return [row.condition.era for row in self._rows]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Piece:  # type: ignore[override]
        return self._piece(index)

    def _read(self, index: int) -> Piece:
        table, row, condition = self._rows[index]
        arrays = table[row]
        if not condition.is_made:
            return Piece(_unpack_features(arrays), condition)
        take = Departures(_unpack(NoteDepartures, arrays), _unpack(ChordDepartures, arrays))
        return Piece(_unpack_features(arrays), condition, [take], take)


@dataclass(frozen=True)
class Pairing:
    """A real score with its aligned performances."""

    path: Path
    features: ScoreFeatures
    condition: Condition
    takes: list[Take]
    opening: OpeningTempo


def _entries(corpus: Corpus, split: Split) -> list[Entry]:
    return [entry for entry in corpus.entries if entry.split == split]


def score_pieces(corpora: Sequence[Corpus], splits: Splits, is_wanted: Filter = bool) -> Pieces:
    pieces = Pieces()
    for corpus in corpora:
        for split in splits(corpus):
            eras = {e.score: era_of(e.composer) for e in _entries(corpus, split) if e.score}
            table = Table([(path,) for path in eras], _prepare_features, corpus.root)
            pieces.add(table, {path: Condition(era) for path, era in eras.items()}, is_wanted)
    return pieces


def performance_pieces(
    corpora: Sequence[Corpus], splits: Splits, is_wanted: Filter = bool
) -> Pieces:
    """Each with a score made from it, never with its real one."""
    pieces = Pieces()
    for corpus in corpora:
        is_pop = corpus.name == EMOPIA
        prepare = _prepare_made_from_heard if corpus.is_transcribed else _prepare_made
        prepare = _prepare_made_from_clip if is_pop else prepare
        for split in splits(corpus):
            conditions = {
                e.performance: Condition(
                    POP if is_pop else era_of(e.composer), True, corpus.is_transcribed
                )
                for e in _entries(corpus, split)
                if e.performance
            }
            groups = [(path,) for path in conditions]
            table = Table(groups, prepare, corpus.root, MADE_VARIANT)
            pieces.add(table, conditions, is_wanted)
    return pieces


def pairings(
    corpus: Corpus, split: Split, notated: bool, *, near_played_tempo: bool = False
) -> list[Pairing]:
    """The scores that have performances: as notation, or else as MIDI or in a plain folder.

    With `near_played_tempo`, a score whose tempo is far from its pianists' is brought near it.
    """
    by_score = performances_by_score(corpus, split, notated)
    playable_score = lru_cache(1)(_playable_score)

    def prepare_take(score: Path, performance: Path) -> Arrays:
        written, _ = Score.of(playable_score(score))
        return _pack(_aligned(written, performance, corpus.is_transcribed))

    groups: list[tuple[Path, ...]] = [
        (path, entry.performance)
        for path, entries in by_score.items()
        for entry in entries
        if entry.performance
    ]
    table = Table(groups, prepare_take, corpus.root)
    takes: dict[Path, list[Take]] = defaultdict(list)
    played_by: dict[Path, list[Path]] = defaultdict(list)
    for row, index in enumerate(table.kept):
        score_path, performance = groups[index]
        takes[score_path].append(_unpack(Take, table[row]))
        played_by[score_path].append(performance)

    def prepare_pairing(path: Path, *performances: Path) -> Arrays:
        music = playable_score(path)
        score, _ = Score.of(music)
        stretch = stretch_to_pianists(score, takes[path]) if performances else 1.0
        features, _ = ScoreFeatures.of(music, stretch)
        return _pack(features.notes, features.chords, opening_tempo(music, score, takes[path]))

    paths = list(takes)
    groups = [(path, *(played_by[path] if near_played_tempo else ())) for path in paths]
    table = Table(groups, prepare_pairing, corpus.root)
    found = []
    for row, index in enumerate(table.kept):
        path = paths[index]
        arrays = table[row]
        condition = Condition(era_of(by_score[path][0].composer), False, corpus.is_transcribed)
        opening = _unpack(OpeningTempo, arrays)
        found.append(Pairing(path, _unpack_features(arrays), condition, takes[path], opening))
    return found


def _playable_score(path: Path) -> Music:
    music = read_quietly(path)
    return replace(music, notes=playable(music.notes))


def _played(path: Path, is_transcribed: bool) -> tuple[Notes, Pedals]:
    music = _playable_score(path)
    if is_transcribed:
        return as_if_recorded(music.notes, music.pedals)
    return music.notes, music.pedals


def _aligned(score: Score, path: Path, is_transcribed: bool) -> Take:
    if not is_transcribed:
        return Take.of(score, *read_aligned(score, path))
    notes, pedals = _played(path, is_transcribed)
    return Take.of(score, notes, match_notes(score, notes, str(path)), pedals)


def _prepare_features(path: Path) -> Arrays:
    features, _ = ScoreFeatures.of(_playable_score(path))
    return _pack(features.notes, features.chords)


def _made(path: Path, notes: Notes, pedals: Pedals) -> tuple[ScoreFeatures, Departures]:
    music, source = made_music(notes, MADE_TREND_S)
    features, order = ScoreFeatures.of(music)
    features = features.without("tempo")  # its tempo map only holds the bars to the notes
    if features.n_chords < 2:
        raise ScoreperfError(f"{path}: holds only one chord")
    return features, Take.of(features.score, notes, source[order], pedals).departures(features)


def _prepare_made(path: Path, is_transcribed: bool = False) -> Arrays:
    features, departures = _made(path, *_played(path, is_transcribed))
    return _pack(features.notes, features.chords, *departures)


def _prepare_made_from_heard(path: Path) -> Arrays:
    return _prepare_made(path, is_transcribed=True)


def _prepare_made_from_clip(path: Path) -> Arrays:
    """EMOPIA's clips have no ending, and their notes last for as long as the pedal holds them."""
    notes, pedals = _played(path, is_transcribed=False)
    features, (of_notes, of_chords) = _made(path, with_keys_released(notes), pedals)
    of_notes = of_notes._replace(articulation=np.nan * of_notes.articulation)
    of_chords = of_chords._replace(log_ring_s=np.nan * of_chords.log_ring_s)
    return _pack(features.notes, features.as_excerpt().chords, of_notes, of_chords)


def _pack(*tables: NamedTuple) -> Arrays:
    return {
        f"{type(table).__name__}.{name}": (
            column.astype(np.float32) if column.dtype == float and name not in _EXACT else column
        )
        for table in tables
        for name, column in table._asdict().items()
    }


def _unpack(kind: type[_Rows], arrays: Arrays) -> _Rows:
    return kind(*(arrays[f"{kind.__name__}.{name}"] for name in kind._fields))  # type: ignore[attr-defined]


def _unpack_features(arrays: Arrays) -> ScoreFeatures:
    chords = _unpack(ChordFeatures, arrays)
    return ScoreFeatures(_unpack(NoteFeatures, arrays), chords, np.array([0, len(chords.time_s)]))
