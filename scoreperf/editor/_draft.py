"""The file that holds every edit from the moment it is made: an SQLite database of steps."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from scoreperf._errors import ScoreperfError, first_line
from scoreperf.editor._tables import EMPTY, Patch, Tables, patched

_APPLICATION_ID, _FORMAT_VERSION = 0x53504544, 1  # "SPED"
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT);
    CREATE TABLE steps (number INTEGER PRIMARY KEY, label TEXT, forward TEXT, backward TEXT);
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {_FORMAT_VERSION};
    COMMIT;
"""


class Step(NamedTuple):
    label: str
    forward: Patch
    backward: Patch


class Draft:
    """Step 0 is the performance as it was opened. The fact `position` is the last step in force.

    One process holds a draft at a time. Each write is on the disk when it returns.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._reporting():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = database = sqlite3.connect(path, timeout=0)
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
            if not database.execute("SELECT * FROM sqlite_master").fetchall():
                database.executescript(_SCHEMA)
            [(kind, version)] = database.execute(
                "SELECT * FROM pragma_application_id, pragma_user_version"
            )
            if (kind, version) != (_APPLICATION_ID, _FORMAT_VERSION):
                raise ScoreperfError(f"{path}: not a draft of this scoreperf; give another --midi")
            self.facts = {n: json.loads(v) for n, v in database.execute("SELECT * FROM facts")}

    @property
    def has_edits(self) -> bool:
        return self.label(1) is not None

    def label(self, number: int) -> str | None:
        found = self._database.execute("SELECT label FROM steps WHERE number = ?", [number])
        return next((label for (label,) in found), None)

    def step(self, number: int) -> Step:
        with self._reporting():
            found = self._database.execute("SELECT * FROM steps WHERE number = ?", [number])
            _, label, forward, backward = found.fetchone()
            return Step(label, json.loads(forward), json.loads(backward))

    def tables(self) -> Tables:
        tables = EMPTY
        for number in range(self.facts["position"] + 1):
            tables = patched(tables, self.step(number).forward)
        return tables

    def write(self, step: Step | None = None, **facts: Any) -> None:
        """Store facts, and with them a step at `position` in place of all from there on."""
        with self._reporting(), self._database as database:
            if step:
                database.execute("DELETE FROM steps WHERE number >= ?", [facts["position"]])
                row = facts["position"], step.label, *map(json.dumps, step[1:])
                database.execute("INSERT INTO steps VALUES (?, ?, ?, ?)", row)
            rows = [(name, json.dumps(value)) for name, value in facts.items()]
            database.executemany("REPLACE INTO facts VALUES (?, ?)", rows)
        self.facts |= facts

    def close(self) -> None:
        """A draft without edits leaves no file."""
        has_edits = self.has_edits
        self._database.close()
        if not has_edits:
            self.path.unlink(missing_ok=True)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, ValueError) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise ScoreperfError(f"{self.path}: another editor has it open") from error
            raise ScoreperfError(f"{self.path}: cannot keep edits: {first_line(error)}") from error
