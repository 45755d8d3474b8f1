"""What a teacher would correct: bar lines, breaths, ornaments, endings and the soft pedal."""

from dataclasses import replace

import numpy as np
import pytest
from builders import PRELUDE
from hearing import N_BARS, Heard, beat, lullaby, marked, piece

from scoreperf import Controls, Notes, Pedals, Renderer, TempoMap, read_score
from scoreperf.music._keyboard import damped_s
from scoreperf.music._marks import Span


@pytest.fixture(scope="module", params=["aligned", "open"])
def renderer(request):
    return Renderer(request.param)


@pytest.fixture(scope="module")
def aligned():
    return Renderer()


def from_kern(folder, lines, composer="Mozart"):
    head = f"!!!COM: {composer}\n**kern\t**kern\n*M4/4\t*M4/4\n*MM60\t*MM60"
    (folder / "a.krn").write_text("\n".join([head, *lines, "*-\t*-", ""]))
    return read_score(folder / "a.krn")


@pytest.mark.parametrize("bpm", [60, 116])
def test_broken_chords_flow_over_the_bar_line_and_still_have_rubato(renderer, bpm):
    take = Heard(renderer, lullaby(bpm, tune_q=(3, 1)), style="romantic").take
    eighths_s = np.diff(take.tempo.seconds(np.arange(0, 4 * (N_BARS - 2) + 0.1, 0.5))).reshape(
        -1, 8
    )
    assert 1.02 < np.median(eighths_s[:, -1] / np.median(eighths_s, axis=1)) < 1.35
    assert np.log(eighths_s).std() > 0.06


def test_a_hymn_breathes_after_a_fermata(renderer, tmp_path):
    bar = ["2C 2G\t2e 2cc", "2GG 2G\t2d 2b", "=\t=", "2AA 2A\t2e 2cc", "2GG; 2G;\t2d; 2b;", "=\t="]
    take = renderer.perform(from_kern(tmp_path, bar * 4))
    silent_s = damped_s(take.notes, take.pedals)
    for place_q in (8, 16, 24):
        is_before = take.notes.onset_s < take.tempo.seconds(place_q - 1)
        assert 0.2 < take.notes.onset_s[~is_before].min() - silent_s[is_before].max() < 0.8


def test_quick_scales_do_not_overlap(renderer):
    scale = [72, 74, 76, 77, 79, 81, 83, 84, 86, 84, 83, 81, 79, 77, 76, 74]
    rows = [(i / 4, 0.25, scale[i % 16], 0) for i in range(16 * N_BARS)]
    rows += [(2 * i, 1, pitch, 1) for i in range(2 * N_BARS) for pitch in (48, 55)]
    notes = renderer.perform(piece(rows, 126)).notes
    run = notes[notes.track == 0]
    assert 0.55 < np.median(run.duration_s[:-1] / np.diff(run.onset_s)) < 1.02


def test_the_last_chord_rings_within_its_own_bar(renderer):
    score = lullaby(96)
    is_last = beat(score) == 4 * N_BARS
    score = marked(score, duration_s=np.where(is_last, 1.25, score.notes.duration_s))
    take = renderer.perform(score)
    assert 2.2 < take.notes.duration_s[-2:].min() < 4.5
    assert take.tempo.quarters(take.duration_s) < 4 * N_BARS + 2.1


@pytest.mark.parametrize(
    ("grace", "composer", "is_long"),
    [("4ddqq", "Mozart", True), ("8ddq", "Mozart", False), ("4ddqq", "Chopin", False)],
)
def test_a_long_appoggiatura_takes_its_time_from_the_main_note(
    aligned, tmp_path, grace, composer, is_long
):
    bar = ["2C\t2ee", f".\t{grace}", "2G\t2cc", "=\t="]
    take = aligned.perform(from_kern(tmp_path, bar * 6, composer))
    small, main = (
        take.tempo.quarters(take.notes.onset_s[take.notes.pitch == p]) % 4 for p in (74, 72)
    )
    np.testing.assert_allclose(small, 2 if is_long else 1.9, atol=0.1)
    np.testing.assert_allclose(main, 3 if is_long else 2, atol=0.1)


def test_arpeggios_vary_in_speed_and_are_slower_in_slow_music(aligned, tmp_path):
    score = from_kern(tmp_path, ["2C\t2c: 2e: 2g: 2cc:", "2G\t2d: 2f: 2g: 2b:", "=\t="] * 8)

    def steps_s(**controls):
        notes = aligned.perform(score, Controls(**controls)).notes
        return np.diff(notes.onset_s[notes.pitch >= 60].reshape(-1, 4)).mean(1)

    assert np.ptp(steps_s(expression=0)) < 1e-6
    assert 0.05 < np.median(steps_s()) < 0.15 and steps_s().std() > 0.008
    assert np.median(steps_s(tempo=3)) < 0.8 * np.median(steps_s())


def test_the_soft_pedal_is_for_quiet_passages_unless_the_score_has_its_own(aligned):
    score = lullaby(60)
    score = marked(score, dynamic=np.where(beat(score) < 32, 96, 33))

    def soft(score, **controls):
        take = aligned.perform(score, Controls(**controls))
        return take.pedals.value_at(67, take.tempo.seconds(np.arange(64))) >= 64

    assert not soft(score)[:28].any() and soft(score)[40:].all()
    assert not soft(score, pedal="score").any()
    written = replace(score, pedals=Pedals.of([0, 8], 67, [127, 0]))
    assert soft(written)[:8].all() and not soft(written)[9:].any()


@pytest.mark.parametrize("style", ["baroque", "classical", "romantic", "impressionist", "steady"])
def test_an_accelerando_and_strict_tempo_hold_in_every_style(aligned, style):
    score = lullaby(84)
    places_q = np.arange(0, 72.0)
    quarter_s = 60 / 84 / np.where(places_q < 48, 1.25 ** ((places_q - 31) / 16).clip(0, 1), 1)
    hurried = score.with_tempo(TempoMap(places_q, quarter_s))
    hurried = replace(hurried, spans=(Span("tempo-ramp", 32, 48, 1.25),))
    bars_s = Heard(aligned, hurried, style=style).bars_s
    assert bars_s[11] < 0.9 * np.median(bars_s[:8])
    strict = replace(score, spans=(Span("strict-tempo", 0, 68, 1),))
    halves_s = np.diff(Heard(aligned, strict, style=style).take.tempo.seconds(np.arange(0, 54, 2)))
    assert np.abs(halves_s / np.median(halves_s) - 1).max() < 0.06


@pytest.mark.parametrize("style", ["auto", "romantic"])
def test_the_tempo_returns_after_a_ritardando(aligned, style):
    places_q = np.arange(0, 72.0)
    slowing = np.where(places_q < 32, ((places_q - 23) / 8).clip(0, 1), 0)
    slowed = lullaby(84).with_tempo(TempoMap(places_q, 60 / 84 / 0.75**slowing))
    slowed = replace(slowed, spans=(Span("tempo-ramp", 24, 32, 0.75),))
    bars_s = Heard(aligned, slowed, style=style).bars_s
    assert bars_s[7] > 1.15 * np.median(bars_s) and bars_s[8] < 1.06 * np.median(bars_s)


@pytest.mark.parametrize("style", ["auto", "romantic"])
def test_the_pedal_changes_when_the_new_bass_was_in_the_old_chord(aligned, style):
    figures = [41, 48, 53, 57, 53, 48, 53, 48], [48, 55, 60, 64, 60, 55, 60, 55]
    rows = [(i / 2, 0.5, figures[i // 8 % 2][i % 8], 1) for i in range(8 * N_BARS)]
    rows += [(2 * i, 2, [72, 69, 72, 76][i % 4], 0) for i in range(2 * N_BARS)]
    score = piece(rows, 66)
    heard, is_tonic = Heard(aligned, score, style=style), score.notes.pitch == 41
    next_bar_s = heard.take.tempo.seconds(beat(score)[is_tonic] + 4)
    assert (heard.silent_s[is_tonic] < next_bar_s + 0.3)[:-1].all()


def test_the_four_eras_give_four_takes(aligned):
    score = lullaby(96)
    takes = [Heard(aligned, score, style=era) for era in ("baroque", "classical", "romantic")]
    baroque, classical, romantic = (t.pedalled(np.arange(0, 64, 0.05)).mean() for t in takes)
    assert baroque < 0.45 and baroque + 0.1 < classical <= romantic
    spreads = [np.log(np.diff(t.take.tempo.seconds(np.arange(56)))).std() for t in takes]
    assert spreads[0] < spreads[1] < spreads[2] and spreads[2] > 1.4 * spreads[0]


@pytest.mark.parametrize("change", ["added", "removed"])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_changed_note_changes_only_its_surroundings(renderer, change, seed):
    score = read_score(PRELUDE)
    notes, at_s = score.notes, score.notes.onset_s[200]
    if change == "added":
        revised = Notes.join(
            notes, Notes.of(at_s + 0.1, 0.1, notes.pitch.max() + 1, notes.velocity[200])
        )
    else:
        revised = notes[np.arange(len(notes)) != 200]
    takes = (
        Heard(renderer, score, seed=seed),
        Heard(renderer, replace(score, notes=revised), seed=seed),
    )
    for is_far in (lambda t: t < at_s - 15, lambda t: t > at_s + 15):
        before, after = (
            h.notes[is_far(n.onset_s)] for h, n in zip(takes, (notes, revised), strict=True)
        )
        assert np.abs(after.velocity - before.velocity).max() <= 2
        assert np.abs(np.diff(after.onset_s) - np.diff(before.onset_s)).max() < 0.012
