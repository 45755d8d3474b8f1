"""As much of a performance's past as its sound still depends on."""

from dataclasses import replace

import numpy as np

from scoreperf.music import SOSTENUTO, SUSTAIN, UNA_CORDA, Music, Notes, Pedals
from scoreperf.music._keyboard import ONE_STROKE_S, PEDAL_DOWN, fold_pitch
from scoreperf.music._pedal_changes import with_time_to_damp
from scoreperf.music._types import HIGHEST_KEY, Floats, Ints
from scoreperf.synthesizer.strikes._dampers import REPEAT_S, Strikes

_HELD_FOR_S = 60.0  # a key that is down is taken to stay so, until it comes up
_N_ALWAYS_KEPT = 8  # the last notes tell how hard a pedal's switch was pressed
_KNOCKING_S = 0.8  # after its release; a hurried pedal may put the key's noise off
_PEDAL_LEAD_S = 1.0
_FOLDED = fold_pitch(np.arange(128)).tolist()
_SILENCE = Music(Notes.of())  # quicker to copy than to make anew
_NOTE = np.dtype(
    [
        ("onset_s", float),
        ("release_s", float),
        ("pitch", np.int64),
        ("velocity", np.int64),
        ("is_repeat", bool),
        ("is_over", bool),
    ],
    align=True,
)


class History:
    """Keys and pedals move in order of time. The notes stay playable, and on the 88 keys."""

    def __init__(self) -> None:
        self._notes = np.zeros(0, _NOTE)
        self._moves = Pedals.of()
        self._later_moves: list[tuple[float, int, int]] = []
        self._is_sostenuto_down = False

    def __len__(self) -> int:
        return len(self._notes)

    def move_key(self, time_s: float, pitch: int, velocity: int) -> None:
        """A velocity of 0 releases it."""
        notes = self._notes
        pitch = _FOLDED[pitch]
        on_key = np.flatnonzero(notes["pitch"] == pitch)
        if len(on_key):
            last = notes[on_key[-1]]
            since_s = time_s - last["onset_s"]
            # Two fingers make one stroke, unless the softer has begun to sound.
            if velocity and since_s <= ONE_STROKE_S * (velocity <= last["velocity"]):
                last["velocity"] = max(velocity, last["velocity"])
                last["release_s"] = np.inf
                return
            last["release_s"] = min(time_s, last["release_s"])
        if velocity:
            self._notes = np.empty(len(notes) + 1, _NOTE)  # `np.append` is slow with fields
            self._notes[:-1] = notes
            self._notes[-1] = (time_s, np.inf, pitch, velocity, False, False)

    def move_pedal(self, time_s: float, controller: int, value: int) -> None:
        if controller == SOSTENUTO:  # so that its last move is always a press or a lift
            if (value >= PEDAL_DOWN) == self._is_sostenuto_down:
                return
            self._is_sostenuto_down = value >= PEDAL_DOWN
        self._later_moves.append((time_s, controller, value))

    def music(self, now_s: float) -> Music:
        notes = self._notes
        duration_s = np.minimum(notes["release_s"], now_s + _HELD_FOR_S) - notes["onset_s"]
        zeros = np.zeros(len(notes), np.int64)
        played = Notes(
            notes["onset_s"], duration_s, notes["pitch"], notes["velocity"], zeros, zeros
        )
        if self._later_moves:
            moves = self._moves
            time_s, controller, value = zip(*self._later_moves, strict=True)
            self._moves = Pedals(
                np.append(moves.time_s, time_s),
                np.append(moves.controller, controller),
                np.append(moves.value, value),
            )
            self._later_moves.clear()
        return with_time_to_damp(replace(_SILENCE, notes=played, pedals=self._moves))

    def settled(self, strikes: Strikes) -> Strikes:
        """The strikes of `music`, with what the notes that are forgotten had decided of them."""
        notes = self._notes
        notes["is_repeat"] |= strikes.is_repeat
        end_s = np.where(notes["is_over"], -np.inf, strikes.end_s)
        return replace(strikes, is_repeat=notes["is_repeat"].copy(), end_s=end_s)

    def forget(self, strikes: Strikes, now_s: float) -> None:
        """Drop what can no longer be heard. `strikes` are those of all notes, or of the first."""
        known = self._notes[: len(strikes.key)]
        known["is_over"] = strikes.end_s < now_s
        notes = self._notes
        is_sounding = ~notes["is_over"]
        is_kept = notes["release_s"] > now_s - _KNOCKING_S
        # The last note on a key tells whether the next is a repeat.
        last = np.zeros(HIGHEST_KEY + 1, np.int64)
        np.maximum.at(last, notes["pitch"], np.arange(len(notes)))
        is_last = last[notes["pitch"]] == np.arange(len(notes))
        is_kept |= is_last & (notes["release_s"] > now_s - REPEAT_S)
        is_kept[-_N_ALWAYS_KEPT:] = True
        # A string rings on through soft strikes, and the sostenuto holds what it caught first.
        is_kept |= notes["onset_s"] >= self._first_onsets_s(np.flatnonzero(is_sounding))
        is_kept |= notes["onset_s"] == self._first_onsets_s(np.flatnonzero(strikes.free_s > now_s))
        self._notes = notes[is_kept]
        self._forget_moves(notes["onset_s"][is_sounding].min(initial=now_s - REPEAT_S))

    def _first_onsets_s(self, among: Ints) -> Floats:
        """For each note, the earliest of some notes on its key; infinity if there is none."""
        notes = self._notes
        first_s = np.full(HIGHEST_KEY + 1, np.inf)
        np.minimum.at(first_s, notes["pitch"][among], notes["onset_s"][among])
        return first_s[notes["pitch"]]

    def _forget_moves(self, before_s: float) -> None:
        moves = self._moves
        is_old = moves.time_s < before_s - _PEDAL_LEAD_S
        for controller in (SUSTAIN, SOSTENUTO, UNA_CORDA):
            is_old[np.flatnonzero(is_old & (moves.controller == controller))[-1:]] = False
        self._moves = moves[~is_old]
