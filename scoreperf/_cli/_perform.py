"""`scoreperf perform`."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import click

import scoreperf
from scoreperf._cli._like import like_files, with_traits
from scoreperf._cli._options import from_options, parse_bars, playing_options
from scoreperf._cli._outputs import check_midi_name, plan_outputs, run_batch, stopping_the_batch
from scoreperf._cli._sound import Sound, sound_options
from scoreperf._files import write_bytes
from scoreperf.renderer import Controls


@click.command()
@click.argument("inputs", nargs=-1, metavar="SCORE...")
@click.option("--audio", metavar="OUT", help=".wav, .flac, .ogg or .mp3, or a folder.")
@click.option("--midi", metavar="OUT", help="The performance, to edit in a DAW.")
@playing_options
@click.option("--save-style", metavar="OUT", help="Keep what --like heard, as a file for --style.")
@click.option(
    "--flat-tempo", is_flag=True, help="Write one tempo, for hosts that ignore tempo maps."
)
@click.option(
    "--edits", metavar="FILE.edits", help="Keep what was done in the editor, on the score as it is."
)
@click.option(
    "--bars", callback=parse_bars, metavar="A-B", help="Play only these bars anew, with --into."
)
@click.option("--into", metavar="MIDI", help="The edited performance that keeps its other bars.")
@click.option(
    "--no-fit", is_flag=True, help="Put those bars in as played, not fitted to your edits."
)
@sound_options
def perform(inputs: tuple[str, ...], **options: Any) -> int:
    """Play MIDI, MusicXML, MuseScore, MEI, kern or ABC scores as a pianist would.

    An OUT that ends in /, or is a folder, gets one file for each score. Without a score, --like
    only tells what it hears.
    """
    from scoreperf._model_file import find_card
    from scoreperf.music._fingerprint import with_fingerprint
    from scoreperf.music._midi_out import encode_midi
    from scoreperf.music._read import check_bpm, reread

    controls = from_options(Controls, options)
    sound = from_options(Sound, options)
    bars = options["bars"]
    into = options["into"]
    renderer = options["renderer"]
    edits = options["edits"]
    _check_usage(inputs, options)
    check_bpm(options["bpm"])
    suffixes = {"audio": ".wav", "midi": ".mid", "plot": ".png"}
    wanted = {kind: (options[kind], suffix) for kind, suffix in suffixes.items()}
    also_read = [renderer, sound.instrument, options["style"], *filter(None, [into, edits])]
    also_read += like_files(options)
    jobs = plan_outputs(inputs, wanted, also_read)
    if style_out := options["save_style"]:
        others = [*inputs, *also_read, *(path for _, outputs in jobs for path in outputs.values())]
        plan = plan_outputs(options["like_paths"][:1], {"save-style": (style_out, ".toml")}, others)
        style_out = plan[0][1]["save-style"]
    sound.check(jobs)
    find_card(renderer, "renderer")
    controls = with_traits(controls, options)
    if style_out and controls.like:
        controls.like.save(style_out)

    @cache
    def player() -> scoreperf.Renderer:
        with stopping_the_batch():
            return scoreperf.Renderer(renderer)

    def play(score: scoreperf.Music, asked: Controls) -> scoreperf.Music:
        asked = asked if sound.loaded.has_pedals else replace(asked, pedal="none")
        return player().perform(score, asked)

    def take(source: str) -> tuple[scoreperf.Music, str]:
        """A performance, and what there is to say of it."""
        tracks = options["tracks"]
        bpm = options["bpm"]
        repeats = not options["no_repeats"]
        if edits:
            from scoreperf.editor import Opening, perform_with_edits

            opening = Opening(tracks=tracks, bpm=bpm, repeats=repeats)
            edited = perform_with_edits(source, edits, opening, play, controls)
            return edited, f"as edited in {click.format_filename(edits)}"
        score = scoreperf.read_score(source, tracks=tracks, bpm=bpm, repeats=repeats)
        return with_fingerprint(play(score, controls), score), player().explain(score, controls)

    def work(source: str, outputs: dict[str, Path]) -> None:
        edited = scoreperf.read_performance(into) if into else None
        performance, explanation = take(source)
        if edited:
            fit = not options["no_fit"]
            tempo_asked = controls.tempo != 1 or options["bpm"] or controls.duration_s
            performance = scoreperf.replace_bars(
                edited, performance, *bars, fit=fit, fit_tempo=fit and not tempo_asked
            )
        midi = encode_midi(performance, flat_tempo=options["flat_tempo"])
        if "audio" in outputs:  # from the MIDI itself, so that `synthesize` gives the same bytes
            sound.write(reread(midi, source), outputs["audio"])
        if "midi" in outputs:
            write_bytes(outputs["midi"], midi)
        if "plot" in outputs:
            scoreperf.plot_performance(performance, outputs["plot"])
        click.echo(f"{click.format_filename(source)}: {explanation}")

    return run_batch(jobs, work)


def _check_usage(inputs: tuple[str, ...], options: dict[str, Any]) -> None:
    is_playing = options["audio"] or options["midi"] or options["plot"]
    if options["save_style"] and not options["like_paths"]:
        raise click.UsageError("--save-style goes with --like")
    if not inputs and (is_playing or not options["like_paths"]):
        raise click.UsageError("Missing argument 'SCORE...'.")
    if inputs and not is_playing:
        raise click.UsageError("nothing to write: give --audio, --midi or --plot")
    if bool(options["bars"]) != bool(options["into"]):
        raise click.UsageError("--bars and --into go together")
    if options["into"] and len(inputs) > 1:
        raise click.UsageError("--into takes one score")
    if options["edits"] and (options["into"] or len(inputs) != 1):
        raise click.UsageError("--edits takes one score, and no --into")
    if options["no_fit"] and not options["into"]:
        raise click.UsageError("--no-fit goes with --bars and --into")
    check_midi_name(options["midi"])
