"""`scoreperf perform`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import scoreperf
from scoreperf._cli._like import like_files, with_traits
from scoreperf._cli._options import from_options, parse_bars, playing_options
from scoreperf._cli._outputs import (
    check_midi_name,
    expand_folders,
    plan_outputs,
    run_batch,
    stopping_the_batch,
)
from scoreperf._cli._rehearsal import (
    check_alignment_names,
    describe,
    plan_of,
    rehearsal_options,
    stems_folders,
)
from scoreperf._cli._sound import Sound, sound_options
from scoreperf._errors import warn
from scoreperf._files import PathLike, write_bytes
from scoreperf.renderer import Controls

if TYPE_CHECKING:
    from scoreperf.rehearsal import Plan, Take

_SUFFIXES = {"audio": ".wav", "midi": ".mid", "plot": ".png", "alignment": ".csv"}
_FILES_READ = ("renderer", "instrument", "style", "into", "edits", "follow")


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
    "--bars",
    callback=parse_bars,
    metavar="A-B",
    help="The bars to play anew for --into, or to --loop.",
)
@click.option("--into", metavar="MIDI", help="The edited performance that keeps its other bars.")
@click.option(
    "--no-fit", is_flag=True, help="Put those bars in as played, not fitted to your edits."
)
@rehearsal_options
@sound_options
def perform(inputs: tuple[str, ...], **options: Any) -> int:
    """Play MIDI, MusicXML, MuseScore, MEI, kern or ABC scores as a pianist would.

    An OUT that ends in /, or is a folder, gets one file for each score. Without a score, --like
    only tells what it hears.
    """
    from scoreperf._model_file import find_card
    from scoreperf.music._read import check_bpm

    inputs = expand_folders(inputs)
    controls = from_options(Controls, options)
    sound = from_options(Sound, options)
    _check_usage(inputs, options)
    plan = plan_of(options)
    check_bpm(options["bpm"])
    source = click.get_current_context().get_parameter_source("renderer")
    options["typed_renderer"] = None if source == ParameterSource.DEFAULT else options["renderer"]
    if options["edits"] and not options["typed_renderer"]:
        options["renderer"] = _renderer_of_edits(options["edits"], options["renderer"])
    wanted = {kind: (options[kind], suffix) for kind, suffix in _SUFFIXES.items()}
    also_read = [options[name] for name in _FILES_READ if options[name]] + like_files(options)
    jobs = plan_outputs(inputs, wanted, also_read)
    in_use = [*inputs, *also_read, *(path for _, outputs in jobs for path in outputs.values())]
    stems = stems_folders(inputs, options["stems"])
    if style_out := options["save_style"]:
        wanted = {"save-style": (style_out, ".toml")}
        [(_, outputs)] = plan_outputs(options["like_paths"][:1], wanted, in_use)
        style_out = outputs["save-style"]
    check_alignment_names(jobs)
    sound.check(jobs)
    find_card(options["renderer"], "renderer")
    controls = with_traits(controls, options)
    if style_out and controls.like:
        controls.like.save(style_out)
    if options["audio"] or options["stems"]:
        sound.get_ready()
    return run_batch(jobs, _Performer(options, controls, plan, sound, stems, in_use).work)


def _renderer_of_edits(edits: str, default: str) -> str:
    """So that a take of one model gets no notes from another, whose licence may differ."""
    from scoreperf.editor import remembered

    name = str(remembered(edits).get("renderer") or default)
    if name in scoreperf.list_models() or Path(name).is_file():
        return name
    warn(f"{name}: no such file, so the renderer is {default}")
    return default


@dataclass
class _Performer:
    """`stems` has each score's folder, and `in_use` every other file that is read or written."""

    options: Mapping[str, Any]
    controls: Controls
    plan: Plan
    sound: Sound
    stems: Mapping[str, Path]
    in_use: Sequence[PathLike]

    def work(self, source: str, outputs: dict[str, Path]) -> None:
        from scoreperf.music._midi_out import encode_midi

        options = self.options
        kept = scoreperf.read_performance(options["into"]) if options["into"] else None
        take, explanation = self._edited_take(source) if options["edits"] else self._take(source)
        if self.stems:
            take = take.with_unisons()
        if kept:
            take = replace(take, performance=self._spliced(kept, take.performance))
        midi = encode_midi(take.performance, flat_tempo=options["flat_tempo"])
        self._write_audio(source, take, midi, outputs.get("audio"))
        if "midi" in outputs:
            write_bytes(outputs["midi"], midi)
        if "alignment" in outputs:
            take.write_alignment(outputs["alignment"])
        if "plot" in outputs:
            scoreperf.plot_performance(take.performance, outputs["plot"])
        click.echo(f"{click.format_filename(source)}: {explanation}{describe(self.plan, take)}")

    @cached_property
    def _renderer(self) -> scoreperf.Renderer:
        with stopping_the_batch():
            return scoreperf.Renderer(self.options["renderer"])

    @property
    def _reading(self) -> dict[str, Any]:
        options = self.options
        return {
            "tracks": options["tracks"],
            "bpm": options["bpm"],
            "repeats": not options["no_repeats"],
        }

    def _playable(self, controls: Controls) -> Controls:
        return controls if self.sound.loaded.has_pedals else replace(controls, pedal="none")

    def _take(self, source: str) -> tuple[Take, str]:
        """A take, and what there is to say of it."""
        plan = self.plan
        score = scoreperf.read_score(source, **self._reading)
        take = scoreperf.rehearsal.rehearse(
            self._renderer, score, plan, self._playable(self.controls)
        )
        if plan.follow is not None:
            return take, f"following {click.format_filename(plan.follow)}"
        is_rearranged = plan.verses > 1 or (plan.loop and self.controls.duration_s)
        return take, self._renderer.explain(take.score if is_rearranged else score, self.controls)

    def _edited_take(self, source: str) -> tuple[Take, str]:
        from scoreperf.editor import Opening, edited_take

        def play(score: scoreperf.Music, controls: Controls) -> scoreperf.Music:
            return self._renderer.perform(score, self._playable(controls))

        edits = self.options["edits"]
        duration_s = self.controls.duration_s
        asked = replace(self.controls, duration_s=None) if self.plan._sets_length else self.controls
        edited, score, controls = edited_take(
            source, edits, Opening(**self._reading), play, asked, self.options["typed_renderer"]
        )
        # Only a duration that is typed now is that of all verses, or of a loop.
        tempo = controls.tempo if duration_s is None else 1.0
        controls = self._playable(replace(controls, tempo=tempo, duration_s=duration_s))
        take = scoreperf.rehearsal.rehearse(
            self._renderer, score, self.plan, controls, edited=edited
        )
        return take, f"as edited in {click.format_filename(edits)}"

    def _spliced(self, kept: scoreperf.Music, new: scoreperf.Music) -> scoreperf.Music:
        fit = not self.options["no_fit"]
        tempo_asked = self.controls.tempo != 1 or self.options["bpm"] or self.controls.duration_s
        first, last = self.options["bars"]
        return scoreperf.replace_bars(
            kept, new, first, last, fit=fit, fit_tempo=fit and not tempo_asked
        )

    def _write_audio(self, source: str, take: Take, midi: bytes, path: Path | None) -> None:
        from scoreperf.music._read import reread

        sound = self.sound
        folder = self.stems.get(source)
        with_soloist = not self.options["no_soloist"]
        if path and not folder and take._is_only_the_piano:
            # From the MIDI itself, so that `synthesize` gives the same bytes.
            sound.write(reread(midi, source), path)
        elif shown := path or folder:
            for stem in take._stem_paths(folder, path, with_soloist).values():
                plan_outputs([source], {"stems": (str(stem), "")}, self.in_use)
            with sound.writing(shown) as progress:
                take.write_audio(
                    sound.loaded,
                    path,
                    stems=folder,
                    with_soloist=with_soloist,
                    loudness_lufs=sound.loudness,
                    progress=progress,
                )


def _check_usage(inputs: tuple[str, ...], options: dict[str, Any]) -> None:
    is_playing = any(options[kind] for kind in (*_SUFFIXES, "stems"))
    if options["save_style"] and not options["like_paths"]:
        raise click.UsageError("--save-style goes with --like")
    if not inputs and (is_playing or not options["like_paths"]):
        raise click.UsageError("Missing argument 'SCORE...'.")
    if inputs and not is_playing:
        raise click.UsageError(
            "nothing to write: give --audio, --midi, --stems, --alignment or --plot"
        )
    if bool(options["bars"]) != bool(options["into"]) and not options["loop"]:
        raise click.UsageError("--bars and --into go together, or --bars and --loop")
    if options["into"] and len(inputs) > 1:
        raise click.UsageError("--into takes one score")
    if options["edits"] and (options["into"] or len(inputs) != 1):
        raise click.UsageError("--edits takes one score, and no --into")
    if options["no_fit"] and not options["into"]:
        raise click.UsageError("--no-fit goes with --bars and --into")
    check_midi_name(options["midi"])
