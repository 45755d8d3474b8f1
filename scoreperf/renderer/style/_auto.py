"""The style that a score asks for by itself."""

import numpy as np

from scoreperf.music import Music
from scoreperf.music import _smf as smf
from scoreperf.music._channels import Channels
from scoreperf.music._types import Floats, Ints
from scoreperf.renderer.style._eras import era_of, plain_words
from scoreperf.renderer.style._style import STYLES, Style

_STEADY_WORDS = frozenset(
    [
        "blues",
        "boogie",
        "bossa",
        "disco",
        "foxtrot",
        "funk",
        "funky",
        "groove",
        "jazz",
        "march",
        "marcha",
        "marche",
        "marcia",
        "marsch",
        "pop",
        "rag",
        "ragtime",
        "reggae",
        "rock",
        "samba",
        "shuffle",
        "steady",
        "stride",
        "swing",
    ]
)
_OPENING_Q = 8.0
_TEXTS = (0x01, smf.TRACK_NAME, 0x06)  # plain text, name and marker
_FEWEST_DRUM_STROKES = 8
_MAJOR_SCALE = (0, 2, 4, 5, 7, 9, 11)
_FOREIGN_SHARES, _PLAIN_RUBATO, _PLAIN_NOTE_LENGTH = (0.02, 0.07), 0.5, 1.5
_FEWEST_BEATS, _SWUNG_SHARE, _PUSHED_SHARE = 12, 0.8, 0.4


def suggested_style(music: Music) -> Style:
    """Steady for drums, swing, pushed beats or words such as "March"; else the composer's era."""
    titles = [span.text for span in music.spans if span.kind == "title"]
    opening = [s.text for s in music.spans if s.kind == "words" and s.start_q <= _OPENING_Q]
    titles += [track.name for track in music.tracks]
    titles += [
        event.message[2:200].decode("utf-8", "replace")
        for event in music.events
        if event.time_s < 1 and event.message[0] == smf.META and event.message[1] in _TEXTS
    ]
    words, era = set(plain_words(" ".join(titles + opening))), era_of(" ".join(titles))
    silent = music.unplayed
    is_drum = Channels(music.events).are_drums(silent.onset_s, silent.track, silent.channel)
    if is_drum.sum() >= _FEWEST_DRUM_STROKES:
        return STYLES["steady"]
    if "rubato" in words and "senza" not in words and "no" not in words:
        return STYLES[era or "romantic"]
    if words & _STEADY_WORDS or any(span.kind == "swing" for span in music.spans):
        return STYLES["steady"]
    if era:
        return STYLES[era]
    if _has_popular_rhythm(music):
        return STYLES["steady"]
    # The network knows only concert music; a song that stays in its key wants a plainer touch.
    freedom, length = (
        float(np.interp(_foreign_share(music), _FOREIGN_SHARES, (plain, 1.0)))
        for plain in (_PLAIN_RUBATO, _PLAIN_NOTE_LENGTH)
    )
    return Style(rubato=freedom, long_line=freedom, ending=freedom**0.25, note_length=length)


def _foreign_share(music: Music) -> float:
    """Of the notes, those outside the major scale that holds the most."""
    counts = np.bincount(music.notes.pitch % 12, minlength=12)
    return 1 - counts[(np.arange(12)[:, None] + _MAJOR_SCALE) % 12].sum(1).max() / counts.sum()


def _has_popular_rhythm(music: Music) -> bool:
    """MIDI has no words, but shows swing and the pushed beats of pop and ragtime in its notes."""
    after_pickup = music.meters[1:] or music.meters
    if any(meter[1:] not in ((4, 4), (2, 4), (2, 2)) for meter in after_pickup):
        return False
    bars_q, notes = music.bar_starts_q(), music.notes
    onset_q, release_q = (music.tempo.quarters(t) for t in (notes.onset_s, notes.release_s))
    bar = (np.searchsorted(bars_q, onset_q + 0.05) - 1).clip(0, len(bars_q) - 2)
    start, end = ((q - bars_q[bar]) / np.diff(bars_q)[bar] for q in (onset_q, release_q))
    return _swings(onset_q, (onset_q - bars_q[bar]) % 1) or _pushes(bar, 8 * start, 8 * end)


def _swings(onset_q: Floats, in_beat: Floats) -> bool:
    """Nearly every note between the beats comes two thirds of the way."""
    between = (in_beat > 0.12) & (in_beat < 0.88)
    late = between & (np.abs(in_beat - 0.65) < 0.06)
    n_beats = len(np.unique(np.floor(onset_q[late])))
    is_common = n_beats >= max(_FEWEST_BEATS, np.ptp(onset_q) / 5)
    return bool(is_common and late.sum() > _SWUNG_SHARE * between.sum())


def _pushes(bar: Ints, start: Floats, end: Floats) -> bool:
    """In many bars a note anticipates the middle. Places [N] are in eighths of a bar."""
    first, middle, last = (
        set(bar[(np.abs(start - eighth) < 0.15) & (end > eighth + 1.6)].tolist())
        for eighth in (1, 3, 5)
    )
    pushed = middle - (first & last)  # a line that is off every beat pushes none
    return len(pushed) >= max(4, _PUSHED_SHARE * len(np.unique(bar)))
