"""ABC tunes, with the many things in them that verovio alone would misread."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from score_builders import lengths_s, letters, onsets_s, pitches, read, warned

from scoreperf import ScoreperfError
from scoreperf.music._credits import credits_of


def abc(body, key="C", head="M:4/4\nL:1/4\nQ:1/4=60"):
    return f"X:1\nT:Flügel\nC:Trad.\n{head}\nK:{key}\n{body}\n"


def test_a_tune_is_read_quietly_and_on_any_thread(capfd):
    with ThreadPoolExecutor(1) as pool:
        music = pool.submit(read, abc("C,D ef'|% x\nw: a b c d\nGA\\\nBc")).result()
    assert pitches(music) == [48, 62, 76, 89, 67, 69, 71, 72]
    assert onsets_s(music) == list(range(8))
    assert credits_of(music) == ("Flügel", "Trad.") and music.meters[0][1:] == (4, 4)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("key", "body", "played"),
    [
        ("D", "F=FF^G|FG", [66, 65, 65, 68, 66, 67]),
        ("Ador", "FC", [66, 60]),
        ("Gm", "BE", [70, 63]),
        ("Bb clef=bass", "B,", [58]),
        ("F# minor", "G", [68]),
        ("D", "F4|[K:C]F4|\nK:F\nB", [66, 65, 70]),
        ("C", "^F4-|F2F", [66, 65]),
    ],
)
def test_keys_and_accidentals(key, body, played):
    assert pitches(read(abc(body, key))) == played


@pytest.mark.parametrize(
    ("body", "played"),
    [
        ("C>D E<F", [1.5, 0.5, 0.5, 1.5]),
        ("(3CDE F", [0.667, 0.667, 0.667, 1]),
        ("(3:2:2C2D (3E/F/G/", [1.333, 0.667, 0.333, 0.333, 0.333]),
        ("C5 D3/2 E/ F// G/4", [5, 1.5, 0.5, 0.25, 0.25]),
        ("[CE]2 [C/E/]3", [2, 2, 1.5, 1.5]),
        ("[CE]-[CE] [C-E][CE]", [2, 2, 2, 1, 1]),
        (".C .[CE] HD", [0.5, 0.5, 0.5, 1.8]),
        ("C4|[L:1/8]D", [4, 0.5]),
    ],
)
def test_lengths(body, played):
    assert lengths_s(read(abc(body))) == played


def test_tempi_rests_and_default_lengths():
    assert onsets_s(read(abc("C3D3|", head="M:6/8\nQ:3/8=60"))) == [0, 1]
    assert onsets_s(read(abc("C4D4|[Q:1/4=120]E4F4|", head="M:2/4\nQ:60"))) == [0, 1, 2, 2.5]
    assert onsets_s(read(abc("C4|Z2|z x D2|"))) == [0, 14]
    assert onsets_s(read(abc("C2{ag}D2|"))) == [0, 1.86, 1.93, 2]


@pytest.mark.parametrize(
    ("body", "played"),
    [
        ("|:C4|1 D4:|2 E4|]", "CDCE"),
        ("C4|[1 D4|D4:|[2 E4||F4|", "CDDCEF"),
        ("|:C4::D4:|E4|", "CCDDE"),
        ("|:C4:|\n|:D4:|", "CCDD"),
        ("C4!fine!||D4!D.C.!|]", "CDC"),
        ("C4|SD4!fine!|E4!D.S.!|]", "CDED"),
    ],
)
def test_the_order_of_bars(body, played):
    assert letters(read(abc(body))) == played


@pytest.mark.parametrize(
    "score",
    [
        abc("V:1\nE2F2|\nV:2 clef=bass\nC,4|\nV:1\nG4|\nV:2\nD,4|"),
        abc("[V:R]E2F2|G4|\n[V:L]C,4|D,4|", head="L:1/4\nQ:1/4=60\nV:R\nV:L bass"),
    ],
)
def test_voices_sound_together_as_hands(score):
    music = read(score)
    assert pitches(music) == [48, 64, 65, 50, 67] and onsets_s(music) == [0, 0, 2, 4, 4]
    assert music.notes.marks["staff"].tolist() == [2, 1, 1, 2, 1]


def test_marks_are_played_and_the_rest_is_named():
    music = read(abc('!p!(C D) !f!LE "^rit."F|'))
    assert music.notes.velocity.tolist() == [49, 49, 112, 96] and music.duration_s > 4
    assert music.notes.marks["slur"].tolist() == [1, 3, 0, 0]
    music, warning = warned(abc('"Am"C4 & E4|') + "\nA bad face.\n\n" + abc("D4|"))
    assert letters(music) == "C"
    assert all(part in warning for part in ('"&"', "holds 2 tunes", "chord symbols"))


PIECES = [*"CDcz,'^_=2/3|:[]()-<>.{}~TH &\n", "(3", "[1", "!p!", '"x"', "[K:G]", "[V:2]", "Z2"]


@given(st.lists(st.sampled_from(PIECES), max_size=40))
def test_any_text_is_read_or_refused(pieces):
    with suppress(ScoreperfError):
        assert len(warned(abc("".join(pieces)))[0].notes)


@pytest.mark.parametrize(("opening", "number"), [("D|", 2), ("DDD|", 3)])
def test_a_pickup_is_bar_zero(opening, number):
    music, warning = warned(f'X:1\nM:3/4\nL:1/4\nQ:1/4=60\nK:G\n{opening}FGA|"C"BAG|')
    assert warning == f"not played: chord symbols (bar {number})"
    assert music.notes.pitch[-6] == 66
