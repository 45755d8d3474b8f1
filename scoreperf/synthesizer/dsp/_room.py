"""The response of a learned feedback delay network, for tensors and numpy arrays alike."""

import math
from collections.abc import Mapping

import numpy as np

from scoreperf.synthesizer.dsp._arrays import Array, like, namespace, sigmoid

DELAYS = (233.0, 311.0, 421.0, 461.0, 587.0, 613.0, 789.0, 891.0)  # samples
N_ALLPASSES = 4
N_EARLY_TAPS = 200


def room_samples(length_s: float, sample_rate_hz: int) -> int:
    n_samples = round(length_s * sample_rate_hz)
    if n_samples < 2:
        raise ValueError("room_s is too short")
    return n_samples


def room_response(
    rooms: Mapping[str, Array], room: int, n_samples: int, sample_rate_hz: int
) -> Array:
    """The impulse response [L], direct sound included, from a `FeedbackDelayNetwork`'s tensors.

    The response is sampled in frequency. The lines mix through a Householder matrix, which
    loses no energy and makes the loop's inverse a closed form.
    """
    weights = {name: values[room] for name, values in rooms.items()}
    delays = weights["delays"]
    allpass_delays = weights["allpass_delays"]
    xp = namespace(delays)
    omega = 2 * math.pi * like(delays, np.fft.rfftfreq(n_samples))

    def delay(samples: Array) -> Array:
        angle = -samples[..., None] * omega
        return xp.cos(angle) + 1j * xp.sin(angle)

    gain = xp.tanh(weights["allpass_gains"])[..., None]
    shifted = delay(allpass_delays)
    first, *others = xp.moveaxis((gain + shifted) / (1 + gain * shifted), 1, 0)
    allpass = math.prod(others, start=first)

    trip_s = (delays + allpass_delays.sum(1))[:, None] / sample_rate_hz
    t60_s = xp.exp(weights["log_t60_s"])
    at_bass = 10 ** (-3 * trip_s / t60_s)
    at_nyquist = 10 ** (-3 * trip_s / (t60_s * sigmoid(weights["treble_ratio"])))
    # In a very short room both gains underflow, or the pole rounds to 1.
    pole = ((at_bass - at_nyquist) / (at_bass + at_nyquist + 1e-30)).clip(max=1 - 1e-7)
    damping = at_bass * (1 - pole) / (1 - pole * delay(like(delays, 1)))
    line = delay(delays) * allpass * damping

    # Sherman-Morrison on (1 / line + I - 2/N ones): a diagonal less a rank-one matrix.
    closed = line / (1 + line)
    mix = 2 / len(DELAYS)
    fed = weights["input_gains"][:, None]
    heard = weights["output_gains"][:, None]
    coupled = mix * (heard * closed).sum(0) * (fed * closed).sum(0) / (1 - mix * closed.sum(0))
    late = xp.fft.irfft((heard * fed * closed).sum(0) + coupled, n_samples)
    early = xp.concat([like(late, [1]), 0.1 * weights["early"], xp.zeros_like(late)])
    return late + early[:n_samples]
