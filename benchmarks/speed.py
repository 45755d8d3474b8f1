"""Time and peak memory of whole `synthesize` and `perform` processes, beside FluidSynth's.

    python benchmarks/speed.py PERFORMANCE.mid [--instrument M]... [--seconds S]... [--hour]

The performance is cut or repeated to each length. Then a score is performed, and FluidSynth plays
that take. FluidSynth is timed if it and a General MIDI sound font are installed. The programs run
in turn, for several rounds. Each figure is the median, and the ratio to FluidSynth is taken within
each round, since a machine's speed drifts. The package is first compiled to bytecode, as pip
does it, and one note is timed with an empty cache, which all later runs then find filled. This
script runs on Linux.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import scoreperf
from scoreperf import Music, Notes, Pedals, list_models, read_performance, write_midi
from scoreperf.synthesizer.engine._piano import TABLES

SOUND_FONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")
PRELUDE = Path(__file__).parents[1] / "examples" / "prelude.mid"
WITHOUT_C = """
import sys
sys.modules["scoreperf.synthesizer.engine._c_loops"] = None
from scoreperf._cli import main
main()
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    megabytes: float

    def __str__(self):
        return f"{self.wall_s:6.2f} s{self.cpu_s:7.2f} CPU s{self.megabytes:6.0f} MB"


def lasting(music, length_s):
    starts_s = np.arange(0, length_s, music.duration_s)
    notes = Notes.join(
        *(music.notes.with_values(onset_s=music.notes.onset_s + s) for s in starts_s)
    )
    pedals = music.pedals
    pedals = Pedals.join(
        *(Pedals.of(pedals.time_s + s, pedals.controller, pedals.value) for s in starts_s)
    )
    pedals = Pedals.join(pedals[pedals.time_s < length_s], Pedals.of(length_s, 64, 0))
    return Music(notes[notes.release_s < length_s].with_values(track=0, channel=0), pedals)


def measure(command):
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - start
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def compare(command, midi, instruments, n_rounds):
    """Time a command on each instrument, and FluidSynth on `midi`."""
    audio = midi.with_suffix(".wav")
    commands = {name: [*command, "--audio", audio, "--instrument", name] for name in instruments}
    if shutil.which("fluidsynth") and SOUND_FONT.exists():
        commands["FluidSynth"] = ["fluidsynth", "-ni", "-r", "44100", "-F", audio, SOUND_FONT, midi]
    costs = {name: [] for name in commands}
    for _ in range(n_rounds):
        for name, words in commands.items():
            costs[name].append(measure(words))
    for name, rounds in costs.items():
        line = f"  {name:12}{Cost(*np.median(rounds, 0))}"
        if name != "FluidSynth" and "FluidSynth" in costs:
            wall, cpu, _ = np.divide(rounds, costs["FluidSynth"]).T
            line += f"  {np.median(wall):.2f} x FluidSynth ({wall.min():.2f} to {wall.max():.2f})"
            line += f", {np.median(cpu):.2f} x its CPU time"
        print(line, flush=True)


def time_one_note(program, midi, instruments, cache):
    write_midi(Music(Notes.of(0, 1, 60)), midi)
    command = [*program, "synthesize", midi, "--audio", midi.with_suffix(".wav"), "--instrument"]
    print("one note, with an empty cache and then again")
    for name in instruments:
        shutil.rmtree(cache, ignore_errors=True)
        print(f"  {name:12}{measure([*command, name])}    {measure([*command, name])}", flush=True)
    for name in instruments[:-1]:
        measure([*command, name])


def time_synthesize(program, music, length_s, midi, instruments, n_rounds):
    cut = lasting(music, length_s)
    write_midi(cut, midi)
    print(f"synthesize, {length_s:g} s, {len(cut.notes)} notes")
    compare([*program, "synthesize", midi], midi, instruments, n_rounds)


def time_perform(program, score, midi, instruments, n_rounds):
    command = [*program, "perform", score]
    measure([*command, "--midi", midi])
    take = read_performance(midi)
    print(f"perform, {take.duration_s:.0f} s, {len(take.notes)} notes")
    compare(command, midi, instruments, n_rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("performance")
    parser.add_argument("--score", default=PRELUDE, help="to perform; the prelude by default")
    parser.add_argument("--instrument", action="append")
    parser.add_argument("--seconds", action="append", type=float, help="default: 50, 120 and 540")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--hour", action="store_true", help="also time an hour on the first one")
    parser.add_argument("--numpy", action="store_true", help="play as without a C compiler")
    args = parser.parse_args()
    music = read_performance(args.performance)
    pianos = [name for name, card in list_models().items() if card.architecture in TABLES]
    instruments = args.instrument or sorted(pianos, key=lambda name: name != "grand")
    compileall.compile_dir(Path(scoreperf.__file__).parent, quiet=1)
    program = [sys.executable, *(["-c", WITHOUT_C] if args.numpy else ["-m", "scoreperf"])]
    with tempfile.TemporaryDirectory() as folder:
        midi = Path(folder, "take.mid")
        os.environ["SCOREPERF_CACHE"] = cache = str(Path(folder, "cache"))
        time_one_note(program, midi, instruments, cache)
        for length_s in args.seconds or [50, 120, 540]:
            time_synthesize(program, music, length_s, midi, instruments, args.rounds)
        time_perform(program, args.score, midi, instruments, args.rounds)
        if args.hour:
            time_synthesize(program, music, 3600, midi, instruments[:1], 1)


if __name__ == "__main__":
    main()
