"""A small piano piece as MusicXML, from bars that a test may add, remove or change."""

_RIGHT = (
    "E5 D5 C5 G5", "F5 E5 D5 B4", "C5 E5 A5 G5", "F5 D5 B4 D5",
    "E5 G5 C6 B5", "A5 F5 D5 F5", "E5 C5 D5 B4", "C5 G4 E4 C5",
)  # fmt: skip
_LEFT = (
    "C3 G3", "D3 G3", "A2 E3", "G2 G3", "C3 E3", "F3 D3", "G3 G2", "C3 C2",
)  # fmt: skip
BARS = tuple(zip(_RIGHT, _LEFT, strict=True))  # quarter notes over half notes
_OPENING = (
    "<attributes><divisions>2</divisions><key><fifths>0</fifths></key>"
    "<time><beats>4</beats><beat-type>4</beat-type></time><staves>2</staves>"
    '<clef number="1"><sign>G</sign><line>2</line></clef>'
    '<clef number="2"><sign>F</sign><line>4</line></clef></attributes>'
    '<sound tempo="{bpm}"/>'
)
_TYPES = {1: "eighth", 2: "quarter", 4: "half", 8: "whole"}


def _staff(names, staff, total=8):
    notes = []
    for name in names.split():
        duration = total // len(names.split())
        alter = "<alter>1</alter>" * ("#" in name)
        notes.append(
            f"<note><pitch><step>{name[0]}</step>{alter}<octave>{name[-1]}</octave></pitch>"
            f"<duration>{duration}</duration><voice>{staff}</voice><type>{_TYPES[duration]}</type>"
            f"<staff>{staff}</staff></note>"
        )
    return "".join(notes)


def piece(bars=BARS, pickup=True, bpm=100, title="Little piece", before=None):
    """With a pickup, bar n starts at quarter 4 n - 3. `before` is XML for some bars, by number."""
    measures = [(0, _staff("G4", 1, total=2))] if pickup else []
    for number, (right, left) in enumerate(bars, 1):
        back = "<backup><duration>8</duration></backup>"
        opening = (before or {}).get(number, "")
        measures.append((number, opening + _staff(right, 1) + back + _staff(left, 2)))
    body = "\n".join(
        f'<measure number="{number}">{_OPENING.format(bpm=bpm) * (not index)}{content}</measure>'
        for index, (number, content) in enumerate(measures)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<score-partwise version="3.1">'
        f"<work><work-title>{title}</work-title></work>"
        '<part-list><score-part id="a"><part-name>Piano</part-name></score-part></part-list>\n'
        f'<part id="a">\n{body}\n</part></score-partwise>\n'
    )
