"""Write a short clip of each piano: two bars of the bundled prelude, and a chord from soft to loud.

python tools/piano_clips.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from scoreperf import Instrument, Music, Notes, Renderer, read_score

PRELUDE = Path(__file__).parents[1] / "examples" / "prelude.krn"
PIANOS = ("grand", "concert", "parlour", "upright", "stn")
LENGTH_Q = 8.0
CHORD = (36, 43, 55, 64, 72, 84)
VELOCITIES = (35, 75, 115)
CHORD_S = 1.0
LOUDNESS_LUFS = -20.0


def passage() -> Music:
    take = Renderer("open").perform(read_score(PRELUDE))
    stop_s = float(take.tempo.seconds(LENGTH_Q - 0.125))
    bars = take.notes[take.notes.onset_s < stop_s]
    onsets_s = stop_s + CHORD_S * (0.5 + np.arange(len(VELOCITIES)))
    notes = Notes.of(
        np.append(bars.onset_s, onsets_s.repeat(len(CHORD))),
        np.append(bars.duration_s, np.full(len(VELOCITIES) * len(CHORD), 0.9 * CHORD_S)),
        np.append(bars.pitch, np.tile(CHORD, len(VELOCITIES))),
        np.append(bars.velocity, np.repeat(VELOCITIES, len(CHORD))),
    )
    return Music(notes)


def main() -> None:
    music = passage()
    for name in PIANOS:
        path = Path(sys.argv[1], f"piano-{name}.mp3")
        stop_s = music.duration_s + CHORD_S
        Instrument(name).write(music, path, stop_s=stop_s, loudness_lufs=LOUDNESS_LUFS)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
