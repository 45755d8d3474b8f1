"""From a file to a session: performing it, taking it as it stands, or resuming its draft."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from scoreperf._errors import warn
from scoreperf._files import check_readable
from scoreperf.editor._draft import Draft
from scoreperf.editor._guesses import is_played
from scoreperf.editor._session import Session, begin, digest
from scoreperf.music import Music, read_performance, read_score
from scoreperf.music import _limits as limits
from scoreperf.music import _smf as smf
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._regrid import onto_grid

_log = logging.getLogger(__name__)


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

    def read_score(self, source: str) -> Music | None:
        if self.kind == "score":
            return read_score(source, tracks=self.tracks, bpm=self.bpm, repeats=self.repeats)
        return read_score(self.score, bpm=self.bpm, repeats=self.repeats) if self.score else None


def draft_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.edits")


@contextmanager
def open_session(
    source: str, out: Path, opening: Opening, perform: Callable[[Music], Music]
) -> Iterator[Session]:
    """The session that saves to `out`, with the edits of any earlier one. It saves as it ends."""
    with check_readable(source).open("rb") as file:
        content = file.read(limits.MAX_NOTATION_BYTES + 1)
    opening = replace(opening, kind=opening.kind or _kind(source, content, opening))
    with closing(Draft(draft_path(out))) as draft:
        if draft.has_edits and draft.facts["source_digest"] == digest(content):
            _log.info(f"{draft.path}: resuming these edits; delete the file to start afresh")
            earlier = Opening(**draft.facts["opening"])
            score = replace(earlier, score=earlier.score and opening.score).read_score(source)
        else:
            score = opening.read_score(source)
            if score and opening.kind == "score":
                performance = perform(score)
            else:
                performance = read_performance(source, tracks=opening.tracks)
                performance = onto_grid(performance, score) if score else performance
            if draft.has_edits:
                stale = Session(draft, out, source)
                kept = stale.set_aside(encode_midi(stale.music))
                warn(f"{source}: is not the file that was edited before; those edits are in {kept}")
            begin(draft, performance, source_digest=digest(content), opening=asdict(opening))
        session = Session(draft, out, source, score)
        yield session
        if draft.has_edits and not session.is_saved:
            session.save()
            _log.info(f"saved {out}")


def _kind(source: str, content: bytes, opening: Opening) -> str:
    if opening.score:
        return "performance"
    if smf.find_header(content) < 0:
        return "score"
    with warnings.catch_warnings(action="ignore"):  # it is read again
        played = is_played(read_performance(source, tracks=opening.tracks))
    return "performance" if played else "score"
