"""Instruments as the first release wrote them, against the sound that it made of them."""

import numpy as np
import pytest
from builders import difference_db
from released import INSTRUMENTS, MODEL, STORED, sound, train_instrument, unpack_run

from scoreperf._model_file import read_card

RELEASED = {"ddsp-piano-strike", "ddsp-piano-v1", "ddsp-piano-v2", "stn", "sampled", "guitar"}


def nearness_db(name):
    """The engine follows training, which that release's own playing missed by a little."""
    if "stn" in name:
        return -50
    if "sampled" in name:  # its cache holds halves, whose last bit depends on the processor
        return -75
    return -75 if name in ("pianos/notes", "pianos/pieces") else -90


def test_every_released_architecture_has_a_file(tmp_path):
    cards = [read_card(unpack_run(name, tmp_path) / MODEL) for name in INSTRUMENTS]
    assert {card.architecture for card in cards} == RELEASED


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_a_released_file_sounds_as_it_did(name, tmp_path):
    audio, stored = sound(name, unpack_run(name, tmp_path)), np.load(STORED / name / "sound.npy")
    assert audio.shape == stored.shape and difference_db(audio, stored) < nearness_db(name)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_a_released_run_resumes_as_it_would_have(name, tmp_path):
    run = unpack_run(name, tmp_path)
    before = sound(name, run)
    assert train_instrument(name, tmp_path, "--steps", 4, "--resume") == 0
    after = sound(name, run)
    stored_before, stored_after = (
        np.load(STORED / name / f"{f}.npy") for f in ("sound", "resumed")
    )
    assert difference_db(after, stored_after) < -50
    assert difference_db(after - before, stored_after - stored_before) < -20


@pytest.mark.parametrize("option", ["resonance", "noises"])
def test_a_released_file_gets_the_new_effects_on_request(option):
    name = "pianos/notes"
    plain, rich = sound(name, STORED / name), sound(name, STORED / name, **{option: 1})
    assert -60 < difference_db(rich[: len(plain)], plain) < -10
