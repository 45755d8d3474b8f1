"""A region's values for one key and velocity, with all controllers as the library sets them."""

import math
import re
from collections.abc import Iterator

import numpy as np

from scoreperf.datasets.sfz._text import Opcodes
from scoreperf.music._types import Floats

_SEMITONES = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "s": 1, "b": -1, "♭": -1}
_RESTING_CONTROLLERS = {7: 100, 10: 63.5, 11: 127}  # volume, pan and expression; the others are 0
_VELOCITY_CONTROLLER = 131
_KEY_CONTROLLER = 133
_RAMP = np.linspace(0, 1, 128)
_BUILT_IN_CURVES = (
    *(_RAMP, 2 * _RAMP - 1, 1 - _RAMP, 1 - 2 * _RAMP),
    *(_RAMP**2, _RAMP**0.5, (1 - _RAMP) ** 0.5),
)


def note_pitch(name: str) -> int | None:
    """Of a name such as C4, which is 60, f#2 or Bb-1."""
    parts = re.fullmatch(r"([a-g])([#♯sb♭]?)(-?\d)", name.lower())
    return parts and 12 * (int(parts[3]) + 1) + _SEMITONES[parts[1]] + _ACCIDENTALS[parts[2]]


def find_curves(sections: list[Opcodes]) -> dict[int, Floats]:
    """The built-in curves [128] by index, and those of `<curve>` sections."""
    curves = dict(enumerate(_BUILT_IN_CURVES))
    for position, opcodes in enumerate(sections, len(curves)):
        section = Region(opcodes, {})
        curves[round(section.number("curve_index", position))] = section.curve("v", _RAMP)
    return curves


class Region:
    """It notes which opcodes were asked for, so that the others can be named.

    A value that is no number raises ValueError.

    Attributes:
        pitch, velocity: Of the note that is played, which some opcodes follow.
    """

    def __init__(self, opcodes: Opcodes, curves: dict[int, Floats]) -> None:
        self._opcodes = opcodes
        self._curves = curves
        self._asked: set[str] = set()
        self.pitch = 60
        self.velocity = 64

    def __contains__(self, name: str) -> bool:
        return name in self._opcodes

    def unasked(self) -> Opcodes:
        return {name: value for name, value in self._opcodes.items() if name not in self._asked}

    def text(self, name: str, default: str = "") -> str:
        self._asked.add(name)
        return self._opcodes.get(name, default)

    def number(self, name: str, default: float = 0.0) -> float:
        written = self.text(name, str(default))
        try:
            value = float(written)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{name}={written} is not a number")
        return value

    def key(self, name: str, default: int) -> int:
        if name not in self:
            return default
        pitch = note_pitch(self.text(name))
        shift = self.number("note_offset") + 12 * self.number("octave_offset")
        return round((self.number(name) if pitch is None else pitch) + shift)

    def modulated(self, name: str, default: float = 0.0) -> float:
        return self.number(name, default) + sum(self.modulations(name))

    def modulations(self, name: str) -> Iterator[float]:
        """What each controller gives to an opcode: its depth times its place on its curve."""
        for controller, depth in self.numbered(f"{name}(?:_on|_)?cc").items():
            index = round(self.number(f"{name}_curvecc{controller}"))
            curve = self._curves.get(index, _RAMP)
            yield depth * float(np.interp(self.controller(controller) / 127, _RAMP, curve))

    def numbered(self, pattern: str) -> dict[int, float]:
        """The values of opcodes such as locc64, by the number that follows `pattern`."""
        whole = re.compile(pattern + r"(\d{1,4})")
        matches = filter(None, map(whole.fullmatch, self._opcodes))
        return {int(match[1]): self.number(match[0]) for match in matches}

    def curve(self, prefix: str, default: Floats) -> Floats:
        """[128], straight between the points that opcodes such as amp_velcurve_64 give."""
        if not (points := self.numbered(prefix)):
            return default
        places, values = zip(*sorted(({0: 0.0, 127: 1.0} | points).items()), strict=True)
        return np.interp(np.arange(128), places, values)

    def controller(self, number: int) -> float:
        """From 0 to 127."""
        if number in (_VELOCITY_CONTROLLER, _KEY_CONTROLLER):
            return self.pitch if number == _KEY_CONTROLLER else self.velocity
        for name in (f"set_hdcc{number}", f"set_realcc{number}"):
            if name in self:
                return 127 * self.number(name)
        return self.number(f"set_cc{number}", _RESTING_CONTROLLERS.get(number, 0))
