"""Are known traits found again: by `--like`, from MIDI and from audio?

    python benchmarks/planted_style.py ASAP PIANO.sf2

`aligned` plays 45 s of each of 16 validation scores under each set of traits, and FluidSynth
records it. It needs `fluidsynth` on the path.
"""

import argparse
import tempfile
import time
from pathlib import Path

from _recording import excerpt, record

from scoreperf import Controls, Renderer, Traits, hear_traits, read_score, write_midi
from scoreperf.datasets import open_corpus

N_EXCERPTS = 16
EXCERPT_S = 45.0
PLANTED = {
    "plain": Traits(),
    "dry": Traits(rubato=0.4, note_length=0.6, pedal=0.0, dynamic_range=0.5),
    "lush": Traits(rubato=1.6, pedal=1.8, roll_ms=40, voicing=12),
}


def show(label, traits, took_s=None):
    values = "".join(f"{value:15.2f}" for value in traits.values())
    print(f"{label:18}{values}{f'{took_s:8.0f} s' if took_s else ''}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path)
    parser.add_argument("soundfont")
    args = parser.parse_args()
    splits = open_corpus(args.asap, "score").files("score")
    scores = [read_score(path) for path, split in splits.items() if split == "validation"]
    renderer, names = Renderer("aligned"), list(vars(Traits()))
    print(" " * 18 + "".join(f"{name:>15}" for name in names))
    for label, planted in PLANTED.items():
        show(f"{label}: planted", vars(planted))
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for seed in range(N_EXCERPTS):
                score = scores[seed * len(scores) // N_EXCERPTS]
                take = renderer.perform(score, Controls(like=planted, seed=seed, variety=0.7))
                take = excerpt(take, 0.0, EXCERPT_S)
                write_midi(take, folder / "midi" / f"{seed}.mid")
                record(take, args.soundfont, folder / "audio" / f"{seed}.mp3")
            for source in ("midi", "audio"):
                began_s = time.perf_counter()
                heard = hear_traits(folder / source)
                show(f"  like {source}", vars(heard), time.perf_counter() - began_s)


if __name__ == "__main__":
    main()
