"""A run's whole state in one safetensors file, so that it is replaced in one move."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import load_file, save
from torch import Tensor, nn
from torch.optim import Optimizer

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import write_bytes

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
    own = {key: tensor.detach().cpu().contiguous().clone() for key, tensor in tensors.items()}
    write_bytes(path, save(own, {_METADATA_KEY: json.dumps(asdict(state))}))


def read_state(path: Path) -> RunState:
    try:
        with safe_open(path, framework="numpy") as file:
            fields = json.loads((file.metadata() or {})[_METADATA_KEY])
        if fields["format_version"] > FORMAT_VERSION:
            raise ScoreperfError(f"{path}: this checkpoint's format needs a newer scoreperf")
        return RunState(**fields)
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise ScoreperfError(f"{path}: not a scoreperf checkpoint") from error


def tensor_names(path: Path) -> list[str]:
    read_state(path)
    with safe_open(path, framework="numpy") as file:
        return list(file.keys())


def restore_tensors(
    path: Path, modules: Mapping[str, nn.Module], optimizers: Mapping[str, Optimizer]
) -> None:
    tensors = load_file(path)

    def under(prefix: str) -> dict[str, Tensor]:
        return {k.removeprefix(prefix): t for k, t in tensors.items() if k.startswith(prefix)}

    try:
        for name, module in modules.items():
            module.load_state_dict(under(f"module/{name}/"))
    except RuntimeError as error:
        raise ScoreperfError(f"{path}: fits other networks: {first_line(error)}") from error
    for name, optimizer in optimizers.items():
        moments: dict[int, dict[str, Tensor]] = {}
        for key, tensor in under(f"optimizer/{name}/").items():
            index, moment = key.split("/")
            moments.setdefault(int(index), {})[moment] = tensor
        optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
