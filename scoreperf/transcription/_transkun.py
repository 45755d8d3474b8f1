"""Transkun (Yan and Duan 2024), an optional transcriber that is slow and nearly faultless."""

import json
import sys
import warnings
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch

from scoreperf._audio_repair import mono_of
from scoreperf._errors import ScoreperfError, first_line
from scoreperf._installed import require
from scoreperf.music import Music, Notes, Pedals
from scoreperf.transcription._windows import in_tune, windows

TRANSKUN_CREDIT = ("notes transcribed by Transkun (Yan and Duan 2024)", "MIT")
_RATE_HZ = 44100
_PART_S = 236.0  # of a long recording, which is in memory at once; with margins, whole hops
_MARGINS_S = (2.0, 8.0)
_SEGMENT_S = 16.0
_HOP_S = 14.0  # its own 8 s would hear everything twice
_SILENT_RMS = 1e-5
_PEDAL_DOWN = 127


def transkun_version() -> str:
    require("the transcriber transkun", "transkun")
    return metadata.version("transkun")


def transkun_music(path: Path) -> Music:
    """The keys and the pedals of a recording."""
    lead_s, tail_s = _MARGINS_S
    rows = []
    for number, window in enumerate(windows(path, _RATE_HZ, lead_s, _PART_S, tail_s)):
        audio = mono_of(window)
        if audio.std() < _SILENT_RMS:
            continue
        audio, factor = in_tune(audio, _RATE_HZ)
        with torch.no_grad(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="torch")  # of its use of checkpoints
            events = _network().transcribe(torch.from_numpy(audio)[:, None], _HOP_S, _SEGMENT_S)
        first_s = number * _PART_S
        for event in events:
            start_s, end_s = (first_s - lead_s + s / factor for s in (event.start, event.end))
            # A pedal that is down across the seam is taken up again by the next part.
            if event.pitch < 0 or not number:
                start_s = max(start_s, first_s)
            if event.pitch < 0:
                end_s = min(end_s, first_s + _PART_S)
            if first_s <= start_s < min(end_s, first_s + _PART_S):
                rows.append((start_s, end_s, event.pitch, event.velocity))
    return _music_of(np.array(sorted(rows)).reshape(-1, 4))


def _music_of(rows: np.ndarray) -> Music:
    """From [N, 4]: start, end, pitch and velocity. A pedal's pitch is minus its controller."""
    is_pedal = rows[:, 2] < 0
    start_s, end_s, pitch, velocity = rows[~is_pedal].T
    notes = Notes.of(start_s, end_s - start_s, pitch, velocity.clip(1))
    presses = {(down_s, -pedal) for down_s, _, pedal, _ in rows[is_pedal]}
    lifts = {(up_s, -pedal) for _, up_s, pedal, _ in rows[is_pedal]}
    # Both at once is the seam between two parts, and no movement.
    moves = [(*move, _PEDAL_DOWN * (move in presses)) for move in sorted(presses ^ lifts)]
    return Music(notes, Pedals.of(*np.reshape(moves, (-1, 3)).T))


@cache
def _network() -> Any:
    try:
        from transkun.ModelTransformer import Config, TransKun

        folder = resources.files("transkun") / "pretrained"
        config = Config()
        vars(config).update(json.loads((folder / "2.0.conf").read_text())["Model"]["config"])
        with (folder / "2.0.pt").open("rb") as file:
            stored = torch.load(file, "cpu", weights_only=True)
        tensors = stored.get("best_state_dict") or stored["state_dict"]
        network = _built_without_torchaudio(TransKun, config, tensors)
        network.load_state_dict(tensors)
    except (ImportError, OSError, KeyError, RuntimeError) as error:
        raise ScoreperfError(f"transkun: cannot be loaded: {first_line(error)}") from error
    return network.eval()


def _built_without_torchaudio(network_type: Any, config: Any, tensors: dict[str, Any]) -> Any:
    """Transkun asks torchaudio only for mel filters, which its weights hold too.

    torchaudio fails to import beside any build of torch but its own.
    """
    filters = tensors["framewiseFeatureExtractor.freq2mels"]
    stand_in: Any = SimpleNamespace(functional=SimpleNamespace(melscale_fbanks=lambda **_: filters))
    is_absent = sys.modules.setdefault("torchaudio", stand_in) is stand_in
    try:
        return network_type(config)
    finally:
        if is_absent:
            del sys.modules["torchaudio"]
