"""torch's layers in numpy, for playing. Each takes its weights by torch's names."""

import numpy as np

from scoreperf.synthesizer.dsp._arrays import Singles, Weights, sigmoid, under

LEAK = 0.2
NORM_EPSILON = 1e-3
EMBEDDING_SIZE = 32
# Abramowitz and Stegun 7.1.26, which gives erf to 1.5e-7.
_ERF_SCALE = 0.3275911
_ERF_POLYNOMIAL = (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592)

Shapes = dict[str, tuple[int, ...]]


def linear(weights: Weights, inputs: Singles) -> Singles:
    """[..., I] to [..., O]."""
    return _affine(inputs, weights["weight"], weights["bias"])


def linear_shapes(name: str, n_inputs: int, n_outputs: int) -> Shapes:
    return {f"{name}.weight": (n_outputs, n_inputs), f"{name}.bias": (n_outputs,)}


def dense_blocks(weights: Weights, hidden: Singles) -> Singles:
    """Two blocks of a linear layer, layer normalisation and a leaky ReLU."""
    for first in (0, 3):
        hidden = linear(under(str(first), weights), hidden)
        hidden -= hidden.mean(-1, keepdims=True)
        variance = np.einsum("...w,...w->...", hidden, hidden) / hidden.shape[-1]
        hidden /= np.sqrt(variance + NORM_EPSILON)[..., None]
        hidden *= weights[f"{first + 1}.weight"]
        hidden += weights[f"{first + 1}.bias"]
        np.maximum(hidden, LEAK * hidden, out=hidden)
    return hidden


def dense_blocks_shapes(name: str, n_inputs: int, width: int) -> Shapes:
    shapes: Shapes = {}
    for first, size in ((0, n_inputs), (3, width)):
        shapes |= linear_shapes(f"{name}.{first}", size, width)
        shapes |= {f"{name}.{first + 1}.{part}": (width,) for part in ("weight", "bias")}
    return shapes


def gru(weights: Weights, inputs: Singles) -> Singles:
    """[T, N, W] to the same shape."""
    width = inputs.shape[-1]
    outputs = np.empty_like(inputs)
    state = np.zeros_like(inputs[0])
    for step, fed in enumerate(_affine(inputs, weights["weight_ih_l0"], weights["bias_ih_l0"])):
        fed_back = _affine(state, weights["weight_hh_l0"], weights["bias_hh_l0"])
        gates = sigmoid(fed[:, : 2 * width] + fed_back[:, : 2 * width])
        reset = gates[:, :width]
        update = gates[:, width:]
        new = np.tanh(fed[:, 2 * width :] + reset * fed_back[:, 2 * width :])
        state = outputs[step] = new + update * (state - new)
    return outputs


def lstm(weights: Weights, inputs: Singles) -> Singles:
    """[T, N, W] to the same shape."""
    width = inputs.shape[-1]
    outputs = np.empty_like(inputs)
    state = cell = np.zeros_like(inputs[0])
    for step, fed in enumerate(_affine(inputs, weights["weight_ih_l0"], weights["bias_ih_l0"])):
        raw = fed + _affine(state, weights["weight_hh_l0"], weights["bias_hh_l0"])
        let_in, keep, _, let_out = sigmoid(raw).reshape(-1, 4, width).swapaxes(0, 1)
        cell = keep * cell + let_in * np.tanh(raw[:, 2 * width : 3 * width])
        state = outputs[step] = let_out * np.tanh(cell)
    return outputs


def recurrent_shapes(name: str, n_gates: int, width: int) -> Shapes:
    weights: Shapes = {f"{name}.weight_{p}_l0": (n_gates * width, width) for p in ("ih", "hh")}
    return weights | {f"{name}.bias_{p}_l0": (n_gates * width,) for p in ("ih", "hh")}


def convolution(weights: Weights, inputs: Singles) -> Singles:
    """[N, I, L] to [N, O, L], with an odd number of taps and zeros beyond both ends."""
    kernel = weights["weight"]
    reach = kernel.shape[2] // 2
    padded = np.pad(inputs, ((0, 0), (0, 0), (reach, reach)))
    shifted = np.lib.stride_tricks.sliding_window_view(padded, inputs.shape[2], 2)
    outputs = kernel.reshape(len(kernel), -1) @ shifted.reshape(len(inputs), -1, inputs.shape[2])
    return outputs + weights["bias"][:, None] if "bias" in weights else outputs


def gelu(raw: Singles) -> Singles:
    size = np.abs(raw) * 0.5**0.5
    nearness = 1 / (1 + _ERF_SCALE * size)
    polynomial = np.zeros_like(raw)
    for coefficient in _ERF_POLYNOMIAL:
        polynomial = (polynomial + coefficient) * nearness
    erf = 1 - polynomial * np.exp(-size * size)
    return (raw + np.abs(raw) * erf) / 2


def _affine(inputs: Singles, weight: Singles, bias: Singles) -> Singles:
    outputs = inputs.reshape(-1, inputs.shape[-1]) @ weight.T  # one product, not one for each row
    outputs += bias
    return outputs.reshape(*inputs.shape[:-1], len(bias))
