from dataclasses import replace

import numpy as np
import pytest
from leading import assert_well_formed, lead, messages_of, misses_s, played, renderer
from soloists import PIANO, SOLO, duet, in_order, with_rubato

from scoreperf import Controls, Notes, ScoreperfError, read_performance, write_midi
from scoreperf.live._accompanist import Accompanist
from scoreperf.live._messages import Message, as_music
from scoreperf.music._marks import Span

SCORE = duet(16)


def accompanist(score=SCORE, **options):
    return Accompanist(renderer(), score, Controls(), "Solo", **options)


def parts(music):
    return (music.notes[music.notes.track == track] for track in (SOLO, PIANO))


def steady(music, pace=1.0, start_s=1.0):
    notes = music.notes
    onset_s = start_s + pace * notes.onset_s
    return replace(
        music, notes=notes.with_values(onset_s=onset_s, duration_s=pace * notes.duration_s)
    )


def later(music, from_s, by_s):
    onset_s = music.notes.onset_s
    return replace(
        music, notes=music.notes.with_values(onset_s=onset_s + by_s * (onset_s >= from_s))
    )


def answer(solo, score=SCORE, **options):
    return played(accompanist(score, **options), messages_of(solo)).notes


def share_together(ours, wanted):
    return np.mean(np.abs(misses_s(ours, wanted)) < 0.1)


@pytest.mark.parametrize("pace", [0.45, 1.0, 2.2])
def test_it_takes_the_soloists_tempo(pace):
    solo, piano = parts(steady(SCORE, pace))
    ours = answer(solo)
    assert len(ours) >= len(piano) - 2
    assert share_together(ours, piano[8:]) > 0.97


@pytest.mark.parametrize("seed", range(5))
def test_it_follows_rubato_through_wrong_missing_and_added_notes(seed):
    rng = np.random.default_rng(seed)
    score = duet(16, seed)
    solo, piano = parts(with_rubato(score))
    solo = solo.with_values(pitch=solo.pitch + (rng.random(len(solo)) < 0.06))
    added = Notes.of(rng.uniform(3, 35, 4), 0.1, rng.integers(60, 80, 4))
    ours = answer(Notes.join(solo[rng.random(len(solo)) > 0.06], added), score)
    assert abs(len(ours) - len(piano)) <= 4
    assert share_together(ours, piano) > 0.8


def test_it_plays_in_time_where_a_steady_soloist_leaves_a_note_out():
    solo, piano = parts(steady(SCORE))
    gaps = np.arange(30, len(solo), 6)
    ours = answer(solo[~np.isin(np.arange(len(solo)), gaps)])
    assert np.abs(misses_s(ours, piano[np.isin(piano.onset_s, solo.onset_s[gaps])])).max() < 0.05


def test_it_expects_the_rubato_of_its_take_from_a_soloist_who_has_shown_it():
    controls = Controls(timing=2)
    on_take = SCORE.with_tempo(renderer().perform(SCORE, controls).tempo)
    solo, piano = parts(steady(on_take))
    piano = piano[~np.isin(piano.onset_s, solo.onset_s) & (piano.onset_s > 12)]
    knowing, plain = (
        played(Accompanist(renderer(), SCORE, each, "Solo"), messages_of(solo)).notes
        for each in (controls, Controls(timing=0))
    )
    assert np.abs(misses_s(knowing, piano)).mean() < 0.6 * np.abs(misses_s(plain, piano)).mean()


def test_it_plays_the_introduction_and_the_rests_and_waits_for_entries():
    score = duet(12, rests=(1, 2, 7, 8, 12))
    solo, piano = parts(later(later(steady(score), 17, 6), 5, 3))
    ours = answer(solo, score)
    assert ours.pitch.tolist() == piano.pitch.tolist()
    assert np.abs(misses_s(ours, piano)).max() < 0.35
    assert misses_s(ours, piano)[[16, 64]] == pytest.approx(0, abs=0.01)


def test_a_stray_note_in_a_rest_is_no_entry_but_a_rest_may_be_cut_short():
    score = duet(12, rests=(5, 6, 7, 8))
    solo, piano = parts(steady(score))
    stray = Notes.of([10.2, 12], 0.1, [solo.pitch[solo.onset_s > 16][0], 61])
    assert answer(Notes.join(solo, stray), score).pitch.tolist() == piano.pitch.tolist()
    solo, piano = parts(steady(in_order(score, (1, 5), (9, 12))))
    assert share_together(answer(solo, score), piano[piano.onset_s > 13]) > 0.95


def test_a_slip_on_the_first_note_starts_it_and_a_far_key_does_not():
    solo, piano = parts(steady(SCORE, start_s=3))
    slipped = solo.with_values(pitch=solo.pitch + (solo.onset_s == 3))
    assert answer(slipped).onset_s[0] == pytest.approx(3, abs=0.02)
    ours = answer(Notes.join(solo, Notes.of(1.5, 0.1, 30)))
    assert len(ours) == len(piano) and ours.onset_s[0] == pytest.approx(3, abs=0.02)


def test_it_stops_soon_after_the_soloist_and_goes_on_with_them():
    solo, piano = parts(later(steady(SCORE), 15, 30))
    pianist = accompanist()
    before = lead(pianist, messages_of(solo[solo.onset_s < 15]), until_s=44)
    assert max(m.time_s for m in before if m.is_strike) < 17.5
    assert pianist.bpm == 0
    assert_well_formed(before)
    ours = played(pianist, messages_of(solo[solo.onset_s > 15])).notes
    assert share_together(ours, piano[piano.onset_s > 15]) > 0.97


@pytest.mark.parametrize("stop_s", [0, 3])
@pytest.mark.parametrize("bar", [1, 5, 8, 13])
def test_it_finds_the_soloist_after_a_jump(bar, stop_s):
    solo, piano = parts(later(steady(in_order(SCORE, (1, 8), (bar, 16))), 17, stop_s))
    found_s = solo.onset_s[solo.onset_s >= 17][3 if stop_s else 5]
    assert share_together(answer(solo), piano[piano.onset_s >= found_s]) > 0.95


def test_of_two_equal_passages_it_goes_back_to_the_one_just_played():
    score = in_order(SCORE, (1, 4), (9, 12), (1, 4), (13, 16))
    solo, _ = parts(later(steady(in_order(score, (1, 11), (9, 11))), 23, 3))
    pianist = accompanist(score)
    lead(pianist, messages_of(solo)[:-1], until_s=solo.onset_s[-1] + 0.1)
    assert pianist.bar == 11


def test_it_keeps_time_under_a_trill_of_any_speed():
    def trilled(n_strokes):
        strokes = np.arange(n_strokes)
        trill = Notes.of(8 + 2 * strokes / n_strokes, 2 / n_strokes, 81 + 2 * (strokes % 2))
        score = duet(8, rests=(5,))
        return replace(score, notes=Notes.join(score.notes, trill))

    for n_strokes in 14, 40:
        solo, piano = parts(steady(trilled(n_strokes)))
        ours = answer(solo, trilled(32))
        assert len(ours) == len(piano) and share_together(ours, piano) > 0.95


def test_it_meets_a_rolled_chord_at_its_top():
    solo, _ = parts(steady(SCORE))
    below = [
        solo[:1].with_values(onset_s=1 - 0.05 * n, pitch=solo.pitch[0] - 4 * n) for n in (1, 2)
    ]
    chord = Notes.join(*below).with_values(onset_s=0)
    score = replace(SCORE, notes=Notes.join(SCORE.notes, chord))
    assert answer(Notes.join(solo, *below), score).onset_s[0] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("rests", [(), (5,)])
def test_it_waits_at_a_fermata_for_the_next_note_or_the_release(rests):
    score = replace(duet(8, rests=rests), spans=(Span("pause", 15.5, 16.0, 2.0),))
    solo, piano = parts(later(steady(score), 9, 4))
    solo.duration_s[np.searchsorted(solo.onset_s, 9) - 1] += 4
    ours = answer(solo, score)
    assert len(ours) == len(piano)
    assert ours.onset_s[32] == pytest.approx(13, abs=0.03)


def test_it_takes_up_the_soloists_loudness_and_stays_below_it():
    solo, _ = parts(steady(SCORE))
    ours = answer(solo.with_values(velocity=np.where(solo.onset_s < 17, 45, 100)))
    soft, loud = ours.velocity[ours.onset_s < 17].mean(), ours.velocity[ours.onset_s > 20].mean()
    assert soft < 45 and soft + 40 < loud < 100


def test_it_follows_an_octave_lower_and_from_any_bar():
    solo, piano = parts(steady(in_order(SCORE, (9, 16))))
    ours = answer(solo.with_values(pitch=solo.pitch - 12), first_bar=9)
    assert len(ours) == len(piano) and share_together(ours, piano) > 0.95


def test_a_start_after_the_solos_end_is_refused():
    with pytest.raises(ScoreperfError, match="no notes from bar 4 on"):
        accompanist(duet(4, rests=(4,)), first_bar=4)


def test_the_answer_depends_neither_on_the_future_nor_on_how_often_it_is_asked():
    solo, _ = parts(with_rubato(SCORE))
    heard = messages_of(solo[np.arange(len(solo)) % 7 != 3])
    pianist = accompanist()
    stepwise = []
    for step in range(4000):
        stepwise += pianist.play(step / 200)
        for message in heard:
            if step <= 200 * message.time_s < step + 1:
                pianist.hear(message)
    assert stepwise == [m for m in lead(accompanist(), heard) if m.time_s < 3999 / 200]


@pytest.mark.parametrize("seed", range(6))
def test_any_playing_leaves_nothing_down_and_is_kept_at_its_times(tmp_path, seed):
    rng = np.random.default_rng(seed)
    runs = [(first, first + rng.integers(4)) for first in rng.integers(1, 13, 5)]
    solo, _ = parts(with_rubato(in_order(SCORE, *runs), pace=rng.uniform(0.4, 2)))
    noise = Notes.of(rng.uniform(0, 30, 8 * seed), 0.1, rng.integers(0, 128, 8 * seed))
    solo = Notes.join(solo, noise)
    heard = [Message(0.0, 67, 127, is_pedal=True), *messages_of(solo)]
    pianist = accompanist()
    messages = lead(pianist, heard)
    assert_well_formed(messages)
    write_midi(pianist.take(as_music(messages), heard), tmp_path / "take.mid")
    kept = read_performance(tmp_path / "take.mid")
    for ours, wanted in zip(parts(kept), (solo, as_music(messages).notes), strict=True):
        assert np.abs(misses_s(ours, wanted)).max() < 0.002
    assert kept.pedals.value_at(67, 1.0) == 127
