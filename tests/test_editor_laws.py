"""Nothing is lost unsaid, a direction comes back, and an option acts: one case for each way."""

import asyncio
import shutil
import sqlite3
import subprocess
import warnings
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path
from unittest.mock import Mock
from urllib.parse import urlsplit

import numpy as np
import pytest
from browsing import Server
from builders import cli, song
from editing import LITERAL, Page, between, opened, perform, seconds, shown
from score_builders import BACK
from tunes import BARS, piece

from scoreperf import (
    Controls,
    Instrument,
    Music,
    Notes,
    ScoreperfError,
    ScoreperfWarning,
    read_performance,
    read_score,
    write_midi,
)
from scoreperf.editor import (
    Opening,
    Sounds,
    _sources,
    _watching,
    edited_take,
    open_session,
    remembered,
)
from scoreperf.editor._directions import KINDS
from scoreperf.music._marks import LEFT_HAND, RIGHT_HAND

pytestmark = pytest.mark.filterwarnings("ignore:.*held other music")

STORED = Path(__file__).parent / "stored" / "edits"
LONG = (*BARS, *((right.replace("5", "6"), left) for right, left in BARS))


@pytest.fixture
def score(tmp_path):
    """Bar n starts at quarter 4 n - 4."""
    (tmp_path / "piece.xml").write_text(piece(LONG, pickup=False))
    return tmp_path / "piece.xml"


@pytest.fixture
def page(score):
    with opened(score) as session:
        yield Page(session)


def set_in_file(path, start_q, stop_q, velocity):
    music = read_performance(path)
    onset_q = music.tempo.quarters(music.notes.onset_s)
    is_inside = (onset_q > start_q - 0.3) & (onset_q < stop_q - 0.3)
    velocities = np.where(is_inside, velocity, music.notes.velocity)
    write_midi(replace(music, notes=music.notes.with_values(velocity=velocities)), path)


# Nothing is lost unless the page says so


def test_loading_merges_both_sides_and_lists_only_true_conflicts(page):
    page.edit(page.in_bars(2, 2), velocity=30)
    page.ask("save")
    page.edit(page.in_bars(6, 8), velocity=111)
    page.draw("pedal", 20, 23, 77)
    page.direct("slow down", page.in_bars(7, 8))
    before = shown(page.session.version)
    set_in_file(page.session.out, 48, 52, 21)
    assert page.ask("load")["report"]["lost"] == []
    assert set(page.in_bars(13, 13)["velocity"]) == {21} and not page.status["saved"]
    assert set(page.in_bars(6, 8)["velocity"]) == {111}
    assert shown(page.session.version) | {"notes": 0} == before | {"notes": 0}

    page.edit(page.in_bars(13, 13), velocity=50)  # the next load is against the last
    set_in_file(page.session.out, 20, 21, 22)
    [line] = page.ask("load")["report"]["lost"]
    assert line in ("bar 6: your velocity of F3, A5", "bar 6: your velocity of A5, F3")
    assert set(page.in_bars(13, 13)["velocity"]) == {50}
    assert (page.in_bars(6, 6)["velocity"] == 22).sum() == 2


def test_a_files_changes_find_bars_that_were_moved_and_those_in_removed_bars_are_listed(page):
    page.ask("save")
    page.ask("arrange", first=13, last=13, before=1)
    page.ask("arrange", first=3, last=3)
    set_in_file(page.session.out, 48, 52, 21)
    set_in_file(page.session.out, 4, 8, 21)
    assert page.ask("load")["report"]["lost"] == ["bar 2: the file's change to the removed 6 notes"]
    assert np.array_equal(page.notes[page.notes["velocity"] == 21], page.in_bars(1, 1))


def test_a_daws_bars_tempo_and_new_note_are_merged_with_unsaved_edits(page):
    page.ask("arrange", first=3, last=3)
    page.draw("tempo", 40, 44, 1.0)
    page.edit(page.in_bars(1, 1)[:1], id=900, onset_q=50.5, pitch=100)
    theirs = page.session.midi()
    for _ in range(3):
        page.ask("undo")
    page.ask("save")
    page.edit(page.in_bars(3, 6), velocity=111)
    page.direct("no pedal", page.in_bars(8, 8))
    page.session.out.write_bytes(theirs)
    assert page.ask("load")["report"]["lost"] == ["bar 3: your change to the removed 6 notes"]
    assert set(page.in_bars("4", "6")["velocity"]) == {111} and len(page.status["barNames"]) == 15
    assert seconds(page.session.version, 40, 44) == pytest.approx(4, abs=0.01)
    assert page.status["directions"][0]["spanQ"] == [24, 28]
    assert page.ask("load")["patch"] == {} and (page.notes["pitch"] == 100).sum() == 1


def test_an_unchanged_file_changes_nothing_though_its_pause_was_written_off_the_grid(page):
    page.draw("tempo", 9, 10, 5.0)
    page.ask("save")
    page.edit(page.in_bars(3, 3), length_q=0.5)
    assert page.ask("load")["patch"] == {} and not page.status["report"]["lost"]


def by_pretty_midi(path):
    pretty_midi = pytest.importorskip("pretty_midi")
    pretty_midi.PrettyMIDI(str(path)).write(str(path))


def by_musescore(path):
    if not (program := shutil.which("musescore3") or shutil.which("mscore")):
        pytest.skip("needs MuseScore")
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(path.parent)}
    command = [program, "-o", path.with_name("rewritten.mid"), path]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    path.with_name("rewritten.mid").replace(path)


@pytest.mark.parametrize("rewrite", [by_pretty_midi, by_musescore])
def test_midi_that_another_program_rewrote_comes_back_as_the_same_notes(page, rewrite):
    page.ask("save")
    page.edit(page.in_bars(6, 6)[:1], pitch=30)
    page.edit(page.in_bars(7, 8), velocity=111)
    before = page.session.version
    set_in_file(page.session.out, 48, 52, 21)
    rewrite(page.session.out)
    lost = page.ask("load")["report"]["lost"]
    after = page.session.version
    assert np.array_equal(page.notes[["id", "pitch"]], before.notes[["id", "pitch"]])
    assert page.in_bars(13, 13)["velocity"].max() < 25
    assert set(page.in_bars(7, 8)["velocity"]) == {111} or "velocity" in " ".join(lost)
    assert after.music.duration_s == pytest.approx(
        read_performance(page.session.out).duration_s, abs=0.05
    )
    if rewrite is by_pretty_midi:  # MuseScore quantizes what it reads
        assert not lost and shown(after) | {"notes": 0} == shown(before) | {"notes": 0}


def test_a_note_goes_with_the_bar_that_selects_it_wherever_it_lies(page):
    dragged = page.in_bars(3, 3)[-1:]
    page.edit(dragged, onset_q=12.5)
    page.edit(dragged, id=900, onset_q=11.99, pitch=100)
    for bar in (3, 4):
        left = np.setdiff1d(page.notes["id"], page.in_bars(bar, bar)["id"])
        page.ask("arrange", first=bar, last=bar)
        assert np.array_equal(page.notes["id"], left)
        page.ask("undo")


def test_a_tied_note_ends_at_a_cut_and_is_whole_again_when_its_bar_is_back(tmp_path):
    notes = Notes.of([0, 3, 4, 6], [1, 2.5, 1, 1], [60, 62, 64, 65])
    write_midi(Music(notes), source := tmp_path / "tied.mid")
    with opened(source, LITERAL, kind="score") as session:
        page = Page(session)
        midi = session.midi()
        page.ask("arrange", first=2, last=2, before=1)
        assert page.notes["length_q"][1] == 2
        page.ask("arrange", first=1, last=1, before=3)
        assert page.notes["length_q"][1] == 5 and session.midi() == midi


def test_a_stretched_note_is_shown_as_it_is_saved(page):
    first = page.in_bars(1, 1, RIGHT_HAND)[:1]
    page.edit(first, length_q=20)
    saved = read_performance(page.ask("save") and page.session.out)
    length_q = saved.tempo.quarters(saved.notes.release_s) - saved.tempo.quarters(
        saved.notes.onset_s
    )
    is_its_key = page.notes["pitch"] == first["pitch"]
    np.testing.assert_allclose(
        length_q[saved.notes.pitch == first["pitch"]], page.notes["length_q"][is_its_key], atol=2e-3
    )
    assert page.notes["length_q"][first["id"]] == pytest.approx(5, abs=0.2)


def test_a_chosen_ending_stays_when_a_bar_is_appended_and_losses_stay_listed(page, score):
    page.take(page.in_bars(15, 16), variety=1)
    page.edit(page.in_bars(2, 2), velocity=111)
    kept, kept_s = page.in_bars(15, 16), seconds(page.session.version, 56, 64)
    score.write_text(piece([*LONG, BARS[0]], pickup=False))
    report = page.ask("follow")["report"]
    assert np.array_equal(page.in_bars(15, 16)["velocity"], kept["velocity"])
    assert seconds(page.session.version, 56, 64) == pytest.approx(kept_s)
    assert not report["lost"] and "the old ending" in report["summary"]

    score.write_text(piece([*LONG[:15], BARS[0]], pickup=False))
    [line] = page.ask("follow")["report"]["lost"]
    assert line.startswith("bar 16: the chosen take")
    page.edit(page.in_bars(1, 1), velocity=40)
    score.write_text(score.read_text() + "\n")
    assert page.ask("follow")["report"]["earlier"] == [line]


def test_a_save_that_was_locked_for_a_moment_is_followed(page, score, monkeypatch):
    content, refusals, followed = (
        _sources._content,
        [PermissionError("locked")] * 2,
        asyncio.Event(),
    )

    def locked(path):
        if refusals:
            raise ScoreperfError(f"{path}: cannot read") from refusals.pop()
        return content(path)

    async def follow():
        followed.set()

    async def watch():
        watching = asyncio.create_task(_watching.Watcher(page.session, follow, list).run())
        await asyncio.wait_for(followed.wait(), 60)
        watching.cancel()

    monkeypatch.setattr(_sources, "_content", locked)
    monkeypatch.setattr(_watching, "_POLL_S", 0.001)
    score.write_text(piece(BARS))
    asyncio.run(watch())
    assert not refusals


# A direction asked twice leaves the MIDI as it was, and a lit one is in force


@pytest.mark.parametrize("controls", [Controls(), LITERAL])
def test_each_direction_twice_leaves_the_midi_with_its_edits(score, controls):
    with opened(score, controls) as session:
        page = Page(session)
        page.edit(page.in_bars(4, 4)[-1:], velocity=121, length_q=0.2)
        page.draw("pedal", 9, 15.9, 99)
        midi = session.midi()
        for kind in KINDS:
            page.direct(kind, page.in_bars(3, 4))
            assert session.midi() != midi, kind
            page.direct(kind, page.in_bars(3, 4))
            assert session.midi() == midi and not page.status["directions"], kind


def test_legato_holds_under_the_pedal_so_that_it_can_be_left_up(page):
    page.edit(page.in_bars(3, 6, LEFT_HAND), length_q=0.3)
    page.draw("pedal", 8, 24, 127)
    for kind in ("legato", "no pedal"):
        page.direct(kind, page.in_bars(3, 6, LEFT_HAND))
    for _ in range(2):
        left = page.in_bars(3, 6, LEFT_HAND)
        assert (left["length_q"][:-1] >= np.diff(left["onset_q"]) - 1e-5).all()
        assert not page.session.version.heard.pedal.at(np.arange(8, 24, 0.1)).any()
        page.take(page.in_bars(3, 6), variety=1)


def test_a_direction_is_known_again_after_one_of_its_notes_is_deleted(page):
    plain = page.in_bars(3, 4)
    page.direct("crescendo", plain)
    page.remove(plain[-1:])
    directed = page.notes
    assert page.status["directions"][0]["ids"] == plain["id"][:-1].tolist()
    page.direct("crescendo", page.in_bars(3, 4))
    assert np.array_equal(page.in_bars(3, 4), plain[:-1])
    page.direct("crescendo", page.in_bars(3, 4))
    assert np.array_equal(page.notes, directed)
    page.direct("crescendo", page.in_bars(3, 5))  # over other notes too, it is not doubled
    assert (page.in_bars(3, 4)["velocity"] - plain["velocity"][:-1]).max() < 30


def test_an_edit_under_a_direction_is_heard_as_made_and_outlasts_it(page):
    plain = page.in_bars(3, 4, RIGHT_HAND)
    for kind in ("bring out", "detached"):
        page.direct(kind, plain)
    first = page.in_bars(3, 4, RIGHT_HAND)[:1]
    page.edit(first, velocity=first["velocity"] - 5, length_q=0.8)
    assert [d["isOverruled"] for d in page.status["directions"]] == [False, True]
    for kind in ("bring out", "detached"):
        page.direct(kind, plain)
    plain["velocity"][0] -= 5
    plain["length_q"][0] = 0.8
    assert np.array_equal(page.in_bars(3, 4, RIGHT_HAND), plain)


def test_directions_take_in_a_bar_that_the_score_gains_among_theirs(page, score):
    for kind in ("crescendo", "slow down", "legato", "breathe"):
        page.direct(kind, page.in_bars(3, 6))
    score.write_text(piece([*LONG[:4], ("A#4 C#5 G#5 F#5", "F#2 A#3"), *LONG[4:]], pickup=False))
    assert not page.ask("follow")["report"]["lost"]
    version, ids = page.session.version, page.in_bars(3, 7)["id"].tolist()
    assert [(d["spanQ"], d["ids"]) for d in page.status["directions"]] == [([8, 28], ids)] * 4
    assert (np.diff(version.louder(between(version, 8, 28)["id"])) >= 0).all()
    assert (version.slower.at(np.arange(8.1, 28, 0.5)) > 0).all()


def test_a_direction_that_comes_back_does_not_cover_a_later_edit(page):
    notes = page.in_bars(3, 4, RIGHT_HAND)
    for kind in ("detached", "legato"):
        page.direct(kind, notes)
    page.edit(page.in_bars(3, 4, RIGHT_HAND)[:1], length_q=0.8)
    page.direct("legato", notes)
    length_q = page.in_bars(3, 4, RIGHT_HAND)["length_q"]
    assert length_q[0] == 0.8 and length_q[1:].max() <= 0.5


# An option acts, or is named as ignored


def edited_once(source, controls=None, **opening):
    with opened(source, controls, **opening) as session:
        page = Page(session)
        page.edit(page.in_bars(2, 2)[:1], pitch=100)
        page.direct("no pedal", page.in_bars(3, 3))
        return session.version


def test_another_renderer_replays_the_take_as_one_step_and_is_remembered(score):
    before = edited_once(score)
    out = score.with_name("out.mid")

    def literal(music, controls):
        return perform(music, LITERAL)

    with open_session(
        str(score), out, Opening(), literal, Controls(), "open", ["renderer"]
    ) as session:
        assert len(set(session.version.notes["velocity"])) == 1
        assert 100 in session.version.notes["pitch"] and len(session.version.in_force) == 1
    assert remembered(f"{out}.edits") == {"renderer": "open"}
    with opened(score) as session:
        session.undo()
        assert shown(session.version) == shown(before)
    assert remembered(f"{out}.edits") == {"renderer": "aligned"}


def test_a_pace_given_on_resuming_acts_once(score):
    before = edited_once(score)
    for options, longer in (({"bpm": 50}, 2), ({"controls": Controls(tempo=0.8)}, 2.5)) * 2:
        with opened(score, **options) as session:
            assert np.array_equal(session.version.notes, before.notes)
            found = session.version.music.duration_s / before.music.duration_s
            assert found == pytest.approx(longer if session.draft.facts["position"] < 4 else 2.5)
    assert session.draft.facts["position"] == 4


def test_a_recording_keeps_its_own_playing_under_other_options(score):
    write_midi(perform(read_score(score), Controls()), take := score.with_name("take.mid"))
    with opened(take, Controls(tempo=0.5)) as session:
        page = Page(session)
        wanted_s = 2 * read_performance(take).duration_s
        assert session.version.music.duration_s == pytest.approx(wanted_s, abs=0.01)
        page.take(page.in_bars(3, 4))
        before = page.notes
    with (
        pytest.warns(ScoreperfWarning, match="could not keep the takes that you chose"),
        opened(take, Controls(tempo=0.5, seed=9)) as session,
    ):
        page = Page(session)
        changed = before["id"][page.notes["velocity"] != before["velocity"]]
        assert len(changed) and set(changed) <= set(page.in_bars(3, 4)["id"])
        assert session.version.music.duration_s == pytest.approx(wanted_s, rel=0.05)


def test_a_score_given_on_resuming_brings_its_bars_and_keeps_the_sound(score):
    write_midi(
        perform(read_score(score), Controls(tempo=0.7)),
        take := score.with_name("take.mid"),
        flat_tempo=True,
    )
    before = edited_once(take)
    with (
        pytest.warns(ScoreperfWarning, match="--bpm is ignored"),
        opened(take, score=str(score), bpm=50) as session,
    ):
        after = session.version
        assert after.bar_names()[-1] == "16" and after.score.text and len(after.in_force) == 1
        for name in ("pitch", "velocity", "duration_s"):
            ours, theirs = (getattr(version.music.notes, name) for version in (after, before))
            np.testing.assert_allclose(np.sort(ours), np.sort(theirs), atol=0.01)
        Page(session).take(between(after, 8, 12))
        assert seconds(session.version, 8, 12) == pytest.approx(seconds(after, 8, 12), rel=0.3)


@pytest.mark.parametrize("controls", [Controls(tempo=0.8), Controls(duration_s=90)])
def test_a_tempo_or_duration_gives_the_edited_take_stretched(score, controls):
    wanted = edited_once(score, Controls(seed=3)).music
    edits = score.with_name("out.mid.edits")
    found, written, in_force = edited_take(str(score), edits, Opening(), perform, controls)
    longer = 90 / wanted.duration_s if controls.duration_s else 1.25
    assert np.array_equal(found.notes.velocity, wanted.notes.velocity)
    np.testing.assert_allclose(found.notes.onset_s, longer * wanted.notes.onset_s)
    assert len(written.notes) == len(found.notes) and in_force.seed == 3


def test_no_take_is_drawn_twice_after_a_restart(score):
    seeds = []
    for _ in range(2):
        with opened(score) as session:
            page = Page(session)
            for _ in range(2):
                seeds.append(page.status["nextSeed"])
                page.take(page.in_bars(2, 3), seed=seeds[-1])
            page.ask("forget", group=page.status["comparisons"][0]["group"])
    assert seeds == [1, 2, 3, 4]


def test_stopping_always_leaves_the_midi_and_takes_its_own_for_no_other_programs(score):
    out = score.with_name("out.mid")
    for seed in (0, 1, 1):
        with opened(score, Controls(seed=seed)) as session:
            assert not session.foreign_midi()
        assert out.read_bytes() == session.midi()
    edited_once(score)
    out.unlink()
    with opened(score):
        pass
    assert 100 in read_performance(out).notes.pitch and not list(score.parent.glob("*earlier*"))


def test_the_sound_is_remembered_and_an_export_is_of_what_is_heard(tmp_path):
    write_midi(song(1), source := tmp_path / "song.mid")
    with Server("edit", source, "--expression", 0) as server:
        with closing(HTTPConnection(urlsplit(server.address).netloc)) as changing:
            changing.request(
                "POST",
                f"{urlsplit(server.address).path}instrument",
                '{"name": "upright", "reverb": 0, "hardness": -1, "tuningHz": 415}',
            )
            server.json("state")
            _, exported = server.fetch("export", {"format": "wav", "muted": [1]})
        server.stop()
    music = read_performance(tmp_path / "song-edited.mid")
    Instrument("upright", reverb=0, hardness=-1, tuning_hz=415).write(
        replace(music, notes=music.notes[music.notes.track == 0]), tmp_path / "a.wav"
    )
    assert exported == (tmp_path / "a.wav").read_bytes() and len(set(music.notes.track)) == 2
    with Server("edit", source, "--reverb", 2) as server:
        state = server.json("state")
    assert (state["instrument"], state["reverb"]) == ("upright", 2)
    assert (state["hardness"], state["tuningHz"]) == (-1, 415)
    with Server("edit", source, "--instrument", "piano-8k") as server:
        assert not server.json("state")["hasHardness"]


def test_an_install_without_torch_offers_only_the_instruments_that_it_can_play(page, monkeypatch):
    monkeypatch.setattr("scoreperf.synthesizer._loading.is_installed", lambda package: False)
    with closing(Sounds(page.session, lambda *_: Mock(), "grand", 1, None)) as sounds:
        offered = sounds.state()["instruments"]
    assert {"grand", "upright"} <= set(offered) and "guitar" not in offered


# Bars and passes


@pytest.mark.parametrize(
    ("repeats", "from_q", "names"),
    [(False, 0, range(1, 17)), (False, 24, range(7, 17)), (True, 8, [3, 4, *range(1, 17)])],
)
def test_a_recording_gets_the_bars_that_it_plays(score, repeats, from_q, names):
    score.write_text(piece(LONG, pickup=False, before={4: BACK}))
    take = perform(read_score(score, repeats=repeats), Controls(pedal="none"))
    notes = take.notes[take.tempo.quarters(take.notes.onset_s) > from_q - 0.3]
    notes = notes.with_values(onset_s=notes.onset_s - notes.onset_s[0] + 0.5)
    write_midi(Music(notes, tracks=take.tracks), source := score.with_name("recording.mid"))
    with (
        pytest.warns(ScoreperfWarning, match="bars where the score has 20"),
        opened(source, score=str(score)) as session,
    ):
        page = Page(session)
        assert [int(name.split()[0]) for name in page.status["barNames"]] == list(names)
        assert {len(page.in_bars(bar, bar)) for bar in range(1, len(names) + 1)} == {6}
        before_s = seconds(session.version, 12, 24)
        page.take(page.in_bars(4, 6))
        assert seconds(session.version, 12, 24) == pytest.approx(before_s, rel=0.2)


def test_a_real_recording_that_skips_a_repeat_has_no_empty_bars(real_data, tmp_path):
    sonatas = real_data("asap") / "Haydn" / "Keyboard_Sonatas"
    source = Path(shutil.copy(sonatas / "32-1_no_repeat" / "Goldberg01.mid", tmp_path))
    written = str(sonatas / "32-1" / "xml_score.musicxml")
    with warnings.catch_warnings(action="ignore"), opened(source, score=written) as session:
        version = session.version
    assert not [name for name in version.bar_names() if "(" in name]
    assert len(np.unique(version.note_bars())) >= len(version.bars) - 2


# Edits files


def test_an_edits_file_of_a_later_version_says_so(score):
    edited_once(score)
    with closing(sqlite3.connect(score.with_name("out.mid.edits"))) as database:
        database.execute("PRAGMA user_version = 4")
    with pytest.raises(ScoreperfError, match="written by a later scoreperf"), opened(score):
        pass


DAMAGE = [
    *(
        f"DELETE FROM facts WHERE name = '{name}'"
        for name in ("position", "source_digest", "revision")
    ),
    "UPDATE facts SET value = '\"text\"'",
    "UPDATE facts SET value = '99' WHERE name = 'position'",
    "UPDATE steps SET forward = substr(forward, 1, 40)",
    "UPDATE steps SET forward = NULL WHERE number = 1",
    "DELETE FROM steps WHERE number = 0",
    "UPDATE parts SET content = substr(content, 1, 900)",
    "UPDATE parts SET content = x''",
    "DROP TABLE steps",
    "INSERT INTO takes VALUES (99, x'00')",
]


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_a_damaged_edits_file_gets_one_line_and_stays(tmp_path, capsys, is_upgraded):
    stored = shutil.copytree(STORED, tmp_path / "stored")
    source, edits = stored / "second.musicxml", stored / "second-edited.mid.edits"
    if is_upgraded:
        with opened(source, out="second-edited.mid"):
            pass
    whole = edits.read_bytes()
    for damage in [*DAMAGE, len(whole) // 2]:
        edits.write_bytes(whole if damage in DAMAGE else whole[:damage])
        if damage in DAMAGE:
            with closing(sqlite3.connect(edits)) as database, database:
                database.execute(damage)
        content = edits.read_bytes()
        assert cli("edit", source, "--no-browser") == 1, damage
        assert capsys.readouterr().err.splitlines()[-1].count(f"{edits}: cannot keep edits") == 1
        assert edits.read_bytes() == content, damage
