"""What the editor changes, as three tables of rows, and the patches between their versions.

Positions are in quarter notes, so that a change of tempo leaves every other row as it is.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.music import SUSTAIN, Music, Notes, Pedals, TempoMap
from scoreperf.music import _limits as limits
from scoreperf.music._marks import NOTE_MARKS
from scoreperf.music._types import Floats

Row = tuple[float, ...]  # the first value is its key
Tables = dict[str, dict[float, Row]]


class Change(TypedDict):
    drop: list[float]
    put: list[Row]


Patch = dict[str, Change]

_DIGITS = 6  # of a position, so that one that went through seconds and back compares equal
_POSITION, _MIDI = (0.0, limits.MAX_QUARTERS), (0, 127)
# Each table's columns and their limits. Whole limits mean whole values.
_COLUMNS: dict[str, dict[str, tuple[float, float]]] = {
    "notes": {
        "id": (0, 2**40),
        "onset_q": _POSITION,
        "length_q": _POSITION,
        "pitch": _MIDI,
        "velocity": (1, 127),
        "track": (0, 2**16),
        "channel": (0, 15),
        "hand": (0, 2),
    },
    "tempo": {"start_q": _POSITION, "quarter_s": (1e-7, 1e4)},
    "pedal": {"position_q": _POSITION, "value": _MIDI},
}
EMPTY: Tables = {name: {} for name in _COLUMNS}


def to_tables(music: Music, earlier: Tables = EMPTY) -> Tables:
    """The music's rows. A note keeps the id that `earlier` has for the very same note."""
    notes, sustain = music.notes, music.pedals[music.pedals.controller == SUSTAIN]

    def quarters(time_s: Floats) -> Floats:
        return music.tempo.quarters(time_s).round(_DIGITS)

    ids = defaultdict(list)
    for key, row in earlier["notes"].items():
        ids[row[1:]].append(key)
    next_id = max(earlier["notes"], default=-1) + 1
    onset_q = quarters(notes.onset_s)
    length_q = (quarters(notes.release_s) - onset_q).round(_DIGITS)
    columns = notes.pitch, notes.velocity.clip(1), notes.track, notes.channel, notes.marks["staff"]
    played = []
    for index, row in enumerate(_rows(onset_q, length_q, *columns)):
        played.append((ids[row].pop() if ids[row] else next_id + index, *row))
    rows = {
        "notes": played,
        "tempo": _rows(music.tempo.start_q.round(_DIGITS), music.tempo.quarter_s),
        "pedal": _rows(quarters(sustain.time_s), sustain.value),
    }
    return {name: {row[0]: row for row in own} for name, own in rows.items()}


def to_music(tables: Tables, frame: Music) -> Music:
    """The tables' notes, tempo and sustain pedal, with all else from `frame`."""
    tempo = TempoMap(*_columns("tempo", sorted(tables["tempo"].values())))
    notes = _columns("notes", list(tables["notes"].values()))
    _, onset_q, length_q, pitch, velocity, track, channel, hand = notes
    marks = np.zeros(len(hand), NOTE_MARKS)
    marks["staff"] = hand
    onset_s = tempo.seconds(onset_q)
    length_s = (tempo.seconds(onset_q + length_q) - onset_s).clip(0)
    position_q, value = _columns("pedal", list(tables["pedal"].values()))
    others = frame.pedals[frame.pedals.controller != SUSTAIN]
    music = replace(frame, notes=Notes.of(), pedals=others).with_tempo(tempo)
    return replace(
        music,
        notes=Notes.of(onset_s, length_s, pitch, velocity, track, channel, marks),
        pedals=Pedals.join(music.pedals, Pedals.of(tempo.seconds(position_q), SUSTAIN, value)),
    )


def patched(tables: Tables, patch: Patch) -> Tables:
    """New tables. The old ones stay as they are, for whoever is still playing them."""
    result = dict(tables)
    for name, change in patch.items():
        table = result[name] = dict(tables[name])
        for key in change["drop"]:
            table.pop(key, None)
        table.update((row[0], tuple(row)) for row in change["put"])
    return result


def difference(old: Tables, new: Tables) -> Patch:
    patch: Patch = {}
    for name, table in new.items():
        if table is not (before := old[name]) and table != before:
            put = [row for key, row in table.items() if before.get(key) != row]
            patch[name] = {"drop": [key for key in before if key not in table], "put": put}
    return patch


def parse_patch(given: Any, n_tracks: int) -> Patch:
    """A patch from the page, with every value checked."""
    try:
        patch = {name: _parse_change(name, **change) for name, change in given.items()}
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise ScoreperfError("the edit is malformed") from error
    track = list(_COLUMNS["notes"]).index("track")
    if "notes" in patch and any(row[track] >= n_tracks for row in patch["notes"]["put"]):
        raise ScoreperfError("the edit names a track that does not exist")
    return patch


def check_playable(tables: Tables) -> None:
    if not tables["notes"]:
        raise ScoreperfError("a performance needs at least one note")
    if max(map(len, tables.values())) > limits.MAX_NOTES:
        raise ScoreperfError(f"over the limit of {limits.MAX_NOTES:,} notes or changes")
    if 0 not in tables["tempo"]:
        raise ScoreperfError("a performance needs a tempo at its start")


def _parse_change(name: str, drop: Any, put: Any) -> Change:
    checked = []
    for (label, (low, high)), values in zip(
        _COLUMNS[name].items(), _columns(name, put), strict=True
    ):
        if not ((values >= low) & (values <= high)).all():
            raise ScoreperfError(f"{label} must lie between {low:g} and {high:g}")
        checked.append(np.rint(values).astype(np.int64) if isinstance(low, int) else values)
    return {"drop": [float(key) for key in drop], "put": _rows(*checked)}


def _rows(*columns: np.ndarray) -> list[Row]:
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _columns(name: str, rows: list[Row]) -> list[Floats]:
    return list(np.array(rows, float).reshape(len(rows), len(_COLUMNS[name])).T)
