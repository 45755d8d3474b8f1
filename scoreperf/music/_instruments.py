"""What plays on a track, by its name, program and notes: a piano, drums or a band."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from scoreperf._text import decode_text
from scoreperf.music import _smf as smf
from scoreperf.music._channels import Channels
from scoreperf.music._midi_in import Choice
from scoreperf.music._types import Event, Music, Track


def _any_word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", re.IGNORECASE)


_DRUMS = _any_word(
    r"drums?|drum ?(kit|set|track)s?|drumm?ing|percussions?|percs?|schlagzeug|batteri[ea]"
    r"|kick|snare|hi[ -]?hats?|cymbals?|toms|congas?|bongos?|tambourine|shaker|claps?|cowbell"
    r"|bater[ií]a|ドラム"
)
_PITCHED_DRUMS = _any_word(r"steel|hang|tuned|pitched|melodic|chromatic|no|without|of|the")
_PIANO = _any_word(
    r"e?piano(forte)?|pno|klavier|fl[üu]gel|keyboards?|keys|rhodes|harpsichord|cembalo"
    r"|(left|right)[ _]?hand|[lr]\.?h|main (droite|gauche)|(linke|rechte) hand|ピアノ"
)
_OTHER_INSTRUMENT = _any_word(
    r"guitars?|gtr|(e\.?|electric|acoustic|fingered|double|contra|synth) ?bass|strings?|violins?"
    r"|viola|(violon)?cello|flute|oboe|clarinet|bassoon|sax\w*|trumpet|trombone|horns?|tuba|brass"
    r"|vocals?|vox|choir|synth|pad|organ"
)
_LAST_KEYBOARD_PROGRAM = 7
_KIT_KEYS = (*range(35, 47), 49, 51)  # kick, snare, hi-hat, low toms and the main cymbals
_MOST_NAMED, _LONGEST_NAME = 8, 30


def is_named_as_drums(track: Track) -> bool:
    name = track.name[:200]
    return bool(_DRUMS.search(name) and not (_PITCHED_DRUMS.search(name) or _PIANO.search(name)))


def is_named_as_piano(track: Track) -> bool:
    return bool(_PIANO.search(track.name[:200]) and not _DRUMS.search(track.name[:200]))


def described(music: Music, tracks: Iterable[int], offered: Sequence[Choice] = ()) -> str:
    """By the numbers and names that `--tracks` takes, as in `tracks 2 "Bass", 3`."""
    wanted = set(tracks)
    choices = offered or [Choice(str(i + 1), music.tracks[i].name, (i,)) for i in sorted(wanted)]
    labels = [_label(choice) for choice in choices if choice.number and wanted & set(choice.tracks)]
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return f"track{'s' * (len(labels) > 1)} {', '.join(labels[:_MOST_NAMED])}{more}"


def _label(choice: Choice) -> str:
    name = decode_text(choice.name[:_LONGEST_NAME].encode("utf-8", "surrogateescape"))
    name = "".join(filter(str.isprintable, name)).strip()
    return f'{choice.number} "{name}"' if name else choice.number


def doubtful_drums(music: Music) -> list[str]:
    """A word on silent notes that only channel 10 makes drums, and that no kit would play."""
    notes = music.unplayed[music.unplayed.channel == smf.DRUM_CHANNEL]
    doubtful = [
        index
        for index in np.unique(notes.track).tolist()
        if not is_named_as_drums(music.tracks[index])
        if np.isin(notes.pitch[notes.track == index], _KIT_KEYS).mean() < 0.5
    ]
    if not doubtful:
        return []
    way_on = '--tracks plays it, by its number or as "channel 10"'
    return [f"channel 10 of {described(music, doubtful)} is taken for drums ({way_on})"]


def band(music: Music, offered: Sequence[Choice]) -> list[str]:
    """A word on several instruments that are played as one. A song with its piano needs none."""
    pairs = np.unique(np.column_stack([music.notes.track, music.notes.channel]), axis=0).tolist()
    tracks, channels = sorted({t for t, _ in pairs}), sorted({c for _, c in pairs})
    parts = [choice for choice in offered if choice.number and set(choice.tracks) & set(tracks)]
    if len(pairs) < 2 or (offered and len(parts) < 3):
        return []
    programs = {
        event.message[1]
        for event in music.events
        if event.message[0] & 0xF0 == smf.PROGRAM and event.message[0] & 0x0F in channels
    }
    names = [music.tracks[index].name[:200] for index in tracks]
    is_mixed = len(programs) > 1 and max(programs) > _LAST_KEYBOARD_PROGRAM
    has_other = any(_OTHER_INSTRUMENT.search(n) and not _PIANO.search(n) for n in names)
    if not (is_mixed or (has_other and len(set(names)) > 1)):
        return []
    if len(tracks) > 1:
        return [f"{described(music, tracks, offered)} are played as one piano (--tracks chooses)"]
    listing = ", ".join(str(channel + 1) for channel in channels)
    way_on = f'--tracks "channel {channels[0] + 1}" chooses'
    return [f"channels {listing} are played as one piano ({way_on})"]


def _on_channel(event: Event, channel: int) -> bool:
    return event.message[0] < 0xF0 and event.message[0] & 0x0F == channel


def off_drum_channel(music: Music, tracks: set[int]) -> Music:
    """With those tracks' drum notes and their controllers on a channel that a piano can have."""
    if not tracks:
        return music
    notes, channels = music.notes, Channels(music.events)
    free = set(range(16)) - {smf.DRUM_CHANNEL, *notes.channel.tolist()}
    pitched = notes.channel[~channels.are_drums(notes.onset_s, notes.track, notes.channel)]
    target = min(free or pitched.tolist() or [0])
    is_moved = np.isin(notes.track, list(tracks))
    sources = set(notes.channel[is_moved].tolist())
    events = []
    for event in music.events:
        if event.track not in tracks or not any(_on_channel(event, each) for each in sources):
            events.append(event)
        elif not _chooses_a_kit(event.message):
            status = event.message[0] & 0xF0 | target
            events.append(event._replace(message=bytes([status]) + event.message[1:]))
    notes = replace(notes, channel=np.where(is_moved, target, notes.channel))
    return replace(music, notes=notes, events=tuple(events))


def _chooses_a_kit(message: bytes) -> bool:
    kind = message[0] & 0xF0
    return kind == smf.PROGRAM or (kind == smf.CONTROL and message[1] in (0, 32))


def split_by_channel(music: Music) -> Music:
    """With a track for each channel, as DAWs open a file of format 0. Track numbers stay valid."""
    notes, channels = music.notes, Channels(music.events)
    tracks, moved, events = list(music.tracks), {}, []
    track, seen = notes.track.copy(), set()
    for index, channel in np.unique(np.column_stack([track, notes.channel]), axis=0).tolist():
        if index in seen:
            moved[index, channel] = len(tracks)
            track[(notes.track == index) & (notes.channel == channel)] = len(tracks)
            if port := channels.port(index):
                events.append(Event(0.0, len(tracks), bytes((smf.META, smf.PORT, port))))
            tracks.append(Track(f"Channel {channel + 1}"))
        seen.add(index)
    for event in music.events:
        lane = event.track, event.message[0] & 0x0F if event.message[0] < 0xF0 else None
        events.append(event._replace(track=moved.get(lane, event.track)))
    notes = replace(notes, track=track)
    return replace(music, notes=notes, tracks=tuple(tracks), events=tuple(events))
