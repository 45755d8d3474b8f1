"""Edits, takes, directions, rearranged bars and revisions in any order leave a sound file."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from editing import draw, edit, opened, perform, remove
from score_builders import BACK, dynamic
from tunes import BARS, piece

from scoreperf import Controls, ScoreperfError
from scoreperf.editor._arranging import Passage, arranged
from scoreperf.editor._changes import retaken
from scoreperf.editor._directions import direction_for, toggled
from scoreperf.editor._loading import loaded
from scoreperf.editor._marking import KINDS
from scoreperf.editor._patches import whole_for_page
from scoreperf.editor._takes import new_take
from scoreperf.music._read import reread

N_SEQUENCES = 6
OTHER_BARS = (*BARS, ("A#4 C#5", "F#2"), ("C5 D5 E5 F5 G5 A5 B5 C6", "C2 C3"), ("", "C3"))


def some_step(session, source, rng):
    version = session.version
    first = rng.integers(len(version.notes))
    notes = version.notes[first : first + rng.integers(1, 15)]
    at_q = float(rng.integers(40)) / 2
    match rng.integers(10):
        case 0:
            edit(session, notes, onset_q=notes["onset_q"] + rng.choice([0.1, 9]), velocity=99)
        case 1:
            edit(session, notes[:1], id=version.next_id, pitch=90, onset_q=3 * at_q)
        case 2:
            remove(session, notes)
        case 3:
            draw(
                session, *[("tempo", at_q, at_q + 3, 1.1), ("pedal", at_q, at_q + 3, 99)][first % 2]
            )
        case 4:
            retake = new_take(version, notes["id"], perform, Controls(seed=int(first)), 1.1)
            session.commit("take", retaken(version, retake))
        case 5:
            direction = direction_for(version, str(rng.choice(KINDS)), notes["id"])
            session.commit("direction", toggled(version, direction, perform, Controls()))
        case 6:
            order = rng.integers(len(version.all_bars), size=rng.integers(1, 9))
            session.commit("bars", arranged(version, [Passage(version, order)] * 2))
        case 7:
            session.commit("loading", loaded(version, reread(session.midi(), "daw")))
        case _:
            bars = [OTHER_BARS[i] for i in np.sort(rng.integers(11, size=rng.integers(1, 12)))]
            before = {int(rng.integers(1, 9)): str(rng.choice([BACK, dynamic("f"), ""]))}
            source.write_text(piece(bars, first % 3 > 0, 80 + 40 * (first % 2), before=before))
            session.follow(session.revised()[0])


@pytest.mark.parametrize("seed", range(N_SEQUENCES))
def test_any_steps_keep_take_and_score_together_and_are_undone_after_a_restart(tmp_path, seed):
    (source := tmp_path / "piece.xml").write_text(piece())
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="error"), opened(source) as session:
        edit(session, session.version.notes, velocity=50)
        states = {1: whole_for_page(session.version)}
        for _ in range(14):
            with suppress(ScoreperfError):  # such as removing the last note
                some_step(session, source, rng)
            version = session.version
            assert sorted(version.written_take["id"]) == version.take["id"].tolist()
            assert np.array_equal(version.written_take["pitch"], version.written.notes.pitch)
            assert (np.diff(version.notes["id"]) > 0).all()
            assert (version.tempo.value > 0.02).all() and (version.take_tempo.value > 0.02).all()
            states[session.draft.facts["position"]] = whole_for_page(version)
    with opened(source) as session:
        for position in sorted(states, reverse=True):
            assert whole_for_page(session.version) == states[position]
            session.undo()
