"""`scoreperf perform`."""

from __future__ import annotations

import re
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import click

import scoreperf
from scoreperf._cli._outputs import plan_outputs, run_batch, stopping_the_batch
from scoreperf._cli._sound import Sound, sound_options
from scoreperf._errors import ScoreperfError
from scoreperf._files import write_bytes
from scoreperf.renderer._controls import PEDAL_MODES, STYLE_NAMES, Controls

_MISLEADING = (".wav", ".flac", ".ogg", ".mp3", ".png", ".musicxml", ".xml", ".mxl", ".mei", ".krn")


def _parse_bars(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text.strip())):
        raise click.BadParameter(f"{text} is not a bar or a range such as 17-24")
    return int(match[1]), int(match[2] or match[1])


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="SCORE...")
@click.option("--audio", metavar="OUT", help=".wav, .flac, .ogg or .mp3, or a folder.")
@click.option("--midi", metavar="OUT", help="The performance, to edit in a DAW.")
@click.option(
    "--renderer",
    default="aligned",
    metavar="M",
    show_default=True,
    help="A bundled name or a model file.",
)
@click.option(
    "--expression", default=1.0, metavar="X", show_default=True, help="0 (the literal score) to 2."
)
@click.option("--timing", type=float, metavar="X", help="The same, for rubato and asynchrony.")
@click.option("--dynamics", type=float, metavar="X", help="The same, for velocities.")
@click.option("--articulation", type=float, metavar="X", help="The same, for note lengths.")
@click.option("--tempo", default=1.0, metavar="FACTOR", help="2 is twice as fast.")
@click.option("--bpm", type=float, help="Quarter notes a minute at the start.")
@click.option("--seed", default=0, help="Another seed is another take.")
@click.option(
    "--variety",
    default=Controls.variety,
    metavar="X",
    show_default=True,
    help="0 (the likeliest reading) to 1 (as different as another pianist).",
)
@click.option(
    "--style",
    default="auto",
    metavar="S",
    show_default=True,
    help=f"{', '.join(STYLE_NAMES)}, or a file of traits.",
)
@click.option("--pedal", type=click.Choice(PEDAL_MODES), default="auto", show_default=True)
@click.option("--no-repeats", is_flag=True, help="Skip a notated score's repeats.")
@click.option(
    "--flat-tempo", is_flag=True, help="Write one tempo, for hosts that ignore tempo maps."
)
@click.option(
    "--bars", callback=_parse_bars, metavar="A-B", help="Play only these bars anew, with --into."
)
@click.option("--into", metavar="MIDI", help="The edited performance that keeps its other bars.")
@sound_options
def perform(inputs: tuple[str, ...], **options: Any) -> int:
    """Play MIDI, MusicXML, MEI or kern scores as a pianist would.

    An OUT that ends in /, or is a folder, gets one file for each score.
    """
    from scoreperf._model_file import find_card
    from scoreperf.music._midi_out import encode_midi
    from scoreperf.music._read import check_bpm, reread

    controls = Controls(**{field.name: options[field.name] for field in fields(Controls)})
    sound = Sound(**{field.name: options[field.name] for field in fields(Sound)})
    bars, into, renderer = options["bars"], options["into"], options["renderer"]
    _check_usage(inputs, options)
    check_bpm(options["bpm"])
    suffixes = {"audio": ".wav", "midi": ".mid", "plot": ".png"}
    wanted = {kind: (options[kind], suffix) for kind, suffix in suffixes.items()}
    also_read = [renderer, sound.instrument, options["style"], *([into] if into else [])]
    jobs = plan_outputs(inputs, wanted, also_read)
    sound.check(jobs)
    find_card(renderer, "renderer")

    @cache
    def player() -> scoreperf.Renderer:
        with stopping_the_batch():
            return scoreperf.Renderer(renderer)

    def work(source: str, outputs: dict[str, Path]) -> None:
        score = scoreperf.read_score(
            source, tracks=options["tracks"], bpm=options["bpm"], repeats=not options["no_repeats"]
        )
        edited = scoreperf.read_performance(into) if into else None
        asked = controls if sound.loaded.has_pedals else replace(controls, pedal="none")
        performance = player().perform(score, asked)
        if edited:
            performance = scoreperf.replace_bars(edited, performance, *bars)
        midi = encode_midi(performance, flat_tempo=options["flat_tempo"])
        if "audio" in outputs:  # from the MIDI itself, so that `synthesize` gives the same bytes
            sound.write(reread(midi, source), outputs["audio"])
        if "midi" in outputs:
            write_bytes(outputs["midi"], midi)
        if "plot" in outputs:
            scoreperf.plot_performance(performance, outputs["plot"])

    return run_batch(jobs, work)


def _check_usage(inputs: tuple[str, ...], options: dict[str, Any]) -> None:
    if not (options["audio"] or options["midi"] or options["plot"]):
        raise click.UsageError("nothing to write: give --audio, --midi or --plot")
    if bool(options["bars"]) != bool(options["into"]):
        raise click.UsageError("--bars and --into go together")
    if options["into"] and len(inputs) > 1:
        raise click.UsageError("--into takes one score")
    if options["midi"] and options["midi"].lower().endswith(_MISLEADING):
        raise ScoreperfError(f"{options['midi']}: --midi writes MIDI; name it .mid")
