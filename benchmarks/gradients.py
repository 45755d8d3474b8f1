"""How much of a known error descent removes, from audio alone, through bridge and frozen piano.

python benchmarks/gradients.py PERFORMANCE.mid...
"""

import argparse

import numpy as np

from scoreperf import Pedals, read_performance
from scoreperf.evaluation._inversion import errors_removed
from scoreperf.music._keyboard import on_keyboard
from scoreperf.synthesizer import FrozenPiano

WINDOW_NOTES = 128
WINDOW_S = 10.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("performances", nargs="+")
    parser.add_argument("--piano", default="piano-8k")
    parser.add_argument("--steps", type=int, default=60)
    args = parser.parse_args()
    piano, results = FrozenPiano(args.piano), []
    for path in args.performances:
        music = read_performance(path)
        notes, pedals = on_keyboard(music)[:WINDOW_NOTES], music.pedals
        start_s = notes.onset_s[0]
        notes = notes.with_values(onset_s=notes.onset_s - start_s)
        pedals = Pedals.of(pedals.time_s - start_s, pedals.controller, pedals.value)
        removed = errors_removed(piano, notes[notes.onset_s < WINDOW_S], pedals, args.steps)
        results.append(list(removed.values()))
        print(f"{path}: velocity {removed['velocity']:.0%}, onset {removed['onset']:.0%}")
    print("mean: velocity {:.0%}, onset {:.0%}".format(*np.mean(results, axis=0)))


if __name__ == "__main__":
    main()
