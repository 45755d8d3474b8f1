"""How the recordings differ from our playing of the same notes: as notes, and as sound.

In both, `averages` is of a batch that begins with the `passages`, and `start` is how the
starting model plays it.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._averages import Averages
from scoreperf.renderer._expression import UNITS, Aspects
from scoreperf.renderer.features._score_features import joined_rows
from scoreperf.training.adversarial._anchor import Playing
from scoreperf.training.adversarial._discriminator import Difference
from scoreperf.training.adversarial._networks import (
    beyond,
    carrying_notes,
    only_gradient,
    registers,
)
from scoreperf.training.adversarial._passages import Passage
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ, at_unit_level

_N_PARTIALS = 4
_WINDOW = 512
_HOP = 64
_ATTACK_S = 0.048  # after an onset, where its level is read
_DELAYS_S = {"rise": (-0.016, 0.008), "decay": (0.12, 0.2, 0.36)}
_UNIT_DB = 5.0
_FLOOR = 10 ** (-45 / 10)  # of the mean power
_BAND_SEMITONES = 0.7  # to either side
_LEAD_S = 0.5  # a rendering starts from silence and a recording does not, so this is not heard
_TAIL_S = 0.4
_PHRASE_NOTES = 48  # slower changes belong to the piece, and too few are heard to show a habit
# How much of a habit shows. A made score writes a part of it down, and mistakes some of its places.
_LEFT_BY_MADE_SCORES = Aspects(tempo=0.42, asynchrony=0.75, articulation=0.55, dynamics=0.8)
_LEFT_BY_TRANSCRIBERS = Aspects(tempo=1.0, asynchrony=0.93, articulation=0.75, dynamics=0.7)

# The series that each discriminator hears, with their numbers of values at a note.
SERIES = {
    "notes": dict.fromkeys(Aspects._fields, 1),
    "audio": {"attack": _N_PARTIALS} | {k: _N_PARTIALS * len(v) for k, v in _DELAYS_S.items()},
}


def as_shown(take: Aspects, start: Aspects, is_transcribed: bool) -> Aspects:
    """The take with as much of what it has learned as a performance of it would show."""
    shares = np.array(_LEFT_BY_MADE_SCORES) * np.array(_LEFT_BY_TRANSCRIBERS) ** is_transcribed
    shown = []
    for ours, usual, share in zip(take, start, shares.tolist(), strict=True):
        shown.append(usual + share * (ours - usual).detach() + only_gradient(ours))
    return Aspects(*shown)


def note_differences(
    averages: Averages, passages: Sequence[Passage], take: Aspects, start: Playing
) -> dict[str, Difference]:
    played, differences = joined_rows([passage.played for passage in passages]), {}
    for aspect, real, ours, usual, unit in zip(
        Aspects._fields, played, take, _usual(start), UNITS, strict=True
    ):
        rows = np.flatnonzero(np.isfinite(real))
        notes, index = carrying_notes(averages.features, aspect)[rows], averages.index(rows)
        values = (averages.array(real[rows]) - ours[index])[:, None] / unit
        excused = _excused(averages, notes, usual[index], aspect == "dynamics")
        differences[aspect] = Difference(averages.index(notes), beyond(values, excused))
    return differences


def sound_differences(
    averages: Averages,
    passages: Sequence[Passage],
    starts_s: Floats,
    notes: Ints,
    ours: Tensor,
    start: Playing,
) -> dict[str, Difference]:
    """Of our sound [P, samples] from `starts_s` [P] on, in which `notes` [M] are played."""
    features, n_samples = averages.features, ours.shape[1]
    audio = [passage.audio for passage in passages if passage.audio]
    # A piano that is tuned otherwise is slowed or sped to A = 440 Hz, as a tape would be.
    tuning = np.array([one.tuning for one in audio])
    recorded = [
        one.file.mono(start_s, n_samples, SAMPLE_RATE_HZ * one.tuning)
        for one, start_s in zip(audio, starts_s, strict=True)
    ]

    clip = features.passage[features.notes.chord[notes]]
    onset_s = np.concatenate([p.sounding.onset_s for p in passages])[notes] - starts_s[clip]
    is_heard = (onset_s > _LEAD_S) & (onset_s * tuning.max() < n_samples / SAMPLE_RATE_HZ - _TAIL_S)
    is_heard &= onset_s < n_samples / SAMPLE_RATE_HZ - _TAIL_S
    notes, clip, onset_s = notes[is_heard], clip[is_heard], onset_s[is_heard]
    pitch, index = features.notes.pitch[notes], averages.index(notes)
    of_real = readings(averages.array(np.stack(recorded)), clip, onset_s * tuning[clip], pitch)
    of_ours = readings(ours, clip, onset_s, pitch)

    usual = torch.cat(_usual(start)[1:], 1)[index]
    excused = _excused(averages, notes, usual, has_registers=True)
    return {
        name: Difference(index, beyond(of_real[name] - of_ours[name], excused)) for name in of_real
    }


def _usual(start: Playing) -> Aspects:
    """[M, K] each, in units: its mean, and its take, which holds some of the mean back."""
    both = zip(start.prediction.mean, start.take, UNITS, strict=True)
    usual = Aspects(*(torch.stack([mean, take], 1) / unit for mean, take, unit in both))
    # A manner's roll can outweigh all else in the take. Excused, it would be learned a second time.
    return usual._replace(asynchrony=usual.asynchrony[:, :1])


def _excused(averages: Averages, notes: Ints, usual: Tensor, has_registers: bool) -> Tensor:
    """[M, J], the ways in which a recording may differ at some notes [M] without any habit.

    Each phrase has its own level, and more or less of what the start plays, `usual` [M, K].
    With `has_registers`, each part of the keyboard has a level, which may be the piano's doing.
    """
    features = averages.features
    passage = features.passage[features.notes.chord[notes]]
    phrase = passage * len(features.notes.chord) + notes // _PHRASE_NOTES
    known = [phrase[:, None] == np.unique(phrase)]
    if has_registers:
        known.append(registers(features.notes.pitch[notes]))
    return torch.cat(
        [averages.array(np.hstack(known)), usual - usual.sum(0) / max(len(usual), 1)], 1
    )


def readings(audio: Tensor, clip: Ints, onset_s: Floats, pitch: Ints) -> dict[str, Tensor]:
    """[M, K] of each series: a note's partials at its attack, and before and after against that."""
    with torch.autocast(audio.device.type, enabled=False):
        frames = functional.pad(at_unit_level(audio), (_WINDOW // 2,) * 2).unfold(1, _WINDOW, _HOP)
        spectrum = torch.fft.rfft(frames * torch.hann_window(_WINDOW, device=audio.device))
        power = spectrum.real.square() + spectrum.imag.square()
        bands = _bands()[pitch].to(audio.device)

        def level(delay_s: float) -> Tensor:
            frame = np.rint((onset_s + delay_s) * SAMPLE_RATE_HZ / _HOP).astype(np.int64)
            at_partials = (bands * power[clip, frame][:, None]).sum(2)
            return 10 * (at_partials + _FLOOR).log10() / _UNIT_DB

        attack = level(_ATTACK_S)
        return {"attack": attack} | {
            name: torch.cat([level(delay_s) - attack for delay_s in delays_s], 1)
            for name, delays_s in _DELAYS_S.items()
        }


@cache
def _bands() -> Tensor:
    """[128, partials, bins]: triangles that are never narrower than a bin."""
    key_hz = 440 * 2 ** ((torch.arange(128) - 69) / 12)
    partial_hz = key_hz[:, None] * torch.arange(1, _N_PARTIALS + 1)
    centre = partial_hz[..., None] * _WINDOW / SAMPLE_RATE_HZ
    reach = (centre * (2 ** (_BAND_SEMITONES / 12) - 1)).clamp(min=1)
    weights = (1 - (torch.arange(_WINDOW // 2 + 1) - centre).abs() / reach).clamp(min=0)
    return weights * 8 / _WINDOW**2
