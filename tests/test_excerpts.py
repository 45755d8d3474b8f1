"""`synthesize --bars`."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from builders import cli, difference_db, level_db, song

from scoreperf import Music, Notes, Pedals, TempoMap, write_midi
from scoreperf.music._bars import excerpt

RATE_HZ = 24000


@pytest.fixture
def sound(tmp_path):
    def synthesize(music, *flags):
        write_midi(music, tmp_path / "in.mid")
        words = tmp_path / "in.mid", "--audio", tmp_path / "out.wav", "--sample-rate", RATE_HZ
        assert cli("synthesize", *words, *flags) == 0
        return soundfile.read(tmp_path / "out.wav")[0]

    return synthesize


def test_some_bars_sound_as_they_do_in_the_whole_and_then_die_away(sound, tmp_path):
    music = replace(song(8), pedals=Pedals.of([0.1, 19], 64, [127, 0]))
    whole, part = sound(music), sound(music, "--bars", "4-5", "--plot", tmp_path / "part.svg")
    start, length = round(7.18 * RATE_HZ), round(4.8 * RATE_HZ)
    assert difference_db(part[480:length], whole[start:][480:length]) < -35
    assert level_db(part, 6.3, 0.5) < level_db(part, 4.3, 0.5) - 25
    assert "<!-- 5 -->" in (tmp_path / "part.svg").read_text()


def test_a_note_held_by_the_pedal_rings_into_an_empty_bar(sound):
    notes = Notes.of([0, 4], 0.2, [40, 60], 100)
    held, dry = (sound(Music(notes, Pedals.of(0.1, 64, v)), "--bars", 2) for v in (127, 0))
    assert level_db(held, 0.1, 1) > level_db(dry, 0.1, 1) + 20


def test_a_note_that_anticipates_its_bar_line_goes_with_its_bar():
    rubato = TempoMap(np.arange(12.0), 0.5 + 1e-6 * np.arange(12))
    notes = Notes.of(0.5 * np.arange(12) - 0.04 * (np.arange(12) > 0), 0.4, 60 + np.arange(12))
    cut, start_s = excerpt(Music(notes, tempo=rubato), 2, 2)
    assert cut.notes.pitch.max() == 67 and 1.9 < start_s < 1.96


def test_bars_that_do_not_exist_are_refused(tmp_path, capsys):
    write_midi(song(4), tmp_path / "in.mid")
    assert (
        cli("synthesize", tmp_path / "in.mid", "--audio", tmp_path / "a.wav", "--bars", "3-9") == 1
    )
    assert "in.mid: has bars 1 to 4, not 3 to 9" in capsys.readouterr().err
