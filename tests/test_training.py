import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from builders import cli, difference_db, make_asap, make_notes, make_recordings, song, string_tone
from safetensors.torch import load_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from scoreperf import Instrument, Music, Notes, Renderer, ScoreperfWarning
from scoreperf._model_file import find_model
from scoreperf.training._checkpoint import read_state
from scoreperf.training.renderer._unpaired import UnpairedRecipe
from scoreperf.training.stn._chords import ChordRecipe, ChordSettings

MODEL, CHECKPOINT = "model.safetensors", "checkpoint.safetensors"


def sets(**settings):
    return [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]


SMALL_RENDERER = sets(note_width=8, chord_width=8, window_chords=24, window_notes=120, batch_size=2)
SMALL_PIANO = sets(sample_rate_hz=8000, excerpt_s=0.6, batch_size=3, validation_excerpts=8)
SMALL_CROSSMODAL = sets(
    window_notes=32,
    window_s=2.5,
    batch_size=1,
    validation_windows=2,
    head_start=1,
)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    make_asap(root / "asap"), make_notes(root / "notes"), make_recordings(root / "pieces")
    return root


def unpaired(data, out, *more):
    folders = ["--scores", data / "asap", "--performances", data / "asap", "--out", out]
    return ["train", "unpaired", *folders, *SMALL_RENDERER, *sets(discriminator_width=8), *more]


def logged(out, name):
    return [event.value for event in EventAccumulator(str(out / "logs")).Reload().Scalars(name)]


def equal(first, second):
    return first.keys() == second.keys() and all(torch.equal(first[k], second[k]) for k in first)


def test_unpaired_then_aligned_learn_what_the_performances_do(data, tmp_path, capsys):
    assert cli(*unpaired(data, tmp_path / "a", "--steps", 80, *sets(learning_rate=0.01))) == 0
    assert logged(tmp_path / "a", "discriminator/loss")
    start = ["--init", tmp_path / "a" / MODEL]
    assert (
        cli(
            "train",
            "aligned",
            "--scores",
            data / "asap",
            "--out",
            tmp_path / "b",
            "--steps",
            5,
            *start,
        )
        == 0
    )
    for run in "ab":  # in this data, higher is louder
        notes = Renderer(tmp_path / run / MODEL).perform(song(8, seed=9)).notes
        assert np.corrcoef(notes.pitch, notes.velocity)[0, 1] > 0.7
    capsys.readouterr()
    assert (
        cli("evaluate", "--scores", data / "asap", "--renderer", tmp_path / "b" / MODEL, "--json")
        == 0
    )
    pianists, deadpan, model = json.loads(capsys.readouterr().out).values()
    assert deadpan["dynamics r"] == 0 and pianists["dynamics r"] > 0.8 and model["dynamics r"] > 0.6


def test_the_published_gan_trains_from_a_toml_file_that_flags_override(data, tmp_path):
    (tmp_path / "run.toml").write_text(f"steps = 999\nbatch_size = 2\nscores = ['{data / 'asap'}']")
    words = [
        "--config",
        tmp_path / "run.toml",
        "--steps",
        2,
        "--accumulate",
        2,
        "--performances",
        data / "asap",
    ]
    assert cli("train", "symbolic", *words, "--out", tmp_path) == 0
    state = read_state(tmp_path / CHECKPOINT)
    assert (state.step, state.settings["batch_size"]) == (2, 2)
    renderer = Renderer(tmp_path / MODEL)
    assert "ASAP" in renderer.card.data and str(tmp_path) not in renderer.card.command
    assert len(renderer.perform(song(2)).notes) == len(song(2).notes)


def learned_share(out, *words):
    """Trains in `out`; the share of an untrained model's held-out loss that this takes away."""
    still = ["--steps", 1, *sets(learning_rate=1e-12)]
    assert cli("train", *words, "--out", out / "untrained", *still) == 0
    assert cli("train", *words, "--out", out) == 0
    before, after = (min(logged(run, "validation/loss")) for run in (out / "untrained", out))
    return 1 - after / before


FRAMES = {"hop": 160, "n_partials": 16, "room_s": 0.3}
V1 = FRAMES | {"room_s": 0.1, "learning_rate": 1e-3}


@pytest.mark.parametrize(
    ("recipe", "folder", "settings"),
    [
        ("piano", "notes", {"learning_rate": 4e-3}),
        ("piano", "pieces", {"room_s": 0.3, "room_penalty": 0.001}),
        ("piano-v1", "pieces", V1 | {"tuning_phase": "0.8,0.9", "steps": 24}),
        ("piano-v1", "notes", V1 | {"deep_inharmonicity": True, "reduced_context": True}),
        ("piano-v2", "pieces", FRAMES | {"learning_rate": 4e-3, "loss": "mel"}),
        ("piano-v2", "notes", FRAMES | {"learning_rate": 4e-3, "small": True}),
        ("stn", "notes", {"n_partials": 16, "learning_rate": 0.02}),
        ("sampled", "notes", {"source": "softest", "steps": 50}),
        ("sampled", "notes", {"block": "lstm", "source": "softest", "for_each_key": False}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_piano_recipes_learn_and_their_models_play_in_blocks(
    data, tmp_path, recipe, folder, settings
):
    more = sets(**{"steps": 10, "validate_every": 5} | settings)
    assert (
        learned_share(tmp_path, recipe, "--recordings", data / folder, *SMALL_PIANO, *more) > 0.15
    )
    losses = logged(tmp_path, "validation/loss")
    piano = Instrument(tmp_path / MODEL, sample_rate_hz=8000, reverb=0)
    assert piano.card.scores["loss"] == pytest.approx(min(losses), abs=1e-3)
    music = Music(Notes.of([0.3, 0.5, 0.9], 0.3, [50, 61, 61], 90))
    audio = piano.synthesize(music)
    assert np.abs(audio[:1800]).max() < 1e-4 and 0.01 < np.abs(audio).max() < 0.99
    assert difference_db(np.concatenate(list(piano._blocks(music, 0.33))), audio) < -60


def test_several_folders_become_several_pianos(data, tmp_path, capsys):
    folders = ["--recordings", data / "notes", "--recordings", data / "pieces"]
    assert cli("train", "piano", *folders, "--out", tmp_path, "--steps", 3, *SMALL_PIANO) == 0
    first, second = (
        Instrument(tmp_path / MODEL, piano=n).synthesize(song(1))[:40000] for n in (0, 1)
    )
    assert difference_db(first, second) > -30
    capsys.readouterr()
    assert (
        cli("evaluate", "--recordings", data / "notes", "--instrument", tmp_path / MODEL, "--json")
        == 0
    )
    [figures] = json.loads(capsys.readouterr().out).values()
    assert figures["cents"] < 3 and figures["files"] == 9


def test_chord_coupling_learns_a_planted_effect_and_touches_only_trichords(tmp_path):
    for root in range(50, 55):
        summed = sum(string_tone(root + step, rate_hz=24000) for step in (0, 3, 7))
        soundfile.write(tmp_path / f"{root}_v80_sum_of_notes.wav", summed, 24000)
        soundfile.write(
            tmp_path / f"{root}_v80_chord.wav", np.convolve(summed, np.ones(12) / 12)[:36000], 24000
        )
    assert (
        cli(
            "train",
            "stn-chords",
            "--recordings",
            tmp_path,
            "--out",
            tmp_path / "run",
            "--steps",
            25,
        )
        == 0
    )
    coupled, plain = Instrument(tmp_path / "run" / MODEL, reverb=0), Instrument("stn", reverb=0)
    assert coupled.card.scores["coupled spectral"] < coupled.card.scores["sum spectral"]
    for pitches, is_changed in (([60, 63], False), ([60, 63, 67], True)):
        ours, theirs = (p.synthesize(Music(Notes.of(0, 0.5, pitches))) for p in (coupled, plain))
        assert (difference_db(ours / ours.std(), theirs / theirs.std()) > -50) == is_changed


def test_chord_coupling_uses_or_names_every_file(tmp_path):
    tone = string_tone(50, rate_hz=24000)
    pairs = ["a/50_v80_{}.wav", "a/51_v80_{}.flac", "a/52_v80_{}.aiff", "b/50_v80_{}.wav"]
    names = [pair.format(kind) for pair in pairs for kind in ("chord", "sum_of_notes")]
    for name in [*names, "a/53_v80_chord.wav", "a/54_v80_sum_of_notes.wav", "b/triad.wav"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        soundfile.write(tmp_path / name, tone, 24000)
    with pytest.warns(ScoreperfWarning) as warnings:
        recipe = ChordRecipe(ChordSettings(recordings=(str(tmp_path),)), torch.device("cpu"))
    said = " ".join(str(warning.message) for warning in warnings)
    for name in ("53_v80_sum_of_notes.wav", "54_v80_sum_of_notes.wav", "triad.wav"):
        assert name in said
    assert len(recipe.chords) + len(recipe.held_out) == len(pairs)
    learned = {int(chord.pitches[0]) for chord in recipe.chords}
    assert learned.isdisjoint(int(chord.pitches[0]) for chord in recipe.held_out)


@pytest.mark.parametrize("system", ["regression", "classification", "joint", "unified"])
def test_all_guitar_systems_learn_from_mixed_passages(data, tmp_path, system):
    small = sets(
        system=system, sample_rate_hz=8000, hop=160, n_harmonics=16, width=16, depth=1, n_passages=2
    )
    more = sets(pattern="{pitch}_70", steps=18, batch_size=2, learning_rate=0.01, snap_f0=False)
    assert learned_share(tmp_path, "guitar", "--recordings", data / "notes", *small, *more) > 0.3
    assert Instrument(tmp_path / MODEL).synthesize(Music(Notes.of(0, 1, 55, 96))).std() > 1e-3


def launch(*words, **environment):
    command = [sys.executable, "-m", "accelerate.commands.launch", *map(str, words)]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert "unused parameters" not in done.stderr


def crossmodal(data, out):
    folders = [
        "--scores",
        data / "asap",
        "--performances",
        data / "asap",
        "--recordings",
        data / "pieces",
    ]
    return ["crossmodal", *folders, "--out", out, "--steps", 3, *SMALL_CROSSMODAL]


def test_two_processes_train_together_and_leave_the_piano_alone(data, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    two = [
        "--multi_gpu",
        "--num_processes",
        2,
        "--main_process_ip",
        "127.0.0.1",
        "--main_process_port",
        port,
    ]
    script = Path(__file__).with_name("watched_training.py")
    launch(*two, script, *crossmodal(data, tmp_path), "--accumulate", 2, ACCELERATE_USE_CPU="true")
    first, second = (torch.load(tmp_path / f"rank{rank}.pt") for rank in (0, 1))
    assert first["processes"] == second["processes"] == 2
    assert first["timeout_s"] >= 24 * 3600  # preparing a full data set takes hours
    assert not torch.equal(first["heard"], second["heard"])
    assert equal(first["generator"], second["generator"])
    assert equal(first["discriminator"], second["discriminator"])
    assert not equal(first["generator"], load_file(find_model("unpaired")))
    assert equal(
        first["piano"], {k: v.float() for k, v in load_file(find_model("piano-8k")).items()}
    )


def test_accelerate_launches_the_module_in_mixed_precision_from_scratch(data, tmp_path):
    words = [*crossmodal(data, tmp_path), "--init", "", *sets(note_width=8, chord_width=8)]
    launch("--num_processes", 1, "--mixed_precision", "bf16", "-m", "scoreperf.train", *words)
    assert np.isfinite(Renderer(tmp_path / MODEL).card.scores["loss"])


def test_a_killed_run_resumes_to_the_weights_of_an_unbroken_one(data, tmp_path):
    more = ["--steps", 40, *sets(checkpoint_every=3, adversarial_share=0.5)]
    command = [
        sys.executable,
        "-m",
        "scoreperf",
        *map(str, unpaired(data, tmp_path / "broken", *more)),
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (tmp_path / "broken" / CHECKPOINT).exists():
            time.sleep(0.01)
        process.kill()
    assert read_state(tmp_path / "broken" / CHECKPOINT).step < 40
    assert cli(*unpaired(data, tmp_path / "broken", *more, "--resume")) == 0
    assert cli(*unpaired(data, tmp_path / "whole", *more)) == 0
    for name in (CHECKPOINT, MODEL):
        assert equal(load_file(tmp_path / "broken" / name), load_file(tmp_path / "whole" / name))


def test_a_run_made_longer_exports_its_last_model_even_if_that_validates_worse(
    data, tmp_path, monkeypatch
):
    monkeypatch.setattr(UnpairedRecipe, "validate", lambda self, step: {"loss": step})
    for steps in (2, 4):
        assert cli(*unpaired(data, tmp_path, "--steps", steps, "--resume")) == 0
    assert Renderer(tmp_path / MODEL).card.scores["step"] == 4


def test_a_loss_that_is_not_finite_stops_the_run_at_its_last_checkpoint(
    data, tmp_path, monkeypatch, capsys
):
    healthy = UnpairedRecipe._prediction_losses

    def failing(self, batch, step):
        return {"loss": healthy(self, batch, step)["loss"] * (np.nan if step == 5 else 1)}

    monkeypatch.setattr(UnpairedRecipe, "_prediction_losses", failing)
    assert cli(*unpaired(data, tmp_path, "--steps", 10, *sets(checkpoint_every=2))) == 1
    assert "not finite at step 6" in capsys.readouterr().err
    assert read_state(tmp_path / CHECKPOINT).step == 4
    assert all(tensor.isfinite().all() for tensor in load_file(tmp_path / CHECKPOINT).values())


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], "holds a run already"),
        (["--resume", "--seed", 1], "was made with seed = 0"),
        (["--set", "stepz=1"], "unknown setting stepz"),
        (["--set", "dropout=some"], "dropout is 'some', not float"),
        (["--steps", 0], "at least 1"),
        (["--config", "nowhere.toml"], "no such file or preset"),
        (["--scores", "nowhere"], "nowhere: no such folder"),
    ],
)
def test_bad_settings_get_one_line_and_harm_no_run(data, tmp_path_factory, capsys, more, message):
    out = tmp_path_factory.getbasetemp() / "finished"
    assert out.exists() or cli(*unpaired(data, out, "--steps", 1)) == 0
    before = (out / CHECKPOINT).read_bytes()
    capsys.readouterr()
    assert cli(*unpaired(data, out, *more)) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line and (out / CHECKPOINT).read_bytes() == before
