"""The network that predicts the mean of pianists: note encoder, chord decoder and note decoder."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scoreperf.renderer._arrays import (
    Array,
    as_index,
    cast,
    converted,
    detached,
    group_sums,
    namespace,
    rows_at,
)
from scoreperf.renderer._expression import UNITS, USUAL_VELOCITY, Finesse, Prediction
from scoreperf.renderer.features._inputs import layouts
from scoreperf.renderer.features._marks import Touch
from scoreperf.renderer.features._neighbours import n_neighbour_inputs, neighbour_inputs
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.models._config import PianistConfig
from scoreperf.renderer.style._eras import ERAS, POP

_USUAL_ARTICULATION = -0.3
_USUAL_SOFT_LOGIT = -2.0
_SOFT_LOGIT_PER_STEP = -0.14  # of written dynamics, which the network does not see
_USUAL_LOG_RING_S = 0.8
# The least and the most of its usual size that a mark may get. The direction is never the
# network's to choose.
_MARK_SIZES = {
    "level": (0.75, 1.45),
    "contour": (0.65, 1.6),
    "hand": (0.8, 1.3),
    "accent": (0.6, 1.4),
    "slur_end": (0.6, 2.0),
    "grace": (0.6, 2.0),
}


class Condition(NamedTuple):
    """What the network is told of a passage besides its notes."""

    era: str = ""
    is_made: bool = False  # its score was made from the performance
    is_transcribed: bool = False

    def encoded(self, version: int) -> list[bool]:
        told = [*(self.era == era for era in ERAS), self.is_made, self.is_transcribed]
        return told if version == 1 else [*told, self.era == POP]


class Links(NamedTuple):
    """How notes hang together: the chord [N] of each, its neighbours [N] in its line, and for
    chords [C] their lowest and highest notes and their sizes [C, 1].
    """

    chord: Array
    previous: Array
    following: Array
    lowest: Array
    highest: Array
    size: Array

    @classmethod
    def of(cls, features: ScoreFeatures, like: Array) -> "Links":
        lowest = features.first_note
        indices = features.notes.chord, *features.lines, lowest, lowest + features.size - 1
        chord, previous, following, low, high = (as_index(index, like) for index in indices)
        return cls(chord, previous, following, low, high, converted(features.size[:, None], like))

    def chord_means(self, notes: Array) -> Array:
        """[N, D] to [C, D]."""
        return group_sums(notes, self.chord, len(self.size)) / cast(self.size, notes.dtype)

    def along_line(self, notes: Array) -> list[Array]:
        return [rows_at(notes, self.previous), notes, rows_at(notes, self.following)]


class States(NamedTuple):
    """Hidden layers of the chords [C, D], by their own notes and in context; of notes [N, D]."""

    local: Array
    chords: Array
    notes: Array


class Reader(ABC):
    """Predicts from hidden states. The layers named here are its subclass's to make."""

    version: int
    chord_out: Any
    note_out: Any
    marks_out: Any
    finesse_out: Any
    era_out: Any

    @abstractmethod
    def states(
        self, features: ScoreFeatures, links: Links, conditions: Sequence[Condition]
    ) -> States: ...

    def predict(self, features: ScoreFeatures, conditions: Sequence[Condition]) -> Prediction:
        like = self.chord_out.weight
        xp, links = namespace(like), Links.of(features, like)
        local, chords, hidden = (
            cast(state, like.dtype) for state in self.states(features, links, conditions)
        )

        by_chord, by_note = self.chord_out(chords), self.note_out(hidden)
        early = by_note[:, :1] - rows_at(links.chord_means(by_note[:, :1]), links.chord)
        level = rows_at(by_chord[:, 2], links.chord)
        marks = converted(features.notes.marks, like)
        if self.version > 1:
            least, most = converted(np.array([_MARK_SIZES[n] for n in Touch._fields]).T, like)
            share = (1 + xp.tanh(cast(self.marks_out(hidden), like.dtype))) / 2
            marks = marks * least * (most / least) ** share
        return Prediction(
            rubato=UNITS.tempo * by_chord[:, 0],
            pace=UNITS.tempo / 2 * by_chord[:, 1],
            pedal=by_chord[:, 3:],
            asynchrony_s=UNITS.asynchrony * early[:, 0],
            articulation=UNITS.articulation * by_note[:, 1] + _USUAL_ARTICULATION,
            velocity=UNITS.dynamics * (by_note[:, 2] + level) + USUAL_VELOCITY,
            touch=marks.sum(1),
            chord_state=chords,
            note_state=hidden,
            finesse=self._finesse(features, local, chords) if self.version > 1 else None,
        )

    def _finesse(self, features: ScoreFeatures, local: Array, chords: Array) -> Finesse:
        outputs = cast(self.finesse_out(chords), chords.dtype)
        written = np.bincount(features.notes.chord, features.notes.written_level) / features.size
        soft = outputs[:, 0] + converted(_USUAL_SOFT_LOGIT + _SOFT_LOGIT_PER_STEP * written, chords)
        # The era is told from the notes alone, and teaches the encoder nothing.
        total = group_sums(detached(local), as_index(features.passage, chords), features.n_passages)
        mean = total / converted(np.diff(features.starts)[:, None], chords)
        era = cast(self.era_out(4 * mean), chords.dtype)
        return Finesse(soft, outputs[:, 1] + _USUAL_LOG_RING_S, era)


class PredictionNetwork(Reader):
    """Reads a whole piece in both directions at once, so there are no windows to join.

    It is built of the `layers` that it is given, numpy's or torch's. Its attributes' names are
    those of the tensors in model files.
    """

    def __init__(self, layers: Any, config: PianistConfig) -> None:
        super().__init__()
        self.version = config.version
        narrow, wide = config.note_width, config.chord_width
        of_notes, of_chords = layouts()
        self.silu = layers.SiLU()
        self.dropout = layers.PassageDropout()
        self.note_in = layers.Linear(of_notes.n_columns(self.version), 2 * narrow)
        self.note_encoder = layers.Sequential(
            layers.SiLU(), layers.Linear(2 * narrow, narrow), layers.SiLU()
        )
        self.pooled_in = layers.Linear(3 * narrow, wide)
        self.chord_in = layers.Linear(of_chords.n_columns(self.version), wide)
        self.source_in = layers.ZeroLinear(len(Condition().encoded(self.version)), 2 * wide, False)
        self.chord_norm = layers.LayerNorm(wide)
        widths_in = [wide] + [2 * wide] * (config.n_chord_layers - 1)
        self.chord_decoder = layers.Sequential(*(layers.BothWays(n, wide) for n in widths_in))
        self.chord_mix = layers.Linear(3 * wide, wide)
        self.chord_out = layers.ExactLinear(wide, 7)
        self.to_notes = layers.Linear(wide, 2 * narrow)
        self.note_decoder = layers.Sequential(*(layers.Linear(3 * narrow, narrow) for _ in "ab"))
        self.note_out = layers.ExactLinear(narrow, 3)
        if self.version > 1:
            self.line_encoder = layers.ZeroLinear(3 * narrow, narrow)
            self.tune_in = layers.ZeroLinear(narrow, wide, False)
            self.line_decoder = layers.ZeroLinear(5 * narrow, narrow)
            self.marks_out = layers.ZeroLinear(narrow, len(Touch._fields))
            self.finesse_out = layers.ZeroLinear(wide, 2)
            self.era_out = layers.ZeroLinear(wide, len(ERAS))
        self.neighbours_in = None
        if config.reads_neighbours:
            self.neighbours_in = layers.ZeroLinear(n_neighbour_inputs(), 3 * narrow, False)

    def states(
        self, features: ScoreFeatures, links: Links, conditions: Sequence[Condition]
    ) -> States:
        to_encoder, to_decoder = self._neighbours(features)
        notes = self._encode_notes(features, links, to_encoder)
        pooled = self._pool(features, links, notes)
        chords = self._decode_chords(features, pooled, conditions)
        local = self.silu(self.chord_norm(detached(pooled)))
        hidden = self._decode_notes(features, links, notes, chords)
        return States(local, chords, hidden + to_decoder)

    def _neighbours(self, features: ScoreFeatures) -> tuple[Array, Array]:
        """What they add to the first layer [N, 2 * narrow], and to the last [N, narrow]."""
        if self.neighbours_in is None:
            return 0.0, 0.0
        added = self.neighbours_in(converted(neighbour_inputs(features), self.note_in.weight))
        first = len(self.note_in.weight)
        return added[:, :first], added[:, first:]

    def _encode_notes(self, features: ScoreFeatures, links: Links, neighbours: Array) -> Array:
        weight = self.note_in.weight
        inputs = converted(features.notes.inputs[:, : weight.shape[1]], weight)
        notes = self.note_encoder(self.note_in(inputs) + neighbours)
        if self.version == 1:
            return notes
        along_line = namespace(notes).concat(links.along_line(notes), axis=1)
        return notes + self.silu(self.line_encoder(along_line))

    def _pool(self, features: ScoreFeatures, links: Links, notes: Array) -> Array:
        """The notes [N, D] and the chords' own inputs, to [C, wide]."""
        weight = self.chord_in.weight
        parts = (
            links.chord_means(notes),
            rows_at(notes, links.lowest),
            rows_at(notes, links.highest),
        )
        pooled = self.pooled_in(namespace(notes).concat(parts, axis=1))
        inputs = converted(features.chords.inputs[:, : weight.shape[1]], weight)
        pooled = pooled + self.chord_in(inputs)
        if self.version == 1:
            return pooled
        tune = notes * converted(features.notes.is_tune[:, None], notes)
        return pooled + self.tune_in(group_sums(tune, links.chord, features.n_chords))

    def _decode_chords(
        self, features: ScoreFeatures, pooled: Array, conditions: Sequence[Condition]
    ) -> Array:
        width, like = pooled.shape[1], self.source_in.weight
        encoded = np.array([condition.encoded(self.version) for condition in conditions])
        told = rows_at(self.source_in(converted(encoded, like)), as_index(features.passage, like))
        context = local = self.silu(self.chord_norm(pooled + told[:, :width]))
        for depth, lstm in enumerate(self.chord_decoder):
            context = lstm(self.dropout(context, features), features) + (context if depth else 0)
        both = namespace(local).concat([cast(local, context.dtype), context], axis=1)
        return self.silu(self.chord_mix(self.dropout(both, features)) + told[:, width:])

    def _decode_notes(
        self, features: ScoreFeatures, links: Links, notes: Array, chords: Array
    ) -> Array:
        xp, width = namespace(notes), notes.shape[1]
        modulation = rows_at(self.to_notes(chords), links.chord)
        hidden = notes * (1 + modulation[:, :width]) + modulation[:, width:]
        passage = features.passage[features.notes.chord]
        adjoins = converted((np.diff(passage) == 0)[:, None], hidden)
        edge = xp.zeros_like(hidden[:1])
        for convolution in self.note_decoder:
            active = self.silu(hidden)
            before = xp.concat([edge, active[:-1] * adjoins])
            after = xp.concat([active[1:] * adjoins, edge])
            hidden = hidden + convolution(xp.concat([before, active, after], axis=1))
        if self.version > 1:
            active = self.silu(hidden)
            of_chords = links.chord_means(active), rows_at(active, links.highest)
            around = links.along_line(active) + [rows_at(rows, links.chord) for rows in of_chords]
            hidden = hidden + self.line_decoder(xp.concat(around, axis=1))
        return self.silu(hidden)
