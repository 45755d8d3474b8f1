import pytest
from builders import rows
from score_builders import (
    letters,
    onsets_s,
    pitches,
    read,
    warned,
)

from scoreperf import ScoreperfError
from scoreperf.music._marks import Sign, Slur

DEFINITION = '<scoreDef meter.count="2" meter.unit="4" midi.bpm="60" {}/>'.format


def n(letter, value=2, more="", name=""):
    named, timed = f'xml:id="{name}"' * bool(name), f'dur="{value}"' * bool(value)
    return f'<note pname="{letter}" oct="4" {timed} {named} {more}/>'


def staff(*layers, number=1):
    return f'<staff n="{number}">{"".join(f"<layer>{layer}</layer>" for layer in layers)}</staff>'


def bar(layer, controls="", more=""):
    return f"<measure {more}>{staff(layer)}{controls}</measure>"


def movement(*content, defined=""):
    return f"<mdiv><score>{DEFINITION(defined)}<section>{''.join(content)}</section></score></mdiv>"


def document(*movements):
    return f"<mei><music><body>{''.join(movements)}</body></music></mei>"


def mei(*content, defined=""):
    return document(movement(*content, defined=defined))


def section(name, *content):
    return f'<section xml:id="{name}">{"".join(content)}</section>'


BAR_C, BAR_D, BAR_E = (bar(n(letter)) for letter in "cde")
BEAM = f'<beam xml:id="b">{n("c", 8)}{n("d", 8)}</beam>'


@pytest.mark.parametrize(
    ("content", "heard", "length_s"),
    [
        ([bar(BEAM + '<beam copyof="#b"/>')], "CDCD", 2),
        ([bar('<beam copyof="#b"/>' + BEAM)], "CDCD", 2),
        ([bar(n("c", 4, name="a") + '<note copyof="#a" pname="e"/>')], "CE", 2),
        ([bar(n("c"), more='xml:id="m"'), '<measure copyof="#m"/>'], "CC", 4),
        ([bar(BEAM + "<beatRpt/>"), bar("<beatRpt/><halfmRpt/>")], "CDCDCDCD", 4),
        ([BAR_C, bar("<mRpt/>"), bar("<mRpt/>")], "CCC", 6),
        ([BAR_C, BAR_D, bar("<mRpt2/>"), bar("<mSpace/>"), BAR_E], "CDCDE", 10),
        ([BAR_C, BAR_D, bar("<mRpt2/>"), BAR_E], "CDCDE", 10),
        ([BAR_C, BAR_D, bar('<multiRpt num="2"/>'), bar('<multiRpt num="2"/>')], "CDCD", 8),
        ([bar("<space/>" + n("c", 4)), BAR_D], "CD", 4),
        ([f"<measure>{staff(n('c'), n('e', 4) + '<space/>' * 3)}</measure>", BAR_D], "CED", 4),
        ([staff(n("c", 1) + "<barLine/>" + n("d", 1))], "CD", 8),
        (
            [
                f"<measure><ossia><oStaff><layer>{n('a')}</layer></oStaff>{staff(n('c'))}</ossia></measure>"
            ],
            "C",
            2,
        ),
        (['<expansion plist="#x #y #x"/>', section("x", BAR_C), section("y", BAR_D)], "CDC", 6),
        (
            [
                '<expansion plist="#x #z #x"/>',
                section("x", '<expansion plist="#y #y"/>', section("y", BAR_C)),
                section("z", BAR_D),
            ],
            "CCDCC",
            10,
        ),
        (
            [bar(n("c"), '<repeatMark func="fine"/>'), bar(n("d"), '<repeatMark func="daCapo"/>')],
            "CDC",
            6,
        ),
    ],
)
def test_copies_repeat_signs_spaces_and_expansions(content, heard, length_s):
    music = read(mei(*content))
    assert (letters(music), music.duration_s) == (heard, length_s)


def test_an_expansion_without_repeats_is_used_only_without_them():
    lists = '<orig><expansion plist="#x #x"/></orig><reg><expansion type="norep" plist="#x"/></reg>'
    content = mei(f"<choice>{lists}</choice>", section("x", BAR_C))
    assert (letters(read(content)), letters(read(content, repeats=False))) == ("CC", "C")


def test_repeats_and_keys_stay_in_their_movement():
    first = movement(bar(n("f")), defined='key.sig="1s"')
    second = movement(bar(n("f")), bar(n("g"), more='right="rptend"'))
    assert pitches(read(document(first, second))) == [66, 65, 67, 65, 67]


def test_parts_sound_together_unless_there_is_a_score():
    parts = "".join(f"<part>{DEFINITION('')}<section>{b}</section></part>" for b in (BAR_E, BAR_C))
    music = read(document(f"<mdiv><parts>{parts}</parts></mdiv>"))
    assert rows(music) == [(60, 0, 2), (64, 0, 2)] and music.notes.track.tolist() == [1, 0]
    assert letters(read(mei(BAR_D).replace("</mdiv>", f"<parts>{parts}</parts></mdiv>"))) == "D"


@pytest.mark.parametrize(
    ("content", "heard"),
    [
        ([bar(n("b", 4) + '<keySig sig="1f"/>' + n("b", 4)), bar(n("b"))], [71, 70, 70]),
        (
            [BAR_C, '<scoreDef><keySig><keyAccid pname="c" accid="s"/></keySig></scoreDef>', BAR_C],
            [60, 61],
        ),
        (
            [bar(n("f", 2, 'accid="s" tie="i"')), bar(n("f", 4, 'tie="t"') + n("f", 4))],
            [66, 65],
        ),
        (
            [f"<measure>{staff(n('a', 4) + n('f', 4), n('f', 4, 'accid=' + repr('s')))}</measure>"],
            [66, 69, 66],
        ),
        (
            [
                bar(
                    n("c"),
                    '<octave staff="1" dis="15" dis.place="below" tstamp="1" tstamp2="1m+1"/>',
                ),
                bar(n("d", 4, 'oct.ges="2"') + n("e", 4)),
            ],
            [36, 38, 64],
        ),
        ([bar(n("c"), '<tie staff="1" tstamp="1" tstamp2="1m+1"/>'), BAR_C], [60]),
        (
            [bar(n("e", name="a"), '<mordent startid="#a" form="upper" accidupper="s"/>')],
            [64, 66, 64],
        ),
        ([bar(n("g"), '<turn staff="1" tstamp="2" accidlower="s"/>')], [67, 69, 67, 66, 67]),
        (
            [bar(n("c", 4, name="a") + n("f", 4, name="z"), '<gliss startid="#a" endid="#z"/>')],
            [60, 62, 64, 65],
        ),
    ],
)
def test_pitches_follow_keys_ties_octave_lines_and_accidentals(content, heard):
    assert pitches(read(mei(*content))) == heard


def test_default_lengths_and_tremolos():
    assert onsets_s(read(mei(bar(n("c", 0) + n("d", 0)), defined='dur.default="8"'))) == [0, 0.5]
    slashed = n("c", 4, 'dots="1" stem.mod="1slash"')
    triplet = f'<tuplet num="3" numbase="2"><bTrem>{slashed}</bTrem></tuplet>'
    assert onsets_s(read(mei(bar(triplet)))) == [0, 0.333, 0.667]
    assert letters(read(mei(bar(f'<fTrem beams="1">{n("c")}{n("g")}</fTrem>')))) == "CGCG"


@pytest.mark.parametrize(("order", "heard", "n_onsets"), [("down", "GC", 2), ("nonarp", "CG", 1)])
def test_arpeggios(order, heard, n_onsets):
    chord = f'<chord xml:id="c" dur="2">{n("c", 0)}{n("g", 0)}</chord>'
    music = read(mei(bar(chord, f'<arpeg order="{order}" plist="#c"/>')))
    assert (letters(music), len(set(onsets_s(music)))) == (heard, n_onsets)


def test_marks_and_dynamics_for_each_staff():
    right = staff(n("g", 4, 'artic="ten"', "a") + n("a", 4, name="z"))
    controls = (
        '<slur startid="#a" endid="#z"/><dynam staff="1" tstamp="1">f</dynam>'
        '<dynam staff="2" tstamp="1">pp</dynam><dir staff="2" tstamp="1">dolce</dir>'
        '<fermata tstamp="3"/><tempo tstamp="1"><symbol glyph.name="metNoteHalfUp"/> = 30</tempo>'
    )
    music = read(mei(f"<measure>{right}{staff(n('c'), number=2)}{controls}</measure>", BAR_D))
    assert music.notes.marks[["staff", "slur", "signs", "dynamic"]][:3].tolist() == [
        (2, Slur.NONE, 0, 33),
        (1, Slur.FIRST, Sign.TENUTO, 96),
        (1, Slur.LAST, 0, 96),
    ]
    assert onsets_s(music)[-1] == 3 and [s.staff for s in music.spans if s.text == "dolce"] == [2]


def test_what_is_not_understood_is_named():
    content = mei(bar(n("c") + '<beam copyof="#gone"/>', '<bend tstamp="1"/>', 'n="7"'))
    assert warned(content)[1] == 'not understood: "copy of #gone" (bar 7), "bend" (bar 7)'


def test_copies_of_copies_are_refused_before_they_fill_the_memory():
    copies = (
        f'<beam xml:id="b{i + 1}">' + f'<beam copyof="#b{i}"/>' * 9 + "</beam>" for i in range(9)
    )
    with pytest.raises(ScoreperfError, match="copied elements"):
        read(mei(bar('<beam xml:id="b0"/>' + "".join(copies))))
