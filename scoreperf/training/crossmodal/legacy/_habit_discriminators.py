"""Discriminators that hear how the playing of a note depends on its place.

Each is linear in the slopes of playing over places. How often a place comes, which is all that
repertoire tells, gives it nothing to go by.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from scoreperf.training.crossmodal.legacy._audibility import audible_places
from scoreperf.training.crossmodal.legacy._contrasts import (
    VIEWS,
    Contrasts,
    View,
    contrasts,
    has_pairs,
)
from scoreperf.transcription._notes import HeardNotes

_RIDGE = 0.004  # on the mean square of a place's contrasts
_LEAST_SPREAD = 0.05  # of a slope among windows, in the aspect's unit
_LARGEST_MISS = 3.0  # units; a larger one is the ear's mistake
# Beyond this many spreads, a window counts by its logarithm. Otherwise one trill, which is all
# rapid off-beats, would outweigh a hundred other windows.
_PLAIN_GAP = 2.0


class Verdicts(NamedTuple):
    """On the lengths of the steps, and on how the notes are played."""

    of_steps: Tensor
    of_notes: Tensor


class _Discriminator(nn.Module):
    """Of one view.

    Attributes:
        recorded: [K], the recordings' own slopes.
        solver: [K, K], from a window's products of places and playing to its slopes.
        usual, spread: [K], the mean and the deviation of `_excess` among the recordings' windows.
    """

    recorded: Tensor
    solver: Tensor
    usual: Tensor
    spread: Tensor

    def __init__(self, view: View, windows: Sequence[Contrasts]) -> None:
        super().__init__()
        places, played = Contrasts.join(windows)
        audible = torch.from_numpy(audible_places(view.aspect)).to(played)
        count = max(len(played), 1)
        gram = places.T @ places / count + _RIDGE * torch.eye(len(audible), device=played.device)
        inverse = torch.linalg.inv(gram.cpu()).to(gram)
        self.register_buffer("recorded", inverse @ (places.T @ played) / count)
        # Inaudible places stay in the fit, or their part would be put down to others.
        self.register_buffer("solver", audible[:, None] * inverse * len(windows) / count)
        slopes = torch.stack([self._excess(window) for window in windows])
        self.register_buffer("usual", slopes.mean(0))
        self.register_buffer("spread", (slopes.var(0, correction=0) + _LEAST_SPREAD**2).sqrt())
        self.weight = nn.Parameter(torch.zeros_like(audible))

    def _excess(self, window: Contrasts) -> Tensor:
        """[K], how much steeper the window's slopes are than the recordings'."""
        missed = window.played - window.places @ self.recorded
        bounded = _LARGEST_MISS * torch.tanh(missed / _LARGEST_MISS)
        return self.solver @ (bounded @ window.places)

    def gap(self, windows: Sequence[Contrasts]) -> Tensor:
        """[K], the recordings' slopes less those of the windows, in spreads."""
        slopes = torch.stack([self._excess(window) for window in windows])
        gaps = (self.usual - slopes) / self.spread
        return (_PLAIN_GAP * torch.asinh(gaps / _PLAIN_GAP)).mean(0)


class HabitDiscriminators(nn.Module):
    """One for each view. The recordings' side of the contest is worked out once, at the start."""

    def __init__(self, recorded: Sequence[HeardNotes]) -> None:
        super().__init__()
        heard = [contrasts(notes) for notes in recorded if has_pairs(notes)]
        self._of_view = {view: _Discriminator(view, [c[view] for c in heard]) for view in VIEWS}
        self.views = nn.ModuleDict({"_".join(view): d for view, d in self._of_view.items()})

    def gaps(self, rendered: Sequence[HeardNotes]) -> Tensor:
        """[all views' K]; 0 if too few notes were heard."""
        with torch.autocast(self._weight.device.type, enabled=False):
            heard = [contrasts(notes) for notes in rendered if has_pairs(notes)]
            if not heard:
                return torch.zeros_like(self._weight)
            return torch.cat([d.gap([c[view] for c in heard]) for view, d in self._of_view.items()])

    def verdicts(self, gaps: Tensor) -> Verdicts:
        """How much more real the recordings seem than the windows of these `gaps`."""
        parts = (self._weight * gaps).split([len(d.weight) for d in self._of_view.values()])
        of_view = list(zip(self._of_view, parts, strict=True))
        return Verdicts(
            of_steps=torch.cat([part for view, part in of_view if view.aspect == "tempo"]).sum(),
            of_notes=torch.cat([part for view, part in of_view if view.aspect != "tempo"]).sum(),
        )

    def loss(self, gaps: Tensor) -> Tensor:
        """Wasserstein's, with a penalty on the slope. Its best weights are the gaps."""
        return self._weight.square().sum() / 2 - (self._weight * gaps).sum()

    @property
    def _weight(self) -> Tensor:
        return torch.cat([d.weight for d in self._of_view.values()])
