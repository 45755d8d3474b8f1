"""The editor behind its page: the server's guards, the draft, and what it makes of a file."""

import http.client
import signal
import socket
import subprocess
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest
from browsing import Server
from builders import PRELUDE, cli, difference_db, played, song
from editing import LITERAL, TAKE, between, edit, opened, perform
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import (
    Controls,
    Instrument,
    Music,
    Notes,
    Pedals,
    Renderer,
    ScoreperfError,
    ScoreperfWarning,
    read_performance,
    read_score,
    write_midi,
)
from scoreperf.editor._changes import retaken
from scoreperf.editor._guesses import is_played
from scoreperf.editor._server import MAX_REQUEST_BYTES
from scoreperf.editor._takes import new_take
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import reread
from scoreperf.music._types import Event, Track


@pytest.fixture(scope="module")
def renderer():
    return Renderer()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    write_midi(song(4), source := tmp_path_factory.mktemp("server") / "song.mid")
    with Server("edit", source) as server:
        yield server
        status, _, log = server.stop(signal.SIGTERM)
    out = source.with_name("song-edited.mid")
    assert (status, log.splitlines()[1:]) == (0, [f"scoreperf: saved {out}"])
    assert len(read_performance(out).notes) == len(song(4).notes)


@pytest.fixture
def source(tmp_path):
    write_midi(song(8), tmp_path / "song.mid")
    return tmp_path / "song.mid"


def test_a_server_under_nohup_outlives_its_terminal(source):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        server = Server("edit", source)
    finally:
        signal.signal(signal.SIGHUP, before)
    with server:
        server.process.send_signal(signal.SIGHUP)
        with pytest.raises(subprocess.TimeoutExpired):
            server.process.wait(2)
        assert server.fetch("")[0] == 200


def at_velocity(session, velocity):
    edit(session, session.version.notes, velocity=velocity)


def test_only_its_own_host_origin_and_token_are_answered(server):
    address = urlsplit(server.address)
    origin = f"http://{address.netloc}"
    assert address.hostname == "127.0.0.1"
    assert server.fetch("", headers={"Origin": origin})[0] == 200
    refused = [
        server.fetch("state", headers={"Host": f"example.invalid:{address.port}"}),
        server.fetch("save", {}, {"Origin": "http://example.invalid"}),
        server.fetch("save", {}, {"Origin": "null"}),
        server.fetch("/state", base=origin),
        server.fetch("/editor.js", base=origin),
        server.fetch("state", base=f"{server.address[:-2]}/"),
    ]
    assert {status for status, _ in refused} == {403}


def test_no_request_names_a_path_or_is_of_any_size(server):
    for path in ("../_server.py", "..%2f_server.py", "%2e%2e/__init__.py", "song.mid"):
        assert server.fetch(path)[0] == 404
    assert server.fetch("take", TAKE | {"ids": [0], "revision": 0, "style": "style.txt"})[0] == 400
    assert server.fetch("export", {"format": "wav/../a.wav"})[0] == 400
    address = urlsplit(server.address)
    connection = http.client.HTTPConnection(address.netloc)
    connection.request(
        "POST", f"{address.path}edit", b"", {"Content-Length": MAX_REQUEST_BYTES + 1}
    )
    assert connection.getresponse().status == 413
    connection.close()


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("edit", b"{"),
        ("edit", b"[]"),
        ("edit", {"patch": None}),
        ("edit", {"patch": {"other": {"drop": [], "put": []}}}),
        ("edit", {"patch": {"notes": {"drop": [], "put": [[0, 1]]}}}),
        ("edit", {"patch": {"notes": {"drop": [], "put": [[0, 0, 1, 128, 64, 0, 0, 1]]}}}),
        ("edit", {"patch": {"notes": {"drop": [], "put": [[0, 0, 1, 60, 64, 7, 0, 1]]}}}),
        ("edit", {"patch": {"pedal": {"drop": [], "put": [[float("nan"), 1]]}}}),
        ("edit", {"patch": {"tempo": {"drop": [0], "put": []}}}),
        ("edit", {"patch": {"tempo": {"drop": [], "put": [[q, 9999] for q in range(16)]}}}),
        ("sound", {"startS": 0, "lengthS": 1e6}),
        ("sound", {"startS": "0", "lengthS": 1}),
        ("sound", {"startS": 0, "lengthS": 1, "muted": "all"}),
        ("note", {"pitch": 128, "velocity": 64, "lengthS": 1}),
        ("instrument", {"name": "../grand", "reverb": 1}),
        ("instrument", {"name": "grand", "reverb": 1, "hardness": 2}),
        ("instrument", {"name": "grand", "reverb": 1, "tuningHz": "440"}),
        ("direct", {"kind": "louder", "ids": [0]}),
        ("direct", {"kind": "legato", "ids": [10**30]}),
        ("direct", {"index": 0}),
        ("direct", {"kind": "crescendo", "ids": [0]}),
        ("arrange", {"before": 1}),
        ("arrange", {"first": 2, "last": 9}),
        ("arrange", {"first": 1, "last": 4}),
        ("arrange", {}),
        ("choose", {"number": 1}),
        ("load", {}),
        ("notation", {}),
        ("take", TAKE | {"ids": [9999]}),
        ("take", TAKE | {"ids": [0], "seed": 0.5}),
    ],
)
def test_a_bad_request_gets_one_line_and_changes_nothing(server, path, body):
    status, message = server.fetch(
        path, body if isinstance(body, bytes) else body | {"revision": 0}
    )
    assert status == 400 and len(message.splitlines()) == 1
    assert server.json("state")["revision"] == 0


def test_there_is_silence_after_the_end(server):
    assert server.fetch("sound", {"startS": 500, "lengthS": 1}) == (200, b"")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nothing.mid", "nothing.mid: no such file"),
        ("text", "text: not MIDI"),
        ("song.mid --midi song.mid", "would overwrite the input"),
        ("song.mid --midi out.wav", "name it .mid"),
        ("song.mid --midi taken.mid", "taken.mid.edits: cannot keep edits"),
        ("song.mid --port PORT", "cannot listen"),
        ("song.mid --piano 7", "has no piano 7"),
        (f"song.mid --score {PRELUDE}", "do not lie in the score's bars"),
    ],
)
def test_a_bad_command_gets_one_line_and_leaves_nothing(
    source, monkeypatch, capsys, words, message
):
    monkeypatch.chdir(source.parent)
    for name in ("text", "taken.mid.edits"):
        source.with_name(name).write_text("hello " * 40)
    before = {path: path.read_bytes() for path in source.parent.iterdir()}
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert cli("edit", *words.replace("PORT", str(taken.getsockname()[1])).split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in source.parent.iterdir()} == before


def test_a_performance_opens_as_it_stands_with_all_that_the_page_does_not_show(source, renderer):
    take = renderer.perform(song(8))
    take = replace(
        take,
        tracks=(*take.tracks, Track("Drums")),
        unplayed=Notes.of(take.tempo.seconds(np.arange(32)), 0.1, 42, 90, track=2, channel=9),
        pedals=Pedals.join(take.pedals, Pedals.of([1, 3], 67, [127, 0])),
        events=(Event(0.0, 1, bytes([0xC1, 4])),),
    )
    write_midi(take, source)
    with opened(source) as session:
        again, original = reread(session.save(), "again"), read_performance(source)
    assert (again.tracks, again.meters, again.events) == (take.tracks, take.meters, take.events)
    for part in ("notes", "unplayed", "pedals"):
        for name, column in vars(getattr(original, part)).items():
            if name != "marks":
                np.testing.assert_allclose(getattr(getattr(again, part), name), column, atol=1e-3)


@given(st.lists(st.sampled_from(["undo", "redo", "reopen", 10, 20, 30]), max_size=12))
def test_the_history_is_the_same_after_any_reopening(tmp_path_factory, actions):
    write_midi(song(1), source := tmp_path_factory.mktemp("history") / "song.mid")
    history, position = [64], 0
    while actions:
        with opened(source, LITERAL) as session:
            while actions and (action := actions.pop()) != "reopen":
                assert set(session.version.music.notes.velocity) == {history[position]}
                if isinstance(action, int):
                    at_velocity(session, action)
                    if action != history[position]:
                        history[position + 1 :], position = [action], position + 1
                else:
                    getattr(session, action)()
                    step = 1 if action == "redo" else -1
                    position = min(max(position + step, 0), len(history) - 1)
            assert set(session.version.music.notes.velocity) == {history[position]}


def test_a_draft_has_one_editor_at_a_time(source):
    with opened(source), pytest.raises(ScoreperfError, match="another editor"), opened(source):
        pass


def test_an_output_that_another_program_wrote_is_set_aside(source):
    write_midi(song(2), source.with_name("out.mid"))
    with pytest.warns(ScoreperfWarning, match="out-earlier-1.mid"), opened(source) as session:
        session.save()
        session.save()
    found = [read_performance(path).notes for path in sorted(source.parent.glob("out*.mid"))]
    assert [len(notes) // 21 for notes in found] == [2, 8]


def test_nudges_of_many_notes_are_one_small_step(tmp_path):
    write_midi(song(762), source := tmp_path / "long.mid")
    with opened(source, LITERAL) as session:
        first, size = session.version, session.draft.path.stat().st_size
        for _ in range(10):
            notes = session.version.notes
            edit(session, notes, series="nudges", onset_q=(notes["onset_q"] + 0.016667).round(6))
        assert len(first.notes) > 16_000 and session.draft.path.stat().st_size - size < 1e6
        session.undo()
        assert np.array_equal(session.version.notes, first.notes)


def test_there_is_no_empty_bar_after_a_last_chord_that_rings_on(source):
    write_midi(replace(song(8), notes=song(8).notes.with_values(duration_s=0.9)), source)
    with opened(source, kind="performance") as session:
        assert len(session.version.all_bars) == 8


@pytest.mark.parametrize("with_score", [False, True])
@pytest.mark.parametrize("flat", [False, True])
def test_a_performance_gets_another_take_at_its_edited_level(source, renderer, with_score, flat):
    write_midi(renderer.perform(song(8)), take := source.with_name("take.mid"), flat_tempo=flat)
    with opened(take, score=str(source) if with_score else None) as session:
        at_velocity(session, 30)
        old = session.version.music
        ids = between(session.version, 12, 20)["id"]
        retake = new_take(session.version, ids, perform, Controls(seed=5), 1.0)
        session.commit("take", retaken(session.version, retake))
        new, velocity = session.version.music, between(session.version, 12, 20)["velocity"]
    assert 30 < len(velocity) < 55 and np.ptp(velocity) > 0
    assert sorted(new.notes.pitch) == sorted(old.notes.pitch)
    assert velocity.mean() == pytest.approx(30, abs=5)
    assert new.duration_s == pytest.approx(old.duration_s, rel=0.05)


def test_scores_are_told_from_performances(renderer):
    score = read_score(PRELUDE)
    take = renderer.perform(score)
    performances = [take, reread(encode_midi(take, flat_tempo=True), "flat"), played(song())[0]]
    assert all(map(is_played, [*performances, renderer.perform(score, Controls(timing=0))]))
    assert not is_played(score) and not is_played(song())


def test_real_scores_are_told_from_real_performances(real_data):
    paths = sorted(real_data("asap").rglob("*.mid"))[::25]
    right = [is_played(read_performance(p)) == (p.name != "midi_score.mid") for p in paths]
    assert np.mean(right) > 0.95


def test_an_instrument_that_cannot_skip_plays_late_bars_from_a_short_run_up(tmp_path):
    notes = Notes.of([0.0, 3000.0, 3001.2], 0.5, [60, 30, 64])
    write_midi(Music(notes), source := tmp_path / "long.mid")
    with Server("edit", source, "--as", "performance", "--instrument", "guitar") as server:
        _, content = server.fetch("sound", {"startS": 3001.0, "lengthS": 0.6})
        assert len(server.stop()[2].splitlines()) == 2  # how to stop it, and where it saved
    with pytest.warns(ScoreperfWarning, match="range"):
        late = Music(notes[1:].with_values(onset_s=[2.0, 3.2]))
        wanted = Instrument("guitar").synthesize(late, start_s=3.0, stop_s=3.6)
    assert difference_db(np.frombuffer(content, np.float32).reshape(-1, 2), wanted) < -25
