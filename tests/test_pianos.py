from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from builders import difference_db, level_db, played, song

from scoreperf import Instrument, Music, Notes, Pedals, ScoreperfWarning
from scoreperf.synthesizer.dsp._spectra import mel_power, power_spectrogram


@pytest.fixture(scope="module", params=["grand", "concert", "parlour", "upright", "stn"])
def piano(request):
    return Instrument(request.param, sample_rate_hz=24000, reverb=0, resonance=0)


def play(piano, notes, pedals=()):
    columns = np.array(pedals, float).reshape(-1, 3).T
    return piano.synthesize(Music(Notes.of(*np.array(notes, float).T), Pedals.of(*columns))).mean(1)


def test_every_key_sounds_in_tune_and_about_as_loud_as_its_neighbour(piano):
    pitches = np.arange(21, 109)
    audio = play(piano, [(index, 0.6, pitch, 80) for index, pitch in enumerate(pitches)])
    assert np.abs(np.diff([level_db(audio, index, 0.3) for index in range(88)])).max() < 10
    for index in range(24, 76):
        spectrum = np.abs(np.fft.rfft(audio[24000 * index :][:14400] * np.hanning(14400), 2**17))
        cents = 1200 * np.log2(np.arange(1, len(spectrum)) * 24000 / 2**17 / 440) - 100 * (
            pitches[index] - 69
        )
        near = np.abs(cents) < 120
        assert abs(cents[near][spectrum[1:][near].argmax()]) < 35, pitches[index]


def test_harder_is_louder(piano):
    audio = play(
        piano, [(2 * i, 0.5, 62, velocity) for i, velocity in enumerate(range(20, 128, 15))]
    )
    levels_db = [level_db(audio, 2 * i, 0.3) for i in range(8)]
    assert np.diff(levels_db).min() > 0.2 and levels_db[-1] - levels_db[0] > 20


def test_dampers_and_the_three_pedals(piano):
    def after_a_second(length_s, *pedals, pitch=57):
        return level_db(
            play(piano, [(0.1, length_s, pitch, 90), (3, 0.1, 30, 1)], pedals), 1.1, 0.3
        )

    held, damped = after_a_second(2), after_a_second(0.2)
    assert damped < held - 20
    assert after_a_second(0.2, (0, 64, 127)) == pytest.approx(held, abs=0.1)
    assert damped + 5 < after_a_second(0.2, (0, 64, 50)) < held - 5
    assert after_a_second(0.2, (0.2, 66, 127)) == pytest.approx(held, abs=0.1)
    assert after_a_second(0.2, (0, 66, 127)) == pytest.approx(damped, abs=1)
    assert held - 9 < after_a_second(2, (0, 67, 127)) < held - 1
    assert after_a_second(0.2, pitch=91) > after_a_second(0.2, pitch=88) + 10


def test_the_pedal_holds_a_bass_note_under_any_number_of_others(piano):
    run = [(0.2 + 0.02 * i, 0.02, 60 + i % 45, 15) for i in range(90)]
    alone, crowded = (
        play(piano, [(0, 0.1, 33, 110), *more, (6, 0.1, 90, 1)], [(0, 64, 127)])
        for more in ([], run)
    )
    assert -0.5 < level_db(crowded, 4, 1) - level_db(alone, 4, 1) < 6


def test_repeated_strikes_each_sound_and_do_not_pile_up(piano):
    audio = play(piano, [(0.15 * i, 0.05, 60, 80) for i in range(40)], [(0, 64, 127)])
    assert abs(level_db(audio, 4.5, 1.5) - level_db(audio, 0, 0.15)) < 5


def test_silence_is_silent_and_the_attack_is_on_time(piano):
    audio = play(piano, [(1.003, 0.2, 60, 100), (6, 0.2, 60, 100)])
    assert level_db(audio, 0, 0.99) < -110 and level_db(audio, 4, 1.9) < -110
    assert 0 <= np.argmax(np.abs(audio) > 0.2 * np.abs(audio).max()) / 24000 - 1.003 < 0.02


@pytest.mark.parametrize("piano", ["grand", "upright", "stn"], indirect=True)
def test_keys_spread_from_left_to_right(piano):
    """Key by key: in a chord, shared partials add by their phases on either side.

    The microphones of `concert` and `parlour` heard no such spread, and those keep their image.
    """
    onsets_s = 2 * np.arange(6)
    audio = piano.synthesize(Music(Notes.of(onsets_s, 0.3, [27, 30, 34, 88, 92, 96], 90)))
    balance = [level_db(audio[:, 0], t, 0.3) - level_db(audio[:, 1], t, 0.3) for t in onsets_s]
    bass, treble = np.reshape(balance, (2, 3)).mean(1)
    assert bass > 1.5 and treble < 0 and treble < bass - 3


@pytest.mark.parametrize("name", ["grand", "upright", "stn", "piano-8k"])
def test_blocks_equal_one_pass(name):
    instrument, (music, _) = Instrument(name), played(song(2))
    in_blocks, at_once = (np.concatenate(list(instrument._blocks(music, s))) for s in (0.37, 1000))
    assert in_blocks.shape == at_once.shape and difference_db(in_blocks, at_once) < -70


def test_changing_a_note_leaves_the_audio_before_it(piano):
    music, _ = played(song(8))
    index = np.searchsorted(music.notes.onset_s, 15.0)
    edited = replace(
        music,
        notes=music.notes.with_values(
            velocity=np.where(np.arange(len(music.notes)) == index, 127, music.notes.velocity)
        ),
    )
    before, after = piano.synthesize(music), piano.synthesize(edited)
    at = round(music.notes.onset_s[index] * 24000)
    assert (
        np.abs(before - after)[: at - 240].max() < 1e-6 < 1e-3 < np.abs(before - after)[at:].max()
    )


def test_the_gain_is_fixed_and_the_loudest_chords_do_not_clip():
    grand = Instrument()
    chord = [24, 36, 43, 48, 52, 72, 76, 79, 84, 88]

    def peak(velocity):
        notes = Notes.of(np.repeat(0.12 * np.arange(12), 10), 0.1, chord * 12, velocity)
        return np.abs(grand.synthesize(Music(notes, Pedals.of(0, 64, 127)))).max()

    assert 10 * peak(20) < peak(127) < 0.99


def test_pitches_beyond_the_keys_sound_folded():
    grand = Instrument()
    with pytest.warns(ScoreperfWarning, match="2 note.* folded"):
        beyond = grand.synthesize(Music(Notes.of(0, 0.3, [12, 120])))
    assert np.array_equal(beyond, grand.synthesize(Music(Notes.of(0, 0.3, [24, 108]))))


def test_music_without_notes_is_a_short_silence(piano):
    assert not np.abs(piano.synthesize(Music(Notes.of()))).max(initial=0) > 1e-6


def test_the_grand_still_gives_the_stored_spectrum():
    audio = Instrument(sample_rate_hz=24000).synthesize(
        Music(Notes.of([0, 0.4, 0.8], 1, [40, 59, 80], 80))
    )
    power = mel_power(
        power_spectrogram(torch.from_numpy(audio[:48000].mean(1)), 4096, 8192), 24000, 16
    )
    stored = np.loadtxt(Path(__file__).parent / "stored" / "grand_spectrum.txt")
    np.testing.assert_allclose(10 * np.log10(power.numpy() + 1e-4), stored, atol=0.1)
