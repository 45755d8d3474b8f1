"""The noise above the band in which the pianos are modelled."""

import numpy as np
import pytest
import soxr
from builders import difference_db

from scoreperf import Instrument, Music, Notes
from scoreperf.synthesizer._top import Top

RATE_HZ = 44100


def share_above_db(audio, start_s, stop_s, lowest_hz=12000, rate_hz=RATE_HZ):
    spectrum = np.fft.rfft(audio, axis=0)
    spectrum[np.fft.rfftfreq(len(audio), 1 / rate_hz) < lowest_hz] = 0
    part = slice(round(start_s * rate_hz), round(stop_s * rate_hz))
    return 20 * np.log10(np.fft.irfft(spectrum, axis=0)[part].std() / audio[part].std())


def chord(velocity):
    return Music(Notes.of(0.1, 0.6, [72, 79, 84], velocity))


@pytest.mark.parametrize("name", ["grand", "concert"])
def test_a_hard_attack_has_a_top_which_soon_fades_and_a_soft_one_has_far_less(name):
    piano = Instrument(name, reverb=0)
    hard, soft = (piano.synthesize(chord(velocity)) for velocity in (125, 40))
    attack_db = share_above_db(hard, 0.1, 0.2)
    assert -68 < attack_db < -45
    assert share_above_db(hard, 0.5, 0.7) < attack_db - 6
    assert share_above_db(soft, 0.1, 0.2) < attack_db - 12
    assert np.abs(hard[: round(0.09 * RATE_HZ)]).max() < 1e-5


def test_the_modelled_band_stays_as_it_was():
    wide = Instrument("grand", sample_rate_hz=48000).synthesize(chord(125))
    narrow = Instrument("grand", sample_rate_hz=24000).synthesize(chord(125))
    first, second = (soxr.resample(x, hz, 20000) for x, hz in ((wide, 48000), (narrow, 24000)))
    assert difference_db(first[:20000], second[:20000]) < -80


@pytest.mark.parametrize("rate_hz", [24001, 32000, 44100, 192000])
def test_blocks_of_any_length_and_a_later_start_give_the_same_top(rate_hz):
    rng = np.random.default_rng(rate_hz)
    sound = rng.standard_normal((24000, 2), np.float32)
    whole = Top(rate_hz).add(sound, np.zeros((rate_hz, 2), np.float32))
    cuts = np.sort(rng.integers(0, 24000, 300))
    outputs = np.split(np.zeros_like(whole), cuts * rate_hz // 24000)
    in_blocks = np.concatenate(list(map(Top(rate_hz).add, np.split(sound, cuts), outputs)))
    assert whole.std() > 0.01 and difference_db(in_blocks, whole) < -100

    later = Top(rate_hz, rate_hz).add(sound, np.zeros_like(whole))
    twice = Top(rate_hz).add(np.tile(sound, (2, 1)), np.zeros((2 * rate_hz, 2), np.float32))
    assert difference_db(later[-rate_hz // 2 :], twice[-rate_hz // 2 :]) < -100
