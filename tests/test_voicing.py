"""The hardness of the hammers, and the pitch of A."""

import pickle
from functools import cache

import numpy as np
import pytest
import soundfile
from builders import cli, level_db
from hypothesis import given
from hypothesis import strategies as st
from released import MODEL, STORED

from scoreperf import Instrument, Music, Notes, Pedals, ScoreperfError, list_models, write_midi
from scoreperf.synthesizer._loudness import loudness_lufs
from scoreperf.synthesizer.engine._piano import TABLES
from scoreperf.synthesizer.strikes._hardness import voiced_velocity

RATE_HZ = 24000
PIANOS = [name for name, card in list_models().items() if card.architecture in TABLES]
SAMPLED = STORED / "pianos/sampled" / MODEL


@cache
def dry(model, **options):
    return Instrument(
        model, sample_rate_hz=RATE_HZ, **{"reverb": 0, "resonance": 0, "noises": 0} | options
    )


def chords(velocity):
    return Music(Notes.of(np.repeat([0, 0.5], 4), 0.5, [41, 57, 65, 72, 48, 55, 64, 79], velocity))


def above_2_khz_db(audio):
    powers = np.abs(np.fft.rfft(audio, axis=0)) ** 2
    return 10 * np.log10(powers[np.fft.rfftfreq(len(audio), 1 / RATE_HZ) > 2000].sum())


def peak_hz(audio):
    spectrum = np.abs(np.fft.rfft(audio.sum(1) * np.hanning(len(audio)), 20 * RATE_HZ))
    return 380 + spectrum[20 * 380 : 20 * 480].argmax() / 20


@pytest.mark.parametrize("name", PIANOS)
def test_hardness_changes_the_tone_and_keeps_the_loudness(name):
    for velocity, least_softening_db, least_hardening_db in [(55, 5, 3), (100, 10, 1)]:
        felt, usual, hard = (
            dry(name, hardness=hardness).synthesize(chords(velocity), stop_s=1.2)
            for hardness in (-1, 0, 1)
        )
        assert above_2_khz_db(felt) < above_2_khz_db(usual) - least_softening_db
        assert above_2_khz_db(hard) > above_2_khz_db(usual) + least_hardening_db
        for voiced in (felt, hard):
            assert abs(loudness_lufs(voiced, RATE_HZ) - loudness_lufs(usual, RATE_HZ)) < 1


@pytest.mark.parametrize("name", PIANOS)
def test_felt_does_not_bring_up_the_rumble_of_soft_recordings(name):
    treble = Music(Notes.of(0, 1.5, [80, 87, 94, 101], 100))
    felt, usual = (dry(name, hardness=h).synthesize(treble, stop_s=1.5)[-RATE_HZ:] for h in (-1, 0))
    below_500_hz = [
        np.fft.rfft(audio.sum(1) * np.hanning(RATE_HZ))[:500] for audio in (felt, usual)
    ]
    assert np.linalg.norm(below_500_hz[0]) < 2 * np.linalg.norm(below_500_hz[1])


@given(st.integers(1, 126), st.floats(-1, 0.9))
def test_the_tone_hardens_with_velocity_and_with_hardness(velocity, hardness):
    velocities = np.array([velocity, velocity + 1]) / 127
    softer, harder = voiced_velocity(velocities, hardness)
    assert 0 < softer < harder <= 1
    assert softer <= voiced_velocity(velocities, hardness + 0.1)[0] + 1e-12


def test_a_sampled_piano_takes_another_velocitys_tone_at_its_own_level():
    note = Music(Notes.of(0, 1, 60, 100))
    felt, usual = (dry(SAMPLED, hardness=h).synthesize(note, stop_s=1) for h in (-1, 0))
    soft = dry(SAMPLED).synthesize(Music(Notes.of(0, 1, 60, 30)), stop_s=1)
    assert level_db(felt, 0, 0.7) == pytest.approx(level_db(usual, 0, 0.7), abs=0.5)
    assert np.allclose(felt / felt.std(), soft / soft.std(), atol=1e-3)
    assert not np.allclose(felt / felt.std(), usual / usual.std(), atol=1e-3)


@pytest.mark.parametrize("model", [*PIANOS, "guitar", "piano-8k", SAMPLED])
@pytest.mark.parametrize("tuning_hz", [392, 466])
def test_tuning_sets_the_pitch_of_a_and_keeps_the_time(model, tuning_hz):
    audio = dry(model, tuning_hz=tuning_hz).synthesize(Music(Notes.of(1, 1.5, 69, 80)))
    assert peak_hz(audio[RATE_HZ : round(2.5 * RATE_HZ)]) == pytest.approx(tuning_hz, abs=0.7)
    onset_s = np.argmax(np.abs(audio[:, 0]) > 0.2 * np.abs(audio).max()) / RATE_HZ
    assert onset_s == pytest.approx(1, abs=0.03)


def test_free_strings_are_tuned_with_the_struck_ones():
    music = Music(Notes.of([0, 0.5], [3, 0.2], [57, 69], [1, 110]), Pedals.of())
    answers = [
        dry("grand", resonance=1, tuning_hz=hz).synthesize(music)[2 * RATE_HZ : 3 * RATE_HZ]
        for hz in (415, 440)
    ]
    assert peak_hz(answers[0]) == pytest.approx(415, abs=2)
    assert level_db(answers[0], 0, 1) == pytest.approx(level_db(answers[1], 0, 1), abs=6)


def test_a_pickled_instrument_keeps_its_voicing():
    piano = dry("stn", hardness=-0.5, tuning_hz=415)
    sound = piano.synthesize(chords(90))
    assert np.array_equal(pickle.loads(pickle.dumps(piano)).synthesize(chords(90)), sound)


@pytest.mark.parametrize(
    "options",
    [{"hardness": 1.1}, {"hardness": np.nan}, {"hardness": "felt"}, {"tuning_hz": 0}],
)
def test_values_out_of_range_are_refused(options):
    with pytest.raises(ScoreperfError, match=r"hardness|tuning"):
        Instrument(**options)


def test_the_command_line_voices_and_tunes(tmp_path):
    source, out = tmp_path / "a.mid", tmp_path / "a.wav"
    write_midi(Music(Notes.of(0, 1.5, 69, 100)), source)
    words = "--hardness", -1, "--tuning", 415, "--sample-rate", RATE_HZ
    assert cli("synthesize", source, "--audio", out, *words) == 0
    audio = soundfile.read(out)[0]
    usual = Instrument(sample_rate_hz=RATE_HZ).synthesize(Music(Notes.of(0, 1.5, 69, 100)))
    assert peak_hz(audio[:RATE_HZ]) == pytest.approx(415, abs=0.5)
    assert above_2_khz_db(audio) < above_2_khz_db(usual) - 10


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--tuning 500", "between 392 and 466 Hz"),
        ("--hardness -2", "between -1 and 1"),
        ("--hardness 1 --instrument guitar", "guitar: this instrument has no hammers"),
        ("--hardness 1 --instrument piano-8k", "its hardness cannot be set"),
    ],
)
def test_what_cannot_be_done_gets_one_line(tmp_path, capsys, words, cause):
    write_midi(chords(80), tmp_path / "a.mid")
    assert cli("synthesize", tmp_path / "a.mid", "--audio", tmp_path / "a.wav", *words.split())
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "a.wav").exists()
