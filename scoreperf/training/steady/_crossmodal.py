"""`scoreperf train crossmodal --config crossmodal-thesis-cpu`: a discriminator on sound alone."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf._errors import ScoreperfError
from scoreperf.bridges._batch import NoteBatch
from scoreperf.datasets._recordings import Recordings
from scoreperf.renderer._expression import UNITS, USUAL_VELOCITY
from scoreperf.synthesizer import FrozenPiano
from scoreperf.training.crossmodal._audio_discriminator import (
    N_BANDS,
    AudioDiscriminator,
    frames_with_notes,
    listen,
)
from scoreperf.training.renderer._common import open_corpora
from scoreperf.training.steady._recipe import Heard, Passages, Round, SteadyRecipe, SteadySettings

# Loudness is divided out of all sound, so the mean velocity would drift. It is kept from the
# discriminator, and the anchor holds it with this weight.
_LEVEL_WEIGHT = 0.4


@dataclass(frozen=True)
class SteadyCrossmodalSettings(SteadySettings):
    piano: str = "piano-8k"
    window_notes: int = 45
    window_s: float = 3.0
    r1_weight: float = 1.0
    velocity_scatter: float = 6.0
    settling_share: float = 0.0
    validation_windows: int = 8


class _SoundDiscriminator(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.network = AudioDiscriminator(width)

    def forward(self, heard: Heard) -> list[Tensor]:
        """Masked frames are 0 on all sides, so their verdicts cancel in a relativistic loss."""
        return self.network.verdicts(heard.playing["spectrum"].unflatten(1, (-1, N_BANDS)))


class SteadyCrossmodalRecipe(SteadyRecipe[SteadyCrossmodalSettings]):
    """As in eq. 5.11, both recordings and real MIDI on the frozen piano count as real."""

    settings_type = SteadyCrossmodalSettings
    summary = "The thesis's generator, taught by sound"

    def __init__(self, settings: SteadyCrossmodalSettings, device: torch.device) -> None:
        if settings.window_s < 2:
            raise ScoreperfError("window_s must be at least 2")
        super().__init__(settings, device)
        self.piano = FrozenPiano(settings.piano, device)
        self.credits.inherit(self.piano.card)
        heard = open_corpora(self, "recordings", "audio", self.credits)
        self.recordings = Recordings(heard, "train")
        if not self.recordings:
            raise ScoreperfError(f"{heard[0].root}: holds no readable audio to train on")
        self.discriminator = _SoundDiscriminator(settings.discriminator_width).to(device)
        self.held_out = self._synthesized(self.unseen_passages)

    def batch(self, rng: np.random.Generator, step: int) -> Round:
        batch = self._synthesized(self._training_passages(rng))
        model, mask = self.piano.model, batch.context
        n_samples = round(self.settings.window_s * model.frame_rate_hz) * model.hop
        audio = [self.recordings.window(rng, n_samples, self.piano.sample_rate_hz) for _ in mask]
        recorded = self._listen(torch.from_numpy(np.stack(audio)).to(self.device), mask)
        batch.real.append(_equalised(recorded, batch.real[0]))
        return batch

    def _synthesized(self, passages: Passages) -> Round:
        """Real MIDI loses its pedal, which the generator could only imitate with a heavy bass."""
        written, played, _ = passages
        until_s = torch.minimum(written.onset_s.amax(1), played.onset_s.amax(1))
        mask = frames_with_notes(until_s, self.settings.window_s)
        audio = self.piano.play(played, None, self.settings.window_s)
        return Round(written, mask, [self._listen(audio, mask)])

    def _hear(self, played: NoteBatch, batch: Round) -> Heard:
        velocity = played.velocity - played.velocity.mean() + USUAL_VELOCITY
        played = played.with_values(
            onset_s=played.onset_s.clamp(min=0), velocity=velocity.clamp(1, 127)
        )
        return self._listen(self.piano.play(played, None, self.settings.window_s), batch.context)

    def _anchor(self, played: NoteBatch, written: NoteBatch) -> Tensor:
        level = (played.velocity.mean() - USUAL_VELOCITY) / UNITS.dynamics
        return super()._anchor(played, written) + _LEVEL_WEIGHT * level.square()

    def _listen(self, audio: Tensor, mask: Tensor) -> Heard:
        frames = listen(audio, self.piano.sample_rate_hz, mask, colour_db=0.0)
        return Heard({"spectrum": frames.flatten(1)}, mask[:, : frames.shape[1]])


def _equalised(recorded: Heard, synthesized: Heard) -> Heard:
    """With the mean spectrum of our own piano, or its timbre would be learned as touch."""
    theirs, ours = (
        heard.playing["spectrum"].unflatten(1, (-1, N_BANDS)) for heard in (recorded, synthesized)
    )
    mask = recorded.context[..., None]
    frames = theirs + mask * (ours - theirs).sum((0, 1)) / mask.sum()
    return Heard({"spectrum": frames.flatten(1)}, recorded.context)
