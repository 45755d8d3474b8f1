"""A way of playing, heard in recordings without any training."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from scoreperf._errors import ScoreperfError, quietly, warn
from scoreperf._files import PathLike
from scoreperf.music import read_performance
from scoreperf.renderer import Traits
from scoreperf.transcription._folders import find_performances, is_midi
from scoreperf.transcription._notes import HeardNotes
from scoreperf.transcription._sources import exact_notes, in_passages, says_enough
from scoreperf.transcription._traits import Leanings, TraitNetwork, discounted, load_trait_network
from scoreperf.transcription._transcribe import check_transcriber, heard_notes

_TOO_SHORT_S = 15.0
_ROUGH_S = 60.0
_USUAL_S = 8.0  # as if this much usual playing had been heard too
_FEWEST_FOR_DEADPAN = 16
# A sequencer's notes: hardly a velocity but the commonest few; most intervals just as before.
_FEW_VELOCITIES = 5
_FLAT_SHARE = 0.9
_SAME_TIME_S = 0.0005
_RIGID_SHARE = 0.7
_OF_TOUCH = ("dynamic_range", "voicing")
_OF_TIME = ("rubato", "roll_ms")


def hear_traits(
    paths: PathLike | Iterable[PathLike],
    progress: Callable[[float, float], None] | None = None,
    *,
    transcriber: PathLike = "ear",
) -> Traits:
    """How the pianist in some recordings plays, for `Controls.like`.

    Under 15 s of piano playing in all is refused, and under a minute gets a warning.

    Args:
        paths: Audio or video, performance MIDI, or folders. A file in a folder that is of no use
            is skipped with a warning, and one that is named raises ScoreperfError.
        progress: Called with the files done and the files in all.
        transcriber: What hears the notes in audio: "ear", another ear's file, or "transkun".
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise ScoreperfError("no recording to listen to")
    files, skipped = find_performances(given)
    for line in skipped:
        warn(f"skipped {line}")
    leanings, heard_s = heard_leanings(files, transcriber, progress=progress)
    name = f"{given[0]}{' and the rest' * (len(given) > 1)}"
    if heard_s < _TOO_SHORT_S:
        raise ScoreperfError(
            f"{name}: holds {heard_s:.0f} s of piano playing, too little to tell a style; "
            "give a minute or more"
        )
    if heard_s < _ROUGH_S:
        warn(f"{name}: holds only {heard_s:.0f} s of piano playing, so its style is a rough guess")
    return leanings.traits()


def heard_leanings(
    files: Mapping[Path, bool],
    transcriber: PathLike = "ear",
    doubt: float = 1.0,
    progress: Callable[[float, float], None] | None = None,
) -> tuple[Leanings, float]:
    """With the seconds of playing behind them; the fewer those, the nearer to the usual.

    Args:
        files: Each with whether it must be of use; the others are skipped with a warning.
        doubt: A factor on the discount of what is heard in audio.
    """
    check_transcriber(transcriber)
    network, _ = load_trait_network()
    totals, heard_s, audio_s = torch.zeros(2, len(Leanings._fields)), 0.0, 0.0
    for done, (path, is_needed) in enumerate(files.items(), 1):
        try:
            sums, playing_s = _hear_file(path, network, transcriber)
            totals, heard_s = totals + sums, heard_s + playing_s
            audio_s += 0.0 if is_midi(path) else playing_s
        except ScoreperfError as error:
            if is_needed:
                raise
            warn(f"skipped {error}")
        if progress:
            progress(done, len(files))
    units = totals[0] / totals[1].clamp(min=1e-6) * heard_s / (heard_s + _USUAL_S)
    audio_share = audio_s / heard_s if heard_s else 0.0
    return Leanings.of(discounted(units, doubt * audio_share)), heard_s


@torch.no_grad()
def _hear_file(
    path: Path, network: TraitNetwork, transcriber: PathLike = "ear"
) -> tuple[Tensor, float]:
    """Weighted units over their weights [2, traits], and the seconds of playing behind them."""
    unheard: tuple[str, ...] = ()
    if is_midi(path):
        with quietly():
            notes = exact_notes(read_performance(path))
        passages, unheard = in_passages(notes, notes.onset_s[:1]), _unplayed_traits(path, notes)
    else:
        passages = in_passages(heard_notes(path, transcriber), 0.0)
    totals, heard_s = torch.zeros(2, len(Leanings._fields)), 0.0
    for passage in filter(says_enough, passages):
        units, weight, _ = network([passage])
        totals += torch.cat([units * weight, weight])
        heard_s += float(passage.onset_s[-1] - passage.onset_s[0])
    if not heard_s:
        raise ScoreperfError(f"{path}: no piano playing was heard in it")
    return totals * torch.tensor([name not in unheard for name in Leanings._fields]), heard_s


def _unplayed_traits(path: Path, notes: HeardNotes) -> tuple[str, ...]:
    """Those that a sequencer set, and no pianist."""
    if len(notes.pitch) < _FEWEST_FOR_DEADPAN:
        return ()
    commonest = np.sort(np.bincount(notes.velocity.numpy()))[-_FEW_VELOCITIES:]
    is_flat = commonest.sum() > _FLAT_SHARE * len(notes.pitch)
    gap_s = np.diff(notes.onset_s.numpy())
    is_exact = gap_s < _SAME_TIME_S
    apart = np.flatnonzero(~is_exact)
    for back in (1, 2, 3):
        same = np.abs(gap_s[apart[back:]] - gap_s[apart[:-back]]) < _SAME_TIME_S
        is_exact[apart[back:]] |= same
    is_rigid = is_exact.mean() > _RIGID_SHARE
    if is_flat and is_rigid:
        raise ScoreperfError(f"{path}: is a score and no performance: even in time and in touch")
    if is_flat:
        warn(f"{path}: has hardly any dynamics, so its touch is left out")
    if is_rigid:
        warn(f"{path}: is quantized, so its timing is left out")
    return _OF_TOUCH * int(is_flat) + _OF_TIME * int(is_rigid)
