"""The instruments' networks by the name on their cards. Only the one in use is imported."""

import importlib

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.synthesizer._model import SoundModel
from scoreperf.synthesizer._player import check_values

_CLASSES = {
    "ddsp-piano-strike": ("strike_piano._mono", "StrikePiano"),
    "ddsp-piano-stereo": ("strike_piano._stereo", "StereoPiano"),
    "ddsp-piano-v1": ("ddsp_piano._v1", "PianoV1"),
    "ddsp-piano-v2": ("ddsp_piano._v2", "PianoV2"),
    "stn": ("stn._model", "StnPiano"),
    "sampled": ("sampled._model", "SampledPiano"),
    "guitar": ("guitar._model", "Guitar"),
}


def load_sound_model(model: PathLike) -> tuple[SoundModel, ModelCard]:
    return load_model(model, "instrument", _find_class, _check_buffers)


def _check_buffers(model: SoundModel) -> None:
    check_values({name: buffer.numpy() for name, buffer in model.named_buffers()}, model.config)


def _find_class(architecture: str) -> type[SoundModel] | None:
    if architecture not in _CLASSES:
        return None
    module, name = _CLASSES[architecture]
    return getattr(importlib.import_module(f"scoreperf.synthesizer.{module}"), name)
