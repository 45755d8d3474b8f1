"""The editor, used by mouse and keys in headless Chromium. Results are read from the saved MIDI."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from browsing import Editor, Server, also_in_firefox
from builders import cli, difference_db, song

from scoreperf import Instrument, Music, Notes, Pedals, read_performance, write_midi
from scoreperf.editor._patches import patched_fields
from scoreperf.editor._version import to_frame, to_music
from scoreperf.music._types import SUSTAIN, Track

MARKUP = "<img src=x onerror=alert(1)>"
BASS = 31  # the whole note of bar 2, from quarter 4
MIDI_PIANO = """
    window.sent = [];
    const send = (message, atMs) => sent.push([...message, atMs]);
    const outputs = new Map([["one", {id: "one", name: "A piano", state: "connected", send}]]);
    navigator.requestMIDIAccess = async () => Object.assign(new EventTarget(), {outputs});
"""
# Holds back the next window of sound, and notes each position that is shown from now on.
SLOW_SOUND = """(() => {
    const prompt = window.fetch;
    window.fetch = async (...request) => {
        if (request[0] !== "sound") return prompt(...request);
        window.fetch = prompt;
        await new Promise((done) => setTimeout(done, %d));
        return prompt(...request);
    };
    window.positions = [];
    transport.addEventListener("position", () => positions.push(transport.positionQ));
})()"""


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


def in_bars(music, first, last):
    rows = table(music)
    rows = rows[(rows[:, 0] > 4 * first - 4.2) & (rows[:, 0] < 4 * last - 0.2)]
    return rows - [4 * first - 4, 0, 0, 0]


def depth(music, position_q):
    return music.pedals.value_at(SUSTAIN, music.tempo.seconds(position_q)).tolist()


@also_in_firefox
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
    editor.press(*["Control+z"] * 3)
    assert not len(changes(before, saved())[0])
    assert editor.page.get_by_role("button", name="Undo").is_disabled()
    editor.press(*["Control+Shift+z"] * 3)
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


@also_in_firefox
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

    assert depth(after, [1.2, 2.8, 3.2, 5.8, 6.3, 8.8]) == [127, 127, 0, 0, 127, 127]
    assert depth(after, np.arange(9.3, 32)) == depth(before, np.arange(9.3, 32))


def test_space_plays_the_instruments_sound_from_the_cursor(editor, server, saved):
    tables = patched_fields({}, server.json("state")["patch"])
    music = to_music(tables["notes"], tables["tempo"], tables["pedal"], to_frame(saved()))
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


@also_in_firefox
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
    editor.page.get_by_role("button", name="Hear each edit").click()
    editor.page.mouse.click(*editor.key_at(4.8, BASS))
    editor.press("Shift+ArrowUp")
    editor.page.wait_for_timeout(400)
    assert editor.ask("heard.length") == 0
    editor.page.get_by_role("button", name="Hear each edit").click()
    editor.press("Shift+ArrowUp")
    editor.wait_for("heard[0]?.buffer.getChannelData(0).some((sample) => sample > 0.001)")


def test_several_takes_are_compared_and_one_is_kept(editor, saved):
    page, versions = editor.page, [saved()]
    select_bars(editor, 3, 4)
    editor.click("Take settings")
    page.get_by_role("slider", name="Expression").press("End")
    page.get_by_label("Style").select_option("romantic")
    for _ in "BC":
        editor.press("t")
        versions.append(saved())
    rows, _ = changes(versions[0], versions[2])
    assert len(rows) > 30 and ((rows[:, 0] + rows[:, 1] > 7.7) & (rows[:, 0] < 15.8)).all()
    assert len(changes(*versions[1:])[0])
    editor.click("Take A")
    editor.wait_for("heard.length && view.ghost && transport.isPlaying")
    assert not len(changes(versions[0], saved())[0])
    editor.click("Take B")
    editor.press("c", "c")
    editor.click("Keep this one")
    page.locator("#comparison").wait_for(state="hidden")
    assert not len(changes(versions[1], saved())[0])


def test_a_take_that_changes_nothing_says_so(editor):
    select_bars(editor, 3, 3)
    editor.click("New take")
    editor.page.get_by_text("the same as the old one").wait_for()
    assert editor.page.locator("#comparison").is_hidden()


@also_in_firefox
def test_the_bass_gets_a_direction_which_is_shown_and_taken_back(editor, saved):
    before = saved()
    select_bars(editor, 2, 5)
    editor.click("Bass")
    editor.wait_for("view.selected.size === 4")
    editor.click("Crescendo")
    rows, change = changes(before, saved())
    assert rows[:, 2].max() < 40 and change[:, 3].max() > 8
    editor.press("Escape")
    editor.page.mouse.click(*editor.at("directions", 10))
    editor.click("Take back crescendo, bars 2–5")
    assert not len(changes(before, saved())[0])


def test_the_keys_work_after_a_typed_bar_and_a_chosen_style(editor):
    page = editor.page
    page.get_by_label("First bar").click()
    editor.press("3", "Tab", "5", "l")
    assert editor.ask("view.bars") == [3, 5]
    assert page.locator("#loop").get_attribute("aria-pressed") == "true"
    page.get_by_label("First bar").click()
    editor.press("4", "Enter", "Shift+ArrowUp")
    assert editor.ask("[view.bars, view.notes[0].velocity]") == [[4, 5], 66]
    editor.click("Take settings")
    page.get_by_label("Style").focus()
    page.get_by_label("Style").select_option("baroque")
    editor.press("Shift+ArrowUp")
    assert editor.ask("view.notes[0].velocity") == 68
    assert page.get_by_label("Style").input_value() == "baroque"


def test_a_clicked_note_sounds_alone(editor):
    editor.page.mouse.click(*editor.key_at(4.8, BASS))
    editor.wait_for("heard.length")
    sound = np.array(editor.ask("[...heard[0].buffer.getChannelData(0)]"))
    alone = Instrument().synthesize(Music(Notes.of(0, 1, BASS)), stop_s=1.6)[:, 0]
    assert difference_db(sound, alone[: len(sound)]) < -60


def test_notes_are_pasted_at_the_cursor(editor, saved):
    editor.page.mouse.click(*editor.key_at(4.8, BASS))
    editor.press("Control+c")
    editor.page.mouse.click(*editor.at("ruler", 14))
    editor.press("Control+v")
    rows = table(saved())
    np.testing.assert_allclose(rows[rows[:, 2] == BASS, :2], [[4, 4], [14, 4], [20, 4]], atol=0.01)


@pytest.mark.parametrize(
    ("how", "order"),
    [
        ("delete", [1, 4, 5, 6, 7, 8]),
        ("copy", [1, 2, 3, 4, 5, 2, 3, 6, 7, 8]),
        ("cut", [1, 4, 5, 6, 7, 2, 3, 8]),
        ("drag the ruler", [1, 4, 5, 2, 3, 6, 7, 8]),
        ("drag a note", [2, 3, 1, 4, 5, 6, 7, 8]),
    ],
)
def test_whole_bars_take_their_pedal_along_and_leave_no_gap(editor, saved, how, order):
    editor.drag(*(editor.at("pedal", q, "surface.y(127)") for q in (5, 7)))
    before = saved()
    select_bars(editor, 2, 3)
    if how == "delete":
        editor.press("Delete")
    elif how == "drag the ruler":
        editor.drag(editor.at("ruler", 6, "3"), editor.at("ruler", 14.5, "3"))
    elif how == "drag a note":
        editor.drag(editor.key_at(5, BASS), editor.key_at(1.4, BASS))
    else:
        editor.press("Control+c" if how == "copy" else "Control+x")
        editor.page.mouse.click(*editor.at("ruler", 20))
        editor.press("Control+v")
    after, grid_q = saved(), np.arange(0.05, 4, 0.25)
    assert editor.ask("view.nBars") == len(order)
    for now, was in enumerate(order):
        np.testing.assert_allclose(
            in_bars(after, now + 1, now + 1), in_bars(before, was, was), atol=0.01
        )
        assert depth(after, 4 * now + grid_q) == depth(before, 4 * was - 4 + grid_q)


def test_pastes_that_wait_for_each_other_lose_no_bar(editor, saved):
    last = in_bars(saved(), 8, 8)
    select_bars(editor, 2, 2)
    editor.press("Control+c")
    editor.ask(
        "[1, 2, 3].map(() => dispatchEvent(new KeyboardEvent('keydown', {key: 'v', ctrlKey: 1})))"
    )
    editor.wait_for("view.nBars === 11 && store.isStored")
    np.testing.assert_allclose(in_bars(saved(), 11, 11), last, atol=0.01)


def test_a_note_dragged_over_a_bar_line_is_deleted_only_if_it_is_selected(editor):
    editor.drag(editor.key_at(5, BASS), editor.key_at(9.5, BASS))
    select_bars(editor, 3, 3)
    left = editor.ask("store.take.notes.map((n) => n.id).filter((id) => !view.selected.has(id))")
    editor.press("Delete")
    assert sorted(editor.ask("store.take.notes.map((n) => n.id)")) == sorted(left)


def test_velocity_is_drawn_while_a_note_elsewhere_is_selected(editor):
    editor.page.mouse.click(*editor.key_at(4.8, BASS))
    editor.drag(*(editor.at("velocity", q, "surface.y(120)") for q in (23.8, 27.8)))
    assert editor.ask("store.take.notes.filter((n) => n.velocity > 110).length") == 21


@also_in_firefox
def test_keys_belong_to_the_control_that_has_the_focus(editor):
    page = editor.page
    select_bars(editor, 2, 3)
    legato = page.get_by_role("button", name="Legato", exact=True)
    legato.focus()
    editor.press("Space")
    assert legato.get_attribute("aria-pressed") == "true" and not editor.ask("transport.isPlaying")
    assert editor.ask("document.activeElement.value") == "legato"
    revision = editor.ask("store.revision")
    page.get_by_role("slider", name="Velocity").press("Backspace")
    page.get_by_label("Audio format").focus()
    editor.press("t", "l", "Delete")
    assert editor.ask("store.revision") == revision
    assert page.locator("#loop").get_attribute("aria-pressed") == "false"
    editor.click("Legato")
    editor.press("Space")
    assert editor.ask("transport.isPlaying") and legato.get_attribute("aria-pressed") == "false"


def test_mute_solo_instrument_voicing_and_hall_change_what_is_heard(editor, saved):
    page, music = editor.page, saved()
    editor.click("Tracks, sound")

    def heard_is(track, **sound):
        editor.ask("heard.length = 0")
        editor.press("Space")
        editor.wait_for("heard.length")
        editor.press("Space")
        window = np.array(editor.ask("[...heard[0].buffer.getChannelData(0)]"))
        alone = replace(music, notes=music.notes[music.notes.track == track])
        wanted = Instrument(**sound).synthesize(alone, stop_s=2)[: len(window), 0]
        return difference_db(window, wanted) < -25

    editor.click("Mute Chords")
    assert heard_is(0)
    editor.click("Solo Chords")
    for label, value in (("Instrument", "upright"), ("Hall", "none"), ("Hammers", "felt")):
        with page.expect_response("**/instrument"):
            page.get_by_label(label).select_option(label=value)
    for tuning in ("415.3", ""):
        with page.expect_response("**/instrument"):
            page.get_by_label("Tuning, Hz").clear()
            page.keyboard.type(tuning)
            editor.press("Enter")
        assert page.get_by_label("Tuning, Hz").input_value() == tuning
        tuning_hz = float(tuning) if tuning else None
        assert heard_is(1, model="upright", reverb=0, hardness=-1, tuning_hz=tuning_hz)
    for label, value in (
        ("Instrument", "grand"),
        ("Hall", "front rows"),
        ("Hammers", "as recorded"),
    ):
        with page.expect_response("**/instrument"):
            page.get_by_label(label).select_option(label=value)
    inks = editor.ask("new Set(store.take.notes.map((n) => view.paletteOf(n).inks[64])).size")
    assert inks == 2


def test_playback_goes_to_a_midi_piano_and_leaves_no_key_down(editor, saved):
    editor.page.add_init_script(MIDI_PIANO)
    editor.page.reload()
    music = saved()
    editor.click("Tracks, sound")
    editor.page.get_by_label("Play on").select_option(label="a MIDI piano…")
    editor.wait_for("document.getElementById('output').value === 'one'")
    editor.press("Space")
    editor.wait_for("sent.filter(([status]) => status === 0x90).length > 8")
    editor.press("Space")
    sent = np.array(editor.ask("sent"))
    strikes = sent[sent[:, 0] == 0x90]
    notes = music.notes[: len(strikes)]
    assert sorted(strikes[:, 1]) == sorted(notes.pitch) and set(strikes[:, 2]) == {64}
    np.testing.assert_allclose((strikes[:, 3] - strikes[0, 3]) / 1000, notes.onset_s, atol=2e-3)
    assert sorted(sent[sent[:, 0] == 0x80, 1]) == sorted(strikes[:, 1])
    pedal = sent[(sent[:, 0] == 0xB0) & (sent[:, 1] == SUSTAIN), 2]
    assert pedal.max() == 90 and pedal[-1] == 0 and not editor.ask("heard.length")


def test_a_midi_piano_needs_no_timer_of_the_page_and_gets_no_overdue_notes(editor):
    editor.page.add_init_script(MIDI_PIANO)
    editor.page.reload()
    editor.click("Tracks, sound")
    editor.page.get_by_label("Play on").select_option(label="a MIDI piano…")
    editor.wait_for("document.getElementById('output').value === 'one'")
    overdue_ms = editor.ask("""new Promise((done) => {
        window.setTimeout = window.setInterval = () => 0;
        transport.play();
        const until = performance.now() + 1500;
        while (performance.now() < until);
        sent.push = ([status, , , atMs]) => status === 0x90 && done(performance.now() - atMs);
    })""")
    assert overdue_ms < 500


def test_a_browser_that_refuses_midi_is_not_said_to_lack_only_permission(editor):
    editor.ask("void (navigator.requestMIDIAccess = () => Promise.reject(new Error()))")
    editor.click("Tracks, sound")
    editor.page.get_by_label("Play on").select_option(label="a MIDI piano…")
    editor.page.get_by_text("Connect a device").wait_for()


@pytest.mark.parametrize("late_ms", [700, 1800])
def test_playback_never_goes_back_when_its_audio_is_late(editor, late_ms):
    editor.press("Control+a", "Space")
    editor.wait_for("heard.length > 1")
    editor.ask(SLOW_SOUND % late_ms)
    editor.press("Shift+ArrowUp")
    editor.wait_for("heard.length > 2 && positions.at(-1) > 4.5")
    assert np.diff(editor.ask("positions")).min() > -0.02


def test_a_reload_keeps_the_zoom_and_the_selection(editor):
    select_bars(editor, 3, 4)
    editor.click("Left hand")
    editor.press("f")
    shown = "[view.startQ, view.pxPerQ, view.lowPitch, view.bars, [...view.selected].sort()]"
    before = editor.ask(shown)
    editor.page.reload()
    assert editor.ask(shown) == before and before[0] == 8


def test_midi_that_a_daw_changed_is_offered_and_loaded(editor, saved, folder):
    page, music = editor.page, saved()
    page.get_by_text("Saved to out.mid", exact=True).wait_for()
    (folder / "out.mid").unlink()
    page.get_by_text("Saved to out.mid", exact=True).wait_for(state="detached")
    louder = music.notes.with_values(velocity=np.where(music.notes.pitch == BASS, 101, 64))
    write_midi(replace(music, notes=louder), folder / "out.mid")
    editor.click("Not now")
    page.locator("#foreign").wait_for(state="hidden")
    editor.drag(*(editor.at("pedal", q, "surface.y(127)") for q in (1, 3)))
    drawn = editor.ask("store.take.pedal.points")
    editor.click("Load it")
    page.get_by_text("The MIDI was loaded: its changes are here. Every edit is kept.").wait_for()
    assert editor.ask("store.take.pedal.points") == drawn
    assert page.get_by_role("button", name="Load it").count() == 0
    assert editor.ask("store.take.notes.filter((n) => n.velocity === 101).length") == 2
    editor.press("Control+z")
    assert page.get_by_role("button", name="Load it").is_visible()
    assert not len(changes(music, saved())[0])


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
    page.get_by_role("button", name="Tracks, sound").click()
    page.get_by_role("button", name=MARKUP, exact=True).click()
    editor.settle()
    assert page.locator("#summary").inner_text().startswith("64 notes")
    assert page.locator("img").count() == 1
    unnamed = """[...document.querySelectorAll('button, input, select, canvas')]
        .filter((e) => !(e.ariaLabel || e.labels?.length || (e.type === 'button' && e.textContent)))
        .map((e) => e.id)"""
    assert page.evaluate(unnamed) == []


def test_a_tab_catches_up_with_another_and_no_edit_overwrites_one(editor, server):
    other = {"patch": {"pedal": {"drop": [], "put": [[0.5, 99]]}}}
    other["revision"] = server.json("state")["revision"]
    server.json("edit", other)
    editor.wait_for("store.take.pedal.at(0.5) === 99")
    assert server.fetch("edit", other) == (409, b"The performance was changed in another tab.")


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
