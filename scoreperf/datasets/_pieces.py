"""Pages with their takes, prepared for the `pianist` network and cached."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._alignment import match_by_beats
from scoreperf.datasets._cache import Arrays, Table
from scoreperf.datasets._examples import read_quietly
from scoreperf.datasets._files import Split
from scoreperf.datasets._layouts import Corpus, Entry
from scoreperf.datasets._made_scores import literal_notes
from scoreperf.datasets._takes import (
    ChordDepartures,
    Departures,
    NoteDepartures,
    Take,
    as_if_recorded,
)
from scoreperf.music import Music, Notes, Pedals
from scoreperf.music._keyboard import playable
from scoreperf.renderer.features._score import Score
from scoreperf.renderer.features._score_features import ChordFeatures, NoteFeatures, ScoreFeatures
from scoreperf.renderer.network._prediction import Condition
from scoreperf.renderer.style._eras import era_of

_MADE_TREND_S = 25.0  # slow enough to leave phrases in the take; a slower one drifts
_KEPT_IN_MEMORY = 3000  # pieces, of about 1 MB each
_EXACT = ("time_s", "onset_s")  # an hour's times need double precision

_Rows = TypeVar("_Rows", bound=tuple)
Splits = Callable[[Corpus], Collection[Split]]


@dataclass(frozen=True)
class Piece:
    """A page, how pianists played it, and the mean of their departures."""

    features: ScoreFeatures
    source: Condition
    takes: Sequence[Departures] = ()
    mean: Departures | None = None

    @property
    def score(self) -> Score:
        return self.features.score


class Pieces(Sequence[Piece]):
    """The rows of several tables, read from disk as they are asked for."""

    def __init__(self) -> None:
        self._rows: list[tuple[Table, int, Condition]] = []
        self._piece = lru_cache(_KEPT_IN_MEMORY)(self._read)

    def add(self, table: Table, conditions: Sequence[Condition]) -> None:
        self._rows += [(table, row, conditions[index]) for row, index in enumerate(table.kept)]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Piece:  # type: ignore[override]
        return self._piece(index)

    def _read(self, index: int) -> Piece:
        table, row, source = self._rows[index]
        arrays = table[row]
        if not source.is_made:
            return Piece(_unpack_features(arrays), source)
        take = Departures(_unpack(NoteDepartures, arrays), _unpack(ChordDepartures, arrays))
        return Piece(_unpack_features(arrays), source, [take], take)


@dataclass(frozen=True)
class Pairing:
    """A real score with its aligned performances."""

    path: Path
    features: ScoreFeatures
    source: Condition
    takes: list[Take]


def _entries(corpus: Corpus, split: Split) -> list[Entry]:
    return [entry for entry in corpus.entries if entry.split == split]


def score_pieces(corpora: Sequence[Corpus], splits: Splits) -> Pieces:
    pieces = Pieces()
    for corpus in corpora:
        for split in splits(corpus):
            eras = {e.score: era_of(e.composer) for e in _entries(corpus, split) if e.score}
            table = Table([(path,) for path in eras], _prepare_features, corpus.root)
            pieces.add(table, [Condition(era) for era in eras.values()])
    return pieces


def performance_pieces(corpora: Sequence[Corpus], splits: Splits) -> Pieces:
    """Each with a score made from it, never with its real one."""
    pieces = Pieces()
    for corpus in corpora:
        prepare = _prepare_made_from_heard if corpus.is_transcribed else _prepare_made
        for split in splits(corpus):
            own = {e.performance: e for e in _entries(corpus, split) if e.performance}
            conditions = [
                Condition(era_of(e.composer), True, corpus.is_transcribed) for e in own.values()
            ]
            pieces.add(Table([(path,) for path in own], prepare, corpus.root), conditions)
    return pieces


def pairings(corpus: Corpus, split: Split, notated: bool) -> list[Pairing]:
    """The scores that have performances: as MIDI with annotated beats, or as notation."""
    by_score: dict[Path, list[Entry]] = defaultdict(list)
    for entry in _entries(corpus, split):
        if corpus.is_transcribed:
            path = entry.score if notated else None
        else:
            path = entry.notated if notated else entry.score if entry.beats else None
        if path and entry.performance:
            by_score[path].append(entry)
    passages = Table([(path,) for path in by_score], _prepare_features, corpus.root)
    paths = list(by_score)
    row_of = {paths[index]: row for row, index in enumerate(passages.kept)}

    def prepare_take(score: Path, performance: Path, *beats: Path) -> Arrays:
        features = _unpack_features(passages[row_of[score]])
        return _pack(_aligned(features.score, performance, beats, corpus.is_transcribed))

    groups = [
        (path, entry.performance, *(entry.beats if entry.beats and not notated else ()))
        for path in row_of
        for entry in by_score[path]
        if entry.performance
    ]
    table, takes = Table(groups, prepare_take, corpus.root), defaultdict(list)
    for row, index in enumerate(table.kept):
        takes[groups[index][0]].append(_unpack(Take, table[row]))
    return [
        Pairing(
            path,
            _unpack_features(passages[row_of[path]]),
            Condition(era_of(by_score[path][0].composer), False, corpus.is_transcribed),
            own,
        )
        for path, own in takes.items()
    ]


def _played(path: Path, is_transcribed: bool) -> tuple[Notes, Pedals]:
    music = read_quietly(path)
    notes = playable(music.notes)
    return as_if_recorded(notes, music.pedals) if is_transcribed else (notes, music.pedals)


def _aligned(score: Score, path: Path, beats: Sequence[Path], is_transcribed: bool) -> Take:
    notes, pedals = _played(path, is_transcribed)
    if beats:
        match = match_by_beats(score, notes, (beats[0], beats[1]), str(path))
    else:
        from scoreperf.datasets._following import follow  # numba is slow to start

        match = follow(score, notes, str(path))
    return Take.of(score, notes, match, pedals)


def _prepare_features(path: Path) -> Arrays:
    music = read_quietly(path)
    features = ScoreFeatures.of(replace(music, notes=playable(music.notes)))[0]
    return _pack(features.notes, features.chords)


def _prepare_made(path: Path, is_transcribed: bool = False) -> Arrays:
    notes, pedals = _played(path, is_transcribed)
    literal, source = literal_notes(notes, _MADE_TREND_S)
    features, order = ScoreFeatures.of(Music(literal))
    if features.n_chords < 2:
        raise ScoreperfError(f"{path}: holds only one chord")
    take = Take.of(features.score, notes, source[order], pedals)
    return _pack(features.notes, features.chords, *take.departures(features))


def _prepare_made_from_heard(path: Path) -> Arrays:
    return _prepare_made(path, is_transcribed=True)


def _pack(
    *tables: NoteFeatures | ChordFeatures | NoteDepartures | ChordDepartures | Take,
) -> Arrays:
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
