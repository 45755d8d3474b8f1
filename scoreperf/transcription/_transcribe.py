"""A whole recording as notes, by an ear or by Transkun."""

from functools import partial
from pathlib import Path

import numpy as np
import torch

from scoreperf._audio_reader import Samples
from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike, check_readable
from scoreperf._model_file import find_card, find_model
from scoreperf.music import Music, Notes, Pedals
from scoreperf.music._keyboard import next_strike_s, playable
from scoreperf.transcription._ear import Ear, load_ear
from scoreperf.transcription._kept import Columns, digest_of, kept
from scoreperf.transcription._notes import HeardNotes
from scoreperf.transcription._sources import MARGIN_S, PASSAGE_S, exact_notes, piano_passages
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ
from scoreperf.transcription._transkun import TRANSKUN_CREDIT, transkun_music, transkun_version
from scoreperf.transcription._windows import in_tune

TRANSKUN = "transkun"
_METHOD = 2  # raise it when the same file and weights come to give other notes
_NOTE_COLUMNS = ("onset_s", "duration_s", "pitch", "velocity")
_EAR_COLUMNS = (*_NOTE_COLUMNS, "clarity")
_PEDAL_COLUMNS = ("time_s", "controller", "value")
_USUAL_VELOCITY = 64
_STEPS_PER_DB = 2.5
_SAME_STRIKE_S = 0.03  # two passages may each hear a note on their seam


def transcribe(path: PathLike, transcriber: PathLike = "ear") -> Music:
    """The notes of an audio or video file, on its own clock; none where no piano plays.

    An ear hears no pedal: a note lasts as long as it rings, under finger or pedal, and 2 s at
    most. Its velocities are in MIDI's steps, about a median of 64 in each file. Transkun gives
    keys and pedals apart. `ringing_notes` makes the two alike.

    Args:
        transcriber: "ear", the file of another ear, or "transkun".
    """
    columns = _transcription(path, transcriber)
    onset_s, duration_s, pitch, velocity = (columns[name] for name in _NOTE_COLUMNS)
    notes = Notes.of(onset_s, duration_s, pitch, velocity.clip(1, 127))
    pedals = Pedals.of(*(columns.get(name, ()) for name in _PEDAL_COLUMNS))
    return Music(playable(notes), pedals, source=str(path))


def heard_notes(path: PathLike, transcriber: PathLike = "ear") -> HeardNotes:
    """The same transcription, as the trait network reads it."""
    if transcriber == TRANSKUN:
        return exact_notes(transcribe(path, transcriber))
    columns = _transcription(path, transcriber)
    onset_s, ringing_s, pitch, velocity, clarity = (torch.tensor(columns[n]) for n in _EAR_COLUMNS)
    return HeardNotes(pitch.long(), onset_s, ringing_s, velocity, clarity)


def check_transcriber(transcriber: PathLike) -> None:
    """Refuse one that is not at hand, before any long work."""
    if transcriber == TRANSKUN:
        transkun_version()
    elif find_card(transcriber, "ear").architecture != Ear.architecture:
        raise ScoreperfError(f"{transcriber}: this model hears no notes; give ear or transkun")


def transcriber_credit(transcriber: PathLike) -> tuple[str, str]:
    """Source and licence, for the card of a model that learns from its notes."""
    if transcriber == TRANSKUN:
        return TRANSKUN_CREDIT
    card = find_card(transcriber, "ear")
    return card.data, card.licence


def _transcription(path: PathLike, transcriber: PathLike) -> Columns:
    path = check_readable(path)
    check_transcriber(transcriber)
    if transcriber == TRANSKUN:
        identity, make = transkun_version(), partial(_by_transkun, path)
    else:
        identity, make = digest_of(find_model(transcriber)), partial(_by_ear, path, transcriber)
    return kept(f"{_METHOD} {identity} {digest_of(path)}", make)


def _by_transkun(path: Path) -> Columns:
    numbers = list(piano_passages(path, lambda audio: None))
    music = transkun_music(path) if numbers else Music(Notes.of())
    notes = music.notes[np.isin(music.notes.onset_s // PASSAGE_S, numbers)]
    columns = {name: getattr(notes, name) for name in _NOTE_COLUMNS}
    return columns | {name: getattr(music.pedals, name) for name in _PEDAL_COLUMNS}


def _by_ear(path: Path, model: PathLike) -> Columns:
    passages = piano_passages(path, partial(_hear_passage, load_ear(model)[0]))
    parts: list[Columns] = [{name: np.zeros(0) for name in _EAR_COLUMNS}]
    for number, part in passages.items():
        parts.append(part | {"onset_s": (part["onset_s"] + number * PASSAGE_S).clip(0)})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in _EAR_COLUMNS}
    onset_s = columns["onset_s"]
    if len(onset_s):
        columns["velocity"] += _USUAL_VELOCITY - np.median(columns["velocity"])
    is_single = next_strike_s(onset_s, columns["pitch"]) - onset_s > _SAME_STRIKE_S
    order = onset_s.argsort(kind="stable")
    return {name: column[order[is_single[order]]] for name, column in columns.items()}


@torch.no_grad()
def _hear_passage(ear: Ear, audio: Samples) -> Columns:
    """Timed from the passage's start, which lies a margin into its audio [N]."""
    audio, factor = in_tune(audio, SAMPLE_RATE_HZ)
    [notes] = ear(torch.from_numpy(audio)[None])
    # The ear hears each passage at one level, so the passage's own goes back in.
    level_db = 20 * float(np.log10(audio.std()))
    notes = notes._replace(
        onset_s=notes.onset_s / factor - MARGIN_S,
        ringing_s=notes.ringing_s / factor,
        velocity=notes.velocity + _STEPS_PER_DB * level_db,
    ).between(-_SAME_STRIKE_S, PASSAGE_S)
    columns = notes.onset_s, notes.ringing_s, notes.pitch, notes.velocity, notes.clarity
    return dict(zip(_EAR_COLUMNS, (column.double().numpy() for column in columns), strict=True))
