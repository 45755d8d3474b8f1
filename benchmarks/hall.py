"""The concert hall beside measured ones, and pianos in their halls beside real concerts.

    python benchmarks/hall.py [RESPONSE.flac]... [--concerts DIR [--instrument M]...]

DIR holds audio with MIDI of the same name. Distances are of the mono sum at 16 kHz, for 30 s.
"""

import argparse
from pathlib import Path

import numpy as np
import soundfile
import torch
from scipy import signal

from scoreperf import Instrument, read_performance
from scoreperf.datasets._audio import AudioFile, window_of
from scoreperf.datasets._paired import find_pairs
from scoreperf.evaluation._sound import mel_distance_db
from scoreperf.synthesizer.dsp._hall import concert_hall

OCTAVES_HZ = (125, 250, 500, 1000, 2000, 4000, 8000)
CONCERT_RATE_HZ = 16000


def describe(name, response, rate_hz):
    """Print T60 by octave, and the clarity C80 around 700 Hz, of a response [N, 2]."""
    size = np.abs(response).max(1)
    response = response[max(0, np.argmax(size > 0.3 * size.max()) - rate_hz // 1000) :]

    def left_db(low_hz, high_hz):
        band = signal.butter(3, [low_hz, high_hz], "band", fs=rate_hz, output="sos")
        left = np.square(signal.sosfilt(band, response, axis=0)).sum(1)[::-1].cumsum()[::-1]
        return 10 * np.log10(left / left[0] + 1e-20)

    times_s = []
    early = round(0.08 * rate_hz)
    for hz in OCTAVES_HZ:
        decay_db = left_db(hz / 2**0.5, hz * 2**0.5)[early:]
        decay_db = decay_db[decay_db > decay_db[0] - 20]
        times_s.append(-60 / np.polyfit(np.arange(len(decay_db)) / rate_hz, decay_db, 1)[0])
    clarity_db = 10 * np.log10(10 ** (-left_db(350, 1400)[early] / 10) - 1)
    print(f"{name:24}", *(f"{time_s:5.1f}" for time_s in times_s), f"{clarity_db:7.1f}")


def concert_distances_db(model, folder):
    instrument = Instrument(model, sample_rate_hz=CONCERT_RATE_HZ)
    for pair in find_pairs(folder):
        file = AudioFile.open(pair.audio)
        length_s = min(file.duration_s, 30)
        real = file.mono(pair.lag_s, round(length_s * CONCERT_RATE_HZ), CONCERT_RATE_HZ)
        made = instrument.synthesize(read_performance(pair.midi), stop_s=length_s).mean(1)
        both = map(torch.from_numpy, (real, window_of(made, 0, len(real))))
        yield mel_distance_db(*both, CONCERT_RATE_HZ)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("responses", nargs="*", type=Path)
    parser.add_argument("--concerts", type=Path)
    parser.add_argument("--instrument", action="append")
    args = parser.parse_args()
    print(f"{'T60 in s':24}", *(f"{hz:5}" for hz in OCTAVES_HZ), "C80, dB")
    for amount in (1, 2, 3):
        describe(f"--reverb {amount}", concert_hall(24000, amount).sum(1).T, 24000)
    for path in args.responses:
        describe(path.stem, *soundfile.read(path, always_2d=True))
    for model in (args.instrument or ["grand"]) if args.concerts else ():
        print(f"{model}: {np.mean(list(concert_distances_db(model, args.concerts))):.2f} dB")


if __name__ == "__main__":
    main()
