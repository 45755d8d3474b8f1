"""What a technician changes in an instrument: how hard its hammers are, and its pitch."""

from dataclasses import dataclass

from scoreperf._errors import ScoreperfError
from scoreperf._fields import real_number

HARDNESS_RANGE = (-1.0, 1.0)
TUNING_RANGE_HZ = (392.0, 466.0)
A4_PITCH = 69


@dataclass(frozen=True)
class Voicing:
    """The defaults leave an instrument as it was recorded. `Instrument` explains the fields."""

    hardness: float = 0.0
    tuning_hz: float | None = None

    def __post_init__(self) -> None:
        low, high = HARDNESS_RANGE
        if not low <= real_number(self.hardness, "hardness") <= high:
            raise ScoreperfError(f"hardness must lie between {low:g} and {high:g}")
        low, high = TUNING_RANGE_HZ
        if self.tuning_hz is not None and not low <= real_number(self.tuning_hz, "tuning") <= high:
            raise ScoreperfError(f"tuning must lie between {low:g} and {high:g} Hz")


AS_RECORDED = Voicing()
