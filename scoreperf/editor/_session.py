"""One performance being edited: its history, other takes of its bars, and saving."""

import base64
import hashlib
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scoreperf._errors import ScoreperfError, first_line, warn
from scoreperf._files import write_bytes
from scoreperf.editor._draft import Draft, Step
from scoreperf.editor._guesses import plain_score, with_hands
from scoreperf.editor._tables import (
    EMPTY,
    Patch,
    Tables,
    check_playable,
    difference,
    patched,
    to_music,
    to_tables,
)
from scoreperf.music import Music, TempoMap
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import check_duration, reread
from scoreperf.music._splice import splice

if TYPE_CHECKING:
    from scoreperf.renderer import Controls, Renderer

_FRAME_BPM = 20  # a slow tempo is written with fine ticks


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def begin(draft: Draft, performance: Music, **facts: Any) -> None:
    """Make a performance the start of a draft, in place of all that it held."""
    # As MIDI, for all that the tables lack: tracks, signatures, drums, the other pedals.
    frame = encode_midi(performance.with_tempo(TempoMap.constant(_FRAME_BPM)))
    start = Step("", difference(EMPTY, to_tables(with_hands(performance))), {})
    facts |= {"frame": base64.b64encode(frame).decode(), "origin": digest(frame)}
    draft.write(start, position=0, revision=0, saved_revision=None, **facts)


class Session:
    """Every change is in the draft before it shows here.

    Attributes:
        score: What other takes are played from; without one, from the performance made plain.
        music: The performance as it stands. It is replaced and never changed, as is `tables`.
    """

    def __init__(self, draft: Draft, out: Path, source: str, score: Music | None = None) -> None:
        self.draft, self.out, self.score = draft, out, score
        self._frame = reread(base64.b64decode(draft.facts["frame"]), source)
        self.tables = draft.tables()
        self.music = to_music(self.tables, self._frame)

    @property
    def revision(self) -> int:
        """Counts edits, undos and redos alike, so that a page can tell that it is behind."""
        return self.draft.facts["revision"]

    @property
    def origin(self) -> str:
        """The same for all sessions that began with the same performance."""
        return self.draft.facts["origin"]

    @property
    def is_saved(self) -> bool:
        return self.draft.facts["saved_revision"] == self.revision

    def step_labels(self) -> tuple[str | None, str | None]:
        """The names of the steps that undo and redo would take."""
        position = self.draft.facts["position"]
        return self.draft.label(position) if position else None, self.draft.label(position + 1)

    def edit(self, label: str, patch: Patch) -> None:
        tables = patched(self.tables, patch)
        step = Step(label, difference(self.tables, tables), difference(tables, self.tables))
        self._move(tables, 1, step)

    def undo(self) -> Patch:
        position = self.draft.facts["position"]
        patch = self.draft.step(position).backward if position else {}
        self._move(patched(self.tables, patch), -1 if position else 0)
        return patch

    def redo(self) -> Patch:
        position = self.draft.facts["position"] + 1
        can_redo = self.draft.label(position) is not None
        patch = self.draft.step(position).forward if can_redo else {}
        self._move(patched(self.tables, patch), int(can_redo))
        return patch

    def _move(self, tables: Tables, n_steps: int, step: Step | None = None) -> None:
        check_playable(tables)
        music = to_music(tables, self._frame)
        check_duration(music)
        position = self.draft.facts["position"] + n_steps
        self.draft.write(step, position=position, revision=self.revision + 1)
        self.tables, self.music = tables, music

    def another_take(
        self, renderer: "Renderer", controls: "Controls", first: int, last: int, faster: float
    ) -> tuple[Patch, str]:
        """The patch that would play some bars anew, and a remark on edited notes among them.

        Args:
            faster: A factor on the tempo that fits the bars around them.
        """
        tables, music = self.tables, self.music
        take = with_hands(renderer.perform(self.score or plain_score(music), controls))
        last = max(min(last, len(take.bar_starts_q()) - 1), first)  # a last note may be held on
        result, remark = splice(music, take, first, last, fit=True, fit_tempo=True, faster=faster)
        return difference(tables, to_tables(result, tables)), remark

    def save(self) -> bytes:
        """Write the MIDI. A file that this draft did not write is kept under another name."""
        midi, out = encode_midi(self.music), self.out
        try:
            found = out.read_bytes() if out.is_file() else midi
        except OSError as error:
            raise ScoreperfError(f"{out}: cannot read: {first_line(error)}") from error
        if found != midi and digest(found) != self.draft.facts.get("saved_digest"):
            warn(f"{out}: held other music, which is now in {self.set_aside(found)}")
        write_bytes(out, midi)
        self.draft.write(saved_revision=self.revision, saved_digest=digest(midi))
        return midi

    def set_aside(self, midi: bytes) -> Path:
        """Write MIDI beside the output, under a name that is still free."""
        names = (self.out.with_stem(f"{self.out.stem}-earlier-{n}") for n in count(1))
        write_bytes(path := next(name for name in names if not name.exists()), midi)
        return path
