"""Performances to MidiTok tokens and back. Needs the `train` extra."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from scoreperf._errors import require_train_extra, warn
from scoreperf.music import Music
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import reread

_LONGEST_BEATS = 64
_LONGEST_NOTE_S = _LONGEST_BEATS / 2  # at 120 bpm


@cache
def _tokenizer() -> Any:
    """Time shifts of 1/96 beat at 120 bpm keep microtiming; controllers keep half pedalling."""
    require_train_extra("tokenising")
    from miditok import TSD, TokenizerConfig

    config = TokenizerConfig(
        pitch_range=(0, 127),
        beat_res={(0, 12): 96, (12, _LONGEST_BEATS): 4},
        num_velocities=127,
        use_control_changes=True,
        use_pitchdrum_tokens=False,
    )
    return TSD(config)


def to_tokens(performance: Music) -> list[int]:
    """MidiTok TSD ids of the notes and pedals; tracks and the tempo map are left behind.

    A note is held for 32 s at most; a longer one is cut, with a warning.
    """
    tokenizer = _tokenizer()
    if n_long := int((performance.notes.duration_s > _LONGEST_NOTE_S).sum()):
        limit = f"{_LONGEST_NOTE_S:g} s"
        warn(
            f"{performance.source}: {n_long} note(s) are cut to {limit}, the most that tokens hold"
        )
    from symusic import Score

    plain = Music(performance.notes.with_values(track=0, channel=0), performance.pedals)
    tracks = tokenizer.encode(Score.from_midi(encode_midi(plain)))
    return list(tracks[0].ids) if tracks else []


def from_tokens(ids: Sequence[int]) -> Music:
    """The inverse of `to_tokens`, to within 3 ms for onsets."""
    return reread(_tokenizer().decode([list(ids)]).dumps_midi(), "tokens")
