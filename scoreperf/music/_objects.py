"""Music to and from the objects of `pretty_midi` and `partitura`, neither of which we require."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from scoreperf._errors import ScoreperfError
from scoreperf._text import decode_text
from scoreperf.music import _smf as smf
from scoreperf.music._limits import Unreadable
from scoreperf.music._midi_in import ZERO_LENGTH_S, Parsed
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import as_score
from scoreperf.music._tracks import TrackChoice
from scoreperf.music._types import Event, Key, Meter, Music, Notes, TempoMap, Track

if TYPE_CHECKING:
    from pretty_midi import PrettyMIDI

_BEND_CENTRE = 8192
_LYRIC = 0x05
_FIFTH = 7  # semitones
_MINOR_THIRD = 3


def from_pretty_midi(
    midi: PrettyMIDI, *, tracks: TrackChoice | None = None, bpm: float | None = None
) -> Music:
    """What `read_score` would make of the object as a file, but with its times unrounded.

    Each instrument becomes a track. Tempo, meters, keys, pedals, other controllers, bends and
    lyrics are kept, and drums go to `unplayed`. The arguments are those of `read_score`.
    """
    if not hasattr(midi, "get_tempo_changes"):
        raise ScoreperfError(f"from_pretty_midi takes a PrettyMIDI, not {type(midi).__name__}")
    return as_score(partial(_parse_pretty_midi, midi), "PrettyMIDI", tracks, bpm)


def to_pretty_midi(music: Music, *, flat_tempo: bool = False) -> PrettyMIDI:
    """The object that `pretty_midi` would read from the file of `write_midi`."""
    try:
        from pretty_midi import PrettyMIDI
    except ImportError as error:
        raise ScoreperfError("to_pretty_midi needs pretty_midi: pip install pretty_midi") from error
    content = encode_midi(_with_utf8_texts(music), flat_tempo=flat_tempo)
    with suppress(TypeError):  # an older release has no `charset`
        return PrettyMIDI(io.BytesIO(content), charset="utf-8")
    midi = PrettyMIDI(io.BytesIO(content))
    for instrument in midi.instruments:
        instrument.name = _as_meant(instrument.name)
    for text in (*midi.lyrics, *getattr(midi, "text_events", ())):
        text.text = _as_meant(text.text)
    return midi


def _with_utf8_texts(music: Music) -> Music:
    """A file's texts are carried in whatever encoding they came, which may differ between them."""

    def recoded(event: Event) -> Event:
        kind = event.message[:2]
        text = event.message[2:]
        is_text = kind[0] == smf.META and kind[1] != smf.PORT
        return event._replace(message=kind + decode_text(text).encode()) if is_text else event

    names = (decode_text(track.name.encode("utf-8", "surrogateescape")) for track in music.tracks)
    return replace(music, tracks=tuple(map(Track, names)), events=tuple(map(recoded, music.events)))


def _as_meant(text: str) -> str:
    """`pretty_midi` takes a file's texts for Latin-1 by default, also those that are UTF-8."""
    try:
        return text.encode("latin-1").decode("utf-8")
    except UnicodeError:
        return text


def from_partitura(
    score: Any, *, tracks: TrackChoice | None = None, bpm: float | None = None, repeats: bool = True
) -> Music:
    """A `Score`, `Part`, `PartGroup` or list of parts, played out as `read_score` plays notation.

    Tempo, meters, keys, repeats and jumps, dynamics, hairpins, words, slurs, articulations,
    fermatas, grace notes, ornaments and the sustain pedal are kept. partitura holds no arpeggios,
    pedal changes, tremolo speeds or accidentals of ornaments, and loses words that are written as
    dynamics, so prefer `read_score` where you have the file. The arguments are its own.

    A `Performance` or `PerformedPart` gives its notes and controllers, on a grid of 120 bpm.
    """
    if type(score).__name__ in ("Performance", "PerformedPart"):
        parts = getattr(score, "performedparts", [score])
        return as_score(partial(_parse_performed, parts), "partitura", tracks, bpm)
    try:
        from scoreperf.music.notation._partitura import parse_partitura
    except ImportError as error:
        raise ScoreperfError("from_partitura needs partitura 1.9 or later") from error
    return as_score(partial(parse_partitura, score, repeats), "partitura", tracks, bpm)


def _parse_pretty_midi(midi: PrettyMIDI) -> Parsed:
    start_s, bpm = midi.get_tempo_changes()
    tempo = TempoMap(np.append(0.0, np.cumsum(np.diff(start_s) * bpm[:-1] / 60)), 60 / bpm)
    rows: list[tuple[float, ...]] = []
    events = [
        _event(text.time, 0, smf.META, _LYRIC, *_as_meant(text.text).encode())
        for text in midi.lyrics
    ]
    events += [
        _event(t.time, 0, smf.META, smf.TEXT, *_as_meant(t.text).encode()) for t in midi.text_events
    ]
    for track, instrument in enumerate(midi.instruments):
        channel = smf.DRUM_CHANNEL if instrument.is_drum else _melodic_channel(track)
        rows += [(n.start, n.end, n.pitch, n.velocity, track, channel) for n in instrument.notes]
        events.append(_event(0.0, track, smf.PROGRAM | channel, instrument.program))
        for move in instrument.control_changes:
            events.append(_event(move.time, track, smf.CONTROL | channel, move.number, move.value))
        for bend in instrument.pitch_bends:
            high, low = divmod(bend.pitch + _BEND_CENTRE, 128)
            events.append(_event(bend.time, track, smf.BEND | channel, low, high))

    def quarters(signature: Any) -> float:
        return round(float(tempo.quarters(signature.time)), 6)

    meters = {quarters(m): (m.numerator, m.denominator) for m in midi.time_signature_changes}
    keys = {quarters(key): _signature(key.key_number) for key in midi.key_signature_changes}
    if any(unit.bit_count() != 1 or beats > 255 for beats, unit in meters.values()):
        raise Unreadable("has a time signature that MIDI cannot hold")
    music = Music(
        _notes(rows),
        tempo=tempo,
        tracks=tuple(Track(_as_meant(instrument.name)) for instrument in midi.instruments),
        meters=tuple(Meter(start_q, *meter) for start_q, meter in sorted(meters.items())),
        keys=tuple(Key(start_q, *key) for start_q, key in sorted(keys.items())),
        events=_in_order(events),
    )
    return Parsed(music, has_tempo=True)


def _parse_performed(parts: Sequence[Any]) -> Parsed:
    rows: list[tuple[float, ...]] = []
    events = []
    for track, part in enumerate(parts):
        for note in part.notes:
            key = (note["midi_pitch"], note["velocity"])
            channel = note.get("channel") or 0
            rows.append((note["note_on"], note["note_off"], *key, track, channel))
        for move in part.controls:
            status = smf.CONTROL | (move.get("channel") or 0)
            events.append(_event(move["time"], track, status, move["number"], move["value"]))
    names = tuple(Track(part.part_name or "") for part in parts)
    return Parsed(Music(_notes(rows), tracks=names, events=_in_order(events)), has_tempo=True)


def _melodic_channel(track: int) -> int:
    channel = track % 15
    return channel + (channel >= smf.DRUM_CHANNEL)


def _signature(key_number: int) -> tuple[int, bool]:
    """Sharps and mode from 0 to 11 for C to B major, and 12 to 23 for the minor keys."""
    is_minor, tonic = divmod(int(key_number), 12)
    return ((tonic + _MINOR_THIRD * is_minor) * _FIFTH + 5) % 12 - 5, bool(is_minor)


def _event(time_s: float, track: int, status: int, *data: int) -> Event:
    is_midi = status == smf.META or all(0 <= value <= 127 for value in data)
    if not (is_midi and 0 <= time_s < np.inf):
        raise Unreadable(f"track {track + 1} has a controller, program or bend out of range")
    return Event(float(time_s), track, bytes((status, *map(round, data))))


def _in_order(events: Iterable[Event]) -> tuple[Event, ...]:
    return tuple(sorted(events, key=lambda event: (event.track, event.time_s)))


def _notes(rows: list[tuple[float, ...]]) -> Notes:
    """From rows of start, end, pitch, velocity, track and channel. Velocity 0 strikes nothing."""
    table = np.array(rows, float).reshape(-1, 6)
    onset_s, end_s, *columns = table[table[:, 3] != 0].T
    return Notes.of(onset_s, np.where(end_s == onset_s, ZERO_LENGTH_S, end_s - onset_s), *columns)
