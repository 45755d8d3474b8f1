"""The difference between two versions, as the page and the edits file hold it.

A table's change is `{"drop": keys, "put": rows}`, and a row's first value is its key. Every other
field of a version is replaced whole.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.editor._score import BAR, Rows
from scoreperf.editor._version import NOTE, TAKEN, Version
from scoreperf.music import _limits as limits
from scoreperf.music._curve import Curve
from scoreperf.music._read import check_duration

Patch = dict[str, Any]

_POINT = np.dtype([("position_q", float), ("value", float)])
TABLES = {
    "notes": NOTE,
    "tempo": _POINT,
    "pedal": _POINT,
    "take": TAKEN,
    "take_tempo": _POINT,
    "take_pedal": _POINT,
    "bars": BAR,
}
_WHOLE = ("score", "frame", "directions", "report", "is_from_daw", "layout")

_POSITION = (0.0, limits.MAX_QUARTERS)
_MIDI = (0, 127)
# The tables that the page changes: their columns and limits. Whole limits mean whole values.
_EDITABLE: dict[str, dict[str, tuple[float, float]]] = {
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


def difference(old: Version | None, new: Version) -> Patch:
    """Without an old version, all of the new one."""
    patch = {}
    for name in (*TABLES, *_WHOLE):
        before = getattr(old, name, None)
        after = getattr(new, name)
        if before is after:
            continue
        if name not in TABLES:
            patch[name] = after
        elif any((change := _change(_rows(name, before), _rows(name, after))).values()):
            patch[name] = change
    return patch


def for_page(patch: Patch) -> Patch:
    return {name: change for name, change in patch.items() if name in _EDITABLE}


def whole_for_page(version: Version) -> Patch:
    tables = {name: _rows(name, getattr(version, name)) for name in _EDITABLE}
    return {name: {"drop": [], "put": rows.tolist()} for name, rows in tables.items()}


def patched(version: Version, patch: Patch) -> Version:
    return replace(version, **patched_fields(vars(version), patch))


def patched_fields(fields: dict[str, Any], patch: Patch) -> dict[str, Any]:
    """The new values of the fields that a patch names. A field that is not there is empty."""
    result = dict(patch)
    for name in patch.keys() & TABLES.keys():
        rows = _rows(name, fields.get(name))
        change = patch[name]
        put = np.array([tuple(row) for row in change["put"]], rows.dtype)
        rows = np.concatenate([put[::-1], rows[~np.isin(_keys(rows), change["drop"])]])
        rows = rows[np.unique(_keys(rows), return_index=True)[1]]
        is_curve = rows.dtype == _POINT
        result[name] = Curve(rows["position_q"].copy(), rows["value"].copy()) if is_curve else rows
    return result


def parse_patch(given: Any, n_tracks: int) -> Patch:
    """A patch from the page, with every value checked."""
    try:
        patch = {name: _parse_change(name, **change) for name, change in given.items()}
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise ScoreperfError("the edit is malformed") from error
    track = list(_EDITABLE["notes"]).index("track")
    if "notes" in patch and any(row[track] >= n_tracks for row in patch["notes"]["put"]):
        raise ScoreperfError("the edit names a track that does not exist")
    return patch


def check_playable(version: Version) -> None:
    if not len(version.notes):
        raise ScoreperfError("a performance needs at least one note")
    sizes = (len(version.notes), len(version.tempo.value), len(version.pedal.value))
    if max(sizes) > limits.MAX_NOTES:
        raise ScoreperfError(f"over the limit of {limits.MAX_NOTES:,} notes or changes")
    if not version.tempo.at(0.0):
        raise ScoreperfError("a performance needs a tempo at its start")
    check_duration(version.music)


def _rows(name: str, table: Rows | Curve | None) -> Rows:
    if not isinstance(table, Curve):
        return np.zeros(0, TABLES[name]) if table is None else table
    rows = np.zeros(len(table.value), _POINT)
    rows["position_q"] = table.position_q
    rows["value"] = table.value
    return rows


def _keys(rows: Rows) -> np.ndarray:
    return rows[(rows.dtype.names or ())[0]]


def _change(old: Rows, new: Rows) -> dict[str, list[Any]]:
    if not len(old):
        return {"drop": [], "put": new.tolist()}
    before = old[np.searchsorted(_keys(old), _keys(new)).clip(max=len(old) - 1)]
    dropped = _keys(old)[~np.isin(_keys(old), _keys(new))]
    return {"drop": dropped.tolist(), "put": new[before != new].tolist()}


def _parse_change(name: str, drop: Any, put: Any) -> dict[str, list[Any]]:
    columns = _EDITABLE[name]
    table = np.array(put, float).reshape(len(put), len(columns))
    checked = []
    for (label, (low, high)), values in zip(columns.items(), table.T, strict=True):
        if not ((values >= low) & (values <= high)).all():
            raise ScoreperfError(f"{label} must lie between {low:g} and {high:g}")
        is_whole = isinstance(low, int)
        checked.append((np.rint(values).astype(np.int64) if is_whole else values).tolist())
    return {"drop": [float(key) for key in drop], "put": list(zip(*checked, strict=True))}
