"""Time and peak memory of the whole `synthesize` process, beside FluidSynth's.

    python benchmarks/speed.py PERFORMANCE.mid [--instrument M]... [--hour]

The performance is cut or repeated to five minutes. FluidSynth is timed if it and a General MIDI
sound font are installed. Each time is the least of three runs, taken in turn.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from scoreperf import Music, Notes, Pedals, read_performance, write_midi

SOUND_FONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")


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
    """Wall seconds and peak megabytes."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def time_synthesis(music, length_s, instruments, n_runs):
    with tempfile.TemporaryDirectory() as folder:
        midi, audio = Path(folder, "in.mid"), Path(folder, "out.wav")
        write_midi(cut := lasting(music, length_s), midi)
        ours = [sys.executable, "-m", "scoreperf", "synthesize", midi, "--audio", audio]
        commands = {name: [*ours, "--instrument", name] for name in instruments}
        if shutil.which("fluidsynth") and SOUND_FONT.exists():
            commands["FluidSynth"] = [
                "fluidsynth",
                "-ni",
                "-r",
                "44100",
                "-F",
                audio,
                SOUND_FONT,
                midi,
            ]
        runs = [[measure(command) for command in commands.values()] for _ in range(n_runs)]
    print(f"{length_s} s, {len(cut.notes)} notes")
    for name, (seconds, megabytes) in zip(commands, np.min(runs, axis=0), strict=True):
        print(f"  {name:14}{seconds:7.2f} s  {seconds / length_s:.3f} x length {megabytes:6.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("performance")
    parser.add_argument("--instrument", action="append")
    parser.add_argument("--hour", action="store_true", help="also time an hour on the first one")
    args = parser.parse_args()
    music, instruments = (
        read_performance(args.performance),
        args.instrument or ["grand", "upright", "stn"],
    )
    time_synthesis(music, 300, instruments, 3)
    if args.hour:
        time_synthesis(music, 3600, instruments[:1], 1)


if __name__ == "__main__":
    main()
