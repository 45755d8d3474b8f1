"""Playing performances from a model's tables."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from scoreperf._files import PathLike
from scoreperf._model_file import load_arrays, refusing
from scoreperf.music import Music
from scoreperf.music._keyboard import fold_pitch, on_keyboard, playable
from scoreperf.music._types import LOWEST_KEY, Floats
from scoreperf.synthesizer._cache import Arrays, kept_arrays
from scoreperf.synthesizer._parallel import side_by_side, together
from scoreperf.synthesizer._player import check_values
from scoreperf.synthesizer._voicing import A4_PITCH, AS_RECORDED, Voicing
from scoreperf.synthesizer.dsp._arrays import Singles, Weights
from scoreperf.synthesizer.dsp._numpy_layers import Shapes
from scoreperf.synthesizer.engine._block import noise_loop, play_block
from scoreperf.synthesizer.engine._hammers import measure_hammers
from scoreperf.synthesizer.engine._mending import mend
from scoreperf.synthesizer.engine._running import RunningPiano
from scoreperf.synthesizer.engine._stn_tables import StnTables
from scoreperf.synthesizer.engine._strike_tables import MonoTables, StereoTables
from scoreperf.synthesizer.engine._tables import Tables
from scoreperf.synthesizer.stn._formulas import COUPLED_S, trichords
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ

TABLES: dict[str, type[Tables]] = {
    "ddsp-piano-strike": MonoTables,
    "ddsp-piano-stereo": StereoTables,
    "stn": StnTables,
}
# Large tensors that only baking reads. They stay in their stored types, to spare time and memory.
_ONLY_BAKED = ("key_motion", "shape", "sides")
_COUPLED_FRAMES = round(COUPLED_S * FRAME_RATE_HZ)


def load_weights(model: PathLike, architecture: str) -> tuple[Any, Weights]:
    """The checked configuration and tensors of a model whose architecture is among `TABLES`."""
    tables_type = TABLES[architecture]

    def shapes(config: Any) -> Shapes:
        config.check()
        return tables_type.shapes(config)

    config, weights, _ = load_arrays(
        model, "instrument", lambda _: tables_type.config_type, shapes, _ONLY_BAKED
    )
    with refusing(model):
        check_values(weights, config)
    return config, weights


class TablePiano:
    """The `Player` of a piano that is modelled strike by strike. It serves several threads."""

    has_pedals = True

    def __init__(self, tables: Tables, voicing: Voicing = AS_RECORDED) -> None:
        self._tables = tables
        self._voicing = voicing
        own_hz = float(tables.frequency_hz[A4_PITCH - LOWEST_KEY, 0])
        self._pitch_ratio = (voicing.tuning_hz or own_hz) / own_hz
        self.sample_rate_hz = tables.config.sample_rate_hz
        self.acoustics = tables.config
        self.output_gain = float(tables.weights["output_gain"])

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is unprepared: baked tables are large, and another thread may be filling them."""
        tables = self._tables
        return _unprepared, (
            type(tables),
            tables.config,
            tables.weights,
            tables.piano,
            self._voicing,
        )

    def prepare(self) -> None:
        tables = self._tables
        _, baked = together([partial(noise_loop, tables), partial(_kept, _baked, tables)])
        vars(tables).update(baked)
        if hardness := self._voicing.hardness:
            tables.revoice(hardness, **_kept(measure_hammers, tables, hardness))
        if self._voicing.tuning_hz:
            tables.retune(self._pitch_ratio)

    def blocks(
        self, music: Music, block_s: float, first: int, stop: int | None
    ) -> Iterator[Singles]:
        tables = self._tables
        hop = self._tables.frames.hop
        strikes = tables.strikes(on_keyboard(music), music.pedals)
        couplings = _Couplings(tables, music) if vars(tables.config).get("couples_chords") else None
        n_frames = math.ceil(strikes.end_s.max(initial=0.0) * FRAME_RATE_HZ) + 1
        if stop is not None:
            n_frames = min(n_frames, math.ceil(stop / hop))
        step = max(1, round(block_s * FRAME_RATE_HZ))

        def block(frame: int) -> Singles:
            audio = play_block(tables, strikes, frame, min(step, n_frames - frame))
            if couplings:
                couplings.add_to(audio, frame)
            return audio

        return side_by_side(block, range(first // hop, n_frames, step))

    def running(self) -> RunningPiano:
        """For keys that are played as it sounds. The piano must be prepared."""
        return RunningPiano(self._tables)

    def strings_hz(self, n_partials: int) -> Floats:
        return self._tables.partials_hz(n_partials) * self._pitch_ratio

    def room(self) -> Singles | None:
        return self._tables.room()


def _kept(make: Callable[..., Arrays], tables: Tables, *arguments: float) -> Arrays:
    settings = make.__name__, arguments, type(tables).__name__, tables.config, tables.piano
    return kept_arrays(partial(make, tables, *arguments), settings, tables.weights)


def _baked(tables: Tables) -> Arrays:
    """Fill and mend the tables, and give all their arrays by name."""
    together(tables.bakers())
    mend(tables)
    return {name: each for name, each in vars(tables).items() if isinstance(each, np.ndarray)}


def _unprepared(
    tables_type: type[Tables], config: Any, weights: Weights, piano: int, voicing: Voicing
) -> TablePiano:
    return TablePiano(tables_type(config, weights, piano), voicing)


class _Couplings:
    """What coupling adds to a piece's chords of three notes, from each chord's sum in mono."""

    def __init__(self, tables: Tables, music: Music) -> None:
        assert isinstance(tables, StnTables)
        self._tables = copy.copy(tables)
        self._tables.sides = np.empty_like(tables.sides)
        self._tables.sides[:] = tables.mono_gains()[:, None, :, None]
        self._notes = playable(music.notes.with_values(pitch=fold_pitch(music.notes.pitch)))
        self._pedals = music.pedals
        self._chords = trichords(self._notes)
        onsets_s = np.array([self._notes.onset_s[chord].min() for chord in self._chords])
        self._first_frames = (onsets_s * FRAME_RATE_HZ).astype(np.int64)

    def add_to(self, block: Singles, first_frame: int) -> None:
        tables = self._tables
        hop = self._tables.frames.hop
        starts = (self._first_frames - first_frame) * hop
        for index in np.flatnonzero((starts < block.shape[1]) & (starts > -_COUPLED_FRAMES * hop)):
            chord = self._notes[self._chords[index]]
            start = starts[index]
            strikes = tables.strikes(chord, self._pedals)
            summed, _ = play_block(tables, strikes, self._first_frames[index], _COUPLED_FRAMES)
            added = tables.coupling(summed, chord.pitch, chord.velocity.mean())
            part = added[max(-start, 0) : block.shape[1] - start]
            block[:, max(start, 0) :][:, : len(part)] += part
