"""Building a network for stored tensors, without trusting the size that their card gives."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from scoreperf._fields import Shapes, check_shapes

_FACTORIES = (torch.empty, torch.zeros, torch.ones, torch.full, torch.rand, torch.randn)
_SPARE_NUMBERS = 2**20  # for the tables that a network computes and does not store

_Module = TypeVar("_Module", bound=nn.Module)


class _OverBudget(Exception):
    pass


class _Budget(TorchFunctionMode):
    """Stops its thread before new tensors would hold more than `n_numbers` in all."""

    def __init__(self, n_numbers: int) -> None:
        super().__init__()
        self._left = n_numbers

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in _FACTORIES and args:
            self._left -= math.prod(args if isinstance(args[0], int) else args[0])
            if self._left < 0:
                raise _OverBudget
        return func(*args, **(kwargs or {}))


def shapes_of(tensors: Mapping[str, Tensor]) -> Shapes:
    return {name: tensor.shape for name, tensor in tensors.items()}


def fill(network: nn.Module, tensors: Mapping[str, Tensor], prefix: str = "") -> None:
    """Copy the tensors under `prefix` into a network. ValueError unless they fit and are finite."""
    weights = network.state_dict(prefix=prefix)
    stored = {name: tensor for name, tensor in tensors.items() if name.startswith(prefix)}
    check_shapes(shapes_of(weights), shapes_of(stored))
    network.load_state_dict({name.removeprefix(prefix): t for name, t in stored.items()})
    for name, tensor in weights.items():
        if not tensor.isfinite().all():
            raise ValueError(f"the tensor {name} is not finite")


def build_filled(build: Callable[[], _Module], tensors: Mapping[str, Tensor]) -> _Module:
    """The network of `build`, filled. One much larger than `tensors` is refused unbuilt."""
    network = None
    with torch.random.fork_rng(devices=[]):  # initialisers must not move the caller's seed
        # The meta device gives shapes without memory, but takes over a second to start. So it is
        # asked only about a network that outgrows its file.
        with (
            suppress(_OverBudget),
            _Budget(_SPARE_NUMBERS + sum(map(torch.numel, tensors.values()))),
        ):
            network = build()
        if network is None:
            with torch.device("meta"):
                check_shapes(shapes_of(build().state_dict()), shapes_of(tensors))
            network = build()
    fill(network, tensors)
    return network
