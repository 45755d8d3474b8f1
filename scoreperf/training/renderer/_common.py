"""What all renderer recipes share."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, TypeVar

import torch
from torch import nn

from scoreperf._errors import ScoreperfError
from scoreperf._fields import check_config
from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard
from scoreperf.datasets import Corpus, open_corpus
from scoreperf.datasets._layouts import Role
from scoreperf.renderer._torch_models import Performer, load_performer
from scoreperf.renderer.models._own_reader import NetworkMaker
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Recipe

_STEPS_FOR_EACH_OF_REACH = 8  # a young average reaches back over an eighth of the run so far

_Item = TypeVar("_Item")
_Network = TypeVar("_Network", bound=Performer)


def open_corpora(recipe: Recipe[Any], setting: str, role: Role, credits: Credits) -> list[Corpus]:
    corpora = [open_corpus(root, role) for root in recipe.paths(setting)]
    for corpus in corpora:
        credits.add(corpus.credit, corpus.licence)
    return corpora


def require(examples: Sequence[_Item], what: str) -> Sequence[_Item]:
    if not len(examples):
        raise ScoreperfError(f"the data holds no usable {what} to train on")
    return examples


def evenly(examples: Sequence[_Item], count: int) -> list[_Item]:
    return [examples[i] for i in range(0, len(examples), max(1, len(examples) // count))][:count]


def checked(config: _Item, architecture: str) -> _Item:
    try:
        check_config(config)
    except ValueError as error:
        raise ScoreperfError(f"these settings give no {architecture}: {error}") from error
    return config


def load_start(
    init: PathLike, kind: type[_Network], credits: Credits, encoder: NetworkMaker | None = None
) -> _Network:
    start, card = load_performer(init, encoder)
    if not isinstance(start, kind):
        raise ScoreperfError(f"{init}: a {card.architecture} cannot be continued here")
    credits.inherit(card)
    return start


def renderer_card(network: Performer, description: str, credits: Credits) -> ModelCard:
    config = asdict(network.config)
    return ModelCard(
        "renderer", network.architecture, config, description, credits.data, credits.licence
    )


@torch.no_grad()
def update_average(average: nn.Module, network: nn.Module, reach_steps: int, step: int) -> None:
    """Move a copy of a network towards it. The average's reach grows as the run begins."""
    reach = min(max(reach_steps, 1), 1 + step / _STEPS_FOR_EACH_OF_REACH)
    for mean, weight in zip(average.parameters(), network.parameters(), strict=True):
        mean.lerp_(weight, 1 / reach)
    for name, statistic in network.named_buffers():
        if name.endswith((".running_mean", ".running_var")):  # of a batch norm
            average.get_buffer(name).lerp_(statistic, 1 / reach)
