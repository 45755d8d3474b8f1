"""Small notated scores of our own making: in 2/4, with a quarter note of one second."""

import tempfile
import warnings
from pathlib import Path

from scoreperf import ScoreperfWarning, read_score

OPENING = (
    "<attributes><divisions>2</divisions><time><beats>2</beats><beat-type>4</beat-type></time>"
    "</attributes>"
)
SIXTY = '<sound tempo="60"/>'
BACK = '<barline><repeat direction="backward"/></barline>'
FORTH = '<barline location="left"><repeat direction="forward"/></barline>'


def note(step, duration=4, before="", after="", octave=4):
    pitch = f"<pitch><step>{step}</step><octave>{octave}</octave></pitch>"
    return f"<note>{before}{pitch}<duration>{duration}</duration>{after}</note>"


def signed(step, notation, duration=4, before=""):
    return note(step, duration, before, f"<notations>{notation}</notations>")


def direction(content):
    return f"<direction><direction-type>{content}</direction-type></direction>"


def words(text):
    return direction(f"<words>{text}</words>")


def ending(number, content):
    mark = '<barline location="{}"><ending number="{}" type="{}"/></barline>'.format
    return mark("left", number, "start") + content + mark("right", number, "stop")


def xml(*bars, tempo=SIXTY, more_parts=""):
    measures = "".join(
        f"<measure>{(OPENING + tempo) * (i == 0)}{bar}</measure>" for i, bar in enumerate(bars)
    )
    listing = '<part-list><score-part id="a"><part-name>Flügel</part-name></score-part></part-list>'
    return f'<score-partwise>{listing}<part id="a">{measures}</part>{more_parts}</score-partwise>'


C, D, E, F, G, A = map(note, "CDEFGA")
FINAL = "<barline><bar-style>light-heavy</bar-style></barline>"
REWIND = "<backup><duration>4</duration></backup>"


def on_staff(staff, content):
    """The notes and directions in `content`, on that staff."""
    for tag in ("note", "direction"):
        content = content.replace(f"</{tag}>", f"<staff>{staff}</staff></{tag}>")
    return content


def both_hands(right="", left=""):
    """A bar of G4 over C3, each after its directions."""
    return on_staff(1, right + G) + REWIND + on_staff(2, left + note("C", octave=3))


def dynamic(name):
    return direction(f"<dynamics><{name}/></dynamics>")


def warned(content, **options):
    """The music, and the one warning that reading it gives, if any."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = Path(folder, "score.bin")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        music = read_score(path, **options)
    assert len(caught) <= 1 and all(each.category is ScoreperfWarning for each in caught)
    return music, "".join(str(each.message).removeprefix(f"{path}: ") for each in caught)


def read(content, **options):
    music, warning = warned(content, **options)
    assert not warning
    return music


def lengths_s(music):
    return music.notes.duration_s.round(3).tolist()


def onsets_s(music):
    return music.notes.onset_s.round(3).tolist()


def pitches(music):
    return music.notes.pitch.tolist()


def spans(music, *kinds):
    return [(span.kind, span.start_q, span.stop_q) for span in music.spans if span.kind in kinds]


def letters(music):
    return "".join("C D EF G A B"[pitch % 12] for pitch in music.notes.pitch)
