"""What heard notes show of their playing without a score: named, differentiable columns.

Who is whose neighbour is a hard choice. The differences between neighbours have gradients.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional

from scoreperf.transcription._notes import LONGEST_RING_S, VELOCITY_UNIT, HeardNotes

_REACH = 12  # notes to either side
_APART_S = 1000.0  # between passages, so that nothing reaches from one to the next
_NEAR_S = 4.0
_TOGETHER_S = (0.03, 0.085)  # a plain chord, and a rolled one
_ASYNCHRONY_UNIT_S = 0.02
_AROUND_S = (0.25, 1.0)
_VOICE_SEMITONES = 5
_VOICE_GAP_S = 0.05
_CHORD_GAP_S = (0.03, 0.09)
_CHORD_GAP_SHARE = 0.45  # of the usual time between onsets
_SPANS = (1, 2, 3, 4, 6, 8)  # chords
_SIMPLE_RATIOS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4)
_CLARITY_UNIT = 2.0
_USUAL_S = 0.25
_TOP_LINE_S = 0.08
_FINEST_RATIO = 0.012  # logs of one time over another
_USUAL_RATIO = 0.07

Cues = dict[str, Tensor]


class Passages:
    """Passages of notes, end to end. Columns are [N], and those about neighbours [N, K]."""

    def __init__(self, passages: Sequence[HeardNotes]) -> None:
        self.pitch = torch.cat([notes.pitch for notes in passages])
        self.count, device = len(passages), self.pitch.device
        sizes = torch.tensor([len(notes.pitch) for notes in passages], device=device)
        self.passage = torch.repeat_interleave(sizes)
        onset_s = torch.cat([notes.onset_s for notes in passages])
        self.onset_s = onset_s.double() + _APART_S * self.passage
        ringing_s = torch.cat([notes.ringing_s for notes in passages]).float()
        self.ringing_s = ringing_s.clamp(max=LONGEST_RING_S)
        held_s = [
            notes.ringing_s * 0 if notes.held_s is None else notes.held_s for notes in passages
        ]
        self.held_s = torch.cat(held_s).float().clamp(max=LONGEST_RING_S)
        self.clarity = torch.cat([notes.clarity for notes in passages]).float() / _CLARITY_UNIT
        self.is_exact = self.pitch.new_tensor(
            [notes.held_s is not None for notes in passages]
        ).bool()
        velocity = torch.cat([notes.velocity for notes in passages]).float() / VELOCITY_UNIT
        self.velocity = velocity - self.means(velocity[:, None])[self.passage, 0]
        steps = torch.arange(-_REACH, _REACH + 1, device=device)
        other = torch.arange(len(self.pitch), device=device)[:, None] + steps[steps != 0]
        self._other = other.clamp(0, len(self.pitch) - 1)
        self.is_near = (other == self._other) & (self.later_s.abs() < _NEAR_S)

    def sums(self, values: Tensor) -> Tensor:
        """[N, D] to each passage's [P, D]."""
        return values.new_zeros(self.count, values.shape[1]).index_add(0, self.passage, values)

    def means(self, values: Tensor) -> Tensor:
        return self.sums(values) / self.passage.bincount(minlength=self.count).clamp(min=1)[:, None]

    def of_neighbours(self, values: Tensor) -> Tensor:
        return values.index_select(0, self._other.flatten()).view(self._other.shape)

    @cached_property
    def later_s(self) -> Tensor:
        return (self.of_neighbours(self.onset_s) - self.onset_s[:, None]).float()

    @cached_property
    def higher(self) -> Tensor:
        return self.of_neighbours(self.pitch) - self.pitch[:, None]

    @cached_property
    def louder(self) -> Tensor:
        return self.of_neighbours(self.velocity) - self.velocity[:, None]


def cues(notes: Passages) -> Cues:
    return (
        _of_texture(notes)
        | _of_chords(notes)
        | _of_touch(notes)
        | _of_voices(notes)
        | _of_pulse(notes)
    )


def _mean(values: Tensor, among: Tensor) -> Tensor:
    return (values * among).sum(1) / among.sum(1).clamp(min=1)


def _log_time(time_s: Tensor) -> Tensor:
    return ((time_s.clamp(min=0) + 0.02) / _USUAL_S).log()


def _size(values: Tensor, least: float = 0.02) -> Tensor:
    """A magnitude that a few large values cannot rule."""
    return (values.square() + least**2) ** 0.25


def _of_texture(notes: Passages) -> Cues:
    """Hints at the kind of music and of recording, and so at what is usual in them."""
    higher = notes.higher * notes.is_near
    classes = torch.zeros(len(higher), 12, device=higher.device).scatter(1, higher % 12, 1.0)
    together = notes.is_near & (notes.later_s.abs() < _TOP_LINE_S)
    return {
        "clarity": notes.clarity,
        "clarity around": _mean(notes.of_neighbours(notes.clarity), notes.is_near),
        "pitch classes": classes.sum(1) / 2 - 3.5,
        "compass": (higher.amax(1) - higher.amin(1)) / 12 - 2.5,
        "is doubled": (together & (higher.abs() == 12)).any(1).float(),
        "repeats": (notes.is_near & (higher == 0)).sum(1).float().log1p(),
        "steps": (notes.is_near & (higher != 0) & (higher.abs() <= 2)).sum(1).float().log1p(),
    }


def _of_chords(notes: Passages) -> Cues:
    found = {}
    for reach_s in _TOGETHER_S:
        together = notes.is_near & (notes.later_s.abs() < reach_s)
        later = notes.later_s / _ASYNCHRONY_UNIT_S
        found[f"spread {reach_s}"] = _mean(_size(later, 0.1), together)
        for side, sign in ("under", -1), ("over", 1):
            among = together & (sign * notes.higher > 0)
            found[f"any {side} {reach_s}"] = among.any(1).float()
            found[f"count {side} {reach_s}"] = among.sum(1).float().log1p()
            found[f"louder {side} {reach_s}"] = _mean(notes.louder, among)
            found[f"later {side} {reach_s}"] = _mean(later, among)
            found[f"distance {side} {reach_s}"] = _mean(notes.higher / 12, among)
    return found


def _of_touch(notes: Passages) -> Cues:
    # A key against itself says nothing of the piano, however uneven that is.
    key, ones = notes.passage * 128 + notes.pitch, torch.ones_like(notes.velocity)
    total, count = (
        values.new_zeros(notes.count * 128).index_add(0, key, values)[key] - values
        for values in (notes.velocity, ones)
    )
    over_its_key = (notes.velocity - total / count.clamp(min=1)) * (count > 0)
    found = {
        "pitch": (notes.pitch - 64) / 14,
        "is exact": notes.is_exact[notes.passage].float(),
        "velocity": notes.velocity,
        "velocity size": _size(notes.velocity, 0.1),
        "over its key": over_its_key,
        "over its key size": _size(over_its_key, 0.1),
        "others on its key": count.log1p(),
        # Neighbouring keys that differ every time are the piano's unevenness, not the pianist's.
        "its key over others": (total / count.clamp(min=1)) * (count > 0),
        "agrees with its key": torch.tanh(notes.velocity * total / count.clamp(min=1)),
    }
    for reach_s in _AROUND_S:
        around = notes.is_near & (notes.later_s.abs() < reach_s)
        found[f"louder around {reach_s}"] = _mean(notes.louder, around)
        found[f"contrast {reach_s}"] = _mean(_size(notes.louder, 0.1), around)
        found[f"share over {reach_s}"] = _mean(notes.higher > 0, around)
        found[f"is highest {reach_s}"] = 1.0 - (around & (notes.higher > 0)).any(1).float()
        found[f"density {reach_s}"] = around.sum(1).float().log1p() - 1.5
    return found


def _of_voices(notes: Passages) -> Cues:
    later_s, ring, held = notes.later_s, _log_time(notes.ringing_s), _log_time(notes.held_s)
    is_exact = notes.is_exact[notes.passage]
    in_voice = notes.is_near & (notes.higher.abs() <= _VOICE_SEMITONES)
    follows = notes.is_near & (later_s > _VOICE_GAP_S)
    under = torch.sigmoid((notes.ringing_s[:, None] - later_s - 0.12) / 0.04)
    found = {
        "ring": ring,
        "held": held * is_exact,
        "pedalled": (ring - held) * is_exact,
        "is pedalled": ((ring - held > 0.01) & is_exact).float(),
        "rings under": (under * follows).sum(1).log1p(),
        "rings under steps": (under * (follows & (notes.higher.abs() <= 2))).sum(1).log1p(),
    }
    gaps = {}
    sides = {"next": follows, "next in voice": follows & in_voice}
    for side, among in (sides | {"last in voice": in_voice & (later_s < -_VOICE_GAP_S)}).items():
        nearest, exists = later_s.abs().where(among, torch.inf).argmin(1, True), among.any(1)
        gap_s, louder, higher = (
            values.gather(1, nearest)[:, 0] * exists
            for values in (later_s, notes.louder, notes.higher)
        )
        gaps[side] = gap = _log_time(gap_s.abs()).where(exists, 0)
        found |= {f"has {side}": exists.float(), f"gap {side}": gap, f"louder {side}": louder}
        found |= {f"contrast {side}": _size(louder, 0.1), f"leap {side}": higher.abs() / 6}
        if side in sides:
            found[f"legato {side}"] = torch.tanh(ring - gap) * exists
            found[f"finger legato {side}"] = torch.tanh(held - gap) * exists * is_exact
    change = gaps["next in voice"] - gaps["last in voice"]
    return found | {"uneven in voice": _log_size(change), "off beat in voice": _off_simple(change)}


def _log_size(log_ratio: Tensor) -> Tensor:
    """About 0 for a usual unevenness; twice as much rubato always adds the same."""
    return (log_ratio.square() + _FINEST_RATIO**2).log() / 2 - math.log(_USUAL_RATIO)


def _off_simple(log_ratio: Tensor) -> Tensor:
    """How far a ratio of times lies from any that a score would write."""
    simple = log_ratio.new_tensor(_SIMPLE_RATIOS).log()
    return _log_size((log_ratio[:, None] - simple).abs().amin(1))


def _of_pulse(notes: Passages) -> Cues:
    """By the clock of all chords, and by that of the top line, which a rolled bass leaves be."""
    gap_s = notes.onset_s.detach().diff(prepend=notes.onset_s[:1].detach() - _APART_S).float()
    near_s = notes.of_neighbours(gap_s).clamp(max=_USUAL_S) * notes.is_near
    usual_s = near_s.square().sum(1) / (near_s.sum(1) + 1e-3)
    chord = (gap_s > (_CHORD_GAP_SHARE * usual_s).clamp(*_CHORD_GAP_S)).cumsum(0) - 1
    size = chord.bincount()
    chord_s = notes.onset_s.new_zeros(len(size)).index_add(0, chord, notes.onset_s) / size
    is_top = ~(notes.is_near & (notes.later_s.abs() < _TOP_LINE_S) & (notes.higher > 0)).any(1)
    top = (is_top.cumsum(0) - 1).clamp(min=0)
    found = {f"chords {name}": cue[chord] for name, cue in _of_clock(chord_s).items()}
    found |= {
        f"top {name}": cue[top] * is_top for name, cue in _of_clock(notes.onset_s[is_top]).items()
    }
    return found | {"chord share": 1 / size[chord]}


def _of_clock(time_s: Tensor) -> Cues:
    """How evenly the times [C] follow each other."""
    edge = max(_SPANS) + 1
    padded_s = functional.pad(time_s + 2 * _APART_S, (edge, edge))

    def span(first: int, last: int) -> tuple[Tensor, Tensor]:
        start_s, stop_s = (padded_s[edge + step :][: len(time_s)] for step in (first, last))
        length_s = (stop_s - start_s).float()
        exists = (length_s > 0) & (length_s < _APART_S / 2)
        return length_s.clamp(0.01, _APART_S).log() * exists, exists

    interval, has_next = span(0, 1)
    found = {"interval": _log_time(interval.exp()) * has_next}
    for n in _SPANS:
        (before, has_before), (after, has_after) = span(-n, 0), span(0, n)
        exists = has_before & has_after
        found[f"uneven {n}"] = _log_size(after - before) * exists
        if n <= 2:
            found[f"off beat {n}"] = _off_simple(after - before) * exists
        if n >= 2:  # a rhythm that repeats shows the tempo, however uneven it is itself
            earlier, _ = span(-n, 1 - n)
            found[f"off echo {n}"] = _off_simple(interval - earlier) * (has_before & has_next)
    return found
