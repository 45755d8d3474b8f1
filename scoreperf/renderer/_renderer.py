"""The renderer as users meet it."""

from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.music._types import Music
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._network import Generator, Predictor
from scoreperf.renderer._perform import perform
from scoreperf.renderer._thesis import ThesisGenerator

_ARCHITECTURES: dict[str, type[Predictor]] = {
    kind.architecture: kind for kind in (Generator, ThesisGenerator)
}


class Renderer:
    """Plays scores. Load it once and use it for many.

    Args:
        model: A bundled name ("aligned", "unpaired" or "crossmodal"), or a model file.

    Attributes:
        card: What the model says about itself.
    """

    def __init__(self, model: PathLike = "aligned") -> None:
        self._network, self.card = load_predictor(model)

    def perform(self, score: Music, controls: Controls | None = None) -> Music:
        """The score as a pianist might play it, with the rubato in its tempo map."""
        return perform(score, controls or Controls(), self._network.predict)


def load_predictor(model: PathLike) -> tuple[Predictor, ModelCard]:
    return load_model(model, "renderer", _ARCHITECTURES.get)
