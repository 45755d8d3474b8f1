import errno
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import soundfile

from scoreperf import ScoreperfError
from scoreperf.synthesizer._audio_file import write_audio

NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, (30_000, 2)).astype(np.float32)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".mp3"])
@pytest.mark.parametrize("rate_hz", [8000, 11111, 48000, 65535, 65536, 88200, 88201, 192000])
def test_any_rate_is_written_or_named_as_the_cause(tmp_path, suffix, rate_hz):
    path = tmp_path / f"out{suffix}"
    lacks = {".flac": rate_hz in (65536, 88201), ".mp3": rate_hz not in (8000, 48000)}
    if lacks.get(suffix):
        with pytest.raises(ScoreperfError, match=f"no sample rate of {rate_hz} Hz"):
            write_audio(path, [NOISE], rate_hz, 1.0)
    else:
        write_audio(path, [NOISE[:3000]], rate_hz, 1.0)
        assert (soundfile.info(path).samplerate, soundfile.info(path).frames) == (rate_hz, 3000)


def test_a_long_file_goes_to_the_disk_as_it_grows_and_a_failure_there_is_told(
    tmp_path, monkeypatch
):
    failures = [OSError(errno.EIO, "Input/output error")]

    def fail_once(descriptor):
        if failures and threading.current_thread() is not threading.main_thread():
            raise failures.pop()

    monkeypatch.setattr(os, "fsync", fail_once)
    with pytest.raises(ScoreperfError, match=r"out\.wav: cannot write.*Input/output error"):
        write_audio(tmp_path / "out.wav", [NOISE] * 30, 44100, 20.0)
    assert not list(tmp_path.iterdir())
    write_audio(tmp_path / "out.wav", [NOISE] * 30, 44100, 20.0)
    assert soundfile.info(tmp_path / "out.wav").frames == 30 * len(NOISE)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".mp3"])
@pytest.mark.parametrize("n_lost_bytes", [1, 7, 100, 600, 3000])
def test_a_file_whose_end_was_not_written_is_refused(tmp_path, suffix, n_lost_bytes):
    resource = pytest.importorskip("resource")
    path = tmp_path / f"out{suffix}"
    write_audio(path, [NOISE], 44100, 1.0)
    whole, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) - n_lost_bytes, limits[1]))
    try:
        with pytest.raises(ScoreperfError, match="cannot write"):
            write_audio(path, [NOISE], 44100, 1.0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == whole and list(tmp_path.iterdir()) == [path]


WRITING = """
import sys, click
from scoreperf._cli._console import run
from scoreperf._files import atomic_path

@click.command()
def write():
    with atomic_path(sys.argv[1]) as scratch:
        scratch.write_text("all")
        print(flush=True)
        sys.stdin.read()

run(write, "write", [])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGHUP")
@pytest.mark.parametrize("under_nohup", [False, True])
def test_a_hang_up_leaves_no_partial_file_and_nohup_goes_on(tmp_path, under_nohup):
    usual = signal.SIG_IGN if under_nohup else signal.SIG_DFL
    with subprocess.Popen(
        [sys.executable, "-c", WRITING, tmp_path / "out"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, usual),
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGHUP)
        if not under_nohup:
            process.wait(60)
    assert process.returncode == (0 if under_nohup else 130)
    assert [path.name for path in tmp_path.iterdir()] == ["out"] * under_nohup
