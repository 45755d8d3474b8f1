"""How near the scores that are made of performances come to the true ones.

    python benchmarks/made_scores.py ASAP

It takes two aligned performances of each validation piece, less the notes that match none in the
score. They are read whole; as excerpts of 45 s; and as such excerpts with a transcriber's faults.

chords        F1 of the places where a new chord starts
ratios        share of neighbouring written steps whose ratio is right within 3%
even          the same, of those that are truly equal; `uneven` is of the others
lengths       share of notes whose written length, over the step to the next chord, is within 10%
step r        correlation of made and true deviations of tempo, from chord to chord
tempo r       the same, over spans of 0.4 s or more
articulation  the same, of played over written length
beats, bars   F1 of the chords that are on them
weaker        of neighbours of which one is truly on a weaker place, the share put in the right
              order, less the share put in the wrong one

Then habits are planted, one at a time. The figure is the share of each that shows in the
deviations from the made score: 1 is all of it, and 0 means that it was written down.
"""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scoreperf import Music, Notes
from scoreperf.datasets import open_corpus
from scoreperf.datasets._made_scores import make_score
from scoreperf.datasets._pieces import pairings
from scoreperf.renderer._deviations import chord_times_s, tempo_trend
from scoreperf.renderer.features._score import METRE_COLUMNS

EXCERPT_S = 45.0
N_TAKES = 2
SPAN_S = 0.4
LEVELS = ("on_part", "on_beat", "on_bar")


class Played(NamedTuple):
    """[N] each. `note` is the score's, or -1 for a false one."""

    onset_s: np.ndarray
    duration_s: np.ndarray
    ringing_s: np.ndarray
    pitch: np.ndarray
    note: np.ndarray

    def rows(self, index):
        return Played(*(column[index] for column in self))


def as_played(features, take):
    note = np.arange(len(take.onset_s))
    columns = take.onset_s + 1, take.duration_s, take.ringing_s, features.notes.pitch, note
    return Played(*columns).rows(np.isfinite(take.onset_s))


def excerpt(played, rng):
    start_s = min(rng.choice(played.onset_s), played.onset_s.max() - EXCERPT_S)
    return played.rows((played.onset_s >= start_s) & (played.onset_s < start_s + EXCERPT_S))


def misheard(played, rng):
    """12% of the notes missed and 10% false, onsets 10 ms out, and lengths as they ring."""
    false = played.rows(rng.random(len(played.note)) < 0.1)
    count = len(false.note)
    false = false._replace(
        onset_s=false.onset_s + (rng.random(count) < 0.25) * rng.uniform(0.05, 0.3, count),
        pitch=(false.pitch + rng.choice([-12, 12, 19], count)).clip(21, 108),
        note=np.full(count, -1),
    )
    kept = played.rows(rng.random(len(played.note)) > 0.12)
    heard = Played(*map(np.concatenate, zip(kept, false, strict=True)))
    return heard._replace(
        onset_s=heard.onset_s + rng.normal(0, 0.01, len(heard.note)),
        duration_s=heard.ringing_s.clip(0.03, 3) * rng.lognormal(0, 0.2, len(heard.note)),
    )


class Comparison:
    """A made score beside the true one, at the true chords [C] of which a note was heard."""

    def __init__(self, features, played):
        made, how = make_score(Music(Notes.of(played.onset_s, played.duration_s, played.pitch)))
        given = {key: row for row, key in enumerate(zip(played.onset_s, played.pitch, strict=True))}
        note = played.note[[given[key] for key in zip(how.onset_s, made.pitch, strict=True)]]
        rows = np.flatnonzero(note >= 0)
        rows = rows[np.argsort(how.onset_s[rows], kind="stable")]
        self.note = note[rows]
        self.chord, place = np.unique(features.notes.chord[self.note], return_inverse=True)
        self.starts = np.diff(made.chord[rows]) != 0, np.diff(place) != 0
        # A true chord is where the made score has the middle one of its notes.
        size = np.bincount(place)
        its_chord = made.chord[rows][np.argsort(place, kind="stable")][
            np.cumsum(size) - 1 - size // 2
        ]
        self.played_s = np.bincount(place, how.onset_s[rows]) / size
        self.written_s = made.chord_s[its_chord], features.chords.time_s[self.chord]
        self.levels = (
            made.metre[its_chord][:, [METRE_COLUMNS.index(name) for name in LEVELS]] > 0,
            features.columns(LEVELS)[self.chord] > 0,
        )
        self.lengths_s = made.duration_s[rows], features.notes.duration_s[self.note]
        self.place, self.duration_s = place, how.duration_s[rows]
        chords_s = chord_times_s(made, how.onset_s)[0][made.chord[rows]], self.played_s[place]
        self.asynchrony_s = [(how.onset_s[rows] - t).clip(-0.06, 0.06) for t in chords_s]

    def stretch(self, written_s, chords=slice(None)):
        trend = tempo_trend(np.maximum.accumulate(written_s), self.played_s)[chords][:-1]
        played_s, written_s = (np.diff(t[chords]).clip(0.02) for t in (self.played_s, written_s))
        return (np.log(played_s / written_s) - trend).clip(-1, 1)

    def articulation(self, written_s, length_s):
        written_s = np.maximum.accumulate(written_s)
        times_s = (np.append(t, t[-1] + 60) for t in (written_s, self.played_s))
        span_s = np.interp(written_s[self.place] + length_s, *times_s) - self.played_s[self.place]
        return np.log(self.duration_s.clip(0.01) / span_s.clip(0.01)).clip(-2.5, 1.5)

    def figures(self):
        steps_s = [np.diff(written_s).clip(1e-3) for written_s in self.written_s]
        made, true = (np.diff(np.log(step_s)) for step_s in steps_s)
        is_right, is_even = np.abs(made - true) < 0.03, np.abs(true) < 0.03
        made, true = (
            np.log(length_s.clip(1e-3) / step_s.take(self.place, mode="clip"))
            for length_s, step_s in zip(self.lengths_s, steps_s, strict=True)
        )
        spans = np.unique(self.written_s[1] // SPAN_S, return_index=True)[1]
        spans = spans[np.diff(self.written_s[1][spans], prepend=-np.inf) > SPAN_S / 2]
        rise, true_rise = (np.sign(np.diff(levels.sum(1))) for levels in self.levels)
        return {
            "chords": f1(*self.starts),
            "ratios": is_right.mean(),
            "even": is_right[is_even].mean(),
            "uneven": is_right[~is_even].mean(),
            "lengths": np.mean(np.abs(made - true) < 0.1),
            "step r": r(*map(self.stretch, self.written_s)),
            "tempo r": r(*(self.stretch(written_s, spans) for written_s in self.written_s)),
            "articulation": r(*map(self.articulation, self.written_s, self.lengths_s)),
            "beats": f1(*(levels[:, 1] for levels in self.levels)),
            "bars": f1(*(levels[:, 2] for levels in self.levels)),
            "weaker": np.mean((rise * true_rise)[true_rise != 0]),
        }

    def deviations(self, aspect):
        """From the made score, and from the true one."""
        if aspect == "tempo":
            return [self.stretch(written_s) for written_s in self.written_s]
        if aspect == "length":
            return list(map(self.articulation, self.written_s, self.lengths_s))
        return self.asynchrony_s


def f1(found, true):
    return 2 * np.sum(found & true) / (found.sum() + true.sum()) if true.any() else np.nan


def r(first, second):
    return np.corrcoef(first, second)[0, 1]


def delayed(features, played, where, share):
    """Chords [C] come late by a share of the step after them, and the next ones on time."""
    step_s = np.diff(played_chords_s(features, played), append=np.inf).clip(0, 0.4)
    return played._replace(
        onset_s=played.onset_s + (share * step_s * where)[chords(features, played)]
    )


def stretched(features, played, where, share):
    """The steps after some chords [C] are longer by a share, and all that follows is later."""
    more_s = share * np.diff(played_chords_s(features, played), append=np.inf).clip(0, 0.4) * where
    return played._replace(
        onset_s=played.onset_s + (np.cumsum(more_s) - more_s)[chords(features, played)]
    )


def shortened(played, where):
    changed = {name: getattr(played, name) for name in ("duration_s", "ringing_s")}
    short_s = (0.4 * played.duration_s).clip(0.04, 0.1)
    return played._replace(
        **{n: np.where(where[played.note], short_s, s) for n, s in changed.items()}
    )


def chords(features, played):
    return features.notes.chord[played.note]


def played_chords_s(features, played):
    onset_s = np.full(len(features.notes.chord), np.nan)
    onset_s[played.note] = played.onset_s
    return chord_times_s(features.score, onset_s)[0]


def second_of_two(features):
    """Chords off the beat, between two equal and short steps."""
    position_q, step_s = features.chords.position_q, features.chords.interval_s
    step_q = np.diff(position_q, append=np.inf)
    is_even = np.abs(step_q - np.roll(step_q, 1)) < 0.02
    is_odd = np.abs(position_q / step_q % 2 - 1) < 0.05
    return is_even & is_odd & (step_q < 0.6) & (step_s > 0.1) & (step_s < 0.35)


def before(where):
    return np.append(where[1:], False)


def top_rise(features):
    return np.diff(features.score.top, prepend=features.score.top[0])


def early_bass(features, played):
    is_bass = np.isin(played.note, features.first_note[features.size > 1])
    room_s = np.diff(played_chords_s(features, played), prepend=-np.inf)[chords(features, played)]
    return played._replace(onset_s=played.onset_s - is_bass * (0.35 * room_s).clip(0, 0.07))


def rolled(features, played):
    chord = chords(features, played)
    height = (played.note - features.first_note[chord]) / features.size[chord]
    room_s = np.diff(played_chords_s(features, played), append=np.inf)[chord]
    return played._replace(onset_s=played.onset_s + height * (0.4 * room_s).clip(0, 0.12))


HABITS = {  # the deviation in which each shows, and how it is planted
    "lilt": ("tempo", lambda f, p: delayed(f, p, second_of_two(f), 0.25)),
    "snap": ("tempo", lambda f, p: delayed(f, p, second_of_two(f), -0.2)),
    "leaps": ("tempo", lambda f, p: stretched(f, p, before(top_rise(f) >= 7), 0.4)),
    "bar lines": ("tempo", lambda f, p: stretched(f, p, before(f.column("on_bar") > 0), 0.35)),
    "early bass": ("onset", early_bass),
    "dry bass": ("length", lambda f, p: shortened(p, f.notes.pitch < 58)),
}
UNSEEN_HABITS = {  # nothing was chosen by these
    "hurried falls": ("tempo", lambda f, p: stretched(f, p, before(top_rise(f) < 0), -0.2)),
    "late chords": ("tempo", lambda f, p: delayed(f, p, f.size >= 3, 0.2)),
    "black keys": (
        "tempo",
        lambda f, p: stretched(f, p, np.isin(f.score.top % 12, (1, 3, 6, 8, 10)), 0.3),
    ),
    "long beats": ("tempo", lambda f, p: stretched(f, p, f.column("on_beat") > 0, 0.3)),
    "rolled": ("onset", rolled),
    "dry tune": ("length", lambda f, p: shortened(p, f.notes.is_top)),
}


def kept_share(plain, planted, aspect):
    """The two sums whose ratio is the slope of the made deviations' change on the true ones'."""
    names = [c.chord[:-1] if aspect == "tempo" else c.note for c in (plain, planted)]
    _, old, new = np.intersect1d(*names, return_indices=True)
    pairs = zip(plain.deviations(aspect), planted.deviations(aspect), strict=True)
    made, true = (after[new] - before[old] for before, after in pairs)
    true -= true.mean()
    return made @ true, true @ true


def measure(pieces, habits):
    figures, sums = defaultdict(list), defaultdict(list)
    played_s = cpu_s = 0.0
    takes = [(piece.features, take) for piece in pieces for take in piece.takes[:N_TAKES]]
    for seed, (features, take) in enumerate(takes):
        whole = as_played(features, take)
        start_s = time.process_time()
        figures["whole"].append(Comparison(features, whole).figures())
        cpu_s += time.process_time() - start_s
        played_s += np.ptp(whole.onset_s)
        part = excerpt(whole, np.random.default_rng(seed))
        for name, hear in (("excerpts", lambda played, _: played), ("misheard", misheard)):
            plain = Comparison(features, hear(part, np.random.default_rng(seed)))
            figures[name].append(plain.figures())
            for habit, (aspect, plant) in habits.items():
                heard = hear(plant(features, part), np.random.default_rng(seed))
                sums[name, habit].append(kept_share(plain, Comparison(features, heard), aspect))
    table = {
        name: {key: np.nanmean([row[key] for row in rows]) for key in rows[0]}
        for name, rows in figures.items()
    }
    for (name, habit), pairs in sums.items():
        table[name][habit] = np.divide(*np.sum(pairs, 0))
    return table, 3600 * cpu_s / played_s


def show(table):
    print(f"{'':14}", *(f"{name:>9}" for name in table))
    for key in table["excerpts"]:
        print(
            f"{key:14}", *(f"{row[key]:9.3f}" if key in row else " " * 9 for row in table.values())
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("asap", type=Path)
    parser.add_argument("--split", default="validation", choices=["train", "validation"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    pieces = pairings(open_corpus(args.asap, "score"), args.split, notated=False)
    table, cpu_s = measure(pieces, HABITS | UNSEEN_HABITS)
    show(table)
    print(f"{cpu_s:.1f} CPU seconds for an hour of music")


if __name__ == "__main__":
    main()
