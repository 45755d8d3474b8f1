import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from builders import PRELUDE, cli, song
from safetensors.torch import load_file, save_file

import scoreperf
from scoreperf import Controls, Renderer, read_performance, write_midi
from scoreperf._model_file import find_model, read_card, save_model


@pytest.fixture(autouse=True)
def score(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_midi(song(4), "score.mid")
    return tmp_path / "score.mid"


def content(name):
    return Path(name).read_bytes()


def test_perform_is_repeatable_and_synthesize_gives_its_audio_exactly(capsys):
    for name in "ab":
        assert (
            cli(
                "perform",
                "score.mid",
                "--audio",
                f"{name}.wav",
                "--midi",
                f"{name}.mid",
                "--plot",
                f"{name}.png",
            )
            == 0
        )
    assert cli("synthesize", "a.mid", "--audio", "c.wav") == 0
    assert content("a.wav") == content("b.wav") == content("c.wav")
    assert content("a.mid") == content("b.mid")
    assert content("a.png") == content("b.png") and content("a.png").startswith(b"\x89PNG")
    info = soundfile.info("a.wav")
    assert (info.samplerate, info.channels, info.subtype) == (44100, 2, "PCM_24")
    told, complaints = capsys.readouterr()
    assert told.count("score.mid: style") == 2 and not complaints


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3"])
def test_formats_follow_the_extension_and_repeat_to_the_byte(suffix):
    for name in "ab":
        assert (
            cli("synthesize", "score.mid", "--audio", f"{name}.{suffix}", "--sample-rate", 22050)
            == 0
        )
    audio, rate_hz = soundfile.read(f"a.{suffix}")
    assert soundfile.info(f"a.{suffix}").format == suffix.upper()
    assert rate_hz == 22050 and len(audio) > 9.6 * rate_hz and audio.std() > 0.005
    assert content(f"a.{suffix}") == content(f"b.{suffix}")


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("--help", 0, "Commands:"),
        ("perform --help", 0, "--audio"),
        ("train --help", 0, "Recipes:"),
        ("models", 0, "grand"),
        ("perform missing.mid --audio a.wav", 1, "no such file"),
        ("perform score.mid --audio score.mid/a.wav", 1, "is not a folder"),
        ("synthesize score.mid --audio a.aac", 1, "name ends in"),
    ],
)
def test_help_and_early_errors_come_without_torch(words, status, said):
    check = "import sys, atexit; atexit.register(lambda: print('torch' in sys.modules))"
    code = f"{check}; from scoreperf._cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *words.split()], capture_output=True, text=True
    )
    assert done.stdout.endswith("False\n") and done.returncode == status
    assert said in (done.stderr if status else done.stdout)
    assert len(done.stderr.splitlines()) == status


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("perform nothing.mid --midi a.mid", "nothing.mid: no such file"),
        ("perform empty --midi a.mid", "empty: the file is empty"),
        ("perform text --midi a.mid", "text: not MIDI"),
        ("perform . --midi a.mid", "several inputs need a folder"),
        ("perform score.mid", "nothing to write"),
        ("perform score.mid --midi score.mid", "would overwrite the input"),
        ("perform score.mid --midi ./", "would overwrite the input"),
        ("perform score.mid --midi link.mid", "would overwrite the input"),
        ("perform score.mid --midi a.wav", "name it .mid"),
        ("perform score.mid text --midi a.mid", "need a folder"),
        ("perform score.mid other/score.mid --midi out/", "would overwrite the midi of score.mid"),
        ("perform score.mid --audio text/a.wav", "text is not a folder"),
        ("perform score.mid --audio a.mp3 --sample-rate 96000", "no sample rate of 96000"),
        ("perform score.mid --plot a.doc", "a plot's name"),
        ("perform score.mid --midi a.mid --expression 3", "between 0 and 2"),
        ("perform score.mid --midi a.mid --bpm 0", "bpm must"),
        ("perform score.mid --midi a.mid --renderer grand", "kind is instrument"),
        ("perform score.mid --midi a.mid --renderer text", "text: not a scoreperf model"),
        ("perform score.mid --midi a.mid --bars 2", "go together"),
        ("perform score.mid --midi a.mid --bars 3-9 --into link.mid", "has bars 1 to"),
        (
            "synthesize score.mid --audio a.wav --instrument organ",
            "organ: no such file or bundled instrument (concert, grand",
        ),
        ("synthesize score.mid --audio a.wav --piano 3", "has no piano 3"),
        ("synthesize score.mid --audio a.wav --device abacus", "device abacus"),
        ("synthesize score.mid --audio a.wav --reverb nan", "reverb must"),
        ("evaluate --recordings .", "neither audio with MIDI nor single notes"),
        ("convert text --out m.safetensors", "text: not a TensorFlow checkpoint"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, capsys, words, message):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("hello")
    (tmp_path / "link.mid").symlink_to("score.mid")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cli(*words.split()) in (1, 2)
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_one_bad_file_does_not_stop_a_batch(tmp_path, capsys):
    (tmp_path / "bad.mid").write_text("hello")
    assert cli("perform", "bad.mid", "score.mid", "--midi", "new/folder/") == 1
    assert "bad.mid" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "new" / "folder").iterdir()] == ["score.mid"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_the_earlier_output_and_no_partial_one(tmp_path, stop):
    write_midi(song(1500), "long.mid")
    (tmp_path / "out.wav").write_text("earlier")
    with subprocess.Popen(
        [sys.executable, "-m", "scoreperf", "synthesize", "long.mid", "--audio", "out.wav"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(
            p.stat().st_size > 1e5 for p in tmp_path.glob(".partial*")
        ):
            time.sleep(0.05)
        process.send_signal(stop)
        assert process.communicate()[1].strip() == b"scoreperf: interrupted"
    assert process.returncode == 130
    assert content("out.wav") == b"earlier" and not list(tmp_path.glob(".partial*"))


@pytest.mark.parametrize("name", ["out.wav", "out.flac", "out.ogg", "out.mp3"])
def test_a_full_disk_leaves_the_earlier_output_and_no_partial_one(tmp_path, capsys, name):
    resource = pytest.importorskip("resource")
    (tmp_path / name).write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        status = cli("synthesize", "score.mid", "--audio", name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and f"{name}: cannot write" in capsys.readouterr().err
    assert content(name) == b"earlier" and not list(tmp_path.glob(".partial*"))


def in_quarters(music):
    notes, quarters = music.notes, music.tempo.quarters
    table = np.column_stack(
        [quarters(notes.onset_s), quarters(notes.release_s), notes.pitch, notes.velocity]
    )
    return table[np.lexsort((table[:, 0], table[:, 2]))]


def test_bars_are_played_anew_and_edits_elsewhere_stay():
    assert cli("perform", PRELUDE, "--midi", "take.mid") == 0
    take = read_performance("take.mid")
    write_midi(replace(take, notes=take.notes.with_values(velocity=3)[1:]), "edited.mid")
    assert (
        cli(
            "perform",
            PRELUDE,
            "--bars",
            "17-24",
            "--seed",
            3,
            "--into",
            "edited.mid",
            "--no-fit",
            "--midi",
            "new.mid",
        )
        == 0
    )
    edited, new = read_performance("edited.mid"), read_performance("new.mid")
    before, after = in_quarters(edited), in_quarters(new)
    inside = (before[:, 0] > 63.9) & (before[:, 0] < 95.9)
    fresh = in_quarters(Renderer().perform(scoreperf.read_score(PRELUDE), Controls(seed=3)))
    np.testing.assert_allclose(
        after[~inside][:, [0, 2, 3]], before[~inside][:, [0, 2, 3]], atol=2e-3
    )
    assert np.array_equal(after[inside, 3], fresh[(fresh[:, 0] > 63.9) & (fresh[:, 0] < 95.9), 3])
    np.testing.assert_allclose(
        new.tempo.seconds(np.arange(65)), edited.tempo.seconds(np.arange(65)), atol=1e-4
    )
    assert new.tempo.seconds(96) != pytest.approx(edited.tempo.seconds(96), abs=1e-3)


def test_bundled_models_are_small_and_say_where_they_come_from(capsys):
    cards = scoreperf.list_models()
    assert {
        "aligned",
        "unpaired",
        "open",
        "crossmodal",
        "grand",
        "concert",
        "parlour",
        "upright",
        "stn",
        "guitar",
    } <= set(cards)
    sizes = [find_model(name).stat().st_size for name in cards]
    assert max(sizes) <= 8e6 and sum(sizes) <= 45e6
    for card in cards.values():
        assert (
            card.data
            and card.licence
            and card.scores
            and card.command.startswith("scoreperf train")
        )
        assert os.sep not in card.command and "the folder" not in card.data + card.licence
    assert cards["grand"].licence == "CC BY 3.0"
    assert cli("models") == cli("models", "grand") == 0
    assert "Alexander Holm" in capsys.readouterr().out


def test_model_files_that_are_newer_foreign_or_broken_are_refused():
    card, tensors = read_card(find_model("unpaired")), load_file(find_model("unpaired"))
    save_file(
        tensors, "newer", {"scoreperf": json.dumps(asdict(card) | {"format_version": 2, "more": 1})}
    )
    save_file(tensors, "foreign")
    torch.save(tensors, "pickled")
    save_model("incomplete", card, dict(list(tensors.items())[1:]))
    save_model("infinite", card, tensors | {"reader.note_out.bias": torch.full((3,), torch.inf)})
    causes = {
        "newer": "newer",
        "foreign": "not a",
        "pickled": "not a",
        "incomplete": "unusable",
        "infinite": "finite",
    }
    for name, cause in causes.items():
        with pytest.raises(scoreperf.ScoreperfError, match=f"^{name}: .*{cause}"):
            Renderer(name)


def test_the_public_api_is_what_all_lists():
    assert all(getattr(scoreperf, name).__name__ == name for name in scoreperf.__all__)
    assert not hasattr(scoreperf, "anything_else")
