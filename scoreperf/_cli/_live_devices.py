"""The devices of `scoreperf live`, and what the terminal says of them."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Any

import click

from scoreperf._cli._console import report
from scoreperf._errors import ScoreperfError, warn

if TYPE_CHECKING:
    from scoreperf.live._clock import Clock
    from scoreperf.live._ports import Ports
    from scoreperf.live._session import Session
    from scoreperf.live._sound_card import SoundCard

_Options = Mapping[str, Any]


def list_devices() -> None:
    from scoreperf.live._ports import list_ports
    from scoreperf.live._sound_card import list_outputs

    lists = {
        "Keyboards, for --keyboard": [port.name for port in list_ports(is_input=True)],
        "Instruments, for --midi-out": [port.name for port in list_ports(is_input=False)],
        "Sound cards, for --output": [
            f"{output.name}, {output.sample_rate_hz} Hz" + ", the default" * output.is_default
            for output in list_outputs()
        ],
    }
    for title, names in lists.items():
        lines = [f"{number:4}  {name}" for number, name in enumerate(names, 1)] or ["      none"]
        click.echo("\n".join([f"{title}:", *lines]))


def open_card(options: _Options, devices: ExitStack) -> SoundCard | None:
    from scoreperf.live._sound_card import SoundCard

    if options["midi_out"] is not None and options["output"] is None:
        return None
    card = SoundCard(options["output"], options["sample_rate"], options["buffer"])
    return devices.enter_context(closing(card))


def open_ports(options: _Options, devices: ExitStack) -> Ports | None:
    from scoreperf.live._ports import Ports

    try:
        ports = devices.enter_context(closing(Ports()))
    except ScoreperfError as error:
        if not options["tap"] or options["keyboards"] or options["midi_out"] is not None:
            raise
        warn(f"only the space bar taps, as {error}")
        return None
    ports.open_keyboards(options["keyboards"])
    if options["midi_out"] is not None:
        ports.open_instrument(options["midi_out"])
    if not (ports.keyboards or ports.has_virtual_port or options["tap"]):
        raise ScoreperfError("no MIDI keyboard: connect one, or conduct a score with --tap")
    return ports


def play(session: Session, card: SoundCard | None, ports: Ports | None, options: _Options) -> None:
    from scoreperf.live import _stage
    from scoreperf.live._clock import Clock

    clock = Clock(session)
    click.echo(_greeting(card, ports, options))
    try:
        _stage.play(clock, card, ports, options["tap"], lambda: _show(_status(clock)))
    finally:
        _show("")
    if clock.n_late:
        larger = 2 * options["buffer"]
        report(f"hint: {clock.n_late} block(s) came late; if it crackled, try --buffer {larger}")


def _greeting(card: SoundCard | None, ports: Ports | None, options: _Options) -> str:
    from scoreperf.live._ports import VIRTUAL_PORT

    sources = ["the space bar"] * options["tap"]
    targets = [f"{card.name} at {card.sample_rate_hz} Hz"] if card else []
    if ports:
        sources += ports.keyboards + [f'the virtual port "{VIRTUAL_PORT}"'] * ports.has_virtual_port
        targets += [ports.instrument] if ports.instrument else []
        if not (ports.keyboards or options["keyboards"] or options["tap"]):
            warn("no MIDI keyboard: connect one and start again, or play through the virtual port")
    return f"Listening to {' and '.join(sources)}; playing on {' and '.join(targets)}. Ctrl-C ends."


def _status(clock: Clock) -> str:
    session = clock.session
    facts = []
    if position := session.position:
        facts += [f"bar {position.bar}", f"{position.bpm:.0f} bpm" if position.bpm else "waiting"]
    facts.append(f"load {clock.load:.0%}")
    if session.piano and session.piano.is_thinned:
        facts.append("thinned")
    if clock.n_late:
        facts.append(f"{clock.n_late} late")
    return "   ".join(facts)


def _show(status: str) -> None:
    """On one line of the terminal, which may have been closed."""
    with suppress(OSError):
        if sys.stdout and sys.stdout.isatty():
            click.echo(f"\r{status:60}\r", nl=False)
