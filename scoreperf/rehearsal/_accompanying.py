"""A take on the clock of a soloist's recording."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np

from scoreperf._errors import ScoreperfError, warn
from scoreperf._files import PathLike
from scoreperf.alignment import follow
from scoreperf.alignment._clock import without_lead
from scoreperf.music._bars import TOLERANCE_Q
from scoreperf.music._curve import Curve
from scoreperf.music._types import Floats, Ints, Music, Notes
from scoreperf.rehearsal import _clock as clock
from scoreperf.rehearsal import _passes as passes
from scoreperf.rehearsal import _timing as timing
from scoreperf.rehearsal._links import played_places_q
from scoreperf.rehearsal._metre import bars_to_loop, entry_q, places_q
from scoreperf.rehearsal._mixing import Soloist
from scoreperf.rehearsal._plan import Plan
from scoreperf.rehearsal._player import Player
from scoreperf.rehearsal._scoring import without
from scoreperf.rehearsal._take import Take
from scoreperf.rehearsal._timing import Cue


def accompanied(player: Player, whole: Music, tracks: Ints, plan: Plan, path: PathLike) -> Take:
    """`whole` is the player's score with the solo, which has some `tracks` to itself."""
    if plan.verses > 1:
        whole = passes.written_out(whole, passes.verse_moves(whole, plan.verses), is_loop=False)
    following = follow(whole, np.isin(whole.notes.track, tracks), path)
    is_solo = np.isin(following.score.notes.track, tracks)
    if is_solo.all():
        raise ScoreperfError(f"{path}: the piano has no notes in the bars that it holds")
    score = without(following.score, is_solo)
    if player.edited is None:
        performance = replace(player, score=score).once().performance
    else:
        written, edited = player.verses(plan.verses)
        performance = following.arranged(
            edited, played_places_q(written, edited, places_q(written))
        )
    solo = following.score.notes[is_solo]
    soloist = Soloist(path, following.soloist)
    take = Take(score, following.on_clock(performance), following.lead_q, _soloist=soloist)
    if plan.loop:
        return _looped(take, plan, soloist)
    return _with_own_start(take, plan, solo, soloist) if plan.count_in or plan.at else take


def _without_lead(take: Take) -> Take:
    return replace(take, performance=without_lead(take.performance, take._lead_q), _lead_q=0.0)


def _looped(take: Take, plan: Plan, soloist: Soloist) -> Take:
    first, start_q, stop_q = bars_to_loop(take.score, plan.loop)
    skipped_s = take._seconds(start_q)
    played = passes.cut_out(take.score, _without_lead(take).performance, start_q, stop_q)
    take = clock.on_the_clock(Take(*played, 0.0, first, stop_q - start_q), plan, None)
    return replace(take, _soloist=soloist._replace(start_s=take._seconds(0.0) - skipped_s))


def _with_own_start(take: Take, plan: Plan, solo: Notes, soloist: Soloist) -> Take:
    """With a count-in, and with cues in the soloist's rests."""
    cues = clock.cues_of(take, plan)
    first_q = entry_q(take.score)
    start = Cue(first_q, take._seconds(first_q), "the start")
    rests = _rests(take, cues, solo)
    take = clock.with_hits(_without_lead(take), cues)
    for (before, after), inside in groupby(zip(rests, cues, strict=True), lambda pair: pair[0]):
        anchors = [cue for _, cue in inside]
        if before is None and clock.is_start(take, anchors[0]):
            start = anchors[0]
        else:
            anchors.insert(0, before or start)
        anchors += [after] if after else []
        bent = timing.bent(take.performance, anchors, clock.chords_q(take))
        rest = Curve.over(
            before.position_q if before else 0, after.position_q if after else math.inf
        )
        tempo = Curve.of_tempo(take.performance.tempo).overlaid(Curve.of_tempo(bent.tempo), rest)
        take = replace(take, performance=take.performance.with_tempo(tempo.as_tempo()))
    if plan.count_in:
        take = clock.counted_in(take, plan.count_in, first_q)
    late_s = take._seconds(start.position_q) - start.time_s
    if plan.count_in and not cues and late_s > clock.SHORTEST_WAIT_S:
        warn(f"{soloist.path}: leaves no room for the count-in, so it now starts {late_s:.3f} s in")
        return replace(take, _soloist=soloist._replace(start_s=late_s))
    return clock.started(take, start, plan.count_in > 0)


def _rests(take: Take, cues: list[Cue], solo: Notes) -> list[tuple[Cue | None, Cue | None]]:
    """For each cue, where the soloist leaves off before it and comes in after it, if they do."""
    onset_q, release_q = map(take.score.tempo.quarters, (solo.onset_s, solo.release_s))

    def anchor(candidates_q: Floats, name: str) -> Cue | None:
        if not len(candidates_q):
            return None
        return Cue(float(candidates_q[0]), take._seconds(float(candidates_q[0])), name)

    rests = []
    for position_q, _, name in cues:
        is_before = onset_q < position_q + TOLERANCE_Q
        if (release_q[is_before] > position_q - TOLERANCE_Q).any():
            raise ScoreperfError(
                f"{take.score.source}: the soloist sets the time of {name}, "
                f"{take._seconds(position_q):.2f} s; only a bar in their rests can be moved"
            )
        before = anchor(np.sort(release_q[is_before])[::-1], "the soloist's last note")
        rests.append((before, anchor(onset_q[~is_before], "the soloist's entry")))
    return rests
