"""What a run does with checkpoints, with `--init`, and with data that holds nothing out."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import torch
from builders import cli, make_asap, make_notes
from released import (
    CHECKPOINT,
    MODEL,
    STORED,
    sets,
    train_instrument,
    train_renderer,
    unpack,
    unpack_run,
)
from safetensors import safe_open
from safetensors.torch import load_file, save

from scoreperf._model_file import read_card
from scoreperf.training._loop import Run
from scoreperf.training.renderer._common import update_average
from scoreperf.training.stn._separation import separate

KEY = "scoreperf-checkpoint"
PIANO = "pianos/sampled"  # the quickest to train


def rewrite(path, change):
    with safe_open(path, "pt") as file:
        state = json.loads(file.metadata()[KEY])
    tensors = {name: tensor.clone() for name, tensor in load_file(path).items()}
    change(state, tensors)
    path.write_bytes(save(tensors, {KEY: json.dumps(state)}))


def without(start):
    return lambda _, tensors: [tensors.pop(k) for k in list(tensors) if k.startswith(start)]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (without("module/piano/0.gain"), "module/piano/0.gain is missing"),
        (without("optimizer/piano/1/step"), "optimizer/piano/1/step is missing"),
        (without("optimizer/piano/0/exp_avg_sq"), "exp_avg_sq is missing"),
        (without("optimizer/"), "optimisers' state is missing"),
        (lambda _, t: t.update({"optimizer/piano/0/exp_avg": torch.zeros(99)}), "is [99], not"),
        (lambda _, t: t.update({"optimizer/piano/999/step": torch.zeros(())}), "no part"),
        (lambda _, t: t["module/piano/0.gain"].fill_(torch.nan), "not finite"),
        (lambda state, _: state.pop("step"), "step is missing"),
        (lambda state, _: state.update(step="2"), "step cannot be '2'"),
        (lambda state, _: state.update(step=-1), "step cannot be -1"),
        (lambda state, _: state.update(settings=None), "settings cannot be None"),
        (lambda state, _: state["settings"].pop("steps"), "give no steps"),
    ],
)
def test_a_damaged_checkpoint_gets_one_line_and_is_left_alone(tmp_path, capsys, damage, cause):
    run = unpack_run(PIANO, tmp_path)
    rewrite(run / CHECKPOINT, damage)
    before = {path: path.read_bytes() for path in run.iterdir()}
    assert train_instrument(PIANO, tmp_path, "--steps", 4, "--resume") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert f"{CHECKPOINT}: unusable checkpoint: " in line and cause in line
    assert {path: path.read_bytes() for path in run.iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="reads the mapped files from /proc")
def test_a_resumed_run_does_not_keep_its_checkpoint_mapped(tmp_path, monkeypatch):
    run, maps = unpack_run(PIANO, tmp_path), []
    monkeypatch.setattr(Run, "train", lambda *_: maps.append(Path("/proc/self/maps").read_text()))
    assert train_instrument(PIANO, tmp_path, "--steps", 4, "--resume") == 0
    assert "libtorch" in maps[0] and str(run / CHECKPOINT) not in maps[0]


@pytest.mark.parametrize("name", [PIANO, "guitars/unified"])
def test_a_longer_run_exports_a_new_model_and_keeps_the_old_beside_it(tmp_path, name):
    run = unpack_run(name, tmp_path)
    rewrite(run / CHECKPOINT, lambda state, _: state.update(best_loss=0.0))
    old = (run / MODEL).read_bytes()
    assert train_instrument(name, tmp_path, "--steps", 3, "--resume") == 0
    assert read_card(run / MODEL).scores["step"] == 3
    assert (run / "model-2.safetensors").read_bytes() == old


def test_a_run_that_only_goes_on_keeps_its_best_model(tmp_path):
    run = unpack_run(PIANO, tmp_path)
    rewrite(
        run / CHECKPOINT, lambda s, _: s.update(best_loss=0, settings=s["settings"] | {"steps": 3})
    )
    assert train_instrument(PIANO, tmp_path, "--steps", 3, "--resume") == 0
    assert read_card(run / MODEL).scores["step"] == 2


def test_a_run_cut_short_of_its_checkpoint_says_so_and_still_gives_a_model(tmp_path, capsys):
    unpack(STORED / "renderers" / f"symbolic.{CHECKPOINT}", tmp_path / "symbolic" / CHECKPOINT)
    assert train_renderer("symbolic", tmp_path, "--steps", 1, "--resume") == 0
    assert "is at step 2 already" in capsys.readouterr().err
    assert read_card(tmp_path / "symbolic" / MODEL).scores["step"] == 2


def test_symbolic_starts_from_its_own_architecture_and_refuses_others(tmp_path, capsys):
    assert train_renderer("symbolic", tmp_path, "--init", "unpaired") == 1
    assert "unpaired: a pianist cannot be continued here" in capsys.readouterr().err
    start = STORED / "renderers" / "thesis.safetensors"
    more = ["--init", start, "--steps", 1, *sets("learning_rate=1e-6")]
    assert train_renderer("symbolic", tmp_path, *more) == 0
    ours, theirs = (load_file(p)["out.weight"] for p in (tmp_path / "symbolic" / MODEL, start))
    torch.testing.assert_close(ours, theirs.float(), atol=1e-5, rtol=0)


@pytest.fixture
def built(monkeypatch):
    """The recipes of runs that then take no step."""
    recipes = []
    monkeypatch.setattr(Run, "train", lambda run, _: recipes.append(run.recipe))
    return recipes


def test_chord_coupling_goes_on_from_that_of_its_start(tmp_path, built):
    start = STORED / "pianos" / "stn-chords" / MODEL
    assert train_instrument("pianos/stn-chords", tmp_path, "--init", start) == 0
    assert built[0].coupling.out.any()
    assert torch.equal(built[0].coupling.out, load_file(start)["coupling.out"])


def test_what_a_recipe_cannot_use_is_named(tmp_path, capsys, built):
    more = ["--init", "guitar", "--scores", tmp_path]
    assert train_instrument("guitars/unified", tmp_path, *more) == 0
    files, tensors, flag = capsys.readouterr().err.splitlines()
    assert "passed over 6 file(s)" in files  # the run's pattern takes one velocity of three
    assert "guitar: has other sizes, so only" in tensors and "no use for --scores" in flag


@pytest.mark.parametrize(
    ("name", "setting"), [("pianos/v2", "hop=0"), ("guitars/joint", "n_noise_bands=1")]
)
def test_settings_that_give_no_network_are_named(tmp_path, capsys, name, setting):
    assert train_instrument(name, tmp_path, *sets(setting)) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert f"{setting.partition('=')[0]} must" in line


@pytest.fixture(scope="module")
def scarce(tmp_path_factory):
    """Data of every kind, all of it for training."""
    root = tmp_path_factory.mktemp("scarce")
    splits = make_asap(root / "asap") / "acpas" / "metadata_S.csv"
    splits.write_text(splits.read_text().replace("validation", "train"))
    make_notes(root / "notes", velocities=(40, 100))
    shutil.copy(STORED / "renderers" / "aligned.safetensors", root / "former.safetensors")
    return root


FORMER = "init=former.safetensors"


@pytest.mark.parametrize(
    ("recipe", "settings", "kinds"),
    [
        ("symbolic", "scores=asap performances=asap", ["score", "performance"]),
        ("unpaired", "performances=asap", ["performance"]),
        ("aligned", "scores=asap", ["aligned pair"]),
        ("unpaired", f"scores=asap performances=asap {FORMER}", ["performance", "score"]),
        ("aligned", f"scores=asap {FORMER}", ["aligned pair"]),
        ("sampled", "recordings=notes sample_rate_hz=8000", ["recording"]),
    ],
    ids=["symbolic", "unpaired", "aligned", "former unpaired", "former aligned", "piano"],
)
def test_validating_on_training_data_is_said(
    scarce, tmp_path, monkeypatch, capsys, built, recipe, settings, kinds
):
    monkeypatch.chdir(scarce)
    assert cli("train", recipe, "--out", tmp_path, *sets(settings)) == 0
    said = "scoreperf: warning: no {} is held out, so validation is on training data"
    assert capsys.readouterr().err.splitlines() == [said.format(kind) for kind in kinds]


def test_the_average_follows_a_young_run_closely_and_an_old_one_at_its_reach():
    network, average = torch.nn.Linear(1, 1), torch.nn.Linear(1, 1)
    torch.nn.init.ones_(network.weight)
    for step, share in ((0, 1.0), (8, 0.5), (10_000, 0.01)):
        torch.nn.init.zeros_(average.weight)
        update_average(average, network, 100, step)
        assert average.weight.item() == pytest.approx(share)


def test_separation_finds_a_tone_and_a_click():
    tone, click = torch.sin(0.3 * torch.arange(24_000))[None], torch.zeros(1, 24_000)
    click[0, 12_000] = 30
    harmonic, percussive, rest = separate(tone + click, 2.0)
    torch.testing.assert_close(harmonic + percussive + rest, tone + click)
    assert (harmonic - tone).square().sum() < 0.02 * tone.square().sum()
    assert percussive[0, 12_000] == pytest.approx(30, rel=0.1)
