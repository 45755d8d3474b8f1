"""The two recipes of the thesis, and the discriminator on spectrograms that one of them has."""

import pytest
import torch
from builders import cli, make_asap, make_recordings, song
from released import MODEL, sets
from safetensors.torch import load_file

from scoreperf import Controls, Renderer, Traits
from scoreperf.training._registry import RECIPES, Listing

SMALL = "window_notes=32 window_s=2.5 batch_size=2 validation_windows=1 discriminator_width=4"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    make_asap(root / "asap"), make_recordings(root / "pieces")
    return root


def crossmodal(data, out, settings, *more):
    folders = ["--scores", data / "asap", "--performances", data / "asap"]
    folders += ["--recordings", data / "pieces"]
    return cli("train", "crossmodal", "--out", out, *folders, *sets(f"{SMALL} {settings}"), *more)


def test_the_thesis_preset_trains_the_thesis_generator_and_goes_on_from_it(data, tmp_path):
    preset = "--config", "crossmodal-thesis"
    assert crossmodal(data, tmp_path / "a", "steps=1", *preset) == 0
    first = load_file(tmp_path / "a" / MODEL)
    assert crossmodal(data, tmp_path / "a", "steps=2", *preset, "--resume") == 0
    assert not torch.equal(first["out.weight"], load_file(tmp_path / "a" / MODEL)["out.weight"])
    assert crossmodal(data, tmp_path / "b", "steps=1", "--init", tmp_path / "a" / MODEL) == 0
    renderer = Renderer(tmp_path / "b" / MODEL)
    assert renderer.card.architecture == "thesis-crnn"
    plain, short = (
        renderer.perform(song(2), Controls(like=like)).notes.duration_s.mean()
        for like in (None, Traits(note_length=0.5))
    )
    assert short < 0.8 * plain


def test_it_is_chosen_and_checked_without_the_default_recipe(data, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(RECIPES, "crossmodal", Listing("absent", "Absent"))
    assert crossmodal(data, tmp_path, "window_s=1", "--config", "crossmodal-thesis") == 1
    assert "window_s must be at least 2" in capsys.readouterr().err
