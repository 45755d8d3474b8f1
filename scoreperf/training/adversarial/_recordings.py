"""From the user's folders to passages: each recording is transcribed once, and written down."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from scoreperf._audio_repair import pitch_factor
from scoreperf._errors import ScoreperfError, quietly, warn
from scoreperf.datasets import Corpus
from scoreperf.datasets._audio import AudioFile
from scoreperf.datasets._examples import read_quietly
from scoreperf.datasets._files import Split, each_readable, shuffled
from scoreperf.datasets._layouts import Role
from scoreperf.datasets._takes import as_if_recorded
from scoreperf.music import Music
from scoreperf.renderer import Traits
from scoreperf.training.adversarial._passages import Audio, Passage
from scoreperf.transcription._hearing import heard_leanings
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ
from scoreperf.transcription._transcribe import TRANSKUN, transcribe

_FEWEST_CHORDS = 8
_TUNING_S = 20.0  # from the middle of a recording
_HELD_OUT_SHARE = 0.1  # of the minutes that are trained on
# A transcriber makes any playing seem stricter and more even, by up to these leanings.
_NARROWING = {"rubato": 0.1, "dynamic_range": 0.3}


def read_recordings(
    corpora: Sequence[Corpus], split: Split, transcriber: str, most_minutes: float
) -> dict[Path, Passage]:
    """Of audio or of performance MIDI, whichever the corpora were opened for."""
    most_s = 60 * most_minutes * (1 if split == "train" else _HELD_OUT_SHARE) / len(corpora)
    found: dict[Path, Passage] = {}
    for corpus in corpora:
        paths = _within(corpus, split, most_s)
        found |= each_readable(
            _own_share_first(paths),
            lambda path, corpus=corpus: (path, _passage(path, corpus, transcriber)),  # type: ignore[misc]
            corpus.root,
        )
    return dict(sorted(found.items()))


def heard_traits(recordings: Mapping[Path, Passage], transcriber: str, doubt: float) -> Traits:
    """As `--like` hears them, but for a narrowing that is small enough to be the transcriber's."""
    with quietly():  # a file that is too short to show traits still shows habits
        leanings, _ = heard_leanings(dict.fromkeys(recordings, False), transcriber, doubt)
    doubt *= any(passage.audio for passage in recordings.values())
    for name, most in _NARROWING.items():
        heard = getattr(leanings, name)
        # Nothing is left of that much, and all of three times as much.
        kept = (1.5 * (heard + doubt * most)).clamp(heard.clamp(max=0), heard.clamp(min=0))
        leanings = leanings._replace(**{name: kept})
    return leanings.traits()


def _within(corpus: Corpus, split: Split, most_s: float) -> list[Path]:
    """Files of the split, drawn until they last `most_s`."""
    role = corpus.role
    by_name = {
        os.path.relpath(path, corpus.root): path
        for path, its_split in corpus.files(role).items()
        if its_split == split
    }
    paths: list[Path] = []
    total_s = 0.0
    for name in shuffled(by_name):
        if total_s >= most_s:
            if split == "train":
                warn(f"{corpus.root}: took {len(paths)} of {len(by_name)} files; see most_minutes")
            break
        paths.append(by_name[name])
        total_s += _length_s(by_name[name], role)
    return paths


def _length_s(path: Path, role: Role) -> float:
    try:
        return (AudioFile.open(path) if role == "audio" else read_quietly(path)).duration_s
    except ScoreperfError:  # it is reported when it is read
        return 0.0


def _own_share_first(paths: list[Path]) -> list[Path]:
    """Each process begins elsewhere, and finds the others' transcriptions in the cache."""
    first = len(paths) * int(os.environ.get("RANK", 0)) // int(os.environ.get("WORLD_SIZE", 1))
    return paths[first:] + paths[:first]


def _passage(path: Path, corpus: Corpus, transcriber: str) -> Passage:
    if corpus.role == "audio":
        audio, music = _audio(path), transcribe(path, transcriber)
    else:
        audio, music = None, read_quietly(path)
    if len(set(music.notes.onset_s.round(1))) < _FEWEST_CHORDS:
        raise ScoreperfError(f"{path}: no piano playing was heard in it")
    if audio or corpus.is_transcribed:
        music = Music(*as_if_recorded(music.notes, music.pedals))
    return Passage.of(music, audio, knows_keys=not audio or transcriber == TRANSKUN)


def _audio(path: Path) -> Audio:
    file = AudioFile.open(path)
    start_s = max(file.duration_s - _TUNING_S, 0) / 2
    samples = file.mono(start_s, round(_TUNING_S * SAMPLE_RATE_HZ), SAMPLE_RATE_HZ)
    return Audio(file, pitch_factor(samples, SAMPLE_RATE_HZ))
