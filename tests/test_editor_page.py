"""The editor, used by mouse and keys in headless Chromium. Results are read from the saved MIDI."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from browsing import Editor, Server, chromium
from builders import cli, difference_db, song

from scoreperf import Instrument, Pedals, read_performance, write_midi
from scoreperf.editor._tables import EMPTY, patched, to_music
from scoreperf.music._types import SUSTAIN, Track

MARKUP = "<img src=x onerror=alert(1)>"
BASS = 31  # the whole note of bar 2, from quarter 4


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("editor")
    pedals = Pedals.of(0.1 + 1.2 * np.arange(16), SUSTAIN, [90, 0] * 8)
    score = replace(song(8), tracks=(Track(MARKUP), Track("Chords")), pedals=pedals)
    write_midi(score, folder / "<b>song.mid")
    return folder


@pytest.fixture(scope="module")
def server(folder):
    """The literal score is played, so that every note's place is known."""
    words = folder / "<b>song.mid", "--midi", folder / "out.mid", "--expression", 0
    with Server("edit", *words) as server:
        yield server


@pytest.fixture
def context(browser):
    with browser.new_context(viewport={"width": 1400, "height": 900}) as context:
        yield context


@pytest.fixture
def editor(context, server):
    """A new page, on the performance as it was opened."""
    state = server.json("state")
    while state["undo"]:
        state = server.json("undo", {"revision": state["revision"]})
    editor = Editor(context, server.address)
    yield editor
    assert not editor.errors


@pytest.fixture
def saved(editor, folder):
    def save():
        with editor.page.expect_response("**/save"):
            editor.page.get_by_role("button", name="Save MIDI").click()
        return read_performance(folder / "out.mid")

    return save


def table(music):
    """[N, 4]: onset and length in quarters, pitch and velocity; by key, then by time."""
    notes, quarters = music.notes, music.tempo.quarters
    onset_q = quarters(notes.onset_s)
    rows = np.column_stack(
        [onset_q, quarters(notes.release_s) - onset_q, notes.pitch, notes.velocity]
    )
    return rows[np.lexsort((onset_q, notes.pitch))]


def changes(old, new):
    """The old rows that differ, and by how much."""
    change = table(new) - table(old)
    differs = np.abs(change).max(1) > 3e-3
    return table(old)[differs], change[differs]


def select_bars(editor, first, last):
    editor.drag(editor.at("ruler", 4 * first - 3), editor.at("ruler", 4 * last - 1))


def test_dragging_changes_one_notes_timing_length_velocity_and_pitch(editor, saved):
    before = saved()
    [(onset_q, length_q, _, velocity), _] = table(before)[table(before)[:, 2] == BASS]
    body_q = onset_q + length_q / 2
    editor.drag(editor.key_at(body_q, BASS), editor.key_at(body_q + 0.5, BASS + 1))
    end_q = onset_q + length_q + 0.47
    editor.drag(editor.key_at(end_q, BASS), editor.key_at(end_q - 0.4, BASS))
    heads = (editor.at("velocity", onset_q + 0.5, f"surface.y({v})") for v in (velocity, 110))
    editor.drag(*heads)
    rows, change = changes(before, saved())
    assert rows[:, 2].tolist() == [BASS]
    np.testing.assert_allclose(change[0, :3], [0.5, -0.4, 0], atol=0.03)
    assert change[0, 3] == pytest.approx(110 - velocity, abs=2)

    editor.drag(editor.key_at(body_q, BASS), editor.key_at(body_q, BASS + 1))
    assert (saved().notes.pitch == BASS + 1).sum() == 1


def test_escape_abandons_a_drag(editor, saved):
    before = saved()
    editor.drag(editor.key_at(4.8, BASS), editor.key_at(6, BASS), release=False)
    editor.press("Escape")
    editor.page.mouse.up()
    assert not len(changes(before, saved())[0])


def test_keys_edit_a_marquees_notes_and_undo_and_redo_walk_the_history(editor, saved):
    before = saved()
    editor.drag(editor.key_at(4.2, 39), editor.key_at(8.5, 28))
    editor.press("Shift+ArrowUp", "Shift+ArrowUp", "ArrowRight", "Shift+ArrowLeft")
    rows, change = changes(before, edited := saved())
    assert set(rows[:, 2]) == {BASS, 33}
    assert (change[:, 0] > 0).all() and (change[:, 1] < 0).all() and (change[:, 3] == 4).all()
    editor.press(*["Control+z"] * 5)
    assert not len(changes(before, saved())[0])
    assert editor.page.get_by_role("button", name="Undo").is_disabled()
    editor.press(*["Control+Shift+z"] * 4)
    assert not len(changes(edited, saved())[0])


def test_notes_are_added_and_removed_but_never_all(editor, saved):
    n_notes = len(saved().notes)
    editor.page.mouse.dblclick(*editor.key_at(2.1, 40))
    editor.page.mouse.click(*editor.key_at(4.8, BASS))
    editor.press("Delete", "Control+a", "Delete")
    assert "At least one note" in editor.page.get_by_role("status").inner_text()
    pitch = saved().notes.pitch.tolist()
    assert (len(pitch), pitch.count(40), pitch.count(BASS)) == (n_notes, 1, 1)


def test_one_hand_in_some_bars_is_scaled(editor, saved):
    before = saved()
    select_bars(editor, 3, 4)
    editor.page.get_by_role("button", name="Left hand").click()
    box = editor.page.get_by_role("slider", name="Velocity").bounding_box()
    y = box["y"] + box["height"] / 2
    editor.drag((box["x"] + box["width"] / 2, y), (box["x"] - 5, y))
    rows, change = changes(before, saved())
    assert len(rows) == 26 and rows[:, 2].max() < 65
    assert set((rows[:, 0] + 0.2) // 4 + 1) == {3, 4}
    np.testing.assert_allclose(change[:, 3], -rows[:, 3] / 2, atol=0.5)

    editor.page.get_by_role("slider", name="Tempo").press("End")
    lengths_s = [np.diff(music.tempo.seconds([0, 8, 16, 32])) for music in (before, saved())]
    np.testing.assert_allclose(lengths_s[0] / lengths_s[1], [1, 1.5, 1], atol=1e-3)


def test_velocity_tempo_and_pedal_are_drawn(editor, saved):
    before = saved()
    editor.drag(*(editor.at("velocity", q, "surface.y(120)") for q in (23.8, 27.8)))
    editor.drag(*(editor.at("tempo", q, "surface.y(60 / 90)") for q in (8, 12)))
    editor.drag(*(editor.at("pedal", q, "surface.y(127)") for q in (1, 9)))
    editor.drag(*(editor.at("pedal", q, "surface.y(0)") for q in (6, 3)))
    after = saved()
    rows, change = changes(before, after)
    assert len(rows) == 21 and np.abs(rows[:, 3] + change[:, 3] - 120).max() <= 2
    old_s, new_s = (
        np.diff(m.tempo.seconds([0, 7.8, 8.2, 11.8, 12.2, 32])) for m in (before, after)
    )
    assert 60 * 3.6 / new_s[2] == pytest.approx(90, abs=2)
    np.testing.assert_allclose(new_s[[0, 4]], old_s[[0, 4]], atol=1e-3)

    def depth(music, position_q):
        return music.pedals.value_at(SUSTAIN, music.tempo.seconds(position_q)).tolist()

    assert depth(after, [1.2, 2.8, 3.2, 5.8, 6.3, 8.8]) == [127, 127, 0, 0, 127, 127]
    assert depth(after, np.arange(9.3, 32)) == depth(before, np.arange(9.3, 32))


def test_space_plays_the_instruments_sound_from_the_cursor(editor, server, saved):
    music = to_music(patched(EMPTY, server.json("state")["patch"]), saved())
    editor.page.mouse.click(*editor.at("ruler", 8))
    start_x = editor.page.locator("#playhead").bounding_box()["x"]
    editor.press("Space")
    editor.wait_for("heard.length > 1 && document.getElementById('position').textContent > '3.1'")
    assert editor.page.locator("#playhead").bounding_box()["x"] > start_x
    editor.press("Space")
    assert editor.page.locator("#position").inner_text() == "3.1"

    first, second = editor.ask("heard.slice(0, 2).map((h) => [...h.buffer.getChannelData(1)])")
    whole = Instrument().synthesize(music)[:, 1]
    start = int((music.tempo.seconds(8) - 0.06) / 0.02) * 882
    for window in (first, second):
        assert difference_db(np.array(window), whole[start:][: len(window)]) < -35
        start += len(window) - 882


def test_playback_stops_by_itself_after_the_end(editor):
    editor.page.mouse.click(*editor.at("ruler", 31.7))
    editor.press("Space")
    editor.wait_for("heard.length && document.getElementById('play').ariaPressed === 'false'")
    assert editor.ask("heard.length") < 6


def test_a_loop_comes_round_and_an_edit_is_heard_in_it(editor):
    select_bars(editor, 2, 2)
    editor.press("l", "Space")
    for position in ("2.1", "2.4", "2.1"):
        editor.wait_for(f"document.getElementById('position').textContent === '{position}'")
    peak = "heard.at(-1).buffer.getChannelData(0).reduce((a, b) => Math.max(a, b))"
    loud = editor.ask(peak)
    for _ in range(3):
        editor.page.get_by_role("slider", name="Velocity").press("Home")
    editor.wait_for(f"{peak} < {loud / 3}")
    assert editor.page.locator("#position").inner_text().startswith("2.")


def test_an_edit_is_heard_while_stopped_unless_that_is_turned_off(editor):
    editor.page.mouse.click(*editor.key_at(4.8, BASS))
    editor.page.get_by_role("button", name="Hear each edit").click()
    editor.press("Shift+ArrowUp")
    editor.page.wait_for_timeout(400)
    assert editor.ask("heard.length") == 0
    editor.page.get_by_role("button", name="Hear each edit").click()
    editor.press("Shift+ArrowUp")
    editor.wait_for("heard[0]?.buffer.getChannelData(0).some((sample) => sample > 0.001)")


@pytest.mark.parametrize("kept", ["old", "new"])
def test_another_take_is_compared_with_the_old_and_either_is_kept(editor, saved, kept):
    page, before = editor.page, saved()
    select_bars(editor, 3, 4)
    page.get_by_label("Style").select_option("romantic")
    page.get_by_role("slider", name="Expression").press("End")
    page.get_by_role("button", name="New take of bars 3–4").click()
    page.get_by_role("button", name="Hear old").click()
    editor.wait_for("heard.length && view.ghost && store.isStored")
    assert not len(changes(before, saved())[0])
    page.get_by_role("button", name=f"Keep {kept}").click()
    rows, _ = changes(before, saved())
    assert page.locator("#comparison").is_hidden()
    assert (len(rows) > 30) == (kept == "new")
    assert ((rows[:, 0] + rows[:, 1] > 7.7) & (rows[:, 0] < 15.8)).all()


def test_a_take_that_changes_nothing_says_so(editor):
    select_bars(editor, 3, 3)
    editor.page.get_by_role("button", name="New take of bar 3").click()
    editor.page.get_by_text("the same as the old one").wait_for()
    assert editor.page.locator("#comparison").is_hidden()


@pytest.mark.parametrize("suffix", ["wav", "ogg"])
def test_exported_audio_is_what_synthesize_makes_of_the_saved_midi(editor, folder, suffix):
    editor.drag(*(editor.at("tempo", q, "surface.y(60 / 90)") for q in (8, 12)))
    editor.page.get_by_label("Audio format").select_option(suffix)
    with editor.page.expect_download() as download:
        editor.page.get_by_role("button", name="Export audio").click()
    assert download.value.suggested_filename == f"out.{suffix}"
    assert cli("synthesize", folder / "out.mid", "--audio", folder / f"own.{suffix}") == 0
    assert download.value.path().read_bytes() == (folder / f"own.{suffix}").read_bytes()


def test_the_wheel_zooms_around_the_pointer_and_the_overview_scrolls(editor):
    x, y = editor.key_at(20, 60)
    editor.page.mouse.move(x, y)
    editor.page.keyboard.down("Control")
    editor.page.mouse.wheel(0, -400)
    editor.page.keyboard.up("Control")
    editor.wait_for("view.spanQ < 12")
    assert editor.key_at(20, 60)[0] == pytest.approx(x, abs=4)
    box = editor.page.locator("#overview").bounding_box()
    editor.page.mouse.click(box["x"] + 80, box["y"] + 10)
    assert editor.ask("view.startQ") == 0


def test_names_stay_text_and_every_control_has_a_label(editor):
    page = editor.page
    assert page.get_by_role("heading", level=1).inner_text() == "<b>song.mid"
    page.get_by_label("Track", exact=True).select_option(label=f"1 {MARKUP}")
    editor.settle()
    assert page.locator("#summary").inner_text().startswith("64 notes")
    assert page.locator("img").count() == 1
    unnamed = """[...document.querySelectorAll('button, input, select, canvas')]
        .filter((e) => !(e.ariaLabel || e.labels?.length || (e.type === 'button' && e.textContent)))
        .map((e) => e.id)"""
    assert page.evaluate(unnamed) == []


def test_a_tab_that_is_behind_catches_up_and_overwrites_nothing(editor, server, saved):
    before = saved()
    other = {"pedal": {"drop": [], "put": [[0.5, 99]]}}
    server.json("edit", {"revision": server.json("state")["revision"], "patch": other})
    editor.press("Control+a", "ArrowUp")
    assert "another tab" in editor.page.get_by_role("status").inner_text()
    assert editor.ask("store.take.pedal.at(0.5)") == 99
    assert not len(changes(before, saved())[0])


def test_no_edit_is_lost_to_a_reload_a_closed_tab_or_a_killed_server(context, tmp_path):
    source = tmp_path / "song.mid"
    write_midi(song(8), source)
    content, words = source.read_bytes(), ("edit", source, "--expression", 0)
    with Server(*words) as server:
        editor = Editor(context, server.address)
        editor.press("Control+a", "Shift+ArrowUp")
        editor.page.reload()
        editor.settle()
        editor.page.keyboard.press("Control+a")
        editor.page.keyboard.press("Shift+ArrowUp")
        editor.page.close()

        editor = Editor(context, server.address)
        editor.press("Control+a", "Shift+ArrowUp")
        server.stop(signal.SIGKILL)
        editor.page.keyboard.press("Shift+ArrowUp")
        editor.page.get_by_text("The server has stopped").wait_for()
        editor.page.close()

    with Server(*words) as server:
        editor = Editor(context, server.address)
        assert editor.ask("store.take.notes[0].velocity") == 72
        editor.press("Control+z", "Control+z")
        status, _, log = server.stop()
    assert status == 0 and "resuming" in log
    assert set(read_performance(tmp_path / "song-edited.mid").notes.velocity) == {68}
    assert source.read_bytes() == content
