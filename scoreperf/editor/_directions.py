"""Directions to the pianist. They reach the renderer as marks in the score."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf.editor._changes import Retake, both, drawn_pedal, retaken
from scoreperf.editor._playing import Perform, Playing, play
from scoreperf.editor._score import lengths_q, lines_q, positions_q
from scoreperf.editor._version import Direction, Version, new_layout
from scoreperf.music import SUSTAIN, Music, Notes, Pedals
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._curve import Curve, combined, rounded
from scoreperf.music._marks import Sign, Slur, Span, SpanKind
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer import Controls

_HAIRPIN_STEPS = 36  # of written velocity: about two levels, as from p to mf
_PLAIN_VELOCITY = 64
_TUNE_STEPS = 12  # only for a literal take, to which the renderer adds nothing
_SLOWER = 0.7  # the factor on the tempo that a ramp reaches
_FASTER = 1.3
_RAMP_STEP_Q = 0.25
_BREATH_S = 0.35
_BREATH_Q = 0.25  # the last moment before it, which is slowed to make room
_DETACHED_SHARE = 0.5
_LONGEST_JOINED_REST_Q = 1.0
_SHORT_SIGNS = Sign.STACCATO | Sign.STACCATISSIMO | Sign.PORTATO

_Marking = Callable[[Music, Direction, np.ndarray], Music]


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
    following_q = onset_q[onset_q > max(end_q - 0.1, last_q + TOLERANCE_Q)]
    return float(onset_q[is_chosen].min()), float(
        following_q.min(initial=np.inf).clip(max=end_q + 1)
    )


def directed(version: Version, controls: Controls) -> Music:
    """The version's score, with its directions as marks."""
    score, ids = version.written, version.written_take["id"]
    is_literal = not controls._amount("dynamics")
    for direction in version.directions:
        is_chosen = np.isin(ids, direction.ids)
        if not is_chosen.any():
            continue
        if direction.kind == "bring out" and is_literal:
            velocity = (score.notes.velocity + _TUNE_STEPS * is_chosen).clip(1, 127)
            score = replace(score, notes=replace(score.notes, velocity=velocity))
        elif direction.kind in _HAIRPINS and not is_literal:
            score = _at_a_plain_level(score)
        score = _MARKINGS[direction.kind](score, direction, is_chosen)
    return score


def toggled(
    version: Version, direction: Direction, perform: Perform, controls: Controls
) -> Version:
    """The version with a direction added or, if it has that one, removed.

    The take stays, and changes by as much as the renderer's likeliest reading does.
    """
    is_added = direction not in version.directions
    others = tuple(other for other in version.directions if other != direction)
    after = replace(version, directions=others + (direction,) * is_added, layout=new_layout())
    likeliest = Controls(style=controls.style, like=controls.like, pedal=controls.pedal, variety=0)
    span_q = direction.start_q, direction.stop_q
    old, new = (
        play(perform, directed(each, likeliest), likeliest, lines_q(version.bars), span_q)
        for each in (version, after)
    )
    kind, where = direction.kind, Curve.over(*span_q)
    if kind in ("slow down", "hurry", "breathe"):
        after = _with_tempo_changed(after, old, new, where)
    if kind in ("legato", "detached", "breathe"):
        where = both(where, drawn_pedal(new.pedals[SUSTAIN], old.pedals[SUSTAIN]))
    elif kind != "no pedal":
        where = Curve.of()
    notes = _changed_notes(version, direction, old, new)
    after = retaken(after, Retake(notes, pedals={SUSTAIN: new.pedals[SUSTAIN]}, pedals_where=where))
    if kind == "no pedal" and is_added:  # also over what was drawn, and in a literal take
        lifted = {n: getattr(after, n).overlaid(Curve.of(), where) for n in ("pedal", "take_pedal")}
        after = replace(after, **lifted)
    return after


def _with_tempo_changed(version: Version, old: Playing, new: Playing, where: Curve) -> Version:
    factor = combined(np.divide, new.tempo, old.tempo)
    # Where the renderer chooses the tempo, the marks may have swayed that choice as a whole.
    beside = factor.value[where.at(factor.position_q) == 0]
    factor = replace(factor, value=factor.value / (np.median(beside) if len(beside) else 1))

    def changed(tempo: Curve) -> Curve:
        return tempo.overlaid(combined(np.multiply, tempo, factor), where)

    return replace(version, tempo=changed(version.tempo), take_tempo=changed(version.take_tempo))


def _changed_notes(
    version: Version, direction: Direction, old: Playing, new: Playing
) -> np.ndarray:
    notes = version.written_take.copy()
    is_chosen = np.isin(notes["id"], direction.ids) & old.is_played
    if direction.kind in ("bring out", *_HAIRPINS):
        louder = new.notes["velocity"] - old.notes["velocity"]
        is_during = Curve.over(direction.start_q, direction.stop_q).at(notes["written_q"]) > 0
        # A tune also comes out where its accompaniment falls back.
        is_beside = is_during if direction.kind == "bring out" else old.is_played
        beside = louder[is_beside & ~is_chosen]
        louder -= int(np.median(beside)) if len(beside) else 0
        notes["velocity"] = (notes["velocity"] + louder).clip(1, 127)
    elif direction.kind in ("legato", "detached", "breathe"):
        is_changed = new.notes["length_q"] != old.notes["length_q"]
        if direction not in version.directions:  # the take may go further already
            is_changed &= (new.notes["length_q"] > notes["length_q"]) == (
                direction.kind == "legato"
            )
        if direction.kind == "breathe":
            end_q = old.notes["onset_q"] + np.maximum(old.notes["length_q"], new.notes["length_q"])
            is_changed &= end_q > direction.stop_q - _BREATH_Q
        notes["length_q"] = np.where(is_changed, new.notes["length_q"], notes["length_q"])
    return notes[is_chosen]


def _with(
    score: Music, kind: SpanKind | None, span: tuple[float, ...] = (), **columns: np.ndarray
) -> Music:
    """The score with other columns for its notes, which keep their order, and one more span."""
    added = [Span(kind, *span)] if kind else []  # type: ignore[arg-type]
    spans = sorted([*score.spans, *added], key=lambda each: each.start_q)
    return replace(score, notes=replace(score.notes, **columns), spans=tuple(spans))


def _at_a_plain_level(score: Music) -> Music:
    """One loud velocity throughout is a program's default, which a hairpin would make a forte."""
    notes = score.notes
    if np.ptp(notes.velocity) or notes.marks["dynamic"].any():
        return score
    return _with(score, None, velocity=notes.velocity.clip(max=_PLAIN_VELOCITY))


def _brought_out(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    marks = score.notes.marks.copy()
    marks["signs"][is_chosen] |= Sign.TUNE.value
    return _with(score, None, marks=marks)


def _with_hairpin(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    notes, side = score.notes, _HAIRPINS[direction.kind]
    onset_q = positions_q(score)
    first_q, last_q = onset_q[is_chosen].min(), onset_q[is_chosen].max()
    steps = side * _HAIRPIN_STEPS * is_chosen * (onset_q - first_q) / max(last_q - first_q, 1e-3)
    marks = notes.marks.copy()
    level = np.where(marks["dynamic"] > 0, marks["dynamic"], notes.velocity)
    marks["dynamic"][is_chosen] = (level + steps).clip(1, 127)[is_chosen]
    velocity = np.rint(notes.velocity + steps).clip(1, 127).astype(np.int64)
    span = direction.start_q, direction.stop_q, side
    return _with(score, "hairpin", span, marks=marks, velocity=velocity)


def _with_ramp(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    kind, start_q, stop_q, _ = direction
    factor = _SLOWER if kind == "slow down" else _FASTER
    steps_q = np.arange(start_q, stop_q - TOLERANCE_Q, _RAMP_STEP_Q)
    longer = factor ** -np.linspace(0, 1, len(steps_q) + 1)[1:]
    stretch = Curve.of([0.0, *steps_q, stop_q], [1.0, *longer, 1.0])
    tempo = combined(np.multiply, Curve.of_tempo(score.tempo), stretch).as_tempo()
    return _with(score.with_tempo(tempo), "tempo-ramp", (start_q, stop_q, factor))


def _with_breath(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    """Bars keep their length, so the silence is made by slowing the last moment before it."""
    onset_q, stop_q = positions_q(score), direction.stop_q
    last_q = onset_q[onset_q < stop_q - TOLERANCE_Q].max(initial=0.0)
    start_q = max(stop_q - _BREATH_Q, (last_q + stop_q) / 2)
    more = Curve.of([start_q, stop_q], [_BREATH_S / (stop_q - start_q), 0.0])
    score = score.with_tempo(combined(np.add, Curve.of_tempo(score.tempo), more).as_tempo())
    end_q = onset_q + lengths_q(score)
    is_ending = is_chosen & (end_q > start_q) & (end_q < stop_q + _BREATH_Q)
    marks = score.notes.marks.copy()
    marks["slur"][is_ending] = Slur.LAST
    duration_s = _lasting(score, np.where(is_ending, start_q, end_q))
    return _with(score, "pause", (start_q, stop_q), marks=marks, duration_s=duration_s)


def _slurred(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    onset_q, marks = positions_q(score), score.notes.marks.copy()
    end_q = onset_q + lengths_q(score)
    for staff in np.unique(marks["staff"][is_chosen]):
        line = np.flatnonzero(is_chosen & (marks["staff"] == staff))
        chords_q = np.append(np.unique(onset_q[line]), np.inf)
        written_q = np.maximum(end_q[line], onset_q[line] + marks["length_q"][line])
        next_q = chords_q[np.searchsorted(chords_q, written_q - TOLERANCE_Q)]
        end_q[line] = np.where(next_q - written_q <= _LONGEST_JOINED_REST_Q, next_q, written_q)
        marks["slur"][line] = np.where(onset_q[line] == chords_q[0], Slur.FIRST, Slur.INSIDE)
    marks["signs"][is_chosen] &= ~np.uint16(_SHORT_SIGNS.value)
    return _with(score, None, marks=marks, duration_s=_lasting(score, end_q))


def _detached(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    marks, length_q = score.notes.marks.copy(), lengths_q(score)
    is_long = is_chosen & (marks["signs"] & (Sign.STACCATO | Sign.STACCATISSIMO).value == 0)
    marks["slur"][is_chosen] = Slur.NONE
    marks["signs"][is_long] &= ~np.uint16((Sign.PORTATO | Sign.TENUTO).value)
    marks["signs"][is_long] |= Sign.STACCATO.value
    end_q = positions_q(score) + length_q * np.where(is_long, _DETACHED_SHARE, 1)
    return _with(score, None, marks=marks, duration_s=_lasting(score, end_q))


def _without_pedal(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    span_q = direction.start_q, direction.stop_q
    written = Curve.of_pedal(score, SUSTAIN).overlaid(Curve.of(), Curve.over(*span_q))
    others = score.pedals[score.pedals.controller != SUSTAIN]
    pedals = Pedals.join(others, written.as_pedal(score.tempo, SUSTAIN))
    return _with(replace(score, pedals=pedals), "no-pedal", span_q)


def _lasting(score: Music, end_q: Floats) -> Floats:
    """The durations [N] of notes that end there. Those that did before keep theirs exactly."""
    notes: Notes = score.notes
    is_same = np.abs(end_q - rounded(score.tempo.quarters(notes.release_s))) < TOLERANCE_Q
    return np.where(is_same, notes.duration_s, (score.tempo.seconds(end_q) - notes.onset_s).clip(0))


_HAIRPINS = {"crescendo": 1.0, "diminuendo": -1.0}
_MARKINGS: dict[str, _Marking] = {
    "bring out": _brought_out,
    "crescendo": _with_hairpin,
    "diminuendo": _with_hairpin,
    "slow down": _with_ramp,
    "hurry": _with_ramp,
    "breathe": _with_breath,
    "legato": _slurred,
    "detached": _detached,
    "no pedal": _without_pedal,
}
KINDS = tuple(_MARKINGS)
