"""Format 1 files as version 0.1.0 wrote them, against the sound that it made of them.

Each folder under stored/pianos holds a run of two steps with the settings below. `sound.npy` is
every 21st sample of its model playing MUSIC, and `resumed.npy` the same after two more steps.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from builders import cli, difference_db, make_notes, make_recordings

from scoreperf import Instrument, Music, Notes, Pedals

STORED = Path(__file__).parent / "stored" / "pianos"
MUSIC = Music(
    Notes.of([0.013, 0.2, 0.4, 0.5, 0.7], 0.15, [48, 61, 61, 95, 55], [90, 5, 127, 70, 60]),
    Pedals.of([0.1, 0.6, 0.8, 1.0], [64, 67, 64, 64], [127, 127, 50, 0]),
)
COMMON = "sample_rate_hz=8000 excerpt_s=0.6 batch_size=2 validation_excerpts=4"
STRIKES = "width=4 n_partials=12 n_noise_bands=8 n_knots=5"
RUNS = {
    "notes": ("piano", make_notes, STRIKES),
    "pieces": ("piano", make_recordings, f"{STRIKES} room_s=0.2"),
    "stn": ("stn", make_notes, "n_partials=12 n_noise_bands=8 n_knots=5"),
    "sampled": ("sampled", make_notes, "longest_s=0.5 for_each_key=false"),
}


def train(name, data, out, *more):
    recipe, make, settings = RUNS[name]
    words = [word for pair in f"{COMMON} {settings}".split() for word in ("--set", pair)]
    assert cli("train", recipe, "--recordings", make(data), "--out", out, *words, *more) == 0


def sound(run, **options):
    piano = Instrument(run / "model.safetensors", sample_rate_hz=8000, **options)
    return piano.synthesize(MUSIC)[::21]


@pytest.mark.parametrize("name", RUNS)
def test_a_released_file_sounds_as_it_did(name):
    audio, stored = sound(STORED / name), np.load(STORED / name / "sound.npy")
    assert audio.shape == stored.shape and difference_db(audio, stored) < -90


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_resumes_as_it_would_have(name, tmp_path):
    run = shutil.copytree(STORED / name, tmp_path / "run")
    train(name, tmp_path / "data", run, "--steps", 4, "--resume")
    assert difference_db(sound(run), np.load(run / "resumed.npy")) < -50
    assert difference_db(sound(run), np.load(run / "sound.npy")) > -50


@pytest.mark.parametrize("option", ["resonance", "noises"])
def test_a_released_file_gets_the_new_effects_on_request(option):
    plain, rich = sound(STORED / "notes"), sound(STORED / "notes", **{option: 1})
    assert -60 < difference_db(rich[: len(plain)], plain) < -10
