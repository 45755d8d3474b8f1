"""Our playing as sound: the bridge, the frozen piano and a random room."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from scoreperf.bridges import NoteBatch
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer._arrays import as_array
from scoreperf.renderer._averages import Averages
from scoreperf.renderer._expression import Aspects
from scoreperf.renderer.features._score_features import joined_rows
from scoreperf.synthesizer import FrozenPiano
from scoreperf.synthesizer.ddsp_piano._frame import N_VOICES
from scoreperf.training.adversarial._passages import Passage
from scoreperf.training.ear._rooms import room_spectrum
from scoreperf.transcription._notes import LONGEST_RING_S
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ

_WETNESS = 0.5  # the frozen piano has a room of its own already
_PADDING = -1
_HANDOVER_S = 1e-3  # from one note of a voice to the next


def beside_recordings(
    averages: Averages,
    passages: Sequence[Passage],
    take: Aspects,
    starts_s: Floats,
    length_s: float,
) -> tuple[NoteBatch, Ints]:
    """The take of the first passages from `starts_s` [P] on, and which of its notes those are.

    Its chords come when the recording's do, and what the pedal held there rings as long.
    """
    features, array = averages.features, averages.array
    sounding = joined_rows([passage.sounding for passage in passages])
    count = len(sounding.chord_s)
    passage = features.passage[features.notes.chord[:count]]
    onset_s = array(sounding.chord_s - starts_s[passage]) + take.asynchrony[:count]
    held_s = array(sounding.span_s) * take.articulation[:count].exp()
    ringing_s = torch.where(array(sounding.is_by_finger) > 0, held_s, array(sounding.ringing_s))
    ringing_s = ringing_s.clamp(max=LONGEST_RING_S)
    velocity = take.dynamics[:count].clamp(1, 127)

    at_s, rows, chosen = as_array(onset_s), [], []
    for number in range(len(passages)):
        notes = np.flatnonzero((passage == number) & (at_s >= 0) & (at_s < length_s))
        index = averages.index(notes)
        longest_s = array(longest_within_voices_s(at_s[notes], as_array(ringing_s[index])))
        pitch = array(features.notes.pitch[notes])
        columns = pitch, onset_s[index], ringing_s[index].minimum(longest_s), velocity[index]
        rows.append(torch.stack(columns, 1))
        chosen.append(notes)
    padded = pad_sequence(rows, batch_first=True, padding_value=_PADDING)
    return NoteBatch(*padded.unbind(2)), np.concatenate(chosen)


def longest_within_voices_s(onset_s: Floats, ringing_s: Floats) -> Floats:
    """[N], infinite but for the oldest note wherever the frozen piano would drop a new one."""
    longest_s = np.full(len(onset_s), np.inf)
    sounding: list[int] = []
    for note in onset_s.argsort(kind="stable").tolist():
        now_s = onset_s[note] - _HANDOVER_S
        sounding = [other for other in sounding if onset_s[other] + ringing_s[other] > now_s]
        sounding.append(note)
        if len(sounding) > N_VOICES:
            oldest = sounding.pop(0)
            longest_s[oldest] = max(now_s - onset_s[oldest], 0)
    return longest_s


def in_rooms(
    rng: np.random.Generator, piano: FrozenPiano, rows: NoteBatch, length_s: float, tone_db: float
) -> Tensor:
    """[P, samples] at the rate at which recordings are heard, with gradients to the notes."""
    n_samples, wet = round(length_s * SAMPLE_RATE_HZ), []
    for dry in piano.play(rows, None, length_s).float():
        room, size = room_spectrum(rng, n_samples, _WETNESS, tone_db)
        spectrum = torch.fft.rfft(dry, round(size * piano.sample_rate_hz / SAMPLE_RATE_HZ))
        spectrum = functional.pad(spectrum, (0, len(room) - len(spectrum)))
        wet.append(torch.fft.irfft(spectrum * spectrum.new_tensor(room), size)[:n_samples])
    return torch.stack(wet)
