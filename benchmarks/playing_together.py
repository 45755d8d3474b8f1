"""How closely the live pianist stays with a soloist or a conductor, who is one of ASAP's pianists.

    python benchmarks/playing_together.py ASAP [--split validation]

The soloist plays the top line of the first minute of each score, as in following.py, and the
conductor taps that pianist's beats. Both are recordings, so they do not answer the piano. Slips
make 5% of the soloist's notes wrong, leave out 5% and add 5%. A stop or a jump is made halfway, and
then only the next five seconds count.
"""

import argparse
import json
import math
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from following import PIANO, SOLO, as_duet

from scoreperf import Controls, Music, Renderer, read_performance, read_score
from scoreperf.alignment import align
from scoreperf.alignment._align import median_onsets_s
from scoreperf.datasets import open_corpus
from scoreperf.datasets._alignment import without_strays
from scoreperf.live._accompanist import Accompanist
from scoreperf.live._conductor import Conductor
from scoreperf.live._messages import Message, as_music
from scoreperf.music import Notes
from scoreperf.music._types import Track
from scoreperf.rehearsal._metre import Bars

SLIPS = 0.05
AFTERMATH_S = 5.0
LEAD_S = 1.0
# Bars from the middle one to where the soloist goes on, and the seconds for which they stop.
MISHAPS = {"a stop": (0, 4.0), "stop, go back": (-3, 2.0), "go back": (-3, 0.0), "skip": (3, 0.0)}


def duets(asap, split):
    """Each score, and its notes [N] as a pianist played them, with NaN for an onset left out."""
    for entry in {e.score: e for e in open_corpus(asap).entries if e.split == split}.values():
        score = replace(as_duet(read_score(entry.score)), tracks=(Track("Solo"), Track("Piano")))
        played = read_performance(entry.performance).notes[: 2 * len(score.notes)]
        note = align(score, Music(played)).played_note
        # The excerpt may end in a repeat, whose notes would be paired out of order.
        note = without_strays(note, played.onset_s)
        onset_s = np.where(note >= 0, played.onset_s[note], np.nan)
        if np.isfinite(onset_s[score.notes.track == SOLO]).any():
            yield score, replace(played[note], onset_s=onset_s - np.nanmin(onset_s) + LEAD_S)


def clock(score, played, is_counted):
    """The written and played times of the chords of some notes."""
    is_counted = is_counted & np.isfinite(played.onset_s)
    return median_onsets_s(score.notes.onset_s[is_counted].round(3), played.onset_s[is_counted])


def with_slips(notes, rng):
    chance = rng.random(len(notes))
    added = notes[rng.random(len(notes)) < SLIPS]
    added = added.with_values(
        onset_s=added.onset_s + rng.uniform(0, 0.3, len(added)),
        pitch=added.pitch + rng.choice([-2, -1, 1, 2], len(added)),
    )
    notes = notes.with_values(pitch=notes.pitch + (chance < SLIPS))
    return Notes.join(notes[chance < 1 - SLIPS], added)


def with_mishap(score, played, n_bars, stop_s):
    """The soloist's notes before it, and the performance [N] from there on."""
    written_s = score.notes.onset_s + 1e-3
    lines_s = score.tempo.seconds(score.bar_starts_q())
    middle = len(lines_s) // 2
    left_s, resumed_s = lines_s[np.clip([middle, middle + n_bars], 0, len(lines_s) - 2)]
    old_s, new_s = np.interp([resumed_s, left_s], *clock(score, played, True))
    onset_s = played.onset_s + new_s - old_s + stop_s
    before = played[(score.notes.track == SOLO) & (written_s < left_s) & (played.onset_s > 0)]
    return before, replace(played, onset_s=np.where(written_s >= resumed_s, onset_s, np.nan))


def answer(make_pianist, notes, step_s):
    """What a fresh pianist plays to some notes. `step_s` gets the CPU time of each strike."""
    pianist = make_pianist()
    times_s = np.append(notes.onset_s, notes.release_s).tolist()
    velocities = np.append(notes.velocity, 0 * notes.velocity).tolist()
    for message in sorted(map(Message, times_s, 2 * notes.pitch.tolist(), velocities)):
        start_s = time.process_time()
        pianist.hear(message)
        step_s += [time.process_time() - start_s] * message.is_strike
    return as_music(pianist.play(math.inf)).notes


def add_misses(misses, score, played, cues, ours, until_s=math.inf):
    """Of the piano's notes on the cues, and of those between them from the recorded pianist's."""
    cue_s = dict(zip(*cues, strict=True))
    is_counted = (score.notes.track == PIANO) & (played.onset_s < until_s)
    for note in np.flatnonzero(is_counted & (score.notes.onset_s > cues[0][0] - 1e-3)):
        written_s = score.notes.onset_s[note].round(3)
        due_s = cue_s.get(written_s, played.onset_s[note])
        apart_s = np.abs(ours.onset_s[ours.pitch == score.notes.pitch[note]] - due_s)
        misses["with" if written_s in cue_s else "between"].append(apart_s.min(initial=1))


def accompany(misses, accompanist, score, played, rng, step_s):
    is_solo = score.notes.track == SOLO
    solo = played[is_solo & (played.onset_s > 0)].with_values()
    for name, notes in ("as played", solo), ("slips", with_slips(solo, rng)):
        ours = answer(accompanist, notes, step_s)
        add_misses(misses[name], score, played, clock(score, played, is_solo), ours)
    for name, mishap in MISHAPS.items():
        before, after = with_mishap(score, played, *mishap)
        if len(cues := after[is_solo & (after.onset_s > 0)]):
            until_s = cues.onset_s.min() + AFTERMATH_S
            ours = answer(accompanist, Notes.join(before, cues[cues.onset_s < until_s]), step_s)
            add_misses(misses[name], score, after, clock(score, after, is_solo), ours, until_s)


def conduct(misses, conductor, score, played):
    beats_s = score.tempo.seconds(np.union1d(0, Bars.of(score).beats_q()[0])).round(3)
    written_s, played_s = clock(score, played, True)
    taps_s = np.interp(beats_s, written_s, np.sort(played_s))
    ours = answer(conductor, Notes.of(taps_s, 0.05, 60), [])
    add_misses(misses, score, played, (beats_s, taps_s), ours)


def figures(misses):
    return ", ".join(
        f"{kind} {1000 * np.median(s):.0f} ms and {100 * np.mean(np.array(s) <= 0.1):.1f}%"
        for kind, s in sorted(misses.items(), reverse=True)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("asap", type=Path)
    parser.add_argument("--split", default="test", choices=["train", "validation", "test"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    whole_renderer, rng = Renderer(), np.random.default_rng(0)
    misses = defaultdict(lambda: defaultdict(list))
    step_s = []
    for score, played in duets(args.asap, args.split):
        take = whole_renderer.perform(score)
        renderer = SimpleNamespace(perform=lambda *_, take=take: take)  # once for all trials
        accompanist = partial(Accompanist, renderer, score, Controls(), "Solo")
        accompany(misses, accompanist, score, played, rng, step_s)
        conduct(misses["taps"], partial(Conductor, renderer, score, Controls()), score, played)
    result = {name: figures(each) for name, each in misses.items()}
    result["CPU ms for a soloist's note"] = round(1000 * np.mean(step_s), 2)
    print(json.dumps(result, indent=1))


if __name__ == "__main__":
    main()
