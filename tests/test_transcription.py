from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import torch
from builders import PRELUDE, cli, make_asap, song
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import Instrument, Music, Notes, Pedals, ScoreperfError, _installed, hear_traits
from scoreperf._model_file import save_model
from scoreperf.training import train
from scoreperf.training.ear._agreement import pair_up
from scoreperf.training.ear._pianos import Strikes
from scoreperf.transcription import _transcribe, _transkun
from scoreperf.transcription._ear import load_ear
from scoreperf.transcription._transcribe import transcribe
from scoreperf.transcription._windows import windows

RATE_HZ = 16000


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SCOREPERF_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def played():
    """26 s that grow louder, with a note on each seam between passages."""
    notes, rng = song(14, bpm=120).notes, np.random.default_rng(0)
    notes = notes[notes.onset_s < 25]
    velocity = 35 + 2 * notes.onset_s + rng.uniform(-10, 10, len(notes))
    return Music(notes.with_values(onset_s=notes.onset_s + 1, velocity=velocity))


@pytest.fixture(scope="module")
def recording(played, tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "song.flac"
    Instrument("grand", sample_rate_hz=RATE_HZ).write(played, path)
    return path


@pytest.fixture
def excerpt(recording, tmp_path):
    soundfile.write(
        path := tmp_path / "excerpt.wav", soundfile.read(recording, 3 * RATE_HZ)[0], RATE_HZ
    )
    return path


@pytest.fixture
def hearings(monkeypatch):
    """The files that an ear has had to listen to."""
    paths, by_ear = [], _transcribe._by_ear
    monkeypatch.setattr(
        _transcribe, "_by_ear", lambda *given: paths.append(given[0]) or by_ear(*given)
    )
    return paths


def table(music):
    return np.array(Strikes.of(music)).tolist()


def agreement(heard, played):
    heard, played = Strikes.of(heard), Strikes.of(played)
    ours, theirs = pair_up(heard, played)
    f1 = 2 * len(ours) / (len(heard.pitch) + len(played.pitch))
    return f1, *(Strikes._make(c[i] for c in s) for s, i in ((heard, ours), (played, theirs)))


def test_a_whole_file_is_heard_on_its_own_clock_with_its_long_dynamics(recording, played):
    music = transcribe(recording)
    f1, heard, real = agreement(music, played)
    assert f1 > 0.86 and not len(music.pedals)  # its chords lie wholly in their basses' partials
    assert np.median(np.abs(heard.onset_s - real.onset_s)) < 0.008
    assert np.corrcoef(heard.velocity, real.velocity)[0, 1] > 0.9
    assert 0.6 < np.polyfit(real.velocity, heard.velocity, 1)[0] < 1.4
    assert np.median(music.notes.velocity) == pytest.approx(64, abs=1)
    assert np.median(np.abs(heard.ringing_s - real.ringing_s)) < 0.08


def test_silence_before_the_music_moves_it_and_alone_has_no_notes(excerpt, tmp_path):
    audio, _ = soundfile.read(excerpt)
    soundfile.write(tmp_path / "late.wav", np.pad(audio, ((36 * RATE_HZ, 0), (0, 0))), RATE_HZ)
    early, late = transcribe(excerpt).notes, transcribe(tmp_path / "late.wav").notes
    assert agreement(Music(late.with_values(onset_s=late.onset_s - 36)), Music(early))[0] > 0.95
    for n_samples in (10, RATE_HZ):
        soundfile.write(tmp_path / "silent.wav", np.zeros(n_samples), RATE_HZ)
        assert not len(transcribe(tmp_path / "silent.wav").notes)


def test_the_cache_goes_by_the_content_of_audio_and_ear(excerpt, tmp_path, hearings):
    first = table(transcribe(excerpt))
    (renamed := tmp_path / "renamed.wav").write_bytes(excerpt.read_bytes())
    assert table(transcribe(renamed)) == first and len(hearings) == 1
    ear, card = load_ear()
    save_model(other := tmp_path / "ear.safetensors", replace(card, command="x"), ear.state_dict())
    assert table(transcribe(excerpt, other)) == first and len(hearings) == 2
    soundfile.write(excerpt, soundfile.read(excerpt)[0][RATE_HZ // 2 :], RATE_HZ)
    assert table(transcribe(excerpt)) != first


@pytest.mark.filterwarnings("ignore:.*rough guess")
def test_notes_and_traits_share_one_hearing(recording, hearings):
    traits = hear_traits(recording)
    transcribe(recording)
    assert hear_traits(recording) == traits and len(hearings) == 1


@pytest.mark.parametrize("fault", ["cut", "flipped", "empty", "a folder", "no folder"])
def test_a_faulty_cache_changes_nothing(excerpt, cache, monkeypatch, fault):
    wanted = table(transcribe(excerpt))
    [entry] = (cache / "transcriptions").iterdir()
    content = entry.read_bytes()
    damaged = {
        "cut": content[:-9],
        "flipped": content[:-1] + bytes([content[-1] ^ 1]),
        "empty": b"",
    }
    if fault in damaged:
        entry.write_bytes(damaged[fault])
    elif fault == "a folder":
        entry.unlink()
        entry.mkdir()
    else:
        monkeypatch.setenv("SCOREPERF_CACHE", str(excerpt))
    assert table(transcribe(excerpt)) == wanted
    assert fault not in damaged or entry.read_bytes() == content


def test_two_at_once_leave_one_whole_entry(excerpt, cache):
    with ThreadPoolExecutor(2) as pool:
        one, other = map(table, pool.map(transcribe, [excerpt] * 2))
    assert one == other == table(transcribe(excerpt))
    assert len(list((cache / "transcriptions").iterdir())) == 1


@given(st.integers(1, 3000), st.integers(0, 50), st.integers(100, 900), st.integers(0, 400))
def test_windows_cover_every_sample_once(tmp_path_factory, n_samples, lead, step, tail):
    path, audio = tmp_path_factory.getbasetemp() / "ramp.wav", np.arange(n_samples) / 4096
    soundfile.write(path, audio, 8000, "FLOAT")
    parts = windows(path, 8000, lead / 8000, step / 8000, tail / 8000)
    assert np.array_equal(np.concatenate([part[lead : lead + step, 0] for part in parts]), audio)


def test_notes_pair_up_one_to_one_and_as_many_as_can():
    def strikes(pitch, onset_s):
        return Strikes(np.array(pitch), np.array(onset_s), *np.ones((2, len(pitch))))

    heard, real = (
        strikes([60, 60, 62, 64], [1.0, 1.05, 1.0, 2.0]),
        strikes([60, 60, 64], [0.96, 1.01, 2.06]),
    )
    assert [index.tolist() for index in pair_up(heard, real)] == [[0, 1], [0, 1]]


def test_gradients_pass_through_the_ear_and_silence_gives_no_notes(excerpt):
    audio = torch.tensor(soundfile.read(excerpt)[0][::2, 0], requires_grad=True)
    heard, silent = load_ear()[0](torch.stack([audio, 0 * audio.detach()]))
    (heard.onset_s + heard.ringing_s + heard.velocity).sum().backward()
    assert audio.grad.isfinite().all() and audio.grad.any() and not len(silent.pitch)


def test_a_transcriber_that_is_not_at_hand_is_refused_in_one_line(excerpt, monkeypatch, capsys):
    like = "perform", "--like", excerpt.parent, "--transcriber"
    monkeypatch.setattr(_installed, "is_installed", lambda package: package != "transkun")
    causes = {
        "transkun": "pip install transkun",
        "ear-traits": "hears no notes",
        "x": "no such file",
    }
    for transcriber, cause in causes.items():
        assert cli(*like, transcriber) == 1
        [line] = capsys.readouterr().err.splitlines()
        assert cause in line
    assert cli("perform", PRELUDE, "--transcriber", "transkun", "--midi", excerpt.parent) == 2
    with pytest.raises(ScoreperfError, match="kind is instrument"):
        transcribe(excerpt, "grand")


def test_transkuns_parts_join_without_lost_notes_or_a_lifted_pedal(tmp_path, monkeypatch):
    """A stand-in for its network reads the part's place from the sound, which is a ramp."""
    real = [(0.5, 1.0, 60, 50), (2.9, 3.4, 62, 60), (3.1, 7.0, 64, 70), (1.0, 6.5, -64, 127)]

    class Network:
        def transcribe(self, audio, hop_s, segment_s):
            first_s = round(10 * float(audio[2 * 44100 + 1, 0]), 2) - 2
            return [
                SimpleNamespace(start=max(a - first_s, 0), end=b - first_s, pitch=p, velocity=v)
                for a, b, p, v in real
                if b > first_s
            ]

    monkeypatch.setattr(_transkun, "_network", Network)
    monkeypatch.setattr(_transkun, "_PART_S", 3.0)
    monkeypatch.setattr(_transkun, "in_tune", lambda audio, rate_hz: (audio, 1.0))
    soundfile.write(path := tmp_path / "ramp.wav", np.arange(8 * 44100) / 441000, 44100, "FLOAT")
    notes = Notes.of([0.5, 2.9, 3.1], [0.5, 0.5, 3.9], [60, 62, 64], [50, 60, 70])
    wanted = Music(notes, Pedals.of([1.0, 6.5], 64, [127, 0]))
    np.testing.assert_allclose(table(_transkun.transkun_music(path)), table(wanted))


def test_transkun_itself_hears_the_keys(excerpt, played):
    pytest.importorskip("transkun")
    opening = Music(played.notes[played.notes.onset_s < 2.99])
    assert agreement(transcribe(excerpt, "transkun"), opening)[0] > 0.9


@pytest.mark.filterwarnings("ignore::scoreperf.ScoreperfWarning")
def test_a_second_stage_learns_over_a_frozen_first_and_goes_when_that_moves(recording, tmp_path):
    make_asap(tmp_path / "asap")
    small = {"performances": tmp_path / "asap", "models": "", "invented": 1, "batch_size": 2}
    small |= {"clip_s": 3.0, "validation_clips": 4}
    first = train("ear", tmp_path / "first", init="ear", steps=1, **small)
    plain, card = load_ear(first)
    assert plain.review is None
    plain.onset.bias.data += 2  # too eager, so that there is something to mend
    save_model(first, card, plain.state_dict())
    small |= {"init": first, "width": 32, "heard_clips": 12}
    small |= {"recordings": recording.parent, "transcriber": "ear"}
    (_, untrained), (ear, card) = (
        load_ear(train("ear-review", tmp_path / str(steps), steps=steps, **small))
        for steps in (1, 25)
    )
    assert card.scores["onset"] < 0.8 * untrained.scores["onset"]
    assert "the folder recording" in card.data
    assert all(torch.equal(ear.state_dict()[name], t) for name, t in plain.state_dict().items())
