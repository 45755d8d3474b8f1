"""Words that reach over passes and bars: "3x", "2nd time only", "repeat 8va", simile."""

import pytest
from score_builders import (
    BACK,
    FINAL,
    FORTH,
    REWIND,
    C,
    D,
    E,
    both_hands,
    direction,
    dynamic,
    ending,
    lengths_s,
    letters,
    note,
    on_staff,
    pitches,
    read,
    signed,
    spans,
    warned,
    words,
    xml,
)

from scoreperf.music._marks import Sign, Slur

THRICE = ["3x", "x3", "3×", "(3 x)", "Play 3 times", "repeat three times", "3 volte", "3 fois",
          "dreimal", "3-mal", "3X's", "thrice", "3 veces", "3回",
          "Vamp 3x", "3x repeat"]  # fmt: skip


@pytest.mark.parametrize("text", THRICE)
def test_a_count_in_words_is_played(text):
    assert letters(read(xml(E, FORTH + C, D + words(text) + BACK, E))) == "ECDCDCDE"


def test_a_count_may_stand_anywhere_at_its_passage():
    four = words("4x")
    for bars in (
        (E, FORTH + four + C, D + BACK, E),
        (E + four, FORTH + C, D + BACK, E),
        (E, FORTH + C, D + BACK, four + E),
    ):
        assert letters(read(xml(*bars))) == "E" + "CD" * 4 + "E"
    assert letters(read(xml(C + four + BACK), repeats=False)) == "C"


def test_a_count_that_fits_no_repeat_is_listed():
    assert warned(xml(C, words("3x") + D))[1] == 'not understood: "3x" (bar 2)'
    with_endings = xml(words("5x") + C, ending(1, D) + BACK, ending(2, E))
    assert warned(with_endings)[1] == 'not understood: "5x" (bar 1)'


@pytest.mark.parametrize(
    "text",
    [
        "rit. (2nd time only)",
        "2nd time rit.",
        "rit. 2x only",
        "rit. last time",
        "rit. on repeat",
        "(la seconda volta rall.)",
        "rit. (2ª volta)",
        "beim 2. Mal rit.",
        "cédez la 2e fois",
        "rit. (2a vez)",
        "rit. II volta",
        "rit. 2nd",
        "rit. (2nd only)",
        "slower 2nd time",
    ],
)
def test_a_direction_for_the_second_pass_leaves_the_first_alone(text):
    first, second = lengths_s(read(xml(words(text) + C + BACK)))
    assert first == 2 and second > 2.2


def velocities(*bars, **options):
    return read(xml(*bars), **options).notes.velocity.tolist()


@pytest.mark.parametrize(
    "signs",
    [
        words("f (2nd time p)"),
        words("f (p 2nd time)"),
        words("1st time f, 2nd time p"),
        words("f 1st time, p 2nd time"),
        words("1x f 2x p"),
        dynamic("f") + words("2nd time") + dynamic("p"),
    ],
)
def test_each_pass_has_its_dynamic(signs):
    assert velocities(signs + C + BACK) == [96, 49]
    assert velocities(signs + C + BACK, repeats=False) == [49]


def test_passes_are_counted_through_longer_repeats_endings_and_jumps():
    assert velocities(words("f last time") + C + words("3x") + BACK) == [64, 64, 96]
    assert velocities(words("f 1st and 3rd time") + C + words("3x") + BACK) == [96, 64, 96]
    assert velocities(C, ending(1, D) + BACK, ending(2, words("f 2nd time") + E))[-1] == 96
    assert velocities(words("f on D.C. only") + C, D + words("D.C.")) == [64, 64, 96, 96]


@pytest.mark.parametrize("text", ["2nd time only", "tacet 1st time", "rit. 3rd time", "8va", "1x"])
def test_passes_that_cannot_be_followed_are_listed(text):
    music, warning = warned(xml(words(text) + C + BACK))
    assert warning.startswith("not understood") and lengths_s(music) == [2, 2]


@pytest.mark.parametrize(
    ("text", "shift"),
    [
        ("repeat 8va", 12),
        ("8va 2nd time", 12),
        ("(8va on repeat)", 12),
        ("2nd time 8vb", -12),
        ("Repeat an octave lower", -12),
        ("la 2a volta 15ma", 24),
    ],
)
def test_a_repeat_in_another_octave(text, shift):
    played = [60, 62, 60 + shift, 62 + shift, 64]
    assert pitches(read(xml(words(text) + C, D + BACK, E))) == played
    assert pitches(read(xml(C, D + words(text) + BACK, E))) == played


def test_an_octave_is_for_its_own_staff_unless_it_says_both():
    for text, second in (("repeat 8va", [48, 79]), ("2nd time both hands 8va", [60, 79])):
        assert pitches(read(xml(both_hands(right=words(text)) + BACK)))[2:] == second


def articulated(name, duration=2):
    return signed("C", f"<articulations><{name}/></articulations>", duration)


DOT = articulated("staccato")
BEAT = note("C", 2)
SIMILE = words("simile")
DOWN = direction('<pedal type="start"/>')
UP = direction('<pedal type="stop"/>')


@pytest.mark.parametrize("text", ["simile", "sim.", "sempre simile", "stacc. simile", "segue"])
def test_simile_continues_the_articulation(text):
    assert lengths_s(read(xml(DOT * 2, words(text) + BEAT * 2, BEAT * 2))) == [0.5] * 6


def test_simile_keeps_the_pattern_within_the_bar():
    assert lengths_s(read(xml(BEAT + DOT, SIMILE + BEAT * 2, BEAT * 2))) == [1, 0.5] * 3
    assert lengths_s(read(xml(DOT + SIMILE + BEAT, BEAT * 2))) == [0.5] * 4
    accents = read(xml(articulated("accent") + BEAT, SIMILE + BEAT * 2)).notes
    assert accents.velocity.tolist() == [80, 64] * 2
    slurred = signed("C", '<slur type="start"/>', 2) + signed("D", '<slur type="stop"/>', 2)
    slurs = read(xml(slurred, SIMILE + BEAT * 2)).notes.marks["slur"]
    assert slurs.tolist() == [Slur.FIRST, Slur.LAST] * 2
    rolled = signed("C", "<arpeggiate/>") + signed("E", "<arpeggiate/>", before="<chord/>")
    chords = read(xml(rolled, SIMILE + C + note("E", before="<chord/>"))).notes
    assert all(chords.marks["signs"] & Sign.ARPEGGIO)


@pytest.mark.parametrize(
    "ending_bar", [words("legato") + BEAT * 2, articulated("tenuto") + BEAT, C, BEAT * 2 + FINAL]
)
def test_simile_ends_with_other_signs_words_rhythms_or_a_double_bar(ending_bar):
    played = lengths_s(read(xml(DOT * 2, SIMILE + BEAT * 2, ending_bar, BEAT * 2)))
    assert played[:4] == [0.5] * 4 and played[-2:] == [1, 1]


def test_simile_is_for_the_hand_that_had_the_signs():
    def bar(right, left):
        return on_staff(1, right) + REWIND + on_staff(2, left.replace(">4</oct", ">3</oct"))

    notes = read(xml(bar(BEAT * 2, DOT * 2), bar(SIMILE + BEAT * 2, BEAT * 2))).notes
    assert notes.duration_s.round(3).tolist() == [0.5, 1] * 4


@pytest.mark.parametrize("text", ["simile", "Ped. simile", "ped. sim."])
def test_simile_continues_the_pedalling(text):
    music = read(xml(DOWN + BEAT + UP + BEAT, words(text) + C, C, words("senza ped.") + C))
    assert spans(music, "pedal") == [("pedal", q, q + 1) for q in (0, 2, 4)]


def test_pedal_changes_go_on_at_their_own_pace():
    every_other = read(xml(DOWN + C, C, UP + DOWN + C, C, words("Ped. simile") + C, C, C, C))
    assert spans(every_other, "pedal") == [("pedal", q, q + 4) for q in (0, 4, 8, 12)]
    each_beat = read(xml(DOWN + BEAT + words("Ped. simile") + BEAT, C))
    assert spans(each_beat, "pedal") == [("pedal", q, q + 1) for q in range(4)]
    assert spans(read(xml(words("Ped. simile") + C)), "with-pedal") == [("with-pedal", 0, 2)]


def test_similes_in_every_bar_do_not_pile_up():
    music = read(xml(*[DOWN + DOT + SIMILE + BEAT] * 100))
    assert set(lengths_s(music)) == {0.5} and len(spans(music, "pedal")) <= 200


@pytest.mark.parametrize("text", ["Rep. 8va", "8va repeat", "repeat 8ve", "repeat 8ᵛᵃ"])
def test_short_ways_to_ask_for_a_repeat_an_octave_higher(text):
    assert pitches(read(xml(FORTH + words(text) + C, D + BACK, E))) == [60, 62, 72, 74, 64]
