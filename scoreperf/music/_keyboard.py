"""What one keyboard makes of notes: unisons, repeated strikes, range and pedals."""

import numpy as np

from scoreperf._errors import warn
from scoreperf.music._marks import STRESSES, Sign
from scoreperf.music._types import (
    HIGHEST_KEY,
    LOWEST_KEY,
    SOSTENUTO,
    SUSTAIN,
    Floats,
    Ints,
    Music,
    Notes,
    Pedals,
)

PEDAL_DOWN = 64
LAST_RING_S = 4.0  # how long after the last release anything may ring, as under a held pedal
_UNISON_S = 2e-4
ONE_STROKE_S = 0.012  # no hammer strikes twice this fast


def next_strike_s(onset_s: Floats, pitch: Ints) -> Floats:
    """For each note [N], when its key is struck again; infinity if never."""
    order = np.lexsort((onset_s, pitch))
    following = np.full(len(pitch), np.inf)
    same_key = np.diff(pitch[order]) == 0
    following[order[:-1][same_key]] = onset_s[order[1:][same_key]]
    return following


def playable(notes: Notes, unison_s: float = _UNISON_S) -> Notes:
    """Merge unisons into their longest and loudest, and release a key before its next strike.

    A merged note has the marks of the longest, with the accents and the `TUNE` of all.
    """
    if not len(notes):
        return notes
    by_key = notes[np.lexsort((notes.onset_s, notes.pitch))]
    is_new = (np.diff(by_key.pitch) != 0) | (np.diff(by_key.onset_s) > unison_s)
    first = np.flatnonzero(np.append(True, is_new))
    kept = by_key[first]
    duration_s = np.maximum.reduceat(by_key.duration_s, first)
    marks = by_key.marks[
        np.lexsort((-by_key.duration_s, np.cumsum(np.append(True, is_new))))[first]
    ]
    shared = by_key.marks["signs"] & int(STRESSES | Sign.TUNE)
    marks["signs"] |= np.bitwise_or.reduceat(shared, first)
    return kept.with_values(
        marks=marks,
        duration_s=np.minimum(duration_s, next_strike_s(kept.onset_s, kept.pitch) - kept.onset_s),
        velocity=np.maximum.reduceat(by_key.velocity, first),
    )


def fold_pitch(pitch: Ints, lowest: int = LOWEST_KEY, highest: int = HIGHEST_KEY) -> Ints:
    """Move pitches into range by whole octaves."""
    pitch = np.where(pitch < lowest, lowest + (pitch - lowest) % 12, pitch)
    return np.where(pitch > highest, highest - (highest - pitch) % 12, pitch)


def on_keyboard(music: Music) -> Notes:
    """The strikes that sound on 88 keys."""
    notes = music.notes
    pitch = fold_pitch(notes.pitch)
    if n_folded := int((pitch != notes.pitch).sum()):
        warn(f"{music.source}: {n_folded} note(s) beyond the 88 keys sound folded by octaves")
    return playable(notes.with_values(pitch=pitch), ONE_STROKE_S)


def ringing_notes(music: Music) -> tuple[Notes, Floats]:
    """The playable notes within the 88 keys, and the time [N] until each is damped."""
    notes = playable(music.notes.with_values(pitch=fold_pitch(music.notes.pitch)))
    return notes, damped_s(notes, music.pedals) - notes.onset_s


def presses_and_lifts(value: Ints) -> tuple[Ints, Ints]:
    """Which of one pedal's values [M] press it, and which lift it; M if it is left down."""
    is_down = np.zeros(len(value) + 2, np.int8)
    is_down[1:-1] = value >= PEDAL_DOWN
    change = is_down[1:] - is_down[:-1]
    return np.flatnonzero(change > 0), np.flatnonzero(change < 0)


def _held_spans_s(pedals: Pedals, controller: int) -> tuple[Floats, Floats]:
    """When a pedal goes down and comes up; a pedal left down comes up at infinity."""
    moves = pedals[pedals.controller == controller]
    presses, lifts = presses_and_lifts(moves.value)
    time_s = np.append(moves.time_s, np.inf)
    return time_s[presses], time_s[lifts]


def _lifted_until_s(notes: Notes, release_s: Floats, pedals: Pedals, controller: int) -> Floats:
    down_s, up_s = _held_spans_s(pedals, controller)
    if not len(down_s):
        return release_s
    span = np.searchsorted(down_s, release_s, "right") - 1
    caught = span >= 0
    if controller == SOSTENUTO:  # it holds only the keys that were down as it was pressed
        caught &= down_s[span] >= notes.onset_s
    return np.where(caught, np.maximum(release_s, up_s[span]), release_s)


def key_free_s(notes: Notes, pedals: Pedals) -> Floats:
    """When neither finger nor sostenuto holds each note's damper [N] any longer."""
    release_s = notes.release_s
    if SOSTENUTO not in pedals.controller:
        return release_s
    down_s, up_s = _held_spans_s(pedals, SOSTENUTO)
    free_s = _lifted_until_s(notes, release_s, pedals, SOSTENUTO)
    # A caught damper stays up through later strikes of its key.
    for index in np.flatnonzero(free_s > release_s):
        span = np.searchsorted(down_s, release_s[index], "right") - 1
        later = (notes.pitch == notes.pitch[index]) & (notes.onset_s > down_s[span])
        later &= release_s < up_s[span]
        free_s[later] = np.maximum(free_s[later], up_s[span])
    return free_s


def damped_s(notes: Notes, pedals: Pedals) -> Floats:
    """When each note [N] stops if pedals are plain switches; infinity if nothing stops it."""
    lifted_s = _lifted_until_s(notes, key_free_s(notes, pedals), pedals, SUSTAIN)
    return np.minimum(lifted_s, next_strike_s(notes.onset_s, notes.pitch))
