"""The instrument models by the name on their cards. Only the one in use is imported."""

import importlib

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.synthesizer._model import SoundModel

_CLASSES = {
    "ddsp-piano-strike": ("ddsp_piano._strike", "StrikePiano"),
    "ddsp-piano-v1": ("ddsp_piano._v1", "PianoV1"),
    "ddsp-piano-v2": ("ddsp_piano._v2", "PianoV2"),
    "stn": ("stn._model", "StnPiano"),
    "sampled": ("sampled._model", "SampledPiano"),
    "guitar": ("guitar._model", "Guitar"),
}


def load_sound_model(model: PathLike) -> tuple[SoundModel, ModelCard]:
    return load_model(model, "instrument", _build)


def _build(card: ModelCard) -> SoundModel:
    if card.architecture not in _CLASSES:
        raise ValueError(f"the architecture {card.architecture!r} is unknown to this version")
    module, name = _CLASSES[card.architecture]
    kind = getattr(importlib.import_module(f"scoreperf.synthesizer.{module}"), name)
    network: SoundModel = kind(kind.config_type(**card.config))
    return network
