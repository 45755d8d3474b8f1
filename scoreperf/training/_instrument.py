"""What the instrument recipes share: building from settings, and exporting at a common level."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, TypeVar

import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError, first_line, warn
from scoreperf._fields import check_config
from scoreperf._model_file import ModelCard
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer._level import reference_gain
from scoreperf.synthesizer._loading import player_of
from scoreperf.synthesizer._model import SoundModel
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Settings

_Model = TypeVar("_Model", bound=SoundModel)
_HALF_FROM = 50_000  # larger tables are stored in half precision


def build_model(kind: type[_Model], settings: Settings, **known: Any) -> _Model:
    """A new model, configured by `known` and by the settings that its configuration names."""
    names = {field.name for field in fields(kind.config_type)}
    values = {name: value for name, value in asdict(settings).items() if name in names} | known
    try:
        config = kind.config_type(**values)
        check_config(config)
        return kind(config)
    except (ValueError, RuntimeError) as error:
        cause = first_line(error)
        raise ScoreperfError(f"these settings give no {kind.architecture}: {cause}") from error


def start_from(model: SoundModel, init: str, credits: Credits) -> None:
    """Copy what fits from the model `init`, if one is named; tuning and level stay our own."""
    if not init:
        return
    source, card = load_sound_model(init)
    if not (isinstance(model, type(source)) or isinstance(source, type(model))):
        raise ScoreperfError(f"{init}: is a {card.architecture}, not a {model.architecture}")
    ours = dict(model.named_parameters())
    theirs = dict(source.named_parameters())
    fitting = [name for name in ours if name in theirs and ours[name].shape == theirs[name].shape]
    if len(fitting) < len(ours):
        warn(
            f"{init}: has other sizes, so only {len(fitting)} of {len(ours)} tensors start from it"
        )
    with torch.no_grad():
        for name in fitting:
            ours[name].copy_(theirs[name])
    credits.inherit(card)


def export_instrument(
    model: SoundModel, description: str, credits: Credits
) -> tuple[ModelCard, Mapping[str, Tensor]]:
    config = asdict(model.config)
    card = ModelCard(
        "instrument", model.architecture, config, description, credits.data, credits.licence
    )
    tensors = {
        name: tensor.half()
        if tensor.is_floating_point() and tensor.numel() > _HALF_FROM
        else tensor
        for name, tensor in model.state_dict().items()
    }
    return card, tensors | {"output_gain": torch.tensor(reference_gain(player_of(model, 0)))}
