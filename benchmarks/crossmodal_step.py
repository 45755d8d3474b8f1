"""Seconds for a cross-modal training step, and peak memory.

python benchmarks/crossmodal_step.py ASAP RECORDINGS
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from scoreperf.training._launch import train_recipe


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap")
    parser.add_argument("recordings")
    parser.add_argument("--batch-size", type=int, default=4)
    args = parser.parse_args()
    settings = {
        "scores": [args.asap],
        "performances": [args.asap],
        "recordings": [args.recordings],
        "batch_size": args.batch_size,
        "steps": 14,
        "head_start": 0,
        "validation_windows": 2,
    }
    times_s = []
    with tempfile.TemporaryDirectory() as out:
        train_recipe(
            "crossmodal",
            Path(out),
            settings,
            progress=lambda *_: times_s.append(time.perf_counter()),
        )
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{np.median(np.diff(times_s)):.2f} s for a step, {peak_mb:.0f} MB at peak")


if __name__ == "__main__":
    main()
