"""Opening a score or a performance, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from scoreperf._errors import ScoreperfError, first_line, warn
from scoreperf._files import PathLike, check_readable
from scoreperf.music import _limits as limits
from scoreperf.music._formats import decode_score
from scoreperf.music._limits import Unreadable, check_limit
from scoreperf.music._midi_in import Parsed, decode_midi
from scoreperf.music._smf import DRUM_CHANNEL
from scoreperf.music._tracks import select_tracks
from scoreperf.music._types import Music

BPM_RANGE = (4.0, 1000.0)


def read_score(
    path: PathLike,
    *,
    tracks: Sequence[int | str] | None = None,
    bpm: float | None = None,
    repeats: bool = True,
) -> Music:
    """Read MIDI, MusicXML, MEI, kern, ABC or a MuseScore file, recognised by content.

    Args:
        tracks: Numbers (from 1) or names of the tracks to play; by default all pitched ones.
        bpm: Quarter notes a minute at the first note. Later tempi keep their proportion.
        repeats: Whether to play the repeats of a notated score.

    Raises:
        ScoreperfError: The file is missing, unreadable, too large or without pitched notes.
    """
    return as_score(partial(_parse_file, path, repeats), str(path), tracks, bpm)


def as_score(
    parse: Callable[[], Parsed], source: str, tracks: Sequence[int | str] | None, bpm: float | None
) -> Music:
    """`read_score` of whatever `parse` gives, be it from a file or from another library."""
    parsed = _timed(parse, source, tracks, bpm)
    if parsed.problems:
        warn(f"{source}: {'; '.join(parsed.problems)}")
    return parsed.music


def parse_score(
    path: PathLike, tracks: Sequence[int | str] | None, bpm: float | None, repeats: bool
) -> Parsed:
    """`read_score` with the notation, and with its problems returned in place of a warning."""
    return _timed(partial(_parse_file, path, repeats), str(path), tracks, bpm)


def _timed(
    parse: Callable[[], Parsed], source: str, tracks: Sequence[int | str] | None, bpm: float | None
) -> Parsed:
    check_bpm(bpm)
    parsed = _read(parse, source, tracks)
    music = parsed.music
    problems = parsed.problems
    tempo = music.tempo
    opening_s = tempo.quarter_s[np.searchsorted(tempo.start_s, music.notes.onset_s[0], "right") - 1]
    if bpm is not None:
        music = music.retimed(np.array([0.0, opening_s]), np.array([0.0, 60 / bpm]))
        music = replace(music, spans=tuple(s for s in music.spans if s.kind != "free-tempo"))
        check_duration(music)
    elif not parsed.has_tempo:
        guess = f"gives no tempo; playing {60 / opening_s:.0f} quarter notes a minute"
        if any(span.kind == "free-tempo" for span in music.spans):
            guess += ", unless the renderer chooses the tempo"
        problems = (*problems, guess)
    return parsed._replace(music=music, problems=problems)


def read_performance(path: PathLike, *, tracks: Sequence[int | str] | None = None) -> Music:
    """Read a file to be taken as it stands: like `read_score`, with no word about tempo."""
    parsed = _read(partial(_parse_file, path, repeats=True), str(path), tracks)
    if parsed.problems:
        warn(f"{path}: {'; '.join(parsed.problems)}")
    return parsed.music


def reread(content: bytes, source: str) -> Music:
    """The music in MIDI bytes of our own making, exactly as a reader of that file gets it."""
    music, _ = select_tracks(decode_midi(content).music, None)
    return replace(music, source=source)


def check_bpm(bpm: float | None) -> None:
    if bpm is not None and not BPM_RANGE[0] <= bpm <= BPM_RANGE[1]:
        raise ScoreperfError(f"bpm must lie between {BPM_RANGE[0]:g} and {BPM_RANGE[1]:g}")


def check_duration(music: Music) -> None:
    end_s = max(music.duration_s, music.unplayed.release_s.max(initial=0.0))
    try:
        check_limit(end_s, limits.MAX_DURATION_S, "seconds")
        check_limit(float(music.tempo.quarters(end_s)), limits.MAX_QUARTERS, "quarter notes")
    except Unreadable as error:
        raise ScoreperfError(f"{music.source}: {error}") from error


def _parse_file(path: PathLike, repeats: bool) -> Parsed:
    with check_readable(path).open("rb") as file:
        content = file.read(limits.MAX_NOTATION_BYTES + 1)
    check_limit(len(content), limits.MAX_NOTATION_BYTES, "bytes")
    return decode_score(content, Path(path).suffix, repeats)


def _read(parse: Callable[[], Parsed], source: str, tracks: Sequence[int | str] | None) -> Parsed:
    try:
        parsed = parse()
        check_limit(len(parsed.music.notes), limits.MAX_NOTES, "notes")
        music, guesses = select_tracks(parsed.music, tracks, parsed.choices)
    except (Unreadable, OSError) as error:
        raise ScoreperfError(f"{source}: {first_line(error)}") from error
    music = replace(music, source=source)
    if not len(music.notes):
        cause = "has no pitched notes to play" if len(music.unplayed) else "has no notes"
        if DRUM_CHANNEL in music.unplayed.channel and not parsed.choices:
            cause += ' (channel 10 is for drums; --tracks "channel 10" plays it)'
        raise ScoreperfError(f"{source}: {'; '.join((cause, *parsed.problems))}")
    check_duration(music)
    return parsed._replace(music=music, problems=(*parsed.problems, *guesses))
