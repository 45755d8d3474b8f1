"""`scoreperf train symbolic --config symbolic-cpu`: discriminators that see notes and score."""

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf._errors import ScoreperfError
from scoreperf.bridges._batch import NoteBatch
from scoreperf.renderer._expression import UNITS, USUAL_VELOCITY, Aspects
from scoreperf.renderer.features._score import MIDDLE_C
from scoreperf.renderer.models._thesis import notes_to_chords
from scoreperf.training.renderer._discriminator import POOL_SIZES
from scoreperf.training.renderer._discriminators import MultiScaleDiscriminator
from scoreperf.training.steady._recipe import Heard, Passages, Round, SteadyRecipe, SteadySettings

_N_COLUMNS = 5
_FEWEST_POOLS = 5  # of the largest size, which is what a discriminator's convolutions span
_USUAL_S = 0.2  # a length or an interval
_SHORTEST_S = 0.01
_SHORTEST_STEP_S = 0.06  # a quicker one has no tempo to speak of


class _NoteDiscriminators(nn.Module):
    """One for each aspect."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.series = nn.ModuleDict(
            {name: MultiScaleDiscriminator(1 + _N_COLUMNS, width) for name in Aspects._fields}
        )

    def forward(self, heard: Heard) -> list[Tensor]:
        return [
            verdict.float()
            for name, values in heard.playing.items()
            for verdict in self.series[name](torch.cat([values[..., None], heard.context], 2))
        ]


class SteadySymbolicRecipe(SteadyRecipe[SteadySettings]):
    settings_type = SteadySettings
    summary = "The thesis's generator, taught by unpaired MIDI"

    def __init__(self, settings: SteadySettings, device: torch.device) -> None:
        pool = max(POOL_SIZES)
        if settings.window_notes % pool or settings.window_notes < _FEWEST_POOLS * pool:
            raise ScoreperfError(
                f"window_notes must be a multiple of {pool}, and at least {_FEWEST_POOLS * pool}"
            )
        super().__init__(settings, device)
        self.discriminator = _NoteDiscriminators(settings.discriminator_width).to(device)
        self.held_out = _round(self.unseen_passages)

    def batch(self, rng: np.random.Generator, step: int) -> Round:
        return _round(self._training_passages(rng))

    def _hear(self, played: NoteBatch, batch: Round) -> Heard:
        return Heard(series(batch.written, played), batch.context)


def _round(passages: Passages) -> Round:
    real = Heard(series(passages.made, passages.played), _columns(passages.made))
    return Round(passages.written, _columns(passages.written), [real])


def series(written: NoteBatch, played: NoteBatch) -> dict[str, Tensor]:
    """Each aspect [B, N], in about its unit.

    Both sides keep the order of their scores, with each chord from the bass up. In the order of
    playing, a pianist's chord begins with its tune, and the generator learns to stress its bass.
    """
    _, written_step_s = _chord_times_s(written, written.onset_s)
    chord_s, step_s = _chord_times_s(written, played.onset_s)
    stretch = (step_s - written_step_s) / written_step_s.clamp(min=_SHORTEST_STEP_S)
    tempo = (stretch / UNITS.tempo).asinh()
    length = played.duration_s.clamp(min=_SHORTEST_S) / written.duration_s.clamp(min=_SHORTEST_S)
    return Aspects(
        tempo=tempo - tempo.mean(1, keepdim=True),
        asynchrony=((played.onset_s - chord_s) / UNITS.asynchrony).asinh(),
        articulation=length.log() / UNITS.articulation,
        dynamics=(played.velocity - USUAL_VELOCITY) / UNITS.dynamics,
    )._asdict()


def _columns(written: NoteBatch) -> Tensor:
    """[B, N, 5]: what the generator is told of the score, in units that suit a small network."""
    is_lowest = _is_lowest(written)
    _, step_s = _chord_times_s(written, written.onset_s)
    columns = [
        (written.pitch - MIDDLE_C) / 12,
        is_lowest.float(),
        is_lowest.roll(-1, 1).float(),
        (written.duration_s.clamp(min=_SHORTEST_S) / _USUAL_S).log(),
        (step_s.clamp(min=_SHORTEST_S) / _USUAL_S).log(),
    ]
    return torch.stack(columns, 2)


def _is_lowest(written: NoteBatch) -> Tensor:
    return written.onset_s.diff(dim=1, prepend=written.onset_s[:, :1] - 1) > 0


def _chord_times_s(written: NoteBatch, onset_s: Tensor) -> tuple[Tensor, Tensor]:
    """[B, N] each: the mean onset of a note's chord, and the step from there to the next one."""
    chord = _is_lowest(written).flatten().cumsum(0) - 1
    chord_s = notes_to_chords(onset_s.reshape(-1, 1), chord, int(chord[-1]) + 1)[:, 0]
    chord = chord.view_as(onset_s)
    step_s = chord_s.diff(append=chord_s[-1:])[chord]
    return chord_s[chord], torch.where(chord < chord[:, -1:], step_s, _USUAL_S)
