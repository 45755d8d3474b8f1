import numpy as np
import pytest
import torch
from builders import played, song
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import Music, Notes, Pedals, from_roll, from_tokens, to_roll, to_tokens
from scoreperf.bridges import _frames as frames
from scoreperf.bridges._music import sounding_notes
from scoreperf.evaluation._inversion import errors_removed
from scoreperf.music._keyboard import playable
from scoreperf.synthesizer.ddsp_piano._frozen import FrozenPiano


def random_notes(seed, n_voices):
    rng = torch.Generator().manual_seed(seed)
    on, length, velocity = torch.rand(3, 2, 30, generator=rng, dtype=torch.float64)
    on, off = 60 * on - 5, 60 * on - 4.5 + 12 * length
    pitch = torch.randint(21, 109, on.shape, generator=rng)
    return frames.FrameNotes(pitch, on, off, velocity, frames.assign_voices(on, off, n_voices))


def test_soft_codes_share_a_position_between_two_places():
    position = torch.tensor(1.2)
    assert frames.soft_one_hot(position, 4).tolist() == pytest.approx([0, 0.8, 0.2, 0])
    assert frames.soft_ceiling(position, 4).tolist() == pytest.approx([1, 0.2, 0, 0])


@given(st.integers(0, 1000), st.integers(1, 8))
def test_the_sparse_bridge_equals_the_equations(seed, n_voices):
    notes = random_notes(seed, n_voices)
    lanes = frames.soft_one_hot(notes.voice.double(), n_voices)
    held = frames.soft_ceiling(notes.off, 50) - frames.soft_ceiling(notes.on, 50)
    struck = notes.velocity[..., None] * frames.soft_one_hot(notes.on, 50)
    inputs = frames.to_frames(notes, torch.zeros(2, 50, 4), n_voices, 3)
    torch.testing.assert_close(inputs.gate, held.mT @ lanes)
    torch.testing.assert_close(inputs.velocity, struck.mT @ lanes)
    eq_5_9 = (notes.pitch[..., None] * held).mT @ lanes
    torch.testing.assert_close(
        frames.gated_pitch(notes, 50, n_voices).double(), eq_5_9, atol=1e-3, rtol=0
    )
    for row in range(2):
        assert set(inputs.pitch[row].flatten().tolist()) <= {0, *notes.pitch[row].tolist()}
    assert (inputs.pitch[inputs.gate > 1e-6] > 0).all()


@given(st.integers(0, 1000), st.integers(1, 8))
def test_a_voice_holds_one_note_and_a_note_is_lost_only_when_all_are_busy(seed, n_voices):
    for _, on, off, _, voice in zip(*random_notes(seed, n_voices), strict=True):
        sounding = (on[:, None] >= on) & (on[:, None] < off) & (voice != frames.NO_VOICE)
        for index, own in enumerate(voice.tolist()):
            busy = voice[sounding[index]].tolist()
            assert len(busy) == len(set(busy)) and (own in busy or len(busy) == n_voices)


def test_gradients_reach_onset_release_and_velocity():
    notes = random_notes(0, 8)

    def bridge(on, off, velocity):
        inputs = frames.to_frames(
            notes._replace(on=on, off=off, velocity=velocity), torch.zeros(2, 50, 4), 8, 3
        )
        return inputs.gate, inputs.velocity

    assert torch.autograd.gradcheck(
        bridge, [x.requires_grad_() for x in notes[1:4]], fast_mode=True
    )


def test_pedals_lengthen_notes_until_they_lift_or_the_key_is_struck_again():
    notes = Notes.of([0, 0, 1, 3, 3.5], 0.25, [60, 64, 60, 50, 52])
    pedals = Pedals.of([0.1, 2, 3.1, 5], [64, 64, 66, 66], [127, 0, 127, 0])
    assert sounding_notes(notes, pedals, 1.0).off[0].tolist() == [1, 2, 2, 5, 3.75]


@pytest.fixture
def performance():
    music, _ = played(song(4))
    return Music(playable(music.notes), Pedals.of([1.0, 2.0, 3.0], 64, [127, 50, 0]))


@pytest.mark.parametrize(
    ("there_and_back", "within_s"),
    [
        (lambda m: from_roll(*to_roll(m, 100), 100), 1e-4),
        (lambda m: from_tokens(to_tokens(m)), 0.006),
    ],
    ids=["piano roll", "tokens"],
)
def test_round_trips_keep_microtiming_and_half_pedal(performance, there_and_back, within_s):
    again = there_and_back(performance)
    ours, theirs = (
        m.notes[np.lexsort((m.notes.onset_s, m.notes.pitch))] for m in (performance, again)
    )
    assert np.array_equal(ours.velocity, theirs.velocity)
    np.testing.assert_allclose(theirs.onset_s, ours.onset_s, atol=within_s)
    np.testing.assert_allclose(theirs.duration_s, ours.duration_s, atol=within_s)
    np.testing.assert_allclose(
        again.pedals.value_at(64, [0.5, 1.5, 2.5, 3.5]), [0, 127, 50, 0], atol=4
    )


def test_descent_on_audio_undoes_velocity_and_onset_errors():
    notes = Notes.of(
        0.17 * np.arange(12), 0.15, [48, 64, 67, 72, 53, 69, 65, 60, 55, 71, 62, 74], 60
    )
    removed = errors_removed(FrozenPiano("piano-8k", torch.device("cpu")), notes, Pedals.of(), 40)
    assert removed["velocity"] > 0.7 and removed["onset"] > 0.5
