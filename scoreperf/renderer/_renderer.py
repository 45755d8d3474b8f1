"""The renderer as users meet it."""

from dataclasses import replace

import numpy as np

from scoreperf._errors import warn
from scoreperf._files import PathLike
from scoreperf._model_file import ModelCard, load_model
from scoreperf.music import Music, Pedals
from scoreperf.music._keyboard import playable
from scoreperf.music._read import check_duration
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._performer import Performer
from scoreperf.renderer._pianist import Pianist
from scoreperf.renderer.legacy._chord_lstm import Generator
from scoreperf.renderer.legacy._thesis import ThesisGenerator

_ARCHITECTURES: dict[str, type[Performer]] = {
    kind.architecture: kind for kind in (Pianist, Generator, ThesisGenerator)
}


class Renderer:
    """Plays scores. Load it once and use it for many.

    Args:
        model: A bundled name ("aligned", "unpaired", "open" or "crossmodal"), or a model file.

    Attributes:
        card: What the model says about itself.
    """

    def __init__(self, model: PathLike = "aligned") -> None:
        self._network, self.card = load_performer(model)

    def perform(self, score: Music, controls: Controls | None = None) -> Music:
        """The score as a pianist might play it, with the rubato in its tempo map."""
        controls = controls or Controls()
        if not len(score.notes):
            return score
        if controls.like and not isinstance(self._network, Pianist):
            warn(
                f"a {self.card.architecture} renderer has no traits, so it plays as it always does"
            )
        if controls.tempo != 1:
            score = score.retimed(np.array([0.0, controls.tempo]), np.array([0.0, 1.0]))
            check_duration(score)
        score = replace(score, notes=playable(score.notes))
        if controls.pedal == "none":
            score = replace(score, pedals=Pedals.of())
        if any(map(controls._amount, ("expression", "timing", "dynamics", "articulation"))):
            score = self._network.perform(score, controls)
        return _with_pedals_up(score)


def load_performer(model: PathLike) -> tuple[Performer, ModelCard]:
    return load_model(model, "renderer", _ARCHITECTURES.get)


def _with_pedals_up(music: Music) -> Music:
    pedals = music.pedals
    end_s = max(music.duration_s, pedals.time_s.max(initial=0.0) + 0.01)
    down = [c for c in np.unique(pedals.controller).tolist() if pedals.value_at(c, end_s)]
    return replace(music, pedals=Pedals.join(pedals, Pedals.of([end_s] * len(down), down, 0)))
