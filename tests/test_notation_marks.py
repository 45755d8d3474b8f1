import numpy as np
import pytest
from builders import rows
from score_builders import (
    BACK,
    FINAL,
    OPENING,
    REWIND,
    A,
    C,
    D,
    E,
    F,
    G,
    both_hands,
    direction,
    dynamic,
    letters,
    note,
    on_staff,
    read,
    signed,
    spans,
    words,
    xml,
)

from scoreperf import Notes, ScoreperfError
from scoreperf.music._keyboard import playable
from scoreperf.music._marks import LEFT_HAND, NOTE_MARKS, RIGHT_HAND, Sign, Slur
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import reread

GROW, FADE, STOP = (direction(f'<wedge type="{t}"/>') for t in ("crescendo", "diminuendo", "stop"))


def slur(kind, number=1):
    return f'<slur type="{kind}" number="{number}"/>'


def pedal(kind, number=1):
    return direction(f'<pedal type="{kind}" number="{number}"/>')


def levels(music, hand):
    return music.notes.velocity[music.notes.marks["staff"] == hand].tolist()


def test_notes_know_their_shortest_slur_and_their_longest_also_in_a_repeat():
    bars = [signed("C", slur("start") + slur("start", 2)), signed("D", slur("stop", 2)), E]
    marks = read(xml(*bars, F, signed("G", slur("stop")), A + BACK)).notes.marks
    places = [Slur.FIRST, Slur.LAST, Slur.INSIDE, Slur.INSIDE, Slur.LAST, Slur.NONE]
    assert marks["slur"].tolist() == places * 2
    assert marks["phrase"].tolist() == [0, 0.25, 0.5, 0.75, 1, 0] * 2
    assert marks["phrase_q"].tolist() == [8, 8, 8, 8, 8, 0] * 2


def test_slurs_that_meet_or_end_on_a_tied_note():
    meeting = signed("D", slur("start") + slur("stop"))
    head, tail = note("E", before='<tie type="start"/>'), '<tie type="stop"/>'
    marks = read(xml(signed("C", slur("start")), meeting, head, signed("E", slur("stop"), 4, tail)))
    assert marks.notes.marks["slur"].tolist() == [Slur.FIRST, Slur.INSIDE, Slur.LAST]
    assert marks.notes.marks["length_q"].tolist() == [2, 2, 4]


def test_a_slur_stays_in_its_hand_though_both_count_voices_and_slurs_from_one():
    def bar(right, left):
        notes = on_staff(1, signed("G", right)) + REWIND + on_staff(2, signed("C", left))
        return notes.replace("<staff>", "<voice>1</voice><staff>")

    bars = bar(slur("start"), slur("start")), bar("", slur("stop")), bar(slur("stop"), "")
    marks = read(xml(*bars)).notes.marks
    assert marks["slur"].reshape(3, 2).T.tolist() == [[1, 3, 0], [1, 2, 3]]
    assert marks[["staff", "voice"]][:2].tolist() == [(LEFT_HAND, 2), (RIGHT_HAND, 1)]


@pytest.mark.parametrize(
    ("written", "sign", "length_s", "velocity"),
    [
        ("<staccato/>", Sign.STACCATO, 1, 64),
        ("<tenuto/>", Sign.TENUTO, 2, 64),
        ("<tenuto/><staccato/>", Sign.PORTATO, 1.5, 64),
        ("<strong-accent/>", Sign.MARCATO, 2, 88),
    ],
)
def test_every_note_of_a_chord_has_its_signs(written, sign, length_s, velocity):
    notes = read(
        xml(C + signed("E", f"<articulations>{written}</articulations>", 4, "<chord/>"))
    ).notes
    assert notes.marks[["signs", "dynamic", "length_q"]].tolist() == [(sign, 64, 2)] * 2
    assert (notes.duration_s == length_s).all() and (notes.velocity == velocity).all()


def test_a_sforzando_is_a_sign_and_leaves_the_written_level():
    bars = dynamic("mf") + C, dynamic("sfz") + C, dynamic("fp") + C, words("ten.") + C
    marks = read(xml(*bars)).notes.marks
    assert marks["dynamic"].tolist() == [80, 80, 49, 49]
    assert marks["signs"].tolist() == [0, Sign.SFORZANDO, Sign.SFORZANDO, Sign.TENUTO]


def test_a_dynamic_serves_both_hands_unless_the_other_has_its_own():
    p, f, pp = map(dynamic, ("p", "f", "pp"))
    music = read(xml(both_hands(p), both_hands(f, pp), both_hands(p, f), both_hands(left=pp)))
    assert levels(music, RIGHT_HAND) == [49, 96, 49, 33]
    assert levels(music, LEFT_HAND) == [49, 33, 96, 33]


def test_a_tune_that_enters_with_its_own_dynamic_leaves_the_accompaniment_soft():
    alone = on_staff(2, dynamic("pp") + note("C", octave=3))
    music = read(xml(alone, both_hands(dynamic("mf"))))
    assert (levels(music, RIGHT_HAND), levels(music, LEFT_HAND)) == ([80], [33, 33])


def test_spans_keep_their_hand():
    music = read(
        xml(
            both_hands(GROW, FADE + words("marcato il canto")),
            both_hands(STOP, STOP),
            both_hands(FADE),
        )
    )
    found = {(span.kind, span.start_q, span.value, span.staff) for span in music.spans}
    assert found == {
        ("words", 0, 0, LEFT_HAND),
        ("hairpin", 0, 1, RIGHT_HAND),
        ("hairpin", 0, -1, LEFT_HAND),
        ("hairpin", 4, -1, 0),
    }


@pytest.mark.parametrize("middle", [C, words("sempre cresc.") + C, GROW + C + STOP])
def test_a_crescendo_rises_all_the_way_to_its_goal(middle):
    bars = dynamic("p") + words("cresc.") + C, *[C] * 10, middle, *[C] * 12, dynamic("ff") + C
    assert read(xml(*bars)).notes.marks["dynamic"] == pytest.approx(
        np.linspace(49, 112, 25), abs=0.1
    )


def test_a_crescendo_before_a_softer_dynamic_rises_by_a_step():
    bars = dynamic("mf") + GROW + C, C + STOP, C, dynamic("p") + C, words("più f") + C
    assert read(xml(*bars)).notes.velocity.tolist() == [80, 88, 96, 49, 61]


@pytest.mark.parametrize("mark", [pedal("start"), words("Ped."), words("con pedale")])
def test_a_lone_press_means_with_pedal(mark):
    music = read(xml(mark + C, *[C] * 9))
    assert not len(music.pedals) and spans(music, "pedal", "with-pedal") == [("with-pedal", 0, 20)]


def test_a_release_pages_later_does_not_make_one_press_of_it():
    assert not len(read(xml(pedal("start") + C, *[C] * 40, pedal("stop") + C)).pedals)


@pytest.mark.parametrize("text", ["senza Ped.", "sans pédale", "ohne Pedal", "no pedal"])
def test_senza_pedale_lifts_the_pedal_until_the_next_press(text):
    music = read(xml(words("Ped.") + C, words(text) + C, C, pedal("start") + C + words("*")))
    assert spans(music, "pedal", "no-pedal") == [
        ("pedal", 0, 2),
        ("no-pedal", 2, 6),
        ("pedal", 6, 8),
    ]


def test_the_three_pedals_move_apart():
    first = pedal("sostenuto", 2) + words("una corda") + C
    music = read(
        xml(first, pedal("start") + D + pedal("stop", 2), words("tre corde") + E + pedal("stop"))
    )
    down = [(music.pedals.value_at(number, [1, 3, 5]) > 0).tolist() for number in (64, 66, 67)]
    assert down == [[False, True, True], [True, True, False], [True, True, False]]


def test_titles_and_sections_are_spans():
    work = "<work><work-title>Waltz</work-title></work><part-list>"
    music = read(xml(C + BACK, D + FINAL, E).replace("<part-list>", work))
    assert music.spans[0].text == "Waltz"
    assert [start_q for _, start_q, _ in spans(music, "section")] == [2, 4, 6]


def duet():
    violin = f'<part id="b"><measure>{OPENING}{note("A", octave=5)}</measure></part>'
    listed = '<score-part id="b"><part-name>Violin</part-name></score-part></part-list>'
    return xml(both_hands(), more_parts=violin).replace("</part-list>", listed)


def test_midi_from_notation_has_a_named_track_for_each_hand():
    again = reread(encode_midi(read(duet())), "")
    names = [again.tracks[index].name for index in again.notes.track]
    assert names == ["Flügel left hand", "Flügel right hand", "Violin"]


@pytest.mark.parametrize(
    ("wanted", "heard"),
    [
        (1, "CG"),
        ("flügel", "CG"),
        (2, "A"),
        ("Violin", "A"),
        ("left hand", "C"),
        ("Flügel right hand", "G"),
    ],
)
def test_tracks_are_chosen_by_part_and_by_hand(wanted, heard):
    music = read(duet(), tracks=[wanted])
    assert letters(music) == heard and music.notes.marks["staff"].all()


def test_a_hand_has_no_number():
    with pytest.raises(ScoreperfError, match="1 'Flügel', 2 'Violin', 'right hand', 'left hand'"):
        read(duet(), tracks=[3])


def test_two_unnamed_parts_are_one_pianists_hands():
    left = f'<part id="b"><measure>{OPENING}{note("C", octave=3)}</measure></part>'
    music = read(xml(dynamic("f") + G, more_parts=left).replace("Flügel", ""))
    assert [track.name for track in music.tracks] == ["Right hand", "Left hand"]
    assert rows(music) == [(48, 0, 2), (67, 0, 2)] and levels(music, LEFT_HAND) == [96]


def test_a_merged_unison_has_the_longest_notes_marks_and_both_accents():
    marks = np.zeros(3, NOTE_MARKS)
    marks["voice"], marks["signs"] = [1, 2, 3], [Sign.ACCENT | Sign.STACCATO, Sign.TENUTO, 0]
    merged = playable(Notes.of([0, 0, 0], [1, 2, 1], [60, 60, 55], marks=marks)).marks
    assert merged[["voice", "signs"]].tolist() == [(3, 0), (2, Sign.ACCENT | Sign.TENUTO)]
