"""`scoreperf synthesize`."""

from pathlib import Path
from typing import Any

import click

import scoreperf
from scoreperf._cli._outputs import plan_outputs, run_batch
from scoreperf._cli._sound import Sound, sound_options


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="MIDI...")
@click.option(
    "--audio", required=True, metavar="OUT", help=".wav, .flac, .ogg or .mp3, or a folder."
)
@sound_options
def synthesize(
    inputs: tuple[str, ...], audio: str, plot: str | None, tracks: list[str] | None, **options: Any
) -> int:
    """Turn MIDI into sound exactly as it stands."""
    sound = Sound(**options)
    jobs = plan_outputs(
        inputs, {"audio": (audio, ".wav"), "plot": (plot, ".png")}, [sound.instrument]
    )
    sound.check(jobs)

    def work(source: str, outputs: dict[str, Path]) -> None:
        performance = scoreperf.read_performance(source, tracks=tracks)
        sound.write(performance, outputs["audio"])
        if "plot" in outputs:
            scoreperf.plot_performance(performance, outputs["plot"])

    return run_batch(jobs, work)
