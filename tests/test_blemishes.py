"""What recordings and plain MIDI would add to a piano, and the engine keeps out."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from builders import cli, difference_db, level_db, string_tone
from hypothesis import given
from hypothesis import strategies as st
from released import MODEL, STORED, sets
from scipy import signal

from scoreperf import Instrument, Music, Notes, Pedals
from scoreperf.music._keyboard import on_keyboard
from scoreperf.synthesizer.engine import _mending, _piano
from scoreperf.synthesizer.strikes._clock import LONGEST_STRIKE_S
from scoreperf.synthesizer.strikes._dampers import Strikes, typical_damping

RATE_HZ = 24000
PIANOS = ["grand", "upright", "stn", "mono", "sampled"]
OWN = {"mono": STORED / "pianos/notes" / MODEL, "sampled": STORED / "pianos/sampled" / MODEL}


def plain(model, noises=0):
    return Instrument(model, sample_rate_hz=RATE_HZ, reverb=0, resonance=0, noises=noises)


@cache
def dry(name, noises=0):
    return plain(OWN.get(name, name), noises)


def play(piano, notes, pedals=()):
    columns = np.array(pedals, float).reshape(-1, 3).T
    return piano.synthesize(Music(Notes.of(*np.array(notes, float).T), Pedals.of(*columns)))


def balances_db(piano, pitches, velocity=80):
    audio = play(piano, [(1.5 * i, 0.5, pitch, velocity) for i, pitch in enumerate(pitches)])
    starts_s = 1.5 * np.arange(len(pitches))
    left, right = np.array([[level_db(side, t, 0.5) for t in starts_s] for side in audio.T])
    return right - left


def tone_over_noise_db(piano, pitches, hz):
    notes = [play(piano, [(0, 3, pitch, 50)]).mean(1)[RATE_HZ:][: 2 * RATE_HZ] for pitch in pitches]
    bin_hz, power = signal.periodogram(notes, RATE_HZ, "hann")
    power = power.mean(0)
    return 10 * np.log10(
        power[abs(bin_hz - hz) < 1].max() / np.median(power[abs(bin_hz - hz) < 12])
    )


@pytest.mark.parametrize(("name", "velocity"), [("grand", 40), ("grand", 110), ("upright", 80)])
def test_a_scale_walks_across_the_stage(name, velocity):
    balance_db = balances_db(dry(name), range(21, 109), velocity)
    assert np.abs(np.diff(balance_db)).max() < 4
    assert balance_db[-12:].mean() > balance_db[:12].mean() + 4


def test_lining_the_keys_up_leaves_their_mono_sum(monkeypatch, tmp_path):
    chord = [(0, 1, pitch, 90) for pitch in (40, 52, 76, 88)]
    lined_up = play(dry("grand"), chord)
    monkeypatch.setattr(_mending, "_line_up", lambda *_: None)
    monkeypatch.setenv("SCOREPERF_CACHE", str(tmp_path))  # the usual one holds mended tables
    as_recorded = play(plain("grand"), chord)
    assert difference_db(lined_up, as_recorded) > -20
    assert difference_db(lined_up.mean(1), as_recorded.mean(1)) < -100


@pytest.mark.parametrize("semitones", [-1, 0, 1])
def test_the_grand_does_not_hum_on_recorded_keys_or_their_neighbours(semitones):
    pitches = range(57 + semitones, 100, 3)
    assert tone_over_noise_db(dry("grand"), pitches, 50 * 2 ** (semitones / 12)) < 8


def test_a_piano_learned_from_humming_and_jumping_recordings_does_neither(tmp_path, monkeypatch):
    pitches, time_s = (57, 60, 63, 66), np.arange(4 * 8000) / 8000
    hum = 0.002 * np.sin(2 * np.pi * 60 * time_s) + 0.003 * np.sin(2 * np.pi * 120 * time_s)
    (tmp_path / "notes").mkdir()
    for pitch, gains in zip(pitches, [(1, 0.3), (0.3, 1)] * 2, strict=True):
        for velocity in (40, 70, 100):
            tone = string_tone(pitch, velocity, 4) + hum * (time_s > 0) * velocity / 100
            tone += np.random.default_rng(velocity).normal(0, 1e-4, len(tone))
            audio = np.column_stack([gains[0] * tone, gains[1] * np.roll(tone, 2)])
            soundfile.write(tmp_path / f"notes/{pitch}_{velocity}.wav", audio, 8000, "FLOAT")
    sizes = sets("sample_rate_hz=8000 excerpt_s=0.6 n_partials=24 validation_excerpts=4")
    words = ["--recordings", tmp_path / "notes", "--out", tmp_path / "run", "--steps", 1, *sizes]
    assert cli("train", "piano", *words) == 0

    def hum_and_step_db():
        piano = plain(tmp_path / "run" / MODEL)
        hums_db = [tone_over_noise_db(piano, pitches, hz) for hz in (60, 120)]
        return np.array([*hums_db, np.abs(np.diff(balances_db(piano, range(57, 67)))).max()])

    assert (hum_and_step_db() < [10, 10, 2]).all()
    monkeypatch.setattr(_piano, "mend", lambda tables: None)
    monkeypatch.setenv("SCOREPERF_CACHE", str(tmp_path / "unmended"))
    assert (hum_and_step_db() > [15, 15, 10]).all()


@pytest.mark.parametrize("velocity", [40, 110])
def test_a_long_note_neither_drops_in_a_step_nor_returns(velocity):
    for pitch in range(72, 89, 4):
        audio = play(dry("grand"), [(0, 20, pitch, velocity)])
        levels_db = np.array([level_db(audio, time_s, 1) for time_s in range(4, 19)])
        assert (levels_db - np.minimum.accumulate(levels_db)).max() < 5, pitch
        assert np.diff(levels_db).min() > -13, pitch


def test_a_long_note_keeps_its_upper_lines():
    audio = play(dry("grand"), [(0, 9, 45, 100)]).mean(1)
    highs = signal.sosfilt(signal.butter(8, 3000, "high", fs=RATE_HZ, output="sos"), audio)
    levels_db = [level_db(highs, time_s, 0.5) for time_s in np.arange(1, 8, 0.5)]
    assert np.diff(levels_db).min() > -7


@pytest.mark.parametrize("name", ["grand", "upright", "stn", "mono"])
@pytest.mark.parametrize(
    "pedals", [[(0.2, 64, 127), (12, 64, 0)], [(0.2, 64, 127)], [(0.2, 66, 127)]]
)
def test_a_last_chord_rings_for_as_long_as_a_pedal_holds_it(name, pedals):
    held, pedalled = (
        play(dry(name), [(0, length_s, pitch, 100) for pitch in (38, 50, 57)], moves)
        for length_s, moves in ((12, ()), (0.5, pedals))
    )
    assert level_db(pedalled, 9, 2) == pytest.approx(level_db(held, 9, 2), abs=0.1)
    assert len(pedalled) < (15 if len(pedals) == 2 else 23) * RATE_HZ


@pytest.mark.parametrize("name", PIANOS)
def test_a_soft_restrike_leaves_a_loud_string_ringing(name):
    loud, pedal = (0, 0.05, 48, 120), [(0, 64, 127)]
    alone = play(dry(name), [loud], pedal)
    brushed = play(dry(name), [loud, (0.12, 0.03, 48, 20), (0.2, 0.03, 48, 20)], pedal)
    assert level_db(brushed, 0.35, 0.1) == pytest.approx(level_db(alone, 0.35, 0.1), abs=3)


def test_the_soft_strike_s_finger_then_holds_the_string_but_a_fallen_damper_has_stopped_it():
    loud, soft = (0, 0.3, 40, 120), (0.5, 3, 40, 25)
    held = level_db(play(dry("grand"), [(0, 4, 40, 120)]), 2, 1)
    taken_over = play(dry("grand"), [loud, soft], [(0.1, 64, 127), (0.8, 64, 0)])
    assert level_db(taken_over, 2, 1) == pytest.approx(held, abs=2)
    assert level_db(play(dry("grand"), [(0, 0.5, 40, 120), soft]), 2, 1) < held - 15


@given(
    st.lists(
        st.tuples(st.floats(0, 4), st.floats(0, 2), st.sampled_from([40, 95]), st.integers(1, 127))
    ),
    st.lists(st.tuples(st.floats(0, 50), st.sampled_from([64, 66]), st.integers(0, 127))),
)
def test_any_strike_ends_and_only_softer_ones_ring_beside_it(notes, pedals):
    columns = np.array(notes, float).reshape(-1, 4).T, np.array(pedals, float).reshape(-1, 3).T
    music = Music(Notes.of(*columns[0]), Pedals.of(*columns[1]))
    notes = on_keyboard(music)
    strikes = Strikes.of(notes, music.pedals, typical_damping(), True)
    assert (strikes.onset_s < strikes.end_s).all()
    assert (strikes.end_s <= strikes.onset_s + LONGEST_STRIKE_S).all()
    for index in range(len(notes)):
        beside = (notes.pitch == notes.pitch[index]) & (notes.onset_s > notes.onset_s[index])
        beside &= notes.onset_s < strikes.replaced_s[index]
        assert (notes.velocity[beside] < notes.velocity[index]).all()


def test_a_pedal_that_only_switches_is_as_gentle_as_the_music():
    def thump_db(velocity, values):
        notes = [(0, 0.3, 72, velocity), (5, 0.1, 72, 1)]
        pedals = [(2 + 0.01 * index, 64, value) for index, value in enumerate(values)]
        noisy, quiet = (play(dry("grand", noises), notes, pedals) for noises in (1, 0))
        return level_db(noisy[: len(quiet)] - quiet, 2, 0.3)

    stamp_db = thump_db(28, [30, 90, 127])
    assert thump_db(28, [127]) < stamp_db - 12
    assert thump_db(28, [127]) + 6 < thump_db(110, [127]) < stamp_db - 3


@pytest.mark.parametrize("name", ["grand", "upright", "stn"])
def test_repeated_notes_differ_as_real_ones_do_and_stay_as_loud(name):
    audio = play(dry(name), [(2 * index, 0.5, 55, 85) for index in range(6)])
    strikes = [audio[2 * index * RATE_HZ :][: RATE_HZ // 2] for index in range(6)]
    assert all(-24 < difference_db(a, b) < -8 for a, b in pairwise(strikes))
    assert np.ptp([level_db(strike, 0, 0.5) for strike in strikes]) < 1.2
