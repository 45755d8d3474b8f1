"""Stand-ins for the modules sounddevice and rtmidi, as far as `scoreperf live` uses them."""

import threading
import time
from types import SimpleNamespace

import numpy as np


class Sounddevice:
    """Its streams run until `is_plugged` is cleared. `script` is called after every block."""

    class PortAudioError(Exception):
        pass

    def __init__(self):
        self.names = ["Speakers"]
        self.default = SimpleNamespace(device=(-1, 0))
        self.is_busy = False
        self.is_plugged = True
        self.script = lambda n_blocks: None
        self.blocks = []

    def query_hostapis(self):
        return [{"name": "ALSA", "default_output_device": 0}]

    def query_devices(self):
        device = {"hostapi": 0, "max_output_channels": 2, "default_samplerate": 16000.0}
        return [device | {"name": name} for name in self.names]

    def OutputStream(self, rate_hz, n_frames, device, n_channels, dtype, latency, callback):
        if self.is_busy:
            raise self.PortAudioError("Device unavailable")

        def run():
            while self.is_plugged:
                self.blocks.append(np.full((n_frames, n_channels), np.nan, dtype))
                callback(self.blocks[-1], n_frames, None, SimpleNamespace(output_underflow=False))
                self.script(len(self.blocks))
                time.sleep(0.002)

        def abort():
            self.is_plugged = False
            if thread.ident:
                thread.join()

        thread = threading.Thread(target=run, daemon=True)
        return SimpleNamespace(start=thread.start, abort=abort, close=lambda: None)


class Rtmidi:
    API_RTMIDI_DUMMY = 5

    class RtMidiError(Exception):
        pass

    def __init__(self):
        self.keyboards = ["Midi Through 14:0", "Stage Piano 20:0"]
        self.instruments = ["Module 24:0"]
        self.is_busy = False
        self.has_virtual_ports = True
        self.sent = []
        self._listeners = {}

    def get_compiled_api(self):
        return [2]

    def MidiIn(self, api, name):
        return _Client(self, self.keyboards)

    def MidiOut(self, api, name):
        return _Client(self, self.instruments)

    def play(self, port, *messages):
        callback, data = self._listeners[port]
        for message in messages:
            callback((list(message), 0.0), data)


class _Client:
    def __init__(self, system, ports):
        self._system = system
        self.get_ports = ports.copy
        self.close_port = self.delete = self.cancel_callback = lambda: None

    def open_port(self, number, name):
        if self._system.is_busy:
            raise self._system.RtMidiError("error creating Windows MM MIDI input port")
        self._port = self.get_ports()[number]
        return self

    def open_virtual_port(self, name):
        if not self._system.has_virtual_ports:
            raise NotImplementedError
        self._port = name

    def set_callback(self, callback, data):
        self._system._listeners[self._port] = (callback, data)

    def send_message(self, message):
        self._system.sent.append(tuple(message))
