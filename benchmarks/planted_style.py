"""Whether the cross-modal GAN learns from audio: plant a loud bass in recordings, and look for it.

    python benchmarks/planted_style.py ASAP OUT

The "recordings" are the starting renderer's own takes of half the training scores, synthesized.
Training sees their audio and the other half of the scores, and no MIDI performance. The style is
then measured on validation scores. A control run has recordings without the style.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from scoreperf import Instrument, Renderer, read_performance, write_midi
from scoreperf.datasets._layouts import open_corpus
from scoreperf.training._launch import train_recipe

BASS_BELOW, PLANTED_VELOCITY = 55, 20
EXCERPT_S = 30.0


def flat_score(path, limit_s=np.inf):
    music = read_performance(path)
    notes = music.notes[music.notes.onset_s < limit_s]
    return replace(music, notes=notes.with_values(velocity=64))


def bass_balance(renderer, paths):
    """The mean velocity of the bass less that of the other notes."""
    takes = [renderer.perform(flat_score(path)).notes for path in paths]
    return np.mean(
        [
            n.velocity[n.pitch < BASS_BELOW].mean() - n.velocity[n.pitch >= BASS_BELOW].mean()
            for n in takes
        ]
    )


def record(paths, folder, louder):
    renderer, piano = Renderer("unpaired"), Instrument("piano-8k", sample_rate_hz=8000, reverb=0)
    for index, path in enumerate(paths):
        if not (out := folder / f"{index}.flac").exists():
            take = renderer.perform(flat_score(path, EXCERPT_S))
            velocity = take.notes.velocity + louder * (take.notes.pitch < BASS_BELOW)
            piano.write(
                replace(take, notes=take.notes.with_values(velocity=velocity.clip(1, 127))), out
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("asap", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument(
        "--runs", nargs="+", default=["planted", "control"], choices=["planted", "control"]
    )
    args = parser.parse_args()
    scores = open_corpus(args.asap, "score").files("score")
    train, unseen = (
        [path for path, own in scores.items() if own == split] for split in ("train", "validation")
    )
    for index, path in enumerate(train[1::2]):
        write_midi(flat_score(path, EXCERPT_S), args.out / "scores" / f"{index}.mid")
    start = bass_balance(Renderer("unpaired"), unseen)
    for run in args.runs:
        recordings = args.out / f"{run}-recordings"
        record(train[::2], recordings, PLANTED_VELOCITY * (run == "planted"))
        settings = {
            "scores": [str(args.out / "scores")],
            "recordings": [str(recordings)],
            "steps": args.steps,
            "learning_rate": 6e-4,
            "anchor_weight": 0.02,
            # Many short windows: the style is faint beside the differences between pieces.
            "window_s": 2.8,
            "window_notes": 48,
            "batch_size": 8,
            "colour_db": 0.0,
            "average_steps": 60,
            "validate_every": args.steps,
        }
        model = train_recipe("crossmodal", args.out / run, settings, resume=True)
        change = bass_balance(Renderer(model), unseen) - start
        print(
            f"{run}: the bass moved by {change:+.1f}, {change / PLANTED_VELOCITY:.0%} of the style"
        )


if __name__ == "__main__":
    main()
