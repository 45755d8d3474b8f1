"""The cache of the pianos' tables changes only the time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import create_autospec

import numpy as np
import pytest
from released import MODEL, STORED
from safetensors import safe_open
from safetensors.numpy import save_file

import scoreperf
from scoreperf import Instrument, Music, Notes, write_midi
from scoreperf.synthesizer import _cache
from scoreperf.synthesizer._cache import kept_array, kept_arrays
from scoreperf.synthesizer.engine import _piano

MUSIC = Music(Notes.of([0, 0.1, 0.2], 0.3, [40, 64, 90], [100, 60, 80]))
ARRAYS = {"levels": np.arange(12.0).reshape(3, 4), "is_heard": np.array([True, False])}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCOREPERF_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(_cache, "_SPARE_BYTES", 0)
    return tmp_path / "cache" / "sound"


def sound(model, **options):
    return Instrument(model, **options).synthesize(MUSIC, stop_s=0.6)


def assert_gives_the_arrays():
    kept = kept_arrays(lambda: ARRAYS, "settings", {})
    assert kept.keys() == ARRAYS.keys()
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(kept[name], array, strict=True)


@pytest.mark.parametrize("model", ["grand", "stn", STORED / "pianos/notes" / MODEL])
def test_a_second_run_bakes_nothing_and_gives_the_same_samples(model, monkeypatch):
    voiced = {"hardness": -0.5, "tuning_hz": 466}
    first = sound(model, **voiced)
    monkeypatch.setattr(_piano, "mend", None)
    monkeypatch.setattr(_piano, "measure_hammers", create_autospec(_piano.measure_hammers))
    assert np.array_equal(sound(model, **voiced), first)
    _piano.measure_hammers.assert_not_called()


def test_a_voicing_does_not_stay_in_the_cache(folder):
    model = STORED / "pianos/notes" / MODEL
    plain = sound(model)
    shutil.rmtree(folder)
    sound(model, hardness=1, tuning_hz=466, reverb=2)
    assert np.array_equal(sound(model), plain)


def test_a_model_that_was_trained_further_is_baked_again(tmp_path, folder):
    path = Path(shutil.copy(STORED / "pianos/notes" / MODEL, tmp_path))
    before, status = sound(path), path.stat()
    with safe_open(path, "numpy") as file:
        tensors, card = {name: file.get_tensor(name) for name in file.keys()}, file.metadata()  # noqa: SIM118
    save_file(tensors | {"key_motion": tensors["key_motion"] - 1}, path, card)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    after = sound(path)
    shutil.rmtree(folder)
    assert np.array_equal(sound(path), after) and after.std() < before.std()


def test_other_code_has_other_entries(tmp_path):
    package = Path(scoreperf.__file__).parent
    shutil.copytree(package, tmp_path / "scoreperf", ignore=shutil.ignore_patterns("weights"))
    code = "from scoreperf.synthesizer import _cache; print(_cache._CODE_DIGEST.hex())"

    def digest():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    same = digest()
    with (tmp_path / "scoreperf/synthesizer/engine/_mending.py").open("a") as file:
        file.write("_VELOCITY = 0.5\n")
    assert same.strip() == _cache._CODE_DIGEST.hex() != digest().strip()


def test_no_damaged_byte_and_no_cut_gets_through(folder):
    assert_gives_the_arrays()
    [path] = folder.iterdir()
    whole = path.read_bytes()
    rng = np.random.default_rng(0)
    for index in range(len(whole)):
        wrong = bytes([whole[index] ^ 1 << rng.integers(8)])
        path.write_bytes(whole[:index] + wrong + whole[index + 1 :] if index % 9 else whole[:index])
        assert_gives_the_arrays()


def test_a_damaged_entry_is_replaced(folder):
    assert_gives_the_arrays()
    [path] = folder.iterdir()
    path.write_bytes(b"")
    assert_gives_the_arrays()
    assert kept_arrays(dict, "settings", {}).keys() == ARRAYS.keys()


def test_an_entry_under_anothers_name_is_not_taken(folder):
    kept_array(np.zeros, 3), kept_array(np.ones, 3)
    shutil.copy(*folder.iterdir())
    assert kept_array(np.zeros, 3).sum() == 0 and kept_array(np.ones, 3).sum() == 3


def test_a_cache_that_cannot_be_written_is_done_without(folder, monkeypatch):
    folder.parent.write_text("a file in the folder's place")
    assert_gives_the_arrays()
    folder.parent.unlink()
    assert_gives_the_arrays()
    [path] = folder.iterdir()
    path.unlink()
    path.mkdir()
    assert_gives_the_arrays()
    assert list(folder.iterdir()) == [path]


def test_a_nearly_full_disk_is_left_to_the_user(folder, monkeypatch):
    monkeypatch.setattr(_cache, "_SPARE_BYTES", np.inf)
    assert_gives_the_arrays()
    assert not list(folder.iterdir())


def test_the_entries_that_were_used_last_stay(folder, monkeypatch):
    monkeypatch.setattr(_cache, "_MOST_BYTES", 30_000)
    kept_array(np.zeros, 1000)
    [often_used] = folder.iterdir()
    for size in range(1001, 1010):
        for path in folder.iterdir():
            os.utime(path, (path.stat().st_mtime - 60,) * 2)
        made = often_used.stat().st_ino
        kept_array(np.zeros, 1000)
        kept_array(np.zeros, size)
        assert often_used.stat().st_ino == made
    assert len(list(folder.iterdir())) == 4


def test_tables_that_are_fetched_meanwhile_change_neither_the_sound_nor_an_error(tmp_path):
    write_midi(MUSIC, tmp_path / "good.mid")
    (tmp_path / "bad.mid").write_text("no MIDI")

    def run(name, n_threads, cache):
        words = ["synthesize", f"{name}.mid", "--audio", f"{n_threads}.wav", "--instrument", "stn"]
        environment = os.environ | {"OMP_NUM_THREADS": str(n_threads), "SCOREPERF_CACHE": cache}
        command = [sys.executable, "-m", "scoreperf", *words, "--loudness", "-30"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        return done.returncode, len(done.stderr.splitlines())

    assert run("bad", 2, "cache") == (1, 1)
    assert run("good", 2, "cache") == run("good", 1, "bad.mid/unwritable") == (0, 0)
    assert (tmp_path / "1.wav").read_bytes() == (tmp_path / "2.wav").read_bytes()
