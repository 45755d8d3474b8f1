"""Which of a library's regions are a piano's notes, and which key and velocities each holds."""

import re
from pathlib import Path
from typing import NamedTuple

import soundfile

from scoreperf._errors import ScoreperfError, warn
from scoreperf._files import native_name
from scoreperf.datasets._files import listing
from scoreperf.datasets.sfz._playback import Playback
from scoreperf.datasets.sfz._region import Region, find_curves
from scoreperf.datasets.sfz._text import find_file, read_sfz
from scoreperf.music._types import HIGHEST_KEY, LOWEST_KEY

# Opcodes that change nothing in one held note: labels, voice handling, and what follows a release.
_OF_NO_EFFECT = re.compile(
    r"\w*label\w*|hint_\w+|set_\w+|sw_\w+|\w*polyphony\w*|group|off_?\w*(by|mode|time|curve|shape)"
    r"|note_selfmask|rt_\w+|\w+eg_(vel2)?release\w*|ampeg_dynamic|(sustain|sostenuto)_\w+|bend\w+"
    r"|\w+_(smooth|step)cc\d+|(lo|hi)(rand|chan)|seq_\w+|output|sample_quality|delay\w*|image"
    r"|(note|octave)_offset|xf_\w+curve"
)


class Sample(NamedTuple):
    path: Path
    pitch: int
    softest: int
    loudest: int
    playback: Playback


def find_samples(path: Path) -> list[Sample]:
    """What sounds when a key is struck with no pedal down, each recording once.

    A warning names the samples that are missing, and another the opcodes that were not followed.
    """
    text = read_sfz(path)
    found: list[tuple[Region, Sample]] = []
    try:
        curves = find_curves([opcodes for header, opcodes in text.others if header == "curve"])
        regions = [Region(opcodes, curves) for opcodes in text.regions]
        switch = _first_switch(regions)
        for region in regions:
            if _answers_a_key(region, switch) and (sample := _sample(region, path.parent)):
                found.append((region, sample))
    except ValueError as error:
        raise ScoreperfError(f"{path}: {error}") from error
    if not found:
        raise ScoreperfError(f"{path}: has no region that plays a sample on a piano's key")

    missing = sorted({sample.path for _, sample in found if not _is_file(sample.path)})
    found = [(region, sample) for region, sample in found if sample.path not in missing]
    if not found:
        raise ScoreperfError(f"{path}: all its samples are missing, such as {missing[0]}")
    for sample_path in missing:
        warn(f"{path}: the sample {sample_path} is missing")

    ignored = {name for region, _ in found for name in _ignored(region)}
    ignored |= {f"<{header}>" for header, _ in text.others if header != "curve"}
    if ignored:
        warn(
            f"{path}: not followed, though they may change the sound: {', '.join(sorted(ignored))}"
        )
    return _each_once(_without_doublings(found, path))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name that is too long
        return False


def _first_switch(regions: list[Region]) -> int:
    """The key switch that is on at the start: the default, or else the first that is used."""
    for name in ("sw_default", "sw_last", "sw_lolast"):
        for region in regions:
            if name in region:
                return region.key(name, 0)
    return 0


def _answers_a_key(region: Region, switch: int) -> bool:
    """Release samples answer a key's return, pedal noises a controller, resonance a held pedal."""
    if region.text("trigger", "attack").lower() not in ("attack", "first"):
        return False
    if region.numbered("(?:on|start)_(?:lo|hi)(?:hd)?cc") or "sw_down" in region:
        return False
    lowest = region.key("sw_last", region.key("sw_lolast", switch))
    highest = region.key("sw_last", region.key("sw_hilast", switch))
    holds = [lowest <= switch <= highest]
    for suffix, full in (("cc", 1), ("hdcc", 127)):
        lows = region.numbered(f"lo{suffix}")
        highs = region.numbered(f"hi{suffix}")
        holds += [region.controller(number) >= full * low for number, low in lows.items()]
        holds += [region.controller(number) <= full * high for number, high in highs.items()]
    for number in region.numbered("xf(?:in|out)_(?:lo|hi)cc"):
        low, high = _past_the_fades(region, f"cc{number}")
        holds.append(low <= region.controller(number) <= high)
    return all(holds)


def _past_the_fades(region: Region, by: str) -> tuple[float, float]:
    """The stretch from the middle of a cross-fade in to the middle of the one out."""
    fade_in = region.number(f"xfin_lo{by}") + region.number(f"xfin_hi{by}")
    fade_out = region.number(f"xfout_lo{by}", 127) + region.number(f"xfout_hi{by}", 127)
    return fade_in / 2, fade_out / 2


def _sample(region: Region, folder: Path) -> Sample | None:
    name = region.text("sample").strip('"')
    lowest = region.key("lokey", 0)
    highest = region.key("hikey", 127)
    fades = _past_the_fades(region, "vel")
    softest = round(max(region.number("lovel"), fades[0], 1))
    loudest = round(min(region.number("hivel", 127), fades[1], 127))
    is_generated = name.startswith("*")  # such as *silence
    if not name or is_generated or region.number("end") < 0 or softest > loudest:
        return None
    if max(lowest, LOWEST_KEY) > min(highest, HIGHEST_KEY):
        return None
    path = find_file(folder, region.text("default_path") + name)
    region.velocity = (softest + loudest) // 2

    # The key on which the sample is played most nearly at its own speed.
    cents = 100 * region.number("transpose") + region.modulated("tune") + region.modulated("pitch")
    cents += sum(region.number(f"{header}_tune") for header in ("global", "master", "group"))
    if region.number("pitch_keytrack", 100):
        region.pitch = _key_centre(region, path) - round(cents / 100)
        cents -= 100 * round(cents / 100)
    elif lowest == highest and abs(cents) <= 1200:
        region.pitch = lowest
        region.text("pitch_keycenter")
    else:  # one noise for many keys
        return None
    playback = Playback.of(region, cents)
    if not LOWEST_KEY <= region.pitch <= HIGHEST_KEY or playback.gains[region.velocity] <= 0:
        return None
    return Sample(path, region.pitch, softest, loudest, playback)


def _key_centre(region: Region, path: Path) -> int:
    if region.text("pitch_keycenter") != "sample":
        return region.key("pitch_keycenter", 60)
    try:
        header = soundfile.info(native_name(path)).extra_info
    except (soundfile.SoundFileError, OSError):  # it is named as missing or unreadable later
        return 60
    if not (written := re.search(r"(?:Midi|Base) Note\s*: (\d+)", header)):
        raise ValueError(f"pitch_keycenter=sample, but {path.name} names no key")
    return int(written[1])


def _ignored(region: Region) -> list[str]:
    unasked = region.unasked().items()
    return [name for name, value in unasked if value != "0" and not _OF_NO_EFFECT.fullmatch(name)]


def _without_doublings(found: list[tuple[Region, Sample]], library: Path) -> list[Sample]:
    """Of samples that sound together, as several microphones' do, the loudest."""
    together: dict[tuple[object, ...], list[Sample]] = {}
    for region, sample in found:
        turn = region.text("lorand", "0"), region.text("seq_position", "1")
        keys = region.key("lokey", 0), region.key("hikey", 127)
        together.setdefault((*keys, sample.softest, sample.loudest, *turn), []).append(sample)
    kept = [max(some, key=lambda s: s.playback.gains[s.loudest]) for some in together.values()]
    if left := sorted({sample.path for _, sample in found} - {sample.path for sample in kept}):
        names = listing([path.name for path in left])
        warn(f"{library}: left out {len(left)} sample(s) that double a louder one: {names}")
    return kept


def _each_once(samples: list[Sample]) -> list[Sample]:
    """Libraries stretch a recording over further layers, outwards, and often under a filter."""

    def stretch(sample: Sample) -> tuple[bool, float]:
        return bool(sample.playback.filter), abs((sample.softest + sample.loudest) / 2 - 64)

    own: dict[tuple[Path, int], Sample] = {}
    for sample in sorted(samples, key=stretch):
        own.setdefault((sample.path, sample.pitch), sample)
    return sorted(own.values(), key=lambda sample: (sample.pitch, sample.softest, sample.path))
