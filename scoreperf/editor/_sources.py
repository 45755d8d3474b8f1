"""The files that the user gave: reading them, and telling when they have changed."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scoreperf._errors import ScoreperfError, first_line, quietly
from scoreperf._files import check_readable
from scoreperf.alignment._align import align
from scoreperf.alignment._pairing import UNPAIRED, have_same_pitches, pair_notes
from scoreperf.alignment._regrid import recording_onto_grid
from scoreperf.editor._draft import digest
from scoreperf.editor._guesses import PLAIN_VELOCITY, is_played, plain_score
from scoreperf.editor._score import Score, outline
from scoreperf.music import Music, Notes, read_performance
from scoreperf.music import _limits as limits
from scoreperf.music import _smf as smf
from scoreperf.music._bars import written_q
from scoreperf.music._keyboard import playable
from scoreperf.music._midi_in import DAMAGED
from scoreperf.music._read import parse_score
from scoreperf.music._types import Ints
from scoreperf.music.notation._abc_text import is_abc

_MOST_LOST = 0.05  # of its notes, by a file that was damaged already when it was first read
_FEWEST_PAIRED = 0.5  # of a recording's notes, for it to be of this score
_STRAY_SHARE = 0.34  # of a bar's notes
_MOST_OF_ONE_BAR = 1.5
_LAST_NOTES = 4
_UNWRITTEN = bytes(32)  # some programs make a file as long as it will be, and then fill it
_ABC_ENDS = ("\n", "\r", "|", "|]", ">")  # the last, of XML that only quotes ABC


@dataclass(frozen=True)
class Opening:
    """How to read a file. A draft remembers this, since its notes must go on fitting the score.

    Attributes:
        kind: "score" or "performance"; None to tell by the file.
        score: The score of a performance.
    """

    kind: str | None = None
    score: str | None = None
    tracks: list[str] | None = None
    bpm: float | None = None
    repeats: bool = True


class Reading(NamedTuple):
    """`problems` are lines for a warning."""

    score: Score
    problems: list[str]


@dataclass(frozen=True)
class Sources:
    path: str
    opening: Opening

    @property
    def paths(self) -> list[Path]:
        return [Path(path) for path in (self.path, self.opening.score) if path]

    def options(self) -> dict[str, Any]:
        """The opening as a version keeps it, for a later command in any folder."""
        score = self.opening.score
        return asdict(self.opening) | {"score": score and str(Path(score).resolve())}

    def digest(self) -> str:
        return " ".join(digest(_content(path)) for path in self.paths)

    def with_kind(self) -> "Sources":
        kind = self.opening.kind or ("performance" if self._is_performance() else "score")
        return replace(self, opening=replace(self.opening, kind=kind))

    def read(self) -> Reading:
        opening = self.opening
        found = self.digest()
        if opening.kind == "score":
            parsed = parse_score(self.path, opening.tracks, opening.bpm, opening.repeats)
            music = replace(parsed.music, notes=playable(parsed.music.notes))
            is_damaged = DAMAGED in parsed.problems
            score = Score.of(music, parsed.notation, digest=found, is_damaged=is_damaged)
            return Reading(score, _lines(self.path, parsed.problems))

        played = parse_score(self.path, opening.tracks, None, True)
        problems = played.problems if played.has_tempo else played.problems[:-1]
        lines = _lines(self.path, problems)
        is_damaged = DAMAGED in problems
        if not opening.score:
            score = guessed_score(played.music)
        else:
            parsed = parse_score(opening.score, None, opening.bpm, opening.repeats)
            lines += _lines(opening.score, parsed.problems)
            is_damaged |= DAMAGED in parsed.problems
            written = replace(parsed.music, notes=playable(parsed.music.notes))
            score = Score.of(written, parsed.notation)
            order = _played_bars(score, played.music)
            if not np.array_equal(order, np.arange(len(score.bars))):
                span = f"from bar {score.names[order[0]]} to bar {score.names[order[-1]]}"
                counts = f"{len(order)} bars where the score has {len(score.bars)}"
                lines.append(f"{self.path}: plays {counts}, {span}")
                score = score.only(order)
            performance = recording_onto_grid(played.music, score.music)
            score = replace(
                score, music=_as_played(score.music, performance), performance=performance
            )
            score = score.covering_its_notes()
        return Reading(replace(score, digest=found, is_damaged=is_damaged), lines)

    def read_revised(self, old: Score) -> Reading:
        """Refuses a file that is only half written."""
        reading = self.read()
        is_as_long = len(reading.score.music.notes) >= (1 - _MOST_LOST) * len(old.music.notes)
        if reading.score.is_damaged and not (old.is_damaged and is_as_long):
            raise ScoreperfError(next(line for line in reading.problems if DAMAGED in line))
        if _has_lost_its_end(old, reading.score):
            for path in self.paths:
                if _breaks_off(_content(path)):
                    raise ScoreperfError(f"{path}: {DAMAGED}")
        return reading

    def _is_performance(self) -> bool:
        if self.opening.score:
            return True
        if smf.find_header(_content(Path(self.path))) < 0:
            return False
        with quietly():  # it is read again
            return is_played(read_performance(self.path, tracks=self.opening.tracks))


def guessed_score(performance: Music) -> Score:
    return Score.of(plain_score(performance), performance=performance, is_guess=True)


def with_notes_of(score: Score, performance: Music) -> Score:
    """The score, with exactly one note for each of a performance on its grid."""
    if have_same_pitches(score.music.notes.pitch, performance.notes.pitch):
        return score
    return replace(score, music=_as_played(score.music, performance))


def _played_bars(score: Score, performance: Music) -> Ints:
    """The score's bars [B] that a recording plays, which may skip, repeat, or start anywhere."""
    alignment = align(score.music, performance)
    is_paired = alignment.score_note != UNPAIRED
    if is_paired.mean() < _FEWEST_PAIRED:
        return np.arange(len(score.bars))
    note_bar = outline(score.music, score.bars).bars()
    sizes = np.bincount(note_bar)
    order: list[int] = []
    last_share = 1.0
    for passage in np.unique(alignment.passage[is_paired]):
        bar = note_bar[alignment.score_note[is_paired & (alignment.passage == passage)]]
        run = list(range(bar.min(), bar.max() + 1))
        first_share = (bar == run[0]).sum() / sizes[run[0]]
        # A jump may be found within a bar, or a chord or two from where it was made.
        if order and last_share + first_share < _MOST_OF_ONE_BAR:
            is_one_bar = score.bars["source"][order[-1]] == score.bars["source"][run[0]]
            if is_one_bar or last_share < _STRAY_SHARE:
                order.pop()
            elif first_share < _STRAY_SHARE:
                run.pop(0)
        order += run
        last_share = (bar == bar.max()).sum() / sizes[bar.max()] if run else 1.0
    # Rests, and a chord that only rings on, are no reason to leave out the first or last bars.
    before = range(order[0] if order[0] <= note_bar.min() else 0)
    after = range(order[-1] + 1, len(score.bars)) if order[-1] >= note_bar.max() else ()
    return np.array([*before, *order, *after])


def _as_played(score: Music, performance: Music) -> Music:
    """A pianist's wrong, added and dropped notes are then no edits."""
    partner = pair_notes(performance, score)
    played = performance.notes
    is_paired = partner != UNPAIRED
    columns = {n: getattr(played, n)[partner[is_paired]] for n in ("pitch", "track", "channel")}
    extra = np.setdiff1d(np.arange(len(played)), partner)
    added = performance.with_tempo(score.tempo).notes[extra]
    onset_s = score.tempo.seconds(written_q(performance)[extra])
    added = added.with_values(onset_s=onset_s, velocity=PLAIN_VELOCITY)
    return replace(score, notes=Notes.join(score.notes[is_paired].with_values(**columns), added))


def _has_lost_its_end(old: Score, new: Score) -> bool:
    before = old.music.notes.pitch
    after = new.music.notes.pitch
    is_same_end = np.array_equal(before[-_LAST_NOTES:], after[-_LAST_NOTES:])
    return len(after) < len(before) and not is_same_end


def _breaks_off(content: bytes) -> bool:
    """For what its reader cannot tell: ABC has no closing sign, and zeros can be read as MIDI."""
    if content.endswith(_UNWRITTEN):
        return True
    text = content.decode("latin-1")
    return is_abc(text) and not text.rstrip(" \t").endswith(_ABC_ENDS)


def _lines(path: str, problems: tuple[str, ...]) -> list[str]:
    return [f"{path}: {'; '.join(problems)}"] if problems else []


def _content(path: Path) -> bytes:
    try:
        with check_readable(path).open("rb") as file:
            return file.read(limits.MAX_NOTATION_BYTES + 1)
    except OSError as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error
