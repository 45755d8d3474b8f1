"""Between representations of the same music.

The differentiable bridge takes a `NoteBatch` of tensors. `notes_to_frames` gives the `Conditioning`
of a DDSP-Piano and `notes_to_roll` piano rolls, both with gradients to onsets, durations and
velocities. For a whole `Music`, `to_roll` and `from_roll` convert piano rolls, and `to_tokens` and
`from_tokens` MidiTok ids.
"""

from typing import TYPE_CHECKING

from scoreperf._face import load_on_use

__all__ = [
    "Conditioning",
    "NoteBatch",
    "from_roll",
    "from_tokens",
    "notes_to_frames",
    "notes_to_roll",
    "to_roll",
    "to_tokens",
]

if TYPE_CHECKING:
    from scoreperf.bridges._batch import NoteBatch, notes_to_frames, notes_to_roll
    from scoreperf.bridges._frames import Conditioning
    from scoreperf.bridges._roll import from_roll, to_roll
    from scoreperf.bridges._tokens import from_tokens, to_tokens
else:
    __getattr__, __dir__ = load_on_use(
        __name__,
        {
            "_batch": ["NoteBatch", "notes_to_frames", "notes_to_roll"],
            "_frames": ["Conditioning"],
            "_roll": ["from_roll", "to_roll"],
            "_tokens": ["from_tokens", "to_tokens"],
        },
    )
