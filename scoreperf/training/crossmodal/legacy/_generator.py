"""A renderer under learnable traits, played so that every trait and habit has a gradient."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from scoreperf.bridges._batch import NoteBatch
from scoreperf.music import Notes
from scoreperf.music._keyboard import damped_s, fold_pitch
from scoreperf.music._types import Floats
from scoreperf.renderer import Controls
from scoreperf.renderer._arrays import as_array
from scoreperf.renderer._expression import Prediction
from scoreperf.renderer._torch_models import new_pianist
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.models._reader import Condition
from scoreperf.renderer.models._torch_pianist import TorchPianist
from scoreperf.renderer.realise._rendering import Rendering
from scoreperf.renderer.style._style import Style
from scoreperf.renderer.style._traits import style_changes
from scoreperf.training.adversarial._networks import only_gradient
from scoreperf.training.adversarial._stage import longest_within_voices_s
from scoreperf.training.crossmodal.legacy._audibility import audible_places, discounted_habits
from scoreperf.training.crossmodal.legacy._habit_discriminators import Verdicts
from scoreperf.transcription._notes import LONGEST_RING_S, HeardNotes
from scoreperf.transcription._traits import UNITS, Leanings

_PEDAL_STEP = 0.3  # of its leaning, to either side
_DRIFT_S = 0.8
_SHORTEST_S = 0.02
# Just inside a style's ranges, where every trait still has a gradient. Notes half as long again
# have closed their gaps, so more than that could not be heard.
_LEAST = Leanings(-1.7, -1.55, -1.0, -2.0, -140.0, -38.0)
_MOST = Leanings(0.8, 0.4, 1.0, 1.05, 140.0, 38.0)


class Drift(NamedTuple):
    """The slow part of a passage's rubato, which moves all that sounds at a moment alike.

    Through the sound, its gradient would be drowned in the ear's errors, so it goes around.

    Attributes:
        onset_s: [N], of the played notes, in order.
        delay_s: [N], all 0, with the gradient of the drift at each.
    """

    onset_s: Tensor
    delay_s: Tensor

    def carried(self, heard: HeardNotes) -> HeardNotes:
        """The same notes, each of which drifts with the nearest one that was played."""
        if not len(self.onset_s):
            return heard
        borders_s = (self.onset_s[:-1] + self.onset_s[1:]) / 2
        nearest = torch.bucketize(heard.onset_s.detach().float().contiguous(), borders_s)
        return heard._replace(onset_s=heard.onset_s + self.delay_s.index_select(0, nearest))


class Playing(NamedTuple):
    """`rows` hold each note for as long as it rings, so they need no pedal.

    Attributes:
        exact: Each row as a faultless ear would hear it.
        drifts: Of each row; its onsets lack that gradient.
    """

    rows: NoteBatch
    exact: list[HeardNotes]
    drifts: list[Drift]
    prediction: Prediction


class Generator(nn.Module):
    def __init__(self, pianist: TorchPianist) -> None:
        super().__init__()
        self.pianist = pianist
        self.units = nn.Parameter(torch.zeros(len(Leanings._fields)))

    def style(self, more_pedal: float = 0.0) -> Style:
        leanings = Leanings.of(self.units)
        factors = leanings._replace(pedal=leanings.pedal + more_pedal).factors()
        return Style().changed(self.pianist.config.manner).changed(style_changes(factors))

    def let_move(self, *, adapter: bool) -> None:
        """Either the adapter takes gradients, or the traits do."""
        assert self.pianist.adapter is not None
        self.pianist.adapter.requires_grad_(adapter)
        self.units.requires_grad_(not adapter)

    def habit_loss(self, verdicts: Verdicts) -> Tensor:
        """Their sum, in which each half of the adapter takes the gradient of its own verdict alone.

        Otherwise the tempo is bent to hide faults of touch: hurried notes, for one, ring less.
        """
        adapter = self.pianist.adapter
        assert adapter is not None
        shared = [p for p in self.pianist.reader.parameters() if p.requires_grad]
        of_steps = _moving_only(verdicts.of_steps, [adapter.of_steps.weight, *shared])
        of_notes = _moving_only(verdicts.of_notes, [adapter.of_notes.weight, *shared])
        return of_steps + of_notes

    def habit_changes(self, start: "Generator") -> Tensor:
        """[habits], in their units."""
        assert self.pianist.adapter is not None and start.pianist.adapter is not None
        return torch.cat(self.pianist.adapter.habits) - torch.cat(start.pianist.adapter.habits)

    @torch.no_grad()
    def keep_in_range(self) -> None:
        if self.pianist.adapter is not None:
            for aspect, weights in self.pianist.adapter.habits._asdict().items():
                weights *= weights.new_tensor(audible_places(aspect))
        self.units.clamp_(*self.units.new_tensor(np.array([_LEAST, _MOST]) / UNITS))

    def forward(
        self, features: ScoreFeatures, seed: int, length_s: float, moves_weights: bool
    ) -> Playing:
        """The first `length_s` of each passage."""
        with torch.set_grad_enabled(moves_weights and torch.is_grad_enabled()):
            prediction = self.pianist.reader.predict(
                features, [Condition()] * (features.n_passages)
            )
        controls = Controls(seed=seed)
        rendering = self.pianist.render(features, prediction, controls, self.style())
        averages, played = rendering.averages, rendering.played

        ringing_s = _ringing_s(rendering)
        slope_s = averages.array(ringing_s * self._pedal_slope(features, prediction, controls))
        wetness = Leanings.of(self.units).pedal + prediction.pedal[:, 0][averages.chord] / 2
        by_finger = averages.array(np.abs(ringing_s - as_array(played.duration_s)) < 1e-3)
        pull_s = by_finger * played.duration_s + slope_s * wetness

        delay_s = played.chord_s - torch.from_numpy(features.chords.time_s).to(played.chord_s)
        drift_s = averages.near(delay_s, torch.ones_like(delay_s), _DRIFT_S)[averages.chord]
        start_s = features.chords.time_s[features.starts[features.passage]][features.notes.chord]
        onset_s = played.onset_s - only_gradient(drift_s) - torch.from_numpy(start_s).to(drift_s)

        at_s = as_array(onset_s)
        passage_of_notes = features.passage[features.notes.chord]
        rows, exact, drifts = [], [], []
        for passage in range(features.n_passages):
            chosen = np.flatnonzero((passage_of_notes == passage) & (at_s < length_s))
            chosen = chosen[at_s[chosen].argsort(kind="stable")]
            index = averages.index(chosen)
            pitch = averages.array(features.notes.pitch[chosen])
            struck_s = onset_s[index].float()
            cut_s = averages.array(_within_voices(at_s[chosen], ringing_s[chosen]))
            duration_s = cut_s + only_gradient(pull_s[index]).float()
            velocity = played.velocity[index]
            rows.append(torch.stack([pitch, struck_s, duration_s, velocity], 1))
            drifts.append(Drift(struck_s.detach(), only_gradient(drift_s[index]).float()))
            exact.append(
                HeardNotes(
                    pitch=pitch.long(),
                    onset_s=struck_s.detach(),
                    ringing_s=averages.array(ringing_s[chosen]),
                    velocity=velocity.detach(),
                    clarity=torch.zeros_like(pitch),
                    held_s=played.duration_s[index].detach(),
                )
            )
        padded = nn.utils.rnn.pad_sequence(rows, batch_first=True)
        return Playing(NoteBatch(*padded.unbind(2)), exact, drifts, prediction)

    def _pedal_slope(
        self, features: ScoreFeatures, prediction: Prediction, controls: Controls
    ) -> Floats | float:
        """[N], the log of how much longer each note rings for a unit more of pedal.

        Where the pedal is changed is a choice, so a little more is tried, and a little less.
        """
        if not torch.is_grad_enabled():
            return 0.0
        with torch.no_grad():
            drier, wetter = (
                _ringing_s(self.pianist.render(features, prediction, controls, self.style(step)))
                for step in (-_PEDAL_STEP, _PEDAL_STEP)
            )
        return np.log(wetter / drier) / (2 * _PEDAL_STEP)

    @torch.no_grad()
    def exported(self, start: "Generator", doubt: float) -> TorchPianist:
        """The pianist with these traits in its configuration, and its new habits discounted."""
        learned = style_changes(vars(Leanings.of(self.units.detach()).traits()))
        style = Style().changed(self.pianist.config.manner).changed(learned)
        manner = {name: round(getattr(style, name), 3) for name in learned}
        pianist = new_pianist(replace(self.pianist.config, manner=manner))
        with self.discounting_habits(start, doubt):
            pianist.load_state_dict(self.pianist.state_dict())
        return pianist

    @contextmanager
    def discounting_habits(self, start: "Generator", doubt: float) -> Iterator[None]:
        """Meanwhile the adapter lacks what is small enough to be the recorded piano's."""
        if not doubt or self.pianist.adapter is None or start.pianist.adapter is None:
            yield
            return
        habits = [weights.detach() for weights in self.pianist.adapter.habits]
        learned = [weights.clone() for weights in habits]
        before = start.pianist.adapter.habits._asdict()
        for weights, (aspect, old) in zip(habits, before.items(), strict=True):
            weights.copy_(old + discounted_habits(aspect, weights - old, doubt))
        try:
            yield
        finally:
            for weights, whole in zip(habits, learned, strict=True):
                weights.copy_(whole)


def _moving_only(loss: Tensor, weights: Sequence[Tensor]) -> Tensor:
    """The same loss, with no gradient for any other weights."""
    if not loss.requires_grad:
        return loss
    gradients = torch.autograd.grad(loss, weights, retain_graph=True, allow_unused=True)
    pairs = zip(gradients, weights, strict=True)
    return loss.detach() + sum((g * only_gradient(w)).sum() for g, w in pairs if g is not None)


def _ringing_s(rendering: Rendering) -> Floats:
    """[N], until finger and pedal have let each note go, or the ear stops listening."""
    features, ringing_s = rendering.averages.features, []
    onset_s, held_s = as_array(rendering.played.onset_s), as_array(rendering.played.duration_s)
    for passage in range(features.n_passages):
        rows = features.notes_of(features.chords_of(passage))
        pitch = fold_pitch(features.notes.pitch[rows])
        notes = Notes(onset_s[rows], held_s[rows], pitch, 0 * pitch, 0 * pitch, 0 * pitch)
        ringing_s.append(damped_s(notes, rendering.sustain(passage)) - onset_s[rows])
    return np.concatenate(ringing_s).clip(_SHORTEST_S, LONGEST_RING_S)


def _within_voices(onset_s: Floats, ringing_s: Floats) -> Floats:
    """[N], with the oldest note cut short where the frozen piano would drop a new one."""
    return np.minimum(ringing_s, longest_within_voices_s(onset_s, ringing_s))
