"""A score made ready to play: the network's inputs, and all that is written, as flat arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from scoreperf.music import Music
from scoreperf.music._keyboard import next_strike_s
from scoreperf.music._marks import Sign
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.features import _inputs as inputs
from scoreperf.renderer.features import _marks as written
from scoreperf.renderer.features._score import Score

_APART_S = 1000.0  # between joined pages, so that nothing local reaches from one to the next

_Rows = TypeVar("_Rows", bound=tuple)


class NoteFeatures(NamedTuple):
    """[N] each, in order of chord and then pitch.

    Attributes:
        inputs: [N, D].
        offset_s: The written onset less its chord's.
        touch: Velocity steps that the marks add.
        most: A bound on the length, as a factor on the literal one.
        joined: Slurred or tenuto, so that no gap may be heard after it.
        is_top: No higher note sounds as it is struck.
    """

    inputs: np.ndarray
    chord: Ints
    pitch: Ints
    offset_s: Floats
    duration_s: Floats
    velocity: Floats
    touch: Floats
    most: Floats
    joined: np.ndarray
    is_top: np.ndarray


class ChordFeatures(NamedTuple):
    """[C] each.

    Attributes:
        inputs: [C, D].
        pace: The log of the written beat's length, less the piece's median.
        is_strict: In strict tempo, by the score's words.
        is_spread: A grace or a step of an arpeggio, whose time is already a pianist's.
        pedal, pressed, lift_share: As in `Pedalling`.
    """

    inputs: np.ndarray
    time_s: Floats
    interval_s: Floats
    pace: Floats
    is_strict: np.ndarray
    is_spread: np.ndarray
    pedal: Floats
    pressed: np.ndarray
    lift_share: Floats


def rows_of(table: _Rows, rows: slice | np.ndarray) -> _Rows:
    """Some rows of a named tuple of parallel arrays."""
    return type(table)(*(column[rows] for column in table))


def joined_rows(tables: Sequence[_Rows]) -> _Rows:
    return type(tables[0])(*(np.concatenate(column) for column in zip(*tables, strict=True)))


@dataclass(frozen=True)
class ScoreFeatures:
    """One piece, or in training several passages end to end.

    Attributes:
        starts: [P + 1], the first chord of each passage, and the number of chords.
    """

    notes: NoteFeatures
    chords: ChordFeatures
    starts: Ints

    @classmethod
    def of(cls, music: Music) -> tuple[ScoreFeatures, Ints]:
        """The page of playable music, and which of the music's notes each of its notes is."""
        score, order = Score.of(music)
        notes = music.notes[order]
        pedalling = written.pedalling(music, score, notes)
        note_inputs = inputs.note_inputs(score, notes)
        is_spread = written.has_sign(notes, Sign.GRACE | Sign.ARPEGGIO)
        is_quick = score.interval_s < 0.15
        features = cls(
            NoteFeatures(
                inputs.stacked(note_inputs),
                score.chord,
                score.pitch,
                notes.onset_s - score.onset_s,
                score.duration_s,
                score.velocity,
                written.written_touch(score, notes),
                *written.length_bounds(notes),
                note_inputs["plain"]["is_on_top"],
            ),
            ChordFeatures(
                inputs.stacked(inputs.chord_inputs(music, score, notes, pedalling)),
                score.chord_s,
                score.interval_s,
                inputs.written_pace(music, score),
                written.within(music, score, "strict-tempo") > 0,
                np.logical_or.reduceat(is_spread, score.first_note) & is_quick,
                *pedalling,
            ),
            np.array([0, len(score.chord_s)]),
        )
        return features, order

    @classmethod
    def join(cls, passages: Sequence[ScoreFeatures]) -> ScoreFeatures:
        starts = np.cumsum([0] + [features.n_chords for features in passages])
        notes, chords, now_s = [], [], 0.0
        for features, start in zip(passages, starts, strict=False):
            notes.append(features.notes._replace(chord=features.notes.chord + start))
            time_s = features.chords.time_s - features.chords.time_s[0] + now_s
            chords.append(features.chords._replace(time_s=time_s))
            now_s = time_s[-1] + _APART_S
        return cls(joined_rows(notes), joined_rows(chords), starts)

    @property
    def n_chords(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def passage(self) -> Ints:
        """[C], which passage each chord is in."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def first_note(self) -> Ints:
        """[C], the index of each chord's lowest note."""
        return np.flatnonzero(np.diff(self.notes.chord, prepend=-1))

    @cached_property
    def size(self) -> Ints:
        """[C], the number of notes."""
        return np.bincount(self.notes.chord)

    @cached_property
    def onset_s(self) -> Floats:
        return self.chords.time_s[self.notes.chord] + self.notes.offset_s

    @cached_property
    def restrike(self) -> Ints:
        """[N], the next note on the same key, or -1."""
        rank = np.arange(len(self.onset_s), dtype=float)
        order = np.argsort(self.onset_s, kind="stable")
        following = next_strike_s(rank, self.notes.pitch[order])
        restrike = np.empty(len(order), np.int64)
        restrike[order] = np.append(order, -1)[following.clip(max=len(order)).astype(np.int64)]
        return restrike

    @cached_property
    def is_repeated(self) -> np.ndarray:
        """[N], true where the next chord strikes the same key."""
        chord = self.notes.chord
        return (self.restrike >= 0) & (chord[self.restrike] == chord + 1)

    @property
    def score(self) -> Score:
        """Its times, pitches and velocities alone."""
        notes, time_s = self.notes, self.chords.time_s
        columns = notes.chord, notes.duration_s, notes.pitch, notes.velocity
        return Score(time_s, np.zeros((len(time_s), 0)), *columns, np.zeros(4))

    @cached_property
    def closing(self) -> Floats:
        """[C], rising from 0 to 1 over the piece's last few seconds."""
        return self.column("last_phrase") / 2

    def column(self, name: str) -> Floats:
        """[C], one of the chords' inputs."""
        return self.chords.inputs[:, inputs.layouts()[1].names.tolist().index(name)].astype(float)

    def notes_of(self, chords: slice) -> slice:
        return slice(*np.searchsorted(self.notes.chord, [chords.start, chords.stop]).tolist())

    def window(self, chords: slice) -> ScoreFeatures:
        notes, own = rows_of(self.notes, self.notes_of(chords)), rows_of(self.chords, chords)
        notes = notes._replace(chord=notes.chord - chords.start)
        return ScoreFeatures(notes, own, np.array([0, len(own.time_s)]))

    def without(self, *groups: str) -> ScoreFeatures:
        """As it would be from a file that lacks these groups of inputs."""
        of_notes, of_chords = (np.isin(layout.groups, groups) for layout in inputs.layouts())
        notes = self.notes._replace(inputs=np.where(of_notes, np.float16(0), self.notes.inputs))
        chords = self.chords._replace(inputs=np.where(of_chords, np.float16(0), self.chords.inputs))
        if "dynamics" in groups:
            notes = notes._replace(touch=0 * notes.touch, velocity=0 * notes.velocity + 64)
        if "pedal" in groups:
            chords = chords._replace(pedal=0 * chords.pedal, pressed=chords.pressed & False)
        return replace(self, notes=notes, chords=chords)
