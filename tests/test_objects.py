import subprocess
import sys
from dataclasses import replace

import numpy as np
import partitura
import pretty_midi as pm
import pytest
from builders import played, rows, song
from hypothesis import given
from hypothesis import strategies as st
from partitura import score as pt

from scoreperf import Music, Notes, ScoreperfError, ScoreperfWarning, read_score, write_midi
from scoreperf.music import from_partitura, from_pretty_midi, to_pretty_midi
from scoreperf.music._marks import Sign
from scoreperf.music._types import Event, Key, Meter, Track


def midi_of(*notes, bpm=120.0):
    midi = pm.PrettyMIDI(initial_tempo=bpm)
    midi.instruments.append(pm.Instrument(0, name="Piano"))
    midi.instruments[0].notes = [pm.Note(*note) for note in notes]
    return midi


def test_pretty_midi_keeps_exact_times_pedals_meter_and_silent_drums():
    midi = midi_of((70, 60, 0.10001, 0.5), (0, 62, 0, 1), (50, 64, 1, 1), bpm=90)
    midi.instruments[0].control_changes += [pm.ControlChange(64, 0, 2), pm.ControlChange(64, 90, 1)]
    midi.instruments.append(pm.Instrument(0, is_drum=True))
    midi.instruments[1].notes.append(pm.Note(80, 38, 0, 0.1))
    midi.time_signature_changes += [pm.TimeSignature(3, 4, 0), pm.TimeSignature(6, 8, 2)]
    music = from_pretty_midi(midi)
    assert rows(music, 5) == [(60, 0.10001, 0.39999), (64, 1, 0.03)]
    assert music.unplayed.pitch.tolist() == [38] and music.pedals.value.tolist() == [90, 0]
    assert music.meters == (Meter(0, 3, 4), Meter(3, 6, 8))
    assert from_pretty_midi(midi, bpm=45, tracks=["Piano"]).duration_s == pytest.approx(2.06)


@given(st.integers(0, 23))
def test_every_key_comes_back(number):
    midi = midi_of((70, 60, 0, 1))
    midi.key_signature_changes.append(pm.KeySignature(number, 0))
    assert to_pretty_midi(from_pretty_midi(midi)).key_signature_changes[0].key_number == number


def test_a_take_with_rubato_goes_there_and_back_as_through_a_file(tmp_path):
    take = replace(
        song(4).retimed(np.array([0.0, 2, 5]), np.array([0.0, 3, 5])),
        pedals=played(song(4))[0].pedals,
        tracks=(Track("Flügel 右"), Track("Chords")),
        keys=(Key(0, -3, True),),
    )
    write_midi(take, tmp_path / "take.mid")
    ours, theirs = from_pretty_midi(to_pretty_midi(take)), read_score(tmp_path / "take.mid")
    assert rows(ours) == rows(theirs) and ours.tracks == take.tracks
    assert (ours.meters, ours.keys) == (take.meters, take.keys)
    np.testing.assert_allclose(ours.tempo.seconds(range(16)), take.tempo.seconds(range(16)), 1e-3)
    np.testing.assert_allclose(ours.pedals.time_s, theirs.pedals.time_s)


def note(step, *notations, length=1):
    pitch = f"<pitch><step>{step}</step><octave>4</octave></pitch>"
    signs = f"<notations>{''.join(notations)}</notations>"
    return f"<note>{pitch}<duration>{length}</duration><voice>1</voice>{signs}</note>"


def direction(sign, sound=""):
    return f"<direction><direction-type>{sign}</direction-type>{sound}</direction>"


MARKED_BARS = [
    "<attributes><divisions>1</divisions><key><fifths>-1</fifths></key>"
    "<time><beats>2</beats><beat-type>4</beat-type></time></attributes>"
    + direction("<words>dolce</words>", '<sound tempo="72"/>')
    + direction("<dynamics><p/></dynamics>")
    + note("C", "<articulations><staccato/></articulations>"),
    '<barline location="left"><repeat direction="forward"/></barline>'
    + direction('<pedal type="start"/>')
    + direction('<wedge type="crescendo"/>')
    + note("D", '<slur type="start"/>')
    + note("A", "<ornaments><trill-mark/></ornaments>"),
    '<barline location="left"><ending number="1" type="start"/></barline>'
    + note("F", '<slur type="stop"/>')
    + direction('<wedge type="stop"/>')
    + direction('<pedal type="stop"/>')
    + direction("<dynamics><f/></dynamics>")
    + note("G", "<articulations><accent/></articulations>")
    + '<barline><ending number="1" type="stop"/><repeat direction="backward"/></barline>',
    '<barline location="left"><ending number="2" type="start"/></barline>'
    + "<note><grace/><pitch><step>B</step><octave>4</octave></pitch><voice>1</voice></note>"
    + note("A", "<fermata/>", length=2)
    + direction("<words>Fine</words>", '<sound fine="yes"/>')
    + '<barline><ending number="2" type="stop"/></barline>',
    direction("<words>rit.</words>")
    + note("E", length=2)
    + direction("<words>D.C. al Fine</words>", '<sound dacapo="yes"/>'),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("repeats", [True, False])
def test_a_partitura_score_plays_as_its_file_does(tmp_path, repeats):
    bars = "".join(f'<measure number="{i}">{bar}</measure>' for i, bar in enumerate(MARKED_BARS))
    path = tmp_path / "marked.musicxml"
    path.write_text(
        '<score-partwise><part-list><score-part id="P"/></part-list>'
        f'<part id="P">{bars}</part></score-partwise>'
    )
    ours = from_partitura(partitura.load_musicxml(path), repeats=repeats)
    theirs = read_score(path, repeats=repeats)
    assert rows(ours) == rows(theirs) and (ours.meters, ours.keys) == (theirs.meters, theirs.keys)
    assert np.array_equal(ours.notes.marks, theirs.notes.marks)
    assert np.array_equal(ours.notes.velocity, theirs.notes.velocity)
    assert np.array_equal(ours.pedals.time_s, theirs.pedals.time_s)
    kinds = {span.kind for span in ours.spans}
    assert kinds == {span.kind for span in theirs.spans} >= {"hairpin", "tempo-ramp", "pause"}
    assert Sign.GRACE | Sign.ORNAMENT in Sign(int(np.bitwise_or.reduce(ours.notes.marks["signs"])))


def test_a_part_built_in_code_needs_no_measures():
    part = pt.Part("P", quarter_duration=2)
    part.add(pt.TimeSignature(3, 4), 0)
    part.add(pt.Note("C", 4), 2, 8)
    part.add(pt.Note("F", 4, alter=1), 8, 14)
    with pytest.warns(ScoreperfWarning, match="partitura: gives no tempo"):
        from_partitura(part)
    part.add(pt.Tempo(30, "h"), 0)
    music = from_partitura([part])
    assert rows(music) == [(60, 1, 3), (66, 4, 3)] and music.bar_starts_q().tolist() == [0, 3, 6, 9]


def test_a_partitura_performance_keeps_its_keys_and_pedal_apart(tmp_path):
    write_midi(played(song(2))[0], tmp_path / "take.mid")
    ours = from_partitura(partitura.load_performance_midi(tmp_path / "take.mid"))
    theirs = read_score(tmp_path / "take.mid")
    assert np.array_equal(ours.notes.velocity, theirs.notes.velocity)
    np.testing.assert_allclose(ours.notes.duration_s, theirs.notes.duration_s, atol=1e-6)
    np.testing.assert_allclose(ours.pedals.time_s, theirs.pedals.time_s, atol=1e-6)


def test_bad_objects_get_one_line():
    loud = midi_of((70, 60, 0, 1))
    loud.instruments[0].control_changes.append(pm.ControlChange(64, 200, 0))
    for call, cause in [
        (lambda: from_pretty_midi("a.mid"), "takes a PrettyMIDI, not str"),
        (lambda: from_pretty_midi(pm.PrettyMIDI()), "has no notes"),
        (lambda: from_pretty_midi(loud), "track 1 has a controller"),
        (lambda: from_pretty_midi(midi_of((70, 60, -1, 1))), "0 or more"),
        (lambda: from_partitura("a.xml"), "str is no score"),
        (lambda: from_partitura(pt.Part("P")), "has no notes"),
    ]:
        with pytest.raises(ScoreperfError, match=cause):
            call()


def test_neither_library_is_needed_until_it_is_used():
    code = (
        "import sys; sys.modules.update(pretty_midi=None, partitura=None)\n"
        "from scoreperf.music import *; to_pretty_midi(Music(Notes.of()))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr.endswith("to_pretty_midi needs pretty_midi: pip install pretty_midi\n")


def test_names_keep_their_letters_through_pretty_midi(tmp_path):
    lyric = Event(0.0, 0, b"\xff\x05caf\xe9")  # in Latin-1, beside a name in UTF-8
    music = Music(Notes.of(0, 1, 60), tracks=(Track("Flügel"),), events=(lyric,))
    theirs = to_pretty_midi(music)
    assert (theirs.instruments[0].name, theirs.lyrics[0].text) == ("Flügel", "café")
    write_midi(music, tmp_path / "a.mid")
    for midi in (theirs, pm.PrettyMIDI(str(tmp_path / "a.mid"))):
        again = to_pretty_midi(from_pretty_midi(midi))
        assert (again.instruments[0].name, again.lyrics[0].text) == ("Flügel", "café")
