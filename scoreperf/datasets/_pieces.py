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
from scoreperf.renderer._eras import era_of
from scoreperf.renderer._page import Page, PageChords, PageNotes
from scoreperf.renderer._reader import Source
from scoreperf.renderer._score import Score

_MADE_TREND_S = 25.0  # slow enough to leave phrases in the take; a slower one drifts
_KEPT_IN_MEMORY = 3000  # pieces, of about 1 MB each
_EXACT = ("time_s", "onset_s")  # an hour's times need double precision

_Rows = TypeVar("_Rows", bound=tuple)
Splits = Callable[[Corpus], Collection[Split]]


@dataclass(frozen=True)
class Piece:
    """A page, how pianists played it, and the mean of their departures."""

    page: Page
    source: Source
    takes: Sequence[Departures] = ()
    mean: Departures | None = None

    @property
    def score(self) -> Score:
        return self.page.score


class Pieces(Sequence[Piece]):
    """The rows of several tables, read from disk as they are asked for."""

    def __init__(self) -> None:
        self._rows: list[tuple[Table, int, Source]] = []
        self._piece = lru_cache(_KEPT_IN_MEMORY)(self._read)

    def add(self, table: Table, sources: Sequence[Source]) -> None:
        self._rows += [(table, row, sources[index]) for row, index in enumerate(table.kept)]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Piece:  # type: ignore[override]
        return self._piece(index)

    def _read(self, index: int) -> Piece:
        table, row, source = self._rows[index]
        arrays = table[row]
        if not source.is_made:
            return Piece(_unpack_page(arrays), source)
        take = Departures(_unpack(NoteDepartures, arrays), _unpack(ChordDepartures, arrays))
        return Piece(_unpack_page(arrays), source, [take], take)


@dataclass(frozen=True)
class Pairing:
    """A real score with its aligned performances."""

    path: Path
    page: Page
    source: Source
    takes: list[Take]


def _entries(corpus: Corpus, split: Split) -> list[Entry]:
    return [entry for entry in corpus.entries if entry.split == split]


def score_pieces(corpora: Sequence[Corpus], splits: Splits) -> Pieces:
    pieces = Pieces()
    for corpus in corpora:
        for split in splits(corpus):
            eras = {e.score: era_of(e.composer) for e in _entries(corpus, split) if e.score}
            table = Table([(path,) for path in eras], _prepare_page, corpus.root)
            pieces.add(table, [Source(era) for era in eras.values()])
    return pieces


def performance_pieces(corpora: Sequence[Corpus], splits: Splits) -> Pieces:
    """Each with a score made from it, never with its real one."""
    pieces = Pieces()
    for corpus in corpora:
        prepare = _prepare_made_from_heard if corpus.is_transcribed else _prepare_made
        for split in splits(corpus):
            own = {e.performance: e for e in _entries(corpus, split) if e.performance}
            sources = [
                Source(era_of(e.composer), True, corpus.is_transcribed) for e in own.values()
            ]
            pieces.add(Table([(path,) for path in own], prepare, corpus.root), sources)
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
    pages = Table([(path,) for path in by_score], _prepare_page, corpus.root)
    paths = list(by_score)
    row_of = {paths[index]: row for row, index in enumerate(pages.kept)}

    def prepare_take(score: Path, performance: Path, *beats: Path) -> Arrays:
        page = _unpack_page(pages[row_of[score]])
        return _pack(_aligned(page.score, performance, beats, corpus.is_transcribed))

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
            _unpack_page(pages[row_of[path]]),
            Source(era_of(by_score[path][0].composer), False, corpus.is_transcribed),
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


def _prepare_page(path: Path) -> Arrays:
    music = read_quietly(path)
    page = Page.of(replace(music, notes=playable(music.notes)))[0]
    return _pack(page.notes, page.chords)


def _prepare_made(path: Path, is_transcribed: bool = False) -> Arrays:
    notes, pedals = _played(path, is_transcribed)
    literal, source = literal_notes(notes, _MADE_TREND_S)
    page, order = Page.of(Music(literal))
    if page.n_chords < 2:
        raise ScoreperfError(f"{path}: holds only one chord")
    take = Take.of(page.score, notes, source[order], pedals)
    return _pack(page.notes, page.chords, *take.departures(page))


def _prepare_made_from_heard(path: Path) -> Arrays:
    return _prepare_made(path, is_transcribed=True)


def _pack(*tables: PageNotes | PageChords | NoteDepartures | ChordDepartures | Take) -> Arrays:
    return {
        f"{type(table).__name__}.{name}": (
            column.astype(np.float32) if column.dtype == float and name not in _EXACT else column
        )
        for table in tables
        for name, column in table._asdict().items()
    }


def _unpack(kind: type[_Rows], arrays: Arrays) -> _Rows:
    return kind(*(arrays[f"{kind.__name__}.{name}"] for name in kind._fields))  # type: ignore[attr-defined]


def _unpack_page(arrays: Arrays) -> Page:
    chords = _unpack(PageChords, arrays)
    return Page(_unpack(PageNotes, arrays), chords, np.array([0, len(chords.time_s)]))
