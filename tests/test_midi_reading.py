import contextlib
import struct
import warnings

import numpy as np
import pytest
from builders import PRELUDE, rows, smf, track
from hypothesis import given, settings
from hypothesis import strategies as st

from scoreperf import ScoreperfError, ScoreperfWarning, read_performance, read_score
from scoreperf.music._midi_out import encode_midi
from scoreperf.music._read import reread

SIXTY_BPM = (0, "ff 51 03 0f4240")
TUNE = [(0, "90 3e 50"), (100, "80 3e 00"), (0, "90 41 50"), (50, "80 41 00")]
HEARD = [(62, 0, 1), (65, 1, 0.5)]
PLAIN = smf(track(SIXTY_BPM, *TUNE))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "score.bin").write_bytes(content)
        return read_score(tmp_path / "score.bin", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(smf(track(SIXTY_BPM, *TUNE), kind=0), id="format 0"),
        pytest.param(smf(track(), track(SIXTY_BPM, *TUNE)), id="tempo on a note track"),
        pytest.param(
            smf(
                track(
                    SIXTY_BPM,
                    (0, "90 3e 50"),
                    (100, "3e 00"),
                    (0, "ff 01 00"),
                    (0, "41 50"),
                    (50, "41 00"),
                )
            ),
            id="running status across a meta event",
        ),
        pytest.param(smf(track((0, "ff 51 03 030d40"), *TUNE), division=0xE704), id="SMPTE time"),
        pytest.param(
            smf(track(SIXTY_BPM, (0, "ff 59 02 63 09"), (0, "ff 58 02 00 63"), *TUNE)),
            id="bad signatures",
        ),
        pytest.param(
            smf(track(SIXTY_BPM, (0, "b0 07 c8"), (0, "c0 f0"), *TUNE)), id="data over 127"
        ),
        pytest.param(smf(track(SIXTY_BPM, (0, "ff 51 03 000000"), *TUNE)), id="a tempo of 0"),
        pytest.param(b"RIFF\0\0\0\0RMIDdata\0\0\0\0" + PLAIN, id="RIFF"),
        pytest.param(bytes(128) + PLAIN + bytes(40), id="MacBinary"),
        pytest.param(
            smf(track(SIXTY_BPM), b"XFIH\0\0\0\x04MTrk", track(*TUNE)), id="unknown chunk"
        ),
        pytest.param(smf(track(SIXTY_BPM, *TUNE, end=False)), id="no end of track"),
        pytest.param(
            smf(b"MTrk\0\0\0\2" + track(SIXTY_BPM)[8:], track(*TUNE)), id="wrong chunk length"
        ),
        pytest.param(
            smf(track(SIXTY_BPM, (0, "f0 05 7e7f0901f7"), (0, "f8"), (0, "80 30 00"), *TUNE)),
            id="sysex, clock and a stray release",
        ),
        pytest.param(
            smf(track(SIXTY_BPM, (0, "90 3e 20"), (0, "80 3e 00"), *TUNE)), id="zero-length double"
        ),
        pytest.param(
            smf(track(SIXTY_BPM, (0, "80 3e 00"), *TUNE)), id="release before every strike"
        ),
        pytest.param(smf(track(SIXTY_BPM, (0, "99 24 60"), *TUNE, (0, "89 24 00"))), id="drums"),
        pytest.param(
            smf(track(SIXTY_BPM, *TUNE[:2]), track(*TUNE[2:]), kind=2), id="format 2 in turn"
        ),
        pytest.param(smf(track(SIXTY_BPM, *TUNE[:3], (50, "b0 7b 00"))), id="all notes off"),
    ],
)
def test_odd_files_give_the_right_notes(read, content):
    assert rows(read(content)) == HEARD


@pytest.mark.parametrize("pair", [("90 3e 50", "80 3e 00"), ("80 3e 00", "90 3e 50")])
def test_a_zero_length_note_is_not_stretched_to_a_later_release(read, pair):
    events = [(0, pair[0]), (0, pair[1]), (300, "90 3e 50"), (100, "80 3e 00")]
    assert rows(read(smf(track(SIXTY_BPM, *events)))) == [(62, 0, 0.03), (62, 3, 1)]


def test_a_missing_release_does_not_shift_later_ones(read):
    events = [
        (0, "90 3e 50"),
        (100, "90 3e 50"),
        (50, "80 3e 00"),
        (50, "90 3e 50"),
        (25, "80 3e 00"),
    ]
    assert rows(read(smf(track(SIXTY_BPM, *events)))) == [(62, 0, 1), (62, 1, 0.5), (62, 2, 0.25)]


def test_a_file_cut_short_yields_what_it_has(read):
    with pytest.warns(ScoreperfWarning, match="cut short"):
        assert rows(read(PLAIN[:-10]))[0] == HEARD[0]


def test_without_a_tempo_there_is_a_warning_unless_bpm_sets_one(read):
    with pytest.warns(ScoreperfWarning, match="no tempo; playing 120"):
        assert rows(read(smf(track(*TUNE)))) == [(62, 0, 0.5), (65, 0.5, 0.25)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rows(read(smf(track(*TUNE)), bpm=60)) == HEARD


def test_bpm_keeps_later_tempi_in_proportion(read):
    faster = [*TUNE[:2], (0, "ff 51 03 07a120"), *TUNE[2:]]
    assert rows(read(smf(track(SIXTY_BPM, *faster)), bpm=30)) == [(62, 0, 2), (65, 2, 0.5)]


def test_tracks_are_chosen_by_number_or_name_and_the_choice_survives_writing(read):
    flute = track((0, "ff 03 05 466c757465"), (0, "91 50 50"), (0, "b1 40 7f"), (100, "81 50 00"))
    content = smf(track(SIXTY_BPM, *TUNE), flute)
    assert rows(read(content, tracks=["flute"])) == [(80, 0, 1)]
    first = read(content, tracks=[1])
    again = reread(encode_midi(first), "again")
    assert rows(first) == rows(again) == HEARD
    assert (again.unplayed.pitch.tolist(), len(again.pedals)) == ([80], 0)
    with pytest.raises(ScoreperfError, match=r"no pitched track 'oboe'.*2 'Flute'"):
        read(content, tracks=["oboe"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html><body>404</body></html>", "not MIDI"),
        (b"MThd\0\0", "cut short"),
        (smf(track(SIXTY_BPM)), "no notes"),
        (smf(track((0, "99 24 60"), (9, "89 24 00"))), "no pitched notes"),
        (smf(track(*TUNE), division=0), "no time unit"),
        (smf(track(SIXTY_BPM, *TUNE, (2**27, "90 30 40"))), "limit of 21,600 seconds"),
        (
            smf(b"MTrk" + struct.pack(">I", 750_007) + b"\0\x90\x30\x40" + b"\1\x30\x40" * 250_001),
            "250,000 notes",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_by_name_and_cause(read, content, cause):
    with pytest.raises(ScoreperfError, match=f"score.bin: .*{cause}"):
        read(content)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255)), max_size=12), st.integers(1, 1500)
)
def test_damaged_bytes_give_music_that_can_be_written_or_a_clear_error(
    tmp_path_factory, changes, length
):
    content = bytearray(PRELUDE.read_bytes()[:1500])
    for at, byte in changes:
        content[at] = byte
    path = tmp_path_factory.getbasetemp() / "fuzz.mid"
    path.write_bytes(content[:length])
    with contextlib.suppress(ScoreperfError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ScoreperfWarning)
        music = read_performance(path)
        assert np.isfinite(music.notes.release_s).all()
        assert set(reread(encode_midi(music), "again").notes.pitch) == set(music.notes.pitch)


def on_channel(channel):
    return [(0, f"9{channel:x} 2a 50"), (10, f"8{channel:x} 2a 00")]


GS_RESET, XG_ON = (0, "f0 0a 41 10 42 12 40 00 7f 00 41 f7"), (0, "f0 08 43 10 4c 00 00 7e 00 f7")


@pytest.mark.parametrize(
    ("setup", "channel", "is_played"),
    [
        pytest.param([(0, "f0 0a 41 10 42 12 40 13 15 01 17 f7")], 2, False, id="GS kit"),
        pytest.param([(0, "f0 0a 41 10 42 12 40 10 15 00 1b f7")], 9, True, id="GS melody on 10"),
        pytest.param([XG_ON, (0, "b3 00 7f"), (0, "c3 00")], 3, False, id="XG bank"),
        pytest.param([(0, "f0 08 43 10 4c 08 03 07 02 f7")], 3, False, id="XG part mode"),
        pytest.param([(0, "b3 00 78"), (0, "c3 00")], 3, False, id="GM2 bank"),
        pytest.param([GS_RESET, (0, "b3 00 7f"), (0, "c3 00")], 3, True, id="bank 127 in GS"),
        pytest.param([XG_ON, (0, "b9 00 00"), (0, "c9 00")], 9, False, id="bank 0 on 10"),
        pytest.param(
            [(0, "b3 00 7f"), (0, "c3 00"), (5, "b3 00 00"), (0, "c3 00")], 3, True, id="and back"
        ),
    ],
)
def test_drum_kits_on_any_channel_are_silent_and_stay_so(read, setup, channel, is_played):
    music = read(smf(track(SIXTY_BPM, *TUNE), track(*setup, *on_channel(channel))))
    for each in (music, reread(encode_midi(music), "")):
        assert (42 in each.notes.pitch, 42 in each.unplayed.pitch) == (is_played, not is_played)


@pytest.mark.parametrize("controller", ["07", "0b"])
def test_a_muted_channel_is_silent_unless_it_is_asked_for(read, controller):
    mute = (0, f"b1 {controller} 00")
    content = smf(track(SIXTY_BPM, *TUNE), track(mute, (0, "b1 40 7f"), *on_channel(1)))
    with pytest.warns(ScoreperfWarning, match="1 note.* at volume 0 on channel 2"):
        music = read(content)
    assert rows(music) == HEARD and not len(music.pedals)
    assert reread(encode_midi(read(content, tracks=[2])), "").notes.pitch.tolist() == [42]
    assert len(read(smf(track(SIXTY_BPM, mute, *on_channel(1)))).notes) == 1


def test_a_note_that_fades_in_is_heard(read):
    fading = track((0, "b1 07 00"), (0, "91 2a 50"), (5, "b1 07 40"), (5, "81 2a 00"))
    assert 42 in read(smf(track(SIXTY_BPM, *TUNE), fading)).notes.pitch


def test_a_reset_of_controllers_lifts_the_pedals_of_its_channel(read):
    pressed = track(SIXTY_BPM, (0, "b0 40 7f"), (0, "b0 43 7f"), *TUNE)
    pedals = read(smf(pressed, track((0, "b0 79 00"), (20, "b1 79 00"), (40, "b0 79 00")))).pedals
    for controller in (64, 67):
        assert pedals.value_at(controller, [0.1, 0.5, 0.7]).tolist() == [127, 127, 0]
