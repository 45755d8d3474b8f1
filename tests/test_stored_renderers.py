"""Files written by the first release, in stored/renderers, with what it played and trained to."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from builders import cli, make_asap, make_recordings, song
from safetensors.torch import load_file

from scoreperf import Controls, Renderer, ScoreperfWarning
from scoreperf.training._credit import Credits
from scoreperf.training.renderer.chord_lstm import _base

STORED = Path(__file__).parent / "stored" / "renderers"
MODELS = {
    "trained": _base._FORMER_UNPAIRED,
    "small": STORED / "aligned.safetensors",
    "thesis": STORED / "thesis.safetensors",
}
SETTINGS = {
    "unpaired": "window_chords=24 window_notes=48 discriminator_width=4 adversarial_share=0.75",
    "aligned": "init= window_chords=24",
    "crossmodal": "init= window_notes=32 window_s=2.5 validation_windows=1 head_start=1 "
    "discriminator_width=4",
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    make_asap(root / "asap"), make_recordings(root / "pieces")
    return root


@pytest.mark.parametrize("name", MODELS)
def test_a_model_file_plays_as_it_did(name):
    score = song(4)
    velocity = 50 + 7 * (np.arange(len(score.notes)) % 5)
    score = replace(score, notes=score.notes.with_values(velocity=velocity))
    take = Renderer(MODELS[name]).perform(score, Controls(seed=3, expression=1.2))
    notes, pedals, stored = take.notes, take.pedals, np.load(STORED / "takes.npz")
    ours = np.column_stack([notes.onset_s, notes.duration_s, notes.pitch, notes.velocity])
    np.testing.assert_allclose(ours, stored[f"{name}_notes"], atol=1e-4)
    np.testing.assert_allclose(
        np.column_stack([pedals.time_s, pedals.value]), stored[f"{name}_pedals"], atol=1e-4
    )


def test_it_says_that_it_has_no_styles():
    with pytest.warns(ScoreperfWarning, match="no styles"):
        Renderer(MODELS["small"]).perform(song(1), Controls(style="steady"))


@pytest.mark.parametrize("recipe", SETTINGS)
def test_a_checkpoint_resumes_to_the_model_of_an_unbroken_run(data, tmp_path, recipe):
    shutil.copy(STORED / f"{recipe}.checkpoint.safetensors", tmp_path / "checkpoint.safetensors")
    settings = f"note_width=4 chord_width=4 n_chord_layers=1 batch_size=2 {SETTINGS[recipe]}"
    more = {
        "unpaired": ["--performances", data / "asap"],
        "crossmodal": ["--recordings", data / "pieces"],
    }
    words = ["--scores", data / "asap", *more.get(recipe, []), "--steps", 4, "--resume"]
    words += [word for setting in settings.split() for word in ("--set", setting)]
    assert cli("train", recipe, "--out", tmp_path, *words) == 0
    ours, theirs = (
        load_file(p) for p in (tmp_path / "model.safetensors", STORED / f"{recipe}.safetensors")
    )
    torch.testing.assert_close(ours, theirs, atol=2e-4, rtol=1e-2)


def test_a_run_begun_from_the_bundled_name_finds_its_own_start_again():
    start = _base.starting_generator(_base.GeneratorSettings(init="unpaired"), Credits())
    torch.testing.assert_close(start.state_dict(), load_file(MODELS["trained"]))


def test_a_model_file_can_still_be_trained_on(data, tmp_path):
    words = ["--scores", data / "asap", "--init", MODELS["small"], "--steps", 2]
    assert cli("train", "aligned", "--out", tmp_path, *words) == 0
    assert Renderer(tmp_path / "model.safetensors").card.architecture == "chord-lstm"
