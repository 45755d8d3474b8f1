"""Passages whose leanings are known: measured against a piece's other pianists, then changed."""

from typing import NamedTuple

import numpy as np

from scoreperf.datasets._pieces import Pairing
from scoreperf.datasets._takes import Take
from scoreperf.music._keyboard import fold_pitch, next_strike_s
from scoreperf.music._types import BASS_BELOW, Floats, Ints
from scoreperf.renderer._deviations import chord_times_s
from scoreperf.transcription._traits import Leanings

_LENGTH_S = (6.0, 16.0)
_NOTES = (12, 220)
_MOST_PIANISTS = 10
_STEP_S = 0.4  # rubato is measured over steps of at least this
_CHANGED_SHARE = 0.55
_CHANGES = Leanings(
    rubato=(-1.5, 1.1),
    note_length=(-1.1, 0.35),
    pedal=(-1.4, 1.0),
    dynamic_range=(-1.3, 0.6),
    roll_ms=(-50.0, 90.0),
    voicing=(-18.0, 28.0),
)
_SHORTEST_S = 0.03


class Played(NamedTuple):
    """[N] each, in order of onset."""

    pitch: Ints
    onset_s: Floats
    ringing_s: Floats
    velocity: Floats
    held_s: Floats


class Readings:
    """One score's takes as arrays [takes, N] and [takes, C], of which the first are pianists'."""

    def __init__(self, pairing: Pairing, rendered: list[Take]) -> None:
        features, takes = pairing.features, pairing.takes[:_MOST_PIANISTS]
        self.n_pianists, self.is_transcribed = len(takes), pairing.condition.is_transcribed
        takes = takes + rendered
        self.written_s, self.first_note = (
            features.chords.time_s,
            np.append(features.first_note, len(features.onset_s)),
        )
        self.chord, self.pitch, self.is_top = (
            features.notes.chord,
            features.notes.pitch,
            features.notes.is_top,
        )
        self.size = features.size[self.chord]
        self.height = (np.arange(len(self.chord)) - features.first_note[self.chord]) / (
            self.size - 1
        ).clip(1)
        self.takes = Take(*map(np.stack, zip(*takes, strict=True)))
        self.chord_s = np.stack([chord_times_s(features.score, take.onset_s)[0] for take in takes])
        self.articulation = np.stack([t.departures(features).notes.articulation for t in takes])

    def passage(self, rng: np.random.Generator, take: int) -> tuple[Played, Floats] | None:
        """A random passage with changed leanings, and those [traits]; None if it is unfit."""
        time_s, first = self.chord_s[take], int(rng.integers(len(self.written_s)))
        stop = int(np.searchsorted(time_s, time_s[first] + rng.uniform(*_LENGTH_S)))
        stop = min(stop, int(np.searchsorted(self.first_note, self.first_note[first] + _NOTES[1])))
        if stop - first < 8 or time_s[stop - 1] - time_s[first] < _LENGTH_S[0] / 2:
            return None
        chords, notes = slice(first, stop), slice(self.first_note[first], self.first_note[stop])
        is_known = np.isfinite(self.takes.onset_s[:, notes]).mean(1) > 0.8
        usual = np.flatnonzero(is_known[: self.n_pianists])
        if not is_known[take] or len(usual) < 2 or notes.stop - notes.start < _NOTES[0]:
            return None
        measured = self._leanings(chords, notes, take, usual)
        drawn = np.array([rng.uniform(*span) for span in _CHANGES])
        change = Leanings(*drawn * (rng.random(len(drawn)) < _CHANGED_SHARE))
        change = change._replace(pedal=max(change.pedal, -1.0))
        total = Leanings(*np.add(measured, change))._replace(
            pedal=change.pedal + (1 - abs(change.pedal)) * measured.pedal,
            voicing=change.voicing + np.exp(change.dynamic_range) * measured.voicing,
        )
        return self._changed(rng, chords, notes, take, change), np.array(total)

    def _leanings(self, chords: slice, notes: slice, take: int, usual: Ints) -> Leanings:
        rows, written_s = np.append(take, usual), self.written_s[chords]
        steps = np.unique(
            np.searchsorted(written_s, np.arange(written_s[0], written_s[-1], _STEP_S))
        )
        steps = np.union1d(steps.clip(max=len(written_s) - 1), [len(written_s) - 1])
        played_s = np.diff(self.chord_s[rows, chords][:, steps]).clip(0.02)
        stretch = np.log(played_s / np.diff(written_s[steps]))
        rubato = np.log(
            np.abs(stretch - np.median(stretch, 1)[:, None]).clip(max=0.7).mean(1) + 0.005
        )
        length = np.nanmean(self.articulation[rows, notes].clip(max=0.1), 1)
        down = (self.takes.pedal[rows, chords] >= 0.5).mean(1)
        more, share = _over_usual(down), down[1:].mean()
        late_ms = 1000 * (
            self.takes.onset_s[rows, notes] - self.chord_s[rows][:, self.chord[notes]]
        )
        late_ms = np.where(self.size[notes] > 1, late_ms.clip(-60, 60), np.nan)
        voicing, spread = _slopes(self.takes.velocity[rows, notes], self.is_top[notes])
        roll_ms, _ = _slopes(late_ms, self.height[notes])
        return Leanings(
            _over_usual(rubato),
            _over_usual(length),
            np.clip(more / max(share if more < 0 else 1 - share, 0.3), -1, 1),
            _over_usual(spread),
            _over_usual(roll_ms),
            voicing[0] - np.exp(_over_usual(spread)) * voicing[1:].mean(),
        )

    def _changed(
        self, rng: np.random.Generator, chords: slice, notes: slice, take: int, change: Leanings
    ) -> Played:
        onset_s, held_s, velocity = (column[take, notes] for column in self.takes[:3])
        chord, old_s = self.chord[notes] - chords.start, self.chord_s[take, chords]
        written_s, played_s = np.diff(self.written_s[chords]), np.diff(old_s).clip(0.01)
        stretch = np.log(played_s / written_s)
        more = np.expm1(change.rubato) * (stretch - np.log(played_s.sum() / written_s.sum()))
        interval_s = played_s * np.exp(more.clip(-2.0, 0.7))
        interval_s *= played_s.sum() / interval_s.sum() * rng.lognormal(0, 0.06)
        new_s, clock_s = (np.append(0, np.cumsum(step_s)) for step_s in (interval_s, played_s))
        release_s = onset_s - old_s[chord] + clock_s[chord] + held_s
        release_s = np.interp(
            release_s, np.append(clock_s, clock_s[-1] + 60), np.append(new_s, new_s[-1] + 60)
        )

        # A roll may be spread over the whole chord or lie in its bass, and a tune in chords alone.
        height, in_chord = self.height[notes], self.size[notes] > 1
        shape = (height ** rng.choice([0.01, 1.0]) - rng.uniform(0.4, 1)) * in_chord
        room_s = 0.38 * np.append(interval_s[0], interval_s)[chord]
        roll_s = np.clip(change.roll_ms / 1000, -room_s, room_s) * shape
        late_s = onset_s - old_s[chord]
        onset_s = new_s[chord] + late_s + roll_s
        held_s = (release_s - new_s[chord] - late_s) * np.exp(change.note_length) - roll_s
        tune = self.is_top[notes] if rng.random() < 0.6 else height == 1
        velocity = (velocity - np.nanmean(velocity)) * np.exp(change.dynamic_range)
        velocity += change.voicing * (tune - tune.mean()) + rng.normal(64, 6)

        pitch = fold_pitch(self.pitch[notes] + rng.integers(-4, 5))
        is_bass = np.bincount(chord, pitch < BASS_BELOW) > 0
        foot = self.takes.pedal[take, chords] >= 0.5, self.takes.lifted[take, chords] > 0
        down, lifted = _pedalled(rng, *foot, is_bass, new_s, change.pedal)
        kept = np.flatnonzero(np.isfinite(onset_s))
        kept = kept[onset_s[kept].argsort(kind="stable")]
        pitch, onset_s, held_s, velocity = (c[kept] for c in (pitch, onset_s, held_s, velocity))
        free_s = next_strike_s(onset_s, pitch) - onset_s
        held_s = np.minimum(held_s.clip(_SHORTEST_S), free_s)
        # The foot comes up a little after a new chord, and goes down again later still.
        cuts_s = np.append((new_s + rng.uniform(0, 0.04))[lifted | ~down], np.inf)
        at = (np.searchsorted(new_s, onset_s + held_s - 0.07) - 1).clip(chord[kept])
        end_s = cuts_s[np.searchsorted(cuts_s, new_s[at] + 0.041)]
        ringing_s = np.where(down[at], np.maximum(end_s - onset_s, held_s), held_s)
        ringing_s = np.minimum(ringing_s, free_s).clip(max=3.0)
        return Played(pitch, onset_s - onset_s[0], ringing_s, velocity.clip(10, 127), held_s)


def _over_usual(values: Floats) -> float:
    """Of [1 + pianists], the first less the mean of the rest."""
    return float(values[0] - values[1:].mean())


def _slopes(values: Floats, along: np.ndarray) -> tuple[Floats, Floats]:
    """For each row [R, N], its slope `along` [N], and the log spread of what that leaves."""
    known = np.isfinite(values)
    count = known.sum(1, keepdims=True).clip(1)
    x, y = (np.where(known, v, 0.0) for v in (along, values))
    x, y = ((v - v.sum(1, keepdims=True) / count) * known for v in (x, y))
    slope = (x * y).sum(1) / ((x * x).sum(1) + 1)
    spread = np.log(np.sqrt(np.square(y - slope[:, None] * x).sum(1) / count[:, 0]) + 1)
    return slope, spread


def _pedalled(
    rng: np.random.Generator,
    down: np.ndarray,
    lifted: np.ndarray,
    is_bass: np.ndarray,
    time_s: Floats,
    more: float,
) -> tuple[np.ndarray, np.ndarray]:
    """[C] each, with a share of the holds left out or of the gaps filled."""
    if more < 0:
        down = down & (rng.random(len(down) + 1) > -more)[np.cumsum(lifted | ~down)]
    else:
        beat = (time_s / rng.uniform(0.4, 1.4)).astype(int)
        filled = ~down & (rng.random(beat[-1] + 1) < more)[beat]
        is_new = (np.diff(beat, prepend=-1) > 0) | ~np.roll(down | filled, 1)
        down, lifted = down | filled, np.where(filled, is_new, lifted)
    if rng.random() < 0.4:  # how often it is changed is no leaning
        lifted = lifted | (is_bass & (rng.random(len(down)) < rng.random()))
    return down, lifted
