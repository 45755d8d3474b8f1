"""From audio and MIDI files to passages of notes. Only a passage's sound is in memory at once."""

from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from statistics import median

import torch
from torch import Tensor

from scoreperf._audio_repair import mono_of
from scoreperf._errors import quietly
from scoreperf.music import read_performance
from scoreperf.music._keyboard import ringing_notes
from scoreperf.transcription._ear import LONGEST_RING_S, Ear, HeardNotes
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ, dying_share, steadiness
from scoreperf.transcription._windows import in_tune, windows

PASSAGE_S = 12.0
_FEWEST_NOTES = 8
_LEAST_STEADINESS = 0.35  # speech in a hall reaches 0.2, and quick, dry playing stays over 0.4
# Singing lies about 0.51 and a piano about 0.6, but quick playing in a church goes down to 0.53.
_DYING_SHARES = (0.51, 0.535, 0.58)  # surely no piano, in doubt, surely one
MARGIN_S = 0.5
_SILENT_RMS = 1e-5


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


def midi_notes(path: Path) -> HeardNotes:
    with quietly():
        music = read_performance(path)
    notes, ringing_s = ringing_notes(music)
    ringing_s = ringing_s.clip(max=LONGEST_RING_S)
    columns = notes.pitch, notes.onset_s, ringing_s, notes.velocity, 0 * ringing_s, notes.duration_s
    return HeardNotes._make(torch.tensor(column) for column in columns)


def midi_passages(notes: HeardNotes) -> Iterator[HeardNotes]:
    number = ((notes.onset_s - notes.onset_s[:1]) / PASSAGE_S).long()
    stops = number.unique_consecutive(return_counts=True)[1].cumsum(0).tolist()
    return (notes.rows(slice(*span)) for span in zip([0, *stops], stops, strict=False))


def audio_passages(path: Path, ear: Ear) -> Iterator[HeardNotes]:
    """Each is heard with a moment before it, and with the time that its last notes ring."""
    passages = []
    dying_shares = []
    for window in windows(path, SAMPLE_RATE_HZ, MARGIN_S, PASSAGE_S, LONGEST_RING_S):
        audio = mono_of(window)
        if len(audio) <= 2 * MARGIN_S * SAMPLE_RATE_HZ or not has_strings(torch.from_numpy(audio)):
            continue
        dying_shares.append(dying_share(torch.from_numpy(audio)))
        audio, factor = in_tune(audio, SAMPLE_RATE_HZ)
        notes = ear(torch.from_numpy(audio)[None])[0]
        notes = notes._replace(onset_s=notes.onset_s / factor, ringing_s=notes.ringing_s / factor)
        passages.append(notes.between(MARGIN_S, MARGIN_S + PASSAGE_S))
    return compress(passages, _are_struck(dying_shares))
