"""Playing excerpts on any piano that is modelled strike by strike."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ
from scoreperf.synthesizer.strikes._model import StrikeModel
from scoreperf.synthesizer.strikes._plan import Window
from scoreperf.synthesizer.strikes._render import render
from scoreperf.training.piano._common import ROOM_LEAD_S, in_rooms
from scoreperf.training.piano._material import Material
from scoreperf.training.piano._takes import Excerpt


def strike_windows(
    model: StrikeModel, excerpts: Sequence[Excerpt], lead_frames: int = 0
) -> list[Window]:
    return [
        Window(
            model.strikes(e.notes, e.pedals, e.piano),
            e.piano,
            round(e.start_s * FRAME_RATE_HZ) - lead_frames,
        )
        for e in excerpts
    ]


def play_strikes(model: StrikeModel, excerpts: Sequence[Excerpt], has_room: bool = False) -> Tensor:
    """The model's version of the excerpts, shaped like their `targets`."""
    lead = round(ROOM_LEAD_S * FRAME_RATE_HZ) if has_room else 0
    n_frames = lead + excerpts[0].audio.shape[-1] // model.hop
    stereo = excerpts[0].audio.ndim == 2
    dry = render(model, strike_windows(model, excerpts, lead), n_frames, stereo).squeeze(1)
    return in_rooms(model, dry, [e.piano for e in excerpts])[..., lead * model.hop :]


def nearest_voicings(material: Material) -> tuple[Tensor, int]:
    """For each key [pianos, 88], the number of the nearest recorded one; and how many there are."""
    keyboard = np.arange(LOWEST_KEY, HIGHEST_KEY + 1)
    rows = []
    count = 0
    for piano in range(material.n_pianos):
        recorded = material.keys(piano) or [LOWEST_KEY]
        rows.append(count + np.abs(keyboard[:, None] - recorded).argmin(1))
        count += len(recorded)
    return torch.from_numpy(np.array(rows)), count
