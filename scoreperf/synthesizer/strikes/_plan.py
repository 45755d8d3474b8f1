"""Which strikes sound in some windows, and what has happened to each at every frame border."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scoreperf.music._types import Floats, Ints
from scoreperf.synthesizer.dsp._tuning import N_KEYS
from scoreperf.synthesizer.strikes._clock import FRAME_RATE_HZ
from scoreperf.synthesizer.strikes._dampers import Strikes

# Each window gets a frame before it, for the noise to ramp from, and one after, which takes what
# spills over either end.
SPARE_FRAMES = 2
_BY_ROW = {"frame", "age_s", "damped_s", "log_fade"}  # among the fields of a `Plan`


class Window(NamedTuple):
    """`resumed_at` [N] holds the borders up to which the strikes were played before, if at all."""

    strikes: Strikes
    piano: int
    first_frame: int
    resumed_at: Ints | None = None

    def sounding(self, n_frames: int) -> Ints:
        """The strikes that sound in so many frames, or in the frame before."""
        start_s = (self.first_frame - 1) / FRAME_RATE_HZ
        return self.strikes.sounding(start_s, (self.first_frame + n_frames) / FRAME_RATE_HZ)


class Plan(NamedTuple):
    """The strikes [N] that sound in the windows, and their rows [R], one for each frame border."""

    strike: Ints  # its number among the window's `Strikes`
    string: Ints  # piano * 88 + key
    velocity: Floats
    dullness: Floats
    onset: Floats  # in frames of the output
    slot_stop: Ints  # the frame at which the strike's window ends
    n_rows: Ints
    frame: Ints  # of the output; the rest are for each row
    age_s: Floats
    damped_s: Floats
    log_fade: Floats

    @property
    def first_row(self) -> Ints:
        return np.cumsum(self.n_rows) - self.n_rows

    @property
    def last_row(self) -> Ints:
        return np.cumsum(self.n_rows) - 1


def plan_windows(windows: Sequence[Window], n_frames: int) -> Plan:
    """The windows end to end, with strikes in order of string, so that each is one product."""
    slot = n_frames + SPARE_FRAMES
    plans = [
        plan_window(window, window.sounding(n_frames), n_frames, index * slot)
        for index, window in enumerate(windows)
    ]
    columns = [np.concatenate(column) for column in zip(*plans, strict=True)]
    plan = Plan(*columns)
    order = np.argsort(plan.string, kind="stable")
    rows = _ranges(plan.first_row[order], plan.n_rows[order])
    fields = plan._asdict().items()
    return Plan(**{name: column[rows if name in _BY_ROW else order] for name, column in fields})


def plan_window(window: Window, index: Ints, n_frames: int, slot_start: int = 0) -> Plan:
    """Some strikes that sound in one window. The frame before it is number `slot_start`."""
    strikes = window.strikes
    start = window.first_frame - 1
    stop = window.first_frame + n_frames
    onset = strikes.onset_s[index] * FRAME_RATE_HZ
    earliest = start if window.resumed_at is None else window.resumed_at[index]
    first = np.floor(onset).clip(earliest, stop - 1).astype(np.int64)
    last = np.ceil(strikes.end_s[index] * FRAME_RATE_HZ).clip(first + 1, stop).astype(np.int64)
    n_rows = last - first + 1
    strike = np.repeat(index, n_rows)
    frame = _ranges(first, n_rows)
    time_s = frame / FRAME_RATE_HZ
    return Plan(
        strike=index,
        string=window.piano * N_KEYS + strikes.key[index],
        velocity=strikes.velocity[index],
        dullness=strikes.dullness[index],
        onset=onset - start + slot_start,
        slot_stop=np.full(len(index), slot_start + n_frames + 1),
        n_rows=n_rows,
        frame=frame - start + slot_start,
        age_s=time_s - strikes.onset_s[strike],
        damped_s=strikes.damped_s(strike, time_s),
        log_fade=strikes.log_fade(strike, time_s),
    )


def _ranges(first: Ints, count: Ints) -> Ints:
    """first[0], first[0] + 1, ... (count[0] of them), first[1], ..."""
    return np.arange(count.sum()) + np.repeat(first - np.cumsum(count) + count, count)
