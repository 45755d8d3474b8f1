"""How much of a piano and its hall is heard as a way of playing?

    python benchmarks/piano_bias.py ASAP WORK PIANO.sf2... [--real FOLDER] [--traits MODEL]...

FluidSynth records 45 s of each of 24 validation performances on each piano. The bias is what the
ear hears in the audio, less what it hears in the same notes as MIDI, with no discount. Single
excerpts show whether the two still rise and fall together. The folder WORK keeps the recordings.
FOLDER holds real recordings, whose notes are not known. Their spread is that of style and bias
together, and "named" counts those in which `--like` finds a trait worth a word.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import torch
from _recording import excerpt, record

from scoreperf import Traits, hear_traits, read_performance, write_midi
from scoreperf.datasets import open_corpus
from scoreperf.transcription._folders import find_performances
from scoreperf.transcription._hearing import _hear_file
from scoreperf.transcription._traits import UNITS, Leanings, load_trait_network

N_EXCERPTS = 24
EXCERPT_S = 45.0


@torch.no_grad()
def leanings(paths, network):
    """Of each excerpt [excerpts, traits], and of all as `--like` pools them [traits]."""
    totals = torch.stack([_hear_file(path, network)[0] for path in paths]).numpy()
    units, weights = totals[:, 0], totals[:, 1]
    return units / weights * UNITS, units.sum(0) / weights.sum(0) * UNITS


def show(label, values):
    print(f"{label:28}" + "".join(f"{value:15.2f}" for value in values), flush=True)


def is_named(traits):
    """[traits], true for those that are not described as usual."""
    lines = zip(traits.describe().splitlines(), Traits().describe().splitlines(), strict=True)
    return [not line.endswith(usual.rsplit("  ", 1)[1]) for line, usual in lines]


def show_real(folder, network):
    paths = list(find_performances([folder]).files)
    heard, _ = leanings(paths, network)
    show("  real: mean", heard.mean(0))
    show("  real: spread", heard.std(0))
    named = np.array([is_named(hear_traits(path)) for path in paths])
    show("  real: named", named.sum(0))
    print(f"  {named.any(1).sum()} of {len(paths)} recordings have a named trait")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("soundfonts", nargs="+", type=Path)
    parser.add_argument("--traits", action="append")
    parser.add_argument("--real", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    splits = open_corpus(args.asap, "performance").files("performance")
    performances = [path for path, split in splits.items() if split == "validation"]
    midi = [args.work / f"{number}.mid" for number in range(N_EXCERPTS)]
    audio = {
        piano: [args.work / piano.stem / f"{path.stem}.mp3" for path in midi]
        for piano in args.soundfonts
    }
    for number, path in enumerate(midi):
        music = read_performance(performances[number * len(performances) // N_EXCERPTS])
        music = excerpt(music, 0.0, EXCERPT_S)
        write_midi(music, path)
        for piano, recordings in audio.items():
            if not recordings[number].exists():
                record(music, piano, recordings[number])
    for model in args.traits or ["ear-traits"]:
        print(f"{model[-28:]:28}" + "".join(f"{name:>15}" for name in Leanings._fields))
        network = load_trait_network(model)[0]
        exact, all_exact = leanings(midi, network)
        for piano, recordings in audio.items():
            heard, all_heard = leanings(recordings, network)
            show(f"  {piano.stem}: bias", all_heard - all_exact)
            pairs = zip(heard.T, exact.T, strict=True)
            show(f"  {piano.stem}: r", [np.corrcoef(*pair)[0, 1] for pair in pairs])
        if args.real:
            show_real(args.real, network)


if __name__ == "__main__":
    main()
