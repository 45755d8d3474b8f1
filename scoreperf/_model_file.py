"""Model files: one safetensors file that describes itself. Reading one needs no torch."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from safetensors import SafetensorError, deserialize, safe_open

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._fields import Shapes, check_config, check_shapes, check_types
from scoreperf._files import PathLike, check_readable, write_bytes

if TYPE_CHECKING:
    import numpy as np
    from torch import Tensor, nn

FORMAT_VERSION = 1
_METADATA_KEY = "scoreperf"  # one key, as safetensors writes several in no fixed order
_WEIGHTS = Path(__file__).parent / "weights"
_SUFFIX = ".safetensors"
_NUMPY_TYPES = {
    "F16": "<f2", "F32": "<f4", "F64": "<f8", "I8": "i1", "I16": "<i2", "I32": "<i4", "I64": "<i8",
    "U8": "u1", "U16": "<u2", "U32": "<u4", "U64": "<u8", "BOOL": "?",
}  # fmt: skip

Kind = Literal["renderer", "instrument", "ear", "quantiser"]
_Config = TypeVar("_Config")
_Module = TypeVar("_Module", bound="nn.Module")


@dataclass(frozen=True)
class ModelCard:
    """What a model file says about itself.

    Attributes:
        kind: "renderer", "instrument", "ear" or "quantiser".
        architecture: Which network `config` configures.
        data: What it was trained on, with credit.
        licence: The terms that its data puts on it.
        command: The command that trained it.
        scores: Validation figures at the time of export.
    """

    kind: Kind
    architecture: str
    config: dict[str, Any]
    description: str = ""
    data: str = ""
    licence: str = ""
    command: str = ""
    scores: dict[str, float] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION


def list_models() -> dict[str, ModelCard]:
    """The cards of the bundled models, by name."""
    return {path.stem: read_card(path) for path in sorted(_WEIGHTS.glob(f"*{_SUFFIX}"))}


def find_model(model: PathLike, kind: Kind | None = None) -> Path:
    """The file behind a bundled name or a path."""
    if (
        isinstance(model, str)
        and model.replace("-", "").isalnum()
        and (_WEIGHTS / f"{model}{_SUFFIX}").exists()
    ):
        return _WEIGHTS / f"{model}{_SUFFIX}"
    if not Path(model).exists():
        names = ", ".join(n for n, card in list_models().items() if kind in (None, card.kind))
        raise ScoreperfError(f"{model}: no such file or bundled {kind or 'model'} ({names})")
    return check_readable(model)


def find_card(model: PathLike, kind: Kind) -> ModelCard:
    """The card of a bundled name or a path, which must be a model of this kind."""
    card = read_card(find_model(model, kind))
    if card.kind != kind:
        raise ScoreperfError(f"{model}: this model's kind is {card.kind}, not {kind}")
    return card


def read_card(path: PathLike) -> ModelCard:
    try:
        with safe_open(path, framework="numpy") as file:
            fields = json.loads((file.metadata() or {})[_METADATA_KEY])
        version = fields["format_version"]
        if version > FORMAT_VERSION:
            raise ScoreperfError(f"{path}: model format {version} needs a newer scoreperf")
        card = ModelCard(**fields)
        check_types(card)
        return card
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise ScoreperfError(f"{path}: not a scoreperf model file") from error


def save_model(path: PathLike, card: ModelCard, tensors: Mapping[str, Tensor]) -> None:
    """Write a model atomically. Tensors keep their type, so pass halves to save space."""
    from safetensors.torch import save

    copies = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    write_bytes(path, save(copies, {_METADATA_KEY: json.dumps(asdict(card), sort_keys=True)}))


def load_model(
    model: PathLike,
    kind: Kind,
    find_class: Callable[[str], type[_Module] | None],
    check: Callable[[_Module], None] | None = None,
) -> tuple[_Module, ModelCard]:
    """Build the network that a model's card describes, and fill it, on the CPU in eval mode.

    Args:
        find_class: From an architecture's name to its class, which takes an instance of its own
            `config_type`; None if there is no such architecture.
        check: Raises ValueError at a filled network whose values cannot be used.
    """
    path = find_model(model, kind)
    card = find_card(model, kind)

    from safetensors.torch import load_file

    from scoreperf._network import build_filled

    with refusing(model):
        network_type: Any = find_class(card.architecture)
        config = _checked_config(card, network_type and network_type.config_type)
        network = build_filled(lambda: network_type(config), load_file(path))
        if check:
            check(network)
    return network.eval(), card


def load_arrays(
    model: PathLike,
    kind: Kind,
    find_config_type: Callable[[str], type[_Config] | None],
    find_shapes: Callable[[_Config], Shapes],
    compact: Collection[str] = (),
) -> tuple[_Config, dict[str, np.ndarray], ModelCard]:
    """A model's configuration, its tensors as float32 arrays, and its card, without torch.

    It refuses what `load_model` refuses, in the same words.

    Args:
        find_config_type: From an architecture's name to the dataclass that configures it; None
            if there is no such architecture.
        find_shapes: The shape of each tensor that a configuration calls for, by name.
        compact: Tensors that stay as they are stored, if that is smaller and numpy has the type.
    """
    path = find_model(model, kind)
    card = find_card(model, kind)

    import numpy as np

    with refusing(model):
        config = _checked_config(card, find_config_type(card.architecture))
        stored = dict(deserialize(path.read_bytes()))
        shapes = find_shapes(config)
        check_shapes(shapes, {name: tensor["shape"] for name, tensor in stored.items()})
        with np.errstate(over="ignore"):
            arrays = {name: _as_array(name, stored[name], name in compact) for name in shapes}
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise ValueError(f"the tensor {name} is not finite")
    return config, arrays, card


def _as_array(name: str, tensor: Mapping[str, Any], is_compact: bool) -> np.ndarray:
    """From what safetensors deserializes. Its own numpy loader lacks bfloat16."""
    import numpy as np

    kind = tensor["dtype"]
    if kind == "BF16":  # the upper half of a float32
        values = (np.frombuffer(tensor["data"], "<u2").astype(np.uint32) << 16).view(np.float32)
    elif kind in _NUMPY_TYPES:
        values = np.frombuffer(tensor["data"], _NUMPY_TYPES[kind])
    else:
        raise ValueError(f"the tensor {name} has the type {kind}")
    if not is_compact or values.itemsize >= 4:
        values = values.astype(np.float32)
    return values.reshape(tensor["shape"])


@contextmanager
def refusing(model: PathLike) -> Iterator[None]:
    """Turn what goes wrong while a model is built and checked into one line about its file."""
    try:
        yield
    except (SafetensorError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise ScoreperfError(f"{model}: unusable model file: {first_line(error)}") from error


def _checked_config(card: ModelCard, config_type: type[_Config] | None) -> _Config:
    if config_type is None:
        raise ValueError(f"the architecture {card.architecture!r} is unknown to this version")
    config = config_type(**card.config)
    check_config(config)
    return config
