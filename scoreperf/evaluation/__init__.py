"""Expression and sound metrics.

`evaluate_renderers` sets renderers beside pianists, and `evaluate_instruments` instruments beside
recordings.
"""

from typing import TYPE_CHECKING

from scoreperf._face import load_on_use

__all__ = ["evaluate_instruments", "evaluate_renderers"]

if TYPE_CHECKING:
    from scoreperf.evaluation._instruments import evaluate_instruments
    from scoreperf.evaluation._renderers import evaluate_renderers
else:
    __getattr__, __dir__ = load_on_use(
        __name__, {"_instruments": ["evaluate_instruments"], "_renderers": ["evaluate_renderers"]}
    )
