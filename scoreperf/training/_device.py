"""Where a run trains, and how its processes reach one another."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from scoreperf._errors import ScoreperfError

DEVICES = ("auto", "cpu", "cuda", "mps")
# Apple's GPU has no float64, in which the other recipes keep phases or times.
WITHOUT_FLOAT64 = ("SymbolicRecipe", "ChordRecipe", "SampledRecipe", "EarRecipe")


def choose_device(wanted: str, recipe_type: type) -> str:
    """The kind of device, from the setting `device`."""
    fits_apple = recipe_type.__name__ in WITHOUT_FLOAT64
    is_alone = int(os.environ.get("WORLD_SIZE", 1)) == 1
    available = {
        "cuda": torch.cuda.is_available(),
        "mps": torch.backends.mps.is_available(),
        "cpu": True,
    }
    usable = available | {"mps": available["mps"] and fits_apple and is_alone}
    if wanted == "auto":
        return next(kind for kind, is_usable in usable.items() if is_usable)
    if not available[wanted]:
        raise ScoreperfError(f"device {wanted}: not usable here, as torch finds no such GPU")
    if not usable[wanted]:
        cause = (
            "takes one process only" if fits_apple else "has no float64, which this recipe needs"
        )
        raise ScoreperfError(f"device mps: Apple's GPU {cause}; set device=cpu")
    return wanted


def process_backend(kind: str) -> str | None:
    """None leaves it to Accelerate, which would ask for NCCL even where torch has none."""
    lacks_nccl = not (torch.distributed.is_available() and torch.distributed.is_nccl_available())
    return "gloo" if kind == "cuda" and lacks_nccl else None


def describe_device(device: torch.device) -> str:
    if device.type == "cuda":
        return f"{device} ({torch.cuda.get_device_name(device)})"
    if device.type == "mps":
        return "mps (Apple's GPU)"
    return f"cpu with {torch.get_num_threads()} thread(s)"


@contextmanager
def determinism(is_wanted: bool) -> Iterator[None]:
    """A GPU sums in any order, as in `index_add`, unless it is told to take slower ways."""
    if not is_wanted or torch.are_deterministic_algorithms_enabled():
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(False)
