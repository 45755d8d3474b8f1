"""Single notes: an SFZ library, Salamander, BiVib, or a folder whose names follow a pattern."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scoreperf._audio_reader import AUDIO_SUFFIXES
from scoreperf._audio_repair import mono_of, opposed_channels
from scoreperf._errors import ScoreperfError
from scoreperf.datasets._audio import AudioFile, Samples, from_onset, with_lead
from scoreperf.datasets._files import each_readable, files_under, listing, report_passed_over
from scoreperf.datasets.sfz._library import find_samples
from scoreperf.datasets.sfz._playback import Playback
from scoreperf.datasets.sfz._region import note_pitch
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY

SALAMANDER_CREDIT = "Salamander Grand Piano (Yamaha C5) by Alexander Holm"
_SALAMANDER = "{note}v{level}"
# From its SFZ mapping: the loudest velocity of each level, and the share of the gain that follows
# the velocity's square.
_SALAMANDER_TOPS = (26, 34, 36, 43, 46, 50, 56, 64, 72, 80, 88, 96, 104, 112, 120, 127)
_SALAMANDER_TRACKING = 0.73
_SALAMANDER_TEST_LEVELS = (6, 12)
_KNOWN_PATTERNS = (_SALAMANDER, "{note}_{velocity}", "{note}_{velocity}_*", "{pitch}_{velocity}")
_FIELDS = {
    "{note}": r"(?P<note>[A-Ga-g][#sb]?-?\d)",
    "{pitch}": r"(?P<pitch>\d{1,3})",
    "{velocity}": r"(?P<velocity>\d{1,3})",
    "{level}": r"(?P<level>\d{1,3})",
    "*": r".*?",
}
_ONLY_VELOCITY = 80  # where a name gives neither velocity nor level
_N_PROBED_NOTES = 9
_PROBED_S = 1.0


@dataclass(frozen=True)
class NoteFile:
    """One recorded note, which stands for the velocities `softest` to `loudest`.

    Attributes:
        is_test: Kept from all training, for `scoreperf evaluate`.
        is_salamander: Its velocity levels span only 18 dB, and its own mapping adds a gain.
        playback: How its sample library plays it, if it comes from one.
    """

    path: Path
    pitch: int
    softest: int
    loudest: int
    is_test: bool = False
    is_salamander: bool = False
    playback: Playback | None = None

    @property
    def velocity(self) -> int:
        return (self.softest + self.loudest) // 2

    def gain(self, velocity: int) -> float:
        if self.playback:
            return self.playback.gains[velocity]
        tracking = _SALAMANDER_TRACKING if self.is_salamander else 0.0
        return 1 - tracking + tracking * (velocity / 127) ** 2


def find_notes(root: Path, pattern: str = "") -> list[NoteFile]:
    """The notes of an SFZ file, or of a folder; none if no known pattern fits and it has no SFZ.

    Args:
        pattern: A file's stem, with {note} (C4 is 60) or {pitch}, optionally {velocity} or
            {level}, and * for anything.
    """
    paths = files_under(root, AUDIO_SUFFIXES)
    found = [_match(paths, candidate) for candidate in ([pattern] if pattern else _KNOWN_PATTERNS)]
    if pattern and not found[0]:
        raise ScoreperfError(f"{root}: no audio file is named like {pattern}")
    if notes := max(found, key=len):
        report_passed_over(root, (note.path for note in notes), "named like single notes")
        return notes
    libraries = files_under(root, [".sfz"])
    if len(libraries) > 1:
        names = listing([library.name for library in libraries])
        raise ScoreperfError(f"{root}: holds several SFZ files; give one of them: {names}")
    return [
        NoteFile(
            sample.path, sample.pitch, sample.softest, sample.loudest, playback=sample.playback
        )
        for library in libraries
        for sample in find_samples(library)
    ]


def load_notes(
    notes: list[NoteFile], sample_rate_hz: int, root: Path, n_lead: int = 0
) -> Iterator[tuple[NoteFile, Samples]]:
    """Each readable note in mono [N] from its onset; with a lead, as recorded [C, N]."""
    is_miswired = not n_lead and _is_miswired(notes)

    def load(note: NoteFile) -> tuple[NoteFile, Samples]:
        file = AudioFile.open(note.path)
        n_samples = round(file.duration_s * sample_rate_hz)
        if note.playback:
            audio = note.playback.play(file, sample_rate_hz)
            if not n_lead:
                audio = mono_of(audio.T) if is_miswired else audio.mean(0)
        elif n_lead:
            audio = file.as_recorded(0.0, n_samples, sample_rate_hz)
        elif is_miswired:
            audio = file.mono(0.0, n_samples, sample_rate_hz)
        else:
            audio = file.channels(0.0, n_samples, sample_rate_hz).mean(0)
        if not np.abs(audio).max(initial=0.0) > 0:
            raise ScoreperfError(f"{note.path}: is silent")
        return note, with_lead(audio, n_lead) if n_lead else from_onset(audio)

    return each_readable(notes, load, root)


def _is_miswired(notes: list[NoteFile]) -> bool:
    """Whether most notes' channels are opposed. Spaced microphones do that to a few keys only."""
    verdicts = []
    for note in notes[:: max(1, len(notes) // _N_PROBED_NOTES)]:
        with suppress(ScoreperfError):  # the file is named when it is loaded
            file = AudioFile.open(note.path)
            rate_hz = file.sample_rate_hz
            opening = file.channels(0.0, round(_PROBED_S * rate_hz), rate_hz)
            verdicts.append(bool(opposed_channels(opening.T).any()))
    return 2 * sum(verdicts) > len(verdicts)


def _match(paths: list[Path], pattern: str) -> list[NoteFile]:
    parts = re.split(r"(\{\w*\}|\*)", pattern.replace("{layer}", "{level}"))  # its earlier name
    fields = [part for part in parts[1::2] if part != "*"]
    distinct = len(set(fields)) == len(fields) and set(fields) <= set(_FIELDS)
    if not distinct or ("{note}" in fields) == ("{pitch}" in fields):
        raise ScoreperfError(
            f"{pattern}: give {{note}} or {{pitch}}, and at will {{velocity}} or {{level}}"
        )
    regex = re.compile("".join(_FIELDS.get(part, re.escape(part)) for part in parts))
    matches = [(p, m.groupdict()) for p in paths if (m := regex.fullmatch(p.stem))]
    n_levels = max((int(named.get("level", 1)) for _, named in matches), default=1)
    is_salamander = "".join(parts) == _SALAMANDER and n_levels == len(_SALAMANDER_TOPS)
    tops = (0, *_SALAMANDER_TOPS) if is_salamander else np.linspace(0, 127, n_levels + 1).round()
    notes = []
    for path, named in matches:
        pitch = int(named["pitch"]) if "pitch" in named else note_pitch(named["note"]) or 0
        level = max(int(named.get("level", 1)), 1)
        if "level" in named and "velocity" not in named:
            softest = int(tops[level - 1]) + 1
            loudest = int(tops[level])
        else:
            softest = loudest = int(named.get("velocity", _ONLY_VELOCITY))
        if LOWEST_KEY <= pitch <= HIGHEST_KEY and 1 <= softest <= loudest <= 127:
            is_test = is_salamander and level in _SALAMANDER_TEST_LEVELS
            notes.append(NoteFile(path, pitch, softest, loudest, is_test, is_salamander))
    return notes
