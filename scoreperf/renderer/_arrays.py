"""What lets one piece of code run on numpy's arrays for playing, and on torch's for training.

The array API covers most of it. These are the operations that it lacks.
"""

from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device, is_torch_array

from scoreperf.music._types import Floats

Array: TypeAlias = Any  # a numpy array or a torch tensor


def namespace(values: Array) -> Any:
    # numpy has the API by itself, and its wrapper would only slow the start.
    return array_namespace(values, use_compat=not isinstance(values, np.ndarray | np.generic))


def converted(values: np.ndarray, like: Array, dtype: Any = None) -> Array:
    """In the library and on the device of `like`, and of its type unless one is given."""
    if is_torch_array(like):
        values = np.array(values)  # torch shares no memory that is read-only or reversed
    return namespace(like).asarray(values, dtype=dtype or like.dtype, device=device(like))


def as_index(values: np.ndarray, like: Array) -> Array:
    return converted(values, like, namespace(like).int64)


def cast(values: Array, dtype: Any) -> Array:
    return namespace(values).astype(values, dtype, copy=False)


def detached(values: Array) -> Array:
    return values.detach() if is_torch_array(values) else values


def as_array(values: Array) -> Floats:
    if is_torch_array(values):
        return values.detach().cpu().double().numpy()
    return np.asarray(values, np.float64)


def rows_at(values: Array, index: Array) -> Array:
    """`values[index]`, whose gradient torch finds several times as fast this way."""
    return values.index_select(0, index) if is_torch_array(values) else values[index]


def group_sums(values: Array, group: Array, count: int) -> Array:
    """The sums [count, ...] of the rows [M, ...] in each group."""
    if is_torch_array(values):
        return values.new_zeros(count, *values.shape[1:]).index_add(0, group, values)
    sums = np.zeros((count, *values.shape[1:]), values.dtype)
    np.add.at(sums, group, values)
    return sums


def sigmoid(values: Array) -> Array:
    return values.sigmoid() if is_torch_array(values) else 0.5 + 0.5 * np.tanh(0.5 * values)


def levelled_off(values: Array, limit: Any) -> Array:
    """Small values as they are, and large ones bent towards `limit`."""
    return limit * namespace(values).tanh(values / limit)
