from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from editing import opened
from leading import assert_well_formed, lead, messages_of, misses_s, played, renderer
from score_builders import note, read, signed, xml
from soloists import duet

from scoreperf import Controls, Notes, ScoreperfError, read_performance, write_midi
from scoreperf.live._conductor import Conductor
from scoreperf.live._messages import SPACE_BAR, Message
from scoreperf.music._types import Meter

SCORE = duet(8)
LITERAL = Controls(expression=0)


def conductor(score=SCORE, controls=None, **options):
    return Conductor(renderer(), score, controls or Controls(), **options)


def taps(times_s, velocity=64):
    return messages_of(Notes.of(times_s, 0.05, 60, velocity))


def space_bar(times_s):
    return [Message(float(time_s), SPACE_BAR, 64) for time_s in times_s]


@pytest.mark.parametrize("beat_s", [0.25, 0.5, 1.6])
def test_each_tap_is_a_beat_and_the_notes_between_take_its_tempo(beat_s):
    times_s = 1 + beat_s * np.cumsum(1 + 0.1 * np.sin(np.arange(33) / 3))
    ours = played(conductor(), taps(times_s[:-1])).notes
    wanted = SCORE.notes.with_values(onset_s=np.interp(2 * SCORE.notes.onset_s, range(33), times_s))
    late_s = misses_s(ours, wanted)
    is_on_beat = SCORE.notes.onset_s % 0.5 == 0
    assert len(ours) == len(wanted)
    assert late_s[is_on_beat].min() > -1e-9 and late_s[is_on_beat].max() < 0.08
    assert np.abs(late_s[~is_on_beat & (SCORE.notes.onset_s > 0.5)]).max() < 0.1 * beat_s + 0.02


def test_tapping_the_takes_own_beats_gives_back_its_shading_voicing_and_pedal():
    controls = Controls(style="romantic")
    take = renderer().perform(SCORE, controls)
    ours = played(conductor(controls=controls), space_bar(take.tempo.seconds(np.arange(32))))
    by_key = [notes[np.lexsort((notes.onset_s, notes.pitch))] for notes in (ours.notes, take.notes)]
    assert by_key[0].velocity.tolist() == by_key[1].velocity.tolist()
    assert by_key[0].onset_s == pytest.approx(by_key[1].onset_s, abs=0.04)
    times_s = np.arange(0, 15, 0.01)
    is_down = [music.pedals.value_at(64, times_s) > 63 for music in (ours, take)]
    assert is_down[1].any() and np.mean(is_down[0] == is_down[1]) > 0.95


def test_a_keys_velocity_sets_the_loudness_and_leaves_the_voicing():
    soft, loud = (played(conductor(), taps(np.arange(32) / 2, v)).notes for v in (45, 90))
    assert [soft.velocity.mean(), loud.velocity.mean()] == pytest.approx([45, 90], abs=2)
    assert loud.velocity - soft.velocity == pytest.approx(45, abs=1)
    assert soft.velocity.std() > 3


def test_it_waits_when_the_taps_stop_and_goes_on_in_tempo():
    pianist = conductor()
    before = lead(pianist, taps(1 + 0.6 * np.arange(10)), until_s=60)
    assert (pianist.bar, pianist.bpm, pianist.is_finished) == (3, 0, False)
    assert sum(m.is_strike for m in before) == (SCORE.notes.onset_s < 5).sum()
    assert_well_formed(before)
    after = lead(pianist, taps(60 + 0.6 * np.arange(2)), until_s=60.7)
    assert pianist.bpm == pytest.approx(100, rel=0.1)
    assert any(abs(m.time_s - 60.3) < 0.05 for m in after if m.is_strike)


def test_a_fermata_is_held_until_a_tap_even_for_an_upbeat_within_the_beat():
    bars = note("C", 2) + signed("D", "<fermata/>", 1) + note("E", 1), note("F", 1) + note("G", 3)
    ours = played(conductor(read(xml(*bars))), space_bar([1, 2, 7, 7.5])).notes
    assert ours.onset_s == pytest.approx([1, 2, 7, 7.5, 8], abs=0.1)
    assert ours.release_s[1] >= 7


@pytest.mark.parametrize(
    ("meter", "beat_q", "length_q"), [((6, 8), None, 1.5), ((2, 2), None, 2), ((4, 4), 0.5, 0.5)]
)
def test_the_beat_is_the_metres_unless_set(meter, beat_q, length_q):
    score = replace(SCORE, meters=(Meter(0.0, *meter),))
    ours = played(conductor(score, LITERAL, beat_q=beat_q), space_bar(range(5))).notes
    assert len(ours) == (score.notes.onset_s < 5 * length_q / 2).sum()


def test_a_chord_is_one_tap():
    chords = Notes.of([1, 1.01, 1.03, 2, 2.02], 0.2, [60, 64, 67, 60, 64])
    assert len(played(conductor(), messages_of(chords)).notes) == (SCORE.notes.onset_s < 1).sum()


def test_it_starts_at_any_bar():
    pianist = conductor(controls=LITERAL, first_bar=6)
    assert pianist.bar == 6
    ours = played(pianist, space_bar(np.arange(12) / 2)).notes
    assert ours.pitch.tolist() == SCORE.notes.pitch[SCORE.notes.onset_s >= 10].tolist()
    assert pianist.is_finished


@pytest.mark.parametrize("options", [{"first_bar": 0}, {"first_bar": 9}, {"beat_q": 0.0}])
def test_a_bar_or_beat_that_cannot_be_is_refused(options):
    with pytest.raises(ScoreperfError, match=r"has bars 1 to 8|a beat must last"):
        conductor(**options)


@pytest.mark.parametrize("seed", range(4))
def test_wild_taps_lose_no_note_and_leave_nothing_down(seed):
    times_s = np.cumsum(np.random.default_rng(seed).lognormal(-1, 1.8, 40))
    answer = lead(conductor(), space_bar(times_s))
    assert_well_formed(answer)
    assert sorted(m.number for m in answer if m.is_strike) == sorted(SCORE.notes.pitch)


@pytest.mark.parametrize(
    ("start_s", "first_bar", "n_taps", "stop_s"),
    [(0, 1, 32, 0), (0.02, 1, 32, 0), (1, 1, 32, 0), (21.3, 1, 32, 40), (4, 3, 18, 5)],
)
def test_a_conducted_take_keeps_its_times_and_opens_in_the_editor(
    tmp_path, start_s, first_bar, n_taps, stop_s
):
    times_s = start_s + 0.7 * np.arange(n_taps) + stop_s * (np.arange(n_taps) > 9)
    pianist = conductor(first_bar=first_bar)
    ours = played(pianist, taps(times_s))
    write_midi(pianist.take(ours, []), tmp_path / "take.mid")
    write_midi(SCORE, tmp_path / "score.mid")
    kept = read_performance(tmp_path / "take.mid")
    assert np.abs(misses_s(kept.notes, ours.notes)).max() < 0.002
    assert [track.name for track in kept.tracks] == ["Solo", "Piano"]

    with (
        pytest.warns(match="plays 5 bars") if first_bar > 1 else nullcontext(),
        opened(tmp_path / "take.mid", score=str(tmp_path / "score.mid")) as session,
    ):
        music = session.version.music
    start_q = 4 * (first_bar - 1)
    written_q = 2 * SCORE.notes.onset_s - start_q
    written = SCORE.notes[written_q >= 0].with_values(onset_s=written_q[written_q >= 0])
    on_grid = music.notes.with_values(onset_s=music.tempo.quarters(music.notes.onset_s))
    assert len(on_grid) == len(ours.notes)
    assert np.abs(misses_s(written, on_grid)).max() < 0.1
    assert np.ptp(music.notes.onset_s - ours.notes.onset_s) < 0.005
