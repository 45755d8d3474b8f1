"""The share of a fortissimo attack's power that lies above 12 kHz, in recordings and in a piano.

    python benchmarks/piano_top.py LIBRARY.sfz concert

It is the median over the keys of the loudest layer, in each note's first 0.1 s, without the hall.
"""

import argparse
from pathlib import Path

import numpy as np

from scoreperf import Instrument, Music, Notes
from scoreperf.datasets._audio import window_of, with_lead
from scoreperf.datasets._note_library import find_notes, load_notes

RATE_HZ = 44100
N_LEAD = 220
N_SAMPLES = N_LEAD + RATE_HZ // 10
MIDDLE_C = 60


def top_db(note):
    """Of [C, N], whose end is faded so that the cut adds nothing."""
    fade = np.sin(np.linspace(5, 0, N_SAMPLES).clip(max=1) * np.pi / 2) ** 2
    power = (np.abs(np.fft.rfft(window_of(note, 0, N_SAMPLES) * fade)) ** 2).sum(0)
    return 10 * np.log10(power[np.fft.rfftfreq(N_SAMPLES, 1 / RATE_HZ) > 12000].sum() / power.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", type=Path)
    parser.add_argument("model")
    args = parser.parse_args()
    piano = Instrument(args.model, sample_rate_hz=RATE_HZ, reverb=0)
    loudest = [note for note in find_notes(args.library) if note.loudest == 127]
    rows = {"below C4": [], "from C4 up": []}
    for note, real in load_notes(loudest, RATE_HZ, args.library, N_LEAD):
        made = piano.synthesize(Music(Notes.of(0.05, 1, note.pitch, note.velocity)), stop_s=0.3)
        register = "below C4" if note.pitch < MIDDLE_C else "from C4 up"
        rows[register].append([top_db(real), top_db(with_lead(made.T, N_LEAD))])
    for register, shares_db in rows.items():
        print("{}: recorded {:.0f} dB, played {:.0f}".format(register, *np.median(shares_db, 0)))


if __name__ == "__main__":
    main()
