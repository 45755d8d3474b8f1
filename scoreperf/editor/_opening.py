"""From a file to a session: performing it, taking it as it stands, or resuming its draft."""

import logging
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scoreperf._errors import ScoreperfError, warn
from scoreperf._files import PathLike, check_readable
from scoreperf.editor._draft import FORMAT, Draft, Step, digest
from scoreperf.editor._following import first_version
from scoreperf.editor._options import (
    PACE,
    Options,
    apply,
    as_options,
    asked_for,
    paced,
    settled,
    usable,
)
from scoreperf.editor._packing import pack
from scoreperf.editor._patches import check_playable, difference
from scoreperf.editor._playing import Perform
from scoreperf.editor._session import Session
from scoreperf.editor._sources import Opening, Sources, with_notes_of
from scoreperf.editor._upgrade import upgrade
from scoreperf.editor._version import Version
from scoreperf.music import Music
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import parse_score
from scoreperf.renderer import Controls

_FACTS = {
    "position": int,
    "revision": int,
    "origin": str,
    "source_digest": str,
    "saved_revision": object,
}
_REMEMBERED = ("renderer", "instrument", "reverb", "hardness", "tuning_hz")
_FEWEST_SHARED = 0.2  # of their notes, by two versions of one piece
_log = logging.getLogger(__name__)


def draft_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.edits")


def remembered(edits: PathLike) -> dict[str, Any]:
    """The options for the renderer and the sound that an edits file holds, if there is one."""
    if Path(edits).is_file():
        with suppress(ScoreperfError), closing(Draft(Path(edits), "", as_copy=True)) as draft:
            return {n: draft.facts[n] for n in _REMEMBERED if draft.facts.get(n) is not None}
    return {}


@contextmanager
def open_session(
    source: str,
    out: Path,
    opening: Opening,
    perform: Perform,
    controls: Controls,
    renderer: str = "",
    given: Collection[str] = (),
) -> Iterator[Session]:
    """The session that saves to `out`, with the edits of any earlier one. It saves as it ends.

    Args:
        renderer: The name or path of the one behind `perform`.
        given: The options that were typed. Only they, and any that are not the defaults, change
            what stored edits were made with.
    """
    sources = Sources(str(check_readable(source)), opening)
    if not draft_path(out).exists():
        sources = sources.with_kind()
    asked = asked_for(opening, controls, given) | {n: renderer for n in given if n == "renderer"}
    with closing(Draft(draft_path(out), source)) as draft:
        first = None
        if draft.has_edits:
            _log.info(f"{draft.path}: resuming these edits; delete the file to start afresh")
        else:
            first = _start(draft, sources.with_kind(), perform, controls, renderer)
        session, asked = _resumed(draft, out, source, perform, asked, first)
        apply(session, asked)
        try:
            # Without its file, the score that the draft holds still serves.
            if not session.seen_digest.startswith(session.sources.digest()):
                _follow(session)
        except ScoreperfError as error:
            warn(f"{error}; the edits stay on the score as it was")
        yield session
        if not session.is_saved:
            session.save()
            _log.info(f"saved {out}")


def perform_with_edits(
    source: str, edits: PathLike, opening: Opening, perform: Perform, controls: Controls
) -> Music:
    """The performance of `edited_take`."""
    return edited_take(source, edits, opening, perform, controls)[0]


def edited_take(
    source: str,
    edits: PathLike,
    opening: Opening,
    perform: Perform,
    controls: Controls,
    renderer: str | None = None,
) -> tuple[Music, Music, Controls]:
    """The performance in an edits file, on the score as it now is. The file stays as it is.

    Where `opening` and `controls` are the defaults, the edits file's own count. A tempo or a
    duration stretches the edited take. Other controls, or another `renderer` than the file's, give
    a new take under the edits.

    Returns:
        The performance; its score, with unisons and in the edits' order of bars; and its controls.
    """
    asked = asked_for(opening, controls) | ({"renderer": renderer} if renderer else {})
    with closing(Draft(check_readable(edits), source, as_copy=True)) as draft:
        session, asked = _resumed(draft, Path(edits), source, perform, asked)
        old = session.version
        reading = session.sources.opening
        if reading.kind == "performance" and not _is_the_performance(session.sources, draft):
            session.sources = Sources(source, replace(reading, kind="score", score=None))
        if session.sources.digest() not in old.score.digest:
            _follow(session, must_be_related=True)
        apply(session, {name: value for name, value in asked.items() if name not in PACE})
    version = session.version
    if "tempo" in asked:
        check_playable(version := paced(version, controls.tempo, controls.duration_s))
    written = version.score.music
    if not version.score.performance:
        reading = session.sources.opening
        written = parse_score(source, reading.tracks, reading.bpm, reading.repeats).music
    written = version.score.arranged(written, version.bars)
    return replace(version.music, source=source), written, session.controls


def _is_the_performance(sources: Sources, draft: Draft) -> bool:
    """Whether the file given with a performance's edits is that performance, or else its score."""
    alone = Sources(sources.path, Opening(tracks=sources.opening.tracks))
    is_same = draft.facts["source_digest"].startswith(alone.digest())
    return is_same or alone.with_kind().opening.kind == "performance"


def _start(
    draft: Draft, sources: Sources, perform: Perform, controls: Controls, renderer: str
) -> Version:
    score, problems = sources.read()
    for line in problems:
        warn(line)
    performance = score.performance or perform(score.music, controls)
    options = as_options(sources.opening, controls) | {"renderer": renderer}
    if score.performance:  # these have not acted yet
        options |= PACE | {"bpm": None} | ({"repeats": True} if score.is_guess else {})
    version = replace(
        first_version(with_notes_of(score, performance), performance), options=options
    )
    # A session without edits leaves only what it saved, and on which instrument it played.
    facts = {n: v for n, v in draft.facts.items() if n in (*_REMEMBERED, "saved_digest")}
    facts |= {
        "position": 0,
        "revision": 0,
        "saved_revision": None,
        "origin": digest(version.notes.tobytes() + pack(version.frame)),
        "source_digest": score.digest,
        "renderer": renderer,
    }
    if "saved_digest" in facts and facts["saved_digest"] == digest(encode_midi(version.music)):
        facts["saved_revision"] = 0
    draft.rewrite([Step("", difference(None, version), {})], facts)
    return version


def _resumed(
    draft: Draft,
    out: Path,
    source: str,
    perform: Perform,
    asked: Options,
    version: Version | None = None,
) -> tuple[Session, Options]:
    """The session as it was left but reading and playing as asked, and what of that can act."""
    with draft.reporting():
        if not all(isinstance(draft.facts[name], kind) for name, kind in _FACTS.items()):
            raise ValueError
        if draft.format < FORMAT:
            upgrade(draft, source, asked.get("score"))
        version = version or draft.version(draft.facts["position"])
        asked = usable(version, asked, source)
        opening, controls = settled(version.options | asked)
    return Session(draft, out, Sources(source, opening), perform, controls, version), asked


def _follow(session: Session, must_be_related: bool = False) -> None:
    old = session.version
    source = session.sources.path
    revised, problems = session.revised()
    if must_be_related and not _is_related(old, revised):
        raise ScoreperfError(f"{session.draft.path}: holds edits of other music than {source}")
    session.follow(revised)
    for line in problems:
        warn(line)
    _log.info(f"{source}: has been revised ({revised.report.summary}); the edits follow it")
    for line in revised.report.lost:
        warn(f"{source}: could not keep an edit in {line}")


def _is_related(old: Version, new: Version) -> bool:
    n_shared = int(np.isin(new.take["id"], old.take["id"]).sum())
    return n_shared >= _FEWEST_SHARED * min(len(old.take), len(new.take))
