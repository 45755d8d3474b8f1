"""The tables of the strike pianos, mono and stereo."""

from collections.abc import Callable
from functools import partial

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp import _numpy_layers as layers
from scoreperf.synthesizer.dsp._arrays import Singles, Weights, sigmoid, under
from scoreperf.synthesizer.dsp._numpy_layers import Shapes
from scoreperf.synthesizer.dsp._room import (
    DELAYS,
    N_ALLPASSES,
    N_EARLY_TAPS,
    room_response,
    room_samples,
)
from scoreperf.synthesizer.dsp._scales import triangles
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.engine._tables import Tables, Touches
from scoreperf.synthesizer.strike_piano import _formulas as formulas
from scoreperf.synthesizer.strike_piano._formulas import StrikeConfig
from scoreperf.synthesizer.strikes._clock import END_NEPERS

_KEYS_AT_ONCE = 11  # it divides 88


class MonoTables(Tables):
    """A `StrikePiano`. Its network runs for each strike, at the strike's own velocity."""

    config_type = StrikeConfig
    n_touch_points = formulas.N_MONO_TOUCHES

    @classmethod
    def shapes(cls, config: StrikeConfig) -> Shapes:
        width = config.width
        n_levels = config.n_partials + config.n_noise_bands
        return {
            "key_colour": (config.n_voicings, cls.n_touch_points, n_levels),
            "key_motion": (config.n_voicings, config.n_knots, n_levels),
            **super().shapes(config),
            **layers.dense_blocks_shapes("encoder", formulas.N_INPUTS, width),
            "film.embedding.weight": (config.n_pianos, layers.EMBEDDING_SIZE),
            **layers.linear_shapes("film.project", layers.EMBEDDING_SIZE, 2 * width),
            **layers.recurrent_shapes("gru", 3, width),
            **layers.dense_blocks_shapes("decoder", 2 * width, width),
            **layers.linear_shapes("head", width, 1 + formulas.N_SPECTRUM_POINTS + n_levels),
            **(_room_shapes(config.n_pianos) if config.room_s else {}),
        }

    def bakers(self) -> list[Callable[[], None]]:
        return [partial(self._bake_detail, slice(None)), self._pan_keys]

    def touches(self, key: Ints, velocity: Floats) -> Touches:
        touch = velocity.astype(np.float32)[:, None]
        colours = self.weights["key_colour"][self.voicing[key]]
        smooth = self._network(key, touch)[:, 0] + triangles(touch, self.n_touch_points) @ colours
        return Touches(smooth, np.arange(len(key)), np.zeros(len(key)))

    def room(self) -> Singles | None:
        if not self.config.room_s:
            return None
        rate_hz = self.config.sample_rate_hz
        n_samples = room_samples(self.config.room_s, rate_hz)
        with np.errstate(divide="ignore"):
            return room_response(under("reverb", self.weights), self.piano, n_samples, rate_hz)

    def _bake_detail(self, keys: slice) -> None:
        self.detail[keys] = self.weights["key_motion"][self.voicing[keys]]
        self.detail[keys, -1, self.n_lines :] -= END_NEPERS
        self._close(keys)

    def _network(self, key: Ints, velocity: Singles) -> Singles:
        """Log levels [N, P, steps, W] of keys [N] at velocities [N, P]."""
        weights = self.weights
        config = self.config
        inputs = formulas.network_inputs(key[:, None].astype(np.float32), velocity, config.n_steps)
        by_step = inputs.reshape(-1, *inputs.shape[2:]).swapaxes(0, 1)
        hidden = layers.dense_blocks(under("encoder", weights), by_step)
        embedding = weights["film.embedding.weight"][self.piano]
        scale, shift = layers.linear(under("film.project", weights), embedding).reshape(2, -1)
        hidden = hidden * (1 + scale) + shift
        hidden = np.concatenate([hidden, layers.gru(under("gru", weights), hidden)], -1)
        hidden = layers.dense_blocks(under("decoder", weights), hidden)
        outputs = layers.linear(under("head", weights), hidden)
        outputs = outputs.swapaxes(0, 1).reshape(*inputs.shape[:3], -1)
        frequency_hz = self.frequency_hz[key, None].astype(np.float32)
        return formulas.smooth_levels(outputs, frequency_hz, velocity, config)


class StereoTables(MonoTables):
    """A `StereoPiano`. Its network runs once for each key, at a few touches.

    Attributes:
        smooth: [88, P, steps, W].
    """

    n_noises = 2
    n_touch_points = formulas.N_STEREO_TOUCHES

    def __init__(self, config: StrikeConfig, weights: Weights, piano: int) -> None:
        line = np.arange(config.n_partials)
        self._is_recorded_partial = line < weights["n_own_partials"][:, None]
        super().__init__(config, weights, piano)
        self.is_partial = self._is_recorded_partial[self.voicing]
        self._far = weights["far_voicing"][piano].astype(np.int64)
        self._far_share = weights["far_share"][piano]
        # Only the lines that mean the same in both recorded keys are blended.
        alike = self.is_partial & self._is_recorded_partial[self._far]
        self._line_share = self._far_share[:, None] * alike
        shape = (N_KEYS, self.n_touch_points, config.n_steps, self.detail.shape[2])
        self.smooth = np.empty(shape, np.float32)
        rise = self._blend(weights["key_rise"], slice(None), self._far_share)
        self.rise_s = formulas.LONGEST_RISE_S * sigmoid(rise).clip(min=1e-6)
        side = self._blend(weights["key_noise_side"], slice(None), self._far_share[:, None])
        self.noise_shares[:, 1] = np.exp(2 * side)

    @classmethod
    def shapes(cls, config: StrikeConfig) -> Shapes:
        n_voicings = config.n_voicings
        n_lines = config.n_partials
        n_levels = n_lines + config.n_noise_bands
        return super().shapes(config) | {
            "key_side": (n_voicings, 2, n_lines),
            "key_noise_side": (n_voicings, config.n_noise_bands),
            "key_rise": (n_voicings,),
            "far_voicing": (config.n_pianos, N_KEYS),
            "far_share": (config.n_pianos, N_KEYS),
            "n_own_partials": (n_voicings,),
            "line_ratio": (n_voicings, n_lines),
            "shape": (n_voicings, cls.n_touch_points, config.n_steps, n_levels),
            "sides": (n_voicings, config.n_knots, 2, 2, n_lines),
        }

    def bakers(self) -> list[Callable[[], None]]:
        firsts = range(0, N_KEYS, _KEYS_AT_ONCE)
        return [partial(self._bake, slice(first, first + _KEYS_AT_ONCE)) for first in firsts]

    def touches(self, key: Ints, velocity: Floats) -> Touches:
        harder, softer = np.modf(formulas.touch_position(velocity))
        entry = key * self.n_touch_points + softer.astype(np.int64)
        return Touches(self.smooth.reshape(-1, *self.smooth.shape[2:]), entry, harder)

    def rise(self, key: Ints, age_s: Singles) -> Singles:
        return formulas.measured_rise(age_s, self.rise_s[key, None])

    def recorded_keys(self) -> Ints:
        """Those that borrow nothing. Keys beyond the outermost ones borrow all from them."""
        unblended = np.flatnonzero(self._far_share <= self._far_share.min())
        is_first = np.diff(self.voicing[unblended], prepend=-1) != 0
        recorded = unblended[is_first]
        if len(recorded) > 1:
            recorded[0] = unblended[np.flatnonzero(is_first)[1] - 1]
        return recorded

    def source_keys(self) -> Ints:
        """[88]: the recorded key from which each key has its lines."""
        source = np.arange(N_KEYS)
        for key in self.recorded_keys():
            source[self.voicing == self.voicing[key]] = key
        return source

    def _lines_hz(self) -> Floats:
        partials_hz = super()._lines_hz()
        is_partial = self._is_recorded_partial[self.voicing]
        ratio = self.weights["line_ratio"][self.voicing]
        return np.where(is_partial, partials_hz, partials_hz[:, :1]) * ratio

    def _bake(self, keys: slice) -> None:
        key = np.arange(N_KEYS)[keys]
        velocity = np.tile(formulas.stereo_touches().astype(np.float32), (len(key), 1))
        band_share = self._far_share[keys, None].repeat(self.config.n_noise_bands, 1)
        share = np.hstack([self._line_share[keys], band_share])[:, None, None]
        self.smooth[keys] = self._network(key, velocity)
        self.smooth[keys] += self._blend(self.weights["shape"], keys, share)
        self.smooth[keys] += self._blend(self.weights["key_colour"][:, :, None], keys, share)
        self._bake_detail(keys)
        self._bake_sides(keys)

    def _blend(self, table: Singles, keys: slice, share: Singles) -> Singles:
        """[keys, ...] from a table [V, ...] of the recorded keys."""
        near = table[self.voicing[keys]].astype(np.float32)
        return near + share * (table[self._far[keys]] - near) if share.any() else near

    def _bake_sides(self, keys: slice) -> None:
        """Between recorded keys, middle and side each get their blended power."""
        recorded = {*self.voicing[keys].tolist(), *self._far[keys].tolist()}
        images = {voicing: self._middle_and_side(voicing) for voicing in recorded}
        powers = {voicing: np.square(image).sum(1) + 1e-6 for voicing, image in images.items()}
        for key in range(N_KEYS)[keys]:
            near = self.voicing[key]
            far = self._far[key]
            image = images[near]
            if self._far_share[key]:
                gain = np.sqrt(1 + self._line_share[key] * (powers[far] / powers[near] - 1))
                image = image * gain[:, None]
            middle, side = image
            parts = self.sides[key].view(np.float32)  # [J, K, 4]
            for part in range(2):
                np.add(middle[part], side[part], out=parts[..., part])
                np.subtract(middle[part], side[part], out=parts[..., 2 + part])

    def _middle_and_side(self, voicing: int) -> Singles:
        """[2, 2, J, K]: the real and imaginary gain of the middle, and then of the side."""
        stored = self.weights["sides"][voicing].astype(np.float32) / (2 * formulas.SIDE_STEPS)
        left, right = stored.transpose(2, 1, 0, 3)
        middle = left + right
        real, imaginary = self.weights["key_side"][voicing]
        quarter_turned = np.stack([-middle[1], middle[0]])
        return np.stack([middle, left - right + real * middle + imaginary * quarter_turned])


def _room_shapes(n_rooms: int) -> Shapes:
    lines = (n_rooms, len(DELAYS))
    return {
        "reverb.delays": lines,
        "reverb.input_gains": lines,
        "reverb.output_gains": lines,
        "reverb.allpass_gains": (*lines, N_ALLPASSES),
        "reverb.allpass_delays": (*lines, N_ALLPASSES),
        "reverb.log_t60_s": (n_rooms,),
        "reverb.treble_ratio": (n_rooms,),
        "reverb.early": (n_rooms, N_EARLY_TAPS),
    }
