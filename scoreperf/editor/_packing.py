"""Scores and frames as bytes for the edits file: arrays and JSON in a NumPy archive.

MIDI would not do, since it holds no marks and rounds every time.
"""

import io
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from scoreperf.editor._score import Score
from scoreperf.music import Music, Notes, Pedals, TempoMap
from scoreperf.music._marks import NOTE_MARKS, Span
from scoreperf.music._types import Event, Key, Meter, Track

_COLUMNS = {"notes": Notes, "unplayed": Notes, "pedals": Pedals, "tempo": TempoMap}
_RECORDS = {"tracks": Track, "meters": Meter, "keys": Key, "spans": Span}
_SCORE_FACTS = ("names", "digest", "text", "is_guess", "is_damaged")


def pack(value: Score | Music) -> bytes:
    if isinstance(value, Music):
        arrays = _music_arrays(value, "music")
    else:
        facts = {name: getattr(value, name) for name in _SCORE_FACTS}
        arrays = _music_arrays(value.music, "music") | {"bars": value.bars, "score": _json(facts)}
        if value.performance:
            arrays |= _music_arrays(value.performance, "performance")
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def unpack(content: bytes, source: str) -> Score | Music:
    """`source` names the music in messages."""
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        music = _music(arrays, "music", source)
        if "score" not in arrays:
            return music
        facts = json.loads(arrays["score"].tobytes())
        facts["names"] = tuple(facts["names"])
        if "performance" in arrays:
            facts["performance"] = _music(arrays, "performance", source)
        return Score(music, arrays["bars"], **facts)


def _json(value: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(value, default=np.generic.item).encode(), np.uint8)


def _music_arrays(music: Music, prefix: str) -> dict[str, Any]:
    records = {name: [row._asdict() for row in getattr(music, name)] for name in _RECORDS}
    events = [(event.time_s, event.track, event.message.hex()) for event in music.events]
    arrays = {prefix: _json(records | {"events": events})}
    for part, kind in _COLUMNS.items():
        for column in fields(kind):
            arrays[f"{prefix}.{part}.{column.name}"] = getattr(getattr(music, part), column.name)
    return arrays


def _music(arrays: Mapping[str, np.ndarray], prefix: str, source: str) -> Music:
    stored = json.loads(arrays[prefix].tobytes())
    parts: dict[str, Any] = {
        name: tuple(kind(**row) for row in stored[name]) for name, kind in _RECORDS.items()
    }
    events = tuple(Event(time_s, track, bytes.fromhex(m)) for time_s, track, m in stored["events"])
    for part, kind in _COLUMNS.items():
        columns = {c.name: arrays[f"{prefix}.{part}.{c.name}"] for c in fields(kind)}
        if "marks" in columns:
            columns["marks"] = _current_marks(columns["marks"])
        parts[part] = kind(**columns)
    return Music(**parts, events=events, source=source)


def _current_marks(stored: np.ndarray) -> np.ndarray:
    """By name, so that a later release may know more marks."""
    marks = np.zeros(len(stored), NOTE_MARKS)
    for name in set(stored.dtype.names or ()) & set(NOTE_MARKS.names or ()):
        marks[name] = stored[name]
    return marks
