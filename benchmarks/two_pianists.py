"""Does a model trained on one pianist's audio agree with that pianist, note by note?

    python benchmarks/two_pianists.py SCORED ASAP PIANO.sf2 WORK [--pianists NAME NAME] [--doubt X]

SCORED is the part of ATEPP that has scores. The works that both pianists have played are split in
two. FluidSynth records 36 minutes of each pianist's first half, and `crossmodal` learns from that.
Both models then play the scores of the second half, beside the two pianists. So do two that learned
from the same excerpts as MIDI, which is the ceiling. The folder WORK keeps the runs, which are
resumed.
"""

import argparse
import csv
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from _recording import excerpt, record

from scoreperf import Controls, Music, ScoreperfError, read_score, write_midi
from scoreperf.datasets._files import shuffled
from scoreperf.datasets._pieces import _aligned, _played
from scoreperf.evaluation._expression import curves, pearson, play_features
from scoreperf.music._keyboard import playable
from scoreperf.renderer._torch_models import load_performer
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.style._style import Style
from scoreperf.training import train

N_EXCERPTS = 48
EXCERPT_S = 45.0
ASPECTS = ("dynamics", "steps", "articulation", "asynchrony")


def shared_works(root, pianists):
    """For each score, one performance by each pianist."""
    [table] = root.glob("ATEPP-metadata*.csv")
    [folder] = (path for path in root.glob("ATEPP-*") if path.is_dir())
    works = defaultdict(dict)
    with table.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["artist"] in pianists and row["score_path"]:
                works[row["score_path"]][row["artist"]] = folder / row["midi_path"]
    shared = [score for score in shuffled(works) if len(works[score]) == len(pianists)]
    return [(folder / score, [works[score][name] for name in pianists]) for score in shared]


def make_recordings(performances, soundfont, folder):
    for number in range(N_EXCERPTS):
        if not (path := folder / "recordings" / f"{number}.mp3").exists():
            music = Music(*_played(performances[number % len(performances)], is_transcribed=True))
            start_s = number // len(performances) * EXCERPT_S
            start_s %= max(music.duration_s - EXCERPT_S, 1)
            music = excerpt(music, start_s, EXCERPT_S)
            write_midi(music, folder / "performances" / f"{number}.mid")
            record(music, soundfont, path)


def aligned_works(works):
    """The flat features of each score that both performances follow, and the pianists' curves."""
    for path, performances in works:
        try:
            score = read_score(path)
            features, _ = ScoreFeatures.of(replace(score, notes=playable(score.notes)))
            takes = [_aligned(features.score, played, True) for played in performances]
        except ScoreperfError:
            continue
        yield features.without("dynamics", "pedal"), [curves(features.score, t) for t in takes]


def report(label, pianists, works):
    r = []
    for features, real in works:
        takes = (play_features(features, p, Controls(variety=0), Style()) for p in pianists)
        ours = [curves(features.score, take) for take in takes]
        rows = [[[pearson(o[a], theirs[a]) for a in ASPECTS] for o in ours] for theirs in real]
        r.append(rows)
    r = np.array(r)  # [works, pianists, models, aspects]
    same = np.stack([r[:, 0, 0], r[:, 1, 1]], 1)
    other = np.stack([r[:, 0, 1], r[:, 1, 0]], 1)
    print(label)
    for index, aspect in enumerate(ASPECTS):
        lead = np.nanmean(same - other, 1)[:, index]
        error = np.nanstd(lead) / np.sqrt(len(lead))
        print(
            f"  {aspect:13} own model {np.nanmean(same[..., index]):.3f}, "
            f"the other's {np.nanmean(other[..., index]):.3f} (standard error {error:.3f}); "
            f"ahead in {(lead > 0).sum()} of {len(lead)} works"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scored", type=Path)
    parser.add_argument("asap", type=Path)
    parser.add_argument("soundfont")
    parser.add_argument("work", type=Path)
    parser.add_argument("--pianists", nargs=2, default=["Glenn Gould", "Vladimir Ashkenazy"])
    parser.add_argument("--doubt", type=float, default=1.0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    works = shared_works(args.scored, args.pianists)
    for index, name in enumerate(args.pianists):
        performances = [played[index] for _, played in works[::2]]
        make_recordings(performances, args.soundfont, args.work / name)
    unheard = list(aligned_works(works[1::2]))
    for source in ("recordings", "performances"):
        pianists = []
        for name in args.pianists:
            settings = {"scores": args.asap, source: args.work / name / source, "doubt": args.doubt}
            model = train("crossmodal", args.work / name / f"run-{source}", resume=True, **settings)
            pianists.append(load_performer(model)[0].requires_grad_(False))
        report(f"from {source}", pianists, unheard)


if __name__ == "__main__":
    main()
