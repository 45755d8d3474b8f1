import numpy as np
import pytest
import torch
from builders import played, rows, song
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import (
    Music,
    Notes,
    Pedals,
    ScoreperfError,
    from_roll,
    from_tokens,
    to_roll,
    to_tokens,
)
from scoreperf.bridges import NoteBatch, notes_to_frames, notes_to_roll
from scoreperf.bridges import _frames as frames
from scoreperf.bridges._music import pedal_frames, sounding_notes
from scoreperf.evaluation._inversion import errors_removed
from scoreperf.music._keyboard import playable
from scoreperf.synthesizer import FrozenPiano


def random_notes(seed, n_voices):
    rng = torch.Generator().manual_seed(seed)
    on, length, velocity = torch.rand(3, 2, 30, generator=rng, dtype=torch.float64)
    on, off = 60 * on - 5, 60 * on - 4.5 + 12 * length
    pitch = torch.randint(21, 109, on.shape, generator=rng)
    return frames.FrameNotes(pitch, on, off, velocity, frames.assign_voices(on, off, n_voices))


def soft_one_hot(position, depth):
    """Eq. 5.7 of the thesis, as a dense matrix."""
    return (1 - (torch.arange(depth) - position[..., None]).abs()).clamp(min=0)


def soft_ceiling(position, depth):
    """Eq. 5.8."""
    return (position[..., None] - torch.arange(depth)).clamp(0, 1)


@given(st.integers(0, 1000), st.integers(1, 8))
def test_the_sparse_bridge_equals_the_equations(seed, n_voices):
    notes = random_notes(seed, n_voices)
    lanes = soft_one_hot(notes.voice.double(), n_voices)
    held = soft_ceiling(notes.off, 50) - soft_ceiling(notes.on, 50)
    struck = notes.velocity[..., None] * soft_one_hot(notes.on, 50)
    inputs = frames.to_frames(notes, torch.zeros(2, 50, 4), n_voices, 3)
    torch.testing.assert_close(inputs.gate, held.mT @ lanes)
    torch.testing.assert_close(inputs.velocity, struck.mT @ lanes)
    eq_5_9 = (notes.pitch[..., None] * held).mT @ lanes
    torch.testing.assert_close(
        frames.spans(notes.on, notes.off, notes.pitch.float(), notes.voice, 50, n_voices).double(),
        eq_5_9,
        atol=1e-3,
        rtol=0,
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


SHORT, LONG = Notes.of(0.1, 0.2, 24, 90), Notes.of([0, 0.205, 0.4], 0.15, [60, 64, 5], [40, 60, 80])


def test_a_batch_gives_its_rows_back_and_the_rolls_of_each():
    batch = NoteBatch.of(SHORT, LONG)
    rolls = notes_to_roll(batch, length_s=0.3, frame_rate_hz=100)
    for notes, again, roll in zip((SHORT, LONG), batch.to_notes(), rolls, strict=True):
        assert rows(Music(again)) == rows(Music(notes))
        torch.testing.assert_close(roll, to_roll(Music(notes), 100)[0][:, :30])


def test_a_note_that_the_pedal_holds_has_no_gradient_to_its_length():
    batch = NoteBatch.of(SHORT, SHORT)
    batch.duration_s.requires_grad_()
    pedals = [Pedals.of(), Pedals.of([0, 0.5], 64, [127, 0])]
    gate = notes_to_frames(batch, pedals, length_s=1, frame_rate_hz=50).gate
    assert gate.sum((1, 2)).tolist() == pytest.approx([10, 20])
    gate.sum().backward()
    assert batch.duration_s.grad.tolist() == [[50], [0]]


def test_the_frozen_piano_plays_each_row_as_it_would_alone_and_learns_nothing():
    piano, pedals = FrozenPiano(), Pedals.of(0, 64, 127)
    batch = NoteBatch(*(c.requires_grad_() for c in NoteBatch.of(SHORT, LONG, Notes.of())))
    audio = piano.play(batch, pedals, 0.8)
    assert audio.shape == (3, 0.8 * piano.sample_rate_hz) and audio[2].abs().max() < 1e-4
    torch.testing.assert_close(audio[:1], piano.play(NoteBatch.of(SHORT), [pedals], 0.8))
    audio.square().sum().backward()
    assert ((batch.velocity.grad != 0) == (batch.pitch >= 0)).all()
    assert all(weight.grad is None for weight in piano.model.parameters())
    for empty in ([], [Pedals.of()], Pedals.of()):
        assert torch.equal(piano.play(NoteBatch.of(LONG), empty), piano.play(NoteBatch.of(LONG)))
    assert piano.play(NoteBatch.of(Notes.of()), length_s=0.8).shape == audio[:1].shape


def test_a_roll_that_overshoots_is_held_to_midi(performance):
    roll, pedals = to_roll(performance, 100)
    again = from_roll(3 * roll, 2 * pedals - 0.11, 100)
    assert again.notes.velocity.max() == 127 and set(again.pedals.value) == {0, 86, 127}


def test_pedal_impulses_leave_other_controllers_out():
    pedals = Pedals(np.zeros(3), np.array([1, 64, 91]), np.array([127, 63, 127]))
    assert pedal_frames(pedals, 0, 1, 100, as_impulses=True).tolist() == [[0.5, 0, 0, 0]]


def test_bad_batches_get_one_line():
    batch, piano = NoteBatch.of(LONG), FrozenPiano()
    for call, cause in [
        (lambda: NoteBatch.of(Music(LONG)), "such as music.notes"),
        (lambda: piano.play(LONG), "give a NoteBatch"),
        (lambda: piano.play(batch.with_values(velocity=torch.ones(3))), "one shape"),
        (lambda: piano.play(batch, [Pedals.of()] * 2), "2 are given for 1 row"),
        (lambda: piano.play(batch, length_s=0), "a frame or more"),
        (lambda: FrozenPiano("grand"), "piano-v2"),
    ]:
        with pytest.raises(ScoreperfError, match=cause):
            call()


def test_a_note_too_long_for_tokens_is_cut_with_a_warning():
    with pytest.warns(UserWarning, match=r"1 note\(s\) are cut to 32 s"):
        ids = to_tokens(Music(Notes.of([0, 100], [45, 31], [40, 60])))
    again = from_tokens(ids).notes
    assert (again.onset_s.tolist(), again.duration_s.tolist()) == ([0, 100], [32, 31])
