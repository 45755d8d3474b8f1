import numpy as np
import pytest
from builders import rows
from score_builders import (
    BACK,
    C,
    D,
    E,
    F,
    direction,
    dynamic,
    ending,
    lengths_s,
    note,
    onsets_s,
    read,
    signed,
    spans,
    warned,
    words,
    xml,
)


def after(text, *later):
    """The lengths of two plain bars, one with the text, and any later ones."""
    return lengths_s(read(xml(C, C, words(text) + C, *later)))


SLOWING = [
    "rit.",
    "poco rall.",
    "Allargando",
    "calando",
    "ri - tar - dan - do",
    "&lt;i&gt;riten.&lt;/i&gt;",
    "Cédez",
    "en retenant",
    "Un peu retenu",
    "zurückhaltend",
    "zögernd",
    "slowing down",
    "held back",
    "cresc. e rit.",
]
HURRYING = ["accel.", "string.", "e stringendo", "Pressez", "en serrant", "drängend", "speed up"]


@pytest.mark.parametrize("text", SLOWING + HURRYING)
def test_a_ramp_goes_on_until_the_tempo_returns(text):
    _, plain, first, second, back = after(text, C, words("a tempo") + C)
    assert plain < first < second if text in SLOWING else plain > first > second
    assert back == plain


@pytest.mark.parametrize("text", ["in tempo", "au Mouvt", "Mouvᵗ", "im Tempo", "in time", "Tempo"])
def test_words_that_end_a_ramp(text):
    assert after("rit.", words(text) + C)[-1] == 2


@pytest.mark.parametrize(
    ("texts", "low", "high"),
    [
        (["Meno mosso", "più lento", "Plus lent", "moins vite", "Langsamer", "slower"], 2.3, 2.6),
        (["Più mosso", "meno lento", "Plus animé", "Schneller", "bewegter", "Faster"], 1.5, 1.8),
        (["poco meno mosso", "Etwas langsamer", "a little slower"], 2.1, 2.3),
        (["Doppio movimento", "twice as fast", "doppelt so schnell"], 1, 1),
        (["doppio più lento", "half time"], 4, 4),
    ],
)
def test_a_step_of_tempo_lasts(texts, low, high):
    for text in texts:
        lengths = after(text, *[C] * 20)
        assert low <= lengths[2] == lengths[-1] <= high, text


def test_a_tempo_undoes_a_ramp_first_and_a_step_next():
    bars = [words(text) + C for text in ("rit.", "a tempo", "a tempo")]
    _, _, slower, _, back, main = after("meno mosso", *bars)
    assert back == slower > main == 2


@pytest.mark.parametrize(
    "text",
    ["Tempo I", "Tempo 1º", "I° Tempo", "Primo tempo", "Ier Mouvt", "Erstes Zeitmaß", "come prima"],
)
def test_returns_to_the_first_tempo(text):
    bars = C, '<sound tempo="120"/>' + C, C, C, words(text) + C
    assert lengths_s(read(xml(*bars))) == [2, 1, 1, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "senza rall.",
        "non troppo rit.",
        "sans presser ni ralentir",
        "ne pressez pas",
        "nicht eilen",
        "ohne cresc.",
        "don't slow down",
        "no rit.",
        "on the G string",
        "ritmico",
        "4th string.",
        "C dim",
        "F. Schubert",
        "attacca subito il presto",
        "la m.d. s'efface",
        "*) Some editions have rit. here",
    ],
)
def test_words_that_change_nothing(text):
    music, _ = warned(xml(C, C, words(text) + C, C))
    assert lengths_s(music) == [2] * 4 and set(music.notes.velocity) == {64}


def test_qualifiers_temper_a_tempo_word():
    texts = (
        "Sehr langsam",
        "Langsam",
        "Nicht schnell",
        "Nicht zu schnell",
        "Schnell",
        "Sehr schnell",
    )
    assert (np.diff([read(xml(C, tempo=words(text))).duration_s for text in texts]) < 0).all()
    for text in ("Not fast", "Pas vite", "non troppo presto"):
        assert 60 / read(xml(C, tempo=words(text))).tempo.quarter_s[0] < 122
    assert "no tempo" in warned(xml(C, tempo=words("Fast zu ernst")))[1]


def test_a_closing_ritardando_lasts_to_the_end_and_an_early_one_does_not():
    assert (np.diff(after("rit.", *[C] * 11)[1:]) > 0).all()
    assert after("rit.", *[C] * 30)[-20:] == [2] * 20


def test_a_repeat_returns_to_the_tempo_and_level_of_its_start():
    music = read(xml(C, C, dynamic("f") + words("meno mosso") + C + BACK))
    assert lengths_s(music)[:3] == lengths_s(music)[3:]
    assert music.notes.velocity.tolist() == [64, 64, 96] * 2


def test_a_first_ending_does_not_colour_the_second():
    music = read(xml(C, ending(1, dynamic("f") + words("più mosso") + D + BACK), ending(2, E)))
    assert (lengths_s(music)[-1], music.notes.velocity[-1]) == (2, 64)


def test_the_goal_of_a_crescendo_in_words_is_no_dynamic_yet():
    assert read(xml(dynamic("p") + words("cresc. sin al ff") + C)).notes.velocity.tolist() == [49]


def test_syllables_spread_over_bars_are_one_word():
    bars = [words(text) + C for text in ("cre -", "scen -", "do")]
    assert read(xml(*bars, dynamic("ff") + C)).notes.velocity.tolist() == [64, 80, 96, 112]


@pytest.mark.parametrize(
    "text",
    [
        "♩ = 90", "♪=180", "𝅗𝅥 = 45", "Andante (\ueca5 \uecb7 = c. 60)", "\ue1d5 = 90-96", "q. = 60",
        "&lt;sym&gt;metNoteHalfUp&lt;/sym&gt; = 45", "dotted quarter = 60", "M.M. 90", "90 bpm",
    ],
)  # fmt: skip
def test_typed_metronome_marks(text):
    assert read(xml(C, tempo=words(text))).tempo.quarter_s[0] == pytest.approx(60 / 90)


@pytest.mark.parametrize(
    "mark",
    [
        words("♩ = ♩."),
        words("♩. = ♩ du mouvt précédent"),
        words("L'istesso tempo"),
        direction(
            "<metronome><beat-unit>quarter</beat-unit><beat-unit>quarter</beat-unit>"
            "<beat-unit-dot/></metronome>"
        ),
    ],
)
def test_a_metric_modulation_keeps_the_beat(mark):
    six_eight = "<attributes><time><beats>6</beats><beat-type>8</beat-type></time></attributes>"
    assert lengths_s(read(xml(C, six_eight + mark + note("D", 6)))) == [2, 2]


def test_swing_moves_plain_off_beats_until_it_is_ended():
    eighths = note("C", 1) * 4
    quick = note("D", 0.5) * 4 + note("D", 2)
    music = read(xml(words("Swing") + note("G", 1), eighths, quick, words("straight") + eighths))
    times = np.array(onsets_s(music)) - 0.5
    assert times[:5] == pytest.approx([-1 / 3, 0, 2 / 3, 1, 5 / 3], abs=1e-3)
    assert times[5:].tolist() == [2, 2.25, 2.5, 2.75, 3, 4, 4.5, 5, 5.5]
    assert spans(music, "swing") == [("swing", 0, 4.5)]
    sixteenths = "<swing><first>3</first><second>1</second><swing-type>16th</swing-type></swing>"
    assert onsets_s(read(xml(f"<sound>{sixteenths}</sound>" + quick))) == [0, 0.375, 0.5, 0.875, 1]


@pytest.mark.parametrize(
    ("first_bar", "silence_s"),
    [
        (signed("C", "<articulations><caesura/></articulations>"), 0.5),
        (C + words("//"), 0.5),
        (C + "<barline><fermata/></barline>", 1),
    ],
)
def test_a_caesura_or_a_fermata_on_a_barline_is_a_silence(first_bar, silence_s):
    music = read(xml(first_bar, D))
    assert rows(music) == [(60, 0, 2), (62, 2 + silence_s, 2)]
    assert music.bar_starts_q().tolist() == [0, 2, 4] and spans(music, "pause")


@pytest.mark.parametrize("text", ["in strict tempo", "en mesure", "streng im Takt"])
def test_strict_tempo_lasts_until_rubato(text):
    music = read(xml(C, words(text) + C, C, words("rubato") + C))
    assert spans(music, "strict-tempo") == [("strict-tempo", 2, 6)]


def test_one_warning_names_the_bars_never_played_and_what_was_not_understood():
    scoop = signed("D", "<articulations><scoop/></articulations>")
    known = words("dolce espressivo") + words("J. Haydn") + words("3")
    bars = (
        known + C + words("Fine"),
        words("wobbly") + scoop + words("D.C."),
        words("wobbly") + E,
        F,
    )
    assert warned(xml(*bars))[1] == (
        'never played: bars 3-4; not understood: "scoop" (bar 2), "wobbly" (bars 2-3)'
    )
    numbered = xml(C, words("simile") + D).replace("<measure>", '<measure number="17b">')
    assert warned(numbered)[1] == 'not understood: "simile" (bar 17b)'
