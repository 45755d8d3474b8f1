"""Which tempo a score means, and what that tempo rests on."""

import pytest
from score_builders import (
    BACK,
    FINAL,
    OPENING,
    SIXTY,
    C,
    note,
    read,
    signed,
    spans,
    warned,
    words,
    xml,
)

from scoreperf.music.notation._words import pace_of

ALLEGRO = words("Allegro")
ADAGIO = words("Adagio")
FERMATA = signed("C", "<fermata/>")


def free(*bars, tempo="", **options):
    music, _ = warned(xml(*bars, tempo=tempo), **options)
    found = [span for span in music.spans if span.kind == "free-tempo"]
    return [(span.start_q, span.stop_q, round(span.value), span.text) for span in found]


def test_a_tempo_without_a_number_is_free():
    assert free(C, C) == [(0, 4, 0, "")]
    assert free(C, ALLEGRO + C) == [(0, 4, 138, "Allegro")]
    assert free(C, tempo=words("Maestoso")) == [(0, 2, 84, "Maestoso")]
    assert free(*[C] * 5, ADAGIO + C) == [(0, 10, 0, ""), (10, 12, 60, "Adagio")]
    assert free(C, C, tempo=SIXTY) == free(ALLEGRO + C, bpm=90) == []
    assert "unless the renderer chooses" in warned(xml(C, tempo=""))[1]


@pytest.mark.parametrize("text", ["rit.", "meno mosso", "più mosso", "doppio movimento"])
def test_changes_of_a_free_tempo_stay_inside_its_span(text):
    bars = ALLEGRO + C, words(text) + C, FERMATA, words("a tempo") + C
    assert free(*bars) == [(0, 8, 138, "Allegro")]


def test_a_return_to_a_free_tempo_is_the_same_tempo():
    first = ALLEGRO + C, C, C
    assert free(*first, ADAGIO + C, words("Tempo I") + C) == [
        (0, 6, 138, "Allegro"),
        (6, 8, 60, "Adagio"),
        (8, 10, 138, "Allegro"),
    ]
    for back in (BACK, words("D.C.")):
        assert free(*first, SIXTY + C + back) == [(0, 6, 138, "Allegro"), (8, 14, 138, "Allegro")]


def test_a_word_that_a_metronome_mark_explained_is_not_free():
    bars = ALLEGRO + SIXTY + C, C, C, ADAGIO + C, C, ALLEGRO + C
    assert free(*bars) == [(6, 10, 60, "Adagio")]


def test_a_new_movement_without_a_tempo_is_free():
    score = xml(C, C + FINAL, OPENING + C).replace("<measure>", '<measure number="{}">')
    music, _ = warned(score.format(1, 2, 1))
    assert [(s.start_q, s.value) for s in music.spans if s.kind == "free-tempo"] == [(4, 0)]


BEAT = note("C", 2)


def beats(*before_each):
    """The tempo of each beat, from what stands before it: words, or a number for playback."""
    signs = [
        "".join(words(s) if isinstance(s, str) else f'<sound tempo="{s}"/>' for s in sign)
        for sign in (each if isinstance(each, tuple) else (each,) for each in before_each)
    ]
    bars = [a + BEAT + b + BEAT for a, b in zip(signs[::2], signs[1::2], strict=True)]
    return (60 / read(xml(*bars, tempo="")).notes.duration_s).round().tolist()


@pytest.mark.parametrize(
    ("written", "played"),
    [
        ((100, "rit.", 97, 94, 91, "a tempo"), (100, 100, 97, 94, 91, 100)),
        ((100, ("rit.", 95), 90, (), 85, "a tempo"), (100, 95, 90, 90, 85, 100)),
        ((100, ("rit.", 100), 100, 96, 92, ()), (100, 100, 100, 96, 92, 92)),
        ((100, "rit.", 102, 96, 92, ()), (100, 100, 102, 96, 92, 92)),
        ((100, ("rit.", 80), (), (), "a tempo", ()), (100, 80, 80, 80, 100, 100)),
        ((100, "rit.", 95, ("molto rit.", 80), 60, "a tempo"), (100, 100, 95, 80, 60, 100)),
        ((100, "accel.", 104, 108, 112, ()), (100, 100, 104, 108, 112, 112)),
    ],
)
def test_a_ramp_that_is_spelled_out_follows_its_marks(written, played):
    assert beats(*written) == list(played)


def test_a_ramp_does_not_pass_the_mark_that_it_leads_to():
    played = beats(100, "rit.", *[()] * 7, 90)
    assert played == sorted(played, reverse=True) and 90 < played[4] < 100
    assert min(beats(100, "rit.", *[()] * 7, ("Andante", 90))) < 80


def test_a_long_written_ramp_is_one_span_and_is_undone_whole():
    assert beats(100, "rit.", *range(99, 70, -1), "a tempo")[-1] == 100
    steps = [f'<sound tempo="{bpm}"/>' + C for bpm in (55, 50)]
    assert spans(read(xml(words("rit.") + C, *steps)), "tempo-ramp") == [("tempo-ramp", 0, 4)]


def sections(*headings):
    return beats(*(sign for heading in headings for sign in (heading, *[()] * 5)))[::6]


@pytest.mark.parametrize(
    "text", ["Temp. I.", "Tempo I°", "Tpo. 1", "T. Iº", "temp. primo", "T. I", "Tempo l"]
)
def test_short_forms_of_tempo_primo(text):
    assert sections(100, 70, text) == [100, 70, 100]


@pytest.mark.parametrize("text", ["Tempo II", "Tempo 2", "Temp. II.", "2e Mouvement", "Tempo IIdo"])
def test_tempo_secondo_is_the_second_tempo(text):
    assert sections(100, 70, "Tempo I", 130, text) == [100, 70, 100, 130, 70]


def test_tempo_secondo_may_be_a_step_or_be_given_with_its_name():
    assert sections(100, "più mosso", "Tempo I", "Tempo II") == [100, 120, 100, 120]
    assert sections(100, 80, ("Tempo II", 60), "Tempo I", "Tempo II") == [100, 80, 60, 100, 60]
    assert warned(xml(C, words("Tempo II") + C))[1] == 'not understood: "Tempo II" (bar 2)'
    bars = ALLEGRO + C, C, ADAGIO + C, C, words("Tempo I") + C, words("Tempo II") + C
    assert free(*bars)[-1] == (10, 12, 60, "Adagio")


def test_words_give_their_pace_beside_a_metronome_mark():
    assert pace_of("Adagio [quarter] = 40") == (60, False)
    assert pace_of("Maestoso") == (84, True) and pace_of("dolce") is None


def test_tempo_giusto_is_not_strict_time():
    assert not spans(read(xml(words("Tempo giusto") + C)), "strict-tempo")
