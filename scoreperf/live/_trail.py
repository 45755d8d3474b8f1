"""The way that a live take went through its score, to give it bars and a tempo map."""

import math
from dataclasses import replace

import numpy as np

from scoreperf.alignment._clock import after_lead, lead_meter, rising_through
from scoreperf.alignment._route import arranged
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._cutting import Move
from scoreperf.music._fingerprint import with_codes, with_fingerprint
from scoreperf.music._types import Floats, Music, Notes, TempoMap
from scoreperf.rehearsal._metre import Bars


class Trail:
    """Places are given in seconds of a take with this `tempo`."""

    def __init__(self, score: Music, tempo: TempoMap) -> None:
        self._score = score
        self._tempo = tempo
        self._passages: list[list[tuple[float, float]]] = []

    def jump(self, own_s: float, time_s: float) -> None:
        self._passages.append([(own_s, time_s)])

    def mark(self, own_s: float, time_s: float) -> None:
        """The first time that a place is reached counts."""
        if own_s > self._passages[-1][-1][0]:
            self._passages[-1].append((own_s, time_s))

    def on_grid(self, played: Music) -> Music:
        """The same notes and pedals at the same times, in the bars that they were played from.

        Empty bars fill the time before the first note, and a bar that is taken up again is new.
        """
        score = self._score
        played = replace(played, tracks=score.tracks, source=score.source)
        if not self._passages:
            return played
        moves, position_q, time_s = self._route()
        frame = arranged(replace(score, unplayed=Notes.of()), moves)
        meter, n_bars = lead_meter(frame, time_s[0], position_q[0])
        lead_q = n_bars * 4 * meter.numerator / meter.denominator
        frame = after_lead(frame, meter, lead_q)
        tempo = rising_through(position_q + lead_q, time_s, score.tempo.quarter_s[0])
        played = replace(played, tempo=tempo, meters=frame.meters, keys=frame.keys)
        has_the_scores_bars = not lead_q and moves == [Move(0.0, math.inf, 0.0)]
        return with_fingerprint(played, score) if has_the_scores_bars else with_codes(played, [])

    def _route(self) -> tuple[list[Move], Floats, Floats]:
        """The stretches of whole bars, and the marks' positions [K] in them and times [K]."""
        bars = Bars.of(self._score)
        moves: list[Move] = []
        marks: list[Floats] = []
        for passage in self._passages:
            own_s, time_s = np.array(passage).T
            position_q = self._tempo.quarters(own_s)
            first, last = bars.index(position_q[[0, -1]])
            start_q, stop_q = bars.lines_q[[first, last + 1]].tolist()
            to_q = moves[-1].stop_q + moves[-1].shift_q if moves else 0.0
            is_onward = marks and position_q[0] + moves[-1].shift_q > marks[-1][0, -1] + TOLERANCE_Q
            if is_onward and start_q <= moves[-1].stop_q:
                moves[-1] = moves[-1]._replace(stop_q=stop_q)
            else:
                moves.append(Move(start_q, stop_q, to_q))
            marks.append(np.array([position_q + moves[-1].shift_q, time_s]))
        moves[-1] = moves[-1]._replace(stop_q=math.inf)
        position_q, time_s = np.hstack(marks)
        return moves, position_q, time_s
