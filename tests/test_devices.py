"""Training's choice of device, and every recipe on a simulated second one."""

import logging
import os
import subprocess
import sys

import pytest
import torch
from accelerate import Accelerator
from builders import make_asap, make_notes, make_recordings
from released import make_chords
from second_device import DEVICE, SecondDevice

from scoreperf import ScoreperfError, ScoreperfWarning, _files
from scoreperf.training import _device, _loop, train
from scoreperf.training._checkpoint import read_state
from scoreperf.training._registry import RECIPES

RENDERER = {"note_width": 8, "chord_width": 8, "window_chords": 24, "window_notes": 120}
PIANO = {"sample_rate_hz": 8000, "excerpt_s": 0.6, "validation_excerpts": 2}
FRAMES = PIANO | {"hop": 160, "n_partials": 16, "room_s": 0.1}
PAIRS = {"scores": "asap", "performances": "asap"}
# Each recipe's folders, and settings that make it small.
SMALL = {
    "symbolic": (PAIRS, {}),
    "unpaired": (PAIRS, RENDERER | {"steps": 4, "adversarial_share": 0.5}),
    "aligned": (PAIRS, RENDERER | {"steps": 4, "adversarial_share": 0.5}),
    "quantiser": ({"scores": "asap"}, {"window_chords": 24}),
    "crossmodal": (
        {"scores": "asap", "recordings": "pieces"},
        {"window_notes": 32, "window_s": 2.5, "validation_windows": 1, "head_start": 0}
        | {"steps": 2},
    ),
    "piano": ({"recordings": "pieces"}, PIANO | {"room_s": 0.1}),
    "piano-v1": ({"recordings": "notes"}, FRAMES),
    "piano-v2": ({"recordings": "pieces"}, FRAMES | {"small": True}),
    "stn": ({"recordings": "notes"}, PIANO | {"n_partials": 16}),
    "stn-chords": ({"recordings": "chords"}, {}),
    "sampled": ({"recordings": "notes"}, PIANO | {"source": "softest"}),
    "guitar": (
        {"recordings": "notes"},
        {"sample_rate_hz": 8000, "hop": 160, "n_harmonics": 16, "width": 16, "depth": 1}
        | {"n_passages": 2, "pattern": "{pitch}_70"},
    ),
    "ear": (
        {"performances": "asap"},
        {"models": "", "invented": 1, "width": 8, "clip_s": 1.5, "validation_clips": 2},
    ),
    "ear-review": (
        {"performances": "asap"},
        {"models": "", "invented": 1, "clip_s": 3, "heard_clips": 2, "validation_clips": 2},
    ),
    "ear-traits": (
        {"scores": "asap"},
        {"models": "", "invented": 1, "heard_passages": 8, "validation_passages": 8},
    ),
}

pytestmark = pytest.mark.filterwarnings("ignore::scoreperf.ScoreperfWarning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    make_asap(root / "asap"), make_notes(root / "notes"), make_recordings(root / "pieces")
    make_chords(root / "chords")

    def train_briefly(name, out=None, **more):
        folders, settings = SMALL[name]
        settings = {"steps": 1, "batch_size": 2} | settings | more
        paths = {flag: root / folder for flag, folder in folders.items()}
        return train(name, out or tmp_path_factory.mktemp("run"), **paths, **settings)

    return train_briefly


def test_the_simulated_device_refuses_what_a_gpu_would():
    with SecondDevice(has_float64=False):
        here, there = torch.ones(3), torch.ones(3, device=DEVICE)
        layer = torch.nn.Linear(3, 3).to(DEVICE)
        assert layer(there[torch.arange(3)] * torch.tensor(2)).device == DEVICE
        assert (there.cpu() + here).numpy().sum() == 6 and here.device != DEVICE
        for fault in (lambda: here + there, lambda: layer(here), lambda: here[there.long()]):
            with pytest.raises(RuntimeError, match="two devices"):
                fault()
        for fault in (there.numpy, there.double):
            with pytest.raises(TypeError):
                fault()


@pytest.mark.parametrize("name", RECIPES)
def test_every_recipe_keeps_its_tensors_on_its_device(run, monkeypatch, name):
    monkeypatch.setattr(Accelerator, "device", DEVICE)
    fits_apple = RECIPES[name].class_name in _device.WITHOUT_FLOAT64
    with SecondDevice(has_float64=not fits_apple):
        assert run(name).exists()


def having(monkeypatch, cuda=False, mps=False):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)


def test_a_gpu_is_chosen_where_the_recipe_can_use_it(monkeypatch):
    ear, piano = (RECIPES[name].load() for name in ("ear", "piano"))
    having(monkeypatch, mps=True)
    assert [_device.choose_device("auto", recipe) for recipe in (ear, piano)] == ["mps", "cpu"]
    assert _device.choose_device("cpu", ear) == "cpu"
    for wanted, cause in (("mps", "no float64"), ("cuda", "no such GPU")):
        with pytest.raises(ScoreperfError, match=cause):
            _device.choose_device(wanted, piano)
    monkeypatch.setenv("WORLD_SIZE", "2")
    assert _device.choose_device("auto", ear) == "cpu"
    having(monkeypatch, cuda=True)
    assert _device.choose_device("auto", piano) == "cuda"


@pytest.mark.parametrize(("has_nccl", "backend"), [(False, "gloo"), (True, None)])
def test_nccl_is_asked_for_only_where_torch_has_it(run, monkeypatch, has_nccl, backend):
    def stop(**options):
        raise InterruptedError(options["cpu"], options["kwargs_handlers"][1].backend)

    having(monkeypatch, cuda=True)
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: has_nccl)
    monkeypatch.setattr(_loop, "Accelerator", stop)
    with pytest.raises(InterruptedError) as asked:
        run("stn-chords")
    assert asked.value.args == (False, backend)


def test_a_run_names_its_device_and_may_go_on_deterministically(run, tmp_path, caplog):
    seen = []

    def watch(*_):
        seen.append(torch.are_deterministic_algorithms_enabled())

    with caplog.at_level(logging.INFO, "scoreperf"):
        run("stn-chords", tmp_path, device="cpu", progress=watch)
    run("stn-chords", tmp_path, steps=2, resume=True, deterministic=True, progress=watch)
    assert "device cpu" in caplog.messages[0]
    assert seen == [False, True] and not torch.are_deterministic_algorithms_enabled()


def test_training_goes_on_while_another_program_holds_its_checkpoint(run, tmp_path, monkeypatch):
    def hold(step, _):
        if step == 1:
            monkeypatch.setattr(_files, "_replace", lambda scratch, target: False)
        else:
            monkeypatch.undo()

    with pytest.warns(ScoreperfWarning, match=r"kept as .*checkpoint \(2\)"):
        run("stn-chords", tmp_path, steps=3, checkpoint_every=1, progress=hold)
    assert [read_state(path).step for path in sorted(tmp_path.glob("checkpoint*"))] == [2, 3]


BEFORE_TORCH = """
import os, sys

class Watch:
    def find_spec(self, name, *_):
        if name == "torch":
            print(os.environ.get("OMP_WAIT_POLICY"), flush=True)
            os._exit(0)

sys.meta_path.insert(0, Watch())
"""


@pytest.mark.parametrize(
    "start",
    [
        "from scoreperf._cli import main; main(['train', 'piano', '--out', 'run'])",
        "from scoreperf.training import train; train('piano', 'run')",
    ],
)
def test_idle_threads_are_told_to_sleep_before_torch_starts_them(tmp_path, start):
    environment = {name: value for name, value in os.environ.items() if name != "OMP_WAIT_POLICY"}
    command = [sys.executable, "-c", BEFORE_TORCH + start]
    assert subprocess.check_output(command, env=environment, cwd=tmp_path).split() == [b"passive"]
