"""Resonance, noises, the hall, and stretches of a piece."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import soundfile
from builders import cli, difference_db, level_db, played, song
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from scoreperf import Instrument, Music, Notes, Pedals, ScoreperfError, write_midi
from scoreperf.synthesizer.dsp._hall import concert_hall

RATE_HZ = 24000
LAST = (7, 0.1, 30, 1)  # an inaudible note, which keeps the sound going


@cache
def dry(name="grand", resonance=0, noises=0):
    return Instrument(name, sample_rate_hz=RATE_HZ, reverb=0, resonance=resonance, noises=noises)


def music(notes, pedals=()):
    columns = np.array(pedals, float).reshape(-1, 3).T
    return Music(Notes.of(*np.array([*notes, LAST], float).T), Pedals.of(*columns))


def added(notes, pedals=(), name="grand", **amounts):
    """What an effect adds to the left channel, over the level of the first 0.3 s without it."""
    plain, rich = (
        p.synthesize(music(notes, pedals))[:, 0] for p in (dry(name), dry(name, **amounts))
    )
    return (rich[: len(plain)] - plain) / plain[: round(0.3 * RATE_HZ)].std()


@pytest.mark.parametrize("name", ["grand", "upright", "stn"])
def test_the_pedal_lets_the_strings_answer_and_a_lift_stops_them_for_good(name):
    note = [(0, 3, 57, 90)]
    held = added(note, [(0, 64, 127)], name, resonance=1)
    changed = added(note, [(0, 64, 127), (0.8, 64, 0), (1.2, 64, 127)], name, resonance=1)
    assert -35 < level_db(held, 0.2, 0.5) < -12
    assert level_db(added(note, (), name, resonance=1), 0.2, 0.5) < level_db(held, 0.2, 0.5) - 10
    assert level_db(changed, 1.3, 0.3) < level_db(held, 1.3, 0.3) - 10


def test_a_silent_key_answers_at_its_own_partials_while_finger_or_sostenuto_holds_it():
    struck = (0.5, 0.2, 67, 110)  # the third partial of C3
    held, caught, let_go = (
        added([(0, length_s, 48, 1), struck, (0, 0.1, 30, 90)], pedals, resonance=1)
        for length_s, pedals in ((4, ()), (0.3, [(0.2, 66, 127)]), (0.3, ()))
    )
    assert level_db(held, 2, 1) > level_db(let_go, 2, 1) + 20
    assert level_db(caught, 2, 1) == pytest.approx(level_db(held, 2, 1), abs=1)
    spectrum = np.abs(np.fft.rfft(held[2 * RATE_HZ : 3 * RATE_HZ]))
    assert min(abs(spectrum.argmax() - hz) for hz in (392, 785)) < 4


def test_the_undamped_top_rings_after_a_short_note():
    ring = added([(0, 0.1, 84, 110)], resonance=1)[RATE_HZ // 2 : RATE_HZ]
    assert -70 < level_db(ring, 0, 0.5) < -25
    assert 2 * np.abs(np.fft.rfft(ring)).argmax() > 1380  # F6, the first key without a damper


@pytest.mark.parametrize("effect", ["resonance", "noises"])
def test_an_effect_is_in_proportion_to_its_amount(effect):
    half, double = (
        added([(0, 0.4, 60, 90)], [(0.1, 64, 127), (2, 64, 0)], **{effect: x}) for x in (0.5, 2)
    )
    assert difference_db(4 * half, double) < -60


def test_keys_knock_as_they_come_up_and_the_pedal_as_it_moves():
    stamps = [(2, 64, 60), (2.01, 64, 120), (5, 64, 60), (5.01, 64, 0)]
    noise = added([(0, 0.5, 60, 90)], stamps, noises=1)
    assert all(-52 < level_db(noise, time_s, 0.25) < -32 for time_s in (0.5, 2, 5))
    assert all(level_db(noise, time_s, 0.45) < -110 for time_s in (0, 1.5, 4.5))


def test_a_slow_foot_is_quieter_and_a_trembling_one_silent():
    def level(values, step_s):
        pedals = [(2 + step_s * index, 64, value) for index, value in enumerate(values)]
        return level_db(added([(0, 0.5, 60, 90)], pedals, noises=1), 2, 2)

    assert level(range(0, 128, 4), 0.02) < level([30, 90, 127], 0.01) - 5
    assert level([44, 52] * 20, 0.02) < -110


@pytest.mark.parametrize("name", ["grand", "stn", "piano-8k"])
def test_a_stretch_is_that_part_of_the_whole(name):
    instrument, (piece, _) = Instrument(name), played(song(3))
    whole = instrument.synthesize(piece)
    with ThreadPoolExecutor(2) as pool:
        early, late = pool.map(
            lambda at_s: instrument.synthesize(piece, start_s=at_s, stop_s=at_s + 1), (0.52, 6.3)
        )
    assert difference_db(early, whole[22932:][:44100]) < -70
    assert difference_db(late, whole[277830:][:44100]) < -45
    assert len(instrument.synthesize(piece, start_s=6.3)) == len(whole) - 277830
    assert not len(instrument.synthesize(piece, start_s=100))


def test_a_written_stretch_fades_at_its_cuts(tmp_path):
    piece = music([(0, 3, 48, 100)])
    dry().write(piece, tmp_path / "out.wav", start_s=0.5, stop_s=1)
    faded, cut = soundfile.read(tmp_path / "out.wav")[0], dry().synthesize(piece)[12000:24000]
    assert np.abs(faded[[0, -1]]).max() < 0.01 * np.abs(cut).max()
    assert difference_db(faded[240:-240], cut[240:-240]) < -70


@pytest.mark.parametrize("stretch", [(-1, None), (2, 1), (np.nan, None), (0, np.inf)])
def test_a_stretch_out_of_order_is_refused(stretch):
    with pytest.raises(ScoreperfError, match="start_s and stop_s"):
        dry().synthesize(music([]), start_s=stretch[0], stop_s=stretch[1])


def test_a_piece_gives_the_same_samples_whatever_was_played_before():
    piece, used = played(song(1))[0], Instrument()
    used.synthesize(music([(0, 0.2, pitch, 60) for pitch in range(30, 70, 2)]))
    assert np.array_equal(used.synthesize(piece), Instrument().synthesize(piece))


@settings(max_examples=10)
@given(
    st.lists(
        st.tuples(st.floats(0, 2), st.floats(0, 1), st.integers(21, 108), st.integers(1, 127)),
        max_size=8,
    ),
    st.lists(
        st.tuples(st.floats(0, 3), st.sampled_from([64, 66, 67]), st.integers(0, 127)), max_size=6
    ),
    st.floats(0.01, 2),
)
def test_any_music_is_the_same_in_blocks_of_any_length(notes, pedals, block_s):
    piece, grand = music([(0, 0.2, 60, 80), *notes], pedals), dry(resonance=1, noises=1)
    in_blocks, at_once = (np.concatenate(list(grand._blocks(piece, s, 0, 3))) for s in (block_s, 9))
    assert in_blocks.shape == at_once.shape and difference_db(in_blocks, at_once) < -70


def test_a_hasty_stretch_lacks_only_the_older_part_of_the_hall():
    piece, _ = played(song(3))
    grand = Instrument()
    hasty = np.concatenate(list(grand._hasty(piece, 3.3, 3.8)))
    whole = grand.synthesize(piece, start_s=3.3, stop_s=3.8)
    assert hasty.shape == whole.shape and -60 < difference_db(hasty, whole) < -12


@pytest.mark.parametrize("rate_hz", [8000, 11025, 24000])
def test_the_concert_hall_has_early_reflections_and_a_two_second_decay(rate_hz):
    response = concert_hall(rate_hz, 1).sum(1)  # of a source in the middle
    band = signal.sosfilt(signal.butter(3, [350, 1400], "band", fs=rate_hz, output="sos"), response)
    left_db = 10 * np.log10(np.square(band).sum(0)[::-1].cumsum()[::-1])
    assert left_db[rate_hz // 5] - left_db[rate_hz * 7 // 10] == pytest.approx(15, abs=1.5)
    early = response[0, rate_hz // 200 : rate_hz // 25]
    assert np.abs(early).max() > 4 * early.std()  # single reflections, not yet noise
    assert (
        0.03
        < np.square(band[:, rate_hz // 100 : rate_hz // 25]).sum() / np.square(band).sum()
        < 0.3
    )
    assert abs(np.corrcoef(band[:, rate_hz // 10 :])[0, 1]) < 0.2


def test_the_hall_leaves_the_level_about_as_it_is():
    piece, _ = played(song(2))
    levels_db = [
        20 * np.log10(Instrument(reverb=x).synthesize(piece)[:250_000].std()) for x in (0, 1, 4)
    ]
    assert np.ptp(levels_db) < 3.5


@pytest.mark.parametrize("words", ["--resonance 5", "--noises -1", "--noises nan", "--loudness 3"])
def test_an_amount_out_of_range_gets_one_line(words, tmp_path, capsys):
    write_midi(music([]), tmp_path / "in.mid")
    assert (
        cli("synthesize", tmp_path / "in.mid", "--audio", tmp_path / "out.wav", *words.split()) == 1
    )
    [line] = capsys.readouterr().err.splitlines()
    assert (
        f"{words.split()[0][2:]} must lie between" in line and not (tmp_path / "out.wav").exists()
    )
