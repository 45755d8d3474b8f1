import numpy as np
import pytest
import soundfile
import soxr
from builders import PRELUDE, cli, difference_db, played, song
from scipy import signal

from scoreperf import Instrument, Music, Notes, ScoreperfWarning
from scoreperf.synthesizer._loudness import (
    _K_WEIGHTING,
    _measure,
    loudness_lufs,
    plan_levelling,
    quick_loudness,
    step_samples,
)


def tone(level_db, seconds, rate_hz=48000):
    wave = 10 ** (level_db / 20) * np.sin(2 * np.pi * 1000 * np.arange(seconds * rate_hz) / rate_hz)
    return np.column_stack([wave, wave]).astype(np.float32)


def measured(path):
    """Loudness, and the peak in dB between the samples too."""
    audio, rate_hz = soundfile.read(path, dtype="float32")
    peak = np.abs(soxr.resample(audio, rate_hz, 192000)).max()
    return loudness_lufs(audio, rate_hz), 20 * np.log10(peak)


@pytest.mark.parametrize("rate_hz", [8000, 44100, 96000])
def test_a_tone_of_1_khz_in_both_channels_is_as_loud_as_its_peak(rate_hz):
    assert loudness_lufs(tone(-23, 2, rate_hz), rate_hz) == pytest.approx(-23, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_weighting_is_the_standard_s_recursive_filter_however_the_blocks_fall(seed):
    rng = np.random.default_rng(seed)
    rumble = signal.lfilter([0.01], [1, -0.995], rng.normal(size=(48000, 2)), axis=0)
    audio = (rumble + 0.1).astype(np.float32)
    blocks = np.split(audio, np.sort(rng.integers(0, len(audio), 30)))
    weighted = signal.sosfilt(np.array(_K_WEIGHTING), audio, axis=0)
    power = np.square(weighted).sum(1).reshape(-1, 240).mean(1)
    np.testing.assert_allclose(_measure(blocks, 48000).power, power, rtol=1e-3)


def test_silence_and_faint_passages_do_not_count():
    audio = np.concatenate([tone(-90, 3), tone(-45, 3), tone(-23, 20), tone(-45, 3)])
    assert loudness_lufs(audio, 48000) == pytest.approx(-23, abs=0.1)
    assert loudness_lufs(tone(-90, 1), 48000) is None and loudness_lufs(tone(0, 0), 48000) is None


def test_only_the_moments_around_a_peak_are_turned_down():
    audio = tone(-30, 8)
    audio[96000:96480] *= 20
    levelling = plan_levelling(np.array_split(audio, 7), 48000, -16)
    whole, in_blocks = (
        np.concatenate(list(levelling.apply(np.array_split(audio, n), 48000))) for n in (1, 11)
    )
    assert np.array_equal(whole, in_blocks) and np.abs(whole).max() < 0.89
    assert loudness_lufs(whole, 48000) == pytest.approx(-16, abs=0.1)
    assert difference_db(whole[:90000], whole[-96000:][:90000]) < -80


@pytest.mark.parametrize(("velocity", "lufs"), [(1, -23), (30, -14), (127, -30)])
def test_any_piece_comes_out_at_the_loudness_asked_for(velocity, lufs, tmp_path):
    piece, _ = played(song(2))
    piece = Music(piece.notes.with_values(velocity=velocity), piece.pedals)
    Instrument().write(piece, tmp_path / "out.wav", loudness_lufs=lufs)
    reached, peak_db = measured(tmp_path / "out.wav")
    assert reached == pytest.approx(lufs, abs=0.1) and peak_db < -1


def test_a_loudness_that_the_peaks_forbid_is_reported(tmp_path):
    click = Music(Notes.of(0, 0.01, [107, 108], 127))
    with pytest.warns(ScoreperfWarning, match="out.wav: its peaks allow only"):
        Instrument(reverb=0).write(click, tmp_path / "out.wav", loudness_lufs=-10)
    assert measured(tmp_path / "out.wav")[1] < -1


def test_two_passes_warn_only_once(tmp_path):
    with pytest.warns(ScoreperfWarning, match="folded") as caught:
        Instrument().write(Music(Notes.of(0, 0.5, 12)), tmp_path / "out.wav", loudness_lufs=-23)
    assert len(caught) == 1


def test_silence_stays_silent(tmp_path):
    Instrument().write(Music(Notes.of()), tmp_path / "out.wav", loudness_lufs=-14)
    assert np.abs(soundfile.read(tmp_path / "out.wav")[0]).max() < 1e-6


def test_perform_and_synthesize_give_the_same_bytes_with_every_option(tmp_path):
    options = ["--loudness", -18, "--resonance", 2, "--noises", 0.5, "--sample-rate", 16000]
    midi, first, second = (tmp_path / name for name in ("take.mid", "first.wav", "second.wav"))
    assert cli("perform", PRELUDE, "--tempo", 8, "--midi", midi, "--audio", first, *options) == 0
    assert cli("synthesize", midi, "--audio", second, *options) == 0
    assert first.read_bytes() == second.read_bytes()
    assert measured(first)[0] == pytest.approx(-18, abs=0.1)


@pytest.mark.parametrize("rate_hz", [8000, 11025, 44100, 96000])
def test_the_quick_meter_agrees_with_the_exact_one(rate_hz):
    notes = Notes.of(np.arange(12) * 0.7, 0.3, 28 + 6 * np.arange(12), 20 + 9 * np.arange(12))
    audio = Instrument("stn", sample_rate_hz=rate_hz, reverb=0).synthesize(Music(notes))
    blocks = np.split(audio, [7 * step_samples(rate_hz)])
    assert quick_loudness(blocks, rate_hz) == pytest.approx(loudness_lufs(audio, rate_hz), abs=0.05)
    assert quick_loudness([audio[:10]], rate_hz) is None
