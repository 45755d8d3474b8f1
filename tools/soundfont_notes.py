"""Record a soundfont's piano as a folder of single notes, for `scoreperf train`.

    python tools/soundfont_notes.py PIANO.sf2 FOLDER

It needs `fluidsynth` on the path.
"""

import argparse
import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import scoreperf

KEYS = range(21, 109)
VELOCITIES = (20, 40, 60, 80, 100, 120)
HELD_S = 4.0
APART_S = 6.0
RATE_HZ = 16000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("soundfont", type=Path)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True)
    pitch, velocity = np.array(list(itertools.product(KEYS, VELOCITIES))).T
    onset_s = APART_S * np.arange(len(pitch))
    with tempfile.TemporaryDirectory() as scratch:
        midi, wav = Path(scratch, "notes.mid"), Path(scratch, "notes.wav")
        notes = scoreperf.Notes.of(onset_s, HELD_S, pitch, velocity)
        scoreperf.write_midi(scoreperf.Music(notes), midi)
        dry = [
            "--reverb=no",
            "--chorus=no",
            f"--sample-rate={RATE_HZ}",
            "--audio-file-format=float",
        ]
        command = ["fluidsynth", "-niq", *dry, "--fast-render", wav, arguments.soundfont, midi]
        subprocess.run(command, check=True)
        for start_s, key, touch in zip(onset_s, pitch, velocity, strict=True):
            audio, _ = soundfile.read(wav, round(HELD_S * RATE_HZ), round(start_s * RATE_HZ))
            soundfile.write(arguments.folder / f"{key}_{touch}.wav", audio, RATE_HZ, "FLOAT")


if __name__ == "__main__":
    main()
