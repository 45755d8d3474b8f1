"""The network that reads a page: note encoder, pooling into chords, chord and note decoders."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf.renderer.features._inputs import layouts
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.style._eras import ERAS

# One unit of each output: about a pianist's standard deviation.
_USUAL_ARTICULATION, _USUAL_VELOCITY = -0.3, 64.0


class _Units(NamedTuple):
    """What an output of 1 stands for."""

    tempo: float = 0.15
    asynchrony_s: float = 0.015
    articulation: float = 0.6
    velocity: float = 14.0


UNITS = _Units()


class Condition(NamedTuple):
    """What the network is told of a passage besides its notes."""

    era: str = ""
    is_made: bool = False  # its score was made from the performance
    is_transcribed: bool = False

    def encoded(self) -> list[bool]:
        return [*(self.era == era for era in ERAS), self.is_made, self.is_transcribed]


class Prediction(NamedTuple):
    """What pianists do on average with a page's chords [C] and notes [N].

    Attributes:
        rubato, pace: Logs of played over written time; the second is its slow trend.
        pedal: [C, 4] logits: that it is down; that it stays down from the chord before, if it was;
            its depth if it is down; and if it is not.
        velocity: Without what the marks add.
        chord_state, note_state: [C, D] and [N, D], the last hidden layers.
    """

    rubato: Tensor
    pace: Tensor
    pedal: Tensor
    asynchrony_s: Tensor
    articulation: Tensor
    velocity: Tensor
    chord_state: Tensor
    note_state: Tensor


class _BothWays(nn.Module):
    """A bidirectional LSTM whose backward half starts at each passage's own last chord."""

    def __init__(self, n_in: int, width: int) -> None:
        super().__init__()
        self.ahead, self.back = (nn.LSTM(n_in, width, batch_first=True) for _ in range(2))

    def forward(self, chords: Tensor, slots: Tensor, shape: tuple[int, int]) -> Tensor:
        """[C, D] to [C, 2 * width]. `slots` [2, C] places chords in `shape`, in each direction."""
        halves = []
        for lstm, slot in zip((self.ahead, self.back), slots, strict=True):
            padded = chords.new_zeros(shape[0] * shape[1], chords.shape[1]).index_copy(
                0, slot, chords
            )
            halves.append(lstm(padded.view(*shape, -1))[0].flatten(0, 1).index_select(0, slot))
        return torch.cat(halves, 1)


class PredictionNetwork(nn.Module):
    """Reads a whole piece in both directions at once, so there are no windows to join."""

    def __init__(self, note_width: int, chord_width: int, n_layers: int, dropout: float) -> None:
        super().__init__()
        narrow, wide, self.dropout = note_width, chord_width, dropout
        of_notes, of_chords = layouts()
        self.note_in = nn.Linear(len(of_notes.names), 2 * narrow)
        self.note_encoder = nn.Sequential(nn.SiLU(), nn.Linear(2 * narrow, narrow), nn.SiLU())
        self.pooled_in = nn.Linear(3 * narrow, wide)
        self.chord_in = nn.Linear(len(of_chords.names), wide)
        self.source_in = nn.Linear(len(Condition().encoded()), 2 * wide, bias=False)
        self.chord_norm = nn.LayerNorm(wide)
        self.chord_decoder = nn.ModuleList(
            _BothWays(2 * wide if layer else wide, wide) for layer in range(n_layers)
        )
        self.chord_mix = nn.Linear(3 * wide, wide)
        self.chord_out = nn.Linear(wide, 7)
        self.to_notes = nn.Linear(wide, 2 * narrow)
        self.note_decoder = nn.ModuleList(nn.Linear(3 * narrow, narrow) for _ in range(2))
        self.note_out = nn.Linear(narrow, 3)
        with torch.no_grad():  # inputs that a recipe never shows then stay without effect
            self.note_in.weight[:, of_notes.groups != "plain"] = 0
            self.chord_in.weight[:, of_chords.groups != "plain"] = 0
            self.source_in.weight.zero_()

    def forward(self, features: ScoreFeatures, conditions: Sequence[Condition]) -> Prediction:
        weight = self.note_in.weight

        def on_device(values: np.ndarray) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(values)).to(weight.device)

        passage, chord, lengths = (
            on_device(features.passage),
            on_device(features.notes.chord),
            np.diff(features.starts),
        )
        shape = len(lengths), int(lengths.max())
        place = np.arange(features.n_chords) - features.starts[features.passage]
        slots = on_device(
            features.passage * shape[1] + np.stack([place, lengths[features.passage] - 1 - place])
        )
        size = on_device(features.size)

        def drop(values: Tensor) -> Tensor:  # one mask for a whole passage is much cheaper
            if not (self.training and self.dropout):
                return values
            mask = functional.dropout(values.new_ones(shape[0], values.shape[1]), self.dropout)
            return values * mask.index_select(0, passage)

        notes = self.note_encoder(self.note_in(on_device(features.notes.inputs).to(weight.dtype)))
        mean = notes.new_zeros(features.n_chords, notes.shape[1]).index_add(0, chord, notes)
        ends = (on_device(features.first_note + n) for n in (0, features.size - 1))
        pooled = torch.cat([mean / size[:, None], *(notes.index_select(0, e) for e in ends)], 1)
        told = self.source_in(weight.new_tensor([source.encoded() for source in conditions]))
        told_early, told_late = told.index_select(0, passage).chunk(2, 1)
        local = self.pooled_in(pooled) + self.chord_in(
            on_device(features.chords.inputs).to(weight.dtype)
        )
        context = local = functional.silu(self.chord_norm(local + told_early))
        for layer, lstm in enumerate(self.chord_decoder):
            context = lstm(drop(context), slots, shape) + (context if layer else 0)
        chords = functional.silu(self.chord_mix(drop(torch.cat([local, context], 1))) + told_late)

        scale, shift = self.to_notes(chords).index_select(0, chord).chunk(2, 1)
        hidden = notes * (1 + scale) + shift
        adjoins = on_device(np.diff(features.passage[features.notes.chord]) == 0)[:, None].to(
            hidden.dtype
        )
        for convolution in self.note_decoder:
            own = functional.silu(hidden)
            before = functional.pad(own[:-1] * adjoins, (0, 0, 1, 0))
            after = functional.pad(own[1:] * adjoins, (0, 0, 0, 1))
            hidden = hidden + convolution(torch.cat([before, own, after], 1))
        hidden = functional.silu(hidden)

        with torch.autocast(weight.device.type, enabled=False):  # bf16 has too few velocities
            chords, hidden = chords.to(weight.dtype), hidden.to(weight.dtype)
            by_chord = self.chord_out(chords)
            early, length, touch = self.note_out(hidden).unbind(1)
        early = (
            early - (early.new_zeros(features.n_chords).index_add(0, chord, early) / size)[chord]
        )
        return Prediction(
            UNITS.tempo * by_chord[:, 0],
            UNITS.tempo / 2 * by_chord[:, 1],
            by_chord[:, 3:],
            UNITS.asynchrony_s * early,
            UNITS.articulation * length + _USUAL_ARTICULATION,
            UNITS.velocity * (touch + by_chord[:, 2][chord]) + _USUAL_VELOCITY,
            chords,
            hidden,
        )
