"""A frozen piano, through which gradients pass from audio back to notes."""

from collections.abc import Sequence

import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike
from scoreperf.bridges import NoteBatch
from scoreperf.bridges._batch import as_batch, in_frames
from scoreperf.music import Pedals
from scoreperf.music._keyboard import fold_pitch
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer._precision import full_precision
from scoreperf.synthesizer.ddsp_piano._v2 import PianoV2
from scoreperf.synthesizer.dsp._reverb import convolve

_TAIL_S = 1.0  # after the last release, where no length is given


class FrozenPiano:
    """Plays batches of notes into audio that carries gradients. Its own weights take none.

    It keeps a whole window in memory, so it is for seconds of music; `Instrument` plays pieces.

    Args:
        name: The bundled "piano-8k", or a model file made by the recipe `piano-v2`.
        device: Where it runs and leaves its audio. Notes are moved there.

    Attributes:
        sample_rate_hz: That of the audio.
        card: What the model says about itself.
    """

    def __init__(self, name: PathLike = "piano-8k", device: torch.device | str = "cpu") -> None:
        model, self.card = load_sound_model(name)
        if not isinstance(model, PianoV2):
            raise ScoreperfError(f"{name}: gradients need a piano made by `train piano-v2`")
        # cuDNN refuses to go backward through a GRU in eval mode; nothing else depends on it.
        self.model = model.requires_grad_(False).train().to(device)
        self.sample_rate_hz = model.sample_rate_hz
        self._room = model.room(0)

    def play(
        self,
        notes: NoteBatch | Sequence[Tensor],
        pedals: Pedals | Sequence[Pedals] | None = None,
        length_s: float | None = None,
    ) -> Tensor:
        """Mono audio [B, samples] in the piano's own room; equal notes give equal audio.

        Gradients reach onsets and velocities, and the durations of notes that neither a pedal nor
        the next strike ends. Sixteen notes sound at once, and any further one is left out. Pitches
        beyond the 88 keys are folded by octaves. It works in float32, also under autocast.

        Args:
            notes: A `NoteBatch`, or its four tensors [B, N] in their order.
            pedals: One `Pedals` for each row, one for all, or None.
            length_s: Rounded to whole frames; by default until 1 s after the last release.
        """
        model = self.model
        batch = NoteBatch(*(column.to(model.device, torch.float32) for column in as_batch(notes)))
        pitch = batch.pitch.detach().round().long()
        keys = torch.from_numpy(fold_pitch(pitch.cpu().numpy())).to(pitch)
        batch = batch.with_values(pitch=torch.where(pitch < 0, pitch, keys))
        if length_s is None:
            length_s = max([0.0, *(batch.onset_s + batch.duration_s).flatten().tolist()]) + _TAIL_S
        framed, feet = in_frames(batch, pedals, length_s, model.frame_rate_hz)
        with full_precision(model.device):
            dry = model(framed, feet, pitch.new_zeros(len(pitch)))
        return convolve(dry, self._room)[:, : dry.shape[1]]
