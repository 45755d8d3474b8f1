"""Which tempo a score means, and what that tempo rests on."""

import pytest
from score_builders import BACK, FINAL, OPENING, SIXTY, C, signed, warned, words, xml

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
