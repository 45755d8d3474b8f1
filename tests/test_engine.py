"""The engine against the networks as training plays them, and its loops against each other."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import torch
from builders import difference_db, played, song
from released import MODEL, STORED, TRIAD

from scoreperf import Instrument, Music, Notes, Pedals
from scoreperf._network import shapes_of
from scoreperf.music._keyboard import on_keyboard
from scoreperf.synthesizer import _parallel
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer._loading import player_of
from scoreperf.synthesizer.dsp import _torch_random
from scoreperf.synthesizer.dsp._bands import SIDE_LAG_STEPS, band_loop, packed_band_loop
from scoreperf.synthesizer.dsp._noise import band_noise as training_noise
from scoreperf.synthesizer.engine import _block, _loops, _numpy_loops
from scoreperf.synthesizer.engine._frames import Frames
from scoreperf.synthesizer.engine._noise import band_noise
from scoreperf.synthesizer.engine._piano import TABLES
from scoreperf.synthesizer.strike_piano._formulas import StrikeConfig
from scoreperf.synthesizer.strike_piano._stereo import StereoPiano
from scoreperf.synthesizer.strikes._plan import Window
from scoreperf.synthesizer.strikes._render import render

BUNDLED = ["grand", "upright", "stn"]
PIANOS = [*BUNDLED, "notes", "pieces", "stn-chords"]
N_FRAMES = 300


def path_of(name):
    return name if name in BUNDLED else STORED / "pianos" / name / MODEL


def random_music(seed, n_notes=14):
    rng = np.random.default_rng(seed)
    onset_s, duration_s = 2 * rng.random(n_notes), 0.05 + rng.random(n_notes)
    pitch, velocity = rng.integers(21, 106, n_notes), rng.integers(1, 128, n_notes)
    pedals = Pedals.of(3 * rng.random(6), rng.choice([64, 64, 67], 6), rng.integers(0, 128, 6))
    return Music(Notes.of(onset_s, duration_s, pitch, velocity), pedals)


def baked(network, piano=0):
    """The tables as the network gives them, before anything is mended."""
    tables = player_of(network, piano)._tables
    for bake in tables.bakers():
        bake()
    return tables


@cache
def network_and_tables(name):
    network, _ = load_sound_model(path_of(name))
    return network.train(), baked(network)


@torch.no_grad()
def engine_against_training_db(network, tables, music, first_frame=0):
    strikes = network.strikes(on_keyboard(music), music.pedals, tables.piano)
    window = Window(strikes, tables.piano, first_frame)
    trained = render(network, [window], N_FRAMES, stereo=True)[0].numpy()
    return difference_db(_block.play_block(tables, strikes, first_frame, N_FRAMES), trained)


@pytest.fixture(params=["C", "numpy"])
def language(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(_loops, "loops", _numpy_loops)
    elif _loops.language() != "C":
        pytest.skip("the C extension is not built")
    monkeypatch.setattr(_block, "strike_variation", lambda *_: 1)  # which training lacks


@pytest.mark.parametrize("name", PIANOS)
def test_the_engine_plays_what_training_plays(name, language):
    for seed in range(3):
        music = random_music(seed)
        assert engine_against_training_db(*network_and_tables(name), music, 70 * seed) < -55


@pytest.mark.parametrize("name", BUNDLED)
def test_so_does_it_for_single_soft_notes_and_late_in_a_long_one(name, language):
    for pitch, first_frame in ((21, 0), (64, 0), (105, 0), (36, 500)):
        music = Music(Notes.of(0.013, 20, pitch, 25))
        assert engine_against_training_db(*network_and_tables(name), music, first_frame) < -55


@pytest.mark.parametrize("rate_hz", [9200, 48000])
def test_so_does_it_for_a_second_piano_of_any_sizes(rate_hz, language):
    torch.manual_seed(rate_hz)
    sizes = {"n_partials": 13, "n_noise_bands": 5, "width": 6, "n_steps": 4, "n_knots": 11}
    config = StrikeConfig(sample_rate_hz=rate_hz, n_pianos=2, n_voicings=3, room_s=0.1, **sizes)
    network = StereoPiano(config).requires_grad_(False)
    for table in (*network.parameters(), network.shape, network.tuning.extra_cents):
        table += 0.2 * torch.randn_like(table)
    for table in (network.voicing, network.far_voicing):
        table.random_(3)
    network.far_share.uniform_(0, 0.5)
    network.sides.random_(-90, 90)
    network.n_own_partials.random_(5, 13)
    network.line_ratio.uniform_(1, 1.05)
    tables = baked(network, piano=1)
    assert engine_against_training_db(network, tables, random_music(4)) < -55
    assert difference_db(tables.room(), network.room(1).numpy()) < -70


def test_chords_are_coupled_as_in_training():
    network, tables = network_and_tables("stn-chords")
    summed = 0.03 * torch.randn(1, 12000, generator=torch.Generator().manual_seed(0))
    with torch.no_grad():
        trained = network.coupling(summed, torch.tensor([[50.0, 54, 57]]), torch.tensor([80.0]))
    added = tables.coupling(summed[0].numpy(), np.array([50, 54, 57]), 80)
    assert difference_db(added, trained[0].numpy()) < -80
    coupled = Instrument(path_of("stn-chords"))
    in_blocks, at_once = (np.concatenate(list(coupled._blocks(TRIAD, s))) for s in (0.4, 100))
    assert difference_db(in_blocks, at_once) < -70


@pytest.mark.parametrize("name", PIANOS)
def test_the_tables_expect_the_tensors_that_the_network_has(name):
    network, _ = network_and_tables(name)
    assert TABLES[network.architecture].shapes(network.config) == shapes_of(network.state_dict())


@pytest.mark.skipif(_loops.language() != "C", reason="the C extension is not built")
@pytest.mark.parametrize("name", PIANOS)
def test_c_and_numpy_give_the_same_sound(name, monkeypatch):
    instrument, music = Instrument(path_of(name), resonance=4), random_music(5, 40)
    in_c = instrument.synthesize(music, stop_s=4)
    monkeypatch.setattr(_loops, "loops", _numpy_loops)
    assert difference_db(instrument.synthesize(music, stop_s=4), in_c) < -90


def test_dense_music_is_played_some_strikes_at_a_time(monkeypatch):
    stn, music = Instrument("stn"), random_music(6, 60)
    at_once = stn.synthesize(music, stop_s=3)
    monkeypatch.setattr(_block, "_STRIKES_AT_ONCE", 7)
    assert difference_db(stn.synthesize(music, stop_s=3), at_once) < -100


@pytest.mark.parametrize("hop", [40, 160, 240, 444, 960])
def test_six_bins_make_a_line_of_any_frequency(hop):
    frames, rng = Frames(hop), np.random.default_rng(hop)
    frequency = np.append([0.0001, 0.002, 0.498, 0.4999], 0.5 * rng.random(60))
    amplitude = np.exp(2j * np.pi * rng.random((len(frequency), 1, 2)))
    taps = frames.taps(frequency)
    spectra = np.zeros((len(frequency), frames.n_bins, 2), np.complex64)
    bins = taps["first_bin"][:, None] + np.arange(6)
    spectra[np.arange(len(bins))[:, None], bins] = taps["weights"][..., None] * amplitude
    sample = np.arange(-hop, hop)
    waves = amplitude.transpose(2, 0, 1) * np.exp(2j * np.pi * frequency[:, None] * sample)
    assert difference_db(frames.samples(spectra), waves.real * (1 - abs(sample) / hop)) < -75


@pytest.mark.parametrize(("first", "n_steps"), [(0, 1), (-4, 90), (1500, 100), (777, 5000)])
def test_band_noise_is_the_loop_under_straight_envelopes(first, n_steps):
    loop, rng = band_loop(6, 10, 8000), np.random.default_rng(n_steps)
    rms, borders = rng.random((9, 2, 6), np.float32), rng.integers(0, 9, n_steps + 1)
    ends = rms[borders].transpose(1, 0, 2)[..., None]
    envelopes = ends[:, :-1] + np.diff(ends, axis=1) * np.arange(10) / 10
    steps = first + SIDE_LAG_STEPS * np.arange(2)[:, None] + np.arange(n_steps)
    plain = (envelopes * loop[steps % len(loop)]).sum(2).reshape(2, -1)
    trained = training_noise(torch.from_numpy(loop), torch.from_numpy(rms), borders, first)
    packed = packed_band_loop(6, 10, 8000)
    assert difference_db(band_noise(packed, rms, borders, first), plain) < -82  # its rounding
    assert difference_db(trained.numpy(), plain) < -110


@pytest.mark.parametrize("count", [16, 50, 44100])
def test_the_random_numbers_are_those_that_torch_drew(count):
    for ours, theirs in ((_torch_random.uniform, torch.rand), (_torch_random.normal, torch.randn)):
        drawn = theirs(count, generator=torch.Generator().manual_seed(0))
        np.testing.assert_allclose(ours(count), drawn, atol=1e-4)


def test_the_samples_do_not_depend_on_the_number_of_cores(monkeypatch):
    music, sounds = played(song(6))[0], []
    for n_workers in (1, 3):
        monkeypatch.setattr(_parallel, "count_workers", lambda n=n_workers: n)
        sounds.append(Instrument().synthesize(music))
    assert np.array_equal(*sounds)


@pytest.mark.parametrize("name", ["stn", "piano-8k"])
def test_overlapping_calls_leave_torch_its_threads(name, monkeypatch):
    monkeypatch.setattr(_parallel, "count_workers", lambda: 2)
    instrument, music, before = Instrument(name), played(song(2))[0], torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        first = instrument._blocks(music, 0.5)
        next(first)
        with ThreadPoolExecutor(1) as other:
            second = instrument._blocks(music, 0.5)
            other.submit(next, second).result()
            list(first)
            other.submit(list, second).result()
        with ThreadPoolExecutor(1) as later:
            assert later.submit(torch.get_num_threads).result() == torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
