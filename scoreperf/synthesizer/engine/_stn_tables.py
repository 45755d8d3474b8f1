"""The tables of the sines-transient-noise piano, and the coupling of its chords."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp import _numpy_layers as layers
from scoreperf.synthesizer.dsp._arrays import Singles, Weights, under
from scoreperf.synthesizer.dsp._numpy_layers import Shapes
from scoreperf.synthesizer.dsp._scales import mel_fraction
from scoreperf.synthesizer.engine._tables import Tables, Touches
from scoreperf.synthesizer.stn import _formulas as formulas
from scoreperf.synthesizer.stn._formulas import TRANSIENT_SAMPLES, TRANSIENT_WIDTH, StnConfig
from scoreperf.synthesizer.strikes._clock import knot_ages_s

# A knock is smooth in its velocity, so a polynomial through a few gives all others.
_N_KNOCKS = 12
_KNOCK_NODES = chebyshev.chebpts1(_N_KNOCKS)  # velocities, from -1 to 1
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_KNOCK_NODES, _N_KNOCKS - 1))
_N_KNOCK_LAYERS = 3
_KNOCK_TAPS = 5
_KEY_TABLES = ("amplitude", "second_level", "law", "own_damping", "detune", "phantom_level")


class StnTables(Tables):
    """An `StnPiano`. Its levels are computed for each strike, at the strike's own velocity."""

    config_type = StnConfig

    def __init__(self, config: StnConfig, weights: Weights, piano: int) -> None:
        super().__init__(config, weights, piano)
        self._knocks = np.zeros((config.n_voicings, _N_KNOCKS, TRANSIENT_SAMPLES), np.float32)

    @classmethod
    def shapes(cls, config: StnConfig) -> Shapes:
        n_voicings = config.n_voicings
        n_partials = config.n_partials
        width = formulas.DAMPING_WIDTH
        noise = (2, formulas.N_NOISE_TIMES, config.n_noise_bands)
        shapes = {
            **super().shapes(config),
            "sines.amplitude": (n_voicings, 3, n_partials),
            "sines.second_level": (n_voicings, n_partials),
            "sines.law": (n_voicings, 2, 4),
            "sines.own_damping": (n_voicings, 2, n_partials),
            "sines.detune": (n_voicings, n_partials),
            "sines.phantom_level": (n_voicings, formulas.N_PHANTOMS),
            **layers.linear_shapes("sines.touch_detune.0", 1, formulas.DETUNE_WIDTH),
            **layers.linear_shapes("sines.touch_detune.2", formulas.DETUNE_WIDTH, 1),
            **layers.linear_shapes("damping_network.before", 3, width),
            **layers.recurrent_shapes("damping_network.lstm", 4, width),
            **layers.linear_shapes("damping_network.after.0", width, width),
            **layers.linear_shapes("damping_network.after.2", width, formulas.N_SPECTRUM_POINTS),
            "transient.seed": (n_voicings, TRANSIENT_WIDTH, TRANSIENT_SAMPLES >> _N_KNOCK_LAYERS),
            **layers.linear_shapes("transient.touch", 1, 2 * TRANSIENT_WIDTH),
            "transient.out.weight": (1, TRANSIENT_WIDTH, _KNOCK_TAPS),
            "noise.shared": noise,
            "noise.own": (n_voicings, *noise),
        }
        for layer in range(_N_KNOCK_LAYERS):
            name = f"transient.layers.{layer}"
            shapes[f"{name}.weight"] = (TRANSIENT_WIDTH, TRANSIENT_WIDTH, _KNOCK_TAPS)
            shapes[f"{name}.bias"] = (TRANSIENT_WIDTH,)
        return shapes | (_coupling_shapes() if config.couples_chords else {})

    def bakers(self) -> list[Callable[[], None]]:
        knocks = [partial(self._bake_knocks, index) for index in range(_N_KNOCKS)]
        return [partial(self._close, slice(None)), self._pan_keys, *knocks]

    def touches(self, key: Ints, velocity: Floats) -> Touches:
        config = self.config
        weights = self.weights
        touch = velocity.astype(np.float32)
        voicing = self.voicing[key]
        knots_s = knot_ages_s(config.n_knots)
        frequency_hz = self.frequency_hz[key].astype(np.float32)

        tables = {name: weights[f"sines.{name}"][voicing] for name in _KEY_TABLES}
        detune = _two_layers(under("sines.touch_detune", weights), formulas.centred_touch(touch))
        transverse_hz = frequency_hz[:, : config.n_partials]
        modes = formulas.string_modes(tables, transverse_hz, touch, np.tanh(detune))
        sines = formulas.beating_envelope(modes, knots_s)

        network = under("damping_network", weights)
        inputs = formulas.damping_inputs(key.astype(np.float32), touch).swapaxes(0, 1)
        hidden = layers.lstm(
            under("lstm", network), layers.linear(under("before", network), inputs)
        )
        outputs = _two_layers(under("after", network), hidden).swapaxes(0, 1)
        position = mel_fraction(frequency_hz, config.sample_rate_hz / 2)
        sines += formulas.missed_damping(outputs, position, config.n_knots)

        by_key = weights["noise.own"][voicing]
        noise = formulas.noise_levels(weights["noise.shared"], by_key, touch, knots_s)
        return Touches(np.concatenate([sines, noise], 2), np.arange(len(key)), np.zeros(len(key)))

    def knocks(self, key: Ints, velocity: Floats) -> Singles:
        touch = velocity.astype(np.float32)[:, None]
        shares = chebyshev.chebvander(2 * touch - 1, _N_KNOCKS - 1) @ _TO_COEFFICIENTS
        blended = shares.astype(np.float32) @ self._knocks[self.voicing[key]]
        return blended[:, 0] * formulas.knock_gain(touch)

    def coupling(self, summed: Singles, pitches: Ints, velocity: float) -> Singles:
        """What `ChordCoupling` adds [N] to the sum [N] of three notes, from their onset."""
        weights = under("coupling", self.weights)
        time_s = np.arange(len(summed), dtype=np.float32) / self.config.sample_rate_hz
        chord = pitches[None].astype(np.float32)
        [inputs] = formulas.coupling_inputs(chord, np.array([velocity], np.float32), time_s)
        conditions = layers.linear(under("conditions", weights), inputs)
        scale, shift = np.hsplit(layers.linear(under("film.film", weights), conditions), 2)

        def gated(features: Singles) -> Singles:
            value, gate = np.hsplit(layers.linear(under("film.glu", weights), features), 2)
            return (value * gate / (1 + np.abs(gate))) @ weights["out"]

        level = summed.std(ddof=1) / formulas.HEARD_RMS + 1e-6
        padded = np.pad(summed / level, (formulas.COUPLING_TAPS - 1, 0))
        past = np.lib.stride_tricks.sliding_window_view(padded, formulas.COUPLING_TAPS)
        features = np.ascontiguousarray(past) @ weights["filters.weight"][:, 0].T
        added = gated(features * (1 + scale) + shift) - gated(shift)
        return added * level * formulas.coupling_fade(time_s)

    def _lines_hz(self) -> Floats:
        return formulas.with_phantoms(super()._lines_hz())

    def _bake_knocks(self, index: int) -> None:
        """At one velocity, without the gain that goes with it."""
        weights = under("transient", self.weights)
        recorded = sorted(set(self.voicing.tolist()))
        velocity = np.array([(1 + _KNOCK_NODES[index]) / 2], np.float32)
        film = 0.3 * layers.linear(under("touch", weights), 2 * velocity - 1)
        scale, shift = film.reshape(2, -1, 1)
        hidden = weights["seed"][recorded] * (1 + scale) + shift
        for layer in range(_N_KNOCK_LAYERS):
            doubled = hidden.repeat(2, 2)
            hidden = np.tanh(layers.convolution(under(f"layers.{layer}", weights), doubled))
        outputs = layers.convolution(under("out", weights), hidden)[:, 0]
        dct = formulas.knock_dct(outputs, velocity) / formulas.knock_gain(velocity)
        self._knocks[recorded, index] = _inverse_dct(dct) * formulas.knock_fade()


def _two_layers(weights: Weights, inputs: Singles) -> Singles:
    hidden = layers.gelu(layers.linear(under("0", weights), inputs))
    return layers.linear(under("2", weights), hidden)


def _inverse_dct(dct: Singles) -> Floats:
    """Samples [N, L] from their orthonormal DCT-II, through an FFT of twice their length."""
    length = dct.shape[1]
    factors = np.sqrt(2 * length) * np.exp(0.5j * np.pi * np.arange(length) / length)
    factors[0] *= np.sqrt(2)
    return np.fft.irfft(dct * factors, 2 * length)[:, :length]


def _coupling_shapes() -> Shapes:
    width = formulas.COUPLING_WIDTH
    n_conditions = formulas.N_COUPLING_CONDITIONS
    return {
        "coupling.out": (width,),
        "coupling.filters.weight": (width, 1, formulas.COUPLING_TAPS),
        **layers.linear_shapes("coupling.conditions", 5, n_conditions),
        **layers.linear_shapes("coupling.film.film", n_conditions, 2 * width),
        **layers.linear_shapes("coupling.film.glu", width, 2 * width),
    }
