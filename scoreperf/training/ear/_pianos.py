"""The pianos that the ear learns from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from scoreperf._audio_reader import AUDIO_SUFFIXES
from scoreperf._errors import ScoreperfError
from scoreperf.datasets._audio import AudioFile, Samples, window_of
from scoreperf.datasets._files import each_readable, files_under
from scoreperf.datasets._note_library import SALAMANDER_CREDIT, find_notes, load_notes
from scoreperf.datasets._paired import Pair, find_pairs
from scoreperf.music import Music, read_performance
from scoreperf.music._keyboard import fold_pitch, ringing_notes
from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer import Instrument
from scoreperf.training._credit import Credits
from scoreperf.training._recipe import Settings
from scoreperf.training.ear._rooms import in_a_room
from scoreperf.training.ear._samplers import NOTE_S, Sampler, invent, record, variants
from scoreperf.transcription._notes import HeardNotes
from scoreperf.transcription._spectra import SAMPLE_RATE_HZ
from scoreperf.transcription._transcribe import transcribe, transcriber_credit

_N_VARIANTS = 5
_N_MODEL_VARIANTS = 2
_STUDIO_WETNESS = 0.4


@dataclass(frozen=True)
class PianosSettings(Settings):
    models: tuple[str, ...] = ("upright", "piano-8k")  # pianos to learn from besides --recordings
    invented: int = 6
    transcriber: str = ""  # such as transkun: it labels --recordings that have no MIDI


class Strikes(NamedTuple):
    """[N] each, in order of onset."""

    pitch: Ints
    onset_s: Floats
    ringing_s: Floats
    velocity: Floats

    @classmethod
    def of(cls, music: Music) -> "Strikes":
        notes, ringing_s = ringing_notes(music)
        ringing_s = ringing_s.clip(max=NOTE_S)
        return cls(notes.pitch, notes.onset_s, ringing_s, notes.velocity.astype(float))

    @classmethod
    def heard(cls, notes: HeardNotes) -> "Strikes":
        columns = notes.pitch, notes.onset_s, notes.ringing_s, notes.velocity
        return cls._make(column.cpu().numpy() for column in columns)

    def stretch(self, start_s: float, length_s: float) -> "Strikes":
        """Those that sound in it, timed from its start."""
        inside = (self.onset_s + self.ringing_s > start_s) & (self.onset_s < start_s + length_s)
        kept = Strikes._make(column[inside] for column in self)
        return kept._replace(onset_s=kept.onset_s - start_s)


class Pianos:
    """Folders of single notes, models and invented pianos as samplers; and pieces as recorded.

    Args:
        roots: Folders of single notes, of audio with its MIDI, or of audio for the transcriber.
    """

    def __init__(self, roots: Sequence[Path], settings: PianosSettings, credits: Credits) -> None:
        rng = np.random.default_rng(0)
        self.samplers: list[Sampler] = []
        self.pieces: dict[str, list[tuple[AudioFile, Strikes]]] = {}
        for root in roots:
            if pairs := find_pairs(root):
                for pair, piece in each_readable(pairs, _read_pair, root):
                    self.pieces.setdefault(pair.split, []).append(piece)
                    credits.add(*pair.credit)
                continue
            files = [note for note in find_notes(root) if not note.is_test]
            if not files and settings.transcriber:
                self._add_transcribed(root, settings.transcriber, credits)
                continue
            notes = [(n.pitch, n.velocity, a) for n, a in load_notes(files, SAMPLE_RATE_HZ, root)]
            if not notes:
                raise ScoreperfError(f"{root}: holds neither audio with MIDI, nor single notes")
            self.samplers += variants(rng, notes, _N_VARIANTS)
            if files[0].is_salamander:
                credits.add(SALAMANDER_CREDIT, "CC BY 3.0")
            else:
                credits.add_folder(root)
        for model in filter(None, settings.models):
            instrument = Instrument(
                model, sample_rate_hz=SAMPLE_RATE_HZ, reverb=0, resonance=0, noises=0
            )
            self.samplers += variants(rng, record(instrument), _N_MODEL_VARIANTS)
            credits.inherit(instrument.card)
        self.samplers += [Sampler.of(rng, invent(rng), 0) for _ in range(settings.invented)]
        if not self.samplers:
            raise ScoreperfError("no piano to learn from: give single notes, models or invented")

    def _add_transcribed(self, root: Path, transcriber: str, credits: Credits) -> None:
        def label(path: Path) -> tuple[AudioFile, Strikes]:
            return AudioFile.open(path), Strikes.of(transcribe(path, transcriber))

        credits.add_folder(root)
        credits.add(*transcriber_credit(transcriber))
        if not (pieces := list(each_readable(files_under(root, AUDIO_SUFFIXES), label, root))):
            raise ScoreperfError(f"{root}: holds no audio")
        self.pieces.setdefault("train", []).extend(pieces)

    def play(
        self,
        rng: np.random.Generator,
        strikes: Strikes,
        length_s: float,
        in_studio: bool = False,
        wetness: float = 1.0,
    ) -> Samples:
        """On any of the samplers, in any room. Notes before 0 s ring into the clip.

        Args:
            in_studio: With the keys evened and balanced at will, in a drier room.
        """
        sampler = self.samplers[rng.integers(len(self.samplers))]
        if in_studio:
            sampler = sampler.voiced(rng)
        lead_s = np.ceil(-strikes.onset_s.min(initial=0.0))
        early = strikes._replace(onset_s=strikes.onset_s + lead_s)
        audio = in_a_room(
            rng,
            sampler.play(rng, *early, lead_s + length_s),
            _STUDIO_WETNESS if in_studio else wetness,
        )
        return audio[round(lead_s * SAMPLE_RATE_HZ) :]

    def excerpt(
        self, rng: np.random.Generator, split: str, length_s: float, wetness: float = 1.0
    ) -> tuple[Samples, Strikes]:
        """Of a recorded piece. In training it is played faster or slower, and in another room."""
        file, strikes = self.pieces[split][rng.integers(len(self.pieces[split]))]
        shift = int(rng.integers(-2, 3)) * (split == "train")
        speed, n_samples = 2 ** (shift / 12), round(length_s * SAMPLE_RATE_HZ)
        start_s = rng.random() * max(file.duration_s - speed * length_s, 0)
        audio = file.mono(start_s, round(speed * n_samples), SAMPLE_RATE_HZ)
        audio = window_of(
            soxr.resample(audio, speed * SAMPLE_RATE_HZ, SAMPLE_RATE_HZ), 0, n_samples
        )
        pitch, onset_s, ringing_s, velocity = strikes.stretch(start_s, speed * length_s)
        strikes = Strikes(fold_pitch(pitch + shift), onset_s / speed, ringing_s / speed, velocity)
        return in_a_room(rng, audio, wetness / 2) if split == "train" else audio, strikes


def _read_pair(pair: Pair) -> tuple[Pair, tuple[AudioFile, Strikes]]:
    strikes = Strikes.of(read_performance(pair.midi))
    return pair, (
        AudioFile.open(pair.audio),
        strikes._replace(onset_s=strikes.onset_s + pair.lag_s),
    )
