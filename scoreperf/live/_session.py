"""From a person's keys, through the pianist, to the piano. It knows no device and no wall clock."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scoreperf.live._keys import Keys, as_messages, as_midi
from scoreperf.live._messages import SPACE_BAR, Message, Pianist, as_music
from scoreperf.live._recording import Log, Tape
from scoreperf.music._types import Music
from scoreperf.synthesizer._loudness import Audio
from scoreperf.synthesizer._realtime import RealtimePiano
from scoreperf.synthesizer.strikes._clock import LONGEST_STRIKE_S

USUAL_BLOCK = 256  # samples
_LOOKS_EVERY_S = 0.1
_IDLE_S = 2.0  # after the last note, before a piece counts as over
_RING_OUT_S = 2.0
_FADE_S = 1.0
_STUCK_STEP_S = 1.0


class Position(NamedTuple):
    """The pianist's, as other threads may read it. `bpm` is 0 while the pianist waits."""

    bar: int
    bpm: float


class Session:
    """One thread calls `step`, and any thread may call the rest. Its clock counts its samples.

    Args:
        piano: None if nothing is to sound.
        sounds_keys: Whether the piano plays the person's keys; it does not play taps.
        send: Gets the MIDI of the pianist or, if there is none, of the person.
        keeps_midi: Whether to remember all that `take` needs.
    """

    def __init__(
        self,
        sample_rate_hz: int,
        *,
        pianist: Pianist | None = None,
        piano: RealtimePiano | None = None,
        sounds_keys: bool = True,
        send: Callable[[bytes], None] | None = None,
        keeps_midi: bool = False,
        tape: Tape | None = None,
    ) -> None:
        self.sample_rate_hz = sample_rate_hz
        self.piano = piano
        self.position = pianist and Position(pianist.bar, pianist.bpm)
        self.has_played = False
        self._pianist = pianist
        self._sounds_keys = sounds_keys
        self._send = send
        self._heard = Log() if keeps_midi else None
        self._played = Log() if keeps_midi else None
        self._tape = tape
        self._inbox: deque[tuple[float, Sequence[int] | None, int]] = deque()
        self._persons_keys = Keys()
        self._pianists_keys = Keys()
        self._pianos_keys = Keys()
        self._n_samples = 0
        self._last_key_s = self._looked_s = 0.0
        self._is_stopping = False
        self._over_s = math.inf
        self._stepping = threading.Lock()

    @property
    def time_s(self) -> float:
        return self._n_samples / self.sample_rate_hz

    @property
    def is_over(self) -> bool:
        return self.time_s >= self._over_s

    def receive(self, time_s: float, midi: Sequence[int], port: int = 0) -> None:
        """A message that comes late counts as at the start of the next step."""
        self._inbox.append((time_s, midi, port))

    def tap(self, time_s: float) -> None:
        """The space bar."""
        self._inbox.append((time_s, None, 0))

    def stop(self) -> None:
        """The next step lifts all keys and pedals, and the sound then rings out."""
        self._is_stopping = True

    def close(self) -> None:
        """Lift all keys and pedals now, even if no step comes any more."""
        is_locked = self._stepping.acquire(timeout=_STUCK_STEP_S)
        try:
            self._lift_all()
            self._over_s = self.time_s
        finally:
            if is_locked:
                self._stepping.release()

    def step(self, n_samples: int) -> Audio | None:
        """Play on by so many samples. Returns the sound [n_samples, 2], until it is over."""
        with self._stepping:
            if self.is_over:
                return None
            if self._over_s == math.inf and self._is_stopping:
                self._lift_all()
                self._over_s = self.time_s + (_RING_OUT_S if self.piano else 0.0)
            if self._over_s == math.inf:
                self._play((self._n_samples + n_samples) / self.sample_rate_hz)
            block = self._sound(self.piano, n_samples) if self.piano else None
            self._n_samples += n_samples
            return block

    def replay(self, music: Music, progress: Callable[[float, float], None]) -> None:
        """Step through all of it as if it came from a keyboard, and on while the pianist plays."""
        last_s = music.duration_s + LONGEST_STRIKE_S  # a later pedal finds nothing to damp
        messages = deque(message for message in as_messages(music) if message.time_s <= last_s)
        total_s = messages[-1].time_s
        while not self.is_over:
            until_s = self.time_s + USUAL_BLOCK / self.sample_rate_hz
            while messages and messages[0].time_s <= until_s:
                message = messages.popleft()
                self.receive(message.time_s, as_midi(message))
            if not messages and self._has_come_to_rest():
                self.stop()
            self.step(USUAL_BLOCK)
            progress(min(self.time_s, total_s), total_s)

    def take(self) -> Music:
        """What was played, once the session is closed."""
        assert self._heard and self._played
        heard = self._heard.messages()
        if not self._pianist:
            return as_music(heard)
        return self._pianist.take(as_music(self._played.messages()), heard)

    def _has_come_to_rest(self) -> bool:
        """Whether nobody plays, and the last chord is over or the pianist waits on it."""
        if self.time_s < self._last_key_s + _IDLE_S or self._persons_keys.is_any_key_down:
            return False
        if self._pianist and not self._pianist.is_finished:
            return not self._pianist.bpm
        return not (self.piano and self.piano.is_ringing)

    def _play(self, until_s: float) -> None:
        heard = self._hear(until_s)
        played = []
        if pianist := self._pianist:
            for message in heard:
                pianist.hear(message)
            for message in pianist.play(until_s):
                played += self._pianists_keys.move(message)
            if until_s > self._looked_s + _LOOKS_EVERY_S:
                self._look_at(pianist)
        if heard or played:
            self._pass_on(heard, played)

    def _hear(self, until_s: float) -> list[Message]:
        heard = []
        earliest_s = self.time_s
        while self._inbox and self._inbox[0][0] < until_s:
            time_s, midi, port = self._inbox.popleft()
            earliest_s = time_s = max(time_s, earliest_s)
            if midi is None:
                heard.append(Message(time_s, SPACE_BAR, 64))
            else:
                heard += self._persons_keys.receive(time_s, midi, port)
        return heard

    def _look_at(self, pianist: Pianist) -> None:
        self._looked_s = self.time_s
        self.position = Position(pianist.bar, 0.0 if pianist.is_finished else pianist.bpm)
        if pianist.is_finished and self._has_come_to_rest():
            self.stop()

    def _lift_all(self) -> None:
        now_s = self.time_s
        self._pass_on(self._persons_keys.lift_all(now_s), self._pianists_keys.lift_all(now_s))

    def _pass_on(self, heard: list[Message], played: list[Message]) -> None:
        if self._heard and self._played:
            self._heard.extend(heard)
            self._played.extend(played)
        if self._send:
            for message in played if self._pianist else heard:
                self._send(as_midi(message))
        if not all(message.is_pedal for message in heard + played):
            self._last_key_s = self.time_s
        sounded = [(message, "person") for message in heard if self._sounds_keys]
        sounded += [(message, "pianist") for message in played]
        self.has_played |= any(message.is_strike for message, _ in sounded)
        if self.piano:
            for message, player in sorted(sounded, key=lambda pair: pair[0].time_s):
                self._move(self.piano, message, player)

    def _move(self, piano: RealtimePiano, message: Message, player: str) -> None:
        # The piano itself knows what a second strike does to a key that is down.
        for moved in self._pianos_keys.move(message, player)[-1:]:
            move = piano.move_pedal if moved.is_pedal else piano.move_key
            move(moved.time_s, moved.number, moved.value)

    def _sound(self, piano: RealtimePiano, n_samples: int) -> Audio:
        block = piano.play(n_samples)
        if self._over_s < math.inf:
            left_s = self._over_s - self.time_s - np.arange(n_samples) / self.sample_rate_hz
            block *= (left_s[:, None] / _FADE_S).clip(0, 1) ** 2
        if self._tape:
            self._tape.add(block)
        return block
