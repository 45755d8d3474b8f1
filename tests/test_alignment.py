import itertools

import numpy as np
import pytest
from builders import song
from soloists import duet, in_order, with_rubato

from scoreperf import Music, Notes, ScoreperfError
from scoreperf.alignment import _align, align
from scoreperf.alignment._chords import Chords
from scoreperf.alignment._follower import Follower, Prices
from scoreperf.alignment._pairing import best_chain, pair_in_order
from scoreperf.alignment._versions import Outline, match_notes


def numbered(music):
    """With each note's index in a mark, so that it can be told wherever it goes."""
    marks = music.notes.marks.copy()
    marks["voice"] = np.arange(len(marks))
    return Music(music.notes.with_values(marks=marks), tempo=music.tempo)


def share_right(score, performance):
    return np.mean(align(score, performance).score_note == performance.notes.marks["voice"])


@pytest.mark.parametrize("seed", range(6))
def test_wrong_missing_and_extra_notes_are_told_from_right_ones(seed):
    rng = np.random.default_rng(seed)
    score = numbered([duet, song][seed % 2](24, seed))
    notes = with_rubato(score, pace=rng.uniform(0.5, 2)).notes
    notes = notes[rng.random(len(notes)) > 0.05]
    is_wrong = rng.random(len(notes)) < 0.04
    marks = notes.marks.copy()
    marks["voice"][is_wrong] = -1
    onset_s = notes.onset_s + rng.normal(0, 0.015, len(notes))
    notes = notes.with_values(pitch=notes.pitch + is_wrong, marks=marks, onset_s=onset_s)
    extra = Notes.of(rng.uniform(1, onset_s.max(), 15), 0.1, rng.integers(30, 90, 15))
    extra.marks["voice"] = -1
    assert share_right(score, Music(Notes.join(notes, extra))) > 0.97


@pytest.mark.parametrize(
    "runs", [[(1, 8), (17, 24)], [(1, 12), (5, 24)], [(11, 24)], [(1, 9)], [(13, 24), (1, 12)]]
)
def test_cuts_repeats_and_excerpts_are_followed(runs):
    score = numbered(duet(24))
    performance = with_rubato(in_order(score, *runs))
    alignment = align(score, performance)
    assert alignment.score_note.tolist() == performance.notes.marks["voice"].tolist()
    assert alignment.passage[-1] == len(runs) - 1
    assert alignment.position_q == pytest.approx(2 * score.notes.onset_s[alignment.score_note])
    written = alignment.score_note.tolist()
    first = [written.index(note) if note in written else -1 for note in range(len(score.notes))]
    assert alignment.played_note.tolist() == first


def test_a_few_added_bars_are_not_paired_with_their_like_far_away():
    score = numbered(duet(24))
    performance = with_rubato(in_order(score, (1, 4), (19, 20), (5, 24)))
    alignment = align(score, performance)
    assert (np.diff(performance.notes.onset_s[alignment.played_note]) >= 0).all()
    assert (alignment.score_note < 0).sum() == len(performance.notes) - len(score.notes)
    assert alignment.passage[-1] == 0


def test_a_repeat_that_is_left_out_counts_as_its_first_pass():
    score = numbered(in_order(duet(16), (1, 8), (1, 16)))
    assert share_right(score, with_rubato(in_order(score, (1, 8), (17, 24)))) == 1


def test_music_that_the_score_lacks_has_no_place():
    score = numbered(duet(16))
    notes = with_rubato(score).notes
    cadenza = Notes.of(19.5 + np.arange(60) / 10, 0.1, 85 + np.arange(60) % 12)
    later = notes.with_values(onset_s=notes.onset_s + 7 * (notes.onset_s > 19.4))
    performance = Music(Notes.join(later, cadenza))
    alignment = align(score, performance)
    assert np.isnan(alignment.position_q[performance.notes.pitch >= 85]).all()
    assert (alignment.played_note >= 0).all()


def test_little_of_another_piece_is_paired():
    assert np.mean(align(duet(24, 1), with_rubato(duet(24, 2))).score_note >= 0) < 0.4


@pytest.mark.parametrize(("n_written", "n_played"), [*itertools.product([0, 1, 2, 5], repeat=2)])
def test_a_handful_of_notes_or_none(n_written, n_played):
    score, performance = (Music(duet().notes[:count]) for count in (n_written, n_played))
    alignment = align(score, performance)
    assert alignment.played_note.tolist() == [i if i < n_played else -1 for i in range(n_written)]
    assert len(alignment.position_q) == len(alignment.passage) == n_played


def test_too_long_a_pair_is_refused(monkeypatch):
    monkeypatch.setattr(_align, "MOST_CELLS", 1000)
    with pytest.raises(ScoreperfError, match="too long to align"):
        align(duet(), duet())


def test_the_follower_knows_the_place_and_the_tempo_after_each_note():
    score = duet()
    chords = Chords.of(score.notes)
    notes = with_rubato(score, pace=1.6).notes
    follower = Follower(chords.onset_s, 1.0, Prices())
    places = []
    for index, silence_s in enumerate(np.diff(notes.onset_s, prepend=0)):
        follower.hear(notes.onset_s[index], *chords.costs(notes.pitch[[index]], silence_s))
        places.append(follower.chord)
    assert places == chords.chord.tolist() == follower.path().tolist()
    assert follower.pace == pytest.approx(1.6, rel=0.15)


@pytest.mark.parametrize(("bar_q", "later_q"), [(3, 0), (4, 1)])
def test_a_revision_keeps_its_notes_between_other_bar_lines(bar_q, later_q):
    notes = duet().notes
    old = Outline(2 * notes.onset_s, notes.pitch, np.arange(0, 65.0, 4))
    new = Outline(old.position_q + later_q, notes.pitch, np.arange(0, 69.0, bar_q))
    assert match_notes(old, new).notes.tolist() == list(range(len(notes)))


def test_a_keys_strikes_keep_their_order_though_each_is_nearer_to_the_next():
    pitch = np.full(4, 60)
    time_s = np.arange(4) / 10
    assert pair_in_order(pitch, time_s, pitch, time_s + 0.06, 0.6).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(10))
def test_the_best_chain_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    values, gains = rng.integers(6, size=8), rng.random(8)
    subsets = (list(s) for size in range(1, 7) for s in itertools.combinations(range(8), size))
    best = max(gains[s].sum() for s in subsets if (np.diff(values[s]) > 0).all())
    chain = best_chain(values.tolist(), gains.tolist())
    assert (np.diff(values[chain]) > 0).all() and gains[chain].sum() == pytest.approx(best)
