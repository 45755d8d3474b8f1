"""What the stereo piano learns from recordings, and what the bundled grand has of it."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import cli, level_db, make_notes, make_recordings, string_tone

from scoreperf import Instrument, Music, Notes, Pedals
from scoreperf.datasets._note_library import NoteFile
from scoreperf.training.piano._mono_sum import mend_mono_sum
from scoreperf.training.piano._takes import NoteTake

MONO = Path(__file__).parent / "stored" / "pianos" / "notes" / "model.safetensors"
RATE_HZ = 8000
RISE_S, EXTRA_HZ = 0.012, 1130.0
SMALL = ["--set", f"sample_rate_hz={RATE_HZ}", "--set", "excerpt_s=0.6", "--set", "n_partials=24"]


def plain(model, rate_hz=RATE_HZ):
    return Instrument(model, sample_rate_hz=rate_hz, reverb=0, resonance=0, noises=0)


def trained(recordings, out, *more):
    words = ["--recordings", recordings, "--out", out, "--set", "validation_excerpts=4", *SMALL]
    assert cli("train", "piano", *words, "--batch-size", 3, *more) == 0
    return plain(out / "model.safetensors")


def note(instrument, pitch, velocity, pedals=()):
    return instrument.synthesize(Music(Notes.of(0, 1, pitch, velocity), Pedals.of(*pedals)))


def spaced(pitch, velocity):
    """A slow attack, a line between the partials, and a right microphone that is further off."""
    time_s = np.arange(round(1.5 * RATE_HZ)) / RATE_HZ
    extra = velocity / 4000 * np.sin(2 * np.pi * EXTRA_HZ * time_s) * np.exp(-2 * time_s)
    left = (string_tone(pitch, velocity) + extra) * (time_s / RISE_S).clip(max=1)
    return np.column_stack([left, 0.6 * np.pad(left, (4, 0))[:-4]])


def at(audio, frequencies_hz):
    """Complex amplitudes [F, 2] from 0.1 to 0.6 s."""
    sample = np.arange(RATE_HZ // 10, RATE_HZ * 6 // 10)
    waves = np.exp(-2j * np.pi * np.outer(frequencies_hz, sample) / RATE_HZ)
    return (waves * np.hanning(len(sample))) @ audio[sample]


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    root = tmp_path_factory.mktemp("stereo")
    (root / "notes").mkdir()
    for pitch in (54, 60, 66):
        for velocity in (30, 50, 70, 100, 120):
            audio = np.pad(spaced(pitch, velocity), ((200, 0), (0, 0)))
            soundfile.write(root / "notes" / f"{pitch}_{velocity}.wav", audio, RATE_HZ, "FLOAT")
    return trained(root / "notes", root / "run", "--steps", 30)


def test_an_unseen_velocity_has_the_recordings_partials_in_both_channels(learned):
    number = np.arange(1, 6)
    lines_hz = [*(261.63 * number * np.sqrt(1 + 4e-4 * number**2)), EXTRA_HZ]
    made, real = at(note(learned, 60, 85), lines_hz), at(spaced(60, 85), lines_hz)
    assert np.ptp(20 * np.log10(np.abs(made / real))) < 2.5
    assert np.abs(np.angle(made[:, 1] / made[:, 0] * real[:, 0] / real[:, 1])).max() < 0.2


def test_the_attack_rises_as_slowly_as_the_recordings(learned):
    audio = note(learned, 60, 85)[:, 0]
    assert level_db(audio, 0, 0.004, RATE_HZ) < level_db(audio, 0.015, 0.02, RATE_HZ) - 5


def test_a_fundamental_that_the_microphones_cancel_is_brought_back_in_mono():
    left = string_tone(60)
    fundamental = np.fft.irfft(np.fft.rfft(left) * (np.fft.rfftfreq(len(left), 1 / RATE_HZ) < 390))
    audio = np.stack([left, left - 2 * fundamental]).astype(np.float32)
    mend_mono_sum([NoteTake(0, NoteFile(Path(), 60, 80, 80), audio, RATE_HZ)])
    first, second = at(audio.T, [261.7, 523.7])
    assert 0.4 < abs(first.mean()) / abs(first).mean() < 0.7
    assert second[1] == pytest.approx(second[0], rel=0.02)


@pytest.mark.parametrize("make", [make_notes, make_recordings])
def test_mono_recordings_get_a_spread(make, tmp_path):
    piano = trained(make(tmp_path / "data"), tmp_path / "run", "--steps", 2)
    audio = piano.synthesize(Music(Notes.of(0.1 * np.arange(24), 0.3, np.arange(48, 72), 80)))
    assert 0.2 < np.corrcoef(audio.T)[0, 1] < 0.85


def test_stereo_pieces_teach_their_balance(tmp_path):
    for path in make_recordings(tmp_path / "data").glob("*.flac"):
        audio, _ = soundfile.read(path)
        soundfile.write(path, np.column_stack([0.2 * audio, audio]), RATE_HZ)
    settings = ["--steps", 25, "--set", "room_s=0", "--set", "learning_rate=0.005"]
    piano = trained(tmp_path / "data", tmp_path / "run", *settings)
    left, right = piano.synthesize(Music(Notes.of(0, 0.5, [55, 59, 60, 62, 64, 67], 60))).std(0)
    assert right > 1.5 * left


def test_a_piano_can_start_from_a_mono_one(tmp_path):
    piano = trained(make_notes(tmp_path / "data"), tmp_path / "run", "--steps", 1, "--init", MONO)
    assert piano.card.architecture == "ddsp-piano-stereo" and note(piano, 60, 80).std() > 1e-3


@pytest.fixture(scope="module")
def keyboard():
    """The first 0.3 s [88, N, 2] of each of the grand's keys."""
    audio = plain("grand", 24000).synthesize(
        Music(Notes.of(np.arange(88), 0.3, range(21, 109), 80))
    )
    return audio[: 88 * 24000].reshape(88, -1, 2)[:, :7200]


def test_the_grand_is_wide_and_no_key_vanishes_in_mono(keyboard):
    assert np.corrcoef(keyboard.reshape(-1, 2).T)[0, 1] < 0.45
    assert (keyboard.mean(2).std(1) / keyboard.std((1, 2))).min() > 0.5


@pytest.mark.parametrize("mono", [False, True])
def test_brightness_does_not_step_between_recorded_keys(keyboard, mono):
    power = np.abs(np.fft.rfft(keyboard.mean(2, keepdims=True) if mono else keyboard, axis=1)) ** 2
    steps = np.diff(np.log2(power.sum(2) @ np.arange(3601) / power.sum((1, 2))))
    by_place = np.abs(steps).reshape(-1, 3).mean(0)  # every third key was recorded
    assert by_place.max() < min(0.14, 1.5 * by_place.min())


@pytest.mark.parametrize("name", ["grand", "upright", "stn"])
def test_velocities_keep_getting_softer_down_to_one(name):
    piano = plain(name)
    levels_db = [20 * np.log10(note(piano, 52, v)[:2400].std()) for v in (1, 2, 5, 10, 15, 20, 26)]
    assert np.diff(levels_db).min() > 0.5 and levels_db[-1] - levels_db[0] > 25


@pytest.mark.parametrize("name", ["grand", "concert", "parlour"])
def test_the_una_corda_is_duller_than_a_plain_note_as_loud(name):
    def level_and_highs(*arguments):
        power = np.abs(np.fft.rfft(note(piano, 57, *arguments)[:4000], axis=0)) ** 2
        return 10 * np.log10([power.sum(), power[750:].sum()])

    piano = plain(name)
    levels_db, highs_db = np.transpose([level_and_highs(velocity) for velocity in (50, 70, 90)])
    level, highs = level_and_highs(90, (0, 67, 127))
    assert -8 < highs - np.interp(level, levels_db, highs_db) < -1.5
