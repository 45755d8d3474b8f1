"""Writing music as MIDI that a DAW shows on its grid."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike

from scoreperf._errors import ScoreperfError
from scoreperf._files import PathLike, write_bytes
from scoreperf.music import _smf as smf
from scoreperf.music._channels import Channels
from scoreperf.music._pickup import with_pickup_kept
from scoreperf.music._tempo_range import FASTEST_QUARTER_S, SLOWEST_QUARTER_S, within_tempo_range
from scoreperf.music._tracks import NOT_PLAYED
from scoreperf.music._types import Floats, Music, Notes, Pedals, TempoMap

_RESOLUTIONS = (30720, 15360, 7680, 3840, 1920, 960)  # ticks for each quarter note
_FINE_TICK_S = 0.0006
_MAX_TICK = 9_900_000  # some readers take a file with more for corrupt
_NEVER_TICK = 2**40  # years; the rests that fill such a gap would use up all memory
_QUARTER_US = (math.ceil(1e6 * FASTEST_QUARTER_S), round(1e6 * SLOWEST_QUARTER_S))
# The order of messages on one tick.
_HEADER = 0
_RELEASE = 1
_OTHER = 2
_STRIKE = 3

_Messages = dict[int, list[tuple[int, int, bytes]]]


def write_midi(music: Music, path: PathLike, *, flat_tempo: bool = False) -> None:
    """Write a MIDI file, atomically, with tempi from 20 to 999 quarter notes a minute.

    Args:
        flat_tempo: Write one tempo in place of the tempo map, for hosts that ignore tempo
            changes. It sounds the same, but bars leave the grid.
    """
    write_bytes(path, encode_midi(music, flat_tempo=flat_tempo))


def encode_midi(music: Music, *, flat_tempo: bool = False, tick_s: float = _FINE_TICK_S) -> bytes:
    notes = Notes.join(music.notes, music.unplayed)
    end_s = max(float(notes.release_s.max(initial=0.0)), 1e-3)
    music = music if flat_tempo else within_tempo_range(with_pickup_kept(music))
    wanted = music.tempo
    if flat_tempo:
        mean_bpm = 60 * float(wanted.quarters(end_s)) / end_s
        wanted = TempoMap.constant(float(np.clip(round(mean_bpm), 30, 300)))
    resolution = _resolution(wanted, end_s, tick_s)
    tempo = _on_ticks(wanted, resolution)

    def ticks(time_s: ArrayLike) -> list[int]:
        tick = np.rint(tempo.quarters(time_s) * resolution).clip(0)
        if not (tick < _NEVER_TICK).all():
            raise ScoreperfError(f"{music.source}: a time is too late for MIDI, or not a number")
        return tick.astype(np.int64).tolist()

    tracks: _Messages = defaultdict(list)
    for index, track in enumerate(music.tracks):
        name = track.name.encode("utf-8", "surrogateescape")
        tracks[index] += [(0, _HEADER, bytes((smf.META, smf.TRACK_NAME)) + name)] if name else []
    for index in _left_out(music):
        tracks[index].append((0, _HEADER, NOT_PLAYED))

    header_s, header = _header(music, tempo)
    tracks[0] += [(tick, _HEADER, m) for tick, m in zip(ticks(header_s), header, strict=True)]
    for tick, event in zip(ticks([e.time_s for e in music.events]), music.events, strict=True):
        tracks[event.track].append((tick, _OTHER, event.message))
    pedals = Pedals.join(music.pedals)  # checks those that `Pedals.of` did not make
    pedals = pedals[pedals.time_s < math.inf]
    _add_pedals(tracks, pedals, music.notes, ticks(pedals.time_s))
    _add_notes(tracks, notes, ticks(notes.onset_s), ticks(notes.release_s))
    in_order = (sorted(tracks[i], key=lambda m: m[:2]) for i in range(max(tracks) + 1))
    return smf.encode_smf(resolution, ([(tick, m) for tick, _, m in t] for t in in_order))


def _left_out(music: Music) -> list[int]:
    """The tracks that have pitched notes, of which none is played."""
    notes = music.unplayed
    if not len(notes):
        return []
    drums = Channels(music.events).are_drums(notes.onset_s, notes.track, notes.channel)
    return np.setdiff1d(notes.track[~drums], music.notes.track).tolist()


def _resolution(tempo: TempoMap, end_s: float, tick_s: float) -> int:
    """The coarsest resolution that keeps time to `tick_s`, if any fits."""
    end_q = float(tempo.quarters(end_s))
    slowest_s = tempo.quarter_s[tempo.start_q <= end_q].max()
    fitting = [r for r in _RESOLUTIONS if r * end_q < _MAX_TICK] or [_RESOLUTIONS[-1]]
    return min((r for r in fitting if slowest_s / r <= tick_s), default=fitting[0])


def _on_ticks(tempo: TempoMap, resolution: int) -> TempoMap:
    """The nearest map in whole ticks and microseconds; rounding errors do not add up."""
    start_q = np.unique(np.rint(tempo.start_q * resolution)) / resolution
    stop_s = tempo.seconds(np.append(start_q[1:], start_q[-1] + 1e4))
    lengths_q = np.append(np.diff(start_q), 1e4)
    quarter_us = []
    now_s = 0.0
    for length_q, target_s in zip(lengths_q.tolist(), stop_s.tolist(), strict=True):
        wanted_us = round(1e6 * (target_s - now_s) / length_q)
        quarter_us.append(min(max(wanted_us, _QUARTER_US[0]), _QUARTER_US[1]))
        now_s += quarter_us[-1] * length_q / 1e6
    changed = np.diff(quarter_us, prepend=0) != 0
    return TempoMap(start_q[changed], np.array(quarter_us)[changed] / 1e6)


def _header(music: Music, tempo: TempoMap) -> tuple[Floats, list[bytes]]:
    """Times and messages of the signatures and tempo changes."""
    messages = [
        bytes((smf.META, smf.METER, m.numerator, m.denominator.bit_length() - 1, 24, 8))
        for m in music.meters
    ]
    messages += [bytes((smf.META, smf.KEY, key.sharps % 256, key.minor)) for key in music.keys]
    messages += [bytes((smf.META, smf.TEMPO)) + round(s * 1e6).to_bytes(3) for s in tempo.quarter_s]
    start_q = [meter.start_q for meter in music.meters] + [key.start_q for key in music.keys]
    return np.append(music.tempo.seconds(start_q), tempo.start_s), messages


def _add_pedals(tracks: _Messages, pedals: Pedals, notes: Notes, ticks: list[int]) -> None:
    # A DAW gives each track its own instrument, so every played track needs the pedals.
    moves = list(zip(ticks, pedals.controller.tolist(), pedals.value.tolist(), strict=True))
    for track, channel in np.unique(np.column_stack([notes.track, notes.channel]), axis=0).tolist():
        tracks[track] += [(t, _OTHER, bytes((smf.CONTROL | channel, *move))) for t, *move in moves]


def _add_notes(tracks: _Messages, notes: Notes, on: list[int], off: list[int]) -> None:
    columns = (notes.pitch, notes.velocity.clip(1, 127), notes.track, notes.channel)
    for start, stop, pitch, velocity, track, channel in zip(
        on, off, *(column.tolist() for column in columns), strict=True
    ):
        tracks[track] += [
            (start, _STRIKE, bytes((smf.NOTE_ON | channel, pitch, velocity))),
            (max(stop, start + 1), _RELEASE, bytes((smf.NOTE_OFF | channel, pitch, 64))),
        ]
