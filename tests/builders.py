"""Small inputs of our own making."""

import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from scoreperf import Music, Notes, Pedals, TempoMap, write_midi
from scoreperf._cli import main
from scoreperf.music._types import Meter, Track

PRELUDE = Path(__file__).parents[1] / "examples" / "prelude.mid"


def cli(*words):
    """Run the command line in this process, and return its exit status."""
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code


def rows(music, digits=3):
    notes = music.notes
    columns = notes.pitch, notes.onset_s.round(digits), notes.duration_s.round(digits)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def track(*events, end=True):
    """A track chunk from (delta, hex bytes) pairs."""
    body = b"".join(_number(delta) + bytes.fromhex(data) for delta, data in events)
    body += b"\0\xff\x2f\0" * end
    return b"MTrk" + struct.pack(">I", len(body)) + body


def smf(*chunks, kind=1, division=100):
    n_tracks = sum(chunk.startswith(b"MTrk") for chunk in chunks)
    return b"MThd" + struct.pack(">IHHH", 6, kind, n_tracks, division) + b"".join(chunks)


def _number(value):
    groups = [value >> shift & 0x7F | 0x80 for shift in (21, 14, 7) if value >> shift]
    return bytes([*groups, value & 0x7F])


def song(n_bars=16, seed=0, bpm=100):
    """A melody over a pop accompaniment, in 4/4, with one harmony in each bar."""
    rng, notes = np.random.default_rng(seed), []
    for bar in range(n_bars):
        root, third = [(48, 4), (43, 4), (45, 3), (41, 4)][bar % 4]
        chord = [root + 12, root + 12 + third, root + 19]
        notes.append((4 * bar, 4, root - 12, 1))
        notes += [(4 * bar + beat, 1, pitch, 1) for beat in range(4) for pitch in chord]
        notes += [(4 * bar + i / 2, 0.5, 12 + rng.choice(chord), 0) for i in range(8)]
    at_q, length_q, pitch, hand = np.array(notes).T
    return Music(
        Notes.of(at_q * 60 / bpm, length_q * 60 / bpm, pitch, 64, hand, hand),
        tempo=TempoMap.constant(bpm),
        tracks=(Track("Tune"), Track("Chords")),
        meters=(Meter(0.0, 4, 4),),
    )


def played(score, seed=0):
    """A score with a plain kind of expression, and the function that retimes it."""
    rng, notes = np.random.default_rng(seed), score.notes

    def warp(time_s):
        return 1 + 1.1 * time_s + 0.15 * np.sin(time_s)

    onset_s = warp(notes.onset_s) + rng.normal(0, 0.004, len(notes))
    velocity = 20 + 0.6 * notes.pitch + rng.normal(0, 3, len(notes))
    changes_s = warp(np.arange(0, score.duration_s, 2.4))
    pedals = Pedals.join(Pedals.of(changes_s, 64, 0), Pedals.of(changes_s + 0.1, 64, 127))
    return Music(Notes.of(onset_s, 0.8 * notes.duration_s, notes.pitch, velocity), pedals), warp


def make_asap(root):
    """ASAP's layout, with two training pieces and one of each other split."""
    table = [
        "composer,title,midi_score,midi_performance,performance_annotations,midi_score_annotations"
    ]
    acpas = ["source,performance_MIDI_external,aligned,split"]
    for index, split in enumerate(["train", "train", "validation", "test"]):
        score, folder = song(12, index), f"Anon/Song_{index}"
        write_midi(score, root / folder / "midi_score.mid")
        beats_s = np.arange(48) * 0.6
        np.savetxt(root / folder / "score.txt", np.column_stack([beats_s, beats_s]), delimiter="\t")
        for take in range(2):
            performance, warp = played(score, take)
            write_midi(performance, root / folder / f"{take}.mid")
            np.savetxt(root / folder / f"{take}.txt", warp(beats_s))
            names = ("midi_score.mid", f"{take}.mid", f"{take}.txt", "score.txt")
            files = ",".join(f"{folder}/{name}" for name in names)
            table.append(f"Anon,Song_{index},{files}")
            acpas.append(f"ASAP,{{ASAP}}/{folder}/{take}.mid,True,{split}")
    (root / "metadata.csv").write_text("\n".join(table))
    (root / "acpas").mkdir()
    (root / "acpas" / "metadata_S.csv").write_text("\n".join(acpas))
    return root


def string_tone(pitch, velocity=80, seconds=1.5, rate_hz=8000, stiffness=4e-4, cents=0.0):
    """A decaying stiff string that is brighter when struck harder."""
    time_s, number = np.arange(round(seconds * rate_hz)) / rate_hz, np.arange(1, 25)[:, None]
    hz = 440 * 2 ** ((pitch - 69 + cents / 100) / 12) * number * np.sqrt(1 + stiffness * number**2)
    level = np.exp(-number * (0.9 - velocity / 200) - (2 + hz / 1000) * time_s) * (
        hz < 0.47 * rate_hz
    )
    return (velocity / 400 * (level * np.sin(2 * np.pi * hz * time_s)).sum(0)).astype(np.float32)


def make_notes(root, pitches=(48, 60, 72), velocities=(40, 70, 100)):
    root.mkdir(parents=True)
    for pitch in pitches:
        for velocity in velocities:
            audio = np.pad(string_tone(pitch, velocity), (80, 0))
            soundfile.write(root / f"{pitch}_{velocity}.flac", audio, 8000)
    return root


def make_recordings(root, count=3):
    """Pieces as audio with their MIDI."""
    for index in range(count):
        performance, _ = played(song(2, index))
        write_midi(performance, root / f"piece{index}.mid")
        audio, notes = np.zeros(8000 * 9, np.float32), performance.notes
        for onset_s, pitch, velocity in zip(
            notes.onset_s, notes.pitch, notes.velocity, strict=True
        ):
            audio[round(onset_s * 8000) :][:8000] += string_tone(pitch, velocity, 1.0)
        soundfile.write(root / f"piece{index}.flac", 0.5 * audio, 8000)
    return root


def level_db(audio, start_s, length_s, rate_hz=24000):
    part = audio[round(start_s * rate_hz) :][: round(length_s * rate_hz)]
    return 10 * np.log10(np.square(part, dtype=float).sum() / (length_s * rate_hz) + 1e-20)


def difference_db(first, second):
    return 10 * np.log10(
        np.square(first - second, dtype=float).sum() / np.square(second).sum() + 1e-30
    )


def tune_over_chords(notes):
    return notes.velocity[notes.track == 0].mean() - notes.velocity[notes.track == 1].mean()
