import contextlib
import io
import re
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pytest
from builders import rows
from hypothesis import given, settings
from hypothesis import strategies as st
from score_builders import (
    BACK,
    FORTH,
    OPENING,
    SIXTY,
    C,
    D,
    E,
    F,
    G,
    direction,
    ending,
    letters,
    note,
    read,
    signed,
    warned,
    words,
    xml,
)

from scoreperf import ScoreperfError, ScoreperfWarning, read_score
from scoreperf.music._midi_out import encode_midi


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


TWO_BARS = xml(note("D"), note("F"))
DOCTYPE = '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 4.0//EN" "partwise.dtd">'
CONTAINER = '<container><rootfiles><rootfile full-path="in/b.xml"/></rootfiles></container>'
TIMEWISE = f"""<score-timewise><measure><part id="a">{OPENING}{SIXTY}{note("D")}</part></measure>
<measure><part id="a">{note("F")}</part></measure></score-timewise>"""


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(TWO_BARS.encode("utf-16"), id="UTF-16"),
        pytest.param(TWO_BARS.encode("utf-16-be"), id="UTF-16 without a mark"),
        pytest.param(
            f'<?xml version="1.0" encoding="UTF-8"?>{TWO_BARS}'.encode("cp1252"), id="mislabelled"
        ),
        pytest.param(
            f'\ufeff\r\n<?xml version="1.0"?>{DOCTYPE}<!-- <mei> -->{TWO_BARS}', id="prologue"
        ),
        pytest.param(
            TWO_BARS.replace("<score-partwise>", '<score-partwise xmlns="urn:x">'), id="namespace"
        ),
        pytest.param(
            zipped(
                **{
                    "a.xml": xml(note("C")),
                    "META-INF/container.xml": CONTAINER,
                    "in/b.xml": TWO_BARS,
                }
            ),
            id="container",
        ),
        pytest.param(zipped(**{"b.musicxml": TWO_BARS}), id="no container"),
        pytest.param(TIMEWISE, id="timewise"),
        pytest.param(
            xml(note("D"), "<attributes><divisions>7</divisions></attributes>" + note("F", "14.0")),
            id="divisions change",
        ),
        pytest.param(
            xml(
                "<attributes><transpose><chromatic>-2</chromatic><octave-change>-1</octave-change></transpose></attributes>"
                + note("E", octave=5),
                note("G", octave=5),
            ),
            id="transposed",
        ),
        pytest.param(
            xml(
                note("D"),
                note("F"),
                tempo=direction(
                    "<metronome><beat-unit>quarter</beat-unit><beat-unit-dot/>"
                    "<per-minute>c. 40</per-minute></metronome>"
                ),
            ),
            id="dotted metronome",
        ),
        pytest.param(
            xml(
                note("D") + "<backup><duration>9</duration></backup>" + note("A", 1, "<cue/>"),
                note("F"),
            ),
            id="cue and a short voice",
        ),
    ],
)
def test_forms_of_musicxml_give_the_same_notes(content):
    assert rows(read(content)) == [(62, 0, 2), (65, 2, 2)]


@pytest.mark.parametrize(
    ("bars", "with_repeats", "without"),
    [
        ([C, D + BACK, E], "CDCDE", "CDE"),
        ([C + BACK, D + BACK], "CCDD", "CD"),
        ([C, FORTH + D + BACK.replace("/>", ' times="3"/>'), E], "CDDDE", "CDE"),
        ([C, ending(1, D + BACK), ending(2, E), F + BACK], "CDCEFF", "CEF"),
        ([C, ending("1, 2", D + BACK), ending(3, E)], "CDCDCE", "CE"),
        ([C, ending(1, D + BACK), E], "CDCE", "CE"),
        ([C, ending(1, D + BACK), ending(2, FORTH + E), F + BACK], "CDCEFEF", "CEF"),
        ([C + BACK, D + '<sound fine="yes"/>', E + '<sound dacapo="yes"/>'], "CCDECD", "CDECD"),
        ([C, D + words("Fine"), E + words("D.C. al Fine")], "CDECD", "CDECD"),
        (
            [
                C,
                '<sound segno="s"/>' + D + '<sound tocoda="c"/>',
                E + '<sound dalsegno="s"/>',
                '<sound coda="c"/>' + F,
            ],
            "CDEDF",
            "CDEDF",
        ),
        (
            [
                C,
                direction("<segno/>") + D + words("To Coda"),
                E + words("D.S. al Coda"),
                direction("<coda/>") + F + BACK,
            ],
            "CDEDFF",
            "CDEDF",
        ),
    ],
)
def test_repeats_and_jumps(bars, with_repeats, without):
    assert letters(read(xml(*bars))) == with_repeats
    assert letters(read(xml(*bars), repeats=False)) == without


def test_a_tie_joins_across_voices_whichever_end_is_written_first():
    skip, back = (
        f"<{tag}><duration>{n}</duration></{tag}>" for tag, n in (("forward", 2), ("backup", 4))
    )
    stop, start = (
        note("G", 2, after=f'<tie type="{t}"/><voice>{v}</voice>')
        for t, v in (("stop", 1), ("start", 2))
    )
    assert rows(read(xml(skip + stop + back + start))) == [(67, 0, 2)]


def test_a_move_far_past_the_bar_line_does_not_lengthen_the_bar():
    assert rows(read(xml(D + "<forward><duration>99</duration></forward>", F)))[1] == (65, 2, 2)


@pytest.mark.parametrize(("software", "heard"), [("MuseScore 2.3.2", "CD"), ("MuseScore 4.1", "C")])
def test_cue_notes_sound_only_from_programs_that_call_all_small_notes_so(software, heard):
    content = xml(C, note("D", before="<cue/>"))
    signed_by = (
        f"<identification><encoding><software>{software}</software></encoding></identification>"
    )
    assert letters(read(content.replace("<part-list>", signed_by + "<part-list>"))) == heard


def test_unpitched_notes_are_drums_even_in_chords():
    drum = "<note>{}<unpitched/><duration>4</duration></note>".format
    music = read(xml(drum("") + drum("<chord/>"), C))
    assert rows(music) == [(60, 2, 2)] and music.unplayed.channel.tolist() == [9, 9]


def test_a_pickup_is_a_short_bar_and_parts_become_tracks():
    thirds = "<attributes><divisions>3</divisions></attributes>"
    left = f'<part id="b"><measure>{thirds}{note("C", 3)}</measure></part>'
    music = read(xml(note("E", 2), G, more_parts=left))
    assert rows(music) == [(60, 0, 1), (64, 0, 1), (67, 1, 2)]
    assert music.meters == ((0, 1, 4), (1, 2, 4))
    assert (music.tracks[0].name, music.notes.track.tolist()) == ("Flügel", [1, 0, 0])


def test_dynamics_hairpins_and_accents_become_velocities():
    soft, loud, sudden = (
        direction(f"<dynamics><{name}/></dynamics>") for name in ("p", "f", "sfz")
    )
    grow, stop = (direction(f'<wedge type="{kind}"/>') for kind in ("crescendo", "stop"))
    accent = signed("C", "<articulations><accent/></articulations>")
    bars = [soft + C, accent, sudden + C, grow + C, C + stop, loud + C]
    assert read(xml(*bars)).notes.velocity.tolist() == [49, 65, 97, 49, 73, 96]


def test_staccato_shortens_and_a_fermata_holds():
    staccato = signed("C", "<articulations><staccato/></articulations>")
    assert rows(read(xml(staccato, signed("D", "<fermata/>"), E))) == [
        (60, 0, 1),
        (62, 2, 3.6),
        (64, 5.6, 2),
    ]


def test_tempo_words_count_unless_a_metronome_mark_stands_by():
    slow, fast = (
        read(xml(C, tempo=words(word))).duration_s for word in ("Adagio", "Allegro con brio")
    )
    assert slow > 2 * fast
    assert read(xml(C, tempo=words("Presto") + SIXTY)).duration_s == 2
    lengths_s = read(xml(C, words("rit.") + C, C, words("a tempo") + C)).notes.duration_s
    assert (
        lengths_s[0] == pytest.approx(lengths_s[3]) and lengths_s[0] < lengths_s[1] < lengths_s[2]
    )
    assert "no tempo; playing 120" in warned(xml(C, tempo=words("dolce")))[1]


def test_pedal_marks_go_down_just_after_their_notes():
    start, change, stop = (
        direction(f'<pedal type="{kind}"/>') for kind in ("start", "change", "stop")
    )
    pedals = read(xml(start + C, change + D + stop)).pedals
    assert list(zip(pedals.time_s.round(2), pedals.value, strict=True)) == [
        (0.05, 127),
        (2, 0),
        (2.05, 127),
        (4, 0),
    ]


def test_grace_notes_trills_arpeggios_and_tremolos_sound():
    grace = note("B", 0, "<grace/>")
    assert rows(read(xml(C, grace + D))) == [(60, 0, 2), (71, 1.93, 0.07), (62, 2, 2)]
    assert letters(read(xml(grace + D))) == "BD"
    assert re.fullmatch(
        "(EF){10,}E", letters(read(xml(signed("E", "<ornaments><trill-mark/></ornaments>"))))
    )
    assert letters(read(xml(signed("D", "<ornaments><turn/></ornaments>")))) == "EDCD"
    rolled = read(
        xml(signed("C", "<arpeggiate/>") + signed("G", "<arpeggiate/>", before="<chord/>"))
    )
    assert rows(rolled) == [(60, 0, 2), (67, 0.035, 1.965)]
    first, second = (
        f'<ornaments><tremolo type="{t}">1</tremolo></ornaments>' for t in ("start", "stop")
    )
    shaken = read(xml(signed("C", first, 2) + signed("G", second, 2)))
    assert rows(shaken) == [(60, 0, 0.5), (67, 0.5, 0.5), (60, 1, 0.5), (67, 1.5, 0.5)]


KERN = """!!!OTL: A test
**kern\t**kern\t**dynam
*M2/4\t*M2/4\t*
*MM60\t*MM60\t*
=1\t=1\t=1
*\t*^\t*
2BB-\t[4c 4e\t12g\tp
.\t.\t12a\t.
.\t.\t12b\t.
.\t8.d 8.c]\t4r\tf
.\t16ff#\t.\t.
*\t*v\t*v\t*
=:|!\t=:|!\t=:|!
*-\t*-\t*-
"""


def test_kern_with_split_spines_ties_in_chords_triplets_and_a_repeat():
    once = [
        (46, 0, 2),
        (60, 0, 1.75),
        (64, 0, 1),
        (67, 0, 0.333),
        (69, 0.333, 0.333),
        (71, 0.667, 0.333),
        (62, 1, 0.75),
        (78, 1.75, 0.25),
    ]
    music = read(KERN, repeats=False)
    assert rows(music) == once
    assert music.notes.velocity[[0, -1]].tolist() == [49, 96]
    assert len(read(KERN).notes) == 2 * len(once)


MEI = """<mei xmlns="http://www.music-encoding.org/ns/mei"><meiHead><score><measure><staff><layer>
<note pname="a" oct="1" dur="1"/></layer></staff></measure></score></meiHead><music><score>
<scoreDef mm="30" mm.unit="2" meter.count="2" meter.unit="4" keysig="1s">
<staffDef n="1"/></scoreDef>
<section><measure><staff n="1"><layer><beam><note pname="f" oct="4" dur="8" dots="2"/>
<choice><sic><note pname="d" oct="4" dur="32"/></sic>
<corr><note pname="b" oct="4" dur="32" accid="f"/></corr></choice>
</beam><chord dur="4"><note xml:id="x" pname="b" oct="4"/>
<note pname="d" oct="5" artic="stacc"/></chord>
</layer></staff><dynam tstamp="2">ff</dynam><tie startid="#x" endid="#y"/></measure>
<measure right="rptend"><staff n="1"><layer><note xml:id="y" pname="b" oct="4" dur="4"/><clef/>
<tuplet num="3" numbase="2"><rest dur="4"/><note pname="c" oct="4" dur="8"/></tuplet>
</layer></staff></measure>
</section></score></music></mei>"""


def test_mei_with_implied_accidentals_editorial_choices_ties_and_a_repeat():
    once = [(66, 0, 0.875), (70, 0.875, 0.125), (70, 1, 2), (74, 1, 0.5), (60, 3.667, 0.333)]
    music = read(MEI, repeats=False)
    assert rows(music) == once
    assert music.notes.velocity.tolist() == [64, 64, 112, 112, 112]
    assert len(read(MEI).notes) == 2 * len(once)


def test_a_stray_byte_leaves_the_other_accents_whole():
    music = read(xml(C + words("légèrement")).encode().replace(b"\xc3\xbc", b"\xfc"))
    assert (music.tracks[0].name, music.spans[0].text) == ("Flügel", "légèrement")


def test_xml_cut_short_yields_what_it_has():
    music, warning = warned(TWO_BARS[: TWO_BARS.rindex("<note>") + 3])
    assert rows(music) == [(62, 0, 2)] and "cut short" in warning


def test_entities_are_never_resolved(tmp_path):
    (tmp_path / "private.txt").write_text("private")
    entities = f'<!ENTITY a SYSTEM "{(tmp_path / "private.txt").as_uri()}"><!ENTITY b "inner">'
    content = f"<!DOCTYPE score-partwise [{entities}]>" + TWO_BARS.replace(
        "Flügel", "R&amp;B&a;&b;"
    )
    assert read(content).tracks[0].name == "R&B"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<catalog/>", "not MIDI, MusicXML"),
        (xml("<note><rest/><duration>4</duration></note>"), "no notes"),
        (zipped(**{"a.txt": "hello"}), "no MusicXML"),
        (zipped(**{"a.xml": TWO_BARS})[:-30], "damaged"),
        (zipped(**{"a.xml": " " * (2**26 + 1)}), "bytes after unzipping"),
        (xml(C + BACK.replace("/>", ' times="99999999"/>')), "bars after repeats"),
        (xml(note("C", 10**8)), "quarter notes"),
        (xml(*[C + words("D.C.")] * 1001), "jumps"),
        (xml("".join(note("C", after=f"<staff>{n}</staff>") for n in range(1, 1002))), "staves"),
        (xml(signed("C", "<ornaments><trill-mark/></ornaments>", 40_000)), "250,000 notes"),
        (f"**kern\n*>[{'A,' * 30_000}A]\n*>A\n1c\n=\n1d\n*-\n", "bars after repeats"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_bad_notation_is_refused_by_name_and_cause(content, cause):
    with pytest.raises(ScoreperfError, match=f"score.bin: .*{cause}"):
        read(content)


RICH = xml(
    FORTH
    + words("rit. cresc.")
    + note("B", 0, "<grace/>")
    + signed("E", "<ornaments><trill-mark/></ornaments><fermata/>"),
    ending(
        1,
        direction('<pedal type="start"/>')
        + signed("C", "<ornaments><tremolo>3</tremolo></ornaments>")
        + BACK,
    ),
    ending(2, "<backup><duration>1</duration></backup>" + D + '<sound dacapo="yes"/>'),
)
JUNK = st.sampled_from(
    ["", "0", "-1", "999999", "1e400", "nan", "0.0001", "x", "<", "\t", "\n", "*^", "*v", "q", "é"]
)


@settings(max_examples=400)
@given(
    st.sampled_from([RICH, KERN, MEI]), st.lists(st.tuples(st.integers(0, 10**6), JUNK), max_size=4)
)
def test_damaged_notation_gives_music_or_a_clear_error(tmp_path_factory, text, changes):
    tokens = re.split(r"([\w.-]+)", text)
    for at, junk in changes:
        tokens[at % len(tokens)] = junk
    path = tmp_path_factory.getbasetemp() / "fuzz"
    path.write_text("".join(tokens))
    with contextlib.suppress(ScoreperfError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoreperfWarning)
        music = read_score(path)
        assert np.isfinite(music.notes.release_s).all() and (music.notes.duration_s > 0).all()
        assert encode_midi(music).startswith(b"MThd")


def test_real_exports_hold_the_notes_of_their_midi_scores(real_data):
    for path in sorted(real_data("asap").rglob("xml_score.musicxml"))[::30]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScoreperfWarning)
            notated, midi = read_score(path), read_score(path.with_name("midi_score.mid"))
        shares = [np.bincount(m.notes.pitch, minlength=128) / len(m.notes) for m in (notated, midi)]
        assert np.abs(shares[0] - shares[1]).sum() < 0.2, path


def test_real_exports_have_the_notes_that_partitura_finds(real_data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import partitura

    for path in sorted(real_data("asap").glob("Bach/Fugue/*/xml_score.musicxml"))[::10]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            music, theirs = read_score(path), partitura.load_musicxml(path).note_array()
        at_q = music.tempo.quarters(music.notes.onset_s) - music.notes.marks["delay_q"]
        ours = set(zip((at_q - at_q[0]).round(2), music.notes.pitch, strict=True))
        their_q = theirs["onset_quarter"].astype(float) - theirs["onset_quarter"].min()
        found = [pair in ours for pair in zip(their_q.round(2), theirs["pitch"], strict=True)]
        assert np.mean(found) > 0.99, path


def test_reading_imports_nothing_that_goes_online(tmp_path):
    (path := tmp_path / "score.xml").write_text(TWO_BARS, "utf-8")
    program = (
        "import sys, scoreperf; scoreperf.read_score(sys.argv[1]);"
        "assert not {'partitura', 'fluidsynth'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, path], check=True)
