"""A piano against one layer of a library, beside the recordings of the layers on either side.

    scoreperf train piano --config concert --recordings LIBRARY.sfz --set held_out_velocities=92 \\
        --steps 600 --set validate_every=600 --out runs/held
    python benchmarks/held_out_layer.py LIBRARY.sfz runs/held/model.safetensors --velocity 92

Only keys that have a softer and a louder recording count. Each is compared for 4 s, or until the
shortest of its three recordings ends.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from scoreperf import Instrument, Music, Notes
from scoreperf.datasets._note_library import find_notes, load_notes
from scoreperf.evaluation._sound import mel_distance_db

RATE_HZ = 24000
NOTE_S = 4


def distances_db(piano, recorded, velocity):
    """For each key: of the model, the softer recording and the louder."""
    for note, real in recorded.items():
        layers = sorted((n for n in recorded if n.pitch == note.pitch), key=lambda n: n.velocity)
        place = layers.index(note)
        if note.softest <= velocity <= note.loudest and 0 < place < len(layers) - 1:
            softer = recorded[layers[place - 1]]
            louder = recorded[layers[place + 1]]
            made = piano.synthesize(Music(Notes.of(0, NOTE_S, note.pitch, note.velocity))).mean(1)
            n_samples = min(NOTE_S * RATE_HZ, len(softer), len(real), len(louder))
            real, *others = (torch.tensor(x[:n_samples]) for x in (real, made, softer, louder))
            yield [mel_distance_db(real, other, RATE_HZ) for other in others]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("library", type=Path)
    parser.add_argument("model")
    parser.add_argument("--velocity", type=int, required=True)
    args = parser.parse_args()
    piano = Instrument(args.model, sample_rate_hz=RATE_HZ, reverb=0)
    recorded = dict(load_notes(find_notes(args.library), RATE_HZ, args.library))
    rows = np.array(list(distances_db(piano, recorded, args.velocity)))
    print("model {:.2f} dB, softer layer {:.2f}, louder {:.2f}".format(*rows.mean(0)))
    print(f"nearer than both on {(rows.argmin(1) == 0).sum()} of {len(rows)} keys")


if __name__ == "__main__":
    main()
