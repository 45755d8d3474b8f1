"""What notation and scanning programs put in their exports."""

import pytest
from score_builders import (
    OPENING,
    SIXTY,
    C,
    D,
    E,
    direction,
    dynamic,
    letters,
    note,
    on_staff,
    onsets_s,
    read,
    spans,
    warned,
    words,
    xml,
)

from scoreperf import Notes, ScoreperfError
from scoreperf.music._keyboard import playable
from scoreperf.music._marks import Sign

BEAT = note("C", 2)


def struck(percent):
    return C.replace("<note>", f'<note dynamics="{percent}">')


def velocities(*bars):
    return read(xml(*bars)).notes.velocity.tolist()


def mei(*layers):
    bars = "".join(f"<measure><staff><layer>{x}</layer></staff></measure>" for x in layers)
    return (
        f'<mei><music><scoreDef midi.bpm="60" meter.count="2" meter.unit="4"/>{bars}</music></mei>'
    )


def mei_note(more=""):
    return f'<note pname="c" oct="4" dur="2" {more}/>'


def test_notes_keep_their_own_velocities():
    assert velocities(struck(35), struck(125), struck(500)) == [32, 113, 127]
    assert velocities(dynamic("p") + C, struck(120), C, dynamic("f") + C) == [49, 108, 49, 96]
    assert velocities(C, struck(125)) == [64, 113]
    assert read(mei(mei_note('vel="30"'), mei_note('vel="99"'))).notes.velocity.tolist() == [30, 99]
    assert read(xml(struck(40), struck(100))).notes.marks["dynamic"].tolist() == [36, 90]


def test_one_velocity_throughout_yields_to_printed_dynamics():
    assert velocities(dynamic("p") + struck(90), struck(90)) == [49, 49]
    assert velocities(dynamic("p") + struck(90), C, dynamic("f") + struck(90), C) == [
        49,
        49,
        96,
        96,
    ]
    assert velocities(struck(88.89), C, struck(88.89)) == [80] * 3


def typed(text, font="Maestro"):
    return direction(f'<words font-family="{font}">{text}</words>')


@pytest.mark.parametrize("font", ["Maestro", "Opus Std", "Petrucci, music", "EngraverFontSet"])
@pytest.mark.parametrize("keys", ["πFƒP∏", "¹FÄP¸", "\uf0b9\uf046\uf0c4\uf050\uf0b8"])
def test_dynamics_typed_in_a_music_font(font, keys):
    assert velocities(*(typed(key, font) + C for key in keys)) == [33, 80, 112, 64, 20]


def test_other_signs_in_a_music_font_are_played_or_listed():
    assert spans(read(xml(typed("°") + C, typed("*") + C)), "pedal") == [("pedal", 0, 2)]
    assert velocities(typed("Í") + C, C, typed("S") + C) == [96, 49, 97]
    assert read(xml(typed("q = 120") + C, tempo="")).duration_s == 1
    assert velocities(typed("F", "Times") + C, typed("F", "Opus Text") + C) == [64, 64]
    assert velocities(typed("sempre") + typed("f") + C) == [96]
    for key in "UÕ":
        assert "not understood" in warned(xml(typed(key) + C))[1]


def rest(duration, kind="<rest/>", after=""):
    return f"<note>{kind}<duration>{duration}</duration>{after}</note>"


def staves(upper, back, lower):
    return on_staff(1, upper) + f"<backup><duration>{back}</duration></backup>" + on_staff(2, lower)


def next_bar_s(bar):
    return onsets_s(read(xml(C, bar, D)))[-1] - 2


WHOLE_RESTS = [rest(8, '<rest measure="yes"/>'), rest(8, after="<type>whole</type>"), rest(8)]


@pytest.mark.parametrize("whole", WHOLE_RESTS)
def test_a_whole_bar_rest_takes_the_bars_length(whole):
    assert next_bar_s(whole) == next_bar_s(staves(whole, 8, whole)) == 2
    assert next_bar_s(staves(C, 4, whole)) == 2
    assert next_bar_s(staves(whole, 8, C)) == next_bar_s(staves(whole, 4, C)) == 2
    in_six_four = xml(whole, D).replace("<beats>2", "<beats>6")
    assert onsets_s(read(in_six_four)) == [6]
    pickup = xml(staves(BEAT, 2, whole), D).replace("<measure>", '<measure implicit="yes">', 1)
    assert onsets_s(read(pickup)) == [0, 1]


def test_a_rest_past_the_bars_end_adds_nothing():
    surplus = C + rest(2)
    assert next_bar_s(surplus) == next_bar_s(BEAT + rest(4)) == 2
    assert next_bar_s(staves(surplus, 6, E)) == next_bar_s(staves(surplus, 4, E)) == 2
    assert onsets_s(read(mei(mei_note() + '<rest dur="4"/>', mei_note()))) == [0, 2]
    assert onsets_s(read("**kern\n*M2/4\n*MM60\n2c\n4r\n=\n2d\n*-\n")) == [0, 2]


def test_a_bar_that_is_meant_to_be_long_stays_so():
    assert next_bar_s(C + C + rest(2)) == 5
    assert next_bar_s(C + rest(2, after="<notations><fermata/></notations>")) > 3
    free = "<attributes><time><senza-misura/></time></attributes>"
    assert next_bar_s(free + C + rest(2)) == 3
    without_meter = xml(C + rest(8), D).replace(
        OPENING, "<attributes><divisions>2</divisions></attributes>"
    )
    assert onsets_s(read(without_meter)) == [0, 6]


@pytest.mark.parametrize(
    "bar", [staves(C + rest(2), 6, E + rest(2)), staves(BEAT + rest(2) + BEAT, 6, E)]
)
def test_a_doubtful_long_bar_is_played_as_written_and_named(bar):
    music, warning = warned(xml(C, bar, D))
    assert onsets_s(music)[-1] == 5 and warning == "made too long by rests: bar 2"


CHORD = "<harmony><root><root-step>F</root-step></root><kind>major</kind></harmony>"
SLASH = note("B", after="<notehead>slash</notehead>")


def test_slashes_are_silent_and_keep_their_time():
    music, warning = warned(xml(C, CHORD + SLASH, SLASH, D))
    assert onsets_s(music) == [0, 6]
    assert warning == "not played: chord symbols (bar 2), slashes (bars 2-3)"
    style = '<attributes><measure-style><slash type="{}"/></measure-style></attributes>'.format
    music, warning = warned(xml(style("start") + note("B"), style("stop") + note("B"), tempo=SIXTY))
    assert onsets_s(music) == [2] and warning == "not played: slashes (bar 1)"
    music, warning = warned(mei(mei_note('head.shape="slash"'), mei_note()))
    assert onsets_s(music) == [2] and warning == "not played: slashes (bar 1)"


@pytest.mark.parametrize(
    "score",
    [
        xml(CHORD + C),
        *(xml(words(name) + C) for name in ("Am", "G7", "F♯m7b5", "Bbmaj7/D", "C/E", "Dsus4")),
        mei(mei_note()).replace("</staff>", '</staff><harm tstamp="1">C</harm>'),
        "**kern\t**mxhm\n*MM60\t*\n2c\tC major\n*-\t*-\n",
    ],
)
def test_chord_symbols_are_named(score):
    music, warning = warned(score)
    assert letters(music) == "C" and warning == "not played: chord symbols (bar 1)"


def test_a_chart_of_symbols_alone_says_why_it_is_refused():
    with pytest.raises(ScoreperfError, match="has no notes; not played: chord symbols"):
        read(xml(CHORD + SLASH))
    assert letters(read(xml(words("A") + C, words("B") + D))) == "CD"


def grace(attributes):
    pitch = "<pitch><step>D</step><octave>4</octave></pitch>"
    return f"<note><grace {attributes}/>{pitch}<type>eighth</type></note>"


def mei_grace(kind):
    return f'<note pname="d" oct="4" dur="8" grace="{kind}"/>' + mei_note()


@pytest.mark.parametrize(
    "score",
    [
        xml(grace("") + C, grace('slash="yes"') + C),
        mei(mei_grace("acc"), mei_grace("unacc")),
        "**kern\n*MM60\n8qqd\n2c\n8qd\n2c\n*-\n",
    ],
    ids=["musicxml", "mei", "kern"],
)
def test_a_grace_note_without_a_stroke_keeps_its_written_value(score):
    marks = read(score).notes.marks
    assert (marks["signs"] & Sign.APPOGGIATURA > 0).tolist() == [True, False, False, False]
    assert marks["length_q"][0] == 0.5 and marks["length_q"][2] < 0.1


def test_a_merged_unison_stays_in_the_tune():
    notes = Notes.of(0, [1, 2], 60)
    notes.marks["signs"][0] = Sign.TUNE
    assert playable(notes).marks["signs"].tolist() == [Sign.TUNE]


def test_a_dynamic_in_a_music_font_may_stand_beside_words():
    assert velocities(typed("sub. π") + C, typed("F dolce", "'Kousaku'") + C) == [33, 80]


def test_a_slash_may_be_named_by_its_glyph():
    head = '<notehead smufl="noteheadSlashHorizontalEnds">other</notehead>'
    music, warning = warned(xml(note("B", after=head), C))
    assert onsets_s(music) == [2] and warning == "not played: slashes (bar 1)"
