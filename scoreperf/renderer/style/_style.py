"""Ways of playing: a few named traits, by name or from a text file."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._files import PathLike, check_readable
from scoreperf.renderer.style._eras import ERAS

STYLE_NAMES = ("auto", *ERAS, "steady")
_LARGEST_FILE_BYTES = 65536


def _trait(plain: float, low: float, high: float) -> Any:
    return field(default=plain, metadata={"range": (low, high)})


@dataclass(frozen=True)
class Style:
    """Factors on what the network would do, and three amounts that add to it.

    Attributes:
        era: Whose pianists the network follows; empty leaves it to judge from the notes.
        rubato: Timing within the phrase.
        long_line: Changes of tempo over phrases and sections.
        ending: The closing broadening.
        pedal: 0 adds none; above 1 it is pressed more, and held longer.
        chord_spread: How far the notes of a chord fall apart.
        roll_ms: Added between a chord's lowest note and its highest.
        voicing, loudness: Velocity steps added to the tune, and to every note.

    In training, a trait may be a tensor of one number, which then gets a gradient.
    """

    era: str = ""
    rubato: float = _trait(1.0, 0, 3)
    long_line: float = _trait(1.0, 0, 3)
    ending: float = _trait(1.0, 0, 3)
    note_length: float = _trait(1.0, 0.2, 2)
    pedal: float = _trait(1.0, 0, 3)
    dynamic_range: float = _trait(1.0, 0, 3)
    chord_spread: float = _trait(1.0, 0, 3)
    roll_ms: float = _trait(0.0, -150, 150)
    voicing: float = _trait(0.0, -40, 40)
    loudness: float = _trait(0.0, -40, 40)

    def changed(self, changes: Mapping[str, Any]) -> "Style":
        """With its factors multiplied and its amounts added to, each within its range."""
        traits: dict[str, Any] = {}
        for name, change in changes.items():
            own, (low, high) = getattr(self, name), RANGES[name]
            traits[name] = min(max(own * change if is_factor(name) else own + change, low), high)
        return replace(self, **traits)


STRICT_RUBATO = 0.1
STYLES = {era: Style(era) for era in ERAS} | {
    "steady": Style(
        rubato=STRICT_RUBATO,
        long_line=STRICT_RUBATO,
        ending=0.4,
        dynamic_range=0.8,
        chord_spread=0.6,
    )
}
RANGES = {f.name: f.metadata["range"] for f in fields(Style) if f.metadata}


def is_factor(trait: str) -> bool:
    return bool(getattr(Style, trait) == 1)


def find_style(wanted: PathLike, auto: Style) -> Style:
    """The style of a name or a file, where `auto` is the one that the score suggests."""
    if isinstance(wanted, str) and wanted in STYLE_NAMES:
        return STYLES.get(wanted, auto)
    if not Path(wanted).exists():
        raise ScoreperfError(f"{wanted}: no such file or style ({', '.join(STYLE_NAMES)})")
    traits = _read_table(wanted)
    base, is_relative = traits.pop("base", "auto"), traits.pop("relative", False)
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
    style = STYLES.get(base, auto)
    return style.changed(traits) if is_relative else replace(style, **traits)


def _read_table(path: PathLike) -> dict[str, Any]:
    try:
        with check_readable(path).open("rb") as file:
            content = file.read(_LARGEST_FILE_BYTES + 1)
        if len(content) > _LARGEST_FILE_BYTES:
            raise ValueError("it is too large")
        is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")  # as Notepad may save it
        return tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig", "replace"))
    except (OSError, ValueError, RecursionError) as error:
        raise ScoreperfError(
            f"{path}: not a style file, with lines such as rubato = 0.8: {first_line(error)}"
        ) from error
