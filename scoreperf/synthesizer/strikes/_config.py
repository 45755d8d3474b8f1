"""What the configurations of the pianos that are modelled strike by strike have in common."""

from dataclasses import dataclass

from scoreperf.synthesizer._acoustics import Acoustics
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ, NOISE_STEPS

TOP_OF_BAND = 0.48  # of the sample rate; higher partials are left out


@dataclass(frozen=True)
class PianoConfig(Acoustics):
    sample_rate_hz: int = 24000
    n_pianos: int = 1

    @property
    def hop(self) -> int:
        """The samples of a frame."""
        return self.sample_rate_hz // FRAME_RATE_HZ

    def check(self) -> None:
        """Refuse values of the right types that give no piano: ValueError."""
        rate_hz = self.sample_rate_hz
        if rate_hz % (NOISE_STEPS * FRAME_RATE_HZ) or not 4000 <= rate_hz <= 96000:
            raise ValueError("the sample rate must be a multiple of 400 Hz, from 4 to 96 kHz")
