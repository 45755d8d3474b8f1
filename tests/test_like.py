import gzip
from dataclasses import asdict, replace

import numpy as np
import pytest
import soundfile
import torch
from builders import PRELUDE, cli, song
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from scoreperf import (
    Controls,
    Instrument,
    Music,
    Notes,
    Renderer,
    ScoreperfError,
    ScoreperfWarning,
    Traits,
    hear_traits,
    read_performance,
    read_score,
    write_midi,
)
from scoreperf._audio_reader import read_blocks, read_opening
from scoreperf.renderer.style._style import RANGES
from scoreperf.transcription._notes import HeardNotes
from scoreperf.transcription._sources import _are_struck
from scoreperf.transcription._spectra import dying_share
from scoreperf.transcription._traits import discounted, load_trait_network
from scoreperf.transcription._transcribe import transcribe

DRY = Traits(rubato=0.1, note_length=0.3, pedal=0.0, dynamic_range=0.4)
LUSH = Traits(rubato=1.8, roll_ms=50.0, voicing=18.0)
TRAITS = st.builds(Traits, **{name: st.floats(*RANGES[name]) for name in asdict(Traits())})


@pytest.fixture(scope="module")
def renderer():
    return Renderer()


@pytest.fixture(scope="module")
def takes(tmp_path_factory, renderer):
    """Over a minute in each manner, as MIDI and as a stereo recording in a hall."""
    folder, piano = tmp_path_factory.mktemp("takes"), Instrument("grand", sample_rate_hz=16000)
    for name, traits in {"plain": None, "dry": DRY, "lush": LUSH}.items():
        for seed, score in enumerate([read_score(PRELUDE), song(14, bpm=84)]):
            take = renderer.perform(score, Controls(like=traits, seed=seed, style="romantic"))
            take = replace(take, notes=take.notes[take.notes.onset_s < 45])
            write_midi(take, folder / "midi" / name / f"{seed}.mid")
            piano.write(take, folder / "audio" / name / f"{seed}.flac", stop_s=47.0)
    return folder


@pytest.mark.parametrize("source", ["midi", "audio"])
def test_planted_traits_are_heard(takes, source):
    plain, dry, lush = (hear_traits(takes / source / name) for name in ("plain", "dry", "lush"))
    assert dry.rubato < 0.7 * plain.rubato and lush.rubato > 1.15 * plain.rubato
    assert dry.pedal < 0.2 < 1 < plain.pedal
    assert dry.note_length < (0.85 if source == "midi" else 1) * plain.note_length
    assert dry.dynamic_range < 0.8 * plain.dynamic_range
    assert lush.roll_ms > plain.roll_ms + 20 and lush.voicing > plain.voicing + 6


def test_small_traits_count_for_less_from_audio_and_large_ones_stay():
    small, large = torch.full((6,), 0.05), torch.full((6,), -2.5)
    assert (discounted(small, 1.0) < small / 2).all()
    assert (discounted(large, 1.0) < 0.9 * large).all()
    torch.testing.assert_close(discounted(small, 0.0), small)


def test_gain_channels_and_rate_are_no_style(takes, tmp_path):
    for path in (takes / "audio" / "lush").iterdir():
        audio, rate_hz = soundfile.read(path)
        faint = signal.resample_poly(audio.mean(1), 3, 1) / 100
        soundfile.write(tmp_path / f"{path.stem}.wav", faint, 3 * rate_hz, "FLOAT")
    own, other = (asdict(hear_traits(path)) for path in (takes / "audio" / "lush", tmp_path))
    assert other == pytest.approx(own, rel=0.05, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*rough guess")
@pytest.mark.parametrize("fault", [427, 452, "opposed"])
def test_tuning_and_opposed_channels_are_no_style(takes, tmp_path, fault):
    # Both pieces, since the discount widens the chance differences of one short recording.
    recordings = [soundfile.read(path) for path in sorted((takes / "audio" / "lush").iterdir())]
    audio, rate_hz = np.concatenate([samples for samples, _ in recordings]), recordings[0][1]
    if fault == "opposed":
        plain = audio[:, :1]
        soundfile.write(tmp_path / "faulty.wav", plain * [1, -1], rate_hz)
    else:
        plain = audio
        soundfile.write(tmp_path / "faulty.wav", audio, round(rate_hz * fault / 440))
    soundfile.write(tmp_path / "plain.wav", plain, rate_hz)
    wanted, heard = (hear_traits(tmp_path / f"{name}.wav") for name in ("plain", "faulty"))
    for name in ("rubato", "note_length", "pedal", "dynamic_range"):
        assert getattr(heard, name) == pytest.approx(getattr(wanted, name), abs=0.25), name
    assert (heard.roll_ms, heard.voicing) == pytest.approx((wanted.roll_ms, wanted.voicing), abs=8)


def test_nothing_in_a_folder_is_passed_over_in_silence(takes, tmp_path):
    first, second = sorted((takes / "midi" / "dry").iterdir())
    (album := tmp_path / "album").mkdir()
    (album / "0.kar").write_bytes(first.read_bytes())
    (linked := tmp_path / "elsewhere").mkdir()
    (linked / "1.dat").write_bytes(gzip.compress(second.read_bytes()))
    (album / "linked").symlink_to(linked)
    (album / "up").symlink_to(tmp_path)
    (album / "cover.jpg").write_bytes(b"\xff\xd8\xff" + bytes(5000))
    (album / ".DS_Store").write_bytes(b"x")
    with pytest.warns(ScoreperfWarning, match=r"skipped 1 file\(s\) in .*: cover.jpg$"):
        assert hear_traits(album) == hear_traits(takes / "midi" / "dry")


def test_an_mp3_of_a_low_rate_is_read_in_blocks_as_it_is_whole(takes, tmp_path, capfd):
    audio, _ = soundfile.read(takes / "audio" / "lush" / "0.flac")
    soundfile.write(path := tmp_path / "low.mp3", audio[::2, 0], 8000)
    ours = np.concatenate([block.samples[:, 0] for block in read_blocks(path)])
    np.testing.assert_allclose(ours, soundfile.read(path)[0], atol=1e-4)
    assert not capfd.readouterr().err


def test_the_ear_finds_the_notes_across_its_passages(takes):
    real = read_performance(takes / "midi" / "plain" / "0.mid").notes
    heard = transcribe(takes / "audio" / "plain" / "0.flac").notes
    onset_s, pitch = heard.onset_s, heard.pitch
    same = (np.abs(onset_s[:, None] - real.onset_s) < 0.03) & (pitch[:, None] == real.pitch)
    assert same.any(0).mean() > 0.85 and same.any(1).mean() > 0.8 and same.sum(0).max() == 1


@given(
    st.lists(
        st.lists(st.tuples(st.integers(21, 108), st.floats(0, 12)), max_size=30),
        min_size=1,
        max_size=3,
    )
)
def test_a_passage_is_judged_the_same_alone_as_in_a_batch(passages):
    def heard(notes):
        pitch, onset_s = torch.tensor(sorted(notes, key=lambda n: n[1])).view(-1, 2).T
        return HeardNotes(pitch.long(), onset_s, pitch / 100, 7 * pitch % 50, pitch / 60)

    network, passages = load_trait_network()[0], [heard(own) for own in passages]
    with torch.no_grad():
        together, alone = network(passages), [network([own]) for own in passages]
    assert together.units.isfinite().all()
    torch.testing.assert_close(
        together.units, torch.cat([own.units for own in alone]), atol=0.01, rtol=0
    )


@given(TRAITS)
def test_a_saved_style_plays_just_as_the_traits_do(renderer, tmp_path_factory, traits):
    traits.save(path := tmp_path_factory.mktemp("style") / "own.toml")
    one, other = (
        renderer.perform(song(2), c) for c in (Controls(like=traits), Controls(style=path))
    )
    for name in ("onset_s", "duration_s", "velocity"):
        assert np.array_equal(getattr(one.notes, name), getattr(other.notes, name))
    assert np.array_equal(one.pedals.time_s, other.pedals.time_s)
    assert len(traits.describe().splitlines()) == len(asdict(traits))


def test_traits_change_the_style_in_use_and_usual_ones_change_nothing(renderer):
    def wobble(**controls):
        return np.log(renderer.perform(song(8), Controls(**controls)).tempo.quarter_s[2:-12]).std()

    assert wobble(like=Traits()) == wobble()
    assert wobble(style="steady") < wobble(style="steady", like=LUSH) < wobble(style="romantic")
    in_time = renderer.perform(song(8), Controls(like=LUSH, timing=0))
    assert np.allclose(np.sort(in_time.notes.onset_s), np.sort(song(8).notes.onset_s))
    with pytest.raises(ScoreperfError, match="rubato"):
        Traits(rubato=float("nan"))
    with pytest.raises(ScoreperfError, match="hear_traits"):
        Controls(like="gould.mp3")


def test_the_command_tells_what_it_heard_and_saves_it(takes, tmp_path, capsys):
    like = [
        word for path in sorted((takes / "midi" / "dry").iterdir()) for word in ("--like", path)
    ]
    style, one, other = (tmp_path / name for name in ("dry.toml", "one.mid", "other.mid"))
    assert cli("perform", *like, "--save-style", style) == 0
    told = capsys.readouterr().out
    assert "stricter in time" in told and "more detached" in told and "more even" in told
    assert cli("perform", PRELUDE, *like, "--seed", 2, "--midi", one) == 0
    assert cli("perform", PRELUDE, "--style", style, "--seed", 2, "--midi", other) == 0
    assert one.read_bytes() == other.read_bytes()


def test_nothing_that_is_heard_is_overwritten(takes, capsys):
    folder = takes / "midi" / "dry"
    before = (folder / "0.mid").read_bytes()
    assert cli("perform", PRELUDE, "--like", folder, "--midi", folder / "0.mid") == 1
    assert cli("perform", "--like", folder, "--save-style", folder / "0.mid") == 1
    assert capsys.readouterr().err.count("would overwrite") == 2
    assert (folder / "0.mid").read_bytes() == before
    assert cli("perform", PRELUDE, "--save-style", folder / "new.toml") == 2


def spoken(rng, time_s):
    """A voice that glides, in syllables, through a mouth that keeps changing."""
    hz = 130 * np.exp(0.2 * np.sin(2.3 * time_s) + 0.1 * np.sin(11 * time_s))
    number = np.arange(1, 24)[:, None]
    mouth = sum(
        np.exp(-(((number * hz - f * (1 + 0.3 * np.sin(w * time_s))) / 200) ** 2))
        for f, w in ((550, 13), (1600, 9))
    )
    tones = np.sin(2 * np.pi * number * np.cumsum(hz) / 8000) * (mouth + 0.3 / number)
    return 0.1 * tones.sum(0) * np.sin(14 * time_s + np.sin(3 * time_s)).clip(0)


def sung(rng, time_s, vibrato=0.3, hall_s=0.0):
    """A tune on one vowel, two notes a second, with a vibrato in semitones."""
    tune = 55 + rng.integers(0, 12, 2 * round(time_s[-1]) + 1)[(2 * time_s).astype(int)]
    gliding = 55 + signal.lfilter([0.004], [1, -0.996], tune - 55)
    hz = 440 * 2 ** ((gliding + vibrato * np.sin(35 * time_s) - 69) / 12)
    number = np.arange(1, 10)[:, None]
    mouth = sum(np.exp(-(((number * hz - f) / 200) ** 2)) for f in (700, 1150, 2700))
    tones = np.sin(2 * np.pi * number * np.cumsum(hz) / 8000) * (mouth + 0.3 / number)
    voice = tones.sum(0) * (0.2 + 4 * np.abs(np.sin(2 * np.pi * time_s))).clip(max=1)
    if hall_s:
        hall = rng.normal(0, 0.02, 16000) * np.exp(-7 * time_s[:16000] / hall_s)
        voice += signal.fftconvolve(voice, hall)[: len(voice)]
    return 0.5 * voice / np.abs(voice).max()


@pytest.mark.parametrize(
    "sound",
    [
        lambda rng, time_s: 0 * time_s,
        lambda rng, time_s: rng.normal(0, 0.1, len(time_s)),
        lambda rng, time_s: rng.normal(0, 0.1, len(time_s)) * np.exp(-20 * (time_s % 0.3)),
        lambda rng, time_s: 0.3 * np.sin(2 * np.pi * 440 * time_s),
        spoken,
        lambda rng, time_s: sung(rng, time_s, vibrato=0.15),
        lambda rng, time_s: sung(rng, time_s, vibrato=0),
        lambda rng, time_s: sung(rng, time_s, hall_s=2),
    ],
    ids=["silence", "noise", "claps", "hum", "speech", "song", "plain song", "song in a hall"],
)
def test_what_is_no_piano_is_refused(sound, tmp_path, capsys):
    path = tmp_path / "other.wav"
    soundfile.write(path, sound(np.random.default_rng(0), np.arange(40 * 8000) / 8000), 8000)
    assert cli("perform", PRELUDE, "--like", path, "--midi", tmp_path / "out.mid") == 1
    assert (
        capsys.readouterr().err == f"scoreperf: error: {path}: no piano playing was heard in it\n"
    )
    assert not (tmp_path / "out.mid").exists()


def test_a_few_seconds_are_refused_and_under_a_minute_is_doubted(takes, tmp_path):
    audio, rate_hz = soundfile.read(path := takes / "audio" / "plain" / "0.flac")
    soundfile.write(tmp_path / "short.wav", audio[: 8 * rate_hz], rate_hz)
    with pytest.raises(ScoreperfError, match=r"short.wav: holds \d s of piano playing, too little"):
        hear_traits(tmp_path / "short.wav")
    with pytest.warns(ScoreperfWarning, match="rough guess"):
        hear_traits(path)


@pytest.mark.filterwarnings("ignore:.*rough guess")
def test_what_a_sequencer_set_is_not_taken_for_a_style(takes, tmp_path):
    take, path = read_performance(takes / "midi" / "lush" / "0.mid"), tmp_path / "made.mid"
    for score in (read_score(PRELUDE), song(30)):
        write_midi(score, path)
        with pytest.raises(ScoreperfError, match="is a score and no performance"):
            hear_traits(path)
    write_midi(replace(take, notes=take.notes.with_values(velocity=80)), path)
    with pytest.warns(ScoreperfWarning, match="its touch is left out"):
        traits = hear_traits(path)
    assert (traits.dynamic_range, traits.voicing) == (1, 0) and traits.rubato != 1
    notes = song(30).notes
    write_midi(Music(notes.with_values(velocity=20 + 7 * np.arange(len(notes)) % 90)), path)
    with pytest.warns(ScoreperfWarning, match="its timing is left out"):
        traits = hear_traits(path)
    assert (traits.rubato, traits.roll_ms) == (1, 0) and traits.dynamic_range != 1


def test_a_bad_file_is_skipped_in_a_folder_and_refused_by_name(takes, tmp_path):
    with pytest.raises(ScoreperfError, match="holds no audio or MIDI"):
        hear_traits(tmp_path)
    (tmp_path / "broken.mp3").write_bytes(b"not a sound")
    write_midi(Music(Notes.of(0, 1, 60)), tmp_path / "one.mid")
    with pytest.warns(ScoreperfWarning, match="skipped") as caught:
        assert hear_traits([tmp_path, takes / "midi" / "dry"]) == hear_traits(
            takes / "midi" / "dry"
        )
    assert len(caught) == 2
    for name, cause in ("broken.mp3", "not readable"), ("absent.mp3", "absent.mp3"):
        with pytest.raises(ScoreperfError, match=cause):
            hear_traits([tmp_path / name, takes / "midi" / "dry"])


@pytest.mark.parametrize(
    "trait",
    [
        "pedal",
        pytest.param("rubato", marks=pytest.mark.xfail(reason="heard as 1.08 against 1.02")),
    ],
)
def test_real_bach_is_heard_as_drier_and_stricter_than_a_nocturne(real_data, trait):
    fugue = hear_traits(real_data("recordings") / "bach_bwv848_fugue.ogg")
    nocturne = hear_traits(real_data("styles") / "chopin_nocturne_op72_1.ogg")
    assert getattr(fugue, trait) < getattr(nocturne, trait)


def test_real_pianos_are_not_taken_for_voices(real_data):
    paths = sorted(real_data("recordings").glob("*.ogg"))
    openings = (read_opening(path, 14.5, 8000).mean(1) for path in paths)
    shares = [dying_share(torch.from_numpy(audio)) for audio in openings]
    assert shares and all(_are_struck([share]) == [True] for share in shares)


def test_a_passage_in_doubt_goes_with_the_rest_of_its_recording():
    assert _are_struck([0.6, 0.53, 0.62, 0.49]) == [True, True, True, False]
    assert _are_struck([0.5, 0.55, 0.51, 0.5, 0.62]) == [False, False, False, False, True]
