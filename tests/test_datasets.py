import json
import tracemalloc
import unicodedata
from collections import Counter

import numpy as np
import pytest
import soundfile
from builders import make_asap, played, song

from scoreperf import Music, Notes, ScoreperfError, ScoreperfWarning, write_midi
from scoreperf.datasets import _examples as examples
from scoreperf.datasets._audio import AudioFile
from scoreperf.datasets._layouts import open_corpus
from scoreperf.datasets._made_scores import make_score
from scoreperf.datasets._note_library import find_notes
from scoreperf.datasets._paired import find_pairs
from scoreperf.datasets._recordings import Recordings
from scoreperf.datasets._takes import as_if_recorded
from scoreperf.music import SUSTAIN, Pedals
from scoreperf.renderer._deviations import Deviations


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def splits_by_piece(corpus):
    pairs = {(entry.piece, entry.split) for entry in corpus.entries}
    assert len(pairs) == len(dict(pairs)), "a piece lies in two splits"
    return Counter(split for _, split in pairs)


def test_asap_follows_acpas_and_its_pairs_are_aligned(tmp_path):
    corpus = open_corpus(make_asap(tmp_path), "score")
    assert splits_by_piece(corpus) == {"train": 2, "validation": 1, "test": 1}
    [(_, [take, _])] = examples.pair_examples([corpus], "test")
    _, warp = played(song())
    assert np.abs(take.played.onset_s - warp(take.score.onset_s)).max() < 0.03


def test_maestro_keeps_a_piece_out_of_training_if_any_take_is_held_back(tmp_path):
    root = tmp_path / "maestro-v3.0.0"
    touch(root, "2004/a.midi", "2004/a.wav", "2018/b.midi", "2018/b.wav", "2018/c.midi")
    lines = [
        "canonical_composer,canonical_title,split,midi_filename",
        "X,One,train,2004/a.midi",
        "X,One,test,2018/b.midi",
        "X,Two,train,2018/c.midi",
    ]
    (root / "maestro-v3.0.0.csv").write_text("\n".join(lines))
    assert list(open_corpus(tmp_path, "performance").files("performance").values()) == [
        "test",
        "test",
        "train",
    ]
    assert [pair.piano for pair in find_pairs(tmp_path)] == ["2004", "2018"]


def test_atepp_is_split_within_composers_and_found_by_base_name(tmp_path):
    lines = ["composer,composition_id,midi_path,quality"]
    for index in range(101):
        path = f"Fauré_{index % 2}/{index // 2}/{index:05}.mid"
        lines.append(f"C{index % 2},{index % 50},{path},{'corrupted' * (index == 100)}")
        touch(tmp_path / "ATEPP-1.2", unicodedata.normalize("NFD", path), f"audio/{index:05}.flac")
    (tmp_path / "ATEPP-metadata-1.2.csv").write_text("\n".join(lines), "utf-8")
    corpus = open_corpus(tmp_path, "audio")
    assert splits_by_piece(corpus) == {"train": 36, "validation": 4, "test": 10}
    assert len(corpus.entries) == 100 and all(
        entry.performance.exists() for entry in corpus.entries
    )


def test_cipi_takes_its_first_fold_and_gives_a_shared_file_one_split(tmp_path):
    index = {
        "x-1": {"path": {"1": "a.musicxml", "2": "b.musicxml"}},
        "x-2": {"path": {"1": "b.musicxml"}},
    }
    (tmp_path / "index.json").write_text(json.dumps(index))
    (tmp_path / "cipi_splits.json").write_text(
        json.dumps({"0": {"train": {"x-1": 0}, "val": {"x-2": 3}}})
    )
    touch(tmp_path, "scores/a.musicxml", "scores/b.musicxml")
    expected = {
        tmp_path / "scores/a.musicxml": "train",
        tmp_path / "scores/b.musicxml": "validation",
    }
    assert open_corpus(tmp_path, "score").files("score") == expected


def test_a_broken_file_is_skipped_named_and_counted_even_from_the_cache(tmp_path, monkeypatch):
    for index in range(5):
        write_midi(song(2, index), tmp_path / f"{index}.mid")
    corpus = open_corpus(tmp_path, "score")
    broken = next(path for path, split in corpus.files("score").items() if split == "train")
    broken.write_text("hello")
    for _ in range(2):
        with pytest.warns(ScoreperfWarning) as caught:
            assert len(examples.score_examples([corpus], "train")) == 3
        assert broken.name in str(caught[0].message) and "1 of 4" in str(caught[1].message)
        monkeypatch.setattr(examples, "read_quietly", None)  # a second preparation would now fail
    with pytest.raises(ScoreperfError, match="holds no audio"):
        open_corpus(tmp_path, "audio")


def test_a_made_score_is_even_where_the_performance_slows_down():
    values = np.tile([0.2, 0.2, 0.4], 40)
    slowing = np.concatenate(
        [np.ones(54), np.linspace(1, 1.5, 6), np.linspace(1.5, 1, 6), np.ones(54)]
    )
    onset_s = np.cumsum(values * slowing) - 0.2
    score, how = make_score(
        Music(Notes.of(onset_s, 0.15, 60 + np.arange(120) % 5, 30 + np.arange(120) // 2))
    )
    assert np.abs(np.log(np.diff(score.chord_s) / values[1:])).max() < 0.08
    assert set(score.velocity) == {64}
    assert np.corrcoef(Deviations.between(score, how).stretch[:-1], slowing[1:])[0, 1] > 0.95


def transcribed_pedal(*stretches):
    """As ATEPP has it: each (start, depth) comes after a lift of 5 ms."""
    events = [event for at_s, depth in stretches for event in ((at_s - 0.005, 0), (at_s, depth))]
    time_s, depth = np.array(events).T
    notes = Notes.of(onset_s=[0.0, 5.0], duration_s=0.4, pitch=60, velocity=64)
    return as_if_recorded(notes, Pedals.of(time_s, SUSTAIN, depth))[1]


@pytest.mark.parametrize(("heard", "is_down"), [(45, False), (58, False), (70, True), (90, True)])
def test_a_hall_in_a_transcription_is_no_pedal(heard, is_down):
    assert (transcribed_pedal((0.5, heard)).value_at(SUSTAIN, 1.0) >= 64) == is_down


def test_a_short_dip_in_a_transcribed_pedal_is_a_change():
    pedals = transcribed_pedal((0.5, 88), (2.0, 72), (2.15, 90), (3.0, 72), (4.0, 90))
    depths = pedals.value_at(SUSTAIN, np.array([1.0, 2.1, 2.5, 3.5]))
    assert (depths >= 64).tolist() == [True, False, True, True]


def test_windows_of_long_audio_are_exact_and_cost_little_memory(tmp_path):
    time_s = np.arange(16000 * 600) / 16000
    soundfile.write(tmp_path / "long.wav", 0.5 * np.sin(2 * np.pi * 101 * time_s), 16000)
    tracemalloc.start()
    window = AudioFile.open(tmp_path / "long.wav").mono(300.25, 800, 8000)
    assert (
        Recordings([open_corpus(tmp_path, "audio")], "train")
        .window(np.random.default_rng(0), 80000, 8000)
        .std()
        > 0.3
    )
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(
        window, 0.5 * np.sin(2 * np.pi * 101 * (300.25 + np.arange(800) / 8000)), atol=1e-3
    )
    assert peak_bytes < 5e6


@pytest.mark.parametrize(
    ("names", "pattern", "expected"),
    [
        (["D#4v6.ogg", "A0v16.ogg"], "", [(21, 124, False), (63, 48, True)]),
        (
            ["closed/A#3_56.wav", "closed/Bb2_100_b.wav"],
            "{note}_{velocity}*",
            [(58, 56, False), (46, 100, False)],
        ),
        (["take 061 (f).flac"], "take {pitch} (*)", [(61, 80, False)]),
    ],
)
def test_single_notes_are_known_by_their_names(tmp_path, names, pattern, expected):
    touch(tmp_path, *names)
    assert [(n.pitch, n.velocity, n.is_test) for n in find_notes(tmp_path, pattern)] == expected


def test_the_real_layouts(real_data):
    asap = open_corpus(real_data("asap"), "score")
    assert Counter(asap.files("score").values()) == {"train": 147, "validation": 23, "test": 54}
    for name, role in [
        ("maestro-v3.0.0", "performance"),
        ("atepp", "performance"),
        ("cipi", "score"),
    ]:
        corpus = open_corpus(real_data(name), role)
        assert "folder" not in corpus.credit and splits_by_piece(corpus)["train"]
        assert all(path.exists() for path in corpus.files(role))
    assert {pair.piano for pair in find_pairs(real_data("maps"))} == {"ENSTDkCl"}


def test_a_plain_folder_names_the_files_that_it_passes_over(tmp_path):
    for name in ("a.m4a", "a.mid", "b.sib", ".hidden"):
        (tmp_path / name).touch()
    with pytest.warns(UserWarning, match="passed over 1 file.*: b.sib$"):
        assert list(open_corpus(tmp_path, "audio").files("audio")) == [tmp_path / "a.m4a"]


def test_no_file_of_a_folder_is_passed_over_in_silence(tmp_path):
    touch(tmp_path, "a.wav", "a.mid", "b.m4a", "c.mid", "C4_80.wav", "d.abc", ".git/x", "index.csv")
    for find, others in (
        (find_pairs, "C4_80.wav, b.m4a, c.mid, d.abc"),
        (find_notes, "a.mid, a.wav, b.m4a, c.mid, d.abc"),
        (lambda root: open_corpus(root, "audio"), "c.mid, d.abc"),
        (lambda root: open_corpus(root, "score"), "C4_80.wav, b.m4a"),
    ):
        with pytest.warns(ScoreperfWarning, match=f"passed over.*: {others}$"):
            find(tmp_path)


@pytest.mark.parametrize(
    ("encoding", "separator", "lag"), [("utf-16", "\t", "12.5"), ("cp1252", ";", "12,5")]
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, encoding, separator, lag):
    touch(tmp_path, "étude.wav", "étude.mid")
    text = f"file{separator}audio_minus_midi_ms\r\nétude.wav{separator}{lag}\r\n"
    (tmp_path / "index.csv").write_bytes(text.encode(encoding))
    assert [pair.lag_s for pair in find_pairs(tmp_path)] == [0.0125]


@pytest.mark.parametrize("pattern", ["{note}-{level}", "{note}-{layer}"])
def test_velocity_levels_share_out_the_velocities(tmp_path, pattern):
    touch(tmp_path, "C4-1.wav", "C4-2.wav")
    ranges = [(note.softest, note.loudest) for note in find_notes(tmp_path, pattern)]
    assert ranges == [(1, 64), (65, 127)]
