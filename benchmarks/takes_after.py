"""Has a renderer moved from `unpaired` as its recordings lie from the usual?

    python benchmarks/takes_after.py ASAP RECORDINGS [--renderer crossmodal]

Both renderers play ASAP's validation scores, and the ear hears their MIDI. The recordings are heard
with no doubt of their piano.
"""

import argparse
import tempfile
from pathlib import Path

import torch

from scoreperf import Renderer, read_score, write_midi
from scoreperf.datasets import open_corpus
from scoreperf.transcription._folders import find_performances
from scoreperf.transcription._hearing import _hear_file
from scoreperf.transcription._traits import Leanings, load_trait_network


@torch.no_grad()
def heard_units(folder):
    network = load_trait_network()[0]
    totals = sum(_hear_file(path, network)[0] for path in find_performances([folder]).files)
    return totals[0] / totals[1]


def played_units(name, scores):
    renderer = Renderer(name)
    with tempfile.TemporaryDirectory() as folder:
        for number, score in enumerate(scores):
            write_midi(renderer.perform(score), Path(folder, f"{number}.mid"))
        return heard_units(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--renderer", default="crossmodal")
    args = parser.parse_args()
    splits = open_corpus(args.asap, "score").files("score")
    scores = [read_score(path) for path, split in splits.items() if split == "validation"]
    wanted = heard_units(args.recordings)
    moved = played_units(args.renderer, scores) - played_units("unpaired", scores)
    print("recordings:", Leanings.of(wanted).traits())
    print("renderer:  ", Leanings.of(moved).traits())
    print(f"{1 - (wanted - moved).norm() / wanted.norm():.0%} of the distance is gone")


if __name__ == "__main__":
    main()
