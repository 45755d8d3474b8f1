"""The `pianist` architecture: a reading, a take drawn around it, and the mix."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch

from scoreperf.music import SUSTAIN, Music, Pedals
from scoreperf.music._types import Floats
from scoreperf.renderer._averages import Averages, as_array
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._mix import PlayedNotes, mix
from scoreperf.renderer._performer import Performer
from scoreperf.renderer.features._score_features import ScoreFeatures, rows_of
from scoreperf.renderer.network._prediction import Condition, Prediction, PredictionNetwork
from scoreperf.renderer.network._variance import (
    Draw,
    GainModel,
    VarianceModel,
    mean_of,
    random_curves,
    varied_pedal,
)
from scoreperf.renderer.pedal._foot import movements
from scoreperf.renderer.pedal._holds import Holds, plan_holds
from scoreperf.renderer.style._auto import suggested_style
from scoreperf.renderer.style._style import RANGES, Style, find_style
from scoreperf.renderer.style._traits import style_changes


@dataclass(frozen=True)
class PianistConfig:
    """`manner` holds traits learned from recordings, which change any style that it plays."""

    note_width: int = 64
    chord_width: int = 128
    n_chord_layers: int = 2
    dropout: float = 0.0
    manner: dict[str, float] = field(default_factory=dict)


class Rendering(NamedTuple):
    """A page as played, with the steps that led there."""

    averages: Averages
    drawn: Draw
    holds: Holds
    mixed: PlayedNotes

    def sustain(self, passage: int = 0) -> Pedals:
        features = self.averages.features
        chords = slice(*features.starts[passage : passage + 2].tolist())
        onset_s, duration_s = (as_array(t[features.notes_of(chords)]) for t in self.mixed[2:4])
        holds, interval_s = rows_of(self.holds, chords), as_array(self.mixed.interval_s[chords])
        end_s = float((onset_s + duration_s).max())
        return movements(features.window(chords), holds, onset_s, interval_s, end_s)


class Pianist(Performer):
    architecture = "pianist"
    config_type = PianistConfig

    def __init__(self, config: PianistConfig) -> None:
        super().__init__()
        self.config, widths = config, (config.note_width, config.chord_width)
        for name, change in config.manner.items():
            if name not in RANGES or not RANGES[name][0] <= change <= RANGES[name][1]:
                raise ValueError(f"its manner cannot have {name} = {change}")
        self.reader = PredictionNetwork(*widths, config.n_chord_layers, config.dropout)
        self.scatter = VarianceModel(*widths)
        self.balance = GainModel()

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
            variety = np.full(len(features.starts) - 1, controls.variety)
        rng, averages = np.random.default_rng(controls.seed), Averages(features, prediction.pace)
        mean, sizes = mean_of(prediction), self.scatter(prediction)
        curves = random_curves(rng, averages, mean)
        drawn = self.balance(averages, mean, sizes, curves, averages.tensor(variety))
        adds_pedal = controls.pedal == "auto" and controls.expression > 0
        logits = varied_pedal(rng, features, as_array(prediction.pedal), variety)
        wetness = float(torch.as_tensor(style.pedal, dtype=torch.float64).detach())
        holds = plan_holds(features, logits, wetness * adds_pedal)
        return Rendering(averages, drawn, holds, mix(averages, drawn, holds, style, controls))

    @torch.no_grad()
    def play(self, features: ScoreFeatures, controls: Controls, style: Style) -> Rendering:
        prediction = self.reader(features, [Condition(style.era)])
        return self.render(features, prediction, controls, style.changed(self.config.manner))

    def perform(self, music: Music, controls: Controls) -> Music:
        features, order = ScoreFeatures.of(music)
        style = find_style(controls.style, suggested_style(music))
        if controls.like:
            style = style.changed(style_changes(asdict(controls.like)))
        rendering = self.play(features, controls, style)
        chord_s, interval_s, onset_s, duration_s, velocity, _ = map(as_array, rendering.mixed)
        played = music
        if controls._amount("timing"):
            written = features.chords
            old_s, new_s = (
                np.append(start_s, start_s[-1] + length_s[-1])
                for start_s, length_s in (
                    (written.time_s, written.interval_s),
                    (chord_s, interval_s),
                )
            )
            # What precedes or follows the notes, such as drums, goes in the written tempo.
            before_s = [0.0] * bool(old_s[0] > 0)
            played = music.retimed(*(np.r_[before_s, t, t[-1] + 1] for t in (old_s, new_s)))
        pedals = played.pedals
        if controls.pedal == "auto" and controls.expression:
            pedals = Pedals.join(pedals[pedals.controller != SUSTAIN], rendering.sustain())
        notes = music.notes[order].with_values(
            onset_s=onset_s.clip(0), duration_s=duration_s, velocity=velocity
        )
        return replace(played, notes=notes, pedals=pedals)
