"""The tempo that pianists take where a score gives only a word, or nothing.

"Adagio" says how the music should feel, and the note values say what that means for a quarter.
The model is linear, in logs of the word's pace, the note values and the metre.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scoreperf.music._marks import Sign
from scoreperf.music._types import Floats, Music, Notes, TempoMap
from scoreperf.renderer.features._marks import has_sign

N_TEMPO_INPUTS = 15
_OPENING_BARS = 12
_MOST_BARS = 64  # a tempo must also suit the quick notes that come later
_FEWEST_CHORDS = 8
_PLAIN_BEAT_S = 0.6
# As factors on the literal tempo. The model has met only concert music, and would rush a simple
# piece whose quickest notes are quarters.
_SLOWEST = 0.35
_QUICKEST_BY_BPM = {0: 1.0, 84: 1.1, 138: 1.4}  # of the word; 0 is none
_METRONOME_STEP = 0.04  # of the log, so that one changed note seldom changes the tempo
_LONGEST_GRACE_S = 0.3  # a longer one is tied to its main note


class TempoChoice(NamedTuple):
    """The stretches that share a word, and the factor on their literal tempo."""

    word: str
    stretches_q: list[tuple[float, float]]
    factor: float


def tempo_inputs(music: Music, start_q: float, stop_q: float, word: str) -> Floats | None:
    """[N_TEMPO_INPUTS], of a stretch; None if it has too few notes."""
    from scoreperf.music.notation._words import pace_of  # slow to import, and MIDI has no words

    notes = music.notes[~has_sign(music.notes, Sign.GRACE | Sign.ORNAMENT)]
    place_q = (music.tempo.quarters(notes.onset_s) - notes.marks["delay_q"]).round(3)
    bar_q, beat_q = _metre_q(music, start_q)
    start_q = place_q[place_q >= start_q].min(initial=stop_q)
    opening, whole = (
        place_q[(place_q >= start_q) & (place_q < min(stop_q, start_q + n_bars * bar_q))]
        for n_bars in (_OPENING_BARS, _MOST_BARS)
    )
    if len(np.unique(opening)) < _FEWEST_CHORDS:
        return None
    beats_a_minute, is_hint = pace_of(word) or (60 / _PLAIN_BEAT_S, True)
    slowness = np.log(60 / beats_a_minute / _PLAIN_BEAT_S)
    of_word = [slowness, abs(slowness), slowness * is_hint]
    of_metre = [np.log(beat_q), np.log(bar_q / 3), np.log2(beat_q) % 1 > 0]
    return np.array([1.0, *of_word, *of_metre, *_note_values(opening), *_note_values(whole)])


def _note_values(place_q: Floats) -> list[float]:
    """Centred logs of the quick, the usual and the lasting note values, and of chord size."""
    chord_q, size = np.unique(place_q, return_counts=True)
    value = np.log(np.diff(chord_q).clip(1 / 16, 4)) + 1
    lasting = np.average(value, weights=np.exp(value))
    return [float(np.percentile(value, 20)), value.mean(), lasting, np.log(size).mean() - 0.5]


def _metre_q(music: Music, start_q: float) -> tuple[float, float]:
    """The lengths of the bar and of the beat, past any pickup."""
    meters = [meter for meter in music.meters if meter.start_q <= start_q] or music.meters[:1]
    if not meters:
        return 4.0, 1.0
    meter = meters[-1]
    bar_q = 4 * meter.numerator / meter.denominator
    meter = next((m for m in music.meters if abs(m.start_q - meter.start_q - bar_q) < 1e-3), meter)
    is_compound = meter.numerator % 3 == 0 and meter.numerator > 3
    unit_q = 4 / meter.denominator
    return meter.numerator * unit_q, unit_q * (3 if is_compound else 1)


def choose_tempi(music: Music, weights: Floats) -> list[TempoChoice]:
    """`weights` [2, N_TEMPO_INPUTS] give a quarter's log seconds: without a word, and with one."""
    stretches: dict[tuple[float, str], list[tuple[float, float]]] = {}
    for span in music.spans:
        if span.kind == "free-tempo":
            # Stretches without a word are different movements.
            key = (span.value, span.text) if span.value else (-span.start_q, "")
            stretches.setdefault(key, []).append((span.start_q, span.stop_q))
    choices = []
    for (bpm, word), stretches_q in stretches.items():
        start_q, stop_q = stretches_q[0]
        has_word = bpm > 0
        inputs = tempo_inputs(music, start_q, stop_q, word)
        if inputs is None or not weights[int(has_word)].any():
            continue
        literal_s = 60 / bpm if has_word else usual_quarter_s(music, start_q, stop_q)
        log_factor = np.log(literal_s) - weights[int(has_word)] @ inputs
        factor = np.exp(_METRONOME_STEP * np.rint(log_factor / _METRONOME_STEP))
        quickest = np.interp(bpm, list(_QUICKEST_BY_BPM), list(_QUICKEST_BY_BPM.values()))
        factor = np.clip(factor, _SLOWEST, quickest)
        choices.append(TempoChoice(word, stretches_q, float(factor)))
    return choices


def usual_quarter_s(music: Music, start_q: float, stop_q: float) -> float:
    """In the opening bars of a stretch, whatever fermatas and ritardandi they have."""
    stop_q = min(stop_q, start_q + 4 * _OPENING_BARS)
    places_q = np.linspace(start_q, stop_q, 50, endpoint=False)
    tempo = music.tempo
    return float(np.median(tempo.quarter_s[np.searchsorted(tempo.start_q, places_q, "right") - 1]))


def at_chosen_tempi(music: Music, choices: list[TempoChoice]) -> Music:
    """The music at those tempi, which are then no longer free."""
    if not choices:
        return music
    edges_q = [edge_q for choice in choices for stretch in choice.stretches_q for edge_q in stretch]
    start_q = np.union1d(music.tempo.start_q, edges_q)
    quarter_s = music.tempo.quarter_s[np.searchsorted(music.tempo.start_q, start_q, "right") - 1]
    end_q = music.tempo.quarters(music.duration_s) - 1e-3
    for choice in choices:
        for first_q, stop_q in choice.stretches_q:
            quarter_s[(start_q >= first_q) & ((start_q < stop_q) | (stop_q > end_q))] /= (
                choice.factor
            )
    paced = music.with_tempo(TempoMap(start_q, quarter_s))
    spans = tuple(span for span in music.spans if span.kind != "free-tempo")
    return replace(paced, notes=_with_quick_notes_kept(music, paced), spans=spans)


def _with_quick_notes_kept(literal: Music, paced: Music) -> Notes:
    """Graces and arpeggios have their speed in seconds, and a slower tempo leaves it as it is."""
    notes = paced.notes
    is_quick = has_sign(notes, Sign.GRACE | Sign.ARPEGGIO) & ~has_sign(notes, Sign.ORNAMENT)
    place_q = literal.tempo.quarters(literal.notes.onset_s) - notes.marks["delay_q"]
    place_s = paced.tempo.seconds(place_q)
    delay_s = literal.notes.onset_s - literal.tempo.seconds(place_q)
    is_quick &= np.abs(delay_s) < np.abs(notes.onset_s - place_s)
    onset_s = np.where(is_quick, place_s + delay_s, notes.onset_s)
    is_grace = is_quick & has_sign(notes, Sign.GRACE) & (notes.duration_s < _LONGEST_GRACE_S)
    duration_s = np.where(is_grace, literal.notes.duration_s, notes.release_s - onset_s)
    marks = notes.marks.copy()
    marks["delay_q"][is_quick] = (paced.tempo.quarters(onset_s) - place_q)[is_quick]
    return notes.with_values(onset_s=onset_s, duration_s=duration_s.clip(0), marks=marks)
