"""Renderers beside pianists and deadpan, on ASAP."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.datasets._examples import pairs
from scoreperf.datasets._files import Split
from scoreperf.datasets._layouts import open_corpus
from scoreperf.evaluation import _expression as expression
from scoreperf.evaluation._expression import Figures, curves
from scoreperf.renderer._renderer import load_predictor


def evaluate_renderers(
    root: Path,
    models: Sequence[str],
    split: Split,
    marked: bool,
    progress: Callable[[int, int], None],
) -> dict[str, Figures]:
    """Figures by row, over the scores that two or more pianists played.

    Args:
        marked: Leave the scores' written dynamics in; otherwise all velocities are 64.
    """
    networks = {model: load_predictor(model)[0] for model in models}
    pieces = [takes for _, takes in pairs([open_corpus(root, "score")], split) if len(takes) > 1]
    if not pieces:
        raise ScoreperfError(f"{root}: no {split} score has two aligned performances; give ASAP")
    rows: dict[str, list[Figures]] = defaultdict(list)
    for done, takes in enumerate(pieces, 1):
        score = takes[0].score if marked else takes[0].score.without_dynamics()
        pianists = [curves(score, take.played) for take in takes if take.played]
        rows["pianists"].append(expression.among_pianists(pianists))
        played = {"deadpan": expression.deadpan(score)}
        played |= {name: expression.play(score, net.predict) for name, net in networks.items()}
        for name, own in played.items():
            length = float(np.ptp(own.onset_s) / np.ptp(score.chord_s))
            figures = expression.against_pianists(curves(score, own), pianists)
            rows[name].append(figures | {"length": length})
        progress(done, len(pieces))
    return {name: expression.over_pieces(own) | {"pieces": len(own)} for name, own in rows.items()}
