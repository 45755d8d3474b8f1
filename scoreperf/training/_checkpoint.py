"""A run's whole state in one safetensors file, so that it is replaced in one move."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save
from torch import Tensor, nn
from torch.amp import GradScaler
from torch.optim import Optimizer

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._fields import check_shapes, check_types
from scoreperf._files import write_bytes
from scoreperf._network import fill, shapes_of

FORMAT_VERSION = 1
_METADATA_KEY = "scoreperf-checkpoint"


@dataclass
class RunState:
    """What a checkpoint holds besides tensors."""

    recipe: str
    settings: dict[str, Any]
    step: int = 0
    best_loss: float | None = None
    scaler: dict[str, Any] | None = None
    format_version: int = FORMAT_VERSION


def save_checkpoint(
    path: Path,
    state: RunState,
    modules: Mapping[str, nn.Module],
    optimizers: Mapping[str, Optimizer],
) -> None:
    tensors = {
        f"module/{name}/{key}": tensor
        for name, module in modules.items()
        for key, tensor in module.state_dict().items()
    }
    for name, optimizer in optimizers.items():
        for index, moments in optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{name}/{index}/{key}": t for key, t in moments.items()}
    copies = {key: tensor.detach().cpu().contiguous().clone() for key, tensor in tensors.items()}
    write_bytes(path, save(copies, {_METADATA_KEY: json.dumps(asdict(state))}))


def read_state(path: Path) -> RunState:
    try:
        with safe_open(path, framework="numpy") as file:
            values = json.loads((file.metadata() or {})[_METADATA_KEY])
        if values["format_version"] > FORMAT_VERSION:
            raise ScoreperfError(f"{path}: this checkpoint's format needs a newer scoreperf")
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise ScoreperfError(f"{path}: not a scoreperf checkpoint") from error
    with _reading(path):
        if missing := [field.name for field in fields(RunState) if field.name not in values]:
            raise ValueError(f"{missing[0]} is missing")
        state = RunState(**values)
        check_types(state)
        if state.step < 1:
            raise ValueError(f"step cannot be {state.step}")
    return state


def tensor_names(path: Path) -> list[str]:
    read_state(path)
    with safe_open(path, framework="numpy") as file:
        return list(file.keys())


def restore(
    path: Path,
    modules: Mapping[str, nn.Module],
    optimizers: Mapping[str, Optimizer],
    scaler: GradScaler | None,
) -> None:
    state = read_state(path)
    with _reading(path):
        tensors = load_file(path)
        for name, module in modules.items():
            prefix = f"module/{name}/"
            fill(module, _later_layers(module, prefix) | tensors, prefix)
        moments = {
            name: _moments(tensors, name, optimizer) for name, optimizer in optimizers.items()
        }
        # Only a scaler, which skips steps that overflow, can leave a run without any.
        if not any(moments.values()) and not state.scaler:
            raise ValueError("the optimisers' state is missing")
        for name, optimizer in optimizers.items():
            optimizer.load_state_dict(optimizer.state_dict() | {"state": moments[name]})
        if scaler and state.scaler:
            scaler.load_state_dict(scaler.state_dict() | state.scaler)


def _later_layers(module: nn.Module, prefix: str) -> dict[str, Tensor]:
    """Zeros for a layer that a run's bundled start may have gained since the run began."""
    weights = module.state_dict().items()
    return {prefix + name: 0 * weight for name, weight in weights if "neighbours_in." in name}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (SafetensorError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise ScoreperfError(f"{path}: unusable checkpoint: {first_line(error)}") from error


def _moments(
    tensors: Mapping[str, Tensor], name: str, optimizer: Optimizer
) -> dict[int, dict[str, Tensor]]:
    """Adam's state, by parameter. One that has never had a gradient has none."""
    parameters = [parameter for group in optimizer.param_groups for parameter in group["params"]]
    found = {key: t for key, t in tensors.items() if key.startswith(f"optimizer/{name}/")}
    wanted: dict[str, Sequence[int]] = {}
    moments = {}
    for index, parameter in enumerate(parameters):
        shapes = {"step": torch.Size(), "exp_avg": parameter.shape, "exp_avg_sq": parameter.shape}
        keys = {moment: f"optimizer/{name}/{index}/{moment}" for moment in shapes}
        # Copies, or the file would stay mapped, and Windows cannot replace a mapped file.
        if stored := {moment: found[key].clone() for moment, key in keys.items() if key in found}:
            moments[index] = stored
            wanted |= {key: shapes[moment] for moment, key in keys.items()}
    check_shapes(wanted, shapes_of(found))
    return moments
