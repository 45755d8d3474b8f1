"""A listening test's answers: the CSV that holds them, and the win rates that they give."""

import csv
import io
import os
import re
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import check_writable

CHOICES = ("a", "b", "tie")
# A spreadsheet takes anything else for a formula, a number, a date or a truth value.
_PLAIN_TEXT = re.compile(
    r"(?!(true|false)$)(?!(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d)[^\W\d_]",
    re.IGNORECASE,
)


class Answer(NamedTuple):
    """`a` and `b` are folders, in the order in which they were offered."""

    time: str
    listener: str
    piece: str
    a: str
    b: str
    choice: str


class WinRate(NamedTuple):
    """How often `folder` was preferred to `other`, with its 95% Wilson interval.

    Ties are left out of the rate, which is None if there is nothing else.
    """

    folder: str
    other: str
    wins: int
    losses: int
    ties: int
    rate: float | None
    low: float
    high: float


class Answers:
    """Adds to the answers that the file holds already. It is made with the first one."""

    def __init__(self, path: Path) -> None:
        self.path = check_writable(path)
        self.given = self._read() if path.exists() else []

    def add(self, listener: str, piece: str, a: str, b: str, choice: str) -> None:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        names = (
            name if _PLAIN_TEXT.match(name) else f"'{name}" for name in (listener, piece, a, b)
        )
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab+", buffering=0) as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(max(size - 1, 0))
                lead = _line(*Answer._fields) if not size else b"\r\n" * (file.read(1) != b"\n")
                line = lead + _line(now, *names, choice)
                if file.write(line) != len(line):
                    file.truncate(size)
                    raise OSError("is the disk full?")
                os.fsync(file.fileno())
        except OSError as error:
            raise ScoreperfError(f"{self.path}: cannot write: {first_line(error)}") from error
        self.given.append(Answer(now, listener, piece, a, b, choice))

    def win_rates(self) -> list[WinRate]:
        """For each two folders that were compared, over all listeners, the winner first."""
        from scipy.stats import binomtest

        won = Counter((x.a, x.b) if x.choice == "a" else (x.b, x.a) for x in self._decided())
        met = Counter((min(x.a, x.b), max(x.a, x.b)) for x in self.given)
        rates = []
        for pair, n_answers in sorted(met.items()):
            folder, other = max(pair, pair[::-1], key=won.__getitem__)
            wins = won[folder, other]
            losses = won[other, folder]
            rate = None
            low = 0.0
            high = 1.0
            if wins:
                rate = wins / (wins + losses)
                low, high = binomtest(wins, wins + losses).proportion_ci(method="wilson")
            ties = n_answers - wins - losses
            rates.append(WinRate(folder, other, wins, losses, ties, rate, low, high))
        return rates

    def _decided(self) -> list[Answer]:
        return [answer for answer in self.given if answer.choice != "tie"]

    def _read(self) -> list[Answer]:
        try:
            with self.path.open(newline="", encoding="utf-8-sig") as file:
                rows = [row for row in csv.reader(file) if row]
        except OSError as error:
            raise ScoreperfError(f"{self.path}: cannot read: {first_line(error)}") from error
        except (csv.Error, UnicodeError):
            rows = [[]]
        if rows[:1] not in ([], [list(Answer._fields)]):
            raise ScoreperfError(f"{self.path}: holds something else than a listening test")
        for number, row in enumerate(rows[1:], 2):
            if len(row) != len(Answer._fields) or row[-1] not in CHOICES:
                raise ScoreperfError(f"{self.path}: row {number} is not an answer")
        return [Answer(*(cell.removeprefix("'") for cell in row)) for row in rows[1:]]


def _line(*cells: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerow(cells)
    return text.getvalue().encode()
