"""The hot loops: in C where a compiler built them at installation, and otherwise in numpy."""

import importlib
from typing import Any

from scoreperf.synthesizer.engine import _numpy_loops

loops: Any
try:
    loops = importlib.import_module("scoreperf.synthesizer.engine._c_loops")
except ImportError:
    loops = _numpy_loops
if not hasattr(loops, "mix_bands"):  # a checkout's build from before the newest loop
    loops = _numpy_loops


def language() -> str:
    return "numpy" if loops is _numpy_loops else "C"
