"""Guitars beside FluidSynth's steel guitar: distance to a real take, pitch accuracy and speed.

    python benchmarks/guitar.py TAKE.jams [--instrument M]...

TAKE_mic.flac or .wav lies beside the annotation. Both play the take's string-wise MIDI, with its
bends. Pitch is tracked on a melody of random leaps.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import librosa
import numpy as np
import torch
from speed import SOUND_FONT

from scoreperf import Instrument, Music, Notes, read_performance, write_midi
from scoreperf.datasets._audio import AudioFile, window_of
from scoreperf.datasets._guitarset import read_take
from scoreperf.evaluation._sound import mel_distance_db, spectral_distance
from scoreperf.music._types import Event

RATE_HZ = 24000
STEEL_GUITAR = 25


def string_wise_midi(tablature):
    notes = tablature.notes
    events = [Event(0.0, 0, bytes([0xC0 | channel, STEEL_GUITAR])) for channel in range(6)]
    for index, (times_s, semitones) in tablature.bends.items():
        for time_s, value in zip(
            times_s, (8192 + 4096 * semitones).clip(0, 16383).astype(int), strict=True
        ):
            events.append(
                Event(time_s, 0, bytes([0xE0 | notes.channel[index], value & 127, value >> 7]))
            )
    return Music(notes, events=tuple(events))


def right_semitones(instrument):
    """By YIN and by pYIN, from 30 ms after each onset to 30 ms before its release."""
    pitches = np.random.default_rng(7).integers(40, 82, 40)
    audio = instrument.synthesize(Music(Notes.of(0.5 * np.arange(40), 0.5, pitches, 85))).mean(1)
    options = {"fmin": 70, "fmax": 1100, "sr": RATE_HZ, "frame_length": 1024, "hop_length": 240}
    tracks_hz = np.array([librosa.yin(audio, **options), librosa.pyin(audio, **options)[0]])
    heard = np.rint(librosa.hz_to_midi(tracks_hz[:, :2000])).reshape(2, 40, 50)[..., 3:48]
    return (heard == pitches[:, None]).mean((1, 2)).round(3).tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("take", type=Path)
    parser.add_argument("--instrument", action="append")
    args = parser.parse_args()
    microphone = AudioFile.open(next(args.take.parent.glob(f"{args.take.stem}_mic.*")))
    real = torch.from_numpy(microphone.whole(RATE_HZ))

    def report(name, audio, more=""):
        made = torch.from_numpy(window_of(audio, 0, len(real)))
        spectral = spectral_distance(real, made)
        mel_db = mel_distance_db(real, made, RATE_HZ)
        print(f"{name}: spectral {spectral:.2f}, mel {mel_db:.1f} dB{more}")

    with tempfile.TemporaryDirectory() as folder:
        midi = Path(folder, "take.mid")
        wav = Path(folder, "take.wav")
        write_midi(string_wise_midi(read_take(args.take, microphone)[0]), midi)
        for name in args.instrument or ["guitar"]:
            instrument = Instrument(name, sample_rate_hz=RATE_HZ, reverb=0)
            start = time.perf_counter()
            audio = instrument.synthesize(read_performance(midi)).mean(1)
            speed = len(audio) / RATE_HZ / (time.perf_counter() - start)
            report(
                name,
                audio,
                f", right semitone {right_semitones(instrument)}, {speed:.0f} x real time",
            )
        if shutil.which("fluidsynth") and SOUND_FONT.exists():
            subprocess.run(
                ["fluidsynth", "-ni", "-R", "0", "-C", "0", "-F", wav, SOUND_FONT, midi],
                check=True,
                capture_output=True,
            )
            report("FluidSynth", AudioFile.open(wav).whole(RATE_HZ))


if __name__ == "__main__":
    main()
