"""What correlation by note misses: the long line, what the pedal lets ring, and human texture."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from scoreperf.datasets._takes import Take
from scoreperf.evaluation._expression import Figures, curves, of_known, pearson, spread
from scoreperf.music._types import BASS_BELOW, Floats
from scoreperf.renderer._deviations import chord_times_s
from scoreperf.renderer.features._score import Score

_PACE_STEP_S = 4.0
_ENDING_S = 6.0
_FEWEST_BASSES = 10
_PASSAGE_NOTES = 96
_N_FOLDS = 4


def _clock_s(score: Score, take: Take) -> Floats:
    return np.maximum.accumulate(chord_times_s(score, take.onset_s)[0])


def _pace(score: Score, take: Take) -> tuple[Floats, float]:
    """The log stretch in steps of 4 s, and how far that of the last 6 s exceeds their median."""
    written_s, clock_s = score.chord_s, _clock_s(score, take)
    marks_s = np.interp(np.arange(written_s[0], written_s[-1], _PACE_STEP_S), written_s, clock_s)
    pace = np.log(np.diff(marks_s).clip(0.1) / _PACE_STEP_S)
    closing_s = clock_s[-1] - np.interp(written_s[-1] - _ENDING_S, written_s, clock_s)
    return pace, np.log(max(closing_s, 0.1) / _ENDING_S) - of_known(pace, np.median)


def _ringing_s(score: Score, take: Take) -> Floats:
    """[N], until each note is damped, in written time."""
    played_s, written_s = (np.append(t, t[-1] + 60) for t in (_clock_s(score, take), score.chord_s))
    return (np.interp(take.onset_s + take.ringing_s, played_s, written_s) - score.onset_s).clip(
        0.03, 10
    )


def long_line_and_pedal(score: Score, ours: Take, pianists: Sequence[Take]) -> Figures:
    (pace, ending), theirs = _pace(score, ours), [_pace(score, take) for take in pianists]
    rings_s = _ringing_s(score, ours)
    table_s = np.ma.masked_invalid([_ringing_s(score, take) for take in pianists])
    usual_s, longest_s = (a.filled(np.nan) for a in (np.ma.median(table_s, 0), table_s.max(0)))
    carried = (score.pitch < BASS_BELOW) & (usual_s > np.maximum(2 * score.duration_s, 0.5))
    carried &= np.isfinite(rings_s) & (carried.sum() >= _FEWEST_BASSES)
    ratios = np.log(np.vstack([rings_s, table_s.filled(np.nan)]) / score.duration_s)
    heard = np.isfinite(rings_s + longest_s)
    return {
        "pace r": of_known(pearson(pace, other) for other, _ in theirs),
        "pace spread": spread(pace) / of_known((spread(other) for other, _ in theirs), np.median),
        "ending": abs(ending - of_known((other for _, other in theirs), np.median)),
        "ringing r": of_known(pearson(ratios[0], other) for other in ratios[1:]),
        "bass held": of_known((rings_s > 0.6 * usual_s)[carried]),
        "blurred": of_known((rings_s > np.maximum(2 * longest_s, longest_s + 0.5))[heard]),
    }


def _texture(values: Floats, with_level: bool) -> list[float]:
    """Robust, so that a wrongly aligned note does not give a pianist away."""
    values = values[np.isfinite(values)]
    if len(values) < 8:
        return [0.0] * 5
    low, middle, high = np.quantile(values, (0.2, 0.5, 0.8))
    tamed = values.clip(2 * low - high, 2 * high - low)
    steps = [float(np.median(np.abs(tamed[lag:] - tamed[:-lag]))) for lag in (1, 4)]
    return [middle * with_level, high - low, *steps, np.nan_to_num(pearson(tamed[1:], tamed[:-1]))]


class Lineup:
    """Collects passages by us and by pianists, and asks a classifier to tell them apart."""

    def __init__(self) -> None:
        self._rows: dict[str, list[list[float]]] = defaultdict(list)
        self._labels: list[tuple[int, bool]] = []
        self._n_pieces = 0

    def add(self, score: Score, ours: Take, pianists: Sequence[Take]) -> None:
        self._n_pieces += 1
        for theirs in pianists:
            gaps = 0 * (ours.onset_s + theirs.onset_s)  # both lose the notes that either left out
            for take in (ours, theirs):
                onset_s, duration_s, velocity = (column + gaps for column in take[:3])
                shared = take._replace(onset_s=onset_s, duration_s=duration_s, velocity=velocity)
                self._add_passages(score, shared, take is ours)

    def _add_passages(self, score: Score, take: Take, is_ours: bool) -> None:
        curve, is_top = curves(score, take), np.diff(score.chord, append=-1) != 0
        for start in range(0, len(score.pitch) - _PASSAGE_NOTES, _PASSAGE_NOTES):
            notes = slice(start, start + _PASSAGE_NOTES)
            touch, steps = (
                curve["dynamics"][notes],
                curve["steps"][slice(*score.chord[[start, notes.stop]])],
            )
            self._rows["dynamics"].append(
                _texture(touch, True) + _texture(touch[is_top[notes]], True)
            )
            self._rows["timing"].append(
                _texture(steps, False) + _texture(curve["asynchrony"][notes], False)
            )
            self._rows["articulation"].append(_texture(curve["articulation"][notes], True))
            self._labels.append((self._n_pieces, is_ours))

    def told_apart(self) -> Figures:
        """The area under the ROC curve on unseen pieces: 0.5 is a guess, and 1 is always right."""
        from sklearn.ensemble import ExtraTreesClassifier
        from sklearn.metrics import roc_auc_score
        from sklearn.model_selection import GroupKFold, cross_val_predict

        if len({piece for piece, _ in self._labels}) < _N_FOLDS:
            return {}
        piece, is_ours = np.array(self._labels).T
        forest, figures = ExtraTreesClassifier(60, min_samples_leaf=5, random_state=0), {}
        for aspect, rows in self._rows.items():
            votes = cross_val_predict(
                forest,
                np.array(rows),
                is_ours,
                groups=piece,
                cv=GroupKFold(_N_FOLDS),
                method="predict_proba",
            )
            figures[f"{aspect} told apart"] = float(roc_auc_score(is_ours, votes[:, 1]))
        return figures
