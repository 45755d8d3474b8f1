"""Pianos that are learned from a sample library with a few layers."""

import numpy as np
import pytest
import soundfile
from builders import cli, level_db, string_tone

from scoreperf import Instrument, Music, Notes
from scoreperf.training.piano._material import Material

RATE_HZ = 8000
VELOCITIES = np.arange(20, 128, 15)


def attacks(piano, pitches):
    """Levels in dB, and spectral centroids in octaves, [keys, velocities]."""
    pitch, velocity = (x.ravel() for x in np.meshgrid(pitches, VELOCITIES, indexing="ij"))
    rate_hz = piano.sample_rate_hz
    n_samples = rate_hz // 4
    each = (
        piano.synthesize(Music(Notes.of(0, 0.3, *note)), stop_s=0.25)[:n_samples]
        for note in zip(pitch, velocity, strict=True)
    )
    fade = np.linspace(10, 0, n_samples).clip(max=1)[:, None]
    power = np.array([(np.abs(np.fft.rfft(audio * fade, axis=0)) ** 2).sum(1) for audio in each])
    centroid = power @ np.arange(power.shape[1]) / power.sum(1)
    shape = len(pitches), -1
    return 10 * np.log10(power.sum(1)).reshape(shape), np.log2(centroid).reshape(shape)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Normalised samples. Key 66's layers are swapped, and key 54 has only one, with a loop."""
    root = tmp_path_factory.mktemp("library")
    soft, loud = "hivel=80", "lovel=81"
    regions = [(48, 50, soft), (48, 104, loud), (60, 50, soft), (60, 104, loud)]
    regions += [(66, 70, soft), (66, 60, loud)]
    regions += [(54, 104, f"{loud} loop_mode=loop_continuous loop_start=3000 loop_end=4000")]
    text = ""
    for pitch, velocity, opcodes in regions:
        tone = string_tone(pitch, velocity)
        soundfile.write(root / f"{pitch} {velocity}.wav", 0.9 * tone / np.abs(tone).max(), RATE_HZ)
        text += f"<region> sample={pitch} {velocity}.wav key={pitch} {opcodes}\n"
    (root / "piano.sfz").write_text(text)
    return root / "piano.sfz"


@pytest.fixture(scope="module")
def learned(library):
    out = library.parent / "run"
    settings = [f"sample_rate_hz={RATE_HZ}", "excerpt_s=0.6", "n_partials=24", "n_knots=41"]
    words = [word for setting in settings for word in ("--set", setting)]
    words += ["--set", "validation_excerpts=4", "--steps", 10, "--batch-size", 3]
    assert cli("train", "piano", "--recordings", library, "--out", out, *words) == 0
    return Instrument(out / "model.safetensors", sample_rate_hz=RATE_HZ, reverb=0, noises=0)


def test_every_key_grows_louder_and_brighter_between_and_beyond_the_layers(learned):
    levels_db, brightness = attacks(learned, [48, 51, 54, 60, 66])
    exponents = np.diff(levels_db) / np.diff(20 * np.log10(VELOCITIES))
    # The library tracks the velocity's square, but bright samples have less power for their peak.
    assert exponents.min() > 1.6 and exponents.max() < 2
    assert np.diff(brightness).min() > 0.002
    assert learned.card.data == "the library piano.sfz"


def test_a_missing_layer_is_borrowed_from_the_neighbours(learned):
    def partials_db(audio):
        spectrum = np.abs(np.fft.rfft(audio[400:2400] * np.hanning(2000), RATE_HZ))
        peaks = [spectrum[185 * k - 30 : 185 * k + 30].max() for k in range(1, 7)]
        return 20 * np.log10(peaks / peaks[0])

    made = partials_db(learned.synthesize(Music(Notes.of(0, 1, 54, 50))).mean(1))
    true, recorded = (partials_db(string_tone(54, velocity)) for velocity in (50, 104))
    assert np.abs(made - true).max() < 0.35 * np.abs(recorded - true).max()


def test_a_note_dies_away_evenly_past_its_loop(learned):
    audio = learned.synthesize(Music(Notes.of(0, 2, 54, 104)))
    levels_db = [level_db(audio, start_s, 0.2, RATE_HZ) for start_s in np.arange(0, 1.5, 0.2)]
    assert np.diff(levels_db).min() > -6 and np.diff(levels_db).max() < -2


def test_a_layer_can_be_held_out(library):
    material = Material([library], RATE_HZ, held_out_velocities=[30])
    assert {take.file.loudest for take in material.validation} == {80}
    assert {take.file.softest for take in material.train} == {81}


@pytest.mark.parametrize("name", ["concert", "parlour"])
def test_the_bundled_pianos_grow_louder_and_brighter_all_over_the_keyboard(name):
    piano = Instrument(name, sample_rate_hz=24000, reverb=0, resonance=0, noises=0)
    levels_db, brightness = attacks(piano, np.arange(21, 109, 5))
    assert np.diff(levels_db).min() > 1 and np.diff(levels_db).max() < 10
    assert np.diff(brightness).min() > 0 and np.diff(brightness).max() < 0.8


def test_a_soft_high_note_of_the_steinway_leaves_no_hiss():
    piano = Instrument("concert", sample_rate_hz=24000, reverb=0, resonance=0, noises=0)
    audio = piano.synthesize(Music(Notes.of(0, 3, 100, 54)))[:, 0]
    late = np.abs(np.fft.rfft(audio[36000:60000] * np.hanning(24000), norm="ortho")) ** 2
    assert 10 * np.log10(late[6000:].sum() / np.square(audio).sum()) < -65
