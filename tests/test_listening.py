"""The blind listening test. Its answers here come from a script, and judge nothing."""

import csv
import io
import signal

import numpy as np
import pytest
import soundfile
from browsing import Server, chromium
from builders import cli, song
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import Instrument, write_midi
from scoreperf.editor import Answers
from scoreperf.editor._stimuli import RATE_HZ, matched_pair
from scoreperf.synthesizer._loudness import loudness_lufs

TONES_HZ = {"low": 300, "middle": 600, "high": 1200}
PIECES = ("=1+1", "<i>b", "007")


def write_tone(path, hz, level=0.1, rate_hz=22050):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, level * np.sin(2 * np.pi * hz * np.arange(rate_hz) / rate_hz), rate_hz)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for (folder, hz), suffix in zip(TONES_HZ.items(), ("wav", "flac", "ogg"), strict=True):
        for piece in PIECES:
            write_tone(tmp_path / folder / f"{piece}.{suffix}", hz, level=hz / 2000)


def decoded(content):
    return soundfile.read(io.BytesIO(content), dtype="float32")[0]


def pitch_hz(audio):
    return np.abs(np.fft.rfft(audio[:RATE_HZ, 0])).argmax()


def rows(name):
    with open(name, newline="", encoding="utf-8") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


def test_a_listener_clicks_through_blind_pairs_and_then_sees_the_rates():
    with Server("listen", "low", "high", "--out", "r.csv") as server, chromium() as browser:
        page, replies = browser.new_page(), []
        page.on("response", lambda reply: reply.url.endswith("/trial") and replies.append(reply))
        page.goto(server.address)
        page.get_by_label("Your name").fill("@me")
        page.get_by_role("button", name="Start").click()
        for done in range(3):
            page.get_by_text(f"Pair {done + 1} of 3").wait_for()
            page.get_by_text("s more of B").wait_for()
            assert not any(name in replies[-1].text() for name in ("low", "high", "007", "1+1"))
            trial = replies[-1].json()["trial"]
            for side in "ab":
                assert page.get_by_role("button", name="I prefer A").is_disabled()
                box = page.get_by_label(f"Version {side.upper()}").bounding_box()
                page.mouse.click(box["x"] + 26, box["y"] + box["height"] / 2)
                page.wait_for_function(f"() => document.getElementById('{side}').currentTime > 0")
                assert page.get_by_role("button", name="I prefer A").is_disabled()
                page.get_by_text(f"more of {side.upper()}").wait_for(state="hidden")
            first = decoded(server.fetch("sound", {"trial": trial, "side": "a"})[1])
            page.get_by_role(
                "button", name=f"I prefer {'A' if pitch_hz(first) > 1000 else 'B'}"
            ).click()
            if not done:
                page.get_by_text("Pair 2 of 3").wait_for()
                assert len(rows("r.csv")) == 1
                page.reload()
        page.get_by_role("cell", name="100%", exact=True).wait_for()
        cells = page.get_by_role("cell").all_inner_texts()
        assert cells == ["high", "low", "100%", "44% to 100%", "3 / 0 / 0"]
        status, printed, _ = server.stop()
    assert status == 0
    assert printed == "high over low: 100% (95% interval 44% to 100%); 3 won, 0 lost, 0 tied\n"
    assert {(r["listener"], r["piece"]) for r in rows("r.csv")} == {
        ("'@me", f"'{p}") for p in PIECES
    }


def test_pairs_come_once_each_in_random_order_and_survive_a_kill():
    def answer(server, listener, count):
        for _ in range(count):
            trial = server.json("trial", {"listener": listener})["trial"]
            server.json("answer", {"trial": trial, "choice": "a"})
            assert server.fetch("answer", {"trial": trial, "choice": "b"})[0] == 409

    with Server("listen", *TONES_HZ, "--out", "r.csv") as server:
        answer(server, "one", 4)
        server.stop(signal.SIGKILL)
    with Server("listen", *TONES_HZ, "--out", "r.csv") as server:
        for listener, count in (("one", 5), ("two", 9), ("three", 9), ("four", 9)):
            answer(server, listener, count)
            assert "results" in server.json("trial", {"listener": listener})
    given = [(row["piece"], row["a"], row["b"]) for row in rows("r.csv")]
    orders = [
        tuple((piece, *sorted(pair)) for piece, *pair in given[i : i + 9]) for i in (0, 9, 18)
    ]
    assert len(set(orders[0])) == 9 and len(set(orders)) > 1
    assert {a < b for _, a, b in given} == {True, False}


def test_audio_and_midi_come_equally_loud_unclipped_and_in_one_format(tmp_path):
    write_midi(song(4), tmp_path / "song.mid")
    clicks = np.zeros(8000 * 3)
    clicks[::8000] = 0.5
    soundfile.write("clicks.wav", clicks, 8000, "FLOAT")
    piano = Instrument()
    for other in ("high/007.ogg", "clicks.wav"):
        pair = matched_pair([tmp_path / "song.mid", tmp_path / other], 3, lambda: piano)
        first, second = map(decoded, pair)
        assert pair[0][8:36] == pair[1][8:36] and len(first) == 3 * RATE_HZ
        assert loudness_lufs(first, RATE_HZ) == pytest.approx(
            loudness_lufs(second, RATE_HZ), abs=0.1
        )
        assert max(np.abs(first).max(), np.abs(second).max()) < 0.96


def test_win_rates_have_wilson_intervals_and_leave_ties_out(tmp_path):
    answers = Answers(tmp_path / "r.csv")
    assert answers.win_rates() == [] and not answers.path.exists()
    for a, b, choice in (
        ["xyb"] * 5 + ["yxa"] * 3 + ["xya"] * 2 + [("x", "y", "tie"), ("x", "z", "tie")]
    ):
        answers.add("one", "piece", a, b, choice)
    decided, tied = Answers(answers.path).win_rates()
    assert decided == pytest.approx(("y", "x", 8, 2, 1, 0.8, 0.4902, 0.9433), abs=1e-4)
    assert (tied.rate, tied.ties) == (None, 1)


@given(st.text(st.characters(codec="utf-8"), max_size=6) | st.sampled_from(["May 5", "TRUE", "'a"]))
def test_any_name_stays_text_and_is_read_back(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("csv") / "r.csv"
    Answers(path).add(name, name, name, "b", "a")
    [row] = rows(path)
    assert row["piece"] == f"'{name}" or (name[0].isalpha() and name not in ("May 5", "TRUE"))
    assert Answers(path).given[0][1:4] == (name, name, name)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("low --out r.csv", "two folders or more"),
        ("low nowhere --out r.csv", "nowhere: no such folder"),
        ("low ./low/ --out r.csv", "given twice"),
        ("low . --out r.csv", "no audio or MIDI file's name"),
        ("low high --out low/007.wav", "holds something else"),
        ("low silent --out r.csv", "007.wav: is silent"),
        ("low broken --out r.csv", "007.wav: not readable as audio"),
    ],
)
def test_bad_input_is_named_before_anyone_listens(tmp_path, capsys, words, message):
    for folder in ("silent", "broken"):
        write_tone(tmp_path / folder / "007.wav", 0)
    (tmp_path / "broken" / "007.wav").write_text("hello")
    assert cli("listen", *words.split()) in (1, 2)
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "r.csv").exists()
