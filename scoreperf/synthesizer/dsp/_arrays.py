"""Formulas that are written once serve tensors in training, and numpy arrays in playing."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from array_api_compat import array_namespace
from numpy.typing import NDArray

Array = TypeVar("Array", bound=Any)  # a tensor or a numpy array, the same throughout a call
Singles = NDArray[np.float32]
Weights = Mapping[str, Singles]


def namespace(array: Any) -> Any:
    """torch or numpy itself, since the wrapper around numpy is slow to import."""
    return array_namespace(array, use_compat=False)


def like(model: Array, values: Any) -> Array:
    """Constant values as an array of the library, type and device of `model`."""
    return namespace(model).asarray(values, dtype=model.dtype, device=model.device)


def sigmoid(raw: Array) -> Array:
    return (1 + namespace(raw).tanh(raw / 2)) / 2


def under(prefix: str, weights: Mapping[str, Array]) -> dict[str, Array]:
    """The weights of one part of a network, by their names within it."""
    start = f"{prefix}."
    return {name.removeprefix(start): w for name, w in weights.items() if name.startswith(start)}
