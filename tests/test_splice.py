"""Playing bars anew inside an edited performance, and tempo maps that a DAW accepts."""

import warnings
from dataclasses import replace

import numpy as np
import pretty_midi
import pytest
from builders import PRELUDE, cli, song
from hypothesis import given
from hypothesis import strategies as st
from tunes import BARS, piece

from scoreperf import (
    Controls,
    Music,
    Notes,
    Pedals,
    Renderer,
    ScoreperfError,
    ScoreperfWarning,
    TempoMap,
    read_performance,
    read_score,
    replace_bars,
    write_midi,
)
from scoreperf.music._bars import bar_numbers, written_q
from scoreperf.music._fingerprint import with_fingerprint
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import reread
from scoreperf.music._types import Meter

pytestmark = pytest.mark.filterwarnings("error::scoreperf.ScoreperfWarning")


@pytest.fixture(scope="module")
def takes():
    renderer, score = Renderer(), read_score(PRELUDE)
    return [renderer.perform(score, Controls(seed=seed)) for seed in (0, 3)]


def saved(music, flat=False):
    return reread(encode_midi(music, flat_tempo=flat), "edited.mid")


def in_bars(music, first, last):
    bar = bar_numbers(music.bar_starts_q(), written_q(music))
    return (bar >= first) & (bar <= last)


def changed(music, **columns):
    return replace(music, notes=music.notes.with_values(**columns))


def bars_s(music, first, last):
    return float(np.diff(music.tempo.seconds(music.bar_starts_q()[[first - 1, last]]))[0])


def by_key(notes):
    return notes[np.lexsort((notes.onset_s, notes.pitch))]


@pytest.mark.parametrize("edit", [lambda v: v - 24, lambda v: 0.5 * v, lambda v: v + 15])
@pytest.mark.parametrize("bars", [(17, 24), (1, 4), (30, 35), (1, 35)])
def test_new_bars_come_at_the_level_of_their_edited_neighbours(takes, edit, bars):
    edited = saved(changed(takes[0], velocity=edit(takes[0].notes.velocity).clip(1, 127)))
    untouched, new = (replace_bars(old, takes[1], *bars) for old in (takes[0], edited))
    expected = edit(untouched.notes.velocity[in_bars(untouched, *bars)]).clip(1, 127)
    assert new.notes.velocity[in_bars(new, *bars)].mean() == pytest.approx(expected.mean(), abs=2.5)
    outside = ~in_bars(new, *bars)
    assert np.array_equal(new.notes.velocity[outside], edited.notes.velocity[outside])


def test_each_hand_is_fitted_and_the_level_moves_from_one_side_to_the_other():
    score = song(12)
    notes = score.notes
    softer = (notes.track == 1) * np.where(notes.onset_s < 14, 30, 10)
    new = replace_bars(changed(score, velocity=64 - softer), score, 5, 8).notes
    left = new.velocity[in_bars(score, 5, 8) & (new.track == 1)]
    assert set(new.velocity[new.track == 0]) == {64}
    assert left[0] == 34 and 52 <= left[-1] <= 54 and (np.diff(left) >= 0).all()


def test_the_command_fits_the_tempo_unless_one_is_asked_for(takes, tmp_path):
    slow = takes[0].with_tempo(replace(takes[0].tempo, quarter_s=1.5 * takes[0].tempo.quarter_s))
    write_midi(slow, tmp_path / "slow.mid")

    def length_s(*flags):
        words = ("--bars", "9-16", "--into", tmp_path / "slow.mid", "--midi", tmp_path / "new.mid")
        assert cli("perform", PRELUDE, *words, *flags) == 0
        return bars_s(read_performance(tmp_path / "new.mid"), 9, 16)

    as_played_s = bars_s(takes[0], 9, 16)
    assert length_s() == pytest.approx(1.5 * as_played_s, rel=0.01)
    assert length_s("--no-fit") == pytest.approx(as_played_s, rel=0.01)
    assert length_s("--tempo", 2) == pytest.approx(as_played_s / 2, rel=0.15)


@pytest.mark.parametrize("flat", [False, True])
def test_changed_added_and_removed_notes_are_kept_and_named(takes, flat):
    notes = takes[0].notes
    repitched, removed = (np.flatnonzero(in_bars(takes[0], bar, bar))[5] for bar in (18, 20))
    index = np.arange(len(notes))
    notes = notes.with_values(pitch=notes.pitch + (index == repitched))[index != removed]
    extra = Notes.of(takes[0].tempo.seconds(85), 0.5, 100, 77)
    edited = saved(replace(takes[0], notes=Notes.join(notes, extra)), flat)
    named = r"1 note\(s\) changed in pitch \(bar 18\); .* added \(bar 22\); .* removed \(bar 20\)"
    with pytest.warns(ScoreperfWarning, match=f"edited.mid: kept as edited: {named}"):
        new = replace_bars(edited, takes[1], 17, 24)
    assert sorted(new.notes.pitch) == sorted(edited.notes.pitch)
    with pytest.warns(ScoreperfWarning, match=f"put back as the score has them: {named}"):
        new = replace_bars(edited, takes[1], 17, 24, fit=False)
    assert sorted(new.notes.pitch) == sorted(takes[1].notes.pitch)


def test_a_quick_scale_moved_by_a_step_stays_so():
    score = Music(Notes.of(np.arange(160) / 16, 0.05, 60 + np.arange(160) % 12))
    edited = changed(score, pitch=score.notes.pitch + in_bars(score, 3, 3))
    with pytest.warns(ScoreperfWarning, match=r"32 note\(s\) changed in pitch \(bar 3\)$"):
        new = replace_bars(edited, score, 2, 4)
    assert np.array_equal(new.notes.pitch, edited.notes.pitch)


def test_a_note_dragged_over_the_bar_line_is_not_doubled_and_an_emptied_bar_is_filled():
    score = song(8)
    bass = (score.notes.pitch < 40) & in_bars(score, 3, 3)
    edited = changed(score, onset_s=score.notes.onset_s - 0.2 * bass)
    edited = replace(edited, notes=edited.notes[~in_bars(edited, 4, 4)])
    new = replace_bars(edited, score, 3, 4)
    np.testing.assert_allclose(by_key(new.notes).onset_s, by_key(score.notes).onset_s, atol=1e-9)


@given(st.integers(0, 999))
def test_the_pedal_is_the_takes_inside_the_bars_and_stays_outside(seed):
    rng = np.random.default_rng(seed)
    moves = (Pedals.of(0.6 * rng.choice(32, 12, False), 64, rng.choice([0, 90], 12)) for _ in "ab")
    edited, take = (replace(song(8), pedals=pedals) for pedals in moves)
    time_s = 0.6 * np.arange(32) + 0.3
    depths = [
        m.pedals.value_at(64, time_s) for m in (replace_bars(edited, take, 3, 5), take, edited)
    ]
    assert np.array_equal(depths[0], np.where((time_s > 4.8) & (time_s < 12), *depths[1:]))


def test_a_flat_file_gets_its_bars_back_and_sounds_the_same_before_the_new_ones(takes):
    edited = saved(takes[0], flat=True)
    new, expected = (replace_bars(old, takes[1], 17, 24) for old in (edited, takes[0]))
    before = in_bars(takes[0], 1, 16)
    np.testing.assert_allclose(new.notes.onset_s[before], edited.notes.onset_s[before], atol=1e-3)
    ours, theirs = by_key(new.notes), by_key(expected.notes)
    assert np.array_equal(ours.velocity, theirs.velocity)
    np.testing.assert_allclose(ours.onset_s, theirs.onset_s, atol=0.06)


@pytest.mark.parametrize("flat", [False, True])
def test_other_music_is_refused_with_advice(takes, flat):
    other = saved(Renderer().perform(song(30)), flat)
    with pytest.raises(ScoreperfError, match=r"edited.mid: its notes do not .* give the score"):
        replace_bars(other, takes[1], 17, 24)


def test_bars_after_one_that_the_user_inserted_or_removed_are_found(takes):
    tempo, notes = takes[0].tempo, takes[0].notes
    expected = replace_bars(takes[0], takes[1], 26, 28)
    expected = sorted(expected.notes.velocity[in_bars(expected, 26, 28)])
    bar_q = takes[0].bar_starts_q()[1]
    for n_bars in (1, -1):
        kept = ~in_bars(takes[0], 19, 19) | (n_bars > 0)
        onset_q = tempo.quarters(notes.onset_s) + n_bars * bar_q * in_bars(takes[0], 20, 99)
        later_q = tempo.start_q + n_bars * bar_q * (tempo.start_q >= 19 * bar_q)
        is_rising = (tempo.start_q < 18 * bar_q) | (tempo.start_q >= 19 * bar_q)
        moved = TempoMap(later_q[is_rising], tempo.quarter_s[is_rising])
        shifted = notes[kept].with_values(onset_s=moved.seconds(onset_q[kept]))
        edited = replace(takes[0], notes=shifted, tempo=moved)
        new = replace_bars(edited, takes[1], 26, 28)
        assert sorted(new.notes.pitch) == sorted(edited.notes.pitch)
        assert sorted(new.notes.velocity[in_bars(new, 26 + n_bars, 28 + n_bars)]) == expected


def played_from(bars, tmp_path, seed=0):
    (tmp_path / "piece.xml").write_text(piece(bars, pickup=False))
    score = read_score(tmp_path / "piece.xml")
    return with_fingerprint(Renderer().perform(score, Controls(seed=seed)), score)


def pitches_by_bar(music):
    n_bars = bar_numbers(music.bar_starts_q(), written_q(music)).max()
    return [sorted(music.notes.pitch[in_bars(music, bar, bar)]) for bar in range(1, n_bars + 1)]


def test_a_pitch_that_the_score_changed_is_not_kept_as_edited_but_the_users_is(tmp_path):
    old = played_from(BARS, tmp_path)
    edited = saved(changed(old, pitch=old.notes.pitch + (old.notes.pitch == 84)))
    revised = [*BARS[:2], ("C5 E5 B5 G5", "A2 E3"), *BARS[3:7], ("C5 G4 E4 C4", "C3 C2")]
    take = played_from(revised, tmp_path, seed=1)
    said = r"pitch \(bar 5\); the notes of bar 3 are now the revised .* changed in bar 8, which"
    with pytest.warns(ScoreperfWarning, match=said):
        new = replace_bars(edited, take, 3, 5)
    wanted, found = pitches_by_bar(take), pitches_by_bar(new)
    assert found[2] == wanted[2] and 85 in found[4] and found[7] == pitches_by_bar(old)[7]
    with pytest.warns(
        ScoreperfWarning, match="mid: the notes of bar 8 are now the revised score's$"
    ):
        assert pitches_by_bar(replace_bars(saved(new), take, 8, 8))[7] == wanted[7]


@pytest.mark.parametrize(
    "revised",
    [
        [*BARS[:2], ("B4 C#5 D#5 F#5", "B2 F#3"), *BARS[2:]],
        [*BARS[:1], *BARS[2:]],
        [*BARS, ("B4 C#5 D#5 F#5", "B2 F#3")],
    ],
)
def test_bars_that_the_score_gained_or_lost_come_and_go(tmp_path, revised):
    edited = saved(changed(played_from(BARS, tmp_path), velocity=33))
    take = played_from(revised, tmp_path, seed=1)
    with warnings.catch_warnings(action="ignore"):
        new = saved(replace_bars(edited, take, 6, 6))
    assert pitches_by_bar(new) == pitches_by_bar(take)
    assert set(new.notes.velocity[in_bars(new, 4, 5) | in_bars(new, 7, 7)]) == {33}
    for bar in range(1, len(pitches_by_bar(new)) + 1):
        assert new.notes.velocity[in_bars(new, bar, bar)].mean() == pytest.approx(33, abs=10)


def at_tempi(bpm_by_beat):
    score = song(len(bpm_by_beat) // 4)
    return score.with_tempo(TempoMap(np.arange(len(bpm_by_beat)) * 1.0, 60 / np.array(bpm_by_beat)))


@given(st.integers(0, 999), st.sampled_from([3, 12, 24, 60, 800, 3000]), st.floats(0, 1))
def test_any_tempo_is_written_from_20_to_999_with_the_same_sound_and_bars(seed, bpm, spread):
    music = at_tempi(bpm * np.exp(spread * np.random.default_rng(seed).normal(size=32)))
    again = saved(music)
    assert (60 / again.tempo.quarter_s >= 20).all() and (60 / again.tempo.quarter_s <= 999).all()
    ours, theirs = by_key(music.notes), by_key(again.notes)
    np.testing.assert_allclose(theirs.onset_s, ours.onset_s, atol=5e-4)
    np.testing.assert_allclose(theirs.release_s, ours.release_s, atol=5e-4)
    assert len(again.bar_starts_q()) == 9


def test_a_pause_borrows_within_its_bar_and_a_slow_passage_changes_its_note_values():
    pause = saved(at_tempi([60] * 9 + [10] + [60] * 22))
    off_grid = np.abs(2 * (q := pause.tempo.quarters(pause.notes.onset_s)) - np.rint(2 * q)) > 0.01
    assert pause.meters == (Meter(0, 4, 4),) and set(q[off_grid] // 4) == {2}
    grave = saved(at_tempi([12] * 8 + [60] * 24))
    assert grave.meters == (Meter(0, 4, 2), Meter(16, 4, 4))
    assert set((60 / grave.tempo.quarter_s).round()) == {24, 60}


@pytest.mark.parametrize("slow", [[60] * 9 + [8] + [60] * 22, [12] * 12 + [60] * 20])
def test_bars_are_replaced_in_a_file_whose_tempo_was_held_in_range(slow):
    edited, take = at_tempi(slow), changed(song(8), velocity=90)
    new = replace_bars(saved(edited), take, 3, 4, fit=False)
    assert np.array_equal(new.notes.velocity == 90, in_bars(take, 3, 4))
    np.testing.assert_allclose(new.notes.onset_s[:40], edited.notes.onset_s[:40], atol=1e-3)


def test_a_real_largo_stays_in_range_and_takes_new_bars(real_data, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        score = read_score(real_data("asap") / "Beethoven/Piano_Sonatas/7-2/midi_score.mid")
    take, other = (Renderer().perform(score, Controls(seed=seed)) for seed in (0, 1))
    write_midi(take, tmp_path / "largo.mid")
    assert pretty_midi.PrettyMIDI(str(tmp_path / "largo.mid")).get_tempo_changes()[1].min() >= 20
    new = replace_bars(read_performance(tmp_path / "largo.mid"), other, 10, 80)
    assert sorted(new.notes.pitch) == sorted(take.notes.pitch)
