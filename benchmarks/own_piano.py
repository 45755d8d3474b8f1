"""A short run on four of Salamander's velocity levels, against two test levels between them.

    python benchmarks/own_piano.py SALAMANDER [--levels 4 8 10 14] [--steps 600]

For comparison, each test note is also set against the recordings of the levels on either side.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import torch

from scoreperf import Instrument, Music, Notes
from scoreperf.datasets._audio import window_of
from scoreperf.datasets._note_library import find_notes, load_notes
from scoreperf.evaluation._sound import mel_distance_db

RATE_HZ = 24000
NOTE_S = 4


def train(notes, steps, folder):
    """From files named by pitch and velocity, as a user would record them."""
    (folder / "notes").mkdir()
    for note in notes:
        audio, rate_hz = soundfile.read(note.path)
        path = folder / "notes" / f"{note.pitch}_{note.velocity}.wav"
        soundfile.write(path, audio * note.gain(note.velocity), rate_hz, "PCM_24")
    words = ["--recordings", folder / "notes", "--out", folder / "run", "--steps", str(steps)]
    subprocess.run([sys.executable, "-m", "scoreperf", "train", "piano", *words], check=True)
    return Instrument(folder / "run" / "model.safetensors", sample_rate_hz=RATE_HZ, reverb=0)


def distance_db(real, other):
    both = (torch.from_numpy(window_of(audio, 0, NOTE_S * RATE_HZ)) for audio in (real, other))
    return mel_distance_db(*both, RATE_HZ)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--levels", "--layers", nargs="+", default=["4", "8", "10", "14"])
    parser.add_argument("--steps", type=int, default=600)
    args = parser.parse_args()
    notes = find_notes(args.root)
    seen = [n for n in notes if n.path.stem.split("v")[1] in args.levels and not n.is_test]
    with tempfile.TemporaryDirectory() as folder:
        piano = train(seen, args.steps, Path(folder))
    recorded = dict(load_notes(seen, RATE_HZ, args.root))
    rows = {}
    for note, real in load_notes([n for n in notes if n.is_test], RATE_HZ, args.root):
        made = piano.synthesize(Music(Notes.of(0, NOTE_S, note.pitch, note.velocity))).mean(1)
        levels = sorted((n for n in recorded if n.pitch == note.pitch), key=lambda n: n.velocity)
        above = sum(n.velocity < note.velocity for n in levels)
        softer = levels[max(above - 1, 0)]
        louder = levels[min(above, len(levels) - 1)]
        others = [made, recorded[softer], recorded[louder]]
        rows.setdefault(note.velocity, []).append([distance_db(real, other) for other in others])
    print("velocity   model  softer  louder  (dB)")
    for velocity, distances_db in sorted(rows.items()):
        print(f"{velocity:8}", *(f"{mean:7.2f}" for mean in np.mean(distances_db, 0)))


if __name__ == "__main__":
    main()
