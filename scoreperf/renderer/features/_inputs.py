"""All the columns that the `pianist` network sees.

It is told that there are written dynamics and where they change, but never which way: what it
cannot see it cannot undo.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from scoreperf.music import Music, Notes
from scoreperf.music._marks import Sign, Slur
from scoreperf.music._types import Floats
from scoreperf.renderer.features import _context as context
from scoreperf.renderer.features import _local as local
from scoreperf.renderer.features import _marks as written
from scoreperf.renderer.features._local import Columns
from scoreperf.renderer.features._score import METRE_COLUMNS, Score

_SIGNED_DYNAMICS = ("written_level", "written_contrast", "level_coming", "level_gone")

# Columns by group. Each group but "plain" is missing from some scores, and is then all 0.
Groups = dict[str, Columns]


class Layout(NamedTuple):
    """The name and the group of each column."""

    names: np.ndarray
    groups: np.ndarray


def _plain(columns: Columns) -> Columns:
    left_out = (*_SIGNED_DYNAMICS, *METRE_COLUMNS)
    return {name: column for name, column in columns.items() if name not in left_out}


def note_inputs(score: Score, notes: Notes) -> Groups:
    marks = notes.marks
    in_phrase = marks["phrase_q"] > 0
    signs = {
        "staccato": Sign.STACCATO | Sign.STACCATISSIMO,
        "portato": Sign.PORTATO,
        "tenuto": Sign.TENUTO,
        "fermata": Sign.FERMATA,
        "arpeggio": Sign.ARPEGGIO,
        "grace": Sign.GRACE,
        "ornament": Sign.ORNAMENT,
    }
    first_voice = np.zeros(len(notes), bool)
    for staff in np.unique(marks["staff"][marks["staff"] > 0]):
        own = marks["staff"] == staff
        first_voice[own] = marks["voice"][own] == np.bincount(marks["voice"][own]).argmax()
    return {
        "plain": _plain(local.note_columns(score)) | context.note_context(score),
        "hands": context.hand_columns(score, written.hands(notes)),
        "notation": {
            **{f"slur_{s.name.lower()}": marks["slur"] == s for s in Slur if s != Slur.NONE},
            "phrase_place": in_phrase * (2 * marks["phrase"] - 1),
            "phrase_arch": in_phrase * np.sin(np.pi * marks["phrase"]),
            "phrase_length": np.log1p(marks["phrase_q"]).clip(max=3),
            "main_voice": first_voice,
            **{name: written.has_sign(notes, sign) for name, sign in signs.items()},
        },
    }


def written_pace(music: Music, score: Score) -> Floats:
    """[C], the log length of a written quarter until the next chord, less the piece's median."""
    start_q, stop_q = (music.tempo.quarters(score.chord_s + s) for s in (0.0, score.interval_s))
    pace = np.log(score.interval_s / (stop_q - start_q))
    return pace - np.median(pace)


def chord_inputs(music: Music, score: Score, notes: Notes, pedalling: written.Pedalling) -> Groups:
    ones, pace = np.ones(len(score.chord_s)), written_pace(music, score)
    ramp = written.within(music, score, "tempo-ramp")
    sections_s = music.tempo.seconds([s.start_q for s in music.spans if s.kind == "section"])
    section_coming, section_begun = context.nearness(score, sections_s, 1.5)
    level = np.bincount(score.chord, notes.velocity) / np.bincount(score.chord)
    step = context.around(score, level, 0.0, 1.0) - context.around(score, level, 1.0, 0.0)
    slur_ends = np.bincount(score.chord, notes.marks["slur"] == Slur.LAST) > 0
    return {
        "plain": _plain(local.chord_columns(score)) | context.chord_context(score),
        "bars": dict(zip(METRE_COLUMNS, score.metre.T, strict=True)) | _metre(music, score),
        "tempo": {
            "written_pace": 3 * pace.clip(-1, 1),
            "written_pace_here": 4 * (pace - context.around(score, pace, 6.0, 6.0)).clip(-1, 1),
            "written_pace_next": 4 * (context.around(score, pace, 0.0, 2.0) - pace).clip(-1, 1),
            "written_pace_step": 4 * np.diff(pace, append=pace[-1]).clip(-1, 1),
        },
        "dynamics": {
            "has_dynamics": ones * written.has_dynamics(notes),
            "dynamics_change": np.tanh(np.abs(step) / 24),
        },
        "notation": {
            "has_notation": ones * notes.marks["staff"].any(),
            "slowed": (ramp > 0) & (ramp < 1),
            "hurried": ramp > 1,
            "paused": written.within(music, score, "pause") != 0,
            "double_bar_coming": 2 * section_coming,
            "double_bar_gone": 2 * section_begun,
            "slur_end_coming": context.nearness(score, score.chord_s[slur_ends], 0.7)[0],
        },
        "pedal": {
            "pedal_marked": pedalling.written > 0,
            "pedal_pressed": pedalling.pressed,
            "pedal_asked": written.within(music, score, "with-pedal") > 0,
        },
    }


def _metre(music: Music, score: Score) -> Columns:
    table = np.array(music.meters or [(0.0, 4, 4)], float)
    position_q = music.tempo.quarters(score.chord_s)
    _, count, unit = table[(np.searchsorted(table[:, 0], position_q + 0.01) - 1).clip(0)].T
    bar_s = music.tempo.seconds(position_q + 4 * count / unit) - score.chord_s
    has_bars = score.metre[:, 0]
    return {
        "bar_length": has_bars * np.log(bar_s.clip(0.4, 10) / 2),
        "in_three": has_bars * (count == 3),
        "compound": has_bars * ((count % 3 == 0) & (count > 3)),
    }


def stacked(groups: Groups) -> np.ndarray:
    """[rows, columns], in half precision, which is how they are cached for training."""
    return np.array([c for group in groups.values() for c in group.values()], np.float16).T


@cache
def layouts() -> tuple[Layout, Layout]:
    """Of the notes' columns and of the chords'."""
    music = Music(Notes.of(0, 1, 60))
    score, notes = Score.of(music)[0], music.notes
    both = (
        note_inputs(score, notes),
        chord_inputs(music, score, notes, written.pedalling(music, score, notes)),
    )
    first, second = (
        Layout(*np.array([(name, group) for group, own in groups.items() for name in own]).T)
        for groups in both
    )
    return first, second
