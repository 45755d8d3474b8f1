"""What `--style` names: a style, or a text file of traits that changes one."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike
from scoreperf._text import read_toml
from scoreperf.renderer.style._style import RANGES, STYLE_NAMES, Style

_FORMER_NAMES = {"loudness": "velocity"}  # which stored files may have


class StyleWish(NamedTuple):
    """A named style, and the traits that replace its own or, if `is_relative`, change them."""

    base: str
    traits: dict[str, float]
    is_relative: bool = False

    def applied_to(self, base: Style) -> Style:
        return base.changed(self.traits) if self.is_relative else replace(base, **self.traits)  # type: ignore[arg-type]


def read_style(wanted: PathLike) -> StyleWish:
    if isinstance(wanted, str) and wanted in STYLE_NAMES:
        return StyleWish(wanted, {})
    if not Path(wanted).exists():
        if isinstance(wanted, str) and wanted.lower() in STYLE_NAMES:
            return StyleWish(wanted.lower(), {})
        raise ScoreperfError(f"{wanted}: no such file or style ({', '.join(STYLE_NAMES)})")
    table = read_toml(wanted, "a style file, with lines such as rubato = 0.8")
    traits = {_FORMER_NAMES.get(name.lower(), name.lower()): value for name, value in table.items()}
    base = str(traits.pop("base", "auto")).strip().lower()
    is_relative = traits.pop("relative", False)
    if not isinstance(is_relative, bool):
        raise ScoreperfError(f"{wanted}: relative must be true or false")
    if base not in STYLE_NAMES:
        raise ScoreperfError(f"{wanted}: base must be one of {', '.join(STYLE_NAMES)}")
    for name, value in traits.items():
        if name not in RANGES:
            known = ", ".join(["base", "relative", *RANGES])
            raise ScoreperfError(f"{wanted}: unknown trait {name!r}; there are {known}")
        low, high = RANGES[name]
        if type(value) not in (int, float) or not low <= value <= high:
            raise ScoreperfError(f"{wanted}: {name} must be a number from {low} to {high}")
    return StyleWish(base, traits, is_relative)
