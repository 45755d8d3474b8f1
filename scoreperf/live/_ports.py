"""Keyboards and other instruments, through RtMidi."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from scoreperf._errors import ScoreperfError, first_line
from scoreperf.live._clock import Clock
from scoreperf.live._devices import choose, library, muted

VIRTUAL_PORT = "scoreperf"
NO_KEYBOARD = "none"
# Ports that only join programs. As a keyboard, one might hear what --midi-out sends.
_NOT_A_KEYBOARD = re.compile(
    rf"midi.through|\biac\b|loopmidi|loopbe|network session|{VIRTUAL_PORT}", re.IGNORECASE
)
_NUMBERING = re.compile(r" \d+$")  # Windows numbers the ports anew when any of them goes
_FLUSH_S = 0.1


class Port(NamedTuple):
    system: int  # RtMidi's number for ALSA, JACK, CoreMIDI or Windows
    number: int
    name: str


def _clients(is_input: bool) -> dict[int, Any]:
    """One for each of the MIDI systems that are running."""
    rtmidi = library("rtmidi")
    clients = {}
    for system in set(rtmidi.get_compiled_api()) - {rtmidi.API_RTMIDI_DUMMY}:
        with muted(), suppress(rtmidi.RtMidiError):
            clients[system] = (rtmidi.MidiIn if is_input else rtmidi.MidiOut)(system, VIRTUAL_PORT)
    return clients


def list_ports(is_input: bool) -> list[Port]:
    ports = []
    for system, client in sorted(_clients(is_input).items()):
        with muted():
            ports += [Port(system, *each) for each in enumerate(client.get_ports())]
            client.delete()
    return ports


def _only_keyboard(ports: Sequence[Port]) -> list[Port]:
    """That one, or none. ALSA and JACK may both show it, so only the first with any counts."""
    keyboards = [port for port in ports if not _NOT_A_KEYBOARD.search(port.name)]
    keyboards = [port for port in keyboards if port.system == keyboards[0].system]
    if len(keyboards) > 1:
        listing = ", ".join(f"{ports.index(port) + 1} for {port.name}" for port in keyboards)
        raise ScoreperfError(f"there are several keyboards; give --keyboard {listing}")
    return keyboards


class Ports:
    """The open MIDI ports of one session. What comes before `start` is dropped.

    Attributes:
        keyboards: The names of the inputs, without the virtual one.
        instrument: The name of the output.
    """

    def __init__(self) -> None:
        self.keyboards: list[str] = []
        self.instrument: str | None = None
        self.has_virtual_port = False
        self._rtmidi = library("rtmidi")
        # As `--list` numbers them, before any of ours is among them.
        self._inputs = list_ports(is_input=True)
        self._outputs = list_ports(is_input=False)
        self._clock: Clock | None = None
        self._open: list[tuple[Any, str | None]] = []
        self._out: Any = None
        self._has_out_failed = False

    def open_keyboards(self, typed: Sequence[str]) -> None:
        """Those with these numbers or names, or else the only one; and the virtual port."""
        ports = self._inputs
        names = [port.name for port in ports]
        chosen = [ports[choose(each, names, "keyboard")] for each in typed if each != NO_KEYBOARD]
        for client in _clients(is_input=True).values():
            with muted(), suppress(NotImplementedError, self._rtmidi.RtMidiError):  # on Windows
                client.open_virtual_port(VIRTUAL_PORT)
                self._listen(client, None)
                self.has_virtual_port = True
        for port in dict.fromkeys(chosen) if typed else _only_keyboard(ports):
            self._listen(self._connect(self._rtmidi.MidiIn, port, "keyboard"), port.name)
            self.keyboards.append(port.name)

    def open_instrument(self, typed: str) -> None:
        port = self._outputs[choose(typed, [port.name for port in self._outputs], "MIDI output")]
        self._out = self._connect(self._rtmidi.MidiOut, port, "pianist")
        self._open.append((self._out, port.name))
        self.instrument = port.name

    def start(self, clock: Clock) -> None:
        self._clock = clock

    def send(self, midi: bytes) -> None:
        try:
            self._out.send_message(midi)
        except self._rtmidi.RtMidiError:
            self._has_out_failed = True

    def gone(self) -> str | None:
        """The name of a port whose cable is pulled. RtMidi does not report that."""
        if self._has_out_failed:
            return self.instrument
        for client, name in self._open:
            # A port that goes while they are listed is an error; the next look tells which.
            with suppress(self._rtmidi.RtMidiError):
                if name and _unnumbered(name) not in map(_unnumbered, client.get_ports()):
                    return name
        return None

    def close(self) -> None:
        for client, _ in self._open:
            if client is not self._out:
                client.cancel_callback()
        # JACK sends the last releases in its next period. And closing holds the GIL while it waits
        # for a callback, so any that is under way must end first.
        time.sleep(_FLUSH_S)
        for client, _ in self._open:
            with muted(), suppress(self._rtmidi.RtMidiError):
                client.close_port()
                client.delete()

    def _connect(self, kind: Any, port: Port, role: str) -> Any:
        try:
            with muted():
                client = kind(port.system, VIRTUAL_PORT)
                numbers = [n for n, name in enumerate(client.get_ports()) if name == port.name]
                if not numbers:
                    raise ScoreperfError(f"{port.name}: is gone; connect it and start again")
                return client.open_port(port.number if port.number in numbers else numbers[0], role)
        except self._rtmidi.RtMidiError as error:
            raise ScoreperfError(
                f"{port.name}: cannot open it; close the program that holds it "
                f"({first_line(error)})"
            ) from error

    def _listen(self, client: Any, name: str | None) -> None:
        client.set_callback(self._receive, len(self._open))
        self._open.append((client, name))

    def _receive(self, event: tuple[list[int], float], port: int) -> None:
        if clock := self._clock:
            clock.session.receive(clock.now_s(), event[0], port)


def _unnumbered(name: str | None) -> str:
    return _NUMBERING.sub("", name or "")
