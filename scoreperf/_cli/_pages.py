"""`scoreperf edit` and `scoreperf listen`, the commands that open a page."""

from __future__ import annotations

import threading
import warnings
import webbrowser
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import scoreperf
from scoreperf._cli._console import report
from scoreperf._cli._like import like_files, with_traits
from scoreperf._cli._options import from_options, playing_options
from scoreperf._cli._outputs import check_midi_name, plan_outputs
from scoreperf._cli._sound import Sound, instrument_options
from scoreperf._errors import ScoreperfWarning, warn
from scoreperf.renderer import Controls

if TYPE_CHECKING:
    from scoreperf.editor import WinRate

_port = click.option(
    "--port", type=click.IntRange(0, 65535), metavar="N", help="By default, a free one."
)
_no_browser = click.option("--no-browser", is_flag=True, help="Only print the address.")


def _announcer(no_browser: bool) -> Callable[[str], None]:
    def announce(address: str) -> None:
        click.echo(address)
        report("Ctrl-C stops the server")
        if not no_browser:  # some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    return announce


@click.command()
@click.argument("source", metavar="FILE")
@click.option("--midi", metavar="OUT", help="Where to save; by default FILE-edited.mid.")
@_port
@_no_browser
@click.option(
    "--as",
    "kind",
    type=click.Choice(["score", "performance"]),
    help="Perform FILE, or open it as it stands. By default its notes tell.",
)
@click.option("--score", metavar="SCORE", help="The score of a performance, for other takes.")
@click.option("--tracks", metavar="A,B", help="Numbers or names of the tracks to play.")
@playing_options
@instrument_options
def edit(source: str, **options: Any) -> None:
    """Hear and edit a score's performance, or a MIDI performance, in the browser.

    Every edit is kept at once in OUT.edits, and the same command resumes from there. The edits
    follow FILE whenever it is saved anew.
    """
    from scoreperf._files import check_readable
    from scoreperf._model_file import find_card, list_models
    from scoreperf.editor import Opening, Sounds, draft_path, open_session, remembered, serve_editor
    from scoreperf.music._read import check_bpm
    from scoreperf.synthesizer._loading import has_hardness
    from scoreperf.synthesizer._voicing import Voicing

    context = click.get_current_context()
    given = {n for n in options if context.get_parameter_source(n) != ParameterSource.DEFAULT}
    controls = from_options(Controls, options)
    score = options["score"]
    tracks = options["tracks"]
    path = check_readable(source)
    if score and options["kind"] == "score":
        raise click.UsageError("--score goes with a performance")
    check_midi_name(options["midi"])
    check_bpm(options["bpm"])
    typed = options["midi"] or str(path.with_name(f"{path.stem}-edited.mid"))
    for name, value in remembered(draft_path(Path(typed))).items():
        if name not in given and value != "":
            if (
                name not in ("renderer", "instrument")
                or value in list_models()
                or Path(value).is_file()
            ):
                options[name] = value
            else:
                warn(f"{value}: no such file, so the {name} is {options[name]}")
    voicing = from_options(Voicing, options)
    if "hardness" not in given and not has_hardness(find_card(options["instrument"], "instrument")):
        options["hardness"] = 0.0  # the remembered one waits for a piano
    sound = from_options(Sound, options)
    also_read = [options["renderer"], sound.instrument, controls.style, *([score] if score else [])]
    also_read += like_files(options)
    [(_, outputs)] = plan_outputs([source], {"midi": (typed, ".mid")}, also_read)
    plan_outputs([source], {"draft": (str(draft_path(outputs["midi"])), "")}, also_read)
    sound.check([])
    find_card(options["renderer"], "renderer")
    controls = with_traits(controls, options)
    renderer = cache(lambda: scoreperf.Renderer(options["renderer"]))

    def perform(music: scoreperf.Music, asked: Controls) -> scoreperf.Music:
        asked = asked if sound.loaded.has_pedals else replace(asked, pedal="none")
        return renderer().perform(music, asked)

    def load(model: str, reverb: float, voicing: Voicing) -> scoreperf.Instrument:
        model = sound.instrument if model == instrument else model
        piano = sound.piano if model == sound.instrument else 0
        other = replace(sound, instrument=model, piano=piano, reverb=reverb, **asdict(voicing))
        return (sound if other == sound else other).loaded

    tracks = tracks.split(",") if tracks else None
    opening = Opening(options["kind"], score, tracks, options["bpm"], not options["no_repeats"])
    player, instrument = (
        name if name in list_models() else str(Path(name).resolve())
        for name in (options["renderer"], sound.instrument)
    )
    with open_session(
        source, outputs["midi"], opening, perform, controls, player, given
    ) as session:
        session.draft.write(instrument=instrument, reverb=sound.reverb, **asdict(voicing))
        warnings.simplefilter("default", ScoreperfWarning)  # not again with each second of sound
        written = session.version.score
        explanation = (
            "" if written.performance else renderer().explain(written.music, session.controls)
        )
        sounds = Sounds(session, load, instrument, sound.reverb, sound.loudness, voicing)
        serve_editor(
            session, sounds, explanation, options["port"], _announcer(options["no_browser"])
        )


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="FOLDER FOLDER...")
@click.option("--out", required=True, metavar="RESULTS.csv", help="Made, or added to.")
@click.option(
    "--seconds",
    type=click.IntRange(1, 600),
    default=120,
    metavar="S",
    show_default=True,
    help="How much of each file is heard.",
)
@_port
@_no_browser
@instrument_options
def listen(folders: tuple[str, ...], out: str, seconds: int, **options: Any) -> None:
    """Compare the like-named audio or MIDI files of some folders in a blind test.

    The win rates are printed when the server is stopped.
    """
    from scoreperf.editor import Answers, ListeningTest, find_pieces, serve_listening

    if len(folders) < 2:
        raise click.UsageError("give two folders or more")
    sound = from_options(Sound, options)
    if sound.loudness is not None:
        raise click.UsageError("a listening test matches loudness itself; leave out --loudness")
    sound.check([])
    folders = tuple(str(Path(folder)) for folder in folders)
    pieces = find_pieces(folders)
    answers = Answers(Path(out), folders)
    test = ListeningTest(pieces, answers, seconds, lambda: sound.loaded)
    serve_listening(test, options["port"], _announcer(options["no_browser"]))
    for rate in answers.win_rates():
        click.echo(_sentence(rate))
    if not answers.given:
        report("no answers were given")


def _sentence(rate: WinRate) -> str:
    counts = f"{rate.wins} won, {rate.losses} lost, {rate.ties} tied"
    if rate.rate is None:
        return f"{rate.folder} and {rate.other}: no preference; {counts}"
    interval = f"95% interval {rate.low:.0%} to {rate.high:.0%}"
    return f"{rate.folder} over {rate.other}: {rate.rate:.0%} ({interval}); {counts}"
