"""What a sampler does to a recording while its key is held."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import soxr

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._audio import AudioFile, Samples
from scoreperf.datasets.sfz._region import Region
from scoreperf.music._types import Floats

_FILTERS = {f"{kind}pf_{n}p": (kind == "h", n) for kind in "lh" for n in (1, 2, 4, 6)}
_DECAY_NEPERS = 9.0  # that an envelope falls within its `ampeg_decay`
_LONGEST_LOOPED_S = 10.0


class Filter(NamedTuple):
    is_high_pass: bool
    n_poles: int
    cutoff_hz: float


class Envelope(NamedTuple):
    attack_s: float
    hold_s: float
    decay_s: float
    sustain: float

    def gains(self, time_s: Floats) -> Floats:
        decayed = (time_s - self.attack_s - self.hold_s).clip(min=0) / max(self.decay_s, 1e-6)
        rise = (time_s / self.attack_s).clip(max=1) if self.attack_s > 0 else 1
        return rise * np.maximum(np.exp(-_DECAY_NEPERS * decayed), self.sustain)


@dataclass(frozen=True)
class Playback:
    """Of one region. Positions count the file's own samples.

    Attributes:
        gains: [128], by velocity.
        loop: Its first sample, and the one after its last.
        width, pan: From -1 to 1.
    """

    gains: tuple[float, ...]
    cents: float
    first: int
    stop: int | None
    loop: tuple[int, int] | None
    envelope: Envelope
    filter: Filter | None
    width: float
    pan: float

    @classmethod
    def of(cls, region: Region, cents: float) -> "Playback":
        return cls(
            tuple(_gains(region).tolist()),
            cents,
            first=max(0, round(region.modulated("offset"))),
            stop=round(region.number("end")) + 1 if "end" in region else None,
            loop=_loop(region),
            envelope=Envelope(
                attack_s=_stage(region, "attack"),
                hold_s=_stage(region, "hold"),
                decay_s=_stage(region, "decay"),
                sustain=min(_stage(region, "sustain", 100) / 100, 1),
            ),
            filter=_filter(region),
            width=float(np.clip(region.modulated("width", 100) / 100, -1, 1)),
            pan=float(np.clip(region.modulated("pan") / 100, -1, 1)),
        )

    def play(self, file: AudioFile, sample_rate_hz: int) -> Samples:
        """[C, N], in mono or stereo as it was recorded, and without `gains`."""
        recorded = file.as_recorded(0.0, file.n_samples, file.sample_rate_hz)[:, : self.stop]
        played = self._looped(recorded, file.sample_rate_hz)[:, self.first :]
        tuned_hz = file.sample_rate_hz * 2 ** (self.cents / 1200)
        audio = soxr.resample(np.ascontiguousarray(played.T), tuned_hz, sample_rate_hz).T
        if not audio.size:
            raise ScoreperfError(f"{file.path}: its offset and end leave nothing to play")
        audio = self._filtered(audio, sample_rate_hz)
        audio = audio * self.envelope.gains(np.arange(audio.shape[1]) / sample_rate_hz)
        if len(audio) == 2:
            middle = audio.mean(0)
            angle = np.pi / 4 * (1 + self.pan)
            sides = 2**0.5 * np.array([[np.cos(angle)], [np.sin(angle)]])
            audio = (middle + self.width * (audio - middle)) * sides
        return np.ascontiguousarray(audio, np.float32)

    def _looped(self, audio: Samples, sample_rate_hz: int) -> Samples:
        """A loop is repeated only under an envelope that fades it, since no string rings on."""
        if not self.loop or not 0 <= self.loop[0] < min(self.loop[1], audio.shape[1]):
            return audio
        start, stop = self.loop
        audio = audio[:, :stop]
        if self.envelope.sustain > 0:
            return audio
        length_s = min(self.envelope.hold_s + self.envelope.decay_s, _LONGEST_LOOPED_S)
        n_more = max(0, round(length_s * sample_rate_hz) - audio.shape[1])
        repeats = audio[:, start:].take(np.arange(n_more), 1, mode="wrap")
        return np.hstack([audio, repeats])

    def _filtered(self, audio: Samples, sample_rate_hz: int) -> Samples:
        if not self.filter:
            return audio
        from scipy import signal

        is_high_pass, n_poles, cutoff_hz = self.filter
        if cutoff_hz >= sample_rate_hz / 2:
            return 0 * audio if is_high_pass else audio
        kind = "highpass" if is_high_pass else "lowpass"
        sections = signal.butter(n_poles, cutoff_hz, kind, fs=sample_rate_hz, output="sos")
        return signal.sosfilt(sections, audio)


def _gains(region: Region) -> Floats:
    level_db = region.modulated("volume") + region.modulated("gain")
    level_db += region.number("amp_keytrack") * (region.pitch - region.key("amp_keycenter", 60))
    percents = [region.number("amplitude", 100), *region.modulations("amplitude")]
    for header in ("global", "master", "group"):
        level_db += region.number(f"{header}_volume")
        percents.append(region.number(f"{header}_amplitude", 100))
    gain = 10 ** (np.clip(level_db, -200, 100) / 20) * abs(np.prod(np.divide(percents, 100)))

    tracking = np.clip(region.modulated("amp_veltrack", 100) / 100, -1, 1)
    lost = abs(tracking) * (1 - region.curve("amp_velcurve_", np.linspace(0, 1, 128) ** 2))
    return gain * (lost if tracking < 0 else 1 - lost)


def _loop(region: Region) -> tuple[int, int] | None:
    mode = region.text("loop_mode", region.text("loopmode"))
    start = region.number("loop_start", region.number("loopstart"))
    last = region.number("loop_end", region.number("loopend", 2**40))
    return (round(start), round(last) + 1) if mode in ("loop_continuous", "loop_sustain") else None


def _stage(region: Region, stage: str, default: float = 0.0) -> float:
    by_velocity = region.number(f"ampeg_vel2{stage}") * region.velocity / 127
    return max(0.0, region.modulated(f"ampeg_{stage}", default) + by_velocity)


def _filter(region: Region) -> Filter | None:
    """As it stands at the middle of the region's velocities."""
    kind = _FILTERS.get(region.text("fil_type", region.text("filtype", "lpf_2p")))
    if "cutoff" not in region or not kind:
        return None
    cents = sum(region.modulations("cutoff"))
    cents += region.number("fil_veltrack") * region.velocity / 127
    cents += region.number("fil_keytrack") * (region.pitch - region.key("fil_keycenter", 60))
    octaves = float(np.clip(cents / 1200, -20, 20))
    return Filter(*kind, max(1.0, region.number("cutoff") * 2**octaves))
