"""A corpus as a Hugging Face `Dataset`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np

from scoreperf._errors import ScoreperfError, ScoreperfWarning, require_train_extra
from scoreperf.bridges import to_tokens
from scoreperf.datasets._files import Split, check_split
from scoreperf.datasets._layouts import Corpus, Entry, Role
from scoreperf.music import Music, read_performance

if TYPE_CHECKING:
    from datasets import Dataset

_TEXT_COLUMNS = ("piece", "composer", "split", *get_args(Role))


def to_dataset(corpus: Corpus, split: Split | None = None, *, tokens: bool = False) -> Dataset:
    """A row for each file of the corpus's role, read once and then mapped from the cache.

    Every row has the strings `piece`, `composer` and `split`, and the paths `score`, `performance`
    and `audio`, or None. Scores and performances also have these lists, named as in `Music`:

    - `onset_s`, `duration_s`, `pitch` and `velocity`;
    - `pedal_time_s`, `pedal_controller` and `pedal_value`;
    - `tempo_start_q` and `tempo_quarter_s`;
    - `meter_start_q`, `meter_numerator` and `meter_denominator`.

    Times and positions are float64, and the rest int32. A broken file is skipped with a warning.
    Needs the `train` extra.

    Args:
        split: "train", "validation" or "test"; by default all three.
        tokens: Add `token_ids`, the MidiTok ids of `scoreperf.to_tokens`.

    Raises:
        ScoreperfError: The split holds no readable file.
    """
    require_train_extra("making a Dataset")
    from datasets import Dataset, Features, Value, concatenate_datasets

    from scoreperf.datasets._cache import Table

    if split is not None:
        check_split(split)
    if tokens and corpus.role == "audio":
        raise ScoreperfError(f"{corpus.root}: audio has no tokens; open its performances")
    by_file: dict[Path, Entry] = {}
    for entry in corpus.entries:
        if (path := getattr(entry, corpus.role)) and split in (None, entry.split):
            by_file.setdefault(path, entry)
    entries = list(by_file.values())
    parts = []
    if corpus.role != "audio":
        prepare = _prepare_notes_and_tokens if tokens else _prepare_notes
        table = Table([(path,) for path in by_file], prepare, corpus.root)
        entries = [entries[index] for index in table.kept]
        parts = [Dataset.from_file(str(path)) for path in table.files]
    if not entries:
        where = f" in its {split} split" if split else ""
        raise ScoreperfError(f"{corpus.root}: holds no readable {corpus.role} files{where}")
    about = Dataset.from_dict(
        {name: [_text(getattr(entry, name)) for entry in entries] for name in _TEXT_COLUMNS},
        Features({name: Value("string") for name in _TEXT_COLUMNS}),
    )
    dataset = concatenate_datasets([about, concatenate_datasets(parts)], axis=1) if parts else about
    dataset.info.citation = corpus.credit
    dataset.info.license = corpus.licence
    return dataset


def _text(value: str | Path | None) -> str | None:
    """A file's name need not be Unicode, but an Arrow string must."""
    return None if value is None else str(value).encode(errors="replace").decode()


def _read(path: Path) -> Music:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoreperfWarning)
        return read_performance(path)


def _prepare_notes(path: Path) -> dict[str, np.ndarray]:
    return _columns(_read(path))


def _prepare_notes_and_tokens(path: Path) -> dict[str, np.ndarray]:
    music = _read(path)
    return _columns(music) | {"token_ids": np.array(to_tokens(music), np.int32)}


def _columns(music: Music) -> dict[str, np.ndarray]:
    notes = music.notes
    pedals = music.pedals
    tempo = music.tempo
    start_q, numerator, denominator = np.array(music.meters, np.float64).reshape(-1, 3).T
    columns = {
        "onset_s": notes.onset_s,
        "duration_s": notes.duration_s,
        "pitch": notes.pitch,
        "velocity": notes.velocity,
        "pedal_time_s": pedals.time_s,
        "pedal_controller": pedals.controller,
        "pedal_value": pedals.value,
        "tempo_start_q": tempo.start_q,
        "tempo_quarter_s": tempo.quarter_s,
        "meter_start_q": start_q,
        "meter_numerator": numerator,
        "meter_denominator": denominator,
    }
    return {
        name: column.astype(np.float64 if name.endswith(("_s", "_q")) else np.int32)
        for name, column in columns.items()
    }
