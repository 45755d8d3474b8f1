"""`scoreperf live`: its session, its clock and its devices. Others test its musicianship."""

import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from builders import cli, difference_db, song
from hypothesis import given
from hypothesis import strategies as st
from live_devices import Rtmidi, Sounddevice

from scoreperf import Music, Notes, Pedals, read_performance, write_midi
from scoreperf.live import _clock, _sound_card, _stage
from scoreperf.live._keys import Keys
from scoreperf.live._messages import Message
from scoreperf.live._session import Session

PIANO = "Stage Piano 20:0"
STRIKE = (0x90, 60, 90)
PEDAL = (0xB0, 64, 127)
KEPT = ("--midi", "take.mid", "--audio", "take.wav", "--buffer", 1024)


@pytest.fixture(autouse=True)
def score(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_midi(song(2), "score.mid")


@pytest.fixture
def devices(monkeypatch):
    card, midi = Sounddevice(), Rtmidi()
    monkeypatch.setitem(sys.modules, "sounddevice", card)
    monkeypatch.setitem(sys.modules, "rtmidi", midi)
    monkeypatch.setattr(_stage, "_WATCHES_EVERY_S", 0.02)
    monkeypatch.setattr(_sound_card, "_SILENT_FOR_S", 1.0)
    return card, midi


def left_down(sent):
    last = {(status == 0xB0, number): status != 0x80 and value for status, number, value in sent}
    return [name for name, is_down in last.items() if is_down]


STATUSES = [0x80, 0x90, 0x91, 0xB0, 0xB1, 0xA0, 0xE0, 0xF8, 0xFF]
NUMBERS = [0, 60, 61, 64, 66, 67, 120, 121, 123, 127]
MIDI = st.tuples(*map(st.sampled_from, (STATUSES, NUMBERS, [0, 1, 64, 127])))


@given(st.lists(st.tuples(MIDI, st.integers(0, 3), st.integers(0, 1)), max_size=60))
def test_whatever_a_keyboard_sends_nothing_is_left_down(events):
    sent = []
    session = Session(1000, send=sent.append, keeps_midi=True)
    for index, (midi, length, port) in enumerate(events):
        session.receive(index / 100, midi[: length or 3], port)
        session.step(7)
    session.close()
    assert not left_down(sent)
    assert len(session.take().notes) == sum(status == 0x90 for status, _, _ in sent)


def test_channels_share_the_keys_and_the_deepest_foot_counts():
    keys = Keys()

    def values(*midi):
        return [message.value for message in keys.receive(0.0, midi, 0)]

    assert [values(0x90, 60, 80), values(0x91, 60, 50)] == [[80], [0, 50]]
    assert [values(0x90, 60, 0), values(0xB1, 123, 0)] == [[], [0]]
    assert [values(0xB0, 64, 50), values(0xB1, 64, 127), values(0xB0, 64, 60)] == [[50], [127], []]
    assert [values(0xB1, 121, 0), values(0xB0, 1, 99), values(0xFF)] == [[60], [], [0]]


def test_keys_wait_equally_long_though_the_card_asks_unevenly_and_runs_fast(monkeypatch):
    wall = SimpleNamespace(s=0.0)
    monkeypatch.setattr(_clock, "time", SimpleNamespace(perf_counter=lambda: wall.s))
    session = Session(48000)
    clock, rng, waits_s = _clock.Clock(session), np.random.default_rng(0), []
    block_s = 256 / 48000 / 1.0002
    for index in range(4000):
        lost_s = 0.02 * (index >= 2000)
        wall.s = index * block_s + lost_s + min(rng.exponential(0.0003), 0.003)
        clock.step_for_a_device(256, was_late=index == 2000)
        wall.s = rng.uniform(wall.s, (index + 1) * block_s + lost_s)
        assert clock.now_s() >= session.time_s - 1e-9
        waits_s.append(clock.now_s() / 1.0002 + lost_s - wall.s)
    settled_s = np.delete(waits_s, np.r_[:10, 2000:2010])
    assert np.ptp(settled_s) < 0.0003 and settled_s.max() < block_s + 1e-4


def test_a_replay_keeps_its_files_clock_and_sounds_as_synthesize_does(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    monkeypatch.setitem(sys.modules, "rtmidi", None)
    notes = Notes.of([0.3, 0.3123, 0.6], [0.3, 0.2, 0.2], [60, 67, 60], [90, 40, 70])
    write_midi(Music(notes, Pedals.of([0.35, 0.9], 64, [100, 0])), "keys.mid")
    assert cli("live", "--replay", "keys.mid", *KEPT[:4]) == 0
    assert cli("synthesize", "keys.mid", "--audio", "file.wav") == 0
    given, kept = read_performance("keys.mid"), read_performance("take.mid")
    for column in ("onset_s", "duration_s", "pitch", "velocity"):
        np.testing.assert_allclose(getattr(kept.notes, column), getattr(given.notes, column))
    assert kept.pedals.value.tolist() == [100, 0]
    (live, rate_hz), (whole, _) = soundfile.read("take.wav"), soundfile.read("file.wav")
    assert difference_db(whole[: 2 * rate_hz], live[: 2 * rate_hz]) < -27
    assert np.abs(live[-100:]).max() < 1e-5


def test_a_replay_lets_its_last_chord_ring_under_the_pedal():
    write_midi(Music(Notes.of(0, 0.1, 48, 100), Pedals.of([0, 5], 64, [127, 0])), "keys.mid")
    assert cli("live", "--replay", "keys.mid", *KEPT[:4], "--sample-rate", 8000) == 0
    assert read_performance("take.mid").pedals.time_s.tolist() == [0, 5]
    assert np.abs(soundfile.read("take.wav")[0][38000:40000]).max() > 1e-3


def test_taps_are_not_sounded_and_a_replay_ends_when_they_do():
    write_midi(Music(Notes.of([1.0, 1.6], 0.05, 108, 64)), "taps.mid")
    assert cli("live", "score.mid", "--tap", "--replay", "taps.mid", "--midi", "out/") == 0
    notes = read_performance("out/score.mid").notes
    assert 0 < len(notes) < len(song(2).notes) and 108 not in notes.pitch
    assert notes.onset_s[0] == pytest.approx(1.0, abs=0.03)


def test_a_soloist_and_the_pianist_share_the_piano():
    moves = []
    piano = SimpleNamespace(move_key=lambda *move: moves.append(move), play=lambda n: None)
    due = [[Message(0.02, 60, 50)], [Message(0.12, 60, 0)], []]
    pianist = SimpleNamespace(bar=1, bpm=90, is_finished=False, hear=lambda message: None)
    pianist.play = lambda until_s: due.pop(0)
    session = Session(100, pianist=pianist, piano=piano)
    session.receive(0.05, STRIKE)
    session.receive(0.25, (0x80, 60, 0))
    for _ in range(3):
        session.step(10)
    assert moves == [(0.02, 60, 50), (0.05, 60, 90), (0.25, 60, 0)]


@pytest.fixture
def heeding_ctrl_c():
    """A suite that a shell started in the background ignores it, and `live` would play on."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeding_ctrl_c")
@pytest.mark.parametrize("ending", ["Ctrl-C", "keyboard", "card"])
def test_however_it_ends_the_take_is_kept_and_nothing_is_left_down(devices, capsys, ending):
    card, midi = devices

    def script(n_blocks):
        if n_blocks == 2:
            midi.play(PIANO, STRIKE)
            midi.play("scoreperf", PEDAL, (0x90, 64, 70))
        elif n_blocks in (12, 14) and ending == "Ctrl-C":
            os.kill(os.getpid(), signal.SIGINT)
        elif n_blocks == 12 and ending == "keyboard":
            midi.keyboards.pop()
        elif n_blocks == 12:
            card.is_plugged = False

    card.script = script
    status = cli("live", *KEPT, "--midi-out", "module", "--output", 1)
    errors = capsys.readouterr().err.splitlines()
    assert (status, len(errors)) == ((0, 0) if ending == "Ctrl-C" else (1, 1))
    assert all("is gone" in line for line in errors)
    take = read_performance("take.mid")
    assert take.notes.pitch.tolist() == [60, 64] and take.pedals.value.tolist() == [127, 0]
    assert STRIKE in midi.sent and not left_down(midi.sent)
    kept, heard = soundfile.read("take.wav")[0], np.concatenate(card.blocks)
    assert np.abs(kept).max() == pytest.approx(np.abs(heard).max(), abs=1e-5)
    assert np.abs(kept).max() > 0.01


def test_silence_replaces_no_earlier_take(devices, capsys):
    devices[0].script = lambda n_blocks: n_blocks == 2 and os.kill(os.getpid(), signal.SIGTERM)
    Path("take.mid").write_text("earlier")
    assert cli("live", *KEPT) == 0
    assert "nothing was played" in capsys.readouterr().err
    assert Path("take.mid").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["score.mid", "take.mid"]


def test_the_space_bar_conducts_another_instrument_without_a_sound_card(devices, monkeypatch):
    card, midi = devices
    card.names.clear()
    typed = iter([" ", " ", *[""] * 10, " ", "", "", "q"])
    taps = []

    @contextmanager
    def typed_keys():
        yield lambda timeout_s: time.sleep(0.02) or next(typed, "")

    monkeypatch.setattr(_stage, "typed_keys", typed_keys)
    tap = Session.tap
    monkeypatch.setattr(Session, "tap", lambda *given: taps.append(tap(*given)))
    monkeypatch.setattr(_stage, "_KEY_REPEAT_S", 0.2)
    assert cli("live", "score.mid", "--tap", "--midi-out", 1, "--midi", "take.mid") == 0
    assert len(taps) == 2  # the second space is the key's own repeat
    struck = sorted(pitch for status, pitch, _ in midi.sent if status == 0x90)
    assert struck == sorted(read_performance("take.mid").notes.pitch)
    assert not left_down(midi.sent)


@pytest.mark.parametrize(
    ("words", "trouble", "expected"),
    [
        ([], lambda card, midi: card.names.clear(), "no sound output is free: connect one"),
        ([], lambda card, midi: setattr(card, "is_busy", True), "Speakers (ALSA): Device unava"),
        ([], lambda card, midi: setattr(midi, "is_busy", True), "close the program that holds"),
        ([], lambda card, midi: midi.keyboards.append("Pads"), f"--keyboard 2 for {PIANO}, 3 for"),
        ([], lambda _, m: vars(m).update(keyboards=[], has_virtual_ports=False), "connect one"),
        ([], lambda *_: sys.modules.update(rtmidi=None), "pip install python-rtmidi"),
        ([], lambda *_: sys.modules.update(sounddevice=None), "pip install sounddevice"),
        (["--keyboard", "organ"], None, "organ: no such keyboard"),
        (["--keyboard", ":0"], None, "several have that"),
        (["--output", "7"], None, "7: no such sound output"),
        (["--midi-out", "x"], None, "x: no such MIDI output"),
        (["--sample-rate", "44101"], None, "multiple of 25"),
        (["--tap"], None, "--tap needs a score"),
        (["--seed", "3"], None, "--seed needs a score"),
        (["score.mid"], None, "either --tap or --solo"),
        (["score.mid", "--tap", "--beat", "4"], None, "is 1/4 meant?"),
        (["score.mid", "--tap", "--midi", "score.mid"], None, "would overwrite the input"),
        (["--replay", "score.mid"], None, "nothing to write"),
        (["--replay", "score.mid", "--output", "1"], None, "takes no --output"),
        (["--replay", "none.mid", "--midi", "a.mid"], None, "none.mid: no such file"),
        (["--audio", "take.aiff"], None, "an audio file's name"),
    ],
)
def test_trouble_gets_one_line(devices, capsys, words, trouble, expected):
    if trouble:
        trouble(*devices)
    assert cli("live", *words) in (1, 2)
    [line] = capsys.readouterr().err.splitlines()
    assert expected in line


def test_the_list_numbers_the_devices(devices, capsys):
    assert cli("live", "--list") == 0
    listing = capsys.readouterr().out
    assert f"2  {PIANO}" in listing and "1  Speakers (ALSA), 16000 Hz, the default" in listing


@pytest.fixture
def jack_server(monkeypatch):
    if not (sys.platform == "linux" and shutil.which("jackd")):
        pytest.skip("needs jackd")
    monkeypatch.setenv("JACK_DEFAULT_SERVER", name := f"scoreperf-test-{os.getpid()}")
    words = ["jackd", "-r", "-n", name, "-d", "dummy", "-r", "48000", "-p", "1024"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            time.sleep(1)
            listing = [sys.executable, "-m", "scoreperf", "live", "--list"]
            if "(JACK" not in subprocess.run(listing, capture_output=True, text=True).stdout:
                pytest.skip("JACK does not run here, or PortAudio lacks it")
            yield server
        finally:
            server.terminate()


def test_a_terminal_conducts_through_the_real_libraries_until_the_server_dies(jack_server):
    import pty
    import termios

    ours, theirs = pty.openpty()
    settings = termios.tcgetattr(theirs)
    words = ["score.mid", "--tap", "--output", "JACK", "--keyboard", "none", *map(str, KEPT)]
    streams = {"stdin": theirs, "stdout": theirs, "stderr": subprocess.PIPE, "text": True}

    def wait_for(text):
        shown, until_s = b"", time.monotonic() + 60
        while text not in shown:
            assert select.select([ours], [], [], max(until_s - time.monotonic(), 0))[0], shown
            shown += os.read(ours, 1000)

    with subprocess.Popen([sys.executable, "-m", "scoreperf", "live", *words], **streams) as live:
        try:
            wait_for(b"bar 1   waiting   load")
            while not select.select([ours], [], [], 0.3)[0] or b"bpm" not in os.read(ours, 1000):
                os.write(ours, b" ")
                assert live.poll() is None
            jack_server.terminate()
            errors = live.communicate(timeout=30)[1]
        finally:
            live.kill()
    assert live.returncode == 1 and ["is gone" in line for line in errors.splitlines()] == [True]
    assert termios.tcgetattr(theirs) == settings
    assert len(read_performance("take.mid").notes)
    assert np.abs(soundfile.read("take.wav")[0]).max() > 0.001
