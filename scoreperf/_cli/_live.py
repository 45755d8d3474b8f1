"""`scoreperf live`."""

from __future__ import annotations

import re
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import scoreperf
from scoreperf._cli._console import progress_bar
from scoreperf._cli._like import like_files, with_traits
from scoreperf._cli._live_devices import list_devices, open_card, open_ports, play
from scoreperf._cli._options import from_options, playing_options
from scoreperf._cli._outputs import check_midi_name, plan_outputs
from scoreperf._cli._sound import Sound, instrument_options
from scoreperf._errors import warn
from scoreperf.renderer import Controls

if TYPE_CHECKING:
    from scoreperf.live._messages import Pianist
    from scoreperf.live._ports import Ports
    from scoreperf.live._recording import Tape
    from scoreperf.live._session import Session
    from scoreperf.live._sound_card import SoundCard

_Options = Mapping[str, Any]
_FILE_RATE_HZ = 44100
_ONLY_FOR_FILES = ("loudness", "device", "sample_rate")  # among the instrument's options
_FOR_DEVICES = ("keyboards", "output", "midi_out", "buffer")
_FOR_A_SCORE = (
    "tap",
    "solo",
    "from_bar",
    "transpose",
    "renderer",
    "bpm",
    "no_repeats",
    "like_paths",
)
_STOPPING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def _parse_beat(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    """In quarter notes."""
    if text is None:
        return None
    if not (match := re.fullmatch(r"([1-9]\d?)(?:/([1-9]\d?))?", text.strip())):
        raise click.BadParameter(f"{text} is not a note value such as 1/4, 1/2 or 3/8")
    if not match[2] and match[1] != "1":
        raise click.BadParameter(f"{text} is not a note value; is 1/{match[1]} meant?")
    return 4 * int(match[1]) / int(match[2] or 1)


def _live_instrument_options(command: Any) -> Any:
    command = instrument_options(command)
    command.__click_params__ = [
        option for option in command.__click_params__ if option.name not in _ONLY_FOR_FILES
    ]
    return command


@click.command()
@click.argument("score", required=False)
@click.option("--tap", is_flag=True, help="Conduct: the space bar, or any key, is a beat.")
@click.option("--solo", metavar="TRACK", help="Play that part yourself, and be accompanied.")
@click.option(
    "--beat",
    "beat_q",
    callback=_parse_beat,
    metavar="1/4",
    help="The note value of a tap.  [default: the metre's beat]",
)
@click.option("--from-bar", default=1, metavar="N", help="Start there. A pickup is bar 1.")
@click.option("--transpose", default=0, metavar="N", help="Semitones up, or down if negative.")
@click.option("--no-soloist", is_flag=True, help="Do not sound your own keys.")
@click.option("--midi", metavar="OUT", help="Keep what was played.")
@click.option("--audio", metavar="OUT", help="Keep its sound: .wav, .flac, .ogg or .mp3.")
@click.option("--replay", metavar="FILE.mid", help="In place of the keyboard, with no device.")
@click.option("--list", "lists", is_flag=True, help="Show the devices, with their numbers.")
@click.option(
    "--keyboard",
    "keyboards",
    multiple=True,
    metavar="NAME",
    help="A number, part of a name, or none; may be repeated.  [default: the only one]",
)
@click.option("--output", metavar="NAME", help="The sound card.  [default: the system's]")
@click.option(
    "--midi-out", metavar="NAME", help="Play on that instrument; here too only with --output."
)
@click.option(
    "--buffer",
    type=click.IntRange(32, 8192),
    default=256,
    metavar="FRAMES",
    show_default=True,
    help="Fewer answer sooner; give more if it crackles.",
)
@click.option("--sample-rate", type=int, metavar="HZ", help="[default: the sound card's]")
@playing_options
@_live_instrument_options
def live(**options: Any) -> None:
    """Play the piano from a MIDI keyboard, conduct the pianist, or be accompanied.

    \b
    scoreperf live                     play the instrument
    scoreperf live SCORE --tap         each tap is a beat, and the pianist does the rest
    scoreperf live SCORE --solo TRACK  play that part, and the pianist accompanies

    It ends with the piece, or at Ctrl-C or q.
    """
    if options["lists"]:
        list_devices()
        return
    _check_usage(options)
    rate_hz = _FILE_RATE_HZ if options["sample_rate"] is None else options["sample_rate"]
    sound = from_options(Sound, {**options, "sample_rate": rate_hz, "device": "cpu"})
    outputs = _plan_outputs(options)
    sound.check([("", outputs)])
    score = _read_score(options)
    with ExitStack() as devices:
        if options["replay"]:
            replayed = scoreperf.read_performance(options["replay"])
            card = ports = None
        else:
            card = open_card(options, devices)
            ports = open_ports(options, devices)
            if card:
                sound.sample_rate = card.sample_rate_hz
                sound.check([("", outputs)])
        session, tape = _session(options, score, sound, outputs, card, ports)
        with _stopping_at_signals(session) as was_signalled, _kept(session, tape, outputs):
            if options["replay"]:
                with progress_bar(Path(options["replay"]).name, "s") as progress:
                    session.replay(replayed, progress)
            else:
                play(session, card, ports, options)
    if options["replay"] and was_signalled():
        raise KeyboardInterrupt


def _check_usage(options: _Options) -> None:
    context = click.get_current_context()
    typed = {
        option.name: option.opts[0]
        for option in context.command.params
        if context.get_parameter_source(option.name or "") != ParameterSource.DEFAULT
    }
    if options["score"] is None:
        for name in filter(typed.__contains__, [*_FOR_A_SCORE, *vars(Controls())]):
            raise click.UsageError(f"{typed[name]} needs a score")
    elif options["tap"] == (options["solo"] is not None):
        raise click.UsageError("with a score, give either --tap or --solo TRACK")
    if options["beat_q"] and not options["tap"]:
        raise click.UsageError("--beat goes with --tap")
    if options["no_soloist"] and options["solo"] is None:
        raise click.UsageError("--no-soloist goes with --solo")
    if options["replay"]:
        for name in filter(typed.__contains__, _FOR_DEVICES):
            raise click.UsageError(f"--replay uses no device, so it takes no {typed[name]}")
        if not (options["midi"] or options["audio"]):
            raise click.UsageError("nothing to write: give --midi or --audio with --replay")
    check_midi_name(options["midi"])


def _plan_outputs(options: _Options) -> dict[str, Path]:
    """In a folder, they are named after the score or the replayed file."""
    names = ("score", "replay", "renderer", "instrument", "style")
    also_read = [options[name] for name in names if options[name]] + like_files(options)
    wanted = {"audio": (options["audio"], ".wav"), "midi": (options["midi"], ".mid")}
    source = options["score"] or options["replay"] or "live"
    [(_, outputs)] = plan_outputs([source], wanted, also_read)
    return outputs


def _read_score(options: _Options) -> scoreperf.Music | None:
    from scoreperf.rehearsal import Plan
    from scoreperf.rehearsal._scoring import transposed

    if options["score"] is None:
        return None
    plan = Plan(transpose=options["transpose"])
    repeats = not options["no_repeats"]
    score = scoreperf.read_score(options["score"], bpm=options["bpm"], repeats=repeats)
    return transposed(score, plan.transpose)


def _pianist(options: _Options, score: scoreperf.Music) -> Pianist:
    from scoreperf.live._accompanist import Accompanist
    from scoreperf.live._conductor import Conductor

    controls = with_traits(from_options(Controls, options), options)
    renderer = scoreperf.Renderer(options["renderer"])
    first_bar = options["from_bar"]
    if options["tap"]:
        return Conductor(renderer, score, controls, beat_q=options["beat_q"], first_bar=first_bar)
    return Accompanist(renderer, score, controls, options["solo"], first_bar=first_bar)


def _session(
    options: _Options,
    score: scoreperf.Music | None,
    sound: Sound,
    outputs: Mapping[str, Path],
    card: SoundCard | None,
    ports: Ports | None,
) -> tuple[Session, Tape | None]:
    from scoreperf.live._recording import Tape
    from scoreperf.live._session import Session
    from scoreperf.music._credits import Credits, credits_of
    from scoreperf.synthesizer._realtime import warmed_up

    pianist = _pianist(options, score) if score else None
    piano = tape = None
    if card or "audio" in outputs:
        piano = warmed_up(sound.loaded)
    if piano and "audio" in outputs:
        credits = credits_of(score) if score else Credits()
        tape = Tape(outputs["audio"], sound.sample_rate, credits, piano.delay)
    session = Session(
        sound.sample_rate,
        pianist=pianist,
        piano=piano,
        sounds_keys=not (options["tap"] or options["no_soloist"]),
        send=ports.send if ports and ports.instrument else None,
        keeps_midi="midi" in outputs,
        tape=tape,
    )
    return session, tape


@contextmanager
def _stopping_at_signals(session: Session) -> Iterator[Callable[[], bool]]:
    """A signal only stops the session, so that not even a second one cuts a file short."""
    signals = []

    def stop(number: int, frame: object) -> None:
        signals.append(number)
        session.stop()

    numbers = [getattr(signal, name) for name in _STOPPING_SIGNALS if hasattr(signal, name)]
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield lambda: bool(signals)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _kept(session: Session, tape: Tape | None, outputs: Mapping[str, Path]) -> Iterator[None]:
    """However it ends, lift the keys and write each file. Silence replaces no earlier take."""
    from scoreperf.live._recording import write_take

    def write_midi() -> None:
        if session.has_played and "midi" in outputs:
            write_take(session.take(), outputs["midi"])

    def finish_audio() -> None:
        if tape:
            tape.close(session.has_played)

    if tape:
        tape.start()
    with ExitStack() as ending:
        for step in (finish_audio, write_midi, session.close):  # from last to first
            ending.callback(step)
        yield
    if outputs and not session.has_played:
        warn("nothing was played, so nothing is written")
