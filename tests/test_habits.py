"""Places, the adapter that plays habits at them, and the discriminators that hear those."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from builders import song

from scoreperf import Controls, Music, Notes, Renderer
from scoreperf._model_file import ModelCard, save_model
from scoreperf.renderer._torch_models import converted_pianist, load_performer
from scoreperf.renderer.features._places import find_places, place_names
from scoreperf.renderer.features._score_features import ScoreFeatures
from scoreperf.renderer.models._adapter import written_places
from scoreperf.training.crossmodal.legacy._audibility import discounted_habits
from scoreperf.training.crossmodal.legacy._contrasts import VIEWS, Contrasts, View, contrasts
from scoreperf.training.crossmodal.legacy._generator import Generator
from scoreperf.training.crossmodal.legacy._habit_discriminators import HabitDiscriminators, Verdicts
from scoreperf.transcription._notes import HeardNotes

OF_NOTES, OF_STEPS = place_names()


def with_habit(aspect, place, size):
    pianist = converted_pianist(load_performer("unpaired")[0], has_adapter=True).requires_grad_(
        False
    )
    names = OF_STEPS if aspect == "tempo" else OF_NOTES
    getattr(pianist.adapter.habits, aspect)[names.index(place)] = size
    return pianist


def saved(pianist, path):
    card = ModelCard("renderer", "pianist", vars(pianist.config), "", "", "")
    save_model(path, card, pianist.state_dict())
    return Renderer(path)


def test_the_columns_of_stored_adapters_keep_their_order():
    assert (len(OF_NOTES), len(OF_STEPS)) == (24, 25)
    assert OF_NOTES[::6] == ["low bass", "the top line", "a new harmony", "a leap down in the bass"]
    assert OF_STEPS[::12] == [
        "before a thick chord",
        "before a high passage",
        "after a rising passage",
    ]


def test_off_beats_are_found_with_the_bars_and_guessed_without():
    features, _ = ScoreFeatures.of(song(4))
    is_off = np.isclose(features.chords.position_q[features.notes.chord] % 1, 0.5)
    inner = (features.onset_s > 1) & (features.onset_s < 8)
    column = OF_NOTES.index("a quick off-beat")
    written = written_places(features).of_notes[:, column]
    guessed = find_places(features.score).of_notes[:, column]
    assert ((written > 0.5) == is_off)[inner].all()
    assert (np.sign(guessed) == 2 * is_off - 1)[inner].all()


def test_an_empty_adapter_changes_nothing(tmp_path):
    ours = saved(with_habit("dynamics", "a peak", 0.0), tmp_path / "m.safetensors")
    before, after = (renderer.perform(song(4)).notes for renderer in (Renderer("unpaired"), ours))
    np.testing.assert_array_equal(before.velocity, after.velocity)
    np.testing.assert_allclose(before.onset_s, after.onset_s, atol=1e-6)


def test_a_stored_habit_is_played_at_its_place_and_not_at_expression_0(tmp_path):
    ours = saved(with_habit("tempo", "before a quick off-beat", 3.0), tmp_path / "m.safetensors")

    def long_over_short(controls):
        notes = ours.perform(song(4), replace(controls, style="romantic")).notes
        step_s = np.diff(np.sort(notes.onset_s[notes.track == 0]))[:24]
        return np.median(step_s[::2] / step_s[1::2])

    assert long_over_short(Controls(variety=0)) == pytest.approx(np.exp(0.45), rel=0.15)
    assert long_over_short(Controls(expression=0)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("aspect", "doubted", "trusted"),
    [
        ("dynamics", "a repeated note", "a long note"),
        ("tempo", "before a quick off-beat", "before a peak"),
    ],
)
def test_a_habit_that_pianos_feign_must_be_larger_to_count(aspect, doubted, trusted):
    names = OF_STEPS if aspect == "tempo" else OF_NOTES
    kept = discounted_habits(aspect, torch.full((len(names),), 1.2), 1.0) / 1.2
    assert kept[names.index(doubted)] < 0.3 and kept[names.index(trusted)] > 0.6


def test_small_new_habits_are_discounted_and_those_of_the_start_are_kept():
    start = Generator(with_habit("dynamics", "a peak", 0.1))
    learned = Generator(with_habit("dynamics", "a peak", 0.1))
    weights = learned.pianist.adapter.habits.dynamics
    places = [OF_NOTES.index(name) for name in ("a peak", "a rise", "a thick chord")]
    weights[places[1:]] = torch.tensor([0.1, 2.0])
    kept, small, large = learned.exported(start, 1.0).adapter.habits.dynamics[places].tolist()
    assert kept == pytest.approx(0.1) and small < 0.02 and large > 1.8
    torch.testing.assert_close(learned.exported(start, 0.0).adapter.habits.dynamics, weights)


def passage(rng, leap_share, loud_leaps=0.0, gain=1.0):
    """A line of even notes over a slow bass. A share of its steps are leaps up."""
    is_leap = rng.random(48) < leap_share
    pitch = [66]
    for leaps in is_leap[1:]:
        step = 9 if leaps and pitch[-1] < 80 else rng.choice([-4, -3, -2, 2])
        pitch.append(max(pitch[-1] + step, 62))
    has_leapt = np.diff(pitch, prepend=66) > 2
    onset_s = 0.2 * np.arange(48) + rng.normal(0, 0.006, 48)
    velocity = gain * (rng.normal(64, 6, 48) + loud_leaps * has_leapt)
    tune = Notes.of(onset_s + 0.1, 0.2, pitch, velocity.clip(1, 127))
    notes = Music(Notes.join(tune, Notes.of(onset_s[::8] + 0.1, 1.5, 45, round(60 * gain)))).notes
    columns = notes.onset_s, notes.duration_s, notes.velocity, np.zeros(len(notes))
    return HeardNotes(torch.tensor(notes.pitch), *(torch.tensor(c).float() for c in columns))


def gaps_by_view(discriminators, passages):
    sizes = [len(OF_STEPS if view.aspect == "tempo" else OF_NOTES) for view in VIEWS]
    return dict(zip(VIEWS, discriminators.gaps(passages).split(sizes), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_discriminators_hear_a_habit_and_neither_repertoire_nor_level(seed):
    rng = np.random.default_rng(seed)
    discriminators = HabitDiscriminators([passage(rng, 0.15, 12) for _ in range(40)])
    view, leap = View("dynamics", "beat"), OF_NOTES.index("a leap up to the treble")
    without = gaps_by_view(discriminators, [passage(rng, 0.15) for _ in range(40)])
    alike = gaps_by_view(discriminators, [passage(rng, 0.2, 12, gain=1.3) for _ in range(40)])
    assert without[view][leap] > 1.5
    assert alike[view].abs().max() < 0.8
    assert without[View("tempo", "beat")].abs().max() < 0.8


def test_a_verdict_pulls_our_notes_towards_the_habit():
    rng = np.random.default_rng(0)
    discriminators = HabitDiscriminators([passage(rng, 0.15, 12) for _ in range(20)])
    ours = [passage(rng, 0.15) for _ in range(20)]
    gaps = discriminators.gaps(ours)
    optimizer = torch.optim.SGD(discriminators.parameters(), lr=1.0)
    discriminators.loss(gaps).backward()
    optimizer.step()
    notes = ours[0]
    notes.velocity.requires_grad_()
    verdicts = discriminators.verdicts(discriminators.gaps([notes]))
    [pull] = torch.autograd.grad(-verdicts.of_notes, notes.velocity)
    in_tune = notes.pitch > 50
    has_leapt = notes.pitch[in_tune].diff(prepend=notes.pitch.new_tensor([66])) > 2
    assert pull[in_tune][has_leapt].mean() > 0 > pull[in_tune][~has_leapt].mean()


def test_passages_of_too_few_notes_give_no_verdict():
    rng = np.random.default_rng(0)
    discriminators = HabitDiscriminators([passage(rng, 0.15)])
    assert not discriminators.gaps([passage(rng, 0.15).rows(slice(3))]).any()


def test_one_window_unlike_any_other_does_not_outweigh_the_rest():
    rng = np.random.default_rng(0)
    discriminators = HabitDiscriminators([passage(rng, 0.15) for _ in range(40)])
    [judge] = (d for name, d in discriminators.views.items() if name == "dynamics_beat")
    view, leap = View("dynamics", "beat"), OF_NOTES.index("a leap up to the treble")
    usual = [contrasts(passage(rng, 0.15))[view] for _ in range(20)]
    dense = Contrasts.join([contrasts(passage(rng, 0.15, 30))[view]] * 20)
    assert judge.gap([dense])[leap] < -5
    assert judge.gap([*usual, dense])[leap].abs() < 0.8


@pytest.mark.parametrize("place", ["after a high passage", "before a quick off-beat"])
def test_slow_and_quick_habits_of_tempo_get_their_true_gradient(place):
    features, _ = ScoreFeatures.of(song(4))

    def heard_onsets_s(generator):
        playing = generator(features, 0, 60.0, False)
        heard = playing.exact[0]._replace(onset_s=playing.rows.onset_s[0])
        return playing.drifts[0].carried(heard).onset_s

    generator = Generator(with_habit("tempo", place, 0.0))
    generator.let_move(adapter=True)
    less, more = (heard_onsets_s(Generator(with_habit("tempo", place, w))) for w in (-0.05, 0.05))
    moved_s = (more - less).detach() / 0.1
    (heard_onsets_s(generator) @ moved_s).backward()
    gradient = generator.pianist.adapter.of_steps.weight.grad[0, OF_STEPS.index(place)]
    assert float(gradient) == pytest.approx(float(moved_s @ moved_s), rel=0.1)
    assert moved_s.abs().max() > 0.02


def test_the_tempo_is_not_bent_to_shorten_notes():
    features, _ = ScoreFeatures.of(song(4))
    generator = Generator(with_habit("tempo", "before a peak", 0.0))
    generator.let_move(adapter=True)
    adapter, rows = generator.pianist.adapter, generator(features, 0, 60.0, False).rows
    ringing_s = rows.duration_s.sum()
    weights = adapter.of_steps.weight, adapter.of_notes.weight
    by_tempo, by_touch = torch.autograd.grad(ringing_s, weights, retain_graph=True)
    loss = generator.habit_loss(Verdicts(of_steps=0 * rows.onset_s.sum(), of_notes=ringing_s))
    loss.backward()
    assert loss == ringing_s
    assert by_tempo.any() and not adapter.of_steps.weight.grad.any()
    torch.testing.assert_close(adapter.of_notes.weight.grad, by_touch)
