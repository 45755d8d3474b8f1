"""Tiny `pianist` runs, and the script that stored them.

Run it under the release whose network was of version 1, and never under newer code:

    python tests/released_pianists.py tests/stored/pianists
"""

import contextlib
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from builders import cli, make_asap, make_recordings, song

from scoreperf import Controls, Renderer

_SIZES = (
    "scores=asap note_width=4 chord_width=4 n_chord_layers=1 batch_size=2 discriminator_width=2"
)
_WINDOWS = "window_chords=24 window_notes=48 adversarial_share=0.4"
RUNS = {
    "unpaired": f"{_SIZES} {_WINDOWS} performances=asap learning_rate=0.05",
    "aligned": f"{_SIZES} {_WINDOWS} init=",
    "crossmodal": f"{_SIZES} recordings=pieces init= window_notes=32 window_s=2.5 head_start=1 "
    "validation_windows=1 recorded_windows=4 recorded_batch=2",
}


def train(recipe, folder, *more):
    with contextlib.chdir(folder):
        if not Path("asap").exists():
            make_asap(Path("asap")), make_recordings(Path("pieces"))
        settings = [word for pair in RUNS[recipe].split() for word in ("--set", pair)]
        return cli("train", recipe, "--out", recipe, *settings, *more)


def likeliest_take(model):
    """Onset, duration and velocity [N, 3] of a song with accents, but for its last bar."""
    score = song(6)
    velocity = 50 + 7 * (np.arange(len(score.notes)) % 5)
    score = replace(score, notes=score.notes.with_values(velocity=velocity))
    notes = Renderer(model).perform(score, Controls(variety=0, style="romantic")).notes
    notes = notes[np.lexsort((notes.onset_s, notes.pitch))]
    is_early = score.notes.onset_s[np.lexsort((score.notes.onset_s, score.notes.pitch))] < 11
    return np.column_stack([notes.onset_s, notes.duration_s, notes.velocity])[is_early]


def main(out):
    out, takes = Path(out).resolve(), {}
    out.mkdir(parents=True, exist_ok=True)
    for recipe in RUNS:
        with tempfile.TemporaryDirectory() as folder:
            assert train(recipe, folder, "--steps", 5) == 0
            for kind in ("model", "checkpoint"):
                file = Path(folder, recipe, f"{kind}.safetensors")
                shutil.copy(file, out / f"{recipe}.{file.name}")
        takes[recipe] = likeliest_take(out / f"{recipe}.model.safetensors")
    np.savez(out / "takes.npz", **takes)


if __name__ == "__main__":
    main(sys.argv[1])
