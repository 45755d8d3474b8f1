"""The earlier cross-modal recipe, which stored runs and its own settings still get."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from builders import cli, make_asap, make_notes, make_recordings, song, tune_over_chords
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from scoreperf import Controls, Instrument, Renderer, Traits
from scoreperf._model_file import find_model, read_card, save_model
from scoreperf.renderer._torch_models import converted_pianist, load_performer
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.training._credit import Credits
from scoreperf.training.crossmodal.legacy._generator import Generator, _within_voices
from scoreperf.training.renderer._common import renderer_card
from scoreperf.transcription._ear import load_ear
from scoreperf.transcription._traits import Leanings, load_trait_network

MODEL, CHECKPOINT = "model.safetensors", "checkpoint.safetensors"
SMALL = "window_notes=32 window_s=4 batch_size=2 validation_windows=1 recorded_windows=8"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    make_asap(root / "asap"), make_notes(root / "notes"), make_recordings(root / "pieces")
    traits = Traits(voicing=25.0, dynamic_range=0.4)
    for seed in range(2):
        take = Renderer("unpaired").perform(song(8, seed), Controls(like=traits, seed=seed))
        Instrument("stn", sample_rate_hz=8000).write(take, root / "sung" / f"{seed}.flac")
    return root


def train(recipe, out, settings, *more):
    words = [word for setting in settings.split() for word in ("--set", setting)]
    return cli("train", recipe, "--out", out, *words, *more)


def crossmodal(data, out, settings, *more):
    folders = "--scores", data / "asap", "--recordings", data / "sung"
    return train("crossmodal", out, f"{SMALL} {settings}", *folders, *more)


def test_a_manner_is_learned_from_recordings_and_then_played(data, tmp_path):
    assert crossmodal(data, tmp_path, "steps=36 window_s=6 trait_rate=0.2 habit_rate=0") == 0
    manner = read_card(tmp_path / MODEL).config["manner"]
    assert manner["voicing"] > 10 and manner["dynamic_range"] < 0.9
    torch.testing.assert_close(load_file(tmp_path / MODEL), load_file(find_model("unpaired")))
    before, after = (Renderer(m).perform(song(4)).notes for m in ("unpaired", tmp_path / MODEL))
    narrowed = Controls(like=Traits(dynamic_range=manner["dynamic_range"]))
    unvoiced = Renderer("unpaired").perform(song(4), narrowed).notes
    assert tune_over_chords(after) > max(tune_over_chords(before), tune_over_chords(unvoiced) + 10)


def test_a_habit_is_learned_from_recordings_and_shown_in_tensorboard(data, tmp_path):
    for seed in range(3):
        score = song(8, seed)
        take = Renderer("unpaired").perform(score, Controls(seed=seed))
        velocity = take.notes.velocity + 30 * (is_off_beat(take) - 0.3)
        take = replace(take, notes=take.notes.with_values(velocity=velocity.clip(1, 127)))
        Instrument("stn", sample_rate_hz=8000).write(take, tmp_path / "heard" / f"{seed}.flac")
    folders = "--scores", data / "asap", "--recordings", tmp_path / "heard"
    settings = f"{SMALL} steps=36 window_s=6 recorded_windows=16 habit_rate=0.3 validate_every=18"
    assert train("crossmodal", tmp_path / "run", settings, *folders) == 0

    def stress(model):
        take = Renderer(model).perform(song(6, seed=9))
        tune = take.notes.track == 0
        off_beat = is_off_beat(take)
        return take.notes.velocity[off_beat].mean() - take.notes.velocity[tune & ~off_beat].mean()

    assert stress(tmp_path / "run" / MODEL) > stress("unpaired") + 8
    events = EventAccumulator(str(tmp_path / "run" / "logs")).Reload()
    assert [event.step for event in events.Audio("validation/audio 0")] == [18, 36]
    assert [event.step for event in events.Images("validation/piano roll 0")] == [18, 36]


def is_off_beat(take):
    return np.abs(take.tempo.quarters(take.notes.onset_s) % 1 - 0.5) < 0.2


def test_weights_learn_in_their_share_and_a_run_resumes_exactly(data, tmp_path, monkeypatch):
    from scoreperf.training.crossmodal.legacy._recipe import CrossmodalRecipe

    settings, draw = (
        "steps=4 head_start=1 weights_share=0.5 checkpoint_every=1",
        CrossmodalRecipe.batch,
    )
    assert crossmodal(data, tmp_path / "whole", settings) == 0
    with monkeypatch.context() as patch:

        def interrupted(self, rng, step):
            if step == 3:
                raise KeyboardInterrupt
            return draw(self, rng, step)

        patch.setattr(CrossmodalRecipe, "batch", interrupted)
        assert crossmodal(data, tmp_path / "broken", settings) == 130
    assert crossmodal(data, tmp_path / "broken", settings, "--resume") == 0
    whole, broken = (load_file(tmp_path / run / CHECKPOINT) for run in ("whole", "broken"))
    torch.testing.assert_close(whole, broken, atol=0, rtol=0)
    ours, start = load_file(tmp_path / "whole" / MODEL), load_file(find_model("unpaired"))
    assert not torch.equal(ours["reader.note_out.weight"], start["reader.note_out.weight"])


def test_each_trait_pulls_on_the_notes_and_the_pedal_lengthens_them():
    generator, features = Generator(load_performer("unpaired")[0]), ScoreFeatures.of(song(4))[0]
    generator.units.data[Leanings._fields.index("pedal")] = -1.3  # or no finger would end a note
    rows = generator(features, 0, 8.0, False).rows

    def pull(values):
        return Leanings(*torch.autograd.grad(values, generator.units, retain_graph=True)[0])

    assert pull(rows.duration_s.sum()).pedal > 0 and pull(rows.duration_s.sum()).note_length > 0
    assert pull(rows.velocity.std()).dynamic_range > 0
    assert pull((rows.velocity * (rows.pitch - rows.pitch.mean())).sum()).voicing > 0
    assert pull((rows.onset_s * (rows.pitch - rows.pitch.mean())).sum()).roll_ms > 0
    assert pull(rows.onset_s.diff().square().sum()).rubato != 0


def test_no_note_is_lost_for_want_of_a_voice():
    onset_s = np.random.default_rng(0).uniform(0, 2, 60)
    end_s = onset_s + _within_voices(onset_s, np.full(60, 2.0))
    assert ((onset_s <= onset_s[:, None]) & (end_s > onset_s[:, None])).sum(1).max() == 16
    assert (end_s > onset_s).all()


def test_recordings_without_a_piano_are_refused(data, tmp_path, capsys):
    noise = np.random.default_rng(0).normal(0, 0.1, 8000 * 8)
    (tmp_path / "noise").mkdir()
    soundfile.write(tmp_path / "noise" / "hiss.wav", noise, 8000)
    folders = "--scores", data / "asap", "--recordings", tmp_path / "noise"
    assert train("crossmodal", tmp_path / "run", SMALL, *folders) == 1
    assert "no piano playing was heard" in capsys.readouterr().err


@pytest.mark.parametrize("bundled", ["unpaired", "crossmodal"])
def test_a_run_resumes_whose_bundled_start_has_become_a_newer_network(data, tmp_path, bundled):
    preset, earlier = ("--config", "crossmodal-full"), tmp_path / "earlier.safetensors"
    pianist = converted_pianist(load_performer("unpaired")[0], version=2, has_adapter=True)
    save_model(earlier, renderer_card(pianist, "", Credits()), pianist.state_dict())
    assert crossmodal(data, tmp_path, "steps=1", "--init", earlier, *preset) == 0
    with safe_open(tmp_path / CHECKPOINT, "pt") as file:
        [(key, text)] = file.metadata().items()
    state = json.loads(text)
    assert state["settings"]["weights_share"] == 0.95
    state["settings"]["init"] = bundled
    tensors = {name: tensor.clone() for name, tensor in load_file(tmp_path / CHECKPOINT).items()}
    save_file(tensors, tmp_path / CHECKPOINT, {key: json.dumps(state)})
    assert crossmodal(data, tmp_path, f"steps=2 init={bundled}", *preset, "--resume") == 0
    card, start = read_card(tmp_path / MODEL), load_file(earlier)
    assert card.config["version"] == 2 and np.isfinite(card.scores["loss"])
    torch.testing.assert_close(load_file(tmp_path / MODEL), start, atol=0.2, rtol=0)


def test_the_ear_and_its_trait_network_learn(data, tmp_path):
    pianos = "--recordings", data / "notes", "--recordings", data / "pieces"
    shared = "models= invented=0"
    losses = []
    for steps in (1, 30):
        settings = f"{shared} steps={steps} width=8 batch_size=3 clip_s=1.5 validation_clips=4"
        out = tmp_path / f"ear{steps}"
        assert train("ear", out, settings, "--performances", data / "asap", *pianos) == 0
        losses.append(load_ear(out / MODEL)[1].scores["loss"])
    assert losses[1] < 0.85 * losses[0]
    settings = "models= invented=1 steps=60 batch_size=2 heard_passages=8 validation_passages=16"
    assert train("ear-traits", tmp_path / "traits", settings, "--scores", data / "asap") == 0
    assert load_trait_network(tmp_path / "traits" / MODEL)[1].scores["midi_roll_ms_r"] > 0.5
