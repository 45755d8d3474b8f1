"""A pianist's manner, as changes to whatever style a score is played in."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike, check_writable, write_bytes
from scoreperf.renderer.style._style import RANGES, is_factor

# For each trait: the size from which it is worth a word (a log for factors), and the words for
# less of it, for the usual, and for more.
_WORDS = {
    "rubato": (0.15, "stricter in time", "usual rubato", "freer in time"),
    "note_length": (0.12, "more detached", "usual note lengths", "more legato"),
    "pedal": (0.25, "less pedal", "usual pedalling", "more pedal"),
    "dynamic_range": (0.15, "more even in touch", "usual dynamics", "wider in dynamics"),
    "roll_ms": (8.0, "the tune ahead of the bass", "hands together", "the bass ahead of the tune"),
    "voicing": (3.0, "a stronger accompaniment", "usual balance", "a more singing top line"),
}
_NO_PEDAL = 0.1


@dataclass(frozen=True, kw_only=True)
class Traits:
    """How a pianist differs from what is usual in the same music. `hear_traits` finds them.

    They have the names and ranges of a style file's, and change the style in use: the factors
    multiply, and the two amounts add.

    Attributes:
        rubato: On all timing from the beat to the section.
        note_length: On how long keys are held.
        pedal: 0 is none.
        dynamic_range: On the shading of velocities.
        roll_ms: Added between a chord's lowest note and its highest.
        voicing: Velocity steps added to the top line.
    """

    rubato: float = 1.0
    note_length: float = 1.0
    pedal: float = 1.0
    dynamic_range: float = 1.0
    roll_ms: float = 0.0
    voicing: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            low, high = RANGES[name]
            if not low <= value <= high:
                raise ScoreperfError(f"{name} must lie between {low} and {high}")

    def describe(self) -> str:
        """A line for each trait: its name, its value, and what that means."""
        lines = []
        for name, value in asdict(self).items():
            least, less, usual, more = _WORDS[name]
            size = math.log(max(value, 1e-9)) if is_factor(name) else value
            words = usual if abs(size) < least else more if size > 0 else less
            if name == "pedal" and value < _NO_PEDAL:
                words = "hardly any pedal"
            elif abs(size) >= least:
                times = abs(size) / least
                words += ", slightly" if times < 2 else ", strongly" if times > 4 else ""
            shown = f"x{value:.2f}" if is_factor(name) else f"{round(value):+d}"
            lines.append(f"{name:14}{shown:>6}  {words}")
        return "\n".join(lines)

    def save(self, path: PathLike) -> None:
        """Write a style file that plays just as these traits do."""
        changes = style_changes(asdict(self))
        lines = ["relative = true", *(f"{name} = {float(v)!r}" for name, v in changes.items())]
        write_bytes(check_writable(path), "\n".join([*lines, ""]).encode())


def style_changes(traits: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Traits`, as numbers or tensors, for `Style.changed`."""
    # Even a strict pianist broadens the end.
    return traits | {"long_line": traits["rubato"], "ending": (1 + traits["rubato"]) / 2}
