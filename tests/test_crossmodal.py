"""The cross-modal GAN: both sides play the same notes, and the whole renderer learns."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import torch
from builders import cli, make_asap, song, tune_over_chords
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from scoreperf import Controls, Instrument, Music, Notes, Renderer, Traits, write_midi
from scoreperf._model_file import find_model, read_card
from scoreperf.bridges import NoteBatch
from scoreperf.renderer.features._neighbours import intervals
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.synthesizer import FrozenPiano
from scoreperf.training.adversarial._hearing import readings
from scoreperf.training.adversarial._networks import beyond
from scoreperf.training.adversarial._passages import Passage
from scoreperf.training.adversarial._recipe import CrossmodalRecipe
from scoreperf.training.adversarial._stage import longest_within_voices_s

MODEL, CHECKPOINT = "model.safetensors", "checkpoint.safetensors"
SMALL = "window_notes=48 window_s=3 batch_size=2 validation_windows=1"


def falls(notes):
    """[N], true for the notes of the tune that are lower than the one before."""
    tune = np.flatnonzero(notes.track == 0)
    return np.isin(np.arange(len(notes)), tune[np.diff(notes.pitch[tune], prepend=0) < 0])


def with_loud_falls(take):
    velocity = take.notes.velocity + 24 * (falls(take.notes) - 0.3)
    return replace(take, notes=take.notes.with_values(velocity=velocity.clip(1, 127)))


def loud_falls(model):
    notes = Renderer(model).perform(song(8, seed=9)).notes
    rises = (notes.track == 0) & ~falls(notes)
    return notes.velocity[falls(notes)].mean() - notes.velocity[rises].mean()


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    root, pianist = tmp_path_factory.mktemp("data"), Renderer("unpaired")
    make_asap(root / "asap")
    for seed in range(5):
        take = pianist.perform(song(8, seed), Controls(seed=seed, like=Traits(voicing=15.0)))
        write_midi(with_loud_falls(take), root / "midi" / f"{seed}.mid")
        piano = Instrument("stn", sample_rate_hz=8000)
        piano.write(with_loud_falls(take), root / "audio" / f"{seed}.flac")
    return root


def crossmodal(data, out, settings, *more):
    words = [word for setting in f"{SMALL} {settings}".split() for word in ("--set", setting)]
    heard = () if "--performances" in more else ("--recordings", data / "audio")
    return cli(
        "train", "crossmodal", "--out", out, "--scores", data / "asap", *heard, *words, *more
    )


def test_a_habit_and_a_trait_are_learned_from_notes(data, tmp_path):
    settings = "steps=100 head_start=8 learning_rate=2e-3"
    assert crossmodal(data, tmp_path, settings, "--performances", data / "midi") == 0
    assert loud_falls(tmp_path / MODEL) > loud_falls("unpaired") + 8
    assert read_card(tmp_path / MODEL).config["manner"]["voicing"] > 5


def test_sound_alone_teaches_a_habit_of_touch_to_the_encoder_and_decoders(data, tmp_path):
    settings = "steps=60 head_start=8 learning_rate=2e-3 hears=audio batch_size=4 doubt=0"
    assert crossmodal(data, tmp_path, settings) == 0
    assert loud_falls(tmp_path / MODEL) > loud_falls("unpaired") + 4
    ours, start = load_file(tmp_path / MODEL), load_file(find_model("unpaired"))
    assert ours.keys() == start.keys() | {"reader.neighbours_in.weight"}
    unmoved = {name.rpartition(".")[0] for name in start if torch.equal(ours[name], start[name])}
    # These scores have no marks and no era.
    assert unmoved == {"era_traits", "base_tempo", "reader.marks_out", "reader.source_in"}


def soft_repeats(notes):
    """By how much the tune is softer where it repeats a key."""
    tune = notes[notes.track == 0]
    repeats = np.diff(tune.pitch, prepend=0) == 0
    return tune.velocity[~repeats].mean() - tune.velocity[repeats].mean()


def test_a_habit_is_learned_at_its_size_and_leaves_the_other_aspects(data, tmp_path):
    pianist = Renderer("unpaired")
    for seed in range(8):
        take = pianist.perform(song(16, seed), Controls(seed=seed))
        tune, velocity = np.flatnonzero(take.notes.track == 0), take.notes.velocity.copy()
        velocity[tune[np.diff(take.notes.pitch[tune], prepend=0) == 0]] -= 20
        notes = take.notes.with_values(velocity=velocity.clip(1))
        write_midi(replace(take, notes=notes), tmp_path / "midi" / f"{seed}.mid")
    settings = "steps=100 head_start=8 batch_size=4"
    assert crossmodal(data, tmp_path, settings, "--performances", tmp_path / "midi") == 0
    before, after = (p.perform(song(32, 9)).notes for p in (pianist, Renderer(tmp_path / MODEL)))
    assert 10 < soft_repeats(after) - soft_repeats(before) < 30
    before, after = (notes[np.lexsort((notes.onset_s, notes.pitch))] for notes in (before, after))
    assert np.corrcoef(before.duration_s, after.duration_s)[0, 1] > 0.95


def test_intervals_are_read_within_a_passage():
    features, _ = ScoreFeatures.of(Music(Notes.of([0, 1, 1, 2], 1.0, [60, 60, 67, 48])))
    inputs = intervals(ScoreFeatures.join([features, features])).reshape(8, 3, 25)
    found = [[(np.flatnonzero(keys) - 12).tolist() for keys in note] for note in inputs]
    wanted = [[[], [0], [0, 7]], [[0], [0, 7], [-12]], [[-7], [-7, 0], []], [[12], [0], []]]
    assert found == wanted + wanted


def test_a_run_resumes_whose_bundled_start_has_come_to_read_neighbours(data, tmp_path):
    words = "train", "unpaired", "--performances", data / "midi", "--out", tmp_path
    words += "--set", "adversarial_share=0", "--set", "batch_size=1"
    assert cli(*words, "--init", "unpaired", "--steps", 1) == 0
    with safe_open(tmp_path / CHECKPOINT, "pt") as file:
        [(key, text)] = file.metadata().items()
    state = json.loads(text)
    state["settings"]["init"] = "crossmodal"
    tensors = {name: tensor.clone() for name, tensor in load_file(tmp_path / CHECKPOINT).items()}
    save_file(tensors, tmp_path / CHECKPOINT, {key: json.dumps(state)})
    assert cli(*words, "--steps", 2, "--resume") == 0
    assert load_file(tmp_path / MODEL)["reader.neighbours_in.weight"].abs().max() < 0.01


def test_a_run_resumes_exactly_and_is_shown_in_tensorboard(data, tmp_path, monkeypatch):
    settings, draw = "steps=4 head_start=1 checkpoint_every=1", CrossmodalRecipe.batch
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
    events = EventAccumulator(str(tmp_path / "whole" / "logs")).Reload()
    assert [event.step for event in events.Audio("validation/audio 0")] == [4]


def test_the_full_preset_runs(data, tmp_path):
    assert crossmodal(data, tmp_path, "steps=2", "--config", "crossmodal-full") == 0
    card = read_card(tmp_path / MODEL)
    assert np.isfinite(card.scores["loss"]) and not card.config["has_adapter"]


def test_recordings_without_a_piano_are_refused(data, tmp_path, capsys):
    (tmp_path / "audio").mkdir(), make_asap(tmp_path / "asap")
    noise = np.random.default_rng(0).normal(0, 0.1, 8000 * 8)
    soundfile.write(tmp_path / "audio" / "hiss.wav", noise, 8000)
    assert crossmodal(tmp_path, tmp_path / "run", "") == 1
    assert "no piano playing was heard" in capsys.readouterr().err.splitlines()[-1]


def test_midi_has_no_sound_to_hear(data, tmp_path, capsys):
    assert crossmodal(data, tmp_path, "hears=audio", "--performances", data / "midi") == 1
    assert "needs --recordings" in capsys.readouterr().err


def test_lengths_under_a_pedal_are_not_taken_for_the_fingers():
    onset_s = 0.25 * np.arange(32)
    is_pedalled = onset_s >= 4
    ringing_s = np.where(is_pedalled, 1 - onset_s % 1, 0.12)
    music = Music(Notes.of(onset_s, ringing_s, 60 + 2 * (np.arange(32) % 4), 64))
    articulation = Passage.of(music, None, knows_keys=False).played.articulation
    np.testing.assert_array_equal(np.isnan(articulation), is_pedalled)
    assert np.isfinite(Passage.of(music, None, knows_keys=True).played.articulation).all()


def test_a_note_is_read_louder_with_its_velocity_and_longer_with_its_length():
    notes = NoteBatch.of(Notes.of([0.6, 1.6], [0.15, 0.15], [60, 67], [60, 60]))
    velocity, duration_s = notes.velocity.requires_grad_(), notes.duration_s.requires_grad_()
    audio = FrozenPiano().play(notes, None, 2.5)
    heard = readings(audio, np.array([0]), np.array([0.6]), np.array([60]))
    [louder] = torch.autograd.grad(heard["attack"].sum(), velocity, retain_graph=True)
    [longer] = torch.autograd.grad(heard["decay"].sum(), duration_s)
    assert louder[0, 0] > 0 > louder[0, 1] and longer[0, 0] > 0


@pytest.mark.parametrize("seed", range(3))
def test_what_is_excused_neither_counts_nor_pulls(seed):
    torch.manual_seed(seed)
    values, excused = torch.randn(80, 2, requires_grad=True), torch.randn(80, 5)
    rest = beyond(values + excused @ torch.randn(5, 2), excused)
    torch.testing.assert_close(rest, beyond(values, excused), atol=1e-3, rtol=0)
    [pull] = torch.autograd.grad((rest * torch.randn(80, 2)).sum(), values)
    assert (excused.T @ pull).abs().max() < 1e-2 < pull.abs().max()


@pytest.mark.parametrize("seed", range(3))
def test_no_note_is_lost_for_want_of_a_voice(seed):
    onset_s, ringing_s = np.random.default_rng(seed).uniform(0, 2, 60), np.full(60, 2.0)
    end_s = onset_s + np.minimum(ringing_s, longest_within_voices_s(onset_s, ringing_s))
    assert ((onset_s <= onset_s[:, None]) & (end_s > onset_s[:, None])).sum(1).max() == 16
    assert (end_s > onset_s).all()


def test_the_bundled_crossmodal_has_a_habit_of_holding_the_treble_and_a_softer_tune():
    plain, learned = (Renderer(name).perform(song(6)).notes for name in ("unpaired", "crossmodal"))

    def longer(low, high):
        learned_s, plain_s = (
            notes.duration_s[(notes.pitch >= low) & (notes.pitch < high)].mean()
            for notes in (learned, plain)
        )
        return learned_s / plain_s

    assert longer(72, 128) > 1.1 and longer(0, 66) < 1.02
    assert tune_over_chords(learned) < tune_over_chords(plain) - 1
