"""One Accelerate loop, and a recipe for each model.

`train` runs a recipe, and returns the path of its model file.
"""

from typing import TYPE_CHECKING

from scoreperf._face import load_on_use

__all__ = ["train"]

if TYPE_CHECKING:
    from scoreperf.training._train import train
else:
    __getattr__, __dir__ = load_on_use(__name__, {"_train": ["train"]})
