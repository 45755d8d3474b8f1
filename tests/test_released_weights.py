"""Every release's real weights, from git history, against what that release played with them."""

import json
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import torch
from builders import string_tone
from released_weights import FOLDER, PLAY, RELEASES

from scoreperf._model_file import read_card
from scoreperf.transcription._ear import load_ear
from scoreperf.transcription._notes import HeardNotes
from scoreperf.transcription._traits import load_trait_network

TOLERANCES = {"velocity": 1, "onset_ms": 2, "level_db": 1.0}


def git(*words):
    root = Path(__file__).parents[1]
    return subprocess.run(["git", *words], cwd=root, capture_output=True, check=True).stdout


def released_files():
    """(release, name) of each distinct file, with the last release that has it."""
    files = {}
    for release in RELEASES:
        with suppress(OSError, subprocess.CalledProcessError):  # an archive, or a shallow clone
            for line in git("ls-tree", f"{release}:scoreperf/weights").decode().splitlines():
                *_, blob, name = line.split()
                files[blob] = release, Path(name).stem
    return sorted(files.values())


@pytest.mark.filterwarnings("ignore:.*has no styles")
@pytest.mark.parametrize(("release", "name"), released_files())
def test_a_released_file_plays_as_it_did(release, name, tmp_path):
    path = tmp_path / f"{name}.safetensors"
    path.write_bytes(git("show", f"{release}:scoreperf/weights/{path.name}"))
    if name == "ear":
        [heard] = load_ear(path)[0](torch.tensor(np.pad(string_tone(60), 4000))[None])
        assert heard.pitch.tolist() == [60]
    elif name == "ear-traits":
        notes = HeardNotes(torch.arange(60, 72), torch.arange(12.0), *torch.ones(3, 12))
        assert load_trait_network(path)[0]([notes]).weight.min() > 0
    else:
        stored = json.loads((FOLDER / f"{release}.json").read_text())[name]
        for figure, values in PLAY[read_card(path).kind](path).items():
            np.testing.assert_allclose(values, stored[figure], atol=TOLERANCES[figure])
