"""Options that several commands take: how to play, and which bars."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])
_Settings = TypeVar("_Settings", bound=Any)


def _parse_duration(
    context: click.Context, option: click.Parameter, text: str | None
) -> float | None:
    if text is None:
        return None
    if (duration_s := parse_time_s(text)) is None:
        raise click.BadParameter(f"{text} is not a length such as 2:30, or 150 for seconds")
    return duration_s


def parse_time_s(text: str) -> float | None:
    """Of [[H:]M:]S; None for other text."""
    if not re.fullmatch(r"\d{1,6}(:[0-5]\d){0,2}(\.\d{1,20})?", text.strip()):
        return None
    return sum(float(part) * 60**power for power, part in enumerate(reversed(text.split(":"))))


def playing_options(command: _Command) -> _Command:
    # Imported here, since `synthesize` needs no renderer.
    from scoreperf.renderer import Controls
    from scoreperf.renderer._controls import PEDAL_MODES
    from scoreperf.renderer.style._style import STYLE_NAMES

    options = (
        click.option(
            "--renderer",
            default="aligned",
            metavar="M",
            show_default=True,
            help="A bundled name or a model file.",
        ),
        click.option(
            "--expression",
            default=1.0,
            metavar="X",
            show_default=True,
            help="0 (the literal score) to 2.",
        ),
        click.option(
            "--timing", type=float, metavar="X", help="The same, for rubato and asynchrony."
        ),
        click.option("--dynamics", type=float, metavar="X", help="The same, for velocities."),
        click.option("--articulation", type=float, metavar="X", help="The same, for note lengths."),
        click.option("--tempo", default=1.0, metavar="FACTOR", help="2 is twice as fast."),
        click.option("--bpm", type=float, help="Quarter notes a minute at the start."),
        click.option(
            "--duration",
            "duration_s",
            callback=_parse_duration,
            metavar="[M:]S",
            help="Fit the take to this length.",
        ),
        click.option("--seed", default=0, help="Another seed is another take."),
        click.option(
            "--variety",
            default=Controls.variety,
            metavar="X",
            show_default=True,
            help="0 (the likeliest take) to 1 (as different as another pianist).",
        ),
        click.option(
            "--style",
            default="auto",
            metavar="S",
            show_default=True,
            help=f"{', '.join(STYLE_NAMES)}, or a file of traits.",
        ),
        click.option(
            "--like",
            "like_paths",
            multiple=True,
            metavar="PATH",
            help="Play in the manner of audio, performance MIDI, or a folder; may be repeated.",
        ),
        click.option(
            "--transcriber",
            default="ear",
            metavar="T",
            show_default=True,
            help="What hears the notes in --like's audio: ear, an ear's file, or transkun (slow).",
        ),
        click.option("--pedal", type=click.Choice(PEDAL_MODES), default="auto", show_default=True),
        click.option("--no-repeats", is_flag=True, help="Skip a notated score's repeats."),
    )
    return with_options(command, options)


def with_options(command: _Command, options: Sequence[Callable[[Any], Any]]) -> _Command:
    for option in reversed(options):
        command = option(command)
    return command


def from_options(kind: type[_Settings], options: Mapping[str, Any]) -> _Settings:
    """A dataclass from the options that bear its fields' names."""
    return kind(
        **{field.name: options[field.name] for field in fields(kind) if field.name in options}
    )


def parse_bars(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text.strip())):
        raise click.BadParameter(f"{text} is not a bar or a range such as 17-24")
    return int(match[1]), int(match[2] or match[1])
