"""The options that `perform` and `synthesize` share, and their instrument."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from scoreperf._cli._console import progress_bar, report
from scoreperf._cli._options import with_options
from scoreperf._cli._outputs import Job, stopping_the_batch
from scoreperf._files import native_name

if TYPE_CHECKING:
    from scoreperf import Instrument, Music
    from scoreperf.synthesizer._loudness import Audio

_Command = TypeVar("_Command", bound=Callable[..., Any])
_QUIET_LUFS = -35.0
_N_SPOTS = 20  # of a long file, which tell within a few dB how loud it is
_SPOT_STEPS = 8  # of the meter, each 0.1 s
_SPOT_ERROR_DB = 3.0
# From malloc.h.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8


def _keep_freed_memory() -> None:
    """glibc hands each block's buffers back, and faulting them in again costs a tenth of a run."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, 2**27)
        mallopt(_M_TOP_PAD, 2**26)
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_ARENA_MAX, 1)  # so that what one thread frees serves the next


def _split_tracks(
    context: click.Context, option: click.Parameter, text: str | None
) -> list[str] | None:
    return None if text is None else text.split(",")


_INSTRUMENT_OPTIONS = (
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
        "--hardness", default=0.0, metavar="X", help="Of the hammers: -1 (felt) to 1 (hard)."
    ),
    click.option(
        "--tuning",
        "tuning_hz",
        type=float,
        metavar="HZ",
        help="The pitch of A, 392 to 466.  [default: as recorded]",
    ),
    click.option(
        "--reverb",
        default=1.0,
        metavar="X",
        show_default=True,
        help="How much hall to add, 0 to 4.",
    ),
    click.option(
        "--resonance",
        type=float,
        metavar="X",
        help="How strongly free strings answer, 0 to 4.  [default: the model's, 1 if bundled]",
    ),
    click.option(
        "--noises",
        type=float,
        metavar="X",
        help="How loud keys and pedals are, 0 to 4.  [default: the model's, 1 if bundled]",
    ),
    click.option(
        "--loudness",
        type=float,
        metavar="LUFS",
        help="Bring each file to this loudness, such as -18.  [default: a fixed gain]",
    ),
    click.option("--sample-rate", default=44100, metavar="HZ", show_default=True),
    click.option(
        "--device",
        default="cpu",
        show_default=True,
        help="cpu, cuda, or auto for a GPU if there is one.",
    ),
)
_FILE_OPTIONS = (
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


def instrument_options(command: _Command) -> _Command:
    """One option for each field of `Sound`."""
    return with_options(command, _INSTRUMENT_OPTIONS)


def sound_options(command: _Command) -> _Command:
    return with_options(command, _INSTRUMENT_OPTIONS + _FILE_OPTIONS)


@dataclass
class Sound:
    """Loads an instrument that needs torch only once an input has proved readable."""

    instrument: str
    piano: int
    reverb: float
    sample_rate: int
    device: str
    resonance: float | None = None
    noises: float | None = None
    loudness: float | None = None
    hardness: float = 0.0
    tuning_hz: float | None = None

    def __post_init__(self) -> None:
        # Idle OpenMP threads spin by default, on the cores that the blocks are rendered on.
        os.environ.setdefault("OMP_WAIT_POLICY", "passive")
        _keep_freed_memory()

    def check(self, jobs: Sequence[Job]) -> None:
        from scoreperf._plot import check_plot_format
        from scoreperf.synthesizer._audio_file import check_audio_format, check_sound_options
        from scoreperf.synthesizer._loading import find_instrument
        from scoreperf.synthesizer._loudness import check_loudness
        from scoreperf.synthesizer._voicing import Voicing

        check_sound_options(
            self.sample_rate, reverb=self.reverb, resonance=self.resonance, noises=self.noises
        )
        check_loudness(self.loudness)
        find_instrument(self.instrument, Voicing(self.hardness, self.tuning_hz))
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
                resonance=self.resonance,
                noises=self.noises,
                hardness=self.hardness,
                tuning_hz=self.tuning_hz,
            )

    def get_ready(self) -> None:
        """Have the engine's tables fetched on another thread, while this one reads and performs."""
        from scoreperf.synthesizer._loading import find_instrument
        from scoreperf.synthesizer._parallel import count_workers
        from scoreperf.synthesizer.engine._piano import TABLES

        def prepare(instrument: Instrument) -> None:
            with suppress(Exception):  # the first sound then tries again, and tells
                instrument._prepared()

        if count_workers() > 1 and find_instrument(self.instrument).architecture in TABLES:
            threading.Thread(target=prepare, args=[self.loaded]).start()

    def write(self, performance: Music, path: Path, start_s: float = 0.0) -> None:
        with self.writing(path) as progress:
            self.loaded.write(
                performance, path, progress, start_s=start_s, loudness_lufs=self.loudness
            )

    @contextmanager
    def writing(self, path: Path) -> Iterator[Callable[[float, float], None]]:
        """Shows progress, and afterwards gives a hint if the file has turned out very quiet."""
        with progress_bar(path.name, "s") as progress:
            yield progress
        if self.loudness is None and path.is_file() and (lufs := _lufs_if_quiet(path)):
            report(f"hint: {path} is quiet, at {lufs:.1f} LUFS; --loudness -18 would raise it")


def _lufs_if_quiet(path: Path) -> float | None:
    """Only a file whose spots are quiet is measured whole, which would slow every run."""
    import numpy as np
    import soundfile

    from scoreperf.synthesizer._loudness import quick_loudness, step_samples

    with soundfile.SoundFile(native_name(path)) as file:
        size = _SPOT_STEPS * step_samples(file.samplerate)

        def blocks(starts: Iterable[int], n_samples: int) -> Iterator[Audio]:
            for start in starts:
                file.seek(start)
                yield np.float32(2**-15) * file.read(n_samples, "int16")  # twice as fast as floats

        if file.frames > 2 * _N_SPOTS * size:
            spots = (index * file.frames // _N_SPOTS for index in range(_N_SPOTS))
            lufs = quick_loudness(blocks(spots, size), file.samplerate)
            if lufs is not None and lufs > _QUIET_LUFS + _SPOT_ERROR_DB:
                return None
        lufs = quick_loudness(blocks(range(0, file.frames, 4 * size), 4 * size), file.samplerate)
    return lufs if lufs is not None and lufs < _QUIET_LUFS else None
