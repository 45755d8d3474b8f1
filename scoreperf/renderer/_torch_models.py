"""Loading a renderer of any architecture in torch: to train it, or to play an earlier one."""

from typing import TypeAlias

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.renderer.legacy._chord_lstm import Generator
from scoreperf.renderer.legacy._realise import Predictor
from scoreperf.renderer.legacy._thesis import ThesisGenerator
from scoreperf.renderer.network._torch_pianist import TorchPianist

Performer: TypeAlias = TorchPianist | Predictor

_ARCHITECTURES: dict[str, type[Performer]] = {
    kind.architecture: kind for kind in (TorchPianist, Generator, ThesisGenerator)
}


def load_performer(model: PathLike) -> tuple[Performer, ModelCard]:
    return load_model(model, "renderer", _ARCHITECTURES.get)
