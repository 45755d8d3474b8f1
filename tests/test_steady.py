"""The thesis's two GANs in the form that learns on a CPU."""

import numpy as np
import pytest
import torch
from accelerate import Accelerator
from builders import cli, make_asap, make_recordings, song
from hypothesis import given
from hypothesis import strategies as st
from released import CHECKPOINT, MODEL, STORED, sets
from safetensors.torch import load_file
from second_device import DEVICE, SecondDevice

from scoreperf import Renderer
from scoreperf.bridges import NoteBatch
from scoreperf.training.crossmodal._audio_discriminator import N_BANDS
from scoreperf.training.steady._crossmodal import _equalised
from scoreperf.training.steady._recipe import Heard
from scoreperf.training.steady._symbolic import series

PRESETS = {"symbolic": "symbolic-cpu", "crossmodal": "crossmodal-thesis-cpu"}
SMALL = {
    "symbolic": "window_notes=45 batch_size=3 validation_windows=1",
    "crossmodal": "window_notes=24 window_s=2 batch_size=2 validation_windows=1",
}


@pytest.fixture(scope="module")
def train(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    asap, pieces = make_asap(root / "asap"), make_recordings(root / "pieces")

    def run(recipe, out, settings, *more):
        words = ["--config", PRESETS[recipe], "--scores", asap, "--performances", asap]
        words += ["--recordings", pieces] * (recipe == "crossmodal")
        words += sets(f"{SMALL[recipe]} {settings}")
        return cli("train", recipe, "--out", out, *words, *more)

    return run


@pytest.mark.parametrize("recipe", PRESETS)
def test_it_learns_that_these_pianists_play_higher_notes_louder(train, tmp_path, recipe):
    assert train(recipe, tmp_path, "steps=40 learning_rate=2e-3") == 0
    renderer = Renderer(tmp_path / MODEL)
    assert renderer.card.architecture == "thesis-crnn"
    notes = renderer.perform(song(4, seed=9)).notes
    assert np.corrcoef(notes.pitch, notes.velocity)[0, 1] > 0.4
    assert 0.1 < np.polyfit(notes.pitch, notes.velocity, 1)[0] < 1.2  # theirs is 0.6


def test_a_resumed_run_is_an_unbroken_one(train, tmp_path):
    recipe = "symbolic"
    assert train(recipe, tmp_path / "whole", "steps=2") == 0
    assert train(recipe, tmp_path / "broken", "steps=1") == 0
    assert train(recipe, tmp_path / "broken", "steps=2", "--resume") == 0
    whole, broken = (load_file(tmp_path / run / CHECKPOINT) for run in ("whole", "broken"))
    torch.testing.assert_close(whole, broken, atol=0, rtol=0)


@pytest.mark.parametrize("recipe", PRESETS)
def test_it_keeps_its_tensors_on_its_device(train, tmp_path, monkeypatch, recipe):
    monkeypatch.setattr(Accelerator, "device", DEVICE)
    with SecondDevice(has_float64=True):
        assert train(recipe, tmp_path, "steps=1") == 0


def test_a_published_model_goes_on_from_the_timing_that_it_had(train, tmp_path):
    start = STORED / "renderers" / "thesis.safetensors"
    assert train("symbolic", tmp_path, "steps=1 learning_rate=1e-9", "--init", start) == 0
    ours, theirs = load_file(tmp_path / MODEL), load_file(start)
    for name in ("out.weight", "out.bias"):
        torch.testing.assert_close(ours[name], theirs[name].float())


@pytest.mark.parametrize(
    ("recipe", "settings", "cause"),
    [
        ("symbolic", "window_notes=128", "must be a multiple of 9"),
        ("symbolic", "validation_windows=0", "must be at least 1"),
        ("symbolic", "anchor_weight=-1", "cannot be negative"),
        ("crossmodal", "window_s=1", "window_s must be at least 2"),
        ("crossmodal", "init=unpaired", "a pianist cannot be continued here"),
    ],
)
def test_a_bad_setting_gets_one_line(train, tmp_path, capsys, recipe, settings, cause):
    assert train(recipe, tmp_path, settings) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


@given(st.integers(0, 20), st.floats(0.001, 0.03))
def test_a_tune_that_leads_is_heard_at_the_top_of_its_chord(seed, lead_s):
    written = NoteBatch.of(song(1, seed).notes, song(1, seed + 1).notes)
    literal = series(written, written)
    assert all(values.abs().max() < 1e-3 for values in literal.values())
    leads = torch.arange(written.pitch.shape[1]) == 4  # the top of the first chord
    heard = series(written, written.with_values(onset_s=written.onset_s - lead_s * leads))
    assert heard["asynchrony"].argmin(1).tolist() == [4, 4]
    assert heard["asynchrony"][:, 5:].abs().max() < 1e-3


def test_the_timbre_of_recordings_is_not_heard():
    frames = torch.randn(2, 3, 20, N_BANDS, generator=torch.Generator().manual_seed(0))
    mask = (torch.arange(20) < torch.tensor([20, 12, 7])[:, None])[..., None]

    def heard(frames):
        return Heard({"spectrum": (frames * mask).flatten(1)}, mask[..., 0])

    plain, bright = (
        _equalised(heard(frames[0] + tilt), heard(frames[1])).playing
        for tilt in (0, torch.linspace(-1, 2, N_BANDS))
    )
    torch.testing.assert_close(plain, bright)
    assert not torch.allclose(plain["spectrum"], heard(frames[1]).playing["spectrum"], atol=0.1)
