"""Tempo and pedals as steps over the positions of a piece, to be cut, moved and combined."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scoreperf.music._types import Floats, Music, Pedals, TempoMap

_DIGITS = 6


def rounded(position_q: ArrayLike) -> Floats:
    """So that a position that went through seconds and back compares equal."""
    return np.round(np.asarray(position_q, float), _DIGITS)


@dataclass(frozen=True, eq=False)
class Curve:
    """A value that holds from each position [M] to the next, and is 0 before the first."""

    position_q: Floats
    value: Floats

    @classmethod
    def of(cls, position_q: ArrayLike = (), value: ArrayLike = ()) -> Curve:
        """From points in any order. Of several at one position, the last counts."""
        unique_q, last = np.unique(rounded(position_q)[::-1], return_index=True)
        return cls(unique_q, np.asarray(value, float)[::-1][last])

    @classmethod
    def over(cls, start_q: ArrayLike, stop_q: ArrayLike) -> Curve:
        """1 within any of some spans [S], and 0 elsewhere."""
        starts_q, stops_q = (np.sort(rounded(q), axis=None) for q in (start_q, stop_q))
        edges_q = np.union1d(starts_q, stops_q[np.isfinite(stops_q)])
        n_begun = np.searchsorted(starts_q, edges_q, "right")
        n_ended = np.searchsorted(stops_q, edges_q, "right")
        return cls(edges_q, (n_begun > n_ended).astype(float)).simplified()

    @classmethod
    def of_tempo(cls, tempo: TempoMap) -> Curve:
        return cls.of(tempo.start_q, tempo.quarter_s)

    @classmethod
    def of_pedal(cls, music: Music, controller: int) -> Curve:
        moves = music.pedals[music.pedals.controller == controller]
        return cls.of(music.tempo.quarters(moves.time_s), moves.value)

    def as_tempo(self) -> TempoMap:
        return TempoMap(self.position_q, self.value)

    def as_pedal(self, tempo: TempoMap, controller: int) -> Pedals:
        return Pedals.of(tempo.seconds(self.position_q), controller, self.value)

    def at(self, position_q: ArrayLike) -> Floats:
        return np.append(0.0, self.value)[np.searchsorted(self.position_q, position_q, "right")]

    def simplified(self) -> Curve:
        changes = np.diff(self.value, prepend=0) != 0
        return Curve(self.position_q[changes], self.value[changes])

    def overlaid(self, other: Curve, where: Curve) -> Curve:
        """This curve, with another in its place wherever `where` is not 0."""
        kept_q = self.position_q[where.at(self.position_q) == 0]
        laid_q = other.position_q[where.at(other.position_q) != 0]
        seams_q = where.position_q[self.at(where.position_q) != other.at(where.position_q)]
        bridges_q = where.position_q[
            np.isin(where.position_q, np.append(self.position_q, other.position_q))
        ]
        position_q = np.unique(np.concatenate([kept_q, laid_q, seams_q, bridges_q]))
        value = np.where(where.at(position_q) != 0, other.at(position_q), self.at(position_q))
        is_needed = (np.diff(value, prepend=0) != 0) | np.isin(position_q, kept_q)
        return Curve(position_q[is_needed], value[is_needed])

    def cut(self, start_q: float, stop_q: float, to_q: float) -> Curve:
        """A stretch moved to `to_q`, which begins with the value that is then in force."""
        inside = (self.position_q > start_q) & (self.position_q < stop_q)
        position_q = np.append(start_q, self.position_q[inside])
        return Curve(rounded(position_q + to_q - start_q), self.at(position_q))


def chained(cuts: Iterable[Curve]) -> Curve:
    """Stretches from `Curve.cut` as one curve. Each lasts until the next begins."""
    in_order = sorted(cuts, key=lambda cut: cut.position_q[0])
    position_q = np.concatenate([[], *(cut.position_q for cut in in_order)])
    return Curve.of(position_q, np.concatenate([[], *(cut.value for cut in in_order)])).simplified()


def combined(function: Callable[..., ArrayLike], *curves: Curve) -> Curve:
    """A function of the curves' values, at every position where one of them changes."""
    position_q = np.unique(np.concatenate([curve.position_q for curve in curves]))
    value = function(*(curve.at(position_q) for curve in curves))
    return Curve(position_q, np.asarray(value, float))
