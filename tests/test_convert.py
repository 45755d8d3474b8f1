import numpy as np
import pytest
import torch
from builders import cli, difference_db, level_db
from hypothesis import given, settings
from hypothesis import strategies as st

from scoreperf import Instrument, Music, Notes, Pedals, ScoreperfError, read_performance
from scoreperf.bridges._music import between, pedal_frames, sounding_notes
from scoreperf.synthesizer._architectures import load_sound_model
from scoreperf.synthesizer._layers import exp_sigmoid
from scoreperf.synthesizer.ddsp_piano._frame import Memory
from scoreperf.synthesizer.ddsp_piano._tensorflow import read_tensors
from scoreperf.synthesizer.dsp._noise import filtered_noise

WARM_UP_FRAMES, N_FRAMES = 125, 875


def tiny_index():
    """A table with one float tensor `w` of shape [2, 3] at offset 4."""

    def block(key, value):
        return bytes([0, len(key), len(value)]) + key + value + bytes(4) + b"\1\0\0\0"

    data = block(b"w", bytes.fromhex("0801 1208 12020802 12020803 2004 2818"))
    index = block(b"x", bytes([0, len(data)]))
    footer = bytes([0, 0, len(data) + 5, len(index)]).ljust(40, b"\0") + bytes.fromhex(
        "57fb808b247547db"
    )
    return data + bytes(5) + index + bytes(5) + footer


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoint")
    (folder / "c.data-00000-of-00001").write_bytes(np.arange(7, dtype="<f4").tobytes())
    return folder / "c.index", folder / "c.data-00000-of-00001"


def test_a_checkpoint_is_read_without_tensorflow_and_another_model_is_refused(tiny, capsys):
    tiny[0].write_bytes(tiny_index())
    assert read_tensors(*tiny)["w"].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert cli("convert", tiny[0].parent, "--out", tiny[0].with_name("m.safetensors")) == 1
    assert "c.index: not a checkpoint of the DAFx22" in capsys.readouterr().err


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_index_gives_tensors_or_a_clear_error(tiny, changes):
    content = bytearray(tiny_index())
    for at, byte in changes:
        content[at] = byte
    tiny[0].write_bytes(content)
    try:
        assert all(tensor.size <= 7 for tensor in read_tensors(*tiny).values())
    except ScoreperfError as error:
        assert "c." in str(error)


@pytest.fixture(scope="module")
def converted(real_data, tmp_path_factory):
    path = tmp_path_factory.mktemp("converted") / "dafx22.safetensors"
    assert cli("convert", real_data("ddsp-piano-oracle"), "--out", path) == 0
    return path


@pytest.mark.parametrize("clip", ["clip1", "clip2"])
@torch.no_grad()
def test_from_midi_to_audio_it_agrees_with_the_authors_code(real_data, converted, clip):
    model, theirs = (
        load_sound_model(converted)[0],
        np.load(real_data("ddsp-piano-oracle") / f"{clip}.npz"),
    )
    music = read_performance(real_data("ddsp-piano-oracle") / f"{clip}.mid")
    notes = model.with_voices(sounding_notes(music.notes, music.pedals, 250, whole_frames=True))
    pedals = pedal_frames(music.pedals, -WARM_UP_FRAMES, N_FRAMES, 250, as_impulses=True)
    inputs = model.conditioning(between(notes, -WARM_UP_FRAMES, N_FRAMES, 0), pedals[None], 16)
    piano, memory = torch.tensor([int(theirs["piano"])]), Memory()
    raw = model.raw_controls(inputs, model.context(inputs, piano, memory), memory)
    parts = [theirs["amplitudes"][..., None], theirs["harmonic_distribution"], theirs["magnitudes"]]
    assert (
        np.abs(
            raw[0, :, theirs["voices"]].transpose(0, 1).numpy() - np.concatenate(parts, -1)
        ).max()
        < 1e-3
    )
    additive = model.additive(model.scale(raw, inputs, piano, memory), piano, 0)
    assert difference_db(additive[0].numpy(), theirs["dry_additive"]) < -35
    noise = filtered_noise(
        exp_sigmoid(torch.tensor(theirs["magnitudes"][:1]) - 5),
        torch.tensor(theirs["noise_in"])[None],
    )
    assert difference_db(noise[0].numpy(), theirs["noise_out"]) < -90


def test_it_plays_ten_pianos_in_blocks_without_hum_and_beyond_sixteen_voices(converted):
    music = Music(
        Notes.of(1 + 0.03 * np.arange(20), 0.02, 40 + 2 * np.arange(20), 70),
        Pedals.of([0, 2], 64, [127, 0]),
    )
    first, last = (Instrument(converted, piano=n, sample_rate_hz=16000, reverb=0) for n in (0, 9))
    audio = last.synthesize(music)
    assert level_db(audio, 0, 0.95, 16000) < -110 < -50 < level_db(audio, 1.5, 0.4, 16000)
    assert difference_db(np.concatenate(list(last._blocks(music, 0.5))), audio) < -60
    assert difference_db(first.synthesize(music), audio) > -10
