import numpy as np
import pytest
from builders import rows
from score_builders import (
    REWIND,
    C,
    D,
    E,
    both_hands,
    letters,
    note,
    on_staff,
    onsets_s,
    pitches,
    read,
    signed,
    xml,
)

from scoreperf.music._marks import Sign

TRILL = "<trill-mark/>"
TIE, TIED = '<tie type="start"/>', '<tie type="stop"/>'


def adorned(step, ornaments, duration=4, before=""):
    return signed(step, f"<ornaments>{ornaments}</ornaments>", duration, before)


def accidental(name, side="above"):
    return f'<accidental-mark placement="{side}">{name}</accidental-mark>'


def altered(content, alter):
    return content.replace("<octave>", f"<alter>{alter}</alter><octave>")


@pytest.mark.parametrize(
    ("bar", "heard"),
    [
        (adorned("G", "<inverted-mordent/>" + accidental("flat")), [67, 68, 67]),
        (adorned("G", "<mordent/>" + accidental("sharp")), [67, 66, 67]),
        (adorned("G", '<mordent long="yes"/>'), [67, 65, 67, 65, 67]),
        (adorned("G", "<turn/>" + accidental("sharp", "below")), [69, 67, 66, 67]),
        (adorned("D", "<inverted-turn/>" + accidental("flat")), [60, 62, 63, 62]),
        (altered(note("B", 2), -1) + adorned("A", "<inverted-mordent/>", 2), [70, 69, 70, 69]),
        (adorned("A", "<inverted-mordent/>", 2) + altered(note("B", 2), -1), [69, 71, 69, 70]),
        (altered(adorned("G", "<mordent/>"), 1), [68, 66, 68]),
        (
            "<attributes><key><fifths>2</fifths></key></attributes>" + adorned("D", "<turn/>"),
            [64, 62, 61, 62],
        ),
    ],
)
def test_neighbours_follow_the_sign_then_the_bar_then_the_key(bar, heard):
    assert pitches(read(xml(bar))) == heard


def test_a_trill_starts_and_closes_as_it_is_told():
    sign = '<trill-mark start-note="upper" trill-step="half" two-note-turn="whole"/>'
    heard = pitches(read(xml(adorned("G", sign))))
    assert heard[:3] == [68, 67, 68] and heard[-3:] == [67, 65, 67]


def test_a_delayed_turn_ends_its_note():
    music = read(xml(adorned("G", "<delayed-turn/>")))
    assert pitches(music) == [67, 69, 67, 65, 67]
    assert onsets_s(music)[1] > 1.5 and music.duration_s == pytest.approx(2)


def test_a_trill_begins_where_it_stands_among_tied_notes():
    music = read(xml(note("G", before=TIE), adorned("G", TRILL, before=TIED)))
    assert rows(music)[0] == (67, 0, 2) and pitches(music)[1:4] == [69, 67, 69]
    assert music.duration_s == pytest.approx(4)


def test_a_trill_line_covers_every_note_under_it():
    start, stop = (f'<wavy-line type="{end}"/>' for end in ("start", "stop"))
    notes = read(xml(adorned("C", TRILL + start), E, adorned("G", stop), C)).notes
    bars = [set(notes.pitch[(notes.onset_s + 1e-6) // 2 == bar]) for bar in range(4)]
    assert bars == [{60, 62}, {64, 65}, {67, 69}, {60}]


def test_a_trill_gives_way_to_its_closing_grace_notes():
    notes = read(xml(adorned("D", TRILL) + note("C", 0, "<grace/>"), E)).notes
    assert (notes.release_s[:-1] <= notes.onset_s[1:] + 1e-9).all()


def test_hidden_notes_that_spell_out_an_ornament_replace_it():
    hidden = "".join(note(step, 1) for step in "AGAG").replace("<note>", '<note print-object="no">')
    music = read(xml(adorned("G", TRILL) + REWIND + hidden))
    assert letters(music) == "AGAG" and (music.notes.marks["signs"] == Sign.ORNAMENT).all()


def test_tremolos_in_tuplets():
    def shaken(step, kind, duration, value):
        tremolo = f'<ornaments><tremolo type="{kind}">1</tremolo></ornaments>'
        return note(
            step, duration, after=f"<type>{value}</type><dot/><notations>{tremolo}</notations>"
        )

    sixths = pytest.approx(np.arange(6) / 3, abs=1e-3)
    assert onsets_s(read(xml(shaken("C", "single", 4, "half")))) == sixths
    music = read(xml(shaken("C", "start", 2, "half") + shaken("G", "stop", 2, "half")))
    assert onsets_s(music) == sixths and letters(music) == "CGCGCG"


def test_grace_notes_of_both_hands_end_together():
    high, low = note("A", 0, "<grace/>"), note("D", 0, "<grace/>", octave=3)
    music = read(xml(C, both_hands(note("B", 0, "<grace/>") + high, low)))
    assert rows(music)[1:4] == [(71, 1.86, 0.07), (50, 1.93, 0.07), (69, 1.93, 0.07)]
    assert music.notes.marks["delay_q"][1:4] == pytest.approx([-0.14, -0.07, -0.07])


def test_a_tied_grace_note_is_held_and_not_struck_again():
    chord = note("C", before=TIED) + note("G", before="<chord/>")
    assert rows(read(xml(D, note("C", 0, "<grace/>" + TIE) + chord)))[1:] == [
        (60, 1.93, 2.07),
        (67, 2, 2),
    ]


@pytest.mark.parametrize(
    ("right", "left", "heard", "n_onsets"),
    [
        ("", "", "CEGB", 4),
        ('number="1"', 'number="2"', "CGEB", 2),
        ('direction="down"', "", "BGEC", 4),
    ],
)
def test_arpeggios_within_and_across_the_hands(right, left, heard, n_onsets):
    def chord(steps, attributes):
        sign = f"<arpeggiate {attributes}/>"
        return signed(steps[0], sign) + signed(steps[1], sign, before="<chord/>")

    music = read(xml(on_staff(1, chord("GB", right)) + REWIND + on_staff(2, chord("CE", left))))
    assert letters(music) == heard and len(set(onsets_s(music))) == n_onsets


def test_a_glissando_runs_over_white_keys_or_black_ones():
    start, stop = (f'<glissando type="{end}"/>' for end in ("start", "stop"))
    music = read(xml(signed("A", start), signed("C", stop)))
    assert letters(music) == "AGFEDC" and onsets_s(music)[-1] == 2
    black = xml(altered(signed("C", start), 1), altered(signed("A", stop), 1))
    assert pitches(read(black)) == [61, 63, 66, 68, 70]
