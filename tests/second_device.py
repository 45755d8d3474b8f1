"""A second device, simulated on the CPU, that refuses what a GPU would refuse.

Tensors stay where they are. A flag on a tensor's storage says that it is on the device.
"""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("cpu", 1)
_CPU = torch.device("cpu")
_MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "view_as", "expand_as"}
_INDEXING = {"__getitem__", "__setitem__"}
_TAKE_CPU_LENGTHS = {"_pack_padded_sequence", "_pad_packed_sequence", "gru", "lstm"}


def _is_on_device(tensor):
    return not tensor.is_sparse and getattr(tensor.untyped_storage(), "is_on_device", False)


def _on_cpu(value):
    return _CPU if isinstance(value, torch.device) else value


def _tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, Tensor)]


class SecondDevice(TorchFunctionMode):
    """Inside it, `DEVICE` behaves like a GPU; with `has_float64=False`, like Apple's."""

    def __init__(self, has_float64=True):
        super().__init__()
        self._has_float64 = has_float64

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        name = getattr(function, "__name__", "")
        if name == "__get__":
            return self._attribute(function, *args)
        if name in ("_parse_to", "device"):
            return function(*args, **kwargs)
        inputs = _tensors((args, kwargs))
        is_here = any(map(_is_on_device, inputs))
        if name in ("numpy", "__array__") and is_here and not kwargs.get("force"):
            raise TypeError("a tensor on the device cannot become an array")
        target = self._target(name, args, kwargs)
        if target is None and is_here:
            self._check_together(name, args, inputs)
        args, kwargs = tree_map(_on_cpu, (args, kwargs))
        result = function(*args, **kwargs)
        if target is None and (
            (name.endswith("_") and not name.endswith("__")) or name in _MAY_MIX
        ):
            return result
        if target is not None and isinstance(result, Tensor):
            is_here = target == DEVICE
            if is_here != _is_on_device(result) and (inputs or name == "as_tensor"):
                result = result.clone()
        for tensor in _tensors(result) if is_here else ():
            is_length = name in _TAKE_CPU_LENGTHS and not tensor.is_floating_point()
            if not is_length:
                self._put_on_device(tensor, name)
        return result

    def _attribute(self, getter, tensor):
        name, value = getter.__self__.__name__, getter(tensor)
        if name == "device" and _is_on_device(tensor):
            return DEVICE
        if name == "grad" and value is not None and _is_on_device(tensor):
            self._put_on_device(value, name)
        return value

    def _target(self, name, args, kwargs):
        """The device that a call asks for, if any."""
        if name == "cpu":
            return _CPU
        named = [kwargs.get("device"), *(args[1:] if name in ("to", "type_as") else ())]
        if name.startswith("new_"):
            named.append(args[0])
        for value in named:
            if isinstance(value, Tensor):
                return DEVICE if _is_on_device(value) else _CPU
            if isinstance(value, str | torch.device):
                return torch.device(value)
        return None

    def _check_together(self, name, args, inputs):
        if name in _MAY_MIX:
            return
        if name in _INDEXING:  # indices and values may come from the CPU
            inputs = [args[0]] if args[0].dim() else []
        if name in _TAKE_CPU_LENGTHS:
            inputs = [tensor for tensor in inputs if tensor.is_floating_point()]
        if any(tensor.dim() and not _is_on_device(tensor) for tensor in inputs):
            raise RuntimeError(f"{name} was given tensors on two devices")

    def _put_on_device(self, tensor, name):
        if not self._has_float64 and tensor.dtype in (torch.float64, torch.complex128):
            raise TypeError(f"{name} gives float64, which the device does not have")
        tensor.untyped_storage().is_on_device = True
