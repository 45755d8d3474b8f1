"""A whole recording as notes, by the ear or by Transkun, kept on disk for the next time."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.numpy import load, save

from scoreperf._audio_repair import mono_of
from scoreperf._cache_folder import cache_folder, mark_used, remove_unused
from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import PathLike, check_readable, write_bytes
from scoreperf._model_file import find_card, find_model
from scoreperf.music import Music, Notes, Pedals
from scoreperf.music._keyboard import playable
from scoreperf.transcription._ear import LONGEST_RING_S, Ear, load_ear
from scoreperf.transcription._sources import MARGIN_S, PASSAGE_S, has_strings
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ
from scoreperf.transcription._transkun import transkun_music, transkun_version
from scoreperf.transcription._windows import in_tune, windows

TRANSKUN = "transkun"
_METHOD = 1  # raise it when the same file and weights come to give other notes
_SUFFIX = ".notes"
_NOTE_COLUMNS = ("onset_s", "duration_s", "pitch", "velocity")
_PEDAL_COLUMNS = ("time_s", "controller", "value")
_DIGEST_BYTES = hashlib.sha256().digest_size
_USUAL_VELOCITY = 64
_STEPS_PER_DB = 2.5
_SAME_STRIKE_S = 0.03  # two windows may each hear a note on their seam


def transcribe(path: PathLike, transcriber: PathLike = "ear") -> Music:
    """The notes of an audio or video file, on its own clock; none if it holds no piano.

    An ear hears no pedal: a note lasts as long as it rings, under finger or pedal, and 2 s at
    most. Its velocities are in MIDI's steps, about a median of 64 in each file. Transkun gives
    keys and pedals apart. `ringing_notes` makes the two alike.

    Args:
        transcriber: "ear", the file of another ear, or "transkun".
    """
    path = check_readable(path)
    key = f"{_METHOD} {_identity(transcriber)} {_digest(path)}"
    name = hashlib.sha256(key.encode()).hexdigest()
    hear = transkun_music if transcriber == TRANSKUN else lambda p: _by_ear(p, transcriber)
    return replace(_kept(name, lambda: hear(path)), source=str(path))


def check_transcriber(transcriber: PathLike) -> None:
    """Refuse one that is not at hand, before any long work."""
    if transcriber == TRANSKUN:
        transkun_version()
    elif find_card(transcriber, "ear").architecture != Ear.architecture:
        raise ScoreperfError(f"{transcriber}: this model hears no notes; give ear or transkun")


def _identity(transcriber: PathLike) -> str:
    check_transcriber(transcriber)
    return transkun_version() if transcriber == TRANSKUN else _digest(find_model(transcriber))


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error


def _kept(name: str, make: Callable[[], Music]) -> Music:
    """From the cache, or else made and put there. A fault of the cache costs only time."""
    try:
        path = cache_folder() / "transcriptions" / f"{name}{_SUFFIX}"
    except RuntimeError:  # no home folder
        return make()
    with suppress(OSError, SafetensorError, KeyError):
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            mark_used(path)
            columns = load(content[_DIGEST_BYTES:])
            notes = Notes.of(*(columns[column] for column in _NOTE_COLUMNS))
            return Music(notes, Pedals.of(*(columns[column] for column in _PEDAL_COLUMNS)))
    music = make()
    columns = {column: getattr(music.notes, column) for column in _NOTE_COLUMNS}
    columns |= {column: getattr(music.pedals, column) for column in _PEDAL_COLUMNS}
    content = save(columns)
    with suppress(ScoreperfError, OSError):
        write_bytes(path, hashlib.sha256(content).digest() + content)
        remove_unused(path.parent, _SUFFIX)
    return music


@torch.no_grad()
def _by_ear(path: Path, model: PathLike) -> Music:
    ear, _ = load_ear(model)
    parts = [np.zeros((4, 0))]
    for number, window in enumerate(
        windows(path, SAMPLE_RATE_HZ, MARGIN_S, PASSAGE_S, LONGEST_RING_S)
    ):
        audio = mono_of(window)
        if len(audio) <= 2 * MARGIN_S * SAMPLE_RATE_HZ or not has_strings(torch.from_numpy(audio)):
            continue
        audio, factor = in_tune(audio, SAMPLE_RATE_HZ)
        [notes] = ear(torch.from_numpy(audio)[None])
        onset_s = notes.onset_s.double().numpy() / factor - MARGIN_S
        # The ear hears each window at one level, so the window's own goes back in.
        velocity = notes.velocity.numpy() + _STEPS_PER_DB * 20 * np.log10(audio.std())
        part = [onset_s + number * PASSAGE_S, notes.ringing_s / factor, notes.pitch, velocity]
        parts.append(np.stack(part)[:, (onset_s > -_SAME_STRIKE_S) & (onset_s < PASSAGE_S)])
    onset_s, ringing_s, pitch, velocity = np.concatenate(parts, 1)
    if len(pitch):
        velocity = (velocity - np.median(velocity) + _USUAL_VELOCITY).clip(1, 127)
    return Music(playable(Notes.of(onset_s.clip(0), ringing_s, pitch, velocity), _SAME_STRIKE_S))
