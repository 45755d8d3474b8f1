"""Performances to MidiTok tokens and back. Needs the `train` extra."""

from collections.abc import Sequence
from functools import cache

from miditok import TSD, TokenizerConfig, TokSequence
from symusic import Score

from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import reread
from scoreperf.music._types import Music


@cache
def tokenizer() -> TSD:
    """Time shifts of 1/96 beat at 120 bpm keep microtiming; controllers keep half pedalling."""
    config = TokenizerConfig(
        pitch_range=(0, 127),
        beat_res={(0, 12): 96, (12, 64): 4},
        num_velocities=127,
        use_control_changes=True,
        use_pitchdrum_tokens=False,
    )
    return TSD(config)


def to_tokens(performance: Music) -> list[int]:
    """The notes and pedals as one piano, in seconds; tracks and the tempo map are left behind."""
    plain = Music(performance.notes.with_values(track=0, channel=0), performance.pedals)
    tracks = tokenizer().encode(Score.from_midi(encode_midi(plain)))
    return list(tracks[0].ids) if tracks else []


def from_tokens(ids: Sequence[int]) -> Music:
    return reread(tokenizer().decode([TokSequence(ids=list(ids))]).dumps_midi(), "tokens")
