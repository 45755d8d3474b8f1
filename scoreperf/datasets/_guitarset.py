"""GuitarSet (Xi et al. 2018) in its real layout, or any folder of its takes."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scoreperf._audio_reader import AUDIO_SUFFIXES
from scoreperf._errors import ScoreperfError, first_line
from scoreperf.datasets._audio import AudioFile
from scoreperf.datasets._files import Split, files_under, split_pieces
from scoreperf.music import Notes
from scoreperf.music._types import Floats
from scoreperf.synthesizer.guitar._fretboard import N_STRINGS, Bend, Tablature
from scoreperf.synthesizer.guitar._model import DB_PER_VELOCITY

GUITARSET_CREDIT = ("GuitarSet (Xi et al. 2018)", "CC BY 4.0")
MIDDLE_VELOCITY = 80  # given to the median note of a take
_SHARES = {"validation": 0.05, "test": 0.1}
# Takes whose annotations are reported to be late.
_LATE_S = {"04_BN3-154-E_comp": 0.409, "04_Jazz1-200-B_comp": 0.309}
_ANNOTATION_LAG_S = 0.016  # of all onsets behind the microphone's
_ATTACK_S = 0.08  # over which a note's level is measured
_TOGETHER_S = 0.05  # notes this close share the microphone's level
_WIDEST_BEND_SEMITONES = 3  # a contour further from its note is the pitch tracker's error
_SILENT_POWER = 1e-12
_MEASURING_RATE_HZ = 16000


@dataclass(frozen=True)
class GuitarFiles:
    jams: Path
    microphone: Path
    hexaphonic: Path | None
    split: Split


def find_takes(root: Path) -> list[GuitarFiles]:
    """Takes that share player, style and progression lie in one split, as in the paper."""
    audio = {path.stem: path for path in files_under(root, AUDIO_SUFFIXES)}
    annotations = [path for path in files_under(root, (".jams",)) if f"{path.stem}_mic" in audio]
    splits = split_pieces((p.stem.partition("-")[0] for p in annotations), **_SHARES)
    return [
        GuitarFiles(
            path,
            audio[f"{path.stem}_mic"],
            audio.get(f"{path.stem}_hex_cln") or audio.get(f"{path.stem}_hex"),
            splits[path.stem.partition("-")[0]],
        )
        for path in annotations
    ]


def read_take(jams: Path, audio: AudioFile) -> tuple[Tablature, float]:
    """The annotated notes, and the RMS of a middling note's attack.

    There are no velocities, so each note's comes from its attack's level in `audio`: its own
    string's if there are six channels, or else its share of the mixture's.
    """
    rows, contours = _read_jams(jams)
    onset_s, duration_s, pitch, string = rows.T
    notes = Notes.of(onset_s, duration_s, pitch, track=np.arange(len(rows)))
    pitch = pitch[notes.track]
    string = string[notes.track].astype(np.int64)
    n_samples = round(_ATTACK_S * _MEASURING_RATE_HZ)
    attacks = [audio.channels(time_s, n_samples, _MEASURING_RATE_HZ) for time_s in notes.onset_s]
    power = np.square(attacks).mean(2)
    if audio.n_channels == N_STRINGS:
        power = power[np.arange(len(notes)), string]
    else:
        is_together = np.abs(notes.onset_s[:, None] - notes.onset_s) < _TOGETHER_S
        power = power.mean(1) / is_together.sum(1)
    level_db = 10 * np.log10(power + _SILENT_POWER)
    velocity = (MIDDLE_VELOCITY + (level_db - np.median(level_db)) / DB_PER_VELOCITY).clip(1, 127)
    bends: dict[int, Bend] = {}
    for index, on_string in enumerate(string.tolist()):
        time_s, contour = contours.get(on_string, (np.zeros(0), np.zeros(0)))
        during = (time_s > notes.onset_s[index]) & (time_s < notes.release_s[index])
        during &= np.abs(contour - pitch[index]) < _WIDEST_BEND_SEMITONES
        semitones = np.append(pitch[index], contour[during]) - notes.pitch[index]
        bends[index] = np.append(notes.onset_s[index], time_s[during]), semitones
    notes = notes.with_values(velocity=velocity, track=0, channel=N_STRINGS - 1 - string)
    return Tablature.of(notes, string, bends), float(10 ** (np.median(level_db) / 20))


def _read_jams(path: Path) -> tuple[Floats, dict[int, tuple[Floats, Floats]]]:
    """Rows [N, 4] of onset, length, pitch and string; and each string's times and pitches."""
    late_s = _LATE_S.get(path.stem, 0.0) + _ANNOTATION_LAG_S
    rows = set()
    contours = {}
    try:
        for part in json.loads(path.read_text("utf-8"))["annotations"]:
            data = part["data"]
            if part["namespace"] not in ("note_midi", "pitch_contour"):
                continue
            string = range(N_STRINGS)[int(part["annotation_metadata"]["data_source"])]
            if part["namespace"] == "note_midi":
                rows |= {
                    (max(n["time"] - late_s, 0), n["duration"], n["value"], string) for n in data
                }
            elif data:
                frequency_hz = np.array([max(value["frequency"], 1.0) for value in data["value"]])
                contours[string] = (
                    np.array(data["time"]) - late_s,
                    69 + 12 * np.log2(frequency_hz / 440),
                )
        table = np.array(sorted(rows), float)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise ScoreperfError(f"{path}: not a GuitarSet annotation: {first_line(error)}") from error
    if not rows or not np.isfinite(table).all():
        raise ScoreperfError(f"{path}: has no usable notes")
    return table, contours
