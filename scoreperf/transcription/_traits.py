"""The trait network: how a passage was played, against how pianists usually play such music."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.renderer import Traits
from scoreperf.renderer.style._style import RANGES
from scoreperf.transcription._cues import Passages, cues
from scoreperf.transcription._notes import HeardNotes

_CONTEXT_NOTES = 4  # to either side
# Measured on validation scores: what is heard grows more slowly than these two traits of a style.
_RUBATO_POWER = 1.35
_PEDAL_POWER = 1.5


class Leanings(NamedTuple):
    """`Traits` on scales where 0 is usual and changes add up.

    Attributes:
        rubato, note_length, dynamic_range: Logs of factors.
        pedal: From -1, none, to 1, down throughout.
        voicing: Velocity steps.
    """

    rubato: Any
    note_length: Any
    pedal: Any
    dynamic_range: Any
    roll_ms: Any
    voicing: Any

    @classmethod
    def of(cls, units: Tensor) -> "Leanings":
        return cls(*(units * units.new_tensor(UNITS)).unbind(-1))

    def traits(self) -> Traits:
        """Of single numbers, rounded."""
        return Traits(
            **{
                name: round(float(value.clamp(*RANGES[name])), 2) + 0.0
                for name, value in self.factors().items()
            }
        )

    def factors(self) -> dict[str, Tensor]:
        """The fields of `Traits`."""
        return self._replace(
            rubato=(_RUBATO_POWER * self.rubato).exp(),
            note_length=self.note_length.exp(),
            pedal=(1 + self.pedal).clamp(min=1e-4) ** _PEDAL_POWER,
            dynamic_range=self.dynamic_range.exp(),
        )._asdict()


UNITS = Leanings(0.5, 0.4, 0.6, 0.5, 30.0, 10.0)  # each about a plain difference
# About how far audio's leanings lay from those of the same notes as MIDI, on pianos new to the ear.
_BIASES = Leanings(0.1, 0.14, 0.25, 0.24, 2.0, 7.0)
FIRST_STAGE_BIASES = _BIASES._replace(rubato=0.22)  # without its second stage


def discounted(units: Tensor, doubt: float, biases: Leanings = _BIASES) -> Tensor:
    """[traits], less what the piano and the hall may as well have caused.

    A trait as large as the bias is halved, and one three times as large keeps nine tenths.

    Args:
        doubt: 1 for audio of an unknown piano, and 0 for MIDI.
    """
    bias = doubt * units.new_tensor(biases) / units.new_tensor(UNITS)
    return units**3 / (units.square() + bias.square() + 1e-12)


class Evidence(NamedTuple):
    """[P, traits] each: what passages suggest, in units, and how much they have to say.

    Attributes:
        state: [P, D], their last hidden layer's mean.
    """

    units: Tensor
    weight: Tensor
    state: Tensor

    def pooled(self) -> Tensor:
        """[traits], from all passages together."""
        return (self.units * self.weight).sum(0) / (self.weight.sum(0) + 1e-6)


@dataclass(frozen=True)
class TraitConfig:
    width: int = 80
    dropout: float = 0.1


class TraitNetwork(nn.Module):
    architecture = "traits"
    config_type = TraitConfig

    def __init__(self, config: TraitConfig) -> None:
        super().__init__()
        self.config, width = config, config.width
        n_cues = len(cues(Passages([HeardNotes(torch.tensor([60]), *torch.ones(4, 1))])))
        self.first = nn.Sequential(
            nn.Linear(n_cues, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()
        )
        self.own, self.near = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.whole = nn.Sequential(
            nn.Linear(width, width), nn.SiLU(), nn.Dropout(config.dropout), nn.Linear(width, width)
        )
        self.out = nn.Linear(width, 2 * len(UNITS))

    def forward(self, passages: Sequence[HeardNotes]) -> Evidence:
        """Passages last some 6 to 16 s. One without notes has no weight."""
        with torch.autocast(self.out.weight.device.type, enabled=False):
            notes = Passages(passages)
            encoded = self.first(torch.stack(list(cues(notes).values()), 1))
            place = torch.arange(len(encoded), device=encoded.device)
            first, stop = (torch.searchsorted(notes.passage, notes.passage + n) for n in (0, 1))
            first, stop = (
                first.maximum(place - _CONTEXT_NOTES),
                stop.minimum(place + _CONTEXT_NOTES + 1),
            )
            sums = nn.functional.pad(encoded.cumsum(0), (0, 0, 1, 0))
            near = sums.index_select(0, stop) - sums.index_select(0, first)
            near = near / (stop - first)[:, None]
            whole = self.whole(notes.means(encoded)).index_select(0, notes.passage)
            state = nn.functional.silu(self.own(encoded) + self.near(near) + whole)
            units, weight = self.out(state).chunk(2, 1)
            weight = weight.sigmoid()
            total = notes.sums(weight) + 1e-6
            return Evidence(notes.sums(units * weight) / total, total, notes.means(state))


def load_trait_network(model: PathLike = "ear-traits") -> tuple[TraitNetwork, ModelCard]:
    return load_model(model, "ear", {TraitNetwork.architecture: TraitNetwork}.get)
