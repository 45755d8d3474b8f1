"""The mix: from a page and a drawn take to notes that two hands could play.

It is differentiable, and it is the only mix: discriminators judge just what users hear.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf.music._types import Floats
from scoreperf.renderer._averages import Averages, as_array
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._tempo import REPETITION_S, intervals_s, styled_stretch
from scoreperf.renderer._touch import velocities
from scoreperf.renderer.network._variance import Aspects, Draw
from scoreperf.renderer.pedal._foot import release_bounds_s
from scoreperf.renderer.pedal._holds import Holds
from scoreperf.renderer.style._style import Style

_ASYNCHRONY_SHARE = 0.4  # of the time to a neighbouring chord; under half keeps the order
_WIDEST_ASYNCHRONY_S, _REPEATED_ASYNCHRONY_S, _KEY_RETURN_S = 0.08, 0.012, 0.035
_SHORTEST_S, _LONGEST_EXTRA_S, _LONG_CHORD_S = 0.03, 0.8, 0.4
_LEGATO_OVERLAP_S = 0.12  # for a tune, and before a rest; other fingers may stay like a pedal


class PlayedNotes(NamedTuple):
    """A page as played. Each passage starts at its written time.

    Attributes:
        chord_s, interval_s: [C], the tempo map: where each chord's place falls, and for how long.
        onset_s, duration_s, velocity: [N].
        span_s: [N], the written length under that tempo map.
    """

    chord_s: Tensor
    interval_s: Tensor
    onset_s: Tensor
    duration_s: Tensor
    velocity: Tensor
    span_s: Tensor


def mix(
    averages: Averages, drawn: Draw, holds: Holds, style: Style, controls: Controls
) -> PlayedNotes:
    timing, dynamics, articulation = map(controls._amount, ("timing", "dynamics", "articulation"))
    features, take = averages.features, Aspects(*(a + b for a, b in zip(*drawn, strict=True)))
    stretch = styled_stretch(averages, take.tempo, drawn.random.tempo, style)
    interval_s = intervals_s(averages, stretch * timing)
    # Times need double precision, and passages lie far apart.
    added_s = (interval_s - averages.tensor(features.chords.interval_s)).double()
    delay_s = added_s.cumsum(0) - added_s
    delay_s = delay_s - delay_s[averages.index(features.starts[features.passage])]
    chord_s = delay_s + torch.from_numpy(features.chords.time_s).to(delay_s)

    def played_s(written_s: Floats) -> Tensor:
        chord = (np.searchsorted(features.chords.time_s, written_s, "right") - 1).clip(0)
        past_s, own = written_s - features.chords.time_s[chord], averages.index(chord)
        share = (past_s / features.chords.interval_s[chord]).clip(0, 1)
        return chord_s[own] + averages.tensor(past_s) + added_s[own] * averages.tensor(share)

    placed_s = played_s(features.onset_s)
    span_s = played_s(features.onset_s + features.notes.duration_s) - placed_s
    onset_s = placed_s + _asynchrony_s(averages, take.asynchrony, interval_s, style, timing)
    duration_s = _durations_s(averages, take.articulation, span_s, style, articulation)
    if articulation:
        times_s = map(as_array, (onset_s, interval_s, placed_s + span_s))
        bounds_s = release_bounds_s(features, holds, *times_s)
        low_s, high_s = (torch.from_numpy(b).to(onset_s) - onset_s for b in bounds_s)
        duration_s = duration_s.lerp(
            duration_s.maximum(low_s).minimum(high_s), min(articulation, 1)
        )
    free_s = onset_s[averages.index(features.restrike)] - onset_s
    free_s = torch.maximum(free_s - min(articulation, 1) * _KEY_RETURN_S, free_s / 2)
    duration_s = duration_s.where(averages.index(features.restrike) < 0, duration_s.minimum(free_s))

    literal = averages.tensor(features.notes.velocity)
    velocity = literal + dynamics * (velocities(averages, take.dynamics, style) - literal)
    return PlayedNotes(chord_s, interval_s, onset_s, duration_s, velocity.clamp(1, 127), span_s)


def _asynchrony_s(
    averages: Averages, own_s: Tensor, interval_s: Tensor, style: Style, amount: float
) -> Tensor:
    features = averages.features
    notes, chord = features.notes, features.notes.chord
    own_s = own_s - averages.of_chords(own_s)[averages.chord]
    height = (np.arange(len(chord)) - features.first_note[chord]) / np.maximum(
        features.size[chord] - 1, 1
    )
    roll_s = style.roll_ms / 1000 * averages.tensor((height - 0.5) * (features.size[chord] > 1))
    own_s = (style.chord_spread * own_s).clamp(-_WIDEST_ASYNCHRONY_S, _WIDEST_ASYNCHRONY_S)

    quick = features.is_repeated & (features.chords.interval_s[chord] < 2 * REPETITION_S)
    quick[features.restrike[quick]] = True
    widest_s = averages.tensor(np.where(quick, _REPEATED_ASYNCHRONY_S, np.inf))
    used = np.maximum.reduceat(notes.offset_s, features.first_note) / features.chords.interval_s
    late_s = _ASYNCHRONY_SHARE * interval_s * averages.tensor((1 - used).clip(0))
    early_s = torch.cat([averages.tensor(features.chords.time_s[:1]), late_s[:-1]])
    low_s, high_s = (room_s[averages.chord].minimum(widest_s) for room_s in (early_s, late_s))
    # Two strikes of one key in a chord move together, or they might change places.
    is_twin = np.diff(128 * chord + notes.pitch, prepend=-1) == 0
    first = averages.index(np.maximum.accumulate(np.arange(len(chord)) * ~is_twin))
    return (amount * (own_s + roll_s)).clamp(-low_s, high_s)[first]


def _durations_s(
    averages: Averages, own: Tensor, span_s: Tensor, style: Style, amount: float
) -> Tensor:
    features = averages.features
    notes = features.notes
    # Pianists leave a long last chord to the pedal; here the pedal ends with the keys.
    last_s = features.chords.time_s[features.starts[1:] - 1][features.passage[notes.chord]]
    is_last = (features.onset_s + notes.duration_s > last_s + 0.01) & (
        notes.duration_s > _LONG_CHORD_S
    )
    least, most = (np.where(is_last, 1.0, bound) for bound in (0.0, notes.most))
    length = own.clamp(-2.5, 1.5).exp()
    length = (length * style.note_length).minimum(length.clamp(min=1))  # it adds no overlap
    length = length.clamp(averages.tensor(least), averages.tensor(most))
    rests_s = features.chords.time_s[features.chords.lift_share < 1]
    until_rest_s = np.append(rests_s, np.inf)[
        np.searchsorted(rests_s, features.onset_s - notes.offset_s - 1e-6)
    ]
    extra_s = (until_rest_s - features.onset_s - notes.duration_s).clip(
        _LEGATO_OVERLAP_S, _LONGEST_EXTRA_S
    )
    extra_s = np.where(
        notes.is_top & (notes.duration_s > _LEGATO_OVERLAP_S), _LEGATO_OVERLAP_S, extra_s
    )
    return (span_s * length**amount).clamp(
        span_s.clamp(max=_SHORTEST_S), span_s + averages.tensor(extra_s)
    )
