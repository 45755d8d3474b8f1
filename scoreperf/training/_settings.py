"""A recipe's settings, from its defaults, a TOML file and flags, in rising priority."""

import math
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from scoreperf._errors import ScoreperfError
from scoreperf._text import read_toml
from scoreperf.training._device import DEVICES
from scoreperf.training._recipe import Settings

_PRESETS = Path(__file__).parent / "presets"
_MAX_CONFIG_BYTES = 2**20
_AT_LEAST_ONE = ("steps", "batch_size", "accumulate", "validate_every", "checkpoint_every")


def read_config(config: str) -> dict[str, Any]:
    """The table in a TOML file, or in the packaged preset of that name."""
    presets = {path.stem: path for path in sorted(_PRESETS.glob("*.toml"))}
    if config not in presets and not Path(config).exists():
        raise ScoreperfError(f"{config}: no such file or preset ({', '.join(presets)})")
    return read_toml(presets.get(config, config), "TOML", _MAX_CONFIG_BYTES)


def build_settings(kind: type[Settings], config: str | None, flags: Mapping[str, Any]) -> Settings:
    """Flag values may be text, as typed; it is read as the field's type."""
    hints = get_type_hints(kind)
    types = {field.name: hints[field.name] for field in fields(kind)}
    values = {}
    for origin, table in ((config, read_config(config) if config else {}), ("--set", flags)):
        for name, value in table.items():
            if name not in types:
                known = ", ".join(field.name for field in fields(kind))
                raise ScoreperfError(f"{origin}: unknown setting {name}; there are {known}")
            try:
                values[name] = _convert(value, types[name])
            except (KeyError, TypeError, ValueError) as error:
                expected = types[name] if get_origin(types[name]) else types[name].__name__
                raise ScoreperfError(f"{origin}: {name} is {value!r}, not {expected}") from error
    settings = kind(**values)
    _check(settings)
    return settings


def _convert(value: Any, kind: Any) -> Any:
    if get_origin(kind) is tuple:
        item_kind = get_args(kind)[0]
        if isinstance(value, str):
            value = [value] if item_kind is str else filter(None, value.strip("[]").split(","))
        return tuple(_convert(item, item_kind) for item in value)
    if isinstance(value, str) and kind is not str:
        value = {"true": True, "false": False}[value.lower()] if kind is bool else kind(value)
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        raise TypeError(value)
    return value


def _check(settings: Settings) -> None:
    for name in _AT_LEAST_ONE:
        if getattr(settings, name) < 1:
            raise ScoreperfError(f"{name} must be at least 1")
    if settings.learning_rate <= 0 or settings.seed < 0:
        raise ScoreperfError("learning_rate must be above 0, and seed 0 or more")
    if settings.mixed_precision not in ("", "no", "fp16", "bf16"):
        raise ScoreperfError("mixed_precision must be no, fp16 or bf16")
    if settings.device not in DEVICES:
        raise ScoreperfError(f"device must be one of {', '.join(DEVICES)}")
    for path in (*settings.scores, *settings.performances, *settings.recordings):
        if not Path(path).exists():
            raise ScoreperfError(f"{path}: no such folder")
