"""Performance to audio.

An `Instrument` plays a performance of any length. A `FrozenPiano` plays short batches of notes,
and passes gradients from the audio back to them.
"""

from typing import TYPE_CHECKING

from scoreperf._face import load_on_use

__all__ = ["FrozenPiano", "Instrument"]

if TYPE_CHECKING:
    from scoreperf.synthesizer._instrument import Instrument
    from scoreperf.synthesizer.ddsp_piano._frozen import FrozenPiano
else:
    __getattr__, __dir__ = load_on_use(
        __name__, {"_instrument": ["Instrument"], "ddsp_piano._frozen": ["FrozenPiano"]}
    )
