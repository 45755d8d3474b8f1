"""Sessions of the editor without a server, and edits as its page would make them."""

from functools import cache

import numpy as np

from scoreperf import Controls, Renderer
from scoreperf.editor import Opening, open_session
from scoreperf.editor._patches import patched

LITERAL = Controls(expression=0)


@cache
def _renderer():
    return Renderer()


def perform(score, controls):
    return _renderer().perform(score, controls)


def opened(source, controls=None, out="out.mid", **opening):
    out = source.with_name(out)
    return open_session(str(source), out, Opening(**opening), perform, controls or Controls())


def between(version, start_q, stop_q, hand=None):
    """The notes that are written from one position to another, in order of place and pitch."""
    written_q, notes = version.written_q(), version.notes
    is_inside = (written_q >= start_q - 1e-3) & (written_q < stop_q - 1e-3)
    is_inside &= notes["hand"] == (hand or notes["hand"])
    return notes[is_inside][np.lexsort((notes["pitch"][is_inside], written_q[is_inside]))]


def edit(session, notes, label="edit", series="", **columns):
    notes = notes.copy()
    for name, values in columns.items():
        notes[name] = values
    patch = {"notes": {"drop": [], "put": notes.tolist()}}
    session.commit(label, patched(session.version, patch), series)


def remove(session, notes):
    patch = {"notes": {"drop": notes["id"].tolist(), "put": []}}
    session.commit("deletion", patched(session.version, patch))


def draw(session, name, start_q, stop_q, value):
    curve = getattr(session.version, name)
    inside = curve.position_q[(curve.position_q >= start_q) & (curve.position_q < stop_q)]
    put = [(start_q, value), (stop_q, float(curve.at(stop_q)))]
    session.commit(name, patched(session.version, {name: {"drop": inside.tolist(), "put": put}}))


def seconds(version, start_q, stop_q):
    return float(np.diff(version.music.tempo.seconds([start_q, stop_q]))[0])


def sound(version, start_q, stop_q):
    """All that is heard of a stretch, wherever it lies."""
    notes, grid_q = between(version, start_q, stop_q), np.arange(start_q + 0.013, stop_q, 0.05)
    columns = (notes["onset_q"] - start_q, notes["length_q"], notes["pitch"], notes["velocity"])
    return np.concatenate([*columns, version.tempo.at(grid_q), version.pedal.at(grid_q)])


def assert_same_sound(version, start_q, other, other_q, length_q):
    ours, theirs = (
        sound(version, start_q, start_q + length_q),
        sound(other, other_q, other_q + length_q),
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
