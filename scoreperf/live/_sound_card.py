"""The sound card, through PortAudio."""

import atexit
import time
from contextlib import suppress
from typing import Any, NamedTuple

from scoreperf._errors import ScoreperfError, first_line
from scoreperf.live._clock import Clock
from scoreperf.live._devices import choose, library, muted
from scoreperf.synthesizer._loudness import Audio

_QUICK_SYSTEM = "Windows WASAPI"  # PortAudio's own choice there, MME, lags by a tenth of a second
_SILENT_FOR_S = 2.0  # then a device counts as gone


class Output(NamedTuple):
    number: int  # PortAudio's
    name: str
    n_channels: int
    sample_rate_hz: int
    is_default: bool


def list_outputs() -> list[Output]:
    portaudio = library("sounddevice")
    systems = portaudio.query_hostapis()
    defaults = [s["default_output_device"] for s in systems if s["name"] == _QUICK_SYSTEM]
    default = next((number for number in defaults if number >= 0), portaudio.default.device[1])
    return [
        Output(
            number,
            f"{device['name']} ({systems[device['hostapi']]['name']})",
            min(device["max_output_channels"], 2),
            round(device["default_samplerate"]),
            number == default,
        )
        for number, device in enumerate(portaudio.query_devices())
        if device["max_output_channels"]
    ]


class SoundCard:
    """An open output, which is silent until `start`.

    Args:
        typed: Its number or name; None for the default.
        sample_rate_hz: None for the device's own.
    """

    def __init__(self, typed: str | None, sample_rate_hz: int | None, n_frames: int) -> None:
        self._portaudio = portaudio = library("sounddevice")
        outputs = list_outputs()
        if typed is not None:
            output = outputs[choose(typed, [each.name for each in outputs], "sound output")]
        elif outputs:
            output = next((each for each in outputs if each.is_default), outputs[0])
        else:
            raise ScoreperfError(
                "no sound output is free: connect one, close the program that holds it, "
                "or play on another instrument with --midi-out"
            )
        self.name = output.name
        self.sample_rate_hz = sample_rate_hz or output.sample_rate_hz
        self._clock: Clock | None = None
        try:
            with muted():
                self._stream = portaudio.OutputStream(
                    self.sample_rate_hz,
                    n_frames,
                    output.number,
                    output.n_channels,
                    "float32",
                    "low",
                    callback=self._fill,
                )
        except portaudio.PortAudioError as error:
            if self.sample_rate_hz != output.sample_rate_hz:
                remedy = f"try its own --sample-rate, {output.sample_rate_hz}"
                raise ScoreperfError(f"{self.name}: {first_line(error)}; {remedy}") from error
            raise self._busy(error) from error

    @property
    def is_gone(self) -> bool:
        """PortAudio does not report a pulled cable on every system, but it stops asking."""
        clock = self._clock
        return clock is not None and time.perf_counter() > clock.stepped_s + _SILENT_FOR_S

    def start(self, clock: Clock) -> None:
        clock.stepped_s = time.perf_counter()
        self._clock = clock
        try:
            with muted():
                self._stream.start()
        except self._portaudio.PortAudioError as error:
            raise self._busy(error) from error

    def close(self) -> None:
        if self.is_gone:  # PortAudio would wait for it for ever, now and when Python exits
            atexit.unregister(getattr(self._portaudio, "_exit_handler", self.close))
            return
        with muted(), suppress(self._portaudio.PortAudioError):
            self._stream.abort()
            self._stream.close()

    def _fill(self, out: Audio, n_frames: int, times: Any, status: Any) -> None:
        clock = self._clock
        block = clock.step_for_a_device(n_frames, status.output_underflow) if clock else None
        if block is None:
            out.fill(0)
        else:
            out[:] = block if out.shape[1] == 2 else block.mean(1, keepdims=True)

    def _busy(self, error: Exception) -> ScoreperfError:
        return ScoreperfError(
            f"{self.name}: {first_line(error)}; close the program that holds it, "
            "or choose another --output from `scoreperf live --list`"
        )
