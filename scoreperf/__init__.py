"""Play a piano score as a pianist would, and turn it into sound.

The names in `__all__` are the public API. Every module is private and may change. Names load on
first use, so importing this package does not import torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scoreperf._errors import ScoreperfError, ScoreperfWarning
    from scoreperf._model_file import ModelCard, list_models
    from scoreperf._plot import plot_performance
    from scoreperf.bridges._roll import from_roll, to_roll
    from scoreperf.bridges._tokens import from_tokens, to_tokens
    from scoreperf.music._midi_out import write_midi
    from scoreperf.music._read import read_performance, read_score
    from scoreperf.music._splice import replace_bars
    from scoreperf.music._types import Music, Notes, Pedals, TempoMap
    from scoreperf.renderer._controls import Controls
    from scoreperf.renderer._renderer import Renderer
    from scoreperf.synthesizer._instrument import Instrument

__all__ = [
    "Controls",
    "Instrument",
    "ModelCard",
    "Music",
    "Notes",
    "Pedals",
    "Renderer",
    "ScoreperfError",
    "ScoreperfWarning",
    "TempoMap",
    "from_roll",
    "from_tokens",
    "list_models",
    "plot_performance",
    "read_performance",
    "read_score",
    "replace_bars",
    "to_roll",
    "to_tokens",
    "write_midi",
]

_HOMES = {
    "_errors": ("ScoreperfError", "ScoreperfWarning"),
    "_model_file": ("ModelCard", "list_models"),
    "_plot": ("plot_performance",),
    "bridges._roll": ("from_roll", "to_roll"),
    "bridges._tokens": ("from_tokens", "to_tokens"),
    "music._midi_out": ("write_midi",),
    "music._read": ("read_performance", "read_score"),
    "music._splice": ("replace_bars",),
    "music._types": ("Music", "Notes", "Pedals", "TempoMap"),
    "renderer._controls": ("Controls",),
    "renderer._renderer": ("Renderer",),
    "synthesizer._instrument": ("Instrument",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
