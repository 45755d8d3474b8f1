"""The mix: from a page and a drawn take to notes that two hands could play.

It is differentiable, and it is the only mix: discriminators judge just what users hear.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scoreperf.music._types import Floats
from scoreperf.renderer._averages import Averages
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._foot import release_bounds_s
from scoreperf.renderer._holds import Holds
from scoreperf.renderer._interpreter import Aspects
from scoreperf.renderer._style import STRICT_RUBATO, Style

_STRETCH_RANGE, _SPREAD_STRETCH = (-0.7, 1.1), 0.25
_LAST_CHORD_STRETCH = 0.34
_RUBATO_REACH_S = 3.0  # of a longer rest or note, only this much is stretched
_PHRASE_S = 3.0
_TEMPO_TOLERANCE = 0.2  # the share of a written change of tempo that a take may give back
_ASYNCHRONY_SHARE = 0.4  # of the time to a neighbouring chord; under half keeps the order
_WIDEST_ASYNCHRONY_S = 0.08
_REPETITION_S, _REPEATED_ASYNCHRONY_S, _KEY_RETURN_S = 0.095, 0.012, 0.035
_SHORTEST_S, _LONGEST_EXTRA_S, _LONG_CHORD_S = 0.03, 0.8, 0.4
_VELOCITY_RANGE, _VELOCITY_KNEE = (17.0, 127.0), 22.0
_PLAIN_VELOCITY = 60.0
_WIDEST_VOICING, _VOICING_KNEE = 25.0, 10.0  # steps of the top line over the rest
# Written contrasts, in velocity steps, that hardly count and that do; and how much of its own the
# take gives up where it agrees with a plain one.
_FAINT_MARK, _PLAIN_MARK, _DOUBLED_SHARE = 2.0, 7.0, 0.8
_LEGATO_OVERLAP_S = 0.12  # for a tune, and before a rest; other fingers may stay like a pedal


class Mixed(NamedTuple):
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


def mix(averages: Averages, take: Aspects, holds: Holds, style: Style, controls: Controls) -> Mixed:
    timing, dynamics, articulation = map(controls._amount, ("timing", "dynamics", "articulation"))
    page = averages.page
    interval_s = _intervals_s(averages, _stretch(averages, take.tempo, style) * timing)
    # Times need double precision, and passages lie far apart.
    added_s = (interval_s - averages.tensor(page.chords.interval_s)).double()
    delay_s = added_s.cumsum(0) - added_s
    delay_s = delay_s - delay_s[averages.index(page.starts[page.passage])]
    chord_s = delay_s + torch.from_numpy(page.chords.time_s).to(delay_s)

    def played_s(written_s: Floats) -> Tensor:
        chord = (np.searchsorted(page.chords.time_s, written_s, "right") - 1).clip(0)
        past_s, own = written_s - page.chords.time_s[chord], averages.index(chord)
        share = (past_s / page.chords.interval_s[chord]).clip(0, 1)
        return chord_s[own] + averages.tensor(past_s) + added_s[own] * averages.tensor(share)

    placed_s = played_s(page.onset_s)
    span_s = played_s(page.onset_s + page.notes.duration_s) - placed_s
    onset_s = placed_s + _asynchrony_s(averages, take.asynchrony, interval_s, style, timing)
    duration_s = _durations_s(averages, take.articulation, span_s, style, articulation)
    if articulation:
        times_s = (
            t.detach().cpu().double().numpy() for t in (onset_s, interval_s, placed_s + span_s)
        )
        bounds_s = release_bounds_s(page, holds, *times_s)
        low_s, high_s = (torch.from_numpy(b).to(onset_s) - onset_s for b in bounds_s)
        duration_s = duration_s.lerp(
            duration_s.maximum(low_s).minimum(high_s), min(articulation, 1)
        )
    free_s = onset_s[averages.index(page.restrike)] - onset_s
    free_s = torch.maximum(free_s - min(articulation, 1) * _KEY_RETURN_S, free_s / 2)
    duration_s = duration_s.where(averages.index(page.restrike) < 0, duration_s.minimum(free_s))

    literal = averages.tensor(page.notes.velocity)
    velocity = literal + dynamics * (_velocities(averages, take.dynamics, style) - literal)
    return Mixed(chord_s, interval_s, onset_s, duration_s, velocity.clamp(1, 127), span_s)


def _agreement(
    averages: Averages, own: Tensor, written: Tensor, reach_s: float, of_notes: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Within a reach: their covariance, and the variance and detail of what is written."""
    pool = averages.of_chords if of_notes else torch.nn.Identity()
    time_s = averages.tensor(averages.page.chords.interval_s.clip(max=_RUBATO_REACH_S))

    def near(values: Tensor) -> Tensor:
        mean = averages.near(pool(values), averages.size if of_notes else time_s, reach_s)
        return mean[averages.chord] if of_notes else mean

    usual = near(written)
    variance = (near(written.square()) - usual.square()).clamp(min=0)
    return near(own * written) - near(own) * usual, variance, written - usual


def _velocities(averages: Averages, own: Tensor, style: Style) -> Tensor:
    """The take's own shading, less whatever in it would undo the marks or double them."""
    notes = averages.page.notes
    touch = averages.tensor(notes.touch)
    level = averages.near(averages.of_chords(own), averages.size, np.inf)[averages.chord]
    own, is_top = own - level, averages.tensor(notes.is_top)
    # A few notes are all ending, and say too little about how loud they are meant.
    passage = averages.page.passage[notes.chord]
    level = level + (_PLAIN_VELOCITY - level) * averages.tensor(
        np.exp(-np.bincount(passage) / 8)[passage]
    )
    covariance, variance, height = _agreement(averages, own, is_top, _PHRASE_S, True)
    voicing = covariance / (variance + 1e-3)
    excess = voicing - _bent(voicing, -_WIDEST_VOICING, _WIDEST_VOICING, _VOICING_KNEE)
    own = (own - excess * height) * style.dynamic_range + style.voicing * height
    if np.ptp(notes.touch) > 0:
        for reach_s in (2.0, 6.0):  # hands and accents, and then hairpins
            covariance, variance, detail = _agreement(averages, own, touch, reach_s, True)
            slope = covariance / (variance + _FAINT_MARK**2)
            doubled = (
                _DOUBLED_SHARE
                * slope.clamp(0, 1)
                * variance
                / (variance + _PLAIN_MARK**2)
                * (reach_s < _PHRASE_S)
            )
            own = own - (slope.clamp(max=0) + doubled) * detail
    return _bent(level + own + touch + style.loudness, *_VELOCITY_RANGE, _VELOCITY_KNEE)


def _bent(values: Tensor, low: float, high: float, knee: float) -> Tensor:
    """Extremes bent into a pianist's range; clipping would flatten the accents there."""
    inside = values.clamp(low + knee, high - knee)
    return inside + knee * torch.tanh((values - inside) / knee)


def _stretch(averages: Averages, own: Tensor, style: Style) -> Tensor:
    """[C], the log of played over written time."""
    page = averages.page
    chords, closing = page.chords, page.closing
    weight = averages.tensor(chords.interval_s.clip(max=_RUBATO_REACH_S))
    own = own - averages.near(own, weight * averages.tensor(1 - closing), np.inf)
    line = averages.near(own, weight, _PHRASE_S)

    def size(trait: float) -> Tensor:
        usual = np.where(chords.is_strict, min(trait, STRICT_RUBATO), trait)
        return averages.tensor(usual + closing * (style.ending - usual))

    own = size(style.long_line) * line + size(style.rubato) * (own - line)
    if np.ptp(chords.pace) > 1e-3:
        for reach_s in (np.inf, 6.0):
            covariance, variance, detail = _agreement(
                averages, own, averages.tensor(chords.pace), reach_s, False
            )
            own = own - (covariance / (variance + 1e-3) + _TEMPO_TOLERANCE).clamp(max=0) * detail
    return own


def _intervals_s(averages: Averages, stretch: Tensor) -> Tensor:
    """[C]. But for its ending, each passage keeps its written length."""
    page = averages.page
    written_s, last = page.chords.interval_s, page.starts[1:] - 1
    reach_s = written_s.clip(max=_RUBATO_REACH_S)
    counted_s = reach_s * (1 - page.closing)
    counted_s[last] = 0
    stretch = stretch.clamp(*_STRETCH_RANGE)
    usual = averages.near(torch.expm1(stretch), averages.tensor(counted_s), np.inf)
    stretch = stretch - torch.log1p(usual)

    low, high = (np.where(page.chords.is_spread, s * _SPREAD_STRETCH, s * np.inf) for s in (-1, 1))
    # A key that is struck again at once needs its time.
    slowest_s = np.minimum(written_s, _REPETITION_S)
    repeats = np.bincount(page.notes.chord, _is_repeated(averages), page.n_chords) > 0
    low = np.where(repeats, np.maximum(low, np.log(slowest_s / written_s)), low)
    # No onset shows the tempo of the last chord, so it goes on as the one before.
    low[last], high[last], source = 0.0, _LAST_CHORD_STRETCH, np.arange(page.n_chords)
    source[last] = np.maximum(last - 1, page.starts[:-1])
    stretch = stretch[averages.index(source)].clamp(averages.tensor(low), averages.tensor(high))
    return averages.tensor(written_s) + averages.tensor(reach_s) * torch.expm1(stretch)


def _is_repeated(averages: Averages) -> np.ndarray:
    """[N], true where the next chord strikes the same key."""
    chord, restrike = averages.page.notes.chord, averages.page.restrike
    return (restrike >= 0) & (chord[restrike] == chord + 1)


def _asynchrony_s(
    averages: Averages, own_s: Tensor, interval_s: Tensor, style: Style, amount: float
) -> Tensor:
    page = averages.page
    notes, chord = page.notes, page.notes.chord
    own_s = own_s - averages.of_chords(own_s)[averages.chord]
    height = (np.arange(len(chord)) - page.first_note[chord]) / np.maximum(page.size[chord] - 1, 1)
    roll_s = averages.tensor(style.roll_ms / 1000 * (height - 0.5) * (page.size[chord] > 1))
    own_s = (style.chord_spread * own_s).clamp(-_WIDEST_ASYNCHRONY_S, _WIDEST_ASYNCHRONY_S)
    # Two strikes of one key in a chord move together, or they might change places.
    is_twin = np.diff(128 * chord + notes.pitch, prepend=-1) == 0
    own_s = (own_s + roll_s)[
        averages.index(np.maximum.accumulate(np.arange(len(chord)) * ~is_twin))
    ]

    quick = _is_repeated(averages) & (page.chords.interval_s[chord] < 2 * _REPETITION_S)
    quick[page.restrike[quick]] = True
    widest_s = averages.tensor(np.where(quick, _REPEATED_ASYNCHRONY_S, np.inf))
    used = np.maximum.reduceat(notes.offset_s, page.first_note) / page.chords.interval_s
    late_s = _ASYNCHRONY_SHARE * interval_s * averages.tensor((1 - used).clip(0))
    early_s = torch.cat([averages.tensor(page.chords.time_s[:1]), late_s[:-1]])
    low_s, high_s = (room_s[averages.chord].minimum(widest_s) for room_s in (early_s, late_s))
    return (amount * own_s).clamp(-low_s, high_s)


def _durations_s(
    averages: Averages, own: Tensor, span_s: Tensor, style: Style, amount: float
) -> Tensor:
    page = averages.page
    notes = page.notes
    # Pianists leave a long last chord to the pedal; here the pedal ends with the keys.
    last_s = page.chords.time_s[page.starts[1:] - 1][page.passage[notes.chord]]
    is_last = (page.onset_s + notes.duration_s > last_s + 0.01) & (notes.duration_s > _LONG_CHORD_S)
    least, most = (np.where(is_last, 1.0, bound) for bound in (0.0, notes.most))
    length = own.clamp(-2.5, 1.5).exp()
    length = (length * style.note_length).minimum(length.clamp(min=1))  # it adds no overlap
    length = length.clamp(averages.tensor(least), averages.tensor(most))
    rests_s = page.chords.time_s[page.chords.lift_share < 1]
    until_rest_s = np.append(rests_s, np.inf)[
        np.searchsorted(rests_s, page.onset_s - notes.offset_s - 1e-6)
    ]
    extra_s = (until_rest_s - page.onset_s - notes.duration_s).clip(
        _LEGATO_OVERLAP_S, _LONGEST_EXTRA_S
    )
    extra_s = np.where(
        notes.is_top & (notes.duration_s > _LEGATO_OVERLAP_S), _LEGATO_OVERLAP_S, extra_s
    )
    return (span_s * length**amount).clamp(
        span_s.clamp(max=_SHORTEST_S), span_s + averages.tensor(extra_s)
    )
