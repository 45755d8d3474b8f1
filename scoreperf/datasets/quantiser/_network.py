"""The quantiser's network: one LSTM over notes groups them, and one over chords reads those."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.datasets.quantiser._inputs import (
    N_CHORD_INPUTS,
    N_END_INPUTS,
    N_ENDS,
    N_NOTE_INPUTS,
    ChordInputs,
)

# The classes of its outputs, in twelfths.
MOST_RATIO = 48  # of a written step to the one before, either way
STRETCHES = range(-18, 28)  # of a played step over the written one, at the passage's tempo
LEVELS = ("on_part", "on_beat", "on_bar")
_MOST_CHANGE = 24  # of the stretch, from one step to the next


@dataclass(frozen=True)
class QuantiserConfig:
    note_width: int = 32
    chord_width: int = 56
    end_width: int = 16


class Reading(NamedTuple):
    """Logits of what is written, for C chords and N notes.

    Attributes:
        ratio: [C, 2 * MOST_RATIO + 1].
        stretch: [C, STRETCHES].
        levels: [C, LEVELS].
        end: [N, N_ENDS].
    """

    ratio: Tensor
    stretch: Tensor
    levels: Tensor
    end: Tensor


class Quantiser(nn.Module):
    """It takes one piece, or in training passages end to end, which it folds into `n_rows`."""

    architecture = "note-chord-lstm"
    config_type = QuantiserConfig

    def __init__(self, config: QuantiserConfig) -> None:
        super().__init__()
        self.config = config
        narrow, wide = config.note_width, config.chord_width
        self.note_in = nn.Linear(N_NOTE_INPUTS, narrow)
        self.note_lstm = nn.LSTM(narrow, narrow, batch_first=True, bidirectional=True)
        self.note_mix = nn.Linear(3 * narrow, narrow)
        self.starts_out = nn.Linear(narrow, 1)
        self.chord_in = nn.Sequential(
            nn.Linear(N_CHORD_INPUTS + narrow, 2 * wide), nn.LayerNorm(2 * wide), nn.SiLU()
        )
        self.chord_lstms = nn.ModuleList(
            nn.LSTM(2 * wide, wide, batch_first=True, bidirectional=True) for _ in range(2)
        )
        self.chord_mix = nn.Sequential(
            nn.LayerNorm(2 * wide), nn.Linear(2 * wide, 2 * wide), nn.SiLU()
        )
        self._sizes = [2 * MOST_RATIO + 1, 2 * _MOST_CHANGE + 1, len(STRETCHES), len(LEVELS)]
        self._sizes += [config.end_width] * 2
        self.chord_out = nn.Linear(2 * wide, sum(self._sizes))
        self.end_of_note = nn.Linear(narrow, config.end_width)
        self.end_in = nn.Linear(N_END_INPUTS, config.end_width, bias=False)
        self.end_place = nn.Parameter(torch.zeros(N_ENDS, config.end_width))
        self.end_out = nn.Linear(config.end_width, 1, bias=False)

    def read_notes(self, inputs: Tensor, n_rows: int = 1) -> tuple[Tensor, Tensor]:
        """The notes' states [N, D], and the logit [N] that each starts a chord."""
        notes = functional.silu(self.note_in(inputs))
        context = _along(self.note_lstm, notes, n_rows)
        states = functional.silu(self.note_mix(torch.cat([notes, context], 1)))
        return states, self.starts_out(states)[:, 0]

    def read_chords(self, notes: Tensor, inputs: ChordInputs, n_rows: int = 1) -> Reading:
        chord, chords, played_ratio, end_chord, ends = (
            torch.from_numpy(part).to(notes.device) for part in inputs
        )
        total = notes.new_zeros(len(chords), notes.shape[1]).index_add(0, chord, notes)
        states = self.chord_in(torch.cat([chords, total / chord.bincount()[:, None]], 1))
        for lstm in self.chord_lstms:
            states = states + _along(lstm, states, n_rows)
        outputs = self.chord_out(self.chord_mix(states)).split(self._sizes, 1)
        ratio, change, stretch, levels, as_start, as_end = outputs

        # A ratio is likely for what it is, and for how far the played one lies from it.
        ratios = torch.arange(-MOST_RATIO, MOST_RATIO + 1, device=notes.device)
        changes = (played_ratio[:, None] - ratios).clip(-_MOST_CHANGE, _MOST_CHANGE)
        ratio = ratio + change.gather(1, changes + _MOST_CHANGE)

        of_note = self.end_of_note(notes) + as_start.index_select(0, chord)
        of_end = as_end.index_select(0, end_chord.flatten()).unflatten(0, end_chord.shape)
        hidden = self.end_in(ends) + self.end_place + of_note[:, None] + of_end
        return Reading(ratio, stretch, levels, self.end_out(hidden.relu())[..., 0])


def _along(lstm: nn.Module, values: Tensor, n_rows: int) -> Tensor:
    """An LSTM over [M, D], cut into rows of equal length."""
    padded = functional.pad(values, (0, 0, 0, -len(values) % n_rows))
    return lstm(padded.unflatten(0, (n_rows, -1)))[0].flatten(0, 1)[: len(values)]


def load_quantiser(model: PathLike = "quantiser") -> tuple[Quantiser, ModelCard]:
    return load_model(model, "quantiser", {Quantiser.architecture: Quantiser}.get)
