"""Conditions of Windows, simulated: files that are held, a closing console, and code pages."""

import ctypes
import io
import os
import sys
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import click
import pytest
from builders import cli

from scoreperf import ScoreperfError, _files, evaluation
from scoreperf._cli import _windows
from scoreperf._cli._console import run
from scoreperf._files import atomic_path, check_writable, write_bytes


def denied(*_, **__):
    raise PermissionError(13, "Access is denied")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_folder_that_denies_writes_is_tried_once(tmp_path, monkeypatch):
    tries = []
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    monkeypatch.setattr(os, "open", lambda *args: tries.append(args) or denied())
    with pytest.raises(ScoreperfError, match="cannot write: Access is denied"):
        check_writable(tmp_path / "out.wav")
    assert len(tries) == 1


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "_RETRY_WAITS_S", (0.0,) * 4)
    (tmp_path / "out.wav").write_text("old")
    return tmp_path / "out.wav"


def test_a_file_that_is_held_for_a_moment_is_replaced(out, monkeypatch):
    ways = iter([denied, denied, Path.replace])
    monkeypatch.setattr(Path, "replace", lambda *paths: next(ways)(*paths))
    write_bytes(out, b"new")
    assert contents(out.parent) == {"out.wav": "new"}


@pytest.mark.parametrize("refused", [["replace"], ["replace", "rename"]])
def test_a_file_that_stays_held_gets_a_neighbour(out, monkeypatch, refused):
    for name in refused:
        monkeypatch.setattr(Path, name, denied)
    for number in (2, 3):
        with pytest.raises(ScoreperfError, match=rf"in use .* kept as .*out \({number}\)\.wav"):
            write_bytes(out, b"new")
    assert contents(out.parent) == {"out.wav": "old", "out (2).wav": "new", "out (3).wav": "new"}


@pytest.mark.parametrize("is_stuck", [False, True])
def test_closing_the_console_leaves_no_partial_file(out, monkeypatch, is_stuck):
    handlers, at_the_end, ended = [], [], threading.Event()
    kernel = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, _: handlers.append(handler))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    if is_stuck:  # as in a long call into a library, which no interrupt reaches
        monkeypatch.setattr(_windows, "_GRACE_S", 0.0)
        monkeypatch.setattr(_windows._thread, "interrupt_main", lambda: None)

    def close():
        assert not handlers[0](0) and handlers[0](2)  # Ctrl-C is left to Python
        at_the_end.append(contents(out.parent))
        ended.set()

    @click.command()
    def write():
        with atomic_path(out) as scratch:
            scratch.write_text("half")
            threading.Thread(target=close).start()
            for _ in range(6000):
                if ended.wait(0.01):
                    raise click.Abort

    with pytest.raises(SystemExit) as stop:
        run(write, "write", [])
    assert ended.wait(60) and at_the_end == [{"out.wav": "old"}] and stop.value.code == 130


def test_a_partial_file_of_a_killed_process_is_removed_a_day_later(out):
    old, fresh = (out.with_name(f".partial-{digit * 12}.wav") for digit in "ab")
    for path in (old, fresh, users := out.with_name(".partial-notes.txt")):
        path.touch()
        os.utime(path, (0, time.time() if path == fresh else 0))
    write_bytes(out, b"new")
    assert set(out.parent.iterdir()) == {out, fresh, users}


def test_a_name_that_the_console_cannot_show_stops_nothing(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(evaluation, "evaluate_renderers", lambda *_, **__: {"Dvořák": {"r": 0.5}})
    assert cli("evaluate", "--scores", "asap") == 0
    assert console.buffer.getvalue().decode("cp1252").split() == ["Dvo?ák", "r", "0.50"]
