"""Does playing like a pianist come nearer to that pianist's other performances than to others'?

    python benchmarks/pianists.py ATEPP PIANO.sf2 [--minutes 8] [--transcriber COMMAND]

Each pianist's works are split in two. Excerpts of one half are heard: as MIDI, as FluidSynth's
audio, and as the MIDI that COMMAND, such as "transkun {audio} {midi}", makes of that audio.

Scores are made from the other half. Six plain measures, which owe nothing to the ear, tell how each
performance departs from our plain playing of its score, and how our playing moves under each
pianist's traits. Both are centred on all pianists, which removes the bias of ATEPP's transcriber.
"""

import argparse
import csv
import shlex
import subprocess
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from _recording import excerpt, record

from scoreperf import (
    Controls,
    Music,
    Notes,
    Pedals,
    Renderer,
    hear_traits,
    read_performance,
    write_midi,
)
from scoreperf.datasets import open_corpus
from scoreperf.datasets._files import shuffled
from scoreperf.datasets._made_scores import made_music
from scoreperf.datasets._takes import Take, as_if_recorded
from scoreperf.evaluation._expression import as_take, curves
from scoreperf.music._keyboard import playable
from scoreperf.renderer.features._score_features import ScoreFeatures

EXCERPT_S = 22.0
HELD_OUT_S = 90.0
MOST_HELD_OUT = 30
N_PROBES = 12
TREND_S = 25.0


def halves(root):
    """For each pianist, the performances to hear, and those of other works."""
    [table] = root.glob("ATEPP-metadata*.csv")
    with table.open(encoding="utf-8") as file:
        artists = {Path(row["midi_path"]).name: row["artist"] for row in csv.DictReader(file)}
    works = defaultdict(lambda: defaultdict(list))
    for entry in open_corpus(root, "performance").entries:
        works[artists[entry.performance.name]][entry.piece].append(entry.performance)
    for artist, own in sorted(works.items()):
        sides = [], []
        for work in sorted(shuffled(own), key=lambda work: -len(own[work])):
            min(sides, key=len).extend(own[work])
        yield artist, *([Path(p) for p in shuffled(map(str, side))] for side in sides)


def played(path):
    music = read_performance(path)
    return Music(*as_if_recorded(playable(music.notes), music.pedals))


def medley(paths, minutes):
    notes, pedals = [], []
    for number in range(round(60 * minutes / (EXCERPT_S + 2))):
        music, at_s = played(paths[number % len(paths)]), number * (EXCERPT_S + 2)
        start_s = (0.1 + 0.37 * (number // len(paths))) % 1 * max(music.duration_s - EXCERPT_S, 0)
        part = excerpt(music, start_s, EXCERPT_S)
        notes.append(part.notes.with_values(onset_s=part.notes.onset_s + at_s))
        pedals.append(Pedals.of(part.pedals.time_s + at_s, 64, part.pedals.value))
    return Music(Notes.join(*notes), Pedals.join(*pedals))


def measures(features, take):
    """Rubato, note length, pedal, dynamic range, the bass's lead, and the top line's weight."""
    own, low = curves(features.score, take), features.first_note[features.size > 1]
    high, top = low + features.size[features.size > 1] - 1, features.notes.is_top
    return np.array(
        [
            np.log(np.nanmean(np.abs(own["tempo"])) + 0.005),
            np.nanmean(own["articulation"].clip(max=0)),
            np.mean(take.pedal >= 0.5),
            np.log(take.velocity.std()),
            np.mean((take.onset_s[high] - take.onset_s[low]).clip(-0.06, 0.06)),
            take.velocity[top].mean() - take.velocity[~top].mean(),
        ]
    )


class Piece:
    def __init__(self, path, renderer):
        music, self.renderer = excerpt(played(path), 0.0, HELD_OUT_S), renderer
        self.score, source = made_music(music.notes, TREND_S)
        self.features, order = ScoreFeatures.of(self.score)
        self.plain = self.ours(None)
        real = Take.of(self.features.score, music.notes, source[order], music.pedals)
        self.departure = measures(self.features, real) - self.plain

    def ours(self, traits):
        take = self.renderer.perform(self.score, Controls(like=traits))
        return measures(self.features, as_take(self.features, take.notes, take.pedals))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("atepp", type=Path)
    parser.add_argument("soundfont")
    parser.add_argument("--minutes", type=float, default=8.0)
    parser.add_argument("--transcriber")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    renderer, heard, pieces = Renderer(), defaultdict(list), []
    for artist, given, others in halves(args.atepp):
        pieces.append([Piece(path, renderer) for path in others[:MOST_HELD_OUT]])
        with tempfile.TemporaryDirectory() as scratch:
            files = {"MIDI": Path(scratch, "real.mid"), "audio": Path(scratch, "real.mp3")}
            write_midi(music := medley(given, args.minutes), files["MIDI"])
            record(music, args.soundfont, files["audio"])
            if args.transcriber:
                files["transcribed"] = Path(scratch, "transcribed.mid")
                command = args.transcriber.format(audio=files["audio"], midi=files["transcribed"])
                subprocess.run(shlex.split(command), check=True)
            for route, path in files.items():
                heard[route].append(hear_traits(path))
                print(f"{artist:20}{route:12}", *vars(heard[route][-1]).values(), flush=True)

    everyone = [piece for own in pieces for piece in own]
    unit = np.nanstd([piece.departure for piece in everyone], axis=0)
    real = np.array([np.nanmean([piece.departure for piece in own], 0) for own in pieces]) / unit
    probes = everyone[:: len(everyone) // N_PROBES]
    for route, traits in heard.items():
        ours = np.array([np.nanmean([p.ours(own) - p.plain for p in probes], 0) for own in traits])
        ours, theirs = (side - side.mean(0) for side in (ours / unit, real))
        distance = np.linalg.norm(ours[:, None] - theirs, axis=2)
        own, count = distance.diagonal(), len(distance)
        nearer = (own[:, None] < distance).sum() / (count * (count - 1))
        other = (distance.sum() - own.sum()) / (count * (count - 1))
        r = [
            round(float(np.corrcoef(a, b)[0, 1]), 2) for a, b in zip(ours.T, theirs.T, strict=True)
        ]
        print(
            f"{route}: nearer to their own in {nearer:.0%} of pairs, and nearest for "
            f"{(distance.argmin(1) == np.arange(count)).sum()} of {count}; distance "
            f"{own.mean():.2f} against {other:.2f}; r by measure {r}"
        )


if __name__ == "__main__":
    main()
