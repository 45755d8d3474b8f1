"""The layouts of ASAP, CIPI, MAESTRO and ATEPP, and of plain folders."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from scoreperf._errors import ScoreperfError, first_line, warn
from scoreperf.datasets._audio import AUDIO_SUFFIXES
from scoreperf.datasets._files import (
    MIDI_SUFFIXES,
    SCORE_SUFFIXES,
    Split,
    files_under,
    find_near,
    folder_credit,
    read_table,
    split_pieces,
)

MAESTRO_CREDIT = ("MAESTRO (Hawthorne et al. 2019)", "CC BY-NC-SA 4.0")

Role = Literal["score", "performance", "audio"]
_SUFFIXES = {"score": SCORE_SUFFIXES, "performance": MIDI_SUFFIXES, "audio": AUDIO_SUFFIXES}
_SPLITS: dict[str, Split] = {
    "train": "train",
    "validation": "validation",
    "val": "validation",
    "test": "test",
}
_HELD_BACK = ("train", "validation", "test")  # of two splits for one piece, the later wins
_POOR_ATEPP = ("background noise", "low quality", "corrupted")


@dataclass(frozen=True)
class Entry:
    """One row of a corpus. All rows of a `piece` lie in one split.

    Attributes:
        beats: Annotation files of the score and the performance, where they correspond.
        notated: The score as notation, where `score` is MIDI made from it.
    """

    piece: str
    split: Split
    score: Path | None = None
    performance: Path | None = None
    audio: Path | None = None
    beats: tuple[Path, Path] | None = None
    notated: Path | None = None
    composer: str = ""


@dataclass(frozen=True)
class Corpus:
    root: Path
    credit: str
    licence: str
    entries: list[Entry]
    is_transcribed: bool = False  # its MIDI was estimated from audio

    def files(self, role: Role) -> dict[Path, Split]:
        return {path: e.split for e in self.entries if (path := getattr(e, role))}


def open_corpus(root: Path, role: Role) -> Corpus:
    """The data set at `root`, recognised by its layout; any other folder is a plain one."""
    if not root.exists():
        raise ScoreperfError(f"{root}: no such folder")
    for read, credit, licence in (
        (_asap_entries, "ASAP (Foscarin et al. 2020; split of Liu et al. 2021)", "CC BY-NC-SA 4.0"),
        (maestro_entries, *MAESTRO_CREDIT),
        (_atepp_entries, "ATEPP (Zhang et al. 2022)", "CC BY 4.0"),
        (_cipi_entries, "CIPI (Ramoneda et al. 2024)", "CC BY-NC-SA 4.0, research only"),
    ):
        if entries := read(root):
            corpus = Corpus(root, credit, licence, entries, read is _atepp_entries)
            break
    else:
        corpus = Corpus(root, *folder_credit(root), _plain_entries(root, role))
    if not corpus.files(role):
        raise ScoreperfError(f"{root}: holds no {role} files")
    return corpus


def _strictest(pairs: list[tuple[str, Split]]) -> dict[str, Split]:
    return dict(sorted(pairs, key=lambda pair: _HELD_BACK.index(pair[1])))


def _beside(path: Path) -> Path | None:
    """The audio file with the same stem."""
    return next((p for s in AUDIO_SUFFIXES if (p := path.with_suffix(s)).exists()), None)


def _asap_entries(root: Path) -> list[Entry]:
    table = find_near(root, "metadata.csv")
    rows = read_table(table) if table else []
    if not table or not rows or not {"midi_score", "midi_performance"} <= set(rows[0]):
        return []
    root = table.parent

    def piece(row: dict[str, str]) -> str:  # versions with and without repeats share a title
        return f"{row.get('composer', '')}/{row.get('title', row['midi_score'])}"

    unaligned: set[str] = set()
    if acpas := find_near(root, "metadata_S.csv"):
        listed = {
            row["performance_MIDI_external"].removeprefix("{ASAP}/"): row
            for row in read_table(acpas, "source", "performance_MIDI_external", "split")
            if row["source"] == "ASAP" and row["split"] in _SPLITS
        }
        unaligned = {name for name, row in listed.items() if row.get("aligned") == "False"}
        known = [(piece(r), listed.get(r["midi_performance"])) for r in rows]
        splits = _strictest([(name, _SPLITS[row["split"]]) for name, row in known if row])
    else:
        warn(f"{root}: no acpas/metadata_S.csv, so the split is not the published one")
        splits = split_pieces(map(piece, rows), validation=0.1, test=0.2)
    entries = []
    for row in rows:
        performance = root / row["midi_performance"]
        beats = (row.get("midi_score_annotations"), row.get("performance_annotations"))
        aligned = row["midi_performance"] not in unaligned
        notated = root / row.get("xml_score", "")
        entries.append(
            Entry(
                piece(row),
                splits.get(piece(row), "train"),
                root / row["midi_score"],
                performance,
                _beside(performance),
                (root / beats[0], root / beats[1]) if aligned and beats[0] and beats[1] else None,
                notated if row.get("xml_score") and notated.exists() else None,
                row.get("composer", ""),
            )
        )
    return entries


def maestro_entries(root: Path) -> list[Entry]:
    table = find_near(root, "maestro-v*.csv")
    if not table:
        return []
    rows = read_table(table, "canonical_composer", "canonical_title", "split", "midi_filename")
    pieces = [f"{row['canonical_composer']}/{row['canonical_title']}" for row in rows]
    splits = _strictest(
        [(p, _SPLITS.get(row["split"], "train")) for p, row in zip(pieces, rows, strict=True)]
    )
    paths = [table.parent / row["midi_filename"] for row in rows]
    composers = [row["canonical_composer"] for row in rows]
    return [
        Entry(piece, splits[piece], performance=path, audio=_beside(path), composer=composer)
        for piece, path, composer in zip(pieces, paths, composers, strict=True)
    ]


def _atepp_entries(root: Path) -> list[Entry]:
    table = find_near(root, "ATEPP-metadata*.csv")
    if not table:
        return []
    rows = read_table(table, "composer", "composition_id", "midi_path")
    # The table's accented paths often differ from the unzipped ones, but base names are unique.
    midi = {path.name: path for path in files_under(root, MIDI_SUFFIXES)}
    audio = {path.stem: path for path in files_under(root, AUDIO_SUFFIXES)}
    works: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        works[row["composer"]].append(row["composition_id"])
    splits: dict[str, Split] = {}
    for own in works.values():
        splits |= split_pieces(own, validation=0.08, test=0.2)
    entries = []
    for row in rows:
        name = row["midi_path"].rpartition("/")[2]
        if row.get("quality") not in _POOR_ATEPP:
            path = midi.get(name, table.parent / row["midi_path"])
            notated = (
                files_under(path.parent, (".mxl", ".musicxml")) if row.get("score_path") else []
            )
            piece = row["composition_id"]
            score = next(iter(notated), None)
            heard, composer = audio.get(Path(name).stem), row["composer"]
            entries.append(Entry(piece, splits[piece], score, path, heard, composer=composer))
    return entries


def _cipi_entries(root: Path) -> list[Entry]:
    index = find_near(root, "index.json")
    works = _read_json(index) if index else None
    if not index or not isinstance(works, dict):
        return []
    if not all(isinstance(w, dict) and isinstance(w.get("path"), dict) for w in works.values()):
        return []
    splits = split_pieces(works, validation=0.2, test=0.2)
    if published := find_near(root, "*splits.json"):
        try:
            fold = _read_json(published)["0"]
            splits = {work: _SPLITS[name] for name in fold for work in fold[name]}
        except (KeyError, TypeError) as error:
            raise ScoreperfError(f"{published}: not CIPI's splits") from error
    movements = [(w, str(n)) for w in works if w in splits for n in works[w]["path"].values()]
    by_file = _strictest([(name, splits[work]) for work, name in movements])  # a few are shared
    folder = index.parent / "scores" if (index.parent / "scores").is_dir() else index.parent
    return [
        Entry(work, splits[work], score=folder / name)
        for work, name in movements
        if by_file[name] == splits[work]
    ]


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error


def _plain_entries(root: Path, role: Role) -> list[Entry]:
    paths = files_under(root, _SUFFIXES[role])
    pieces = [path.relative_to(root.parent if root.is_file() else root) for path in paths]
    names = [piece.with_suffix("").as_posix() for piece in pieces]
    splits = split_pieces(names)
    return [
        replace(Entry(name, splits[name]), **{role: path})  # type: ignore[arg-type]
        for name, path in zip(names, paths, strict=True)
    ]
