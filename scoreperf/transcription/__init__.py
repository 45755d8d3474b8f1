"""From recordings to notes, and from notes to a way of playing.

`hear_traits` gives the `Traits` of a pianist's audio or MIDI files, for `Controls.like`.
"""

from typing import TYPE_CHECKING

from scoreperf._face import load_on_use

__all__ = ["hear_traits"]

if TYPE_CHECKING:
    from scoreperf.transcription._hearing import hear_traits
else:
    __getattr__, __dir__ = load_on_use(__name__, {"_hearing": ["hear_traits"]})
