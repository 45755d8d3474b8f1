"""Sample libraries in the SFZ format, read as single notes."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from builders import level_db

from scoreperf import ScoreperfError, ScoreperfWarning
from scoreperf.datasets._note_library import find_notes, load_notes
from scoreperf.datasets.sfz._text import read_sfz

RATE_HZ = 8000
TONE = 0.5 * np.sin(2 * np.pi * 500 * np.arange(RATE_HZ) / RATE_HZ)


def library(root, text, samples=("a.wav",), audio=TONE):
    for name in samples:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(root / name, audio, RATE_HZ)
    (root / "piano.sfz").write_text(text, "utf-8")
    return root / "piano.sfz"


def silently(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return find_notes(path)


def played(root, opcodes, audio=TONE):
    """[C, N]."""
    path = library(root, f"<region> sample=a.wav {opcodes}", audio=audio)
    [(_, note)] = load_notes(silently(path), RATE_HZ, path, n_lead=2)
    return note


def test_a_library_as_windows_users_write_it(tmp_path):
    text = r"""/* <region> sample=old.wav
    */ #define $DIR maps
    #define $V 64 // a comment
    #define $VEL 100
    <control> default_path=My Samples\
    <global> volume=-6 <master> amp_veltrack=0
    <group> hivel=$V #define $LAYER soft
    #include "$DIR\keys.txt"
    <group>lovel=65 hivel=$VEL volume=0
    #define $LAYER loud
    #include "$DIR\keys.txt"
    """
    (tmp_path / "Maps").mkdir()
    keys = "<region>sample=$LAYER\\c 4.WAV key=c4\r\n<region> key=Bb4 sample=$LAYER\\A#4.wav\r\n"
    (tmp_path / "Maps" / "keys.txt").write_text(keys, "utf-16")
    names = [f"my samples/{d}/{n}.wav" for n in ("C 4", "A#4") for d in ("soft", "loud")]
    notes = silently(library(tmp_path, text, names))
    assert all(note.path.samefile(tmp_path / name) for note, name in zip(notes, names, strict=True))
    found = [(n.pitch, n.softest, n.loudest, round(n.gain(30), 2)) for n in notes]
    assert found == [(60, 1, 64, 0.5), (60, 65, 100, 1), (70, 1, 64, 0.5), (70, 65, 100, 1)]
    assert silently(tmp_path) == notes


@pytest.mark.parametrize("seed", range(20))
def test_opcodes_are_inherited_however_the_text_is_laid_out(seed, tmp_path):
    rng = np.random.default_rng(seed)
    headers = ["global", "master", "group", "region"]
    stack, expected, words = [{}] * 4, [], []
    for depth in rng.choice(4, 30, p=[0.1, 0.1, 0.2, 0.6]):
        names = rng.choice(["sample", "volume", "lokey", "tune"], rng.integers(3))
        own = {str(name): str(rng.choice(["-3", "a b.wav", "c#4", r"x\y z"])) for name in names}
        stack = [*stack[:depth], own, {}, {}, {}][:4]
        words += [f"<{headers[depth]}>", *(f"{name}={value}" for name, value in own.items())]
        expected += [stack[0] | stack[1] | stack[2] | own] * int(depth == 3)
    gaps = rng.choice([" ", "\t ", "\r\n", " // key=1\n", " /* <group> */ "], len(words))
    text = "".join(word + gap for word, gap in zip(words, gaps, strict=True))
    assert read_sfz(library(tmp_path, text, [])).regions == expected


@pytest.mark.parametrize(
    "opcodes",
    [
        "key=62 trigger=release",
        "key=62 trigger=release_key",
        "key=62 locc64=65",
        "key=62 xfin_locc64=20 xfin_hicc64=100",
        "key=62 amplitude_oncc70=100",
        "on_locc64=126 on_hicc64=127",
        "lokey=-1 hikey=-1",
        "lokey=21 hikey=108 pitch_keytrack=0",
        "key=62 sw_last=c#0",
        "key=62 end=-1",
        "key=62 sample=*silence",
        "key=12",
    ],
)
def test_release_resonance_and_pedal_samples_are_no_notes(opcodes, tmp_path):
    text = "<global> sw_default=c0 <region> sample=a.wav key=60 sw_last=12 hicc64=64"
    path = library(tmp_path, f"{text} <region> sample=absent.wav {opcodes}")
    assert [note.pitch for note in silently(path)] == [60]


@pytest.mark.parametrize(
    ("opcodes", "gains"),
    [
        ("", [0.254, 1]),
        ("amp_veltrack=73 volume=6", [0.909, 1.995]),
        ("amp_velcurve_64=0.8 amplitude=50", [0.4, 0.5]),
        ("group_volume=-20 amp_veltrack=0", [0.1, 0.1]),
        ("amp_veltrack_oncc9=-100 amp_veltrack_curvecc9=2 set_hdcc9=0.5", [0.627, 1]),
        (
            "amp_veltrack=0 volume_oncc9=20 volume_curvecc9=8 <curve> curve_index=8 v000=-1",
            [0.1] * 2,
        ),
    ],
)
def test_gains_at_velocities_64_and_127(opcodes, gains, tmp_path):
    [note] = silently(library(tmp_path, f"<region> sample=a.wav {opcodes}"))
    assert [note.gain(64), note.gain(127)] == pytest.approx(gains, abs=0.001)


@pytest.mark.parametrize(
    ("opcodes", "pitch", "cents"),
    [
        ("lokey=59 hikey=63 pitch_keycenter=61 tune=30", 61, 30),
        ("key=60 transpose=-2", 62, 0),
        ("key=60 tune=-90", 61, 10),
        ("octave_offset=1 key=c3", 60, 0),
        ("lokey=70 hikey=70 pitch_keytrack=0", 70, 0),
    ],
)
def test_a_sample_belongs_to_the_key_that_plays_it_at_its_own_speed(
    opcodes, pitch, cents, tmp_path
):
    peak_hz = np.abs(np.fft.rfft(played(tmp_path, opcodes)[0], 10 * RATE_HZ)).argmax() / 10
    assert 1200 * np.log2(peak_hz / 500) == pytest.approx(cents, abs=1)
    assert silently(tmp_path)[0].pitch == pitch


@pytest.mark.parametrize(
    ("opcodes", "length_s"),
    [
        ("offset=2000 end=5999", 0.5),
        ("loop_mode=no_loop loop_start=800 loop_end=3999", 1),
        ("loop_mode=loop_continuous loop_start=800 loop_end=3999", 0.5),
        ("loop_mode=loop_sustain loop_start=800 loop_end=3999 ampeg_decay=3 ampeg_sustain=0", 3),
    ],
)
def test_offsets_and_loops(opcodes, length_s, tmp_path):
    [audio] = played(tmp_path, opcodes)
    assert len(audio) / RATE_HZ == pytest.approx(length_s, abs=0.001)
    if length_s > 1:
        levels_db = [level_db(audio, start_s, 0.1, RATE_HZ) for start_s in np.arange(0.1, 2.8, 0.2)]
        assert np.diff(levels_db) == pytest.approx(-5.2, abs=0.1)


def test_filters_pan_and_width(tmp_path):
    def levels(opcodes):
        return played(tmp_path, opcodes, np.column_stack([TONE, -0.5 * TONE])).std(1) / TONE.std()

    assert levels("cutoff=250 fil_veltrack=2381") == pytest.approx([0.707, 0.354], abs=0.01)
    assert levels("cutoff=2000 fil_type=hpf_2p").max() < 0.07
    assert levels("width=0 pan=100") == pytest.approx([0, 0.354], abs=0.01)


def test_each_recording_counts_once_and_round_robins_all_do(tmp_path):
    text = """<global> key=60
    <region> sample=a.wav hivel=20 cutoff=900
    <region> sample=a.wav lovel=21 xfout_lovel=60 xfout_hivel=80
    <group> xfin_lovel=60 xfin_hivel=80 seq_length=2
    <region> sample=b.wav seq_position=1 <region> sample=c.wav seq_position=2
    <region> sample=room.wav seq_position=2 volume=-9"""
    with pytest.warns(ScoreperfWarning, match="double a louder one: room.wav"):
        notes = find_notes(library(tmp_path, text, ["a.wav", "b.wav", "c.wav", "room.wav"]))
    found = [(note.path.stem, note.softest, note.loudest) for note in notes]
    assert found == [("a", 21, 70), ("b", 70, 127), ("c", 70, 127)]


def test_what_is_missing_or_not_followed_is_named(tmp_path):
    text = """<global> eq1_gain=6 pitchlfo_depth=0 ampeg_release=1 cutoff=500 fil_type=bpf_2p
    <region> sample=a.wav key=60 <region> sample=gone.wav key=61 <effect> type=fverb"""
    with pytest.warns(ScoreperfWarning) as caught:
        assert len(find_notes(library(tmp_path, text))) == 1
    missing, ignored = (str(warning.message) for warning in caught)
    assert missing.endswith("gone.wav is missing")
    assert ignored.endswith("change the sound: <effect>, cutoff, eq1_gain")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no region"),
        ("\0\1<<=>> ==", "has no region"),
        ('#include "piano.sfz"', "includes itself"),
        ('#include "keys.txt"', "keys.txt: cannot read"),
        ("<region> sample=b.wav", "all its samples are missing, such as .*b.wav"),
        ("<region> sample=a.wav volume=loud", "piano.sfz: volume=loud is not a number"),
        ("<region> sample=a.wav key=$KEY", r"=\$KEY is not a number"),
        ("<region> sample=a.wav tune=inf", "tune=inf is not a number"),
        ("<region> sample=a.wav pitch_keycenter=sample", "a.wav names no key"),
    ],
)
def test_a_broken_library_gets_one_line(text, cause, tmp_path):
    with pytest.raises(ScoreperfError, match=cause):
        find_notes(library(tmp_path, text))


def test_a_folder_with_several_libraries_asks_which(tmp_path):
    (tmp_path / "soft.sfz").write_text(library(tmp_path, "<region> sample=a.wav").read_text())
    with pytest.raises(ScoreperfError, match=r"give one of them: piano\.sfz, soft\.sfz"):
        find_notes(tmp_path)


@pytest.mark.parametrize(("folder", "n_notes"), [("steinway", 226), ("kawai-upright", 66)])
def test_real_libraries_give_every_recording_once(folder, n_notes):
    root = Path(os.environ.get("SCOREPERF_TEST_DATA", "absent"), "pianos", folder)
    if not root.exists():
        pytest.skip("needs SCOREPERF_TEST_DATA")
    notes = silently(root)
    assert len(notes) == len({note.path for note in notes}) == n_notes
    assert all(note.gain(127) / note.gain(64) == pytest.approx(3.94, abs=0.01) for note in notes)
