"""How well are the notes of recordings heard?

    python benchmarks/transcription.py FOLDER... [--transcriber T]... [--only PATTERN] [--traits]

Each FOLDER holds recordings beside MIDI files of the same name, and gets a row for each
transcriber. A note is found if it has the right key and an onset within 50 ms. Of the found notes,
"onset" is the median error beyond the recording's own lag, "velocity" the r within a recording,
and "ring" the median error in how long they ring, up to 2 s. "short bass" is the median heard
length of those under middle C that ring for 0.12 s at most. CPU time is for each second of sound,
and means nothing once the transcriptions are cached. "slope" is that of heard over played
velocities, and "ring x" the median ratio of the lengths.

--traits adds how far each recording's traits lie from those of its MIDI, as an RMS in the units of
the trait network.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from scoreperf import read_performance
from scoreperf.datasets._audio import AudioFile
from scoreperf.datasets._paired import find_pairs
from scoreperf.training.ear._agreement import pair_up
from scoreperf.training.ear._pianos import Strikes
from scoreperf.transcription._hearing import _hear_file
from scoreperf.transcription._notes import LONGEST_RING_S
from scoreperf.transcription._traits import Leanings, load_trait_network
from scoreperf.transcription._transcribe import transcribe

EDGE_S = 0.1  # an excerpt may begin and end within a note
SHORT_S = 0.12
MIDDLE_C = 60


def within(strikes, length_s):
    inside = (strikes.onset_s > EDGE_S) & (strikes.onset_s < length_s - EDGE_S)
    strikes = Strikes._make(column[inside] for column in strikes)
    longest_s = np.minimum(LONGEST_RING_S, length_s - strikes.onset_s)
    return strikes._replace(ringing_s=np.minimum(strikes.ringing_s, longest_s))


def measure(pairs, transcriber):
    n_heard = n_played = sound_s = cpu_s = 0
    late_s, ring_s, ring_ratio, short_s, velocity_r, slopes = ([] for _ in range(6))
    for pair in pairs:
        length_s = AudioFile.open(pair.audio).duration_s
        began_s = time.process_time()
        heard = within(Strikes.of(transcribe(pair.audio, transcriber)), length_s)
        sound_s, cpu_s = sound_s + length_s, cpu_s + time.process_time() - began_s
        played = Strikes.of(read_performance(pair.midi))
        played = within(played._replace(onset_s=played.onset_s + pair.lag_s), length_s)
        n_heard, n_played = n_heard + len(heard.pitch), n_played + len(played.pitch)
        ours, theirs = pair_up(heard, played)
        if len(ours) < 2:
            continue
        late = heard.onset_s[ours] - played.onset_s[theirs]
        late_s += list(late - np.median(late))
        ring_s += list(heard.ringing_s[ours] - played.ringing_s[theirs])
        ring_ratio += list(heard.ringing_s[ours] / played.ringing_s[theirs].clip(0.01))
        slopes.append(np.polyfit(played.velocity[theirs], heard.velocity[ours], 1)[0])
        is_short = (played.ringing_s[theirs] <= SHORT_S) & (played.pitch[theirs] < MIDDLE_C)
        short_s += list(heard.ringing_s[ours][is_short])
        velocity_r.append(np.corrcoef(heard.velocity[ours], played.velocity[theirs])[0, 1])
    return {
        "notes": f"{n_played}",
        "precision": f"{len(late_s) / max(n_heard, 1):.3f}",
        "recall": f"{len(late_s) / n_played:.3f}",
        "F1": f"{2 * len(late_s) / (n_heard + n_played):.3f}",
        "onset ms": median_ms(late_s),
        "velocity r": f"{np.mean(velocity_r):.3f}",
        "slope": f"{np.mean(slopes):.2f}",
        "ring ms": median_ms(ring_s),
        "ring x": f"{np.median(ring_ratio):.2f}",
        "short bass ms": median_ms(short_s),
        "CPU s": f"{cpu_s / sound_s:.3f}",
    }


def trait_errors(pairs, transcriber):
    network, _ = load_trait_network()

    def units(path):
        (weighted, weight), _ = _hear_file(path, network, transcriber)
        return (weighted / weight).numpy()

    errors = np.array([units(pair.audio) - units(pair.midi) for pair in pairs])
    rms = np.sqrt(np.square(errors).mean(0))
    return {name: f"{value:.2f}" for name, value in zip(Leanings._fields, rms, strict=True)}


def median_ms(times_s):
    return f"{1000 * np.median(np.abs(times_s)):.1f}" if times_s else "-"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--transcriber", action="append", help="ear, an ear's file, or transkun")
    parser.add_argument("--only", default="*", help="the recordings whose names match")
    parser.add_argument("--traits", action="store_true")
    args = parser.parse_args()
    for folder in args.folders:
        pairs = [pair for pair in find_pairs(folder) if pair.audio.match(args.only)]
        if not pairs:
            raise SystemExit(f"{folder}: holds no such audio with MIDI of the same name")
        for transcriber in args.transcriber or ["ear"]:
            figures = measure(pairs, transcriber)
            if args.traits:
                figures |= trait_errors(pairs, transcriber)
            row = ", ".join(f"{name} {value}" for name, value in figures.items())
            print(f"{folder.name}, {transcriber}: {row}", flush=True)


if __name__ == "__main__":
    main()
