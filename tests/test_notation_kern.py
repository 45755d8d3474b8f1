import pytest
from builders import rows
from score_builders import (
    letters,
    onsets_s,
    pitches,
    read,
    spans,
    warned,
)

from scoreperf.music._marks import Sign, Slur


def kern(text, spines="**kern"):
    """From lines that are set apart by " / ", and spines by ", "."""
    count = spines.count("**")
    lines = [spines, *(", ".join([token] * count) for token in ("*M2/4", "*MM60"))]
    lines += [*text.split(" / "), ", ".join(["*-"] * count)]
    return "\n".join(lines).replace(", ", "\t") + "\n"


@pytest.mark.parametrize(
    ("text", "with_repeats", "without"),
    [
        ("*>[A,B,A] / *>A / 2c / = / *>B / 2d", "CDC", "CDC"),
        ("*>[I,A,A] / *>I / 2g / = / *>A / 2c / = / 2d", "GCDCD", "GCD"),
        ("*>[A,A1,A,A2] / *>A / 2c / = / *>A1 / 2d / = / *>A2 / 2e", "CDCE", "CE"),
        ("*>[A,A,B,B,A] / *>A / 2c / =:|! / *>B / 2d / =:|!", "CCDDC", "CDC"),
        ("*>[A,A,B] / *>norep[B,A] / *>A / 2c / = / *>B / 2d", "CCD", "DC"),
        ("*>[A,A,B] / *>A / 2c / = / 4d / *>B / 4e", "CDCDE", "CDE"),
        ("*>A / 2c / = / *>A1 / 2d / =:|! / *>A2 / 2e", "CDCE", "CE"),
        ("*>V / 2c / = / *>V1 / 2d / = / *>V2 / 2e", "CDE", "CDE"),
        ("2c / *strophe / *^ / *S/ossia, *S/sic / 2a, 2d / *v, *v / 2e", "CDE", "CDE"),
        ("2c / == / *- / **kern / 2d / = / 2e / =:|!", "CDEDE", "CDE"),
    ],
)
def test_sections_and_readings(text, with_repeats, without):
    assert letters(read(kern(text))) == with_repeats
    assert letters(read(kern(text), repeats=False)) == without


def test_a_section_left_out_of_the_list_or_missing_from_the_music_is_named():
    text = "*>[A,{}] / *>A / =1 / 2c / =2 / *>B / 2d"
    assert warned(kern(text.format("A")))[1] == "never played: bar 2"
    music, warning = warned(kern(text.format("Z")))
    assert letters(music) == "CD" and "section Z" in warning


@pytest.mark.parametrize(
    ("token", "heard"),
    [
        ("2gm", [67, 68, 67]),
        ("2eM", [64, 66, 64]),
        ("2gw", [67, 66, 67]),
        ("2fW", [65, 63, 65]),
        ("2gS", [69, 67, 65, 67]),
        ("2gs$ss", [66, 67, 68, 67]),
        ("2gSSs", [67, 69, 67, 66, 67]),
        ("16gt", [67, 68, 67]),
        ("16eT", [64, 66, 64]),
        ("2cH / 2fh", [60, 62, 64, 65]),
    ],
)
def test_ornaments_take_their_interval_from_their_case(token, heard):
    assert pitches(read(kern(token))) == heard


@pytest.mark.parametrize(("sign", "n_onsets"), [(":", 2), ("::", 4)])
def test_an_arpeggio_crosses_the_staves_if_its_sign_is_doubled(sign, n_onsets):
    music = read(kern("2C+ 2G+, 2e+ 2g+".replace("+", sign), "**kern, **kern"))
    assert len(set(onsets_s(music))) == n_onsets


def test_marks_hands_and_dynamics():
    text = (
        "4C', pp, (4g~, f / 4Dz, ., 4a), . / =;, =;, =;, =; / *ped, *, *, * / 2C, ., 2g, . / *Xped"
    )
    content = kern(text, "**kern, **dynam, **kern, **dynam")
    music = read(content)
    marks = music.notes.marks[:4]
    assert marks["staff"].tolist() == [2, 1, 2, 1] and marks["dynamic"].tolist() == [33, 96, 33, 96]
    assert marks["signs"].tolist() == [Sign.STACCATO, Sign.TENUTO, Sign.SFORZANDO, 0]
    assert marks["slur"].tolist() == [0, Slur.FIRST, 0, Slur.LAST]
    assert rows(music)[-1] == (67, 3, 2) and spans(music, "pedal") == [("pedal", 2, 4)]
    assert [track.name for track in music.tracks] == ["Right hand", "Left hand"]
    assert letters(read(content, tracks=["Staff 2"])) == letters(read(content, tracks=[2])) == "CDC"


def test_one_spine_of_dynamics_serves_both_staves():
    text = "2C, 2g, p < / 2C, 2g, ( / 2C, 2g, [ f"
    velocity = read(kern(text, "**kern, **kern, **dynam")).notes.velocity
    assert velocity.tolist() == [49, 49, 73, 73, 96, 96]
