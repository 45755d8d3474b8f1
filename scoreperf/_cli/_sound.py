"""The options that `perform` and `synthesize` share, and their instrument."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from scoreperf._cli._console import progress_bar
from scoreperf._cli._outputs import Job, stopping_the_batch

if TYPE_CHECKING:
    from scoreperf import Instrument, Music

_Command = TypeVar("_Command", bound=Callable[..., Any])


def _split_tracks(
    context: click.Context, option: click.Parameter, text: str | None
) -> list[str] | None:
    return None if text is None else text.split(",")


_OPTIONS = (
    click.option(
        "--instrument",
        default="grand",
        metavar="M",
        show_default=True,
        help="A bundled name or a model file.",
    ),
    click.option(
        "--piano", default=0, metavar="N", help="Which piano, from 0, in a model with several."
    ),
    click.option(
        "--reverb",
        default=1.0,
        metavar="X",
        show_default=True,
        help="How much hall to add, 0 to 4.",
    ),
    click.option("--sample-rate", default=44100, metavar="HZ", show_default=True),
    click.option(
        "--device",
        default="cpu",
        show_default=True,
        help="cpu, cuda, or auto for a GPU if there is one.",
    ),
    click.option(
        "--tracks",
        callback=_split_tracks,
        metavar="A,B",
        help="Numbers or names of the tracks to play.",
    ),
    click.option(
        "--plot", metavar="OUT", help="A piano roll with tempo and pedal: .png, .svg or .pdf."
    ),
)


def sound_options(command: _Command) -> _Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass
class Sound:
    """Loads the instrument only once an input has proved readable."""

    instrument: str
    piano: int
    reverb: float
    sample_rate: int
    device: str

    def __post_init__(self) -> None:
        # Idle OpenMP threads spin by default, on the cores that the blocks are rendered on.
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")

    def check(self, jobs: Sequence[Job]) -> None:
        from scoreperf._model_file import find_card
        from scoreperf._plot import check_plot_format
        from scoreperf.synthesizer._audio_file import check_audio_format, check_sound_options

        check_sound_options(self.sample_rate, self.reverb)
        find_card(self.instrument, "instrument")
        for _, outputs in jobs:
            if "audio" in outputs:
                check_audio_format(outputs["audio"], self.sample_rate)
            if "plot" in outputs:
                check_plot_format(outputs["plot"])

    @cached_property
    def loaded(self) -> Instrument:
        from scoreperf import Instrument

        with stopping_the_batch():
            return Instrument(
                self.instrument,
                piano=self.piano,
                device=self.device,
                sample_rate_hz=self.sample_rate,
                reverb=self.reverb,
            )

    def write(self, performance: Music, path: Path) -> None:
        with progress_bar(path.name, "s") as progress:
            self.loaded.write(performance, path, progress)
