"""What is the route through audio worth, beside `--like` and beside transcribing first?

    python benchmarks/planted_habits.py ASAP PIANO.sf2 WORK [--transcriber NAME] [--routes ...]

Three habits and one trait are planted in pianists' performances of half of ASAP's validation
scores, and FluidSynth records 36 minutes of them. Each route learns from those recordings, and
from the same with nothing planted, and then plays the other half of the scores.

"learned" is the share of what was planted that shows, beyond the unplanted run. "drift" is how far
the unplanted run has moved from `unpaired`, in the same unit. The folder WORK keeps all runs, which
are resumed. The routes are:

both, notes, audio  `crossmodal`, by what its discriminators hear
exact               the same from the pianists' own MIDI, which no transcriber can better
transcribed         no discriminator: `unpaired` regresses on the transcriptions
like                the six traits of `--like`
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from _recording import excerpt, record

from scoreperf import Controls, Music, Notes, Renderer, hear_traits, read_score, write_midi
from scoreperf.datasets import open_corpus
from scoreperf.datasets._pieces import pairings
from scoreperf.evaluation._expression import as_take, curves
from scoreperf.music import Pedals
from scoreperf.renderer._deviations import chord_times_s
from scoreperf.training import train
from scoreperf.transcription._transcribe import transcribe

EXCERPT_S = 45.0
HIGH_PITCH = 72
FINE_TUNING = {"init": "unpaired", "steps": 400, "learning_rate": 1e-3, "adversarial_share": 0.0}


class LateChords:
    """The pianist takes time before a chord of four notes or more that follows a thinner one."""

    def where(self, features):
        is_thick = features.size >= 4
        return np.append(is_thick[1:] & ~is_thick[:-1], False) & (features.chords.interval_s < 0.6)

    def plant(self, features, take):
        step_s = np.diff(chord_times_s(features.score, take.onset_s)[0]).clip(0, 0.5)
        delay_s = np.append(0, np.cumsum(0.35 * step_s * self.where(features)[:-1]))
        return take._replace(onset_s=take.onset_s + delay_s[features.notes.chord])

    def measure(self, features, take):
        return contrast(curves(features.score, take)["steps"], self.where(features)[:-1])


class DryTreble:
    """High notes are short, and there is no pedal."""

    def plant(self, features, take):
        is_high = features.notes.pitch >= HIGH_PITCH
        duration_s = np.where(is_high, (0.4 * take.duration_s).clip(0.03, 0.12), take.duration_s)
        return take._replace(duration_s=duration_s, pedal=0 * take.pedal)

    def measure(self, features, take):
        articulation = curves(features.score, take)["articulation"]
        return contrast(articulation, features.notes.pitch >= HIGH_PITCH)


class LoudFalls:
    """Notes to which the top line falls are louder than those to which it rises."""

    def where(self, features):
        top = features.score.top
        return (np.diff(top, prepend=top[0]) < 0)[features.notes.chord]

    def plant(self, features, take):
        return take._replace(velocity=take.velocity + 16 * (self.where(features) - 0.5))

    def measure(self, features, take):
        return contrast(take.velocity, self.where(features))


class EarlyBass:
    """The trait `roll_ms`."""

    def ends(self, features):
        lowest = features.first_note[features.size > 1]
        return lowest, lowest + features.size[features.size > 1] - 1

    def plant(self, features, take):
        onset_s = take.onset_s.copy()
        onset_s[self.ends(features)[0]] -= 0.03
        return take._replace(onset_s=onset_s)

    def measure(self, features, take):
        lowest, highest = self.ends(features)
        return np.nanmean((take.onset_s[highest] - take.onset_s[lowest]).clip(-0.1, 0.1))


PLANTS = {
    "late chords": LateChords(),
    "dry treble": DryTreble(),
    "loud falls": LoudFalls(),
    "early bass": EarlyBass(),
}


def contrast(values, among):
    return np.nanmean(values[among]) - np.nanmean(values[~among]) if among.sum() > 10 else np.nan


def planted(features, take):
    for plant in PLANTS.values():
        take = plant.plant(features, take)
    return take


def as_music(features, take):
    """The pedal is changed just after each chord before which the pianist had lifted it."""
    known = np.isfinite(take.onset_s)
    onset_s = take.onset_s - np.nanmin(take.onset_s)
    columns = onset_s, take.duration_s, features.notes.pitch, take.velocity.clip(8, 127)
    chord_s = np.maximum.accumulate(chord_times_s(features.score, onset_s)[0])
    lifts = Pedals.of(chord_s[take.lifted > 0] + 0.01, 64, 0)
    presses = Pedals.of(chord_s + 0.07, 64, 127 * (take.pedal >= 0.5))
    return Music(Notes.of(*(column[known] for column in columns)), Pedals.join(lifts, presses))


def make_recordings(pieces, is_planted, args, folder):
    for number in range(args.excerpts):
        path = folder / "audio" / f"{number}.mp3"
        if path.exists():
            continue
        turn, piece = number // len(pieces), pieces[number % len(pieces)]
        take = piece.takes[turn % len(piece.takes)]
        music = as_music(piece.features, planted(piece.features, take) if is_planted else take)
        start_s = turn * EXCERPT_S % max(music.duration_s - EXCERPT_S, 1)
        music = excerpt(music, start_s, EXCERPT_S)
        write_midi(music, folder / "exact" / f"{number}.mid")
        record(music, args.soundfont, path)


def learn(route, folder, args):
    """A renderer and the controls under which it plays."""
    audio, run = folder / "audio", folder / f"run-{route}-{args.transcriber}"
    if route == "like":
        traits = hear_traits(audio, transcriber=args.transcriber)
        return Renderer("unpaired"), Controls(like=traits)
    if route == "transcribed":
        for path in audio.iterdir():
            write_midi(transcribe(path, args.transcriber), folder / route / f"{path.stem}.mid")
        model = train("unpaired", run, resume=True, performances=folder / route, **FINE_TUNING)
        return Renderer(model), Controls()
    heard = {"recordings": audio, "hears": route, "transcriber": args.transcriber}
    if route == "exact":
        heard = {"performances": folder / route}
    return Renderer(train("crossmodal", run, resume=True, scores=args.asap, **heard)), Controls()


def measures(pieces, takes):
    pairs = list(zip(pieces, takes, strict=True))
    return np.array(
        [
            np.nanmean([plant.measure(piece.features, take) for piece, take in pairs])
            for plant in PLANTS.values()
        ]
    )


def played(pieces, renderer, controls):
    takes = []
    for piece in pieces:
        take = renderer.perform(read_score(piece.path), controls)
        takes.append(as_take(piece.features, take.notes, take.pedals))
    return measures(pieces, takes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path)
    parser.add_argument("soundfont")
    parser.add_argument("work", type=Path)
    parser.add_argument("--transcriber", default="ear")
    parser.add_argument("--excerpts", type=int, default=48, help="of 45 s each")
    routes = ["both", "notes", "audio", "exact", "transcribed", "like"]
    parser.add_argument("--routes", nargs="+", default=routes, choices=routes)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    pieces = pairings(open_corpus(args.asap, "score"), "validation", notated=False)
    heard, unheard = pieces[::2], pieces[1::2]
    for name in ("plain", "planted"):
        make_recordings(heard, name == "planted", args, args.work / name)
    unit = measures(unheard, [planted(piece.features, piece.takes[0]) for piece in unheard])
    unit -= measures(unheard, [piece.takes[0] for piece in unheard])
    before = played(unheard, Renderer("unpaired"), Controls())
    print(f"{'learned (drift)':16}", *(f"{name:>14}" for name in PLANTS))
    for route in args.routes:
        began_s = time.process_time()
        plain = played(unheard, *learn(route, args.work / "plain", args))
        after = played(unheard, *learn(route, args.work / "planted", args))
        cells = zip((after - plain) / unit, np.abs((plain - before) / unit), strict=True)
        minutes = (time.process_time() - began_s) / 2 / 60
        figures = (f"{learned:7.2f} ({drift:.2f})" for learned, drift in cells)
        print(f"{route:16}", *figures, f"{minutes:5.1f} CPU minutes a run", flush=True)


if __name__ == "__main__":
    main()
