"""Passages of recordings and of notes. Only a passage's sound is in memory at once."""

from collections.abc import Callable, Iterator
from itertools import compress
from pathlib import Path
from statistics import median
from typing import TypeVar

import torch
from torch import Tensor

from scoreperf._audio_reader import Samples
from scoreperf._audio_repair import mono_of
from scoreperf.music import Music
from scoreperf.music._keyboard import ringing_notes
from scoreperf.transcription._notes import LONGEST_RING_S, HeardNotes
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ, dying_share, steadiness
from scoreperf.transcription._windows import windows

PASSAGE_S = 12.0
_FEWEST_NOTES = 8
_LEAST_STEADINESS = 0.35  # speech in a hall reaches 0.2, and quick, dry playing stays over 0.4
# Singing lies about 0.51 and a piano about 0.6, but quick playing in a church goes down to 0.53.
_DYING_SHARES = (0.51, 0.535, 0.58)  # surely no piano, in doubt, surely one
MARGIN_S = 0.5
_SILENT_RMS = 1e-5

_Heard = TypeVar("_Heard")


def has_strings(audio: Tensor) -> bool:
    """Whether [N] at the ear's rate could be a piano, rather than silence, speech or noise."""
    return bool(audio.std() > _SILENT_RMS) and steadiness(audio) > _LEAST_STEADINESS


def _are_struck(dying_shares: list[float]) -> list[bool]:
    """Which passages of a recording are played on a piano, rather than sung or bowed.

    One passage alone is often in doubt, and then goes with the others.
    """
    low, middle, high = _DYING_SHARES
    is_piano = bool(dying_shares) and median(dying_shares) > middle
    return [share > (low if is_piano else high) for share in dying_shares]


def says_enough(notes: HeardNotes, length_s: float = PASSAGE_S) -> bool:
    return len(notes.pitch) >= _FEWEST_NOTES * length_s / PASSAGE_S


def exact_notes(music: Music) -> HeardNotes:
    """Of a performance that tells keys from pedals."""
    notes, ringing_s = ringing_notes(music)
    ringing_s = ringing_s.clip(max=LONGEST_RING_S)
    columns = notes.pitch, notes.onset_s, ringing_s, notes.velocity, 0 * ringing_s, notes.duration_s
    return HeardNotes._make(torch.tensor(column) for column in columns)


def in_passages(notes: HeardNotes, start_s: Tensor | float) -> Iterator[HeardNotes]:
    """Cut at every `PASSAGE_S` from `start_s`."""
    number = ((notes.onset_s - start_s) / PASSAGE_S).long()
    stops = number.unique_consecutive(return_counts=True)[1].cumsum(0).tolist()
    return (notes.rows(slice(*span)) for span in zip([0, *stops], stops, strict=False))


def piano_passages(path: Path, hear: Callable[[Samples], _Heard]) -> dict[int, _Heard]:
    """What `hear` makes of each passage in which a piano plays, by the passage's number.

    It is given [N] at the ear's rate, with a margin before and the time that the last notes ring.
    """
    heard = []
    dying_shares = []
    for number, window in enumerate(
        windows(path, SAMPLE_RATE_HZ, MARGIN_S, PASSAGE_S, LONGEST_RING_S)
    ):
        audio = mono_of(window)
        if len(audio) > 2 * MARGIN_S * SAMPLE_RATE_HZ and has_strings(torch.from_numpy(audio)):
            dying_shares.append(dying_share(torch.from_numpy(audio)))
            heard.append((number, hear(audio)))
    return dict(compress(heard, _are_struck(dying_shares)))
