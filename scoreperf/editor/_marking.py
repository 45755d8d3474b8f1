"""Writing the user's directions into the score, as the marks that a composer would use."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scoreperf.editor._guesses import PLAIN_VELOCITY
from scoreperf.editor._score import lengths_q, positions_q
from scoreperf.editor._version import Direction, Version
from scoreperf.music import SUSTAIN, Music, Pedals
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._curve import Curve, combined, rounded
from scoreperf.music._marks import Sign, Slur, Span
from scoreperf.music._types import Floats
from scoreperf.renderer import Controls

HAIRPINS = {"crescendo": 1.0, "diminuendo": -1.0}
_HAIRPIN_STEPS = 36  # of written velocity: about two levels, as from p to mf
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


def marked(version: Version, controls: Controls) -> Music:
    """The version's score, with its directions as marks."""
    score = version.written
    ids = version.written_take["id"]
    is_literal = not controls._amount("dynamics")
    for direction in version.directions:
        is_chosen = np.isin(ids, direction.ids)
        if not is_chosen.any():
            continue
        if direction.kind == "bring out" and is_literal:
            velocity = (score.notes.velocity + _TUNE_STEPS * is_chosen).clip(1, 127)
            score = _with_notes(score, velocity=velocity)
        elif direction.kind in HAIRPINS and not is_literal:
            score = _at_a_plain_level(score)
        score = _MARKINGS[direction.kind](score, direction, is_chosen)
    return score


def breath_q(score: Music, direction: Direction) -> tuple[float, float]:
    """The last moment of a direction, after its last chord, which a breath makes silent."""
    onset_q = positions_q(score)
    stop_q = direction.stop_q
    last_q = onset_q[onset_q < stop_q - TOLERANCE_Q].max(initial=0.0)
    return float(max(stop_q - _BREATH_Q, (last_q + stop_q) / 2)), stop_q


def _with_notes(score: Music, **columns: np.ndarray) -> Music:
    """The notes keep their order."""
    return replace(score, notes=replace(score.notes, **columns))


def _with_span(score: Music, span: Span) -> Music:
    return replace(score, spans=tuple(sorted([*score.spans, span], key=lambda s: s.start_q)))


def _at_a_plain_level(score: Music) -> Music:
    """One loud velocity throughout is a program's default, which a hairpin would make a forte."""
    notes = score.notes
    if np.ptp(notes.velocity) or notes.marks["dynamic"].any():
        return score
    return _with_notes(score, velocity=notes.velocity.clip(max=PLAIN_VELOCITY))


def _brought_out(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    marks = score.notes.marks.copy()
    marks["signs"][is_chosen] |= Sign.TUNE.value
    return _with_notes(score, marks=marks)


def _with_hairpin(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    notes = score.notes
    side = HAIRPINS[direction.kind]
    onset_q = positions_q(score)
    first_q = onset_q[is_chosen].min()
    last_q = onset_q[is_chosen].max()
    steps = side * _HAIRPIN_STEPS * is_chosen * (onset_q - first_q) / max(last_q - first_q, 1e-3)
    marks = notes.marks.copy()
    level = np.where(marks["dynamic"] > 0, marks["dynamic"], notes.velocity)
    marks["dynamic"][is_chosen] = (level + steps).clip(1, 127)[is_chosen]
    velocity = np.rint(notes.velocity + steps).clip(1, 127).astype(np.int64)
    span = Span("hairpin", direction.start_q, direction.stop_q, side)
    return _with_span(_with_notes(score, marks=marks, velocity=velocity), span)


def _with_ramp(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    start_q = direction.start_q
    stop_q = direction.stop_q
    factor = _SLOWER if direction.kind == "slow down" else _FASTER
    steps_q = np.arange(start_q, stop_q - TOLERANCE_Q, _RAMP_STEP_Q)
    longer = factor ** -np.linspace(0, 1, len(steps_q) + 1)[1:]
    stretch = Curve.of([0.0, *steps_q, stop_q], [1.0, *longer, 1.0])
    tempo = combined(np.multiply, Curve.of_tempo(score.tempo), stretch).as_tempo()
    return _with_span(score.with_tempo(tempo), Span("tempo-ramp", start_q, stop_q, factor))


def _with_breath(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    """Bars keep their length, so the silence is made by slowing the last moment before it."""
    onset_q = positions_q(score)
    start_q, stop_q = breath_q(score, direction)
    more = Curve.of([start_q, stop_q], [_BREATH_S / (stop_q - start_q), 0.0])
    score = score.with_tempo(combined(np.add, Curve.of_tempo(score.tempo), more).as_tempo())
    end_q = onset_q + lengths_q(score)
    is_ending = is_chosen & (end_q > start_q) & (end_q < stop_q + _BREATH_Q)
    marks = score.notes.marks.copy()
    marks["slur"][is_ending] = Slur.LAST
    duration_s = _lasting(score, np.where(is_ending, start_q, end_q))
    score = _with_notes(score, marks=marks, duration_s=duration_s)
    return _with_span(score, Span("pause", start_q, stop_q))


def _slurred(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    onset_q = positions_q(score)
    marks = score.notes.marks.copy()
    end_q = onset_q + lengths_q(score)
    for staff in np.unique(marks["staff"][is_chosen]):
        line = np.flatnonzero(is_chosen & (marks["staff"] == staff))
        chords_q = np.append(np.unique(onset_q[line]), np.inf)
        written_q = np.maximum(end_q[line], onset_q[line] + marks["length_q"][line])
        next_q = chords_q[np.searchsorted(chords_q, written_q - TOLERANCE_Q)]
        end_q[line] = np.where(next_q - written_q <= _LONGEST_JOINED_REST_Q, next_q, written_q)
        marks["slur"][line] = np.where(onset_q[line] == chords_q[0], Slur.FIRST, Slur.INSIDE)
    marks["signs"][is_chosen] &= ~np.uint16(_SHORT_SIGNS.value)
    return _with_notes(score, marks=marks, duration_s=_lasting(score, end_q))


def _detached(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    marks = score.notes.marks.copy()
    length_q = lengths_q(score)
    is_long = is_chosen & (marks["signs"] & (Sign.STACCATO | Sign.STACCATISSIMO).value == 0)
    marks["slur"][is_chosen] = Slur.NONE
    marks["signs"][is_long] &= ~np.uint16((Sign.PORTATO | Sign.TENUTO).value)
    marks["signs"][is_long] |= Sign.STACCATO.value
    end_q = positions_q(score) + length_q * np.where(is_long, _DETACHED_SHARE, 1)
    score = _without_written_pedal(score, direction)
    return _with_notes(score, marks=marks, duration_s=_lasting(score, end_q))


def _without_pedal(score: Music, direction: Direction, is_chosen: np.ndarray) -> Music:
    span = Span("no-pedal", direction.start_q, direction.stop_q)
    return _with_span(_without_written_pedal(score, direction), span)


def _without_written_pedal(score: Music, direction: Direction) -> Music:
    span_q = direction.start_q, direction.stop_q
    written = Curve.of_pedal(score, SUSTAIN).overlaid(Curve.of(), Curve.over(*span_q))
    others = score.pedals[score.pedals.controller != SUSTAIN]
    pedals = Pedals.join(others, written.as_pedal(score.tempo, SUSTAIN))
    return replace(score, pedals=pedals)


def _lasting(score: Music, end_q: Floats) -> Floats:
    """The durations [N] of notes that end there. Those that did before keep theirs exactly."""
    notes = score.notes
    is_same = np.abs(end_q - rounded(score.tempo.quarters(notes.release_s))) < TOLERANCE_Q
    return np.where(is_same, notes.duration_s, (score.tempo.seconds(end_q) - notes.onset_s).clip(0))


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
