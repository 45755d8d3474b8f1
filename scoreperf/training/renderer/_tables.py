"""The parts of a `pianist` that are fitted at once: the base tempo and the eras' traits."""

from collections.abc import Sequence

import numpy as np

from scoreperf.datasets._pieces import Piece
from scoreperf.datasets._takes import Departures
from scoreperf.datasets._tempi import OpeningTempo
from scoreperf.music._types import Floats
from scoreperf.renderer.style._base_tempo import N_TEMPO_INPUTS
from scoreperf.renderer.style._era_traits import EraTraits
from scoreperf.renderer.style._eras import ERAS

_FEWEST_OPENINGS = 30
_RIDGE = 0.5
_USUAL_MISS = 0.2  # of the log tempo; a larger one counts only in proportion
_N_REWEIGHTINGS = 20
_FEWEST_OF_AN_ERA = 3
_MOST_TAKES = 4  # of one piece


def fit_base_tempo(openings: Sequence[OpeningTempo]) -> Floats | None:
    """[2, N_TEMPO_INPUTS], as `choose_tempi` takes them; None if there are too few openings."""
    weights = np.zeros((2, N_TEMPO_INPUTS))
    for row in range(2):
        known = [opening for opening in openings if len(opening.inputs) > row]
        if len(known) < _FEWEST_OPENINGS:
            return None
        inputs = np.array([opening.inputs[row] for opening in known], float)
        weights[row] = _robust_fit(inputs, np.array([o.log_quarter_s[row] for o in known], float))
    return weights


def tempo_miss(weights: Floats, openings: Sequence[OpeningTempo]) -> float:
    """The median factor by which the tempo for a word misses the pianists'."""
    misses = [weights[1] @ opening.inputs[1] - opening.log_quarter_s[1] for opening in openings]
    return float(np.exp(np.median(np.abs(misses))))


def _robust_fit(inputs: Floats, targets: Floats) -> Floats:
    """Huber's regression, by reweighted least squares."""
    trust = np.ones(len(targets))
    for _ in range(_N_REWEIGHTINGS):
        weighted = inputs.T * trust
        ridge = _RIDGE * np.eye(inputs.shape[1])
        weights = np.linalg.solve(weighted @ inputs + ridge, weighted @ targets)
        trust = _USUAL_MISS / np.abs(inputs @ weights - targets).clip(_USUAL_MISS)
    return weights.astype(float)


def fit_era_traits(pieces: Sequence[Piece]) -> Floats | None:
    """[traits, eras], each era's median piece; None unless there are pieces of every era."""
    columns = []
    for era in ERAS:
        of_era = [piece.takes[:_MOST_TAKES] for piece in pieces if piece.condition.era == era]
        if len(of_era) < _FEWEST_OF_AN_ERA:
            return None
        columns.append(np.median([np.mean([*map(_era_traits, takes)], 0) for takes in of_era], 0))
    return np.column_stack(columns)


def _era_traits(take: Departures) -> EraTraits:
    def mean(values: Floats) -> float:
        known = values[np.isfinite(values)]
        return float(known.mean()) if len(known) else 0.0

    def log_spread(values: Floats) -> float:
        return float(np.log(mean(np.abs(values - mean(values))) + 1e-4))

    return EraTraits(
        pedal=mean(take.chords.down),
        rubato=log_spread(take.chords.rubato),
        long_line=log_spread(take.chords.pace),
        note_length=mean(take.notes.articulation.clip(max=0)),
        dynamic_range=log_spread(take.notes.velocity),
        chord_spread=log_spread(take.notes.asynchrony_s),
    )
