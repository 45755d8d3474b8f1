"""The `pianist` architecture: a prediction, a take drawn around it, and the mix."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from scoreperf.music._types import SUSTAIN, UNA_CORDA, Floats, Ints, Music, Pedals
from scoreperf.renderer._appoggiaturas import with_long_appoggiaturas
from scoreperf.renderer._arrays import as_array
from scoreperf.renderer._averages import Averages
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._mix import PlayedNotes, mix
from scoreperf.renderer.features._score_features import ScoreFeatures, rows_of
from scoreperf.renderer.network import _numpy_layers
from scoreperf.renderer.network._adapter import Adapter
from scoreperf.renderer.network._config import ARCHITECTURE, PianistConfig
from scoreperf.renderer.network._gains import Draw, GainModel
from scoreperf.renderer.network._noise import Noise
from scoreperf.renderer.network._prediction import Condition, Prediction, PredictionNetwork
from scoreperf.renderer.network._variance import VarianceModel, random_curves, varied_pedal
from scoreperf.renderer.pedal._foot import movements
from scoreperf.renderer.pedal._holds import Holds, plan_holds
from scoreperf.renderer.pedal._soft import soft_pedal
from scoreperf.renderer.style._auto import choose_style
from scoreperf.renderer.style._base_tempo import N_TEMPO_INPUTS, TempoChoice, choose_tempi
from scoreperf.renderer.style._era_traits import EraTraits, in_another_era
from scoreperf.renderer.style._eras import ERAS
from scoreperf.renderer.style._style import Style
from scoreperf.renderer.style._traits import style_changes


class Rendering(NamedTuple):
    """A score as played, with the steps that led there."""

    averages: Averages
    prediction: Prediction
    draw: Draw
    holds: Holds
    played: PlayedNotes

    def sustain(self, passage: int = 0) -> Pedals:
        features = self.averages.features
        chords = features.chords_of(passage)
        notes = features.notes_of(chords)
        onset_s = as_array(self.played.onset_s[notes])
        end_s = float((onset_s + as_array(self.played.duration_s[notes])).max())
        interval_s = as_array(self.played.interval_s[chords])
        holds = rows_of(self.holds, chords)
        return movements(features.window(chords), holds, onset_s, interval_s, end_s)


class Pianist:
    """Its attributes' names are those of the tensors in model files.

    Attributes:
        reader, scatter, balance: The prediction network, the variance model and the gain model.
        adapter: One pianist's habits, if it has learned any.
        era_traits: From an era to how its pianists play, in the order of `EraTraits`.
        base_tempo: From a passage's tempo word and note values to the tempo that pianists take.
    """

    architecture: ClassVar[str] = ARCHITECTURE
    config_type: ClassVar[Any] = PianistConfig

    def __init__(
        self,
        layers: Any,
        config: PianistConfig,
        reader: PredictionNetwork,
        scatter: VarianceModel,
        balance: GainModel,
        adapter: Adapter | None,
    ) -> None:
        super().__init__()
        self.config = config
        self.reader = reader
        self.scatter = scatter
        self.balance = balance
        self.adapter = adapter
        if config.version > 1:
            self.era_traits = layers.ZeroLinear(len(ERAS), len(EraTraits._fields), False)
            self.base_tempo = layers.ZeroLinear(N_TEMPO_INPUTS, 2, False)

    def render(
        self,
        features: ScoreFeatures,
        prediction: Prediction,
        controls: Controls,
        style: Style,
        variety: Floats | None = None,
    ) -> Rendering:
        """Training and playing both go through this. `variety` [P] overrides the controls'."""
        if variety is None:
            variety = np.full(features.n_passages, controls.variety)
        noise, averages = Noise(controls.seed, features), Averages(features, prediction.pace)
        curves = random_curves(noise, averages, prediction.mean)
        sizes = self.scatter.sizes(prediction)
        draw = self.balance.draw(averages, prediction.mean, sizes, curves, averages.array(variety))
        if self.adapter is not None:
            draw = draw._replace(intended=draw.intended.plus(self.adapter.departures(averages)))
        logits = varied_pedal(noise, features, as_array(prediction.pedal), variety)
        wetness = float(as_array(style.pedal)) if controls._adds_pedal else 0.0
        holds = plan_holds(features, logits, wetness)
        rolls = np.sqrt(variety)[features.passage] * noise.of_chords()
        played = mix(averages, prediction, draw, holds, rolls, style, controls)
        return Rendering(averages, prediction, draw, holds, played)

    def play(
        self,
        features: ScoreFeatures,
        controls: Controls,
        style: Style,
        written_era: str = "",
        is_asked: bool = False,
    ) -> Rendering:
        """`written_era` and `is_asked` are as in `StyleChoice`."""
        prediction = self.reader.predict(features, [Condition(style.era)])
        if prediction.finesse and style.era in ERAS:
            era_traits = as_array(self.era_traits.weight)
            prediction, style = in_another_era(era_traits, prediction, style, written_era, is_asked)
        return self.render(features, prediction, controls, style.changed(self.config.manner))

    def tempi(self, music: Music) -> list[TempoChoice]:
        """What it takes where the score gives only a word, or nothing."""
        if self.config.version == 1:
            return []
        return choose_tempi(music, as_array(self.base_tempo.weight))

    def perform(self, music: Music, controls: Controls) -> Music:
        """One take of playable music, the same for the same controls."""
        choice = choose_style(music, controls.style)
        style = choice.style
        if controls.like:
            style = style.changed(style_changes(asdict(controls.like)))
        if controls._amount("timing"):
            music = with_long_appoggiaturas(music, style.era)
        features, order = ScoreFeatures.of(music)
        rendering = self.play(features, controls, style, choice.written_era, choice.is_asked)
        return _as_music(music, order, rendering, controls)


def _as_music(score: Music, order: Ints, rendering: Rendering, controls: Controls) -> Music:
    features = rendering.averages.features
    played = PlayedNotes(*map(as_array, rendering.played))
    music = score
    if controls._amount("timing"):
        old_s = _with_margins(features.chords.time_s, features.chords.interval_s)
        music = score.retimed(old_s, _with_margins(played.chord_s, played.interval_s))
    pedals = music.pedals
    if controls._adds_pedal:
        pedals = Pedals.join(pedals[pedals.controller != SUSTAIN], rendering.sustain())
        finesse = rendering.prediction.finesse
        if finesse and UNA_CORDA not in pedals.controller:
            logits = as_array(finesse.soft_pedal)
            soft = soft_pedal(features, logits, played.onset_s, played.duration_s)
            pedals = Pedals.join(pedals, soft)
    notes = score.notes[order].with_values(
        onset_s=played.onset_s.clip(0), duration_s=played.duration_s, velocity=played.velocity
    )
    return replace(music, notes=notes, pedals=pedals)


def _with_margins(chord_s: Floats, interval_s: Floats) -> Floats:
    """What precedes or follows the notes, such as drums, goes in the written tempo."""
    end_s = chord_s[-1] + interval_s[-1]
    return np.concatenate([[0.0] * bool(chord_s[0] > 0), chord_s, [end_s, end_s + 1]])


class _NumpyPredictionNetwork(PredictionNetwork, _numpy_layers.Module):
    pass


class _NumpyVarianceModel(VarianceModel, _numpy_layers.Module):
    pass


class _NumpyGainModel(GainModel, _numpy_layers.Module):
    pass


class _NumpyAdapter(Adapter, _numpy_layers.Module):
    pass


class NumpyPianist(Pianist, _numpy_layers.Module):
    """The `pianist` for playing, which starts without torch."""

    def __init__(self, config: PianistConfig) -> None:
        config.check()
        super().__init__(
            _numpy_layers,
            config,
            _NumpyPredictionNetwork(_numpy_layers, config),
            _NumpyVarianceModel(_numpy_layers, config),
            _NumpyGainModel(_numpy_layers, config),
            _NumpyAdapter(_numpy_layers) if config.has_adapter else None,
        )
