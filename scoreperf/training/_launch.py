"""From a recipe's name and the user's settings to a finished run."""

import os
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from scoreperf._errors import ScoreperfError, require_train_extra
from scoreperf._model_file import find_card
from scoreperf.training._registry import (
    ADAPTER_SETTINGS,
    RECIPES,
    RECIPES_BY_ARCHITECTURE,
    STEADY_RECIPES,
)

_FOLDER_FLAGS = ("scores", "performances", "recordings")
_PLAIN_FLAGS = ("init", "steps", "batch_size", "accumulate", "mixed_precision", "seed")
_TELLING_TENSORS = {
    "module/generator/gains": "chord-lstm",
    "module/generator/chord_gru.weight_hh_l0": "thesis-crnn",
    "module/generator/pianist.decoder.note_in.weight": "adapter",
    "module/generator/units": "adapter without decoder",
}


def train_recipe(
    name: str,
    out: Path,
    flags: Mapping[str, Any],
    *,
    config: str | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
    networks: Mapping[str, Any] | None = None,
) -> Path:
    """Train, and return the path of the best model. `flags` override the TOML `config`."""
    prepare_process()

    from scoreperf.training._device import determinism
    from scoreperf.training._loop import Run
    from scoreperf.training._settings import build_settings, read_config

    listing = RECIPES[name]
    given = {**(read_config(config) if config else {}), **flags}
    if given.get("variant") == "steady" and name in STEADY_RECIPES:
        listing = STEADY_RECIPES[name]
    elif others := RECIPES_BY_ARCHITECTURE.get(name):
        architecture = _architecture(out, given, resume)
        listing = others.get(architecture, listing)
        if architecture.startswith("adapter") and config == "crossmodal-full":
            config = "crossmodal-adapter"
    recipe_type = listing.load()
    settings = build_settings(recipe_type.settings_type, config, flags)
    if networks and not recipe_type.takes_networks:
        raise ScoreperfError(f"this run of {name} takes no {' or '.join(networks)} of your own")
    command = _command(name, flags, config)
    with determinism(settings.deterministic):
        run = Run(
            name, recipe_type, settings, out, resume=resume, command=command, networks=networks
        )
        return run.train(progress)


def prepare_process() -> None:
    """To be called before torch is imported, which is when these variables are read."""
    require_train_extra("training")
    # Idle threads spin by default, and then wait for one that has lost its core to other work.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    # On Linux, large tensors then cost far fewer page faults.
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    os.environ.setdefault("PYTORCH_ENABLE_MPS_FALLBACK", "1")  # the CPU does what Apple's GPU lacks


def _architecture(out: Path, given: Mapping[str, Any], resume: bool) -> str:
    """Of the renderer that a run goes on with; empty for the usual one.

    The `given` settings are unchecked, since which ones there are depends on the answer.
    """
    from scoreperf.renderer.models._config import ARCHITECTURE, NEWEST_VERSION
    from scoreperf.training._checkpoint import tensor_names
    from scoreperf.training._loop import CHECKPOINT_NAME

    if resume and (out / CHECKPOINT_NAME).exists():
        names = tensor_names(out / CHECKPOINT_NAME)
        return next((kind for name, kind in _TELLING_TENSORS.items() if name in names), "")
    if given.get("generator") == "thesis":
        return "thesis-crnn"
    init = given.get("init")
    card = find_card(init, "renderer") if init and isinstance(init, str) else None
    if card and card.architecture != ARCHITECTURE:
        return card.architecture
    has_decoder = not card or card.config.get("version") == NEWEST_VERSION
    return "" if has_decoder and given.keys().isdisjoint(ADAPTER_SETTINGS) else "adapter"


def _command(name: str, flags: Mapping[str, Any], config: str | None) -> str:
    """The command for the model's card. Paths lose their folders, since models get shared."""
    words = ["scoreperf", "train", name, "--out", "DIR"]
    if config:
        words += ["--config", Path(config).name]
    for key, value in flags.items():
        if key in _FOLDER_FLAGS:
            for path in [value] if isinstance(value, str) else value:
                words += [f"--{key}", Path(path).resolve().name]
        elif key in _PLAIN_FLAGS:
            words += [f"--{key.replace('_', '-')}", Path(str(value)).name]
        elif key == "teachers":
            for path in [value] if isinstance(value, str) else value:
                words += ["--set", f"{key}={Path(path).name}"]
        else:
            shown = Path(value).name if Path(str(value)).is_absolute() else value
            words += ["--set", f"{key}={shown}"]
    return shlex.join(words)
