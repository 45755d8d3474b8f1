"""The `pianist` architecture: a reading, a take drawn around it, and the mix."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch

from scoreperf.music import SUSTAIN, Music, Pedals
from scoreperf.music._types import Floats
from scoreperf.renderer._auto_style import suggested_style
from scoreperf.renderer._averages import Averages, as_array
from scoreperf.renderer._controls import Controls
from scoreperf.renderer._foot import movements
from scoreperf.renderer._holds import Holds, plan_holds
from scoreperf.renderer._interpreter import (
    Balance,
    Drawn,
    Scatter,
    mean_of,
    random_curves,
    varied_pedal,
)
from scoreperf.renderer._mix import Mixed, mix
from scoreperf.renderer._page import Page, rows_of
from scoreperf.renderer._performer import Performer
from scoreperf.renderer._reader import Reader, Reading, Source
from scoreperf.renderer._style import RANGES, Style, find_style
from scoreperf.renderer._traits import style_changes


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
    drawn: Drawn
    holds: Holds
    mixed: Mixed

    def sustain(self, passage: int = 0) -> Pedals:
        page = self.averages.page
        chords = slice(*page.starts[passage : passage + 2].tolist())
        onset_s, duration_s = (as_array(t[page.notes_of(chords)]) for t in self.mixed[2:4])
        holds, interval_s = rows_of(self.holds, chords), as_array(self.mixed.interval_s[chords])
        end_s = float((onset_s + duration_s).max())
        return movements(page.window(chords), holds, onset_s, interval_s, end_s)


class Pianist(Performer):
    architecture = "pianist"
    config_type = PianistConfig

    def __init__(self, config: PianistConfig) -> None:
        super().__init__()
        self.config, widths = config, (config.note_width, config.chord_width)
        for name, change in config.manner.items():
            if name not in RANGES or not RANGES[name][0] <= change <= RANGES[name][1]:
                raise ValueError(f"its manner cannot have {name} = {change}")
        self.reader = Reader(*widths, config.n_chord_layers, config.dropout)
        self.scatter = Scatter(*widths)
        self.balance = Balance()

    def render(
        self,
        page: Page,
        reading: Reading,
        controls: Controls,
        style: Style,
        variety: Floats | None = None,
    ) -> Rendering:
        """Training and playing both go through this. `variety` [P] overrides the controls'."""
        if variety is None:
            variety = np.full(len(page.starts) - 1, controls.variety)
        rng, averages = np.random.default_rng(controls.seed), Averages(page, reading.pace)
        mean, sizes = mean_of(reading), self.scatter(reading)
        curves = random_curves(rng, averages, mean)
        drawn = self.balance(averages, mean, sizes, curves, averages.tensor(variety))
        adds_pedal = controls.pedal == "auto" and controls.expression > 0
        logits = varied_pedal(rng, page, as_array(reading.pedal), variety)
        wetness = float(torch.as_tensor(style.pedal, dtype=torch.float64).detach())
        holds = plan_holds(page, logits, wetness * adds_pedal)
        return Rendering(averages, drawn, holds, mix(averages, drawn, holds, style, controls))

    @torch.no_grad()
    def play(self, page: Page, controls: Controls, style: Style) -> Rendering:
        reading = self.reader(page, [Source(style.era)])
        return self.render(page, reading, controls, style.changed(self.config.manner))

    def perform(self, music: Music, controls: Controls) -> Music:
        page, order = Page.of(music)
        style = find_style(controls.style, suggested_style(music))
        if controls.like:
            style = style.changed(style_changes(asdict(controls.like)))
        rendering = self.play(page, controls, style)
        chord_s, interval_s, onset_s, duration_s, velocity, _ = map(as_array, rendering.mixed)
        played = music
        if controls._amount("timing"):
            written = page.chords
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
