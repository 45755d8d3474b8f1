"""What the user changed in a take, and putting those changes on top of another."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scoreperf.editor._score import Rows
from scoreperf.editor._version import FRAME_TEMPO, MISSING, Version, find
from scoreperf.music import SUSTAIN, Music, Pedals
from scoreperf.music._curve import Curve, combined, rounded

NOWHERE = Curve.of()
_SAME_TEMPO = 1e-4  # as a share
_SHORTEST_Q = 0.01  # of a note, and of a change of pedal that counts as one
_STROKE_REACH_Q = 4.0


class Retake(NamedTuple):
    """Other playing for a part of a take.

    Attributes:
        notes: `TAKEN` rows.
        pedals: By controller.
        tempo_where, pedals_where: 1 where the tempo, and the pedals, are to be replaced.
    """

    notes: Rows
    tempo: Curve = NOWHERE
    tempo_where: Curve = NOWHERE
    pedals: dict[int, Curve] = {}  # noqa: RUF012
    pedals_where: Curve = NOWHERE


def retaken(version: Version, retake: Retake) -> Version:
    """The version on other playing, with the user's changes as they were.

    A note stays as much louder, later or longer. A tempo that was scaled stays scaled, and what
    was drawn in a lane stays as drawn.
    """
    version = _with_notes(version, retake.notes)
    if retake.tempo_where.value.any():
        take = version.take_tempo.overlaid(retake.tempo, retake.tempo_where)
        scaled = combined(
            lambda old, edited, new: np.where(edited == old, new, new * edited / old),
            version.take_tempo,
            version.tempo,
            take,
        )
        where = except_for(retake.tempo_where, _drawn_tempo(version))
        version = replace(version, take_tempo=take, tempo=version.tempo.overlaid(scaled, where))
    if retake.pedals_where.value.any():
        take = version.take_pedal.overlaid(retake.pedals[SUSTAIN], retake.pedals_where)
        where = except_for(retake.pedals_where, drawn_pedal(version.pedal, version.take_pedal))
        frame = with_pedals(version.frame, retake.pedals, retake.pedals_where)
        pedal = version.pedal.overlaid(take, where)
        version = replace(version, take_pedal=take, pedal=pedal, frame=frame)
    return version


def both(where: Curve, other: Curve) -> Curve:
    """1 where neither curve is 0."""
    return combined(lambda a, b: (a != 0) & (b != 0), where, other).simplified()


def except_for(where: Curve, other: Curve) -> Curve:
    """1 where only the second curve is 0."""
    return combined(lambda a, b: (a != 0) & (b == 0), where, other).simplified()


def differing(curve: Curve, other: Curve) -> Curve:
    """1 where two curves differ by more than rounding."""
    return combined(lambda a, b: np.abs(a - b) > _SAME_TEMPO * b, curve, other).simplified()


def drawn_pedal(pedal: Curve, take: Curve) -> Curve:
    """1 where the pedal was drawn. That goes on where the take happened to have the same depth."""
    starts_q, stops_q = spans_q(differing(pedal, take))
    is_meant = stops_q - starts_q > _SHORTEST_Q
    starts_q = starts_q[is_meant]
    stops_q = stops_q[is_meant]
    moves_q = np.concatenate([[0.0], pedal.simplified().position_q, [np.inf]])
    before_q = moves_q[np.searchsorted(moves_q, starts_q, "right") - 1]
    after_q = moves_q[np.searchsorted(moves_q, stops_q)]
    return Curve.over(
        np.where(starts_q - before_q < _STROKE_REACH_Q, before_q, starts_q),
        np.where(after_q < stops_q + _STROKE_REACH_Q, after_q, stops_q),
    )


def spans_q(where: Curve) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops [S] of the steps that are not 0."""
    is_on = where.value != 0
    return where.position_q[is_on], np.append(where.position_q[1:], np.inf)[: len(is_on)][is_on]


def with_pedals(frame: Music, pedals: dict[int, Curve], where: Curve) -> Music:
    """A frame, with other sostenuto and soft pedalling in some places."""
    for controller in pedals.keys() - {SUSTAIN}:
        old = Curve.of_pedal(frame, controller)
        if both(where, differing(old, pedals[controller])).value.any():
            moves = old.overlaid(pedals[controller], where).as_pedal(FRAME_TEMPO, controller)
            others = frame.pedals[frame.pedals.controller != controller]
            frame = replace(frame, pedals=Pedals.join(others, moves))
    return frame


def _with_notes(version: Version, new: Rows) -> Version:
    take = version.take.copy()
    notes = version.notes.copy()
    row = find(take, new["id"])
    old = take[row]
    take[row] = new

    row = find(notes, new["id"])
    is_there = row != MISSING
    row = row[is_there]
    old = old[is_there]
    new = new[is_there]
    edited = notes[row]
    longer = (edited["length_q"] / old["length_q"].clip(_SHORTEST_Q)).clip(max=1e3)
    is_as_long = edited["length_q"] == old["length_q"]
    notes["length_q"][row] = rounded(new["length_q"] * np.where(is_as_long, 1, longer))
    notes["onset_q"][row] = rounded(new["onset_q"] + edited["onset_q"] - old["onset_q"]).clip(0)
    notes["velocity"][row] = (new["velocity"] + edited["velocity"] - old["velocity"]).clip(1, 127)
    return replace(version, take=take, notes=notes)


def _drawn_tempo(version: Version) -> Curve:
    """1 where the tempo was drawn. A scaled one has one factor over several of its steps."""
    factor = combined(np.divide, version.tempo, version.take_tempo)
    logs = np.log(factor.value)
    is_level = np.abs(np.diff(logs)) < _SAME_TEMPO
    is_scaled = np.append(is_level, False) | np.append(False, is_level)
    return Curve(factor.position_q, 1.0 * (~is_scaled & (np.abs(logs) > _SAME_TEMPO)))
