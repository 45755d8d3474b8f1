import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from score_builders import (
    BACK,
    FINAL,
    FORTH,
    OPENING,
    SIXTY,
    A,
    C,
    D,
    E,
    F,
    G,
    both_hands,
    dynamic,
    ending,
    letters,
    note,
    onsets_s,
    read,
    warned,
    words,
    xml,
)

FINE, DA_CAPO = words("Fine"), words("D.C. al Fine")
AGAIN = BACK.replace("/>", ' after-jump="yes"/>')
NEW_METER = OPENING + SIXTY


def sound(**attributes):
    return (
        "<sound " + " ".join(f'{k.replace("_", "-")}="{v}"' for k, v in attributes.items()) + "/>"
    )


@pytest.mark.parametrize(
    ("bars", "heard"),
    [
        pytest.param(
            [C, ending(1, D), E, F + BACK, ending(2, G), A], "CDEFCGA", id="short bracket"
        ),
        pytest.param([C, ending(1, D), E + BACK, F], "CDECF", id="short bracket alone"),
        pytest.param([C, ending(1, D), ending(2, E)], "CDCE", id="endings with no repeat sign"),
        pytest.param([C + BACK, ending(2, D), E], "CCDE", id="a second ending alone"),
        pytest.param(
            [C, ending("1, 3", D + BACK), ending(2, E + BACK), ending(4, F)], "CDCECDCF", id="four"
        ),
        pytest.param(
            [C, ending(1, D + FINE + BACK), ending(2, E), F + DA_CAPO],
            "CDCEFCD",
            id="Fine in first",
        ),
        pytest.param([C + words("[Fine.]"), D + words("Da capo")], "CDC", id="Fine in brackets"),
        pytest.param([C, words("\ue047") + D + FINE, E + words("Dal 𝄋")], "CDED", id="typed segno"),
        pytest.param(
            [C + words("𝄌"), D, E + words("D.C. al 𝄌"), words("𝄌 Coda") + F],
            "CDECF",
            id="typed coda",
        ),
        pytest.param(
            [C + words("To Coda"), D + FINE, E + DA_CAPO + FINAL, words("Coda") + F],
            "CDECDF",
            id="al Fine passes the coda sign",
        ),
        pytest.param(
            [sound(segno="a") + C, sound(segno="b") + D + FINE, E + sound(dalsegno="a")],
            "CDECD",
            id="named segni",
        ),
        pytest.param(
            [
                C + sound(tocoda="b"),
                D + sound(dacapo="yes"),
                sound(coda="a") + E + BACK,
                sound(coda="b") + F,
            ],
            "CDCF",
            id="named codas",
        ),
        pytest.param(
            [C, ending(1, D + AGAIN), ending(2, E + FINE), F + DA_CAPO],
            "CDCEFCDCE",
            id="after-jump",
        ),
        pytest.param([C + FINE + BACK, D + words("D.C. con rep.")], "CCDCC", id="with repeats"),
        pytest.param(
            [C, D + sound(dacapo="yes", time_only="1,2"), E], "CDCDCDE", id="a jump taken twice"
        ),
        pytest.param(
            [C + BACK, words("Trio") + D + BACK + words("Menuetto D.C.")],
            "CCDDC",
            id="implied Fine",
        ),
        pytest.param([C + FINAL, NEW_METER + D, E + BACK], "CDEDE", id="repeat in a movement"),
        pytest.param(
            [C + FINE, D + DA_CAPO + FINAL, NEW_METER + E + FINE, F + DA_CAPO],
            "CDCEFE",
            id="a da capo in each movement",
        ),
        pytest.param(
            [C + FINE + FINAL, NEW_METER + D + DA_CAPO], "CDC", id="a trio is no movement"
        ),
    ],
)
def test_the_order_of_bars(bars, heard):
    music, warning = warned(xml(*bars))
    assert letters(music) == heard
    assert bool(warning) == (len(set(heard)) < len(bars))


def test_notes_and_dynamics_for_one_time_only():
    second = note("E", 2).replace("<note>", '<note time-only="2">')
    content = xml(sound(dynamics=100, time_only=2) + note("C", 2) + second + BACK)
    music = read(content)
    assert letters(music) == "CCE" and music.notes.velocity.tolist() == [64, 90, 90]
    assert letters(read(content, repeats=False)) == "CE"


def test_a_movement_that_counts_its_bars_anew_comes_after_a_silence():
    content = xml(dynamic("ff") + C, D + FINAL, E + BACK)
    for number in (1, 2, 1):
        content = content.replace("<measure>", f'<measure number="{number}">', 1)
    music = read(content)
    assert onsets_s(music) == [0, 2, 5.2, 7.2] and music.notes.velocity[-1] == 64


def test_an_ossia_is_silent_until_its_staff_is_regular_again():
    kind = '<attributes><staff-details number="2"><staff-type>{}</staff-type></staff-details>'
    ossia, regular = (kind.format(name) + "</attributes>" for name in ("ossia", "regular"))
    music = read(xml(ossia + both_hands(left=dynamic("ff")), regular + both_hands()))
    assert letters(music) == "GCG" and set(music.notes.velocity) == {64}


def test_an_empty_bar_under_a_repeat_sign_is_filled():
    sign = '<attributes><measure-style><measure-repeat type="{}">1</measure-repeat></measure-style>'
    start, stop = (sign.format(kind) + "</attributes>" for kind in ("start", "stop"))
    assert letters(read(xml(C, start, "", stop, D))) == "CCCD"


SIGNS = [BACK, FORTH, AGAIN, FINE, DA_CAPO, FINAL, NEW_METER]
SIGNS += [words(text) for text in ("𝄋", "D.S. al Coda", "To Coda", "Coda", "Trio")]
BAR = st.tuples(st.lists(st.sampled_from(SIGNS), max_size=3), st.sampled_from([0, 0, 0, 1, 2, 3]))


@settings(max_examples=300)
@given(st.lists(BAR, min_size=1, max_size=7))
def test_under_any_signs_each_bar_is_played_or_named(layout):
    bars = [
        note(step) + "".join(signs) for step, (signs, _) in zip("CDEFGAB", layout, strict=False)
    ]
    bars = [ending(n, bar) if n else bar for bar, (_, n) in zip(bars, layout, strict=True)]
    music, warning = warned(xml(*bars))
    assert len(music.notes) < 200
    assert ("never played" in warning) == (len(set(letters(music))) < len(bars))
