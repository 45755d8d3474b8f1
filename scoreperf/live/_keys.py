"""MIDI messages as keys and pedals, and which of those are down."""

from collections.abc import Hashable, Iterator, Sequence

from scoreperf.live._messages import Message
from scoreperf.music import _smf as smf
from scoreperf.music._channels import RESET_CONTROLLERS
from scoreperf.music._keyboard import playable
from scoreperf.music._types import SOSTENUTO, SUSTAIN, UNA_CORDA, Music

_PEDALS = (SUSTAIN, SOSTENUTO, UNA_CORDA)
_ALL_SOUND_OFF = 120
_ALL_NOTES_OFF = 123  # and the changes of mode above it mean the same
_SYSTEM_RESET = 0xFF


class Keys:
    """One keyboard under several players, such as a port's channels.

    A key is down while any of them holds it, and a pedal is as deep as the deepest foot.
    """

    def __init__(self) -> None:
        self._down: dict[tuple[bool, int], dict[Hashable, int]] = {}

    @property
    def is_any_key_down(self) -> bool:
        return any(not is_pedal for is_pedal, _ in self._down)

    def move(self, message: Message, player: Hashable = None) -> list[Message]:
        """What the keyboard makes of it. A key that is down comes up before it is struck again."""
        name = (message.is_pedal, message.number)
        held = self._down.pop(name, {})
        before = max(held.values(), default=0)
        held.pop(player, None)
        if message.value:
            held[player] = message.value
        if held:
            self._down[name] = held
        if message.is_strike:
            return [message._replace(value=0), message] if before else [message]
        after = max(held.values(), default=0)
        has_moved = after != before if message.is_pedal else before and not after
        return [message._replace(value=after)] if has_moved else []

    def receive(self, time_s: float, midi: Sequence[int], port: int) -> list[Message]:
        """What a MIDI message moves. A piano has no use for most kinds."""
        if midi and midi[0] == _SYSTEM_RESET:
            return self.lift_all(time_s)
        if len(midi) != 3 or max(midi[1:]) > 127:
            return []
        status, number, value = midi
        kind = status & 0xF0
        player = (port, status & 0x0F)
        if kind in (smf.NOTE_ON, smf.NOTE_OFF):
            return self.move(Message(time_s, number, value if kind == smf.NOTE_ON else 0), player)
        if kind != smf.CONTROL:
            return []
        if number in _PEDALS:
            return self.move(Message(time_s, number, value, is_pedal=True), player)
        lifted: list[Message] = []
        if number == _ALL_SOUND_OFF or number >= _ALL_NOTES_OFF:
            lifted += self._lift(time_s, player, pedals=False)
        if number in (_ALL_SOUND_OFF, RESET_CONTROLLERS):
            lifted += self._lift(time_s, player, pedals=True)
        return lifted

    def lift_all(self, time_s: float) -> list[Message]:
        lifted = [Message(time_s, number, 0, is_pedal) for is_pedal, number in sorted(self._down)]
        self._down.clear()
        return lifted

    def _lift(self, time_s: float, player: Hashable, pedals: bool) -> Iterator[Message]:
        for is_pedal, number in list(self._down):
            if is_pedal == pedals:
                yield from self.move(Message(time_s, number, 0, is_pedal), player)


def as_midi(message: Message) -> bytes:
    """On the first channel."""
    if message.is_pedal:
        return bytes((smf.CONTROL, message.number, message.value))
    kind = smf.NOTE_ON if message.value else smf.NOTE_OFF
    return bytes((kind, message.number, message.value or 64))


def as_messages(music: Music) -> list[Message]:
    """What a keyboard sends on which this is played, in order."""
    notes = playable(music.notes)
    pedals = music.pedals
    keys = zip(notes.pitch.tolist(), notes.velocity.clip(1).tolist(), strict=True)
    spans = zip(notes.onset_s.tolist(), notes.release_s.tolist(), strict=True)
    moves = (pedals.time_s.tolist(), pedals.controller.tolist(), pedals.value.tolist())
    messages = [Message(*move, is_pedal=True) for move in zip(*moves, strict=True)]
    for (pitch, velocity), (onset_s, release_s) in zip(keys, spans, strict=True):
        messages += [Message(onset_s, pitch, velocity), Message(release_s, pitch, 0)]
    # A release that ends at the key's next strike may have been rounded to just after it.
    return sorted(messages, key=lambda message: round(message.time_s, 7))
