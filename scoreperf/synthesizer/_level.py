"""The level that all instruments share. It is fixed, so that soft pieces stay soft."""

import numpy as np

from scoreperf.music import Music, Notes
from scoreperf.synthesizer._player import Player
from scoreperf.synthesizer.dsp._arrays import Singles
from scoreperf.synthesizer.dsp._convolution import Convolution

_REFERENCE_RMS = 0.022  # of a scale at velocity 96, in every model file
VOLUME = 1.8  # on top of that; the loudest Liszt then peaks near the knee
FORTE_RMS = _REFERENCE_RMS * VOLUME
_KNEE = 0.7
_CEILING = 0.98


def reference_gain(player: Player) -> float:
    """The output gain that plays a reference scale at the common level."""
    pitch = np.arange(45, 82, 3)
    notes = Notes.of(0.25 * np.arange(len(pitch)), 0.25, pitch, 96)
    player.prepare()
    audio = np.hstack(list(player.blocks(Music(notes), 10.0, 0, None)))
    if (room := player.room()) is not None:
        audio = Convolution(np.stack([room, room])).of(audio)
    played = audio[:, : round(notes.release_s[-1] * player.sample_rate_hz)]
    rms = np.sqrt(np.square(played, dtype=float).mean())
    return _REFERENCE_RMS / max(float(rms), 1e-6)


def soft_limit(audio: Singles) -> Singles:
    """Round off the rare peak above the knee. Having no memory, it changes nothing else."""
    if not audio.size or max(audio.max(), -audio.min()) <= _KNEE:
        return audio
    inside = audio.clip(-_KNEE, _KNEE)
    return inside + (_CEILING - _KNEE) * np.tanh((audio - inside) / (_CEILING - _KNEE))
