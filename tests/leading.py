"""Leading a live pianist, as a session does, and measuring its answer."""

import math
from functools import cache

import numpy as np

from scoreperf import Renderer
from scoreperf.live._messages import Message, as_music

renderer = cache(Renderer)


def messages_of(notes):
    times_s = np.append(notes.release_s, notes.onset_s).tolist()
    velocities = np.append(0 * notes.velocity, notes.velocity).tolist()
    messages = map(Message, times_s, 2 * notes.pitch.tolist(), velocities)
    return sorted(messages, key=lambda message: message.time_s)


def lead(pianist, heard, until_s=math.inf):
    answer = []
    for message in heard:
        answer += pianist.play(message.time_s)
        pianist.hear(message)
    return answer + pianist.play(until_s)


def played(pianist, heard):
    return as_music(lead(pianist, heard))


def misses_s(ours, wanted):
    """For each wanted note, by how much our nearest of its pitch is later."""
    late_s = ours.onset_s - wanted.onset_s[:, None]
    late_s[ours.pitch != wanted.pitch[:, None]] = np.inf
    return late_s[np.arange(len(wanted)), np.abs(late_s).argmin(1)]


def assert_well_formed(messages):
    """In order, with no key struck while it is down, and with nothing left down."""
    assert [m.time_s for m in messages] == sorted(m.time_s for m in messages)
    depths = {}
    for message in messages:
        what = message.number, message.is_pedal
        assert 0 <= message.value <= 127
        assert message.is_pedal or bool(message.value) != bool(depths.get(what))
        depths[what] = message.value
    assert not any(depths.values())
