"""Every bundled `pianist` obeys the marks, pedals by harmony, and takes styles and variety."""

from dataclasses import replace

import numpy as np
import pytest
from builders import cli, song

from scoreperf import Controls, Music, Notes, Pedals, Renderer, ScoreperfError, TempoMap, write_midi
from scoreperf.music._keyboard import damped_s
from scoreperf.music._marks import NOTE_MARKS, Sign, Slur, Span
from scoreperf.music._types import Event, Meter
from scoreperf.renderer.style._auto import suggested_style
from scoreperf.renderer.style._style import STYLES, Style

HARMONIES = [(41, 4), (38, 3), (46, 4), (36, 4)]  # root and third
N_BARS = 16
PLAIN = Style(rubato=0.5, long_line=0.5, ending=0.5**0.25, note_length=1.5)


@pytest.fixture(scope="module", params=["aligned", "unpaired", "open"])
def renderer(request):
    return Renderer(request.param)


@pytest.fixture(scope="module")
def aligned():
    return Renderer()


def lullaby(bpm=72, dynamic=64, tune_q=(1, 1, 1, 1)):
    """A tune over broken chords, as a reader of notation gives it. Track 0 is the tune."""
    rng, rows = np.random.default_rng(4), []
    for bar in range(N_BARS):
        root, third = HARMONIES[bar % 4]
        figure = [0, 7, 12, 12 + third, 19, 12 + third, 12, 7]
        rows += [(4 * bar + i / 2, 0.5, root + up, 1) for i, up in enumerate(figure)]
        tones = [p for p in range(69, 84) if (p - root) % 12 in (0, third, 7)]
        starts_q = 4 * bar + np.cumsum([0, *tune_q[:-1]])
        pitches = rng.permutation(tones * 2)
        rows += [(q, n, p, 0) for q, n, p in zip(starts_q, tune_q, pitches, strict=False)]
    rows += [(4 * N_BARS, 4, 41, 1), (4 * N_BARS, 4, 77, 0)]
    at_q, length_q, pitch, hand = np.array(rows).T
    marks = np.zeros(len(rows), NOTE_MARKS)
    marks["staff"], marks["voice"], marks["dynamic"] = hand + 1, hand + 1, dynamic
    notes = Notes.of(at_q * 60 / bpm, length_q * 60 / bpm, pitch, dynamic, hand, 0, marks)
    return Music(notes, tempo=TempoMap.constant(bpm), meters=(Meter(0.0, 4, 4),))


def beat(score):
    return score.tempo.quarters(score.notes.onset_s).round(3)


def marked(score, velocity=None, duration_s=None, **marks):
    notes, changed = score.notes, score.notes.marks.copy()
    for name, values in marks.items():
        changed[name] = values
    velocity = marks.get("dynamic", notes.velocity) if velocity is None else velocity
    duration_s = notes.duration_s if duration_s is None else duration_s
    return replace(
        score, notes=notes.with_values(marks=changed, velocity=velocity, duration_s=duration_s)
    )


class Heard:
    """A take's notes in the order of the score's."""

    def __init__(self, renderer, score, **controls):
        self.take = take = renderer.perform(score, Controls(**controls))
        order = np.empty(len(score.notes), int)
        by_key = [np.lexsort((m.notes.onset_s, m.notes.pitch)) for m in (score, take)]
        order[by_key[0]] = by_key[1]
        self.notes, self.velocity = take.notes[order], take.notes.velocity[order].astype(float)
        self.silent_s = damped_s(take.notes, take.pedals)[order]
        self.end_s = take.tempo.seconds(score.tempo.quarters(score.notes.release_s))
        self.share = self.notes.duration_s / (self.end_s - self.notes.onset_s)
        self.bars_s = np.diff(take.tempo.seconds(4 * np.arange(N_BARS + 1)))

    def pedalled(self, at_q):
        return self.take.pedals.value_at(64, self.take.tempo.seconds(at_q)) >= 64


def test_levels_are_a_pianists_and_the_tune_sings_without_shouting(renderer):
    tune = lullaby().notes.track == 0
    soft, plain, loud = (Heard(renderer, lullaby(dynamic=d)).velocity for d in (33, 64, 112))
    assert soft.mean() < 55 and soft[tune].mean() < 66 and loud.mean() > soft.mean() + 25
    assert 5 < plain[tune].mean() - plain[~tune].mean() < 30


def test_an_accent_is_heard_and_a_sforzando_is_no_blow(renderer):
    score = lullaby()
    spots = (score.notes.track == 0) & (beat(score) % 8 == 2)
    plain, accent, sforzando = (
        Heard(renderer, marked(score, 64 + more * spots)).velocity for more in (0, 16, 48)
    )
    assert 5 < (accent - plain)[spots].mean() < (sforzando - plain)[spots].mean() < 20
    assert abs((sforzando - plain)[~spots].mean()) < 2


@pytest.mark.parametrize("from_notation", [True, False])
def test_a_tune_written_in_the_left_hand_wins_over_the_top_line(renderer, from_notation):
    score = lullaby()
    left = score.notes.track == 1
    level = np.where(left, 90, 50)
    score = marked(score, level, dynamic=level * from_notation, staff=(left + 1) * from_notation)
    velocity = Heard(renderer, score).velocity
    assert velocity[left].mean() > velocity[~left].mean() + 6


def test_a_crescendo_rises_all_the_way(renderer):
    score = lullaby()
    level = np.interp(beat(score), (0, 64), (40, 104))
    velocity = Heard(renderer, marked(score, dynamic=level)).velocity
    assert (np.diff([velocity[beat(score) // 16 == n].mean() for n in range(4)]) > 2).all()


def test_slurs_join_their_notes_and_breathe_at_their_ends(renderer):
    score = lullaby()
    tune = (score.notes.track == 0) & (beat(score) < 4 * N_BARS)
    slur = tune * np.select([beat(score) % 4 == 0, beat(score) % 4 == 3], [1, 3], 2)
    heard = Heard(renderer, marked(score, slur=slur), pedal="none")
    following = score.notes.pitch[tune][1:] != score.notes.pitch[tune][:-1]
    joined = following & (slur[tune][:-1] != Slur.LAST)
    assert heard.share[tune][:-1][joined].min() > 0.97
    assert heard.share[slur == Slur.LAST].max() < 0.85


def test_staccato_in_both_hands_is_short_and_dry(renderer):
    score = lullaby(100)
    score = marked(score, duration_s=score.notes.duration_s.clip(max=0.3) / 2, signs=Sign.STACCATO)
    heard = Heard(renderer, score)
    next_s = heard.take.tempo.seconds(beat(score) + 0.5)
    assert (heard.silent_s < next_s - 0.05).all()


def test_the_pedal_carries_each_bass_and_changes_with_the_harmony(renderer):
    score = lullaby()
    heard, at_q = Heard(renderer, score), beat(score)
    bass = (score.notes.track == 1) & (at_q % 4 == 0) & (at_q < 4 * N_BARS)
    assert (heard.silent_s[bass] > heard.take.tempo.seconds(at_q[bass] + 1.9)).mean() > 0.8
    left = (score.notes.track == 1) & (at_q < 4 * N_BARS)
    assert (heard.silent_s[left] < heard.take.tempo.seconds(at_q[left] // 4 * 4 + 4.5)).all()
    down = heard.pedalled(np.arange(0, 4 * N_BARS, 0.01))
    assert (down[:-1] & ~down[1:]).sum() <= 2 * N_BARS


def test_written_pedalling_and_its_releases_win(renderer):
    score, bars_q = lullaby(), 4.0 * np.arange(N_BARS)
    down_s, up_s = (score.tempo.seconds(bars_q + q) for q in (0, 2))
    pedals = Pedals.join(Pedals.of(down_s + 0.05, 64, 127), Pedals.of(up_s, 64, 0))
    heard = Heard(renderer, replace(score, pedals=pedals))
    assert heard.pedalled(bars_q + 0.4).all() and heard.pedalled(bars_q + 1.8).all()
    assert not heard.pedalled(bars_q + 2.3).any() and not heard.pedalled(bars_q[:-1] + 3.8).any()
    dry = Heard(renderer, replace(score, spans=(Span("no-pedal", 0, 32),)))
    assert not dry.take.pedals.value_at(64, dry.take.tempo.seconds(np.arange(0, 32, 0.1))).any()
    assert dry.pedalled(np.arange(33, 64)).mean() > 0.5


def test_a_rest_is_silent(renderer):
    score = lullaby()
    score = replace(score, notes=score.notes[beat(score) % 16 < 14])
    heard = Heard(renderer, score)
    for rest_s in heard.take.tempo.seconds([15, 31, 47]):
        assert not ((heard.notes.onset_s < rest_s) & (heard.silent_s > rest_s)).any()


def test_a_slow_piece_broadens_at_its_end_and_keeps_its_tempo_before(renderer):
    bars_s = Heard(renderer, lullaby(60)).bars_s
    assert 1.08 < bars_s[-1] / np.median(bars_s) < 2
    assert np.median(bars_s) == pytest.approx(4, rel=0.05)


def test_variety_runs_from_one_reading_to_as_different_as_pianists(renderer):
    def agreement(variety):
        takes = (Heard(renderer, lullaby(), variety=variety, seed=s) for s in range(4))
        velocities = np.array([take.velocity for take in takes])
        return np.sqrt(velocities.var(0, ddof=1).mean())

    assert agreement(0) == 0
    assert 2 < agreement(Controls.variety) < 0.85 * agreement(1) < 10


def test_steady_keeps_time_and_eras_differ_as_their_pianists_do(aligned):
    steady, baroque, romantic = (
        Heard(aligned, lullaby(96), style=style) for style in ("steady", "baroque", "romantic")
    )
    beats_s = np.diff(steady.take.tempo.seconds(np.arange(4 * N_BARS - 8)))
    assert np.abs(beats_s / np.median(beats_s) - 1).max() < 0.05
    assert steady.bars_s[:-2].std() < baroque.bars_s[:-2].std() < romantic.bars_s[:-2].std()
    every_q = np.arange(0, 64, 0.05)
    assert baroque.pedalled(every_q).mean() < romantic.pedalled(every_q).mean()


def test_a_plain_song_does_not_swing_about_its_tempo(renderer):
    beats_s = np.diff(renderer.perform(song(16, bpm=96)).tempo.seconds(np.arange(52)))
    assert (np.abs(60 / beats_s - 96) < 14).all()


def chord_spread_s(heard, score):
    on_beat = beat(score) % 1 == 0
    top, low = (heard.notes.onset_s[on_beat & (score.notes.track == hand)] for hand in (0, 1))
    return top - low


TRAITS = {
    "rubato = 2": lambda h, s: np.diff(h.take.tempo.seconds(np.arange(56)), 2).std(),
    "long_line = 2": lambda h, s: h.bars_s[:-2].std(),
    "ending = 2": lambda h, s: h.bars_s[-1],
    "note_length = 0.5": lambda h, s: 1 / np.median(h.share),
    "pedal = 0": lambda h, s: 1 / (1 + len(h.take.pedals)),
    "dynamic_range = 1.5": lambda h, s: h.velocity.std(),
    "chord_spread = 2": lambda h, s: np.abs(chord_spread_s(h, s)).mean(),
    "roll_ms = 60": lambda h, s: np.exp(10 * chord_spread_s(h, s).mean()),
    "voicing = 12": lambda h, s: np.subtract(
        *(h.velocity[s.notes.track == n].mean() for n in (0, 1))
    ),
    "loudness = 15": lambda h, s: h.velocity.mean(),
}


@pytest.mark.parametrize("line", TRAITS)
def test_each_trait_of_a_style_file_moves_what_it_names(aligned, tmp_path, line):
    (tmp_path / "mine.toml").write_text(f'base = "romantic"\n{line}  # mine\n', "utf-8-sig")
    score = lullaby()
    before, after = (
        TRAITS[line](Heard(aligned, score, style=style), score)
        for style in ("romantic", tmp_path / "mine.toml")
    )
    assert after > 1.1 * before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rubatto = 1", "unknown trait 'rubatto'"),
        ("rubato = 9", "from 0 to 3"),
        ("rubato = nan", "from 0 to 3"),
        ("pedal = true", "must be a number"),
        ('base = "jazz"', "base must be one of"),
        ("rubato: 1", "not a style file"),
    ],
)
def test_a_bad_style_file_gets_one_line_before_any_work(tmp_path, capsys, text, cause):
    (tmp_path / "bad.txt").write_text(text)
    write_midi(lullaby(), tmp_path / "score.mid")
    words = [
        tmp_path / "score.mid",
        "--midi",
        tmp_path / "out.mid",
        "--style",
        tmp_path / "bad.txt",
    ]
    assert cli("perform", *words) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "bad.txt" in line and cause in line and not (tmp_path / "out.mid").exists()


def test_an_unknown_style_lists_the_known_ones():
    with pytest.raises(ScoreperfError, match=r"jazz: no such file or style .*steady"):
        Controls(style="jazz")


def swung(score):
    def warp(time_s):
        at_q = score.tempo.quarters(time_s).round(3)
        return score.tempo.seconds(np.where(at_q % 1 == 0.5, at_q + 1 / 6, at_q))

    onset_s, release_s = warp(score.notes.onset_s), warp(score.notes.release_s)
    return replace(
        score, notes=score.notes.with_values(onset_s=onset_s, duration_s=release_s - onset_s)
    )


@pytest.mark.parametrize(
    ("score", "style"),
    [
        (lullaby(), PLAIN),
        (
            replace(lullaby(), spans=(Span("words", 0, 0, text="Tempo di marcia"),)),
            STYLES["steady"],
        ),
        (replace(lullaby(), spans=(Span("words", 0, 0, text="marcato, popolare"),)), PLAIN),
        (replace(lullaby(), spans=(Span("title", 0, 0, text="Händel"),)), STYLES["baroque"]),
        (replace(lullaby(), events=(Event(0.0, 0, b"\xff\x01Slow Rag"),)), STYLES["steady"]),
        (
            replace(lullaby(), unplayed=Notes.of(np.arange(32), 0.1, 36, channel=9)),
            STYLES["steady"],
        ),
        (swung(lullaby()), STYLES["steady"]),
        (lullaby(tune_q=(1.5, 1.5, 1)), STYLES["steady"]),
        (lullaby(tune_q=(0.5, 1, 1, 1, 0.5)), PLAIN),
        (replace(lullaby(), notes=Notes.of(np.arange(48), 1, 40 + np.arange(48))), Style()),
    ],
    ids=["plain", "word", "alike", "composer", "text", "drums", "swing", "push", "off", "free"],
)
def test_auto_follows_words_drums_and_rhythm(score, style):
    assert suggested_style(score) == style


def test_auto_hears_a_drum_kit_on_any_channel():
    silent = replace(lullaby(), unplayed=Notes.of(np.arange(32), 0.1, 36, channel=3))
    kit = Event(0.0, 0, b"\xb3\x00\x78"), Event(0.0, 0, b"\xc3\x00")
    assert suggested_style(silent) == PLAIN
    assert suggested_style(replace(silent, events=kit)) == STYLES["steady"]
