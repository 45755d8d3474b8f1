"""`scoreperf synthesize`."""

from pathlib import Path
from typing import Any

import click

import scoreperf
from scoreperf._cli._options import from_options, parse_bars
from scoreperf._cli._outputs import expand_folders, plan_outputs, run_batch
from scoreperf._cli._sound import Sound, sound_options


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="MIDI...")
@click.option(
    "--audio", required=True, metavar="OUT", help=".wav, .flac, .ogg or .mp3, or a folder."
)
@click.option(
    "--bars", callback=parse_bars, metavar="A-B", help="Only these, with what rings into them."
)
@click.option(
    "--loop", is_flag=True, help="Exactly those bars, with the tail folded into the start."
)
@sound_options
def synthesize(inputs: tuple[str, ...], **options: Any) -> int:
    """Turn MIDI into sound exactly as it stands."""
    from scoreperf.music._bars import excerpt

    inputs = expand_folders(inputs, only_midi=True)
    sound = from_options(Sound, options)
    bars = options["bars"]
    wanted = {"audio": (options["audio"], ".wav"), "plot": (options["plot"], ".png")}
    jobs = plan_outputs(inputs, wanted, [sound.instrument])
    sound.check(jobs)
    sound.get_ready()

    def work(source: str, outputs: dict[str, Path]) -> None:
        performance = scoreperf.read_performance(source, tracks=options["tracks"])
        heard, start_s = excerpt(performance, *bars) if bars else (performance, 0.0)
        path = outputs["audio"]
        if options["loop"]:
            with sound.writing(path) as progress:
                scoreperf.rehearsal.write_loop(
                    sound.loaded,
                    performance,
                    path,
                    bars,
                    loudness_lufs=sound.loudness,
                    progress=progress,
                )
        else:
            sound.write(heard, path, start_s)
        if "plot" in outputs:
            scoreperf.plot_performance(heard, outputs["plot"], start_s=start_s)

    return run_batch(jobs, work)
