"""The engine's C loops against numpy's. check_sanitizers.sh runs this file too, by itself."""

import numpy as np
import pytest

from scoreperf import Instrument, Music, Notes, Pedals
from scoreperf.synthesizer.engine import _loops, _numpy_loops
from scoreperf.synthesizer.engine._records import MODE, N_TAPS, ROW, STRIKE, TAPS, records

pytestmark = pytest.mark.skipif(_loops.language() != "C", reason="the C extension is not built")

N_KEYS = 3
N_TOUCHES = 4
N_BINS = 30
N_PLACES = 12
N_HEARD = 7


def singles(rng, *shape):
    return rng.random(shape, np.float32)


def phasors(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape)).astype(np.complex64)


def taps(rng, *shape):
    """The first and the last lie at the ends of the spectrum."""
    first_bin = np.linspace(0, N_BINS - N_TAPS, np.prod(shape)).astype(int).reshape(shape)
    return records(TAPS, first_bin=first_bin, weights=singles(rng, *shape, N_TAPS))


def arguments_of_add_strikes(rng):
    """Of any small sizes, with strikes that read the ends of every table."""
    n_steps, n_knots = rng.integers(2, 9, 2)
    n_lines, n_bands = rng.integers(1, 20, 2)
    n_noises = rng.integers(1, 3)
    width = n_lines + n_bands
    knots = np.sort(rng.uniform(0, n_knots - 1, N_PLACES))
    knots[[0, -1]] = 0, n_knots - 1
    return {
        "smooth": -3 * singles(rng, N_TOUCHES, n_steps, width),
        "detail": singles(rng, N_KEYS, n_knots, width),
        "slopes": -singles(rng, N_KEYS, 2, width),
        "sides": phasors(rng, N_KEYS, n_knots, n_lines, 2),
        "noise_shares": singles(rng, N_KEYS, n_noises, n_bands),
        "turns": phasors(rng, N_KEYS, n_lines),
        "taps": taps(rng, N_KEYS, n_lines),
        "strikes": records(
            STRIKE,
            key=[0, N_KEYS - 1, 1],
            touch=[0, N_TOUCHES - 1, N_TOUCHES - 2],
            n_rows=N_PLACES,
            harder=[0.3, 0, 0.9],
            dullness=rng.random(3),
            faintest=1e-9,
        ),
        "phasors": phasors(rng, 3, n_lines),
        "rows": records(
            ROW,
            place=np.tile(np.arange(N_PLACES), 3),
            knot=np.tile(knots, 3),
            damped_s=rng.random(3 * N_PLACES),
            log_gain=-rng.random(3 * N_PLACES),
        ),
        "spectra": np.zeros((N_PLACES, N_BINS, 2), np.complex64),
        "powers": np.zeros((N_PLACES, n_noises, n_bands), np.float32),
        "masks": np.zeros(N_PLACES, np.float32),
    }


def arguments_of_ring_modes(rng):
    n_modes = rng.integers(N_HEARD, 30)
    return {
        "modes": records(
            MODE,
            key=np.arange(n_modes) % N_KEYS,
            heard_bin=np.arange(n_modes) % N_HEARD,
            pole=0.9 * phasors(rng, n_modes),
            sides=singles(rng, n_modes, 2),
            taps=taps(rng, n_modes),
        ),
        "heard": phasors(rng, N_PLACES, N_HEARD),
        "listens": singles(rng, N_PLACES, N_KEYS),
        "kept": singles(rng, N_PLACES, N_KEYS),
        "states": phasors(rng, n_modes),
        "spectra": np.zeros((N_PLACES, N_BINS, 2), np.complex64),
    }


def arguments_of_mix_bands(rng):
    n_bands, step, n_noises = rng.integers(2, 20), rng.integers(2, 70), rng.integers(1, 3)
    return {
        "bands": singles(rng, N_PLACES, n_bands, step),
        "spectra": singles(rng, N_HEARD, n_bands),
        "ends": rng.integers(0, N_HEARD, (N_PLACES, 2, n_noises), np.int32),
        "noises": np.zeros((N_PLACES, n_noises, step), np.float32),
    }


ARGUMENTS = {
    "add_strikes": arguments_of_add_strikes,
    "ring_modes": arguments_of_ring_modes,
    "mix_bands": arguments_of_mix_bands,
}
RESULTS = {
    "add_strikes": ["spectra", "powers", "masks"],
    "ring_modes": ["spectra", "states"],
    "mix_bands": ["noises"],
}


def call_c(function, arguments):
    getattr(_loops.loops, function)(*arguments.values())


@pytest.mark.parametrize(
    ("function", "few_rows"), [*((name, 0) for name in ARGUMENTS), ("add_strikes", N_PLACES)]
)
def test_both_give_the_same_for_tables_of_any_size(function, few_rows, monkeypatch):
    monkeypatch.setattr(_numpy_loops, "_FEW_ROWS", few_rows)
    for seed in range(30):
        in_c, in_numpy = (ARGUMENTS[function](np.random.default_rng(seed)) for _ in range(2))
        call_c(function, in_c)
        getattr(_numpy_loops, function)(**in_numpy)
        for name in RESULTS[function]:
            largest = np.abs(in_numpy[name]).max()
            assert largest > 0
            np.testing.assert_allclose(in_c[name], in_numpy[name], atol=1e-4 * largest)


@pytest.mark.parametrize(
    ("function", "array", "field", "value"),
    [
        ("add_strikes", "strikes", "key", N_KEYS),
        ("add_strikes", "strikes", "key", -1),
        ("add_strikes", "strikes", "touch", N_TOUCHES - 1),  # it blends with the next
        ("add_strikes", "strikes", "n_rows", N_PLACES + 1),
        ("add_strikes", "strikes", "n_rows", -1),
        ("add_strikes", "rows", "place", N_PLACES),
        ("add_strikes", "rows", "knot", np.nan),
        ("add_strikes", "rows", "knot", 1e30),
        ("add_strikes", "taps", "first_bin", N_BINS - N_TAPS + 1),
        ("ring_modes", "modes", "key", N_KEYS),
        ("ring_modes", "modes", "heard_bin", -1),
    ],
)
def test_an_index_outside_its_table_is_refused(function, array, field, value):
    arguments = ARGUMENTS[function](np.random.default_rng(0))
    arguments[array][field][-1] = value
    with pytest.raises(ValueError, match=array):
        call_c(function, arguments)
    assert not arguments["spectra"].any()


@pytest.mark.parametrize("end", [-1, N_HEARD])
def test_an_envelope_outside_the_spectra_is_refused(end):
    arguments = arguments_of_mix_bands(np.random.default_rng(0))
    arguments["ends"][-1, -1, -1] = end
    with pytest.raises(ValueError, match="ends"):
        call_c("mix_bands", arguments)


@pytest.mark.parametrize("function", ARGUMENTS)
def test_an_array_of_the_wrong_form_is_refused(function):
    arguments = ARGUMENTS[function](np.random.default_rng(0))
    for name, array in arguments.items():
        for wrong in (array[None], array[::-1], array[..., :0], np.zeros(array.shape, "i1"), None):
            with pytest.raises((ValueError, TypeError, BufferError)):
                call_c(function, arguments | {name: wrong})
    arguments[RESULTS[function][0]].flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        call_c(function, arguments)
    with pytest.raises(TypeError, match="expected"):
        call_c(function, {})


@pytest.mark.parametrize("level", [np.nan, np.inf, -np.inf, 1e30])
def test_a_wild_level_stays_in_the_spectra_that_it_belongs_to(level):
    arguments = arguments_of_add_strikes(np.random.default_rng(0))
    arguments["rows"]["log_gain"][0] = level
    call_c("add_strikes", arguments)
    assert np.isfinite(arguments["spectra"][1:]).all()


@pytest.mark.parametrize("name", ["grand", "upright", "stn"])
def test_a_piano_plays_all_its_keys_alike_in_both(name, monkeypatch):
    pitch = np.arange(21, 109)
    notes = Notes.of((pitch - 21) / 80, 0.2, pitch, 1 + 37 * pitch % 127)
    music = Music(notes, Pedals.of([0.3, 0.5, 1.2], [64, 67, 64], [127, 127, 0]))
    piano = Instrument(name)
    in_c = piano.synthesize(music, stop_s=2)
    monkeypatch.setattr(_loops, "loops", _numpy_loops)
    assert np.std(piano.synthesize(music, stop_s=2) - in_c) < 1e-4 * in_c.std()
