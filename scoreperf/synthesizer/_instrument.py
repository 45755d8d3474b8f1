"""The instrument as users meet it."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scoreperf._errors import ScoreperfError, quietly
from scoreperf._fields import whole_number
from scoreperf._files import PathLike, check_writable
from scoreperf.music import Music
from scoreperf.music._credits import credits_of
from scoreperf.music._pedal_changes import with_time_to_damp
from scoreperf.music._types import Floats
from scoreperf.synthesizer._audio_file import (
    DEFAULT_SAMPLE_RATE_HZ,
    check_audio_format,
    check_sound_options,
    write_audio,
)
from scoreperf.synthesizer._cache import kept_array
from scoreperf.synthesizer._level import VOLUME, soft_limit
from scoreperf.synthesizer._loading import load_player
from scoreperf.synthesizer._loudness import Audio, check_loudness, plan_levelling, resampled
from scoreperf.synthesizer._parallel import closed_at_exit, in_turn, together
from scoreperf.synthesizer._top import top_of
from scoreperf.synthesizer._voicing import Voicing
from scoreperf.synthesizer.body._body import Body
from scoreperf.synthesizer.dsp._convolution import Convolution
from scoreperf.synthesizer.dsp._hall import HALLS

_BLOCK_S = 6.8  # the concert hall takes this in two whole transforms
_FRAMES_AT_ONCE = 2**15
_MEMORY_S = 3.0  # played before a stretch, to fill the hall and the free strings
_HASTY_MEMORY_S = 0.4
_FILTER_S = 0.05  # played after it, for the resampler
_CUT_FADE_S = 0.01


class _Surroundings(NamedTuple):
    body: Body | None
    rooms: Convolution | None


class Instrument:
    """Turns performances into sound. Load it once and use it for many.

    Args:
        model: A bundled name, such as "grand" or "upright", or a model file.
        piano: Which piano to play, from 0, in a model that has learned several.
        device: "cpu", "cuda", "cuda:1", or "auto" for a GPU where there is one. It is for the
            instruments that play in torch; `grand`, `upright`, `stn` and their kin use the CPU.
        sample_rate_hz: Of the output.
        reverb: How much hall to add to the instrument's own room; 0 adds none.
        resonance: How strongly strings without a damper on them answer, 0 to 4.
        noises: How loud keys and pedals are, 0 to 4. This and `resonance` are for pianos, and
            default to 1 if the model is `lifelike`, as the bundled ones are, and else to 0.
        hardness: Of a piano's hammers, from -1 (felt) to 1 (hard), at the same loudness. The
            guitar and the pianos that are modelled frame by frame take only 0.
        tuning_hz: The pitch of the A above middle C, 392 to 466; by default, as it was recorded.

    Attributes:
        card: What the model says about itself.
    """

    def __init__(
        self,
        model: PathLike = "grand",
        *,
        piano: int = 0,
        device: str = "cpu",
        sample_rate_hz: int = DEFAULT_SAMPLE_RATE_HZ,
        reverb: float = 1.0,
        resonance: float | None = None,
        noises: float | None = None,
        hardness: float = 0.0,
        tuning_hz: float | None = None,
    ) -> None:
        check_sound_options(sample_rate_hz, reverb=reverb, resonance=resonance, noises=noises)
        voicing = Voicing(hardness, tuning_hz)
        self._player, self.card = load_player(model, whole_number(piano, "piano"), device, voicing)
        self._sample_rate_hz = int(sample_rate_hz)
        self._reverb = reverb
        usual = float(self._player.acoustics.lifelike)
        self._resonance = usual if resonance is None else resonance
        self._noises = usual if noises is None else noises
        self._surroundings: _Surroundings | None = None
        self._preparing = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_surroundings": None, "_preparing": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _preparing=threading.Lock())

    def __copy__(self) -> "Instrument":
        """It shares the player, which is prepared only once."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _surroundings=self._prepared())
        return twin

    @property
    def sample_rate_hz(self) -> int:
        return self._sample_rate_hz

    @property
    def has_pedals(self) -> bool:
        return self._player.has_pedals

    def synthesize(
        self, performance: Music, *, start_s: float = 0.0, stop_s: float | None = None
    ) -> Audio:
        """The sound [samples, 2], within -1 to 1. `stream` explains the arguments."""
        return np.concatenate(list(self.stream(performance, start_s=start_s, stop_s=stop_s)))

    def stream(
        self, performance: Music, *, start_s: float = 0.0, stop_s: float | None = None
    ) -> Iterator[Audio]:
        """The sound in blocks [samples, 2], in memory that does not grow with its length.

        Args:
            start_s, stop_s: A stretch of the whole sound, in which earlier notes still ring. Hall
                and resonance remember only the three seconds or so before it.
        """
        return closed_at_exit(self._blocks(performance, _BLOCK_S, start_s, stop_s))

    def write(
        self,
        performance: Music,
        path: PathLike,
        progress: Callable[[float, float], None] | None = None,
        *,
        start_s: float = 0.0,
        stop_s: float | None = None,
        loudness_lufs: float | None = None,
    ) -> None:
        """Stream the sound into a .wav, .flac, .ogg or .mp3 file, atomically.

        Args:
            progress: Called with the seconds done and the seconds in all.
            start_s, stop_s: As in `stream`; a cut is faded over 10 ms, so that it does not click.
            loudness_lufs: The file's integrated loudness, from -50 to -10, with peaks held under
                -1 dB. It takes a second pass. Without it, the gain is fixed.
        """
        rate_hz = self.sample_rate_hz
        check_loudness(loudness_lufs)
        check_audio_format(check_writable(path), rate_hz)
        end_s = performance.duration_s if stop_s is None else min(stop_s, performance.duration_s)
        total_s = max(end_s - start_s, 0.0)
        n_passes = 1 if loudness_lufs is None else 2

        def one_pass(index: int) -> Iterator[Audio]:
            done_s = 0.0
            for block in self._unlimited(performance, _BLOCK_S, start_s, stop_s):
                if start_s or stop_s is not None:
                    time_s = start_s + done_s + np.arange(len(block)) / rate_hz
                    block *= _cut_fade(time_s, start_s, stop_s)[:, None]
                yield block
                done_s += len(block) / rate_hz
                if progress:
                    progress((index * total_s + min(done_s, total_s)) / n_passes, total_s)

        blocks: Iterator[Audio] = map(soft_limit, one_pass(0))
        if loudness_lufs is not None:
            with quietly():  # the second pass says the same
                levelling = plan_levelling(one_pass(0), rate_hz, loudness_lufs)
            levelling.warn_if_short_of(loudness_lufs, path)
            blocks = levelling.apply(one_pass(1), rate_hz)
        write_audio(path, blocks, rate_hz, total_s, credits_of(performance))

    def _blocks(
        self, performance: Music, block_s: float, start_s: float = 0.0, stop_s: float | None = None
    ) -> Iterator[Audio]:
        return map(soft_limit, self._unlimited(performance, block_s, start_s, stop_s))

    def _hasty(self, performance: Music, start_s: float, stop_s: float) -> Iterator[Audio]:
        """`stream` in a third of the time, with less of the hall, for the start of an edit."""
        return map(soft_limit, self._unlimited(performance, _BLOCK_S, start_s, stop_s, True))

    def _of_a_part(self, part: Music, start_s: float, has_pedal_noise: bool) -> Iterator[Audio]:
        """`stream` before the limiter, to be added to others. They need the pedals' noise once."""
        return closed_at_exit(
            self._unlimited(part, _BLOCK_S, start_s, None, False, has_pedal_noise)
        )

    def _prepared(self) -> _Surroundings:
        """Do, once, the work that all performances share. It waits until one is played."""
        with self._preparing:
            if self._surroundings is None:
                jobs = (self._player.prepare, self._make_body, self._make_rooms)
                _, body, rooms = together(jobs)
                self._surroundings = _Surroundings(body, rooms)
            return self._surroundings

    def _make_body(self) -> Body | None:
        has_body = self.has_pedals and (self._resonance or self._noises)
        return Body(self._player, self._resonance, self._noises) if has_body else None

    def _make_rooms(self) -> Convolution | None:
        """The instrument's room, then the hall."""
        player = self._player
        room = self._player.room()
        if not self._reverb:
            return None if room is None else Convolution(np.stack([room, room]))
        hall = kept_array(HALLS[player.acoustics.hall], player.sample_rate_hz, self._reverb)
        if room is not None:
            hall = Convolution(np.tile(room, (4, 1))).of(hall.reshape(4, -1)).reshape(2, 2, -1)
        return Convolution(hall)

    def _unlimited(
        self,
        performance: Music,
        block_s: float,
        start_s: float,
        stop_s: float | None,
        is_hasty: bool = False,
        has_pedal_noise: bool = True,
    ) -> Iterator[Audio]:
        if not 0 <= start_s < math.inf or not (stop_s is None or start_s <= stop_s < math.inf):
            raise ScoreperfError("start_s and stop_s must be finite, in order, and 0 or more")
        body, rooms = self._prepared()
        player = self._player
        if player.has_pedals:
            performance = with_time_to_damp(performance)
        rate_hz = self.sample_rate_hz
        grid_hz = math.gcd(5, rate_hz, player.sample_rate_hz)  # that samples and frames all share
        memory_s = _HASTY_MEMORY_S if is_hasty else _MEMORY_S
        from_s = max(0, math.floor(grid_hz * (start_s - memory_s))) / grid_hz
        first = round(from_s * player.sample_rate_hz)
        stop = None
        if stop_s is not None:
            stop = math.ceil((stop_s + _FILTER_S) * player.sample_rate_hz)
            # A short stretch is still shared between two cores, unless it is very short.
            block_s = min(block_s, (stop_s + 2 * _FILTER_S - from_s) / (1 if is_hasty else 2))
        gain = VOLUME * player.output_gain
        dry = player.blocks(performance, block_s, first, stop)
        blocks: Iterator[Audio] = map(partial(np.multiply, gain), dry)
        if body:
            blocks = body.around(blocks, performance, first, has_pedal_noise)
        if rooms:
            blocks = rooms.joined(in_turn(rooms.of, blocks))
        frames = _interleaved(blocks)
        low = round((start_s - from_s) * rate_hz)
        high = sys.maxsize if stop_s is None else round((stop_s - from_s) * rate_hz)
        top = top_of(player, rate_hz, round(from_s * rate_hz))
        for block in resampled(frames, player.sample_rate_hz, rate_hz, top):
            yield block[max(low, 0) : high]
            low = low - len(block)
            high = high - len(block)
            if high <= 0:
                return


def _interleaved(blocks: Iterator[Audio]) -> Iterator[Audio]:
    """Blocks [2, N] as shorter ones [M, 2], which take less memory in the stages that follow."""
    for block in blocks:
        for first in range(0, block.shape[1], _FRAMES_AT_ONCE):
            yield np.stack(list(block[:, first : first + _FRAMES_AT_ONCE]), 1)


def _cut_fade(time_s: Floats, start_s: float, stop_s: float | None) -> Floats:
    inside_s = np.minimum(time_s - (start_s or -math.inf), (stop_s or math.inf) - time_s)
    return (inside_s / _CUT_FADE_S).clip(0, 1)
