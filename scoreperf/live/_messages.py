"""What passes between the keyboard, the pianist and the piano."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from scoreperf.music._types import Music, Notes, Pedals

SPACE_BAR = -1  # in place of a pitch, for a tap that says nothing of loudness


class Message(NamedTuple):
    """A key or a pedal moves, at a time on the session's clock.

    Attributes:
        number: A key's pitch, or a pedal's controller.
        value: A key's velocity, which is 0 for its release, or a pedal's depth.
        track: The score's track, for a key of the pianist's.
    """

    time_s: float
    number: int
    value: int
    is_pedal: bool = False
    track: int = 0

    @property
    def is_strike(self) -> bool:
        return not self.is_pedal and self.value > 0


def as_music(messages: Sequence[Message]) -> Music:
    """Notes and pedals from messages in order of time. A key left down ends with the last one."""
    rows = []
    down: dict[int, Message] = {}
    keys = [m for m in messages if not m.is_pedal and m.number != SPACE_BAR]
    lifts = [Message(messages[-1].time_s, pitch, 0) for pitch in {m.number for m in keys}]
    for message in keys + lifts:
        if strike := down.pop(message.number, None):
            length_s = message.time_s - strike.time_s
            rows.append((strike.time_s, length_s, strike.number, strike.value, strike.track))
        if message.is_strike:
            down[message.number] = message
    moves = [(m.time_s, m.number, m.value) for m in messages if m.is_pedal]
    return Music(Notes.of(*zip(*rows, strict=True)), Pedals.of(*zip(*moves, strict=True)))


class Pianist(Protocol):
    """Plays a score with a person, and knows no device and no clock but the times it is given.

    The session alternates: it tells all that the person has done up to some time, in order, and
    then asks for what the pianist plays up to that time. Its steps are a few milliseconds long.
    """

    def hear(self, message: Message) -> None: ...

    def play(self, until_s: float) -> list[Message]:
        """What falls due before `until_s`, in order, and none before the last call's `until_s`."""

    @property
    def bar(self) -> int: ...

    @property
    def bpm(self) -> float:
        """Beats a minute, or 0 while the pianist waits."""

    @property
    def is_finished(self) -> bool:
        """Whether the last key of the piece is released."""

    def take(self, played: Music, heard: Sequence[Message]) -> Music:
        """What to keep: `played` with the score's tracks and bars, every note at its time.

        Args:
            played: What `play` gave, as notes and pedals under a constant tempo.
            heard: What `hear` was given.
        """
