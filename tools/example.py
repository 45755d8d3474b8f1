"""Write the README's example: the opening of the bundled prelude, literal and performed.

python tools/example.py FOLDER
"""

import sys
from pathlib import Path

from scoreperf import Controls, Instrument, Music, Pedals, Renderer, read_score
from scoreperf.music import SUSTAIN

PRELUDE = Path(__file__).parents[1] / "examples" / "prelude.krn"
LENGTH_Q = 44.0  # eleven bars, which end in G major
RING_S = 1.5
LOUDNESS_LUFS = -20.0


def opening(take: Music) -> Music:
    """The last harmony is left to ring under the pedal."""
    stop_s = float(take.tempo.seconds(LENGTH_Q - 0.125))
    notes = take.notes[take.notes.onset_s < stop_s]
    pedals = take.pedals[take.pedals.time_s < stop_s - RING_S]
    ring = Pedals.of([stop_s - RING_S / 2, stop_s + RING_S], SUSTAIN, [127, 0])
    return Music(notes, Pedals.join(pedals, ring))


def main() -> None:
    score = read_score(PRELUDE)
    renderer = Renderer("open")
    piano = Instrument("grand")
    for name, expression in (("literal", 0.0), ("performed", 1.0)):
        take = renderer.perform(score, Controls(expression=expression))
        path = Path(sys.argv[1], f"example-{name}.mp3")
        piano.write(opening(take), path, loudness_lufs=LOUDNESS_LUFS)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
