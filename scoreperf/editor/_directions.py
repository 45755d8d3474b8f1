"""Giving a direction to the pianist, or taking it back, on top of the take that is there."""

from dataclasses import replace

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.editor._changes import NOWHERE, Retake, both, drawn_pedal, retaken
from scoreperf.editor._marking import HAIRPINS, breath_q, marked
from scoreperf.editor._playing import Perform, Playing, play
from scoreperf.editor._score import Rows, lengths_q, lines_q, positions_q
from scoreperf.editor._version import Direction, Version, new_layout
from scoreperf.music import SUSTAIN, Music
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._curve import Curve, combined
from scoreperf.music._types import Ints
from scoreperf.renderer import Controls

_TEMPO_KINDS = ("slow down", "hurry", "breathe")
_LENGTH_KINDS = ("legato", "detached", "breathe")
_DRY_KINDS = ("no pedal", "detached")  # under the pedal, short notes would ring on
_OPPOSITES = ({"crescendo", "diminuendo"}, {"slow down", "hurry"}, {"legato", "detached"})
_BROUGHT_OUT_STEPS = (5, 24)  # so that it is heard in a tune that sings already, and never shouts
_OVERLAP_Q = 0.1  # by which a note may outlast the chord that follows it
_LONGEST_REST_Q = 1.0  # that a direction takes in after its last note


def direction_for(version: Version, kind: str, ids: Ints) -> Direction:
    """A direction over the score's notes among these."""
    is_chosen = np.isin(version.written_take["id"], ids)
    if not is_chosen.any():
        raise ScoreperfError("select some of the score's notes; added ones take no directions")
    start_q, stop_q = span_of(version.written, is_chosen)
    return Direction(kind, start_q, stop_q, tuple(version.written_take["id"][is_chosen].tolist()))


def span_of(score: Music, is_chosen: np.ndarray) -> tuple[float, float]:
    """From the first of some notes [N] to the chord that follows the end of the last."""
    onset_q = positions_q(score)
    length_q = np.maximum(lengths_q(score), score.notes.marks["length_q"])
    last_q = onset_q[is_chosen].max()
    end_q = (onset_q + length_q)[is_chosen & (onset_q > last_q - TOLERANCE_Q)].min()
    following_q = onset_q[onset_q > max(end_q - _OVERLAP_Q, last_q + TOLERANCE_Q)]
    return float(onset_q[is_chosen].min()), float(following_q.min(initial=end_q + _LONGEST_REST_Q))


def play_directed(
    version: Version, perform: Perform, controls: Controls, span_q: tuple[float, float]
) -> Playing:
    """A take of the version's score that obeys its directions, over at least a span."""
    playing = play(perform, marked(version, controls), controls, lines_q(version.bars), span_q)
    sustain = playing.pedals[SUSTAIN].overlaid(NOWHERE, _dry(version, version.directions))
    return playing._replace(pedals=playing.pedals | {SUSTAIN: sustain})


def toggled(
    version: Version, direction: Direction, perform: Perform, controls: Controls
) -> Version:
    """The version with a direction added or, if it has that one, removed.

    A direction takes the place of its opposite over the same notes.
    """
    for other in version.directions:
        if {other.kind, direction.kind} in _OPPOSITES and set(other.ids) == set(direction.ids):
            version = _switched(version, other, perform, controls)
    return _switched(version, direction, perform, controls)


def _switched(
    version: Version, direction: Direction, perform: Perform, controls: Controls
) -> Version:
    """The take stays, and changes by as much as the renderer's likeliest take does."""
    is_added = direction not in version.directions
    others = tuple(other for other in version.directions if other != direction)
    after = replace(version, directions=others + (direction,) * is_added, layout=new_layout())
    likeliest = Controls(style=controls.style, like=controls.like, pedal=controls.pedal, variety=0)
    kind = direction.kind
    span_q = (direction.start_q, direction.stop_q)
    old, new = (play_directed(each, perform, likeliest, span_q) for each in (version, after))
    notes = version.written_take.copy()
    where = Curve.over(*span_q)
    is_chosen = np.isin(notes["id"], direction.ids) & old.is_played
    if kind in ("bring out", *HAIRPINS):
        louder = _louder(direction, old, new, is_chosen, is_added)
        notes["velocity"] = (notes["velocity"] + louder).clip(1, 127)
    if kind in _LENGTH_KINDS:
        is_changed = _has_other_length(version, direction, old.notes, new.notes, is_added)
        notes["length_q"][is_changed] = new.notes["length_q"][is_changed]
    if kind in _TEMPO_KINDS:
        after = _with_tempo_changed(after, old, new, where)

    dry = _dry(version, (direction,))
    sustain = new.pedals[SUSTAIN]
    pedals_where = dry
    if kind == "legato" and version.take_pedal.value.any():  # else none was asked for
        pedals_where = both(where, drawn_pedal(sustain, old.pedals[SUSTAIN]))
    after = retaken(
        after, Retake(notes[is_chosen], NOWHERE, NOWHERE, {SUSTAIN: sustain}, pedals_where)
    )
    if not is_added or kind == "detached":
        return after
    # The latest word on the pedal counts, also over one that was drawn.
    return replace(after, pedal=after.pedal.overlaid(NOWHERE, dry))


def _dry(version: Version, directions: tuple[Direction, ...]) -> Curve:
    """1 where directions want the pedal up. The renderer moves it only from chord to chord."""
    spans_q = [(d.start_q, d.stop_q) for d in directions if d.kind in _DRY_KINDS]
    spans_q += [breath_q(version.written, d) for d in directions if d.kind == "breathe"]
    return Curve.over(*np.array(spans_q).reshape(-1, 2).T)


def _with_tempo_changed(version: Version, old: Playing, new: Playing, where: Curve) -> Version:
    factor = combined(np.divide, new.tempo, old.tempo)
    # Where the renderer chooses the tempo, the marks may have swayed that choice as a whole.
    beside = factor.value[where.at(factor.position_q) == 0]
    factor = replace(factor, value=factor.value / (np.median(beside) if len(beside) else 1))

    def changed(tempo: Curve) -> Curve:
        return tempo.overlaid(combined(np.multiply, tempo, factor), where)

    return replace(version, tempo=changed(version.tempo), take_tempo=changed(version.take_tempo))


def _louder(
    direction: Direction, old: Playing, new: Playing, is_chosen: np.ndarray, is_added: bool
) -> Ints:
    """[N], the velocity steps that the chosen notes gain on the others."""
    louder = new.notes["velocity"] - old.notes["velocity"]
    is_during = Curve.over(direction.start_q, direction.stop_q).at(old.notes["written_q"]) > 0
    # A tune also comes out where its accompaniment falls back.
    is_beside = is_during if direction.kind == "bring out" else old.is_played
    beside = louder[is_beside & ~is_chosen]
    louder -= int(np.median(beside)) if len(beside) else 0
    if direction.kind != "bring out":
        return louder
    side = 1 if is_added else -1
    return side * (side * louder).clip(*_BROUGHT_OUT_STEPS)


def _has_other_length(
    version: Version, direction: Direction, old: Rows, new: Rows, is_added: bool
) -> np.ndarray:
    is_changed = new["length_q"] != old["length_q"]
    if is_added:  # the take may go further already
        is_longer = new["length_q"] > version.written_take["length_q"]
        is_changed &= is_longer == (direction.kind == "legato")
    if direction.kind == "breathe":
        start_q, _ = breath_q(version.written, direction)
        is_changed &= old["onset_q"] + np.maximum(old["length_q"], new["length_q"]) > start_q
    return is_changed
