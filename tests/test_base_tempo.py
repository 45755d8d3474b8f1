"""The tempo where a score gives only a word, and takes of a given length."""

from dataclasses import replace

import numpy as np
import pytest
from builders import PRELUDE, cli
from hearing import lullaby, piece

from scoreperf import Controls, Renderer, ScoreperfError, read_performance, read_score
from scoreperf.music._marks import Span

SLOWED_BPM = 55  # from 60; `open` knows few Adagios, and slows them less than `aligned`


@pytest.fixture(scope="module", params=["aligned", "open"])
def renderer(request):
    return Renderer(request.param)


def worded(word, bpm, value_q=0.25):
    """A tune, running thirds and a bass, in 2/4, as a reader gives them for a tempo word."""
    figure, places_q = [56, 60, 63, 60], np.arange(0, 48, value_q)
    rows = [(q, value_q, figure[i % 4] + up, 1) for i, q in enumerate(places_q) for up in (0, 3)]
    rows += [(q, 1, 44, 1) for q in range(48)]
    rows += [(q, 1, [72, 70, 75, 73][q % 4], 0) for q in range(48)]
    span = Span("free-tempo", 0, 48, bpm * bool(word), text=word)
    return replace(piece(rows, bpm, (2, 4)), spans=(span,))


def bpm_of(take, start_q=0, stop_q=32):
    return 60 * (stop_q - start_q) / np.diff(take.tempo.seconds([start_q, stop_q]))[0]


def test_a_word_is_read_by_the_note_values(renderer):
    in_sixteenths, in_quarters = (renderer.perform(worded("Adagio", 60, q)) for q in (0.25, 1))
    allegro = renderer.perform(worded("Allegro", 138))
    assert 26 < bpm_of(in_sixteenths) < SLOWED_BPM and 95 < bpm_of(allegro) < 160
    assert 1.1 * bpm_of(in_sixteenths) < bpm_of(in_quarters) < 70
    assert 'chosen for "Adagio"' in renderer.explain(worded("Adagio", 60))


def test_without_a_word_quick_notes_get_time_and_plain_ones_are_not_rushed(renderer):
    assert bpm_of(renderer.perform(worded("", 120, 0.125))) < 90
    assert 70 < bpm_of(renderer.perform(worded("", 120, 1))) < 126


def test_a_given_tempo_and_the_literal_score_stay_as_they_are(renderer, tmp_path):
    score = worded("Adagio", 60)
    assert bpm_of(renderer.perform(score, Controls(expression=0))) == pytest.approx(60)
    assert bpm_of(renderer.perform(score, Controls(timing=0))) == pytest.approx(60)
    assert bpm_of(renderer.perform(replace(score, spans=()))) == pytest.approx(60, rel=0.06)
    notes = "\n".join(["16C 16c 16e", "16e 16g", "16g 16cc", "16e 16g"] * 16)
    (tmp_path / "a.krn").write_text(f"!!!OMD: Adagio\n**kern\n*M2/4\n{notes}\n*-\n")
    chosen, given = (renderer.perform(read_score(tmp_path / "a.krn", bpm=b)) for b in (None, 60))
    assert bpm_of(chosen, 0, 8) < SLOWED_BPM and bpm_of(given, 0, 8) == pytest.approx(60, rel=0.1)


def test_only_the_free_stretches_change_and_a_word_keeps_its_tempo(renderer):
    spans = tuple(Span("free-tempo", q, q + 16, 60, text="Adagio") for q in (0, 32))
    take = renderer.perform(replace(worded("Adagio", 60), spans=spans), Controls(style="steady"))
    assert bpm_of(take, 17, 31) == pytest.approx(60, rel=0.05)
    assert bpm_of(take, 0, 16) < SLOWED_BPM
    assert bpm_of(take, 33, 41) == pytest.approx(bpm_of(take, 1, 15), rel=0.05)
    assert not take.spans  # or playing the take again would slow it twice


@pytest.mark.parametrize("expression", [0, 1])
@pytest.mark.parametrize("duration_s", [20, 150])
def test_a_take_is_fitted_to_a_duration(renderer, duration_s, expression):
    controls = Controls(duration_s=duration_s, expression=expression)
    assert renderer.perform(lullaby(), controls).duration_s == pytest.approx(duration_s)


@pytest.mark.parametrize(("text", "duration_s"), [("2:30", 150), ("95.5", 95.5)])
def test_the_flag_takes_minutes_or_seconds(tmp_path, text, duration_s):
    assert cli("perform", PRELUDE, "--duration", text, "--midi", tmp_path / "a.mid") == 0
    assert read_performance(tmp_path / "a.mid").duration_s == pytest.approx(duration_s, abs=0.02)


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (["2:75"], 2, "not a length"),
        (["0"], 1, "more than 0"),
        (["2"], 1, "prelude.mid: lasts"),
        (["60", "--tempo", "2"], 1, "not both"),
    ],
)
def test_a_duration_that_cannot_be_gets_one_line(tmp_path, capsys, words, status, cause):
    assert cli("perform", PRELUDE, "--midi", tmp_path / "a.mid", "--duration", *words) == status
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_duration_must_be_a_number():
    with pytest.raises(ScoreperfError, match="duration"):
        Controls(duration_s=float("nan"))
