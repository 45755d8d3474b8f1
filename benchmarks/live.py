"""`scoreperf live` through real ports, on a JACK server of its own with the dummy driver.

    python benchmarks/live.py PERFORMANCE.mid [--start S] [--seconds S] [--keys N] [-- OPTION...]

It times single keys from their message to their first sample. Then it plays the performance on a
keyboard port, and compares the sound that was kept with `synthesize` of the MIDI that was kept.
A block is late by our doing if its own CPU time is longer than the block; the other late ones were
held up by the machine. It needs Linux, jackd, the extra `live`, and `pip install JACK-Client`.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from contextlib import contextmanager
from pathlib import Path

import jack
import numpy as np
import soundfile
from _recording import excerpt

from scoreperf import Music, Notes, Pedals, read_performance
from scoreperf.live._keys import as_messages, as_midi

RATE_HZ = 48000
KEY_GAP_S = 1.6  # in which the hall dies away
FIRST_SAMPLE_SHARE = 0.02  # of a note's peak
IDLE_S = 15
COMPARED_S = 30  # at a time
# The command, noting each block's CPU time, its wall time, and whether it was thinned.
TIMED = """
import atexit, sys, time
import numpy as np
from scoreperf._cli import main
from scoreperf.live._clock import Clock

path, n_blocks = sys.argv.pop(1), int(sys.argv.pop(1))
if sys.argv.pop(1) == "numpy":
    from scoreperf.synthesizer.engine import _loops
    _loops.loops = _loops._numpy_loops
costs, n_done, step = np.ones((n_blocks, 3), np.float32), 0, Clock.step_for_a_device

def timed(clock, *arguments):
    global n_done
    cpu_s, wall_s = time.thread_time(), time.perf_counter()
    block = step(clock, *arguments)
    is_thinned = clock.session.piano.is_thinned
    costs[n_done] = time.thread_time() - cpu_s, time.perf_counter() - wall_s, is_thinned
    n_done += 1
    return block

Clock.step_for_a_device = timed
atexit.register(lambda: np.save(path, costs[:n_done]))
main()
"""


@contextmanager
def server(n_frames):
    os.environ["JACK_DEFAULT_SERVER"] = name = f"scoreperf-{os.getpid()}"
    os.environ["JACK_NO_START_SERVER"] = "1"
    jack.set_error_function(lambda message: None)
    words = ["jackd", "-n", name, "-d", "dummy", "-r", str(RATE_HZ), "-p", str(n_frames)]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        time.sleep(2)
        yield
    finally:
        process.terminate()
        process.wait()


class Keyboard:
    """Sends each message at the start of a period, as RtMidi would, and notes the keys' frames."""

    def __init__(self):
        self.client = jack.Client("keyboard")
        self.struck = []
        self.waiting = deque()
        self.n_xruns = 0
        self._port = self.client.midi_outports.register("out")
        self.client.set_process_callback(self._send)
        self.client.set_xrun_callback(self._count)

    def play(self, music):
        first = self.client.frame_time + RATE_HZ // 2
        messages = as_messages(music)
        self.waiting = deque((first + m.time_s * RATE_HZ, as_midi(m), m) for m in messages)

    def _send(self, n_frames):
        self._port.clear_buffer()
        frame = self.client.last_frame_time
        while self.waiting and self.waiting[0][0] <= frame:
            _, midi, message = self.waiting.popleft()
            self._port.write_midi_event(0, midi)
            self.struck += [frame] * message.is_strike

    def _count(self, delay_us):
        self.n_xruns += 1


@contextmanager
def playing(args, folder, length_s, *options):
    """Yield the keyboard and the process, once it sounds."""
    keyboard = Keyboard()
    n_blocks = round((length_s + 120) * RATE_HZ / args.frames)
    words = [sys.executable, "-c", TIMED, folder / "costs.npy", n_blocks, args.loops, "live"]
    words += ["--buffer", args.frames, *options, *args.options]
    with keyboard.client, subprocess.Popen(map(str, words), stdout=subprocess.PIPE) as process:
        try:
            if not process.stdout.readline():
                sys.exit("the command failed")
            time.sleep(1)
            keyboard.n_xruns = 0
            yield keyboard, process
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()
    keyboard.client.close()


def count_idle_xruns():
    keyboard = Keyboard()
    with keyboard.client:
        time.sleep(IDLE_S)
    print(f"With nothing playing: {60 * keyboard.n_xruns / IDLE_S:.0f} xruns a minute")


def time_keys(args, folder):
    length_s = args.keys * KEY_GAP_S + 1
    heard = np.zeros(round((length_s + 60) * RATE_HZ), np.float32)
    with playing(args, folder, length_s) as (keyboard, _), jack.Client("ear") as ear:
        first = ear.frame_time - RATE_HZ
        port = ear.inports.register("in")
        ear.deactivate()

        def listen(n_frames):
            heard[ear.last_frame_time - first :][:n_frames] = port.get_array()

        ear.set_process_callback(listen)
        ear.activate()
        ear.connect("PortAudio:out_0", port)
        keyboard.play(Music(Notes.of(KEY_GAP_S * np.arange(args.keys), 0.05, 72, 100)))
        time.sleep(length_s)
    delays_ms = []
    for frame in keyboard.struck:
        size = np.abs(heard[frame - first :][: RATE_HZ // 10])
        delays_ms.append(1000 * np.argmax(size > FIRST_SAMPLE_SHARE * size.max()) / RATE_HZ)
    low, middle, high = np.percentile(delays_ms, [0, 50, 100])
    print(f"From a key's message to its first sample at the port, of {args.keys} keys:")
    print(f"  median {middle:.2f} ms, from {low:.2f} to {high:.2f}")


def cpu_s(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def megabytes(process):
    """Without the memory that JACK shares among its clients."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    sizes = [line.split()[1] for line in lines if line.startswith(("RssAnon", "RssFile"))]
    return sum(map(int, sizes)) / 1024


def time_performance(args, folder, music):
    kept = ("--midi", folder / "take.mid", "--audio", folder / "take.wav")
    with playing(args, folder, music.duration_s, *kept) as (keyboard, process):
        began_s, began_cpu_s = time.perf_counter(), cpu_s(process)
        keyboard.play(music)
        memory = []
        for _ in range(10):
            time.sleep((music.duration_s + 1) / 10)
            memory.append(f"{megabytes(process):.0f}")
        share = (cpu_s(process) - began_cpu_s) / (time.perf_counter() - began_s)
        xruns_a_minute = 60 * keyboard.n_xruns / music.duration_s
    cpu_ms, wall_ms, is_thinned = (np.load(folder / "costs.npy") * [1000, 1000, 1]).T
    block_ms = 1000 * args.frames / RATE_HZ
    middle, high, highest = np.percentile(cpu_ms, [50, 99.9, 100])
    n_own = (cpu_ms > block_ms).sum()
    print(f"{music.duration_s:.0f} s, {len(music.notes)} notes, {len(cpu_ms)} blocks:")
    print(f"  {share:.1%} of one core for the whole process")
    print(f"  CPU for {block_ms:.2f} ms: median {middle:.2f}, 99.9% {high:.2f}, most {highest:.2f}")
    print(f"  late: {n_own} by our doing, {(wall_ms > block_ms).sum() - n_own} by the machine's")
    print(f"  {xruns_a_minute:.0f} xruns a minute; thinned in {is_thinned.mean():.1%} of blocks")
    print(f"  MB after each tenth: {' '.join(memory)}", flush=True)


def compare(args, folder):
    import torch

    from scoreperf.evaluation._sound import mel_distance_db

    words = ["synthesize", folder / "take.mid", "--audio", folder / "file.wav", *args.options]
    words += ["--sample-rate", str(RATE_HZ)]
    subprocess.run([sys.executable, "-m", "scoreperf", *words], check=True)
    distances_db, power = [], np.zeros(2)
    stretches = (
        soundfile.blocks(folder / name, COMPARED_S * RATE_HZ, dtype="float32")
        for name in ("file.wav", "take.wav")
    )
    for pair in zip(*stretches, strict=False):
        if (length := min(map(len, pair))) > 5 * RATE_HZ:
            left = [audio[:length, 0] for audio in pair]
            distances_db.append(mel_distance_db(*map(torch.from_numpy, left), RATE_HZ))
            power += np.square(left).sum(1)
    print(f"  from synthesize: {np.mean(distances_db):.2f} dB (mel), at most", end=" ")
    gain_db = 10 * np.log10(power[1] / power[0])
    print(f"{max(distances_db):.2f} in {COMPARED_S} s; in level, {gain_db:+.2f} dB")


def flood(length_s):
    """Under a pedal that never lifts, ever more strikes, up to 400 a second."""
    rng = np.random.default_rng(0)
    onset_s = length_s * np.sqrt(rng.random(round(200 * length_s)))
    pitch, velocity = rng.integers([21, 10], [109, 90], (len(onset_s), 2)).T
    return Music(Notes.of(onset_s, 0.05, pitch, velocity), Pedals.of([0, length_s], 64, [127, 0]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("performance", help="a MIDI file, or flood")
    parser.add_argument("options", nargs="*", help="for the instrument")
    parser.add_argument("--start", type=float, default=0.0)
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--keys", type=int, default=30, help="to time")
    parser.add_argument("--frames", type=int, default=256)
    parser.add_argument("--loops", choices=["C", "numpy"], default="C")
    args = parser.parse_intermixed_args()
    if args.performance == "flood":
        music = flood(args.seconds)
    else:
        music = excerpt(read_performance(args.performance), args.start, args.seconds)
    music = Music(music.notes, music.pedals[np.diff(music.pedals.time_s, append=np.inf) > 0])
    with tempfile.TemporaryDirectory() as name:
        with server(args.frames):
            count_idle_xruns()
            if args.keys:
                time_keys(args, Path(name))
            time_performance(args, Path(name), music)
        compare(args, Path(name))


if __name__ == "__main__":
    main()
