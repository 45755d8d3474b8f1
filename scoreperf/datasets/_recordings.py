"""Recordings without MIDI, as a pool of random windows."""

from collections.abc import Sequence

import numpy as np

from scoreperf._audio_repair import pitch_factor
from scoreperf._errors import ScoreperfError, warn
from scoreperf.datasets._audio import AudioFile, Samples
from scoreperf.datasets._files import Split, each_readable
from scoreperf.datasets._layouts import Corpus

_SILENT_RMS = 1e-4  # 80 dB under full scale
_TRIES = 30  # windows drawn before the pool is given up as silent


class Recordings:
    """Only the files' headers are held, so 1,000 hours take no more memory than one."""

    def __init__(self, corpora: Sequence[Corpus], split: Split) -> None:
        self.files: list[AudioFile] = []
        for corpus in corpora:
            paths = [
                path for path, its_split in corpus.files("audio").items() if its_split == split
            ]
            self.files += each_readable(paths, AudioFile.open, corpus.root)
        self._ends_s = np.cumsum([file.duration_s for file in self.files])
        self._reported: set[str] = set()

    def __len__(self) -> int:
        return len(self.files)

    def window(self, rng: np.random.Generator, n_samples: int, sample_rate_hz: int) -> Samples:
        """[n_samples] that are not silent, with every second of the pool equally likely.

        A piano that is tuned far from A = 440 Hz is brought there, as a tape would be.
        """
        for _ in range(_TRIES):
            file = self.files[int(np.searchsorted(self._ends_s, rng.random() * self._ends_s[-1]))]
            start_s = rng.random() * max(file.duration_s - n_samples / sample_rate_hz, 0.0)
            try:
                audio = file.mono(start_s, n_samples, sample_rate_hz)
                if (factor := pitch_factor(audio, sample_rate_hz)) != 1:
                    audio = file.mono(start_s, n_samples, sample_rate_hz * factor)
            except ScoreperfError as error:  # damage behind a sound header
                if str(error) not in self._reported:
                    self._reported.add(str(error))
                    warn(f"skipped part of {error} ({len(self._reported)} such files so far)")
                continue
            if audio.std() > _SILENT_RMS:
                return audio
        raise ScoreperfError(f"{file.path}: this and most other recordings are silent or damaged")
