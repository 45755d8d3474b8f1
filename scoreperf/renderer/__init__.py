"""Score to performance.

A `Renderer` loads a model once and plays any number of scores, as its `Controls` say.
`Traits` are one pianist's manner, for `Controls.like`.
"""

from typing import TYPE_CHECKING

from scoreperf._face import load_on_use

__all__ = ["Controls", "Renderer", "Traits"]

if TYPE_CHECKING:
    from scoreperf.renderer._controls import Controls
    from scoreperf.renderer._renderer import Renderer
    from scoreperf.renderer.style._traits import Traits
else:
    __getattr__, __dir__ = load_on_use(
        __name__,
        {"_controls": ["Controls"], "_renderer": ["Renderer"], "style._traits": ["Traits"]},
    )
