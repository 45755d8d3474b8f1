"""The piano as it sounds while it is played, against the same piano in a file."""

from functools import cache

import numpy as np
import pytest
import soxr
from builders import difference_db
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import Instrument, Music, Notes, Pedals
from scoreperf.live._keys import as_messages
from scoreperf.synthesizer._realtime import RealtimePiano
from scoreperf.synthesizer.dsp._convolution import Convolution
from scoreperf.synthesizer.dsp._running import RunningConvolution, RunningResampler
from scoreperf.synthesizer.engine import _loops, _numpy_loops

RATE_HZ = 48000
DRY = {"reverb": 0, "resonance": 0, "noises": 0}
CHORD = Notes.of([0.1, 0.1031, 0.1172, 0.42], [0.25, 0.25, 0.25, 0.2], [48, 55, 64, 55], 90)
PEDALLINGS = {
    "none": Pedals.of(),
    "sustain": Pedals.of([0.2, 0.9], 64, [127, 0]),
    "half": Pedals.of([0.05, 0.9], 64, [46, 0]),
    "hurried": Pedals.of([0.15, 0.4, 0.401, 1.0], 64, [127, 0, 127, 0]),
    "sostenuto": Pedals.of([0.2, 0.3, 0.9], 66, [127, 100, 0]),
    "una corda": Pedals.of([0.0, 0.4], 67, [127, 0]),
}


@cache
def instrument(name="grand", **options):
    return Instrument(name, sample_rate_hz=RATE_HZ, **options)


def played(piano, music, length_s, n_samples=256, after_block=lambda: None):
    messages, blocks = as_messages(music), []
    for stop in range(n_samples, round((length_s + 0.01) * RATE_HZ) + n_samples, n_samples):
        while messages and messages[0].time_s < stop / RATE_HZ:
            time_s, number, value, is_pedal, _ = messages.pop(0)
            (piano.move_pedal if is_pedal else piano.move_key)(time_s, number, value)
        blocks.append(piano.play(n_samples))
        after_block()
    return np.concatenate(blocks)[piano.delay :][: round(length_s * RATE_HZ)]


def error_db(piano, music, length_s, n_samples=256):
    live = played(RealtimePiano(piano), music, length_s, n_samples)
    return difference_db(piano.synthesize(music)[: len(live)], live)


@pytest.mark.parametrize("pedalling", PEDALLINGS)
def test_every_pedal_gives_the_samples_of_a_file(pedalling):
    assert error_db(instrument(), Music(CHORD, PEDALLINGS[pedalling]), 1.3) < -27


@pytest.mark.parametrize(
    ("name", "options", "n_samples"),
    [("upright", {}, 1024), ("stn", {}, 331), ("grand", {"hardness": -1, "tuning_hz": 415}, 100)],
)
def test_so_does_every_kind_of_piano_in_blocks_of_any_length(name, options, n_samples):
    music = Music(CHORD, PEDALLINGS["sustain"])
    assert error_db(instrument(name, **options), music, 1.0, n_samples) < -27


def test_so_does_the_engine_without_a_compiler(monkeypatch):
    monkeypatch.setattr(_loops, "loops", _numpy_loops)
    assert error_db(instrument(), Music(CHORD, PEDALLINGS["una corda"]), 0.8) < -27


def test_what_is_forgotten_changes_nothing_and_the_history_stays_short():
    rng = np.random.default_rng(0)
    onset_s = 0.5 + rng.uniform(0.02, 0.36, 120).cumsum()
    run = Notes.of(onset_s, 0.1, rng.choice([60, 62, 64, 95], 120), rng.integers(20, 110, 120))
    caught = Pedals.of([0.2, 11.0], 66, [127, 0])
    changes = Pedals.of(np.arange(2, 24, 0.9), 64, np.arange(25) % 2 * 127)
    music = Music(Notes.join(Notes.of(0.1, 0.2, 31, 110), run), Pedals.join(caught, changes))
    piano, lengths = RealtimePiano(instrument()), []
    live = played(piano, music, 24, 2048, lambda: lengths.append(len(piano._history)))
    whole = instrument().synthesize(music)[: len(live)]
    by_stretch = zip(np.split(whole, 8), np.split(live, 8), strict=True)
    errors_db = [difference_db(*pair) for pair in by_stretch]
    assert max(errors_db) < -22, errors_db
    assert max(lengths) < 50


@pytest.mark.parametrize(("later_s", "velocities"), [(0, [40, 100]), (0.008, [100, 40])])
def test_two_fingers_on_one_key_make_one_stroke(later_s, velocities):
    piano = RealtimePiano(instrument(**DRY))
    piano.move_key(0.01, 60, velocities[0])
    piano.move_key(0.01 + later_s, 60, velocities[1])
    one = instrument(**DRY).synthesize(Music(Notes.of(0.01, 1, 60, 100)))
    assert difference_db(one[:9000], piano.play(9000 + piano.delay)[piano.delay :]) < -40


def test_a_key_sounds_at_its_own_sample_wherever_it_falls_in_block_and_frame():
    delays_ms = []
    for onset_s in np.random.default_rng(0).uniform(0.02, 0.05, 12):
        piano = RealtimePiano(instrument(**DRY))
        size = np.abs(played(piano, Music(Notes.of(onset_s, 1, 72, 100)), 0.1)[:, 0])
        first = np.argmax(size > 0.02 * size.max()) + piano.delay
        delays_ms.append(1000 * (first / RATE_HZ - onset_s))
    assert 1 < min(delays_ms) < max(delays_ms) < 2.5
    assert np.ptp(delays_ms) < 0.5


def power_above(audio, hz):
    """For each 5 ms."""
    spectrum = np.fft.rfft(audio[:, 0] * np.hanning(len(audio)))
    spectrum[np.fft.rfftfreq(len(audio), 1 / RATE_HZ) < hz] = 0
    return np.square(np.fft.irfft(spectrum)).reshape(-1, RATE_HZ // 200).mean(1)


def test_a_loud_attack_has_the_top_that_it_has_in_a_file():
    music = Music(Notes.of(0.2, 0.2, [60, 72, 84], 127))
    live = played(RealtimePiano(instrument()), music, 0.5)
    whole = instrument().synthesize(music)[: len(live)]
    ratio = power_above(live, 13000).sum() / power_above(whole, 13000).sum()
    assert ratio == pytest.approx(1, abs=0.2)


def test_overload_takes_the_quietest_strikes_without_a_click_and_gives_them_back():
    loud = Notes.of(0.01, 2, np.arange(24, 72, 2), 70)
    faint = Notes.of(0.01, 2, np.arange(25, 73, 2), 12)
    music = Music(Notes.join(loud, faint))
    piano, was_thinned = RealtimePiano(instrument(**DRY)), []

    def after_block():
        is_overloaded = 100 < len(was_thinned) < 160
        piano.keep_up(*((1.0, 1e-9) if is_overloaded else (0.0, 1.0)))
        was_thinned.append(piano.is_thinned)

    thinned = played(piano, music, 1.4, after_block=after_block)
    whole = played(RealtimePiano(instrument(**DRY)), music, 1.4)
    assert not any(was_thinned[:100]) and all(was_thinned[110:160]) and not any(was_thinned[170:])
    assert -35 < difference_db(whole[30000:40000], thinned[30000:40000]) < -12
    assert difference_db(whole[48000:], thinned[48000:]) < -60
    assert (power_above(thinned, 6000) / power_above(whole, 6000))[80:200].max() < 1.5


def test_a_cluster_of_all_keys_is_spread_over_a_few_blocks():
    piano, n_struck = RealtimePiano(instrument(**DRY)), []
    piano.keep_up(0.0, 256 / RATE_HZ)
    cluster = Music(Notes.of(0.0, 1, np.arange(21, 109), 30))
    played(piano, cluster, 0.04, after_block=lambda: n_struck.append(len(piano._history)))
    assert n_struck[:8] == [12, 24, 36, 48, 60, 72, 84, 88]


def test_dampers_that_fall_between_borders_do_not_click():
    notes = Notes.of(0.01, np.linspace(0.4, 0.6, 7), np.arange(40, 61, 3), 60)
    live = played(RealtimePiano(instrument(**DRY)), Music(notes), 1.0)
    whole = instrument(**DRY).synthesize(Music(notes))[: len(live)]
    assert power_above(live, 6000)[70:140].max() < 1.5 * power_above(whole, 6000)[70:140].max()


@given(st.lists(st.integers(1, 1500), min_size=1, max_size=8), st.integers(1, 4000), st.booleans())
def test_a_running_convolution_is_the_convolution(lengths, n_taps, is_crossed):
    rng = np.random.default_rng(0)
    response = rng.standard_normal((2, 2, n_taps) if is_crossed else (2, n_taps), np.float32)
    blocks = [rng.standard_normal((2, length), np.float32) for length in lengths]
    hall = RunningConvolution(response)
    wet = []
    for block in blocks:
        if block.size % 3:
            hall.work_ahead()
        wet.append(hall.of(block))
    running = np.hstack(wet)
    whole = Convolution(response).of(np.hstack(blocks))[:, : sum(lengths)]
    np.testing.assert_allclose(running, whole, atol=1e-3)


@given(
    st.sampled_from([16000, 24000, 48000]),
    st.sampled_from([8000, 22050, 24000, 44100, 48000, 96000]),
    st.integers(40, 700),
)
def test_a_running_resampler_agrees_with_soxr(from_hz, to_hz, n_out):
    cycles = np.outer([0.02, 0.4], np.arange(from_hz // 4)) * min(to_hz / from_hz, 1)
    tones = np.sin(2 * np.pi * cycles).astype(np.float32)
    resampler, blocks, first = RunningResampler(from_hz, to_hz), [], 0
    for _ in range(1400 // n_out):
        stop = first + resampler.n_needed(n_out)
        blocks.append(resampler.of(tones[:, first:stop], n_out))
        first = stop
    running = np.concatenate(blocks)[resampler.delay :]
    expected = soxr.resample(tones.T, from_hz, to_hz)[: len(running)]
    assert np.abs(running - expected)[600:].max(initial=0) < 2e-3
