"""Time and peak memory of a loaded renderer, for 10,000 notes and for an hour of music.

python benchmarks/rendering.py
"""

import resource
import time

import numpy as np

from scoreperf import Music, Notes, Renderer


def main():
    rng, renderer = np.random.default_rng(0), Renderer()
    for n_notes in (10_000, 40_000):  # eleven notes a second
        onset_s = 0.15 * np.cumsum(rng.random(n_notes) < 0.6)
        score = Music(Notes.of(onset_s, 0.15, rng.integers(30, 100, n_notes)))
        start = time.perf_counter()
        renderer.perform(score)
        seconds = time.perf_counter() - start
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{n_notes} notes, {score.duration_s / 60:.0f} min: {seconds:.2f} s, {peak_mb:.0f} MB"
        )


if __name__ == "__main__":
    main()
