"""Scores made of performances, and the quantiser's recipe."""

import numpy as np
import pytest
from builders import make_asap, played, song
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import Music, Notes, list_models
from scoreperf._model_file import read_card
from scoreperf.datasets import open_corpus
from scoreperf.datasets._cache import Table
from scoreperf.datasets._made_scores import made_music, make_score
from scoreperf.datasets._pieces import pairings
from scoreperf.datasets.quantiser._metre import find_metre
from scoreperf.datasets.quantiser._network import MOST_RATIO
from scoreperf.music._keyboard import playable
from scoreperf.music._types import Meter
from scoreperf.renderer._deviations import Deviations
from scoreperf.renderer.features._score import METRE_COLUMNS, Score
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.training import train
from scoreperf.training.quantiser._passages import any_lesson

N_BEATS = 48
ROOTS = np.repeat(np.tile([48, 43, 45, 41], 3), 4)


def tune_over_bass(places, beat_s=0.6, bass_s=0.55, bass_early_s=0.0):
    """A winding scale at these places in each beat, over a bass note on it."""
    rng = np.random.default_rng(0)
    onset_s = 1 + beat_s * (np.arange(N_BEATS)[:, None] + places).ravel()
    degree = np.abs(np.arange(len(onset_s)) % 14 - 7)
    pitch = np.array([72, 74, 76, 77, 79, 81, 83, 84])[degree]
    length_s = 0.95 * np.diff(onset_s, append=1 + beat_s * N_BEATS)
    tune = Notes.of(onset_s + rng.normal(0, 0.005, len(onset_s)), length_s, pitch)
    bass_pitch = ROOTS + np.tile([0, 7], N_BEATS // 2)
    bass = Notes.of(1 + beat_s * np.arange(N_BEATS) - bass_early_s, bass_s, bass_pitch)
    return Music(Notes.join(tune, bass))


def share_written_as(score, places):
    """Of the ratios between neighbouring steps."""
    steps = np.tile(np.diff(places, append=1), N_BEATS)[:-1]
    return np.mean(np.abs(np.diff(np.log(np.diff(score.chord_s) / steps))) < 0.03)


@pytest.mark.parametrize(
    ("as_played", "as_written"),
    [
        ([0, 0.3, 0.5, 0.8], [0, 0.25, 0.5, 0.75]),
        ([0, 0.31, 0.54, 0.77], [0, 0.25, 0.5, 0.75]),
        ([0, 0.38, 0.69], [0, 1 / 3, 2 / 3]),
        ([0, 0.78], [0, 0.75]),
        ([0, 0.53, 0.77], [0, 0.5, 0.75]),
    ],
)
def test_a_rhythm_is_written_without_the_pianists_habit(as_played, as_written):
    score, _ = make_score(tune_over_bass(as_played))
    assert share_written_as(score, as_written) > 0.95


def test_a_slowing_is_left_to_the_performance():
    notes = tune_over_bass([0, 0.25, 0.5, 0.75]).notes
    written_s = np.arange(0, 32, 0.05)
    slowing = 1 + 0.5 * np.exp(-(((written_s - 15) / 1.2) ** 2))
    onset_s = np.interp(notes.onset_s, written_s, np.cumsum(0.05 * slowing))
    score, how = make_score(Music(notes.with_values(onset_s=onset_s)))
    assert np.ptp(np.log(np.diff(score.chord_s))) < 0.05
    assert Deviations.between(score, how).stretch[:-1].max() == pytest.approx(0.4, abs=0.1)


def test_an_early_and_short_bass_is_written_with_its_chord_and_for_its_beat():
    score, _ = make_score(tune_over_bass([0, 0.5], bass_s=0.1, bass_early_s=0.06))
    assert len(score.chord_s) == 2 * N_BEATS
    assert np.median(score.duration_s[score.pitch < 60]) > 0.29


def test_a_song_gets_its_beats_and_bars():
    true, _ = Score.of(song())
    score, _ = make_score(played(song())[0])
    for name in ("on_beat", "on_bar"):
        column = METRE_COLUMNS.index(name)
        assert score.metre[true.metre[:, column] > 0, column].mean() > 0.9
    assert score.metre[:, METRE_COLUMNS.index("on_beat")].mean() < 0.55


def test_velocities_leave_no_trace_in_the_score():
    notes = played(song(4))[0].notes
    loud, flat = (
        made_music(each, 10.0)[0].notes for each in (notes, notes.with_values(velocity=9))
    )
    np.testing.assert_array_equal(loud.release_s, flat.release_s)
    assert set(loud.velocity) == {64}


@pytest.mark.parametrize(("n_parts", "meter"), [(2, Meter(0.0, 3, 4)), (3, Meter(0.0, 9, 8))])
def test_bars_hold_through_an_upbeat_a_rest_and_a_doubtful_beat(n_parts, meter):
    part = np.setdiff1d(np.arange(2 * n_parts, 30 * n_parts), [10 * n_parts])
    is_on = np.column_stack([part >= 0, part % n_parts == 0, part % (3 * n_parts) == 0])
    logits = np.where(is_on, 3.0, -3.0)
    logits[part == 20 * n_parts] = -1.0
    chord_s = 0.6 * (part - part[0]) / n_parts
    metre = find_metre(chord_s, np.diff(chord_s), logits)
    assert metre.meters == (meter,)
    np.testing.assert_allclose(metre.tempo.quarters(chord_s + metre.lead_s), part / 2)


GAPS_S = st.sampled_from([0, 0.001, 0.02, 0.06, 0.2, 0.3, 1.0, 40.0])
NOTES = st.tuples(GAPS_S, st.sampled_from([0, 0.05, 0.5, 90.0]), st.sampled_from([0, 60, 61, 127]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.lists(NOTES, min_size=1, max_size=60))
def test_any_notes_make_a_score_that_holds_each_once(rows):
    gap_s, duration_s, pitch = np.array(rows).T
    notes = playable(Notes.of(np.cumsum(gap_s), duration_s, pitch))
    music, source = made_music(notes, 10.0)
    assert sorted(source) == list(range(len(notes)))
    np.testing.assert_array_equal(music.notes.pitch, notes.pitch[source])
    assert len(playable(music.notes)) == len(notes) and (music.notes.duration_s > 0).all()
    features, _ = ScoreFeatures.of(music)
    assert np.isfinite(features.chords.inputs).all() and np.isfinite(features.notes.inputs).all()


def test_another_variant_of_a_table_is_prepared_anew(tmp_path):
    made = []

    def prepare_variant(path):
        made.append(path)
        return {"count": np.array([len(made)])}

    groups = [(tmp_path / "a",)]
    tables = [Table(groups, prepare_variant, tmp_path, name) for name in ("", "other", "")]
    assert [table[0]["count"][0] for table in tables] == [1, 2, 1]


@pytest.fixture(scope="module")
def asap(tmp_path_factory):
    return make_asap(tmp_path_factory.mktemp("asap"))


def test_new_habits_leave_a_lessons_written_rhythm_alone(asap):
    piece, rng = pairings(open_corpus(asap, "score"), "train", False)[0], np.random.default_rng(0)
    lessons = [any_lesson(rng, piece, 64) for _ in range(20)]
    ratio = np.concatenate([lesson.truth.ratio for lesson in lessons])
    played_ratio = np.concatenate([lesson.chords.played_ratio for lesson in lessons])
    assert np.mean(ratio[ratio >= 0] == MOST_RATIO) > 0.8 > np.mean(played_ratio == 0)


def test_the_recipe_learns(asap, tmp_path):
    small = {"scores": asap, "batch_size": 2, "window_chords": 48}
    first, later = (
        read_card(train("quantiser", tmp_path / f"{n}", steps=n, **small)) for n in (1, 20)
    )
    assert later.scores["ratio"] < 0.5 * first.scores["ratio"]


def test_the_quantiser_asks_no_more_than_the_open_renderer():
    cards = list_models()
    assert cards["quantiser"].licence == cards["open"].licence == "CC BY 4.0"
